"""Cells of text in rows: what every format is reduced to before its numbers are read."""

import dataclasses
import itertools
import re
from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from niep_jax._problem.labels import Labelled
from niep_jax._problem.numerals import Parts, fault, number, quoted

FREE = re.compile(r"|nan|na|n/a|#n/a|<na>|null|none|missing|free|[-*?._x]", re.I)
"""What marks an entry as not prescribed."""

MARK = re.compile(rf"{FREE.pattern}|[-+]?(?:inf|infinity|∞)|true|false", re.I)
"""What a grid may hold in place of a number."""

STATES = re.compile(r"(?:state|label|name|node|stage|age|class|rating)s?(?:[ _]\w+)?", re.I)
"""The name of a column of labels."""

TOTAL = re.compile(r"(?:(?:grand|row|col|column)[ _]?)?(?:totals?|sums?|summe|all|Σ):?", re.I)
TOTAL_SLACK = 0.02
"""How far a total may be from the sum of its rounded terms, over the sum of their moduli."""

_ROLES = {
    "within": r"^(?:abs\w*[ _.]*)?(?:within|tol|tolerances?|err|errors?|uncertaint(?:y|ies))$"
    r"|^(?:±|\+/?-)$",
    "imaginary": r"(?<![a-z])im(?![a-z])|(?<![a-z])imag(?!e)",
    "real": r"(?<![a-z])re(?![a-z])|(?<![a-z])r[eé]+a?l(?:teil|le|e)?(?:part)?(?![a-z])",
    "multiplicity": r"^(?!geo).*(?:mult(?:s?\b|iplicit|iplicid|ipliz)|vielfach|degenerac)"
    r"|^(?:counts?|times|repeats?|repetitions|occurrences|copies|anzahl)$",
    "modulus": r"abs|modul|magn|radius|(?<![a-z])(?:mod|r)(?![a-z])|\|",
    "angle": r"angle|phase|theta|θ|(?<![a-z])arg(?:ument)?(?![a-z])",
    "index": r"^(?:#|[ijkmn]|id|idx|index|n[or]\.?|num|number|row|mode|state|rank|unnamed: \d+)$",
    "value": r"(?<![hw])eig(?!\w*vec)|lambda|λ|spectrum|val(?:ue|eur|or)|wert|prob|stationary"
    r"|^(?:pi|π)$",
}


def role_of(name: str) -> str | None:
    """What a column of this name holds: a key of `_ROLES`, or None."""
    name = name[:100].lower()
    return next((role for role, mark in _ROLES.items() if re.search(mark, name)), None)


Marks = Callable[[str], float | None]
"""Gives the value of a cell that holds a mark in place of a number, and None for any other."""


class Row(NamedTuple):
    line: int
    cells: list[str]


