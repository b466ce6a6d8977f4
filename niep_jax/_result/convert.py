"""A `Solution`'s matrix as another library's object."""

import importlib
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np

from niep_jax._problem.labels import Names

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


def _matrix(solution: "Solution", method: str) -> np.ndarray:
    if np.ndim(solution.status):
        raise ValueError(f"{method}() takes one solution, not a batch. Use batch[k].{method}().")
    return np.array(solution.matrix)


def to_sparse(solution: "Solution") -> "csr_array":
    from scipy import sparse

    return sparse.csr_array(_matrix(solution, "to_sparse"))


def to_pandas(solution: "Solution") -> "DataFrame":
    pandas = _library("pandas")
    names = solution.labels and pandas.Index(solution.labels, tupleize_cols=False)
    return pandas.DataFrame(_matrix(solution, "to_pandas"), index=names, columns=names)


def is_laplacian(matrix: np.ndarray) -> bool:
    """Whether the entries off the diagonal are negative, where they are not zero."""
    others = matrix - np.diag(np.diagonal(matrix))
    return bool(others.max() <= 0 and others.min() < 0)


def to_networkx(solution: "Solution") -> "Graph":
    directed = solution.problem is not None and not solution.problem.constraints.symmetric
    return graph_of(_matrix(solution, "to_networkx"), solution.labels, directed)


def graph_of(matrix: np.ndarray, labels: Names | None, directed: bool = False) -> "Graph":
    """Rows that sum to zero, as a Laplacian's and a generator's do, have no loops in them."""
    networkx = _library("networkx")
    weights = -matrix if is_laplacian(matrix) else matrix
    if (np.abs(weights.sum(1)) <= 1e-4 * np.abs(weights).sum(1)).all():
        weights = weights - np.diag(np.diagonal(weights))
    symmetric = not directed and np.array_equal(weights, weights.T)
    graph = networkx.Graph() if symmetric else networkx.DiGraph()
    graph.add_nodes_from(nodes := labels or range(len(weights)))
    edges = zip(*np.nonzero(weights), strict=True)
    graph.add_weighted_edges_from((nodes[i], nodes[j], float(weights[i, j])) for i, j in edges)
    return graph
