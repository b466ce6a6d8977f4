"""The interval that each entry lies in, and interval arithmetic on linear conditions."""

import dataclasses
import functools
from collections.abc import Callable

import numpy as np

from niep_jax._problem.arrays import Dense, Real, namespace
from niep_jax._problem.constraints import Constraints, Kind
from niep_jax._problem.linear import Condition, Product, WeightedSums

ENTRIES = Kind.PRESCRIBED | Kind.LOWER | Kind.UPPER
"""The kinds that speak of single entries."""


@dataclasses.dataclass
class EntryIntervals:
    """The bounds on the entries. They are formed only on demand, as n×n may be too large."""

    constraints: Constraints
    like: Dense

    @functools.cached_property
    def given(self) -> tuple[Dense, Dense]:
        """The least and the greatest value of each entry, both (n, n)."""
        xp, shape = namespace(self.like), (self.constraints.n,) * 2
        lower, upper = self.constraints.bounds(self.like)
        return xp.broadcast_to(lower, shape), xp.broadcast_to(upper, shape)

    @functools.cached_property
    def forced(self) -> Real:
        """The matrix has an entry of at least this size."""
        xp, c = namespace(self.like), self.constraints
        given = (c.lower, 1), (c.upper, -1), (c.values, 1), (c.values, -1)
        sizes = [xp.max(sign * x) for x, sign in given if x is not None]
        return functools.reduce(xp.maximum, sizes, 0.0)

    @functools.cached_property
    def tight(self) -> tuple[Dense, Dense]:
        """`given`, narrowed by the row sums: an entry is the total less the rest of its row."""
        xp, c, (lower, upper) = namespace(self.like), self.constraints, self.given
        if (total := c.row_limit if c.row_sum is None else c.row_sum) is None:
            return lower, upper
        least = xp.clip(total - _rest_of_row(upper, np.inf), lower, upper) if c.markov else lower
        return least, xp.clip(total - _rest_of_row(lower, -np.inf), lower, upper)

    @functools.cached_property
    def edges(self) -> np.ndarray:
        """Marks the entries off the diagonal that may be positive."""
        edges = np.asarray(self.given[1] > 0)
        np.fill_diagonal(edges, False)
        return edges & edges.T if self.constraints.reversible else edges


def _rest_of_row(bound: Dense, infinity: float) -> Dense:
    xp = namespace(bound)
    unbounded = bound == infinity
    finite = xp.where(unbounded, 0, bound)
    others = unbounded.sum(1, keepdims=True, dtype=np.int32) > unbounded.astype(np.int32)
    return xp.where(others, infinity, finite.sum(1, keepdims=True) - finite)


def with_coefficients(group: Condition, function: Callable[[Dense], Dense]) -> Condition:
    """The condition whose coefficients are `function` of this one's, each by itself."""
    if isinstance(group, Product):
        return dataclasses.replace(group, vectors=function(group.vectors))
    assert isinstance(group, WeightedSums)
    return dataclasses.replace(group, weights=function(group.weights))


def extremes(group: Condition, lower: Dense, upper: Dense) -> list[tuple[Dense, Dense]]:
    """The least and the greatest f(C) for lower <= C <= upper, each with the size of its terms.

    With f = f⁺ − f⁻ split by the signs of its coefficients, they are f⁺(lower) − f⁻(upper) and
    f⁺(upper) − f⁻(lower). Infinite bounds are counted apart, since 0·inf is NaN.
    """
    xp = namespace(lower, group)
    parts = {1: group}
    if group.kind not in SUMS:
        parts[1] = with_coefficients(group, lambda x: xp.maximum(x, 0))
        parts[-1] = with_coefficients(group, lambda x: xp.maximum(-x, 0))
    found = []
    for side, ends in ((-1, (lower, upper)), (1, (upper, lower))):
        value = size = unbounded = xp.zeros((), lower.dtype)
        for (sign, part), end in zip(parts.items(), ends, strict=False):
            infinite = xp.isinf(end)
            finite = xp.where(infinite, 0, end)
            value, size = value + sign * part.apply(finite), size + part.apply(abs(finite))
            unbounded = unbounded + part.apply(infinite.astype(end.dtype))
        found.append((xp.where(unbounded > 0, side * np.inf, value), size))
    return found


SUMS = Kind.ROW_SUMS | Kind.COLUMN_SUMS | Kind.ROW_LIMITS | Kind.STATIONARY
"""The conditions that a structure or π brings. None has a negative coefficient."""
