"""A plain call: the cheapest routes first, and nothing compiled before it is needed.

The host looks for a proof of impossibility. Then come the opening routes, a brief search if the
problem is small, and only then the attempts, which take seconds to compile. The host measures
doubtful eigenvalues with LAPACK, and searches at length once a few attempts have failed.
"""

import dataclasses
import functools
from collections.abc import Callable, Hashable

import jax
import numpy as np
from jax.stages import Wrapped

from niep_jax._certify import rejudge
from niep_jax._certify.ranking import Score, score_of
from niep_jax._problem.conjugates import conjugate_slack, partners, self_conjugate
from niep_jax._problem.problem import Problem
from niep_jax._problem.tolerances import LEAST_TOL
from niep_jax._problem.words import warn
from niep_jax._result.solution import Solution, UnsolvedWarning
from niep_jax._result.status import Status
from niep_jax._schedule import devices, rules
from niep_jax._schedule import progress as bar
from niep_jax._schedule.call import prepare, request_of, without_full_method
from niep_jax._schedule.compiled import Call, Outcome, Spec, begin, blank, one_attempt
from niep_jax._schedule.programs import kept, signature
from niep_jax._schedule.routes import Route, Turn, routes_for
from niep_jax._schedule.rules import OPENING
from niep_jax._theory import Refutation, conflict, refute

SEARCH_AFTER = 3
"""Attempts before the long search. They are quicker, and solve most problems."""


def solve_eagerly(problem: Problem, call: Call, progress: bool = False) -> Solution:
    """The result in standard form, as JAX arrays."""
    device = next(iter(devices.committed_devices([call.key])), None)
    if (refused := refusal(problem, call)) is not None:
        return jax.device_put(refused, device)
    work, request = _Work(problem, call, progress), request_of(problem, call)
    spec, last = call.spec, int(call.budget.last)
    routes = routes_for(request, Turn.OPENING, Turn.ATTEMPTS)
    for route in routes:
        if route.turn is Turn.OPENING and work.due(OPENING):
            work.open(route)
    if routes[-1].turn is Turn.OPENING:
        work.look_for_conflict()
        return work.result(device)
    searches = spec.strategy.method.searches and spec.strategy.max_steps > 0 and last > 0
    searches &= not routes[-1].final(request)
    small = problem.n <= devices.SMALL_ORDER and spec.strategy.algebra.devices == 1
    if searches and small and call.warm is None and work.due(0):
        work.search(OPENING, brief=True)
        work.look_for_conflict()
    number, fits = 0, not spec.short_of_memory
    while fits and work.due(number):
        try:
            work.attempt(number)
        except jax.errors.JaxRuntimeError as error:  # other arrays may have taken the room
            if work.best is None or not devices.is_out_of_memory(error):
                raise
            fits = False
        work.look_for_conflict()
        if searches and number == min(SEARCH_AFTER - 1, last) and work.due(number):
            work.search(number, brief=False)
        number += 1
    if not (fits or work.tally.best.success):
        warn(without_full_method(spec), UnsolvedWarning)
    return work.result(device)


