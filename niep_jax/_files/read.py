"""The readers of matrices, prescribed entries, bounds and patterns. Each takes any graph."""

import re
from typing import Any

import numpy as np
import scipy

from niep_jax._files import graph, square
from niep_jax._files.arrays import as_square, dense, is_sparse, require
from niep_jax._files.formats import content_of
from niep_jax._files.source import (
    MATRIX,
    Hints,
    Source,
    naming,
)
from niep_jax._files.table import FREE, Table
from niep_jax._problem import words
from niep_jax._problem.labels import Labelled, Names, is_numbering


def read_matrix(
    path: Source,
    *,
    decimal: str | None = None,
    labels: bool = False,
    form: str | None = None,
    undirected: bool = False,
    sparse: bool = False,
) -> Any:
    """Reads a real square matrix as float64, from a graph or any format that `read_spectrum` takes.

    A graph may be a list of edges (SNAP's and KONECT's too), Matrix Market, SuiteSparse's .mat or,
    with NetworkX installed, Pajek, GraphML, GEXF, GML or node-link JSON. Entry (i, j) is the weight
    of the edge from i to j. A table may have labels and totals, and its columns are put in the
    order of its rows.

    Args:
        path: a path or an open file, of at most 1 GiB.
        decimal: "." or ",", for a table that does not show its decimal mark.
        labels: whether to return a pair: the matrix, and its labels or None.
        form: "matrix" or "edges", for a table that could be either. By default a square of numbers
            is a matrix, with a warning if it looks like a list of edges.
        undirected: whether each edge of a graph also goes the other way.
        sparse: whether to return a `scipy.sparse.csr_array`. A graph is then never made dense, and
            may have 20 million nodes. Otherwise the limit is order 10,000.

    >>> import io
    >>> niep_jax.read_matrix(io.StringIO(",wet,dry\\ndry,0.1,0.9\\nwet,0.6,0.4"), labels=True)
    (array([[0.9, 0.1],
           [0.4, 0.6]]), ('dry', 'wet'))
    >>> niep_jax.read_matrix(io.StringIO("1 2\\n2 3"), form="edges", undirected=True)
    array([[0., 1., 0.],
           [1., 0., 1.],
           [0., 1., 0.]])
    """
    found = read_square(path, Hints(decimal, form))
    with naming(path):
        if (form == "edges" or undirected) and not is_sparse(found):
            raise ValueError("it holds a whole matrix, and no list of edges.")
        found = graph.both_ways(found) if undirected else found
        matrix = scipy.sparse.csr_array(found.matrix) if sparse else dense(found).matrix
    return (matrix, _names(found)) if labels else matrix


def read_entries(
    path: Source,
    n: int | None = None,
    *,
    decimal: str | None = None,
    labels: bool = False,
    form: str | None = None,
    omitted: str | None = None,
) -> Any:
    """Reads prescribed entries: a grid whose blank, `*` or NaN cells are free, or a graph.

    Args:
        path: as for `read_matrix`, like `decimal` and `form`.
        n: the matrix's order. It tells blank rows around the grid from rows of free entries.
        labels: whether to return the labels, or None, as a third item.
        omitted: "free" or "zero": what the entries are that a graph or a sparse matrix leaves out.

    Returns:
        `fixed_mask` and `fixed_values`, as `solve` takes them.

    >>> import io
    >>> mask, values = niep_jax.read_entries(io.StringIO("0,*\\n*,0.5"))
    >>> mask.tolist(), values.tolist()
    ([[True, False], [False, True]], [[0.0, 0.0], [0.0, 0.5]])
    """
    found = read_grid(path, Hints(decimal, form, n), np.nan)
    with naming(path):
        values = dense(found, fill_for(found, omitted, np.nan)).matrix
    mask = ~np.isnan(values)
    return (mask, np.where(mask, values, 0), _names(found))[: 2 + bool(labels)]


