"""The eigenvalues and vectors of a matrix, matched to the eigenvalues asked for."""

import contextlib
from typing import Any, NamedTuple

import jax
import numpy as np

from niep_jax._local.perturbation import copies
from niep_jax._problem.arrays import Dense, Real, matmul, namespace
from niep_jax._problem.conjugates import conjugate_slack, self_conjugate
from niep_jax._problem.matching import assign, matching_cost
from niep_jax._problem.problem import Problem
from niep_jax._problem.region import Region

DEFECTIVE = 1e7
"""An eigenvalue with a larger condition number is as good as defective."""

SHAKE = 20 * np.finfo(float).eps
"""For a repeated eigenvalue LAPACK may return dependent vectors, until this noise is added."""


class Target(NamedTuple):
    """The eigenvalues asked for, in the working unit."""

    given: Dense
    """Real and rising for a self-adjoint matrix. Otherwise complex, and exactly self-conjugate."""
    region: Region | None
    root: Real
    """The Perron root that the row sums impose, or NaN."""

    def region_size(self) -> float:
        """A positive length, against which the free eigenvalues are near each other or not."""
        size = 0 if self.region is None else self.region.size
        return float(size or np.abs(self.given).max() or 1)


def target_of(problem: Problem, unit: Real) -> Target:
    constraints, region, xp = problem.constraints, problem.region, namespace(problem)
    slack = conjugate_slack(problem.single)
    if constraints.self_adjoint:
        given = xp.sort(problem.re / unit)
    else:
        given = self_conjugate(xp.asarray(problem.re / unit + 1j * (problem.im / unit)), slack)
        given = given + 0j
    root = np.nan if constraints.row_sum is None else constraints.row_sum / unit
    if constraints.row_sum is not None:  # the nearest value is that root, give or take rounding
        apart = xp.abs(given - root)
        given = xp.where((apart == apart.min()) & (apart <= slack), root, given)
    if xp is np and region is not None and region.outer_radius == 0:
        return Target(np.sort(np.pad(given, (0, problem.n_free))), None, root)
    return Target(given, region and region.divided(unit), root)


class Eigensystem(NamedTuple):
    """In the order of the given eigenvalues, and then the others, with the least room first."""

    values: Dense
    goal: Dense
    """Where each value should be."""
    right: Dense
    """Unit eigenvectors, as rows."""
    left: Dense | None = None
    """The rows of the inverse of `right`ᵀ. This and the rest are None for a symmetric matrix."""
    partner: Any = None
    """The position of each value's conjugate."""
    condition: Any = None
    coupling: Dense | None = None
    """If the vectors of a repeated value were replaced, what Y S X then has off its diagonal."""


def symmetric_eigensystem(s: Dense, target: Target) -> Eigensystem:
    xp, k = namespace(s), target.given.size
    values, vectors = xp.linalg.eigh(s)
    given = xp.broadcast_to(target.given, (*values.shape[:-1], k))
    if target.region is None:
        return Eigensystem(values, given, vectors.mT)
    room = target.region.room(values, 0 * values)
    places = _places(values, room, target)
    taken = (places[..., :, None] == xp.arange(values.shape[-1])[None, :]).any(-2)
    order = xp.argsort(xp.where(taken, -np.inf, room), axis=-1, stable=True)
    values = xp.take_along_axis(values, order, -1)
    inside = target.region.project(values[..., k:], 0 * values[..., k:])[0]
    right = xp.take_along_axis(vectors.mT, order[..., None], -2)
    return Eigensystem(values, xp.concatenate([given, inside], -1), right)


