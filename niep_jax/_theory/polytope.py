"""The matrices that meet the bounds and the linear conditions, as data for SciPy's HiGHS.

It is all in standard form, on the host. Importing this module imports SciPy's optimiser.
"""

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import optimize, sparse

from niep_jax._problem.constraints import Constraints, Kind
from niep_jax._problem.linear import Eigenvectors, Product, WeightedSums
from niep_jax._problem.problem import Problem
from niep_jax._result.reasons.conflicts import Clause

SECONDS = 10.0
"""HiGHS gives up on one program after this long."""

SIMPLEX_SIZE = 2000
"""With more variables the interior-point method is quicker. It too ends on a vertex."""

FEASIBILITY = 1e-9
"""The miss that HiGHS overlooks. Its default would hide an eigenvector's small components."""

_CLAUSES = {
    Kind.ROW_SUMS: Clause.ROW_SUM,
    Kind.COLUMN_SUMS: Clause.COLUMN_SUM,
    Kind.ROW_LIMITS: Clause.ROW_LIMIT,
    Kind.STATIONARY: Clause.STATIONARY,
    Kind.RIGHT_EIGENVECTORS: Clause.RIGHT_EIGENVECTOR,
    Kind.LEFT_EIGENVECTORS: Clause.LEFT_EIGENVECTOR,
}


class Inequalities(NamedTuple):
    """low <= matrix @ x <= high. A row with equal bounds is an equation."""

    matrix: sparse.csr_array
    low: np.ndarray
    high: np.ndarray
    names: np.ndarray
    """(m, 3): each row's `Clause`, and the two indices that say which one of that sort it is."""

    def take(self, chosen: np.ndarray) -> "Inequalities":
        return Inequalities(*(part[np.flatnonzero(chosen)] for part in self))


class Vertex(NamedTuple):
    """The answer to a linear program. The arrays are empty unless `value` is finite."""

    value: float
    """inf if no point is feasible, −inf if there is no least value, and NaN if HiGHS gave up."""
    x: np.ndarray
    multipliers: np.ndarray
    """For each row: positive where its `low` binds, and negative where its `high` does."""


@dataclasses.dataclass(frozen=True)
class Polytope:
    """Variable k is entry (rows[k], columns[k]). All other entries are 0."""

    n: int
    rows: np.ndarray
    columns: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    conditions: Inequalities
    unit: float
    """A typical size of the entries. HiGHS's tolerances are absolute, so it works in this unit."""

    def cut(self, more: Inequalities) -> "Polytope":
        """With further rows, whose columns are all n² entries of C.ravel()."""
        kept = more._replace(matrix=more.matrix[:, self.rows * self.n + self.columns])
        return dataclasses.replace(self, conditions=stacked(self.conditions, kept))

    def minimize(self, cost: np.ndarray) -> Vertex:
        """The least cost @ x."""
        return linear_program(cost, self.conditions, self.lower, self.upper, self.unit)


def polytope(problem: Problem) -> Polytope:
    """Of a reversible chain whose π is not given, it knows only that zeros come in mirror pairs."""
    c = problem.constraints
    rows, columns = c.support()
    lower, upper = (np.asarray(x) for x in c.bounds_at(rows, columns, np.zeros(())))
    none = inequalities(sparse.csr_array((0, rows.size)), 0, 0, Clause.NONE)
    whole = Polytope(c.n, rows, columns, lower, upper, none, float(problem.scale()))
    groups = [*_conditions(problem), *_mirror_conditions(c, rows, columns)]
    return whole.cut(stacked(*groups)) if groups else whole


def inequalities(
    matrix: sparse.csr_array,
    low: float | np.ndarray,
    high: float | np.ndarray,
    clause: Clause = Clause.NONE,
    first: int | np.ndarray = 0,
    second: int | np.ndarray = 0,
) -> Inequalities:
    """Rows of one sort. A number stands for the same value in every row."""
    zeros = np.zeros(matrix.shape[0], int)
    names = np.column_stack([zeros + x for x in (clause, first, second)])
    return Inequalities(
        sparse.csr_array(matrix), zeros + np.ravel(low), zeros + np.ravel(high), names
    )


def stacked(*groups: Inequalities) -> Inequalities:
    matrices, *others = zip(*groups, strict=True)
    return Inequalities(sparse.vstack(matrices, format="csr"), *map(np.concatenate, others))


