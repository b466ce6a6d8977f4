"""The subproblem of `_local.step`, without its limit on passes: solved to full accuracy."""

from typing import NamedTuple

import numpy as np

from niep_jax._local.linear import Bordered, Gram, Linearisation
from niep_jax._local.step import (
    Dual,
    Subproblem,
    dual_at,
    inverse_hessian,
    newton_step,
)
from niep_jax._problem.arrays import Dense

EPS = float(np.finfo(float).eps)

ACCURACY = 1e-10
"""The rows must hold to this part of the size of z and of their first miss."""

NEARLY = 1000
"""So many times that will do, once Newton's method has stopped gaining."""

MOST_STEPS = 40
"""Newton steps. Most projections take under five."""

RIDGE = 1e-13
"""Added to the diagonal, in proportion, since rows may be dependent."""

CAUTION = 1e-3
"""The ridge that is added per unit of relative miss, as too few entries may be off their bounds."""


class Projection(NamedTuple):
    sub: Subproblem
    dual: Dual
    gram: Gram
    exact: bool
    """Whether the iteration converged."""

    def along_face(self, vectors: np.ndarray) -> np.ndarray:
        """Projects rows onto the steps that keep every active bound active."""
        sub, inactive = self.sub, self.dual.inactive
        sides = np.stack([sub.rows.times(vector * inactive) for vector in vectors], 1)
        y = inverse_hessian(sub, self.dual, self.gram, RIDGE * _scale(sub, self.gram), sides)
        across = np.stack([sub.rows.transposed_times(each) for each in y.T])
        return (vectors - sub.weight * across) * inactive


def project(sub: Subproblem, z: Dense) -> Projection:
    """The step nearest to z that meets the rows."""
    rows, now = sub.rows, dual_at(sub, np.zeros(sub.anchor.size), z)
    size = np.linalg.norm(now.step) + np.linalg.norm(now.miss)
    enough = ACCURACY * size + EPS * (1 + 10 * sum(block.size for block in sub.blocks))
    # Guessing that the entries now at their bounds stay there saves most of the steps.
    inactive = (sub.down < 0) & (sub.up > 0)
    gram, side = rows.gram(sub.weight * inactive), now.miss + rows.times(z * inactive - now.step)
    y = -inverse_hessian(sub, now, gram, RIDGE * _scale(sub, gram), side[:, None])[:, 0]
    now = min(now, dual_at(sub, y, z), key=lambda each: float(np.linalg.norm(each.miss)))
    caution, before = CAUTION, np.inf
    for number in range(MOST_STEPS + 1):
        miss = float(np.linalg.norm(now.miss))
        gram, inactive = _updated(sub, gram, inactive, now.inactive), now.inactive
        if miss <= enough or before / 2 < miss <= NEARLY * enough or number == MOST_STEPS:
            break
        ridge, before = max(caution * miss / size, RIDGE) * _scale(sub, gram), miss
        now, length = newton_step(sub, now, gram, ridge, 1e-3, z)
        caution *= 0.1 if length >= 1 else 1 if length > 0.1 else 10
    return Projection(sub, now, gram, bool(miss <= NEARLY * enough))


def _scale(sub: Subproblem, gram: Gram) -> Dense:
    """What a ridge is in proportion to. It is positive where a row has no inactive unknown too."""
    diagonal = gram.diagonal()
    return diagonal + sub.squares * ((diagonal / sub.squares).mean() or 1)


def _updated(sub: Subproblem, gram: Gram, before: Dense, after: Dense) -> Gram:
    """The Gram matrix over the unknowns `after`, from that over those `before`."""
    rows, changed = sub.rows, np.flatnonzero(before != after)
    if not changed.size:
        return gram
    few = after.size >= 1000 and 4 * changed.size <= after.sum()
    if few and isinstance(rows, Linearisation) and not isinstance(gram, Bordered):
        sparse = None if rows.sparse is None else rows.sparse[:, changed]
        part = rows._replace(dense=rows.dense[:, changed], sparse=sparse)
        gained, lost = (part.gram((sub.weight * x)[changed]) for x in (after, before))
        if not (isinstance(gained, Bordered) or isinstance(lost, Bordered)):
            return gram + gained - lost
    return rows.gram(sub.weight * after)
