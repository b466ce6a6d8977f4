"""The certificate (Q, T) in the caller's coordinates, which may differ from the solver's."""

import jax.numpy as jnp

from niep_jax._newton.algebra.entrywise import shifted
from niep_jax._newton.manifold.point import Manifold, Point, triangular
from niep_jax._newton.manifold.residual import similarity, unsimilar
from niep_jax._problem.arrays import Matrix, Vector, positions
from niep_jax._problem.spectrum import Spectrum


def standard_blocks(q: Matrix, t: Matrix, spectrum: Spectrum) -> tuple[Matrix, Matrix, Vector]:
    """Turns each pair of columns so that its block is [[a, b·eᵈ], [−b·e⁻ᵈ, a]], and reads off d."""
    index, partner = positions(len(q)), spectrum.partner
    side = jnp.sign(spectrum.im)
    own, across = jnp.diagonal(t), t[index, partner]
    uneven, sheared = side * (own[partner] - own), across + across[partner]
    angle = jnp.arctan2(jnp.where(sheared < 0, -uneven, uneven), jnp.abs(sheared)) / 2
    # A rotation leaves the skew part alone, so its sign says whether a column must be negated.
    flip = jnp.where(spectrum.closes & (across > across[partner]), -1, 1)
    cos, sin = (flip * jnp.cos(angle))[None, :], (flip * side * jnp.sin(angle))[None, :]

    def turn(m: Matrix) -> Matrix:
        # Partners are neighbours. Unlike indexing, a shift never gathers a sharded matrix.
        other = jnp.where(spectrum.opens[None, :], shifted(m, -1, 1), shifted(m, 1, 1))
        return m * cos + other * sin

    t = turn(turn(t).T).T
    across = t[index, partner]
    usable = spectrum.opens & (across * across[partner] < 0)
    ratio = jnp.where(usable, -across, 1) / jnp.where(usable, across[partner], 1)
    return turn(q), t, jnp.log(ratio) / 2


def with_blocks_of(manifold: Manifold, point: Point, t: Matrix) -> Point:
    """The point with the spectrum's own eigenvalues, and otherwise as much of T as it can hold."""
    spectrum = manifold.spectrum
    q, t, _ = standard_blocks(point.q, t, spectrum)
    # A block's symmetric part, 2b·sinh d, is kept. Keeping d would scale the block with b.
    across = t[positions(len(t)), spectrum.partner]
    shear = (across + across[spectrum.partner]) / jnp.where(spectrum.opens, 2 * spectrum.im, 1)
    d = jnp.where(spectrum.opens, jnp.arcsinh(shear), 0)
    return point._replace(q=q, v=jnp.where(manifold.above_blocks, t, 0), d=d)


def certificate(manifold: Manifold, point: Point, a: Matrix) -> tuple[Matrix, Matrix, Matrix]:
    """Q, T and Q T Qᵀ in working units, with the diagonal similarity D undone.

    If D⁻¹Q = Q′R, then D⁻¹ Q T Qᵀ D = Q′ (R T R⁻¹) Q′ᵀ, and R T R⁻¹ has T's shape and spectrum.
    """
    spectrum, algebra = manifold.spectrum, manifold.algebra
    q = point.q if manifold.basis is None else manifold.basis.as_matrix()
    if (u := similarity(manifold.problem, q)) is None:
        return q, triangular(spectrum, point), a
    q = algebra.qf(q / u[:, None])
    t, d = algebra.conjugate(q.T, unsimilar(a, u)), point.d
    if not manifold.problem.constraints.self_adjoint:
        q, t, d = standard_blocks(q, t, spectrum)
    v = jnp.where(spectrum.above_blocks, t, 0)
    t = triangular(spectrum, point._replace(v=v, d=d, b=jnp.abs(point.b)))
    return q, t, algebra.conjugate(q, t)
