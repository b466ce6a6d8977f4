"""Perron vectors for a start, where bounds or linear conditions rule out constant ones.

A start is ρ·x yᵀ plus noise. If, say, only the first row may be large, x must be large there too,
and Newton's method would take long to turn Q that far. So x and y come from alternating between the
constraints and the matrices of rank one with the eigenvalue ρ.
"""

import jax
import jax.numpy as jnp

from niep_jax._newton.manifold.point import Manifold, Point, row_scale, triangular
from niep_jax._newton.manifold.scaling import ScaledProblem
from niep_jax._problem.arrays import Matrix, Scalar, Vector, matmul, positions
from niep_jax._problem.linear import Condition, Kind

ROUNDS = 20

LEAST = 1e-3
"""No element of x or y falls below this part of the largest, so the start stays connected."""

DECIDED = Kind.ROW_SUMS | Kind.RIGHT_EIGENVECTORS | Kind.LEFT_EIGENVECTORS | Kind.UNSIGNED_DIAGONAL
"""With these kinds a Perron vector is known, or the matrix is not near one of rank one."""


def needs_guess(problem: ScaledProblem) -> bool:
    constraints = problem.constraints
    by_entry = any(
        bound is not None and bound.ndim for bound in (constraints.lower, constraints.upper)
    )
    return (by_entry or Kind.LINEAR in constraints.kinds) and not constraints.kinds & DECIDED


def guess(problem: ScaledProblem, root: Scalar) -> tuple[Vector, Vector]:
    """The right and the left vector, each with a largest element of 1."""
    constraints = problem.constraints

    def alternate(vectors: tuple[Vector, Vector], _: None) -> tuple[tuple[Vector, Vector], None]:
        x, y = vectors
        c = x[:, None] * y[None, :] * (root / (x * y).sum())
        for condition in constraints.conditions(c):
            c = _towards(condition, c, problem.unit)
        c = jnp.clip(c, *(side / problem.unit for side in constraints.bounds(c)))
        return (_normalised(matmul(c, y)), _normalised(matmul(x, c))), None

    ones = jnp.ones(problem.n, problem.dtype)
    x, y = jax.lax.scan(alternate, (ones, ones), length=ROUNDS)[0]
    return (jnp.sqrt(x * y),) * 2 if constraints.symmetric else (x, y)


def _normalised(x: Vector) -> Vector:
    return jnp.maximum(x / jnp.maximum(x.max(), jnp.finfo(x.dtype).tiny), LEAST)


def _towards(condition: Condition, c: Matrix, unit: Scalar) -> Matrix:
    """One step of steepest descent on the miss, which for orthogonal rows is the projection."""
    miss = row_scale(condition) * condition.miss(unit * c) / unit
    (slope,) = jax.linear_transpose(condition.apply, c)(row_scale(condition) * miss)
    steepness = (slope**2).sum()
    return c - slope * ((miss**2).sum() / jnp.where(steepness > 0, steepness, 1))


def with_left_vector(manifold: Manifold, point: Point, y: Vector) -> Point:
    """Sets V's first row to r(ρ − T), for which r = Qᵀy is a left eigenvector of T."""
    r = matmul(y, point.q)
    row = (point.a[0] * r - matmul(r, triangular(manifold.spectrum, point))) / r[0]
    first = (positions(r.size) == 0)[:, None] & manifold.above_blocks
    return point._replace(v=jnp.where(first, point.v + row[None, :], point.v))
