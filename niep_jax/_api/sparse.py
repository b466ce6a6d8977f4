"""`solve`, `nearest`, `check` and `verify` with `sparse=True`. They run on the host, in float64."""

import dataclasses
import math
from collections.abc import Mapping
from typing import TypeVar

import numpy as np
from scipy.sparse import csr_array, diags_array

from niep_jax._certify.sparse import spectrum as extremes
from niep_jax._certify.sparse.judge import entry_faults, solution_for
from niep_jax._local.sparse.route import Run, counted, nearest_edges, optimum_of, solve_edges
from niep_jax._problem import words
from niep_jax._problem.edges import SparseProblem, flag
from niep_jax._problem.labels import is_graph
from niep_jax._problem.numbers import positive_number, whole_number
from niep_jax._problem.parse_edges import parse_sparse
from niep_jax._problem.read_sparse import matrix_on, reject_stored
from niep_jax._problem.tolerances import DEFAULT_TOL
from niep_jax._result.optimum import Optimum, Stop
from niep_jax._result.pickling import Fields
from niep_jax._result.solution import Solution, UnsolvedWarning, with_problem
from niep_jax._result.sparse_messages import confirmation
from niep_jax._result.status import RouteCode, Status
from niep_jax._schedule import devices
from niep_jax._schedule import progress as bar
from niep_jax._schedule.call import key_data
from niep_jax._theory.edges import decide_edges, refute_edges
from niep_jax._theory.verdict import Verdict

S = TypeVar("S", bound=Solution)
Options = Mapping[str, object]

FIGURES = ("min_entry", "structure_error", "fixed_error", "bound_error")

STEPS = 80
"""The default of `max_steps`. Most problems take fewer than 15."""


def solve(spectrum: object, structure: str, progress: bool, options: Options) -> Solution:
    problem = parse_sparse(spectrum, structure, options)
    run, init = _run(options, progress), options.get("init")
    start = None if init is None else _finite(problem, init, "init")
    with bar.showing(progress):
        found = _refusal(problem, run)
        return _announced(problem, solve_edges(problem, run, start) if found is None else found)


def nearest(
    matrix: object,
    spectrum: object,
    structure: str,
    distance: object,
    iterations: int,
    progress: bool,
    options: Options,
) -> Optimum:
    if not (isinstance(distance, str) and distance in ("frobenius", "relative")):
        raise ValueError(f"{flag()} takes 'frobenius' or 'relative' as {words.option('distance')}.")
    for name in ("init", "restarts"):
        if options.get(name) is not None:
            raise ValueError(f"nearest with {flag()} starts from the matrix, and takes no {name}.")
    problem, run = parse_sparse(spectrum, structure, options, matrix), _run(options, progress)
    wanted, iterations = (
        _finite(problem, matrix, "matrix"),
        whole_number(iterations, "iterations", 0),
    )
    if distance == "relative":
        problem = problem.only_where(wanted)
    with bar.showing(progress):
        if (refused := _refusal(problem, run)) is None:
            best = nearest_edges(problem, run, wanted, distance == "relative", iterations)
        else:
            best = optimum_of(refused, math.nan, Stop.NO_SOLUTION)
        return _announced(problem, best)


def check(spectrum: object, structure: str, tol: float | None, options: Options) -> Verdict:
    tol = tol if tol is None else float(positive_number(tol, "tol"))
    return decide_edges(parse_sparse(spectrum, structure, options), tol)


def verify(
    matrix: object, spectrum: object, structure: str, tol: float | None, options: Options
) -> Fields:
    """The fields of a `Verification`."""
    if spectrum is not None:
        problem = parse_sparse(spectrum, structure, options, matrix)
    elif structure != "general" or options or not isinstance(matrix, Solution):
        raise TypeError("verify needs a spectrum, unless it is given a Solution and nothing else.")
    elif isinstance(matrix.problem, SparseProblem):
        problem = matrix.problem
    else:
        raise ValueError(
            f"This Solution holds no problem of {flag()}. Pass the spectrum and keywords."
        )
    stored = matrix_on(problem, matrix, "matrix")
    if not np.isfinite(stored.data).all():
        unknown = np.full(problem.re.size, math.nan, complex)
        fields = {"ok": False, "reason": "The matrix holds NaN or inf.", "eigenvalues": unknown}
        return fields | dict.fromkeys(("eigenvalue_error", "free_excess", *FIGURES), math.nan)
    solved_to = float(matrix.tol) if isinstance(matrix, Solution) else 0.0
    solved_to = max(DEFAULT_TOL[stored.dtype], solved_to)
    limit = tol if tol is None else float(positive_number(tol, "tol"))
    entries = entry_faults(problem, stored, solved_to)
    seen = extremes.measure(problem, stored, solved_to, device=_accelerator(), limit=limit)
    faults = [*extremes.faults(seen, problem), *entries.faults]
    text = "; ".join(faults) or "the matrix has the spectrum and the structure asked for"
    text = f"{text[0].upper()}{text[1:]}." + ("" if faults else f" {confirmation(seen.risk or 0)}")
    found = seen.found + 0j
    return {
        "ok": not faults,
        "reason": text,
        "eigenvalue_error": float(seen.errors.max()),
        "free_excess": float(seen.excess),
        "eigenvalues": 0 - found if problem.structure.negated else found,
    } | {name: getattr(entries, name) for name in FIGURES}


def _accelerator() -> devices.Device | None:
    device = devices.default_device()
    return None if device.platform == "cpu" else device


def _run(options: Options, progress: bool) -> Run:
    tol, steps, restarts = (options.get(name) for name in ("tol", "max_steps", "restarts"))
    high, low = map(int, np.asarray(key_data(options.get("key"))))
    return Run(
        DEFAULT_TOL[np.dtype(float)] if tol is None else float(positive_number(tol, "tol")),
        high << 32 | low,
        STEPS if steps is None else whole_number(steps, "max_steps", 0),
        0 if restarts is None else whole_number(restarts, "restarts", 0),
        _accelerator(),
        bar.report if progress else lambda step, error: None,
    )


def _finite(problem: SparseProblem, value: object, name: str) -> csr_array:
    """In standard form and float64. For a chain, a graph stands for its random walk."""
    matrix = matrix_on(problem, value, name).astype(float)
    reject_stored(matrix, ~np.isfinite(matrix.data), name, "entries must be finite", problem.labels)
    if is_graph(value) and problem.constraints.row_sum == 1:
        total = matrix.sum(1)
        return (diags_array(1 / np.where(total > 0, total, 1)) @ matrix).tocsr()
    return matrix


def _refusal(problem: SparseProblem, run: Run) -> Solution | None:
    if (proof := refute_edges(problem, run.tol)) is None:
        return None
    counts = {"attempts": 0, "reason_code": int(proof.code), "route_code": int(RouteCode.NONE)}
    empty = solution_for(problem, csr_array((problem.n, problem.n)), run.tol, None, **counts)
    return counted(
        dataclasses.replace(empty, reason_figures=proof.figures), status=Status.NOT_REALIZABLE
    )


def _announced(problem: SparseProblem, found: S) -> S:
    """In the caller's form, and with a warning if it is no success."""
    if problem.structure.negated:
        found = dataclasses.replace(found, matrix=-found.matrix, t=0 - found.t)
    if not (found := with_problem(found, problem)).success:
        words.warn(found.message, UnsolvedWarning)
    return found
