"""The search on the host: the table's routes in rounds, until one suffices or time is up."""

import contextlib
import dataclasses
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import DTypeLike

from niep_jax._certify.ranking import score_of
from niep_jax._local.result import judged
from niep_jax._local.search.allowance import Allowance
from niep_jax._local.search.assembly import SPLITTINGS, Subsolve
from niep_jax._local.search.rounds import Search
from niep_jax._problem.problem import Problem
from niep_jax._result.solution import Solution
from niep_jax._result.status import RouteCode
from niep_jax._schedule.routes import INTERIOR_ORDER, Route

SMALL_ORDER, SMALL_ALLOWANCE, LARGE_ALLOWANCE, BRIEF_ALLOWANCE = 10, 1e6, 3.5e6, 1e5
"""In the units of `Allowance`: a second or two up to this order, and several seconds above it."""

ROUNDS = 300
"""Ends a search whose rounds are too cheap to use up the allowance."""

ACCEPTABLE = 3e-7
"""With an eigenvalue error this small in hand, only a brief allowance goes on a better matrix."""


def search(
    problem: Problem,
    routes: Sequence[Route],
    tol: float,
    seed: int,
    history_length: int = 1,
    dtype: DTypeLike = np.float64,
    subsolve: Subsolve | None = None,
    brief: bool = False,
) -> Solution | None:
    """The best solution that the `routes` find, if any.

    `subsolve` realizes a part of the spectrum that is too large for the local method.
    """
    full = SMALL_ALLOWANCE if problem.n <= SMALL_ORDER else LARGE_ALLOWANCE
    allowance = Allowance(np.random.default_rng(seed), BRIEF_ALLOWANCE if brief else full)
    # A reducible solution is worth having even where it is no answer, as it may be joined up.
    constraints = dataclasses.replace(problem.constraints, irreducible=False)
    assembles = any(route.code is RouteCode.ASSEMBLY for route in routes)
    relaxed = dataclasses.replace(problem, constraints=constraints)
    state = Search(relaxed, tol, allowance, subsolve, assembles, problem.n <= INTERIOR_ORDER)
    best, record = None, None
    with np.errstate(all="ignore"):  # a wild trial step may overflow, and is then refused
        for code, found in _rounds(state, routes):
            if problem.constraints.irreducible or found.matrix.dtype != dtype:
                found = judged(
                    problem, np.asarray(found), tol, 1, np.dtype(dtype), np.asarray(found.q)
                )
            score = score_of(problem, found)
            if not (score.success if record is None else score.beats(record)):
                continue
            if best is None and not brief:  # the list has a solution, so more time is not wasted
                allowance.left += SMALL_ALLOWANCE
            best, record, error = (found, code), score, float(found.eigenvalue_error)
            if score.suffices and error <= max(1e-9, 10 * tol):
                break
            if error <= max(ACCEPTABLE, 10 * tol):
                allowance.left = min(allowance.left, BRIEF_ALLOWANCE)
    if best is None:
        return None
    history = np.full(history_length, np.nan, dtype)
    history[0] = best[0].residual
    steps, route = np.asarray(allowance.steps, np.int32), np.asarray(best[1], np.int32)
    fields: dict = {"history": history, "steps": steps, "evaluations": steps, "route_code": route}
    return dataclasses.replace(best[0], **fields)


def _rounds(state: Search, routes: Sequence[Route]) -> Iterator[tuple[RouteCode, Solution]]:
    """Until the allowance runs out, or every way to split the list has passed without a step."""
    allowance, idle = state.budget, 0
    for number in range(ROUNDS):
        before = allowance.steps
        for route in routes:
            assert route.round is not None
            with contextlib.suppress(np.linalg.LinAlgError):  # a breakdown costs only its turn
                yield from ((route.code, found) for found in route.round(state, number))
        idle = idle + 1 if allowance.steps == before else 0
        if allowance.left <= 0 or idle == len(SPLITTINGS):
            return
