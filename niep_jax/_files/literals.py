"""Reads lists in brackets, as Python, NumPy, JSON, MATLAB, Julia, R and Mathematica write them."""

import dataclasses
import itertools
import re

from niep_jax._files.header import require_title
from niep_jax._files.table import Row, Table
from niep_jax._files.text import Line
from niep_jax._problem.numerals import (
    fault,
    is_number,
    is_real,
    join_parts,
    quoted,
    require_distinct,
    split_words,
    to_parts,
    unwrap_factors,
)

MAX_DEPTH = 8
"""A matrix in a call to array() needs four levels; far more is not a list of numbers."""

WRAPPED_LINE = 48
"""NumPy breaks a line near 75 characters, so the break after a much shorter line ends a row."""

NAME = re.compile(r"^\s*+\"?[^\W\d][\w .()]{0,40}+\"?\s*+(?::=|<-|=|:)\s*+")
"""What may stand before a list: `x =`, `x <-` or `eigenvalues:`."""

_CALL = (
    r"\b(?:(?:np|numpy|jnp|torch)\.)?(?:(?:as|Device)?[aA]rray|[mM]atrix|tensor|list|c)(?=\()"
    r"|\b(?:(?:Complex)?F(?:loat)?\d\d|Int\d*|Any|Real|Number|List|(?:Complex|Rational)\{\w+\})(?=\[)"
)
_START = re.compile(rf"\s*+(?:{_CALL})?[\[{{(]")
_PARENTHESISED = re.compile(r"\s*+\([^()]*+\)")
_KEYWORD = re.compile(r"\b(?:dtype|weak_type|device)=[\w.'\"<>:]++|\bshape=\([\d, ]*+\)")
_PAIR = re.compile(
    r"\b(complex|Complex|Fraction|Rational)[(\[]([^(),\[\]]++),\s*+([^(),\[\]]++)[)\]]"
)
_TOKEN = re.compile(r"[\[\]{}(),;]|[^\[\]{}(),;]++")
_PRODUCT = re.compile(r"[0-9.)]\(|\)[-+0-9]|\) ?[-+] ")
_NO_EXPRESSIONS = "Expressions are not evaluated, so write their values."
_CLOSER = {"[": "]", "{": "}", "(": ")"}


@dataclasses.dataclass
class _Item:
    line: int
    text: str


@dataclasses.dataclass
class _Group:
    """What is between two brackets: items and groups, and the separators "," and ";"."""

    line: int
    opener: str
    parts: "list[_Item | _Group | str]" = dataclasses.field(default_factory=list)

    @property
    def members(self) -> "list[_Item | _Group]":
        return [part for part in self.parts if not isinstance(part, str)]


def read_literal(lines: list[Line], square: bool) -> Table | None:
    """The list in `lines`, or None if they hold none. `square` says that a matrix is wanted."""
    for k, line in enumerate(lines):
        text = NAME.sub("", line.text)
        if _starts_list(text):
            for title in lines[:k]:
                require_title(title.number, [title.text.strip()])
            return _table(_parse([Line(line.number, text), *lines[k + 1 :]]), square)
        if not re.match(r"\s*+\"?[^\W\d]", line.text):
            break
    return None


def _starts_list(text: str) -> bool:
    scalar = _PARENTHESISED.match(text)  # such as (1+2j), which is a cell of a table
    if scalar and "," not in scalar[0] and is_number(scalar[0].strip()[1:-1]):
        return False
    return bool(_START.match(text))


def _write_pair(match: re.Match[str]) -> str:
    if match[1] in ("Fraction", "Rational"):
        return f"{match[2]}/{match[3]}"
    return f"{match[2]}+{match[3]}j"


def _parse(lines: list[Line]) -> _Group:
    stack = [_Group(lines[0].number, "")]
    for line, text in lines:
        text = re.sub(_CALL, "", _KEYWORD.sub("", _PAIR.sub(_write_pair, unwrap_factors(text))))
        if _PRODUCT.search(text):
            raise fault(line, f"{quoted(text)} has an expression. {_NO_EXPRESSIONS}")
        for token in map(str.strip, _TOKEN.findall(text)):
            if token in _CLOSER:
                if len(stack) > MAX_DEPTH:
                    raise fault(line, "the brackets are nested too deeply for a list or a matrix.")
                _refuse_call(stack[-1], line)
                stack.append(_Group(line, token))
            elif token in _CLOSER.values():
                group = stack.pop()
                if token != _CLOSER.get(group.opener):
                    raise fault(line, f"{token!r} has no matching opening bracket.")
                only = group.opener == "(" and len(group.members) == 1
                # Parentheses around one thing add nothing: array([...]) or (1+2j).
                stack[-1].parts.append(_unwrapped(group) if only else group)
            elif token:
                stack[-1].parts.append(token if token in ",;" else _Item(line, token))
    if len(stack) > 1:
        raise fault(stack[-1].line, f"{stack[-1].opener!r} is never closed; is the list cut short?")
    return stack[0]


