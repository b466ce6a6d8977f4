"""Choices among values, for code that runs in NumPy and under `jax.jit` alike."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from niep_jax._problem.arrays import Dense


def maybe(flag: Dense | np.bool_) -> bool:
    """False only if `flag` is known to be. It spares the host work that a trace has to record."""
    return isinstance(flag, jax.Array) or bool(flag)


def leader(scores: Dense, *columns: Dense) -> Sequence[Dense]:
    """The highest score, and what each of `columns` holds there, along the last axis.

    For JAX this is a single kernel, which may take any one of a tie.
    """
    if isinstance(scores, np.ndarray):
        at = scores.argmax(-1)
        return [scores.max(-1), *(column[at] for column in columns)]

    def step(left: list[jax.Array], right: list[jax.Array]) -> list[jax.Array]:
        ahead = left[0] >= right[0]
        return [lax.select(ahead, x, y) for x, y in zip(left, right, strict=True)]

    rows = [jnp.broadcast_to(jnp.asarray(x, scores.dtype), scores.shape) for x in columns]
    starts = [np.array(x, scores.dtype) for x in (-np.inf, *[0] * len(columns))]
    return lax.reduce([scores, *rows], starts, step, (scores.ndim - 1,))
