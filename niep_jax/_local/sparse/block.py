"""The step on a large network, from the matrix restricted to a few eigenvectors X.

Extreme eigenvalues of a large graph crowd together, so they cross and repel within one step, and
their own linearisations mislead. The small matrix Z = XᵀS X has no such kinks, and is linearised as
a whole. A small problem finds the Z whose eigenvalues fit best at the least cost in the weights.
In the eigenvectors of that Z the usual rows are exact, and `least_change` meets them within bounds.

A symmetric matrix is stored as its upper triangle, with √2 on the entries off the diagonal.
"""

from typing import NamedTuple

import numpy as np

from niep_jax._local.sparse.eigensystem import Extremes
from niep_jax._local.sparse.weights import Weights
from niep_jax._problem.arrays import Dense

CHUNK = 2**17
"""So many numbers of the rows exist at a time."""


class Restriction:
    """The entries of Z, and then the linear conditions, as linear functions of the weights."""

    def __init__(self, weights: Weights, x: np.ndarray, found: Extremes, sums: np.ndarray) -> None:
        """`sums` has the value, the two bounds and the size of each linear condition."""
        self.weights, self.found, self.order = weights, found, found.values.size
        root, values = np.sqrt(weights.mass(x))[:, None], found.values
        self.right = np.ascontiguousarray(found.right / root)
        self.left = self.right if weights.undirected else np.ascontiguousarray(found.left)
        self.a, self.b = np.triu_indices(self.order)
        self.twice = np.where(self.a == self.b, 1, 2**0.5)
        # How a change of the degrees enters Z: through the diagonal, or through a walk's masses.
        self.coupling = np.full((self.order,) * 2, 1.0 * (weights.problem.constraints.row_sum == 0))
        if weights.walk:
            self.coupling = (values + values[:, None]) / 2
        self.count = np.where(weights.entry == weights.twin, 1.0, 2.0)
        if found.roots is not None:
            self.count *= found.roots.component[weights.i] == found.roots.component[weights.j]
        self.linear = np.reshape(
            [weights.pull_back(x, row) for row in weights.sums], (len(weights.sums), weights.size)
        )
        self.value = np.append(self.packed(np.diag(values)), sums[0])
        self.low, self.high = np.append(found.low, sums[1]), np.append(found.high, sums[2])
        self.sizes = np.append(found.sizes, sums[3])
        self._weight, self._gram = np.zeros(weights.size), np.zeros((self.value.size,) * 2)

    def packed(self, z: np.ndarray) -> np.ndarray:
        return (z + z.T)[self.a, self.b] / 2 * self.twice

    def unpacked(self, v: np.ndarray) -> np.ndarray:
        z = np.zeros((self.order, self.order))
        z[self.a, self.b] = z[self.b, self.a] = v[: self.a.size] / self.twice
        return z

    def times(self, d: np.ndarray) -> np.ndarray:
        edges, flows = self.weights.edges, self.weights.spread(d * (self.count > 0))
        z = self.left.T @ (edges.matrix(flows) @ self.right)
        if self.coupling.any():
            z -= self.coupling * (self.right.T @ (self.right * edges.row_sums(flows)[:, None]))
        return np.append(self.packed(z), self.linear @ d)

    def transposed_times(self, y: np.ndarray) -> np.ndarray:
        i, j, z = self.weights.i, self.weights.j, self.unpacked(y)
        turned, found = self.left @ z, np.empty(i.size)
        for part in _parts(i.size, self.order):
            found[part] = np.einsum(
                "ea,ea->e", turned.take(i[part], 0), self.right.take(j[part], 0)
            )
        if self.coupling.any():
            own = np.einsum("na,na->n", self.right @ (self.coupling * z), self.right) / 2
            found -= own[i] + own[j]
        return found * self.count + y[self.a.size :] @ self.linear

    def gram(self, weight: np.ndarray) -> np.ndarray:
        """Between calls few unknowns reach or leave a bound, so only their part is worked out."""
        for sign in (1, -1):
            changed = np.flatnonzero(sign * (weight - self._weight) > 0)
            for part in _parts(changed.size, self.value.size):
                chosen = changed[part]
                rows = self._columns(chosen) * np.sqrt(
                    np.abs(weight[chosen] - self._weight[chosen])
                )
                self._gram = self._gram + sign * (rows @ rows.T)
        self._weight = weight
        return self._gram

    def _columns(self, chosen: np.ndarray) -> np.ndarray:
        i, j, a, b = self.weights.i[chosen], self.weights.j[chosen], self.a, self.b
        u, v = self.left.take(i, 0).T.copy(), self.right.take(j, 0).T.copy()
        rows = u[a] * v[b] + u[b] * v[a]
        if self.coupling.any():
            rows -= self.coupling[a, b, None] * (u[a] * u[b] + v[a] * v[b])
        rows *= self.twice[:, None] / 2
        return np.vstack([rows * self.count[chosen], self.linear[:, chosen]])


