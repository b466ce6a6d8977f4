"""A polytope that holds every solution: the linear conditions, and what the spectrum adds."""

import dataclasses

import numpy as np
from scipy import sparse

from niep_jax._problem.conjugates import conjugate_slack
from niep_jax._problem.linear import Eigenvectors
from niep_jax._problem.problem import Problem
from niep_jax._theory.polytope import Polytope, inequalities, polytope


def _radii(problem: Problem) -> np.ndarray:
    return np.zeros(problem.re.size) if problem.within is None else np.asarray(problem.within)


def as_matrix(hull: Polytope, x: np.ndarray) -> np.ndarray:
    return sparse.coo_array((x, (hull.rows, hull.columns)), (hull.n, hull.n)).toarray()


def rightmost(problem: Problem) -> float:
    """No eigenvalue of a solution has a larger real part, so no diagonal entry is larger."""
    if problem.constraints.row_sum is not None:
        return problem.constraints.row_sum
    free = -np.inf if problem.region is None else float(problem.region.rightmost)
    return max(float((problem.re + _radii(problem)).max()), free)


def enclosure(problem: Problem) -> Polytope:
    """The spectrum bounds the diagonal and the trace. If all the free entries share a row or a
    column, det(C − λI) = 0 is linear too: for a Leslie matrix it is Euler and Lotka's equation."""
    problem = problem.relaxed()
    whole, n, top, radii = polytope(problem), problem.n, rightmost(problem), _radii(problem)
    low, high = (float((problem.re + side * radii).sum()) for side in (-1, 1))
    if problem.region is not None:
        low += problem.n_free * float(problem.region.leftmost)
        high += problem.n_free * min(float(problem.region.rightmost), top)
    rows = [(np.eye(n).ravel(), low, high)]
    free = whole.lower < whole.upper
    i, j, held = (
        whole.rows[free],
        whole.columns[free],
        as_matrix(whole, np.where(free, 0, whole.lower)),
    )
    if i.size and 0 in (np.ptp(i), np.ptp(j)):
        corners = np.tile(held / whole.unit, (i.size + 1, 1, 1))
        corners[np.arange(i.size), i, j] = 1
        for value in problem.spectrum[radii == 0] / whole.unit:
            *moved, base = np.linalg.det(corners - value * np.eye(n))
            if (size := np.abs(slopes := np.subtract(moved, base)).max()) > 1e-9 * abs(base):
                row, target = np.zeros(n * n, complex), -base * whole.unit / size
                row[i * n + j] = slopes / size
                rows += [(part(row), part(target), part(target)) for part in (np.real, np.imag)]
    weights, lows, highs = map(np.array, zip(*rows, strict=True))
    upper = np.where(
        free & (whole.rows == whole.columns), np.clip(top, whole.lower, whole.upper), whole.upper
    )
    return dataclasses.replace(whole, upper=upper).cut(
        inequalities(sparse.csr_array(weights), lows, highs)
    )


def is_linear(problem: Problem) -> bool:
    """Whether the linear conditions imply the spectrum, so that the polytope holds nothing else."""
    c, region, slack = problem.constraints, problem.region, conjugate_slack(problem.single)
    known, root = [c.row_sum] * c.markov, c.row_sum
    for group in c.linear:
        if isinstance(group, Eigenvectors) and group.given is not None:
            known += np.asarray(group.re + 1j * group.im).tolist()
            for vector, value in zip(np.asarray(group.given[0]).T, problem.spectrum, strict=False):
                if not value.imag and (vector * vector[0] > 0).all():
                    root = value.real  # only the Perron root has a positive eigenvector
    apart = np.abs(problem.spectrum[:, None] - np.append(np.array(known, complex), np.inf))
    others = (
        problem.re.size - np.unique(apart.argmin(1)[apart.min(1) <= slack * problem.scale()]).size
    )
    if problem.within is not None or (c.reversible and c.stationary is None):
        return False
    if region is None:
        return others <= 1  # the trace settles one
    if others or root is None:
        return False
    ample = region.is_half_plane or (region.is_disc and not c.unsigned_diagonal)
    return not region.names or bool(ample and region.rightmost >= root)


def unbounded_entry(problem: Problem) -> tuple[int, int] | None:
    """An entry with no known bound, for a problem that has a solution.

    With the diagonal bounded, the spectrum bounds the product along every cycle. That bounds an
    entry whose mirror image is tied to it, or that has a way back through positive lower bounds.
    """
    from scipy.sparse.csgraph import shortest_path

    whole, c = enclosure(problem), problem.constraints
    diagonal, reach = whole.rows == whole.columns, 1e6 * whole.unit

    def endless(hull: Polytope, chosen: np.ndarray) -> bool:
        return not all(np.isfinite(hull.minimize(sign * chosen).value) for sign in (1.0, -1.0))

    if np.isfinite(rightmost(problem)) and not endless(whole, diagonal):
        back = np.isfinite(shortest_path(as_matrix(whole, whole.lower > 0)))[
            whole.columns, whole.rows
        ]
        tied = back | c.symmetric | (c.reversible and c.stationary is not None)
        whole = dataclasses.replace(
            whole,
            upper=np.where(tied & np.isinf(whole.upper), whole.lower.clip(0) + reach, whole.upper),
        )
    if not (endless(whole, diagonal) or endless(whole, ~diagonal)):
        return None
    order = np.argsort(diagonal, kind="stable")
    k = next((k for k in order if endless(whole, np.arange(order.size) == k)), order[0])
    return int(whole.rows[k]), int(whole.columns[k])
