"""From a point to the matrix that the caller gets, and how far that is from a solution."""

import dataclasses

import jax.numpy as jnp

from niep_jax._newton.algebra.entrywise import length
from niep_jax._newton.manifold.point import Manifold
from niep_jax._newton.manifold.residual import unsimilar
from niep_jax._newton.manifold.scaling import ScaledProblem
from niep_jax._problem.arrays import Matrix, Scalar, Vector
from niep_jax._problem.repair import repair, symmetric_part


def candidate(manifold: Manifold, a: Matrix, u: Vector | None) -> Matrix:
    """A matrix near A, in the caller's units, whose bounds and symmetry are exact."""
    problem = manifold.problem
    a = symmetric_part(a) if problem.constraints.reversible else a
    return repair(problem.constraints, jnp.where(manifold.fixed, 0, problem.unit * unsimilar(a, u)))


def chosen_distribution(problem: ScaledProblem, u: Vector | None) -> Vector | None:
    """The π of a reversible chain, where the caller left it open."""
    return u * u / (u * u).sum() if u is not None and problem.chooses_stationary else None


def miss(manifold: Manifold, source: Matrix, a: Matrix, u: Vector | None) -> Scalar:
    """The residual of the candidate made from `source`, or its worst violation if that is more."""
    problem, c = manifold.problem, candidate(manifold, source, u)
    constraints = problem.constraints
    if (pi := chosen_distribution(problem, u)) is not None:
        constraints = dataclasses.replace(constraints, stationary=pi)
    worst = length(c / problem.unit - unsimilar(a, u)) / problem.norm
    for violation in constraints.violations(c).values():
        worst = jnp.maximum(worst, violation / problem.unit / problem.radius)
    return worst
