"""Decodes bytes and cleans them into numbered lines: the one place that knows about encodings."""

import codecs
import re
from typing import NamedTuple

from niep_jax._problem.numerals import LOOK_ALIKES, fault

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")
_TERMINAL_COLOUR = re.compile(r"\x1b\[[0-9;]*+m")
_SPACED_THOUSANDS = re.compile(r"\d[\xa0\u2009\u202f]\d{3}(?!\d)")
_SPREADSHEET_ERROR = r"#(?:N/A|NV\b|DIV/0|[A-Z¡]+[!?])"
# A lone # before a delimiter is the name of an index column.
_COMMENT = re.compile(
    rf'^ *+(?:%|//|```).*|("[^"]*+")|(?:^|(?<=\s))(?!{_SPREADSHEET_ERROR})#(?![,;\t]).*'
)
_KNITTED = re.compile(r"^#[#>] (?= *+\[,?\d+,?\] )")
_PROMPT = re.compile(r" *+(?:>{1,3}|julia>|octave(?::\d+)?>|In ?\[\d+\]:=?) *+(?:[A-Za-z\[].*)?")
_OUTPUT_LABEL = re.compile(r"^ *+Out ?\[\d+\](?://\w+)? ?[:=]")
_NUMPY_SCALAR = re.compile(r"\b(?:np|numpy)\.(?:float|complex|u?int)\d+\(([^(), ]++)\)")
_SHORTENED = re.compile(r"(?<![^\W\d])(?<!\.)(?:\.\.\.|…)|[⋮⋯⋱]|<<\d+>>|\[ reached |\d omitted")


class Line(NamedTuple):
    number: int
    text: str


def decode(data: bytes) -> str:
    """Text whose lines end in a line feed."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:200]:
        even, odd = data[:200:2].count(0), data[1:200:2].count(0)
        encoding = "utf-16-be" if even > odd else "utf-16-le"
        if abs(even - odd) < len(data[:200]) / 4:
            raise ValueError("this is neither text nor a .npy, .npz, .mat or .xlsx file.")
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise ValueError(f"this starts as {encoding.upper()} text, but is damaged.") from None
        # Code pages agree on digits and signs. A wrong guess garbles only titles and names.
        text = data.decode("cp1252", errors="replace")
    text = text.rstrip("\x1a").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    text = _TERMINAL_COLOUR.sub("", text)
    if _CONTROL.search(text):
        raise ValueError("this is neither text nor a .npy, .npz, .mat or .xlsx file.")
    return text


def with_ascii_signs(text: str) -> str:
    if text.isascii():
        return text
    if match := _SPACED_THOUSANDS.search(text):
        line = text.count("\n", 0, match.start()) + 1
        raise fault(line, "a space may separate thousands or two numbers; remove or retype it.")
    return text.translate(LOOK_ALIKES)


def clean_lines(text: str) -> list[Line]:
    """The lines that hold something, less comments and the prompts of a pasted session."""
    lines = []
    for number, line in enumerate(text.split("\n"), 1):
        if not line.strip(" ") or _PROMPT.fullmatch(line):
            continue
        line = _OUTPUT_LABEL.sub("", _COMMENT.sub(r"\1", _KNITTED.sub("", line)))
        if line.strip(" "):
            lines.append(Line(number, _NUMPY_SCALAR.sub(r"\1", line)))
    return lines


def require_whole(lines: list[Line]) -> None:
    for number, text in lines:
        if _SHORTENED.search(re.sub(r'"[^"]*+"', "", text)):
            raise fault(
                number,
                "the list was shortened with '...' when it was printed, so values are missing. "
                "Save it to a file instead, with np.savetxt or the like.",
            )
