"""Which of two solutions is the better, and when one is good enough to stop looking."""

import numpy as np

from niep_jax._certify.certificate import carried
from niep_jax._certify.rules import wanted_error
from niep_jax._problem.arrays import Dense, namespace
from niep_jax._problem.connectivity import edges, perron_gap, strongly_connected
from niep_jax._problem.problem import Problem
from niep_jax._problem.tolerances import ROUNDINGS
from niep_jax._result.solution import Solution

ENOUGH = 1e-7
"""An eigenvalue error, over ρ, that is not worth another attempt."""

DISCONNECTED = 10
"""The shortfall of a needlessly reducible matrix. Only an error past 1e-6 is worse."""


def shortfall(problem: Problem, solution: Solution) -> Dense:
    """Less is better, at most 1 is good enough, and no success is inf. For NumPy or JAX.

    A good solution has accurate eigenvalues, and is irreducible if the Perron root is simple and
    the bounds allow it. `solution` is one result, in standard form.
    """
    xp, matrix = namespace(problem, solution), solution.matrix
    size = solution.eigenvalue_error / xp.maximum(ENOUGH, wanted_error(solution.tol))
    if not problem.constraints.irreducible and (xp is not np or solution.success):
        re, im = carried(solution.t)
        noise = 4 * ROUNDINGS * float(np.finfo(matrix.dtype).eps) * problem.n**0.5
        wanting = (perron_gap(re, im, noise) > 0) & ~strongly_connected(edges(matrix, re, im))
        upper = problem.constraints.bounds(matrix)[1]
        if xp is not np or wanting:
            wanting &= strongly_connected(upper > 0) if upper.ndim else upper > 0
        size = xp.where(wanting, size + DISCONNECTED, size)
    return xp.where(solution.success, size, np.inf)
