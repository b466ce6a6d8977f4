"""The unknowns on a large network: one weight w for each undirected edge, or for each arc.

Entry (i, j) of the matrix is w/mᵢ for a mass m at each node. That is 1 for an adjacency matrix or a
Laplacian, π for a reversible generator, and the weighted degree for a random walk. So symmetry,
detailed balance and the row sums hold for any weights, and need no equations.
"""

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import LinearOperator, lsqr

from niep_jax._problem.edges import SparseProblem, potential

LARGE = 1e3
"""Past this eigenvalue the masses shrink, as the iteration takes a huge weight for overflow."""

ROUNDS = 20
"""The most Gauss–Newton steps that bring a walk's entries within their bounds."""


class Weights:
    def __init__(self, problem: SparseProblem, near: np.ndarray | None = None) -> None:
        """`near` has a value for each entry. A generator without a given π takes theirs."""
        edges, constraints = problem.edges, problem.constraints
        self.problem, self.edges, self.n = problem, edges, problem.n
        self.undirected, self.walk = constraints.self_adjoint, constraints.row_sum == 1
        twin = edges.mirror if self.undirected else np.arange(edges.rows.size)
        open_ = (twin >= np.arange(twin.size)) & (edges.upper > 0) & (edges.upper[twin] > 0)
        self.entry = np.flatnonzero(open_).astype(np.int32)
        self.twin, self.size = twin[self.entry], self.entry.size
        self.i, self.j = edges.rows[self.entry], edges.columns[self.entry]
        self.unknown = np.full(twin.size, self.size, np.int32)  # the last stands for a zero
        self.unknown[self.entry] = self.unknown[self.twin] = np.arange(self.size)
        self.bounded = self.walk and bool((edges.lower > 0).any() or (edges.upper < 1).any())
        self._mass = np.ones(self.n)
        if constraints.stationary is not None:
            self._mass = np.asarray(constraints.stationary) * self.n
        elif constraints.reversible and (near is not None or not self.walk):
            self._mass = self._balancing(near)
        if not self.walk and (size := np.abs(problem.re).max()) > LARGE:
            self._mass = self._mass / 4.0 ** np.ceil(np.log2(size * LARGE) / 2)  # rounds nothing
        self.lower, self.upper = np.zeros(self.size), np.full(self.size, np.inf)
        if not self.walk:
            self.lower, self.upper = self.bounds(self._mass)
        self._read_sums()

    def _balancing(self, near: np.ndarray | None) -> np.ndarray:
        """The π that `near` implies, or else an even one, moved as the bounds on pairs require."""
        edges, both = self.edges, np.stack([self.entry, self.twin])
        if near is None:
            near = np.where(edges.lower == edges.upper, edges.lower, 0)
        known = (near[both] > 0).all(0) & (self.i != self.j)
        i, j, rise = self.i[known], self.j[known], -np.diff(np.log(near[both[:, known]]), axis=0)[0]
        logs = potential(self.n, i, j, rise)
        if np.abs(logs[j] - logs[i] - rise).max(initial=0) > 1e-6:  # errors add up along a tree
            ends = np.tile(np.arange(i.size), 2), np.append(j, i)
            incidence = csr_array((np.repeat([1.0, -1.0], i.size), ends), (i.size, self.n))
            logs = lsqr(incidence, rise, iter_lim=200)[0]
        # πⱼ/πᵢ = Cᵢⱼ/Cⱼᵢ is at most upperᵢⱼ/lowerⱼᵢ. Bellman and Ford's method meets such limits.
        limited = (
            (self.unknown < self.size) & (edges.upper < np.inf) & (edges.lower[edges.mirror] > 0)
        )
        i, j = edges.rows[limited], edges.columns[limited]
        most = np.log(edges.upper[limited] / edges.lower[edges.mirror[limited]])
        for _ in range(0 if self.walk else 200):
            if not (logs[j] > logs[i] + most + 1e-14).any():
                break
            np.minimum.at(logs, j, logs[i] + most)
        mass = np.exp(np.maximum(logs - logs.max(), -600))
        return mass / mass.mean()

    def _read_sums(self) -> None:
        """The caller's linear conditions, as coefficients of the entries in the list."""
        edges, found = self.edges, []
        self.low, self.high = np.zeros(0), np.zeros(0)
        for group in self.problem.sums:
            low, high = group.bounds()
            self.low, self.high = np.append(self.low, low), np.append(self.high, high)
            for i, j, weight in zip(group.rows, group.columns, group.weights, strict=True):
                row = np.bincount(
                    edges.places(np.asarray(i), np.asarray(j)) + 1, weight, edges.rows.size + 1
                )[1:]
                if self.problem.constraints.row_sum == 0:
                    row -= np.bincount(i, weight * (i == j), self.n)[edges.rows]
                found.append(row)
        self.sums = np.reshape(found, (len(found), edges.rows.size))

    def spread(self, x: np.ndarray) -> np.ndarray:
        """Each unknown's value on its entries."""
        return np.append(x, 0)[self.unknown]

    def gathered(self, values: np.ndarray) -> np.ndarray:
        """The transpose of `spread`."""
        return np.bincount(self.unknown, values, self.size + 1)[:-1].astype(float)

    def mass(self, x: np.ndarray) -> np.ndarray:
        if not self.walk:
            return self._mass
        return np.maximum(self.edges.row_sums(self.spread(x)), np.finfo(float).tiny)

    def bounds(self, mass: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """On the weights, while the masses are these."""
        lower, upper = (
            side * mass[self.edges.rows] for side in (self.edges.lower, self.edges.upper)
        )
        lower = np.maximum(lower[self.entry], lower[self.twin])
        return lower, np.maximum(np.minimum(upper[self.entry], upper[self.twin]), lower)

    def entries(self, x: np.ndarray) -> np.ndarray:
        return self.spread(x) / self.mass(x)[self.edges.rows]

    def of(self, entries: np.ndarray) -> np.ndarray:
        """The weights within the bounds whose entries are about the nearest to these."""
        flows = np.maximum(entries, 0) * self._mass[self.edges.rows]
        return np.clip((flows[self.entry] + flows[self.twin]) / 2, self.lower, self.upper)

    def matrix(self, x: np.ndarray) -> csr_array:
        """C, with exact bounds. The clip undoes rounding, and the judge sees any larger change."""
        return self.problem.matrix(np.clip(self.entries(x), self.edges.lower, self.edges.upper))

    def similar(self, x: np.ndarray) -> csr_array:
        """M^½ C M^−½, which is symmetric on an undirected network."""
        flows, mass, edges = self.spread(x), self.mass(x), self.edges
        root = np.sqrt(mass)
        s = edges.matrix(flows / (root[edges.rows] * root[edges.columns]))
        if self.problem.constraints.row_sum == 0:
            return (s - diags_array(edges.row_sums(flows) / mass)).tocsr()
        return s.copy()

    def pull_back(self, x: np.ndarray, g: np.ndarray) -> np.ndarray:
        """The gradient in x of a function whose gradient with respect to `entries` is g."""
        rows = self.edges.rows
        if self.walk:
            g = g - self.edges.row_sums(g * self.entries(x))[rows]
        return self.gathered(g / self.mass(x)[rows])

    def within_bounds(self, x: np.ndarray) -> tuple[np.ndarray, float]:
        """Weights near x whose entries meet the bounds, and the largest relative miss that is left.

        Only a walk needs this: its bounds are on w/m, and m moves with every weight at the node.
        """
        edges, miss, held = self.edges, 0.0, self.edges.lower == self.edges.upper
        for _ in range(ROUNDS * self.bounded):
            entries = self.entries(x)
            ratio = np.clip(entries, edges.lower, edges.upper) / np.where(entries > 0, entries, 1)
            logs = np.log(np.where(entries > 0, ratio, 1))
            if (miss := float(np.abs(logs).max())) < 1e-14:
                break
            held = (held | (logs != 0)) & (entries > 0)

            def times(d: np.ndarray, p: np.ndarray = entries, on: np.ndarray = held) -> np.ndarray:
                return (self.spread(d) - edges.row_sums(p * self.spread(d))[edges.rows]) * on

            def back(y: np.ndarray, p: np.ndarray = entries, on: np.ndarray = held) -> np.ndarray:
                return self.gathered(y * on - p * edges.row_sums(y * on)[edges.rows])

            jacobian = LinearOperator((logs.size, self.size), times, back, dtype=float)
            x = x * np.exp(np.clip(lsqr(jacobian, logs, atol=0, btol=1e-3, iter_lim=30)[0], -1, 1))
        return x, miss
