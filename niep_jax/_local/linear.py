"""Linearised conditions as rows, and the positive definite systems that they lead to."""

import dataclasses
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import jax
import numpy as np

from niep_jax._problem.arrays import Dense, matmul, namespace

if TYPE_CHECKING:
    from scipy.sparse import csc_array, csr_array

ELIMINATION_ORDER = 48
"""Up to this order a compiled loop solves the equation, and no factorisation is called for."""

MANY_ROWS, FILLED = 200, 0.1
"""From so many sparse rows on, their Gram matrix stays sparse unless it is filled to this part."""


class Bordered(NamedTuple):
    """The Gram matrix [[dense, mixedᵀ], [mixed, sparse]] of dense rows and many sparse ones."""

    dense: Dense
    mixed: Dense
    sparse: "csc_array"

    def diagonal(self, *axes: int) -> np.ndarray:
        return np.append(self.dense.diagonal(*axes), self.sparse.diagonal())

    def solve(self, shift: Dense, sides: Dense) -> np.ndarray:
        """With `shift` added to the sparse part's diagonal. That part is eliminated first."""
        from scipy.sparse import diags_array
        from scipy.sparse.linalg import splu

        count, definite = (
            len(self.dense),
            {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}},
        )
        factor = splu((self.sparse + diags_array(shift)).tocsc(), "MMD_AT_PLUS_A", **definite)
        border, rest = np.hsplit(factor.solve(np.hstack([self.mixed, sides[count:]])), [count])
        head = np.linalg.solve(
            self.dense - self.mixed.T @ border, sides[:count] - self.mixed.T @ rest
        )
        return np.vstack([head, rest - border @ head])


Gram = Dense | Bordered


@dataclasses.dataclass(frozen=True)
class Triplets:
    """A sparse matrix in JAX, with as much of SciPy's interface as `Linearisation` uses."""

    data: Dense
    row: Dense
    column: Dense
    shape: tuple[int, int]

    @property
    def T(self) -> "Triplets":
        return Triplets(self.data, self.column, self.row, self.shape[::-1])

    def __mul__(self, factor: float) -> "Triplets":
        return dataclasses.replace(self, data=self.data * factor)

    def __matmul__(self, other: Dense) -> jax.Array:
        terms = (self.data if other.ndim == 1 else self.data[:, None]) * other[self.column]
        return jax.ops.segment_sum(terms, self.row, self.shape[0])

    def toarray(self) -> jax.Array:
        return jax.numpy.zeros(self.shape, self.data.dtype).at[self.row, self.column].add(self.data)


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
    def gram(self, weight: Dense) -> Gram:
        """A diag(weight) Aᵀ."""

    def squared_norms(self, weight: Dense) -> Dense:
        """The diagonal of `gram`, or an estimate of it."""


class Linearisation(NamedTuple):
    """`Rows` that are stored: A is the `dense` rows, and then the `sparse` ones."""

    dense: Dense
    sparse: Any
    """A SciPy sparse matrix, `Triplets`, or None."""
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

    def gram(self, weight: Dense) -> Gram:
        xp = namespace(weight)
        scaled = self.dense * xp.sqrt(weight)[..., None, :]
        dense = matmul(scaled, scaled.mT)
        if self.sparse is None:
            return dense
        mixed = self.sparse @ (self.dense * weight[None, :]).T
        if xp is not np:
            own = self.sparse @ (self.sparse.toarray() * weight[None, :]).T
        elif not isinstance(own := _sparse_gram(self.sparse, weight), np.ndarray):
            return Bordered(dense, mixed, own)
        return xp.block([[dense, mixed.T], [mixed, own]])

    def squared_norms(self, weight: Dense) -> Dense:
        xp = namespace(weight)
        highest = {} if xp is np else {"precision": jax.lax.Precision.HIGHEST}
        found = xp.einsum("...ij,...ij,...j->...i", self.dense, self.dense, weight, **highest)
        if self.sparse is None:
            return found
        if xp is np:
            return np.append(found, self.sparse.power(2) @ weight)
        return xp.append(found, xp.full(self.sparse.shape[0], weight.mean()))  # norms of about 1


def _sparse_gram(rows: "csr_array", weight: Dense) -> "np.ndarray | csc_array":
    """Sparse if that pays. Well filled columns, such as those of log U, go to a dense product."""
    count, columns = rows.shape[0], rows.copy()
    columns.data *= np.sqrt(weight)[columns.indices]
    columns.eliminate_zeros()
    filled = np.bincount(columns.indices, minlength=weight.size) > max(FILLED * count, 4)
    if filled.any():
        full, rest = columns[:, filled].toarray(), columns[:, ~filled]
        return full @ full.T + (rest @ rest.T).toarray()
    gram = columns @ columns.T
    return gram.tocsc() if count >= MANY_ROWS and gram.nnz <= FILLED * count**2 else gram.toarray()


def solve_definite(matrix: Dense, sides: Dense) -> Dense:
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
