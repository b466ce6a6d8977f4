"""Whether a matrix is irreducible, for NumPy and JAX arrays."""

import jax
import jax.numpy as jnp
import numpy as np

from niep_jax._problem.arrays import Dense, Either, Real, namespace
from niep_jax._problem.tolerances import ROUNDINGS

FAINT = {8: 1e-9, 4: 1e-5}
"""By the bytes in a float: the part of the largest entry below which an entry is no edge. A solver
leaves entries of about its tolerance where the exact solution has zeros."""


def perron_gap(re: Either, im: Dense, noise: Real) -> Either:
    """From the rightmost value to its nearest neighbour; 0 if that is within `noise`·ρ."""
    xp, top = namespace(re, im), re.argmax()
    apart = xp.hypot(re - re[top], im - im[top])
    gap = xp.where(xp.arange(re.size, dtype=top.dtype) == top, np.inf, apart).min()
    return xp.where(gap > noise * xp.hypot(re, im).max(), gap, 0)


def edges(matrix: Either, re: Dense, im: Dense) -> Either:
    """Marks the entries that are well above rounding, in a matrix with these eigenvalues.

    A small gap below the Perron root comes from weak links, of about gap/n, so those count too.
    """
    xp, n = namespace(matrix, re), len(matrix)
    faint = FAINT[matrix.dtype.itemsize] * xp.abs(matrix).max()
    gap = perron_gap(re, im, ROUNDINGS * float(np.finfo(matrix.dtype).eps) * n**0.5)
    return matrix > xp.where(gap > 0, xp.minimum(faint, gap / (10 * n)), faint)


def strongly_connected(graph: Dense) -> Dense:
    """Whether node 0 reaches every node, and is reached from every node."""
    if isinstance(graph, np.ndarray):
        return np.asarray(missing_path(graph) is None)

    def sweep(state: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        onward, back = known = state[0]
        more = jnp.stack([(graph & onward[:, None]).any(0), (graph & back[None, :]).any(1)]) | known
        return more, (more != known).any() & ~more.all()

    start = jnp.broadcast_to(jnp.arange(len(graph)) == 0, (2, len(graph)))
    return jax.lax.while_loop(lambda state: state[1], sweep, (start, jnp.ones((), bool)))[0].all()


def missing_path(graph: np.ndarray) -> tuple[int, int] | None:
    """Two nodes with no path from the first to the second, by breadth-first search."""
    for direction, links in ((1, graph), (-1, graph.T)):
        reached = new = np.arange(len(graph)) == 0
        while new.any() and not reached.all():
            new = links[new].any(0) & ~reached
            reached = reached | new
        if not reached.all():
            return (0, int(reached.argmin())) if direction > 0 else (int(reached.argmin()), 0)
    return None
