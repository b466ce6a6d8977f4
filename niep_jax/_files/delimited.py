"""Reads CSV and columns of text: finds the separator and the decimal mark, and splits the cells."""

import csv
import re

from niep_jax._files.literals import NAME
from niep_jax._files.table import Row, Table, counts_up, role_of
from niep_jax._files.text import Line
from niep_jax._problem.numerals import (
    fault,
    is_number,
    join_parts,
    quoted,
    require_distinct,
    split_words,
)

SAMPLE_LINES = 200
"""How many lines, counted from the end, decide the separator."""

LONG_FRACTION = 4
"""This many digits after a comma are decimals: too many for a count, or for thousands."""

_DECLARED = re.compile(r'"?sep=(.)"?\s*')
_RULE = re.compile(r"(?=.*(?:---|===))[-=+|:\s]++")
_QUOTED = re.compile(r'"[^"]*+"')
_WORDS = re.compile(r"[^\W\d_]{3}")
_INNER_COMMA = re.compile(r"[0-9],[0-9]")
_OTHER_COMMA = re.compile(r"(?<![0-9]),|,(?![0-9])")
_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2},[0-9]{3}")
_USE_OPTION = "Say which the decimal mark is, with decimal= or --decimal."


def read_rows(
    lines: list[Line], decimal: str | None, square: bool
) -> tuple[Table, str, str | None]:
    """All the cells, the separator, and the decimal mark if the caller or the commas tell it."""
    declared = _DECLARED.fullmatch(lines[0].text)
    lines = [line for line in lines[bool(declared) :] if not _RULE.fullmatch(line.text)]
    if lines and not any(re.search(r"\d", line.text) for line in lines[:-1]):
        lines[-1] = Line(lines[-1].number, NAME.sub("", lines[-1].text))  # x = 1, 2, 3
    sample = _sample(lines)
    separator = declared[1] if declared else _separator(sample, decimal)
    if separator == "," and not declared and decimal is None:
        words = [line.text for line in lines if not re.search(r"\d", line.text)]
        in_header = bool(words) and "," in words[-1]
        if not in_header and _commas_are_decimal(sample, bool(words), square):
            separator, decimal = " ", ","
    rows = _split_at_spaces(lines) if separator == " " else _split(lines, separator)
    return Table(rows, bare=False), separator, decimal


def with_decimal_mark(table: Table, separator: str, decimal: str | None) -> Table:
    """Commas that are left inside numbers are decimal marks, and then no point may be."""
    cells = [Line(line, cell) for line, row in table.rows for cell in row]
    commas = [] if decimal else [x for x in cells if "," in x.text and is_number(x.text)]
    if commas and separator != ";":
        _refuse_thousands([x.text for x in commas], commas[0])
    if not commas and decimal != ",":
        return table
    for line, cell in cells:
        if "." in cell and is_number(cell):
            raise fault(
                line,
                f"{quoted(cell)} has a point, but the decimal mark here is a comma. "
                "Use one mark throughout, and no thousands separator.",
            )
    return table.but(comma=True)


def _sample(lines: list[Line]) -> list[Line]:
    """Lines of data, with no title among them to suggest a separator of its own."""
    tail = lines[-SAMPLE_LINES:]
    with_digits = [line for line in tail if re.search(r"\d", line.text)]
    numeric = [line for line in with_digits if not _WORDS.search(line.text)]
    return numeric if len(numeric) >= len(with_digits) / 2 and numeric else with_digits[-2:] or tail


def _separator(sample: list[Line], decimal: str | None) -> str:
    texts = [_QUOTED.sub("q", line.text) for line in sample]
    for mark in ";|":
        if any(mark in text for text in texts):
            return mark
    if any("\t" in text.strip() and ",\t" not in text for text in texts):
        return "\t"
    if any("," in text for text in texts) and decimal != ",":
        return ","
    if any("\t" in text for text in texts) and not any(" " in text.strip() for text in texts):
        return "\t"
    return " "


