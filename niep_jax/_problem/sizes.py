"""Checks the size of a graph or a sparse matrix before it is made dense. Imports no JAX."""

import math
from collections.abc import Sized

from niep_jax._problem import words

MAX_ORDER = 40_000
"""The largest order of a dense problem: n² still fits a 32-bit index."""


def too_large(what: str, limit: int = MAX_ORDER) -> ValueError:
    hint = f" For a network, pass {words.setting('sparse', True)}." if limit == MAX_ORDER else ""
    return ValueError(f"{what}: the size limit is {limit}.{hint}")


def dense_shape(value: object) -> tuple[int, ...]:
    """The shape that a graph or a sparse matrix would have as an array, and () for all else."""
    value = getattr(value, "matrix", value)
    if hasattr(value, "adj") and isinstance(value, Sized):
        return len(value), len(value)
    return getattr(value, "shape", ()) if hasattr(value, "tocoo") else ()


def require_dense_size(value: object, name: str, limit: int = MAX_ORDER) -> None:
    if math.prod(shape := dense_shape(value)) > limit**2:
        raise too_large(f"{words.option(name)} has order {max(shape)}, which is too large", limit)


def require_order(value: object, name: str, n: int) -> None:
    """Refuses a graph or a square sparse matrix that is larger than the problem."""
    if len(shape := dense_shape(value)) == 2 and shape[0] == shape[1] > n:
        raise ValueError(
            f"{words.option(name)} has {shape[0]} nodes, but the order is {n}."
            + words.size_hint(shape, n)
        )
