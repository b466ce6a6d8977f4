"""How the eigenvalues must move when the problem changes, and what that asks of dC.

With the bases Y and X of `eigenvectors`, E = Y dC X is the change of B. A 1×1 block's eigenvalue
changes by its entry of E. A 2×2 block a + N has the eigenvalues a ± √ν, where N² = ν. They are not
smooth where they meet, but a and ν are: 2 da = tr E and dν = tr(N E) on that block.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jaxtyping import Array

from niep_jax._certify.certificate import carried
from niep_jax._local.perturbation import first_order
from niep_jax._problem.arrays import Matrix, Scalar, Vector, matmul, positions
from niep_jax._problem.matching import assign, squared_distances
from niep_jax._problem.problem import Problem
from niep_jax._problem.spectrum import Spectrum
from niep_jax._result.solution import Solution
from niep_jax._schedule.derivative.eigenvectors import TIE, eigenvectors, ties

NOISE_ULPS = 4
"""The certificate's error is never taken to be less than this many roundings."""


class Motion:
    """Arrays follow T's diagonal. `spectrum`, `error` and `bases` are those of T / `scale`."""

    def __init__(self, problem: Problem, solution: Solution, scale: Scalar) -> None:
        t, index, row_sum = solution.t / scale, positions(problem.n), problem.constraints.row_sum
        self.spectrum = spectrum = Spectrum(*carried(t), jnp.zeros(problem.n, bool))
        noise = solution.residual + NOISE_ULPS * float(jnp.finfo(t.dtype).eps)
        self.error = noise * jnp.maximum(jnp.linalg.norm(spectrum.modulus), 1)
        self.values = scale * spectrum.re, scale * spectrum.im
        given = problem.re / scale, problem.im / scale
        self.place = assign(squared_distances(given, (spectrum.re, spectrum.im)))
        self.root = jnp.argmin(abs(spectrum.re - (row_sum or 0) / scale) + abs(spectrum.im))
        wanted = jnp.ones(problem.n, bool)
        if problem.region is not None:
            wanted = (self.place[:, None] == index[None, :]).any(0)
            on_boundary = problem.region.room(*self.values) <= TIE * self.error * scale
            self.active = ~wanted & on_boundary & ((index != self.root) | (row_sum is None))
            wanted = (ties(spectrum, self.error) & (wanted | self.active)[None, :]).any(1)
        self.bases = eigenvectors(solution.q, t, spectrum, wanted, self.error)

    def eigenvalues(self, problem: Problem) -> tuple[Vector, Vector]:
        """What `problem` asks for: its own values, and free ones that follow their boundary."""
        re, im = self.values
        if (region := problem.region) is not None:
            room, (across, up) = region.room(re, im), region.outward(re, im)
            room = jnp.where(self.active, room, 0)
            re, im = re + room * across, im + room * up
        re = re.at[self.place].set(problem.re, unique_indices=True)
        return re, im.at[self.place].set(problem.im, unique_indices=True)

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
