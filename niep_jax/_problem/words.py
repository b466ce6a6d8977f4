"""How a message names an option, a value or a state. Imports neither JAX nor NumPy.

A message is built from these functions, so that one sentence serves Python, where it says
`tol=1e-3` and counts from 0, and the command line, where it says `--tol 1e-3` and counts from 1.
"""

import contextlib
import contextvars
import os
import sys
import warnings
from collections.abc import Hashable, Iterator, Sequence

_COMMAND_LINE = contextvars.ContextVar("command_line", default=False)

_FLAGS = {
    "key": "seed",
    "free_region": "free-min/max-*",
    "fixed_mask": "fixed",
    "fixed_values": "fixed",
}
"""The options whose flag is not simply their keyword with hyphens."""

Labels = Sequence[Hashable] | None


@contextlib.contextmanager
def command_line() -> Iterator[None]:
    """Messages that are built inside this block speak of flags."""
    token = _COMMAND_LINE.set(True)
    try:
        yield
    finally:
        _COMMAND_LINE.reset(token)


def on_command_line() -> bool:
    return _COMMAND_LINE.get()


def option(name: str) -> str:
    """`free_radius`, or `--free-radius`."""
    return f"--{_FLAGS.get(name, name).replace('_', '-')}" if on_command_line() else name


def setting(name: str, value: object, spec: str = "") -> str:
    """`structure='stochastic'`, or `--structure stochastic`. `spec` formats a number."""
    if on_command_line():
        return option(name) if value is True else f"{option(name)} {value:{spec}}"
    return f"{name}={value!r}" if isinstance(value, str) else f"{name}={value:{spec}}"


def warn(text: str, category: type[Warning] = UserWarning) -> None:
    """A warning that points to the first caller outside this package."""
    package, level = os.path.dirname(os.path.dirname(__file__)) + os.sep, 1
    while sys._getframe(level).f_code.co_filename.startswith((package, contextlib.__file__)):
        level += 1
    warnings.warn(text, category, stacklevel=level + 1)


def size_hint(shape: Sequence[int], n: int) -> str:
    """What to add to an error about an array that may be larger because `size` was forgotten."""
    if not shape or shape[0] <= n:
        return ""
    return f" If the spectrum is meant to be partial, pass {setting('size', shape[0])}."


def count(number: int, noun: str) -> str:
    """`1 step`, or `12 steps`."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def position(index: int, labels: Labels = None) -> str:
    """A row, column or state: its label if it has one, and otherwise its number."""
    return str(index + on_command_line()) if labels is None else repr(labels[index])


def entry(row: int, column: int, labels: Labels = None) -> str:
    return f"({position(row, labels)}, {position(column, labels)})"


def element(name: str, index: tuple[int, ...], labels: Labels = None) -> str:
    """`lower[0, 1]`, or `--lower entry (1, 2)`."""
    where = ", ".join(position(i, labels) for i in index)
    if not index:
        return option(name)
    if not on_command_line():
        return f"{name}[{where}]"
    if name == "spectrum":
        return f"eigenvalue {where}"
    return f"{option(name)} value {where}" if len(index) == 1 else f"{option(name)} entry ({where})"
