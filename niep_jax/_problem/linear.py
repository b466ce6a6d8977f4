"""Linear conditions low <= f(C) <= high on a matrix C, for NumPy and JAX arrays alike."""

import dataclasses
import enum
from typing import TYPE_CHECKING

import jax
import numpy as np

from niep_jax._problem.arrays import STATIC, Dense, matmul, namespace
from niep_jax._problem.vector_ranges import Values, VectorRanges

if TYPE_CHECKING:
    from scipy.sparse import csr_array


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

    def __lt__(self, other: "Kind") -> bool:
        """JAX sorts the keys of a dictionary."""
        return self.value < other.value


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

    def violation(self, c: Dense, values: Values | None = None) -> Dense:
        """The size of `miss`, or less where the rows ask for more than the caller did.

        `values` are C's eigenvalues, if they are known.
        """
        return namespace(c, self).abs(self.miss(c))


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Product(Condition):
    """f(C) = C X, or Cᵀ X from the left. Sums and eigenvectors are of this form."""

    vectors: Dense
    """X, of shape (n, k)."""
    from_left: bool = dataclasses.field(default=False, metadata=STATIC)
    ranges: VectorRanges | None = None
    """What the caller asked, if these rows only suffice for it."""

    def apply(self, c: Dense) -> Dense:
        return self._times(c, self.vectors)

    def _times(self, c: Dense, x: Dense) -> Dense:
        return matmul(x.T, c).T if self.from_left else matmul(c, x)

    def violation(self, c: Dense, values: Values | None = None) -> Dense:
        miss = super().violation(c)
        if self.ranges is None:
            return miss
        real, imag = (self._times(c, part) for part in self.ranges.x)
        excess = self.ranges.excess(real, imag, values)
        return namespace(c, self).minimum(excess, miss.max())

    def relaxed(self) -> "Product":
        """Rows that every matrix meets which the judge would accept."""
        if self.ranges is None:
            return self
        vectors, low, high = self.ranges.outer()
        return Product(self.kind, low, high, vectors, self.from_left, self.ranges)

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
    origin: Dense | None = None
    """(m, 2): the number of each row's `LinearConstraint`, and its own number in that."""
    scales: Dense | None = None
    """(m,): what each of the caller's rows was divided by."""

    def apply(self, c: Dense) -> Dense:
        return (self.weights * namespace(c, self).asarray(c)[self.rows, self.columns]).sum(-1)

    def norms(self) -> Dense:
        return (self.weights**2).sum(-1) ** 0.5

    def as_sparse(self, n: int) -> "csr_array":
        from scipy import sparse

        used = self.weights != 0
        where = np.nonzero(used)[0], (self.rows * n + self.columns)[used]
        return sparse.csr_array((self.weights[used], where), shape=(len(used), n * n))
