"""Least squares on the eigenvalues: the local method's equations, with a weight on each.

The constraints are penalties of weight 1. An eigenvalue's weight is its own over a level, and at
most 1. The level rises from one minimisation to the next, until only the constraints and the values
of infinite weight count.
"""

import numpy as np

from niep_jax._local.eigensystem import (
    DEFECTIVE,
    Eigensystem,
    general_eigensystem,
    symmetric_eigensystem,
)
from niep_jax._local.equations import WATCHED, Eigenvalues, Evaluation, Measured, SpectralRows
from niep_jax._local.iteration import Settings, advance, begin, iterate
from niep_jax._local.target import Target, in_discs, nearest_sides
from niep_jax._local.unknowns import Unknowns
from niep_jax._problem.arrays import Dense
from niep_jax._problem.matching import assign
from niep_jax._problem.region import Region, leading

LEVEL_STEP, LAST_LEVEL = 30.0, 2e4
"""The factor between levels, and the last level over the greatest finite weight. The constraints
then give way by about 1/LAST_LEVEL² of the distance."""

GAIN, PATIENCE = 1e-4, 6
"""A minimisation ends when so many steps together gain less than this part of the error."""

CURVED = 0.1
"""An entry between two eigenvalues gets a row from this curvature on, over their squared weight."""

EXACT = 1e-13
"""A smaller error, in the working unit, is rounding."""


