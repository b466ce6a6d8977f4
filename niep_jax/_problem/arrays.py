"""Shapes' names, and the choice between NumPy and JAX for code that serves both."""

import contextlib
import functools
import operator
from types import ModuleType
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, Bool, Float, Int

Vector = Float[Array, " n"]
Matrix = Float[Array, "n n"]
Mask = Bool[Array, "n n"]
Scalar = Float[Array, ""]
Flag = Bool[Array, ""]
Count = Int[Array, ""]
Indices = Int[Array, " n"]

Dense = np.ndarray | jax.Array
"""An array of either library, in code that serves the host and compiled programs alike."""

Real = float | np.floating | Dense
"""A number, or an array of them."""

Either = TypeVar("Either", np.ndarray, jax.Array, Dense)
"""For a function that answers in the library of its argument."""

Tree = TypeVar("Tree")
"""A pytree of arrays."""

STATIC = {"static": True}
"""Marks a field of a dataclass as part of its pytree's structure."""


def is_tracer(value: object) -> bool:
    return isinstance(value, jax.core.Tracer)


def is_traced(tree: object) -> bool:
    return any(map(is_tracer, jax.tree.leaves(tree)))


def namespace(*trees: object) -> ModuleType:
    """`jax.numpy` if any leaf is a JAX array, traced or not, and otherwise `numpy`."""
    if all(type(tree) is np.ndarray for tree in trees):  # the host's loops ask very often
        return np
    return jnp if any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(trees)) else np


def float64(enabled: bool) -> contextlib.AbstractContextManager[object]:
    """Switches JAX's 64-bit types on or off within a block."""
    if hasattr(jax, "enable_x64"):
        return jax.enable_x64(enabled)
    from jax import experimental  # where it was before jax 0.8

    return experimental.enable_x64(enabled)  # type: ignore[attr-defined]


def available(dtype: np.dtype, *trees: object) -> np.dtype:
    """`dtype`, or float32 in place of float64 if these are JAX's arrays and x64 is off."""
    return dtype if namespace(*trees) is np else np.dtype(jax.dtypes.canonicalize_dtype(dtype))


def matmul(a: Either, b: Dense) -> Either:
    """a @ b at full precision. JAX's default is TF32 on a GPU and bfloat16 on a TPU."""
    if (xp := namespace(a, b)) is np:
        return xp.matmul(a, b)
    return xp.matmul(a, b, precision=jax.lax.Precision.HIGHEST)


def positions(n: int) -> Indices:
    return jnp.arange(n, dtype=jnp.int32)


def dot(a: Tree, b: Tree) -> Scalar:
    """The Euclidean inner product of two pytrees of one shape."""
    products = jax.tree.leaves(jax.tree.map(lambda x, y: (x * y).sum(), a, b))
    return functools.reduce(operator.add, products)


def add_scaled(x: Tree, factor: Real, y: Tree) -> Tree:
    """x + factor·y, for pytrees."""
    return jax.tree.map(lambda a, b: a + factor * b, x, y)


def scaled(factor: Real, x: Tree) -> Tree:
    return jax.tree.map(lambda a: factor * a, x)


def masked(marks: object, x: Tree) -> Tree:
    return jax.tree.map(lambda on, a: jnp.where(on, a, 0), marks, x)


def select(flag: Dense, chosen: Tree, otherwise: Tree) -> Tree:
    return jax.tree.map(lambda a, b: jnp.where(flag, a, b), chosen, otherwise)


def cast(tree: Tree, dtype: DTypeLike) -> Tree:
    """The floating leaves in another precision."""
    return jax.tree.map(lambda x: x.astype(dtype) if x.dtype.kind == "f" else x, tree)
