"""Finds a source's format from its content, and reduces it to a `Table` or an array."""

import itertools
import re

import numpy as np

from niep_jax._files import binary, delimited, edges, header, latex, records
from niep_jax._files.literals import read_literal
from niep_jax._files.printouts import read_printout
from niep_jax._files.source import DISTRIBUTION, MATRIX, Limits, Source, load, name_of
from niep_jax._files.square import numeric_matrix
from niep_jax._files.table import Content, Table
from niep_jax._files.text import Line, clean_lines, decode, require_whole, with_ascii_signs
from niep_jax._files.zipped import read_zip
from niep_jax._problem.labels import Labelled
from niep_jax._problem.numerals import LOOK_ALIKES

NUMBERS_PER_VALUE = 8
"""Numbers that a row may have, with its index and spare columns, before a list is too long."""

_NETWORKX_DATA = re.compile(r"(?<=\S) \{(?:'weight': ([^{},\n]++))?\}$", re.M)


def content_of(
    source: Source,
    limits: Limits,
    decimal: str | None,
    grid: bool = False,
    order: int | None = None,
    weighted: bool = True,
) -> Content:
    """An array, or a `Table` with at least one cell.

    Args:
        grid: whether blank cells are entries.
        order: that of the grid, if it is known.
        weighted: False for a pattern, whose edges need no weights.
    """
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', not {decimal!r}.")
    data, original, separator = load(source, limits), "", ""
    zipped = data.startswith((b"PK\x03\x04", b"PK\x05\x06"))
    found = read_zip(data, limits) if zipped else binary.read_array(data, name_of(source), limits)
    if found is None:
        original = decode(data)
        del data
        found, separator, decimal = _from_text(
            with_ascii_signs(original), limits, decimal, weighted
        )
    if not isinstance(found, Table):
        return found if isinstance(found, Labelled) else Labelled(found)
    if not found.bare and not found.names:
        rows, table = delimited.without_blanks(found.rows), None
        if limits is MATRIX:
            table = header.with_matching_labels(rows, grid, order) or edges.find(rows, weighted)
        table = table or header.with_header(found.rows if grid else rows, grid)
        found = delimited.with_decimal_mark(table.but(factor=found.factor), separator, decimal)
    if not found.width:
        raise ValueError("no numbers were found.")
    return found if original.isascii() else _with_own_spelling(found, original)


def _from_text(
    text: str, limits: Limits, decimal: str | None, weighted: bool
) -> tuple[Content | np.ndarray, str, str | None]:
    """The content, and the separator and decimal mark of delimited text."""
    if binary.is_matrix_market(text):
        return binary.read_matrix_market(text, limits), "", decimal
    if not limits.square:
        numbers = re.finditer(r"[0-9][0-9.]*+", text)
        if any(itertools.islice(numbers, NUMBERS_PER_VALUE * limits.length, None)):
            raise limits.too_large("the list")
    elif decimal != ",":
        matrix = numeric_matrix(text)
        if matrix is not None and (weighted or len(matrix) > 3):  # or it may be a list of edges
            return matrix, "", decimal
    if (found := records.read_json(text, limits)) is not None:
        return found, "", decimal
    if limits is MATRIX:
        text = _NETWORKX_DATA.sub(lambda data: f" {data[1] or 1}", text)
    if not (lines := latex.without_markup(clean_lines(text))):
        raise ValueError("no numbers were found: it is empty, or has only comments.")
    require_whole(lines)
    if limits is DISTRIBUTION:  # here pi names the list; elsewhere it may be a value
        lines[0] = Line(lines[0].number, re.sub(r"\b(?:pi|π)\b", "stationary", lines[0].text))
    found = (
        latex.read_environment(lines)
        or records.read_json(cleaned := "\n".join(line.text for line in lines), limits)
        or records.read_dictionary(cleaned, limits)
        or read_printout(lines)
        or read_literal(lines, limits.square)
    )
    return (found, "", decimal) if found else delimited.read_rows(lines, decimal, limits.square)


def _with_own_spelling(table: Table, original: str) -> Table:
    """Gives labels back the dashes and the like that were made ASCII for the numbers' sake."""
    cells = (cell.strip(" '") for cell in re.split(r'[,;\t\n"|]', original) if not cell.isascii())
    spelling = {cell.translate(LOOK_ALIKES): cell for cell in cells if cell.isprintable()}
    names, labels = (x and [spelling.get(y, y) for y in x] for x in (table.names, table.labels))
    return table.but(names=names, labels=labels)
