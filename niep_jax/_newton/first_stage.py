"""The default method's first stage: Newton-CG on G with Q held, so that T alone moves.

Then Q(Λ+V)Qᵀ is affine in V and in the free eigenvalues, and bringing it within bounds is a convex
problem. Q is a Hartley basis with the eigenvalues dealt to its frequencies at random, so Q Λ Qᵀ is
the positive Perron term plus evenly spread noise, and a large product with Q is an FFT. A partial
spectrum with no conditions on entries has the basis of `starts.groups` instead.

S needs no step, since it is refitted afterwards. Giving it all the weight wherever an entry is well
inside its bounds drops that entry's equation, which makes this an active-set method. The normal
operator is then part of an orthogonal projection, on which CG needs few iterations.
"""

import dataclasses

import jax
import jax.numpy as jnp
from jax.typing import DTypeLike
from jaxtyping import Array

from niep_jax._newton.algebra.dense import Algebra
from niep_jax._newton.algebra.entrywise import length, total, uniform
from niep_jax._newton.algebra.hartley import FFT_FROM, random_basis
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
    pull_inside,
    retraction,
)
from niep_jax._newton.manifold.residual import bounded, gap, isospectral, similarity
from niep_jax._newton.manifold.scaling import ScaledProblem
from niep_jax._newton.settings import Newton
from niep_jax._newton.starts import groups, variety
from niep_jax._newton.starts.free import spread_out
from niep_jax._newton.starts.shape import ALLOWS_BLOCKS
from niep_jax._newton.step import LeastNorm, mixes_precision
from niep_jax._problem.arrays import Flag, Scalar, cast, masked, positions, scaled
from niep_jax._problem.control import when
from niep_jax._problem.linear import Kind
from niep_jax._problem.problem import Problem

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


def in_groups(problem: Problem) -> bool:
    """Whether the stage begins with `groups`. Symmetric and reversible structures then have it."""
    return problem.n_free > 0 and problem.constraints.within(ALLOWS_BLOCKS)


def applies(problem: Problem) -> bool:
    return in_groups(problem) or problem.constraints.within(RESPECTED)


def start(problem: ScaledProblem, key: Array, algebra: Algebra) -> tuple[Manifold, Point, Flag]:
    """Where the stage searches, its first point, and whether it has a chance."""
    n, grouped = problem.n, in_groups(problem.original)
    draws = uniform(key, (groups.DRAWS + 1, max(n, groups.DRAWS)), problem.dtype)
    problem = variety.within_ranges(problem, draws[-1])
    if grouped:
        spectrum, point, noise = groups.grouped_start(problem, draws, algebra)
        manifold = manifold_for(problem, spectrum, jnp.zeros((n, n), bool), algebra, IMPLIED)
    else:
        manifold, point, noise = _spread_start(problem, draws[:, :n], algebra)
    if problem.region is not None and problem.region.has(
        "min_modulus"
    ):  # it may have no real point
        point = pull_inside(manifold, point)
    share = total(manifold.fixed.astype(problem.dtype)) / n**2
    return manifold, point, (noise / MOST_NOISE + share / MOST_FIXED < 1)


def _spread_start(
    problem: ScaledProblem, draws: Array, algebra: Algebra
) -> tuple[Manifold, Point, Scalar]:
    """One Hartley basis for all rows, with the `variety.noise` that it leaves."""
    n, spectrum = problem.n, spread_out(problem, draws[0])
    zero_diagonal = forced.traceless(problem, spectrum.re.sum()) & jnp.eye(n, dtype=bool)
    manifold = manifold_for(problem, spectrum, zero_diagonal, algebra, IMPLIED)
    root, (mean, noise) = spectrum.re[0], variety.noise(spectrum, positions(n) > 0)
    size, few = variety.size_for(noise), n < variety.FEW_BASES
    u = variety.right_vector(problem, size * draws[3] * (1 if few else 0.5), root, mean)
    basis = random_basis(u, draws[1])
    if algebra.devices == 1 and n >= FFT_FROM:
        manifold, q = dataclasses.replace(manifold, basis=basis), u[:, None]
    else:
        q = algebra.place(basis.as_matrix())
    reach = size * draws[2] * (root - spectrum.re)
    point = variety.varied(manifold, normal_point(spectrum, q), reach, draws[4])
    if few:
        point = point._replace(d=jnp.where(spectrum.opens, size * draws[2], 0))
    return manifold, point, noise


def evaluate(manifold: Manifold, point: Point, settings: Newton) -> Iterate:
    """Blank, since the loop has the one copy of `_evaluated`."""
    return Iterate(point, jnp.zeros_like(point.v), jnp.zeros((), point.v.dtype))


def _evaluated(manifold: Manifold, point: Point, settings: Newton) -> Iterate:
    """Q T Qᵀ, and ‖G‖ for the best S: how far Q T Qᵀ is from its bounds."""
    problem = manifold.problem
    u = similarity(problem, point.q)

    def in_precision(dtype: DTypeLike) -> Iterate:
        a = manifold.algebra.place(isospectral(*cast((manifold, point), dtype)))
        a = a.astype(problem.dtype)
        s = tuple(box.fit(x, 0) for box, x in bounded(manifold, a, u))
        g = gap(manifold, s, a, u)
        return Iterate(point, a, length(g))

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
    coupled = metric.separation(manifold, manifold.spectrum, variety.CLUSTER).astype(dtype)
    grouped = in_groups(problem.original)

    def finish(now: Iterate) -> Iterate:
        return _evaluated(manifold, now.point, settings)

    def stay(now: Iterate, _: None, proceed: Proceed) -> Step[None]:
        return Step(now, None, jnp.int32(0), jnp.int32(0), jnp.ones((), bool))

    def step(now: Iterate, _: None, proceed: Proceed) -> Step[None]:
        moving = None if grouped else metric.mobility(manifold, now.point, now.norm)
        weights = Tangent(v=coupled, a=moving, b=moving)
        parts = bounded(manifold, now.a, u)
        outside = sum(total(_within(0, box, x).astype(x.dtype)) for box, x in parts) > 0
        margin = jnp.where(outside, MARGIN, jnp.zeros_like(now.norm))
        active = tuple(box.fixed | _within(box.margin(margin) / 2, box, x) for box, x in parts)
        point = now.point._replace(s=tuple(box.fit(x, margin) for box, x in parts))
        g = masked(active, gap(manifold, point.s, now.a, u))
        size = jnp.maximum(length(g), problem.eps**2)
        # The last step goes far past the tolerance, as V makes the eigenvalues sensitive.
        enough = jnp.clip(AIM / 50 * problem.aim * problem.norm / size, LEAST_FORCING, FORCING)
        eta, sigma = jnp.where(outside, FORCING, enough), jnp.where(outside, DAMPING, LEAST_FORCING)
        system = LeastNorm(manifold, point, scaled(1 / size, g), weights, sigma, eta, None, active)
        direction = system.solve(dtype, lambda k: (k < MOST_CG) & proceed(k))
        moved = retraction(manifold, now.point, scaled(size, direction.step))
        after = now._replace(point=moved)
        return Step(after, None, direction.iterations, jnp.int32(1), jnp.zeros((), bool))

    return Stepper(lambda _: None, stay if problem.constraints.self_adjoint else step, finish)


def _within(distance: Array | float, box: Box, x: Array) -> Array:
    """Marks the free elements that are less than `distance` inside their bounds."""
    return ~(box.fixed | box.unbounded) & (box.room(x) < distance)
