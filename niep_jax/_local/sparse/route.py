"""`solve` and `nearest` on a large network: starts, attempts, and the judge's verdict."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
from scipy.sparse import csr_array

from niep_jax._certify.sparse import spectrum
from niep_jax._certify.sparse.judge import solution_for
from niep_jax._local.equations import Evaluation
from niep_jax._local.iteration import Settings, begin, iterate
from niep_jax._local.sparse.distance import EdgeDistance, NearestValues
from niep_jax._local.sparse.eigensystem import Extremal
from niep_jax._local.sparse.equations import LeadingValues
from niep_jax._local.sparse.weights import Weights
from niep_jax._problem.edges import SparseProblem, values_at
from niep_jax._result.optimum import Optimum, Stop
from niep_jax._result.pickling import Fields
from niep_jax._result.solution import Solution
from niep_jax._result.status import Finding, Status

PATIENCE = 7
"""Steps without progress, after which an attempt is given up."""

DAMPING = 1e-2
"""The first Levenberg–Marquardt parameter, over a row's squared norm and the squared error."""

UNEVEN = 0.1
"""The first weights differ by up to this part, which parts a lattice's repeated values."""

SETTLED = 1e-3
"""A descent has converged once its miss, and its relative change over two steps, are below this."""

SOLVE_GUARDS, NEAREST_GUARDS = 9, 15
"""The most eigenvalues that can be held at their bound. A least change merges more of them."""


class Run(NamedTuple):
    """The caller's options."""

    tol: float
    seed: int
    steps: int
    restarts: int
    device: jax.Device | None
    """Where the block iteration runs, if not on the host."""
    watch: Callable[[int, float], object]
    """Is told the number of each step, and the error after it."""


def solve_edges(problem: SparseProblem, run: Run, start: csr_array | None = None) -> Solution:
    """The first success, or else the closest attempt. The first is from the matrix `start`."""
    edges, rng = problem.edges, np.random.default_rng(run.seed)
    near = None if start is None else values_at(start, edges.rows, edges.columns)
    weights, attempts = Weights(problem, near), []
    for number in range(run.restarts + 1):
        extremal = Extremal(weights, run.device, run.seed + 2 * number, SOLVE_GUARDS)
        equations = LeadingValues(extremal, run.tol)
        if near is None or number:  # later attempts start from less even weights
            spread = UNEVEN * min(1 + 2 * number, 10)
            point = _cold_start(equations, np.exp(rng.uniform(-spread, spread, weights.size)))
        else:
            point = equations.settled_at(_positive(weights, weights.of(near)))
        attempts.append(_finished(equations, point, weights.upper, run, []))
        if attempts[-1].success:
            break
    best = min(attempts, key=lambda each: (not each.success, each.residual))
    steps, count = sum(int(each.steps) for each in attempts), len(attempts)
    return counted(best, steps=steps, evaluations=steps + count, attempts=count)


def nearest_edges(
    problem: SparseProblem, run: Run, wanted: csr_array, relative: bool, iterations: int
) -> Optimum:
    """Descends from `wanted` with the conditions nearly met, and then meets them."""
    weights = Weights(problem, near := values_at(wanted, problem.edges.rows, problem.edges.columns))
    distance, first = EdgeDistance(weights, wanted, relative), weights.of(near)
    first = _positive(weights, first) if weights.walk or not first.any() else first
    extremal = Extremal(weights, run.device, run.seed, NEAREST_GUARDS)
    descent, errors, squares = NearestValues(extremal, run.tol, distance, first), [], []
    settings = Settings(steps=iterations, patience=iterations + 1, enough=-1, aim=-1, reach=np.inf)
    stop, origin = Stop.ITERATIONS, descent.settled_at(first)
    for state in iterate(descent, begin(origin, weights.lower, weights.upper), settings):
        point = state.point
        errors.append(float(point.error))
        squares.append(distance.square(np.asarray(point.x)))
        run.watch(len(errors) - 1, errors[-1])
        there = errors[-1] <= run.tol and squares[-1] <= run.tol**2 * distance.square(0 * first)
        steady = len(errors) > 2 and np.ptp(squares[-3:]) <= SETTLED * squares[-1]
        if there or (steady and errors[-1] <= SETTLED):
            stop = Stop.CONVERGED
            break
        if state.idle >= PATIENCE * (1 if errors[-1] > 10 * SETTLED else 3):
            stop = Stop.NO_DECREASE
            break
    equations, upper = LeadingValues(extremal, run.tol), weights.upper
    if errors[-1] <= SETTLED:
        upper = np.where(point.x == 0, 0, upper)  # a weight that has vanished stays so
    elif (
        not weights.walk
    ):  # more values would merge than the span holds, but scaling moves them all
        starts = (_rescaled(equations, each) for each in (point, origin))
        point = min(starts, key=lambda each: distance.square(np.asarray(each.x)))
    found = _finished(equations, point, upper, run, errors[:-1])
    stop = stop if found.success else Stop.NO_SOLUTION
    return optimum_of(found, distance.reported(found.matrix), stop)


