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

from niep_jax._files import written
from niep_jax._files.source import MATRIX
from niep_jax._problem.inputs import MatrixLike
from niep_jax._problem.labels import aligned, is_graph, labels_in, require_distinct
from niep_jax._problem.words import Labels, warn
from niep_jax._result.atomic import replacing, require_writable

SEPARATORS = {".csv": ",", ".tsv": "\t", ".txt": " "}
TEXT = (*SEPARATORS, ".tex")
"""The formats that hold fractions exactly."""

SPARSE = (".mat", ".mtx")
"""Those that keep a sparse matrix sparse."""

SUFFIXES = (*TEXT, ".npy", *SPARSE)


def text_rows(matrix: np.ndarray, separator: str, labels: Labels = None) -> Iterator[str]:
    """Each row as a line, with the fewest digits that read back to the same doubles."""
    written.require_writable(labels or (), in_cells=True)
    names = list(map(written.cell, labels or ()))
    if names:
        yield separator.join(["", *names]) + "\n"
    for k, row in enumerate(matrix):
        yield separator.join([*names[k : k + 1], *map(str, row.tolist())]) + "\n"


def latex_rows(matrix: np.ndarray) -> Iterator[str]:
    yield "\\begin{pmatrix}\n"
    for k, row in enumerate(matrix, 1):
        cells = (re.sub(r"(\d+)/(\d+)", r"\\frac{\1}{\2}", str(x)) for x in row.tolist())
        cells = (re.sub(r"e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}", cell) for cell in cells)
        end = " \\\\\n" if k < len(matrix) else "\n"
        yield " & ".join(cell.removesuffix(".0") for cell in cells) + end
    yield "\\end{pmatrix}\n"


def matrix_market(stream: IO[bytes], matrix: np.ndarray, labels: Labels) -> None:
    """A sparse matrix is written as coordinates."""
    written.require_writable(labels or (), in_cells=False)
    comment = written.as_comments(labels or ())
    scipy.io.mmwrite(stream, matrix, comment, precision=17, symmetry="general")


def _write(stream: IO[bytes], suffix: str, matrix: np.ndarray, labels: Labels) -> None:
    if suffix == ".npy":
        np.save(stream, matrix, allow_pickle=False)
    elif suffix == ".mat":
        scipy.io.savemat(stream, {"A": matrix})
    elif suffix == ".mtx":
        matrix_market(stream, matrix, labels)
    elif suffix == ".tex":
        stream.writelines(map(str.encode, latex_rows(matrix)))
    else:
        labels = None if suffix == ".txt" else labels
        if not all(str(label).isascii() for label in labels or ()):
            stream.write(codecs.BOM_UTF8)  # without which Excel assumes a local code page
        stream.writelines(map(str.encode, text_rows(matrix, SEPARATORS[suffix], labels)))


def write_matrix(
    path: str | os.PathLike[str], matrix: MatrixLike, *, labels: Iterable[Hashable] | None = None
) -> None:
    """Writes a real matrix at full precision, atomically, in the format that the suffix names.

    The suffixes are .csv, .tsv, .txt, .tex, .npy, .mat (as the variable `A`) and .mtx (Matrix
    Market). The first four keep `Fraction`s exact, and the last two keep a sparse matrix sparse.

    Args:
        path: the file, which stays as it was if anything fails.
        matrix: an array, a `Solution`, a DataFrame, a SciPy sparse matrix or a NetworkX graph.
        labels: names for the rows and columns, by default the matrix's own. Only .csv, .tsv and
            .mtx files hold them, as text.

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
    array = _entries(matrix, own)
    if labels is not None:
        require_distinct(labels := tuple(labels), "labels")
        if array.shape != (len(labels),) * 2:
            raise ValueError(f"There are {len(labels)} labels for a shape of {array.shape}.")
    elif own and array.shape == (len(own),) * 2 and own != tuple(range(len(own))):
        labels = own
    suffix, sparse = Path(path).suffix.lower(), scipy.sparse.issparse(array)
    if sparse and suffix in SUFFIXES and suffix not in SPARSE:
        if (n := max(array.shape)) > MATRIX.length:
            cause = MATRIX.too_large(f"a dense matrix of order {n:,}")
            raise ValueError(f"{os.fspath(path)}: {cause} Use .mtx or .mat, which stay sparse.")
        array, sparse = scipy.sparse.csr_array(array).toarray(), False
    # A sparse matrix's `size` counts its stored entries, and each has an index.
    require_writable(path, SUFFIXES, array.size * 3 // 2 + array.shape[1] if sparse else array.size)
    if array.dtype != object or suffix not in TEXT:
        array = array.astype(np.float64, copy=False)
    with replacing(path) as stream:
        _write(stream, suffix, array, labels)
        size = stream.tell()
    if size > MATRIX.size or (not sparse and max(array.shape) > MATRIX.length):
        cause = MATRIX.too_large(os.fspath(path))
        warn(f"It is written, but for read_matrix {cause}")


def _entries(matrix: MatrixLike, labels: Labels) -> np.ndarray:
    """A real 2-D array in the order of `labels`. It is sparse if `matrix` is, or is a graph."""
    if is_graph(matrix):
        import networkx

        array = networkx.to_scipy_sparse_array(matrix)
    elif not scipy.sparse.issparse(array := getattr(matrix, "matrix", matrix)):
        array = np.asarray(aligned(matrix, "matrix", labels))
    exact = array.dtype == object and all(isinstance(x, numbers.Real) for x in array.flat)
    if array.dtype.kind not in "biuf" and not exact:
        raise TypeError(f"matrix must hold real numbers, not values of type {array.dtype}.")
    if array.ndim != 2 or not all(array.shape):
        raise ValueError(f"matrix must be 2-D and not empty, but its shape is {array.shape}.")
    return scipy.sparse.csr_array(array) if scipy.sparse.issparse(array) else array
