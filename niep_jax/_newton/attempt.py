"""One attempt of a compiled method: from a start to a candidate for the judge."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from niep_jax._certify.candidate import Candidate
from niep_jax._certify.rules import aim, wanted_error
from niep_jax._certify.sensitivity import estimated_error
from niep_jax._newton import first_stage as held
from niep_jax._newton.algebra.dense import Algebra
from niep_jax._newton.loop import Iterate, Progress, Watch, evaluate, iterate_from, refit, source
from niep_jax._newton.manifold.candidate import candidate, chosen_distribution
from niep_jax._newton.manifold.certificate import certificate
from niep_jax._newton.manifold.point import Manifold, Point, triangular
from niep_jax._newton.manifold.residual import similarity
from niep_jax._newton.manifold.scaling import ScaledProblem, build
from niep_jax._newton.plans import Plan, plan_for
from niep_jax._newton.settings import Method, Newton
from niep_jax._newton.starts.cold import cold_start
from niep_jax._newton.starts.schur import schur_start
from niep_jax._newton.starts.warm import Warm, warm_start
from niep_jax._newton.steppers import stepper_for
from niep_jax._problem.arrays import Count, Dense, Flag, Scalar
from niep_jax._problem.problem import Problem
from niep_jax._problem.repair import round_row_sums


class Strategy(NamedTuple):
    """The static choices of a solve."""

    method: Method
    max_steps: int
    algebra: Algebra
    watch: Watch | None
    cold: bool = True
    """Whether any attempt may start afresh. Without that, less is compiled."""
    host_judges: bool = False
    """Whether LAPACK gives the verdict on doubtful eigenvalues, so that less is compiled."""
    restarts: bool = True
    """Whether any attempt may follow the first. Without that, only one plan is compiled."""


class OtherStart(NamedTuple):
    """A matrix to start from in place of a cold start, made from a key if it is `due`."""

    due: Flag
    make: Callable[[Array], Warm]


def scale(problem: Problem, tol: Dense, strategy: Strategy) -> tuple[ScaledProblem, Flag]:
    """The problem in the method's working units, and whether its values are well formed."""
    # The paper's parameters belong to its scale, at which entries are about 1/2.
    entry_size = 0.5 if strategy.method.schur_start else 1.0
    tol = jnp.asarray(tol)
    return build(problem, tol, jnp.asarray(aim(problem, tol)), entry_size, strategy.algebra.place)


def first_stage(problem: ScaledProblem, strategy: Strategy, key: Dense, steps: Dense) -> Candidate:
    """The stage that holds Q, in at most `steps` steps, and in none where it has no chance."""
    assert isinstance(strategy.method, Newton)
    method = dataclasses.replace(strategy.method, patience=held.PATIENCE, stop_on_feasibility=True)
    manifold, point, promising = held.start(problem, _typed(key), strategy.algebra)
    allowance = jnp.where(promising, jnp.minimum(steps, held.MOST_STEPS), 0)
    first, stepper = held.evaluate(manifold, point, method), held.stepper(manifold, method)
    end = iterate_from(
        manifold, first, method, stepper, strategy.max_steps, allowance, strategy.watch
    )
    return _candidate(manifold, end, strategy._replace(method=method), steps)


def attempt(
    problem: ScaledProblem,
    strategy: Strategy,
    key: Dense,
    number: Count,
    steps: Dense,
    warm: Warm | None,
    other: OtherStart | None = None,
) -> Candidate:
    """Attempt `number` of the full method, in at most `steps` steps."""
    method, max_steps, watch = strategy.method, strategy.max_steps, strategy.watch
    key = _typed(key, number + 1)
    manifold, first, plan = _start(problem, strategy, number, key, warm, other)

    def sensitive(point: Point, residual: Scalar) -> Flag:
        distance = residual * problem.norm / problem.radius
        error = estimated_error(triangular(manifold.spectrum, point), problem.radius, distance)
        return error > wanted_error(problem.aim)

    stepper = stepper_for(manifold, method, plan)
    end = iterate_from(
        manifold, first, method, stepper, max_steps, jnp.asarray(steps), watch, sensitive
    )
    return _candidate(manifold, end, strategy, steps)


def _typed(key: Dense, turn: Count | int = 0) -> Array:
    """The key for one turn, from the two words of the call's threefry key.

    The starts hash the words, so changing one is enough. `fold_in` would compile eight kernels.
    """
    change = jnp.asarray(turn).astype(np.uint32) * np.array([0x85EBCA6B, 0], np.uint32)
    return jax.random.wrap_key_data(change ^ key, impl="threefry2x32")


def _start(
    problem: ScaledProblem,
    strategy: Strategy,
    number: Count,
    key: Array,
    warm: Warm | None,
    other: OtherStart | None,
) -> tuple[Manifold, Iterate, Plan]:
    """Where the attempt searches, where it starts, and its plan adapted to that start."""
    algebra, plan = strategy.algebra, plan_for(number if strategy.restarts else 0, problem.dtype)
    if strategy.cold and problem.leaves_distribution_open and not strategy.method.schur_start:
        problem = dataclasses.replace(problem, similarity=problem.perron_vector)

    def fitted(manifold: Manifold, point: Point, margin: Scalar) -> tuple[Manifold, Iterate]:
        return manifold, refit(manifold, evaluate(manifold, point), margin)

    def fresh() -> tuple[Manifold, Iterate, Plan]:
        if strategy.method.schur_start:
            manifold, point = schur_start(problem, key, algebra)
            return manifold, evaluate(manifold, point), plan
        manifold, point, margin, adapted = cold_start(problem, plan, key, algebra)
        return *fitted(manifold, point, margin), adapted

    def given(start: Warm) -> tuple[Manifold, Iterate, Plan]:
        return *fitted(*warm_start(problem, start, algebra)), plan

    def without_help() -> tuple[Manifold, Iterate, Plan]:
        if other is None:
            return fresh()
        return jax.lax.cond(other.due, lambda: given(other.make(key)), fresh)

    if warm is None:
        return without_help()
    if not strategy.cold:
        return given(warm)
    return jax.lax.cond(number == 0, lambda: given(warm), without_help)


def _candidate(manifold: Manifold, end: Progress, strategy: Strategy, steps: Dense) -> Candidate:
    problem, now, last = manifold.problem, end.last.iterate, end.last
    u = similarity(problem, now.point.q)
    c = candidate(manifold, source(manifold, now, strategy.method), u)
    q, t, a = certificate(manifold, now.point, now.a)
    return Candidate(
        round_row_sums(problem.constraints, c),
        *(q, problem.unit * t, problem.unit * a, chosen_distribution(problem, u)),
        *(end.history, end.steps, last.cg_steps, last.evaluations),
        out_of_steps=end.steps >= jnp.minimum(strategy.max_steps, steps),
    )
