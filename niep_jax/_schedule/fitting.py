"""What `fit` does: a solution if one is at hand, or else least squares from several starts."""

import dataclasses
import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from niep_jax._local.closest import Closest
from niep_jax._local.equations import Evaluation
from niep_jax._local.result import judged
from niep_jax._local.search.starts import network_start, random_starts
from niep_jax._local.target import target_of
from niep_jax._local.unknowns import Unknowns, unit_of
from niep_jax._problem.arrays import Dense
from niep_jax._problem.conjugates import conjugate_slack, partners
from niep_jax._problem.problem import Problem
from niep_jax._result.optimum import Optimum, Stop, optimum_of
from niep_jax._result.solution import Solution
from niep_jax._result.status import Status
from niep_jax._schedule.choose import keep_connected, reporter
from niep_jax._schedule.compiled import Call, blank
from niep_jax._schedule.eager import refusal, searched
from niep_jax._theory import Refutation, conflict

SMALL_ORDER = 32
"""Up to this order nothing is compiled. Above it, `solve`'s iteration earns its compilation."""

AGREEING = 6
"""Once so many starts have ended at the least distance, no further one is tried."""


class _End(NamedTuple):
    """Where one start led."""

    reached: Problem
    made: Solution
    distance: float
    rounding: float
    """A distance that the tolerance would excuse."""
    settled: bool


def closest(
    problem: Problem,
    call: Call,
    weights: np.ndarray,
    follows: bool,
    steps: int,
    progress: bool,
    solve: Callable[[Problem, Call, bool], Solution],
) -> tuple[Problem, Optimum]:
    """The problem with the spectrum reached, and its solution. `follows` is that of `Closest`."""
    refused, attempt = refusal(problem, call), None
    if refused is None and call.warm is None and problem.n <= SMALL_ORDER:
        attempt = searched(problem, call, brief=True)
    elif problem.n > SMALL_ORDER and refused is None:
        once = call.budget._replace(last=0 * call.budget.last)
        attempt = solve(problem, call._replace(budget=once), progress)
    if attempt is not None and attempt.success:
        return problem, optimum_of(attempt, [0.0], Stop.CONVERGED, fitted=True)
    unreal = problem.constraints.self_adjoint & np.isinf(weights) & (problem.im != 0)
    if refused is not None and (np.isinf(weights).all() or unreal.any()):
        return problem, optimum_of(refused, [np.nan], Stop.NO_SOLUTION)

    near: list[Dense] = [x.matrix for x in (call.warm, attempt) if x is not None]
    ends: list[_End] = []
    with reporter(int(call.budget.last) + 1, progress, lambda distance: distance) as report:
        for end in _ends(problem, call, weights, follows, steps, near):
            ends.append(end)
            if len(ends) == 1 and not end.made.success and (proof := _conflict(problem, call)):
                reason: dict = {"reason_code": proof.code, "reason_figures": proof.figures}
                refused = blank(problem.re, 0 * problem.im, call, Status.NOT_REALIZABLE, **reason)
                return problem, optimum_of(refused, [np.nan], Stop.NO_SOLUTION)
            distances = [end.distance for end in ends if end.made.success]
            report(least := min(distances, default=np.inf))
            if least <= end.rounding or sum(x <= least * (1 + 1e-5) for x in distances) >= AGREEING:
                break
    best = min(ends, key=lambda end: (not end.made.success, end.distance))
    history = np.minimum.accumulate(distances or [np.nan])
    stop = Stop.CONVERGED if best.settled else Stop.ITERATIONS
    made = dataclasses.replace(
        best.made, steps=ends[-1].made.steps, attempts=ends[-1].made.attempts
    )
    return best.reached, optimum_of(
        made, history, stop if distances else Stop.NO_SOLUTION, fitted=True
    )


def _conflict(problem: Problem, call: Call) -> Refutation | None:
    """A proof that the linear conditions clash, whatever the eigenvalues are."""
    anywhere = dataclasses.replace(problem, within=np.full(problem.re.size, np.inf))
    return conflict(anywhere, float(call.tol))


