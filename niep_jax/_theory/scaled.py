"""A problem's spectrum at unit scale, with the margins that every condition uses."""

import dataclasses
import enum
import functools
import math
from collections.abc import Sequence
from types import ModuleType
from typing import NamedTuple

import numpy as np

from niep_jax._certify.certificate import reductions
from niep_jax._problem.arrays import Dense, Real, namespace
from niep_jax._problem.constraints import Constraints
from niep_jax._problem.problem import Problem
from niep_jax._problem.region import Region
from niep_jax._result.reasons import Form, Reason
from niep_jax._theory import margins
from niep_jax._theory.box import EntryIntervals
from niep_jax._theory.folds import leader
from niep_jax._theory.powers import SumRanges, power_sums

NEWTON_STEPS = 6
"""How often the host sharpens `Scaled.scatter`. A trace keeps the first bound."""


class Violation(NamedTuple):
    """What a necessary condition yields. Under a trace, `found` says whether it is one."""

    reason: Reason
    figures: tuple[Real | np.integer | np.bool_, ...]
    found: bool | np.bool_ | Dense = True


class Extreme(enum.IntEnum):
    """The eigenvalues that the conditions single out. One pass finds them all."""

    LARGEST = 0
    """In modulus or, if the diagonal has no sign, in real part."""
    RIGHTMOST = 1
    OUTERMOST = 2
    """Farthest from the real axis if the spectrum must be real, and otherwise out of the wedge."""
    NEAREST_ROOT = 3


@dataclasses.dataclass
class Scaled:
    """Eigenvalues, radii and distances are in units of `scale`, as NumPy or JAX values."""

    problem: Problem
    constraints: Constraints
    box: EntryIntervals
    xp: ModuleType
    n: int
    single: bool
    scale: Dense
    re: Dense
    im: Dense
    moduli: Dense
    radii: Dense | None
    """How far each may move, if `within` was given. An implied Perron root's may be infinite."""
    top: Dense
    """The least Perron root that the values given allow: their largest modulus or, if the diagonal
    has no sign, real part."""
    root: Dense
    """The Perron root: the one the structure sets, or else the largest that the problem allows."""
    free: int
    """How many eigenvalues are not given."""
    region: Region
    """Where they may lie."""
    bound: Real
    """Their largest modulus or, if the diagonal has no sign, real part. It may be infinite."""
    norm: Dense
    """‖λ‖₂, with the free eigenvalues at their bound."""
    noise: Dense
    """The backward error of an eigenvalue routine."""
    slack: Dense
    """How far the list may move, in the 2-norm: the tolerance plus `noise`."""
    tol: Real = 0.0

    def allowing(self, tol: Real) -> "Scaled":
        slack = self.xp.minimum(tol, margins.LARGEST_TOL) * self.norm + self.noise
        return dataclasses.replace(self, slack=slack, tol=tol)

    @functools.cached_property
    def blurred(self) -> "Scaled":
        """With the ranges counted into `slack`, for conditions that know of no other margin."""
        if self.radii is None:
            return self
        return dataclasses.replace(self, slack=self.slack + self.xp.linalg.norm(self.radii))

    def exact(self) -> "Scaled":
        """The same list with no allowance but for the rounding of its own digits."""
        rounding = margins.ROUNDING[self.single] * self.norm
        return dataclasses.replace(self, noise=rounding, slack=rounding)

    def header(self, tol: float = 0) -> tuple[Real, ...]:
        """The figures that every reason starts with."""
        structure, c = self.problem.structure, self.constraints
        form = Form.TRANSPOSED * structure.transposed + Form.NEGATED * structure.negated
        form += Form.PARTIAL * (self.free > 0)
        form += Form.BOUNDED * (c.lower is not None or c.upper is not None)
        form += Form.RANGED * (self.radii is not None and not self.problem.implied_root)
        form += Form.REGION * self.has_general_region
        return form, self.scale, tol, -self.bound if c.unsigned_diagonal else self.bound

    @property
    def has_general_region(self) -> bool:
        """Whether the free eigenvalues' region is other than what `free_radius` can say."""
        short = (
            self.region.is_half_plane if self.constraints.unsigned_diagonal else self.region.is_disc
        )
        return self.free > 0 and (self.problem.implied_root or not short)

    @functools.cached_property
    def free_range(self) -> tuple[Real, Real]:
        """The least and the greatest real part of a free eigenvalue."""
        xp, left = self.xp, self.region.leftmost
        if self.constraints.unsigned_diagonal:
            return left, self.bound
        return xp.maximum(left, -self.bound), xp.minimum(self.region.rightmost, self.bound)

    @functools.cached_property
    def values(self) -> np.ndarray:
        return np.asarray(self.re + 1j * self.im)

    def less_radii(self, lengths: Dense) -> Dense:
        """What is left of a length for each value given, once it has moved as far as it may."""
        return lengths if self.radii is None else lengths - self.radii

    def distances(self, re: Real) -> Dense:
        """How near each value given can come to a real point. It is negative if it can pass it."""
        return self.less_radii(self.xp.sqrt((self.re - re) ** 2 + self.im**2))

    def gap(self, re: Real, im: Real = 0.0) -> Real:
        """No free eigenvalue comes nearer to this point. It is negative inside their region."""
        return -self.region.room(*map(self.xp.asarray, (re, im))) if self.free else np.inf

    @functools.cached_property
    def extremes(self) -> Sequence[Dense]:
        """For each `Extreme`: the score by which it leads, its real and its imaginary part."""
        c, angle = self.constraints, math.pi / self.n
        outward = self.xp.abs(self.im)
        if not c.self_adjoint:
            outward = outward * math.sin(angle) + self.re * math.cos(angle)
        sizes = self.re if c.unsigned_diagonal else self.moduli
        # Unless the structure sets the root, any real value from `top` on could be it.
        target = self.root if c.markov else self.xp.maximum(self.top, self.re)
        scores = [*map(self.less_radii, (sizes, self.re, outward)), -self.distances(target)]
        return leader(self.xp.stack(scores), self.re, self.im)

    def extreme(self, which: Extreme) -> list[Dense]:
        return [column[which.value] for column in self.extremes]

    @functools.cached_property
    def scatters(self) -> Dense:
        """The `scatter` of each `Extreme`."""
        return self.scatter(*self.extremes[1:])

    @functools.cached_property
    def root_error(self) -> Real:
        """How far the true Perron root may be from `root`."""
        if self.constraints.markov:
            return 0.0
        scatters = (self.scatters[x.value] for x in (Extreme.LARGEST, Extreme.RIGHTMOST))
        return self.slack + self.xp.maximum(*scatters)

    @functools.cached_property
    def sums(self) -> SumRanges:
        return power_sums(self)

    def scatter(self, re: Real, im: Real) -> Dense:
        """How far rounding may have thrown each of these eigenvalues, if it is nearly defective.

        An error `noise` in the characteristic polynomial moves a root by the r at which
        r·Π max(r, d_j) reaches it, d_j being the distances to its neighbours. Equal copies were
        evidently not scattered and do not count. Nor can a value have moved far, or past its
        nearest neighbour, unless a ring has formed, which shows in the imaginary parts.
        """
        xp, far = self.xp, margins.NEIGHBOURHOOD
        if self.constraints.symmetric:
            return xp.zeros_like(re)
        across = abs(xp.subtract.outer(im, self.im))
        distances = xp.sqrt(xp.subtract.outer(re, self.re) ** 2 + across**2)
        near = (distances > self.noise / (1 if xp is np else margins.WIDER)) & (distances < far)
        distances, one = xp.where(near, distances, far), xp.ones_like(distances)
        units = xp.where(distances < margins.CLOSE, margins.COUPLING * one, far)
        terms = [
            ("min", distances),
            ("max", xp.where(near, across, 0)),
            ("prod", units / distances),
            ("sum", xp.where(distances < margins.RING_SPACING, one, 0)),
        ]
        nearest, widest, gain, on_ring = reductions(terms, (distances.ndim - 1,))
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

    def free_scatter(self, re: Real, im: Real, most: float = margins.CLOSE) -> Real:
        """The same for one value, if the rest of its ring is among the free eigenvalues."""
        xp, links = self.xp, margins.COUPLING
        if not self.free or self.constraints.symmetric:
            return 0.0
        close = (self.re - re) ** 2 + (self.im - im) ** 2 < margins.CLOSE**2
        copies = self.free + close.sum(dtype=self.re.dtype)
        radius = xp.minimum(links * (self.noise / links) ** (1 / copies), most)
        return xp.where(self.gap(re, im) < xp.minimum(2 * radius, most), radius, 0)


