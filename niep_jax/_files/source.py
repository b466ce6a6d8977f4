"""Loads a file's bytes within a size limit, and names the file in errors."""

import contextlib
import gzip
import io
import math
import os
import warnings
from collections.abc import Iterator
from typing import IO, NamedTuple

import numpy as np

from niep_jax._problem import words

Source = str | os.PathLike[str] | IO[str] | IO[bytes]
MIB = 2**20

MOST_NODES = 20_000_000
"""The largest order of a matrix that stays sparse."""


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

    def require(self, shape: tuple[int, ...], sparse: bool = False) -> None:
        """Raises if an array of this shape is too large."""
        if sparse and self is MATRIX:
            if max(shape) > MOST_NODES:
                raise ValueError(f"{max(shape):,} nodes are too many: the limit is {MOST_NODES:,}.")
        elif math.prod(shape) > self.entries or max(shape, default=0) > self.length:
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


class Hints(NamedTuple):
    """What the caller knows of a file, or wants from it."""

    decimal: str | None = None
    form: str | None = None
    """What a table is if it could be either: "matrix" or "edges"."""
    order: int | None = None
    grid: bool = False
    """Whether blank cells are entries."""
    weighted: bool = True
    """False for a pattern, whose edges need no weights."""
    exact: bool = False
    """Whether numbers must stay text, to be read as fractions."""
    name: str = ""

    def warn(self, doubt: str) -> None:
        words.warn(f"{self.name or 'The input'}: {doubt}")


def name_of(source: Source) -> str:
    """What to call `source` in a message; empty for a stream with no name."""
    name = (
        os.fspath(source) if isinstance(source, str | os.PathLike) else getattr(source, "name", "")
    )
    return name if isinstance(name, str) else ""


def load(source: Source, limits: Limits) -> bytes:
    """The file's bytes, unpacked if they are in gzip's format, as SNAP's are."""
    data = _bytes(source, limits)
    if data.startswith(b"\x1f\x8b"):
        with decoding(".gz"):
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(limits.size + 1)
        if len(data) > limits.size:
            raise limits.too_large("the unpacked file")
    return data


def _bytes(source: Source, limits: Limits) -> bytes:
    if isinstance(source, str | os.PathLike):
        with open(os.path.expanduser(source), "rb") as stream:
            if os.fstat(stream.fileno()).st_size > limits.size:
                raise limits.too_large("the file")
            return _bytes(stream, limits)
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
