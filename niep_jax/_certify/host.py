"""The judge on the host, where eigenvalues are measured by LAPACK. All is in standard form."""

import dataclasses
import itertools
from typing import Any

import jax
import numpy as np

from niep_jax._certify.certificate import Examination, examine
from niep_jax._certify.eigenvalues import measure
from niep_jax._certify.rules import wanted_error
from niep_jax._certify.schur import certificates
from niep_jax._problem.problem import Problem
from niep_jax._result.solution import Solution, solution_of
from niep_jax._result.status import Finding, Status


def certify(
    problem: Problem,
    matrix: np.ndarray,
    tol: float,
    history_length: int,
    q: np.ndarray | None = None,
    t: np.ndarray | None = None,
    **counts: int,
) -> Solution:
    """The `Solution`, of NumPy arrays, for this very matrix. It has stalled if it is no solution.

    The matrix's dtype is the result's. A certificate `q`, `t`, or Schur vectors `q` alone, are
    tried first; otherwise one is found. `counts` are `steps` and the like.
    """
    matrix, tol = np.asarray(matrix), float(tol)
    history = np.full(history_length, np.nan)
    if not np.isfinite(matrix).all():
        identity = np.eye(problem.n)
        return solution_of(
            matrix, identity, 0 * identity, Status.NONFINITE, np.inf, tol, history, **counts
        )
    given = [] if q is None or t is None else [(q, t)]
    tried: list[tuple[Examination, np.ndarray, np.ndarray]] = []
    with np.errstate(over="ignore", invalid="ignore"):
        for form in itertools.chain(given, certificates(problem, matrix, q)):
            q, t = (np.asarray(x, matrix.dtype).astype(float) for x in form)
            tried.append((seen := examine(problem, tol, matrix, q, t, q @ t @ q.T), q, t))
            if seen.passed or seen.finding:
                break
        else:
            seen, q, t = min(tried, key=lambda each: np.nan_to_num(each[0].residual, nan=np.inf))
        history[0] = seen.residual
        fields = {"reason_code": seen.finding} | counts
        made = solution_of(matrix, q, t, Status.STALLED, seen.residual, tol, history, **fields)
    return _measured(problem, made, tol) if seen.passed else made


def doubtful(solution: Solution) -> np.ndarray:
    """Marks the successes, judged by an estimate alone, that `rejudge` must settle."""
    return np.asarray(solution.reason_code) == Finding.DOUBTFUL


def rejudge(problem: Problem, solution: Solution) -> Solution:
    """Settles one result of the compiled judge. One that is not in doubt is returned as it is."""
    tol = float(solution.tol)
    if doubtful(solution) or float(solution.eigenvalue_error) > wanted_error(tol):
        return _measured(problem, solution, tol)
    return solution


def _measured(problem: Problem, solution: Solution, tol: float) -> Solution:
    """The verdict on a result that has passed everything but the test of its eigenvalues."""
    result = measure(problem, np.asarray(solution.matrix), tol, wary=True)
    finding = (
        Finding.UNRESOLVED_GAP if result.judged.rules.unresolved(result.error) else Finding.NONE
    )
    verdict = {
        "success": result.met,
        "status": Status.SUCCESS if result.met else Status.STALLED,
        "eigenvalue_error": result.error if result.met else np.nan,
        "reason_code": finding if result.met else Finding.EIGENVALUES,
    }
    fields: dict[str, Any] = {}
    for name, value in verdict.items():
        old = getattr(solution, name)
        new = np.asarray(value, old.dtype)
        fields[name] = (
            jax.device_put(new, old.sharding if old.committed else None)
            if isinstance(old, jax.Array)
            else new
        )
    return dataclasses.replace(solution, **fields)
