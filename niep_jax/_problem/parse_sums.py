"""Parses the caller's linear constraints into `WeightedSums`, and keeps them sparse."""

from typing import TYPE_CHECKING

import numpy as np

from niep_jax._problem.inputs import LinearRows
from niep_jax._problem.linear import Kind, WeightedSums
from niep_jax._problem.numbers import reject
from niep_jax._problem.structure import Structure

if TYPE_CHECKING:
    from scipy.sparse import csr_array

PADDING = 4
"""A group's rows are padded to one length. It stores at most this many numbers for each term."""


def weighted_sums(value: object, preset: Structure, n: int) -> list[WeightedSums]:
    """The rows of all SciPy constraints that say something, each with a largest weight of 1.

    Each group of rows is compiled apart, so there are as few as `PADDING` allows.
    """
    given = value if isinstance(value, list | tuple) else [] if value is None else [value]
    if not given:
        return []
    from scipy import sparse

    blocks, lows, highs = zip(*(_checked(each, k, n) for k, each in enumerate(given)), strict=True)
    a, low, high = sparse.vstack(blocks, format="csr"), np.concatenate(lows), np.concatenate(highs)
    origin = np.array([(k, row) for k, x in enumerate(lows) for row in range(x.size)], np.int32)
    counts = np.diff(a.indptr) * (np.isfinite(low) | np.isfinite(high))
    waiting, groups = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)], []
    while waiting.size:
        stored = counts[waiting[0]] * np.arange(1, waiting.size + 1)
        taken = np.count_nonzero(stored <= PADDING * np.cumsum(counts[waiting]))
        index, waiting = np.sort(waiting[:taken]), waiting[taken:]
        used, part = np.arange(counts[index].max()) < counts[index, None], a[index]
        weights, entries = np.zeros(used.shape), np.zeros(used.shape, np.int64)
        weights[used], entries[used] = -part.data if preset.negated else part.data, part.indices
        scale = np.abs(weights).max(1)
        rows, columns = np.array(np.divmod(entries, n), np.int32)[:: -1 if preset.transposed else 1]
        terms = rows, columns, weights / scale[:, None], origin[index], scale
        groups.append(WeightedSums(Kind.LINEAR, low[index] / scale, high[index] / scale, *terms))
    return groups


def _checked(constraint: object, number: int, n: int) -> tuple["csr_array", np.ndarray, np.ndarray]:
    from scipy import sparse

    name = f"constraints[{number}]"
    if not isinstance(constraint, LinearRows):
        raise TypeError(f"{name} must be a scipy.optimize.LinearConstraint, not {constraint!r}.")
    a = sparse.csr_array(constraint.A, dtype=float, copy=True)
    if a.ndim != 2 or a.shape[1] != n * n:
        raise ValueError(
            f"{name} must have {n * n} columns, one for each entry of matrix.ravel(), but its "
            f"shape is {a.shape}."
        )
    if not np.isfinite(a.data).all():
        raise ValueError(f"{name} has a coefficient that is NaN or inf.")
    a.sum_duplicates()
    a.eliminate_zeros()
    low, high = (np.broadcast_to(side, a.shape[:1]) for side in (constraint.lb, constraint.ub))
    sound = (low <= high) & (low < np.inf) & (high > -np.inf)
    reject(~sound, low, f"{name}.lb", "no number lies between it and ub")
    counts = np.diff(a.indptr)
    if (empty := (counts == 0) & ((low > 0) | (high < 0))).any():
        raise ValueError(f"Row {empty.argmax()} of {name} is zero, but its bounds exclude 0.")
    return a, low, high
