"""The solutions near a point, linearised, with clusters of eigenvalues kept together.

A minimum often has several eigenvalues together on their bound. So those that are about to meet are
tied into a cluster, and their whole block of Y dS X is under a condition. They then keep
independent, well conditioned eigenvectors.

Eigenvalues that share one set, the free region or a disc and its mirror image, form a group.
"""

from collections import Counter
from typing import NamedTuple

import numpy as np

from niep_jax._local.descent.blocks import Block, Range, ranges_near
from niep_jax._local.eigensystem import Eigensystem, ranged
from niep_jax._local.equations import WATCHED, Eigenvalues, Evaluation
from niep_jax._local.step import SLACK_WEIGHT, Dual, Subproblem, subproblem
from niep_jax._local.target import Target, nearest_sides
from niep_jax._problem.arrays import Dense

EXACT, FREE = -2, -1
"""Groups. That of a disc is the position of its first given value."""

REPEATED = 1e-5
"""Eigenvalues whose goals are this close are always tied."""

LEAST_REACH = 1e-4
"""Eigenvalues are tied as if steps were at least this long."""

WIDEST_TIE = 0.05
"""No eigenvalue is tied to one further away than this part of the region's size."""

WATCH = 4
"""A free eigenvalue is under a condition once it is within so many steps of its bound."""

PUSH = 10 * SLACK_WEIGHT
"""On the way back, an eigenvalue whose bound is active aims so many errors past it, to stay on."""

MOST_TIES = 3000
"""A cluster that would need more rows than this is not tied."""


class Active(NamedTuple):
    """The bounds that a step ended on."""

    entries: Dense
    """How much further each unknown would have gone."""
    eigenvalues: Counter[int]
    """How many bounds in each group."""


class TangentCone(NamedTuple):
    sub: Subproblem
    groups: np.ndarray
    """Of the eigenvalue that each spectral row bounds. EXACT for any other spectral row."""

    def active(self, dual: Dual) -> Active:
        held = (self.sub.rows.low < self.sub.rows.high) & ~dual.inactive_rows
        counts = Counter(self.groups[held[: self.groups.size]].tolist())
        for block, clipped in zip(self.sub.blocks, dual.blocks, strict=True):
            counts[self.groups[block.rows.start]] += clipped.active
        return Active(dual.unclipped - dual.step, counts)


class _Rows(NamedTuple):
    """`SpectralRows`, and what it takes to keep their bounds active."""

    rows: Dense
    value: Dense
    width: Dense
    group: np.ndarray
    room: Dense
    outward: Dense


def tangent_at(
    equations: Eigenvalues,
    at: Evaluation,
    box: tuple[Dense, Dense, Dense],
    reach: float,
    early: bool,
    damping: float | None = None,
    active: Active | None = None,
) -> TangentCone:
    """The conditions for steps that move an eigenvalue by about `reach`.

    `box` has the bounds on a step and its weights. `early` says whether eigenvalues are tied before
    they meet. Without `damping`, the point counts as an exact solution.
    """
    found, target = at.data, equations.target
    index, groups = np.arange(found.values.size), _groups(found, target)
    partner = index if found.left is None else found.partner
    watched, tied = _ties(found, target, groups, partner, reach, early)
    together = (groups[:, None] == groups) & (groups != EXACT)
    in_block = (tied & together).any(0) | ((groups >= 0) & (partner != index))
    single = index[watched & ~in_block]
    parts = [_bounds(*equations.diagonal_rows(found, single), groups[single])]
    if (free := single[groups[single] == FREE]).size and equations.has_corners:
        parts.append(_bounds(*equations.corner_rows(found, free), groups[free]))
    # Tied entries within a group belong to a block. The others must vanish.
    parts.append(_entries(equations, found, *np.nonzero(_listed(tied & ~together, found))))
    blocks, (centres, radii) = [], target.discs(index.size)
    for members in components((tied | (partner[:, None] == index)) & together, in_block):
        inner = tied[np.ix_(members, members)] | np.eye(members.size, dtype=bool)
        i, j = np.nonzero(_listed(inner, found))
        mates = None if found.left is None else np.searchsorted(members, partner[members])
        entries = _entries(equations, found, members[i], members[j], centres)
        offsets, group = (found.values - centres)[members], groups[members[0]]
        for bound in _ranges(target, offsets, group, float(radii[members[0]]), reach):
            start, (room, outward) = sum(part.value.size for part in parts), bound.side(offsets)
            blocks.append(Block(slice(start, start + i.size), i, j, members.size, mates, bound))
            group_of_rows = np.where(i == j, group, EXACT)
            parts.append(_Rows(*entries[:3], group_of_rows, room[i], outward[i]))
    rows = _Rows(*map(np.concatenate, zip(*parts, strict=True)))
    linear = equations.linearise(at, (rows.rows, rows.value, rows.width))
    if damping is None:
        exact = np.clip(linear.value, linear.low, linear.high)
        for block in blocks:
            exact[block.rows] = linear.value[block.rows]
        linear = linear._replace(value=exact)
    sub = subproblem(linear, *box, damping or 0.0)
    squares, anchor = np.array(sub.squares), np.array(sub.anchor)
    for block in blocks:
        squares[block.rows] = squares[block.rows].mean()
    for group, count in active.eigenvalues.items() if active else ():
        own = np.flatnonzero((rows.group == group) & (group != EXACT))
        own = own[np.argsort(rows.room[own], kind="stable")[:count]]
        anchor[own] += PUSH * at.error * rows.outward[own]
    return TangentCone(
        sub._replace(anchor=anchor, squares=squares, blocks=tuple(blocks)), rows.group
    )


