"""Random parts of a start, so that what the problem leaves open varies with the key.

Q Λ Qᵀ with a constant first column is a normal matrix with equal row sums. Where it is already a
solution no step is taken, and the answer would be that special. Draws are uniform on [-1, 1].
"""

import dataclasses

import jax.numpy as jnp
from jaxtyping import Array

from niep_jax._newton.algebra.entrywise import total
from niep_jax._newton.manifold import metric
from niep_jax._newton.manifold.point import Manifold, Point
from niep_jax._newton.manifold.scaling import ScaledProblem
from niep_jax._problem.arrays import Scalar, Vector, positions
from niep_jax._problem.spectrum import Spectrum

VARIETY = (0.1, 0.6)
"""The least and the greatest size, beside the mean entry, of the random part of a start."""

SLACK_USED = 0.5
"""The part of an inequality's slack that an uneven Perron vector may use up. Noise adds to it."""

CLUSTER = 0.5
"""Eigenvalues closer than this are hardly coupled by V."""

FEW_BASES = 8
"""Below this order there are few permutations and signs, so all of T gets a random part."""


def noise(spectrum: Spectrum, spread: Array) -> tuple[Scalar, Scalar]:
    """The mean of the eigenvalues marked `spread`, and the noise that they put in Q Λ Qᵀ.

    That is the variance of the entries off the diagonal, over their squared mean.
    """
    mean = total(jnp.where(spread, spectrum.re, 0)) / max(spectrum.re.size - 1, 1)
    squares = jnp.where(spread, (spectrum.re - mean) ** 2 + spectrum.im**2, 0)
    return mean, total(squares) / jnp.maximum((spectrum.re[0] - mean) ** 2, 1e-6)


def size_for(variance: Scalar) -> Scalar:
    """How large a random part the entries can take besides this `noise`."""
    return jnp.clip(VARIETY[1] - jnp.sqrt(variance), *VARIETY)


def right_vector(problem: ScaledProblem, change: Vector, root: Scalar, mean: Scalar) -> Vector:
    """Q's first column: 1 + `change`, unless it is known or an inequality allows less.

    The inequalities are tried on the start without its noise: mean·I + (root − mean)·u uᵀ/uᵀu.
    """
    if problem.pins_right_vector:
        return problem.perron_vector
    identity, part = jnp.eye(problem.n, dtype=problem.dtype), jnp.ones_like(root)

    def start(u: Vector) -> Array:
        return problem.unit * (mean * identity + (root - mean) * jnp.outer(u, u / (u * u).sum()))

    for condition in problem.constraints.conditions(root):
        if condition.high is not None:
            even = condition.apply(start(jnp.ones_like(change)))
            moved = jnp.abs(condition.apply(start(1 + change)) - even)
            slack = SLACK_USED * jnp.abs(jnp.minimum(even - condition.low, condition.high - even))
            tight = (condition.low < condition.high) & (moved > slack)
            part = jnp.minimum(part, jnp.where(tight, slack / jnp.where(tight, moved, 1), 1).min())
    return 1 + part * change


def varied(manifold: Manifold, point: Point, reach: Vector, draws: Vector) -> Point:
    """Adds a random part to T. Its first row is `reach`/√n.

    With reach = r·(ρ − λ), T has the left Perron vector (1, r/√n), and Q T Qᵀ one that varies by
    about r. The other rows matter where there are few, or where the first must be 0.
    """
    problem, spectrum, n = manifold.problem, manifold.spectrum, manifold.problem.n
    if problem.constraints.self_adjoint:
        return point
    rows = (positions(n) == 0).astype(problem.dtype)
    if n < FEW_BASES or problem.pins_left_vector:
        rows += draws * (1 - rows) * min(0.2, 2 / n)
    v = rows[:, None] * (reach / n**0.5)[None, :] * metric.separation(manifold, spectrum, CLUSTER)
    return point._replace(v=point.v + v)


def within_ranges(problem: ScaledProblem, draws: Vector) -> ScaledProblem:
    """The problem with each given value moved at random within its range, which shrinks to fit.

    That also parts values which rounding has made equal. None comes near to passing the root.
    """
    given, constraints = problem.given, problem.constraints
    if given.within is None:
        return problem
    index = positions(given.re.size)
    gap = given.re[0] - (given.re if constraints.unsigned_diagonal else given.modulus)
    gap = jnp.where(index > 0, gap, jnp.where(index > 0, gap, problem.radius).min())
    if constraints.row_limit is not None:
        gap = jnp.minimum(gap, constraints.row_limit / problem.unit - given.re[0])
    shift = jnp.clip(gap / 2, 0, given.within) / 2 * draws[jnp.minimum(index, given.partner)]
    moved = given._replace(re=given.re + shift, within=given.within - jnp.abs(shift))
    return dataclasses.replace(problem, given=moved)
