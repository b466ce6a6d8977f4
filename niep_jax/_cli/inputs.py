"""Reads what the arguments name, from files, standard input or the arguments themselves."""

import argparse
import contextlib
import io
import itertools
import os
import re
import sys
from collections.abc import Callable
from fractions import Fraction
from typing import TypeVar

import numpy as np

from niep_jax._cli.options import FILES, PROBLEM
from niep_jax._files import read_distribution
from niep_jax._files.source import Source
from niep_jax._files.text import decode, with_ascii_signs
from niep_jax._problem.numerals import is_number, join_parts, number, quoted, to_parts, typed_list

T = TypeVar("T")

STANDARD = "-"
"""The name of standard input or standard output."""

_LIST_START = re.compile(
    r"\s*+(?:[-+]?[(\[{]|[-+±]{0,2}\.?\d|[-+±]{0,2}[ij][, ]|(?:np\.)?[aA]rray\()"
)
_SUFFIX = re.compile(r"\.[A-Za-z]{3,4}$")


def input_names(options: argparse.Namespace) -> list[str]:
    """Every argument that may name something to read."""
    others = map(vars(options).get, ("matrix", "init", "distance", "weights", *FILES))
    return [*(options.spectrum or [STANDARD]), *(name for name in others if name is not None)]


def require_one_stdin(options: argparse.Namespace) -> None:
    spaced_minus = options.spectrum.count(STANDARD) * (len(options.spectrum) > 1)  # as in 1 - 2i
    if input_names(options).count(STANDARD) - spaced_minus > 1:
        raise ValueError("standard input can be read only once; name a file for the other input.")


def describes_problem(options: argparse.Namespace) -> bool:
    return any(x is not False and x is not None for x in map(vars(options).get, PROBLEM))


def require_not_input(output: str, options: argparse.Namespace) -> None:
    """Raises if writing `output` would destroy an input, under whatever name it is reached."""
    for name in input_names(options):
        same = False
        with contextlib.suppress(OSError, AttributeError):  # no such file, or no standard input
            source = sys.stdin.fileno() if name == STANDARD else os.path.expanduser(name)
            same = os.path.samestat(os.stat(source), os.stat(os.path.expanduser(output)))
        if same:
            raise ValueError(f"{output} is an input, and would be overwritten; use another name.")


def source_named(name: str) -> Source:
    if not name:
        raise ValueError("a file name is empty.")
    if name != STANDARD:
        return name
    if sys.stdin is None:
        raise ValueError("standard input is closed.")
    return getattr(sys.stdin, "buffer", sys.stdin)


def is_file(word: str) -> bool:
    return os.path.lexists(os.path.expanduser(word))


def _ascii(word: str) -> str:
    return with_ascii_signs(decode(os.fsencode(word)))


def _is_typed(word: str) -> bool:
    """Whether `word` starts a list of numbers, and so is not the name of a missing file."""
    text = _ascii(word)
    return is_number(text) or bool(_LIST_START.match(text) and not _SUFFIX.search(text))


def read_list(words: list[str], reader: Callable[..., T], decimal: str | None, what: str) -> T:
    first = words[0]
    if len(words) == 1 and (is_file(first) or not _is_typed(first)):
        return reader(source_named(first), decimal=decimal)
    # A file's reader would skip a leading word as a label; here it is a mistake.
    if not _is_typed(first):
        if is_file(first) or first == STANDARD:
            hint = " To name the output, use -o." if _SUFFIX.search(words[1]) else ""
            raise ValueError(f"{quoted(words[1])} follows the file of {what}.{hint}")
        raise ValueError(f"{what}: {quoted(first)} is not a number.")
    # The shell has split the numbers already, unless a word such as +2i continues the one before.
    split = all(to_parts(word) is not None for word in words)
    pairs = (list(pair) for pair in itertools.pairwise(words) if pair[1][:1] in ("+", "±"))
    split = split and all(join_parts(pair) == pair for pair in pairs)
    text = f"[{', '.join(words)}]" if split else " ".join(words)
    try:
        return reader(io.StringIO(text), decimal=decimal)
    except ValueError as error:
        raise ValueError(f"{what}: {str(error).removeprefix('line 1: ')}") from None


def read_number(
    word: str, flag: str, decimal: str | None, exact: bool = False
) -> Fraction | float | None:
    """The real number that `word` is, which may be infinite. None if it names a file."""
    if is_file(word):
        return None
    if word.lower().lstrip("+-") == "inf":
        return float(word)
    if not is_number(text := _ascii(word)):
        return None
    try:
        value, imaginary = number(text, comma=decimal == ",", exact=exact)
    except ValueError as error:
        raise ValueError(f"{flag}: {error}") from None
    if imaginary:
        raise ValueError(f"{flag}: {quoted(word)} is not real.")
    return value


def read_for_each(word: str, flag: str, decimal: str | None) -> np.ndarray:
    """One number for all the eigenvalues, or a list or a file with one for each."""
    if "inf" in word.lower() and not is_file(word):  # which no file's reader takes
        cells = [read_number(cell, flag, decimal) for cell in typed_list(word)]
        if None not in cells:
            return np.array(cells, float).squeeze()
    return read_list([word], read_distribution, decimal, flag).matrix.squeeze()
