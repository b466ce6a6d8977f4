"""Large graphs as lists of edges, their matrices, and SciPy's eigensolvers as the reference."""

import math
from collections.abc import Callable

import networkx as nx
import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, csr_array
from scipy.sparse.linalg import LinearOperator, eigsh, lobpcg, splu
from scipy.spatial import KDTree

from benchmarks.families import Generator


def _connected(n: int, i: np.ndarray, j: np.ndarray, directed: bool = False) -> csr_array:
    """The largest component, with weights of 1 and no loops."""
    i, j = i[i != j].astype(np.int32), j[i != j].astype(np.int32)
    graph = csr_array((np.ones(i.size), (i, j)), (n, n))
    graph = graph if directed else (graph + graph.T).tocsr()
    graph.data[:] = 1
    part = csgraph.connected_components(graph)[1]
    kept = np.flatnonzero(part == np.bincount(part).argmax())
    return graph[kept][:, kept]


def grid(n: int, rng: Generator) -> csr_array:
    """Not quite square, so that its eigenvalues are simple."""
    rows = math.isqrt(n * 16 // 25)
    node = np.arange(rows * -(-n // rows)).reshape(rows, -1)
    ends = np.append(node[1:], node[:, 1:]), np.append(node[:-1], node[:, :-1])
    return _connected(node.size, *ends)


def geometric(n: int, rng: Generator) -> csr_array:
    """Points in a square, each with about 10 neighbours."""
    pairs = KDTree(rng.random((n, 2))).query_pairs(
        math.sqrt(10 / math.pi / n), output_type="ndarray"
    )
    return _connected(n, *pairs.T)


def small_world(n: int, rng: Generator) -> csr_array:
    """A ring with three neighbours on each side, and a tenth of its edges rewired."""
    i = np.repeat(np.arange(n), 3)
    j = np.where(rng.random(i.size) < 0.1, rng.integers(n, size=i.size), i + np.tile([1, 2, 3], n))
    return _connected(n, i, j % n)


def regular(n: int, rng: Generator) -> csr_array:
    """Three random cycles through all nodes: degree 6, but for the few edges that coincide."""
    cycles = np.array([rng.permutation(n) for _ in range(3)])
    return _connected(n, cycles.ravel(), np.roll(cycles, 1, 1).ravel())


def scale_free(n: int, rng: Generator) -> csr_array:
    return _connected(
        n, *np.array(nx.barabasi_albert_graph(n, 3, int(rng.integers(2**31))).edges).T
    )


def one_way(n: int, rng: Generator) -> csr_array:
    """Four arcs a node between ends of very unequal popularity. It is not strongly connected."""
    i, j = (rng.permutation(n)[(n * rng.random(4 * n) ** 2).astype(int)] for _ in range(2))
    return _connected(n, i, j, directed=True)


GRAPHS: dict[str, Callable[[int, Generator], csr_array]] = {
    "grid": grid,
    "geometric": geometric,
    "small-world": small_world,
    "regular": regular,
    "scale-free": scale_free,
}


def witness(graph: csr_array, rng: Generator) -> csr_array:
    """Symmetric weights, uniform on [0.5, 1.5]."""
    upper = sparse.triu(graph, format="csr")
    upper.data = rng.uniform(0.5, 1.5, upper.nnz)
    return (upper + sparse.triu(upper, 1).T).tocsr()


def matrix_of(weights: csr_array, structure: str) -> csr_array:
    degrees = weights.sum(1)
    if structure == "reversible":
        return (sparse.diags_array(1 / degrees) @ weights).tocsr()
    laplacian = (sparse.diags_array(degrees) - weights).tocsr()
    return {"laplacian": laplacian, "reversible_generator": -laplacian}.get(structure, weights)


def leading(matrix: csr_array, structure: str, k: int, method: str) -> np.ndarray:
    """A cold call of "shift-invert", "Lanczos" or "LOBPCG", from the leading value inwards."""
    n, rng = matrix.shape[0], np.random.default_rng(0)
    sign = 1 if structure == "laplacian" else -1  # the lowest values of sign·S are wanted
    s = sign * matrix.sign().multiply(matrix.multiply(matrix.T).sqrt()).tocsr()
    if method == "Lanczos":
        values = eigsh(s, k, which="SA", v0=rng.random(n), ncv=40, tol=1e-9)[0]
    elif method == "LOBPCG":
        jacobi = sparse.diags_array(1 / (s.diagonal() + (structure == "reversible")))
        values = lobpcg(s, rng.random((n, k)), M=jacobi, largest=False, tol=1e-6, maxiter=3000)[0]
    else:
        shift = (s.diagonal() - abs(s - sparse.diags_array(s.diagonal())).sum(1)).min()
        shift = (-1 if structure == "reversible" else shift) - 1e-9
        shifted = (s - shift * sparse.eye_array(n)).tocsc()
        lu = splu(shifted, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
        inverse = LinearOperator(s.shape, lu.solve, dtype=float)
        values = eigsh(s, k, sigma=shift, OPinv=inverse, v0=rng.random(n), tol=1e-9)[0]
    return sign * np.sort(values)
