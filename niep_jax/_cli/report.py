"""Puts results into words and JSON."""

import json
import math
import shutil
from typing import TYPE_CHECKING, Any

import numpy as np

from niep_jax._problem.words import Labels, count

if TYPE_CHECKING:
    from niep_jax import Solution, Verification

Record = dict[str, Any]
"""What --json prints."""

SHOWN_DIGITS = 6
"""Significant digits of a matrix on a terminal. Files and pipes get them all."""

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
        "size": len(solution.matrix),
        "residual": float(solution.residual),
        "tol": float(solution.tol),
        **{name: int(getattr(solution, name)) for name in counts},
    }


def effort_text(steps: int, attempts: int) -> str:
    """Nothing is said of a matrix that was built directly."""
    tries = f" over {count(attempts, 'attempt')}" if attempts > 1 else ""
    return f"Finding it took {count(steps, 'step')}{tries}." if steps else ""


def matrix_text(matrix: np.ndarray, labels: Labels = None) -> str:
    """The matrix for reading on a terminal: rounded, aligned, and cut to the window's width."""
    columns, exact = shutil.get_terminal_size().columns, matrix.dtype == object
    corner = (matrix if exact else matrix[: columns // 3, : columns // 3]).tolist()
    cells = [[str(x) if exact else f"{x + 0.0:.{SHOWN_DIGITS}g}" for x in row] for row in corner]
    if labels:
        names = ["".join(filter(str.isprintable, str(label))) for label in labels[: len(cells)]]
        cells = [["", *names], *([name, *row] for name, row in zip(names, cells, strict=True))]
    widths = [2 + max(map(len, column)) for column in zip(*cells, strict=True)]
    if exact:
        return "\n".join([*("".join(map(str.rjust, row, widths)) for row in cells), ""])
    end = max(1 + bool(labels), int(np.sum(np.cumsum(widths) < columns)))
    lines = ["".join(map(str.rjust, row[:end], widths)) for row in cells[:end]]
    shown = end - bool(labels)
    part = "Rounded" if shown == len(matrix) else f"The top left {shown}×{shown}, rounded"
    return "\n".join([*lines, f"({part}; -o FILE saves the matrix in full.)", ""])
