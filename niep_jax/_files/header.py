"""Separates a table's numbers from its titles, header and row labels.

A line is dropped only if it cannot be a mistyped value.
"""

import re

from niep_jax._files.table import (
    MARK,
    STATES,
    TOTAL,
    Row,
    Table,
    counts_up,
    in_counting_order,
    is_index,
    role_of,
)
from niep_jax._problem.labels import folded
from niep_jax._problem.numerals import fault, is_number, number, quoted

MOST_TITLES = 20
"""How many lines may stand above the header of a labelled matrix or an edge list."""

_VALUE_LIKE = re.compile(
    r"""
    [-+]?(?:nan|na|n/a|<na>|null|none|missing|inf|infinity|∞|true|false|pi|π|e|phi|tau|[ol]
        |zero|one|two|three|four|five|six|seven|eight|nine|ten|\?+|-)
    | \#[A-Z¡].*                                 # a spreadsheet's error
    | (?!.*[^\W\d_]{3})[\W_]*+\d.*               # has no word, and starts as a number does
    | (?!(?:19|20)\d\d[ -]|\d+[x×]\d|\d+-\w{4})[-+.]*+\d.*  # a number, but no year or size
    | [a-z]{3}-\d\d                              # a number that a spreadsheet made a date
    | (?:[olis]|[^\x00-\x7fλπμ]{1,3})\d.*        # a letter for a digit, or a garbled minus
    | (?!.*[^\W\d_]{3}).*[.,]\d.*                # has decimals, and no word
    | \W*+[\w.]*(?:sqrt|exp|cos|sin|log|pi|root)\W.*  # an expression
    | (?=.*[√½⅓⅔¼¾]).*
    """,
    re.I | re.X,
)
_ASSIGNED_VALUE = re.compile(r"[^=:]{0,40}[=:]\s*+(\S++)")
_HEDGED_VALUE = re.compile(r"(?:about|approx\w*|around|ca|circa|nearly|roughly)\.? (\S++)", re.I)
_REMARKS = re.compile(r"(?:remark|note|comment)s?", re.I)
_UNNAMED = re.compile(r"|Unnamed: \d+")
_LONGEST_NAME = 300
"""Only this much of a cell is searched for the look of a number, which bounds the time."""


def _looks_like_value(cell: str) -> bool:
    return bool(_VALUE_LIKE.fullmatch(cell[:_LONGEST_NAME]))


def is_word(cell: str) -> bool:
    """Whether `cell` is text that cannot be a value, however mistyped or missing."""
    return bool(cell) and not (_looks_like_value(cell) or any(map(is_number, cell.split())))


def require_title(line: int, cells: list[str]) -> None:
    """Raises unless `cells`, which are about to be dropped, are words and not values."""
    filled = [cell for cell in cells if cell]
    words = [cell for cell in filled if not _looks_like_value(cell) and not is_number(cell)]
    if not filled or _are_letters(filled) or _starts_with_year(filled):
        return
    numbered = len(filled) == 2 and filled[1].isdecimal()  # such as Table 1
    if (filled[0].isalpha() or filled[0] in words) and (len(words) + numbered > len(filled) / 2):
        return
    for cell in filled:
        number(cell, line, comma=True)
    raise fault(line, f"{quoted(' '.join(filled))} is a value outside the list.")


def _are_letters(cells: list[str]) -> bool:
    """Names such as i,x or pi,state, of which some would pass for values alone."""
    return all(map(str.isalpha, cells)) and not all(
        _looks_like_value(cell) or is_number(cell) for cell in cells
    )


def _is_value(cell: str, free: bool) -> bool:
    return is_number(cell) or bool(free and cell and MARK.fullmatch(cell))


def _starts_with_value(row: Row, free: bool) -> bool:
    filled = [cell for cell in row.cells if cell]
    names = _are_letters(filled) and not (free and all(map(MARK.fullmatch, filled)))
    return bool(filled) and _is_value(filled[0], free) and not names


def _starts_with_year(cells: list[str]) -> bool:
    return bool(re.match(r"(?:19|20)\d\d [^\W\d]{3}", " ".join(cells)))


