"""A start for a partial spectrum that is, as a rule, a solution already. It takes O(n²).

The Perron root and each large positive eigenvalue *lead* a group of rows. Their columns of Q are
Soules vectors: multiples of the Perron vector u on each group, which split the groups as a binary
tree does, the largest eigenvalue first. Every other column is a Hartley mode inside one group, and
its eigenvalue lies near a centre c. Then

    Q Λ Qᵀ = c·I + Σ (λ − c) q qᵀ over the leaders + noise inside the groups,

and by Soules' theorem the sum is positive. So the free eigenvalues are scattered about c only as
far as the entries of their group allow. A few free ones lead groups too, anywhere above c.

Where the region is a ring, they go round it instead. Each group then holds a circulant, whose
eigenvectors are those same modes.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from niep_jax._newton.algebra.dense import Algebra
from niep_jax._newton.algebra.hartley import cas
from niep_jax._newton.manifold.point import Point, normal_point
from niep_jax._newton.manifold.scaling import ScaledProblem
from niep_jax._newton.starts import free, variety
from niep_jax._newton.starts.ring import Ring, ring_in
from niep_jax._newton.starts.shape import LARGE, STANDS_OUT, origin_for, perron_root
from niep_jax._problem.arrays import Flag, Indices, Matrix, Scalar, Vector, matmul, positions
from niep_jax._problem.spectrum import Spectrum

DRAWS = 8
"""The start takes this many random vectors, each of at least this length."""

FEW = 8
"""Up to this many given values may lead groups even if they are small."""

FREE_LEADERS = 3
"""The most free eigenvalues that lead a group."""

LAZY = 0.4
"""The centre covers at most this part of the way up to the least leader."""

UNEVEN, SCATTER = 0.25, 0.45
"""The parts of a group's entries by which a Perron vector, and the noise, may make them vary."""


