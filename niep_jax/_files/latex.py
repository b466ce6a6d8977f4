"""Reads LaTeX: a matrix or tabular environment, or a list with \\frac and \\pm in it."""

import re

from niep_jax._files.table import Row, Table
from niep_jax._files.text import Line
from niep_jax._problem.numerals import fault, is_real, number, quoted

_MARKUP = re.compile(r"\\(?:begin\{|[dt]?frac|pm|\{|lambda)")
_ENVIRONMENT = re.compile(
    r"\\begin\{([pbB]?(?:small)?matrix\*?|array|tabular)\}(?:\[[lrctb]\])?(?:\{[lrc| ]*+\})?"
)
_TERM = r"\s*+(?:\{\s*+([-+]?[\d.]*+ ?[ij]?)\s*+\}|(\d))"
_REWRITES = [
    (r"(?<!\\)%.*", ""),
    (r"\\\\(?:\[[\d.]*+[a-z]{2}\])?|\\cr\b", "\0"),  # the end of a row
    (r"\\(?:begin|end)\{(?:equation|align|displaymath|center)\*?\}", ""),
    (r"\\h?phantom\{[^{}]*+\}|\\(?:left|right)(?:[()\[\].]|(?=\\[{}]))|\\[\[\]()!]|\$", ""),
    (r"\\(?:hline|(?:top|mid|bottom)rule|displaystyle|q?quad)\b|\\[,;: ]|~", " "),
    (r"\\(?:text|math)(?:rm|bf|it)?\{([^{}]*+)\}", r"\1"),
    (rf"\\[dt]?frac{_TERM}{_TERM}", r" \1\2/\3\4"),  # the space keeps 1\frac12 from being 11/2
    (r" ?\\(?:times|cdot) ?10\^(?:\{([-+]?\d++)\}|(\d))", r"e\1\2"),
    (r"\\(?:pm|mp)", "±"),
    (r"\{,\}", ","),
    (r"\\([%{}]|lambda|sigma)", r"\1"),
]
_ASSIGNMENT = re.compile(r"[\\\w{}()^ ]*+:?=")
_TRANSPOSE = re.compile(r"\^\{?(?:T|\\top|\\intercal)\}?")


def without_markup(lines: list[Line]) -> list[Line]:
    if not any(_MARKUP.search(text) for _, text in lines):
        return lines
    for markup, replacement in _REWRITES:
        lines = [Line(line, re.sub(markup, replacement, text)) for line, text in lines]
    return [line for line in lines if line.text.strip()] or lines


def read_environment(lines: list[Line]) -> Table | None:
    """The cells of lines that are `without_markup`. They are bare unless it is a tabular."""
    text = "\n".join(line.text for line in lines)
    if not (begin := _ENVIRONMENT.search(text)):
        return None
    body, end, after = text[begin.end() :].partition(f"\\end{{{begin[1]}}}")
    at = text.count("\n", 0, begin.end())
    if not end:
        raise fault(lines[at].number, f"{begin[1]} is never ended; is the file cut short?")
    before, after = " ".join(text[: begin.start()].split()), after.strip(" \n.,;")
    before = before[name.end() :].strip() if (name := _ASSIGNMENT.match(before)) else before
    for line, stray in (
        (at, "" if is_real(before) else before),
        (-1, _TRANSPOSE.sub("", after, 1)),
    ):
        if stray:
            raise fault(lines[line].number, f"{quoted(stray)} stands beside the matrix; remove it.")
    rows = []
    for row in body.split("\0"):
        if row.strip():
            line = lines[at + row.count("\n", 0, len(row) - len(row.lstrip()))].number
            rows.append(Row(line, [" ".join(cell.split()) for cell in row.split("&")]))
        at += row.count("\n")
    factor = number(before, lines[0].number, exact=True)[0] if before else 1
    table = Table(rows, factor=factor, bare=begin[1] not in ("tabular", "array"))
    return table.transposed() if after and rows else table
