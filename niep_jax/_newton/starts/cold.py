"""Starting points that need no Schur form: Q = qf(M) and V = 0, for columns M that suit the shape.

- The Perron root's column is constant, which makes Q Λ Qᵀ positive on average.
- The columns of the groups' leading eigenvalues are constant on groups, and split them as a
  balanced binary tree does. Every other column is random inside one group.
- Where rows form classes around a circle, the columns are Fourier modes.
"""

import dataclasses
import functools

import jax
import jax.numpy as jnp
from jaxtyping import Array

from niep_jax._newton.algebra.dense import Algebra
from niep_jax._newton.algebra.entrywise import reduced, total
from niep_jax._newton.algebra.hartley import random_basis
from niep_jax._newton.manifold import forced
from niep_jax._newton.manifold.point import Manifold, Point, manifold_for, normal_point, pull_inside
from niep_jax._newton.manifold.scaling import ScaledProblem, distribution
from niep_jax._newton.plans import Plan
from niep_jax._newton.starts import eigenvectors, perron, variety
from niep_jax._newton.starts.fourier import fourier_columns, link, shift_columns
from niep_jax._newton.starts.free import complete
from niep_jax._newton.starts.shape import HIGH_NOISE, LARGE, Shape, choose
from niep_jax._problem.arrays import Flag, Indices, Matrix, Scalar, Vector, positions
from niep_jax._problem.control import when
from niep_jax._problem.spectrum import TILT, Spectrum, sort_order

SPREAD_FLOOR = 0.4
"""The least S⊙S of a spread start, whose entries are about 1."""

BLOCK_FLOOR = 0.03
"""The least S⊙S of a start with groups or classes, which has many small entries on purpose."""

BOLD_BETA, BOLD_COUPLING = 1.0, 2.0
"""Weights for a start that is nearly a solution. They halve CG's work, but stall hard spectra."""

SHIFT_COUPLING = 0.7
"""Between the two: a shift is fairly close to a solution."""

OPEN_BETA, OPEN_FLOOR = 0.25, 0.25
"""β and the least S⊙S for such a start with no entry fixed, which one step then often solves."""

HARTLEY_FROM = 256
"""From this order a QR factorisation is a large part of a symmetric solve, which has no first
stage. A spread start then takes a Hartley basis."""

ROOMY_GROUP = 12
"""Groups vary in size if they have at least this many rows on average."""

GOLDEN = 0.618034
"""The multiples of this number, modulo 1, spread evenly however many are taken."""


