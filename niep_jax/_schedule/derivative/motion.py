"""How the eigenvalues must move when the problem changes, and what that asks of dC.

With the bases Y and X of `eigenvectors`, E = Y dC X is the change of B. A 1×1 block's eigenvalue
changes by its entry of E. A 2×2 block a + N has the eigenvalues a ± √ν, where N² = ν. They are not
smooth where they meet, but a and ν are: 2 da = tr E and dν = tr(N E) on that block.
"""

from collections.abc import Callable, Iterator

import jax
import jax.numpy as jnp
from jaxtyping import Array

from niep_jax._certify.certificate import carried
from niep_jax._local.perturbation import first_order
from niep_jax._problem.arrays import Indices, Matrix, Scalar, Vector, matmul, positions
from niep_jax._problem.linear import Eigenvectors
from niep_jax._problem.matching import assign, squared_distances
from niep_jax._problem.problem import Problem
from niep_jax._problem.region import Side
from niep_jax._problem.spectrum import Spectrum
from niep_jax._result.solution import Solution
from niep_jax._schedule.derivative.eigenvectors import TIE, eigenvectors, ties

NOISE_ULPS = 4
"""The certificate's error is never taken to be less than this many roundings."""

PARALLEL = 1e-3
"""Two bounds that meet at a smaller angle count as one."""


