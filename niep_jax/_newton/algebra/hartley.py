"""An orthogonal Q that is applied as a fast transform, in O(n² log n), and is not stored.

The Hartley matrix Hⱼₖ = (cos θ + sin θ)/√n, with θ = 2πjk/n, is real, symmetric and orthogonal.
Its first column is constant, and no entry exceeds √(2/n), so H T H spreads every entry of T evenly.
"""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, Float

from niep_jax._newton.algebra.entrywise import length
from niep_jax._newton.algebra.product import product
from niep_jax._problem.arrays import Indices, Matrix, Vector, matmul, positions

FFT_FROM = 128
"""Below this order two products with a stored Q are as quick as the FFT, and quicker to compile."""


class HartleyBasis(NamedTuple):
    """Q = W D H P, with a permutation P, a diagonal D of signs and a reflection W.

    H Λ Hᵀ is constant along diagonals and antidiagonals, and D breaks that pattern up. W then turns
    the first column, which P leaves in place, into the Perron vector.
    """

    frequency: Indices
    """Column j of H P is column `frequency[j]` of H."""
    column: Indices
    """The inverse permutation."""
    signs: Vector
    normal: Vector
    """The unit vector w in W = 2wwᵀ − I."""

    def conjugate(self, t: Matrix) -> Matrix:
        """Q T Qᵀ."""
        w, d = self.normal, self.signs
        forward, back = (
            functools.partial(_conjugated, self.frequency, self.column, inverse=inverse)
            for inverse in (False, True)
        )
        # An orthogonal map solves the equation of its transpose. Put so, autodiff transposes it at
        # the same cost, where transposing its parts would give a scatter and a complex FFT.
        x = jax.lax.custom_linear_solve(back, t, lambda _, y: forward(y), lambda _, y: back(y))
        x *= d[:, None] * d[None, :]
        right, left = matmul(x, w), matmul(w, x)
        right -= 2 * (w * right).sum() * w
        return x - 2 * (w[:, None] * left[None, :] + right[:, None] * w[None, :])

    def as_matrix(self) -> Matrix:
        w, x = self.normal, self.signs[:, None] * _columns(self.frequency, self.signs.dtype)
        return 2 * w[:, None] * matmul(w, x)[None, :] - x


def random_basis(first_column: Vector, draws: Float[Array, " n"]) -> HartleyBasis:
    """A basis that begins with a given positive vector. `draws` are uniform on [-1, 1]."""
    index = positions(draws.size)
    frequency = jax.lax.sort((jnp.where(index == 0, -1, jnp.abs(draws)), index))[1]
    signs = jnp.where((draws < 0) & (index > 0), -1, jnp.ones_like(draws))
    bisector = first_column / length(first_column) + signs * draws.size**-0.5
    return HartleyBasis(
        frequency, jax.lax.sort((frequency, index))[1], signs, bisector / length(bisector)
    )


def _columns(frequency: Indices, dtype: DTypeLike) -> Matrix:
    """H P. Its entries take only n values, which a CPU looks up faster than it computes them."""
    n, size = frequency.size, jnp.asarray(frequency.size, dtype)

    table = (np.sqrt(2 / n) * np.cos(2 * np.pi * (np.arange(n) / n - 0.125))).astype(dtype)
    turns = jax.lax.rem(positions(n)[:, None] * frequency[None, :], jnp.int32(n))
    return jax.lax.platform_dependent(
        turns, cpu=lambda k: _take(table, k), default=lambda k: cas(k, size)
    )


def cas(turns: Array, n: Array) -> Array:
    """(cos θ + sin θ)/√n for θ = 2π·turns/n, in the precision of n."""
    return jnp.sqrt(2 / n) * _sine(turns.astype(n.dtype) / n + 0.125)


def _sine(turns: Array) -> Array:
    """sin(2π·turns), to a rounding, by Taylor's series on a quarter turn.

    A TPU's own sine is made for any argument, and is long to compile and to run on a matrix.
    """
    part = turns - jnp.round(turns)
    x = 2 * np.pi * jnp.clip(part, -0.5 - part, 0.5 - part)
    degree, series = 21 if x.dtype == np.float64 else 13, jnp.zeros_like(x)
    for k in range(degree, 0, -2):
        series = 1 / math.factorial(k) - x * x * series
    return x * series


def _take(x: Array | np.ndarray, index: Array, axis: int = 0) -> Array:
    return jnp.take(x, index, axis, mode="clip")


@functools.partial(jax.jit, static_argnames="inverse")
def _conjugated(frequency: Indices, column: Indices, x: Matrix, inverse: bool) -> Matrix:
    """(HP) X (HP)ᵀ, or the inverse map. A TPU multiplies far faster than it transforms."""

    def by_products(x: Matrix) -> Matrix:
        q = _columns(frequency, x.dtype)
        q = q.T if inverse else q
        return product(product(q, x), q.T)

    def by_fft(x: Matrix) -> Matrix:
        if inverse:
            return _take(_take(_transform(x), frequency), frequency, 1)
        return _transform(_take(_take(x, column), column, 1))

    return jax.lax.platform_dependent(x, tpu=by_products, default=by_fft)


def _transform(x: Matrix) -> Matrix:
    """H X H. With F the 2-D DFT of X over n, entry (j, k) is Re F[−j, k] − Im F[j, k].

    The real FFT has only the columns k <= n/2. The rest follow from F[j, k] = conj F[−j, −k].
    """
    n = len(x)
    f = jnp.fft.rfft2(x)
    mirrored = jnp.concatenate([f[:1], f[:0:-1]])
    rest = (f.real + mirrored.imag)[:, (n - 1) // 2 : 0 : -1]
    return jnp.concatenate([mirrored.real - f.imag, rest], 1) / n
