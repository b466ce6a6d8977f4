"""Linear maps whose transposes are written by hand, and least squares for the tangent equation."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array

from niep_jax._problem.arrays import Count, Flag, Matrix, Scalar, add_scaled, dot

AIM_ULPS = 10
"""The iteration aims at a relative residual of this many roundings."""


def zeros_like(tree: Any) -> Any:
    return jax.tree.map(jnp.zeros_like, tree)


def largest(tree: Any) -> Scalar:
    return jnp.stack([jnp.abs(leaf).max() for leaf in jax.tree.leaves(tree)]).max()


def _squared(tree: Any) -> Scalar:
    return dot(tree, tree)


def linear_map(
    forward: Callable[[Any], Any], backward: Callable[[Any], Any], x: Any, like: Any
) -> Any:
    """`forward(x)`, which is shaped like `like`, with `backward` as its transpose.

    Both may loop, and may answer NaN depending on their argument, which no transposable JAX code
    can. `custom_linear_solve` is the one public primitive that takes such a pair and batches. It
    wants a square map, so this is the corner of one. It reads its operator only to differentiate
    what the two functions close over, which the caller must rule out.
    """
    # One flat vector, since the primitive cannot be transposed if any argument is a constant.
    padded, pair = ravel_pytree((x, zeros_like(like)))

    def solve(_: Any, flat: Array) -> Array:
        return ravel_pytree((zeros_like(x), forward(pair(flat)[0])))[0]

    def transpose_solve(_: Any, flat: Array) -> Array:
        return ravel_pytree((backward(pair(flat)[1]), zeros_like(like)))[0]

    return pair(jax.lax.custom_linear_solve(lambda flat: flat, padded, solve, transpose_solve))[1]


def undefined(x: Any, like: Any) -> Any:
    """A tangent that is NaN, and yet adds nothing to the gradient of a function that ignores it."""

    def fill(source: Any, shape: Any) -> Any:
        value = jnp.where(largest(source) == 0, 0, jnp.nan)
        return jax.tree.map(lambda leaf: jnp.full(leaf.shape, value, leaf.dtype), shape)

    return linear_map(lambda dx: fill(dx, like), lambda dy: fill(dy, x), x, like)


class LeastSquares(NamedTuple):
    multipliers: Any
    """y, where x = Aᵀy."""
    x: Matrix
    residual: Any
    consistent: Flag
    """A x = b holds."""
    settled: Flag
    """That, or no x does better."""


class _Recurrence(NamedTuple):
    y: Any
    x: Matrix
    r: Any
    w: Any
    p: Matrix
    """The search direction, Aᵀw."""
    slope: Scalar
    """‖Aᵀr‖²."""
    steps: Count


def least_squares(
    apply: Callable[[Matrix], Any],
    adjoint: Callable[[Any], Matrix],
    b: Any,
    cutoff: Scalar,
    limit: int,
) -> LeastSquares:
    """The least x that minimises ‖A x − b‖, for an A with rows of norm about 1 or less.

    This is CGLS, which unlike CG on A Aᵀ also converges where there is no solution, and so can
    tell. Singular values below `cutoff` count as zero, and so does a relative residual.
    """
    size = largest(b)
    size = jnp.where(size == 0, 1, size)
    b = jax.tree.map(lambda leaf: leaf / size, b)
    whole = _squared(b)
    aim = (AIM_ULPS * float(jnp.finfo(size.dtype).eps)) ** 2 * whole

    def improvable(state: _Recurrence) -> Flag:
        left = _squared(state.r)
        return (left > aim) & (state.slope > cutoff**2 * left)

    def iterate(state: _Recurrence) -> _Recurrence:
        image = apply(state.p)
        alpha = state.slope / _squared(image)
        r = add_scaled(state.r, -alpha, image)
        s = adjoint(r)
        slope = _squared(s)
        beta = slope / state.slope
        y, x = add_scaled(state.y, alpha, state.w), state.x + alpha * state.p
        return _Recurrence(
            y, x, r, add_scaled(r, beta, state.w), s + beta * state.p, slope, state.steps + 1
        )

    p = adjoint(b)
    start = _Recurrence(
        zeros_like(b), jnp.zeros_like(p), b, b, p, _squared(p), jnp.zeros((), jnp.int32)
    )
    end = jax.lax.while_loop(lambda s: improvable(s) & (s.steps < limit), iterate, start)
    residual = add_scaled(b, -jnp.ones_like(size), apply(end.x))
    left = _squared(residual)
    consistent = left <= cutoff**2 * whole
    settled = consistent | (~improvable(end) & jnp.isfinite(left))
    y, x, residual = jax.tree.map(lambda leaf: leaf * size, (end.y, end.x, residual))
    return LeastSquares(y, x, residual, consistent, settled)
