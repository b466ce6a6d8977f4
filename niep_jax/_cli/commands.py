"""The commands. Each returns whether its answer is yes, and raises on bad input."""

import argparse
import contextlib
import itertools
import sys
import warnings
from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np

import niep_jax
from niep_jax._cli import inputs, output, report, runtime
from niep_jax._cli.problem import (
    Keywords,
    given,
    is_exact,
    order_of_problem,
    read_distance,
    read_problem,
    structure_of,
    switches,
)
from niep_jax._cli.report import Record
from niep_jax._files import written
from niep_jax._files.zipped import is_saved_solution
from niep_jax._problem.labels import Labelled, common_labels
from niep_jax._problem.words import Labels
from niep_jax._result.atomic import replacing

Result = TypeVar("Result")

LONG_SOLVE = 1000
"""From this order, seeing each step is worth more than caching the program."""

DRAWS = 100


def solve(options: argparse.Namespace) -> bool:
    problem = _problem_for_matrix(options)
    if is_exact(options):
        return _solve_exactly(options, problem)
    solution = _call(niep_jax.solve, options, problem)
    return output.deliver(options, solution, *_verified(solution, options))


def check(options: argparse.Namespace) -> bool:
    problem = read_problem(options)
    with runtime.computing():
        verdict = niep_jax.check(**problem, tol=options.tol)
    answer = {True: "Realizable", False: "Not realizable", None: "Unknown"}[verdict.realizable]
    record = {
        "realizable": verdict.realizable,
        "reason": verdict.reason,
        "suggested_tol": verdict.tol,
    }
    print(report.as_json(record) if options.json else f"{answer}. {verdict.reason}")
    return verdict.realizable is not False


def verify(options: argparse.Namespace) -> bool:
    saved = None
    if is_saved_solution(options.matrix):
        with runtime.computing():
            saved = niep_jax.load(options.matrix)
        options.sparse |= hasattr(saved.matrix, "tocsr")
    if saved is None or saved.problem is None or options.spectrum:
        problem = read_problem(options, saved)
    elif inputs.describes_problem(options):
        raise ValueError(
            f"{options.matrix} holds its own problem. To verify it against another, give the "
            "eigenvalues too."
        )
    else:
        problem = {"matrix": saved} | switches(options, "sparse")
    with runtime.computing():
        found = niep_jax.verify(**problem, tol=options.tol)
    record = report.verification_record(found)
    print(report.as_json(record) if options.json else report.verification_text(found))
    return found.ok


def nearest(options: argparse.Namespace) -> bool:
    problem = _problem_for_matrix(options)
    distance, structure = read_distance(options, problem), structure_of(options)
    found = _call(niep_jax.nearest, options, problem | {"distance": distance})
    record, lines = _verified(found, options)
    record |= report.optimum_record(found) | {"changes": None}
    if record["success"]:
        before = problem["matrix"].matrix
        if distance == "likelihood":  # counts, which compare as frequencies
            totals = before.sum(0 if structure.transposed else 1, keepdims=True)
            before = before / np.where(totals, totals, 1)
        after, relative = output.entries_of(found), distance == "relative"
        record["changes"] = report.largest_changes(before, after, found.labels, structure, relative)
        lines.append(report.changes_text(record["changes"]))
    return output.deliver(options, found, record, lines)


def fit(options: argparse.Namespace) -> bool:
    problem = _problem_for_matrix(options)
    if options.weights is not None:
        problem["weights"] = inputs.read_for_each(options.weights, "--weights", options.decimal)
    found = _call(niep_jax.fit, options, problem)
    record, lines = _verified(found, options)
    if record["success"]:
        lines.append(report.eigenvalues_text(problem["spectrum"], np.asarray(found.eigenvalues)))
    return output.deliver(options, found, record | report.optimum_record(found), lines)


def gap(options: argparse.Namespace) -> bool:
    found = _call(niep_jax.optimize, options, _problem_for_matrix(options) | {"objective": "gap"})
    record, lines = _verified(found, options)
    return output.deliver(options, found, record | report.optimum_record(found), lines)


def sample(options: argparse.Namespace) -> bool:
    problem, count = read_problem(options), options.count or DRAWS
    n, name = order_of_problem(problem), (options.output or "").lower()
    output.require_room(options, (".csv", ".npy", ".npz"), count * n * n)
    found = _call(niep_jax.sample, options, problem | {"count": count, **given(options, "chains")})
    draws, lines = np.asarray(found.matrix), [found.message]
    record: Record = {"success": bool(np.all(found.success)), "message": found.message, "size": n}
    record |= {key: float(getattr(found, key)) for key in ("effective_size", "r_hat")}
    record |= {"mixed": bool(found.mixed), "labels": found.labels, "output": None, "matrices": None}
    if not record["success"]:
        return output.finish(options, record, lines)
    if name.endswith((".npy", ".npz")):
        if name.endswith(".npz"):
            found.save(options.output)
        else:
            with replacing(options.output) as stream:
                np.save(stream, draws)
        lines.append(f"Wrote {options.output}.")
        return output.finish(options, record | {"output": options.output}, lines)
    if options.json and not output.saves(options):
        record["matrices"] = draws.tolist()
    header = ",".join(written.cell(f"C({i},{j})") for i, j in _entries(found.labels, n))
    rows = (",".join(map(str, draw.ravel().tolist())) + "\n" for draw in draws)
    return output.deliver_table(options, itertools.chain([header + "\n"], rows), record, lines)


