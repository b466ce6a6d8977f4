"""What the objective "gap" does: rounds of the smoothed method, until the gap is wide enough."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from niep_jax._local.gap import Widening
from niep_jax._local.gap_bound import is_unbounded, known_vectors, least_reach
from niep_jax._local.result import judged
from niep_jax._local.search.starts import network_start
from niep_jax._local.target import target_of
from niep_jax._local.unknowns import Unknowns, unit_of
from niep_jax._problem import words
from niep_jax._problem.arrays import Dense, Real
from niep_jax._problem.problem import Problem
from niep_jax._result.optimum import Optimum, Stop, optimum_of
from niep_jax._result.solution import Solution
from niep_jax._schedule.choose import keep_connected, reporter
from niep_jax._schedule.compiled import Call
from niep_jax._schedule.eager import refusal

ACCURACY = 0.01
"""The part of the gap that may be left to gain."""

FINEST = 1e-8
"""While rounds are cheap, they go on until only this part of a mean row's sum is left."""

CHEAP = 3e5
"""Rounds are cheap until the eigendecompositions so far, times n², come to this."""

IDLE = 10
"""The most rounds in a row that bring neither a wider gap nor a better bound."""


class _Rounds(NamedTuple):
    points: list[Dense]
    reaches: list[float]
    """The best solution after each round, and the greatest reach of its free eigenvalues."""
    least: float
    """No solution has a smaller reach."""
    stop: Stop


def widest(
    problem: Problem,
    call: Call,
    leading: bool,
    rounds: int,
    progress: bool,
    solve: Callable[[Problem, Call, bool], Solution],
) -> Optimum:
    """`leading` says that the free region asks no more than that the given values lead.

    `solve` is turned to where no start can be brought to meet the conditions.
    """
    if (refused := refusal(problem, call)) is not None:
        return optimum_of(refused, [np.nan], Stop.NO_SOLUTION)
    constraints, unit = problem.constraints, float(unit_of(problem))
    unknowns, target = Unknowns(problem, unit), target_of(problem, unit)
    lone = leading and constraints.markov and problem.re.size == 1
    known, lower, runs = known_vectors(problem, unknowns), unknowns.lower, []

    def radius(reach: Real) -> Real:
        return unit * reach * (-1 if constraints.unsigned_diagonal else 1) + 0.0

    def run(x: Dense | None) -> None:
        method, unknowns.lower = Widening(unknowns, target, lone), lower.copy()
        if x is None or (x := method.restored(x)) is None:
            return
        if constraints.unsigned_diagonal and is_unbounded(unknowns, x, problem.re.size):
            raise ValueError(_advice(problem))
        if constraints.irreducible and known is None:  # raised bounds would spoil the certificate
            keep_connected(problem, unknowns, x)
        with reporter(rounds, progress, radius) as report:
            runs.append(_run(method, x, known, rounds, report))

    for x, _ in zip(
        _starts(Widening(unknowns, target, lone), call),
        range(int(call.budget.last) + 1),
        strict=False,
    ):
        run(x)
        if runs and known is not None:
            break
    first = None if runs else solve(problem, call, progress)
    if first is not None and first.success:
        run(unknowns.read(np.asarray(first.matrix, float)))
    for points, reaches, least, stop in sorted(runs, key=lambda each: each.reaches[-1]):
        for last in np.unique(reaches, return_index=True)[1]:  # the best first
            matrix, dtype = unknowns.matrix(points[last]), call.inputs.re.dtype
            if (first := judged(problem, matrix, float(call.tol), dtype=dtype)).success:
                history = radius(np.maximum(reaches, reaches[last]))
                stop = stop if reaches[last] == reaches[-1] else Stop.NOT_CERTIFIED
                bound = np.nan if known is None else radius(min(least, reaches[last]))
                return optimum_of(first, history, stop, bound=bound)
    assert first is not None
    if not first.success:
        return optimum_of(first, [np.nan], Stop.NO_SOLUTION)
    x = unknowns.read(np.asarray(first.matrix, float))
    reach = Widening(unknowns, target, lone).smoothed(x, 1).greatest
    return optimum_of(first, radius(np.array([reach])), Stop.DEFECTIVE)