def _commas_are_decimal(sample: list[Line], titled: bool, square: bool) -> bool:
    """Whether commas, with no other separator in sight, are decimal marks. Raises if unclear."""
    texts = [line.text.strip() for line in sample]
    first = next((line for line in sample if _INNER_COMMA.search(line.text)), None)
    if first is None or any("." in text or '"' in text or _WORDS.search(text) for text in texts):
        return False
    words = [split_words(text) for text in texts]
    if not all(is_number(word.rstrip(",")) for some in words for word in some):
        return False
    unclear = fault(
        first.number,
        f"{quoted(first.text)} is ambiguous: a comma may be a decimal mark or separate two "
        f"numbers. {_USE_OPTION}",
    )
    if any(map(_OTHER_COMMA.search, texts)):
        if len(texts) == 1 and ", " in texts[0]:
            raise unclear
        return False
    cells = [word for some in words for word in some]
    if len(cells) > len(texts):  # spaces separate the numbers, so commas do not
        _refuse_thousands(cells, first)
        return True
    pairs = [cell.split(",") for cell in cells if "," in cell]
    if square:
        return False
    if len(cells) > 1 and all(pair[1:] == ["0"] for pair in pairs):
        return True  # 5,0 is 5 whether the 0 is a decimal or an imaginary part
    indexed = len(pairs) == len(cells) > 1 and counts_up([pair[0] for pair in pairs])
    telling = any(re.match(rf"0\d|\d{{{LONG_FRACTION}}}", pair[1]) for pair in pairs)
    if len(cells) > 1 and not indexed and (titled or telling or len(pairs) < len(cells)):
        _refuse_thousands(cells, first)
        return True
    raise unclear


def _refuse_thousands(cells: list[str], where: Line) -> None:
    """Raises if every comma in `cells` stands where one for thousands would."""
    with_comma = [cell for cell in cells if "," in cell]
    if with_comma and all(map(_THOUSANDS.fullmatch, with_comma)):
        raise fault(
            where.number,
            f"{quoted(with_comma[0])} is ambiguous: the comma may mark decimals or thousands. "
            "Remove it, or pass decimal=',' or --decimal=, if it marks decimals.",
        )


def _split(lines: list[Line], separator: str) -> list[Row]:
    rows = []
    reader = csv.reader(
        (text.strip().strip("|") + "\n" if separator == "|" else text + "\n" for _, text in lines),
        delimiter=separator,
        skipinitialspace=True,
    )
    read = 0
    try:
        for cells in reader:
            # A label may run over lines, but one with digits has probably swallowed a row.
            swallowed = any("\n" in cell and re.search(r"\d", cell) for cell in cells)
            spans = reader.line_num > read + 1
            if spans and swallowed and any(map(is_number, "\n".join(cells).split("\n"))):
                raise fault(lines[read].number, "a quotation mark is not closed on this line.")
            rows.append(Row(lines[read].number, [tidy(cell) for cell in cells]))
            read = reader.line_num
    except csv.Error as error:
        raise fault(lines[read].number, f"this is not a row of a table ({error}).") from None
    return rows


def tidy(cell: str) -> str:
    """Drops the marks that keep a spreadsheet from converting a cell: '5 and ="5"."""
    cell = " ".join(cell.split())
    if cell.startswith('="') and cell.endswith('"'):
        return cell[2:-1]
    return cell[1:-1] if re.fullmatch("'[^'].*'", cell) else cell.removeprefix("'")


def _split_at_spaces(lines: list[Line]) -> list[Row]:
    rows = [Row(number, [tidy(word) for word in split_words(text)]) for number, text in lines]
    # Between a title and a header, "" is only an empty row.
    start = next((k for k, row in enumerate(rows) if any(map(is_number, row.cells))), 0)
    header = start - 1 if start and any(map(role_of, rows[start - 1].cells)) else 0
    rows = [row for k, row in enumerate(rows) if k >= header or row.cells != [""]]
    for line, cells in rows:
        if cells == [""]:
            raise fault(line, 'a value is missing: "" is how pandas writes NaN.')
    joined = [Row(line, join_parts(cells)) for line, cells in rows]
    numeric = [row for row in joined if row.cells and is_number(row.cells[0])]
    if len(numeric) > 1 and all(len(row.cells) == 1 for row in numeric):
        return joined  # one number a line, so 1 -2i is one number
    return [Row(line, require_distinct(cells, line)) for line, cells in rows]


def without_blanks(rows: list[Row]) -> list[Row]:
    """Drops empty rows, and the empty columns that a spreadsheet leaves around a table."""
    rows = [row for row in rows if any(row.cells)]
    filled = {k for row in rows for k, cell in enumerate(row.cells) if cell}
    if len(rows) == 1:  # a gap in a lone row is a missing value, not an empty column
        filled = set(range(min(filled), max(filled) + 1))
    return [
        Row(line, [cell for k, cell in enumerate(cells) if k in filled]) for line, cells in rows
    ]
