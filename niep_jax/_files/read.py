"""The readers: each loads a source, finds its format and names the file in any error."""

import re
from fractions import Fraction
from typing import Any

import numpy as np

from niep_jax._files import edges, square
from niep_jax._files.formats import content_of
from niep_jax._files.header import is_word
from niep_jax._files.source import DISTRIBUTION, MATRIX, SPECTRUM, VECTORS, Limits, Source, naming
from niep_jax._files.table import FREE, STATES, Marks, Row, Table, own_labels, role_of
from niep_jax._files.vector import to_vector
from niep_jax._problem.labels import Labelled, Names, is_numbering
from niep_jax._problem.numerals import Parts


def read_spectrum(path: Source, *, decimal: str | None = None) -> np.ndarray:
    """Reads eigenvalues from a file, whose format is found from its content.

    Takes CSV and columns of text, JSON, LaTeX, .xlsx, .npy, .npz, .mat and Matrix Market, and lists
    as NumPy, pandas, SymPy, MATLAB, Octave, Julia, R and Mathematica print them. Text is never
    evaluated.

    >>> import io
    >>> niep_jax.read_spectrum(io.StringIO("{5, -1 ± I, 1/2}"))
    array([ 5. +0.j, -1. +1.j, -1. -1.j,  0.5+0.j])

    Args:
        path: a path or an open file, of at most 8 MiB and 40,000 values.
        decimal: "." or ",", for a table such as `1,5` that does not show its decimal mark.

    Returns:
        A 1-D array in the file's order: float64 if every value is real, else complex128.

    Raises:
        ValueError: the file is malformed or ambiguous. The message names the line and the cause.
        OSError: the file cannot be opened.
    """
    with naming(path):
        return _narrow(np.array([complex(*z) for z in _list(path, SPECTRUM, decimal)[0]]))


def read_matrix(path: Source, *, decimal: str | None = None, labels: bool = False) -> Any:
    """Reads a real square matrix as float64, in any format that `read_spectrum` takes.

    It may be a list of edges, or have labels and totals. Its columns are put in the order of its
    rows. The limits are 1 GiB and order 10,000.

    Args:
        labels: whether to return a pair: the matrix, and its labels or None.

    >>> import io
    >>> niep_jax.read_matrix(io.StringIO(",wet,dry\\ndry,0.1,0.9\\nwet,0.6,0.4"), labels=True)
    (array([[0.9, 0.1],
           [0.4, 0.6]]), ('dry', 'wet'))
    """
    found = read_labelled(path, decimal)
    return (found.matrix, _names(found)) if labels else found.matrix


def read_labelled(path: Source, decimal: str | None) -> Labelled:
    with naming(path):
        found = content_of(path, MATRIX, decimal)
        if isinstance(found, Table):
            listed = edges.is_edge_list(found)
            found = edges.to_matrix(found, MATRIX, True) if listed else square.to_matrix(found)
        return Labelled(_real(_finite(_square(found))), found.labels)


def read_entries(
    path: Source, n: int | None = None, *, decimal: str | None = None, labels: bool = False
) -> Any:
    """Reads a grid of prescribed entries, whose blank, `*` or NaN cells are free.

    Args:
        n: the matrix's order. It tells blank rows around the grid from rows of free entries.
        labels: whether to return the labels, or None, as a third item.

    Returns:
        `fixed_mask` and `fixed_values`, as `solve` takes them.

    >>> import io
    >>> mask, values = niep_jax.read_entries(io.StringIO("0,*\\n*,0.5"))
    >>> mask.tolist(), values.tolist()
    ([[True, False], [False, True]], [[0.0, 0.0], [0.0, 0.5]])
    """
    mask, values = read_prescribed(path, n, decimal)
    return (mask.matrix, values.matrix, _names(mask))[: 2 + bool(labels)]


