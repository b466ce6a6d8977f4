"""The default method's first stage: Newton-CG on G with Q held, so that V alone moves.

Then Q(Λ+V)Qᵀ is affine in V, and bringing it within bounds is a convex problem. Q is a Hartley
basis with the eigenvalues dealt to its frequencies at random, so Q Λ Qᵀ is the positive Perron term
plus evenly spread noise, and each product with Q is an FFT.

S needs no step, since it is refitted afterwards. Giving it all the weight wherever an entry is well
inside its bounds drops that entry's equation, which makes this an active-set method. The normal
operator is then part of an orthogonal projection, on which CG needs few iterations.
"""

import dataclasses

import jax
import jax.numpy as jnp
from jax.typing import DTypeLike
from jaxtyping import Array, Float

from niep_jax._newton.algebra.dense import Algebra
from niep_jax._newton.algebra.hartley import random_basis
from niep_jax._newton.loop import AIM, Iterate, Proceed, Step, Stepper
from niep_jax._newton.manifold import forced, metric
from niep_jax._newton.manifold.box import Box
from niep_jax._newton.manifold.point import (
    BY_FIRST_COLUMN,
    Manifold,
    Point,
    Tangent,
    manifold_for,
    normal_point,
    retraction,
)
from niep_jax._newton.manifold.residual import bounded, gap, isospectral
from niep_jax._newton.manifold.scaling import ScaledProblem
from niep_jax._newton.settings import Newton
from niep_jax._newton.starts.free import spread_out
from niep_jax._newton.step import LeastNorm, mixes_precision
from niep_jax._problem.arrays import Flag, Scalar, cast, dot, masked, positions, scaled
from niep_jax._problem.control import when
from niep_jax._problem.linear import Kind
from niep_jax._problem.spectrum import Spectrum

IMPLIED = BY_FIRST_COLUMN | Kind.ROW_LIMITS
"""With the constant Perron vector every row sums to ρ, which V cannot change."""

RESPECTED = IMPLIED | Kind.PRESCRIBED | Kind.LOWER | Kind.UPPER | Kind.LINEAR
RESPECTED |= Kind.IRREDUCIBLE | Kind.UNSIGNED_DIAGONAL
"""Symmetry leaves no V to move, and an eigenvector needs another Q."""

PATIENCE = 3
"""Steps without real progress after which the full method takes over."""

MOST_STEPS, MOST_CG = 25, 40

MARGIN = 0.07
"""An entry outside its bounds is aimed this far inside, where the mean entry is 1. Overshooting
ends the iteration in finitely many steps, since later side effects stay within the margin."""

FORCING, DAMPING = 0.3, 0.02
"""CG's forcing term η and its σ, while some entries are outside their bounds."""

LEAST_FORCING = 2e-6
"""The least η and σ afterwards, when the equations are linear. float32 reaches no further."""

ROUGH_UNTIL = 1e-5
"""Above this relative ‖G‖, float32 is accurate enough for Q T Qᵀ."""

MOST_NOISE, MOST_FIXED = 0.9, 0.3
"""V has half as many unknowns as there are entries. It was found to absorb noise of this variance,
or to meet this share of prescribed entries, or a mixture of the two."""

CLUSTER = 0.5
"""Eigenvalues closer than this are hardly coupled by V."""

VARIETY = (0.1, 0.6)
"""The least and the greatest size, beside the mean entry, of the random part of the start."""

FEW_BASES = 8
"""Below this order there are few permutations and signs, so all of T gets a random part."""


def start(problem: ScaledProblem, key: Array, algebra: Algebra) -> tuple[Manifold, Point, Flag]:
    """Where the stage searches, its first point, and whether it has a chance."""
    n = problem.n
    draws = jax.random.uniform(key, (3, n), jnp.float32, -1, 1).astype(problem.dtype)
    spectrum = spread_out(problem, draws[0])
    zero_diagonal = forced.traceless(problem, spectrum.re.sum()) & jnp.eye(n, dtype=bool)
    manifold = manifold_for(problem, spectrum, zero_diagonal, algebra, IMPLIED)
    basis = random_basis(problem.perron_vector, draws[1])
    if algebra.devices == 1:
        manifold, q = dataclasses.replace(manifold, basis=basis), problem.perron_vector[:, None]
    else:
        q = algebra.place(basis.as_matrix())
    noise = _noise(spectrum)
    size = jnp.clip(VARIETY[1] - jnp.sqrt(noise), VARIETY[0], VARIETY[1])
    point = _varied(manifold, normal_point(spectrum, q), size * draws[2])
    share = jnp.mean(manifold.fixed, dtype=problem.dtype)
    return manifold, point, (noise / MOST_NOISE + share / MOST_FIXED < 1)