def _parts(length: int, height: int) -> list[slice]:
    width = max(CHUNK // max(height, 1), 512)
    return [slice(start, start + width) for start in range(0, length, width)]


class Misfit(NamedTuple):
    """Half the sum of the squared relative misses at some Z, and its Gauss–Newton model."""

    cost: float
    turn: np.ndarray
    """Rows that read Z in its own eigenvectors, each times the root of its curvature."""
    goal: np.ndarray
    """What those rows should read."""
    pressed: np.ndarray
    """The eigenvectors of Z whose values are outside their intervals, or on an end."""


def misfit(block: Restriction, v: np.ndarray, model: bool = True) -> Misfit:
    """The entry b between two eigenvalues moves them apart by b²/gap: that is its curvature."""
    a, b, p = block.a, block.b, block.order
    values, q = (x[..., ::-1] for x in np.linalg.eigh(block.unpacked(v)))
    read = np.append(values, v[a.size :])
    goal = np.clip(read, block.low, block.high)
    slope, active = (read - goal) / block.sizes**2, (read <= block.low) | (read >= block.high)
    cost = float(slope @ (read - goal)) / 2
    if not model:
        return Misfit(cost, q, goal, q)
    own = active / block.sizes**2
    gap = values[a] - values[b]
    tied = gap <= 1e-9 * block.sizes[a]
    between = np.where(
        tied, np.minimum(own[a], own[b]), (slope[a] - slope[b]) / np.where(tied, 1, gap)
    )
    between = np.clip(between, 0, np.maximum(own[a], own[b]))
    curvature = np.append(np.where(a == b, own[a], between), own[p:])
    turn = np.eye(v.size)
    products = q[a][:, a] * q[b][:, b] + q[b][:, a] * q[a][:, b]
    turn[: a.size, : a.size] = products.T * np.outer(block.twice, block.twice) / 2
    goal = np.append(np.where(a == b, goal[a], 0), goal[p:])
    kept, root = curvature > 0, np.sqrt(curvature)
    return Misfit(cost, (turn * root[:, None])[kept], (goal * root)[kept], q[:, active[:p]])


def best_fit(
    block: Restriction, start: np.ndarray, gram: np.ndarray, damping: float, y: np.ndarray | None
) -> tuple[np.ndarray, Misfit]:
    """The multipliers y that minimise damping·yᵀG y/2 + the misfit of start + G y.

    A small damping makes the valley narrow and curved, so without a guess it is lowered by stages.
    """
    stages = [damping] if y is not None else damping * 30.0 ** np.arange(3, -1, -1)
    y = np.zeros(start.size) if y is None else y
    now = misfit(block, start + gram @ y)
    for mu in stages:
        for _ in range(30 if mu == damping else 4):
            small = now.turn @ gram @ now.turn.T
            small += np.diag(mu + 1e-13 * np.abs(small.diagonal()))
            direction = now.turn.T @ np.linalg.solve(small, now.goal - now.turn @ start) - y
            size, before = direction @ gram @ direction, now.cost + mu * y @ gram @ y / 2
            if not size > 1e-10 * (y @ gram @ y):
                break
            for length in 0.4 ** np.arange(12):
                moved = gram @ (trial := y + length * direction)
                if misfit(block, start + moved, False).cost + mu * trial @ moved / 2 < before:
                    break
            else:
                break
            y, now = trial, misfit(block, start + moved)
    return y, now


class TurnedRows(NamedTuple):
    """The `Rows` that ask turn·(start + A d) = goal."""

    block: Restriction
    turn: np.ndarray
    value: np.ndarray
    low: np.ndarray
    high: np.ndarray

    def times(self, d: Dense) -> np.ndarray:
        return self.turn @ self.block.times(np.asarray(d))

    def transposed_times(self, y: Dense) -> np.ndarray:
        return self.block.transposed_times(np.asarray(y) @ self.turn)

    def gram(self, weight: Dense) -> np.ndarray:
        return self.turn @ self.block.gram(np.asarray(weight)) @ self.turn.T

    def squared_norms(self, weight: Dense) -> np.ndarray:
        """Only inequalities need these, and there are none."""
        return np.ones(self.value.size)