def rescale(problem: Problem, tol: Real) -> Scaled:
    """For JAX arrays the margins are `WIDER`, to cover the rounding of the tests themselves."""
    c, re, im, free = problem.constraints, problem.re, problem.im, problem.n_free
    xp, box, huge = namespace(re), EntryIntervals(c, re), np.finfo(re.dtype).max
    single, wider = problem.single or re.dtype != np.float64, 1 if xp is np else margins.WIDER
    radii, lengths = problem.within, xp.hypot(re, im)
    reach = lengths if radii is None else lengths + radii
    sizes = lengths if radii is None else xp.where(radii < np.inf, reach, lengths)
    region, ceiling = problem.region or Region(), c.row_sum if c.markov else c.row_limit
    # The free eigenvalues of a half-plane may be of any size, so the list may be all noise.
    stiff = c.unsigned_diagonal and free > 0
    scale = xp.maximum(xp.minimum(sizes.max(), huge), c.row_sum or float(stiff))
    bound: Real = 0.0
    if free:  # the Perron root is real, and no free value exceeds it
        edge = xp.minimum(region.rightmost, np.inf if ceiling is None else ceiling)
        limit = c.row_sum or xp.maximum(reach.max(), edge)
        bound = edge if c.unsigned_diagonal else xp.minimum(region.outer_radius, limit)
        extent = xp.maximum(abs(bound), edge)
        scale = xp.maximum(scale, xp.where(extent < np.inf, extent, 0))
    scale = xp.where(scale > 0, scale, 1)
    re, im = re / scale, im / scale
    moduli = xp.sqrt(squares := re * re + im * im)
    heights = re if c.unsigned_diagonal else moduli
    if radii is None:
        top, total = reductions([("max", heights), ("sum", squares)], (0,))
        root = top
    else:
        radii = radii / scale
        squares = xp.minimum(moduli + radii, 1) ** 2
        lowest = heights - radii if c.unsigned_diagonal else xp.maximum(heights - radii, 0)
        terms = [("max", lowest), ("max", heights + radii), ("sum", squares)]
        top, root, total = reductions(terms, (0,))
    if free:
        region, bound, root = region.divided(scale), bound / scale, xp.maximum(root, edge / scale)
        total = total + free * xp.minimum(bound**2, 1)
    root = root if c.row_sum is None else c.row_sum / scale
    norm = xp.sqrt(total)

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
        problem, c, box, xp, c.n, single, scale, re, im, moduli, radii, top, root, free, region,
        bound, norm, noise, noise,
    ).allowing(wider * xp.asarray(tol, re.dtype))  # fmt: skip
