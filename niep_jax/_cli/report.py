"""Puts results into words and JSON."""

import json
import math
import shutil
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy

from niep_jax._problem.structure import Structure
from niep_jax._problem.words import Labels, count

if TYPE_CHECKING:
    from niep_jax import Optimum, Solution, Verification

Record = dict[str, Any]
"""What --json prints."""

SHOWN_DIGITS = 6
"""Significant digits of a matrix on a terminal. Files and pipes get them all."""

MOST_CHANGES = 8

UNCHANGED = 1e-9
"""A relative change below this is rounding."""

_FIGURES = {
    "eigenvalue_error": "eigenvalue error",
    "min_entry": "smallest entry",
    "structure_error": "structure error",
    "fixed_error": "prescribed error",
    "bound_error": "bound error",
    "free_excess": "free excess",
}


def as_json(record: Record) -> str:
    """Strict JSON, with null for a figure that is NaN or infinite, and a fraction as "1/3"."""
    return json.dumps(_finite(record), allow_nan=False, default=str)


def _finite(value: object) -> object:
    if isinstance(value, dict):
        return {key: _finite(member) for key, member in value.items()}
    if isinstance(value, list):
        return list(map(_finite, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value


def verification_record(found: "Verification") -> Record:
    return {
        "ok": bool(found.ok),
        "reason": found.reason,
        **{name: float(getattr(found, name)) for name in _FIGURES},
    }


def verification_text(found: "Verification") -> str:
    """The verdict, with the figures of eigenvalues and signs, and any other that is not 0."""
    rows = {words: getattr(found, name) for name, words in _FIGURES.items()}
    shown = [row for k, row in enumerate(rows.items()) if k < 2 or row[1]]
    head = f"Verification: {'ok' if found.ok else 'FAILED'}. {found.reason}"
    return "\n".join([head, *(f"  {words:<17}{value: .3g}" for words, value in shown)])


def solution_record(solution: "Solution") -> Record:
    counts = ("steps", "cg_steps", "evaluations", "attempts")
    return {
        "success": bool(solution.success),
        "status": solution.status_name,
        "message": solution.message,
        "route": solution.route,
        "size": solution.matrix.shape[-1],
        "residual": float(solution.residual),
        "tol": float(solution.tol),
        **{name: int(getattr(solution, name)) for name in counts},
    }


def optimum_record(found: "Optimum") -> Record:
    values = np.asarray(found.eigenvalues)
    return {
        "objective": float(found.objective),
        "converged": bool(found.converged),
        "bound": float(getattr(found, "bound", math.nan)),
        "eigenvalues": np.column_stack([values.real, values.imag]).tolist(),
    }


def matrix_record(matrix: np.ndarray) -> object:
    """Rows; or for a sparse matrix its entries, by rows and columns that count from 0."""
    if isinstance(matrix, np.ndarray):
        return matrix.tolist()
    entries = scipy.sparse.coo_array(matrix)
    return {
        "rows": entries.row.tolist(),
        "columns": entries.col.tolist(),
        "values": entries.data.tolist(),
    }


def largest_changes(
    before: np.ndarray, after: np.ndarray, labels: Labels, structure: Structure, relative: bool
) -> list[Record]:
    """Leaves out what the structure repeats: a mirror image, or a diagonal that holds the sums."""
    change = scipy.sparse.coo_array(after - before)
    i, j = change.row, change.col
    if not change.nnz:
        return []
    was, now, mirror = (np.ravel(x) for x in (before[i, j], after[i, j], before[j, i]))
    size = np.abs(change.data) / (np.where(was, np.abs(was), np.inf) if relative else 1)
    size[(i == j) & (structure.row_sum == 0)] = 0
    size[(i > j) & (was == mirror) & structure.symmetric] = 0
    size[np.abs(change.data) <= UNCHANGED * np.abs(was)] = 0
    names = labels or range(1, after.shape[0] + 1)
    return [
        {"row": names[i[k]], "column": names[j[k]], "was": float(was[k]), "now": float(now[k])}
        for k in np.argsort(-size, kind="stable")[:MOST_CHANGES]
        if size[k]
    ]


def changes_text(changes: list[Record]) -> str:
    rows = [["row", "column", "was", "now", "change"]]
    for row, column, was, now in map(dict.values, changes):
        share = f"{now / was - 1:+.1%}" if was else ""
        rows.append([_printable(row), _printable(column), _rounded(was), _rounded(now), share])
    return "\n".join(["The largest changes:", *_aligned(rows)]) if changes else "Nothing changed."


def eigenvalues_text(asked: np.ndarray, reached: np.ndarray) -> str:
    """The values that moved most, beside those that they were fitted to."""
    from niep_jax._problem.matching import match_eigenvalues

    reached = reached[match_eigenvalues(asked, reached)[0]]
    moved = np.sort(np.argsort(-np.abs(reached - asked), kind="stable")[:MOST_CHANGES])
    rows = [[_rounded(z if z.imag else z.real) for z in (asked[k], reached[k])] for k in moved]
    return "\n".join(_aligned([["given", "reached"], *rows]))


def _rounded(number: complex) -> str:
    return f"{number + 0.0:.{SHOWN_DIGITS}g}"


def _printable(label: object) -> str:
    return "".join(filter(str.isprintable, str(label)))


def _widths(rows: list[list[str]]) -> list[int]:
    return [2 + max(map(len, column)) for column in zip(*rows, strict=True)]


def _aligned(rows: list[list[str]]) -> list[str]:
    widths = _widths(rows)
    return ["".join(map(str.rjust, row, widths)).rstrip() for row in rows]


def effort_text(steps: int, attempts: int) -> str:
    """Nothing is said of a matrix that was built directly."""
    tries = f" over {count(attempts, 'attempt')}" if attempts > 1 else ""
    return f"Finding it took {count(steps, 'step')}{tries}." if steps else ""


def matrix_text(matrix: np.ndarray, labels: Labels = None) -> str:
    """The matrix for reading on a terminal: rounded, aligned, and cut to the window's width."""
    columns, exact = shutil.get_terminal_size().columns, matrix.dtype == object
    corner = matrix if exact else matrix[: columns // 3, : columns // 3]
    corner = corner if isinstance(corner, np.ndarray) else corner.toarray()
    cells = [list(map(str if exact else _rounded, row)) for row in corner.tolist()]
    if labels:
        names = list(map(_printable, labels[: len(cells)]))
        cells = [["", *names], *([name, *row] for name, row in zip(names, cells, strict=True))]
    if exact:
        return "\n".join([*_aligned(cells), ""])
    end = max(1 + bool(labels), int(np.sum(np.cumsum(_widths(cells)) < columns)))
    lines, shown = _aligned([row[:end] for row in cells[:end]]), end - bool(labels)
    part = "Rounded" if shown == matrix.shape[0] else f"The top left {shown}×{shown}, rounded"
    return "\n".join([*lines, f"({part}; -o FILE saves the matrix in full.)", ""])
