"""The Perron root of a sparse nonnegative matrix: the largest of its strong components' roots."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph, csr_array
from scipy.sparse.linalg import ArpackError, eigs

from niep_jax._certify.sparse.preconditioners import factorised, factors_cheaply

SWEEPS = 2000
"""The most products that may mend the small components of a vector."""

FLOOR = 1e-200
"""Keeps a Perron vector positive where its components would underflow."""


class Roots(NamedTuple):
    """The largest roots of the components, falling. Each vector is zero outside its own."""

    values: np.ndarray
    right: np.ndarray
    left: np.ndarray
    """Scaled so that its product with `right` is 1."""
    component: np.ndarray
    """The number of each node's component."""
    direct: bool
    """Whether the matrix factors cheaply."""


def perron_roots(c: csr_array, count: int, start: Roots | None = None, tol: float = 1e-14) -> Roots:
    """At most `count` of them. Components too light to be among those are never solved."""
    n, component = c.shape[0], csgraph.connected_components(c, connection="strong")[1]
    inner, most = _within(c, component), np.zeros((2, component.max() + 1))
    for axis in (0, 1):
        np.maximum.at(most[axis], component, inner.sum(axis))
    warm = np.ones((2, n)) if start is None else np.stack([start.right.sum(1), start.left.sum(1)])
    direct = factors_cheaply(inner) if start is None else start.direct
    order = np.argsort(component, kind="stable")
    members = np.append(0, np.cumsum(np.bincount(component)))
    found: list[tuple[float, np.ndarray, np.ndarray, np.ndarray]] = []
    for number in np.argsort(-most.min(0), kind="stable"):
        floor = found[-1][0] if len(found) == count else found[0][0] / 2 if found else -1
        if most[:, number].min() <= floor:
            break
        nodes = order[members[number] : members[number + 1]]
        block = inner if nodes.size == n else inner[nodes][:, nodes]
        found.append((*_irreducible(block, warm[:, nodes], direct or nodes.size < 300, tol), nodes))
        found = sorted(found, key=lambda each: -each[0])[:count]
    right, left = np.zeros((2, n, len(found)))
    for k, (_, x, y, nodes) in enumerate(found):
        right[nodes, k], left[nodes, k] = x, y / (x @ y)
    return Roots(np.array([each[0] for each in found]), right, left, component, direct)


def _within(c: csr_array, component: np.ndarray) -> csr_array:
    """Without the arcs between components, which change no eigenvalue."""
    if not component.any():
        return c
    inner, (rows, columns) = c.copy(), c.tocoo().coords
    inner.data[component[rows] != component[columns]] = 0
    inner.eliminate_zeros()
    return inner


def _irreducible(
    c: csr_array, start: np.ndarray, direct: bool, tol: float
) -> tuple[float, np.ndarray, np.ndarray]:
    """The root with its right and left vectors. `encloses` tells whether they are accurate."""
    x, y = np.abs(start) + 1e-9 * np.abs(start).max(1, keepdims=True) + FLOOR
    if c.shape[0] == 1:
        return float(c.sum()), np.ones(1), np.ones(1)
    if direct:
        x, y = _by_noda(c, x, y)
    else:
        x, y = _by_arnoldi(c, x, tol), _by_arnoldi(c.T, y, max(tol, 1e-8))
    x = x / np.linalg.norm(x)
    return float(y @ (c @ x) / (y @ x)), x, y


def _by_arnoldi(c: csr_array, start: np.ndarray, tol: float) -> np.ndarray:
    try:
        return (
            np.abs(eigs(c, 1, which="LR", v0=start, ncv=12, tol=tol, maxiter=500)[1][:, 0]) + FLOOR
        )
    except ArpackError:
        return start


def _by_noda(c: csr_array, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Inverse iteration, shifted to the Collatz–Wielandt bound, which keeps x and y positive."""
    shift = min(np.max(c @ x / x), c.sum(1).max())
    for _ in range(50):
        lu = factorised(c, shift * (1 + 1e-12))
        for _ in range(3):
            x, y = _positive(lu.solve(x)), _positive(lu.solve(y, "T"))
        last, shift = shift, min(shift, np.max(c @ x / x))
        if last - shift <= 1e-11 * last:
            break
    for _ in range(20):  # each takes ten digits off the errors in the smallest components
        x = _positive(lu.solve(x))
    return x, y


def _positive(v: np.ndarray) -> np.ndarray:
    return np.maximum(v / np.abs(v).max(), FLOOR)


def encloses(c: csr_array, roots: Roots, slack: float) -> bool:
    """Whether the Perron root is proved to be within `slack` of the largest of `roots`.

    By Collatz and Wielandt, ρ <= σ if C z <= σ z for a positive z, and ρ >= σ if C z >= σ z for a
    nonnegative one. A computed vector fails that in its tiny components, which sweeps then mend.
    """
    inner, root, x = _within(c, roots.component), roots.values[0], roots.right[:, 0]
    z = np.maximum(roots.right.sum(1), FLOOR)
    for _ in range(SWEEPS):
        if ((image := inner @ z) <= (root + slack) * z).all():
            break
        z = np.maximum(z, image / (root + slack / 2))
    else:
        return False
    for z in (x, x * (x > 1e-14 * x.max())):  # the rest may be an eigensolver's noise
        for _ in range(SWEEPS):
            if (holds := (image := inner @ z) >= (root - slack) * z).all():
                return bool(z.any())
            z = np.where(holds, z, image / (root - slack / 2))
    return False


def perron_vector(c: csr_array, roots: Roots) -> np.ndarray:
    """A unit eigenvector of the whole matrix. It extends to the nodes that lead to its component.

    Among components that share the root, only one that no other of them leads to has a vector.
    """
    root, reverse = roots.values[0], c.T.tocsr()
    tied = roots.right[:, roots.values >= root * (1 - 1e-9)].T
    above = [csgraph.breadth_first_order(reverse, x.argmax(), True, False) for x in tied]
    x, nodes = min(zip(tied, above, strict=True), key=lambda each: each[1].size)
    x, nodes = x.copy(), nodes[x[nodes] == 0]
    if nodes.size and root > 0:
        block, inflow = c[nodes][:, nodes], (c @ x)[nodes]
        z = inflow / root
        if factors_cheaply(block):
            z = factorised(block, root * (1 + 1e-14)).solve(inflow)
        for _ in range(SWEEPS):
            z, last = (inflow + block @ z) / root, z
            if np.abs(z - last).max() <= 1e-14 * z.max():
                break
        x[nodes] = z
    elif nodes.size:  # there is no cycle, so some node has no arc into it
        x = 1.0 * (np.arange(x.size) == c.sum(0).argmin())
    return x / np.linalg.norm(x)
