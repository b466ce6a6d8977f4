"""Entrywise operations in forms that make few kernels, whose number sets the compile time."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array

from niep_jax._certify.certificate import reductions
from niep_jax._problem.arrays import Scalar, Tree, dot

ONE_PASS_SIZE = 128**2
"""Up to this many terms, sums share one loop. A CPU takes longer ones apart, as vectors."""


def shifted(x: Array, by: int, axis: int = 0) -> Array:
    """`jnp.roll` with zeros coming in. Unlike a roll, it fuses with the code around it."""
    padding = [(by, -by, 0) if k == axis else (0, 0, 0) for k in range(x.ndim)]
    return jax.lax.pad(x, np.zeros((), x.dtype), padding)


def dots(*pairs: tuple[Tree, Tree]) -> list[Scalar]:
    """The inner product of each pair of pytrees, all of one shape."""
    terms = [jax.tree.leaves(jax.tree.map(jnp.multiply, *pair)) for pair in pairs]
    if max(x.size for x in terms[0]) > ONE_PASS_SIZE:
        return [dot(*pair) for pair in pairs]
    sums = [
        reductions([("sum", x) for x in part], tuple(range(part[0].ndim)))
        for part in zip(*terms, strict=True)
    ]
    return [sum(parts[1:], parts[0]) for parts in zip(*sums, strict=True)]


def uniform(key: Array, shape: tuple[int, int], dtype: DTypeLike) -> Array:
    """Numbers uniform on [-1, 1], and the same in either dtype.

    A start needs no more than a hash of each position and the key, which fuses with its users.
    `jax.random` would compile a loop of a dozen kernels on a CPU.
    """
    x = jax.lax.broadcasted_iota(np.uint32, shape, 0) * np.uint32(shape[1])
    x += jax.lax.broadcasted_iota(np.uint32, shape, 1)
    for word in jax.random.key_data(key):
        x += (word + 1) * np.uint32(0x9E3779B9)
        for bits, odd in ((16, 0x85EBCA6B), (13, 0xC2B2AE35)):  # the mixing step of MurmurHash3
            x = (x ^ (x >> bits)) * np.uint32(odd)
    return ((x >> 9).astype(dtype) + 0.5) * 2.0**-22 - 1