def _groups(found: Eigensystem, target: Target) -> np.ndarray:
    n, k = found.values.size, target.given.size
    free = (np.arange(n) >= k) & (found.left is None or found.partner >= k)
    if target.within is None:
        return np.where(free, FREE, EXACT)
    centres, radii = target.discs(n)
    upper = centres.real + 1j * np.abs(centres.imag)
    first = ((upper[:, None] == upper) & (radii[:, None] == radii)).argmax(1)
    return np.where(free, FREE, np.where(ranged(found.values, found.partner, target), first, EXACT))


def _bounds(rows: Dense, value: Dense, width: Dense, groups: np.ndarray) -> _Rows:
    """For simple eigenvalues, whose rows point outwards."""
    return _Rows(rows, value, width, groups, -value, np.ones(value.size))


def _entries(
    equations: Eigenvalues, found: Eigensystem, i: Dense, j: Dense, centres: Dense | None = None
) -> _Rows:
    """Equations for the entries (i, j) of Y S X, less the `centres` on its diagonal."""
    entries = (found.values if centres is None else found.values - centres)[i] * (i == j)
    if found.coupling is not None:
        entries = entries + found.coupling[i, j]
    rows, zero = equations.entry_rows(found, i, j), np.zeros(i.size)
    return _Rows(rows, entries.real + entries.imag, zero, np.full(i.size, EXACT), zero, zero)


def _ranges(
    target: Target, offsets: np.ndarray, group: int, radius: float, reach: float
) -> list[Range]:
    if group == FREE and target.region is not None:
        return ranges_near(target.region, offsets, WATCH * reach)
    if offsets.dtype.kind == "f":
        return [Range("real", -radius, radius)]
    return [Range("modulus", -np.inf, radius)]


def _ties(
    found: Eigensystem,
    target: Target,
    groups: np.ndarray,
    partner: np.ndarray,
    reach: float,
    early: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """Marks the eigenvalues that are under a condition, and the pairs that share a cluster."""
    region, values, free = target.region, found.values, groups == FREE
    apart, watched, moving = np.abs(found.goal[:, None] - found.goal), ~free, groups != EXACT
    linked = apart <= REPEATED
    if moving.any():
        centres, radii = target.discs(values.size)
        room, side = radii - np.abs(values - centres), np.sign((values - centres).real)
        if region is not None:
            room = np.where(free, region.room(values.real, values.imag), room)
            interval = 3 * np.sign(values.real) * (region.min_modulus > 0)  # a ring has two
            side = np.where(free, nearest_sides(region, values)[0].across + interval, side)
        widest = WIDEST_TIE * target.region_size()
        move = np.minimum(max(reach, LEAST_REACH) * found.condition, widest)
        watched = watched | (room <= WATCH * move)
        move = np.where(groups >= 0, np.minimum(move, radii), move)
        move = move * (early & (~moving | (room <= move)))
        near = apart <= np.sqrt(move[:, None] * move)
        near &= (found.goal != target.root)[:, None] & (found.goal != target.root)  # held by sums
        near &= (free[:, None] | free) | (groups[:, None] == groups)
        if found.left is None:  # their common condition is exact, however far apart they are
            near |= (side[:, None] == side) & (groups[:, None] == groups)
        linked |= near & (moving[:, None] | moving)
    able = watched & (np.minimum(np.arange(values.size), partner) < target.given.size + WATCHED)
    tied = np.zeros_like(linked)
    for members in components(linked | linked[np.ix_(partner, partner)], able):
        if 1 < members.size**2 <= MOST_TIES * (1 + (found.left is None)):
            tied[np.ix_(members, members)] = ~np.eye(members.size, dtype=bool)
    return watched, tied


def _listed(marks: np.ndarray, found: Eigensystem) -> np.ndarray:
    return np.triu(marks) if found.left is None else marks


def components(linked: np.ndarray, among: np.ndarray) -> list[np.ndarray]:
    """The connected groups of the positions marked in `among`."""
    from scipy.sparse.csgraph import connected_components

    index = np.flatnonzero(among)
    linked = linked[np.ix_(index, index)] & ~np.eye(index.size, dtype=bool)
    if not linked.any():
        return list(index[:, None])
    count, labels = connected_components(linked, directed=False)
    return [index[labels == label] for label in range(count)]
