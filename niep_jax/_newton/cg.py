"""Conjugate gradients on the normal equation (DG DG* + σ) Z = −G.

Unlike textbook CG this never forms Z. It accumulates the step DG*[Z] and the linear model's
residual G + DG[step] from products that each iteration has anyway, which saves a last application
of DG* and DG, and lets the paper's second stopping condition be tested for free.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from niep_jax._newton.algebra.entrywise import dots
from niep_jax._newton.manifold.point import Parts, Tangent
from niep_jax._problem.arrays import Count, Flag, Scalar, add_scaled, dot, scaled


class NormalEquation(NamedTuple):
    differential: Callable[[Tangent], Parts]
    adjoint: Callable[[Parts], Tangent]
    g: Parts
    """The right-hand side's negative, of norm 1."""
    sigma: Scalar
    preconditioner: Callable[[Parts], Parts]
    """An approximation of the operator's inverse."""


class Direction(NamedTuple):
    step: Tangent
    model: Parts
    """G + DG[step]."""
    iterations: Count


class _State(NamedTuple):
    found: Direction
    r: Parts
    p: Parts
    rz: Scalar
    going: Flag


def conjugate_gradients(
    equation: NormalEquation, eta: Scalar, eta_hat: float | None, proceed: Callable[[Count], Flag]
) -> Direction:
    """Iterates until the equation's residual is at most η, and the model's at most η̂ if given.

    Also stops when `proceed(iterations)` is false, or on a breakdown.
    """

    def iterate(state: _State) -> _State:
        found, r, p, rz, _ = state
        tangent = equation.adjoint(p)
        image = equation.differential(tangent)
        product = add_scaled(image, equation.sigma, p)
        along, square = dots((p, image), (p, p))
        curvature = along + equation.sigma * square
        alpha = _ratio(rz, curvature)
        step, model = add_scaled((found.step, found.model), alpha, (tangent, image))
        r = add_scaled(r, -alpha, product)
        z = equation.preconditioner(r)
        rz_next, rr = dots((r, z), (r, r))
        wanted = rr > eta**2
        if eta_hat is not None:
            # Where damping alone keeps the model above η̂, iterating past convergence cannot help.
            wanted |= (dot(model, model) > eta_hat**2) & (rr > (1e-3 * eta) ** 2)
        found = Direction(step, model, found.iterations + 1)
        going = (curvature > 0) & wanted & proceed(found.iterations)
        return _State(found, r, add_scaled(z, _ratio(rz_next, rz), p), rz_next, going)

    r, none = scaled(-1, equation.g), jnp.zeros((), jnp.int32)
    origin = jax.tree.map(jnp.zeros_like, jax.eval_shape(equation.adjoint, r))
    z = equation.preconditioner(r)
    start = _State(Direction(origin, equation.g, none), r, z, dots((r, z))[0], proceed(none))
    return jax.lax.while_loop(lambda state: state.going, iterate, start).found


def _ratio(a: Scalar, b: Scalar) -> Scalar:
    return jnp.where(b > 0, a, 0) / jnp.where(b > 0, b, 1)
