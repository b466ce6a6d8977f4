"""Back substitution in a quasi-triangular matrix, in real JAX arithmetic."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from niep_jax._problem.arrays import Indices, Matrix, matmul, positions


def back_substitute(
    t: Matrix,
    partner: Indices,
    b: Float[Array, "n m"],
    solve_row: Callable[[Array, Float[Array, "2 m"]], Float[Array, " m"]],
    factor: Array | float = 1.0,
) -> Float[Array, "n m"]:
    """Solves D X = B + factor·U X from the last row up, where U is T above its diagonal blocks.

    D acts within each block of rows: it is z − T there for a resolvent, and a Sylvester operator
    for eigenvectors. `solve_row(i, sides)` inverts it: from the right-hand sides of row i and of
    its `partner` in the block, which is itself in a 1×1 block, it gives row i of X.
    """
    index = positions(len(t))

    def step(x: Array, rows: Array) -> tuple[Array, None]:
        couplings, sides = (a.at[rows].get(mode="promise_in_bounds") for a in (t, b))
        later = index[None, :] > jnp.maximum(rows[0], rows[1])
        row = solve_row(rows[0], sides + matmul(jnp.where(later, couplings * factor, 0), x))
        return jax.lax.dynamic_update_index_in_dim(x, row, rows[0], 0), None

    return jax.lax.scan(step, jnp.zeros_like(b), jnp.stack([index, partner], 1), reverse=True)[0]
