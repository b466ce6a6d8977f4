"""Loads a file's bytes within a size limit, and names the file in errors."""

import contextlib
import math
import os
import warnings
from collections.abc import Iterator
from typing import IO, NamedTuple

import numpy as np

Source = str | os.PathLike[str] | IO[str] | IO[bytes]
MIB = 2**20


class Limits(NamedTuple):
    """The most that a reader takes, on disk and once unpacked."""

    noun: str
    size: int
    """Bytes."""
    length: int
    """The length of a list, or the order of a matrix."""
    square: bool

    @property
    def entries(self) -> int:
        """A list may come as two columns, of real and imaginary parts."""
        return self.length**2 if self.square else 2 * self.length

    def require(self, shape: tuple[int, ...]) -> None:
        if math.prod(shape) > self.entries or max(shape, default=0) > self.length:
            raise self.too_large(f"an array of shape {shape}")

    def too_large(self, what: str) -> ValueError:
        extent = f"order {self.length}" if self.square else f"{self.length} values"
        return ValueError(
            f"{what} is too large: the size limit for a {self.noun} is "
            f"{self.size // MIB} MiB and {extent}."
        )


SPECTRUM = Limits("spectrum", 8 * MIB, 40_000, square=False)
"""Room for the solver's largest order, complex, at full precision, in UTF-16."""

DISTRIBUTION = SPECTRUM._replace(noun="distribution")

MATRIX = Limits("matrix", 1024 * MIB, 10_000, square=True)
"""A float64 matrix of this order takes 800 MB."""

VECTORS = MATRIX._replace(noun="set of eigenvectors")


def name_of(source: Source) -> str:
    """What to call `source` in a message; empty for a stream with no name."""
    name = (
        os.fspath(source) if isinstance(source, str | os.PathLike) else getattr(source, "name", "")
    )
    return name if isinstance(name, str) else ""


def load(source: Source, limits: Limits) -> bytes:
    if isinstance(source, str | os.PathLike):
        with open(os.path.expanduser(source), "rb") as stream:
            if os.fstat(stream.fileno()).st_size > limits.size:
                raise limits.too_large("the file")
            return load(stream, limits)
    if not hasattr(source, "read"):
        raise TypeError(f"Expected a path or an open file, not {type(source).__name__}.")
    chunks, size = [], 0
    while chunk := source.read(MIB):  # a pipe has no size to ask for, and may never end
        chunks.append(chunk.encode(errors="replace") if isinstance(chunk, str) else chunk)
        size += len(chunks[-1])
        if size > limits.size:
            raise limits.too_large("the input")
    return b"".join(chunks)


@contextlib.contextmanager
def naming(source: Source) -> Iterator[None]:
    """Puts the file's name before the message of a ValueError."""
    try:
        with np.errstate(all="ignore"):
            yield
    except ValueError as error:
        name, cause = name_of(source), str(error)
        joint = ", " if cause.startswith("line ") else ": "
        raise ValueError(f"{name}{joint}{cause}" if name else cause) from None


@contextlib.contextmanager
def decoding(kind: str) -> Iterator[None]:
    """Turns the many exceptions that libraries raise on a damaged file into one."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except Exception as error:
        cause = " ".join(str(error).split())[:120].rstrip(".") or type(error).__name__
        raise ValueError(f"this {kind} file is damaged or cut short ({cause}).") from None
