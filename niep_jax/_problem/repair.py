"""Moves a matrix that nearly meets its constraints onto those that must hold exactly."""

import numpy as np

from niep_jax._problem.arrays import Dense, Either, namespace
from niep_jax._problem.constraints import Constraints


def repair(constraints: Constraints, c: Either) -> Either:
    """A matrix near C with exact symmetry, bounds and prescribed entries, and rows that add up.

    The defect of a row goes to its diagonal entry where that has no sign, or where symmetry leaves
    no other choice. Otherwise the entries share it in proportion to their distance from a bound,
    so an entry on its bound stays there.
    """
    xp, (lower, upper) = namespace(c, constraints), constraints.bounds(c)
    if constraints.symmetric:
        c = symmetric_part(c)
    c = _clip(c, lower, upper)
    if constraints.row_sum is not None:
        defect = constraints.row_sum - c.sum(1, keepdims=True)
    elif constraints.row_limit is not None:
        defect = xp.minimum(constraints.row_limit - c.sum(1, keepdims=True), 0)
    else:
        return c
    diagonal = xp.eye(constraints.n, dtype=bool)
    if constraints.unsigned_diagonal:  # summed afresh, as it may be far smaller than its old value
        rest = xp.where(diagonal, 0, c).sum(1, keepdims=True)
        return _clip(xp.where(diagonal, constraints.row_sum - rest, c), lower, upper)
    if constraints.symmetric:
        return _clip(xp.where(diagonal & (c > lower), c + defect, c), lower, upper)
    room = xp.minimum(c - lower, upper - c)
    total = room.sum(1, keepdims=True)
    return _clip(c + room * (defect / xp.where(total > 0, total, 1)), lower, upper)


def symmetric_part(c: Either) -> Either:
    """(C + Cᵀ)/2, exactly symmetric.

    A compiler may fuse a product into one term of a sum, which then rounds unlike its mirror image.
    It also turns max + min back into that sum, but it leaves their difference alone.
    """
    xp = namespace(c)
    least = xp.minimum(c, c.T)
    return least + (xp.maximum(c, c.T) - least) / 2


def _clip(c: Either, lower: Dense, upper: Dense) -> Either:
    """Unlike `clip`, this returns a bound's own bits, and so never −0 for 0."""
    xp = namespace(c, lower)
    return xp.where(c <= lower, lower, xp.where(c >= upper, upper, c))


def round_row_sums(constraints: Constraints, c: Either) -> Either:
    """Makes a float32 chain's rows sum to 1 within the 1.5e-8 that NumPy's `choice` allows.

    The defect goes to the smallest entry that can take it, where rounding is finest. Any other
    matrix is returned as it is.
    """
    if constraints.row_sum != 1 or c.dtype != np.float32:
        return c
    xp, (lower, upper), n = namespace(c, constraints), constraints.bounds(c), constraints.n
    inside = (lower < c) & (c < upper)
    if constraints.symmetric:  # only the diagonal can take it, and a large one is on a grid of 2⁻²⁴
        coarse = xp.diagonal(c) >= 0.25
        on_grid = _clip(xp.round(c * 2**24) / 2**24, lower, upper)
        c = xp.where(inside & (coarse[:, None] | coarse[None, :]), on_grid, c)
        inside &= xp.eye(n, dtype=bool)
    high = xp.round(c * 2**20) / 2**20  # sums of these are exact
    defect = (1 - high.sum(1, keepdims=True)) - (c - high).sum(1, keepdims=True)
    able = inside & (xp.minimum(c - lower, upper - c) > 2 * xp.abs(defect))
    smallest = xp.where(able, c, np.inf).argmin(1)
    chosen = smallest[:, None] == xp.arange(n, dtype=smallest.dtype)[None, :]
    return xp.where(able & chosen, c + defect, c)
