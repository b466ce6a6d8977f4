"""The least change of a large network: each step also pulls the weights towards a given matrix."""

import copy

import numpy as np
from scipy.sparse import csr_array

from niep_jax._local.equations import Evaluation
from niep_jax._local.sparse.block import Restriction
from niep_jax._local.sparse.eigensystem import Extremal
from niep_jax._local.sparse.equations import GROWTH, LeadingValues
from niep_jax._local.sparse.weights import Weights
from niep_jax._problem.arrays import Dense
from niep_jax._problem.edges import values_at

INNER = 8
"""The most accelerated gradient steps on one linearisation."""

STRIDE = 1.6
"""One step aims to change no eigenvalue, or its gap from the root, by more than this factor."""

PENALTY = 1e-6
"""The damping of the rows, over their squared norm. The last steps remove the miss it leaves."""


class EdgeDistance:
    """Σ s(C − M)² over the entries, with s = 1, or s = 1/M² on the nonzero entries of M."""

    def __init__(self, weights: Weights, wanted: csr_array, relative: bool) -> None:
        edges, self.weights, self.wanted, self.relative = weights.edges, weights, wanted, relative
        self.entries, self.diagonal = (
            values_at(wanted, edges.rows, edges.columns),
            wanted.diagonal(),
        )
        self.stiffness, self.own = (
            np.where(m != 0, m, np.inf) ** -2.0 if relative else np.ones(m.size)
            for m in (self.entries, self.diagonal)
        )
        self.own *= weights.problem.constraints.row_sum == 0

    def reported(self, c: csr_array) -> float:
        """The sum itself if it is relative, and otherwise its root."""
        if not self.relative:
            return float(np.linalg.norm((c - self.wanted).data))
        kept = self.wanted.data != 0
        ratios = values_at(c, *self.wanted.tocoo().coords)[kept] / self.wanted.data[kept]
        return float(((ratios - 1) ** 2).sum())

    def square(self, x: np.ndarray) -> float:
        """The sum, less the part that no weight can change."""
        entries = self.weights.entries(x)
        own = self.own @ (self.weights.edges.row_sums(entries) + self.diagonal) ** 2
        return float(self.stiffness @ (entries - self.entries) ** 2 + own)

    def gradient(self, x: np.ndarray) -> np.ndarray:
        """Of half the sum."""
        weights, edges = self.weights, self.weights.edges
        entries = weights.entries(x)
        own = self.own * (edges.row_sums(entries) + self.diagonal)
        return weights.pull_back(x, self.stiffness * (entries - self.entries) + own[edges.rows])

    def curvature(self, x: np.ndarray) -> np.ndarray:
        """The Hessian's row sums, which bound it. A walk's degrees about double those."""
        weights, edges = self.weights, self.weights.edges
        own = self.own * edges.row_sums(np.ones(edges.rows.size))
        found = weights.gathered(
            (self.stiffness + own[edges.rows]) / weights.mass(x)[edges.rows] ** 2
        )
        return np.maximum(found, 1e-12 * found.mean()) * (1 + weights.walk)


class NearestValues(LeadingValues):
    """Sequential quadratic programming.

    The span keeps the vectors that bore the last step's multipliers. Their difference from the new
    eigenvectors supplies the curvature that a linearisation lacks.
    """

    def __init__(
        self, extremal: Extremal, tol: float, distance: EdgeDistance, first: np.ndarray
    ) -> None:
        super().__init__(extremal, tol)
        self.distance, self.first = distance, first
        self.last, self.caution = np.zeros(first.size), 0.0

    def _within_reach(self, block: Restriction) -> Restriction:
        """With goals that the linearisation can meet. Far ones drive every weight to a bound."""
        found, root, near = block.found, self.extremal.root or 0, copy.copy(block)
        gaps = found.values - root
        grown = np.copysign(
            np.maximum(np.abs(gaps) * STRIDE, found.sizes / 10), gaps - 1e-9 * found.sizes
        )
        least, most = root + np.sort([gaps / STRIDE, grown], 0)
        near.low = np.append(np.minimum(found.low, most), block.low[gaps.size :])
        near.high = np.append(np.maximum(found.high, least), block.high[gaps.size :])
        return near

    def step(self, at: Evaluation, down: Dense, up: Dense, weight: Dense, damping: Dense) -> Dense:
        x, block, weights = np.asarray(at.x), self._within_reach(at.data.block), self.weights
        curvature, typical = self.distance.curvature(x), self.first.mean()
        metric = 1 / (curvature * (1 + self.caution))
        # A weight may vanish only once it is small, and never if that could cut the network.
        lasting = weights.walk or weights.problem.constraints.irreducible
        floor = np.where(lasting | (x > self.first / 10), x / GROWTH**2, 0)
        floor = np.minimum(x, np.maximum(floor, 1e-6 * self.first * lasting))
        most = (GROWTH - 1) * (x + (self.first / 10 if self.distance.relative else typical))
        down, up = self.room(x, np.maximum(down, floor - x), np.minimum(up, most))
        mu = PENALTY * self.scale * float(np.mean(metric / (x + self.first + typical / 100) ** 2))
        d = ahead = np.zeros(x.size)
        y = None
        for count in range(INNER):
            slope = self.distance.gradient(x + ahead) + self.caution * curvature * ahead
            new, y = self.refined(block, d, ahead - metric * slope, down, up, metric, mu, y)
            d, change = new, new - d
            ahead = np.clip(d + count / (count + 3) * change, down, up)
            if count and change @ (curvature * change) <= 1e-3 * d @ (curvature * d):
                break
        if weights.undirected:
            self.pressed = at.data.found.right @ self.fit.pressed
        # A step that turns back on the last has overshot. A proximal term then shortens the next.
        back = -(d @ (curvature * self.last)) / (self.last @ (curvature * self.last) or 1)
        self.caution = 2 * self.caution + back if back > 0.3 else self.caution / 1.2
        self.last = d
        return d
