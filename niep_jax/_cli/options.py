"""The table of commands and their options. Imports neither JAX nor NumPy."""

import argparse
import math
import re
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from niep_jax._newton.settings import METHODS
from niep_jax._problem.structure import STRUCTURES

SHIELD = "\0"
"""Hides a value's minus sign from argparse, which takes -1+1j for an option. No real argument can
hold this character."""


def text(word: str) -> str:
    return word.removeprefix(SHIELD)


def _name(known: Sequence[str]) -> Callable[[str], str]:
    def convert(word: str) -> str:
        if (name := word.lower().replace("-", "_")) not in known:
            raise argparse.ArgumentTypeError(f"{text(word)!r} is not one of {', '.join(known)}")
        return name

    return convert


def _whole(least: int) -> Callable[[str], int]:
    def convert(word: str) -> int:
        if not (re.fullmatch("[0-9]{1,10}", word) and least <= int(word) < 2**31):
            raise argparse.ArgumentTypeError(
                f"{text(word)!r} is not a whole number from {least} to {2**31 - 1}"
            )
        return int(word)

    return convert


def _real(word: str) -> float:
    try:
        value = float(text(word))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise argparse.ArgumentTypeError(f"{text(word)!r} is not a number such as 0.5 or 1e-8")
    return value


def _positive(word: str) -> float:
    if (value := _real(word)) <= 0:
        raise argparse.ArgumentTypeError(f"{text(word)!r} is not positive")
    return value


class Option(NamedTuple):
    """With no `metavar` it is a switch."""

    metavar: str
    help: str
    type: Callable[[str], object] = text


def _one_of(known: Iterable[str], default: str) -> Option:
    return Option("NAME", f"one of {', '.join(known)} (default: {default})", _name(list(known)))


def _tol(bounded: str) -> dict[str, Option]:
    return {"tol": Option("X", f"bound on {bounded}", _positive)}


FILES = {
    "within": Option("X|LIST|FILE", "how far each eigenvalue may lie from the value given"),
    "fixed": Option("FILE", "prescribed entries: a grid whose blank cells are free, or a graph"),
    "pattern": Option("FILE", "where entries may be nonzero: a graph or a grid"),
    "lower": Option("X|FILE", "the least value of the entries: a number, a grid or a graph"),
    "upper": Option("X|FILE", "their greatest value, likewise"),
    "constraints": Option("FILE", "linear conditions, one a line, such as (2,1) + (3,1) <= 0.95"),
    "stationary": Option("LIST|FILE", "the stationary distribution, such as 0.5,0.3,0.2"),
    "right_eigenvectors": Option("LIST|FILE", "a column for each of the first eigenvalues"),
    "left_eigenvectors": Option("LIST|FILE", "likewise"),
}
"""The options of a problem that may name a file."""

REGION = {
    "free_min_modulus": Option("R", "the eigenvalues not given have at least this modulus", _real),
    "free_max_modulus": Option("R", "and at most this", _real),
    "free_min_real": Option("X", "their real parts are at least this", _real),
    "free_max_real": Option("X", "and at most this", _real),
    "free_max_imag": Option("Y", "bound on their imaginary parts; 0 makes them real", _real),
}
PROBLEM = {
    "structure": _one_of(STRUCTURES, "general"),
    "size": Option("N", "the matrix's order, where only some eigenvalues are given", _whole(1)),
    "free_radius": Option(
        "R",
        "bound on the modulus of the eigenvalues not given (default: the smallest given); "
        "for a generator their least decay rate, and for a Laplacian their least value",
        _real,
    ),
    **REGION,
    **FILES,
    "vector_tol": Option("X", "relative error allowed in eigenvectors and --stationary", _real),
    "irreducible": Option("", "accept only a strongly connected matrix"),
}
READING = {
    "undirected": Option("", "take each graph's edges both ways, as symmetric structures do"),
    "form": Option(
        "matrix|edges", "what a table is if it could be either", _name(["matrix", "edges"])
    ),
    "omitted": Option(
        "free|zero",
        "the entries that a graph of --fixed, --lower or --upper leaves out "
        "(default: free, with --pattern or --sparse)",
        _name(["free", "zero"]),
    ),
    "decimal": Option("MARK", "'.' or ',', where the input does not show it", _name([".", ","])),
}
_SOLVER = {
    "method": _one_of(METHODS, "newton"),
    "init": Option("FILE", "a matrix, or a saved result, to start from"),
    "seed": Option("N", "another seed gives another matrix", _whole(0)),
    "max_steps": Option("N", "the budget of one attempt", _whole(1)),
    "restarts": Option("N", "how many further attempts to make", _whole(0)),
    **_tol("the relative residual (default: 1e-11)"),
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
_EXACT = {
    "exact": Option("", "find a matrix of fractions, checked exactly"),
    "integer": Option("", "find a matrix of integers, checked exactly"),
}
_SPARSE = {"sparse": Option("", "form no dense matrix: for a few eigenvalues of a large network")}
_DESCENT = {"iterations": Option("N", "the most steps of the descent", _whole(0)), **_SOLVER}
_DISTANCE = "frobenius (the default), relative, likelihood for counts, or a grid of weights"

COMMANDS = {
    "solve": (
        "find a matrix with the eigenvalues, and verify it",
        _OUTPUT | _EXACT | _SPARSE | _SOLVER,
    ),
    "check": (
        "say whether theory allows such a matrix, without solving",
        _SPARSE | _tol("the relative error in the eigenvalues given (default: 1e-11)"),
    ),
    "verify": (
        "measure whether a matrix has the eigenvalues and the structure",
        _SPARSE | _tol("the eigenvalue error, over the spectral radius (default: 1e-6)"),
    ),
    "nearest": (
        "change a matrix as little as possible to give it the eigenvalues",
        {"distance": Option("NAME|FILE", _DISTANCE)} | _OUTPUT | _SPARSE | _DESCENT,
    ),
    "fit": (
        "find a matrix whose eigenvalues are as close as possible to those given",
        {"weights": Option("LIST|FILE", "one for each eigenvalue; inf holds it")}
        | _OUTPUT
        | _DESCENT,
    ),
    "gap": (
        "push the other eigenvalues as far as possible from those given",
        _OUTPUT | _DESCENT,
    ),
    "sample": (
        "draw matrices with the eigenvalues from the uniform law",
        {
            "count": Option("N", "how many to draw (default: 100)", _whole(1)),
            "output": Option("FILE", "save them as .csv (one a line), .npy or .npz"),
            "chains": Option("N", "how many Markov chains draw them", _whole(1)),
            "iterations": Option("N", "the steps of each chain", _whole(1)),
            **_SOLVER,
        },
    ),
    "ranges": (
        "find how far each entry can vary among the solutions",
        {
            "output": Option("FILE", "save the table as .csv"),
            "starts": Option("N", "how many solutions to start from", _whole(1)),
            **_SOLVER,
        },
    ),
}
"""Each command's job, and its own options."""
