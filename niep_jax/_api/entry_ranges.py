"""The public `entry_ranges`."""

import itertools
from collections.abc import Iterable
from typing import NamedTuple, Unpack

import numpy as np

from niep_jax._api.optimize import FIRST_STEP, ITERATIONS
from niep_jax._api.sample import solutions_of
from niep_jax._local.descent.rules import QuasiNewton
from niep_jax._local.result import judged
from niep_jax._problem.constraints import Kind
from niep_jax._problem.inputs import SpectrumLike
from niep_jax._problem.keywords import Options, SolverOptions, select, takes
from niep_jax._problem.numbers import whole_number
from niep_jax._problem.parse import parse
from niep_jax._problem.problem import Problem
from niep_jax._problem.relabelling import relabellings
from niep_jax._result.solution import Solution
from niep_jax._schedule import devices
from niep_jax._schedule.call import Call, prepare
from niep_jax._schedule.choose import improve, require_concrete

REACHED = 1e-6
"""A solution this near a linear program's bound, over the problem's scale, attains it."""


class EntryRanges(NamedTuple):
    """How far each entry can vary among the solutions.

    Attributes:
        least: (n, n), the smallest value of each entry.
        greatest: (n, n), the largest, which may be infinite.
        exact: whether these are proved. Otherwise solutions reach them, but others may go further.

    >>> least, greatest, exact = niep_jax.entry_ranges([1, 0.6], "stochastic")
    >>> greatest.round(3).tolist(), exact
    ([[1.0, 0.4], [0.4, 1.0]], True)
    """

    least: np.ndarray
    greatest: np.ndarray
    exact: bool


@takes(Options)
def entry_ranges(
    spectrum: SpectrumLike,
    structure: str = "general",
    *,
    starts: int = 4,
    progress: bool = False,
    **options: Unpack[Options],
) -> EntryRanges:
    """Finds the least and the greatest value of each entry among the solutions.

    Linear programs bound each entry. If the conditions are linear, as when each eigenvalue comes
    with its eigenvector, those bounds are the answer. Otherwise each entry is minimised and
    maximised as by `optimize`, which suits up to about 50 free entries. Call it outside `jax.jit`.

    Args:
        spectrum: real or complex eigenvalues, in any order.
        starts: from how many solutions each entry is pushed, where linear programs do not decide.
        progress: whether to show a progress bar.

    Returns:
        The named tuple `(least, greatest, exact)`, with rows in the order of the problem's labels.

    Raises:
        ValueError, TypeError: for malformed or traced input, and if no solution is found.

    >>> mix = [0.5, 0.3, 0.2]
    >>> ranges = niep_jax.entry_ranges([1.1], size=3, right_eigenvectors=mix)
    >>> ranges.greatest[0].round(3).tolist(), ranges.exact
    ([1.1, 1.833, 2.75], True)
    """
    starts = whole_number(starts, "starts", 1)
    with devices.own_settings():
        problem, solver = parse(spectrum, structure, **options), select(options, SolverOptions)
        call = prepare(problem, **solver)
        require_concrete("entry_ranges", call)
        stream = solutions_of(problem, solver, np.random.default_rng(np.asarray(call.key)))
        first = next(stream)
        require_concrete("entry_ranges", call, first)
        if not first.success:
            raise ValueError(f"There are no ranges without a solution. {first.message}")
        *sides, exact = _ranges(
            problem, call, first, itertools.islice(stream, starts - 1), progress
        )
    a, b = (problem.reorient(side) for side in sides)
    return EntryRanges(np.minimum(a, b), np.maximum(a, b), exact)


def _ranges(
    problem: Problem, call: Call, first: Solution, others: Iterable[Solution], progress: bool
) -> tuple[np.ndarray, np.ndarray, bool]:
    """In standard form. Both tables hold the least values of C and of −C, by orbit of entries."""
    from niep_jax._theory.enclosure import as_matrix, enclosure, is_linear

    hull, linear, n = enclosure(problem), is_linear(problem), problem.n
    orbit = relabellings(problem.constraints).orbits()
    orbit = np.minimum(orbit, orbit.T) if problem.constraints.symmetric else orbit
    found, inside = np.full((2, orbit.max() + 1), np.inf), np.asarray(first.matrix, float)
    similar, solutions, exact = _keeps_similarities(problem), [first], True

    def note(solution: Solution) -> None:
        if solution.success:
            for table, sign in zip(found, (1, -1), strict=True):
                np.minimum.at(table, orbit, sign * np.asarray(solution.matrix, float))

    note(first)
    free = np.flatnonzero(hull.lower < hull.upper)
    chosen = free[np.unique(orbit[hull.rows, hull.columns][free], return_index=True)[1]]
    unproved = []
    for k, side in _shown([(k, side) for k in chosen for side in (0, 1)], progress):
        i, j, sign = hull.rows[k], hull.columns[k], 1.0 - 2 * side
        place = side, orbit[i, j]
        vertex = hull.minimize(sign * (np.arange(hull.rows.size) == k))
        bound = vertex.value if vertex.value < np.inf else np.nan
        if (linear and not np.isnan(bound)) or (similar and i != j and inside[i, j] > 0):
            found[place] = bound if linear else (0, -np.inf)[side]
            continue
        unproved.append((place, bound))
        near = bound + REACHED * hull.unit
        # A vertex may be reducible or defective, where a point just inside is not.
        for share in (0, REACHED / 10) if np.isfinite(bound) else ():
            if found[place] > near:
                note(
                    judged(
                        problem,
                        (1 - share) * as_matrix(hull, vertex.x) + share * inside,
                        float(call.tol),
                    )
                )
        if not found[place] <= near:
            solutions += filter(bool, others)
        for start in solutions:
            if not found[place] <= near:
                note(_descended(problem, call, start, sign * np.outer(np.eye(n)[i], np.eye(n)[j])))
    for place, bound in unproved:
        attained = bool(abs(found[place] - bound) <= REACHED * hull.unit)
        found[place], exact = bound if attained else found[place], exact and attained
    return found[0, orbit] + 0, 0 - found[1, orbit], exact


def _keeps_similarities(problem: Problem) -> bool:
    """Whether D⁻¹CD is a solution with C, so that an entry off the diagonal can be rescaled."""
    c = problem.constraints
    zeros_only = c.values is None or not (c.values * (1 - np.eye(c.n))).any()
    return zeros_only and c.within(Kind.PRESCRIBED | Kind.IRREDUCIBLE | Kind.UNSIGNED_DIAGONAL)


def _descended(problem: Problem, call: Call, start: Solution, weights: np.ndarray) -> Solution:
    def objective(c: np.ndarray) -> tuple[float, np.ndarray]:
        return float((weights * c).sum()), weights

    return improve(
        problem,
        call,
        start,
        objective,
        lambda unknowns, _: QuasiNewton(FIRST_STEP / float(unknowns.unit)),
        ITERATIONS,
        False,
    )


def _shown(tasks: list[tuple[int, int]], progress: bool) -> Iterable[tuple[int, int]]:
    if not progress:
        return tasks
    from tqdm.auto import tqdm

    return tqdm(tasks, desc="entry_ranges", unit=" bounds")
