"""From a matrix that the host has found to its `Solution`."""

from typing import Any

import numpy as np
from jax.typing import DTypeLike

from niep_jax._certify import certify
from niep_jax._problem.arrays import Dense
from niep_jax._problem.problem import Problem
from niep_jax._problem.repair import repair, round_row_sums
from niep_jax._result.solution import Solution


def judged(
    problem: Problem,
    matrix: Dense,
    tol: float,
    history_length: int = 1,
    dtype: DTypeLike = np.float64,
    q: np.ndarray | None = None,
    **counts: Any,
) -> Solution:
    """Rounds the matrix to `dtype`, with exact bounds and symmetry, and has it judged."""
    matrix = repair(problem.constraints, matrix)
    if np.dtype(dtype) != matrix.dtype:
        constraints = problem.constraints.astype(dtype)
        with np.errstate(over="ignore"):
            matrix = matrix.astype(dtype)
        matrix = round_row_sums(constraints, np.clip(matrix, *constraints.bounds(matrix)))
    return certify(problem, np.asarray(matrix), tol, history_length, q, **counts)
