"""What the graph of the entries that may be nonzero rules out. Each test costs O(n²)."""

from collections.abc import Iterator

import numpy as np

from niep_jax._problem.connectivity import missing_path
from niep_jax._result.reasons import Reason
from niep_jax._theory.scaled import Scaled, Violation


def _forest(edges: np.ndarray, order: list[int]) -> tuple[list[int], np.ndarray]:
    """Breadth-first search from each node of `order` not yet reached: those, and all depths."""
    depth, roots = np.full(len(edges), -1), []
    for node in order:
        if depth[node] < 0:
            roots.append(node)
            front, steps = np.array([node]), 0
            while front.size:
                depth[front], steps = steps, steps + 1
                front = np.flatnonzero(edges[front].any(0) & (depth < 0))
    return roots, depth


def empty_lines(s: Scaled) -> Iterator[Violation]:
    """A special case of `entries.sums`, worded for a network: a node has no edge."""
    c = s.constraints
    for side in range(1 + c.doubly if c.row_sum else 0):
        for node in np.flatnonzero(~s.box.given[1].any(1 - side)):
            yield Violation(Reason.EMPTY_LINE, (side, node, 1.0))


def strongly_connected(s: Scaled) -> Iterator[Violation]:
    if (ends := missing_path(s.box.edges)) is not None:
        yield Violation(Reason.NOT_CONNECTED, ends)


def closed_classes(s: Scaled) -> Iterator[Violation]:
    """Each set of states that cannot be left gives a chain or a generator its Perron root once.

    Searching against the edges, a later root cannot reach an earlier one, so the last lies in a
    closed class. A second pass over the roots, from the last, keeps one in each such class.
    """
    if not s.constraints.markov or s.gap(s.root) <= s.slack:
        return
    into = np.ascontiguousarray(s.box.edges.T)
    roots = _forest(into, list(range(s.n)))[0]
    roots = sorted(_forest(into, roots[::-1])[0]) if len(roots) > 1 else roots
    if len(roots) > max(copies := (s.distances(s.root) <= s.slack).sum(), 1):
        alone = np.asarray(~(into.any(0) | into.any(1)))
        first, second, *_ = sorted(roots, key=lambda node: not alone[node])
        figures = len(roots), first, second, s.root, copies, alone[first]
        yield Violation(Reason.DISCONNECTED, figures)


def isolated_nodes(s: Scaled) -> Iterator[Violation]:
    """A node with no edge in, or none out, is a diagonal block of order 1."""
    edges = s.box.edges
    for node in np.flatnonzero(~(edges.any(0) & edges.any(1))):
        low, high = (side[node, node] / s.scale for side in s.box.tight)
        entries = np.clip(s.re, low, high)
        k = (misses := s.distances(entries)).argmin()
        gap = max(low - s.region.rightmost, s.region.leftmost - high) if s.free else np.inf
        if min(misses[k], gap) > s.slack and misses[k] > s.slack + s.scatter(s.re[k], s.im[k]):
            figures = node, s.re[k], s.im[k], misses[k], entries[k] * s.scale
            yield Violation(Reason.ISOLATED_NODE, figures)


def bipartite(s: Scaled) -> Iterator[Violation]:
    """Changing the sign of one side's nodes takes the matrix to its negative."""
    if s.n <= 2 or s.box.given[1].diagonal().any():
        return
    edges = s.box.edges | s.box.edges.T
    odd = _forest(edges, list(range(s.n)))[1] % 2 == 1
    if (edges & (odd[:, None] == odd)).any():
        return
    # Rounding moves neither a symmetric matrix's eigenvalues nor a chain's of modulus 1.
    c = s.constraints
    moves = np.zeros(s.re.size) if s.radii is None else s.radii
    for value, moved in zip(s.re, moves, strict=True) if c.symmetric else [(s.root, 0)] * c.markov:
        if min(s.distances(-value).min(), s.gap(-value)) > 2 * s.slack + moved:
            yield Violation(Reason.NO_MIRROR_IMAGE, (value, -value))
    for k in 2 * np.flatnonzero(s.sums.low[::2] > 0):
        yield Violation(Reason.ODD_POWER_SUM, (k + 1, s.sums.least[k]))
