"""Permutations of the states that map a problem's solutions to themselves. On the host only."""

from typing import NamedTuple

import numpy as np

from niep_jax._problem.constraints import Constraints


class Relabellings(NamedTuple):
    """Those that are easy to find. A grid's or a tree's other symmetries are not among them."""

    classes: np.ndarray
    """For each state, the first that it can be exchanged with."""
    others: list[np.ndarray]
    """Any of the rotations and reflections of 0, …, n − 1 that keep the constraints."""

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """A random permutation that keeps the constraints."""
        order = np.empty_like(self.classes)
        order[np.argsort(self.classes)] = np.lexsort((rng.random(order.size), self.classes))
        return order[self.others[rng.integers(len(self.others))]]

    def orbits(self) -> np.ndarray:
        """(n, n) numbers, which are equal only for entries that these permutations exchange."""
        n = self.classes.size
        names = 2 * (self.classes[:, None] * n + self.classes) + np.eye(n, dtype=int)
        return np.min([names[np.ix_(order, order)] for order in self.others], 0)


def relabellings(constraints: Constraints) -> Relabellings:
    """A permutation is tested on one random matrix: it must only reorder the conditions."""
    n = constraints.n
    probe, states = np.random.default_rng(0).random((n, n)), np.arange(n)
    groups = constraints.conditions(probe)
    lower, upper = (np.broadcast_to(side, (n, n)) for side in constraints.bounds(probe))

    def conditions(c: np.ndarray) -> np.ndarray:
        """A row for each: its value and its bounds."""
        tables = [np.zeros((0, 3))]
        for group in groups:
            table = np.stack(np.broadcast_arrays(group.apply(c), *group.bounds()), -1).reshape(
                -1, 3
            )
            tables.append(table[np.argsort(table[:, 0])])
        return np.vstack(tables)

    def keeps(order: np.ndarray) -> bool:
        moved = np.ix_(order, order)
        if (lower[moved] != lower).any() or (upper[moved] != upper).any():
            return False
        return np.allclose(conditions(probe[moved]), conditions(probe), rtol=1e-11, atol=0)

    classes = states.copy()
    for j in range(n):
        for i in np.unique(classes[:j]):
            if keeps(np.where(states == i, j, np.where(states == j, i, states))):
                classes[j] = i
                break
    turns = (np.roll(states[::way], k) for way in (1, -1) for k in range(n))
    return Relabellings(classes, list(filter(keeps, turns)))