def with_matching_labels(rows: list[Row], grid: bool, order: int | None) -> Table | None:
    """The matrix whose header holds the same labels as its first column, or else as its last."""
    if table := _with_labels_first(rows, grid, order):
        return table
    turned = [Row(line, cells[-1:] + cells[:-1]) for line, cells in rows]
    return _with_labels_first(turned, grid, order)


def _with_labels_first(rows: list[Row], grid: bool, order: int | None) -> Table | None:
    for k, (_, cells) in enumerate(rows[:MOST_TITLES]):
        places = [at for at in range(k + 1, len(rows)) if len(rows[at].cells) > 1]
        below = [rows[at] for at in places]
        if not below or len(below[0].cells) - len(cells) not in (0, 1):
            continue
        corner, *names = cells if len(cells) == len(below[0].cells) else ["", *cells]
        if names and _REMARKS.fullmatch(names[-1]):
            names.pop()
            below = [Row(line, row[: len(names) + 1]) for line, row in below]
        states = [name for name in names if not TOTAL.fullmatch(name)]
        labels = [row.cells[0] for row in below[: len(states) + 1]]
        count = len(states) + bool(TOTAL.fullmatch("".join(labels[len(states) :])))
        matching = sorted(folded(states)) == sorted(folded(labels[: len(states)]))
        if not (states and all(states) and matching):
            continue
        if not any(_is_value(cell or "*", True) for cell in below[0].cells[1:]):
            continue
        if all(_is_value(name, grid) for name in states):  # then it may be a row of entries
            blank = grid and MARK.fullmatch(corner)
            if is_number(corner) or (order != len(states) if blank else _looks_like_value(corner)):
                continue
        kept = {k, *places[:count]}
        for at, row in enumerate(rows):
            if at not in kept:
                _require_remark(row)
        table = Table(below[:count], [corner, *names], bare=False)
        if table.width != len(names) + 1:
            table.labelled().require_rectangle()
        return table.labelled()
    return None


def _require_remark(row: Row) -> None:
    """Raises unless a line above or below a labelled matrix is no further row of it."""
    first, *rest = row.cells
    if is_number(first) or 2 * sum(map(is_number, rest)) > max(len(rest), 2):
        raise fault(row.line, f"the row {quoted(first)} has no column of that name.")
    require_title(*row)


def with_header(rows: list[Row], free: bool) -> Table:
    """The table in `rows`, apart from titles and labels. With `free`, blank cells are values."""
    if not rows:
        return Table([])
    valued = [row for row in rows if any(map(is_number, row.cells))]
    unlabelled = sum(_starts_with_value(row, free) for row in valued)
    labelled = unlabelled < len(valued) / 2 or (free and _has_row_labels(rows))
    start = _first_data_row(rows, labelled, free)
    above = [row for row in rows[:start] if any(row.cells)]
    if free and above:  # blank rows under a header are rows of free entries
        start = rows.index(above[-1]) + 1
        _refuse_entry_as_title(above[-1])
    table = Table(rows[start if above else 0 :], bare=False)
    if _has_numbered_header(table, labelled):
        above.append(table.rows[0])
        table = table.but(rows=table.rows[1:])
        for row in above[:-1]:
            require_title(*row)
    else:
        if labelled and above and table.rows:
            _refuse_labelled_row_as_header(above, table.width)
        for row in above:
            require_title(*row)
        if above and table.rows:
            _refuse_data_as_header(above, table.width)
    if not table.rows:
        return table
    return _apply_header(table, above[-1].cells if above else [], labelled)


def _has_row_labels(rows: list[Row]) -> bool:
    """Whether a grid's last two rows start with names, however few numbers they hold."""
    firsts = Table(rows[-2:]).column(0)
    return len(rows) > 1 and not any(MARK.fullmatch(cell) or is_number(cell) for cell in firsts)


def _first_data_row(rows: list[Row], labelled: bool, free: bool) -> int:
    last = next(row for row in reversed(rows) if any(row.cells) or row is rows[0])
    for k, row in enumerate(rows):
        above = rows[k - 1].cells if k else []
        if not labelled:
            found = _starts_with_value(row, free) and not _starts_with_year(row.cells)
        elif free and len(row.cells) > 1 and any(above) and not above[0]:
            found = True  # the row under a header with a blank corner
        else:
            found = len(row.cells) == len(last.cells) and any(map(is_number, row.cells[1:]))
        if found:
            return k
    return len(rows)


