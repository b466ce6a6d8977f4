"""Reads off the given eigenvalues which shape of matrix to start from.

- Spread: the other eigenvalues are small, and spread evenly over all entries.
- Groups: k eigenvalues near ρ call for k groups of rows that seldom lead to each other. With one
  row in each group, this is a Soules basis.
- Cycle: a large negative or complex eigenvalue calls for classes of rows around a circle.
- Shift: many large eigenvalues in all directions call for one cycle through all rows.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from niep_jax._newton.algebra.entrywise import reduced
from niep_jax._newton.manifold import forced
from niep_jax._newton.manifold.point import BY_FIRST_COLUMN
from niep_jax._newton.manifold.scaling import ScaledProblem, distribution
from niep_jax._newton.plans import Plan, Start
from niep_jax._problem.arrays import Count, Flag, Scalar, positions
from niep_jax._problem.linear import Kind
from niep_jax._problem.spectrum import Spectrum

LARGE = 0.3
"""An eigenvalue above this part of ρ is too large to be spread by a random vector alone."""

STANDS_OUT = 1.2
"""How far past the rest an eigenvalue must lie to shape the first attempt."""

SLOW_TURN = 0.25
"""A pair can lead two groups if its imaginary part is within this part of its gap to ρ."""

LOW_NOISE = 0.6
"""The spread start's variance over its squared mean, below which few entries are negative."""

HIGH_NOISE, ROUND = 1.0, 0.25
"""Above this variance a spread start is far from nonnegative. If that part of it comes from the
imaginary parts, the eigenvalues fill a disc, and a cyclic shift suits them better."""

UNEVEN = 4.0
"""How far, over the rotating eigenvalue's gap to ρ, the sizes of a cycle's classes may differ."""

GENERATOR_SHIFT = 1.5
"""Where a generator's free eigenvalues start, in units of the fastest rate given."""

ALLOWS_BLOCKS = BY_FIRST_COLUMN | Kind.SYMMETRY | Kind.BALANCE | Kind.ROW_LIMITS
ALLOWS_BLOCKS |= Kind.IRREDUCIBLE | Kind.UNSIGNED_DIAGONAL
"""The kinds of constraint under which blocks of zeros may be imposed."""


class Shape(NamedTuple):
    root: Scalar
    """The Perron root."""
    rootless: Flag
    """It is not among the given values, so a free one takes its place."""
    origin: Scalar
    """0, or with an unsigned diagonal the point that plays 0 once a multiple of I is added."""
    groups: Count
    split: Flag
    """The groups are the diagonal blocks of a reducible matrix."""
    classes: Count
    periodic: Flag
    """The classes are those of a periodic matrix."""
    rotation: Count
    """The position of the given eigenvalue that turns a cycle, or -1."""
    shift: Flag
    """All rows lie on one long cycle."""
    nearly_feasible: Flag
    """The start will have few negative entries, and small ones."""

    @property
    def reach(self) -> Scalar:
        return self.root - self.origin

    def without_blocks(self) -> "Shape":
        one = jnp.ones_like(self.groups)
        return self._replace(rotation=-one, groups=one)

    def can_lead(self, spectrum: Spectrum) -> Array:
        return _nearly_real(spectrum, self.root)


def _nearly_real(spectrum: Spectrum, root: Scalar) -> Array:
    return jnp.abs(spectrum.im) <= SLOW_TURN * jnp.maximum(root - spectrum.re, 0)


