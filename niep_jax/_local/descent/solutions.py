"""The set that the descent stays in, and the way back to it."""

import copy
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from niep_jax._local.descent.projection import EPS, project
from niep_jax._local.descent.tangent import Active, TangentCone, components, tangent_at
from niep_jax._local.eigensystem import DEFECTIVE, Eigensystem
from niep_jax._local.equations import Eigenvalues, Evaluation, Measured
from niep_jax._local.iteration import Settings, begin, iterate
from niep_jax._local.target import Target
from niep_jax._local.unknowns import Unknowns
from niep_jax._problem.arrays import Dense

ARRIVED = 1e-6
"""From this distance on, the copies of a given value are given one orthonormal basis."""

DAMPING, FIRST_DAMPING = 0.01, 1.0
"""The first Levenberg–Marquardt parameter over the error: after a step, and from any other start.
Cautious steps from afar end at a nearer solution."""

TO_BOUNDARY = 0.8
"""An entry that must stay positive goes at most this part of the way to 0 in one step."""

MOST_NUMBERS = 2**28
"""The limit on the size of the dense rows: 2 GiB."""


class Scaling(NamedTuple):
    """How a change of the matrix is measured, where that is not by Frobenius's norm."""

    curvature: Callable[[np.ndarray], np.ndarray]
    """From C to positive h. A change has the squared length Σ h·(dC / ρ)², and 1 is a long one."""
    positive: np.ndarray | None = None
    """Marks the entries that must not reach 0."""


class Solutions(Eigenvalues):
    strength, overshoot = 1.0, 0.0
    after: Active | None = None
    """The bounds that should stay active on the way back."""

    def __init__(
        self,
        unknowns: Unknowns,
        target: Target,
        slack: float,
        worst: float,
        metric: Scaling | None = None,
        ties: bool = True,
    ) -> None:
        """A solution has an error within `slack`, and no given eigenvalue with a condition number
        above `worst`. `ties` says whether free eigenvalues are tied before they meet."""
        super().__init__(unknowns, target)
        self.slack, self.worst, self.metric, self.ties = slack, worst, metric, ties

    @property
    def too_large(self) -> bool:
        return self.given * self.unknowns.size > MOST_NUMBERS

    def weights(self, x: Dense) -> np.ndarray:
        """How easily each unknown moves: the inverse of the metric's diagonal."""
        if self.metric is None:
            return self.unknowns.weights(x)
        return self.unknowns.weights(x, self.metric.curvature(np.asarray(self.unknowns.matrix(x))))

    def measure(self, x: Dense, last: Evaluation | None) -> Measured:
        x, miss, condition, found = super().measure(x, last)
        if found.left is None:
            return x, miss, condition, found._replace(condition=np.ones(miss.size))
        counted = (np.arange(miss.size) < self.given) | (miss != 0)
        if not found.condition[counted].max() <= DEFECTIVE:
            return x, miss + np.inf, condition, found
        exact = (np.arange(miss.size) < self.given) & (self.target.discs(miss.size)[1] == 0)
        found = _with_orthonormal_copies(self.unknowns.similar(x), found, exact)
        if found.coupling is not None:
            miss = np.append(found.values - found.goal, np.linalg.norm(found.coupling))
        return x, miss, np.linalg.norm(found.condition[counted]), found

    def restore(
        self, x: Dense, steps: int, patience: int, after: Active | None = None
    ) -> tuple[Evaluation | None, list[float]]:
        """A solution near x or None, and the error at each step."""
        equations, errors, steps = copy.copy(self), [], steps * (not self.too_large)
        equations.after, point = after, self.evaluate(x)
        settings = Settings(steps=steps, patience=patience, enough=self.slack)
        damping = (FIRST_DAMPING if after is None else DAMPING) / max(point.error, EPS)
        first = begin(point, self.unknowns.lower, self.unknowns.upper, damping)
        for state in iterate(equations, first, settings):
            point = state.point
            errors.append(float(point.error))
            if point.error <= min(point.noise, self.slack):
                break
        sound = point.data.condition[: self.given].max() <= self.worst
        return point if sound and point.error <= self.slack else None, errors

    def step(self, at: Evaluation, down: Dense, up: Dense, weight: Dense, damping: Dense) -> Dense:
        reach, z = float(np.abs(at.data.goal - at.data.values).max()), np.zeros_like(at.x)
        sub, groups = self.tangent(at, reach, float(damping))
        if self.after is not None:  # entries on a bound keep their multipliers, and so stay there
            z += self.after.entries * ((down == 0) | (up == 0))
        if self.metric is not None:  # where the entries that matter hardly move, so would the step
            sub = sub._replace(damping=sub.damping * min(sub.squares[: groups.size].max(), 1))
        return project(sub, z).dual.step

    def tangent(self, at: Evaluation, reach: float, damping: float | None = None) -> TangentCone:
        """The conditions for steps that move an eigenvalue by about `reach`."""
        unknowns, positive = self.unknowns, self.metric and self.metric.positive
        down, up = unknowns.lower - at.x, unknowns.upper - at.x
        if isinstance(positive, np.ndarray):
            kept = unknowns.gradient(1.0 * positive) > 0
            down = np.where(kept, np.maximum(down, -TO_BOUNDARY * at.x), down)
        box = down, up, self.weights(at.x)
        return tangent_at(self, at, box, reach, self.ties, damping, self.after)


def _with_orthonormal_copies(s: Dense, found: Eigensystem, exact: Dense) -> Eigensystem:
    """Gives each repeated real eigenvalue orthonormal vectors, as LAPACK's depend on rounding.

    What then lies off the diagonal of its block is the beginning of a Jordan block.
    """
    values, goal, right, left, partner, condition = map(np.asarray, found[:6])
    copies = np.abs(goal[:, None] - goal) <= 100 * EPS
    arrived = exact & (goal.imag == 0) & (np.abs(values - goal) <= ARRIVED)
    if (copies & arrived).sum(1).max() < 2:
        return found
    coupling = np.zeros(s.shape)
    for group in components(copies, arrived & arrived[partner]):
        if group.size > 1 and np.isin(partner[group], group).all():
            parts = np.vstack([right[group].real, right[group].imag])
            basis = np.linalg.svd(parts, full_matrices=False)[2][: group.size]
            dual = np.linalg.lstsq(left[group] @ basis.T, left[group])[0].real
            block = dual @ s @ basis.T
            values[group], left[group], right[group] = np.diagonal(block), dual, basis
            condition[group], partner[group] = np.linalg.norm(dual, axis=1), group
            coupling[np.ix_(group, group)] = block - np.diag(np.diagonal(block))
    return found._replace(coupling=coupling)
