"""The schedule as pure functions of arrays: its two stages, and the loop that joins them.

An eager call and `solve_batch` compile `begin` and `one_attempt` apart, the second only if it is
needed. A traced call cannot know that beforehand, and gets `run`. All three take the fields of a
`Call` as their arguments.
"""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from niep_jax._certify import shortfall
from niep_jax._newton.attempt import Strategy, attempt, first_stage, scale
from niep_jax._newton.manifold.scaling import ScaledProblem
from niep_jax._newton.starts.warm import Warm
from niep_jax._problem.arrays import Count, Flag, namespace
from niep_jax._problem.problem import Problem
from niep_jax._result.solution import Solution, Status, solution_of
from niep_jax._schedule import rules
from niep_jax._schedule.devices import own_settings
from niep_jax._schedule.rules import FIRST_STAGE, Budget, Score, Tally
from niep_jax._theory.screen import refutation

Outcome = tuple[Solution, Score]


class Spec(NamedTuple):
    """Everything static about a solve. Each distinct one is compiled once for each shape."""

    n: int
    strategy: Strategy
    first_stage: bool = False
    """Whether attempt 0 begins with Q held."""
    network: bool = False
    """Whether the pattern is so large and sparse that attempts should move its weights alone."""
    full_method: bool = True
    """False where only the first stage fits in memory."""

    def starting(self, warm: Warm | None) -> "Spec":
        """For one attempt, which has only one of the two kinds of start to compile."""
        return self._replace(strategy=self.strategy._replace(cold=warm is None))


class Call(NamedTuple):
    """A problem and the solver's options, as the arguments of a program."""

    spec: Spec
    inputs: Problem
    tol: Any
    key: Any
    """The raw data of a threefry key. If it is committed to a device, the call runs there."""
    budget: Budget
    warm: Warm | None
    network: Any = None
    """The edges of a sparse pattern, if compiled attempts are to move their weights alone."""


@own_settings()
def begin(*arguments: Any) -> Outcome:
    """A refusal, or else the first stage's result, or else a blank that counts as no attempt."""
    call = Call(*arguments)
    return _begin(call, *scale(call.inputs, call.tol, call.spec.strategy))


@own_settings()
def one_attempt(*arguments: Any) -> Outcome:
    """The attempt whose number is the last argument."""
    call = Call(*arguments[:-1])
    scaled, valid = scale(call.inputs, call.tol, call.spec.strategy)
    return _scored(call, _unless_invalid(valid, _attempt(call, scaled, arguments[-1])))


@functools.partial(jax.jit, static_argnums=0)
@own_settings()
def run(*arguments: Any) -> Solution:
    """The whole schedule."""
    call = Call(*arguments)
    budget = call.budget
    scaled, valid = scale(call.inputs, call.tol, call.spec.strategy)
    first, score = _begin(call, scaled, valid)
    tally, _ = rules.entered(rules.opened(budget, scaled.dtype), score, FIRST_STAGE, budget)

    def advance(state: tuple[Solution, Tally, Count]) -> tuple[Solution, Tally, Count]:
        best, tally, number = state
        spent = rules.head_start(tally.best, number)
        rest = call._replace(budget=budget._replace(steps=budget.steps - spent))
        made, score = _scored(call, _attempt(rest, scaled, number))
        made = dataclasses.replace(made, history=rules.joined(best.history, spent, made.history))
        tally, better = rules.entered(tally, score, number, budget)
        return _choose(better, made, best), tally, number + 1

    if call.spec.full_method:
        start = first, tally, jnp.zeros_like(budget.last)
        first, tally, _ = jax.lax.while_loop(lambda s: s[2] <= s[1].last, advance, start)
    return dataclasses.replace(first, **rules.counts(tally))


def blank(re: Any, im: Any, call: Call, status: Any, **reason: Any) -> Solution:
    """The result where no attempt is made: the zero matrix, with Q = I and T = Λ.

    The values are in T's order, with each pair adjacent and its positive part first.
    """
    xp, n, dtype = namespace(re, im), call.spec.n, call.inputs.re.dtype
    re, above = (xp.pad(x.astype(dtype), (0, n - x.size)) for x in (re, xp.maximum(im, 0)))
    t = xp.diag(re) + xp.diag(above[:-1], 1) - xp.diag(above[:-1], -1)
    matrices = xp.zeros((n, n), dtype), xp.eye(n, dtype=dtype), t
    if xp is jnp:
        matrices = jax.tree.map(call.spec.strategy.algebra.place, matrices)
    history = xp.full(call.spec.strategy.max_steps + 1, np.nan, dtype)
    return solution_of(*matrices, status, 1, call.tol, history, attempts=0, **reason)


def _begin(call: Call, scaled: ScaledProblem, valid: Flag) -> Outcome:
    def held(steps: Count) -> Solution:
        return first_stage(scaled, call.spec.strategy, call.key, steps)

    if call.spec.strategy.host_judges:  # it has looked for proofs of impossibility too
        return _scored(call, _unless_invalid(valid, held(call.budget.steps)))
    code, figures = (jnp.where(valid, x, 0) for x in refutation(call.inputs, call.tol))
    status = jnp.where(code == 0, Status.MAX_STEPS.value, Status.NOT_REALIZABLE.value)
    re, im = scaled.unit * scaled.given.re, scaled.unit * scaled.given.im
    made = _unless_invalid(
        valid, blank(re, im, call, status, reason_code=code, reason_figures=figures)
    )
    if not call.spec.first_stage:
        return made, rules.score_of(made, np.inf)
    hopeful = valid & (code == 0)
    return _scored(call, _choose(hopeful, held(call.budget.steps * hopeful), made))


def _attempt(call: Call, scaled: ScaledProblem, number: Count) -> Solution:
    strategy, steps = call.spec.strategy, call.budget.steps
    if call.network is None:
        return attempt(scaled, strategy, call.key, number, steps, call.warm)
    from niep_jax._local.search import network

    arguments = call.inputs, call.network, call.tol, call.key, number, steps, strategy.max_steps
    cold = functools.partial(network.attempt, *arguments, strategy.watch)
    if call.warm is None:
        return cold()
    warm = functools.partial(cold, call.warm.matrix)
    return jax.lax.cond(number == 0, warm, cold) if strategy.cold else warm()


def _scored(call: Call, made: Solution) -> Outcome:
    return made, rules.score_of(made, shortfall(call.inputs, made))


def _unless_invalid(valid: Flag, made: Solution) -> Solution:
    status = jnp.where(valid, made.status, Status.INVALID_INPUT.value)
    return dataclasses.replace(made, status=status, success=valid & made.success)


def _choose(flag: Flag, chosen: Solution, other: Solution) -> Solution:
    return jax.tree.map(lambda x, y: jnp.where(flag, x, y), chosen, other)
