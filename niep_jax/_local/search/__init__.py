"""A search on the host, for small problems and for those that the compiled iteration misses.

assembly   cuts a list into pieces, and realizes each
fit        runs the local method on a small problem
network    runs it on a large sparse one, on the host or in a compiled program
starts     where both begin
"""

import contextlib
import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np

from niep_jax._certify import shortfall
from niep_jax._construct import matrices, splitting
from niep_jax._construct.roots import roots_of
from niep_jax._construct.soules import soules
from niep_jax._construct.trees import realize_on_tree
from niep_jax._local.result import judged
from niep_jax._local.search.allowance import Allowance
from niep_jax._local.search.assembly import SPLITTINGS, Assembler, Subsolve
from niep_jax._local.search.fit import EIGENVALUE_ORDER, NEAR, SCHUR_ORDER, Fit
from niep_jax._problem.constraints import Kind
from niep_jax._problem.problem import Problem
from niep_jax._result.solution import Solution

__all__ = ["search"]

SMALL_ORDER, SMALL_BUDGET, LARGE_BUDGET, BRIEF_BUDGET = 10, 1e6, 3.5e6, 1e5
"""In the units of `Allowance`: a second or two up to this order, and several seconds above it."""

MAX_ORDER = 1200
"""Above this order, merely checking one candidate takes longer than the budget."""

ROUNDS = 300
"""Ends a search whose rounds are too cheap to use up the budget."""

ACCEPTABLE, OVERTIME = 3e-7, 1e5
"""With an eigenvalue error this small in hand, only so much more is spent on a better matrix."""

MARGINS = (0.2, 0.02, 1e-3, 1e-5)
"""How far inside their bounds entries are wanted, over a typical entry, in order of preference."""

QUICK_ORDER = 32
"""Up to this order a step of the local method is cheap enough to spend on a nicer answer."""

GRADED = 1e-4
"""A gap below the Perron root that is smaller than this, over ρ, is best met by a construction."""


def search(
    problem: Problem,
    tol: float,
    seed: int,
    subsolve: Subsolve | None = None,
    brief: bool = False,
    history_length: int = 1,
    dtype: Any = np.float64,
) -> Solution | None:
    """The best solution found: accurate, then connected, then well inside its bounds.

    `subsolve` realizes a part of the spectrum that is too large for the local method. A `brief`
    search gives up early.
    """
    if problem.n > MAX_ORDER:
        return None
    allowance = (
        BRIEF_BUDGET if brief else SMALL_BUDGET if problem.n <= SMALL_ORDER else LARGE_BUDGET
    )
    budget, best, least = Allowance(np.random.default_rng(seed), allowance), None, np.inf
    # A reducible solution is worth having even where it is no answer, as it may be joined up.
    constraints = dataclasses.replace(problem.constraints, irreducible=False)
    relaxed = dataclasses.replace(problem, constraints=constraints)
    with np.errstate(all="ignore"):  # a wild trial step may overflow, and is then refused
        for found in _solutions(relaxed, tol, budget, subsolve):
            if problem.constraints.irreducible or found.matrix.dtype != dtype:
                found = judged(problem, np.asarray(found), tol, 1, dtype, np.asarray(found.q))
            if not (own := float(shortfall(problem, found))) < least:
                continue
            if best is None and not brief:  # the time no longer goes on a list with no solution
                budget.left += SMALL_BUDGET
            best, least, error = found, own, float(found.eigenvalue_error)
            if least <= 1 and error <= max(1e-9, 10 * tol):
                break
            if error <= max(ACCEPTABLE, 10 * tol):
                budget.left = min(budget.left, OVERTIME)
    if best is None:
        return None
    history, steps = np.full(history_length, np.nan, dtype), np.asarray(budget.steps, np.int32)
    history[0] = best.residual
    changes: dict[str, Any] = {"history": history, "steps": steps, "evaluations": steps}
    return dataclasses.replace(best, **changes)


