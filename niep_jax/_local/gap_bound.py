"""Linear programs on the local method's unknowns: a bound on the gap, and whether there is any."""

import numpy as np
from scipy import sparse

from niep_jax._local.gap import NEGLIGIBLE, Smoothed
from niep_jax._local.unknowns import Unknowns
from niep_jax._problem.arrays import Dense
from niep_jax._problem.linear import Eigenvectors
from niep_jax._problem.problem import Problem
from niep_jax._theory.polytope import inequalities, linear_program


def known_vectors(problem: Problem, unknowns: Unknowns) -> np.ndarray | None:
    """An orthonormal basis of S's eigenvectors for the given values, if the problem is convex.

    It is convex if S is symmetric and linear in the unknowns, and the constraints fix that basis.
    """
    if not unknowns.symmetric or unknowns.free_u:
        return None
    constraints, u = problem.constraints, np.exp(unknowns.log_u)[:, None]
    groups = [group for group in constraints.linear if isinstance(group, Eigenvectors)]
    columns = [group.vectors / u if group.from_left else group.vectors * u for group in groups]
    basis, sizes, _ = np.linalg.svd(np.hstack([u * constraints.markov, *columns]), False)
    basis = basis[:, sizes > 1e-8 * sizes.max()]
    return basis if basis.shape[1] == problem.re.size else None


def least_reach(unknowns: Unknowns, known: np.ndarray, x: Dense, at: Smoothed) -> float:
    """A reach that no matrix stays below, from the slopes of the smoothed function at x.

    For unit vectors v orthogonal to the `known` ones, each vᵀSv lies among the free eigenvalues. So
    their mean with the slopes as weights is at most the greatest reach. It is linear in S, and any
    multipliers of the conditions bound it from below. A linear program gives the best ones.
    """
    used = np.abs(at.slopes) > NEGLIGIBLE
    slopes, vectors = at.slopes[used], at.found.right[used]
    vectors = vectors - vectors @ known @ known.T
    slopes = slopes / (np.abs(slopes) @ (vectors**2).sum(1) or 1)
    dual = (vectors.T * slopes) @ vectors
    cost, size = np.asarray(unknowns.gradient(dual)), float(np.abs(x).mean()) or 1.0
    weight, rows = float(np.abs(cost).mean()) or 1.0, sparse.csr_array(unknowns.condition_rows(x))
    conditions = inequalities(rows, np.asarray(unknowns.low), np.asarray(unknowns.high))
    box = np.asarray(unknowns.lower), np.asarray(unknowns.upper)
    found = linear_program(cost / weight, conditions, *box, size)
    if not np.isfinite(found.value):
        return -np.inf
    # The value comes from the multipliers alone. Where an unknown has no bound, its reduced cost
    # should be 0, and what rounding leaves of it is charged at n times the largest unknown.
    far = unknowns.n * max(np.abs(found.x).max(), np.abs(x).max())
    y, total = weight * found.multipliers, np.vdot(dual, unknowns.similar(0 * x))
    for factor, low, high in ((y, conditions.low, conditions.high), (cost - y @ rows, *box)):
        total += factor @ np.nan_to_num(np.where(factor > 0, low, high), posinf=far, neginf=-far)
    return float(total)


def is_unbounded(unknowns: Unknowns, x: Dense, given: int) -> bool:
    """Whether rates can grow without end, so that all but the `given` eigenvalues go to −∞.

    The program finds a direction that no bound stops, and that moves as many entries as any does.
    """
    diagonal, m = unknowns.rows == unknowns.columns, unknowns.entries
    sign = np.where(diagonal, -1.0, 1.0)
    endless = np.isinf(np.where(diagonal, unknowns.lower[:m], unknowns.upper[:m]))
    rows = sparse.csr_array(unknowns.condition_rows(x))[:, :m] * sign
    low, high = (np.where(np.isinf(side), side, 0) for side in (unknowns.low, unknowns.high))
    # Each entry's move is the sum of a part that counts, up to 1, and a part that does not.
    cost, upper = np.repeat([-1.0, 0], m), np.append(endless, np.where(endless, np.inf, 0))
    found = linear_program(
        cost, inequalities(sparse.hstack([rows, rows]), low, high), 0 * cost, upper, 1
    )
    moves = found.x[:m] > 0.5 if np.isfinite(found.value) else np.zeros(m, bool)
    if not unknowns.constraints.markov:
        return bool((moves & diagonal).sum() >= unknowns.n - given)
    # A generator with those rates has an eigenvalue 0 for each closed class.
    rates = unknowns.similar(unknowns.padded(1.0 * moves)) != unknowns.similar(0 * x)
    count, classes = sparse.csgraph.connected_components(rates, connection="strong")
    i, j = np.nonzero(rates)
    return bool(count - np.unique(classes[i[classes[i] != classes[j]]]).size <= given)
