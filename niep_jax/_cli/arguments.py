"""Parses the arguments. Imports neither JAX nor NumPy, so --help answers at once."""

import argparse
import re
from collections.abc import Sequence
from typing import NoReturn

from niep_jax import __version__
from niep_jax._cli.options import COMMANDS, PROBLEM, READING, SHIELD, Option, text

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
  niep-jax solve 1 0.9 0.5 --within 0.05 --size 20 --free-min-real 0 --structure reversible
  niep-jax nearest counts.csv 1 0.9 --size 8 --structure stochastic --distance likelihood
  niep-jax nearest roads.txt 0 0.02 --structure laplacian --sparse -o weights.mtx
  niep-jax fit 1 0.5 -0.76 -0.76 --structure stochastic
  niep-jax gap 1 --structure symmetric_doubly_stochastic --pattern edges.csv
  niep-jax sample 1 0.5 0.2 --structure stochastic --count 1000 -o draws.npy

exit codes:
  0  solved, verified, or not ruled out by check
  1  not solved, not verified, or proved impossible
  2  bad input"""

_NEGATIVE = re.compile(r"-(?:[\d.(±]|(?:[ij]|im|inf|nan)\b)", re.I)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message.replace(SHIELD, '')}. See '{self.prog} --help'.")


def parse_arguments(argv: Sequence[str]) -> argparse.Namespace:
    """Raises ValueError on a mistake, and SystemExit once it has printed help or the version."""
    top, commands = _parsers()
    if not argv or argv[0] not in commands:
        top.parse_args(argv[:1])
        top.error(f"give a command: {', '.join(commands)}")
    words = list(argv[1:])
    end = words.index("--") if "--" in words else len(words)
    shielded = [SHIELD + word if _NEGATIVE.match(word) else word for word in words[:end]]
    shielded += [SHIELD + word for word in words[end + 1 :]]
    # Intermixed, so that options may stand between eigenvalues.
    options = commands[argv[0]].parse_intermixed_args(shielded)
    options.command = argv[0]
    for name in (name for _, own in COMMANDS.values() for name in own):
        vars(options).setdefault(name, None)  # so that another command's option reads as not given
    vars(options).setdefault("matrix", None)
    if options.latex and (options.json or options.output not in (None, "-")):
        commands[argv[0]].error("--latex prints the matrix; to save it so, use -o FILE.tex alone")
    return options


_MATRIX = "a matrix, a graph or a saved .npz, which verify can take alone; - is standard input"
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
    for name, (job, own) in COMMANDS.items():
        takes_matrix = name in ("verify", "nearest")
        parser = commands[name] = group.add_parser(
            name,
            help=job,
            description=f"{job[0].upper()}{job[1:]}.",
            usage=f"%(prog)s {'MATRIX ' * takes_matrix}[SPECTRUM ...] [options]",
            allow_abbrev=False,
        )
        if takes_matrix:
            parser.add_argument("matrix", type=text, metavar="MATRIX", help=_MATRIX)
        parser.add_argument(
            "spectrum", nargs="*", default=[], type=text, metavar="SPECTRUM", help=_SPECTRUM
        )
        _add(parser, name, own | {"json": Option("", "print one JSON object")})
        _add(parser, "the problem", PROBLEM)
        _add(parser, "reading files", READING)
    return top, commands


def _add(parser: _Parser, title: str, options: dict[str, Option]) -> None:
    add = parser.add_argument_group(title).add_argument
    for name, option in options.items():
        flags = ["-o"] * (name == "output") + [f"--{name.replace('_', '-')}"]
        if option.metavar:
            add(*flags, type=option.type, metavar=option.metavar, help=option.help)
        else:
            add(*flags, action="store_true", help=option.help)
