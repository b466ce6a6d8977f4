"""Keeps apart the free eigenvalues that merge at their bound.

Without symmetry the best matrix often has a Jordan block there, and computed eigenvalues of such a
matrix are too inaccurate to verify it. So the cluster is spread along the bound, which costs
little, and held there as if its values were given. What is left is a smooth problem again.
"""

from typing import NamedTuple

import numpy as np

from niep_jax._local.descent.blocks import real_range
from niep_jax._local.descent.solutions import Solutions
from niep_jax._local.descent.tangent import components
from niep_jax._local.equations import PARALLEL, Evaluation
from niep_jax._problem.region import Region

SPACING = 0.1
"""The first distance between neighbours, over the bound or its distance from the Perron root."""

WANTED_CONDITION = 300
"""The condition number that the spacing aims at."""

MOST_CONDITION = 3000
"""Past this the spacing is doubled, since rounding would soon use up the tolerance."""

CLOSEST = 0.05
"""The part of the first spacing that the second never goes below."""

NEWTON_STEPS, NEWTON_PATIENCE = 30, 5
"""For moving a cluster to its places."""


class Spread(NamedTuple):
    asked: Solutions
    held_too: Solutions
    """The same, with the values that are held added to those given."""
    spacing: float

    @property
    def held(self) -> int:
        return self.held_too.given - self.asked.given

    def holding(self, values: np.ndarray, spacing: float) -> "Spread":
        """Adds `values` to those given. Other eigenvalues are then tied only once they have met."""
        asked = self.asked
        target = asked.target.adding(values)
        held_too = Solutions(asked.unknowns, target, asked.slack, asked.worst, asked.metric, False)
        return Spread(asked, held_too, spacing)

    def released(self, at: Evaluation) -> "Spread":
        """Holds no value, and has the least spacing that the condition numbers at `at` allow."""
        worst = at.data.condition[: self.held_too.given].max()
        closer = np.clip((worst / WANTED_CONDITION) ** (1 / self.held), CLOSEST, 1)
        return self.holding(np.zeros(0), self.spacing * closer)


def nothing_held(solutions: Solutions) -> Spread:
    target, scale = solutions.target, 0.0
    if target.region is not None and not solutions.unknowns.symmetric:
        scale = target.region_size()
        if (gap := np.abs(target.given).max() - target.region.outer_radius) > 0:
            scale = min(scale, float(gap))
    return Spread(solutions, solutions, SPACING * scale)


def spread_out(spread: Spread, at: Evaluation, slow: bool) -> tuple[Spread, Evaluation] | None:
    """What to hold from now on and a solution that has it, or None if nothing needs doing.

    Values with independent eigenvectors may stay together, unless the descent is `slow`.
    """
    region, spacing, found = spread.asked.target.region, spread.spacing, at.data
    if region is None or not spacing:
        return None
    index, room = np.arange(found.values.size), region.room(found.values.real, found.values.imag)
    free, moving = index >= spread.asked.given, index >= spread.held_too.given
    held, apart = free & ~moving, np.abs(found.values[:, None] - found.values)
    parallel = np.abs(found.right.conj() @ found.right.T) > PARALLEL
    close = (apart < spacing / 2) & (parallel | slow)
    close |= (apart < spacing) & parallel & (found.condition > MOST_CONDITION)
    np.fill_diagonal(close, False)
    merging = close.any(0) & moving & (room < spacing)
    cramped = (found.condition[held] > MOST_CONDITION).any()
    cramped &= spacing < spread.asked.target.region_size() / 4
    if not (merging.any() or cramped):
        return None
    spacing *= 1 + cramped
    chosen = held | merging | merging[found.partner]
    groups = [g for g in components(apart < 1.5 * spacing, room < 2 * spacing) if chosen[g].any()]
    for paired in (True, False):  # the Perron root or the pattern may rule out complex values
        places = [_places(region, found.goal[g], free[g], spacing, paired) for g in groups]
        after = spread.holding(np.concatenate(places), spacing)
        if (point := after.held_too.restore(at.x, NEWTON_STEPS, NEWTON_PATIENCE)[0]) is not None:
            return after, point
    after = spread.holding(found.goal[chosen & free], spacing)  # they stay where they are
    return after, after.held_too.evaluate(at.x)


def _places(
    region: Region, values: np.ndarray, free: np.ndarray, spacing: float, paired: bool
) -> np.ndarray:
    """Where the free members of one cluster go. Only a cluster on the real axis is moved.

    It goes into conjugate pairs along the bound if it is to be `paired` and there is room, and
    otherwise along the axis.
    """
    if values.imag.min() > 0 or values.imag.max() < 0:
        return values[free]
    count, mean = int(free.sum()), values.real.mean()
    low, high = real_range(region, mean)
    end, inward = (low, 1) if mean - low < high - mean else (high, -1)
    taken = bool((np.abs(values[~free] - end) < spacing / 2).any())
    pairs, odd = divmod(count, 2)
    heights = spacing * (np.arange(pairs) + (1 if taken or odd else 0.5))
    if not paired or heights.max(initial=0) > region.highest:
        offsets = spacing / 2 * (np.arange(count) - (count - 1) / 2)
        margin = offsets[-1] + taken * spacing / 2
        return np.clip(mean, low + margin, high - margin) + offsets + 0j
    re, im = region.project(np.full(pairs, end), heights)
    real = np.full(odd, end + inward * taken * spacing / 2)
    return np.concatenate([real, re + 1j * im, re - 1j * im])