class Closest(Eigenvalues):
    """With `follows`, the free region is that of `free_radius`, and widens with the values reached
    so that they may stay the leading ones."""

    overshoot = 0.0
    plain = False
    """Whether rows aim straight at their goals. That is downhill, but slow where values collide."""

    def __init__(
        self, unknowns: Unknowns, target: Target, weights: np.ndarray, follows: bool
    ) -> None:
        super().__init__(unknowns, target)
        self.weights, self.follows = weights, follows and target.region is not None
        self.finite_weight = float(weights[np.isfinite(weights)].max(initial=0)) or 1.0
        self.set_level(1.0)

    def set_level(self, level: float) -> None:
        own = np.minimum(self.weights, level) / level if level < np.inf else np.isinf(self.weights)
        self.scales = np.append(own, np.ones(self.unknowns.n - self.given))

    def measure(self, x: Dense, last: Evaluation | None) -> Measured:
        decomposed = symmetric_eigensystem if self.unknowns.symmetric else general_eigensystem
        found = self._rematched(decomposed(self.unknowns.similar(x), self.target))
        miss = self.scales * (found.values - found.goal)
        condition = 1.0 if found.left is None else np.linalg.norm(found.condition * (miss != 0))
        return x, miss, min(condition, DEFECTIVE), found

    def _rematched(self, found: Eigensystem) -> Eigensystem:
        """In the order that makes the weighted distance least, and with the goals for that."""
        values, region, k = found.values, self.target.region, self.given
        centres, radii = self.target.discs(k)
        room = 0 * values.real if region is None else nearest_sides(region, values)[0].room
        # These weights do not depend on the level, and are finite for the values that are held.
        weights = np.clip(self.weights / self.finite_weight, 1e-4, LEVEL_STEP)
        # A little more weight outside the region makes the outermost values the leading ones.
        outside = 1.01 * weights[self._last(centres)] if self.follows else LEVEL_STEP
        apart = np.maximum(np.abs(centres[:, None] - values) - radii[:, None], 0)
        places = assign((weights[:, None] * apart) ** 2 - (outside * np.minimum(room, 0)) ** 2)
        rest = np.argsort(room, kind="stable")
        order = np.append(places, rest[~np.isin(rest, places)])
        values, partner = values[order], np.arange(order.size)
        found = found._replace(values=values, right=found.right[order])
        if found.left is not None:
            partner = np.argsort(order)[found.partner[order]]
            found = found._replace(
                left=found.left[order], partner=partner, condition=found.condition[order]
            )
        goal = centres + in_discs(values[:k] - centres, radii)
        if region is not None:  # the conjugate of a value that goes to a given one turns real
            free = self.region_at(values).project(
                values[k:].real, values[k:].imag * (partner >= k)[k:]
            )
            goal = np.append(goal, free[0] if found.left is None else free[0] + 1j * free[1])
        return found._replace(goal=goal)

    def _last(self, values: Dense) -> int:
        """Which of the values given, or of those matched to them, is the last to lead."""
        if not self.follows:
            return 0
        assert self.target.region is not None
        return int(self.target.region.room(values.real, values.imag)[: self.given].argmax())

    def _widening(self, values: Dense) -> float:
        if not self.follows:
            return 0.0
        assert self.target.region is not None
        return max(-float(self.target.region.room(values.real, values.imag)[self._last(values)]), 0)

    def region_at(self, values: Dense) -> Region:
        """The free region, where these are the eigenvalues."""
        region, more = self.target.region, self._widening(values)
        assert region is not None
        if not more:
            return region
        half_plane = region.is_half_plane
        return leading((region.rightmost + more) * (-1 if half_plane else 1), half_plane)

    def spectral_rows(self, at: Evaluation) -> SpectralRows:
        found, index = at.data, np.arange(min(self.unknowns.n, self.given + WATCHED))
        partner = np.arange(self.unknowns.n) if found.left is None else found.partner
        rows, value, width = self.diagonal_rows(found, index)
        # Two conjugates move together, so they share their mean weight and their mean miss.
        squares, miss = self.scales**2, found.values - found.goal
        shared = (squares + squares[partner]) / 2
        pull = (squares * miss + (squares * miss)[partner].conj()) / 2
        mean = (pull / np.where(shared > 0, shared, 1))[index]
        value = np.where(self.plain & (width == 0) & (value != 0), mean.real + mean.imag, value)
        if more := self._widening(found.values):  # the free values' bound moves with the last one
            assert self.target.region is not None
            last = np.array([self._last(found.values)])
            across, up = self.target.region.outward(
                found.values[last].real, found.values[last].imag
            )
            edge = self._moving(found, last, across if found.left is None else across - 1j * up)
            rows, value = rows - np.isinf(width)[:, None] * edge, value - np.isinf(width) * more
        scale = np.sqrt(shared[index])
        i, j, root = self._curved(found, pull[index], shared[index])
        return (
            np.vstack([scale[:, None] * rows, root[:, None] * self.entry_rows(found, i, j)]),
            np.append(scale * value, 0 * root),
            np.append(np.where(scale > 0, width, 0) * scale, 0 * root),
        )

    def _curved(self, found: Eigensystem, pull: Dense, squares: Dense) -> tuple[Dense, ...]:
        """The entries (i, j) of E = Y dS X that need a row, and the weight of each.

        To second order λᵢ gains EᵢⱼEⱼᵢ / (λᵢ − λⱼ), so half the squared error gains that times
        pullᵢ − pullⱼ. Gauss–Newton leaves the term out, but between close values it is large.
        """
        values, goal = found.values[: pull.size], found.goal[: pull.size]
        apart, least = values[:, None] - values, np.minimum.outer(squares, squares)
        curvature = (pull[:, None] - pull) / np.where(apart == 0, np.inf, apart)
        curvature = np.triu(curvature) if found.left is None else np.abs(curvature)
        copies = (np.abs(goal[:, None] - goal) < EXACT) & (np.abs(apart) < EXACT**0.5)
        listed = np.not_equal if found.left is not None else np.less
        curvature = np.where(copies & listed.outer(*[np.arange(pull.size)] * 2), least, curvature)
        order = np.argsort(-curvature, axis=None)[: max(pull.size, 100)]
        order = order[curvature.ravel()[order] > CURVED * least.ravel()[order]]
        return *np.divmod(order, pull.size), np.sqrt(curvature.ravel()[order])

    def minimised(self, x: Dense, steps: int, firm: bool) -> tuple[Evaluation, int, bool]:
        """From x to a point that meets the constraints if it can; the steps; whether it settled.

        A `firm` run leaves out the first level, at which the constraints give way the most.
        """
        unknowns, taken, settled = self.unknowns, 0, True
        entry = np.arange(unknowns.size) < unknowns.entries
        settings = Settings(np.where(entry, 0.3 / unknowns.n, 1), 1.0 * entry)
        for level in self._levels()[firm:]:
            self.set_level(level)
            state = begin(self.evaluate(x), unknowns.lower, unknowns.upper)
            errors = [float(state.point.error)]
            while errors[-1] > EXACT and unknowns.size and (settled := taken < steps):
                state, taken = advance(self, state, settings), taken + 1
                errors.append(float(state.point.error))
                self.plain ^= errors[-1] == errors[-2]
                if len(errors) > PATIENCE and errors[-1] >= (1 - GAIN) * errors[-1 - PATIENCE]:
                    break
            x = state.point.x
        self.set_level(np.inf)
        self.plain, settings = False, settings._replace(floor=np.where(entry, 1e-6, 1))
        *_, state = iterate(self, begin(self.evaluate(x), unknowns.lower, unknowns.upper), settings)
        return state.point, taken + int(state.steps), settled

    def _levels(self) -> np.ndarray:
        finite = self.weights[np.isfinite(self.weights) & (self.weights > 0)]
        least, most = (finite.min(), LAST_LEVEL * finite.max()) if finite.size else (1, 1)
        return np.geomspace(
            least, most, 1 + int(np.ceil(np.log(most / least) / np.log(LEVEL_STEP)))
        )
