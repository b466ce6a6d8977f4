"""The three commands. Each returns whether its answer is yes, and raises on bad input."""

import argparse
import contextlib
import os
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import numpy as np

import niep_jax
from niep_jax._cli import inputs, report, runtime
from niep_jax._cli.inputs import Keywords
from niep_jax._cli.report import Record
from niep_jax._files import write
from niep_jax._files.zipped import is_saved_solution
from niep_jax._problem.labels import Labelled, common_labels

PLOT_SUFFIXES = (".png", ".pdf", ".svg")
PLOT_DPI = 150

LONG_SOLVE = 1000
"""From this order, seeing each step is worth more than caching the program."""


def solve(options: argparse.Namespace) -> bool:
    _require_outputs(options, options.size or 0)
    problem = inputs.read_problem(options)
    _require_outputs(options, n := max(options.size or 0, len(problem["spectrum"])))
    solver = _solve_exactly if inputs.is_exact(options) else _solve_and_verify
    result, record, lines = solver(options, problem, n)

    # Files come first, so that a closed pipe cannot cost the result.
    matrix = np.asarray(result) if record["success"] else None
    record |= {"output": None, "plot": None, "labels": getattr(result, "labels", None)}
    if options.output not in (None, inputs.STANDARD):
        if result is None or matrix is None:
            lines.append(f"Did not write {options.output}.")
        else:
            if options.output.lower().endswith(".npz") and not isinstance(result, Labelled):
                result.save(options.output)
            else:
                write.write_matrix(options.output, result)
            lines.append(f"Wrote {options.output}.")
            record["output"], matrix = options.output, None
    if options.plot is not None and isinstance(result, niep_jax.Solution):
        if record["success"] or not os.path.exists(os.path.expanduser(options.plot)):
            _write_plot(options.plot, result)
            lines.append(f"Wrote {options.plot}.")
            record["plot"] = options.plot
        else:
            lines.append(f"Did not overwrite {options.plot}.")

    if options.json:
        print(report.as_json(record | {"matrix": None if matrix is None else matrix.tolist()}))
    else:
        _print_solved(matrix, "\n".join(lines), options, record)
    return record["success"]


def check(options: argparse.Namespace) -> bool:
    problem = inputs.read_problem(options)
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
    matrix: Labelled | niep_jax.Solution
    if is_saved_solution(options.matrix):
        with runtime.computing():
            matrix = niep_jax.load(options.matrix)
    else:
        inputs.require_one_stdin(options)
        matrix = inputs.read_given_matrix(options.matrix, options.decimal)
    own = getattr(matrix, "problem", None) is not None and not options.spectrum
    if own and inputs.describes_problem(options):
        raise ValueError(
            f"{options.matrix} holds its own problem. To verify it against another, give the "
            "eigenvalues too."
        )
    problem = {} if own else inputs.read_problem(options, matrix)
    with runtime.computing():
        found = niep_jax.verify(matrix, **problem, tol=options.tol)
    record = report.verification_record(found)
    print(report.as_json(record) if options.json else report.verification_text(found))
    return found.ok


COMMANDS = {"solve": solve, "check": check, "verify": verify}


def _is_terminal(stream: IO[str] | None) -> bool:
    return stream is not None and stream.isatty()


@contextlib.contextmanager
def _waiting(note: str) -> Iterator[None]:
    """Shows `note` on a terminal while JAX compiles; the progress bar then takes its line."""
    if not _is_terminal(sys.stderr):
        yield
        return
    print(note, end="\r", file=sys.stderr, flush=True)
    try:
        yield
    finally:
        print(" " * len(note), end="\r", file=sys.stderr, flush=True)


def _require_outputs(options: argparse.Namespace, n: int) -> None:
    """Raises now whatever would stop the results from being saved after a long solve."""
    exact = inputs.is_exact(options)
    if options.output not in (None, inputs.STANDARD):
        inputs.require_not_input(options.output, options)
        copies = 3 if options.output.lower().endswith(".npz") else 1  # the matrix, q and t
        suffixes = write.TEXT if exact else (*write.SUFFIXES, ".npz")
        write.require_writable(options.output, suffixes, copies * n * n)
    if options.plot is not None and exact:
        raise ValueError("--plot shows an iteration, and an exact matrix has none.")
    if options.plot is not None:
        inputs.require_not_input(options.plot, options)
        write.require_writable(options.plot, PLOT_SUFFIXES)
        try:
            niep_jax.plot._require_matplotlib()
        except ImportError as error:
            raise ValueError(str(error)) from None