def choose(problem: ScaledProblem, plan: Plan, draw: Scalar) -> Shape:
    """`draw` is uniform on [-1, 1]."""
    given, n = problem.given, problem.n
    root, rootless = perron_root(problem, plan.force == 0, draw)
    origin = origin_for(problem, root)
    reach = jnp.maximum(root - origin, 1)
    x, y = (given.re - origin) / reach, given.im / reach
    size, real = jnp.sqrt(x**2 + y**2), given.im == 0
    slow = _nearly_real(given, root)
    others = rootless | (positions(x.size) > 0)

    turning = jnp.where(~given.closes & (~slow | (x < 0)), size, 0)
    leading = jnp.where(others & slow, x, 0)
    terms = [("sum", jnp.where(others, x, 0)), ("sum", y**2), ("max", -x), ("max", turning)]
    trace, round_part, left, turn = reduced(*terms)
    mean, bar = trace / max(n - 1, 1), jnp.maximum(LARGE, STANDS_OUT * left)
    marks = leading > LARGE, leading > bar, STANDS_OUT**2 * turning > turn
    terms = [("sum", jnp.where(others, (x - mean) ** 2 + y**2, 0))]
    terms += [("max", jnp.where(turning == turn, positions(x.size), 0).astype(x.dtype))]
    noise, *counts = reduced(*terms, *(("sum", mark.astype(x.dtype)) for mark in marks))
    rotation, leaders, outliers, rivals = (count.astype(jnp.int32) for count in counts)
    leaders, outliers, alone = leaders + 1, outliers + 1, (turn > LARGE) & (rivals == 1)
    nearly_feasible = noise < LOW_NOISE * (1 - mean) ** 2

    first = jnp.where(
        (outliers > 1) & ~(nearly_feasible & (problem.n_free == 0)), Start.GROUPS, Start.SPREAD
    )
    first = jnp.where(alone & (leaders == 1), Start.CYCLE, first)
    disc = (noise > HIGH_NOISE * (1 - mean) ** 2) & (round_part > ROUND * noise)
    disc &= _treats_rows_alike(problem) and not problem.n_free
    first = jnp.where(disc & (first == Start.SPREAD), Start.SHIFT, first)
    second = jnp.where(first == Start.SPREAD, Start.GROUPS, Start.SPREAD)
    kind = jnp.where(plan.kind == Start.SECOND_GUESS, second, plan.kind)
    kind = jnp.where(plan.kind == Start.BEST_GUESS, first, kind)
    many = jnp.where(plan.kind == Start.BEST_GUESS, outliers, leaders)
    groups = jnp.where(kind == Start.GROUPS, jnp.minimum(many, max(n // 2, 1)), 1)
    groups = jnp.where(kind == Start.SOULES, n, groups)

    force = (plan.force > 0) & ~rootless & _treats_rows_alike(problem)
    if problem.constraints.doubly and (pi := problem.constraints.stationary) is not None:
        force &= jnp.ptp(pi) <= problem.tol * pi.max()
    roots, period = forced.recognise(problem)
    split = force & (roots > 1)
    periodic = force & (period > 1)
    periodic &= problem.constraints.doubly or distribution(problem.constraints) is None
    cycle = (kind == Start.CYCLE) & (turn > 0) & ~split & ~periodic
    # A regular polygon with this many corners holds the rotating eigenvalue with room to spare.
    corners = jnp.ceil(jnp.pi / jnp.arccos(jnp.sqrt(jnp.minimum(turn, 1 - 1e-6))))
    most = problem.n_free + 3 - rootless if problem.n_free else n
    # Classes of uneven size use up some of that room. Where there is little, each row is a class.
    if problem.n_free:
        corners = jnp.where(corners > UNEVEN * n * (1 - turn), n, corners)
    length = jnp.where(real[rotation], 2, jnp.clip(corners, 3, most)).astype(jnp.int32)
    return Shape(
        root=root,
        rootless=rootless,
        origin=origin,
        groups=jnp.where(split, roots, jnp.where(periodic, 1, groups)),
        split=split,
        classes=jnp.where(periodic, period, jnp.where(cycle, length, 1)),
        periodic=periodic,
        rotation=jnp.where(cycle, rotation, -1),
        shift=(kind == Start.SHIFT) & ~split & ~periodic,
        nearly_feasible=nearly_feasible & (kind == Start.SPREAD),
    )


def _treats_rows_alike(problem: ScaledProblem) -> bool:
    """Rows that the caller has told apart cannot be dealt into blocks at will."""
    constraints = problem.constraints
    uniform = constraints.upper is None or not constraints.upper.ndim
    return constraints.within(ALLOWS_BLOCKS | (Kind.UPPER if uniform else Kind.NONE))


def perron_root(problem: ScaledProblem, larger: Flag | bool, draw: Scalar) -> tuple[Scalar, Flag]:
    """The root, and whether it is a free value: if it must be, or may be and is to be `larger`."""
    given, region, close = problem.given, problem.region, forced.noise(problem)
    if region is None:
        return given.re[0], jnp.zeros((), bool)
    if problem.constraints.row_sum is not None:
        root = problem.constraints.row_sum / problem.unit
        rootless = given.re[0] < root - close
        return jnp.where(rootless, root, given.re[0]), rootless
    if problem.constraints.unsigned_diagonal:  # the root is the rightmost eigenvalue
        least = jnp.maximum(given.re[0], region.leftmost)
        rootless = (given.im[0] != 0) | (least > given.re[0])
        room = jnp.minimum(region.rightmost - least, problem.n * problem.radius)
        return jnp.where(rootless, least + room * (0.75 + draw / 4), given.re[0]), rootless
    largest, bound = jnp.maximum(given.modulus.max(), region.inner_radius), region.rightmost
    if given.within is not None:  # the given values may pass each other by that much
        close += 2 * given.within.max()
    if (limit := problem.constraints.row_limit) is not None:  # which bounds the Perron root too
        bound = jnp.minimum(bound, limit / problem.unit)
    rootless = (given.re[0] < largest - close) | ((bound > largest + close) & larger)
    room = jnp.minimum(bound, problem.n * problem.radius) - largest
    return jnp.where(rootless, largest + room * (0.75 + draw / 4), given.re[0]), rootless


def origin_for(problem: ScaledProblem, root: Scalar) -> Scalar:
    """See `Shape.origin`."""
    given = problem.given
    if not problem.constraints.unsigned_diagonal:
        return jnp.zeros((), problem.dtype)
    if problem.region is None:
        return (given.re.sum() - root) / max(problem.n - 1, 1)
    # With z = λ − root, the ratio |λ − origin| / (root − origin) is least at root − |z|²/|Re z|.
    decay, size = root - given.re, jnp.hypot(given.re - root, given.im)
    rates = size**2 / jnp.maximum(decay, size / problem.n + problem.eps)
    fastest = jnp.maximum(rates.max(), root - problem.region.rightmost)
    fastest = jnp.where(fastest > problem.eps * problem.radius, fastest, problem.radius)
    return root - GENERATOR_SHIFT * jnp.maximum(fastest, 1)
