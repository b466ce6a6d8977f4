"""A symmetric matrix on a tree with given eigenvalues, by Duarte's recursion from the root down.

Give the root a unit vector z, its components in the eigenvectors. Reflecting diag(λ) so that z
comes first, and diagonalizing the rest, leaves an arrow matrix [[a, cᵀ], [c, diag(μ)]]. Deal the μ
out to the root's branches: each gets the edge weight ‖c‖ over its share, and the same task with
that share of μ and of c. Every step is orthogonal, so the eigenvalues hold whatever the choices.

The choices decide how even the weights are. They are copied from a model, a matrix on the same
tree: its z, and the order in which the eigenvalues of its branches interleave.
"""

from typing import NamedTuple

import numpy as np

TIE = 1e-13
"""Eigenvalues this close, over the spectral radius, are equal."""


class Tree(NamedTuple):
    """Nodes in depth-first order, so that each subtree is a slice."""

    order: np.ndarray
    """The caller's number of the node at each position."""
    parent: np.ndarray
    """By position. The root comes first, and its parent is −1."""
    size: np.ndarray


def rooted(edges: np.ndarray, root: int) -> Tree:
    """The part of a forest that `root` reaches. `edges` is a symmetric mask with no diagonal."""
    from scipy.sparse.csgraph import depth_first_order

    order, above = depth_first_order(edges, root)
    position = np.zeros(len(edges), int)
    position[order] = np.arange(order.size)
    parent = np.append(-1, position[above[order[1:]]])
    size = np.ones(len(order), int)
    for i in range(len(order) - 1, 0, -1):
        size[parent[i]] += size[i]
    return Tree(order, parent, size)


def like_model(
    values: np.ndarray, model: np.ndarray, edges: np.ndarray, zero_diagonal: bool
) -> np.ndarray:
    """A symmetric matrix on `edges` with these rising values, and entries >= 0 off the diagonal."""
    n, tree = values.size, rooted(edges, 0)
    # From the centroid no branch has more than half of the nodes, which keeps the work small.
    tree = rooted(edges, int(tree.order[np.where(2 * tree.size > n, tree.size, n + 1).argmin()]))
    model, tie = model[np.ix_(tree.order, tree.order)], TIE * np.abs(values).max()

    def measure(i: int) -> tuple[np.ndarray, np.ndarray]:
        branch = slice(i, i + tree.size[i])
        mu, vectors = np.linalg.eigh(model[branch, branch])
        return _mirrored(mu, vectors[0]) if zero_diagonal else (mu, vectors[0])

    matrix, stack = np.zeros((n, n)), [(0, values, measure(0)[1])]
    while stack:
        i, mu, z = stack.pop()
        node, children = tree.order[i], np.flatnonzero(tree.parent == i).tolist()
        a, mu, c = _arrow(mu, z)
        matrix[node, node] = 0 if zero_diagonal else a
        if not children:
            continue
        mu, c = _mirrored(mu, c) if zero_diagonal else (mu, c)
        owner = np.repeat(children, tree.size[children])
        if len(children) > 1:
            model_mu, model_z = map(np.concatenate, zip(*map(measure, children), strict=True))
            rising = np.argsort(model_mu, kind="stable")
            owner, model_c = owner[rising], (model[i, owner] * model_z)[rising]
            # The basis of an eigenspace is arbitrary, so its part of c is shared as in the model.
            group, share = np.cumsum(np.diff(mu, prepend=mu[0]) > tie), model_c**2 + 1e-100
            c = np.sqrt(share * (np.bincount(group, c * c) / np.bincount(group, share))[group])
        for child in children:
            part = np.abs(c[owner == child]) + 1e-100
            weight = np.linalg.norm(part)
            matrix[node, tree.order[child]] = matrix[tree.order[child], node] = weight
            stack.append((child, mu[owner == child], part / weight))
    return matrix


def _arrow(values: np.ndarray, z: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """a, μ and c, by a Householder reflection."""
    v = np.abs(z) / np.linalg.norm(z)
    v[0] += 1
    v /= np.sqrt(v[0])
    w = values * v - v * (values @ v**2) / 2
    reflected = np.diag(values) - np.outer(v, w) - np.outer(w, v)
    mu, vectors = np.linalg.eigh(reflected[1:, 1:])
    return reflected[0, 0], mu, reflected[0, 1:] @ vectors


def _mirrored(values: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Removes the rounding from the symmetry λ ↔ −λ that a zero diagonal brings."""
    return (values - values[::-1]) / 2, np.sqrt((z**2 + z[::-1] ** 2) / 2)
