"""A dense problem that the sparse route can take: a large network with a few values given."""

import dataclasses

import numpy as np

from niep_jax._problem import words
from niep_jax._problem.edges import Edges, SparseProblem, unsupported, with_edges
from niep_jax._problem.problem import Problem

DENSEST = 0.1
"""A network has at most this part of its entries free."""


def on_edges(problem: Problem) -> SparseProblem | None:
    """The same problem with its entries in a list, if it is a network and the route takes it."""
    constraints, n = problem.constraints, problem.n
    if constraints.fixed is None or problem.traced or unsupported(problem):
        return None
    if np.count_nonzero(constraints.fixed) < (1 - DENSEST) * n * n:
        return None
    like, nodes = np.zeros(()), np.arange(n)
    rows, columns = (np.asarray(index, np.int32) for index in constraints.support())
    if constraints.row_sum == 0:
        least, most = constraints.bounds_at(nodes, nodes, like)
        if np.any(least > -np.inf) or np.any(most < 0):
            return None
        rows, columns = rows[rows != columns], columns[rows != columns]
    lower, upper = (x + np.zeros(rows.size) for x in constraints.bounds_at(rows, columns, like))
    bare = dataclasses.replace(constraints, fixed=None, values=None, lower=None, upper=None)
    edges = Edges(n, rows, columns, np.asarray(lower), np.asarray(upper))
    return with_edges(dataclasses.replace(problem, constraints=bare), edges)


def advice(n: int) -> str:
    """For the caller of a problem that `on_edges` takes."""
    return (
        f"A dense result of order {n:,} is slow, and large. With {words.setting('sparse', True)} "
        "no n×n array is formed."
    )
