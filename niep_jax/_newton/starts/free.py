"""First values for the eigenvalues that are not given, and which of them are complex."""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from niep_jax._newton.manifold.scaling import ScaledProblem
from niep_jax._newton.plans import Plan, plan_for
from niep_jax._newton.starts.shape import LARGE, Shape, choose
from niep_jax._problem.arrays import Count, Flag, Indices, Scalar, Vector, positions, select
from niep_jax._problem.spectrum import TILT, Spectrum, sort_order

SCATTER = 0.5
"""Free values start this large, where 1 would make entries vary by about their mean."""

CLEARANCE = 1.6
"""They start in a square, whose centre is this many times its half side from their bounds."""

LEAST_TRACE = 0.5
"""Free values start far enough to the right to lift the trace to this part of ρ."""


def complete(
    problem: ScaledProblem, shape: Shape, plan: Plan, draws: Vector
) -> tuple[Spectrum, Indices]:
    """The whole spectrum in T's order, and the turns that each value makes around the cycle."""
    given = problem.given
    index = positions(given.re.size)
    turns = ((index == shape.rotation) | (given.partner == shape.rotation)).astype(jnp.int32)
    if not problem.n_free:
        return given, turns
    free, free_turns = _free_values(problem, shape, plan, draws[: problem.n_free])
    whole = jax.tree.map(lambda *parts: jnp.concatenate(parts), given, free)
    is_root = positions(problem.n) == jnp.where(shape.rootless, problem.n - 1, 0)
    key = jnp.where(is_root, -jnp.inf, TILT * jnp.abs(whole.im) - whole.re)
    order = sort_order(key, whole.im, whole.partner)
    return whole.take(order), jnp.concatenate([turns, free_turns])[order]


def spread_out(problem: ScaledProblem, draws: Vector) -> Spectrum:
    """The whole spectrum for a start without groups or classes."""
    if not problem.n_free:
        return problem.given
    plan = plan_for(jnp.int32(0), problem.dtype)
    return complete(problem, choose(problem, plan, draws[-1]).without_blocks(), plan, draws)[0]


def real_range(problem: ScaledProblem, root: Scalar) -> tuple[Scalar, Scalar]:
    """The ends of the real values that free ones can take below the root.

    Of a ring's two intervals this is the positive one, or with an unsigned diagonal the other.
    """
    region, unsigned = problem.region, problem.constraints.unsigned_diagonal
    assert region is not None
    low, high = region.leftmost, region.rightmost
    if region.has("min_modulus"):
        left, right = region.real_intervals
        negative = left[0] <= left[1] if unsigned else right[0] > jnp.minimum(right[1], root)
        ends = (jnp.where(negative, x, y) for x, y in zip(left, right, strict=True))
        low, high = select(jnp.asarray(region.min_modulus > 0), tuple(ends), (low, high))
    high = jnp.minimum(high, root)
    if not unsigned:  # further left, they would make the trace negative
        low = jnp.maximum(low, -jnp.maximum(problem.given.re.sum(), root) / problem.n_free)
    return jnp.minimum(low, high), high


def centred(
    problem: ScaledProblem, root: Scalar, rootless: Flag, centre: Scalar, radius: Scalar
) -> tuple[Scalar, Scalar]:
    """A centre near this one for values that scatter so far, and how far they may scatter there."""
    low, high = real_range(problem, root)
    if not problem.constraints.unsigned_diagonal:
        trace = problem.given.re.sum() + rootless * root
        centre = jnp.maximum(centre, (LEAST_TRACE * root - trace) / problem.n_free)
    margin = jnp.minimum(CLEARANCE * radius, (high - low) / 2)
    centre = jnp.clip(centre, low + margin, high - margin / 4)
    return centre, jnp.minimum(centre - low, high - centre) / CLEARANCE


def flattened(problem: ScaledProblem, radius: Array) -> Array:
    """How far from the real axis values may scatter, that scatter this far along it."""
    assert problem.region is not None
    return jnp.minimum(radius, problem.region.max_imag / CLEARANCE)


