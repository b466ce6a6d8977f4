"""The product of two large matrices, in the form that suits the device.

A TPU's compiler fills the chip's fast memory with as large a part of a product as fits, and writes
that part out instruction by instruction, six times over for float32. That takes it 2 to 30 seconds
for each product in a program. A loop over small blocks takes it half a second, whatever the order.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Protocol

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array

from niep_jax._problem.arrays import Count, matmul

Multiply = Callable[[Array, Array], Array]

BLOCK = (512, 256, 512)
"""The most rows, terms of each sum, and columns in one trip of that loop."""

SMALL = 16
"""Up to this order a TPU multiplies entry by entry. It can then lay a batch along its lanes, where
for its matrix unit it would pad each matrix to a whole tile."""

LANES = 128
"""A TPU stores an array in tiles of this width, and cuts it fastest between tiles."""


class Devices(Protocol):
    def multiply(self, local: Multiply, a: Array, b: Array) -> Array:
        """A B over several devices, given one device's product."""


def product(a: Array, b: Array, mesh: Devices | None = None) -> Array:
    """A B, on one device or on a `mesh`."""
    if mesh is None and _is_one_block(a, b) and not _is_small(a, b):
        return matmul(a, b)
    return _product.bind(a, b, mesh=mesh)


def _is_small(a: Array, b: Array) -> bool:
    return max(*a.shape, *b.shape) <= SMALL


def _is_one_block(a: Array, b: Array) -> bool:
    return a.size * b.shape[1] <= math.prod(BLOCK)


def in_blocks(a: Array, b: Array) -> Array:
    """A B, a block at a time. The factors are padded with zeros to whole blocks."""
    if _is_small(a, b):
        return (a[:, :, None] * b[None, :, :]).sum(1)
    if _is_one_block(a, b):
        return matmul(a, b)
    sizes = (*a.shape, b.shape[1])
    counts = [-(-size // most) for size, most in zip(sizes, BLOCK, strict=True)]
    height, depth, width = (
        size if count == 1 else LANES * -(-size // (count * LANES))
        for size, count in zip(sizes, counts, strict=True)
    )
    a = jnp.pad(a, ((0, -sizes[0] % height), (0, -sizes[1] % depth)))
    b = jnp.pad(b, ((0, -sizes[1] % depth), (0, -sizes[2] % width)))

    def fill(number: Count, c: Array) -> Array:
        across = jnp.int32(counts[2])
        row, column = lax.div(number, across) * height, lax.rem(number, across) * width

        def add(k: Count, total: Array) -> Array:
            left = _block(a, (row, k * depth), (height, depth))
            return total + matmul(left, _block(b, (k * depth, column), (depth, width)))

        total = _repeat(counts[1], add, jnp.zeros((height, width), c.dtype))
        return lax.dynamic_update_slice(c, total, (row, column), allow_negative_indices=False)

    c = _repeat(counts[0] * counts[2], fill, jnp.zeros((len(a), b.shape[1]), a.dtype))
    return c[: sizes[0], : sizes[2]]


_block = functools.partial(lax.dynamic_slice, allow_negative_indices=False)


def _repeat(times: int, body: Callable[[Count, Array], Array], x: Array) -> Array:
    if times == 1:
        return body(jnp.int32(0), x)
    return lax.fori_loop(jnp.int32(0), jnp.int32(times), body, x)


# A primitive, so that its derivatives are products again, and its form is chosen only once the
# platform is known. Differentiating a loop over blocks would save every block that comes by.
# `jax.extend` has no way yet to register a primitive's rules, hence `jax.interpreters`.
_product = Primitive("niep_product")


def _multiply(local: Multiply, a: Array, b: Array, *, mesh: Devices | None) -> Array:
    if a.ndim > 2:
        return jax.vmap(functools.partial(_multiply, local, mesh=mesh))(a, b)
    return local(a, b) if mesh is None else mesh.multiply(local, a, b)


def _batched(
    operands: Sequence[Array], axes: Sequence[int | None], *, mesh: Devices | None
) -> tuple[Array, int]:
    pairs = list(zip(operands, axes, strict=True))
    size = next(x.shape[axis] for x, axis in pairs if axis is not None)
    stacked = (
        jnp.broadcast_to(x, (size, *x.shape)) if axis is None else jnp.moveaxis(x, axis, 0)
        for x, axis in pairs
    )
    return _product.bind(*stacked, mesh=mesh), 0


_product.def_impl(functools.partial(_multiply, matmul))
_product.def_abstract_eval(lambda a, b, *, mesh: a.update(shape=(*a.shape[:-1], b.shape[-1])))
for _platform, _local in ((None, matmul), ("tpu", in_blocks)):
    _rule = mlir.lower_fun(functools.partial(_multiply, _local), multiple_results=False)
    mlir.register_lowering(_product, _rule, _platform)
batching.primitive_batchers[_product] = _batched
ad.defbilinear(
    _product,
    lambda z, a, b, *, mesh: _product.bind(z, b.mT, mesh=mesh),
    lambda z, a, b, *, mesh: _product.bind(a.mT, z, mesh=mesh),
)