def optimum_of(found: Solution, objective: float, stop: Stop) -> Optimum:
    """Only the last iterate is a solution, so `objective_history` has one value."""
    own = {"objective": objective, "objective_history": [objective], "stop_code": np.int32(stop)}
    own["converged"] = stop is Stop.CONVERGED
    fields: Fields = vars(found) | {name: np.asarray(x) for name, x in own.items()}
    return Optimum(**fields)


def counted(solution: Solution, **counts: int) -> Solution:
    fields: Fields = {name: np.asarray(x, np.int32) for name, x in counts.items()}
    return dataclasses.replace(solution, **fields)


def _positive(weights: Weights, x: np.ndarray) -> np.ndarray:
    """A weight that is 0 could hardly move, as each moves in proportion to its size."""
    faint = x.mean() / 100 if x.any() else 1.0 if weights.walk else weights.mass(x).mean()
    return np.clip(np.where(x > 0, x, faint), weights.lower, weights.upper)


def _cold_start(equations: LeadingValues, shape: np.ndarray) -> Evaluation:
    """A multiple of `shape`, as far as the bounds allow."""
    weights = equations.weights
    if weights.walk or not shape.size:
        return equations.evaluate(shape)
    mass, held = weights.mass(shape), weights.lower[weights.lower == weights.upper]
    shape = shape * np.sqrt(mass[weights.i] * mass[weights.j])
    typical = held[held > 0] if held.any() else _inside(weights, shape) / shape
    first = equations.evaluate(_inside(weights, np.median(typical) * shape))
    point = _rescaled(equations, first)
    # Values far below their goals were computed too roughly to scale by.
    return _rescaled(equations, point) if point.x.sum() > 4 * first.x.sum() else point


def _inside(weights: Weights, x: np.ndarray) -> np.ndarray:
    """Some way from the bounds, so that each weight can still move in both directions."""
    lower, upper, width = weights.lower, weights.upper, weights.upper - weights.lower
    least = lower + np.minimum(width, lower) / 10
    return np.clip(x, least, upper - np.where(upper < np.inf, width, 0) / 10)


def _rescaled(equations: LeadingValues, point: Evaluation) -> Evaluation:
    """So that every eigenvalue has to move away from the others. A total weight comes first.

    Drawing a few values out of the crowd is easy. Pushing one in exposes the next, and the next.
    """
    found, scale, rates = point.data.found, 1.0, equations.extremal.root == 0
    ends = np.where((found.values > 0) | rates, found.high, found.low)
    usable = np.isfinite(ends) & (np.sign(ends) * np.sign(found.values) >= rates)
    entries = equations.weights.entries(np.asarray(point.x))
    if (usable := usable & (np.abs(found.values) > 1e-13 * entries.max(initial=0))).any():
        ratios = ends[usable] / found.values[usable]
        scale = ratios.max() if rates else ratios.min()  # rates are to fall, and values to grow
    for value, low, high, _ in point.data.sums.T[:1]:
        if np.clip(value, low, high) * value > 0:
            scale = np.clip(scale * value, low, high) / value
    x = _inside(equations.weights, scale * np.asarray(point.x))
    return equations.evaluate(x, point._replace(error=np.ones(())))


def _finished(
    equations: LeadingValues, point: Evaluation, upper: np.ndarray, run: Run, errors: list[float]
) -> Solution:
    """Iterates and is judged. If the judge finds an eigenvalue that was missed, it goes on."""
    weights, problem, first = equations.weights, equations.weights.problem, len(errors)
    floor = (np.mean(point.x) / 1000) ** 2 if np.any(point.x) else 1.0
    settings = Settings(floor, 1.0, 2, 0, PATIENCE, 100 * point.noise, min(run.tol / 4, 1e-4))
    for _ in range(3):
        settings = settings._replace(steps=run.steps + first - len(errors))
        with np.errstate(all="ignore"):  # a wild trial step may overflow, and is then refused
            for state in iterate(equations, begin(point, weights.lower, upper, DAMPING), settings):
                errors.append(float(state.point.error))
                run.watch(len(errors) - 1, errors[-1])
        point, matrix = state.point, weights.matrix(np.asarray(state.point.x))
        close = errors[-1] <= max(1e-6, 10 * run.tol, settings.enough)
        ends, effort = point.data.found.ends, spectrum.ITERATIONS * bool(close)
        seen = spectrum.measure(problem, matrix, run.tol, ends, run.device, effort)
        found = solution_for(problem, matrix, run.tol, seen)
        mendable = found.reason_code in (Finding.EIGENVALUES, Finding.NONE) and weights.undirected
        spent = len(errors) - first > run.steps
        if found.success or spent or not (close and mendable):
            break
        point = equations.looked_again(point)
    history = np.full(max(run.steps + 1, len(errors)), np.nan)
    history[: len(errors)] = [*errors[:-1], found.residual]
    status = Status.MAX_STEPS if spent and not found.success else int(found.status)
    fields: Fields = {"history": history}
    found = dataclasses.replace(found, **fields)
    return counted(found, steps=len(errors) - 1, evaluations=len(errors), status=status)
