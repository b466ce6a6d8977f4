"""One step of the Riemannian nonlinear conjugate gradient methods GPRP and RFR, on f = ½‖G‖².

The formulas are reconstructions, not checked against the papers that introduced the methods.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from niep_jax._newton.loop import Iterate, Proceed, Step, Stepper, evaluate
from niep_jax._newton.manifold import metric
from niep_jax._newton.manifold.point import Manifold, Parts, Tangent, retraction
from niep_jax._newton.manifold.residual import linearise
from niep_jax._newton.settings import GPRP, RFR
from niep_jax._problem.arrays import Count, Flag, Matrix, Scalar, dot, scaled, select

MAX_HALVINGS = 30
"""A step a billion times shorter than the first trial changes f by rounding only."""


class Slope(NamedTuple):
    """f to first order at a point, in coordinates where the paper's metric is the identity."""

    gradient: Tangent
    scale: Tangent
    """Turns those coordinates into a step. It is 0 on the unknowns that are held still."""
    differential: Callable[[Tangent], Parts]


class Halving(NamedTuple):
    iterate: Iterate
    """The accepted trial, or else the point that the search began at."""
    length: Scalar
    evaluations: Count
    accepted: Flag


class LastStep(NamedTuple):
    """The last step. A zero gradient means that there is none to build on."""

    q: Matrix
    gradient: Tangent
    direction: Tangent


def zero_tangent(manifold: Manifold, now: Iterate) -> Tangent:
    return jax.tree.map(jnp.zeros_like, metric.euclidean(manifold, now.point))


def slope_at(manifold: Manifold, now: Iterate) -> Slope:
    scale = jax.tree.map(jnp.sqrt, metric.euclidean(manifold, now.point))
    differential, transpose = linearise(manifold, now.point, scale)
    return Slope(metric.weigh(scale, transpose(now.g(manifold))), scale, differential)


def halve_until(
    enough: Callable[[Scalar], Scalar],
    manifold: Manifold,
    now: Iterate,
    slope: Slope,
    direction: Tangent,
    proceed: Proceed,
) -> Halving:
    """Halves α until α·d lowers f by more than `enough(α)`, for the `direction` d.

    The first α minimises ‖G + α·DG[d]‖, and so is |⟨g,d⟩| / ‖DG[d]‖².
    """
    step = metric.weigh(slope.scale, direction)
    image = slope.differential(step)
    length = jnp.abs(dot(slope.gradient, direction)) / dot(image, image)

    def attempt(search: Halving) -> Halving:
        alpha = search.length / 2
        point = retraction(manifold, now.point, scaled(alpha, step), True)
        if manifold.problem.constraints.self_adjoint:  # rounding must not make S drift from Sᵀ
            point = point._replace(s=(jnp.maximum(point.s[0], point.s[0].T), *point.s[1:]))
        trial = evaluate(manifold, point)
        fall = (now.norm - trial.norm) * (now.norm + trial.norm) / 2
        return Halving(trial, alpha, search.evaluations + 1, fall > enough(alpha))

    def searching(search: Halving) -> Flag:
        more = ~search.accepted & (search.evaluations < MAX_HALVINGS)
        return more & proceed(search.evaluations)

    start = Halving(now, 2 * length, jnp.zeros((), jnp.int32), jnp.zeros((), bool))
    end = jax.lax.while_loop(searching, attempt, start)
    kept = select(end.accepted, end.iterate, now)
    return end._replace(iterate=kept)


def transport(manifold: Manifold, turn: Matrix, vector: Tangent) -> Tangent:
    """Projects Q₋K onto the tangent space at Q, given `turn` = QᵀQ₋."""
    assert vector.k is not None
    k = manifold.algebra.matmul(turn, vector.k)
    return vector._replace(k=(k - k.T) / 2)


def conjugate_direction(g: Tangent, e: Tangent, y: Tangent, last_square: Scalar) -> Tangent:
    """d = −g + (⟨g,y⟩e − ⟨g,e⟩y) / ‖g₋‖², so that ⟨g,d⟩ = −‖g‖² whatever the line search did.

    e is the last direction. GPRP has y = g − g₋, and RFR has y = g.
    """
    weight = jnp.where(last_square > 0, 1 / last_square, 0)
    beta, theta = weight * dot(g, y), weight * dot(g, e)
    return jax.tree.map(lambda g, e, y: beta * e - theta * y - g, g, e, y)


def stepper(manifold: Manifold, settings: GPRP | RFR) -> Stepper:
    def remember(first: Iterate) -> LastStep:
        return LastStep(first.point.q, *[zero_tangent(manifold, first)] * 2)

    def step(now: Iterate, memory: LastStep, proceed: Proceed) -> Step:
        slope = slope_at(manifold, now)
        g = y = slope.gradient
        turn = manifold.algebra.matmul(now.point.q.T, memory.q)
        if isinstance(settings, GPRP):
            y = jax.tree.map(jnp.subtract, g, transport(manifold, turn, memory.gradient))
        last_square = dot(memory.gradient, memory.gradient)
        d = conjugate_direction(g, transport(manifold, turn, memory.direction), y, last_square)
        linear = -settings.armijo * dot(g, d) if isinstance(settings, RFR) else 0
        quadratic = settings.delta * dot(d, d)
        search = halve_until(
            lambda a: a * linear + a**2 * quadratic, manifold, now, slope, d, proceed
        )
        # After a failed search the next step is along −g, and only its failure ends the attempt.
        kept = jax.tree.map(lambda part: jnp.where(search.accepted, part, 0), g)
        stuck = ~search.accepted & ~(last_square > 0)
        none = jnp.zeros((), jnp.int32)
        return Step(search.iterate, LastStep(now.point.q, kept, d), none, search.evaluations, stuck)

    return Stepper(remember, step)
