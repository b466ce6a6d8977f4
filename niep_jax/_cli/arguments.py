"""The commands' options and help. Imports neither JAX nor NumPy, so --help answers at once."""

import argparse
import math
import re
from collections.abc import Callable, Sequence
from typing import NoReturn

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

FILES = {
    "fixed": ("FILE", "prescribed entries: an N×N grid whose blank cells are free"),
    "pattern": ("FILE", "where entries may be nonzero: an edge list, Matrix Market or a grid"),
    "lower": ("X|FILE", "the least value of the entries: a number, or a grid with blanks for none"),
    "upper": ("X|FILE", "their greatest value, likewise"),
    "constraints": ("FILE", "linear conditions, one a line, such as (2,1) + (3,1) <= 0.95"),
    "stationary": ("FILE", "the stationary distribution: a file, or a list such as 0.5,0.3,0.2"),
    "right_eigenvectors": ("FILE", "a column for each of the first eigenvalues; or one as a list"),
    "left_eigenvectors": ("FILE", "likewise"),
}
"""The options of a problem that may name a file."""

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


def _parsers() -> tuple[_Parser, dict[str, _Parser]]:
    top = _Parser(
        prog=PROGRAM,
        description="Build a nonnegative matrix with given eigenvalues.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    top.add_argument("--version", action="version", version=f"{PROGRAM} {__version__}")
    group = top.add_subparsers(title="commands", metavar="COMMAND")
    commands = {
        name: group.add_parser(
            name,
            help=job,
            description=f"{job.capitalize()}.",
            usage=f"%(prog)s {'MATRIX ' * (name == 'verify')}[SPECTRUM ...] [options]",
            allow_abbrev=False,
        )
        for name, job in {
            "solve": "find a matrix with the eigenvalues, and verify it",
            "check": "say whether theory allows such a matrix, without solving",
            "verify": "measure whether a matrix has the eigenvalues and the structure",
        }.items()
    }
    commands["verify"].add_argument(
        "matrix",
        type=_text,
        metavar="MATRIX",
        help="a file, or - for standard input; a .npz saved by solve needs no SPECTRUM or options",
    )
    for parser in commands.values():
        _add_problem(parser)
    _add_solver(commands["solve"])
    for name, meaning in {
        "solve": "bound on the relative residual (default: 1e-11)",
        "check": "relative error allowed in the eigenvalues (default: 1e-11)",
        "verify": "bound on the eigenvalue error, over the spectral radius (default: 1e-6)",
    }.items():
        commands[name].add_argument("--tol", type=_positive, metavar="X", help=meaning)
        commands[name].add_argument("--json", action="store_true", help="print one JSON object")
    return top, commands


def _add_problem(parser: _Parser) -> None:
    parser.add_argument(
        "spectrum",
        nargs="*",
        default=[],
        type=_text,
        metavar="SPECTRUM",
        help="a file, or the eigenvalues themselves, as in 5 -1+1j -1-1j 1/2; "
        "- or nothing reads standard input",
    )
    add = parser.add_argument_group("the problem").add_argument
    add(
        "--structure",
        type=_name(list(STRUCTURES)),
        metavar="NAME",
        help=f"one of {', '.join(STRUCTURES)} (default: general)",
    )
    add(
        "--size",
        type=_whole(1),
        metavar="N",
        help="the matrix's order, where only some eigenvalues are given",
    )
    add(
        "--free-radius",
        type=_real,
        metavar="R",
        help="bound on the modulus of the eigenvalues not given (default: the smallest given); "
        "for a generator their least decay rate, and for a Laplacian their least value",
    )
    for flag, (metavar, meaning) in FILES.items():
        add(f"--{flag.replace('_', '-')}", type=_text, metavar=metavar, help=meaning)
    add(
        "--undirected",
        action="store_true",
        help="take --pattern's edge list both ways, as symmetric and reversible structures do",
    )
    add("--irreducible", action="store_true", help="accept only a strongly connected matrix")
    add(
        "--decimal",
        choices=[".", ","],
        metavar="MARK",
        help="the decimal mark, '.' or ',', for input that does not show which it uses",
    )


def _add_solver(parser: _Parser) -> None:
    parser.add_argument(
        "-o",
        "--output",
        type=_text,
        metavar="FILE",
        help="save the matrix as .csv, .tsv, .txt, .tex, .npy, .mat or .mtx, or the whole result "
        "and its problem as .npz (default: print the matrix)",
    )
    parser.add_argument("--latex", action="store_true", help="print the matrix as LaTeX")
    parser.add_argument(
        "--plot", type=_text, metavar="FILE", help="save a summary figure as .png, .pdf or .svg"
    )
    add = parser.add_argument_group("the solver").add_argument
    add(
        "--method",
        type=_name(list(METHODS)),
        metavar="NAME",
        help=f"one of {', '.join(METHODS)} (default: newton)",
    )
    add("--exact", action="store_true", help="find a matrix of fractions, checked exactly")
    add("--integer", action="store_true", help="find a matrix of integers, checked exactly")
    add("--init", type=_text, metavar="FILE", help="a matrix, or a saved result, to start from")
    add("--seed", type=_whole(0), metavar="N", help="another seed gives another matrix")
    add("--max-steps", type=_whole(1), metavar="N", help="the budget of one attempt")
    add("--restarts", type=_whole(0), metavar="N", help="how many further attempts to make")
