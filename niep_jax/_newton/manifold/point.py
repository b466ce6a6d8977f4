"""Points (S, Q, V) and tangent vectors, with the unknowns that the paper does not have."""

import dataclasses
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from niep_jax._newton.algebra.dense import Algebra
from niep_jax._newton.algebra.entrywise import shifted
from niep_jax._newton.algebra.hartley import HartleyBasis
from niep_jax._newton.manifold.box import Box, box_between
from niep_jax._newton.manifold.scaling import ScaledProblem
from niep_jax._problem.arrays import Mask, Matrix, Vector, positions
from niep_jax._problem.discs import Discs
from niep_jax._problem.linear import Condition, Kind
from niep_jax._problem.spectrum import Spectrum

TO_BOUNDARY = 0.98
"""The part of its distance to the bound that a free eigenvalue may cover in one step."""

BY_FIRST_COLUMN = Kind.ROW_SUMS | Kind.COLUMN_SUMS | Kind.STATIONARY
"""The conditions that hold at every point, by the choice of Q's first column and V's first row."""

Parts = tuple[Array, ...]
"""An n×n array for the entries, and then an array for each of the manifold's `conditions`."""


class Point(NamedTuple):
    """T has 1×1 blocks [a], 2×2 blocks [[a, b·eᵈ], [−b·e⁻ᵈ, a]], and V above them.

    A block's a, b and d are read at its first position. a and b move only where the eigenvalue
    is free or has a range. d lets T reach every real matrix with the spectrum; the paper has d = 0.
    """

    s: Parts
    q: Matrix
    """Where the manifold holds Q as a `basis`, this is only its first column."""
    v: Matrix
    d: Vector
    a: Vector
    b: Vector


class Tangent(NamedTuple):
    """A change of each part of a `Point`, or None for a part that is held.

    Q changes by Q K, with K skew.
    """

    s: Parts | None = None
    k: Matrix | None = None
    v: Matrix | None = None
    d: Vector | None = None
    a: Vector | None = None
    b: Vector | None = None


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Manifold:
    """Where one attempt searches: the problem, T's block layout, and the bounds that G compares."""

    problem: ScaledProblem
    spectrum: Spectrum
    conditions: tuple[Condition, ...]
    """The linear conditions that are equations of G, each with a slack variable in S."""
    boxes: tuple[Box, ...]
    """In working units: for the entries, and for each condition with its rows scaled to norm 1."""
    algebra: Algebra = dataclasses.field(metadata={"static": True})
    basis: HartleyBasis | None = None
    """Q, if it is held and has a fast transform."""

    def conjugate(self, q: Matrix, t: Matrix) -> Matrix:
        """Q T Qᵀ."""
        return self.algebra.conjugate(q, t) if self.basis is None else self.basis.conjugate(t)

    @property
    def fixed(self) -> Mask:
        """Entries that the caller prescribes or that the spectrum forces to 0."""
        return self.boxes[0].fixed

    @property
    def above_blocks(self) -> Mask:
        """Where V may be nonzero: the paper's W, less what the constraints rule out."""
        allowed = self.spectrum.above_blocks
        if self.problem.constraints.self_adjoint:
            return jnp.zeros_like(allowed)
        if self.problem.pins_left_vector:
            return allowed & (positions(self.problem.n) > 0)[:, None]
        return allowed


def manifold_for(
    problem: ScaledProblem,
    spectrum: Spectrum,
    zeros: Mask,
    algebra: Algebra,
    implied: Kind = BY_FIRST_COLUMN,
) -> Manifold:
    """Holds `zeros` fixed besides the prescribed entries, and leaves the `implied` kinds out."""
    constraints = problem.constraints
    lower, upper = constraints.bounds(problem.unit)
    if constraints.doubly and constraints.stationary is not None:
        # Such a chain keeps π only if it never moves between states of different probability.
        pi = constraints.stationary
        zeros |= jnp.abs(pi[:, None] - pi[None, :]) > problem.tol * pi.max()
    if constraints.reversible:  # a transition that is ruled out has no way back either
        zeros |= (upper == 0).T & (lower == 0)
    if constraints.fixed is not None:
        zeros |= constraints.fixed
    ceiling = None if constraints.upper is None else upper
    boxes = [box_between(lower, ceiling, algebra.place(zeros)).scaled(1 / problem.unit)]
    conditions = tuple(c for c in constraints.conditions(problem.unit) if c.kind not in implied)
    for condition in conditions:
        box = box_between(condition.low, condition.high, jnp.asarray(condition.high is None))
        boxes.append(box.scaled(row_scale(condition) / problem.unit))
    return Manifold(problem, spectrum, conditions, tuple(boxes), algebra)


