"""Finds a source's format from its content, and reduces it to a `Table` or an array."""

import contextlib
import dataclasses
import itertools
import re

from niep_jax._files import binary, delimited, edge_columns, edges, header, latex, records, written
from niep_jax._files.literals import read_literal
from niep_jax._files.networks import read_network
from niep_jax._files.printouts import read_printout
from niep_jax._files.source import DISTRIBUTION, MATRIX, Hints, Limits, Source, load, name_of
from niep_jax._files.square import numeric_matrix, with_truth_as_numbers
from niep_jax._files.table import Content, Row, Table
from niep_jax._files.text import Line, clean_lines, decode, require_whole, with_ascii_signs
from niep_jax._files.zipped import read_zip
from niep_jax._problem.labels import Labelled
from niep_jax._problem.numerals import LOOK_ALIKES

NUMBERS_PER_VALUE = 8
"""Numbers that a row may have, with its index and spare columns, before a list is too long."""

HEAD = 10_000
"""This many characters of a long file show whether it lists edges, and how."""

_NETWORKX_DATA = re.compile(r" (?<=\S )\{(?:'weight': (?:np\.\w+\()?([^{}(),\n]++)\)?)?\}$", re.M)


def content_of(source: Source, limits: Limits, hints: Hints) -> Content:
    """An array, or a `Table` with at least one cell. A list of edges becomes a `Network`."""
    if hints.decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', not {hints.decimal!r}.")
    if hints.form not in (None, "matrix", "edges"):
        raise ValueError(f"form must be 'matrix' or 'edges', not {hints.form!r}.")
    data, hints = load(source, limits), hints._replace(name=name_of(source))
    zipped = data.startswith((b"PK\x03\x04", b"PK\x05\x06"))
    found = read_zip(data, limits) if zipped else binary.read_array(data, hints.name, limits)
    if found:
        return _interpreted(found, "", limits, edges.Preamble(), hints)
    text = decode(data)
    del data
    if limits is MATRIX and (found := read_network(text, hints) or written.read(text, hints)):
        return found
    if binary.is_matrix_market(text):
        matrix = binary.read_matrix_market(with_ascii_signs(text), limits)
        return Labelled(matrix, written.labels_in_comments(text, matrix.shape))
    found = _from_text(with_ascii_signs(text), limits, hints)
    return found if text.isascii() else _with_own_spelling(found, text)


def _from_text(text: str, limits: Limits, hints: Hints) -> Content:
    said = edges.Preamble()
    if limits is MATRIX:
        said = edges.preamble(text, hints)
        text = _NETWORKX_DATA.sub(lambda data: f" {data[1] or 1}", text) if "{" in text else text
        if found := _long_list_of_edges(text, said, hints):
            return found
    if not limits.square:
        numbers = re.finditer(r"[0-9][0-9.]*+", text)
        if any(itertools.islice(numbers, NUMBERS_PER_VALUE * limits.length, None)):
            raise limits.too_large("the list")
    elif hints.decimal != "," and not hints.exact and (matrix := numeric_matrix(text)) is not None:
        if limits is MATRIX and len(matrix) <= 3:  # a wider list of edges has a header
            rows = [Row(k, line.replace(",", " ").split()) for k, line in clean_lines(text)]
            if listed := edges.find([row for row in rows if row.cells], said, hints):
                return edge_columns.from_table(listed, said, hints)
        return Labelled(matrix)
    if found := records.read_json(text, limits):
        return _interpreted(found, "", limits, said, hints)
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
    if found:
        return _interpreted(found, "", limits, said, hints)
    table, separator, decimal = delimited.read_rows(lines, hints.decimal, limits.square)
    return _interpreted(table, separator, limits, said, hints._replace(decimal=decimal))


def _long_list_of_edges(text: str, said: edges.Preamble, hints: Hints) -> Content | None:
    """Only the first lines are taken apart cell by cell, which is slow. NumPy reads the rest."""
    lines = clean_lines(text[: text.rfind("\n", 0, HEAD) + 1]) if len(text) > 2 * HEAD else []
    head = None
    if len(lines) > 2 * header.MOST_TITLES and not re.match(r"\s*+[\[{(\\]", lines[0].text):
        with contextlib.suppress(ValueError):  # the whole file shows the fault better
            cells, separator, decimal = delimited.read_rows(lines, hints.decimal, square=True)
            # So few rows cannot be those of a matrix, whatever its order should be.
            if head := edges.find(cells.rows, said, hints._replace(order=None)):
                head = delimited.with_decimal_mark(head, separator, decimal)
    return head and edge_columns.from_text(head, text, separator, said, hints)


def _interpreted(
    found: Content, separator: str, limits: Limits, said: edges.Preamble, hints: Hints
) -> Content:
    """Finds the header and the labels of a table, or the edges that it lists."""
    if not isinstance(found, Table):
        return found
    table, listed = with_truth_as_numbers(found) if limits is MATRIX else found, None
    if not table.bare and not table.names:
        rows, labelled = delimited.without_blanks(table.rows), None
        if limits is MATRIX:
            listed = edges.find(rows, said, hints) if said.lists_edges else None
            labelled = listed or header.with_matching_labels(rows, hints.grid, hints.order)
            listed = listed if labelled else edges.find(rows, said, hints)
        table = (
            labelled or listed or header.with_header(table.rows if hints.grid else rows, hints.grid)
        )
        table = delimited.with_decimal_mark(
            table.but(factor=found.factor), separator, hints.decimal
        )
    elif limits is MATRIX and not (table.names or table.labels):
        table = (listed := edges.find(table.rows, said, hints, bare=True)) or table
        table = table.but(factor=found.factor)
    if not table.width:
        raise ValueError("no numbers were found.")
    if listed or (limits is MATRIX and edges.is_edge_list(table, hints)):
        return edge_columns.from_table(table, said, hints)
    return table


def _with_own_spelling(found: Content, original: str) -> Content:
    """Gives labels back the dashes and the like that were made ASCII for the numbers' sake."""
    cells = {cell.strip(" '") for cell in re.split(r'[,;\t\n"|]', original) if not cell.isascii()}
    cells.update(word for cell in list(cells) for word in cell.split(" ") if not word.isascii())
    spelling = {cell.translate(LOOK_ALIKES): cell for cell in sorted(cells) if cell.isprintable()}
    if isinstance(found, Labelled):
        nodes = found.labels and tuple(spelling.get(str(x), x) for x in found.labels)
        return dataclasses.replace(found, labels=nodes)
    names, labels = (x and [spelling.get(y, y) for y in x] for x in (found.names, found.labels))
    return found.but(names=names, labels=labels)
