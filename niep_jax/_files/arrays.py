"""Checks and converts the arrays that were read, dense or sparse."""

import dataclasses
from collections.abc import Callable

import numpy as np
import scipy

from niep_jax._files.source import (
    MATRIX,
)
from niep_jax._problem import words
from niep_jax._problem.labels import Labelled


def is_sparse(found: Labelled) -> bool:
    return hasattr(found.matrix, "tocsr")


def dense(found: Labelled, fill: float = 0.0) -> Labelled:
    """With `fill` for the entries that a sparse matrix omits. Raises first if it is too large."""
    if not is_sparse(found):
        return found
    entries = scipy.sparse.coo_array(found.matrix)
    if (n := max(entries.shape)) > MATRIX.length:
        cause = MATRIX.too_large(f"a dense matrix of order {n:,}")
        raise ValueError(f"{cause} Keep it sparse, with {words.setting('sparse', True)}.")
    entries.sum_duplicates()
    array = np.full(entries.shape, fill, entries.dtype)
    array[entries.coords] = entries.data
    return Labelled(array, found.labels)


def as_square(found: Labelled) -> Labelled:
    """In float64, and as a `csr_array` if it is sparse."""
    shape = _numbers(found.matrix).shape
    if len(shape) != 2 or shape[0] != shape[1]:
        raise ValueError(f"a matrix must be square, but this has shape {shape}.")
    MATRIX.require(shape, is_sparse(found))
    matrix = scipy.sparse.csr_array(found.matrix) if is_sparse(found) else found.matrix
    return dataclasses.replace(found, matrix=real(matrix))


def _numbers(array: np.ndarray) -> np.ndarray:
    if array.dtype.kind not in "biufc":
        raise ValueError(f"it holds values of type {array.dtype}, not numbers.")
    if not all(array.shape):
        raise ValueError("no numbers were found: the array is empty.")
    return array


def require(array: np.ndarray, test: Callable[[np.ndarray], np.ndarray], quality: str) -> None:
    """Names the first entry of a dense or sparse array that fails the test."""
    stored = scipy.sparse.coo_array(array) if hasattr(array, "tocoo") else None
    entries = np.atleast_1d(array) if stored is None else stored.data
    if not (passed := test(entries)).all():
        k = np.unravel_index(passed.argmin(), entries.shape)
        where = ", ".join(
            str(i + 1) for i in (k if stored is None else (stored.row[k], stored.col[k]))
        )
        raise ValueError(f"entry ({where}) is {entries[k]}, which is not {quality}.")


def finite(found: Labelled) -> np.ndarray:
    require(array := _numbers(dense(found).matrix), np.isfinite, "finite")
    return narrow(array)


def narrow(array: np.ndarray) -> np.ndarray:
    if np.iscomplexobj(array) and array.imag.any():
        return np.ascontiguousarray(array, np.complex128)
    return np.ascontiguousarray(array.real, np.float64)


def real(array: np.ndarray) -> np.ndarray:
    if np.iscomplexobj(array):
        require(array, lambda x: x.imag == 0, "real")
    return array.real.astype(np.float64) if hasattr(array, "tocoo") else narrow(array)
