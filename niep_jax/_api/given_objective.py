"""Checks and compiles what `optimize` is given besides a problem."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from niep_jax._local.descent.loop import Objective
from niep_jax._problem.arrays import is_traced
from niep_jax._schedule.choose import only_concrete


def require_optimizer(optimizer: object) -> None:
    if optimizer is not None and not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
        raise TypeError(
            f"optimizer must be an optax optimiser such as optax.adam(0.01), not {optimizer!r}."
        )


def compiled_objective(
    objective: Callable[[jax.Array], jax.Array], n: int, dtype: np.dtype
) -> Objective:
    def scalar(c: jax.Array) -> jax.Array:
        value = objective(c)
        if not isinstance(value, jax.Array | np.ndarray | np.number | float):
            raise TypeError(f"objective must return a real scalar, not {type(value).__name__}.")
        if jnp.ndim(value) or not jnp.issubdtype(jnp.result_type(value), jnp.floating):
            raise TypeError(
                f"objective must return a real scalar, not {jnp.result_type(value)} of shape "
                f"{jnp.shape(value)}."
            )
        return jnp.asarray(value)

    compiled = jax.jit(jax.value_and_grad(scalar))

    def evaluate(c: np.ndarray) -> tuple[float, np.ndarray]:
        with jax.default_matmul_precision("highest"):
            value, gradient = compiled(c.astype(dtype))
        if is_traced((value, gradient)):
            raise TypeError(only_concrete("optimize"))
        return float(value), np.asarray(gradient, float)

    evaluate(np.ones((n, n)))  # so that a faulty objective fails before the solver is compiled
    return evaluate
