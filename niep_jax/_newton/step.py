"""One step of the Riemannian inexact Newton-CG method: Algorithm 2.1 of Zhao, Bai and Jin."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import DTypeLike

from niep_jax._newton.algebra.entrywise import dots
from niep_jax._newton.cg import Direction, NormalEquation, conjugate_gradients
from niep_jax._newton.loop import AIM, Iterate, Proceed, Step, Stepper, evaluate, refit
from niep_jax._newton.manifold import metric
from niep_jax._newton.manifold.point import Manifold, Parts, Point, Tangent, retraction
from niep_jax._newton.manifold.residual import boxes, linearise, similarity
from niep_jax._newton.plans import Plan
from niep_jax._newton.settings import Newton
from niep_jax._problem.arrays import Count, Flag, Matrix, Scalar, cast, masked, scaled, select

FLOAT32_FROM = 128
"""Below this order float32 products save less than their conversions and a second CG loop cost."""

FLOAT32_NEAR = 1e-6
"""Below this relative ‖G‖, a step that does not halve it may be held back by float32."""

LEAST_FORCING = 1e-4
"""The smallest η of the weighted method, which float32 CG can still reach."""

ISOSPECTRAL_GAIN = 0.7
"""Mean diagonal of the (Q, V) part of the normal operator under the weighted metric."""

SETTLED, MOST_BETA = 1e-2, 1e9
"""Below this relative ‖G‖ the steps are short, so β may grow. That makes CG quicker, and lets
entries that end on a bound get there."""

MAX_BACKTRACKS = 12
"""The most trials of one line search."""

RELAX, STIFFEN = 0.7, 4.0
"""Factors on the damping after a full step, and after one that had to be shortened."""


class NewtonMemory(NamedTuple):
    damping: Scalar
    """σ over the root mean square of G."""
    float32: Flag
    """Whether CG still runs in float32."""


class LeastNorm(NamedTuple):
    """The problem DG[step] = −G for the shortest step, with G scaled to norm 1."""

    manifold: Manifold
    point: Point
    g: Parts
    weights: Tangent
    """The metric's inverse weights. They also say which unknowns move."""
    sigma: Scalar
    eta: Scalar
    jacobi: Parts | None = None
    """The inverse of the normal operator's diagonal, roughly."""
    active: Parts | None = None
    """Marks the equations that count, if not all do."""
    paired: Matrix | None = None
    """The metric's part off its diagonal; see `metric.weighted`."""

    def solve(self, dtype: DTypeLike, proceed: Proceed, eta_hat: float | None = None) -> Direction:
        """By CG in the precision `dtype`."""
        manifold, point, g, weights, sigma, eta, jacobi, active, paired = cast(self, dtype)
        differential, transpose = linearise(manifold, point, weights)

        def restricted(step: Tangent) -> Parts:
            image = differential(step)
            return image if active is None else masked(active, image)

        def adjoint(z: Parts) -> Tangent:
            step = metric.weigh(weights, covector := transpose(z))
            if paired is None or step.k is None or covector.k is None:
                return step
            return step._replace(k=step.k + paired * metric.mirrored(manifold.spectrum, covector.k))

        equation = NormalEquation(
            restricted,
            adjoint,
            g,
            sigma,
            lambda r: r if jacobi is None else jax.tree.map(jnp.multiply, jacobi, r),
        )
        return cast(
            conjugate_gradients(equation, eta, eta_hat, proceed), self.manifold.problem.dtype
        )


class Backtracking(NamedTuple):
    trial: Iterate
    length: Scalar
    """The part of the Newton step that the next trial takes."""
    evaluations: Count
    accepted: Flag


def mixes_precision(manifold: Manifold, settings: Newton) -> bool:
    problem = manifold.problem
    return settings.float32_cg and problem.n >= FLOAT32_FROM and problem.dtype == jnp.float64


def _weighted_problem(
    manifold: Manifold, now: Iterate, damping: Scalar, settings: Newton, plan: Plan
) -> LeastNorm:
    problem, point = manifold.problem, now.point
    relative = jnp.maximum(now.norm / problem.norm, problem.eps**2)
    # Between two bounds, more entries end on one. Their room falls as ‖G‖ does, and β must keep up.
    growth = (SETTLED / relative) ** (0.5 if problem.constraints.upper is None else 0.75)
    beta = jnp.maximum(plan.beta, jnp.minimum(plan.beta * growth, MOST_BETA))
    weights, paired = metric.weighted(manifold, point, now.norm, beta, plan.coupling, plan.cluster)
    sigma = damping * now.norm / problem.n
    # The last step need not be solved far past the tolerance.
    eta = jnp.maximum(jnp.sqrt(relative), AIM / 2 * problem.aim / relative)
    eta = jnp.clip(eta, LEAST_FORCING, settings.eta_max)
    parts = zip(boxes(manifold, similarity(problem, point.q)), point.s, strict=True)
    jacobi = tuple(1 / (beta * box.room_at(s) + ISOSPECTRAL_GAIN + sigma) for box, s in parts)
    return LeastNorm(
        manifold, point, now.unit_g(manifold), weights, sigma, eta, jacobi, None, paired
    )