def pair_count(problem: ScaledProblem, share: Scalar, count: Count) -> Count:
    """How many pairs `count` free values form: that `share` of them, if the region allows."""
    region = problem.region
    assert region is not None
    if region.has("min_modulus"):
        share = jnp.where(region.nonempty(real=True), share, 1)
    possible = (region.max_imag > 0) & (not problem.constraints.self_adjoint)
    return jnp.where(possible, share * count / 2, 0).astype(jnp.int32)


def _free_values(
    problem: ScaledProblem, shape: Shape, plan: Plan, draws: Vector
) -> tuple[Spectrum, Indices]:
    """In order: the cycle's harmonics, random pairs, random real values, perhaps the root."""
    count, index = problem.n_free, positions(problem.n_free)
    harmonics = jnp.where(shape.rotation >= 0, jnp.maximum(shape.classes - 3, 0), 0)
    harmonic, k = index < harmonics, index // 2 + 2
    place = jnp.where(harmonic, index, index - harmonics)
    pairs = pair_count(problem, plan.pairs, count - harmonics - shape.rootless)
    paired = jnp.where(harmonic, 2 * k != shape.classes, place // 2 < pairs)
    side = jnp.where(paired, 1 - 2 * (place % 2), 0)

    cycle_re, cycle_im, load = _harmonics(problem, shape, k)
    groups = shape.groups.astype(load.dtype)
    radius = SCATTER * (1 - load) * shape.reach * jnp.sqrt(groups / problem.n)
    # Inside groups there is room to move them all, by an amount that varies with the key.
    lift = plan.uneven * draws[-1] ** 2 * LARGE * shape.reach * (shape.groups > 1)
    centre, widest = centred(problem, shape.root, shape.rootless, shape.origin + lift, radius)
    centre, radius = (x * ~shape.periodic for x in (centre, jnp.minimum(radius, widest)))
    lead = index - (side < 0)
    re = jnp.where(harmonic, shape.origin + cycle_re, centre + radius * draws[lead])
    im = jnp.where(harmonic, cycle_im, flattened(problem, radius) * draws[lead + 1])
    is_root = shape.rootless & (index == count - 1)
    free = Spectrum(
        re=jnp.where(is_root, shape.root, re),
        im=side * jnp.maximum(jnp.abs(im), problem.eps),
        free=~(is_root & problem.constraints.markov),
        within=None if problem.given.within is None else jnp.zeros_like(re),
    )
    return free, jnp.where(harmonic, jnp.where(im < 0, -k, k), 0)


def _harmonics(problem: ScaledProblem, shape: Shape, k: Indices) -> tuple[Vector, Vector, Scalar]:
    """The k-th eigenvalues of a circulant whose first is z, and the part of ρ that it uses up.

    z is the rotating eigenvalue. It lies between two roots of unity, so it is w₀ωʲ + w₁ωʲ⁺¹ with
    weights >= 0. That mix of two cyclic shifts has the eigenvalues w₀ωʲᵏ + w₁ω⁽ʲ⁺¹⁾ᵏ.
    """
    x, y = problem.given.re[shape.rotation] - shape.origin, problem.given.im[shape.rotation]
    size, angle = jnp.sqrt(x**2 + y**2), jnp.arctan2(y, x)
    sector = 2 * jnp.pi / jnp.maximum(shape.classes, 3).astype(x.dtype)
    before = jnp.floor(angle / sector) * sector
    after = before + sector
    w0, w1 = (size * jnp.sin(gap) / jnp.sin(sector) for gap in (after - angle, angle - before))
    re = w0 * jnp.cos(k * before) + w1 * jnp.cos(k * after)
    im = w0 * jnp.sin(k * before) + w1 * jnp.sin(k * after)
    load = jnp.minimum(jnp.where(y == 0, size, w0 + w1) / shape.reach, 1)
    return re, im, jnp.where(shape.rotation >= 0, load, 0)
