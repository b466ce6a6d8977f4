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
from typing import Any, TypeVar

import numpy as np

import niep_jax
from niep_jax._cli.arguments import FILES, PROBLEM
from niep_jax._files import read
from niep_jax._files.conditions import read_conditions
from niep_jax._files.source import Source
from niep_jax._files.text import decode, with_ascii_signs
from niep_jax._problem.labels import Labelled, common_labels
from niep_jax._problem.numerals import is_number, join_parts, number, quoted, to_parts
from niep_jax._problem.structure import STRUCTURES
from niep_jax._problem.words import command_line, size_hint

T = TypeVar("T")
Keywords = dict[str, Any]

STANDARD = "-"
"""The name of standard input or standard output."""

_LIST_START = re.compile(
    r"\s*+(?:[-+]?[(\[{]|[-+±]{0,2}\.?\d|[-+±]{0,2}[ij][, ]|(?:np\.)?[aA]rray\()"
)
_SUFFIX = re.compile(r"\.[A-Za-z]{3,4}$")


def input_names(options: argparse.Namespace) -> list[str]:
    """Every argument that may name something to read."""
    others = (getattr(options, name, None) for name in ("matrix", "init", *FILES))
    return [*(options.spectrum or [STANDARD]), *(name for name in others if name is not None)]


def require_one_stdin(options: argparse.Namespace) -> None:
    spaced_minus = options.spectrum.count(STANDARD) * (len(options.spectrum) > 1)  # as in 1 - 2i
    if input_names(options).count(STANDARD) - spaced_minus > 1:
        raise ValueError("standard input can be read only once; name a file for the other input.")


def describes_problem(options: argparse.Namespace) -> bool:
    return any(x is not False and x is not None for x in map(vars(options).get, PROBLEM))


def read_problem(
    options: argparse.Namespace, matrix: "Labelled | niep_jax.Solution | None" = None
) -> Keywords:
    """The arguments that `solve`, `check` and `verify` share. `matrix` is the one to verify."""
    require_one_stdin(options)
    if not options.spectrum and (sys.stdin is None or sys.stdin.isatty()):
        raise ValueError("give the eigenvalues: a file, or a list such as 5 -1+1j -1-1j 0.5.")
    exact, decimal = is_exact(options), options.decimal
    reader = read.read_exact_spectrum if exact else read.read_spectrum
    problem: Keywords = {
        "spectrum": _list(options.spectrum or [STANDARD], reader, decimal, "eigenvalues"),
        "structure": options.structure or "general",
        "size": options.size,
        "free_radius": options.free_radius,
    }
    n = max(options.size or 0, len(problem["spectrum"]))
    n = n if matrix is None else matrix.matrix.shape[-1]
    if options.irreducible:
        problem["irreducible"] = True
    if options.stationary is not None:
        pi = _list([options.stationary], read.read_distribution, decimal, "--stationary")
        if (length := len(pi.matrix)) != n:
            hint = " Write a list with commas and no spaces." if length == 1 else ""
            if length > n and matrix is None and options.size is None:
                with command_line():
                    hint = size_hint((length,), n)
            raise ValueError(f"--stationary has length {length}, but the matrix is {n}×{n}.{hint}")
        problem["stationary"] = pi
    if options.fixed is not None:
        mask, values = read.read_prescribed(_source(options.fixed), n, decimal)
        problem |= {"fixed_mask": mask, "fixed_values": values}
    if options.pattern is not None:
        preset = STRUCTURES[problem["structure"]]
        undirected = options.undirected or preset.symmetric or preset.reversible
        problem["pattern"] = read.read_pattern(_source(options.pattern), n, undirected, decimal)
    elif options.undirected:
        raise ValueError("--undirected describes the edges of --pattern, which is not given.")
    for side, none in (("lower", 0 if exact else -np.inf), ("upper", np.inf)):
        if (word := getattr(options, side)) is not None:
            problem[side] = _bound(word, f"--{side}", n, none, exact, decimal)
    for side in ("right", "left"):
        if (word := getattr(options, name := f"{side}_eigenvectors")) is not None:
            problem[name] = _list([word], read.read_vectors, decimal, f"--{side}-eigenvectors")
    if getattr(options, "init", None) is not None:
        problem["init"] = read_given_matrix(options.init, decimal)
    if options.constraints is not None:
        labels = common_labels(problem | {"matrix": matrix}, n)
        problem["constraints"] = read_conditions(_source(options.constraints), n, labels)
    return problem


def is_exact(options: argparse.Namespace) -> bool:
    return options.command == "solve" and (options.exact or options.integer)


def read_given_matrix(name: str, decimal: str | None) -> Labelled:
    return read.read_labelled(_source(name), decimal)


def _bound(
    word: str, flag: str, n: int, none: float, exact: bool, decimal: str | None
) -> float | Fraction | Labelled:
    if word.lower().lstrip("+-") == "inf" and not _is_file(word):
        return float(word)
    if _is_file(word) or not is_number(text := _ascii(word)):
        return read.read_bounds(_source(word), n, none, exact, decimal)
    try:
        value, imaginary = number(text, comma=decimal == ",", exact=exact)
    except ValueError as error:
        raise ValueError(f"{flag}: {error}") from None
    if imaginary:
        raise ValueError(f"{flag}: {quoted(word)} is not real.")
    return value


def require_not_input(output: str, options: argparse.Namespace) -> None:
    """Raises if writing `output` would destroy an input, under whatever name it is reached."""
    for name in input_names(options):
        same = False
        with contextlib.suppress(OSError, AttributeError):  # no such file, or no standard input
            source = sys.stdin.fileno() if name == STANDARD else os.path.expanduser(name)
            same = os.path.samestat(os.stat(source), os.stat(os.path.expanduser(output)))
        if same:
            raise ValueError(f"{output} is an input, and would be overwritten; use another name.")


def _source(name: str) -> Source:
    if not name:
        raise ValueError("a file name is empty.")
    if name != STANDARD:
        return name
    if sys.stdin is None:
        raise ValueError("standard input is closed.")
    return getattr(sys.stdin, "buffer", sys.stdin)


def _is_file(word: str) -> bool:
    return os.path.lexists(os.path.expanduser(word))


def _ascii(word: str) -> str:
    return with_ascii_signs(decode(os.fsencode(word)))


def _is_typed(word: str) -> bool:
    """Whether `word` starts a list of numbers, and so is not the name of a missing file."""
    text = _ascii(word)
    return is_number(text) or bool(_LIST_START.match(text) and not _SUFFIX.search(text))


def _list(words: list[str], reader: Callable[..., T], decimal: str | None, what: str) -> T:
    first = words[0]
    if len(words) == 1 and (_is_file(first) or not _is_typed(first)):
        return reader(_source(first), decimal=decimal)
    # A file's reader would skip a leading word as a label; here it is a mistake.
    if not _is_typed(first):
        if _is_file(first) or first == STANDARD:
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
