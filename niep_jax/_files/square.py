"""Decides which cells of a table are a square matrix, or a grid with blank cells."""

import io
import re

import numpy as np

from niep_jax._files.table import Marks, Row, Table, counts_up, is_index, own_labels
from niep_jax._problem.labels import Labelled, column_order
from niep_jax._problem.numerals import fault, quoted

_NOT_NUMERIC = re.compile(r"[^-+0-9.eE, \t\n]")
_WITHDRAWN = re.compile(r"N\.?R\.?|WR|WD|not rated|unrated|withdrawn", re.I)
_TRUTH = {"true": "1", "false": "0"}


def numeric_matrix(text: str) -> np.ndarray | None:
    """A square of real numbers and nothing else, read by NumPy at many times the usual speed."""
    if not text.strip() or _NOT_NUMERIC.search(text):
        return None
    try:
        matrix = np.loadtxt(
            io.BytesIO(text.encode()), delimiter="," if "," in text else None, ndmin=2
        )
    except ValueError:
        return None
    return matrix if len(matrix) == len(matrix.T) and np.isfinite(matrix).all() else None


def to_matrix(table: Table) -> Labelled:
    table.require_rectangle()
    table = table.without_totals()
    table = _without_numbering(table, min(table.shape))
    values = table.values()
    if len(table.rows) != table.width:
        cause = f"a matrix must be square, but the table that starts here is {_shape(table)}."
        if table.names and table.labels:
            cause += _how_to_complete(table.labels, table.names)
        elif table.width in (2, 3):
            cause += f" If it lists edges, add the header from,to{',weight' * (table.width == 3)}."
        raise fault(table.rows[0].line, cause)
    return in_order(values, table.labels, table.names)


def _how_to_complete(labels: list[str], names: list[str]) -> str:
    """Published tables of ratings leave out the row of default, and add withdrawn ratings."""
    rowless = [name for name in names if name not in labels]
    withdrawn = list(filter(_WITHDRAWN.fullmatch, rowless))
    advice = {
        "has no row: add one, with all its weight on the diagonal if it is never left": [
            name for name in rowless if name not in withdrawn
        ],
        "is no state: remove its column, and divide each row by what remains of its sum": withdrawn,
        "has no column: add one, or remove its row": [x for x in labels if x not in names],
    }
    return "".join(f" {quoted(x)} {cure}." for cure, found in advice.items() for x in found[:2])


def with_truth_as_numbers(table: Table) -> Table:
    """1 and 0 for True and False, if they make up most of the last row."""
    last = next((cells for _, cells in reversed(table.rows) if any(cells)), [])
    filled = list(filter(None, last))
    if 2 * sum(cell.lower() in _TRUTH for cell in filled) <= len(filled):
        return table
    rows = [Row(line, [_TRUTH.get(x.lower(), x) for x in cells]) for line, cells in table.rows]
    return table.but(rows=rows)


def in_order(values: np.ndarray, labels: list[str] | None, names: list[str] | None) -> Labelled:
    """The matrix, with its columns in the order of its rows."""
    if labels and names and all(labels) and all(names):
        values = values[:, column_order(labels, names, "the table")]
    numbered = labels and counts_up(labels) and names and not is_index(names)
    return Labelled(
        values, own_labels(names if numbered else labels or names) or own_labels(labels)
    )


def to_grid(table: Table, n: int | None, marked: Marks, exact: bool = False) -> Labelled:
    """The n×n grid in `table`. By default n is the table's width."""
    table = table.without_totals()
    n, width = n or table.width, table.width
    for line, cells in table.rows:
        if len(cells) < n and any(cells):
            raise fault(
                line,
                f"a row of prescribed entries needs {n} cells, but this one has {len(cells)}. "
                "Keep the commas of blank cells, or write * for a free entry.",
            )
    wrong_shape = fault(
        table.rows[0].line,
        f"the grid that starts here is {_shape(table)}, counting blank cells, but the matrix "
        f"is {n}×{n}. Write * in free cells, so that no row or column is lost or gained.",
    )
    # Padding the rows must not cost far more than reading them did.
    if width * len(table.rows) > 10**5 + 10 * sum(len(row.cells) for row in table.rows):
        raise wrong_shape
    rows = [Row(line, cells + [""] * (width - len(cells))) for line, cells in table.rows]
    table = _without_numbering(table.but(rows=rows), n)
    # A row or column with a label belongs to the grid, however blank it is.
    names, named = table.names or [""] * table.width, table.bare or table.labels
    blank_rows = [k for k, row in enumerate(table.rows) if not (named or any(row.cells))]
    blank_columns = [k for k, name in enumerate(names) if not (name or any(table.column(k)))]
    kept_rows = _without_surplus(len(table.rows), blank_rows, n)
    kept_columns = _without_surplus(table.width, blank_columns, n)
    if len(kept_rows) != n or len(kept_columns) != n:
        raise wrong_shape
    table = table.with_rows(kept_rows).with_columns(kept_columns)
    return in_order(table.values(marked, exact), table.labels, table.names)


def _shape(table: Table) -> str:
    return f"{len(table.rows)}×{table.width}"


def _without_numbering(table: Table, n: int) -> Table:
    """Drops a header or an index of counting numbers that makes the table one too large."""
    if table.bare:  # JSON records may have a label as their first field
        named = (
            table.names and not table.labels and sorted(table.names[1:]) == sorted(table.column(0))
        )
        return table.labelled() if named else table
    # Fewer than three counting numbers, with no header over them, are too likely to be entries.
    telling = n > 2 or table.names is not None or bool(table.title)
    if table.width == n + 1 and len(table.rows) == n and telling and counts_up(table.column(0)):
        return table.labelled().but(labels=table.labels or table.column(0))
    if len(table.rows) == n + 1 and table.width == n and counts_up(table.rows[0].cells, [0]):
        rest = table.with_rows(range(1, n + 1))
        if n > 2 or all("." in cell or not cell for row in rest.rows for cell in row.cells):
            return rest
    return table


def _without_surplus(count: int, blank: list[int], n: int) -> list[int]:
    """Which of `count` rows to keep. Blank ones go only if the choice cannot move an entry."""
    surplus = count - n
    if 0 < surplus <= len(blank) and (surplus == len(blank) or blank[-1] - blank[0] < len(blank)):
        return sorted(set(range(count)) - set(blank[:surplus]))
    return list(range(count))
