"""The commands' options and help. Imports neither JAX nor NumPy, so --help answers at once."""

import argparse
import math
import re
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, NoReturn

from niep_jax import __version__
from niep_jax._newton.settings import METHODS
from niep_jax._problem.structure import STRUCTURES

PROGRAM = "niep-jax"

_EXAMPLES = """\
examples:
  niep-jax solve 5 -1+1j -1-1j 0.5
  niep-jax solve spectrum.csv -o matrix.csv --plot summary.png
  niep-jax solve 1 0.95 --size 100 --structure stochastic -o chain.npy
  niep-jax solve spectrum.csv --structure laplacian --pattern edges.csv -o result.npz
  niep-jax solve 5 2 1 --integer --latex
  niep-jax check 3 3 -2 -2 -2
  niep-jax verify matrix.csv spectrum.csv
  niep-jax verify result.npz

exit codes:
  0  solved, verified, or not ruled out by check
  1  not solved, not verified, or proved impossible
  2  bad input"""

_NEGATIVE = re.compile(r"-(?:[\d.(±]|(?:[ij]|im|inf|nan)\b)", re.I)
_SHIELD = "\0"
"""Hides a value's minus sign from argparse, which takes -1+1j for an option. No real argument can
hold this character."""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message.replace(_SHIELD, '')}. See '{self.prog} --help'.")


def parse_arguments(argv: Sequence[str]) -> argparse.Namespace:
    """Raises ValueError on a mistake, and SystemExit once it has printed help or the version."""
    top, commands = _parsers()
    if not argv or argv[0] not in commands:
        top.parse_args(argv[:1])
        top.error(f"give a command: {', '.join(commands)}")
    words = list(argv[1:])
    end = words.index("--") if "--" in words else len(words)
    shielded = [_SHIELD + word if _NEGATIVE.match(word) else word for word in words[:end]]
    shielded += [_SHIELD + word for word in words[end + 1 :]]
    # Intermixed, so that options may stand between eigenvalues.
    options = commands[argv[0]].parse_intermixed_args(shielded)
    options.command = argv[0]
    if getattr(options, "latex", False) and (options.json or options.output not in (None, "-")):
        commands["solve"].error("--latex prints the matrix; to save it so, use -o FILE.tex alone")
    return options


def _text(word: str) -> str:
    return word.removeprefix(_SHIELD)


def _name(known: Sequence[str]) -> Callable[[str], str]:
    def convert(word: str) -> str:
        if (name := word.lower().replace("-", "_")) not in known:
            raise argparse.ArgumentTypeError(f"{_text(word)!r} is not one of {', '.join(known)}")
        return name

    return convert


def _whole(least: int) -> Callable[[str], int]:
    def convert(word: str) -> int:
        if not (re.fullmatch("[0-9]{1,10}", word) and least <= int(word) < 2**31):
            raise argparse.ArgumentTypeError(
                f"{_text(word)!r} is not a whole number from {least} to {2**31 - 1}"
            )
        return int(word)

    return convert


def _real(word: str) -> float:
    try:
        value = float(_text(word))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise argparse.ArgumentTypeError(f"{_text(word)!r} is not a number such as 0.5 or 1e-8")
    return value


def _positive(word: str) -> float:
    if (value := _real(word)) <= 0:
        raise argparse.ArgumentTypeError(f"{_text(word)!r} is not positive")
    return value


class Option(NamedTuple):
    """With no `metavar` it is a switch."""

    metavar: str
    help: str
    type: Callable[[str], object] = _text


def _one_of(known: Iterable[str], default: str) -> Option:
    return Option("NAME", f"one of {', '.join(known)} (default: {default})", _name(list(known)))


FILES = {
    "fixed": Option("FILE", "prescribed entries: an N×N grid whose blank cells are free"),
    "pattern": Option(
        "FILE", "where entries may be nonzero: an edge list, Matrix Market or a grid"
    ),
    "lower": Option(
        "X|FILE", "the least value of the entries: a number, or a grid with blanks for none"
    ),
    "upper": Option("X|FILE", "their greatest value, likewise"),
    "constraints": Option("FILE", "linear conditions, one a line, such as (2,1) + (3,1) <= 0.95"),
    "stationary": Option(
        "FILE", "the stationary distribution: a file, or a list such as 0.5,0.3,0.2"
    ),
    "right_eigenvectors": Option(
        "FILE", "a column for each of the first eigenvalues; or one as a list"
    ),
    "left_eigenvectors": Option("FILE", "likewise"),
}
"""The options of a problem that may name a file."""

