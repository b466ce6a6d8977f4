"""Approximate inverses of σ − S, for a symmetric S whose eigenvalues near σ are wanted."""

from collections.abc import Callable

import jax
import numpy as np
from scipy.sparse import csgraph, csr_array, diags_array, eye_array
from scipy.sparse.linalg import SuperLU, splu

from niep_jax._problem.arrays import Either, matmul

Preconditioner = Callable[[np.ndarray], np.ndarray]

DEGREE = 16
"""Products with S in one Chebyshev iteration."""

COLUMNS = 8
"""A device gets blocks whose width is a multiple of this, so that few programs are compiled."""


def factors_cheaply(graph: csr_array) -> bool:
    """Whether a sparse LU has little fill, as for a mesh, a road map or nearly a tree.

    A level of a breadth-first search is a separator, and its square is about the fill that it
    causes. The nodes of a graph with few cycles can be eliminated from the leaves inwards.
    """
    n, links = graph.shape[0], abs(graph) + abs(graph.T)
    count, part = csgraph.connected_components(links, directed=False)
    cycles = (links.nnz - np.count_nonzero(links.diagonal())) // 2 - n + count
    start = int(np.argmax(part == np.bincount(part).argmax()))
    far = csgraph.breadth_first_order(links, start, return_predecessors=False)[-1]
    depth = csgraph.dijkstra(links, indices=far, unweighted=True)
    width = min(np.bincount(depth[depth < np.inf].astype(int)).max(), cycles)
    return bool(width**2 <= max(3 * links.nnz, 100_000))


def factorised(s: csr_array, shift: float) -> SuperLU:
    """Of shift − S, with pivots on the diagonal. It raises a RuntimeError if one is zero."""
    shifted = (shift * eye_array(s.shape[0]) - s).tocsc()
    return splu(shifted, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})


def gershgorin_radii(s: csr_array) -> np.ndarray:
    """A diagonal R with −R <= S − diag(S) <= R, in the order of definite matrices.

    Gershgorin's radii (|S|v)ᵢ/vᵢ serve for any positive v. The root of the degrees keeps them near
    the spectral radius even where there are hubs.
    """
    links = abs(s - diags_array(s.diagonal()))
    v = np.sqrt(links.sum(1)) + np.finfo(float).tiny
    return links @ v / v


def equilibrated(
    s: csr_array, shift: float, values: np.ndarray, vectors: np.ndarray
) -> tuple[csr_array, np.ndarray, np.ndarray]:
    """A, L and a diagonal E for which A + L Lᵀ = E (shift − S + X C Xᵀ) E, with A <= 1.

    The positive diagonal C moves the eigenvalues `values`, with vectors X, well below the shift.
    """
    radii = gershgorin_radii(s)
    sizes = np.maximum(shift - s.diagonal(), 0) + radii
    sizes = np.maximum(sizes, 1e-12 * sizes.max() + np.finfo(float).tiny)
    scale = sizes**-0.5
    typical = 1 / ((vectors * scale[:, None]) ** 2).sum(0)
    lift = vectors * scale[:, None] * np.sqrt(np.maximum(values - shift, 0) + typical / 4)
    shifted = diags_array(scale) @ (shift * eye_array(s.shape[0]) - s) @ diags_array(scale)
    return shifted.tocsr(), lift, scale


def polynomial(
    s: csr_array, shift: float, values: np.ndarray, vectors: np.ndarray, device: jax.Device | None
) -> Preconditioner:
    """Needs only products with S. Single precision is enough, as it only proposes directions."""
    a, lift, scale = equilibrated(s, shift, values, vectors)
    a, lift = a.astype(np.float32), lift.astype(np.float32)
    if device is not None:
        rows, columns = (index.astype(np.int32) for index in a.tocoo().coords)
        placed = jax.device_put((rows, columns, a.data, _padded(lift)), device)

    def product(x: np.ndarray) -> np.ndarray:
        found = a @ x
        if lift.size:
            found += np.dot(lift, lift.T @ x)
        return found

    def apply(residuals: np.ndarray) -> np.ndarray:
        block = residuals * scale[:, None]
        block = (block / np.abs(block).max(0)).astype(np.float32, order="C")
        if device is None:
            return chebyshev(product, block) * scale[:, None]
        found = block_iteration(*placed, jax.device_put(_padded(block), device))
        return np.asarray(found)[:, : block.shape[1]] * scale[:, None]

    return apply


def chebyshev(product: Callable[[Either], Either], residual: Either) -> Either:
    """About A⁻¹·residual, for eigenvalues of A up to 1.3. The polynomial is positive below that."""
    half = 0.65
    centre = half * (1 + 2 / DEGREE**2)
    ratio, step = half / centre, residual / centre
    found = step
    for _ in range(DEGREE - 1):
        residual = residual - product(step)
        ratio, last = 1 / (2 * centre / half - ratio), ratio
        step = ratio * last * step + 2 * ratio / half * residual
        found = found + step
    return found


@jax.jit
def block_iteration(
    rows: jax.Array, columns: jax.Array, data: jax.Array, lift: jax.Array, block: jax.Array
) -> jax.Array:
    """`chebyshev` for A + L Lᵀ. Sums over segments need no padding, which hubs would make vast."""

    def product(x: jax.Array) -> jax.Array:
        terms = data[:, None] * x[columns]
        summed = jax.ops.segment_sum(terms, rows, len(x), indices_are_sorted=True)
        return summed + matmul(lift, matmul(lift.T, x))

    return chebyshev(product, block)


def _padded(block: np.ndarray) -> np.ndarray:
    return np.pad(block, ((0, 0), (0, -block.shape[1] % COLUMNS if block.size else COLUMNS)))
