"""How labels are written into text, and read back exactly.

A file whose header is just what `write_matrix` writes is read literally. So no guess that serves
other people's files, such as that a row called "all" holds totals, can change one of ours.
"""

import csv
import json
import numbers
import re
from collections.abc import Hashable, Sequence

import numpy as np

from niep_jax._files.source import Hints, decoding
from niep_jax._files.table import MARK, TOTAL, Row, Table
from niep_jax._problem.labels import Labelled, Names, require_distinct
from niep_jax._problem.numerals import is_real

# A spreadsheet converts what starts as a number, a formula or a date does, and TRUE and FALSE.
_MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_STAYS_TEXT = re.compile(
    rf"(?!(?:true|false|{TOTAL.pattern})$|(?:{_MONTHS})[a-z]*\W*\d)[^\W\d]", re.I
)
_UNWRITABLE = re.compile(r"[\x00-\x08\n-\x1f\ud800-\udfff]")
_COMMENTS = re.compile(r"\W?(?:%.*\n)*+")


def require_writable(labels: Sequence[Hashable], in_cells: bool) -> None:
    """Raises unless the labels will read back as their text."""
    require_distinct(texts := list(map(str, labels)), "As text, labels")
    for text in filter(_UNWRITABLE.search, texts if in_cells else ()):
        raise ValueError(f"The label {text!r} has a line break or a control character; remove it.")


def cell(label: Hashable) -> str:
    """An apostrophe in front keeps a label as text, for a spreadsheet and for our readers."""
    text = str(label)
    if not (isinstance(label, numbers.Integral) or _STAYS_TEXT.match(text)):
        text = f"'{text}"
    return text if re.fullmatch(r"[-+\w']*", text) else '"' + text.replace('"', '""') + '"'


def read(text: str, hints: Hints) -> Labelled | None:
    """The labelled matrix that `write_matrix` wrote, or None if `text` is anything else."""
    if (separator := text[:2].removeprefix("\ufeff")[:1]) not in (",", "\t") or hints.exact:
        return None
    first, *lines = text.removeprefix("\ufeff").rstrip("\n").split("\n")
    try:
        names = next(csv.reader([first], delimiter=separator))[1:]
    except csv.Error:
        return None
    labels = [int(x) if re.fullmatch(r"-?\d{1,99}", x) else x.removeprefix("'") for x in names]
    starts = [cell(label) + separator for label in labels]
    if (
        hints.decimal == ","
        or (hints.grid and all(is_real(x) or MARK.fullmatch(x) for x in names))  # a row of entries?
        or first + separator != separator + "".join(starts)
        or not 0 < len(lines) == len(labels) == len(set(map(str, labels)))
        or not all(map(str.startswith, lines, starts))
    ):
        return None
    rows = list(map(str.removeprefix, lines, starts))
    if any(row.count(separator) != len(rows) - 1 or not row.strip() for row in rows):
        return None
    try:
        matrix = np.loadtxt(rows, delimiter=separator, comments=None, ndmin=2)
    except ValueError:
        table = Table([Row(k, row.split(separator)) for k, row in enumerate(rows, 2)])
        if not all(is_real(x) and "," not in x for row in table.rows for x in row.cells):
            return None
        matrix = table.values()  # fractions
    return Labelled(matrix, tuple(map(str, labels)))


def as_comments(labels: Sequence[Hashable]) -> str:
    """Matrix Market has no labels, so each is a comment, which other programs pass over."""
    return "\n".join(f"label {json.dumps(str(label))}" for label in labels)


def labels_in_comments(text: str, shape: tuple[int, ...]) -> Names | None:
    comments = match[0] if (match := _COMMENTS.match(text)) else ""
    quoted = re.findall(r'^%label ("(?:[^"\\\n]|\\.)*+") *$', comments, re.M)
    with decoding("Matrix Market"):
        labels = tuple(json.loads(f"[{','.join(quoted)}]"))
    return labels if shape == (len(labels), len(set(labels))) else None
