"""The extreme eigenvalues and the linear conditions of a large network, for the iteration."""

import dataclasses
import functools
from types import ModuleType

import numpy as np

from niep_jax._certify.sparse.spectrum import vector_tolerance
from niep_jax._local.equations import Evaluation
from niep_jax._local.sparse.block import Misfit, Restriction, TurnedRows, best_fit
from niep_jax._local.sparse.eigensystem import Extremal, Extremes
from niep_jax._local.step import least_change, subproblem
from niep_jax._problem.arrays import Dense

GROWTH = 2.5
"""In one step no weight grows or shrinks by more than this factor."""

ROUGH = 1e-3
"""The relative residual of the eigenvectors while the error is large. After that it follows it."""


@dataclasses.dataclass
class Snapshot:
    """`Evaluation.data`. A refused step leaves it as it is, so its rows are worked out once."""

    extremal: Extremal
    x: np.ndarray
    found: Extremes
    sums: np.ndarray
    """The value, the two bounds and the size of each linear condition."""

    @functools.cached_property
    def block(self) -> Restriction:
        return Restriction(self.extremal.weights, self.x, self.found, self.sums)


class LeadingValues:
    """The error is the norm of the relative misses. Weights move in proportion to their size."""

    xp: ModuleType = np

    def __init__(self, extremal: Extremal, tol: float) -> None:
        self.extremal, self.weights, self.tol = extremal, extremal.weights, tol
        self.scale = 1 / max(self.weights.size, 1)
        """Of the damping: about a row's squared norm, if its eigenvector is spread out."""
        self.pressed: np.ndarray | None = None
        """Vectors that the next evaluation adds to its span."""
        self.fit: Misfit
        """The small problem's last solution."""

    def evaluate(self, x: Dense, last: Evaluation | None = None) -> Evaluation:
        """A Ritz value is off by about residual²/gap. If that could be the error, it is refined."""
        accuracy = ROUGH if last is None else min(ROUGH, float(last.error) / 30)
        point = self._evaluate(x, last, accuracy)
        found = point.data.found
        gap = np.abs(np.diff(found.values))[-1:].sum() / found.sizes.max(initial=1e-300)
        if 0 < point.error * gap < 10 * accuracy**2 and point.error < ROUGH:
            return self._evaluate(point.x, point, float(point.error * gap / 100) ** 0.5)
        return point

    def _evaluate(self, x: Dense, last: Evaluation | None, accuracy: float) -> Evaluation:
        weights, extremal = self.weights, self.extremal
        x, outside = weights.within_bounds(np.asarray(x))
        entries = weights.entries(x)
        enough = vector_tolerance(entries, self.tol, extremal.least / 100)
        before = None if last is None else last.data.found
        found = extremal.at(x, before, accuracy, enough, self.pressed)
        value = weights.sums @ entries
        size = np.maximum(np.abs(weights.sums) @ entries, entries.max(initial=0) or 1)
        sums = np.stack([value, weights.low, weights.high, size])
        misses = [
            (found.values - np.clip(found.values, found.low, found.high)) / found.sizes,
            (value - np.clip(value, weights.low, weights.high)) / size,
            [outside],
        ]
        largest = np.abs(weights.edges.row_sums(entries)).mean()
        noise = np.asarray(40 * np.finfo(float).eps * np.clip(largest / extremal.least, 1, 1e9))
        error = np.asarray(np.linalg.norm(np.concatenate(misses)))
        return Evaluation(x, error, noise, value, Snapshot(extremal, x, found, sums))

    def settled_at(self, x: np.ndarray) -> Evaluation:
        """A first evaluation that is accurate enough to tell whether x is a solution already."""
        point = self.evaluate(x)
        for _ in range(2):
            point = self.evaluate(point.x, point) if point.error < ROUGH else point
        return point

    def looked_again(self, point: Evaluation) -> Evaluation:
        """With fresh guards, held to a stricter tolerance: the old ones have missed something."""
        self.extremal.strictness /= 30
        found = point.data.found._replace(ends=[end[:, :-2] for end in point.data.found.ends])
        last = point._replace(data=dataclasses.replace(point.data, found=found))
        return self.evaluate(point.x, last)

    def step(self, at: Evaluation, down: Dense, up: Dense, weight: Dense, damping: Dense) -> Dense:
        x, block, weight = np.asarray(at.x), at.data.block, np.asarray(weight)
        least, most = x * (1 / GROWTH - 1), (GROWTH - 1) * np.sqrt(weight)
        down, up = self.room(x, np.maximum(down, least), np.minimum(up, most))
        free = (down < 0) & (up > 0)
        for _ in range(30):  # a step that the trust region would cut much is damped instead
            mu = float(damping) * self.scale
            y = best_fit(block, block.value, block.gram(weight * free), mu, None)[0]
            d = weight * free * block.transposed_times(y)
            if d @ (np.clip(d, least, most) / weight) >= 0.8 * d @ (d / weight):
                break
            self.scale *= 4
        d, zero = np.clip(d, down, up), np.zeros(x.size)
        if ((down < d) & (d < up) | (down == up)).all():
            return d
        for _ in range(2):
            d, y = self.refined(block, d, zero, down, up, weight, mu, y)
        return d

    def room(
        self, x: np.ndarray, down: np.ndarray, up: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The bounds on a step, with those that a walk's entries have at the present degrees."""
        if not self.weights.bounded:
            return down, up
        lower, upper = self.weights.bounds(self.weights.mass(x))
        return np.clip(lower - x, down, 0), np.clip(upper - x, 0, up)

    def refined(
        self,
        block: Restriction,
        d: np.ndarray,
        centre: np.ndarray,
        down: np.ndarray,
        up: np.ndarray,
        weight: np.ndarray,
        damping: float,
        y: np.ndarray | None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The step nearest to `centre`, and its multipliers. `d` tells which bounds may hold it."""
        free = (down < d) & (d < up)
        start = block.value + block.times(np.where(free, centre, d))
        y, self.fit = best_fit(block, start, block.gram(weight * free), damping, y)
        unclipped = centre + weight * block.transposed_times(y)
        found = np.clip(unclipped, down, up)
        if np.array_equal(found, np.where(free, unclipped, d)) or not self.fit.goal.size:
            return found, y
        turn, goal = self.fit.turn, self.fit.goal
        rows = TurnedRows(block, turn, turn @ (block.value + block.times(centre)), goal, goal)
        step = least_change(subproblem(rows, down - centre, up - centre, weight, damping), 3)
        return np.where(step <= down - centre, down, np.minimum(centre + step, up)), y