def cold_start(
    problem: ScaledProblem, plan: Plan, key: Array, algebra: Algebra
) -> tuple[Manifold, Point, Scalar, Plan]:
    """The manifold, the first point but for S, the least S⊙S, and the plan to suit them."""
    n, index = problem.n, positions(problem.n)
    random, draws = algebra.uniform(key, n, problem.dtype)
    shape = choose(problem, plan, draws[0, 0])
    spectrum, turns = complete(problem, shape, plan, draws[1])
    leads, group = _deal(spectrum, shape, plan, draws[2])
    # Orthogonalising spoils late columns most, so T lists the carefully shaped ones first.
    rank = jnp.where(shape.periodic, -spectrum.modulus - TILT * spectrum.re, turns == 0)
    centre = total(jnp.where(index > 0, spectrum.re, 0)) / max(n - 1, 1)
    rank = jnp.where(shape.shift, -jnp.hypot(spectrum.re - centre, spectrum.im), rank)
    rank = eigenvectors.precedence(problem, spectrum, jnp.where(leads >= 0, -jnp.inf, rank))
    order = sort_order(rank, spectrum.im, spectrum.partner)
    spectrum, turns, leads, group = spectrum.take(order), turns[order], leads[order], group[order]
    shuffle = jax.lax.sort((draws[3], index))[1]
    row_group, row_class = group[shuffle], shuffle % shape.classes

    inside = row_group[:, None] == group[None, :]
    spread = (shape.groups == 1) & ((shape.classes == 1) | shape.periodic)
    mean, noise = variety.noise(spectrum, leads < 0)
    noise /= shape.groups
    # Blocks, cycles and loud noise leave no room for a random part. Steps vary those answers.
    size = plan.uneven * variety.size_for(noise) / variety.VARIETY[1]
    size *= (shape.classes == 1) & ~shape.split & (noise < HIGH_NOISE)
    fixed_left = problem.constraints.doubly or problem.constraints.symmetric
    u, left, known = problem.perron_vector, None, eigenvectors.known(problem)
    if perron.needs_guess(problem):
        u, left = (jnp.where(plan.force > 0, x, 1) for x in perron.guess(problem, shape.root))
    if not problem.constraints.markov and not known:
        u *= variety.right_vector(problem, size / 3 * draws[4], shape.root, mean)
    elif not known and distribution(problem.constraints) is None and not fixed_left:
        # The classes of a periodic chain must have equal probability, so it keeps the uniform π.
        uneven = jnp.where(shape.nearly_feasible & (plan.adapt > 0), size, plan.uneven)
        u = jnp.sqrt(1 + jnp.where(shape.periodic, 0, uneven) * draws[4])
        problem = dataclasses.replace(problem, similarity=None if problem.chooses_stationary else u)
    # A large negative eigenvalue does least harm on a vector of even modulus.
    flat = (spectrum.im == 0) & (spectrum.re - shape.origin < -LARGE * shape.reach)

    def factorised(old: tuple[Matrix, Array]) -> tuple[Matrix, Array]:
        # Leader j splits off the groups that agree with j in all the bits that j has.
        bits = (1 << (32 - jax.lax.clz(jnp.maximum(leads, 0)))) - 1
        tree = (row_group[:, None] & bits[None, :]) == leads[None, :]
        tree = jnp.where(shape.split & (index > 0)[None, :], inside, tree)
        m = jnp.where(inside, jnp.where(flat[None, :], jnp.sign(random) + random / 8, random), 0)
        m, links = when(
            shape.classes > 1,
            lambda x: fourier_columns(problem, spectrum, shape, turns, row_class, x[0], random),
            (algebra.place(jnp.where(leads[None, :] >= 0, tree, m)), old[1]),
        )
        if not problem.constraints.self_adjoint and not problem.n_free:
            shift = functools.partial(shift_columns, spectrum, centre, shuffle, random)
            m = when(shape.shift, lambda _: algebra.place(shift()), m)
        return algebra.qf(eigenvectors.with_columns(problem, spectrum, m * u[:, None])), links

    unlinked = jnp.zeros(n, bool)
    if problem.constraints.self_adjoint and n >= HARTLEY_FROM and not known:
        hartley = algebra.place(random_basis(u, draws[2]).as_matrix())
        q, links = when(~spread | (shape.classes > 1) | flat.any(), factorised, (hartley, unlinked))
    else:
        q, links = factorised((random, unlinked))

    traces = total(jnp.where(inside | ~shape.split, spectrum.re[None, :], 0), 1)
    zeros = forced.zero_pattern(
        forced.traceless(problem, traces)[:, None],
        jnp.where(shape.split, row_group, 0),
        row_class,
        jnp.where(shape.periodic, shape.classes, 1),
    )
    manifold = manifold_for(problem, spectrum, zeros, algebra)
    point = pull_inside(manifold, link(spectrum, normal_point(spectrum, q), links))
    if left is not None:
        point = perron.with_left_vector(manifold, point, left)
    elif not known and not problem.leaves_distribution_open:
        gap = spectrum.re[0] - reduced(("max", jnp.where(index > 0, spectrum.re, mean)))[0]
        point = variety.varied(manifold, point, size / 2 * gap * draws[2], draws[4])
    point = eigenvectors.imposed(manifold, point)
    floor = jnp.where(spread, SPREAD_FLOOR, BLOCK_FLOOR).astype(problem.dtype)
    return manifold, point, *_adapt(floor, plan, shape, total(manifold.fixed.astype(u.dtype)) > 0)


def _adapt(floor: Scalar, plan: Plan, shape: Shape, any_fixed: Flag) -> tuple[Scalar, Plan]:
    bold, normal = (plan.adapt > 0) & shape.nearly_feasible, (plan.adapt > 0) & shape.periodic
    beta = jnp.where(bold, jnp.where(any_fixed, BOLD_BETA, OPEN_BETA), plan.beta)
    coupling = jnp.where(bold, BOLD_COUPLING, plan.coupling)
    coupling = jnp.where((plan.adapt > 0) & shape.shift, SHIFT_COUPLING, coupling)
    # With V = 0 the steps keep a periodic start's cyclic symmetry, and converge far faster.
    plan = plan._replace(beta=beta, coupling=jnp.where(normal, 0, coupling))
    return jnp.where(bold & ~any_fixed, OPEN_FLOOR, floor), plan


def _deal(spectrum: Spectrum, shape: Shape, plan: Plan, draws: Vector) -> tuple[Indices, Indices]:
    """For each eigenvalue, its rank among the leaders or -1, and its group."""
    able = shape.can_lead(spectrum)
    index = positions(able.size)
    rank = total((able[None, :] & (index[None, :] < index[:, None])).astype(jnp.int32), 1)
    leading = able & (rank + spectrum.opens < jnp.maximum(shape.groups, 1))
    leads, groups = jnp.where(leading, rank, -1), jnp.maximum(total(leading.astype(jnp.int32)), 1)
    # The groups share a circle, on which their borders are moved at random to vary their sizes.
    place = groups * ((index - spectrum.closes).astype(draws.dtype) * GOLDEN % 1)
    border = jnp.round(place).astype(jnp.int32)
    before = place < border + plan.uneven * 0.6 * draws[border % groups]
    # Small groups have no room to spare, and get an even share of the large and the small values.
    dealt = (leads < 0) & ~spectrum.closes
    turn = total((dealt[None, :] & (index[None, :] <= index[:, None])).astype(jnp.int32), 1) - 1
    roomy = able.size >= ROOMY_GROUP * groups
    group = jnp.where(leads >= 0, leads, jnp.where(roomy, border - before, turn) % groups)
    weight = 1 + plan.jitter * draws
    return leads, when(shape.split, lambda _: forced.split(spectrum, groups, weight), group)
