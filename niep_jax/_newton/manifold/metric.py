"""Riemannian metrics, diagonal or nearly so. A `Tangent` stores the inverse weights.

A zero weight holds that unknown still, so the weights also project onto the tangent space. A part
that cannot move at all is None, and its derivative is never computed.
"""

import dataclasses
import math

import jax
import jax.numpy as jnp

from niep_jax._newton.algebra.entrywise import shifted, total
from niep_jax._newton.manifold.forced import noise
from niep_jax._newton.manifold.point import Manifold, Point, Tangent, eigenvalues, room
from niep_jax._problem.arrays import Matrix, Scalar, Vector, positions, scaled
from niep_jax._problem.matching import squared_distances
from niep_jax._problem.spectrum import Spectrum

LEAST_SPEED = 0.25
"""A floor on the squared speed of a rotation, which is 0 between equal eigenvalues."""


def weigh(inverse_weights: Tangent, covector: Tangent) -> Tangent:
    """Turns the transpose's output into the adjoint's: a tangent vector."""
    return jax.tree.map(jnp.multiply, inverse_weights, covector)


def mobility(manifold: Manifold, point: Point, norm: Scalar | float) -> Vector | None:
    """The inverse weights of the eigenvalues, at a point where ‖G‖ is `norm`.

    Fading out at its bound makes the other unknowns take over what a value cannot do. A step moves
    it by at most about its weight times ‖G‖, so a narrow range is not overshot either.
    """
    problem, spectrum = manifold.problem, manifold.spectrum
    if not problem.moves:
        return None
    width = jnp.zeros_like(point.a) if spectrum.within is None else spectrum.within
    if (region := problem.region) is not None:
        depth = dataclasses.replace(region, max_imag=math.inf).depth
        depth = jnp.minimum(depth, jnp.clip(region.size, 1, problem.radius))
        width = jnp.where(spectrum.free, depth, width)
    return jnp.clip(room(manifold, point) / (width + norm + problem.eps), 0, 1)


def euclidean(manifold: Manifold, point: Point, norm: Scalar | float = 0) -> Tangent:
    """The paper's metric. It has no unknown d."""
    problem, nonsymmetric = manifold.problem, not manifold.problem.constraints.self_adjoint
    turns = positions(problem.n) >= int(problem.pins_right_vector)
    free = mobility(manifold, point, norm)
    slack = zip(manifold.boxes, point.s, strict=True)
    weights = Tangent(
        s=tuple(jnp.broadcast_to(~box.fixed, s.shape) for box, s in slack),
        k=turns[:, None] & turns[None, :],
        v=manifold.above_blocks if nonsymmetric else None,
        a=free,
        b=free if nonsymmetric else None,
    )
    return jax.tree.map(lambda w: w.astype(problem.dtype), weights)


def separation(manifold: Manifold, spectrum: Spectrum, cluster: Scalar | float) -> Matrix:
    """The part of its weight that each entry of V keeps.

    Coupling close eigenvalues makes them ill-conditioned, and coupling equal ones builds a Jordan
    block. So the weight falls from 1 to 0 within the distance `cluster`, unless that is 0.
    """
    folded = (spectrum.re, jnp.abs(spectrum.im))
    apart = squared_distances(folded, folded)
    distinct = apart > noise(manifold.problem) ** 2
    share = jnp.where(distinct, apart, 0) / jnp.where(distinct, apart + cluster**2, 1)
    return jnp.where(manifold.above_blocks, jnp.where(cluster > 0, share, 1), 0)


def weighted(
    manifold: Manifold, point: Point, norm: Scalar, beta: Scalar, coupling: Scalar, cluster: Scalar
) -> tuple[Tangent, Matrix | None]:
    """A metric in which each unknown moves Q T Qᵀ at about unit speed.

    That makes DG DG* close to β·S⊙S + I, so the metric is the preconditioner. A rotation Kᵢⱼ
    changes T by λᵢ − λⱼ in two entries, and by the rest of rows and columns i and j.

    Between two pairs, K has a 2×2 block. Its part that commutes with a rotation moves at the speed
    |λᵢ − λⱼ|, and the rest at |λᵢ − λ̄ⱼ|. The diagonal has the mean of the two weights, and the
    matrix returned beside it has half their difference, for `mirrored` K.

    S contributes β·S⊙S⊙Z to the normal operator, where the paper has β = 4. `coupling` is the
    inverse weight of V: less keeps the matrix closer to normal. For `cluster` see `separation`.
    """
    base, spectrum = euclidean(manifold, point, norm), eigenvalues(manifold.spectrum, point)
    found = base._replace(s=scaled(beta / 4, base.s))
    height, squares = jnp.abs(spectrum.im), point.v**2
    shear = jnp.where(spectrum.opens, 4 * (point.b * jnp.sinh(point.d)) ** 2, 0)
    rest = total(squares + squares.T, 1) + shear + shifted(shear, 1) + LEAST_SPEED

    def inverse_speed(side: int) -> Matrix:
        apart = squared_distances((spectrum.re, height), (spectrum.re, side * height))
        return jnp.asarray(base.k) / (apart + rest[:, None] + rest[None, :])

    near, far = inverse_speed(1), inverse_speed(-1)
    if base.v is None:
        return found._replace(k=near), None
    block_speed = 2 * point.b**2 * jnp.cosh(2 * point.d)
    found = found._replace(
        k=(near + far) / 2,
        v=coupling * separation(manifold, spectrum, cluster),
        d=jnp.where(manifold.spectrum.opens, coupling / (block_speed + 1), 0),
        b=None if base.b is None else base.b / jnp.cosh(2 * point.d),
    )
    return found, (near - far) / 2


def mirrored(spectrum: Spectrum, k: Matrix) -> Matrix:
    """J K Jᵀ, where J is a quarter turn in the plane of each pair, and 0 for a real value."""

    def turn(m: Matrix, axis: int) -> Matrix:
        opens, closes = (jnp.expand_dims(x, 1 - axis) for x in (spectrum.opens, spectrum.closes))
        return jnp.where(opens, shifted(m, -1, axis), jnp.where(closes, -shifted(m, 1, axis), 0))

    return turn(turn(k, 0), 1)
