"""Everything that is asked of a matrix besides its eigenvalues, as one pytree.

Solvers, theorems and the judge all read it through three methods: `bounds` on the entries, linear
`conditions`, and the `violations` of a given matrix. These work on NumPy and on JAX arrays.
"""

import dataclasses
from collections.abc import Mapping, Sequence

import jax
import numpy as np
from jax.typing import DTypeLike

from niep_jax._problem.arrays import Dense, Either, is_traced, namespace
from niep_jax._problem.balance import imbalance
from niep_jax._problem.linear import STATIC, Condition, Kind, Product
from niep_jax._problem.structure import Structure
from niep_jax._problem.vector_ranges import Values

__all__ = ["Constraints", "Kind"]


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Constraints:
    """`Constraints(n)` asks for any nonnegative matrix of order n. Each other field adds a kind."""

    n: int = dataclasses.field(metadata=STATIC)
    row_sum: float | None = dataclasses.field(default=None, metadata=STATIC)
    """What every row sums to, which is then the Perron root: 1 for a chain, 0 for a generator."""
    doubly: bool = dataclasses.field(default=False, metadata=STATIC)
    """The columns have that sum too."""
    row_limit: float | None = dataclasses.field(default=None, metadata=STATIC)
    """What no row's sum may exceed."""
    symmetric: bool = dataclasses.field(default=False, metadata=STATIC)
    reversible: bool = dataclasses.field(default=False, metadata=STATIC)
    unsigned_diagonal: bool = dataclasses.field(default=False, metadata=STATIC)
    irreducible: bool = dataclasses.field(default=False, metadata=STATIC)

    fixed: Dense | None = None
    """(n, n) booleans: the prescribed entries, and those outside a pattern."""
    values: Dense | None = None
    """(n, n): what is prescribed there, and 0 elsewhere. It is None exactly if `fixed` is."""
    lower: Dense | None = None
    """A scalar or (n, n). A scalar spares an unsigned diagonal; see `bounds`."""
    upper: Dense | None = None
    stationary: Dense | None = None
    """(n,), positive and summing to 1."""
    linear: tuple[Condition, ...] = ()
    """Known eigenvectors, and the caller's own conditions."""

    @classmethod
    def of(
        cls,
        preset: Structure,
        n: int,
        irreducible: bool,
        arrays: Mapping[str, Dense],
        linear: Sequence[Condition],
    ) -> "Constraints":
        """Those of a structure, and the fields in `arrays`."""
        shared = {field.name for field in dataclasses.fields(cls)} & vars(preset).keys()
        fields = {name: getattr(preset, name) for name in shared}
        fields.update(arrays)
        return cls(n, **fields, irreducible=irreducible, linear=tuple(linear))

    @property
    def kinds(self) -> Kind:
        present = {
            Kind.SYMMETRY: self.symmetric,
            Kind.BALANCE: self.reversible,
            Kind.ROW_SUMS: self.row_sum is not None,
            Kind.COLUMN_SUMS: self.doubly,
            Kind.ROW_LIMITS: self.row_limit is not None,
            Kind.STATIONARY: self.stationary is not None,
            Kind.PRESCRIBED: self.fixed is not None,
            Kind.LOWER: self.lower is not None,
            Kind.UPPER: self.upper is not None,
            Kind.IRREDUCIBLE: self.irreducible,
            Kind.UNSIGNED_DIAGONAL: self.unsigned_diagonal,
        }
        found = Kind.NONE
        for kind in (*filter(present.get, present), *(group.kind for group in self.linear)):
            found |= kind
        return found

    def within(self, respected: Kind) -> bool:
        """Whether a theorem or construction that respects these kinds applies to this problem."""
        return not self.kinds & ~respected

    @property
    def markov(self) -> bool:
        """A chain or a generator: 1 is the right Perron vector, and the root is known."""
        return self.row_sum is not None

    @property
    def self_adjoint(self) -> bool:
        """Symmetric up to a diagonal similarity, so the spectrum is real."""
        return self.symmetric or self.reversible

    def bounds(self, like: Either) -> tuple[Either, Either]:
        """The least and the greatest value of each entry, as scalars or (n, n).

        A prescribed entry has both equal. `like` is an array that gives the library and dtype.
        """
        xp, sides = namespace(like, self), []
        for bound, default, none in ((self.lower, 0, -np.inf), (self.upper, np.inf, np.inf)):
            side = xp.asarray(default if bound is None else bound, like.dtype)
            if self.unsigned_diagonal and not side.ndim and not (bound is None and default == none):
                side = xp.where(xp.eye(self.n, dtype=bool), none, side)
            if self.fixed is not None:
                side = xp.where(self.fixed, xp.asarray(self.values, like.dtype), side)
            sides.append(side)
        return sides[0], sides[1]

    def bounds_at(self, rows: Dense, columns: Dense, like: Either) -> tuple[Either, Either]:
        """The same for the entries (rows[k], columns[k]), in their shape. Forms no n×n array."""
        xp, sides = namespace(like, rows, self), []

        def at(x: Dense) -> Dense:
            return xp.asarray(x)[rows, columns]

        diagonal = rows == columns
        for bound, default, none in ((self.lower, 0, -np.inf), (self.upper, np.inf, np.inf)):
            side = xp.asarray(default if bound is None else bound, like.dtype)
            side = (
                at(side) if side.ndim else xp.where(diagonal & self.unsigned_diagonal, none, side)
            )
            if self.fixed is not None and self.values is not None:
                side = xp.where(at(self.fixed), at(self.values).astype(like.dtype), side)
            sides.append(side)
        return sides[0], sides[1]

    def support(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows and columns, row by row, of the entries that may be nonzero. Not for tracers."""
        lower, upper = self.bounds(np.zeros(()))
        rows, columns = np.nonzero(np.broadcast_to((lower != 0) | (upper != 0), (self.n, self.n)))
        return rows, columns

    def conditions(self, like: Dense) -> tuple[Condition, ...]:
        """Every linear condition except symmetry and detailed balance, which relate C to Cᵀ."""
        xp = namespace(like, self)
        ones = xp.ones((self.n, 1), like.dtype)
        found: list[Condition] = []
        if self.row_sum is not None:
            found.append(Product(Kind.ROW_SUMS, self.row_sum * ones, None, ones))
            if self.doubly:
                found.append(Product(Kind.COLUMN_SUMS, self.row_sum * ones, None, ones, True))
            if self.stationary is not None:
                pi = xp.asarray(self.stationary / self.stationary.max(), like.dtype)[:, None]
                found.append(Product(Kind.STATIONARY, self.row_sum * pi, None, pi, True))
        if self.row_limit is not None:
            found.append(Product(Kind.ROW_LIMITS, -np.inf * ones, self.row_limit * ones, ones))
        return (*found, *self.linear)

    def violations(self, c: Dense, values: Values | None = None) -> dict[Kind, Dense]:
        """The largest miss of each kind of equation or inequality, in the units of the entries.

        Bounds on single entries are left out, as they must hold exactly. For a traced reversible
        matrix, `stationary` must be filled in first.
        """
        xp = namespace(c, self)
        misses = [(group.kind, group.violation(c, values)) for group in self.conditions(c)]
        if self.symmetric:
            misses.append((Kind.SYMMETRY, c - c.T))
        if self.reversible:
            misses.append((Kind.BALANCE, imbalance(c, self.stationary)))
        worst: dict[Kind, Dense] = {}
        for kind, miss in misses:
            worst[kind] = xp.maximum(xp.abs(miss).max(), worst.get(kind, 0))
        return worst

    def well_formed(self, like: Dense) -> Dense:
        """The checks that parsing makes of concrete values, as a flag for traced ones."""
        xp, (lower, upper) = namespace(like, self), self.bounds(like)
        floor = Constraints(self.n, unsigned_diagonal=self.unsigned_diagonal).bounds(like)[0]
        valid = xp.all((floor <= lower) & (lower <= upper) & (lower < np.inf) & (upper > -np.inf))
        if self.symmetric:
            valid &= xp.all((lower == lower.T) & (upper == upper.T))
        if self.stationary is not None:
            valid &= xp.all(self.stationary > 0)
        for group in self.linear:
            valid &= xp.all(xp.less_equal(*group.bounds())) & xp.all(xp.isfinite(group.norms()))
        return valid

    def astype(self, dtype: DTypeLike) -> "Constraints":
        """In another precision. Bounds are rounded inwards, so that the caller's still hold.

        Two bounds with no float between them become one value, as a prescribed entry does.
        """

        def cast(x: Dense) -> Dense:
            return x.astype(dtype) if x.dtype.kind == "f" and x.dtype != dtype else x

        def inwards(bound: Dense | None, towards: float) -> Dense | None:
            if bound is None or bound.dtype.itemsize <= np.dtype(dtype).itemsize:
                return None if bound is None else cast(bound)
            xp, rounded = namespace(bound), cast(bound)
            back = rounded.astype(bound.dtype)
            outside = back < bound if towards > 0 else back > bound
            still = _constant(rounded)
            nudged = xp.nextafter(still, xp.asarray(towards, dtype))
            if still is not rounded:  # adds a zero that carries the derivative
                nudged += xp.where(xp.isfinite(still), rounded - still, 0)
            return xp.where(outside, nudged, rounded)

        with np.errstate(over="ignore"):
            lower, upper = inwards(self.lower, np.inf), inwards(self.upper, -np.inf)
            if self.lower is not None and self.upper is not None:
                lower, upper = _reconciled(self.lower, self.upper, lower, upper)
            return dataclasses.replace(jax.tree.map(cast, self), lower=lower, upper=upper)


def _reconciled(
    lower: Dense, upper: Dense, low: Dense | None, high: Dense | None
) -> tuple[Dense | None, Dense | None]:
    """The bounds rounded inwards, `low` and `high`, joined where only that crossed them."""
    if low is None or high is None or max(lower.itemsize, upper.itemsize) <= low.itemsize:
        return low, high
    xp, nearest = namespace(low, high), lower.astype(low.dtype)
    crossed = (low > high) & (nearest <= upper.astype(low.dtype))
    if low.ndim != high.ndim:  # a scalar must stay one
        return (
            (xp.where(crossed, high, low), high)
            if low.ndim
            else (low, xp.where(crossed, low, high))
        )
    return xp.where(crossed, nearest, low), xp.where(crossed, nearest, high)


def _constant(x: Dense) -> Dense:
    """`nextafter` has no derivative."""
    return jax.lax.stop_gradient(x) if is_traced(x) else x