def read_prescribed(path: Source, n: int | None, decimal: str | None) -> tuple[Labelled, Labelled]:
    with naming(path):
        grid = _grid(path, n, decimal, lambda cell: np.nan if FREE.fullmatch(cell) else None)
        mask = ~np.isnan(grid.matrix)
        values = _real(_finite(np.where(mask, grid.matrix, 0)))
    return Labelled(mask, grid.labels), Labelled(values, grid.labels)


def read_bounds(path: Source, n: int, none: float, exact: bool, decimal: str | None) -> Labelled:
    """A grid of bounds, with `none` for its free cells. `exact` keeps text's fractions."""

    def marked(cell: str) -> float | None:
        infinite = re.fullmatch(r"([-+]?)(?:inf|infinity|∞)", cell, re.I)
        return float(f"{infinite[1]}inf") if infinite else none if FREE.fullmatch(cell) else None

    with naming(path):
        grid = _grid(path, n, decimal, marked, exact)
        if grid.matrix.dtype == object:
            return grid
        return Labelled(_real(np.where(np.isnan(grid.matrix), none, grid.matrix)), grid.labels)


def read_pattern(path: Source, n: int, undirected: bool, decimal: str | None) -> Labelled:
    """Where a matrix or an edge list is not zero. `undirected` edges are listed one way only."""
    marks = dict.fromkeys(("x", "*", "true"), 1.0) | dict.fromkeys(("", ".", "-", "false"), 0.0)
    with naming(path):
        found = content_of(path, MATRIX, decimal, grid=True, weighted=False)
        if isinstance(found, Table) and not (found.names or found.labels) and 1 < found.width < 4:
            listed = all(map(str.isdecimal, found.column(0) + found.column(1)))
            if listed and len(found.rows) == found.width == n:
                listed = max(found.column(0) + found.column(1)) > "1"  # or else it is a 0/1 matrix
                if listed:
                    raise edges.ambiguous(found)
            found = found.but(names=["from", "to", "weight"][: found.width]) if listed else found
        if isinstance(found, Table) and edges.is_edge_list(found):
            found = edges.to_matrix(found, MATRIX, weighted=False)
            if undirected:
                found = Labelled(abs(found.matrix) + abs(found.matrix.T), found.labels)
        elif isinstance(found, Table):
            found = square.to_grid(found, None, lambda cell: marks.get(cell.lower()))
        return Labelled(_finite(_square(found)) != 0, found.labels)


def read_distribution(path: Source, *, decimal: str | None = None) -> Labelled:
    """A list of probabilities, in any format that `read_spectrum` takes."""
    with naming(path):
        values, labels = _list(path, DISTRIBUTION, decimal)
        return Labelled(_real(np.array([complex(*z) for z in values])), own_labels(labels))


def read_exact_spectrum(path: Source, *, decimal: str | None = None) -> list[Parts]:
    """Pairs of `Fraction`s. A binary file's value is the shortest decimal that gives it."""
    with naming(path):
        return [(Fraction(a), Fraction(b)) for a, b in _list(path, SPECTRUM, decimal, True)[0]]


def read_vectors(path: Source, *, decimal: str | None = None) -> Labelled:
    """Eigenvectors as columns, or one alone as a row."""
    with naming(path):
        found = content_of(path, VECTORS, decimal)
        if isinstance(found, Table):
            if found.names and found.width > 1 and role_of(found.names[0]) == "index":
                found = found.labelled()
            found = _without_words(found).without_totals()
            _require_column_order(found)
            found = found.transposed() if len(found.rows) == 1 else found
            found = Labelled(found.values(), own_labels(found.labels))
        array = _narrow(_finite(_dense(found)))
        return Labelled(array.T if array.shape[:-1] == (1,) else array, found.labels)