PROBLEM = {
    "structure": _one_of(STRUCTURES, "general"),
    "size": Option("N", "the matrix's order, where only some eigenvalues are given", _whole(1)),
    "free_radius": Option(
        "R",
        "bound on the modulus of the eigenvalues not given (default: the smallest given); "
        "for a generator their least decay rate, and for a Laplacian their least value",
        _real,
    ),
    **FILES,
    "irreducible": Option("", "accept only a strongly connected matrix"),
}
_READING = {
    "undirected": Option("", "take --pattern's edges both ways, as symmetric structures do"),
    "decimal": Option("MARK", "'.' or ',', where the input does not show it", _name([".", ","])),
}
_SOLVER = {
    "method": _one_of(METHODS, "newton"),
    "exact": Option("", "find a matrix of fractions, checked exactly"),
    "integer": Option("", "find a matrix of integers, checked exactly"),
    "init": Option("FILE", "a matrix, or a saved result, to start from"),
    "seed": Option("N", "another seed gives another matrix", _whole(0)),
    "max_steps": Option("N", "the budget of one attempt", _whole(1)),
    "restarts": Option("N", "how many further attempts to make", _whole(0)),
}
_OUTPUT = {
    "output": Option(
        "FILE",
        "save the matrix as .csv, .tsv, .txt, .tex, .npy, .mat or .mtx, or the whole result and "
        "its problem as .npz (default: print the matrix)",
    ),
    "latex": Option("", "print the matrix as LaTeX"),
    "plot": Option("FILE", "save a summary figure as .png, .pdf or .svg"),
}
_COMMANDS = {  # each one's job, what its --tol bounds, and its own options
    "solve": (
        "find a matrix with the eigenvalues, and verify it",
        "the relative residual (default: 1e-11)",
        _OUTPUT | _SOLVER,
    ),
    "check": (
        "say whether theory allows such a matrix, without solving",
        "the relative error in the eigenvalues given (default: 1e-11)",
        {},
    ),
    "verify": (
        "measure whether a matrix has the eigenvalues and the structure",
        "the eigenvalue error, over the spectral radius (default: 1e-6)",
        {},
    ),
}
_MATRIX = "a file, or - for standard input; a .npz saved by solve needs no SPECTRUM or options"
_SPECTRUM = "a file, or the values, as in 5 -1+1j -1-1j 1/2; - or nothing reads standard input"


def _parsers() -> tuple[_Parser, dict[str, _Parser]]:
    top = _Parser(
        prog=PROGRAM,
        description="Build a nonnegative matrix with given eigenvalues.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    top.add_argument("--version", action="version", version=f"{PROGRAM} {__version__}")
    group, commands = top.add_subparsers(title="commands", metavar="COMMAND"), {}
    for name, (job, bounded, own) in _COMMANDS.items():
        parser = commands[name] = group.add_parser(
            name,
            help=job,
            description=f"{job.capitalize()}.",
            usage=f"%(prog)s {'MATRIX ' * (name == 'verify')}[SPECTRUM ...] [options]",
            allow_abbrev=False,
        )
        if name == "verify":
            parser.add_argument("matrix", type=_text, metavar="MATRIX", help=_MATRIX)
        parser.add_argument(
            "spectrum", nargs="*", default=[], type=_text, metavar="SPECTRUM", help=_SPECTRUM
        )
        tol = Option("X", f"bound on {bounded}", _positive)
        _add(parser, name, own | {"tol": tol, "json": Option("", "print one JSON object")})
        _add(parser, "the problem", PROBLEM | _READING)
    return top, commands


def _add(parser: _Parser, title: str, options: dict[str, Option]) -> None:
    add = parser.add_argument_group(title).add_argument
    for name, option in options.items():
        flags = ["-o"] * (name == "output") + [f"--{name.replace('_', '-')}"]
        if option.metavar:
            add(*flags, type=option.type, metavar=option.metavar, help=option.help)
        else:
            add(*flags, action="store_true", help=option.help)
