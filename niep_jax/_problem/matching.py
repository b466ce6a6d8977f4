"""Matches two lists of eigenvalues. SciPy is slow to import, so that waits until it is needed."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from niep_jax._problem.arrays import Dense, Either, namespace, positions

TABLE = 2**20
"""With more pairs than this, nearest neighbours are found by a tree and not by a table."""


def squared_distances(a: tuple[Either, Either], b: tuple[Either, Either]) -> Either:
    """|aᵢ − bⱼ|² for points given as (real parts, imaginary parts). Leading axes are a batch."""
    x, y = (ours[..., :, None] - theirs[..., None, :] for ours, theirs in zip(a, b, strict=True))
    return x**2 + y**2


def matching_cost(
    given: tuple[Either, Either], found: tuple[Either, Either], room: Either
) -> Either:
    """The same, less what a found value would have to move to enter its region if left free."""
    outside = namespace(room).minimum(room, 0)
    return squared_distances(given, found) - outside[..., None, :] ** 2


def assign(cost: Either) -> Either:
    """A different column for each row of an m×n cost (m <= n). In NumPy the sum is least.

    In JAX the cheapest pairs go first. Each round settles all pairs that prefer each other, so
    near-equal lists take one round, and a value repeated k times takes k. A symmetric cost then
    gives an involution.
    """
    if isinstance(cost, np.ndarray):
        from scipy.optimize import linear_sum_assignment

        return linear_sum_assignment(cost)[1]
    m, n = cost.shape
    cost = jnp.where(jnp.isfinite(cost), cost, jnp.finfo(cost.dtype).max)

    def settle(chosen: jax.Array) -> jax.Array:
        taken = (chosen[:, None] == positions(n)[None, :]).any(0)
        open_cost = jnp.where((chosen >= 0)[:, None] | taken[None, :], jnp.inf, cost)
        column = jax.lax.argmin(open_cost, 1, np.int32)
        mutual = jax.lax.argmin(open_cost, 0, np.int32)[column] == positions(m)
        return jnp.where((chosen < 0) & mutual, column, chosen)

    return jax.lax.while_loop(lambda c: (c < 0).any(), settle, jnp.full(m, -1, jnp.int32))


def match_eigenvalues(
    asked: ArrayLike, found: ArrayLike, scales: np.ndarray | None = None
) -> tuple[np.ndarray, float]:
    """Gives each of `asked` its own partner in `found`, so that the largest distance is least.

    Returns the partners' indices and that distance. Of the matchings that reach it, this one has
    the least sum of squared distances, so one outlier does not scramble the other pairs. With
    `scales`, the distance of each asked value counts in units of its own scale.
    """
    asked, found = np.asarray(asked, complex), np.asarray(found, complex)
    if asked.size > found.size:
        raise ValueError(f"Cannot match {asked.size} eigenvalues with only {found.size}.")
    if asked.size == 0 or not (np.isfinite(asked).all() and np.isfinite(found).all()):
        return np.arange(asked.size), math.nan if asked.size else 0.0
    ours, theirs = (np.stack([z.real, z.imag], 1) for z in (asked, found))
    unit = max(np.abs(ours).max(), np.abs(theirs).max()) or 1.0
    ours, theirs = ours / unit, theirs / unit
    weights = np.ones(asked.size) if scales is None else np.min(scales) / scales
    if scales is None and asked.size == found.size and not (asked.imag.any() or found.imag.any()):
        partners = np.argsort(found.real)[np.argsort(np.argsort(asked.real))]
    else:
        partners = _nearest(ours, theirs)
        if np.bincount(partners).max() > 1:
            partners = _assigned(_table(ours, theirs) * weights[:, None] ** 2)
    distances = np.hypot(*(ours - theirs[partners]).T) * unit
    return partners, float((distances if scales is None else distances / scales).max())


def match_to_ranges(
    centres: np.ndarray,
    found: np.ndarray,
    nearest: np.ndarray,
    if_free: np.ndarray,
    scales: np.ndarray | None = None,
) -> np.ndarray:
    """The partners in `found` of values with ranges, such that all of `found` move the least.

    `nearest[i, j]` is where found value j would have to go as the partner of value i, and
    `if_free[j]` where it would go as the partner of none. Ranges overlap, so among equally good
    matchings the one nearest to the `centres` is taken.
    """
    unit = max(np.abs(centres).max(), np.abs(found).max()) or 1.0
    misses, outside = np.abs(nearest - found) / unit, np.abs(if_free - found) / unit
    if scales is not None:  # cut off, so that the large costs do not round the small ones away
        misses = np.minimum(misses / scales[:, None], len(found))
        outside = np.minimum(outside / scales.max(), len(found))
    ties = 1e-9 * np.abs(centres[:, None] - found) / unit
    return assign(misses**2 + ties**2 - outside**2)


def all_matched(allowed: Dense, rows: Dense) -> Dense:
    """Whether the marked `rows` can each have a column of their own among those `allowed`.

    In JAX this is an auction. A row takes its cheapest column, from whichever row had it, and the
    price goes up by one. A price never exceeds the length of the shortest augmenting path through
    that column, so there is no such path once the price is past the size of any matching.
    """
    if isinstance(allowed, np.ndarray):
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import maximum_bipartite_matching

        columns = maximum_bipartite_matching(csr_array(allowed[rows]), perm_type="column")
        return np.asarray((columns >= 0).all())
    (m, n), row = allowed.shape, positions(len(allowed))[:, None]
    column, most = positions(n)[None, :], min(m, n)
    stagger = (column - row) % n  # so that equal rows bid for different columns
    State = tuple[jax.Array, jax.Array, jax.Array, jax.Array]

    def bid(state: State) -> State:
        owner, price, waiting, _ = state
        cost = jnp.where(allowed, price[None, :] * n + stagger, (most + 1) * n)
        cheapest = cost.min(1, keepdims=True)
        winner = jnp.where(waiting[:, None] & (cost == cheapest), row, -1).max(0)
        hopeless = (waiting & (cheapest[:, 0] >= (most + 1) * n)).any()
        owner = jnp.where(winner >= 0, winner, owner)
        return owner, price + (winner >= 0), ~(owner[None, :] == row).any(1) & rows, hopeless

    start = jnp.full(n, -1, jnp.int32), jnp.zeros(n, jnp.int32), jnp.asarray(rows), jnp.array(False)
    return ~jax.lax.while_loop(lambda state: state[2].any() & ~state[3], bid, start)[3]


def _table(ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
    return np.asarray(squared_distances(tuple(ours.T), tuple(theirs.T)))


def _nearest(ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
    if len(ours) * len(theirs) <= TABLE:
        return _table(ours, theirs).argmin(1)
    from scipy.spatial import KDTree

    return KDTree(theirs).query(ours)[1]


def _assigned(cost: np.ndarray) -> np.ndarray:
    partners = assign(cost)
    if cost[np.arange(len(cost)), partners].max() > cost.min(1).max():  # it may not be the least
        partners = assign(np.where(cost > _bottleneck(cost), np.inf, cost))
    return partners


def _bottleneck(cost: np.ndarray) -> float:
    """The least bound under which every row can have its own column."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import maximum_bipartite_matching

    def suffices(bound: float) -> bool:
        columns = maximum_bipartite_matching(csr_array(cost <= bound), perm_type="column")
        return bool((columns >= 0).all())

    # Growing from below keeps the graphs sparse when the two lists nearly agree.
    low = high = float(cost.min(axis=1).max())
    while not suffices(high):
        low, high = high, max(4 * high, cost.min(where=cost > high, initial=np.inf))
    between = cost[(cost > low) & (cost < high)]
    while between.size:
        middle = np.partition(between, between.size // 2)[between.size // 2]
        if suffices(middle):
            high, between = middle, between[between < middle]
        else:
            between = between[between > middle]
    return high
