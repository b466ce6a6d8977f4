"""Puts the data of a `Solution` into words."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from niep_jax._problem import words
from niep_jax._problem.connectivity import edges, missing_path
from niep_jax._problem.left_vectors import HINT, conjugated
from niep_jax._problem.linear import Kind
from niep_jax._problem.tolerances import DEFAULT_TOL, TOLS
from niep_jax._result.misses import worst_miss
from niep_jax._result.reasons import WHATEVER_THE_SPECTRUM, explain
from niep_jax._result.status import Finding, Status

if TYPE_CHECKING:
    from niep_jax._result.solution import Solution

NOTABLE_ERROR = 1e-6
"""An eigenvalue error, over ρ, that a message mentions if it is also far above the tolerance."""


def message(solution: "Solution") -> str:
    if np.ndim(solution.status):
        codes, counts = np.unique(np.asarray(solution.status), return_counts=True)
        ends = (f"{k} {Status(c).name}" for c, k in zip(codes, counts, strict=True))
        return ", ".join(ends) or "no spectra"
    status, residual = Status(int(solution.status)), float(solution.residual)
    if status is Status.SUCCESS:
        figure = f"{residual:.1e}" if residual else "0"
        return " ".join([f"Solved: the residual is {figure}.", *_caveats(solution)])
    if status is Status.NOT_REALIZABLE:
        reason = explain(solution, solution.labels)
        if int(solution.reason_code) in WHATEVER_THE_SPECTRUM:
            return f"Not realizable. {reason} Change the constraints."
        return (
            f"Not realizable. {reason} Change the spectrum or the constraints. {_closest(solution)}"
        )
    if status is Status.INVALID_INPUT:
        return (
            "Invalid input: a NaN or inf, a complex value without its conjugate, or a bad entry, "
            "bound, vector or tolerance. Call solve on it outside jit and vmap to have it named."
        )
    if status is Status.NONFINITE:
        return (
            f"Not solved: the iteration overflowed. Check {words.option('init')}, and whether the "
            "prescribed entries and bounds are of a size with the spectrum."
        )
    return f"Not solved: {_failure(solution, status, residual)}"


def _failure(solution: "Solution", status: Status, residual: float) -> str:
    """Why the best attempt is no success, what it missed most, and what to try."""
    finding, miss = int(solution.reason_code), worst_miss(solution)
    again = f"Try more {words.option('restarts')} or another {words.option('key')}"
    if solution.route == "first_stage" and int(solution.attempts) <= 1:
        again = f"Try {words.setting('method', 'newton')} with some {words.option('restarts')}"
    near = f"the best attempt reached residual {residual:.1e}, but"
    if finding == Finding.REDUCIBLE:
        return (
            f"{near} it is reducible. {again}, or leave out {words.setting('irreducible', True)}."
        )
    if finding == Finding.EIGENVALUES:
        end = (
            f"{near} its own eigenvalues are not those asked for, or are too sensitive to confirm."
        )
    elif finding == Finding.CONSTRAINTS:
        end, again = (
            f"{near} it misses a constraint.",
            f"{again}, or a larger {words.option('tol')}",
        )
    elif status is Status.MAX_STEPS:
        resume = "" if words.on_command_line() else ", or pass this solution as init to go on"
        end = f"the best attempt ran out of steps at residual {residual:.1e}."
        again = f"Raise {words.option('max_steps')}{resume}"
    else:
        end = (
            f"the best attempt stalled at residual {residual:.1e}, which does not prove that no "
            "matrix exists."
        )
    sentences = [
        end,
        *([f"Its worst miss: {miss.text}."] if miss else []),
        f"{again}.",
        _closest(solution),
    ]
    if miss and miss.kind & (Kind.STATIONARY | Kind.RIGHT_EIGENVECTORS | Kind.LEFT_EIGENVECTORS):
        sentences.append(f"For a rounded vector, pass {words.option('vector_tol')}.")
    if solution.problem is not None and conjugated(solution.problem):
        sentences.append(f"{HINT}.")
    return " ".join(sentences)


def _closest(solution: "Solution") -> str:
    if solution.problem is not None and solution.problem.implied_root:
        return f"A wider {words.option('free_region')} may help."
    return (
        f"If the eigenvalues may move, {words.option('within')} says how far, and fit finds the "
        "closest that it can."
    )


def _caveats(solution: "Solution") -> Iterator[str]:
    """What someone should know before using a solution."""
    matrix, values = np.asarray(solution.matrix), solution.eigenvalues
    error, tol = float(solution.eigenvalue_error), float(solution.tol)
    if error > max(NOTABLE_ERROR, TOLS * tol):
        yield (
            "But the matrix is defective or ill-conditioned, and no better one was found: its "
            f"computed eigenvalues may be off by {error:.0e} of the spectral radius."
        )
    if int(solution.reason_code) == Finding.UNRESOLVED_GAP:
        if tol > 2 * DEFAULT_TOL[matrix.dtype]:
            cause, remedy = (
                words.setting("tol", tol, "g"),
                f" Lower {words.option('tol')} for that.",
            )
        else:
            cause, remedy = str(matrix.dtype), " Float64 resolves more." * (matrix.itemsize < 8)
        yield (
            f"But a gap or rate is too small for the precision of {cause}: the slowest timescale "
            f"may be off by more than 1%.{remedy}"
        )
    if (matrix < 0).sum() > (np.diagonal(matrix) < 0).sum():  # a Laplacian
        matrix, values = -matrix, -values
    if (ends := missing_path(edges(matrix, values.real, values.imag))) is not None:
        row, column = (words.position(i, solution.labels) for i in ends)
        yield f"The matrix is reducible: no path leads from row {row} to column {column}."