def _refuse_call(group: _Group, line: int) -> None:
    """A bracket may follow a separator or another bracket, but not text, as in sqrt(2) or -(2)."""
    before = group.parts[-1] if group.parts else None
    if isinstance(before, _Item) and before.line == line and not is_number(before.text):
        raise fault(line, f"{quoted(before.text)} stands before a bracket. {_NO_EXPRESSIONS}")


def _unwrapped(group: _Group) -> _Item | _Group:
    (member,) = group.members
    return member if isinstance(member, _Group) or is_number(member.text) else group


def _table(top: _Group, square: bool) -> Table:
    members = top.members
    last = members[-1]
    transposed = isinstance(last, _Item) and last.text in ("'", ".'", ".T") and len(members) == 2
    if transposed:
        members.pop()
    for before, member in itertools.pairwise(members):
        if isinstance(member, _Item) or isinstance(before, _Item) or member.opener != before.opener:
            what = quoted(member.text) if isinstance(member, _Item) else "another list"
            raise fault(member.line, f"{what} follows the end of the list.")
    group = members[0] if len(members) == 1 else _Group(top.line, "", list(members))
    if isinstance(group, _Item):
        return Table([Row(group.line, [group.text])])
    if any(isinstance(member, _Group) for member in group.members):
        rows = [_nested_row(member) for member in group.members]
        if not square and len(rows) == 1 and list(map(to_parts, rows[0].cells[1:])) == [(0, 0)]:
            raise fault(group.line, "[[x, 0]] is ambiguous: write [x, 0] or [x].")
    else:
        rows = _flat_rows(group, square)
    return Table(rows).transposed() if transposed and rows else Table(rows)


def _nested_row(member: _Item | _Group) -> Row:
    if isinstance(member, _Item):
        raise fault(
            member.line, f"{quoted(member.text)} stands beside lists; write a+bi for a pair."
        )
    if ";" in member.parts or any(isinstance(part, _Group) for part in member.parts):
        raise fault(member.line, "the list has more than two dimensions.")
    return Row(member.line, [cell for row in _runs(member)[0] for cell in row.cells])


def _runs(group: _Group) -> tuple[list[Row], bool]:
    """The cells between semicolons and line breaks, and whether a comma carried over a break."""
    items = [part for part in group.parts if isinstance(part, _Item)]
    words = _words(items, commas="," in group.parts or ";" in group.parts)
    rows: list[Row] = []
    carried = False
    before: _Item | _Group | str = ";"
    for part in group.parts:
        if isinstance(part, _Item):
            new_line = bool(rows) and rows[-1].line != part.line
            carried |= new_line and before == ","
            if before == ";" or new_line:
                rows.append(Row(part.line, []))
            rows[-1].cells.extend(words.pop())
        elif part == "," and before in (",", ";"):
            raise fault(rows[-1].line if rows else group.line, "a value is missing before a comma.")
        before = part
    return rows, carried


def _words(items: list[_Item], commas: bool) -> list[list[str]]:
    """The numbers in each item, last item first."""
    texts = [
        item.text.strip("\"'") if commas or item.text[0] in "\"'" else item.text for item in items
    ]
    if commas and all(is_number(text) or " " not in text for text in texts):
        return [[text] for text in reversed(texts)]
    words = [split_words(item.text.replace("'", '"')) for item in items]
    joined = [join_parts(some) for some in words]
    # NumPy pads the real parts of a complex array, so there `1. -2.j` is one number.
    if all(re.fullmatch(r"-?\d+\.\S*[-+]\d+\.\S*j", word) for some in joined for word in some):
        return joined[::-1]
    return [require_distinct(some, item.line) for some, item in zip(words, items, strict=True)][
        ::-1
    ]


def _flat_rows(group: _Group, square: bool) -> list[Row]:
    """The rows of one pair of brackets, where a line break ends a row or only wraps a list."""
    rows, carried = _runs(group)
    items = [part for part in group.parts if isinstance(part, _Item)]
    if ";" in group.parts:
        _refuse_decimal_commas(group, items)
        return rows
    if "," in group.parts and len(rows) == 1 and len(rows[0].cells) > len(items):
        raise fault(group.line, "both commas and spaces separate values here; use one of them.")
    widths = {len(row.cells) for row in rows}
    if len(rows) > 1 and len(widths) == 1 and not carried:
        short = sum(len(item.text) for item in items) < WRAPPED_LINE * len(rows)
        real = all(is_real(cell) for row in rows for cell in row.cells)
        if square or (real and (widths == {2} or (short and widths == {len(rows)}))):
            return rows
    return [Row(line, [cell]) for line, cells in rows for cell in cells]


def _refuse_decimal_commas(group: _Group, items: list[_Item]) -> None:
    """(1,5; 2,5) is a list of two numbers in much of the world; in [ ] it is MATLAB's matrix."""
    if group.opener != "[" and "," in group.parts and not any("." in item.text for item in items):
        raise fault(group.line, "commas and semicolons together are ambiguous; use decimal points.")
