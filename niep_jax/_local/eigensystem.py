"""The eigenvalues and vectors of a matrix, matched to the eigenvalues asked for."""

import contextlib
from typing import Any, NamedTuple

import jax
import numpy as np

from niep_jax._local.perturbation import copies
from niep_jax._local.target import Target, in_discs, nearest_sides
from niep_jax._problem.arrays import Dense, matmul, namespace
from niep_jax._problem.matching import assign, squared_distances

DEFECTIVE = 1e7
"""An eigenvalue with a larger condition number is as good as defective."""

SHAKE = 20 * np.finfo(float).eps
"""For a repeated eigenvalue LAPACK may return dependent vectors, until this noise is added."""

TIE_BREAK = 1e-6
"""Among matchings that the discs allow alike, the distance to their centres decides, by this."""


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
    xp, k, region = namespace(s), target.given.size, target.region
    values, vectors = xp.linalg.eigh(s)
    right, order = vectors.mT, None
    if xp is np and _nested(target):
        order = _matched(values.reshape(-1, values.shape[-1]), target).reshape(values.shape)
    elif region is not None:
        room = nearest_sides(region, values)[0].room
        places = _places(values, room, target)
        taken = (places[..., :, None] == xp.arange(values.shape[-1])[None, :]).any(-2)
        order = xp.argsort(xp.where(taken, -np.inf, room), axis=-1, stable=True)
    if order is not None:
        values = xp.take_along_axis(values, order, -1)
        right = xp.take_along_axis(right, order[..., None], -2)
    goal = xp.broadcast_to(target.given, (*values.shape[:-1], k))
    if target.within is not None:
        goal = xp.clip(values[..., :k], goal - target.within, goal + target.within)
    if region is not None:
        goal = xp.concatenate([goal, region.project(values[..., k:], 0 * values[..., k:])[0]], -1)
    return Eigensystem(values, goal, right)


def _nested(target: Target) -> bool:
    """Whether one interval lies inside another, so that rising order need not match them best."""
    if target.within is None:
        return False
    return bool((np.abs(np.diff(target.within)) > np.diff(target.given)).any())


def _costs(values: Dense, room: Dense, target: Target) -> Dense:
    """What it takes to bring each value to each given one, less what it takes to leave it free."""
    xp, given = namespace(values), target.given
    cost = squared_distances((given.real, given.imag), (values.real, values.imag))
    if target.within is not None:
        off_axis = (given.imag == 0)[:, None] * values.imag[..., None, :] ** 2
        apart = xp.sqrt(xp.maximum(cost - off_axis, 0)) - target.within[:, None]
        cost = xp.maximum(apart, 0) ** 2 + off_axis + TIE_BREAK * cost
    return cost - xp.minimum(room, 0)[..., None, :] ** 2


def _places(values: Dense, room: Dense, target: Target) -> Dense:
    """The positions, among the rising `values`, that go to the rising given ones.

    Given value j takes position j + shift. One that lies beyond the region must be outermost.
    Any other takes the cheapest shift, which the copies of a repeated value choose together.
    """
    assert target.region is not None
    xp, given = namespace(values), target.given
    k, spare = given.size, values.shape[-1] - given.size
    own = xp.arange(k)[:, None]
    cost = _costs(values, room, target)[..., own, own + xp.arange(spare + 1)[None, :]]
    same = copies(given, 0 * given, repeat_slack(given))
    shift = matmul(same.astype(cost.dtype), cost).argmin(-1)
    shift = xp.where(given <= target.region.leftmost, 0, shift)
    shift = xp.where(target.beyond(), spare, shift)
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
    if target.within is not None:
        goal[..., :k] += _offsets(values, partner, target)[..., :k]
    if target.region is not None:  # the conjugate of a value that goes to a given one turns real
        others = values[..., k:]
        re, im = target.region.project(others.real, others.imag * (partner[..., k:] >= k))
        goal[..., k:] = re + 1j * im
    return Eigensystem(values, goal, right, left, partner, np.hypot.reduce(np.abs(left), axis=-1))


def ranged(values: Dense, partner: Dense | None, target: Target) -> Dense:
    """Marks the values that may move in a disc: real ones about a real centre, pairs about a pair.

    Any other must first change its kind, and until then aims at a point.
    """
    centres, radii = target.discs(values.shape[-1])
    if partner is None:
        return radii > 0
    alike = np.sign(values.imag) == np.sign(centres.imag)
    return alike & (centres[partner] == centres.conj()) & (np.minimum(radii, radii[partner]) > 0)


def _offsets(values: np.ndarray, partner: np.ndarray, target: Target) -> np.ndarray:
    """Of the goals from the given values. A pair that must become two copies aims at two points."""
    centres, radii = target.discs(values.shape[-1])
    splitting = (centres.imag == 0) & (centres[partner] == centres)
    apart = splitting * np.sign(values.imag) * radii / 2
    return np.where(ranged(values, partner, target), in_discs(values - centres, radii), apart)


def _matched(values: np.ndarray, target: Target) -> np.ndarray:
    """For each row, the order of an `Eigensystem`: the assignment of least squared distance."""
    given, region, start = target.given, target.region, np.arange(len(values))
    room = np.zeros(values.shape)
    if region is not None:
        room[...] = nearest_sides(region, values)[0].room
    cost = np.asarray(_costs(values, room, target))
    if values.dtype.kind == "c" and (first := target.perron()) is not None:  # root to root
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
