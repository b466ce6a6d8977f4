"""The schedule as pure functions of arrays: its two stages, and the loop that joins them.

A plain call and `solve_batch` compile `begin` and `one_attempt` apart, the second only if it is
needed. A traced call cannot know that beforehand, and gets `run`, in which both stages share one
copy of the judge. All three take the fields of a `Call` as their arguments.
"""

import dataclasses
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from niep_jax._certify.candidate import Candidate, concluded
from niep_jax._certify.ranking import Score, score_of
from niep_jax._newton.attempt import Strategy, scale
from niep_jax._newton.manifold.scaling import ScaledProblem
from niep_jax._newton.settings import FirstStage
from niep_jax._newton.starts.warm import Warm
from niep_jax._problem.arrays import Count, Dense, Flag, namespace, select
from niep_jax._problem.control import in_any_problem
from niep_jax._problem.problem import Problem
from niep_jax._result.solution import Solution, solution_of
from niep_jax._result.status import Status
from niep_jax._schedule import rules
from niep_jax._schedule.devices import own_settings
from niep_jax._schedule.routes import Route
from niep_jax._schedule.rules import OPENING, OVER, Budget, Tally
from niep_jax._theory.screen import refutation

if TYPE_CHECKING:
    from niep_jax._local.layout import Layout

Outcome = tuple[Solution, Score]


class Spec(NamedTuple):
    """Everything static about a solve. Each distinct one is compiled once for each shape."""

    n: int
    strategy: Strategy
    opening: Route | None = None
    attempts: Route | None = None
    """The compiled route for each of these turns, if there is one."""
    short_of_memory: bool = False
    """Whether the attempts were left out because they do not fit."""

    def starting(self, warm: Warm | None) -> "Spec":
        """For one attempt, which has only one of the two kinds of start to compile."""
        return self._replace(strategy=self.strategy._replace(cold=warm is None), opening=None)


class Call(NamedTuple):
    """A problem and the solver's options, as the arguments of a program."""

    spec: Spec
    inputs: Problem
    tol: Dense
    key: Dense
    """The raw data of a threefry key. If it is committed to a device, the call runs there."""
    budget: Budget
    warm: Warm | None
    network: "Layout | None" = None
    """The edges of a sparse pattern, if compiled attempts are to move their weights alone."""

    @property
    def for_host(self) -> tuple[float, int, int, np.dtype]:
        """The tolerance, a seed, and the length of the result's history and its dtype."""
        seed = int.from_bytes(np.asarray(self.key).tobytes(), "little")
        return float(self.tol), seed, self.spec.strategy.max_steps + 1, self.inputs.re.dtype

    def allowing(self, steps: Dense) -> "Call":
        return self._replace(budget=self.budget._replace(steps=steps))


@own_settings()
def begin(*arguments: Any) -> Outcome:
    """A refusal, or else the opening's result, or else a blank that counts as no attempt."""
    call = Call(*arguments)
    made = _only_turn(call, call.spec.opening, jnp.int32(OPENING))
    return made, score_of(call.inputs, made)


@own_settings()
def one_attempt(*arguments: Any) -> Outcome:
    """The attempt whose number is the last argument."""
    call = Call(*arguments[:-1])
    made = _only_turn(call, call.spec.attempts, arguments[-1], screened=False)
    return made, score_of(call.inputs, made)


@own_settings()
def run(*arguments: Any) -> Solution:
    """The whole schedule."""
    call = Call(*arguments)
    spec, budget = call.spec, call.budget
    routes = [route for route in (spec.opening, spec.attempts) if route is not None]
    first = jnp.int32(0 if spec.opening is None else OPENING)
    if spec.attempts is None or not (spec.opening or spec.strategy.restarts):
        return _only_turn(call, routes[0], first)
    scaled, valid = scale(call.inputs, call.tol, spec.strategy)
    refusal, hopeful = _screen(call, scaled, valid)

    def advance(state: tuple[Solution, Tally, Count]) -> tuple[Solution, Tally, Count]:
        best, tally, number = state
        due, spent = number <= tally.last, rules.head_start(tally.best, number)
        rest = call.allowing(jnp.where(due, budget.steps - spent, 0))
        made = _judged_turn(rest, scaled, routes, number)
        if spec.opening is not None:
            made = rules.continued(made, best.history, spent)
        after, better = rules.entered(tally, score_of(call.inputs, made), number, budget)
        return select(due & better, made, best), select(due, after, tally), number + 1

    # All problems of a batch share the number, so that each turn runs only its own route.
    tally = rules.opened(budget._replace(last=jnp.where(hopeful, budget.last, OVER)), scaled.dtype)
    best, tally, _ = jax.lax.while_loop(
        lambda state: in_any_problem(state[2] <= state[1].last), advance, (refusal, tally, first)
    )
    return dataclasses.replace(best, **rules.counts(tally))


def blank(re: Dense, im: Dense, call: Call, status: Dense | int, **reason: Dense) -> Solution:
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


def _screen(call: Call, scaled: ScaledProblem, valid: Flag) -> tuple[Solution, Flag]:
    """The result before any attempt, and whether the problem is well formed and not refuted."""
    code, figures = (jnp.where(valid, x, 0) for x in refutation(call.inputs, call.tol))
    status = jnp.where(code == 0, Status.MAX_STEPS.value, Status.NOT_REALIZABLE.value)
    status = jnp.where(valid, status, Status.INVALID_INPUT.value)
    re, im = scaled.unit * scaled.given.re, scaled.unit * scaled.given.im
    made = blank(re, im, call, status, reason_code=code, reason_figures=figures)
    return made, valid & (code == 0)


def _only_turn(call: Call, route: Route | None, number: Count, screened: bool = True) -> Solution:
    strategy = call.spec.strategy
    scaled, valid = scale(call.inputs, call.tol, strategy)
    if route is None:
        return _screen(call, scaled, valid)[0]
    # Where the host judges, it has looked for proofs of impossibility too.
    if screened and not (strategy.host_judges or isinstance(strategy.method, FirstStage)):
        refusal, hopeful = _screen(call, scaled, valid)
        made = _judged_turn(call.allowing(call.budget.steps * hopeful), scaled, [route], number)
        return select(hopeful, made, refusal)
    made = _judged_turn(call, scaled, [route], number)
    status = jnp.where(valid, made.status, Status.INVALID_INPUT.value)
    return dataclasses.replace(made, status=status, success=valid & made.success)


def _judged_turn(call: Call, scaled: ScaledProblem, routes: list[Route], number: Count) -> Solution:
    """Of two routes, the first has the opening and the second the attempts."""

    def by(route: Route) -> tuple[Candidate, Count]:
        assert route.compiled is not None
        return route.compiled(call, scaled, number), jnp.int32(route.code)

    if len(routes) == 1:
        made, code = by(routes[0])
    else:
        made, code = jax.lax.cond(number == OPENING, lambda: by(routes[0]), lambda: by(routes[1]))
    strategy = call.spec.strategy
    closely, matmul = not strategy.host_judges, strategy.algebra.matmul
    return concluded(scaled.original, scaled.tol, made, code, closely, matmul)