@dataclasses.dataclass(frozen=True)
class Table:
    rows: list[Row]
    names: list[str] | None = None
    """One name a column, if there is a header."""
    labels: list[str] | None = None
    """One name a row. They are no part of `rows`."""
    title: str = ""
    """The line above the rows, if it does not name each column."""
    comma: bool = False
    """Whether the decimal mark is a comma."""
    factor: Fraction | float = 1
    """What multiplies every value."""
    bare: bool = True
    """Whether the format rules out a header or an index that is made of numbers."""

    @property
    def width(self) -> int:
        return max((len(row.cells) for row in self.rows), default=0)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), self.width

    def but(self, **changes: object) -> "Table":
        return dataclasses.replace(self, **changes)  # type: ignore[arg-type]

    def column(self, k: int) -> list[str]:
        return [row.cells[k] if k < len(row.cells) else "" for row in self.rows]

    def with_columns(self, kept: Sequence[int]) -> "Table":
        """Rows that are too short stay so."""
        rows = [Row(line, [cells[k] for k in kept if k < len(cells)]) for line, cells in self.rows]
        return self.but(rows=rows, names=self.names and [self.names[k] for k in kept])

    def with_rows(self, kept: Sequence[int]) -> "Table":
        labels = self.labels and [self.labels[k] for k in kept]
        return self.but(rows=[self.rows[k] for k in kept], labels=labels)

    def labelled(self) -> "Table":
        """With the first column as the labels."""
        rows = [Row(line, cells[1:]) for line, cells in self.rows]
        return self.but(rows=rows, names=self.names and self.names[1:], labels=self.column(0))

    def transposed(self) -> "Table":
        self.require_rectangle()
        rows = [Row(self.rows[0].line, self.column(k)) for k in range(self.width)]
        return self.but(rows=rows, names=self.labels, labels=self.names)

    def require_rectangle(self) -> None:
        first = self.rows[0]
        for line, cells in self.rows:
            if len(cells) != len(first.cells):
                longer = first if len(cells) < len(first.cells) else Row(line, cells)
                for cell in itertools.filterfalse(MARK.fullmatch, longer.cells):
                    number(cell, longer.line, self.comma)  # a stray word is the likelier fault
                raise fault(
                    line,
                    f"rows differ in length: this one has {len(cells)} and the first has "
                    f"{len(first.cells)}. Put [ ] around a list that runs over several lines.",
                )

    def parts(self, cell: str, line: int, exact: bool = False) -> Parts:
        if self.factor == 1:
            return number(cell, line, self.comma, exact)
        # The exact product rounds to the double nearest to what was printed.
        re, im = (part * self.factor for part in number(cell, line, self.comma, exact=True))
        if not all(-1e308 <= part <= 1e308 for part in (re, im)):
            raise fault(line, f"{quoted(cell)} is not finite once the common factor is applied.")
        return (re, im) if exact else (float(re), float(im))

    def values(self, marked: Marks = lambda _: None, exact: bool = False) -> np.ndarray:
        """The cells as a complex 2-D array, or with `exact` as one of `Fraction`s."""

        def value(cell: str, line: int) -> complex | Fraction:
            if (mark := marked(cell)) is not None:
                return mark
            re, im = self.parts(cell, line, exact)
            return re if exact and not im else complex(re, im)

        self.require_rectangle()
        values = np.empty(self.shape, object if exact else complex)
        for k, (line, cells) in enumerate(self.rows):
            values[k] = [value(cell, line) for cell in cells]
        return values

    def without_totals(self) -> "Table":
        """Drops a last row and a last column that are called totals, if that is what they are."""
        table = self
        for _ in range(2):
            if table.labels and len(table.rows) > 1 and TOTAL.fullmatch(table.labels[-1]):
                values = table.values(lambda cell: np.nan if MARK.fullmatch(cell) else None)
                slack = TOTAL_SLACK * np.abs(values[:-1]).sum(0)
                if (np.abs(values[:-1].sum(0) - values[-1]) > slack).any():
                    cause = f"{quoted(table.labels[-1])} does not hold the sums of the entries."
                    raise fault(table.rows[-1].line, f"{cause} Correct it, or remove it.")
                table = table.with_rows(range(len(table.rows) - 1))
            if not (self.names and TOTAL.fullmatch(self.names[-1])):
                return table
            table = table.transposed()
        rows = zip(self.rows, table.rows, strict=False)  # transposing lost the line numbers
        return table.but(rows=[Row(old.line, new.cells) for old, new in rows])


Content = Table | Labelled
"""What a file is reduced to: cells of text, or an array, which may be sparse."""


def counts_up(cells: Sequence[str], starts: Iterable[int] = (0, 1)) -> bool:
    """Whether `cells` are 0, 1, 2 and so on, or 1, 2, 3 and so on."""
    return any(all(cell == str(k) for k, cell in enumerate(cells, start)) for start in starts)


def is_index(cells: Sequence[str]) -> bool:
    """Whether `cells` are whole numbers, all different."""
    return bool(cells) and all(map(str.isdecimal, cells)) and len(set(cells)) == len(cells)


def in_counting_order(cells: Iterable[str]) -> list[str]:
    return sorted(sorted(cells), key=len)


def own_labels(labels: Sequence[str] | None) -> tuple[str, ...] | None:
    """None for R's V1, V2, V3, and for labels that do not tell the rows apart."""
    if not labels or all(x == f"V{k}" for k, x in enumerate(labels, 1)):
        return None
    return tuple(labels) if all(labels) and len(set(labels)) == len(labels) else None
