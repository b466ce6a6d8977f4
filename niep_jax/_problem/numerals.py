"""The grammar of a number in text, as people type it and tools print it. Nothing is evaluated."""

import math
import re
from collections.abc import Callable
from fractions import Fraction

Number = float | Fraction
Parts = tuple[Number, Number]
"""A real and an imaginary part: floats, or `Fraction`s where a number is read exactly."""

LONGEST = 2000
"""Characters in one number. A double written out in full has about half as many."""

# Unicode's own normalisation would turn 10² into 102, so look-alikes are listed instead.
LOOK_ALIKES = str.maketrans(
    {
        **{chr(code): chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)},  # full-width ASCII
        **dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014\ufe63", "-"),
        **dict.fromkeys("\xa0\u2002\u2003\u2007\u2009\u200a\u202f\u3000", " "),
        **dict.fromkeys("\ufeff\u200b\u200e\u200f\u202a\u202c\u2060", ""),
        **dict.fromkeys("\u2028\u2029", "\n"),
        **dict.fromkeys("“”„", '"'),
        **dict.fromkeys("‘’", "'"),
        **dict.fromkeys("ⅈ𝑖", "i"),
        "\u2044": "/",
        "∓": "±",
    }
)
_DECIMAL = r"(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:e[-+]?[0-9]++)?"
_UNIT = r"(?:im|[ij])"
_REAL = re.compile(rf"[-+]?{_DECIMAL}", re.I)
_TERM = re.compile(
    rf"(?P<sign>\+-|[-+±])?(?:(?P<before>{_UNIT})\*)?(?P<top>{_DECIMAL})?"
    rf"(?:\*?(?P<between>{_UNIT}))?(?://?(?P<bottom>{_DECIMAL}))?(?:\*?(?P<after>{_UNIT}))?",
    re.I,
)
# Fortran's 1d-3, Julia's 1.0f-3, Mathematica's 1.`20*^-3, and 1×10^-3.
_EXPONENT = re.compile(r"(?<=[0-9.])(?:[dDf]|\*\^|[×x*·]10\^)(?=[-+]?[0-9])")
_PRECISION_MARK = re.compile(r"`[0-9.]*+")
# Not after a capital, as in the label AA+.
_SPACED_OPERATOR = re.compile(r" ?(?<![A-HK-Z])(\+-|[-+±/×]) | ?(\*) ?(?=[ijI]|10\^)")
_SPACED_UNIT = re.compile(rf"([-+±]{_DECIMAL}) ({_UNIT})\b", re.I)
_INNER_SPACE = re.compile(rf"(?<=[0-9.]) (?=[-+±]|{_UNIT}\b)", re.I)
_WRAPPED_FACTOR = re.compile(r"\(([0-9]++[* ]?I)\)(?=/)|\(([0-9]++/[0-9]++)\)")
_WORD = re.compile(r'"[^"]*+"|\([^()]*+\)(?!\S)|\S++')
_NOT_FINITE = re.compile(r"\(?[-+]?(?:nan|inf|infinity|∞)(?:[-+].*)?", re.I)
_GROUPED = re.compile(r"[-+]?[0-9]{1,3}(?:[.,' _][0-9]{3})+(?:[.,][0-9]*)?")
_DECIMAL_COMMA = re.compile(r"(?<=[0-9]),(?=[0-9])")


def fault(line: int, cause: str) -> ValueError:
    """The error for a fault on a line. Line 0 stands for text that has no lines to name."""
    return ValueError(f"line {line}: {cause}" if line else cause)


def quoted(text: str) -> str:
    """`text` short enough for a one-line message."""
    text = text.strip()
    return repr(text if len(text) <= 40 else text[:37] + "...")


def unwrap_factors(text: str) -> str:
    """Drops the parentheses in Mathematica's (3 I)/2 and -(1/2)."""
    return _WRAPPED_FACTOR.sub(lambda match: (match[1] or match[2]).replace(" ", "*"), text)


def _close_up(text: str) -> str:
    """Removes the spaces that can only be inside a number, as in 1 - 2 I."""
    text = " ".join(text.replace("+/-", "±").split())
    text = _SPACED_OPERATOR.sub(lambda match: match[1] or match[2], text)
    return _SPACED_UNIT.sub(r"\1\2", text)


def _exactly(decimal: str) -> Number:
    """A `Fraction`, unless an exponent such as e999999999 would make it enormous."""
    return float(decimal) if re.search(r"e[-+]?0*+\d{4}", decimal, re.I) else Fraction(decimal)


def to_parts(cell: str, comma: bool = False, exact: bool = False) -> Parts | None:
    """The value of a cell that holds one number, else None. `comma` is the decimal mark.

    Of the two values of a ± b, this is a + b.
    """
    real: Callable[[str], Number] = _exactly if exact else float
    if len(cell) > LONGEST:
        return None
    if _REAL.fullmatch(cell):
        return real(cell), 0
    text = _INNER_SPACE.sub("", _close_up(unwrap_factors(cell) if cell[:1] != "(" else cell))
    if comma:
        text = _DECIMAL_COMMA.sub(".", text)
    if text.endswith("%"):
        percent = text[:-1].rstrip()
        if not _REAL.fullmatch(percent) or math.isinf(float(percent)):
            return None
        share = _exactly(percent) / 100  # rounded once, so that 0.07% is the double 0.0007
        return share if exact else float(share), 0
    wrapped = text.startswith("(") and text.endswith(")")
    text = _EXPONENT.sub("e", _PRECISION_MARK.sub("", text[1:-1].strip() if wrapped else text))
    parts: dict[bool, Number] = {}
    position = 0
    while position < len(text):
        term = _TERM.match(text, position)
        if term is None or (parts and not term["sign"]):
            return None
        units = sum(term[place] is not None for place in ("before", "between", "after"))
        bottom = real(term["bottom"] or "1")
        if not (term["top"] or term["between"]) or units > 1 or bool(units) in parts or not bottom:
            return None
        value = real(term["top"] or "1") / bottom
        parts[bool(units)] = -value if "-" in (term["sign"] or "") else value
        position = term.end()
    if not parts or (wrapped and True not in parts):  # a spreadsheet's (2) may be -2
        return None
    return parts.get(False, 0), parts.get(True, 0)


