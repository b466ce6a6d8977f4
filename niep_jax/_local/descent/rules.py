"""Where to step next, given the gradient along the solutions."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np

from niep_jax._local.descent.projection import Projection
from niep_jax._local.unknowns import Unknowns
from niep_jax._problem.arrays import Dense

if TYPE_CHECKING:
    import optax

MEMORY = 20
"""Pairs that L-BFGS keeps."""

GROWTH = 4
"""Where no curvature is seen, each step is this many times as long as the last."""

OPTAX_PATIENCE = 30
"""Failed updates in a row before giving up: enough for momentum or a memory to turn round."""


class Gradients(NamedTuple):
    """The objective at a solution. Gradients are with respect to the unknowns."""

    x: Dense
    value: float
    gradient: np.ndarray
    reduced: Dense
    """The gradient along the solutions: its negative is projected onto their tangent cone."""
    cone: Projection

    @property
    def weight(self) -> Dense:
        """The diagonal metric, which turns a gradient into a step."""
        return self.cone.sub.weight

    def norm(self, gradient: Dense) -> float:
        return float(np.sqrt(gradient @ (self.weight * gradient)))


class Rule(Protocol):
    def propose(self, at: Gradients) -> tuple[Dense, float]:
        """A step, and the step length per unit of gradient that it stands for."""

    def learn(self, length: float) -> bool:
        """Is told what part of the step was taken, perhaps 0. Says whether to go on."""

    def restart(self) -> None:
        """Is told that the conditions on the eigenvalues have changed."""


class QuasiNewton:
    """L-BFGS on the face of the active bounds. Its memory is projected onto each new face."""

    def __init__(self, rate: float) -> None:
        self.first_rate = rate
        self.restart()

    def restart(self) -> None:
        self.rate = self.first_rate
        self.pairs: list[Dense] = []
        self.last: Gradients | None = None

    def propose(self, at: Gradients) -> tuple[Dense, float]:
        if self.last is not None and self.last.x is not at.x:
            self.pairs += [at.x - self.last.x, at.reduced - self.last.reduced]
        self.last, pairs, root = at, [], np.sqrt(at.weight)
        if self.pairs:  # in the coordinates x / root, where the metric is Euclidean
            self.pairs = self.pairs[-2 * MEMORY :]
            steps = np.stack(self.pairs)
            steps[1::2] *= at.weight
            moved = at.cone.along_face(steps) / root
            for whole, s, y in zip(steps[::2] / root, moved[::2], moved[1::2], strict=True):
                # A step that mostly left this face says little about its curvature.
                curved = s @ y > 1e-8 * np.linalg.norm(s) * np.linalg.norm(y)
                if usable := curved and s @ s > whole @ whole / 2:
                    pairs.append((s, y))
            self.rate = (s @ y) / (y @ y) if usable else GROWTH * self.rate
        step, shares = -root * at.reduced, []
        for s, y in reversed(pairs):
            shares.append(s @ step / (s @ y))
            step = step - shares[-1] * y
        step = self.rate * step
        for (s, y), share in zip(pairs, reversed(shares), strict=True):
            step = step + (share - y @ step / (s @ y)) * s
        return root * step, self.rate

    def learn(self, length: float) -> bool:
        if length > 0:
            self.rate *= length
            return True
        remembered, self.pairs = bool(self.pairs), []
        return remembered


class Optax:
    """An optax optimiser, whose parameters are the matrix in the caller's units.

    One that searches along a line sees a model of the objective along the solutions: the objective
    less its slope across them, plus the curvature that their bending added over the last step.
    """

    def __init__(
        self,
        optimizer: "optax.GradientTransformation",
        objective: Callable[[jax.Array], jax.Array],
        unknowns: Unknowns,
        dtype: np.dtype,
    ) -> None:
        import optax

        optimizer = optax.with_extra_args_support(optimizer)

        def update(state: optax.OptState, *data: jax.Array) -> tuple[optax.Updates, optax.OptState]:
            c, value, slope, across, bend = data

            def model(m: jax.Array) -> jax.Array:
                bent = ((bend / 2 * (m - c) - across) * (m - c)).sum()
                return (objective(m) + bent).astype(dtype)

            with jax.default_matmul_precision("highest"):
                return optimizer.update(slope, state, c, value=value, grad=slope, value_fn=model)

        self.init, self.update = optimizer.init, jax.jit(update)
        self.unknowns, self.dtype = unknowns, dtype
        self.state: optax.OptState = None
        self.restart()

    def restart(self) -> None:
        self.last: Gradients | None = None
        self.bend, self.trust, self.failures = 0.0, 1.0, 0

    def propose(self, at: Gradients) -> tuple[Dense, float]:
        unknowns, across, size = self.unknowns, at.gradient - at.reduced, at.norm(at.reduced)
        if self.last is not None and (s := at.x - self.last.x).any():
            self.bend = (
                s @ (self.last.gradient - self.last.reduced - across) / (s @ (s / at.weight))
            )
        self.last, unit = at, unknowns.unit
        slopes = [unknowns.push_forward(at.x, at.weight * v) for v in (at.reduced, across)]
        slopes = [slope / unit / unit for slope in slopes]
        # With at least this curvature, the model's minimum is within one unit of the matrix.
        bend = max(self.bend, float(size)) / unit**2
        data = [np.asarray(x, self.dtype) for x in (unknowns.matrix(at.x), at.value, *slopes)]
        if self.state is None:
            self.state = self.init(jnp.asarray(data[0]))
        update, self.state = self.update(self.state, *data, np.asarray(bend, self.dtype))
        step = self.trust * unknowns.pull_back(at.x, np.asarray(update, float) / unit) / unit
        return at.weight * step, at.norm(step) / size

    def learn(self, length: float) -> bool:
        self.failures = 0 if length > 0 else self.failures + 1
        if length > 0:
            self.trust = min(self.trust * (2 if length == 1 else length), 1)
        return self.failures < OPTAX_PATIENCE
