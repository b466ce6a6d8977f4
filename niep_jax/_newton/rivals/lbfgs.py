"""One step of limited-memory BFGS on f = ½‖G‖², with optax's inverse Hessian.

A tangent vector Q K is carried to the next point by keeping K. That costs nothing and preserves
inner products, so optax can treat all steps and gradients as lying in one vector space.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax

from niep_jax._newton.loop import Iterate, Proceed, Step, Stepper
from niep_jax._newton.manifold.point import Manifold, Tangent
from niep_jax._newton.rivals.nonlinear_cg import halve_until, slope_at, zero_tangent
from niep_jax._newton.settings import LBFGS
from niep_jax._problem.arrays import dot


class CurvatureMemory(NamedTuple):
    state: optax.ScaleByLBFGSState
    moved: Tangent
    """The last step; zero if there was none."""


def stepper(manifold: Manifold, settings: LBFGS) -> Stepper:
    inverse_hessian = optax.scale_by_lbfgs(settings.memory_size)

    def remember(first: Iterate) -> CurvatureMemory:
        origin = zero_tangent(manifold, first)
        state = inverse_hessian.init(origin)
        weights = state.weights_memory.astype(manifold.problem.dtype)
        return CurvatureMemory(state._replace(weights_memory=weights), origin)

    def step(now: Iterate, memory: CurvatureMemory, proceed: Proceed) -> Step:
        slope, (state, moved) = slope_at(manifold, now), memory
        g, origin = slope.gradient, zero_tangent(manifold, now)
        # A step without positive curvature would make the approximation indefinite: start afresh.
        curved = dot(moved, jax.tree.map(jnp.subtract, g, state.updates)) > 0
        state = state._replace(
            count=jnp.where(curved, state.count, 0),
            weights_memory=jnp.where(curved, state.weights_memory, 0),
        )
        # optax needs only the difference of two points, so the last one is taken as the origin.
        ascent, state = inverse_hessian.update(g, state, moved)
        d = jax.tree.map(jnp.negative, ascent)
        promised = settings.armijo * jnp.abs(dot(g, d))
        search = halve_until(lambda alpha: alpha * promised, manifold, now, slope, d, proceed)
        moved = jax.tree.map(lambda part: jnp.where(search.accepted, search.length * part, 0), d)
        memory, none = CurvatureMemory(state._replace(params=origin), moved), jnp.int32(0)
        return Step(search.iterate, memory, none, search.evaluations, ~search.accepted & ~curved)

    return Stepper(remember, step)