def _advice(problem: Problem) -> str:
    """What to add to a problem that is unbounded."""
    below = problem.structure.negated or not problem.constraints.markov
    return (
        "The gap is unbounded, since the rates can grow without end. Add a limit: on each, as with "
        f"{words.setting('lower', -1) if below else words.setting('upper', 1)}"
        f"{'' if problem.constraints.markov else ' on the diagonal'}, or on their total, as with "
        f"a bound on the trace in {words.option('constraints')}."
    )


def _starts(method: Widening, call: Call) -> Iterator[Dense]:
    """The caller's, then equal weights on all entries, and then random ones."""
    unknowns, rng = method.unknowns, np.random.default_rng(np.asarray(call.key))
    if call.warm is not None:
        yield unknowns.read(np.asarray(call.warm.matrix, float))
    weights = np.ones(unknowns.size)
    while True:
        x = network_start(unknowns, method.target, weights)
        if method.lone and method.half_plane:  # only the limits say how large the rates are
            value = unknowns.conditions(x)
            limit = np.where(value > 0, unknowns.high, unknowns.low)
            bounding = (
                np.isfinite(limit) & (np.abs(value) > FINEST) & (np.sign(limit) == np.sign(value))
            )
            x = x * min(limit[bounding] / value[bounding], default=1)
        yield x
        weights = rng.uniform(0.1, 1, unknowns.size)


def _size(unknowns: Unknowns, x: Dense) -> float:
    return float(np.abs(unknowns.similar(x)).sum(1).mean()) or 1.0


def _run(
    method: Widening,
    x: Dense,
    known: np.ndarray | None,
    rounds: int,
    report: Callable[[float], None],
) -> _Rounds:
    unknowns, least, idle = method.unknowns, -np.inf, 0
    points, reaches, enough = [x], [method.smoothed(x, 1).greatest], not method.moving.size
    gap = max(method.edge - reaches[0], 1e-3 * _size(unknowns, x) / unknowns.n**2)
    while len(reaches) <= rounds and idle < IDLE and method.moving.size:
        x, at, fall = method.improved(x, gap)
        point, before = method.restored(x), (reaches[-1], least)
        reach = np.inf if point is None else method.smoothed(point, 1).greatest
        points.append(point if point is not None and reach < reaches[-1] else points[-1])
        reaches.append(min(reach, reaches[-1]))
        report(reaches[-1])
        if known is not None:
            least = max(least, least_reach(unknowns, known, x, at))
        size = _size(unknowns, points[-1])
        # Where there is no gap yet, what the bound leaves open sets the scale.
        possible = min(method.edge - least, size / unknowns.n) / 10 if least > -np.inf else 0
        gap, noise = max(method.edge - reaches[-1], possible, FINEST * size), FINEST * size
        spoilt = min(abs(reach - at.greatest), gap)
        left = reaches[-1] - least if np.isfinite(least) else 3 * fall + at.blur + spoilt
        if at.blur > min(left, 1.6 * ACCURACY * gap) / 4:
            method.smoothing /= 3
        if spoilt > left / 4:
            method.stiffness *= 2
        gained = before[0] - reaches[-1] > FINEST * gap or least > before[1] + FINEST * gap
        idle = 0 if gained else idle + 1
        enough = left <= max(ACCURACY * gap, noise)
        if left <= noise or (enough and method.evaluations * unknowns.n**2 >= CHEAP):
            break
    if enough:
        return _Rounds(points, reaches, least if method.moving.size else reaches[0], Stop.CONVERGED)
    return _Rounds(points, reaches, least, Stop.ITERATIONS if idle < IDLE else Stop.NO_DECREASE)
