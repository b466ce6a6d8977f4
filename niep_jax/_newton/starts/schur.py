"""Starts that need a real Schur form, which only the host can compute."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from niep_jax._newton.algebra.dense import Algebra
from niep_jax._newton.manifold.point import Manifold, Point, manifold_for, normal_point, pull_inside
from niep_jax._newton.manifold.residual import boxes
from niep_jax._newton.manifold.scaling import ScaledProblem
from niep_jax._newton.starts.free import spread_out
from niep_jax._problem.arrays import Dense, Matrix, positions
from niep_jax._problem.spectrum import sort_order


def perron_first(matrix: Dense) -> tuple[np.ndarray, np.ndarray]:
    """Q and T of a real Schur form that begins with the rightmost real eigenvalue."""
    import scipy.linalg  # slow to import, and the default method does without

    matrix = np.asarray(matrix)
    if not np.isfinite(matrix).all():
        return np.full_like(matrix, np.nan), np.full_like(matrix, np.nan)
    t, q = scipy.linalg.schur(matrix)
    below = np.append(np.diagonal(t, -1), 0) != 0
    root = int(np.where(below | np.roll(below, 1), -np.inf, np.diagonal(t)).argmax())
    if root:
        t, q, _ = scipy.linalg.get_lapack_funcs("trexc", (t,))(t, q, root + 1, 1)
    return q, t


def schur_form(matrix: Matrix) -> tuple[Matrix, Matrix]:
    """`perron_first` for a traced matrix."""
    like = jax.ShapeDtypeStruct(matrix.shape, matrix.dtype)
    return jax.pure_callback(perron_first, (like, like), matrix, vmap_method="sequential")


def schur_start(problem: ScaledProblem, key: Array, algebra: Algebra) -> tuple[Manifold, Point]:
    """The paper's start: S⊙S is uniform on [0, 1], and Q and V come from its Schur form."""
    random, draws = algebra.uniform(key, problem.n, problem.dtype)
    spectrum = spread_out(problem, draws[1])
    # By falling modulus after the Perron root, much as the Schur form's own diagonal is.
    size = jnp.where(positions(problem.n) == 0, jnp.inf, spectrum.modulus)
    spectrum = spectrum.take(sort_order(-size, spectrum.im, spectrum.partner))
    manifold = manifold_for(problem, spectrum, jnp.zeros(random.shape, bool), algebra)
    c = (random + 1) / 2
    if problem.constraints.self_adjoint:
        c = (c + c.T) / 2
    entries, *others = boxes(manifold, None)
    s = jnp.where(entries.fixed, 0, jnp.sqrt(c))
    if entries.sign is not None:
        s = entries.fit(entries.base + entries.sign * c, jnp.ones((), c.dtype))
    q, t = schur_form(entries.value(s))
    if problem.constraints.markov:
        q = algebra.qf(q.at[:, 0].set(problem.perron_vector))
    slack = (box.fit(box.base, jnp.ones((), c.dtype)) for box in others)
    v = jnp.where(manifold.above_blocks, t, 0)
    return manifold, pull_inside(manifold, normal_point(spectrum, q)._replace(s=(s, *slack), v=v))
