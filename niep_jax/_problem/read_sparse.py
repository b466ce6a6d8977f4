"""Turns one argument of a call with `sparse=True` into a SciPy sparse array."""

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from niep_jax._problem import words
from niep_jax._problem.edges import MAX_ENTRIES, SparseProblem, flag
from niep_jax._problem.labels import aligned, is_graph, is_table, labels_in, order_of
from niep_jax._problem.numbers import as_numbers


def matrix_on(problem: SparseProblem, value: object, name: str) -> csr_array:
    """In standard form. A graph gives its weights, or the Laplacian or generator that has them."""
    matrix = read_sparse(value, name, problem.n, problem.labels)
    if is_graph(value) and problem.constraints.row_sum == 0:
        return (matrix - sparse.diags_array(matrix.sum(1))).tocsr()
    return -matrix if problem.structure.negated else matrix


def read_sparse(
    value: object, name: str, n: int, labels: words.Labels, presence: bool = False
) -> csr_array:
    """A copy in the order of `labels`. With `presence`, a graph's weights are not read."""
    if (order := order_within_limit(value, name)) != n:
        raise ValueError(f"{words.option(name)} must have shape {(n, n)}, not {(order, order)}.")
    if is_table(value):
        value = aligned(value, name, labels)
    if is_graph(value):
        import networkx

        entries = networkx.to_scipy_sparse_array(value, None, float, None if presence else "weight")
    elif not sparse.issparse(entries := getattr(value, "matrix", value)):
        entries = as_numbers(entries, name, "biuf").astype(float)
    if entries.dtype.kind not in "biuf":
        raise TypeError(f"{words.option(name)} must hold real numbers, not {entries.dtype}.")
    found = csr_array(
        entries, dtype=np.float32 if entries.dtype == np.float32 else float, copy=True
    )
    if (own := labels_in(value, name)) is not None:
        wanted = [range(n), range(1, n + 1)] if labels is None else [labels]
        if (rows := next(filter(None, (order_of(own, x) for x in wanted)), None)) is not None:
            found = found[rows][:, rows]
    found.sum_duplicates()
    return found


def reject_stored(
    matrix: csr_array, bad: np.ndarray, name: str, rule: str, labels: words.Labels
) -> None:
    """Raises a ValueError that names the first stored entry that is marked."""
    if bad.any():
        index = tuple(int(axis[bad.argmax()]) for axis in matrix.tocoo().coords)
        element = words.element(name, index, labels)
        raise ValueError(f"{element} is {matrix.data[bad.argmax()]}, but {rule}.")


def is_scalar(value: object) -> bool:
    return np.isscalar(value) or getattr(value, "ndim", None) == 0


def order_within_limit(value: object, name: str) -> int:
    """Also refuses a network past the limit, before any of it is copied."""
    if (links := getattr(value, "adj", None)) is not None and is_graph(value):
        shape, entries = (len(links),) * 2, sum(len(ends) for ends in links.values())
    else:
        inner = getattr(value, "matrix", value)
        shape = getattr(inner, "shape", None) or as_numbers(inner, name, "biuf").shape
        entries = getattr(inner, "nnz", 0)
    if len(shape) != 2 or shape[0] != shape[1] or not shape[0]:
        raise ValueError(
            f"{words.option(name)} must be square and non-empty, not of shape {shape}."
        )
    if max(entries, shape[0]) > MAX_ENTRIES:
        raise ValueError(
            f"{words.option(name)} is too large, with {shape[0]:,} nodes and {entries:,} entries: "
            f"the limit for {flag()} is {MAX_ENTRIES:,} of each, which is {MAX_ENTRIES // 2:,} "
            "undirected edges."
        )
    return shape[0]
