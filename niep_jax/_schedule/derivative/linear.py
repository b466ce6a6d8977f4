"""Linear maps whose transposes are written by hand, and least squares for the tangent equation."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array

from niep_jax._problem.arrays import Count, Flag, Matrix, Scalar, Vector

X = TypeVar("X")
Y = TypeVar("Y")

AIM_ULPS = 10
"""The iteration aims at a relative residual of this many roundings."""


def zeros_like(tree: X) -> X:
    return jax.tree.map(jnp.zeros_like, tree)


def largest(tree: object) -> Scalar:
    return jnp.abs(ravel_pytree(tree)[0]).max()


def linear_map(forward: Callable[[X], Y], backward: Callable[[Y], X], x: X, like: Y) -> Y:
    """`forward(x)`, which is shaped like `like`, with `backward` as its transpose.

    Both may loop, and may answer NaN depending on their argument, which no transposable JAX code
    can. `custom_linear_solve` is the one public primitive that takes such a pair and batches. It
    wants a square map, so it is given (x, y) ↦ (0, forward(x)). It reads its operator only to
    differentiate what the two functions close over, which the caller must rule out.
    """
    # One flat vector, since the primitive cannot be transposed if any argument is a constant.
    padded, pair = ravel_pytree((x, zeros_like(like)))

    def solve(_: object, flat: Array) -> Array:
        return ravel_pytree((zeros_like(x), forward(pair(flat)[0])))[0]

    def transpose_solve(_: object, flat: Array) -> Array:
        return ravel_pytree((backward(pair(flat)[1]), zeros_like(like)))[0]

    return pair(jax.lax.custom_linear_solve(lambda flat: flat, padded, solve, transpose_solve))[1]


def undefined(x: X, like: Y) -> Y:
    """A tangent that is NaN, and yet adds nothing to the gradient of a function that ignores it."""
    return linear_map(
        lambda dx: _nan_unless_zero(dx, like), lambda dy: _nan_unless_zero(dy, x), x, like
    )


def _nan_unless_zero(source: object, like: Y) -> Y:
    value = jnp.where(largest(source) == 0, 0, jnp.nan)
    return jax.tree.map(lambda leaf: jnp.full(leaf.shape, value, leaf.dtype), like)


class LeastSquares(NamedTuple):
    multipliers: Vector
    """y, where x = Aᵀy."""
    x: Matrix
    residual: Vector
    consistent: Flag
    """A x = b holds."""
    settled: Flag
    """That, or no x does better."""


class _Recurrence(NamedTuple):
    y: Vector
    x: Matrix
    r: Vector
    w: Vector
    p: Matrix
    """The search direction, Aᵀw."""
    slope: Scalar
    """‖Aᵀr‖² before the last step."""
    error: Scalar
    """‖r‖²."""
    improvable: Flag
    steps: Count


def least_squares(
    apply: Callable[[Matrix], Vector], like: Matrix, b: Vector, cutoff: Scalar, limit: int
) -> LeastSquares:
    """The least x that minimises ‖A x − b‖, for an A with rows of norm about 1 or less.

    This is CGLS, which unlike CG on A Aᵀ also converges where there is no solution, and so can
    tell. Singular values below `cutoff` count as zero, and so does a relative residual.
    """
    adjoint, size = jax.linear_transpose(apply, like), largest(b)
    b = b / jnp.where(size == 0, 1, size)
    whole = (b**2).sum()
    aim = (AIM_ULPS * float(jnp.finfo(b.dtype).eps)) ** 2 * whole

    def iterate(state: _Recurrence) -> _Recurrence:
        (s,) = adjoint(state.r)
        slope = (s**2).sum()
        beta, improvable = slope / state.slope, slope > cutoff**2 * state.error
        w, p = state.r + beta * state.w, s + beta * state.p
        image = apply(p)
        alpha = jnp.where(improvable, slope / (image**2).sum(), 0)
        y, x, r = state.y + alpha * w, state.x + alpha * p, state.r - alpha * image
        error = (r**2).sum()
        return _Recurrence(y, x, r, w, p, slope, error, improvable & (error > aim), state.steps + 1)

    y, x, endless = jnp.zeros_like(b), jnp.zeros_like(like), jnp.full_like(size, jnp.inf)
    start = _Recurrence(y, x, b, y, x, endless, whole, jnp.asarray(True), jnp.zeros((), jnp.int32))
    end = jax.lax.while_loop(lambda s: s.improvable & (s.steps < limit), iterate, start)
    consistent = end.error <= cutoff**2 * whole
    settled = consistent | (~end.improvable & jnp.isfinite(end.error))
    return LeastSquares(end.y * size, end.x * size, end.r * size, consistent, settled)
