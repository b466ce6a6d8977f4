"""Shapes' names, and the choice between NumPy and JAX for code that serves both."""

import contextlib
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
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


def is_traced(tree: object) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def namespace(*trees: object) -> ModuleType:
    """`jax.numpy` if any leaf is a JAX array, traced or not, and otherwise `numpy`."""
    if all(type(tree) is np.ndarray for tree in trees):  # the host's loops ask very often
        return np
    return jnp if any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(trees)) else np


def float64(enabled: bool) -> contextlib.AbstractContextManager[Any]:
    """Switches JAX's 64-bit types on or off within a block."""
    if hasattr(jax, "enable_x64"):
        return jax.enable_x64(enabled)
    from jax import experimental  # where it was before jax 0.8

    return experimental.enable_x64(enabled)  # type: ignore[attr-defined]


def matmul(a: Any, b: Any) -> Any:
    """a @ b at full precision. JAX's default is TF32 on a GPU and bfloat16 on a TPU."""
    if namespace(a, b) is np:
        return a @ b
    return jnp.matmul(a, b, precision=jax.lax.Precision.HIGHEST)


def positions(n: int) -> Indices:
    return jnp.arange(n, dtype=jnp.int32)


def dot(a: Any, b: Any) -> Any:
    """The Euclidean inner product of two pytrees of one shape."""
    products = jax.tree.leaves(jax.tree.map(lambda x, y: (x * y).sum(), a, b))
    return sum(products[1:], products[0])


def add_scaled(x: Any, factor: Any, y: Any) -> Any:
    """x + factor·y, for pytrees."""
    return jax.tree.map(lambda a, b: a + factor * b, x, y)


def scaled(factor: Any, x: Any) -> Any:
    return jax.tree.map(lambda a: factor * a, x)


def masked(marks: Any, x: Any) -> Any:
    return jax.tree.map(lambda on, a: jnp.where(on, a, 0), marks, x)


def select(flag: Any, chosen: Any, otherwise: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(flag, a, b), chosen, otherwise)


def cast(tree: Any, dtype: Any) -> Any:
    """The floating leaves in another precision."""
    return jax.tree.map(lambda x: x.astype(dtype) if x.dtype.kind == "f" else x, tree)
