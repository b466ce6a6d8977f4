"""The distances of `nearest`: each an objective, with its own curvature as the descent's metric.

Matrices are in standard form. Objectives are scaled so that a step of 1 in the metric is long, and
so that the metric's gradient step is Newton's.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from niep_jax._local.descent.loop import Objective
from niep_jax._local.descent.solutions import Scaling
from niep_jax._problem.arrays import Real

CHEAPEST = 1e-3
"""In the metric, an entry with no weight has this part of the least positive one."""


class Distance(NamedTuple):
    best: np.ndarray
    """A matrix at which the objective is least, whatever the constraints."""
    objective: Objective
    shown: Callable[[Real], Real]
    """From the objective to the distance that is reported."""
    unit: float
    """A change of the matrix by this much has the length 1 under a curvature of 1."""
    metric: Scaling | None = None
    start: np.ndarray | None = None
    """Where to begin, if not at `best`."""


def weighted(matrix: np.ndarray, unit: float, weights: np.ndarray | None = None) -> Distance:
    """‖weights ⊙ (C − M)‖, in Frobenius's norm. `unit` is the size of the entries."""
    scale, factor, metric = unit, np.ones(()), None
    if weights is not None:
        typical = float(np.median(weights[weights > 0]))
        scale, factor = unit * typical, weights / typical
        metric = _constant_metric(factor)
    objective = _half_square(matrix, factor / unit)
    return Distance(matrix, objective, lambda value: scale * np.sqrt(2 * value), unit, metric)


def relative(matrix: np.ndarray, radius: float) -> Distance:
    """Σ((C − M)/M)² over the nonzero entries of M. `radius` is about the spectral radius."""
    inverse = np.divide(1, np.abs(matrix), out=np.zeros(matrix.shape), where=matrix != 0)
    metric = _constant_metric(radius * inverse) if matrix.any() else None
    return Distance(matrix, _half_square(matrix, inverse), lambda value: 2 * value, radius, metric)


def _half_square(matrix: np.ndarray, factor: np.ndarray) -> Objective:
    def objective(c: np.ndarray) -> tuple[float, np.ndarray]:
        apart = factor * (c - matrix)
        return float((apart**2).sum() / 2), factor * apart

    return objective


def _constant_metric(factor: np.ndarray) -> Scaling:
    curvature = np.maximum(factor, CHEAPEST * factor[factor > 0].min()) ** 2
    return Scaling(lambda c: curvature)


def likelihood(counts: np.ndarray, self_adjoint: bool) -> Distance:
    """−Σ M log C for a chain C.

    The objective is the deviance from the estimate Ĉ = M / N, where N holds the row totals:
    Σ M log(Ĉ/C) + N(C − Ĉ). On chains that differs by a constant, and it has no slope at Ĉ.
    """
    counts, scale = counts / counts.sum(1).mean(), counts.sum(1).mean()
    seen, totals, best = counts > 0, counts.sum(1, keepdims=True), _chain(counts)
    observed, estimate = counts[seen], best[seen]

    def objective(c: np.ndarray) -> tuple[float, np.ndarray]:
        gradient = totals + np.zeros(c.shape)
        if not (c[seen] > 0).all():
            return np.inf, gradient
        gradient[seen] -= observed / c[seen]
        excess = (totals * (c - best)).sum()
        return float(observed @ np.log(estimate / c[seen]) + excess), gradient

    # The deviance is linear in an unobserved entry. The metric treats it as if it had one count.
    one = max(observed.min(), 1e-6)
    least = np.where(seen, 1e-100, one / np.maximum(totals, one))
    metric = Scaling(lambda c: np.where(seen, counts, one) / np.maximum(c, least) ** 2, seen)
    constant, start = -observed @ np.log(estimate), _chain(counts + counts.T * self_adjoint)
    return Distance(best, objective, lambda value: scale * (value + constant), 1.0, metric, start)


def _chain(counts: np.ndarray) -> np.ndarray:
    """Each row over its total. A state that was never left goes anywhere."""
    rows = np.where(counts.any(1, keepdims=True), counts, 1)
    return rows / rows.sum(1, keepdims=True)


def proportional(matrix: np.ndarray, radius: float) -> Scaling:
    """Each entry moves in proportion to its size, and the positive ones of `matrix` stay so."""
    least = CHEAPEST * (np.abs(matrix[matrix != 0]).min() if matrix.any() else radius)
    positive = (matrix > 0) & ((np.diagonal(matrix) >= 0).all() | ~np.eye(len(matrix), dtype=bool))
    return Scaling(lambda c: radius / np.maximum(np.abs(c), least), positive)