def read_square(path: Source, hints: Hints) -> Labelled:
    """A matrix, which is sparse if the file's is."""
    with naming(path):
        found = content_of(path, MATRIX, hints)
        found = as_square(square.to_matrix(found) if isinstance(found, Table) else found)
        require(found.matrix, np.isfinite, "finite")
        return _spanning(found, hints.order)


def read_grid(path: Source, hints: Hints, none: float, labels: Names | None = None) -> Labelled:
    """Prescribed entries, with NaN as `none` for the free ones, or else bounds.

    A graph stays sparse. If it mentions only some nodes, `labels` names them all.
    """

    def marked(cell: str) -> float | None:
        infinite = not np.isnan(none) and re.fullmatch(r"([-+]?)(?:inf|infinity|∞)", cell, re.I)
        return float(f"{infinite[1]}inf") if infinite else none if FREE.fullmatch(cell) else None

    with naming(path):
        found, n = content_of(path, MATRIX, hints._replace(grid=True)), hints.order
        if isinstance(found, Table):
            found = square.to_grid(found, n, marked, hints.exact)
            if hints.exact:
                return found
        elif isinstance(found, graph.Network):
            if not found.weighted:
                raise ValueError("its edges have no values; add a column named weight.")
            found = graph.among(found, n, labels) if n else found
        found = as_square(found)
        if (order := found.matrix.shape[0]) != (n or order):
            if isinstance(found, graph.Network) and n and order < n:
                raise ValueError(
                    f"it mentions {order} nodes, and which of the {n} cannot be told. Use the "
                    "pattern's names for them, or Matrix Market, which counts from 1."
                )
            raise ValueError(f"the grid is {order}×{order}, but the matrix is {n}×{n}.")
        entries = np.asarray(found.matrix.data if is_sparse(found) else found.matrix)
        entries[np.isnan(entries)] = none
        if np.isnan(none):
            require(found.matrix, lambda x: ~np.isinf(x), "finite")
        return found


def fill_for(found: Labelled, omitted: str | None, none: float) -> float:
    """The value of the entries that a sparse grid leaves out."""
    if omitted not in (None, "free", "zero"):
        raise ValueError(f"omitted must be 'free' or 'zero', not {omitted!r}.")
    if omitted is None and is_sparse(found):
        raise ValueError(
            "a sparse matrix or a graph does not say whether the entries it omits are free or "
            f"zero; pass {words.setting('omitted', 'free')} or {words.setting('omitted', 'zero')}."
        )
    return 0.0 if omitted == "zero" else none


def read_pattern(path: Source, hints: Hints, undirected: bool) -> Labelled:
    """True at each edge of a graph, whatever its weight, or where a grid is not zero."""
    marks = dict.fromkeys(("x", "*", "true"), 1.0) | dict.fromkeys(("", ".", "-", "false"), 0.0)
    with naming(path):
        found = content_of(path, MATRIX, hints._replace(grid=True, weighted=False))
        if isinstance(found, Table):
            found = square.to_grid(found, None, lambda cell: marks.get(cell.lower()))
        matrix = (found := _spanning(as_square(found), hints.order)).matrix
        require(matrix, np.isfinite, "finite")
    if not is_sparse(found):
        return Labelled(matrix != 0, found.labels)
    # A list of every pair of nodes is a grid in long form, where 0 does mean no edge.
    n = matrix.shape[0]
    edges = matrix != 0 if matrix.size >= max(n * (n - 1), 3) else graph.presence(matrix)
    return Labelled(edges + edges.T if undirected else edges, found.labels)


def _spanning(found: Labelled, n: int | None) -> Labelled:
    """A list of numbered edges gains the nodes that have none."""
    return graph.among(found, n, None, True) if n and isinstance(found, graph.Network) else found


def _names(found: Labelled) -> Names | None:
    return None if is_numbering(found.labels or ()) else found.labels
