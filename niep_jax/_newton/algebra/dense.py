"""The O(n³) operations. Everything else in the solver is entrywise.

On an accelerator they are all made of matrix products, which compile quickly and can be split over
devices. Factorisations there are unrolled block by block, and a TPU has none in float64.
"""

import dataclasses
from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax.typing import DTypeLike
from jaxtyping import Array, Float

from niep_jax._newton.algebra.entrywise import reduced, total, uniform
from niep_jax._newton.algebra.product import product
from niep_jax._problem.arrays import Count, Matrix, Scalar, matmul, positions

T = TypeVar("T")

BLOCK = 64
"""Columns that Gram–Schmidt orthogonalises against the earlier ones at a time."""

CAYLEY_FROM = 256
"""From this order one linear solve is quicker on a CPU than the products of `polar_step`."""

MOST_SWEEPS = 40
"""Of the Newton–Schulz iteration. Each raises a small singular value by half."""


@dataclasses.dataclass(frozen=True)
class Algebra:
    """Dense linear algebra on one device."""

    @property
    def devices(self) -> int:
        return 1

    def enter(self, program: Callable[..., T]) -> Callable[..., T]:
        """Adapts `program(spec, *arrays)` to the caller's sharding mode, if that matters."""
        return program

    def place(self, a: Matrix) -> Matrix:
        """Says where an n×n array lives. On one device there is nothing to say."""
        return a

    def uniform(self, key: Array, n: int, dtype: DTypeLike) -> tuple[Matrix, Float[Array, "5 n"]]:
        """A matrix and five vectors, uniform on [-1, 1] and the same in either dtype."""
        numbers = uniform(key, (n + 5, n), dtype)
        return numbers[:n], numbers[n:]

    def matmul(self, a: Matrix, b: Matrix) -> Matrix:
        return product(a, b)

    def thin_matmul(self, a: Array, b: Array) -> Array:
        """A product in which one of the three sizes is at most `BLOCK`."""
        return product(a, b)

    def conjugate(self, q: Matrix, t: Matrix) -> Matrix:
        """Q T Qᵀ."""
        return self.matmul(self.matmul(q, t), q.T)

    def rotate(self, q: Matrix, k: Matrix) -> Matrix:
        """A retraction for skew K, which agrees with Q·exp(K) to second order."""
        if len(q) < CAYLEY_FROM:
            return self.polar_step(q, k)
        return jax.lax.platform_dependent(q, k, cpu=_cayley, default=self.polar_step)

    def polar_step(self, q: Matrix, k: Matrix) -> Matrix:
        """`rotate` by products alone: the orthogonal matrix nearest to Q (I + K + K²/2).

        That Taylor polynomial of exp K has singular values √(1 + κ⁴/4), for the singular values κ
        of K, so little is left for the Newton–Schulz iteration X ← X − X (XᵀX − I)/2. It squares
        the error in each sweep, and converges while the singular values are below √3.
        """
        eps = float(jnp.finfo(q.dtype).eps)
        identity = self.place(jnp.eye(len(q), dtype=q.dtype))

        def sweep(state: tuple[Matrix, Scalar, Count]) -> tuple[Matrix, Scalar, Count]:
            x, _, count = state
            gram = self.matmul(x.T, x)
            (error,) = reduced(("max", total(jnp.abs(gram - identity), 1)))  # at least the 2-norm
            shrink = jnp.minimum(2.5 / (1 + error), 1)
            x = jnp.sqrt(shrink) * self.matmul(x, 1.5 * identity - (shrink / 2) * gram)
            return x, error, count + 1

        def unfinished(state: tuple[Matrix, Scalar, Count]) -> Array:
            return (state[1] > max(2 * eps**0.5, len(q) * eps)) & (state[2] < MOST_SWEEPS)

        x = self.matmul(q, identity + k + self.matmul(k, k) / 2)
        return jax.lax.while_loop(unfinished, sweep, (x, jnp.ones((), q.dtype), jnp.int32(0)))[0]

    def qf(self, a: Matrix) -> Matrix:
        """The orthogonal factor of A = QR, where R has no negative diagonal entry."""
        return jax.lax.platform_dependent(a, cpu=_householder, default=self.gram_schmidt)

    def gram_schmidt(self, a: Matrix) -> Matrix:
        """`qf` by block Gram–Schmidt. Two passes keep Q orthogonal even if A is singular."""
        n = len(a)
        width = min(BLOCK, max(n // (2 * self.devices), 1))

        def add_block(number: Count, q: Matrix) -> Matrix:
            wanted = number * width + positions(width)
            picks = (positions(n)[:, None] == wanted[None, :]).astype(a.dtype)

            def one_pass(_: Count, block: Array) -> Array:
                along = self.thin_matmul(q, self.thin_matmul(q.T, block))
                return _orthonormal_columns(block, along, wanted)

            block = jax.lax.fori_loop(0, 2, one_pass, self.thin_matmul(a, picks))
            return self.place(q + self.thin_matmul(block, picks.T))

        blocks = jnp.int32(-(-n // width))
        return jax.lax.fori_loop(jnp.int32(0), blocks, add_block, self.place(jnp.zeros_like(a)))


def _cayley(q: Matrix, k: Matrix) -> Matrix:
    """Q (I − K/2)⁻¹ (I + K/2), as Q plus a change, so that a short step adds little rounding."""
    identity = jnp.eye(len(q), dtype=q.dtype)
    return q + jnp.linalg.solve(identity + k / 2, product(q, k).T).T


def _householder(a: Matrix) -> Matrix:
    q, r = jnp.linalg.qr(a)
    return jnp.where(jnp.diagonal(r)[None, :] < 0, -q, q)


def _orthonormal_columns(block: Array, along: Array, numbers: Array) -> Array:
    """The block, less its part `along` the earlier ones, orthogonalised column by column.

    A column that was in the span of the others is replaced by a vector with no pattern.
    """
    n = len(block)
    least = 100 * jnp.finfo(block.dtype).eps * jnp.linalg.norm(block, axis=0)
    rows = positions(n).astype(block.dtype)

    def add_column(done: Array, column: tuple[Array, Count, Scalar]) -> tuple[Array, None]:
        x, number, floor = column
        x -= matmul(done, matmul(x, done))
        spare = jnp.cos(rows * (rows + 1.618 * number.astype(x.dtype)))
        x = jnp.where(jnp.linalg.norm(x) > floor, x, spare)
        x -= matmul(done, matmul(x, done))
        here = (numbers == number) & (number < n)
        return jnp.where(here[None, :], (x / jnp.linalg.norm(x))[:, None], done), None

    return jax.lax.scan(add_column, jnp.zeros_like(block), ((block - along).T, numbers, least))[0]
