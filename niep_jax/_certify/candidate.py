"""What a compiled route hands to the judge, and the `Solution` that the verdict makes of it."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from niep_jax._certify.compiled import judge
from niep_jax._problem.arrays import Count, Flag, Matrix, Scalar, Vector, positions
from niep_jax._problem.problem import Problem
from niep_jax._result.reasons import missed
from niep_jax._result.solution import Solution, solution_of
from niep_jax._result.status import Status


class Candidate(NamedTuple):
    """The very matrix and certificate that the caller would get, in standard form."""

    matrix: Matrix
    q: Matrix
    t: Matrix
    product: Matrix
    """Q T Qᵀ."""
    stationary: Vector | None
    """The π that was chosen for a reversible chain."""
    history: Float[Array, " max_steps+1"]
    """The residual before each step. What follows is not read."""
    steps: Count
    cg_steps: Count
    evaluations: Count
    out_of_steps: Flag


def concluded(
    problem: Problem,
    tol: Scalar,
    made: Candidate,
    route_code: Count | int,
    closely: bool,
    matmul: Callable[[Matrix, Matrix], Matrix],
) -> Solution:
    """`closely` and `matmul` are as for `judge`."""
    matrix, q, t, product, stationary = made[:5]
    seen = judge(problem, tol, matrix, q, t, product, closely, stationary, matmul)
    status = jnp.where(made.out_of_steps, Status.MAX_STEPS.value, Status.STALLED.value)
    status = jnp.where(jnp.isfinite(seen.residual), status, Status.NONFINITE.value)
    status = jnp.where(seen.success, Status.SUCCESS.value, status)
    index = positions(made.history.size)
    ending = jnp.where(index == made.steps, seen.residual, jnp.nan)
    history = jnp.where(index < made.steps, made.history, ending)
    return solution_of(
        *(matrix, q, t, status, seen.residual, tol, history, seen.eigenvalue_error),
        steps=made.steps,
        cg_steps=made.cg_steps,
        evaluations=made.evaluations,
        reason_code=seen.reason_code,
        reason_figures=missed(problem, seen.misses),
        route_code=route_code,
    )
