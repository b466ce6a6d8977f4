"""Integer matrices with constant row sums, built by splitting one state after another.

Let a matrix have constant row sums and a diagonal entry d. Replace that state by k states: put in
the place of d any k×k block whose rows sum to d, give each new state the old one's row, and share
each entry of its column among the new columns in any way. Vectors that are constant on the new
states form an invariant subspace, so the old eigenvalues stay, and the block's others join them.

The blocks come from Brauer's theorem: adding 1qᵀ to a matrix with constant row sums moves the
eigenvalue of 1 alone. So from one integer Z with a zero diagonal we get, for any diagonal q, the
block Z + 1qᵀ with the same other eigenvalues, and it is nonnegative once q is large enough.

The splits form a tree, whose leaves are the states and whose other nodes hold one, two or three
eigenvalues. Each subtree has a least row sum with which it can be filled in, and any larger one
will do. So the task is to find a tree whose least row sum is at most the Perron root.
"""

import collections
import functools
import itertools
import math
import random
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from niep_jax._construct.exact.roots import Root, order, trace

REACH = 24
"""The blocks of order 3 are enumerated on a grid with this many steps to each side."""

Group = tuple[Root, ...]


@functools.lru_cache(256)
def blocks(group: Group, dtype: type) -> np.ndarray:
    """Integer matrices Z, stacked, such that Z + 1qᵀ has the group's values and its row sum."""
    if order(group) == 1:
        return np.array([[[0, -group[0].re], [-group[0].re, 0]]], dtype)
    if order(group) == 2:  # the block acts on x₀ − x₂ and x₁ − x₂ as [[a, b], [c, d]]
        forms = order_two(group)
        rows = [[0, b - d, -a - b, c - a, 0, -c - d, -a, -d, 0] for a, b, c, d in forms]
        return np.array(rows, dtype).reshape(-1, 3, 3)
    (c, _), (a, b) = sorted(group, key=lambda root: root.im)
    if (a + b + c) % 2:
        return np.zeros((0, 4, 4), dtype)
    row: np.ndarray = np.array([0, (b - c - a) // 2, -a, (-b - c - a) // 2], dtype)
    circulant = np.array([np.roll(row, k) for k in range(4)])
    return np.array([circulant[np.ix_(p, p)] for p in itertools.permutations(range(4))])


def order_two(group: Group) -> list[tuple[int, int, int, int]]:
    """Integer matrices [[α, β], [γ, δ]] on a grid, with the group's two values."""
    low, high, b = int(min(group).re), int(max(group).re), int(group[0].im)
    size, unit = b or high, b or math.gcd(low, high)
    cuts = (k for k in range(1, REACH * unit // size + 1) if unit % k == 0)
    step = unit // max(cuts, default=1)
    reach, found = step * min(REACH, size // step + 2), set()
    for alpha in range(low - reach, low + reach + 1, step):
        delta = low + high - alpha
        product = alpha * delta - low * high - b * b
        for beta in range(-2 * reach, 2 * reach + 1, step):
            if beta and product % beta == 0 and abs(gamma := product // beta) <= 3 * reach:
                found |= {(alpha, beta, gamma, delta), (alpha, gamma, beta, delta)}
    return sorted(found)


class Node(NamedTuple):
    group: Group
    """Empty at a leaf."""
    children: tuple["Node", ...]
    states: tuple[int, ...]
    least: int
    """The least row sum of this subtree's diagonal block."""
    bounds: np.ndarray
    """For each column, the largest lower bound in the rows of `states`."""

    def least_to(self, other: "Node") -> int:
        """The least entry from this state to the other, such that both can be split further."""
        return int(self.bounds.take(other.states).sum())


class Splitter:
    """Looks for a tree under integer lower bounds, and fills it in at random."""

    def __init__(self, radius: int, lower: np.ndarray, link: int, rng: random.Random) -> None:
        self.radius, self.rng = radius, rng
        self.dtype: type = np.int64 if max(radius, lower.max()) < 2**48 else object
        self.lower = lower.astype(self.dtype)
        self.link = link
        """The least entry of a block off its diagonal. 1 makes the matrix irreducible."""

    def diagonals(self, group: Group, children: Sequence[Node]) -> np.ndarray:
        """The least diagonal q of each of the group's blocks: Zᵢⱼ + qⱼ must cover the bounds."""
        floor = [
            [a.least if a is b else max(a.least_to(b), self.link) for b in children]
            for a in children
        ]
        return (np.array(floor, self.dtype) - blocks(group, self.dtype)).max(1)

    def join(self, group: Group, children: Sequence[Node]) -> Node:
        least = int(self.diagonals(group, children).sum(1).min() - trace(group))
        states = sum((child.states for child in children), ())
        return Node(group, tuple(children), states, least, np.max([c.bounds for c in children], 0))

    def first_tree(self, groups: Sequence[Group]) -> Node:
        """Groups by rising real part. The negative ones build up sums that the others need."""
        pool = [Node((), (), (i,), int(row[i]), row) for i, row in enumerate(self.lower)]
        self.rng.shuffle(pool)
        for group in sorted(groups, key=lambda group: max(group).re):
            pool.sort(key=lambda node: node.least, reverse=max(group).re >= 0)
            k = order(group) + 1
            pool[:k] = [self.join(group, pool[:k])]
        return pool[0]

    def replaced(self, node: Node, old: Sequence[Node], new: Sequence[Node]) -> Node:
        for before, after in zip(old, new, strict=True):
            if node is before:
                return after
        if all(before.states[0] not in node.states for before in old):
            return node
        return self.join(node.group, [self.replaced(child, old, new) for child in node.children])

    def neighbour(self, tree: Node) -> Node:
        """Exchanges two disjoint subtrees, or moves a node down under one of its children."""
        nodes = [tree]
        for node in nodes:
            nodes += node.children
        a, b = self.rng.choice(nodes), self.rng.choice(nodes)
        if a.states[0] not in b.states and b.states[0] not in a.states:
            return self.replaced(tree, (a, b), (b, a))
        a = max(a, b, key=lambda node: len(node.states))
        if not (inner := [child for child in a.children if child.children]):
            return tree
        child = self.rng.choice(inner)
        passed = self.rng.choice(child.children)
        sunk = self.join(a.group, [passed if c is child else c for c in a.children])
        risen = self.join(child.group, [sunk if c is passed else c for c in child.children])
        return self.replaced(tree, (a,), (risen,))

    def trees(self, groups: Sequence[Group], moves: int) -> Iterator[Node]:
        """The trees that fit under the radius, along a walk that seldom raises the least sum."""
        if not all(len(blocks(group, self.dtype)) for group in groups):
            return
        tree = self.first_tree(groups)
        for _ in range(moves):
            if tree.least <= self.radius:
                yield tree
            trial = self.neighbour(tree)
            if trial.least <= max(tree.least, self.radius) or self.rng.random() < 2 / moves:
                tree = trial

    def matrix(self, tree: Node) -> np.ndarray:
        """Carries out the splits in a random order. The state to be split is put last."""
        nodes, matrix = [tree], np.array([[self.radius]], object)
        while inner := [i for i, node in enumerate(nodes) if node.children]:
            i = self.rng.choice(inner)
            node, rest = nodes.pop(i), np.delete(np.arange(len(matrix)), i)
            sizes = [len(child.states) for child in node.children]
            columns = np.zeros((rest.size, len(sizes)), object)
            for row, source, total in zip(columns, nodes, matrix[rest, i], strict=True):
                row[:] = [source.least_to(child) for child in node.children]
                row += shares(total - row.sum(), sizes, self.rng)
            rows = np.tile(matrix[i, rest], (len(sizes), 1))
            block = self.block(node, matrix[i, i], sizes)
            matrix = np.block([[matrix[np.ix_(rest, rest)], columns], [rows, block]])
            nodes += node.children
        back = np.argsort([leaf.states[0] for leaf in nodes])
        return matrix[np.ix_(back, back)]

    def block(self, node: Node, row_sum: int, sizes: Sequence[int]) -> np.ndarray:
        """One of the blocks that leave the most to spare, which raises the diagonal q."""
        diagonals = self.diagonals(node.group, node.children)
        spare = row_sum + trace(node.group) - diagonals.sum(1)
        choice = self.rng.choice(np.flatnonzero(spare >= spare.max() - spare.max() // 8).tolist())
        least = blocks(node.group, self.dtype)[choice] + diagonals[choice]
        return least.astype(object) + shares(int(spare[choice]), sizes, self.rng)


def shares(total: int, weights: Sequence[int], rng: random.Random) -> np.ndarray:
    """Integers that sum to `total`, roughly in proportion to the weights."""
    marks = [0, *itertools.accumulate(w * rng.randint(8, 24) for w in weights)]
    offset = rng.randrange(marks[-1])
    return np.diff(np.array([(total * m + offset) // marks[-1] for m in marks], object))


def groupings(roots: Sequence[Root], rng: random.Random) -> Iterator[list[Group]]:
    """Each root alone, and then with real values joined at random to other roots."""
    yield [(root,) for root in roots]
    while True:
        groups: list[Group] = []
        chance = rng.choice((0, 0.3, 0.6, 1))
        for root in sorted(roots, key=lambda root: (not root.im, rng.random())):
            hosts = [i for i, (first, *more) in enumerate(groups) if not more and not root.im]
            hosts = [i for i in hosts if groups[i][0].im or min(groups[i][0].re, root.re) > 0]
            if hosts and rng.random() < chance:
                groups[rng.choice(hosts)] += (root,)
            else:
                groups.append((root,))
        yield groups


def split_states(
    radius: int, others: Sequence[Root], lower: np.ndarray, rng: random.Random, rounds: int
) -> Iterator[np.ndarray]:
    """Integer matrices >= `lower` whose rows sum to `radius`, irreducible ones first."""
    unlinked, linked = (Splitter(radius, lower, link, rng) for link in (0, 1))
    moves, most = math.ceil(8 * len(lower) ** 1.25), 240 // len(lower) + 8
    tried: collections.Counter[tuple[Group, ...]] = collections.Counter()
    for groups in itertools.islice(groupings(others, rng), rounds):
        tried[key := tuple(sorted(groups))] += 1
        trees = unlinked.trees(groups, moves)
        if tried[key] <= 4 and (first := next(trees, None)):
            yield from map(linked.matrix, itertools.islice(linked.trees(groups, moves), 0, most, 2))
            yield from map(unlinked.matrix, itertools.chain([first], itertools.islice(trees, most)))