def _ends(
    problem: Problem, call: Call, weights: np.ndarray, follows: bool, steps: int, near: list[Dense]
) -> Iterator[_End]:
    """Of one start after another."""
    constraints, unit, tol = problem.constraints, float(unit_of(problem)), float(call.tol)
    order = np.argsort(problem.re) if constraints.self_adjoint else np.arange(weights.size)
    target = target_of(dataclasses.replace(problem, region=None), unit)
    target = target._replace(region=problem.region and problem.region.divided(unit))
    equations = Closest(Unknowns(problem, unit), target, weights[order], follows)
    unknowns, lower = equations.unknowns, equations.unknowns.lower
    rng, total, solved = np.random.default_rng(np.asarray(call.key)), 0, False
    rounding = tol * float(np.linalg.norm(problem.spectrum)) * equations.finite_weight
    for number, x in enumerate(
        itertools.islice(_starts(equations, near, rng), int(call.budget.last) + 1)
    ):
        unknowns.lower = lower.copy()
        if constraints.irreducible:
            keep_connected(problem, unknowns, x)
        if firm := number % 3 == 2 or (number > 0 and not solved):
            # A value that is held need not be the Perron root, so some starts lie beyond it.
            x = x * rng.uniform(1, 1 if constraints.markov else 4)
        point, taken, settled = equations.minimised(
            np.clip(x, unknowns.lower, unknowns.upper), steps, firm
        )
        reached, total = _reached(problem, equations, point, order), total + taken
        counts = {"steps": total, "evaluations": total + 1, "attempts": number + 1}
        length, dtype = call.spec.strategy.max_steps + 1, call.inputs.re.dtype
        made = judged(reached, unknowns.matrix(point.x), tol, length, dtype, None, **counts)
        apart = np.abs(reached.spectrum[: weights.size] - problem.spectrum)
        apart = apart if problem.within is None else np.maximum(apart - problem.within, 0)
        distance = float(np.hypot.reduce(np.where(np.isinf(weights), 0, weights) * apart))
        solved |= bool(made.success)
        yield _End(reached, made, distance, rounding, settled)


def _starts(equations: Closest, near: list[Dense], rng: np.random.Generator) -> Iterator[Dense]:
    """The matrices `near`, and then by turns one with about the right spectrum and a random one."""
    unknowns, target = equations.unknowns, equations.target
    yield from (unknowns.read(np.nan_to_num(np.asarray(matrix, float))) for matrix in near)
    dense = unknowns.entries * (1 + unknowns.symmetric) > unknowns.n**2 / 2
    while True:
        if dense and target.region is None:
            yield _normal(equations, rng)
        else:
            yield network_start(unknowns, target, rng.uniform(0.5, 1, unknowns.size))
        yield random_starts(unknowns, target, 1, rng, sparse=True)[0]


def _normal(equations: Closest, rng: np.random.Generator) -> Dense:
    """A normal matrix with the spectrum and a positive Perron vector, moved within the bounds."""
    unknowns, given = equations.unknowns, np.asarray(equations.target.given)
    roots = given[given.imag >= 0]
    roots = roots[np.argsort(-roots.real)]
    roots = np.repeat(roots, 1 + (roots.imag > 0))
    opens = np.flatnonzero(roots.imag)[::2]
    blocks = np.diag(roots.real)
    blocks[opens, opens + 1], blocks[opens + 1, opens] = roots.imag[opens], -roots.imag[opens]
    others = rng.normal(size=(unknowns.n, unknowns.n - 1))
    q = np.linalg.qr(np.column_stack([np.exp(unknowns.log_u), others]))[0]
    return unknowns.of(q @ blocks @ q.T)


def _reached(problem: Problem, equations: Closest, at: Evaluation, order: np.ndarray) -> Problem:
    """The problem that asks for the eigenvalues at this point, and for the held ones as given."""
    found, k, unit = at.data, order.size, equations.unknowns.unit
    held = np.isinf(equations.weights)
    values = np.where(held, found.goal[:k], found.values[:k]).astype(complex)
    if found.left is not None:  # the list must be self-conjugate
        partner = found.partner[:k]
        beside_held = np.pad(held, (0, problem.n - k))[partner]
        values = np.where(~held & beside_held, found.goal[partner].conj(), values)
        values = np.append(values, values[~held & (partner >= k)].conj())
    values[order] = values[:k].copy()
    values = unit * (values + values[partners(values, conjugate_slack(True))].conj()) / 2
    region = equations.region_at(found.values).scaled(unit) if values.size < problem.n else None
    return dataclasses.replace(problem, re=values.real, im=values.imag, within=None, region=region)