def _has_numbered_header(table: Table, labelled: bool) -> bool:
    """Whether the first row is pandas' 0, 1, 2 over a table with an index."""
    if len(table.rows) < 2:
        return False
    first, index = table.rows[0].cells, table.column(0)[1:]
    if not all(cell.isdecimal() or labelled for cell in index):
        return False
    if len(first) == table.width - 1:  # printed, so with no corner cell
        return counts_up(first, starts=[0]) and (labelled or counts_up(in_counting_order(index)))
    numbered = len(first) > 1 and counts_up(first[1:]) and len(set(index)) == len(index)
    return numbered and bool(_UNNAMED.fullmatch(first[0]))


def _refuse_data_as_header(above: list[Row], width: int) -> None:
    """The lines just above the numbers may be the first of them, with a slip or a word in them."""
    headed = False
    for row in above:
        filled = [cell for cell in row.cells if cell]
        text, values = " ".join(filled), sum(map(is_number, filled))
        worded = _HEDGED_VALUE.fullmatch(text)
        doubtful = headed and any(map(is_number, text.split()))
        if row is above[-1]:
            worded = worded or _ASSIGNED_VALUE.fullmatch(text)
            doubtful |= len(filled) == width and values >= width / 2 and not _are_letters(filled)
        if doubtful or (worded and is_number(worded[1])):
            raise fault(
                row.line,
                f"cannot tell whether {quoted(text)} is a title or holds a value. "
                "Start the line with # to skip it, or leave only numbers on it.",
            )
        headed |= width == 1 and text.isalpha() and role_of(text) == "value"


def _refuse_entry_as_title(row: Row) -> None:
    """A grid's first row may hold one mistyped entry and nothing else, much as a title does."""
    filled = [cell for cell in row.cells if cell]
    if len(filled) == 1 and not row.cells[0] and any(map(is_number, filled[0].split())):
        number(filled[0], row.line, comma=True)


def _refuse_labelled_row_as_header(above: list[Row], width: int) -> None:
    """A label beside a missing or mistyped value has no number in it, just as a header has none."""
    line, cells = above[-1]
    if len(cells) == width and cells[0] and not _are_letters(cells[1:]):
        for cell in filter(_looks_like_value, cells[1:]):
            number(cell, line, comma=True)
    if all(cell.isalpha() and role_of(cell) for cell in cells[1:]):
        return  # the lower row of a header that has two
    for distance, row in enumerate(reversed(above[:-1]), 1):
        is_header = len(row.cells) == width and all(row.cells[1:])
        if is_header and (row.line == line - distance or not any(cells[1:])):
            raise fault(
                line,
                f"{quoted(' '.join(cells))} has no value, or else line {row.line} is not the "
                "header. Fill in the value, or start that line with # to skip it.",
            )


def _apply_header(table: Table, header: list[str], labelled: bool) -> Table:
    width, first = table.width, table.column(0)
    header = header[:width] if not any(header[width:]) else header
    names = None
    if labelled and len(header) == width - 1:
        names = ["", *header]
    elif len(header) == width and (width == 1 or any(header[1:])):
        names = header
    elif 0 < len(header) == width - 1 and counts_up(header, starts=[0]):
        names = ["", *header]
    title = " ".join(header).strip() if names is None else ""
    table = table.but(names=names, title=title)
    if labelled:
        if not (names and STATES.fullmatch(names[0])):  # under "age", 0-4 is no slip
            _require_labels(table)
    elif not (names and _UNNAMED.fullmatch(names[0]) and is_index(list(filter(None, first)))):
        return table
    # Where rows have labels, a row with nothing in it is only a gap.
    return table.but(rows=[row for row in table.rows if any(row.cells)], bare=True).labelled()


def _require_labels(table: Table) -> None:
    """Raises unless the first column holds names, and not values that cannot be read."""
    for line, cells in table.rows:
        if (assigned := _ASSIGNED_VALUE.fullmatch(cells[0])) and is_number(assigned[1]):
            raise fault(line, f"{quoted(cells[0])} holds a name and a value; put a comma between.")
        if not cells[0].isalpha() and _looks_like_value(cells[0]):
            number(cells[0], line, comma=True)
            raise fault(line, "this row starts with a number, but most start with a name.")
