"""Reads what MATLAB, Octave, Julia, R and pandas print at a prompt.

Each reader returns None for text that lacks its marks. The counts that a printout states are
checked, so that a paste which lost a line is refused.
"""

import re
from fractions import Fraction

from niep_jax._files.table import Row, Table, is_index, role_of
from niep_jax._files.text import Line
from niep_jax._problem.numerals import fault, is_number, quoted, require_distinct, split_words

_VARIABLE = re.compile(
    r" *+[A-Za-z_][\w.]*+ *+=(?: *+(?P<rows>\d+)[×x](?P<columns>\d+)[a-z ]*)?\s*"
)
_MATLAB_TYPE = re.compile(r" *+(?:\d+[×x]\d+ [a-z0-9 ]++|(?:Complex )?Diagonal Matrix)\s*")
_FACTOR = re.compile(r" *+1(?:\.0*+)?e([-+]?\d{1,3}) *+\*\s*", re.I)
_COLUMNS = re.compile(r" *+Columns? (\d{1,9})(?: (?:through|and) (\d{1,9}))?:?\s*")
_JULIA = re.compile(r" *+(?:(\d{1,9})-element|(\d{1,9})[×x](\d{1,9})) [\w.]++[{(].*:\s*")
_R_VECTOR = re.compile(r" *+\[(\d{1,9})\]\s++(\S.*)")
_R_COLUMNS = re.compile(r"(?:\s*+\[,\d{1,9}\])++\s*")
_R_ROW = re.compile(r" *+\[\d+,\]")
_PANDAS_FOOTER = re.compile(r"(?:Name: (.*), )?dtype: \w+\s*")


def read_printout(lines: list[Line]) -> Table | None:
    for reader in (_matlab, _julia, _r_vector, _r_matrix, _pandas_series):
        if table := reader(lines):
            return table
    return None


def _row(line: int, text: str) -> Row:
    return Row(line, require_distinct(split_words(text), line))


def _after_titles(lines: list[Line], *marks: re.Pattern[str]) -> list[Line]:
    """The lines from the first with one of `marks`, if only words come before it."""
    for k, line in enumerate(lines):
        if any(mark.fullmatch(line.text) for mark in marks):
            return lines[k:]
        if not re.match(r"\s*+[\"$]?[^\W\d]{2}", line.text):
            break
    return []


def _side_by_side(blocks: list[tuple[Line, range, list[Row]]]) -> list[Row]:
    """Joins the blocks of columns that a wide array is printed in."""
    joined = [Row(row.line, []) for row in blocks[0][2]]
    for heading, columns, rows in blocks:
        if (
            not rows
            or len(rows) != len(joined)
            or columns.start != len(joined[0].cells) + 1
            or any(len(row.cells) != len(columns) for row in rows)
        ):
            raise fault(
                heading.number, f"values are missing before or under {quoted(heading.text)}."
            )
        for whole, part in zip(joined, rows, strict=True):
            whole.cells.extend(part.cells)
    return joined


def _require_shape(rows: list[Row], shape: tuple[int, int], heading: Line) -> None:
    if len(rows) != shape[0] or any(len(row.cells) != shape[1] for row in rows):
        found = sum(len(row.cells) for row in rows)
        raise fault(heading.number, f"{quoted(heading.text)} is followed by {found} values.")


def _matlab(lines: list[Line]) -> Table | None:
    lines = _after_titles(lines, _VARIABLE, _FACTOR, _COLUMNS)
    if not lines or any(re.search(r"[\[{(,;]", line.text) for line in lines[1:2]):
        return None
    exponent = 0
    rows: list[Row] = []
    blocks: list[tuple[Line, range, list[Row]]] = []
    for k, line in enumerate(lines):
        if _VARIABLE.fullmatch(line.text):
            if k:
                raise fault(line.number, "a second variable starts here; keep only one.")
        elif factor := _FACTOR.fullmatch(line.text):
            if rows or blocks or exponent:
                raise fault(line.number, "a common factor must come once, before all the values.")
            exponent = int(factor[1])
        elif columns := _COLUMNS.fullmatch(line.text):
            if rows and not blocks:
                raise fault(line.number, "the values above have no 'Columns' line of their own.")
            rows = []
            blocks.append((line, range(int(columns[1]), int(columns[2] or columns[1]) + 1), rows))
        elif line.text.strip() and (rows or not _MATLAB_TYPE.fullmatch(line.text)):
            rows.append(_row(*line))
    rows = _side_by_side(blocks) if blocks else rows
    if (stated := _VARIABLE.fullmatch(lines[0].text)) and stated["rows"]:
        _require_shape(rows, (int(stated["rows"]), int(stated["columns"])), lines[0])
    return Table(rows, factor=Fraction(10) ** exponent)


def _julia(lines: list[Line]) -> Table | None:
    lines = _after_titles(lines, _JULIA)
    if not lines or not (stated := _JULIA.fullmatch(lines[0].text)):
        return None
    rows = []
    for line in lines[1:]:
        if line.text.strip() == "vectors:":  # the rest of what eigen() prints
            break
        rows.append(_row(line.number, line.text.replace("⋅", "0")))
    _require_shape(rows, (int(stated[1] or stated[2]), int(stated[3] or 1)), lines[0])
    return Table(rows)


def _r_vector(lines: list[Line]) -> Table | None:
    rows: list[Row] = []
    for line in _after_titles(lines, _R_VECTOR):
        if line.text.strip() == "$vectors":  # the rest of what eigen() prints
            break
        match = _R_VECTOR.fullmatch(line.text)
        if not match or int(match[1]) != len(rows) + 1:
            raise fault(line.number, f"expected R's line to start with [{len(rows) + 1}].")
        rows.extend(Row(line.number, [cell]) for cell in _row(line.number, match[2]).cells)
    return Table(rows) if rows else None


def _r_matrix(lines: list[Line]) -> Table | None:
    blocks: list[tuple[Line, range, list[Row]]] = []
    for line in _after_titles(lines, _R_COLUMNS):
        if _R_COLUMNS.fullmatch(line.text):
            columns = re.findall(r"\d+", line.text)
            blocks.append((line, range(int(columns[0]), int(columns[-1]) + 1), []))
        elif label := _R_ROW.match(line.text):
            blocks[-1][2].append(_row(line.number, line.text[label.end() :]))
        else:
            raise fault(line.number, "expected a row of R's matrix, starting like [1,].")
    return Table(_side_by_side(blocks)) if blocks else None


def _pandas_series(lines: list[Line]) -> Table | None:
    if not (footer := _PANDAS_FOOTER.fullmatch(lines[-1].text)):
        return None
    rows = [Row(line.number, split_words(line.text)) for line in lines[:-1]]
    if rows and len(rows[0].cells) == 1:  # the name of the index
        rows = rows[1:]
    labels = [" ".join(cells[:-1]) for _, cells in rows]
    name = footer[1] if role_of(footer[1] or "") == "multiplicity" else "value"
    if name == "value" and rows and all(map(is_number, labels)) and not is_index(labels):
        raise fault(rows[0].line, "the index is ambiguous: it may hold the values. Reset it.")
    return Table([Row(line, cells[-1:]) for line, cells in rows], [name], labels)