def _solver_options(options: argparse.Namespace) -> Keywords:
    given = {name: getattr(options, name) for name in ("tol", "max_steps", "restarts")}
    return given | {"key": options.seed}


def _solve_and_verify(
    options: argparse.Namespace, problem: Keywords, n: int
) -> tuple["niep_jax.Solution", Record, list[str]]:
    """The solution, its record for JSON, and the lines that say how it went."""
    progress = _is_terminal(sys.stderr)
    with _waiting("Solving..."), runtime.computing(), contextlib.ExitStack() as stack:
        import jax

        runtime.use_compilation_cache()
        warnings.simplefilter("ignore", niep_jax.UnsolvedWarning)  # the report says it
        if progress and n < LONG_SOLVE and jax.__version_info__ < (0, 11):
            from niep_jax._schedule.progress import without_callbacks

            stack.enter_context(without_callbacks())
        method = options.method or "newton"
        solution = niep_jax.solve(
            **problem, **_solver_options(options), method=method, progress=progress
        )
        record: Record = report.solution_record(solution) | {"verification": None}
        lines = [record["message"]]
        if solution.success:
            found = niep_jax.verify(solution)
            record["verification"] = report.verification_record(found)
            effort = report.effort_text(record["steps"], record["attempts"])
            lines += filter(None, [effort, report.verification_text(found)])
            if not found.ok:  # the solver only estimates the eigenvalues' error
                lines = [f"Not solved: the matrix found fails. {found.reason} Try another --seed."]
                record |= {"success": False, "status": "STALLED", "message": lines[0]}
    return solution, record, lines


def _solve_exactly(
    options: argparse.Namespace, problem: Keywords, n: int
) -> tuple[Labelled | None, Record, list[str]]:
    lower, result = problem.get("lower"), None
    given = problem | _solver_options(options)
    given["lower"] = getattr(lower, "matrix", lower)
    with _waiting("Solving..."), runtime.computing():
        try:
            matrix = niep_jax.solve_exact(**given, method=options.method, integer=options.integer)
        except niep_jax.NoExactMatrixError as error:
            status = "NOT_REALIZABLE" if error.realizable is False else "STALLED"
            message = f"{'Not realizable' if error.realizable is False else 'Not solved'}. {error}"
        else:
            result, status = Labelled(matrix, common_labels(problem, n)), "SUCCESS"
            message = "Solved: its signs and characteristic polynomial hold in exact arithmetic."
    record = {"success": result is not None, "status": status, "message": message, "size": n}
    return result, record, [message]


def _write_plot(path: str, solution: "niep_jax.Solution") -> None:
    from matplotlib.figure import Figure  # not pyplot, which may look for a display

    figure = Figure(figsize=niep_jax.plot.SUMMARY_SIZE, layout="constrained")
    niep_jax.plot.summary(solution, axes=figure.subplots(1, 3))
    with write.replacing(path) as stream:
        figure.savefig(stream, format=Path(path).suffix[1:].lower(), dpi=PLOT_DPI)


def _print_solved(
    matrix: np.ndarray | None, words: str, options: argparse.Namespace, record: Record
) -> None:
    """A pipe gets the matrix alone, so the words go to standard error instead."""
    as_data = options.output == inputs.STANDARD or not _is_terminal(sys.stdout)
    if matrix is not None:
        if options.latex:
            rows = write.latex_rows(matrix)
        elif as_data:
            rows = write.text_rows(matrix, ",", record["labels"])
        else:
            rows = iter([report.matrix_text(matrix, record["labels"]) + "\n"])
        for text in rows:
            print(text, end="")
        print(end="", flush=True)
    aside = not record["success"] or (matrix is not None and as_data)
    print(words, file=sys.stderr if aside else sys.stdout)
