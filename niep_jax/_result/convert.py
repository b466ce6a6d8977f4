"""A `Solution`'s matrix as another library's object."""

import importlib
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np

from niep_jax._problem.arrays import Dense
from niep_jax._problem.labels import Names
from niep_jax._problem.origin import Origin
from niep_jax._problem.sizes import require_dense_size

if TYPE_CHECKING:
    from networkx import Graph
    from pandas import DataFrame
    from scipy.sparse import csr_array

    from niep_jax._result.solution import Solution


def _library(name: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise ImportError(f"This needs {name}: pip install {name}") from error


def is_sparse(matrix: object) -> bool:
    return hasattr(matrix, "tocsr")


def _single(solution: "Solution", method: str) -> "np.ndarray | csr_array":
    if np.ndim(solution.status):
        raise ValueError(f"{method}() takes one solution, not a batch. Use batch[k].{method}().")
    return solution.matrix if is_sparse(solution.matrix) else np.array(solution.matrix)


def _origin(solution: "Solution") -> Origin:
    return Origin() if solution.problem is None else solution.problem.origin


def to_array(matrix: "Dense | csr_array") -> Dense:
    """A sparse matrix is refused past the size limit of dense ones."""
    require_dense_size(matrix, "matrix")
    return matrix.toarray() if hasattr(matrix, "toarray") else matrix


def to_sparse(solution: "Solution") -> "csr_array":
    from scipy import sparse

    return sparse.csr_array(_single(solution, "to_sparse"), copy=True)


def to_pandas(solution: "Solution") -> "DataFrame":
    pandas, labels, levels = _library("pandas"), solution.labels, _origin(solution).levels
    names = labels and pandas.Index(labels, tupleize_cols=False)
    if labels and len(levels) == 1:
        names = pandas.Index(names, name=levels[0], tupleize_cols=False)
    elif labels and all(isinstance(x, tuple) and len(x) == len(levels) > 1 for x in labels):
        names = pandas.MultiIndex.from_tuples(labels, names=levels)
    return pandas.DataFrame(to_array(_single(solution, "to_pandas")), index=names, columns=names)


def is_laplacian(matrix: "np.ndarray | csr_array") -> bool:
    """Whether the entries off the diagonal are negative, where they are not zero."""
    from scipy import sparse

    entries = sparse.coo_array(matrix)
    others = entries.data[entries.row != entries.col]
    return bool(others.max(initial=0) <= 0 and others.min(initial=0) < 0)


def to_networkx(solution: "Solution") -> "Graph":
    matrix, problem = _single(solution, "to_networkx"), solution.problem
    if problem is None:
        return graph_of(matrix, solution.labels)
    weights = -matrix if problem.structure.negated else matrix
    weights = weights.T if problem.structure.transposed else weights
    loops, directed = problem.constraints.row_sum != 0, not problem.constraints.symmetric
    graph = _graph(weights, solution.labels, loops, directed)
    graph.add_nodes_from(item for item in problem.origin.nodes.items() if item[0] in graph)
    return graph


def graph_of(matrix: "np.ndarray | csr_array", labels: Names | None) -> "Graph":
    """For a matrix of unknown structure, which its signs and its sums must then show."""
    weights = -matrix if is_laplacian(matrix) else matrix
    slack = (1e-4 if matrix.dtype.itemsize < 8 else 1e-9) * abs(weights).sum(1)
    by_columns, by_rows = ((np.abs(weights.sum(axis) - 1) <= slack).all() for axis in (0, 1))
    loops = not (np.abs(weights.sum(1)) <= slack).all()
    return _graph(weights.T if by_columns and not by_rows else weights, labels, loops, False)


def _graph(
    weights: "np.ndarray | csr_array", labels: Names | None, loops: bool, directed: bool
) -> "Graph":
    from scipy import sparse

    networkx, weights = _library("networkx"), sparse.csr_array(weights)
    graph = networkx.DiGraph() if directed or (weights != weights.T).nnz else networkx.Graph()
    graph.add_nodes_from(nodes := labels or range(weights.shape[0]))
    entries = weights.tocoo()
    edges = zip(entries.row.tolist(), entries.col.tolist(), entries.data.tolist(), strict=True)
    graph.add_weighted_edges_from(
        (nodes[i], nodes[j], float(w)) for i, j, w in edges if w and (loops or i != j)
    )
    return graph
