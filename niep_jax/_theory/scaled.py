"""A problem's spectrum at unit scale, with the margins that every condition uses."""

import dataclasses
import functools
import math
from typing import Any, NamedTuple

import numpy as np

from niep_jax._problem.arrays import namespace
from niep_jax._problem.constraints import Constraints
from niep_jax._problem.problem import Problem
from niep_jax._problem.region import Region
from niep_jax._result.reasons import Form, Reason
from niep_jax._theory import margins
from niep_jax._theory.box import EntryIntervals
from niep_jax._theory.folds import fold, leader

NEWTON_STEPS = 6
"""How often the host sharpens `Scaled.scatter`. A trace keeps the first bound."""


class Violation(NamedTuple):
    """What a necessary condition yields. Under a trace, `found` says whether it is one."""

    reason: Reason
    figures: tuple[Any, ...]
    found: Any = True


@dataclasses.dataclass
class Scaled:
    """Eigenvalues, radii and distances are in units of `scale`, as NumPy or JAX values."""

    problem: Problem
    constraints: Constraints
    box: EntryIntervals
    xp: Any
    n: int
    single: bool
    scale: Any
    re: Any
    im: Any
    moduli: Any
    top: Any
    """The largest modulus given or, if the diagonal has no sign, the largest real part."""
    root: Any
    """The Perron root: the one the structure sets, or else the largest that the list allows."""
    free: int
    """How many eigenvalues are not given."""
    bound: Any
    """`free_radius`, or 0 if all are given."""
    norm: Any
    """‖λ‖₂, with the free eigenvalues at their bound."""
    noise: Any
    """The backward error of an eigenvalue routine."""
    slack: Any
    """How far the list may move, in the 2-norm: the tolerance plus `noise`."""
    memo: dict[str, Any] = dataclasses.field(default_factory=dict, init=False)

    def within(self, tol: Any) -> "Scaled":
        slack = self.xp.minimum(tol, margins.LARGEST_TOL) * self.norm + self.noise
        return dataclasses.replace(self, slack=slack)

    def exact(self) -> "Scaled":
        """The same list with no allowance but for the rounding of its own digits."""
        rounding = margins.ROUNDING[self.single] * self.norm
        return dataclasses.replace(self, noise=rounding, slack=rounding)

    def header(self, tol: float = 0) -> tuple[Any, ...]:
        """The figures that every reason starts with."""
        structure, c = self.problem.structure, self.constraints
        form = Form.TRANSPOSED * structure.transposed + Form.NEGATED * structure.negated
        form += Form.PARTIAL * (self.free > 0)
        form += Form.BOUNDED * (c.lower is not None or c.upper is not None)
        return form, self.scale, tol, self.bound

    @functools.cached_property
    def values(self) -> np.ndarray:
        return self.re + 1j * self.im

    def distances(self, re: Any) -> Any:
        """From each eigenvalue given to a point on the real axis."""
        return self.xp.sqrt((self.re - re) ** 2 + self.im**2)

    def gap(self, re: Any, im: Any = 0) -> Any:
        """How near a free eigenvalue can come to a point. It is negative inside their region."""
        if not self.free:
            return np.inf
        return -Region(self.bound, self.constraints.unsigned_diagonal).room(re, im)

    @functools.cached_property
    def leading(self) -> list[Any]:
        """The real and the imaginary parts of two values: the largest, and the rightmost."""
        first = self.re if self.constraints.unsigned_diagonal else self.moduli
        return leader(self.xp.stack([first, self.re]), self.re, self.im)[1:]

    @functools.cached_property
    def root_error(self) -> Any:
        """How far the true Perron root may be from `root`."""
        return 0.0 if self.constraints.markov else self.slack + self.scatter(*self.leading).max()

    def scatter(self, re: Any, im: Any) -> Any:
        """How far rounding may have thrown each of these eigenvalues, if it is nearly defective.

        An error `noise` in the characteristic polynomial moves a root by the r at which
        r·Π max(r, d_j) reaches it, d_j being the distances to its neighbours. Equal copies were
        evidently not scattered and do not count. Nor can a value have moved far, or past its
        nearest neighbour, unless a ring has formed, which shows in the imaginary parts.
        """
        xp, far = self.xp, margins.NEIGHBOURHOOD
        if self.constraints.symmetric:
            return xp.zeros_like(re)
        re, im = xp.asarray(re)[..., None], xp.asarray(im)[..., None]
        shape = (1,) * (re.ndim - 1) + (-1,)
        across = abs(self.im.reshape(shape) - im)
        distances = xp.sqrt((self.re.reshape(shape) - re) ** 2 + across**2)
        near = (distances > self.noise / (1 if xp is np else margins.WIDER)) & (distances < far)
        distances, one = xp.where(near, distances, far), xp.ones_like(distances)
        units = xp.where(distances < margins.CLOSE, margins.COUPLING * one, far)
        nearest, widest, gain, on_ring = fold(
            ("min", distances),
            ("max", xp.where(near, across, 0)),
            ("prod", units / distances),
            ("sum", xp.where(distances < margins.RING_SPACING, one, 0)),
        )
        split = xp.minimum(nearest, margins.real_split(self.single, self.n))
        reach = xp.where(nearest < far, split + 2 * widest, 0)
        radius = self.noise * gain  # r, if it is below every d_j, and otherwise an upper bound
        # In logarithms the equation is convex, so each Newton step keeps it an upper bound.
        for _ in range(NEWTON_STEPS if xp is np else 0):
            inside = near & (distances <= (radius := np.minimum(radius, 1))[..., None])
            budget = np.log(self.noise) + np.log(units / np.where(inside, 1, distances)).sum(-1)
            radius = np.minimum(radius, np.exp(budget / (inside.sum(-1) + 1)))
        if self.n >= margins.RING_ORDER and not self.constraints.markov:
            radius = xp.where(on_ring > 1, xp.maximum(radius, nearest), radius)
        return xp.minimum(radius, reach)

    def free_scatter(self, re: Any, im: Any, most: float = margins.CLOSE) -> Any:
        """The same for one value, if the rest of its ring is among the free eigenvalues."""
        xp, links = self.xp, margins.COUPLING
        if not self.free or self.constraints.symmetric:
            return 0.0
        close = (self.re - re) ** 2 + (self.im - im) ** 2 < margins.CLOSE**2
        copies = self.free + close.sum(dtype=self.re.dtype)
        radius = xp.minimum(links * (self.noise / links) ** (1 / copies), most)
        return xp.where(self.gap(re, im) < xp.minimum(2 * radius, most), radius, 0)