def newton_direction(
    manifold: Manifold,
    now: Iterate,
    memory: NewtonMemory,
    settings: Newton,
    plan: Plan,
    proceed: Proceed,
) -> Direction:
    """Step 1, for G scaled to norm 1: the inexact least-norm solution of DG[step] = −G."""
    problem = manifold.problem
    if settings.weighted:
        system, eta_hat = _weighted_problem(manifold, now, memory.damping, settings, plan), None
    else:
        sigma, eta = (jnp.minimum(x, now.norm) for x in (settings.sigma_max, settings.eta_max))
        weights, eta_hat = metric.euclidean(manifold, now.point), settings.eta_hat_max
        system = LeastNorm(manifold, now.point, now.unit_g(manifold), weights, sigma, eta)
    # In floating point CG needs more iterations than there are equations. The paper stops there.
    equations = max(sum(part.size for part in system.g), 2)
    max_cg = min(settings.max_cg, (4 if settings.weighted else 1) * equations)

    def solver(dtype: DTypeLike, chosen: Flag | bool = True) -> Callable[[], Direction]:
        return lambda: system.solve(dtype, lambda k: chosen & (k < max_cg) & proceed(k), eta_hat)

    if not mixes_precision(manifold, settings):
        return solver(problem.dtype)()
    rough = memory.float32
    return jax.lax.cond(rough, solver(jnp.float32, rough), solver(problem.dtype, ~rough))


def backtrack(
    manifold: Manifold, now: Iterate, direction: Direction, settings: Newton, proceed: Proceed
) -> Backtracking:
    """Step 2: shortens the step by quadratic interpolation until ‖G‖ falls enough."""
    model = direction.model
    square, along = dots((model, model), (model, now.unit_g(manifold)))
    promised, slope = 1 - jnp.sqrt(square), 2 * (along - 1)  # 1 − η, and u′(0) / u(0)

    def attempt(search: Backtracking) -> Backtracking:
        length = search.length
        step = scaled(length * now.norm, direction.step)
        trial = evaluate(manifold, retraction(manifold, now.point, step, settings.qr_retraction))
        if settings.weighted:
            trial = refit(manifold, trial)
        ratio = trial.norm / now.norm
        accepted = ratio <= 1 - settings.t * length * jnp.maximum(promised, 0)
        bend = ratio**2 - 1 - length * slope
        theta = jnp.where(bend > 0, -length * slope / (2 * bend), settings.theta_max)
        theta = jnp.where(jnp.isfinite(bend), theta, settings.theta_min)
        theta = jnp.clip(theta, settings.theta_min, settings.theta_max)
        return Backtracking(trial, length * theta, search.evaluations + 1, accepted)

    def searching(search: Backtracking) -> Flag:
        more = ~search.accepted & (search.evaluations < MAX_BACKTRACKS)
        return more & proceed(search.evaluations)

    start = Backtracking(
        now, jnp.ones_like(now.norm), jnp.zeros((), jnp.int32), jnp.zeros((), bool)
    )
    return jax.lax.while_loop(searching, attempt, start)


def stepper(manifold: Manifold, settings: Newton, plan: Plan) -> Stepper[NewtonMemory]:
    def remember(first: Iterate) -> NewtonMemory:
        return NewtonMemory(plan.damping, jnp.asarray(mixes_precision(manifold, settings)))

    def step(now: Iterate, memory: NewtonMemory, proceed: Proceed) -> Step[NewtonMemory]:
        direction = newton_direction(manifold, now, memory, settings, plan, proceed)
        search = backtrack(manifold, now, direction, settings, proceed)
        after = select(search.accepted, search.trial, now)
        stuck = ~search.accepted & ~memory.float32
        full = search.accepted & (search.evaluations == 1)
        near = now.norm < FLOAT32_NEAR * manifold.problem.norm
        fruitful = search.accepted & (~near | (after.norm < now.norm / 2))
        damping = jnp.where(full, RELAX * memory.damping, STIFFEN * memory.damping)
        memory = NewtonMemory(jnp.clip(damping, 1e-4, 1e4), memory.float32 & fruitful)
        return Step(after, memory, direction.iterations, search.evaluations, stuck)

    return Stepper(remember, step)
