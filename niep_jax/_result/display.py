"""A `Solution` as HTML, for notebooks."""

import html
from typing import TYPE_CHECKING

import numpy as np

from niep_jax._result.convert import to_array

if TYPE_CHECKING:
    from niep_jax._result.solution import Solution

SHOWN = 10
"""Rows and columns of the matrix that are displayed."""


def as_html(solution: "Solution") -> str:
    head = f"<b>{html.escape(repr(solution))}</b>"
    if solution.matrix.ndim > 2:
        return f"<div>{head}</div>"
    n = solution.matrix.shape[0]
    corner = np.asarray(to_array(solution.matrix[:SHOWN, :SHOWN]), float)
    largest = np.abs(corner).max()
    shades = (
        np.nan_to_num(np.abs(corner) / largest) if 0 < largest < np.inf else np.zeros_like(corner)
    )
    names = [f"<th>{html.escape(str(label))}</th>" for label in (solution.labels or ())[:SHOWN]]
    rows = f"<tr><th></th>{''.join(names)}</tr>" if names else ""
    for k, row in enumerate(corner):
        rows += f"<tr>{names[k] if names else ''}{''.join(map(_cell, row, shades[k]))}</tr>"
    note = f"<small>The first {SHOWN} of {n} rows and columns.</small>" if n > SHOWN else ""
    return f"<div>{head}<p>{html.escape(solution.message)}</p><table>{rows}</table>{note}</div>"


def _cell(value: float, shade: float) -> str:
    colour = f"rgba(66, 133, 244, {shade / 2:.2f})"
    return f'<td style="text-align: right; background: {colour}">{value:.4g}</td>'
