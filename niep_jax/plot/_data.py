"""Takes what is to be drawn out of a `Solution`, a matrix or a graph."""

from typing import TYPE_CHECKING

import numpy as np
import scipy

from niep_jax._problem.inputs import MatrixLike, SpectrumLike
from niep_jax._problem.labels import aligned, is_graph, labels_in
from niep_jax._problem.numbers import as_numbers, listed
from niep_jax._result import convert

if TYPE_CHECKING:
    import networkx

LARGEST_DENSE = 1000
"""Up to this order a sparse matrix is drawn as a dense one is."""

BLOCKS = 200
"""How many blocks a side a larger one is cut into: about as many as a panel has pixels."""


def entries_of(solution: MatrixLike) -> np.ndarray:
    """A square array, which is sparse if it came so and is large."""
    stored = getattr(solution, "matrix", solution)
    if is_graph(solution) and len(labels_in(solution, "matrix") or ()) > LARGEST_DENSE:
        import networkx

        stored = networkx.to_scipy_sparse_array(solution)
    if scipy.sparse.issparse(stored):
        stored = scipy.sparse.csr_array(stored, dtype=float)
        if stored.shape[0] == stored.shape[-1] > LARGEST_DENSE:
            return stored
        solution = stored
    ordered = aligned(solution, "matrix", labels_in(solution, "matrix"))
    entries = as_numbers(ordered, "matrix", "biuf")
    if entries.ndim > 2:
        raise ValueError(
            f"This is a batch of shape {entries.shape[:-2]}, and a plot shows one solution. "
            "Pick one, as in solutions[0]."
        )
    if entries.ndim != 2 or len(entries) != len(entries.T) or not entries.size:
        raise ValueError(f"Expected a Solution or a square matrix, not shape {entries.shape}.")
    return entries.astype(float)


def graph_of(solution: MatrixLike) -> "networkx.Graph":
    if is_graph(solution):
        return solution
    entries = entries_of(solution)
    entries = np.nan_to_num(entries) if isinstance(entries, np.ndarray) else entries
    return convert.graph_of(entries, labels_in(solution, "matrix"))


def is_void(solution: MatrixLike) -> bool:
    """Whether the matrix is only a placeholder, as for a problem that was refused."""
    refused = not getattr(solution, "success", True) and not getattr(solution, "attempts", 1)
    return refused or not np.isfinite(abs(entries_of(solution)).max())


def asked_of(solution: MatrixLike, spectrum: SpectrumLike | None, n: int) -> np.ndarray:
    if spectrum is None and (problem := getattr(solution, "problem", None)) is not None:
        given = problem.reorient(problem.spectrum)
        return given[np.isfinite(given)]
    if spectrum is None:
        carried = np.asarray(getattr(solution, "eigenvalues", []), complex)
        return carried[np.isfinite(carried)]
    asked = as_numbers(listed(spectrum), "spectrum", "iufc").astype(complex)
    if asked.ndim != 1 or not 0 < asked.size <= n or not np.isfinite(asked).all():
        raise ValueError(f"spectrum must be a list of 1 to {n} finite numbers, the matrix's order.")
    return asked


def eigenvalues_of(solution: MatrixLike, entries: np.ndarray) -> np.ndarray:
    """All of them or, for a large sparse result, the Ritz values on the span of its `q`."""
    if isinstance(entries, np.ndarray) or (q := getattr(solution, "q", None)) is None:
        return np.linalg.eigvals(as_numbers(entries, "matrix", "f")) + 0j
    return np.linalg.eigvals(np.linalg.lstsq(q, entries @ q)[0]) + 0j


def pooled(matrix: "scipy.sparse.csr_array") -> np.ndarray:
    """The largest stored entry of each block, or 0."""
    entries, blocks = matrix.tocoo(), np.full((BLOCKS, BLOCKS), -np.inf)
    where = (np.array(entries.coords, np.int64) * BLOCKS) // matrix.shape[0]
    np.maximum.at(blocks, tuple(where), entries.data)
    return np.where(blocks > -np.inf, blocks, 0)
