"""An eager call: the cheapest means first, and nothing compiled before it is needed.

The host looks for a proof of impossibility. Then come the first stage, a brief search on the host
if the problem is small, and only then the full method, which takes seconds to compile. The host
measures doubtful eigenvalues with LAPACK, and searches at length once a few attempts have failed.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from niep_jax._certify import rejudge, shortfall
from niep_jax._problem.conjugates import conjugate_slack, partners, self_conjugate
from niep_jax._problem.problem import Problem
from niep_jax._problem.tolerances import LEAST_TOL
from niep_jax._result.solution import Solution, Status, UnsolvedWarning
from niep_jax._schedule import progress as bar
from niep_jax._schedule import rules
from niep_jax._schedule.call import prepare, takes_network, without_full_method
from niep_jax._schedule.compiled import Call, Outcome, begin, blank, one_attempt
from niep_jax._schedule.devices import SMALL_ORDER, committed_devices, compiler_options, device_of
from niep_jax._schedule.precision import warn
from niep_jax._schedule.rules import FIRST_STAGE
from niep_jax._theory import refute

SEARCH_AFTER = 3
"""Attempts of the full method before the long search. They are quicker, and solve most problems."""

DIRECTED_ORDER = 100
"""Below this order the other methods get their turn on a directed network whose weights were not
found. On any other network they take minutes, and seldom succeed."""


def solve_eagerly(problem: Problem, call: Call, progress: bool = False) -> Solution:
    """The result in standard form, as JAX arrays."""
    device = next(iter(committed_devices([call.key])), None)
    if (refused := refusal(problem, call)) is not None:
        return jax.device_put(refused, device)
    work = _Work(problem, call, progress)
    spec, last = call.spec, int(call.budget.last)
    if spec.network:
        work.network()
        small = problem.n < DIRECTED_ORDER and not problem.constraints.self_adjoint
        if work.tally.best.success or not small:
            return work.result(device)
    searches = spec.strategy.method.searches and spec.strategy.max_steps > 0 and last > 0
    small = problem.n <= SMALL_ORDER and spec.strategy.algebra.devices == 1
    if spec.first_stage:
        work.first_stage()
    if searches and small and call.warm is None and work.due(0):
        work.search(FIRST_STAGE, brief=True)
    number, fits = 0, spec.full_method
    while fits and work.due(number):
        try:
            work.attempt(number)
        except jax.errors.JaxRuntimeError as error:  # other arrays may have taken the room
            if work.best is None or "RESOURCE_EXHAUSTED" not in str(error):
                raise
            fits = False
        if searches and number == min(SEARCH_AFTER - 1, last) and work.due(number):
            work.search(number, brief=False)
        number += 1
    if not (fits or work.tally.best.success):
        warn(without_full_method(spec), UnsolvedWarning)
    return work.result(device)


class _Work:
    """The best result so far on one problem, and the ways to add to it."""

    def __init__(self, problem: Problem, call: Call, progress: bool) -> None:
        # Nobody waits on this problem but its caller, so it is not given up early.
        self.default_restarts = bool(call.budget.patience != rules.NEVER)
        budget = call.budget._replace(patience=np.int32(rules.NEVER))
        spec = call.spec._replace(strategy=call.spec.strategy._replace(host_judges=True))
        self.call = call._replace(spec=spec, budget=budget)
        self.problem, self.progress = problem, progress
        self.tally = rules.opened(budget, call.inputs.re.dtype)
        self.best: Any = None
        self.entries = 0
        self.first: Any = None
        """The history and the steps of the first stage, which attempt 0 continues."""

    def due(self, number: int) -> bool:
        return bool(number <= self.tally.last)

    def network(self) -> None:
        from niep_jax._local.search.network import solve_network

        call, watch = self.call, bar.report if self.progress else None
        start = None if call.warm is None else np.asarray(call.warm.matrix, float)
        limits = int(call.budget.last), int(call.budget.steps)
        made = solve_network(
            self.problem, *_host_arguments(call), *limits, start, watch, self.default_restarts
        )
        self._enter(made, _score(self.problem, made), FIRST_STAGE)

    def first_stage(self) -> None:
        made, score = self._run(begin, *self.call)
        self.first = made.history, score.steps
        self._enter(made, score, FIRST_STAGE)

    def attempt(self, number: int) -> None:
        history, spent = self.first if self.first and number == 0 else (None, 0)
        warm = None if number else self.call.warm
        budget = self.call.budget._replace(steps=self.call.budget.steps - spent)
        call = self.call._replace(spec=self.call.spec.starting(warm), budget=budget, warm=warm)
        made, score = self._run(one_attempt, *call, np.int32(number))
        if spent:
            history = rules.joined(np.asarray(history), spent, np.asarray(made.history))
            made = dataclasses.replace(made, history=history)
        self._enter(made, score, number)

    def search(self, number: int, brief: bool) -> None:
        if (found := searched(self.problem, self.call, brief)) is not None:
            self._enter(found, _score(self.problem, found), number)

    def result(self, device: Any) -> Solution:
        """Only the fields that were made on the host are sent to the device."""
        changed = rules.counts(self.tally) if self.entries > 1 else {}
        fields = vars(self.best).items()
        changed = {k: x for k, x in fields if isinstance(x, np.ndarray | np.generic)} | changed
        if not changed:
            return self.best
        return dataclasses.replace(self.best, **jax.device_put(changed, device))

    def _run(self, stage: Callable[..., Outcome], *arguments: Any) -> Outcome:
        program = _jitted(stage, device_of(self.call.key), self.problem.n)
        if self.progress:
            program = functools.partial(bar.interruptibly, program)
        made, score = self.call.spec.strategy.algebra.enter(program)(*arguments)
        score = rules.Score(*map(np.asarray, score))
        if score.success and (settled := rejudge(self.problem, made)) is not made:
            return settled, _score(self.problem, settled)
        return made, score

    def _enter(self, made: Solution, score: rules.Score, number: int) -> None:
        self.tally, better = rules.entered(self.tally, score, number, self.call.budget)
        self.entries += 1
        if better:
            self.best = made


def _score(problem: Problem, made: Solution) -> rules.Score:
    made = jax.tree.map(np.asarray, made)
    return rules.score_of(made, shortfall(problem, made))


@functools.cache
def _jitted(stage: Callable[..., Outcome], device: Any, n: int) -> Any:
    options = compiler_options(device, n, once=stage is begin)
    return jax.jit(stage, static_argnums=0, compiler_options=options)


def host_outcome(problem: Problem, call: Call) -> Outcome | None:
    """What the host can add, for a member of a batch that the compiled stages have not solved."""
    if call.spec.network and call.network is None:
        spec = call.spec._replace(network=takes_network(problem, call.spec.strategy))
        made: Any = jax.device_get(solve_eagerly(problem, call._replace(spec=spec)))
    elif (made := refusal(problem, call)) is None:
        made = searched(problem, call)
    return None if made is None else (made, _score(problem, made))


def refusal(problem: Problem, call: Call) -> Solution | None:
    """The result for a problem that the host can prove impossible, as NumPy arrays."""
    if (proof := refute(problem, float(call.tol))) is None:
        return None
    slack = conjugate_slack(problem.single)
    values = self_conjugate(problem.spectrum, slack)
    pair = np.minimum(np.arange(values.size), partners(values, slack))
    values = values[np.lexsort((-values.imag, pair, -values.real))]
    reason = {"reason_code": proof.code, "reason_figures": proof.figures}
    return blank(values.real, values.imag, call, Status.NOT_REALIZABLE, **reason)


def searched(problem: Problem, call: Call, brief: bool = False) -> Solution | None:
    """What the host's search finds, as NumPy arrays. A brief search compiles nothing."""
    from niep_jax._local.search import search

    def subsolve(part: Problem, tol: float) -> Solution:
        method = dataclasses.replace(call.spec.strategy.method, searches=False)
        tol = max(tol, LEAST_TOL[call.inputs.re.dtype])
        return solve_eagerly(part, prepare(part, method=method, key=call.key, tol=tol))

    tol, seed, length, dtype = _host_arguments(call)
    return search(problem, tol, seed, None if brief else subsolve, brief, length, dtype)


def _host_arguments(call: Call) -> tuple[float, int, int, np.dtype]:
    """The tolerance, a seed, and the length of the result's history and its dtype."""
    seed = int.from_bytes(np.asarray(call.key).tobytes(), "little")
    return float(call.tol), seed, call.spec.strategy.max_steps + 1, call.inputs.re.dtype
