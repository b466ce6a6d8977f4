"""The step nearest to z that meets linearised conditions, to full accuracy.

This is the subproblem of `_local.step` with unit weights, where some rows may form a `Block` that
must obey its bound. The rows' miss is the gradient of a convex function of the multipliers y, which
a semismooth Newton method with a line search minimises.
"""

from typing import Any, NamedTuple

import numpy as np

from niep_jax._local.descent.blocks import Block, Clipped
from niep_jax._local.step import Dual, Subproblem, dual_at

EPS = float(np.finfo(float).eps)

ACCURACY = 1e-10
"""The rows must hold to this part of the size of z and of their first miss."""

NEARLY = 1000
"""So many times that will do, once Newton's method has stopped gaining."""

MOST_STEPS = 40
"""Newton steps. Most projections take under five."""

MOST_TRIALS = 20
"""Of one line search."""

FLAT = 0.3
"""A line search ends once the slope is down to this part."""

RIDGE = 1e-13
"""Added to the diagonal, in proportion, since rows may be dependent."""

CAUTION = 1e-3
"""The ridge that is added per unit of relative miss, as too few entries may be off their bounds."""


class TangentSpace(NamedTuple):
    """The solutions near a point, linearised."""

    sub: Subproblem
    blocks: list[Block]
    eigenvalue_rows: int


class Projection(NamedTuple):
    step: np.ndarray
    press: np.ndarray
    """How much further each entry at its bound would have gone."""
    pressed: int
    """How many free eigenvalues end on their bound."""
    exact: bool
    """Whether the iteration converged."""
    tangent: TangentSpace
    loose: np.ndarray
    factor: Any

    def along_face(self, vectors: np.ndarray) -> np.ndarray:
        """Projects rows onto the steps that keep every active bound active."""
        rows, vectors = self.tangent.sub.rows, vectors * self.loose
        y = _solve(self.factor, np.stack([rows.times(vector) for vector in vectors], 1))
        return (vectors - np.stack([rows.transposed_times(each) for each in y.T])) * self.loose


class _DualIterate(NamedTuple):
    dual: Dual
    blocks: list[Clipped]


def project(tangent: TangentSpace, z: np.ndarray) -> Projection:
    sub, rows = tangent.sub, tangent.sub.rows
    now = _evaluate(tangent, np.zeros(rows.value.size), z)
    size = np.linalg.norm(now.dual.step) + np.linalg.norm(now.dual.miss)
    enough = ACCURACY * size + EPS * (1 + 10 * sum(block.size for block in tangent.blocks))
    # Guessing that the entries now at their bounds stay there saves most of the steps.
    loose = (sub.down < 0) & (sub.up > 0)
    gram = rows.gram(1.0 * loose)
    factor = _factor(tangent, now, gram, 0)
    y = -_solve(factor, now.dual.miss + rows.times(z * loose - now.dual.step))
    guess = _evaluate(tangent, y, z + rows.transposed_times(y))
    now = min(now, guess, key=lambda each: np.linalg.norm(each.dual.miss))
    caution, before = CAUTION, np.inf
    for number in range(MOST_STEPS + 1):
        miss = float(np.linalg.norm(now.dual.miss))
        if not np.array_equal(loose, now.dual.loose):
            gram, loose = _updated(tangent, gram, loose, now.dual.loose), now.dual.loose
        if miss <= enough or before / 2 < miss <= NEARLY * enough or number == MOST_STEPS:
            break
        factor, before = _factor(tangent, now, gram, caution * miss / size), miss
        now, length = _line_search(tangent, now, -_solve(factor, now.dual.miss))
        caution *= 0.1 if length >= 1 else 1 if length > 0.1 else 10
    active = ((rows.low < rows.high) & ~now.dual.slack)[: tangent.eigenvalue_rows]
    pressed = int(active.sum()) + sum(block.pressed for block in now.blocks)
    step, factor = now.dual.step, _factor(tangent, now, gram, 0)
    exact = bool(miss <= NEARLY * enough)
    return Projection(step, now.dual.wish - step, pressed, exact, tangent, loose, factor)


def _evaluate(tangent: TangentSpace, y: np.ndarray, wish: np.ndarray) -> _DualIterate:
    """A block's rows are equations in `sub`, whose right-hand side is the clipped block."""
    sub, clipped = tangent.sub, []
    dual = dual_at(sub, y, wish)
    for block in tangent.blocks:
        clipped.append(block.clip((sub.anchor - sub.ease * y)[block.rows]))
        dual.miss[block.rows] -= clipped[-1].coordinates
    return _DualIterate(dual, clipped)


def _updated(
    tangent: TangentSpace, gram: np.ndarray, before: np.ndarray, after: np.ndarray
) -> np.ndarray:
    """The Gram matrix over the unknowns `after`, from that over those `before`."""
    rows, changed = tangent.sub.rows, np.flatnonzero(before != after)
    if 4 * changed.size > after.sum() or after.size < 1000:
        return rows.gram(1.0 * after)
    sparse = None if rows.sparse is None else rows.sparse[:, changed]
    part = rows._replace(dense=rows.dense[:, changed], sparse=sparse)
    return gram + part.gram(1.0 * after[changed]) - part.gram(1.0 * before[changed])


def _factor(tangent: TangentSpace, at: _DualIterate, gram: np.ndarray, ridge: float) -> Any:
    """Cholesky's factor of the dual's generalised Hessian."""
    from scipy.linalg import cho_factor

    sub, diagonal = tangent.sub, np.diagonal(gram)
    hessian = gram + np.diag(sub.ease * at.dual.slack + sub.damping)
    for block, clipped in zip(tangent.blocks, at.blocks, strict=True):
        hessian[block.rows, block.rows] += clipped.jacobian() * sub.ease[block.rows.start]
    ridge, scale = max(ridge, RIDGE), diagonal + (diagonal.mean() or 1)
    while True:
        try:
            return cho_factor(hessian + np.diag(ridge * scale), check_finite=False)
        except np.linalg.LinAlgError:
            if not ridge < 1:
                raise
            ridge *= 100


def _solve(factor: Any, right: np.ndarray) -> np.ndarray:
    from scipy.linalg import cho_solve

    return cho_solve(factor, right, check_finite=False)


def _line_search(
    tangent: TangentSpace, now: _DualIterate, direction: np.ndarray
) -> tuple[_DualIterate, float]:
    """Finds where the slope along `direction`, which only rises, is near zero."""
    y, wish, first = now.dual.y, now.dual.wish, now.dual.miss @ direction
    change = tangent.sub.rows.transposed_times(direction)
    low, high, length = (0.0, first), None, 1.0
    for _ in range(MOST_TRIALS):
        trial = _evaluate(tangent, y + length * direction, wish + length * change)
        slope, taken = trial.dual.miss @ direction, length
        if FLAT * first <= slope <= -1e-3 * first or (high is None and slope < 0 and length > 50):
            break
        low, high = ((length, slope), high) if slope < 0 else (low, (length, slope))
        if high is None:
            length *= 4
        else:
            share = np.clip(low[1] / (low[1] - high[1]), 0.2, 0.95)
            length = low[0] + share * (high[0] - low[0])
    return trial, taken
