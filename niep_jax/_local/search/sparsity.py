"""When a pattern is so sparse that its weights, and not all n² entries, should be the unknowns."""

import numpy as np

from niep_jax._problem.arrays import is_traced
from niep_jax._problem.problem import Problem

NETWORK_ORDER = 31
"""Below this order the search on the host, with its many starts, serves a pattern better."""

DENSEST, MOST_NEIGHBOURS = 0.2, 40
"""A network has at most this part of its entries free, and at most so many in a mean row."""


def is_sparse(problem: Problem) -> bool:
    """False also where the pattern is traced, as it could not set the shapes of arrays."""
    fixed, n = problem.constraints.fixed, problem.n
    if fixed is None or is_traced((fixed, problem.constraints.values)):
        return False
    edges = n * n - np.count_nonzero(fixed) - np.count_nonzero(~np.diagonal(fixed))
    return bool(0 < edges <= n * min(max(DENSEST * n, 5), MOST_NEIGHBOURS, (n - 1) * 2 / 3))


def is_network(problem: Problem) -> bool:
    return problem.n >= NETWORK_ORDER and is_sparse(problem)