def _noise(spectrum: Spectrum) -> Scalar:
    """The variance of the entries of Q Λ Qᵀ off the diagonal, over their squared mean."""
    others = positions(spectrum.re.size) > 0
    mean = jnp.where(others, spectrum.re, 0).sum() / max(spectrum.re.size - 1, 1)
    squares = jnp.where(others, (spectrum.re - mean) ** 2 + spectrum.im**2, 0)
    return squares.sum() / jnp.maximum((spectrum.re[0] - mean) ** 2, 1e-6)


def _varied(manifold: Manifold, point: Point, draws: Float[Array, " n"]) -> Point:
    """A random T, so that keys give different matrices even where n allows few permutations.

    The first row vⱼ = rⱼ(ρ − λⱼ) makes (1, r) the left Perron vector of T, so π varies by r.
    """
    spectrum, n = manifold.spectrum, manifold.problem.n
    # The roll is traced only where it is used: on a mesh of GPUs, jax 0.7.2 fails to compile it.
    row = jnp.where(positions(n) == 0, 1, jnp.roll(draws, 1) / 4 if n < FEW_BASES else 0 * draws)
    v = row[:, None] * (draws * (spectrum.re[0] - spectrum.re) / n**0.5)[None, :]
    v *= metric.separation(manifold, spectrum, CLUSTER)
    return point._replace(v=v, d=jnp.where(spectrum.opens, draws * (n < FEW_BASES), 0))


def evaluate(manifold: Manifold, point: Point, settings: Newton) -> Iterate:
    """Q T Qᵀ, and ‖G‖ for the best S: how far Q T Qᵀ is from its bounds."""
    problem = manifold.problem

    def in_precision(dtype: DTypeLike) -> Iterate:
        a = manifold.algebra.place(isospectral(*cast((manifold, point), dtype)))
        a = a.astype(problem.dtype)
        s = tuple(box.fit(x, 0) for box, x in bounded(manifold, a, problem.similarity))
        g = gap(manifold, s, a, problem.similarity)
        return Iterate(point, a, jnp.sqrt(dot(g, g)))

    def exactly() -> Iterate:
        return in_precision(problem.dtype)

    def roughly_first() -> Iterate:
        rough = in_precision(jnp.float32)
        near = rough.norm < jnp.maximum(ROUGH_UNTIL, 10 * problem.tol) * problem.norm
        return Iterate(point, *when(near, lambda _: exactly()[1:], rough[1:]))

    if not mixes_precision(manifold, settings):
        return exactly()
    # A CPU would gain nothing by float32 here, whereas most GPUs are very slow in float64.
    return jax.lax.platform_dependent(cpu=exactly, default=roughly_first)


def stepper(manifold: Manifold, settings: Newton) -> Stepper[None]:
    problem, u = manifold.problem, manifold.problem.similarity
    dtype = jnp.float32 if mixes_precision(manifold, settings) else problem.dtype
    weights = Tangent(v=metric.separation(manifold, manifold.spectrum, CLUSTER).astype(dtype))

    def step(now: Iterate, _: None, proceed: Proceed) -> Step[None]:
        parts = bounded(manifold, now.a, u)
        outside = jnp.stack([_within(0, box, x).any() for box, x in parts]).any()
        margin = jnp.where(outside, MARGIN, jnp.zeros_like(now.norm))
        active = tuple(box.fixed | _within(box.margin(margin) / 2, box, x) for box, x in parts)
        point = now.point._replace(s=tuple(box.fit(x, margin) for box, x in parts))
        g = masked(active, gap(manifold, point.s, now.a, u))
        size = jnp.maximum(jnp.sqrt(dot(g, g)), problem.eps**2)
        # The last step goes far past the tolerance, as V makes the eigenvalues sensitive.
        enough = jnp.clip(AIM / 50 * problem.aim * problem.norm / size, LEAST_FORCING, FORCING)
        eta, sigma = jnp.where(outside, FORCING, enough), jnp.where(outside, DAMPING, LEAST_FORCING)
        system = LeastNorm(manifold, point, scaled(1 / size, g), weights, sigma, eta, None, active)
        direction = system.solve(dtype, lambda k: (k < MOST_CG) & proceed(k))
        moved = retraction(manifold, now.point, scaled(size, direction.step))
        after = evaluate(manifold, moved, settings)
        return Step(after, None, direction.iterations, jnp.int32(1), jnp.zeros((), bool))

    return Stepper(lambda _: None, step)


def _within(distance: Array | float, box: Box, x: Array) -> Array:
    """Marks the free elements that are less than `distance` inside their bounds."""
    return ~(box.fixed | box.unbounded) & (box.room(x) < distance)