def _list(
    source: Source, limits: Limits, decimal: str | None, exact: bool = False
) -> tuple[list[Parts], list[str] | None]:
    found = content_of(source, limits, decimal)
    if not isinstance(found, Table):
        array = _finite(_dense(found))
        if array.size != max(array.shape, default=1) and array.shape[1:] != (2,):
            raise ValueError(f"it holds an array of shape {array.shape}, but a list is wanted.")
        limits.require(array.shape)
        cells = _narrow(array).reshape(max(array.shape, default=1), -1).tolist()
        found = Table(
            [Row(0, list(map(repr, row))) for row in cells],
            labels=list(map(str, found.labels or ())),
        )
    values, labels = to_vector(found, limits, exact)
    if len(values) > limits.length:
        raise limits.too_large(f"a list of {len(values)} values")
    return values, labels


def _require_column_order(table: Table) -> None:
    """A vector belongs to the eigenvalue in its place, which names such as v2, v1 put in doubt."""
    names = [re.fullmatch(r"([^\W\d]++) ?(\d{1,9})", name) for name in table.names or ()]
    numbers = [int(name[2]) for name in names if name]
    if len(table.rows) > 1 and all(names) and numbers != sorted(numbers):
        raise ValueError(
            "the columns are numbered out of order, but column j is taken for eigenvalue j. "
            "Put them in order, or rename them."
        )


def _without_words(table: Table) -> Table:
    """Drops the named columns that hold only words. One called state or the like gives labels."""
    names = table.names or []
    if len(names) != table.width:
        return table
    worded = [k for k, name in enumerate(names) if name and all(map(is_word, table.column(k)))]
    if len(worded) == table.width:
        return table
    states = [table.column(k) for k in worded if STATES.fullmatch(names[k])]
    table = table.but(labels=states[0]) if states else table
    return table.with_columns([k for k in range(table.width) if k not in worded])


def _grid(
    source: Source, n: int | None, decimal: str | None, marked: Marks, exact: bool = False
) -> Labelled:
    found = content_of(source, MATRIX, decimal, grid=True, order=n)
    if edges.is_edge_list(found) if isinstance(found, Table) else hasattr(found.matrix, "toarray"):
        raise ValueError(
            "a sparse matrix or an edge list does not say whether the entries it omits are free or "
            "zero; give the whole grid, with * or NaN for free entries."
        )
    if isinstance(found, Table):
        return square.to_grid(found, n, marked, exact)
    if (order := len(_square(found))) != (n or order):
        raise ValueError(f"the grid is {order}×{order}, but the matrix is {n}×{n}.")
    return Labelled(_dense(found), found.labels)


def _names(found: Labelled) -> Names | None:
    return None if is_numbering(found.labels or ()) else found.labels


def _dense(found: Labelled) -> np.ndarray:
    array = found.matrix.toarray() if hasattr(found.matrix, "toarray") else found.matrix
    if array.dtype.kind not in "biufc":
        raise ValueError(f"it holds values of type {array.dtype}, not numbers.")
    return array


def _square(found: Labelled) -> np.ndarray:
    array = _dense(found)
    if array.ndim != 2 or len(array) != len(array.T):
        raise ValueError(f"a matrix must be square, but this has shape {array.shape}.")
    MATRIX.require(array.shape)
    return array


def _first(array: np.ndarray, marked: np.ndarray) -> str:
    index = np.argwhere(np.atleast_1d(marked))[0]
    return f"entry ({', '.join(str(k + 1) for k in index)}) is {array[marked].flat[0]}"


def _finite(array: np.ndarray) -> np.ndarray:
    if not array.size:
        raise ValueError("no numbers were found: the array is empty.")
    if not np.isfinite(array).all():
        raise ValueError(f"{_first(array, ~np.isfinite(array))}, which is not finite.")
    return array


def _narrow(array: np.ndarray) -> np.ndarray:
    if np.iscomplexobj(array) and array.imag.any():
        return np.ascontiguousarray(array, np.complex128)
    return np.ascontiguousarray(array.real, np.float64)


def _real(array: np.ndarray) -> np.ndarray:
    array = _narrow(array)
    if np.iscomplexobj(array):
        raise ValueError(f"{_first(array, array.imag != 0)}, which is not real.")
    return array