class _Work:
    """The best result so far on one problem, and the ways to add to it."""

    def __init__(self, problem: Problem, call: Call, progress: bool) -> None:
        strategy = call.spec.strategy._replace(host_judges=True)
        self.call = call._replace(spec=call.spec._replace(strategy=strategy))
        self.problem, self.progress = problem, progress
        # Nobody waits on this problem but its caller, so it is not given up early.
        self.budget = call.budget._replace(patience=np.asarray(rules.NEVER, np.int32))
        self.tally = rules.opened(self.budget, call.inputs.re.dtype)
        self.best: Solution | None = None
        self.entries, self.looked = 0, False
        self.first: Outcome | None = None
        """The compiled opening, which attempt 0 continues."""

    def due(self, number: int) -> bool:
        return bool(number <= self.tally.last)

    def open(self, route: Route) -> None:
        if route.host is None:
            self.first = self._run(begin, self.call)
            self._enter(*self.first, OPENING)
        elif (made := route.host(self.problem, self.call, self.progress)) is not None:
            code: dict = {"route_code": np.asarray(route.code, np.int32)}
            self._enter(*scored(self.problem, dataclasses.replace(made, **code)), OPENING)

    def attempt(self, number: int) -> None:
        spent = self.first[1].steps if self.first is not None and number == 0 else 0
        warm = None if number else self.call.warm
        call = self.call._replace(spec=self.call.spec.starting(warm), warm=warm)
        call = call.allowing(call.budget.steps - spent)
        made, score = self._run(one_attempt, call, np.int32(number))
        if self.first is not None and spent:
            fetched: dict = {"history": np.asarray(made.history)}  # or JAX would compile the join
            on_host = dataclasses.replace(made, **fetched)
            made = rules.continued(on_host, np.asarray(self.first[0].history), spent)
        self._enter(made, score, number)

    def search(self, number: int, brief: bool) -> None:
        if (found := searched(self.problem, self.call, brief)) is not None:
            self._enter(*scored(self.problem, found), number)

    def look_for_conflict(self) -> None:
        """Once, and only after a failure, as its linear programs would slow an easy solve."""
        if not (self.tally.best.success or self.looked):
            self.looked = True
            if (refused := refusal(self.problem, self.call, conflict)) is not None:
                self._enter(*scored(self.problem, refused), OPENING)

    def result(self, device: devices.Device | None) -> Solution:
        """Only the fields that were made on the host are sent to the device."""
        assert self.best is not None
        changed = rules.counts(self.tally) if self.entries > 1 else {}
        fields = vars(self.best).items()
        changed = {k: x for k, x in fields if isinstance(x, np.ndarray | np.generic)} | changed
        if not changed:
            return self.best
        return dataclasses.replace(self.best, **jax.device_put(changed, device))

    def _run(self, stage: Callable[..., Outcome], call: Call, *number: np.int32) -> Outcome:
        device = devices.device_of(call.key)
        jitted = _jitted(stage, device, call.spec, signature(call[1:]))
        program = functools.partial(bar.interruptibly, jitted) if self.progress else jitted
        made, score = call.spec.strategy.algebra.enter(program)(*call, *number)
        score = Score(*map(np.asarray, score))
        if score.success and (settled := rejudge(self.problem, made)) is not made:
            return scored(self.problem, settled)
        return made, score

    def _enter(self, made: Solution, score: Score, number: int) -> None:
        self.tally, better = rules.entered(self.tally, score, number, self.budget)
        self.entries += 1
        if better:
            self.best = made


def scored(problem: Problem, made: Solution) -> Outcome:
    return made, score_of(problem, jax.tree.map(np.asarray, made))


@kept
def _jitted(
    stage: Callable[..., Outcome], device: devices.Device, spec: Spec, _: Hashable
) -> Wrapped:
    options = devices.compiler_options(device, spec.n, once=stage is begin)
    own = functools.wraps(stage)(lambda *arguments: stage(*arguments))
    return jax.jit(own, static_argnums=0, compiler_options=options)


def refusal(
    problem: Problem, call: Call, prove: Callable[[Problem, float], Refutation | None] = refute
) -> Solution | None:
    """The result for a problem that the host can prove impossible, as NumPy arrays."""
    if (proof := prove(problem, float(call.tol))) is None:
        return None
    slack = conjugate_slack(problem.single)
    values = self_conjugate(problem.spectrum, slack)
    pair = np.minimum(np.arange(values.size), partners(values, slack))
    values = values[np.lexsort((-values.imag, pair, -values.real))]
    reason: dict = {"reason_code": proof.code, "reason_figures": proof.figures}
    return blank(values.real, values.imag, call, Status.NOT_REALIZABLE, **reason)


def searched(problem: Problem, call: Call, brief: bool = False) -> Solution | None:
    """What the host's search finds, as NumPy arrays. A brief search compiles nothing."""
    from niep_jax._schedule.searching import search

    def subsolve(part: Problem, tol: float) -> Solution:
        method = dataclasses.replace(call.spec.strategy.method, searches=False)
        tol = max(tol, LEAST_TOL[call.inputs.re.dtype])
        return solve_eagerly(part, prepare(part, method=method, key=call.key, tol=tol))

    routes = routes_for(request_of(problem, call), Turn.SEARCH)
    return search(problem, routes, *call.for_host, None if brief else subsolve, brief)
