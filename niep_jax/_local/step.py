"""The least change of the unknowns that meets linearised conditions, within the bounds.

With weights W and V, damping μ and rows A, the step d and the slack variables z minimise

    ½ (d − centre)ᵀW⁻¹(d − centre) + ½ (z − anchor)ᵀV⁻¹(z − anchor) + ‖value + A d − z‖² / (2μ)

over down <= d <= up and low <= z <= high. For multipliers y of the rows the minimisers are
d = clip(centre + W Aᵀy) and z = clip(anchor − V y), and y solves value + A d − z + μ y = 0. That
miss is the gradient of a convex function of y, and piecewise linear. Newton's method on it (the
primal-dual active set method) lands unknowns exactly on their bounds, so solutions there are
reached at the full rate.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, TypeVar

import jax
import numpy as np

from niep_jax._problem.arrays import Dense, Real, matmul, namespace

if TYPE_CHECKING:
    from niep_jax._local.descent.blocks import Block, Clipped

T = TypeVar("T")

SLACK_WEIGHT = EASE = 100
"""V over a row's squared norm: an inequality's value moves so much more easily than the unknowns
can move it."""

ELIMINATION_ORDER = 48
"""Up to this order a compiled loop solves the equation, and no factorisation is called for."""

SHORTEST = 1e-4
"""A Newton step on y that passes the minimum along its line is shortened, down to this part."""


class Rows(Protocol):
    """Asks that low <= value + A d <= high."""

    @property
    def value(self) -> Dense: ...
    @property
    def low(self) -> Dense: ...
    @property
    def high(self) -> Dense: ...
    def times(self, d: Dense) -> Dense: ...
    def transposed_times(self, y: Dense) -> Dense: ...
    def gram(self, weight: Dense) -> Dense:
        """A diag(weight) Aᵀ."""

    def squared_norms(self, weight: Dense) -> Dense:
        """The diagonal of `gram`, or an estimate of it."""


class Linearisation(NamedTuple):
    """`Rows` that are stored: A is the `dense` rows, and then the `sparse` ones."""

    dense: Dense
    sparse: Any
    """A SciPy or JAX sparse matrix, or None."""
    value: Dense
    low: Dense
    high: Dense

    def times(self, d: Dense) -> Dense:
        found = matmul(self.dense, d[..., None])[..., 0]
        return found if self.sparse is None else namespace(d).concatenate([found, self.sparse @ d])

    def transposed_times(self, y: Dense) -> Dense:
        count = self.dense.shape[-2]
        found = matmul(y[..., None, :count], self.dense)[..., 0, :]
        return found if self.sparse is None else found + self.sparse.T @ y[count:]

    def gram(self, weight: Dense) -> Dense:
        xp = namespace(weight)
        scaled = self.dense * xp.sqrt(weight)[..., None, :]
        dense = matmul(scaled, scaled.mT)
        if self.sparse is None:
            return dense
        weighted = self.sparse * weight[None, :]
        mixed = weighted @ self.dense.T
        own = (
            (weighted @ self.sparse.T).toarray() if xp is np else weighted @ self.sparse.todense().T
        )
        return xp.block([[dense, mixed.T], [mixed, own]])

    def squared_norms(self, weight: Dense) -> Dense:
        xp = namespace(weight)
        highest = {} if xp is np else {"precision": jax.lax.Precision.HIGHEST}
        found = xp.einsum("...ij,...ij,...j->...i", self.dense, self.dense, weight, **highest)
        if self.sparse is None:
            return found
        return xp.append(found, xp.full(self.sparse.shape[0], weight.mean()))  # norms of about 1


class Subproblem(NamedTuple):
    rows: Rows
    down: Dense
    up: Dense
    weight: Dense
    damping: Dense
    anchor: Dense
    squares: Dense
    """The squared norm of each row, under the weights."""
    blocks: tuple["Block", ...] = ()
    """Groups of rows with low = high = 0, whose z lies in a convex set instead."""

    @property
    def ease(self) -> Dense:
        return SLACK_WEIGHT * self.squares


class Dual(NamedTuple):
    """What follows from the multipliers y."""

    y: Dense
    unclipped: Dense
    """centre + W Aᵀy."""
    step: Dense
    inactive: Dense
    """Marks the unknowns that end strictly within their bounds."""
    inactive_rows: Dense
    miss: Dense
    blocks: list["Clipped"]


def subproblem(rows: Rows, down: Dense, up: Dense, weight: Dense, damping: Real) -> Subproblem:
    xp, least = namespace(weight), weight.mean(-1, keepdims=True) / weight.shape[-1] ** 2
    squares = xp.maximum(rows.squared_norms(weight), least)
    return Subproblem(rows, down, up, weight, xp.asarray(damping)[..., None], rows.value, squares)


def dual_at(sub: Subproblem, y: Dense, centre: Dense | None = None) -> Dual:
    xp, rows = namespace(y), sub.rows
    d, z = sub.weight * rows.transposed_times(y), sub.anchor - SLACK_WEIGHT * sub.squares * y
    d = d if centre is None else centre + d
    step, clipped = xp.minimum(xp.maximum(d, sub.down), sub.up), []
    miss = rows.value + rows.times(step) - xp.minimum(xp.maximum(z, rows.low), rows.high)
    for block in sub.blocks:
        clipped.append(block.clip(np.asarray(z[block.rows])))
        miss[block.rows] -= clipped[-1].coordinates
    inactive = (sub.down < d) & (d < sub.up), (rows.low < z) & (z < rows.high)
    return Dual(y, d, step, *inactive, miss + sub.damping * y, clipped)


def inverse_hessian(sub: Subproblem, at: Dual, gram: Dense, ridge: Dense, sides: Dense) -> Dense:
    """Solves with the Jacobian of the miss, for the columns `sides`.

    `gram` is that of the inactive unknowns. The `ridge` keeps dependent rows solvable.
    """
    slack, eye = SLACK_WEIGHT * sub.squares, namespace(gram).eye(gram.shape[-1], dtype=bool)
    hessian = gram + eye * (slack * at.inactive_rows + sub.damping + ridge)[..., None]
    for block, clipped in zip(sub.blocks, at.blocks, strict=True):
        hessian[block.rows, block.rows] += clipped.jacobian() * slack[block.rows.start]
    return _solve(hessian, sides)


def newton_step(
    sub: Subproblem, now: Dual, gram: Dense, ridge: Dense, rise: float, centre: Dense | None = None
) -> tuple[Dual, Dense]:
    """The next multipliers, and the part of Newton's step that leads there.

    The step is shortened until the slope at its end is at most `rise` times the first fall.
    """
    xp, direction = namespace(now.y), -inverse_hessian(sub, now, gram, ridge, now.miss[..., None])
    direction = direction[..., 0]
    whole = dual_at(sub, now.y + direction, centre), xp.ones((), direction.dtype)
    if direction.ndim > 1:  # a batch of small problems does as well without
        return whole
    fall = -(now.miss * direction).sum()

    def overshoots(trial: tuple[Dual, Dense]) -> Dense:
        return ((trial[0].miss * direction).sum() > rise * fall) & (trial[1] > SHORTEST)

    def shortened(trial: tuple[Dual, Dense]) -> tuple[Dual, Dense]:
        secant = fall / (fall + (trial[0].miss * direction).sum())
        length = trial[1] * xp.clip(secant, 1 / 3, 0.95)
        return dual_at(sub, now.y + length * direction, centre), length

    return repeat(overshoots, shortened, whole)


def multipliers(sub: Subproblem, passes: int) -> Dual:
    """After at most so many Newton steps on y. A damped iteration needs no more."""
    xp, rows, eps = namespace(sub.weight), sub.rows, np.finfo(sub.weight.dtype).eps

    def one_pass(state: tuple[int, Dense, Dual]) -> tuple[int, Dense, Dual]:
        count, _, now = state
        gram = rows.gram(sub.weight * now.inactive)
        ridge = 45 * eps * xp.diagonal(gram, 0, -2, -1) + eps**2
        new, length = newton_step(sub, now, gram, ridge, rise=0.5)
        changed = (new.inactive != now.inactive).any() | (length < 1)
        return count + 1, changed | (new.inactive_rows != now.inactive_rows).any(), new

    # A tiny step down the gradient shows which of the unknowns on a bound would leave it.
    first = dual_at(sub, eps * (xp.clip(rows.value, rows.low, rows.high) - rows.value))
    return repeat(lambda s: (s[0] < passes) & s[1], one_pass, (0, xp.asarray(True), first))[2]


def least_change(sub: Subproblem, passes: int) -> Dense:
    return multipliers(sub, passes).step


def _solve(matrix: Dense, sides: Dense) -> Dense:
    """For a positive definite matrix. In JAX a breakdown gives NaN, and the step is refused."""
    if namespace(matrix) is np:  # SciPy's Cholesky has its own BLAS, whose threads would compete
        return np.linalg.solve(matrix, sides)
    if len(matrix) <= ELIMINATION_ORDER:
        return _eliminated(matrix, sides)
    found = jax.lax.platform_dependent(matrix, sides[:, 0], cpu=_by_cholesky, default=_by_blocks)
    return found[:, None]


def _by_cholesky(matrix: Dense, vector: Dense) -> Dense:
    return jax.scipy.linalg.cho_solve(jax.scipy.linalg.cho_factor(matrix), vector)


def _by_blocks(matrix: Dense, vector: Dense) -> Dense:
    """Elimination of many rows at a time, by products. A TPU would unroll a factorisation."""
    jnp, m, width = jax.numpy, len(matrix), ELIMINATION_ORDER
    extra = -m % width
    padded = jnp.pad(matrix, (0, extra)) + jnp.diag(jnp.arange(m + extra) >= m)

    def eliminate(table: jax.Array, k: Dense) -> tuple[jax.Array, None]:
        rows, columns = (jax.lax.dynamic_slice_in_dim(table, k, width, axis) for axis in (0, 1))
        rows = _eliminated(jax.lax.dynamic_slice_in_dim(columns, k, width), rows)
        return jax.lax.dynamic_update_slice_in_dim(table - matmul(columns, rows), rows, k, 0), None

    table = jnp.column_stack([padded, jnp.pad(vector, (0, extra))])
    return jax.lax.scan(eliminate, table, np.arange(0, m, width, dtype=np.int32))[0][:m, -1]


def _eliminated(matrix: Dense, sides: Dense) -> jax.Array:
    """By Gauss–Jordan elimination, which needs no pivoting on a positive definite matrix."""
    rows = jax.numpy.arange(len(matrix))

    def eliminate(table: jax.Array, k: Dense) -> tuple[jax.Array, None]:
        pivot_row = (table[k] / table[k, k])[None, :]
        rest = table - table[:, k, None] * pivot_row
        return jax.numpy.where((rows == k)[:, None], pivot_row, rest), None

    table = jax.numpy.column_stack([matrix, sides])
    return jax.lax.scan(eliminate, table, rows)[0][:, len(matrix) :]


def repeat(going: Callable[[T], Dense], body: Callable[[T], T], state: T) -> T:
    """`jax.lax.while_loop`, or for NumPy arrays a Python loop."""
    if namespace(state) is not np:
        return jax.lax.while_loop(going, body, state)
    while going(state):
        state = body(state)
    return state