def ranges(options: argparse.Namespace) -> bool:
    n = order_of_problem(problem := read_problem(options))
    output.require_room(options, (".csv",), 4 * n * n)
    try:
        least, greatest, exact = _call(
            niep_jax.entry_ranges, options, problem | given(options, "starts")
        )
    except ValueError as error:
        if not str(error).startswith("There are no ranges"):
            raise
        return output.finish(options, {"success": False, "message": str(error)}, [str(error)])
    labels = common_labels(problem, n)
    message = "These ranges are exact." if exact else "The true ranges may be wider than these."
    record = {
        "success": True,
        "message": message,
        "exact": bool(exact),
        "labels": labels,
        "output": None,
    }
    record |= {"least": least.tolist(), "greatest": greatest.tolist()}
    rows = (
        f"{written.cell(i)},{written.cell(j)},{low},{high}\n"
        for (i, j), low, high in zip(_entries(labels, n), least.flat, greatest.flat, strict=True)
    )
    table = itertools.chain(["row,column,least,greatest\n"], rows)
    return output.deliver_table(options, table, record, [message])


RUN = {run.__name__: run for run in (solve, check, verify, nearest, fit, gap, sample, ranges)}


def _entries(labels: Labels, n: int) -> Iterator[tuple[object, ...]]:
    return itertools.product(labels or range(1, n + 1), repeat=2)


def _problem_for_matrix(options: argparse.Namespace) -> Keywords:
    """The outputs are tested before any file is read, and again once the order is known."""
    output.require_room_for_matrix(options, options.size or 0)
    problem = read_problem(options)
    output.require_room_for_matrix(options, order_of_problem(problem))
    return problem


@contextlib.contextmanager
def _waiting(note: str) -> Iterator[None]:
    """Shows `note` on a terminal while JAX compiles; the progress bar then takes its line."""
    if not output.is_terminal(sys.stderr):
        yield
        return
    print(note, end="\r", file=sys.stderr, flush=True)
    try:
        yield
    finally:
        print(" " * len(note), end="\r", file=sys.stderr, flush=True)


def _solver_options(options: argparse.Namespace) -> Keywords:
    names = ("tol", "max_steps", "restarts")
    return {name: getattr(options, name) for name in names} | {"key": options.seed}


def _call(
    function: Callable[..., Result], options: argparse.Namespace, problem: Keywords
) -> Result:
    """One of the public calls that solve, with the compilation cache and a progress bar."""
    progress = output.is_terminal(sys.stderr)
    keywords = problem | _solver_options(options) | given(options, "iterations")
    with _waiting("Solving..."), runtime.computing(), contextlib.ExitStack() as stack:
        import jax

        runtime.use_compilation_cache()
        warnings.simplefilter("ignore", niep_jax.UnsolvedWarning)  # the report says it
        if progress and order_of_problem(problem) < LONG_SOLVE and jax.__version_info__ < (0, 11):
            from niep_jax._schedule.progress import without_callbacks

            stack.enter_context(without_callbacks())
        return function(**keywords, method=options.method or "newton", progress=progress)


def _verified(
    solution: "niep_jax.Solution", options: argparse.Namespace
) -> tuple[Record, list[str]]:
    """The record for JSON, and the lines that say how it went."""
    with _waiting("Verifying..."), runtime.computing():
        record: Record = report.solution_record(solution) | {"verification": None}
        if not solution.success:
            return record, [record["message"]]
        found = niep_jax.verify(solution, **switches(options, "sparse"))
    record["verification"] = report.verification_record(found)
    if not found.ok:  # the solver only estimates the eigenvalues' error
        message = f"Not solved: the matrix found fails. {found.reason} Try another --seed."
        return record | {"success": False, "status": "STALLED", "message": message}, [message]
    effort = report.effort_text(record["steps"], record["attempts"])
    return record, list(filter(None, [record["message"], effort, report.verification_text(found)]))


def _solve_exactly(options: argparse.Namespace, problem: Keywords) -> bool:
    lower, result, n = problem.get("lower"), None, order_of_problem(problem)
    keywords = problem | _solver_options(options)
    keywords["lower"] = getattr(lower, "matrix", lower)
    with _waiting("Solving..."), runtime.computing():
        try:
            matrix = niep_jax.solve_exact(
                **keywords, method=options.method, integer=options.integer
            )
        except niep_jax.NoExactMatrixError as error:
            status = "NOT_REALIZABLE" if error.realizable is False else "STALLED"
            message = f"{'Not realizable' if error.realizable is False else 'Not solved'}. {error}"
        else:
            result, status = Labelled(matrix, common_labels(problem, n)), "SUCCESS"
            message = "Solved: its signs and characteristic polynomial hold in exact arithmetic."
    record = {"success": result is not None, "status": status, "message": message, "size": n}
    return output.deliver(options, result, record, [message])