def picking(
    positions: np.ndarray, size: int, weights: float | np.ndarray = 1.0
) -> sparse.csr_array:
    """The matrix that takes x to weights·x[positions]."""
    data = np.zeros(positions.size) + weights
    return sparse.csr_array((data, positions, np.arange(data.size + 1)), (data.size, size))


def linear_program(
    cost: np.ndarray, conditions: Inequalities, lower: np.ndarray, upper: np.ndarray, unit: float
) -> Vertex:
    """The least cost @ x for lower <= x <= upper under the conditions."""
    with np.errstate(over="ignore"):
        a, low, high = conditions.matrix, conditions.low / unit, conditions.high / unit
        bounds = np.column_stack([lower, upper]) / unit
    empty = np.zeros(0)
    if not (np.isfinite(a.data).all() and (low < np.inf).all() and (high > -np.inf).all()):
        return Vertex(np.nan, empty, empty)
    if not cost.size:
        met = (low <= 0).all() and (high >= 0).all()
        return Vertex(0, empty, np.zeros(low.size)) if met else Vertex(np.inf, empty, empty)
    equal = np.flatnonzero(low == high)
    above, below = (np.flatnonzero(np.isfinite(side) & (low != high)) for side in (high, low))
    result = optimize.linprog(
        cost,
        sparse.vstack([a[above], -a[below]]),
        np.append(high[above], -low[below]),
        a[equal],
        low[equal],
        bounds,
        method="highs-ipm" if cost.size > SIMPLEX_SIZE else "highs-ds",
        options={"time_limit": SECONDS, "primal_feasibility_tolerance": FEASIBILITY},
    )
    if not result.success:
        return Vertex({2: np.inf, 3: -np.inf}.get(result.status, np.nan), empty, empty)
    y = np.zeros(low.size)
    y[equal], y[above] = result.eqlin.marginals, result.ineqlin.marginals[: above.size]
    y[below] -= result.ineqlin.marginals[above.size :]
    return Vertex(result.fun * unit, result.x * unit, y)


def _conditions(problem: Problem) -> Iterator[Inequalities]:
    n = problem.n
    for group in problem.constraints.conditions(np.zeros(())):
        if isinstance(group, Eigenvectors) and group.given is not None:
            # In the orthonormal basis each row would mix several of the caller's vectors.
            x = np.asarray(group.given[0] + 1j * group.given[1])
            x, image = (
                np.hstack([z.real, z.imag]) for z in (x, x * problem.spectrum[: x.shape[1]])
            )
            used = x.any(0) | image.any(0)
            group = Product(group.kind, image[:, used], None, x[:, used], group.from_left)
        low, high = (np.asarray(side, float) for side in group.bounds())
        if isinstance(group, WeightedSums):
            which, row = (
                (0, np.arange(low.size)) if group.origin is None else np.asarray(group.origin).T
            )
            yield inequalities(group.as_sparse(n), low, high, Clause.CONSTRAINT, which, row)
        elif isinstance(group, Product):
            stationary = group.ranges is not None and group.ranges.stationary
            clause = Clause.STATIONARY if stationary else _CLAUSES[group.kind]
            yield inequalities(
                group.as_sparse(n), low, high, clause, np.arange(n).repeat(low.shape[1])
            )


def _mirror_conditions(
    c: Constraints, rows: np.ndarray, columns: np.ndarray
) -> Iterator[Inequalities]:
    """Symmetry or detailed balance, once for each pair of entries of which one may be nonzero."""
    if not c.self_adjoint:
        return
    n, off = c.n, rows != columns
    keys = np.minimum(rows, columns)[off].astype(int) * n + np.maximum(rows, columns)[off]
    pairs, counts = np.unique(keys, return_counts=True)
    unknown = not c.symmetric and c.stationary is None
    i, j = np.divmod(pairs[counts == 1] if unknown else pairs, n)
    pi = np.ones(n) if c.symmetric or unknown else np.asarray(c.stationary)
    larger = np.maximum(pi[i], pi[j])
    flows = picking(i * n + j, n * n, pi[i] / larger) - picking(j * n + i, n * n, pi[j] / larger)
    yield inequalities(flows, 0, 0, Clause.SYMMETRY if c.symmetric else Clause.BALANCE, i, j)
