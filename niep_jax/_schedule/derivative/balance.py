"""Detailed balance to first order, where the stationary distribution is free to change."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array

from niep_jax._problem.arrays import Mask, Matrix, matmul, positions


def implied_balance(c: Matrix, positive: Mask) -> Callable[[Matrix], Matrix]:
    """The linear map that is zero at the dC for which C + dC is reversible.

    On each edge dCᵢⱼ/Cᵢⱼ − dCⱼᵢ/Cⱼᵢ must be gⱼ − gᵢ, where g is the change of log π. The map
    gives what is left after the least-squares fit of g, whose normal matrix is a graph Laplacian.
    """
    linked = (positive | positive.T) & ~jnp.eye(len(c), dtype=bool)
    share = jnp.where(linked, c.T / jnp.where(linked, jnp.hypot(c, c.T), 1), 0)
    weight = c * share
    degree = (weight**2).sum(0)
    size = jax.lax.rsqrt(jnp.where(degree > 0, degree, 1))
    sizes = size[:, None] * size[None, :]
    inverse = sizes * _generalised_inverse(sizes * (jnp.diag(degree) - weight**2))

    def miss(d: Matrix) -> Matrix:
        k = share * d - (share * d).T
        g = matmul(inverse, (weight * k).sum(0))
        k = (k - weight * (g[None, :] - g[:, None])) / 2**0.5
        return jnp.where((share > 0) | jnp.eye(len(c), dtype=bool), k, d)

    return miss


def _generalised_inverse(a: Matrix) -> Matrix:
    """Of a positive semidefinite matrix with entries of at most 1, by Gauss–Jordan elimination
    that skips the zero pivots. `pinv` would need an eigensolver, which is slow to compile on a TPU.
    """
    index, least = positions(len(a)), 10 * len(a) * float(jnp.finfo(a.dtype).eps)

    def eliminate(a: Matrix, k: Array) -> tuple[Matrix, None]:
        factor = jnp.where(a[k, k] > least, 1 / a[k, k], 0)
        line, crossed = jnp.where(index == k, -1, a[k]), (index == k)[:, None] | (index == k)[None]
        return jnp.where(crossed, 0, a) - factor * line[:, None] * line[None, :], None

    return -jax.lax.scan(eliminate, a, index)[0]
