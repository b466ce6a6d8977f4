"""Where each eigenvalue may lie: at a given value, in a disc about it, or in the free region."""

import dataclasses
from typing import NamedTuple

import numpy as np

from niep_jax._problem.arrays import Dense, Real, namespace
from niep_jax._problem.conjugates import conjugate_slack, self_conjugate
from niep_jax._problem.problem import Problem
from niep_jax._problem.region import Region, Side

FAR = 1e3
"""More room than this, in the working unit, is as good as no bound."""


class Target(NamedTuple):
    """The eigenvalues asked for, in the working unit."""

    given: Dense
    """Real and rising for a self-adjoint matrix. Otherwise complex, and exactly self-conjugate."""
    region: Region | None
    root: Real
    """The Perron root that the row sums impose, or NaN."""
    within: Dense | None = None
    """The radius of the disc about each given value. None if all are exact."""
    leads: bool = False
    """Whether the first given value stands for the Perron root, wherever the region lies."""

    def region_size(self) -> float:
        """A positive length, against which the free eigenvalues are near each other or not."""
        size = 0 if self.region is None else self.region.size
        return float(size or np.abs(self.given).max() or 1)

    def discs(self, n: int) -> tuple[Dense, Dense]:
        """The centres and the radii, with zeros for the values that are not given."""
        xp, spare = namespace(self.given), (0, n - self.given.size)
        within = 0 * self.given.real if self.within is None else self.within
        return xp.pad(self.given, spare), xp.pad(within, spare)

    def beyond(self) -> Dense:
        """Marks the given values that no free one need lie to the right of."""
        reach = self.given.real + (0 if self.within is None else self.within)
        edge = -np.inf if self.region is None else self.region.rightmost
        return (reach >= edge) | (self.leads & (np.arange(reach.size) == 0))

    def perron(self) -> int | None:
        """The position of the given value that must be the Perron root, if that is known."""
        if self.leads:
            return 0
        first = int(self.given.real.argmax())
        if self.within is not None and self.within.any():
            highest = np.delete(self.given.real + self.within, first).max(initial=-np.inf)
            if highest > self.given[first].real + self.within[first]:
                return None
        return first if self.beyond()[first] else None

    def adding(self, values: np.ndarray) -> "Target":
        """With further exact values, after the others."""
        within = None if self.within is None else np.pad(self.within, (0, values.size))
        return self._replace(given=np.append(self.given, values), within=within)

    def as_real(self) -> "Target":
        """For a self-adjoint matrix."""
        xp, region = namespace(self.given), self.region
        region = region and dataclasses.replace(region, max_imag=np.inf)
        if self.within is None:
            return self._replace(given=xp.sort(self.given.real), region=region)
        order = xp.argsort(self.given.real)
        return self._replace(given=self.given.real[order], region=region, within=self.within[order])


def target_of(problem: Problem, unit: Real) -> Target:
    constraints, region, xp = problem.constraints, problem.region, namespace(problem)
    given, slack = problem.re / unit, conjugate_slack(problem.single)
    if not constraints.self_adjoint:
        given = self_conjugate(xp.asarray(given + 1j * (problem.im / unit)), slack) + 0j
    root = np.nan if constraints.row_sum is None else constraints.row_sum / unit
    if constraints.row_sum is not None:  # the nearest value is that root, give or take rounding
        apart = xp.abs(given - root)
        given = xp.where((apart == apart.min()) & (apart <= slack), root, given)
    within = None if problem.within is None else problem.within / unit
    target = Target(given, region and region.divided(unit), root, within, problem.implied_root)
    if xp is np and region is not None and region.outer_radius == 0:
        target = target.adding(np.zeros(problem.n_free))._replace(region=None)
    return target.as_real() if constraints.self_adjoint else target


def nearest_sides(region: Region, values: Dense) -> list[Side]:
    """The bound with the least room for each value and, if there are several, the next."""
    xp, re, im = namespace(values), values.real, values.imag
    sides = region.sides(re, im) or [Side(0 * re + FAR, 0 * re, 0 * re)]
    if region.has("max_imag"):  # a simple real value cannot leave the axis
        sides[-1] = sides[-1]._replace(room=xp.where(im == 0, FAR, sides[-1].room))
    sides = [side._replace(room=xp.minimum(side.room, FAR)) for side in sides]
    if len(sides) == 1:
        return sides
    parts = [xp.stack(part) for part in zip(*sides, strict=True)]
    order = xp.argsort(parts[0], axis=0)
    return [Side(*(xp.take_along_axis(x, order, 0)[k] for x in parts)) for k in (0, 1)]


def in_discs(offsets: Dense, radii: Dense) -> Dense:
    """The nearest offsets from the centres that are no longer than the radii."""
    xp = namespace(offsets)
    lengths = xp.abs(offsets)
    return offsets * xp.where(lengths > radii, radii / xp.where(lengths > 0, lengths, 1), 1)
