"""Linear conditions low <= f(C) <= high on a matrix C, for NumPy and JAX arrays alike."""

import dataclasses
import enum
from typing import TYPE_CHECKING

import jax
import numpy as np

from niep_jax._problem.arrays import Dense, matmul, namespace

if TYPE_CHECKING:
    from scipy.sparse import csr_array

STATIC = {"static": True}


class Kind(enum.Flag):
    """The ways in which a problem can differ from "any nonnegative matrix"."""

    NONE = 0
    SYMMETRY = enum.auto()
    BALANCE = enum.auto()
    """Detailed balance: πᵢCᵢⱼ = πⱼCⱼᵢ for the stationary distribution π."""
    ROW_SUMS = enum.auto()
    COLUMN_SUMS = enum.auto()
    ROW_LIMITS = enum.auto()
    STATIONARY = enum.auto()
    RIGHT_EIGENVECTORS = enum.auto()
    LEFT_EIGENVECTORS = enum.auto()
    LINEAR = enum.auto()
    """The caller's own linear conditions."""
    PRESCRIBED = enum.auto()
    LOWER = enum.auto()
    UPPER = enum.auto()
    IRREDUCIBLE = enum.auto()
    UNSIGNED_DIAGONAL = enum.auto()
    """The one kind that admits more matrices: the diagonal may be negative."""


@dataclasses.dataclass(frozen=True)
class Condition:
    """A group of rows of one kind. `low` and `high` have the shape of f(C), and its units."""

    kind: Kind = dataclasses.field(metadata=STATIC)
    low: Dense
    high: Dense | None
    """None for equations f(C) = low. Otherwise either bound may be infinite."""

    def apply(self, c: Dense) -> Dense:
        """f(C)."""
        raise NotImplementedError

    def norms(self) -> Dense:
        """The Frobenius norm of each row's gradient, broadcastable to f(C)."""
        raise NotImplementedError

    def as_sparse(self, n: int) -> "csr_array":
        """The SciPy matrix that takes C.ravel() to f(C).ravel()."""
        raise NotImplementedError

    def bounds(self) -> tuple[Dense, Dense]:
        return self.low, self.low if self.high is None else self.high

    def miss(self, c: Dense) -> Dense:
        """By how much f(C) exceeds its bounds. Negative where it falls short."""
        value = self.apply(c)
        if self.high is None:
            return value - self.low
        return value - namespace(value, self).clip(value, self.low, self.high)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Product(Condition):
    """f(C) = C X, or Cᵀ X from the left. Sums and eigenvectors are of this form."""

    vectors: Dense
    """X, of shape (n, k)."""
    from_left: bool = dataclasses.field(default=False, metadata=STATIC)

    def apply(self, c: Dense) -> Dense:
        if self.from_left:
            return matmul(self.vectors.T, c).T
        return matmul(c, self.vectors)

    def norms(self) -> Dense:
        return (self.vectors**2).sum(0, keepdims=True) ** 0.5

    def as_sparse(self, n: int) -> "csr_array":
        from scipy import sparse

        by_rows = sparse.kron(sparse.eye_array(n), sparse.csr_array(self.vectors.T), format="csr")
        return by_rows[:, np.arange(n * n).reshape(n, n).T.ravel()] if self.from_left else by_rows


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, kw_only=True)
class Eigenvectors(Product):
    """X is an orthonormal basis of known eigenvectors, in which C is quasi-triangular."""

    re: Dense
    im: Dense
    """The eigenvalue that belongs to each column."""
    given: Dense | None = None
    """(2, n, k): the real and imaginary parts of the caller's own vectors, whose largest is 1 in
    each column. Refutations and derivatives read them."""


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class WeightedSums(Condition):
    """Row r of f(C) is Σₖ weights[r, k]·C[rows[r, k], columns[r, k]]. Zero weights are padding."""

    rows: Dense
    columns: Dense
    weights: Dense

    def apply(self, c: Dense) -> Dense:
        return (self.weights * namespace(c, self).asarray(c)[self.rows, self.columns]).sum(-1)

    def norms(self) -> Dense:
        return (self.weights**2).sum(-1) ** 0.5

    def as_sparse(self, n: int) -> "csr_array":
        from scipy import sparse

        used = self.weights != 0
        where = np.nonzero(used)[0], (self.rows * n + self.columns)[used]
        return sparse.csr_array((self.weights[used], where), shape=(len(used), n * n))
