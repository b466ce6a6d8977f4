"""A problem on a large network, whose entries are kept as a list and never as an n×n array."""

import dataclasses
import functools
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph, csr_array, diags_array

from niep_jax._problem import words
from niep_jax._problem.linear import WeightedSums
from niep_jax._problem.problem import Problem, negative

MAX_ENTRIES = 20_000_000
"""The most stored entries, and the most nodes. An undirected edge is two entries."""

MAX_VALUES = 24
"""The most eigenvalues given. A step's cost grows with the fourth power of their number."""

MAX_SUMS = 20
"""The most rows of `constraints`. Each is stored at the length of the list of edges."""

STRUCTURES = ("symmetric", "laplacian", "reversible", "reversible_generator", "general")


@dataclasses.dataclass(frozen=True, eq=False)
class Edges:
    """The entries that may be nonzero, by row and then by column, with their bounds.

    A prescribed entry has both bounds equal. Where rows sum to 0 the diagonal is left out, as the
    other entries settle it.
    """

    n: int
    rows: np.ndarray
    columns: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    @functools.cached_property
    def _starts(self) -> np.ndarray:
        return np.searchsorted(self.rows, np.arange(self.n + 1)).astype(np.int32)

    @functools.cached_property
    def mirror(self) -> np.ndarray:
        """The place of entry (j, i) for each (i, j), or −1."""
        return self.places(self.columns, self.rows)

    def places(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Where these entries are in the list, or −1."""
        numbered = self.matrix(np.arange(1, self.rows.size + 1, dtype=np.int32))
        return values_at(numbered, rows, columns) - 1

    def matrix(self, values: np.ndarray) -> csr_array:
        """With these values on the entries. It shares its arrays, so it must not be changed."""
        return csr_array((values, self.columns, self._starts), (self.n, self.n))

    def graph(self, chosen: np.ndarray) -> csr_array:
        """With 1 on the entries that are marked."""
        where = self.rows[chosen], self.columns[chosen]
        return csr_array((np.ones(where[0].size), where), (self.n, self.n))

    def row_sums(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.rows, values, self.n).astype(float)


class Goals(NamedTuple):
    """Where the extreme eigenvalues must lie, in standard form."""

    top: np.ndarray
    """The numbers of the values given that are the largest of all, from the largest down."""
    bottom: np.ndarray
    """Likewise for the smallest, from the smallest up."""
    radius: np.ndarray
    """How far each value given may be missed."""
    low: float
    high: float
    """The interval of the others."""


@dataclasses.dataclass(frozen=True)
class SparseProblem(Problem):
    """Its `constraints` hold all but the pattern, the prescribed entries and the bounds."""

    edges: Edges = dataclasses.field(kw_only=True)

    @property
    def plain(self) -> Problem:
        """Without the edges."""
        return Problem(**{f.name: getattr(self, f.name) for f in dataclasses.fields(Problem)})

    @property
    def sums(self) -> list[WeightedSums]:
        return [group for group in self.constraints.linear if isinstance(group, WeightedSums)]

    @property
    def goals(self) -> Goals:
        re, region = np.asarray(self.re), self.region
        low, high = -math.inf, math.inf
        if region is not None:
            low, high = float(region.leftmost), float(region.rightmost)
        falling = np.argsort(-re, kind="stable")
        at_top = (re[falling] >= min(high, 0)) | (low == -math.inf and high < math.inf)
        at_top |= self.constraints.unsigned_diagonal
        radius = np.zeros(re.size) if self.within is None else np.asarray(self.within, float)
        return Goals(falling[at_top], falling[~at_top][::-1], radius, low, high)

    def matrix(self, values: np.ndarray) -> csr_array:
        """With these values on the edges, and the diagonal that they imply."""
        matrix = self.edges.matrix(values).copy()
        if self.constraints.row_sum == 0:
            matrix = (matrix - diags_array(self.edges.row_sums(values))).tocsr()
        matrix.eliminate_zeros()
        return matrix

    def only_where(self, matrix: csr_array) -> "SparseProblem":
        """With the edges at which this matrix is zero held at their least."""
        edges = self.edges
        upper = np.where(
            values_at(matrix, edges.rows, edges.columns) != 0, edges.upper, edges.lower
        )
        return with_edges(self, dataclasses.replace(edges, upper=upper))


def flag() -> str:
    return words.setting("sparse", True)


def unsupported(problem: Problem) -> str | None:
    """Why the sparse route cannot take this problem, whatever its entries."""
    constraints, region, given = problem.constraints, problem.region, problem.re.size
    if (name := problem.structure.name) not in STRUCTURES:
        return f"{flag()} does not take the structure {name!r}, only {', '.join(STRUCTURES)}."
    if constraints.stationary is not None and constraints.row_sum:
        return f"{flag()} does not take {words.option('stationary')} for {name!r}."
    if not all(isinstance(group, WeightedSums) for group in constraints.linear):
        return f"{flag()} does not take eigenvectors."
    if (rows := sum(group.low.size for group in constraints.linear)) > MAX_SUMS:
        return (
            f"{flag()} takes at most {MAX_SUMS} rows of {words.option('constraints')}, not {rows}."
        )
    if given > MAX_VALUES:
        return f"{flag()} sets at most {MAX_VALUES} eigenvalues, not {given}."
    if region is not None and region.min_modulus > 0:
        return f"{flag()} does not take min_modulus in {words.option('free_region')}."
    if constraints.self_adjoint:
        return None
    if given > 1:
        return (
            f"For a directed network {flag()} sets the Perron root alone, but {given} eigenvalues "
            f"are given. For an undirected one pass {words.setting('structure', 'symmetric')}."
        )
    root = problem.re[0] + (0 if problem.within is None else problem.within[0])
    if root < 0 and problem.n_free:
        return f"For a directed network {flag()} sets the Perron root, which cannot be negative."
    if region is not None and min(region.rightmost, -region.leftmost, region.highest) < root:
        return (
            f"For a directed network {flag()} cannot bound the other eigenvalues: leave out "
            f"{words.option('free_radius')} and {words.option('free_region')}."
        )
    return None


def with_edges(problem: Problem, edges: Edges) -> SparseProblem:
    fields = {f.name: getattr(problem, f.name) for f in dataclasses.fields(Problem)}
    return SparseProblem(**fields, edges=edges)


def values_at(matrix: csr_array, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The entries at these positions, in their shape."""
    if not rows.size:
        return np.zeros(rows.shape, matrix.dtype)
    return np.asarray(matrix[rows.ravel(), columns.ravel()]).reshape(rows.shape)


def missing_path(graph: csr_array) -> tuple[int, int] | None:
    """Two nodes with no path from the first to the second."""
    for forwards, links in ((True, graph), (False, graph.T.tocsr())):
        reached = np.zeros(graph.shape[0], bool)
        reached[csgraph.breadth_first_order(links, 0, return_predecessors=False)] = True
        if not reached.all():
            return (0, int(reached.argmin())) if forwards else (int(reached.argmin()), 0)
    return None


def potential(n: int, i: np.ndarray, j: np.ndarray, rise: np.ndarray) -> np.ndarray:
    """Numbers p with p[j] − p[i] = rise along a spanning forest of these undirected links."""
    links = csr_array((np.arange(1.0, i.size + 1), (i, j)), (n, n))
    roots = np.unique(csgraph.connected_components(links, directed=False)[1], return_index=True)[1]
    ends = np.append(i, np.full(roots.size, n)), np.append(j, roots)  # node n joins the trees
    joined = csr_array((np.ones(ends[0].size), ends), (n + 1, n + 1))
    parent = csgraph.breadth_first_order(joined, n, directed=False)[1]
    parent[n] = n
    nodes, rises, found = np.flatnonzero(parent < n), np.append(0, rise), np.zeros(n + 1)
    down, up = (values_at(x, parent[nodes], nodes).astype(int) for x in (links, links.T.tocsr()))
    found[nodes] = np.where(down > 0, rises[down], -rises[up])
    while (parent < n).any():  # each round doubles the length of the paths that are summed
        found, parent = found + found[parent], parent[parent]
    return found[:n]


def edges_record(edges: Edges, negated: bool) -> dict[str, np.ndarray]:
    """The arrays that a file or a pickle adds for the edges, in the caller's form."""
    lower, upper = _turned(edges.lower, edges.upper, negated)
    arrays = {"rows": edges.rows, "columns": edges.columns, "lower": lower, "upper": upper}
    return {f"edge_{name}": array for name, array in arrays.items()}


def from_edges_record(problem: Problem, arrays: Mapping[str, np.ndarray]) -> SparseProblem:
    """A record that is not whole raises a KeyError or a ValueError."""
    rows, columns, lower, upper = (
        arrays[f"edge_{name}"] for name in ("rows", "columns", "lower", "upper")
    )
    for array, kind in ((rows, "i"), (columns, "i"), (lower, "f"), (upper, "f")):
        if array.shape != (rows.size,) or array.dtype.kind != kind:
            raise ValueError("the edges have the wrong shape or type")
    inside = all(((index >= 0) & (index < problem.n)).all() for index in (rows, columns))
    if not inside or (np.diff(rows.astype(np.int64) * problem.n + columns) <= 0).any():
        raise ValueError("the edges are out of order or outside the matrix")
    bounds = _turned(lower, upper, problem.structure.negated)
    return with_edges(problem, Edges(problem.n, rows, columns, *bounds))


def _turned(lower: np.ndarray, upper: np.ndarray, negated: bool) -> tuple[np.ndarray, np.ndarray]:
    return (negative(upper), negative(lower)) if negated else (lower, upper)
