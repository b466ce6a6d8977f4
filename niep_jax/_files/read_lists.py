"""The readers of eigenvalues, distributions and eigenvectors."""

import re
from fractions import Fraction
from typing import Any

import numpy as np

from niep_jax._files.arrays import finite, narrow, real
from niep_jax._files.formats import content_of
from niep_jax._files.header import is_word
from niep_jax._files.source import DISTRIBUTION, SPECTRUM, VECTORS, Hints, Limits, Source, naming
from niep_jax._files.table import STATES, Row, Table, own_labels, role_of
from niep_jax._files.vector import Listing, to_vector
from niep_jax._problem.labels import Labelled
from niep_jax._problem.numerals import Parts


def read_spectrum(path: Source, *, decimal: str | None = None, within: bool = False) -> Any:
    """Reads eigenvalues from a file, whose format is found from its content.

    Takes CSV and columns of text, JSON, LaTeX, .xlsx, .npy, .npz, .mat and Matrix Market, and lists
    as NumPy, pandas, SymPy, MATLAB, Octave, Julia, R and Mathematica print them. Text is never
    evaluated.

    >>> import io
    >>> niep_jax.read_spectrum(io.StringIO("{5, -1 ± I, 1/2}"))
    array([ 5. +0.j, -1. +1.j, -1. -1.j,  0.5+0.j])
    >>> niep_jax.read_spectrum(io.StringIO("eigenvalue,within\\n1,\\n0.9,0.05"), within=True)
    (array([1. , 0.9]), array([0.  , 0.05]))

    Args:
        path: a path or an open file, of at most 8 MiB and 40,000 values.
        decimal: "." or ",", for a table such as `1,5` that does not show its decimal mark.
        within: whether to return a pair: the values, and their tolerances for `solve`'s `within`.
            These are 0 where the file gives none. Without it, a file that gives any is refused.

    Returns:
        A 1-D array in the file's order: float64 if every value is real, else complex128.

    Raises:
        ValueError: the file is malformed or ambiguous. The message names the line and the cause.
        OSError: the file cannot be opened.
    """
    with naming(path):
        found = _list(path, SPECTRUM, Hints(decimal))
        if not within:
            _refuse_tolerances(found, "Pass within=True to read them too, or remove them.")
        values = narrow(np.array([complex(*z) for z in found.values]))
    return (values, np.array(found.within)) if within else values


def read_distribution(path: Source, *, decimal: str | None = None) -> Labelled:
    """A list of probabilities, in any format that `read_spectrum` takes."""
    with naming(path):
        values, labels, _ = _list(path, DISTRIBUTION, Hints(decimal))
        return Labelled(real(np.array([complex(*z) for z in values])), own_labels(labels))


def read_exact_spectrum(path: Source, *, decimal: str | None = None) -> list[Parts]:
    """Pairs of `Fraction`s. A binary file's value is the shortest decimal that gives it."""
    with naming(path):
        found = _list(path, SPECTRUM, Hints(decimal, exact=True))
        _refuse_tolerances(found, "An exact matrix needs exact eigenvalues.")
        return [(Fraction(a), Fraction(b)) for a, b in found.values]


def read_vectors(path: Source, *, decimal: str | None = None) -> Labelled:
    """Eigenvectors as columns, or one alone as a row."""
    with naming(path):
        found = content_of(path, VECTORS, Hints(decimal))
        if isinstance(found, Table):
            if found.names and found.width > 1 and role_of(found.names[0]) == "index":
                found = found.labelled()
            found = _without_words(found).without_totals()
            _require_column_order(found)
            found = found.transposed() if len(found.rows) == 1 else found
            found = Labelled(found.values(), own_labels(found.labels))
        array = finite(found)
        return Labelled(array.T if array.shape[:-1] == (1,) else array, found.labels)


def _list(source: Source, limits: Limits, hints: Hints) -> Listing:
    found = content_of(source, limits, hints)
    if not isinstance(found, Table):
        array, labels = finite(found), list(map(str, found.labels or ()))
        if array.size != max(array.shape, default=1) and array.shape[1:] != (2,):
            raise ValueError(f"it holds an array of shape {array.shape}, but a list is wanted.")
        limits.require(array.shape)
        cells = array.reshape(max(array.shape, default=1), -1).tolist()
        found = Table([Row(0, list(map(repr, row))) for row in cells], labels=labels)
    listed = to_vector(found, limits, hints.exact)
    if len(listed.values) > limits.length:
        raise limits.too_large(f"a list of {len(listed.values)} values")
    return listed


def _refuse_tolerances(found: Listing, advice: str) -> None:
    if any(found.within):
        raise ValueError(f"it gives tolerances with the eigenvalues. {advice}")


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