def rescale(problem: Problem, tol: Any) -> Scaled:
    """For JAX arrays the margins are `WIDER`, to cover the rounding of the tests themselves."""
    c, re, im, free = problem.constraints, problem.re, problem.im, problem.n_free
    xp, box = namespace(re), EntryIntervals(c, re)
    single, wider = problem.single or re.dtype != np.float64, 1 if xp is np else margins.WIDER
    bound = xp.asarray(0 if problem.region is None else problem.region.radius, re.dtype)
    if ceiling := c.row_sum or c.row_limit:
        bound = xp.minimum(bound, ceiling)
    # The free eigenvalues of a half-plane may be of any size, so the list may be all noise.
    stiff = c.unsigned_diagonal and free > 0
    scale = xp.maximum(xp.maximum(xp.hypot(re, im).max(), abs(bound)), c.row_sum or float(stiff))
    scale = xp.where(scale > 0, xp.minimum(scale, np.finfo(re.dtype).max), 1)
    re, im, bound = re / scale, im / scale, bound / scale
    moduli = xp.sqrt(squares := re * re + im * im)
    top, total = fold(("max", re if c.unsigned_diagonal else moduli), ("sum", squares))
    root = xp.maximum(top, -bound if c.unsigned_diagonal else bound) if free else top
    root = root if c.row_sum is None else c.row_sum / scale
    norm = xp.sqrt(total + free * bound**2)

    size = norm
    if stiff:
        rates = xp.maximum(margins.FASTEST[single], margins.UNBALANCING[single] * box.forced)
        size = xp.maximum(norm * margins.STIFFNESS[single], rates / scale)
    elif c.unsigned_diagonal and not c.symmetric:
        size = norm * margins.UNBALANCING[single]
    # Underflow moves a list near the smallest scale. XLA flushes subnormal numbers to zero.
    limits = np.finfo(np.float32 if single else np.float64)
    underflow = float(limits.smallest_subnormal if xp is np else limits.tiny)
    noise = margins.NOISE[single] * size + math.sqrt(c.n) * underflow / scale
    noise = wider * xp.minimum(noise, margins.LARGEST_TOL)
    return Scaled(
        problem, c, box, xp, c.n, single, scale, re, im, moduli, top, root, free, bound, norm,
        noise, noise,
    ).within(wider * xp.asarray(tol, re.dtype))  # fmt: skip