class Motion:
    """Arrays follow T's diagonal. `spectrum`, `error` and `bases` are those of T / `scale`."""

    def __init__(self, problem: Problem, solution: Solution, scale: Scalar) -> None:
        t, index, row_sum = solution.t / scale, positions(problem.n), problem.constraints.row_sum
        self.spectrum = spectrum = Spectrum(*carried(t), jnp.zeros(problem.n, bool))
        noise = solution.residual + NOISE_ULPS * float(jnp.finfo(t.dtype).eps)
        self.error = noise * jnp.maximum(jnp.linalg.norm(spectrum.modulus), 1)
        self.values = scale * spectrum.re, scale * spectrum.im
        self.root = jnp.argmin(abs(spectrum.re - (row_sum or 0) / scale) + abs(spectrum.im))
        self.slack = TIE * self.error * scale
        self.place = _places(problem, spectrum, scale, TIE * self.error)
        wanted = jnp.ones(problem.n, bool)
        if problem.region is not None or problem.within is not None:
            own = self.place[:, None] == index[None, :]
            self.free = ~own.any(0) & ((index != self.root) | (row_sum is None))
            wanted = (own & self._held(problem)[:, None]).any(0)
            for active, _ in self._sides(problem):
                wanted |= active
            wanted = (ties(spectrum, self.error) & wanted[None, :]).any(1)
        self.bases = eigenvectors(solution.q, t, spectrum, wanted, self.error)

    def _held(self, problem: Problem) -> Array:
        """Marks the given values that are exact, on the edge of their disc, or have a vector."""
        index = positions(problem.re.size)
        if (discs := problem.discs) is None:
            return index >= 0
        groups = [group for group in problem.constraints.linear if isinstance(group, Eigenvectors)]
        vectors = max(
            (group.given.shape[2] for group in groups if group.given is not None), default=0
        )
        return (discs.room(*(x[self.place] for x in self.values)) <= self.slack) | (index < vectors)

    def _sides(self, problem: Problem) -> Iterator[tuple[Array, Side]]:
        """Each bound of the free region, with the free values that lie on it."""
        if (region := problem.region) is not None:
            for name, side in zip(region.names, region.sides(*self.values), strict=True):
                # A simple real value stays real by itself.
                able = self.free & ((name != "max_imag") | (self.spectrum.im != 0))
                yield able & (side.room <= self.slack), side

    def eigenvalues(self, problem: Problem) -> tuple[Vector, Vector, list[Array]]:
        """The given values, and the others but for a constant. One on a boundary moves with it.

        Also gives by how much a value between two parallel bounds fails to follow the second.
        """
        move, ways = jnp.zeros((2, problem.n), self.values[0].dtype), list[Array]()
        unmet = []
        for active, (room, across, up) in self._sides(problem):
            # At a corner, a value follows the second bound by moving along the first.
            way = normal = jnp.where(active[None, :], jnp.stack([across, up]), 0)
            for earlier in ways:
                way -= earlier * (earlier * way).sum(0, keepdims=True)
            length = jnp.sqrt((way**2).sum(0, keepdims=True))
            inverse = jnp.where(length > PARALLEL, 1 / length, 0)
            ways.append(way * inverse)
            lack = jnp.where(active, room, 0)[None, :] - (normal * move).sum(0, keepdims=True)
            move += lack * (ways[-1] * inverse)
            unmet.append(jnp.where((inverse == 0) & normal.any(0, keepdims=True), lack, 0))
        (re, im), given = move, (problem.re, problem.im)
        if (discs := problem.discs) is not None:
            still, reached = jax.lax.stop_gradient(discs), [x[self.place] for x in self.values]
            on_edge = (still.radius > self.slack) & (still.room(*reached) <= self.slack)
            radius, (across, up) = jnp.where(on_edge, discs.radius, 0), still.outward(*reached)
            given = problem.re + radius * across, problem.im + radius * up
        re = re.at[self.place].set(given[0], unique_indices=True)
        return re, im.at[self.place].set(given[1], unique_indices=True), unmet[1:]

    def of_given(self, re: Vector, im: Vector) -> tuple[Vector, Vector]:
        """The self-conjugate part of these values, in the order of the given eigenvalues."""
        own, other = self.place, self.spectrum.partner[self.place]
        return (re[own] + re[other]) / 2, (im[own] - im[other]) / 2

    def conditions(self) -> Callable[[Matrix, Vector, Vector], list[Array]]:
        """The linear map from dC and the eigenvalues' changes to how far dC is from making them."""
        left, right, b, tied, _ = self.bases
        closes, half_gap, across, back = b.step < 0, b.half_gap, b.across, b.swap(b.across)
        norm = jnp.where(b.step != 0, jnp.sqrt(half_gap**2 + (across**2 + back**2) / 2), 1)
        # The first position of a block stands for tr E, and the second for tr(E N) / ‖N‖. Each of
        # the two terms of a trace takes a row of Y, and a combination of the columns of X.
        lefts = left, -left[b.partner]
        terms = ((half_gap, 1), (back, 0)), ((across, b.step == 0), (-half_gap, 1))
        mixes = [b.matrix(*(jnp.where(closes, x / norm, y) for x, y in term)) for term in terms]
        rights = [matmul(right, mix) for mix in mixes]
        counted = tied & (closes[:, None] == closes[None, :])
        count = jnp.where(b.step == 0, tied.sum(0, dtype=norm.dtype), 0)

        def misses(dc: Matrix, d_re: Vector, d_im: Vector) -> list[Array]:
            d_square = half_gap * (d_re - b.swap(d_re)) - self.spectrum.im * (d_im - b.swap(d_im))
            along = d_square / (2 * norm**2)
            d_b = b.matrix((d_re + b.swap(d_re)) / 2 + along * half_gap, along * across)
            # A rotation turns a double real value into a pair. For more copies that is not linear.
            d_b += jnp.where(tied & (count == 2)[None, :], d_im[:, None] - d_im[None, :], 0) / 2
            moved = matmul(right, d_b)
            first, second = (matmul(dc, rights[k]) - matmul(moved, mixes[k]) for k in (0, 1))
            traces = first_order(matmul, lefts, (first, second))
            return [jnp.where(counted, traces / 2, 0), jnp.where(count > 2, d_im, 0)]

        return misses


def _places(problem: Problem, spectrum: Spectrum, scale: Scalar, slack: Scalar) -> Indices:
    """The position of each given value. A disc takes a value on its edge before one inside it."""
    given = problem.re / scale, problem.im / scale
    cost = jnp.asarray(squared_distances(given, (spectrum.re, spectrum.im)))
    if problem.within is not None:
        apart, radius = jnp.sqrt(cost), problem.within[:, None] / scale
        ranged = jnp.where(abs(apart - radius) <= slack, slack, 1 + apart / radius)
        cost = jnp.where(radius > 0, ranged, apart)
    return assign(cost)
