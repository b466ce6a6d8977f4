"""Reductions along the last axis, for code that runs in NumPy and under `jax.jit` alike.

In JAX each is one variadic `lax.reduce`, since every separate kernel costs compile time.
"""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from niep_jax._problem.arrays import Dense

_OPERATIONS = {
    "sum": (lax.add, 0),
    "prod": (lax.mul, 1),
    "min": (lax.min, np.inf),
    "max": (lax.max, -np.inf),
}


def maybe(flag: Dense | np.bool_) -> bool:
    """False only if `flag` is known to be. It spares the host work that a trace has to record."""
    return isinstance(flag, jax.Array) or bool(flag)


def fold(*jobs: tuple[str, Dense]) -> Sequence[Dense]:
    """The "sum", "prod", "min" or "max" of each of several arrays of one shape."""
    names, arrays = zip(*jobs, strict=True)
    if isinstance(arrays[0], np.ndarray):
        return [getattr(array, name)(-1) for name, array in jobs]
    starts = [np.array(_OPERATIONS[name][1], array.dtype) for name, array in jobs]

    def step(left: list[jax.Array], right: list[jax.Array]) -> list[jax.Array]:
        return [_OPERATIONS[name][0](x, y) for name, x, y in zip(names, left, right, strict=True)]

    return lax.reduce(list(arrays), starts, step, (arrays[0].ndim - 1,))


def leader(scores: Dense, *columns: Dense) -> Sequence[Dense]:
    """The highest score, and what each of `columns` holds there. A device may take any of a tie."""
    if isinstance(scores, np.ndarray):
        at = scores.argmax(-1)
        return [scores.max(-1), *(column[at] for column in columns)]

    def step(left: list[jax.Array], right: list[jax.Array]) -> list[jax.Array]:
        ahead = left[0] >= right[0]
        return [lax.select(ahead, x, y) for x, y in zip(left, right, strict=True)]

    rows = [jnp.broadcast_to(jnp.asarray(x, scores.dtype), scores.shape) for x in columns]
    starts = [np.array(x, scores.dtype) for x in (-np.inf, *[0] * len(columns))]
    return lax.reduce([scores, *rows], starts, step, (scores.ndim - 1,))