class Grouping(NamedTuple):
    """For each position in T."""

    group: Indices
    """Groups are numbered by their leaders' falling eigenvalues."""
    place: Indices
    """Its number in the group, where the leader has 0."""
    size: Indices

    @property
    def leads(self) -> Array:
        return self.place == 0

    @property
    def frequency(self) -> Indices:
        """0, 1, −1, 2, −2, ..., so that the two columns of a pair span a plane of rotation."""
        return jnp.where(self.place % 2 == 1, (self.place + 1) // 2, -(self.place // 2))


class Outline(NamedTuple):
    """The eigenvalues, before the groups are dealt."""

    spectrum: Spectrum
    """Of a scattered value it has only the sign of the imaginary part."""
    leads: Array
    scattered: Array
    """Marks the free values that lead no group."""
    centre: Scalar
    widest: Scalar
    """How far from the centre the region lets them lie."""
    spare: Scalar
    """The part of the entries that the other given values leave for noise."""
    ring: Ring


def grouped_start(
    problem: ScaledProblem, draws: Float[Array, "DRAWS n"], algebra: Algebra
) -> tuple[Spectrum, Point, Scalar]:
    """The spectrum, the point but for S, and the `variety.noise` of the other given values."""
    n, index, chance = problem.n, positions(problem.n), (1 + draws[0]) / 2
    draws = draws[:, :n]
    spectrum, leads, scattered, centre, widest, spare, ring = _outline(problem, chance, draws[1])
    values, side, first = spectrum.re, jnp.sign(spectrum.im), index - spectrum.closes
    layout, root = _deal(values, leads, draws[2][first]), values[0]
    u = variety.right_vector(problem, UNEVEN * ring.uneven * draws[3], root, centre)
    u /= jnp.sqrt(jnp.mean(u * u))
    shuffle = jax.lax.sort((draws[4], index))[1]
    rows = Grouping(*(part[shuffle] for part in layout))
    masses, size = _masses(layout, rows, u), layout.size.astype(problem.dtype)
    soules = _soules(layout, masses)
    # The entry (i, j) inside a group is uᵢuⱼ times this, but for the noise.
    level = matmul(soules**2, jnp.where(leads, values - centre, 0)) - ring.outer / size

    # A sum of k terms seldom exceeds √(4k·log n) times one of them, in any of n² entries.
    radius = SCATTER * jnp.maximum(jnp.sqrt(size / (4 * math.log(n) + 2)), 0.9)
    radius = jnp.minimum(radius * level * spare * u.min() ** 2 * (1 - chance[5] / 2), widest)
    re, im = centre + radius * draws[1][first], free.flattened(problem, radius) * draws[5][first]
    frequency = layout.frequency
    if problem.region is not None and problem.region.has("min_modulus"):
        x, y = ring.eigenvalues(frequency, layout.size, chance[4])
        re, im = jnp.where(ring.used, x[first], re), jnp.where(ring.used, y[first], im)
        frequency = jnp.where(ring.used & (im < 0), -frequency, frequency)
    im = jnp.where(scattered, side * jnp.maximum(jnp.abs(im), problem.eps), spectrum.im)
    spectrum = spectrum._replace(re=jnp.where(scattered, re, values), im=im)

    signs = jnp.where((draws[6] < 0) & ~rows.leads & ~ring.used, -1, jnp.ones_like(u))
    q = _modes(layout, rows, frequency, signs, u, masses[2][shuffle])
    q = algebra.place(jnp.where(leads[None, :], u[:, None] * soules[shuffle], q))
    second, z = leads & (layout.group == 1), matmul(u * draws[7], q)
    gap = root - jnp.where(second, values, centre + ring.outer).max()
    limit = ring.uneven * gap / (4 * n * (root - centre))
    q = algebra.place(_turned(q, u, second, jnp.where(scattered, z, 0), limit))
    point = normal_point(spectrum, q)
    if not problem.constraints.self_adjoint and not problem.pins_left_vector:
        # This adds u yᵀ, for y = u ⊙ draws, in proportion to the entries in and between groups.
        inside = jnp.where(scattered, (level - gap / n) * masses[2] * z, 0)
        across = jnp.where(index > 0, gap / n**0.5 * z, 0)
        v = soules.T * inside[None, :] + (index == 0)[:, None] * across[None, :]
        point = point._replace(v=UNEVEN * v)
    squares = ((values - centre) ** 2 + im**2) / jnp.maximum(size * level, problem.eps) ** 2
    return spectrum, point, jnp.where(leads | scattered, 0, squares).sum()


def _outline(problem: ScaledProblem, chance: Vector, draws: Vector) -> Outline:
    """`chance` is uniform on [0, 1], and `draws` on [-1, 1]."""
    root, rootless = perron_root(problem, False, 2 * chance[0] - 1)
    given, slot = _root_first(problem, root, rootless)
    low, high = free.real_range(problem, root)
    base = jnp.clip(origin_for(problem, root), low, high)
    reach = jnp.maximum(root - base, problem.eps * problem.radius)
    x = jnp.where(slot < 0, given.re - base, 0) / reach
    positive, moduli = (given.im == 0) & (x > 0), jnp.hypot(x, given.im / reach)
    bar = STANDS_OUT * jnp.where(positive, 0, moduli).max()
    bar = jnp.maximum(bar, LARGE if problem.given.re.size > FEW else LARGE / FEW)
    leads = (positions(problem.n) == 0) | (positive & (x > bar))
    others, least = (slot < 0) & ~leads, jnp.where(leads, given.re, root).min()
    count = others.sum(dtype=problem.dtype)
    spare = jnp.clip(1 - jnp.where(others, moduli * (1 + (given.im == 0)), 0).sum(), UNEVEN, 1)

    lift = LAZY * spare / (1 + count) * (jnp.minimum(high, least) - base)
    wanted = base + chance[1] ** 2 * (-reach if problem.constraints.unsigned_diagonal else lift)
    centre, widest = free.centred(problem, root, rootless, wanted, UNEVEN * reach / problem.n**0.5)
    ring, most = ring_in(problem, least, count == 0), min(FREE_LEADERS, (problem.n_free + 1) // 2)
    may_lead = (count == 0) & ~ring.used & (high - centre > 2 * widest / problem.n**0.5)
    extra = jnp.minimum(may_lead * (chance[2] * (most + 1)).astype(jnp.int32), slot[-1] + 1)
    share = jnp.where(ring.used, 1, (1 + chance[3]) / 2)
    paired = slot - extra < 2 * free.pair_count(problem, share, slot[-1] + 1 - extra)
    scattered = slot >= extra
    spectrum = given._replace(
        re=jnp.where(slot < 0, given.re, centre + (high - centre) * (0.55 + 0.4 * draws)),
        im=jnp.where(scattered & paired, 1 - 2 * ((slot - extra) % 2), given.im),
    )
    leads |= (slot >= 0) & ~scattered
    return Outline(spectrum, leads, scattered, centre * ~ring.used, widest, spare, ring)


def _root_first(problem: ScaledProblem, root: Scalar, rootless: Flag) -> tuple[Spectrum, Indices]:
    """The root, the given values and then zeros; and the number of each zero, counted from 0."""
    index, count = positions(problem.n), problem.given.re.size
    source = jnp.where(rootless, (index - 1) % problem.n, index)
    whole = jax.tree.map(lambda x: jnp.pad(x, (0, problem.n_free))[source], problem.given)
    slot = index - count - rootless
    chosen = (slot >= 0) | ((index == 0) & rootless & (not problem.constraints.markov))
    return whole._replace(re=jnp.where(index == 0, root, whole.re), free=chosen), slot


def _deal(values: Vector, leads: Array, draws: Vector) -> Grouping:
    """Each position joins the leader whose draw is nearest its own, so the sizes are random."""
    index = positions(values.size)
    earlier = index[None, :] < index[:, None]
    ahead = (values[None, :] > values[:, None]) | ((values[None, :] == values[:, None]) & earlier)
    rank = (ahead & leads[None, :]).sum(1, dtype=jnp.int32)
    apart = jnp.where(leads[None, :], jnp.abs(draws[:, None] - draws[None, :]), jnp.inf)
    group = jnp.where(leads, rank, rank[jax.lax.argmin(apart, 1, np.int32)])
    same = group[:, None] == group[None, :]
    place = (same & (earlier | leads[None, :])).sum(1, dtype=jnp.int32)
    return Grouping(group, jnp.where(leads, 0, place), same.sum(1, dtype=jnp.int32))


def _halves(layout: Grouping, groups: Indices) -> tuple[Array, Array]:
    """For each of `groups` and each leader: whether it is in the part that leaves, or that stays.

    Leader j splits off the groups that agree with j in all the bits that j has.
    """
    bits = (1 << (32 - jax.lax.clz(layout.group))) - 1
    low, leads = groups[:, None] & bits[None, :], layout.leads[None, :]
    stays = jnp.where(layout.group > 0, layout.group & (bits >> 1), -1)
    return leads & (low == layout.group[None, :]), leads & (low == stays[None, :])


def _masses(layout: Grouping, rows: Grouping, u: Vector) -> Float[Array, "3 n"]:
    """Σuᵢ² over each leader's two `_halves`, and over each position's group."""
    sets = jnp.stack([*_halves(layout, rows.group), rows.group[:, None] == layout.group[None, :]])
    return jnp.where(sets, (u * u)[None, :, None], 0).sum(1)


def _soules(layout: Grouping, masses: Float[Array, "3 n"]) -> Matrix:
    """The leaders' orthonormal columns over u, in each position's group. Other columns are 0."""
    leaves, stays = _halves(layout, layout.group)
    a, b = (jnp.where(mass > 0, mass, 1) for mass in masses[:2])
    up = jnp.sqrt(jnp.where(layout.group > 0, b / (a + b), 1) / a)
    return jnp.where(leaves, up[None, :], jnp.where(stays, -(up * a / b)[None, :], 0))


def _modes(
    layout: Grouping, rows: Grouping, frequency: Indices, signs: Vector, u: Vector, mass: Vector
) -> Matrix:
    """In each group a Hartley basis with random signs, reflected so that its mode 0 is along u."""
    size, same = layout.size[None, :], rows.group[:, None] == layout.group[None, :]
    turns = jax.lax.rem(rows.place[:, None] * (frequency % layout.size)[None, :], size)
    modes = jnp.where(same, signs[:, None] * cas(turns, size.astype(u.dtype)), 0)
    w = u / jnp.sqrt(mass) + signs / jnp.sqrt(rows.size.astype(u.dtype))
    along = 2 * matmul(w, modes) / jnp.where(same, (w * w)[:, None], 0).sum(0)
    return jnp.where(same, w[:, None] * along[None, :] - modes, 0)


def _turned(q: Matrix, u: Vector, column: Array, z: Vector, limit: Scalar) -> Matrix:
    """Turns the marked column towards Q z, by an angle at which no entry of A moves far.

    Otherwise the second eigenvector would be a step function, and all states of a set would leave
    it with one probability. With A's eigenvalues 1 apart, entry (i, j) moves by 2·limit·uᵢuⱼ.
    """
    e, z = column.astype(z.dtype), z / jnp.maximum(jnp.linalg.norm(z), jnp.finfo(z.dtype).tiny)
    x, r = matmul(q, jnp.stack([e, z], 1)).T
    peak = jnp.abs(x / u).max() * jnp.abs(r / u).max()
    sin = jnp.where((peak > 0) & (limit > 0), limit / peak, 0)
    less = jnp.sqrt(1 - sin**2) - 1
    return q + jnp.outer(x, less * e - sin * z) + jnp.outer(r, less * z + sin * e)
