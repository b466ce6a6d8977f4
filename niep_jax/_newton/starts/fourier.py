"""Columns for a start whose rows form classes around a circle: a cycle, or a periodic matrix."""

import jax.numpy as jnp
from jaxtyping import Array

from niep_jax._newton.algebra.entrywise import reduced, shifted, total
from niep_jax._newton.manifold import forced
from niep_jax._newton.manifold.point import Point
from niep_jax._newton.manifold.scaling import ScaledProblem
from niep_jax._newton.starts.shape import Shape
from niep_jax._problem.arrays import Indices, Matrix, Scalar, Vector, positions
from niep_jax._problem.matching import squared_distances
from niep_jax._problem.spectrum import TILT, Spectrum

SCATTERED_ZERO = 1e-2
"""How far, over ρ, rounding may throw the eigenvalues of a short Jordan block at 0."""

WANDER = 0.1
"""In radians a row: how far a shift's frequencies stray from their angles, and how fast."""


def fourier_columns(
    problem: ScaledProblem,
    spectrum: Spectrum,
    shape: Shape,
    turns: Indices,
    row_class: Indices,
    m: Matrix,
    random: Matrix,
) -> tuple[Matrix, Array]:
    """`m` with the real and imaginary parts of x = exp(iθ·class)·u as columns, and links to make.

    On a cycle u is constant. In a periodic matrix θ is the eigenvalue's angle, and u is shared by
    its orbit {λ·ωʲ}: real if λʰ is, and otherwise conjugate to that of the conjugate orbit.

    Values in no orbit are zeros, and their columns go to one class after another. If rounding has
    scattered them they come from a Jordan block, which only a link from each to the next restores.
    """
    h = shape.classes.astype(m.dtype)
    angle = jnp.arctan2(jnp.abs(spectrum.im), spectrum.re)
    orbit, side, in_orbit = _orbits(problem, spectrum, shape, angle)
    angle = jnp.where(shape.periodic, angle, 2 * jnp.pi * turns / h)
    quarter = spectrum.closes.astype(m.dtype) * (jnp.pi / 2)
    phase = row_class[:, None] * angle[None, :] - quarter[None, :]
    u = jnp.where((shape.periodic & (orbit > 0))[None, :], random[:, orbit], 1)
    mode = jnp.cos(phase) * u
    mode -= jnp.sin(phase) * (side * shape.periodic)[None, :] * random[:, orbit + 1]

    zero = shape.periodic & ~in_orbit
    home = total(jnp.tril(zero[None, :] & zero[:, None], -1).astype(jnp.int32), 1) % shape.classes
    m = jnp.where(zero[None, :] & (row_class[:, None] != home[None, :]), 0, m)
    size = spectrum.modulus
    scattered = zero & (size > forced.noise(problem)) & (size < SCATTERED_ZERO * problem.radius)
    links = scattered & shifted(scattered & (home > 0), -1)
    return jnp.where(jnp.where(shape.periodic, in_orbit, turns != 0)[None, :], mode, m), links


def shift_columns(spectrum: Spectrum, origin: Scalar, place: Indices, random: Matrix) -> Matrix:
    """Columns that make Q Λ Qᵀ nearly a multiple of the cyclic shift, for rows at `place` on it.

    The shift has the eigenvector exp(iθ·place) for the eigenvalue exp(iθ). Giving each λ the vector
    of its own angle leaves only the scatter of the moduli as noise: a ninth of a disc's variance.
    The frequencies wander at random, since from an exact circulant no rotation of Q could change
    the sum along a diagonal to first order.
    """
    n, at = place.size, place.astype(random.dtype)[:, None]
    draws = jnp.resize(random[:3], (3, n))[:, jnp.minimum(positions(n), spectrum.partner)]
    angle = jnp.arctan2(jnp.abs(spectrum.im), spectrum.re - origin)[None, :]
    rate = WANDER * (1 + draws[0:1] / 2)
    phase = angle * at + WANDER / rate * jnp.sin(rate * at + 50 * draws[1:2]) + 50 * draws[2:3]
    quarter = spectrum.closes.astype(at.dtype)[None, :] * (jnp.pi / 2)
    return jnp.where(positions(n)[None, :] == 0, 1, jnp.cos(phase - quarter))


def link(spectrum: Spectrum, point: Point, links: Array) -> Point:
    """Sets T's superdiagonal to 1 where `links` says: by d inside a pair, and otherwise by V."""
    index = positions(links.size)
    v = (links & ~spectrum.opens)[:, None] & (index[None, :] == index[:, None] + 1)
    d = -jnp.log(jnp.where(links & spectrum.opens, spectrum.im, 1))
    return point._replace(v=v.astype(d.dtype), d=d)


def _orbits(
    problem: ScaledProblem, spectrum: Spectrum, shape: Shape, angle: Vector
) -> tuple[Indices, Vector, Array]:
    """For each eigenvalue: its orbit's number, the sign of Im λʰ, and whether it is in an orbit."""
    size, index, h = spectrum.modulus, positions(problem.n), shape.classes
    close = 10 * problem.eps ** (2 / 3) * problem.radius + forced.noise(problem)
    height = jnp.sin(h * angle)
    side = jnp.where(jnp.abs(height) * size > h * close, jnp.sign(height), 0)
    key = size * (1 + TILT * jnp.cos(h * angle))
    ahead = key[None, :] - key[:, None]
    points = (spectrum.re, spectrum.im)
    same = (squared_distances(points, points) <= close**2) & (index[None, :] < index[:, None])
    tests = ahead > close, jnp.abs(ahead) <= close, same
    larger, level, copies = reduced(*(("sum", test.astype(jnp.int32)) for test in tests), axis=1)
    return larger // h + copies * (1 + (side != 0)), side, (level >= h) & (size > close)
