"""The order of work: passes over the batch, each on the members that the last left unfinished.

An attempt depends only on its member and its number, so no order changes the answer.
"""

import dataclasses
from collections.abc import Callable

import jax
import numpy as np

from niep_jax._problem.arrays import Dense, Tree
from niep_jax._problem.problem import Problem
from niep_jax._result.solution import Solution, Status
from niep_jax._schedule import rules
from niep_jax._schedule.batch.arguments import Batch
from niep_jax._schedule.batch.chunks import Jobs, run_jobs
from niep_jax._schedule.batch.placement import Placement
from niep_jax._schedule.call import request_of, routed
from niep_jax._schedule.compiled import Outcome, blank
from niep_jax._schedule.devices import default_device
from niep_jax._schedule.eager import refusal, scored, searched, solve_eagerly
from niep_jax._schedule.rules import OPENING
from niep_jax._theory import Refutation, conflict, refute

EARLY_CAPS = (0.02, 0.08)
"""In lockstep a chunk takes as long as its slowest member. So the first stage and attempt 0 are cut
at these parts of the method's usual `max_steps`, and made again among their like. Newton solves
dense spectra within the first and most others within the second."""

Report = Callable[[int], object]
"""Told how many more members are finished."""


def solve_all(batch: Batch, layout: Placement, report: Report, search: bool) -> Solution:
    """The results in standard form. With `search`, the host takes over what is left unsolved."""
    passes = _Passes(batch, layout, report)
    passes.easiest_first(OPENING)
    if batch.call.spec.attempts is not None:
        passes.easiest_first(0)
        passes.restarts()
    if search or batch.hosted:
        passes.on_host()
    passes.finish(np.arange(batch.length))
    return dataclasses.replace(passes.best, **rules.counts(passes.tally))


def _any_proof(problem: Problem, tol: float) -> Refutation | None:
    return refute(problem, tol) or conflict(problem, tol)


def _rows(tree: Tree, index: Dense | None) -> Tree:
    return jax.tree.map(lambda x: x[index], tree)


def _store(tree: Tree, index: np.ndarray, rows: Tree) -> None:
    jax.tree.map(lambda x, new: x.__setitem__(index, new), tree, rows)


class _Passes:
    """Each member's best result and its tally, and the passes that add to them."""

    def __init__(self, batch: Batch, layout: Placement, report: Report) -> None:
        self.batch, self.layout, self.report = batch, layout, report
        call = batch.call
        self.tally = jax.tree.map(np.array, rules.opened(call.budget, call.inputs.re.dtype))
        nothing = np.zeros(0)
        like = blank(nothing, nothing, call._replace(tol=np.zeros(())), Status.MAX_STEPS)
        self.best = jax.tree.map(lambda x: np.empty((batch.length, *x.shape), x.dtype), like)
        self.finished = np.zeros(batch.length, bool)

    def jobs(self, members: np.ndarray, numbers: np.ndarray | int) -> Jobs:
        numbers = np.broadcast_to(numbers, members.shape)
        spent = rules.head_start(_rows(self.tally.best, members), numbers)
        return Jobs(members, numbers, np.asarray(self.batch.call.budget.steps[members] - spent))

    def easiest_first(self, number: int) -> None:
        """Makes one attempt, or the first stage, for every member that is due it."""
        jobs = self.jobs(np.flatnonzero(self.tally.last >= number), number)
        usual = self.batch.call.spec.strategy.method.max_steps
        for part in (*EARLY_CAPS, None):
            if not len(jobs.members):
                return
            capped = jobs
            if part and self.layout.lockstep and len(jobs.members) > self.layout.at_once:
                capped = jobs._replace(steps=np.minimum(jobs.steps, max(round(part * usual), 1)))
            again = []
            for done, made in run_jobs(self.batch, self.layout, capped):
                cut = (made[1].steps >= done.steps) & (done.steps < self.jobs(*done[:2]).steps)
                again.append(done.members[cut])
                self.enter(done.members[~cut], number, _rows(made, ~cut) if cut.any() else made)
            jobs = self.jobs(np.concatenate(again), number)

    def restarts(self) -> None:
        number = 1
        while len(members := np.flatnonzero(self.tally.last >= number)):
            # Where devices would stand idle, they make attempts that may turn out not to be needed.
            numbers = number + np.arange(max(self.layout.at_once // len(members), 1))
            due, column = np.nonzero(numbers[:, None] <= self.tally.last[members][None, :])
            planned = self.jobs(members[column], numbers[due])
            for done, made in run_jobs(self.batch, self.layout, planned):
                for attempt in np.unique(done.numbers):
                    wanted = (done.numbers == attempt) & (self.tally.last[done.members] >= attempt)
                    self.enter(done.members[wanted], int(attempt), _rows(made, wanted))
            number += len(numbers)

    def on_host(self) -> None:
        status = self.tally.best.status
        for member in np.flatnonzero(~self.tally.best.success & ~rules.refused(status)):
            try:
                problem = self.batch.problem(int(member))
            except ValueError:  # the host is a little stricter, as about conjugates
                continue
            call = self.batch.rows(member)
            if self.batch.hosted:
                spec, edges = routed(
                    request_of(problem, call), call.inputs.re.dtype, default_device()
                )
                made = jax.device_get(
                    solve_eagerly(problem, call._replace(spec=spec, network=edges))
                )
            elif (made := refusal(problem, call, _any_proof)) is None:
                made = searched(problem, call)
            if made is not None:
                self.enter(np.array([member]), OPENING, _rows(scored(problem, made), None))
            self.finish(np.array([member]))

    def enter(self, members: np.ndarray, number: int, outcome: Outcome) -> None:
        """Files attempt `number` of distinct members."""
        (made, score), before = outcome, _rows(self.tally, members)
        if number == 0:
            made = rules.continued(made, self.best.history[members], before.best.steps)
        after, better = rules.entered(before, score, number, _rows(self.batch.call.budget, members))
        _store(self.tally, members, after)
        _store(self.best, members[better], made if better.all() else _rows(made, better))
        self.finish(members[after.last <= number])

    def finish(self, members: np.ndarray) -> None:
        ended = members[~self.finished[members]]
        self.finished[ended] = True
        self.report(len(ended))
