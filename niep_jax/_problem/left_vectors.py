"""SciPy's left eigenvectors obey yᴴC = λyᴴ and ours yᵀC = λyᵀ, so a caller may mix them up."""

import dataclasses

import numpy as np

from niep_jax._problem.linear import Eigenvectors, Kind, Product
from niep_jax._problem.problem import Problem

HINT = "A left eigenvector y obeys yᵀC = λyᵀ here, so those from scipy.linalg.eig need .conj()"


def conjugated(problem: Problem) -> Problem | None:
    """With the left eigenvectors conjugated, or None if none is complex.

    Only the vectors as given change, which is all that the theorems read.
    """
    side = Kind.RIGHT_EIGENVECTORS if problem.structure.transposed else Kind.LEFT_EIGENVECTORS
    c, signs = problem.constraints, np.array([1, -1])[:, None, None]
    for k, group in enumerate(c.linear):
        if not isinstance(group, Product) or group.kind != side:
            continue
        if group.ranges is not None and group.ranges.x[1].any():
            ranges = dataclasses.replace(group.ranges, x=signs * group.ranges.x)
            group = dataclasses.replace(group, ranges=ranges)
        elif isinstance(group, Eigenvectors) and group.given is not None and group.given[1].any():
            group = dataclasses.replace(group, given=signs * group.given)
        else:
            continue
        linear = (*c.linear[:k], group, *c.linear[k + 1 :])
        return dataclasses.replace(problem, constraints=dataclasses.replace(c, linear=linear))
    return None