def is_number(cell: str) -> bool:
    """Whether `cell` is a number with either decimal mark."""
    return to_parts(cell, comma=True) is not None


def is_real(cell: str) -> bool:
    """Whether `cell` is a number written with no imaginary part, not even 0i."""
    return is_number(cell) and not re.search("[ij]", cell, re.I)


def number(cell: str, line: int = 0, comma: bool = False, exact: bool = False) -> Parts:
    """The one finite value of `cell`, or a ValueError that says what is wrong with it."""
    value = to_parts(cell, comma)
    signs = cell.replace("+/-", "±").count("±")
    if value is not None and math.isfinite(value[0]) and math.isfinite(value[1]) and not signs:
        return (to_parts(cell, comma, exact) or value) if exact else value
    if not cell:
        raise fault(line, "a value is missing.")
    if len(cell) > LONGEST:
        cause = "is too long to be a number"
    elif value is not None and signs:
        cause = "stands for more than one value; write each of them"
    elif value is not None or _NOT_FINITE.fullmatch(cell):
        cause = "is not finite"
    elif re.fullmatch(r"[-+]?[.,\d ]++(?:±|\+/?-)[.,\d ]++", cell):
        cause = "may be two values, or one with its uncertainty; write each value"
    elif _GROUPED.fullmatch(cell):
        cause = "seems to have a thousands separator; remove it"
    elif cell[0] + cell[-1] == "()" and is_number(cell[1:-1]):
        cause = "may be negative, as in accounts; write it without parentheses"
    elif re.search(r"\^|√|π|\bpi\b|[a-z]{3}[(\[]", cell, re.I):
        cause = "is not a number; expressions are not evaluated, so write its value"
    elif " " in cell and all(map(is_number, cell.split())):
        cause = "is not one number; use the same separator throughout"
    else:
        cause = "is not a number"
    raise fault(line, f"{quoted(cell)} {cause}.")


def with_both_signs(cells: list[str]) -> list[list[str]]:
    """The values that each cell of a list stands for: two for a ± bi, and otherwise itself.

    Programs print a − bi as a+-bi. So +- is a minus in NumPy's (a+-bj), and in a list that also
    has each a + bi.
    """
    cells = [cell.replace("+/-", "±") for cell in cells]
    if any("+-" in cell for cell in cells):
        values = [to_parts(cell, comma=True) or (0, 0) for cell in cells if "±" not in cell]
        paired = sum(im > 0 for _, im in values) == sum(im < 0 for _, im in values)
        cells = [
            cell if cell[-2:] == "j)" or (paired and not is_real(cell)) else cell.replace("+-", "±")
            for cell in cells
        ]
    return [
        [cell.replace("±", sign) for sign in "+-"]
        if cell.count("±") == 1 and is_number(cell)
        else [cell]
        for cell in cells
    ]


def split_words(text: str) -> list[str]:
    """Splits at spaces, but for those in quotes or around an operator: 1 - 2i is one word."""
    return [word.strip('"') for word in _WORD.findall(_close_up(text))]


def _detached_parts(words: list[str]) -> list[int]:
    """Where a word may be the imaginary part of the one before it, as in 1 -2i or 2 i."""
    return [
        k
        for k, word in enumerate(words)
        if k
        and word[-1:] in tuple("ijIJm")
        and (word[0] in "+-±" or word.isalpha())
        and _TERM.fullmatch(_EXPONENT.sub("e", _DECIMAL_COMMA.sub(".", word)))
        and is_number(word)
        and is_real(words[k - 1])
    ]


def join_parts(words: list[str]) -> list[str]:
    """`words` with every detached imaginary part joined to the word before it."""
    joined = list(words)
    for k in _detached_parts(words):
        joined[k - 1], joined[k] = words[k - 1] + words[k], ""
    return [word for word in joined if word]


def require_distinct(words: list[str], line: int) -> list[str]:
    """`words`, unless two of them may be one number."""
    for k in _detached_parts(words):
        first, second = words[k - 1 : k + 1]
        raise fault(
            line,
            f"{quoted(f'{first} {second}')} is ambiguous: write {first}{second} for one number, "
            "or put commas between the numbers.",
        )
    return words


def typed_list(text: str) -> list[str]:
    """Each number of a list such as "5, -1 ± i, 1/2" or "[5 -1 -2]", still as text."""
    text = text.translate(LOOK_ALIKES).strip()
    ends = text[:1] + text[-1:]
    if ends in ("[]", "{}") or (ends == "()" and ")" not in text[:-1]):
        text = text[1:-1]
    if separator := next((mark for mark in ";," if mark in text), None):
        cells = [cell.strip() for cell in text.rstrip(separator).split(separator)]
    else:
        cells = [w for line in text.split("\n") for w in require_distinct(split_words(line), 0)]
    return [value for values in with_both_signs(cells) for value in values]