def _solutions(
    problem: Problem, tol: float, budget: Allowance, subsolve: Subsolve | None
) -> Iterator[Solution]:
    """The most usable first, until the budget or the ideas run out."""
    lower, upper = problem.constraints.bounds(problem.re)
    if np.all(lower == upper):  # every entry is prescribed
        found = judged(problem, np.broadcast_to(lower, (problem.n, problem.n)), tol)
        yield from [found] if found.success else []
        return
    fit = Fit(problem, tol, budget) if problem.n <= EIGENVALUE_ORDER else None
    gaps = np.sort(problem.re.max() - problem.re)[1:2]
    direct = problem.n > QUICK_ORDER or (gaps < GRADED * np.abs(problem.re).max()).any()
    if direct:
        yield from _constructed(problem, tol, budget)
    roomy = _may_be_interior(problem, tol)
    if fit is not None and problem.n <= QUICK_ORDER and roomy:
        for margin in MARGINS[:2]:
            with contextlib.suppress(np.linalg.LinAlgError):
                yield from fit.from_random(0, margin)
    if not direct:
        yield from _constructed(problem, tol, budget)
    assembler, idle, joined = None, 0, 0
    if problem.constraints.within(splitting.RESPECTS):
        assembler = Assembler(problem, tol, budget, subsolve)
    for number in range(ROUNDS):
        before = budget.steps
        with contextlib.suppress(np.linalg.LinAlgError):  # a breakdown costs only its round
            for found in _round(problem, tol, fit, assembler, number):
                wanted = roomy and (problem.n <= QUICK_ORDER or shortfall(problem, found) > 1)
                if fit is not None and wanted and (joined := joined + 1) <= 3:
                    yield from _inwards(problem, fit, found, joined == 1)
                yield found
        idle = idle + 1 if budget.steps == before else 0
        if budget.left <= 0 or idle == len(SPLITTINGS):
            return


def _may_be_interior(problem: Problem, tol: float) -> bool:
    """Whether every free entry off the diagonal can be positive.

    If all are free, that matrix is primitive from order 3, so no other value has modulus ρ.
    """
    if problem.constraints.fixed is not None or problem.constraints.unsigned_diagonal:
        return True
    moduli = np.sort(np.abs(problem.spectrum))
    return problem.n < 3 or moduli.size < 2 or moduli[-2] < moduli[-1] * (1 - min(tol, 1e-13))


def _constructed(problem: Problem, tol: float, budget: Allowance) -> Iterator[Solution]:
    for construct in (soules, realize_on_tree):
        matrix = construct(problem, budget.rng)
        if matrix is not None and (found := judged(problem, matrix, tol)).success:
            yield found


def _inwards(problem: Problem, fit: Fit, found: Solution, first: bool) -> Iterator[Solution]:
    """Solutions near one that may lie on its bounds, with every link clearly there."""
    for margin in MARGINS[1:] if shortfall(problem, found) > 1 else MARGINS[1:3] if first else ():
        yield from fit.inwards(np.asarray(found), margin)


def _round(
    problem: Problem, tol: float, fit: Fit | None, assembler: Assembler | None, number: int
) -> Iterator[Solution]:
    for part in () if assembler is None else assembler.candidates(number):
        if (found := judged(problem, part.matrix, tol, q=part.q)).success:
            yield found
        elif fit is not None and problem.n <= SCHUR_ORDER:  # the pieces' misses add up
            yield from fit.polished(part.matrix)
    if fit is None:
        return
    if assembler is None:
        if number == 0:
            yield from _leslie(problem, fit)
        yield from fit.from_random(number)
    elif problem.n_free and assembler.inner.markov:
        yield from fit.from_random(number)
    elif problem.constraints.markov and number % len(SPLITTINGS) == len(SPLITTINGS) - 1:
        yield from fit.from_random(number // len(SPLITTINGS))


def _leslie(problem: Problem, fit: Fit) -> Iterator[Solution]:
    """From the companion matrix, in each of its four orientations that the pattern has room for."""
    constraints = problem.constraints
    respected = Kind.PRESCRIBED | Kind.LOWER | Kind.UPPER | Kind.LINEAR
    if constraints.fixed is None or not constraints.within(respected):
        return
    if problem.n_free or problem.n > matrices.COMPANION_ORDER:
        return
    companion = matrices.leslie(roots_of(fit.target.given))
    for matrix in (companion, companion.T, companion[::-1, ::-1], companion[::-1, ::-1].T):
        d = matrices.similarity(matrix, constraints.values / fit.unit)
        scale = fit.unit * d / d[:, None]
        nearest = np.where(constraints.fixed, constraints.values / scale, np.maximum(matrix, 0))
        if np.abs(nearest - matrix).max() <= max(NEAR, fit.slack):
            yield from fit.polished(nearest * scale)
