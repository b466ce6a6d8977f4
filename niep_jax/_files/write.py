"""Writes a matrix in the format that a suffix names."""

import codecs
import numbers
import os
import re
from collections.abc import Hashable, Iterable, Iterator
from pathlib import Path
from typing import IO

import numpy as np
import scipy  # which loads its parts on first use

from niep_jax._problem.inputs import MatrixLike
from niep_jax._problem.labels import aligned, labels_in, require_distinct
from niep_jax._problem.words import Labels
from niep_jax._result.atomic import replacing, require_writable

SEPARATORS = {".csv": ",", ".tsv": "\t", ".txt": " "}
TEXT = (*SEPARATORS, ".tex")
"""The formats that hold fractions exactly."""

SUFFIXES = (*TEXT, ".npy", ".mat", ".mtx")

_STAYS_TEXT = re.compile(
    r"(?!(?:true|false)$|(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\W*\d)[^\W\d]",
    re.I,
)


def text_rows(matrix: np.ndarray, separator: str, labels: Labels = None) -> Iterator[str]:
    """Each row as a line, with the fewest digits that read back to the same doubles."""
    names = [_as_text(label) for label in labels or ()]
    if names:
        yield separator.join(["", *names]) + "\n"
    for k, row in enumerate(matrix):
        yield separator.join([*names[k : k + 1], *map(str, row.tolist())]) + "\n"


def latex_rows(matrix: np.ndarray) -> Iterator[str]:
    yield "\\begin{pmatrix}\n"
    for k, row in enumerate(matrix, 1):
        cells = (re.sub(r"(\d+)/(\d+)", r"\\frac{\1}{\2}", str(x)) for x in row.tolist())
        cells = (re.sub(r"e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}", cell) for cell in cells)
        yield (
            " & ".join(cell.removesuffix(".0") for cell in cells)
            + " \\\\" * (k < len(matrix))
            + "\n"
        )
    yield "\\end{pmatrix}\n"


def _as_text(label: object) -> str:
    """A spreadsheet makes a date of 5-9 and a formula of =A1, unless an apostrophe comes first."""
    text = str(label)
    if not (isinstance(label, numbers.Integral) or _STAYS_TEXT.match(text)):
        text = f"'{text}"
    return text if re.fullmatch(r"[-+\w']*", text) else '"' + text.replace('"', '""') + '"'


def _write(stream: IO[bytes], suffix: str, matrix: np.ndarray, labels: Labels) -> None:
    if suffix in TEXT:
        labels = labels if suffix in (".csv", ".tsv") else None
        if not str(labels).isascii():
            stream.write(codecs.BOM_UTF8)  # without which Excel assumes a local code page
        separator = SEPARATORS.get(suffix)
        lines = text_rows(matrix, separator, labels) if separator else latex_rows(matrix)
        stream.writelines(map(str.encode, lines))
    elif suffix == ".npy":
        np.save(stream, matrix, allow_pickle=False)
    elif suffix == ".mat":
        scipy.io.savemat(stream, {"A": matrix})
    else:
        scipy.io.mmwrite(stream, matrix, precision=17, symmetry="general")


def write_matrix(
    path: str | os.PathLike[str], matrix: MatrixLike, *, labels: Iterable[Hashable] | None = None
) -> None:
    """Writes a real matrix at full precision, atomically, in the format that the suffix names.

    The suffixes are .csv, .tsv, .txt, .tex, .npy, .mat (as the variable `A`) and .mtx (Matrix
    Market). The first four keep `Fraction`s exact.

    Args:
        matrix: an array, a `Solution`, a DataFrame or a SciPy sparse matrix.
        labels: names for the rows and columns, by default the matrix's own. Only .csv and .tsv
            files hold them.

    >>> from pathlib import Path
    >>> niep_jax.write_matrix("swap.csv", [[0, 1], [1, 0]], labels=["on", "off"])
    >>> print(Path("swap.csv").read_text(), end="")
    ,on,off
    on,0.0,1.0
    off,1.0,0.0
    """
    if hasattr(matrix, "status_name") and not np.all(getattr(matrix, "success", True)):
        raise ValueError("This is no solution. To write the best attempt, pass its .matrix.")
    own = labels_in(matrix, "matrix")
    matrix = aligned(matrix, "matrix", own)
    array = np.asarray(matrix.toarray() if hasattr(matrix, "toarray") else matrix)
    exact = array.dtype == object and all(isinstance(x, numbers.Real) for x in array.flat)
    if array.dtype.kind not in "biuf" and not exact:
        raise TypeError(f"matrix must hold real numbers, not values of type {array.dtype}.")
    if array.ndim != 2 or not array.size:
        raise ValueError(f"matrix must be 2-D and not empty, but its shape is {array.shape}.")
    if labels is not None:
        require_distinct(labels := tuple(labels), "labels")
        if array.shape != (len(labels),) * 2:
            raise ValueError(f"There are {len(labels)} labels for a shape of {array.shape}.")
    elif own and array.shape == (len(own),) * 2 and own != tuple(range(len(own))):
        labels = own
    require_writable(path, SUFFIXES, array.size)
    suffix = Path(path).suffix.lower()
    array = array if exact and suffix in TEXT else array.astype(np.float64, copy=False)
    with replacing(path) as stream:
        _write(stream, suffix, array, labels)