def row_scale(condition: Condition) -> Array:
    norms = condition.norms()
    return 1 / jnp.where(norms > 0, norms, 1)


def normal_point(spectrum: Spectrum, q: Matrix) -> Point:
    """The point with T = Λ. Its S is still to be fitted."""
    re, im = spectrum.re, spectrum.im
    return Point((), q, jnp.zeros((re.size, re.size), re.dtype), jnp.zeros_like(re), re, im)


def triangular(spectrum: Spectrum, point: Point) -> Matrix:
    """T = Λ + V."""
    index, b = positions(len(point.v)), point.b
    # A TPU's eᵈ·e⁻ᵈ is not 1, and would move the eigenvalues. So we divide by eᵈ, and the floor
    # keeps the compiler from turning that back into a product with e⁻ᵈ.
    stretch = jnp.maximum(jnp.exp(point.d), jnp.finfo(point.d.dtype).tiny)
    across = jnp.where(spectrum.opens, b * stretch, -shifted(b / stretch, 1))
    block = jnp.where(index[None, :] == spectrum.partner[:, None], across[:, None], 0)
    on_diagonal = index[None, :] == index[:, None]
    return point.v + jnp.where(on_diagonal, diagonal(spectrum, point)[:, None], block)


def diagonal(spectrum: Spectrum, point: Point) -> Vector:
    return jnp.where(spectrum.closes, shifted(point.a, 1), point.a)


def eigenvalues(spectrum: Spectrum, point: Point) -> Spectrum:
    """The spectrum with the free values as they stand at `point`."""
    b = jnp.where(spectrum.opens, jnp.abs(point.b), 0)
    return spectrum._replace(re=diagonal(spectrum, point), im=b - shifted(b, 1))


def translate(point: Point, step: Tangent) -> Point:
    """Moves every part but Q, as those lie in linear spaces."""
    moves = {name: dx for name, dx in step._asdict().items() if dx is not None and name != "k"}
    return point._replace(
        **{name: jax.tree.map(jnp.add, getattr(point, name), dx) for name, dx in moves.items()}
    )


def retraction(manifold: Manifold, point: Point, step: Tangent, by_qr: bool = False) -> Point:
    algebra, moved = manifold.algebra, translate(point, step)
    if step.k is not None and by_qr:
        moved = moved._replace(q=algebra.qf(point.q + algebra.matmul(point.q, step.k)))
    elif step.k is not None:
        moved = moved._replace(q=algebra.rotate(point.q, (step.k - step.k.T) / 2))
    if step.a is None:
        return moved
    return pull_inside(manifold, moved, (1 - TO_BOUNDARY) * jnp.maximum(room(manifold, point), 0))


def room(manifold: Manifold, point: Point) -> Vector:
    """How far each eigenvalue is inside the region, or inside its own range. 0 if it is exact."""
    spectrum, region = manifold.spectrum, manifold.problem.region
    a, b = point.a, jnp.where(spectrum.opens, point.b, 0)
    found = jnp.zeros_like(a)
    if (discs := _discs(spectrum)) is not None:
        found = jnp.where(discs.radius > 0, discs.room(a, b), 0)
    if region is None:
        return found
    inside = region.room(a, b)
    if region.has("max_imag"):  # which does not hinder a real value
        strip = dataclasses.replace(region, max_imag=math.inf)
        inside = jnp.where(spectrum.opens, inside, strip.room(a, b))
    return jnp.where(spectrum.free, jnp.minimum(inside, manifold.problem.radius), found)


def pull_inside(manifold: Manifold, point: Point, margin: Array | float = 0) -> Point:
    """Moves each eigenvalue that may move, and has less `room` than `margin`, back to that much."""
    spectrum, region = manifold.spectrum, manifold.problem.region
    opens, (a, b) = spectrum.opens, (point.a, point.b)
    for shape in (region, _discs(spectrum)):
        if shape is None:
            continue
        moves = shape.radius > 0 if isinstance(shape, Discs) else spectrum.free
        re, im = shape.project(point.a, jnp.where(opens, point.b, 0), margin)
        a, b = jnp.where(moves, re, a), jnp.where(moves & opens, im, b)
    return point._replace(a=a, b=b)


def _discs(spectrum: Spectrum) -> Discs | None:
    """The ranges of the given values. Those of a pair are read at its first position."""
    if spectrum.within is None:
        return None
    return Discs(spectrum.re, spectrum.im, jnp.where(spectrum.closes, 0, spectrum.within))