def _places(values: Dense, room: Dense, target: Target) -> Dense:
    """The positions, among the rising `values`, that go to the rising given ones.

    Given value j takes position j + shift. One that lies beyond the region must be outermost.
    Any other takes the cheapest shift, which the copies of a repeated value choose together.
    """
    assert target.region is not None
    xp, given = namespace(values), target.given
    k, spare = given.size, values.shape[-1] - given.size
    index = xp.arange(k)[:, None] + xp.arange(spare + 1)[None, :]
    cost = (values[..., index] - given[:, None]) ** 2 - xp.minimum(room, 0)[..., index] ** 2
    shift = matmul(copies(given, 0 * given, repeat_slack(given)).astype(cost.dtype), cost).argmin(
        -1
    )
    outermost = xp.where(target.region.outward(given, 0 * given)[0] > 0, spare, 0)
    shift = xp.where(target.region.room(given, 0 * given) <= 0, outermost, shift)
    rising = np.maximum.accumulate(shift, -1) if xp is np else jax.lax.cummax(shift)
    return xp.arange(k) + rising


def repeat_slack(given: Dense) -> float:
    """Given values this close, in the working unit, are copies of one value."""
    return 1e-5 if np.finfo(given.dtype).eps > 1e-10 else 1e-9


def general_eigensystem(s: Dense, target: Target) -> Eigensystem:
    values, left, right = _eigenvectors(np.asarray(s))
    n, k = values.shape[-1], target.given.size
    order = _matched(values.reshape(-1, n), target).reshape(values.shape)
    partner = np.arange(n) + np.sign(values.imag).astype(int)  # LAPACK lists a pair together
    partner = np.take_along_axis(np.argsort(order), np.take_along_axis(partner, order, -1), -1)
    values = np.take_along_axis(values, order, -1)
    left, right = (np.take_along_axis(v, order[..., None], -2) for v in (left, right.mT))
    goal = np.empty_like(values)
    goal[..., :k] = target.given
    if target.region is not None:  # the conjugate of a value that goes to a given one turns real
        others = values[..., k:]
        re, im = target.region.project(others.real, others.imag * (partner[..., k:] >= k))
        goal[..., k:] = re + 1j * im
    return Eigensystem(values, goal, right, left, partner, np.hypot.reduce(np.abs(left), axis=-1))


def _matched(values: np.ndarray, target: Target) -> np.ndarray:
    """For each row, the order of an `Eigensystem`: the assignment of least squared distance."""
    given, region, start = target.given, target.region, np.arange(len(values))
    room = np.zeros(values.shape)
    if region is not None:
        room[...] = region.room(values.real, values.imag)
    cost = np.asarray(matching_cost((given.real, given.imag), (values.real, values.imag), room))
    first = given.real.argmax()
    if region is None or region.room(given[first].real, given[first].imag) < 0:  # root to root
        cost[start, first, values.real.argmax(1)] -= 4 * np.abs(cost).max((1, 2))
    places = np.array([assign(each) for each in cost])
    if region is None:
        return places
    row = start[:, None]  # the conjugates of matched values come next
    room[row, places + np.sign(values[row, places].imag).astype(int)] = -np.inf
    room[row, places] = np.inf
    return np.hstack([places, np.argsort(room, kind="stable")[:, : -given.size]])


def _eigenvectors(s: np.ndarray) -> tuple[np.ndarray, ...]:
    """The eigenvalues, left vectors as rows, and right vectors as columns, all complex."""
    for shake in (0, SHAKE * np.abs(s).max()):
        noise = shake * np.random.default_rng(0).uniform(-1, 1, s.shape) if shake else 0
        values, right = np.linalg.eig(s + noise)
        with contextlib.suppress(np.linalg.LinAlgError):  # an exact Jordan block
            left = np.linalg.inv(right)
            if s.ndim > 2 or np.abs(left).max() <= DEFECTIVE:
                return values + 0j, left + 0j, right + 0j
    if s.ndim > 2:
        return values + 0j, np.linalg.pinv(right) + 0j, right + 0j
    # A defective eigenvalue spoils the inverse. The others still have their own left vectors.
    import scipy.linalg

    values, left, right = scipy.linalg.eig(s, left=True)
    overlap = (left.conj() * right).sum(0)
    left = left.conj() / np.where(np.abs(overlap) < SHAKE, SHAKE, overlap)
    return values, left.T + 0j, right + 0j
