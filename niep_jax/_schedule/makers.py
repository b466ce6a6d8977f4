"""Hands a `Call` to the code of each route, which is imported only once the route is taken."""

import functools
from typing import TYPE_CHECKING

import jax
import numpy as np

from niep_jax._certify.candidate import Candidate
from niep_jax._newton.attempt import attempt, first_stage
from niep_jax._newton.manifold.scaling import ScaledProblem
from niep_jax._problem import words
from niep_jax._problem.arrays import Count
from niep_jax._problem.problem import Problem
from niep_jax._problem.tolerances import DEFAULT_TOL
from niep_jax._result.solution import Solution
from niep_jax._schedule import progress as bar
from niep_jax._schedule.rules import NEVER

if TYPE_CHECKING:
    from niep_jax._schedule.compiled import Call


def held(call: "Call", scaled: ScaledProblem, _: Count) -> Candidate:
    return first_stage(scaled, call.spec.strategy, call.key, call.budget.steps)


def newton(call: "Call", scaled: ScaledProblem, number: Count) -> Candidate:
    strategy, start = call.spec.strategy, None
    # A plain call has the host's search for such problems, and so compiles less.
    if (
        strategy.method.searches
        and not strategy.host_judges
        and scaled.constraints.fixed is not None
    ):
        from niep_jax._local.search.fitted import fitted_start

        start = fitted_start(scaled, strategy.algebra, number)
    return attempt(scaled, strategy, call.key, number, call.budget.steps, call.warm, start)


def compiled_network(call: "Call", _: ScaledProblem, number: Count) -> Candidate:
    from niep_jax._local.search.network import attempt

    assert call.network is not None
    strategy = call.spec.strategy
    arguments = (
        call.inputs,
        call.network,
        call.tol,
        jax.numpy.asarray(call.key),
        number,
        call.budget.steps,
    )
    cold = functools.partial(attempt, *arguments, strategy.max_steps, strategy.watch)
    if call.warm is None:
        return cold()
    warm = functools.partial(cold, call.warm.matrix)
    return jax.lax.cond(number == 0, warm, cold) if strategy.cold else warm()


def network(problem: Problem, call: "Call", progress: bool) -> Solution:
    from niep_jax._local.search.network import solve_network

    start = None if call.warm is None else np.asarray(call.warm.matrix, float)
    limits = int(call.budget.last), int(call.budget.steps)
    watch, persist = bar.report if progress else None, bool(call.budget.patience != NEVER)
    return solve_network(problem, *call.for_host, *limits, start, watch, persist)


def sparse(problem: Problem, call: "Call", progress: bool) -> Solution | None:
    """Finds the weights from a few extreme eigenpairs. Only the judge then forms dense factors."""
    from niep_jax._local.sparse import dense, route

    if (on_edges := dense.on_edges(problem)) is None:
        return None
    words.warn(dense.advice(problem.n))
    watch = bar.report if progress else lambda step, error: None
    run = route.Run(
        DEFAULT_TOL[np.dtype(float)], call.for_host[1], int(call.budget.steps), 0, None, watch
    )
    if not (found := route.solve_edges(on_edges, run)).success:
        return None
    return _judged(problem, call, found.to_sparse().toarray(), steps=int(found.steps))


def tree(problem: Problem, call: "Call", _: bool) -> Solution | None:
    from niep_jax._construct.trees import realize_on_tree

    matrix = realize_on_tree(problem, np.random.default_rng(call.for_host[1]))
    return None if matrix is None else _judged(problem, call, matrix)


def prescribed(problem: Problem, call: "Call", _: bool) -> Solution:
    return _judged(problem, call, np.asarray(problem.constraints.values))


def _judged(problem: Problem, call: "Call", matrix: np.ndarray, steps: int = 0) -> Solution:
    from niep_jax._local.result import judged

    tol, _, length, dtype = call.for_host
    return judged(problem, matrix, tol, length, dtype, steps=steps)
