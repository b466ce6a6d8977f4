"""Entrywise operations in forms that make few kernels, whose number sets the compile time."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array

from niep_jax._certify.certificate import reductions
from niep_jax._problem.arrays import Scalar, Tree

ONE_PASS_ORDER = 128
"""Up to this order, reductions share one loop. Longer ones are quicker and more accurate apart."""


def shifted(x: Array, by: int, axis: int = 0) -> Array:
    """`jnp.roll` with zeros coming in. Unlike a roll, it fuses with the code around it."""
    padding = [(by, -by, 0) if k == axis else (0, 0, 0) for k in range(x.ndim)]
    return jax.lax.pad(x, np.zeros((), x.dtype), padding)


def reduced(*terms: tuple[str, Array], axis: int | None = None) -> Sequence[Array]:
    """Reduces arrays of one shape, each by the method that it is paired with, such as "sum"."""
    first = terms[0][1]
    if max(first.shape, default=0) > ONE_PASS_ORDER:
        return [getattr(x, name)(axis).astype(x.dtype) for name, x in terms]
    axes = tuple(range(first.ndim)) if axis is None else (axis,)
    if len(terms) > 1:
        return reductions(terms, axes)
    # A CPU's compiler makes three kernels of a reduction of one array, but one of a pair of them.
    return [jnp.maximum(*reductions(terms * 2, axes))]


def total(x: Array, axis: int | None = None) -> Array:
    """The sum, in the type of x."""
    return reduced(("sum", x), axis=axis)[0]


def dots(*pairs: tuple[Tree, Tree]) -> list[Scalar]:
    """The inner product of each pair of pytrees, all of one shape."""
    terms = [jax.tree.leaves(jax.tree.map(jnp.multiply, *pair)) for pair in pairs]
    sums = [reduced(*(("sum", x) for x in part)) for part in zip(*terms, strict=True)]
    return [sum(parts[1:], parts[0]) for parts in zip(*sums, strict=True)]


def length(tree: Tree) -> Scalar:
    """The Euclidean norm of a pytree."""
    return jnp.sqrt(dots((tree, tree))[0])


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
