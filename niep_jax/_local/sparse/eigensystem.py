"""The few extreme eigenpairs of a network at some weights, and the interval where each belongs."""

from typing import NamedTuple

import jax
import numpy as np
from scipy.sparse import csr_array

from niep_jax._certify.sparse.pairs import GUARDS, Eigensolver, RitzPairs, no_pairs, orthonormal
from niep_jax._certify.sparse.perron import Roots, perron_roots
from niep_jax._certify.sparse.preconditioners import factors_cheaply
from niep_jax._certify.sparse.spectrum import End, ends_of, root_pair
from niep_jax._local.sparse.weights import Weights

ITERATIONS = 60
"""The most that one evaluation gives the eigensolver. The next one goes on from there."""

COMPONENTS = 12
"""Of a directed network's strong components, so many of the heaviest are watched."""


class Extremes(NamedTuple):
    """Ritz values in falling order. `right` and `left` are the same on an undirected network."""

    values: np.ndarray
    right: np.ndarray
    left: np.ndarray
    low: np.ndarray
    high: np.ndarray
    sizes: np.ndarray
    """What each value's miss is relative to."""
    ends: list[np.ndarray]
    """The vectors of each end, for the next evaluation to start from."""
    roots: Roots | None = None


class Extremal:
    """Follows the extreme pairs from one evaluation to the next."""

    def __init__(
        self, weights: Weights, device: jax.Device | None, seed: int, most_guards: int
    ) -> None:
        problem = weights.problem
        self.weights, self.most_guards, self.goals = weights, most_guards, problem.goals
        self.root, self.ends = problem.constraints.row_sum, ends_of(problem)
        self.direct = weights.undirected and factors_cheaply(weights.similar(np.ones(weights.size)))
        self.solvers = [Eigensolver(self.direct, device, seed + k) for k in range(len(self.ends))]
        self.strictness = 0.1
        """A guard's residual may be this part of its distance from the bound."""
        given, bounds = problem.re[self.goals.top], [self.goals.low, self.goals.high]
        self.has_root = False
        """Whether the first value given is the one that the row sums settle."""
        if self.root is not None and given.size:
            slack = self.goals.radius[self.goals.top[0]] + 1e-9 * max(np.abs(given).max(), 1e-3)
            self.has_root = (
                abs(given[0] - self.root) <= slack or self.goals.high < self.root - slack
            )
        asked = np.delete(problem.re, self.goals.top[: int(self.has_root)])
        gaps = np.abs(np.append(asked, bounds) - (self.root or 0))
        gaps = gaps[gaps < np.inf]
        gaps = gaps[gaps > 1e-12 * max(gaps.max(initial=0), self.root or 0)]
        gaps = gaps if gaps.size else np.ones(1)
        self.least = float(gaps.max() / 10 if self.root is None else gaps.min())
        """No value's miss is measured against less than this."""

    def intervals(self, end: End) -> tuple[np.ndarray, np.ndarray]:
        """Of sign·λ, for the values that the weights must move."""
        given = end.given[int(end.sign > 0 and self.has_root) :]
        centre, radius = end.sign * self.weights.problem.re[given], self.goals.radius[given]
        return np.asarray(centre - radius), np.asarray(centre + radius)

    def sizes(self, values: np.ndarray) -> np.ndarray:
        return np.maximum(np.abs(values - (self.root or 0)), self.least)

    def at(
        self,
        x: np.ndarray,
        last: Extremes | None,
        accuracy: float,
        enough: float,
        more: np.ndarray | None = None,
    ) -> Extremes:
        """Residuals are `accuracy` times a value's size, or `enough`. `more` widens the span."""
        weights = self.weights
        s, roots = weights.similar(x), None
        if not weights.undirected:
            s.eliminate_zeros()
            tol = max(accuracy / 10, 1e-14)
            roots = perron_roots(s, COMPONENTS, None if last is None else last.roots, tol)
            values, right, left, ends = roots.values, roots.right, roots.left, []
        else:
            known, found = root_pair(weights.problem, s, np.sqrt(weights.mass(x))), []
            for number, end in enumerate(self.ends):
                start = None if last is None else last.ends[number]
                turned = (s, known) if end.sign > 0 else (-s, no_pairs(weights.n))
                found.append(self._end(number, *turned, start, accuracy, enough))
            ends = [pairs.vectors for pairs in found]
            values, right = found[0].values, ends[0]
            others = ends[1:] + ([] if more is None else [more])
            if others:
                added = orthonormal(np.hstack(others), np.hstack([known.vectors, right]))
                right = np.hstack([right, added])
                values, mix = np.linalg.eigh(right.T @ (s @ right))
                values, right = values[::-1], right @ mix[:, ::-1]
            left = right
        low, high = np.full(values.size, self.goals.low), np.full(values.size, self.goals.high)
        if roots is not None:  # no other component's root may pass the Perron root
            low[:], high[:] = -np.inf, self.intervals(self.ends[0])[1].max(initial=0)
        for end in self.ends[: 2 if roots is None else 1]:
            least, most = self.intervals(end)
            places = np.arange(least.size) if end.sign > 0 else -1 - np.arange(least.size)
            low[places], high[places] = (least, most) if end.sign > 0 else (-most, -least)
        sizes = self.sizes(np.where(high < np.inf, high, np.where(low > -np.inf, low, values)))
        sizes = np.where((low > -np.inf) & (values < low), self.sizes(low), sizes)
        return Extremes(values, right, left, low, high, sizes, ends, roots)

    def _end(
        self,
        number: int,
        s: csr_array,
        known: RitzPairs,
        start: np.ndarray | None,
        accuracy: float,
        enough: float,
    ) -> RitzPairs:
        """The block widens once its last guard but one is on the bound, or beyond it."""
        end, solver = self.ends[number], self.solvers[number]
        wanted = self.intervals(end)[0].size

        def tolerances(values: np.ndarray) -> np.ndarray:
            close = np.maximum(accuracy * self.sizes(end.sign * values), enough)
            room, index = end.bound - values, np.arange(values.size)
            guard = np.maximum(close, self.strictness * np.abs(room))
            watched = (index <= wanted) | (room < close)
            return np.where(index < wanted, close, np.where(watched, guard, np.inf))

        others = sum(other.given.size for other in self.ends if other is not end)
        most = min(wanted + self.most_guards, self.weights.n - max(others, known.values.size))
        count = max(wanted + GUARDS, 0 if start is None else start.shape[1])
        found = solver.largest(s, known, start, min(count, most), tolerances, ITERATIONS)
        if start is None or count >= most:
            return found
        guard, last = found.values[-2:]
        if end.bound - guard > min((guard - last) / 10, self.sizes(end.sign * guard) / 100):
            return found
        count = min(count + GUARDS, most)
        return solver.largest(s, known, found.vectors, count, tolerances, ITERATIONS)
