"""The set that the descent stays in: its linearisation, and the way back to it.

These are the local method's equations, with one addition. A minimum often has several eigenvalues
together on their bound. So those that are about to meet are tied into a cluster, and their whole
block of Y dS X is under a condition. They then keep independent, well conditioned eigenvectors.
"""

import copy

import numpy as np

from niep_jax._local.descent.blocks import Block, ranges_near
from niep_jax._local.descent.projection import EPS, Projection, project
from niep_jax._local.eigensystem import DEFECTIVE, Eigensystem, Target
from niep_jax._local.equations import WATCHED, Eigenvalues, Evaluation, Measured
from niep_jax._local.iteration import Settings, begin, iterate
from niep_jax._local.step import SLACK_WEIGHT, Subproblem, subproblem
from niep_jax._local.unknowns import Unknowns
from niep_jax._problem.arrays import Dense, Real

REPEATED = 1e-5
"""Eigenvalues whose goals are this close are always tied."""

ARRIVED = 1e-6
"""From this distance on, the copies of a given value are given one orthonormal basis."""

LEAST_REACH = 1e-4
"""Free eigenvalues are tied as if steps were at least this long."""

WIDEST_TIE = 0.05
"""No free eigenvalue is tied to one further away than this part of the bound."""

WATCH = 4
"""A free eigenvalue is under a condition once it is within so many steps of its bound."""

PUSH = 10 * SLACK_WEIGHT
"""On the way back, an eigenvalue whose bound is active aims so many errors past it, to stay on."""

DAMPING, FIRST_DAMPING = 0.01, 1.0
"""The first Levenberg–Marquardt parameter over the error: after a step, and from any other start.
Cautious steps from afar end at a nearer solution."""

MOST_TIES = 3000
"""A cluster that would need more rows than this is not tied."""

MOST_NUMBERS = 2**28
"""The limit on the size of the dense rows: 2 GiB."""


class Solutions(Eigenvalues):
    strength, overshoot = 1.0, 0.0
    after: Projection | None = None
    """The step whose active bounds should stay active on the way back."""

    def __init__(
        self, unknowns: Unknowns, target: Target, slack: float, worst: float, ties: bool = True
    ) -> None:
        """A solution has an error within `slack`, and no given eigenvalue with a condition number
        above `worst`. `ties` says whether free eigenvalues are tied before they meet."""
        super().__init__(unknowns, target)
        self.slack, self.worst, self.ties = slack, worst, ties

    @property
    def too_large(self) -> bool:
        return self.given * self.unknowns.size > MOST_NUMBERS

    def measure(self, x: Dense, last: Evaluation | None) -> Measured:
        x, miss, condition, found = super().measure(x, last)
        if found.left is None:
            return x, miss, condition, found._replace(condition=np.ones(miss.size))
        counted = (np.arange(miss.size) < self.given) | (miss != 0)
        if not found.condition[counted].max() <= DEFECTIVE:
            return x, miss + np.inf, condition, found
        found = _with_orthonormal_copies(self.unknowns.similar(x), found, self.given)
        if found.coupling is not None:
            miss = np.append(found.values - found.goal, np.linalg.norm(found.coupling))
        return x, miss, np.linalg.norm(found.condition[counted]), found

    def restore(
        self, x: Dense, steps: int, patience: int, after: Projection | None = None
    ) -> tuple[Evaluation | None, list[float]]:
        """A solution near x or None, and the error at each step."""
        equations, errors = copy.copy(self), []
        equations.after, point = after, self.evaluate(x)
        settings = Settings(
            steps=steps * (not self.too_large), patience=patience, enough=self.slack
        )
        damping = (FIRST_DAMPING if after is None else DAMPING) / max(point.error, EPS)
        first = begin(point, self.unknowns.lower, self.unknowns.upper, damping)
        for state in iterate(equations, first, settings):
            point = state.point
            errors.append(float(point.error))
            if point.error <= min(point.noise, self.slack):
                break
        solved = (
            point.error <= self.slack and point.data.condition[: self.given].max() <= self.worst
        )
        return point if solved else None, errors

    def step(self, at: Evaluation, down: Dense, up: Dense, weight: Dense, damping: Dense) -> Dense:
        z, active = np.zeros_like(at.x), 0
        if self.after is not None:  # entries on a bound keep their multipliers, and so stay there
            sub, dual = self.after.sub, self.after.dual
            z += (dual.unclipped - dual.step) * ((down == 0) | (up == 0))
            held = (sub.rows.low < sub.rows.high) & ~dual.inactive_rows
            active = int(held[: held.size - min(at.conditions.size, self.most_conditions)].sum())
            active += sum(block.active for block in dual.blocks)
        reach = float(np.abs(at.data.goal - at.data.values).max())
        return project(self.tangent(at, reach, damping, active), z).dual.step

    def tangent(
        self, at: Evaluation, reach: float, damping: Real | None = None, active: int = 0
    ) -> Subproblem:
        """The conditions for steps that move an eigenvalue by about `reach`.

        Without `damping`, the point counts as an exact solution. The bounds of so many
        outermost free eigenvalues are kept `active`.
        """
        found, unknowns, region = at.data, self.unknowns, self.target.region
        index = np.arange(unknowns.n)
        partner = index if found.left is None else found.partner
        free = (index >= self.given) & (partner >= self.given)
        watched, tied = self._ties(found, reach, free, partner)
        clusters = components(tied | (partner[:, None] == index), free & tied.any(0))
        clustered = np.isin(index, np.concatenate([index[:0], *clusters]))
        single, push = index[watched & ~clustered], np.zeros(index.size)
        push[index[free][:active]] = PUSH * at.error
        rows, value, one_sided = self.diagonal_rows(found, single)
        # Entries between two free values belong to a block. The other tied ones must vanish.
        i, j = np.nonzero(_listed(tied & ~(free[:, None] & free), found))
        parts, blocks, start = [(i, j)], [], single.size + i.size
        for members in clusters:
            assert region is not None
            inner = tied[np.ix_(members, members)] | np.eye(members.size, dtype=bool)
            i, j = np.nonzero(_listed(inner, found))
            mates = None if found.left is None else np.searchsorted(members, partner[members])
            for bound in ranges_near(region, found.values[members], WATCH * reach):
                blocks.append(Block(slice(start, start + i.size), i, j, members.size, mates, bound))
                parts.append((members[i], members[j]))
                start += i.size
        i, j = map(np.concatenate, zip(*parts, strict=True))
        entries = found.values[i] * (i == j) + (
            0 if found.coupling is None else found.coupling[i, j]
        )
        outward = 0 if region is None else region.outward(found.values.real, found.values.imag)
        pushes = np.append(push[single], (push * np.sum(outward, 0))[i] * (i == j))
        value = np.append(value, entries.real + entries.imag)
        rows = np.vstack([rows, self.entry_rows(found, i, j)]) if i.size else rows
        linear = self.linearise(at, (rows, value, np.append(one_sided, i < 0)))
        if damping is None:
            exact = np.clip(linear.value, linear.low, linear.high)
            for block in blocks:
                exact[block.rows] = linear.value[block.rows]
            linear = linear._replace(value=exact)
        down, up = unknowns.lower - at.x, unknowns.upper - at.x
        sub = subproblem(linear, down, up, unknowns.weights(at.x), damping or 0.0)
        squares = np.array(sub.squares)
        for block in blocks:
            squares[block.rows] = squares[block.rows].mean()
        anchor = sub.anchor + np.pad(pushes, (0, sub.anchor.size - pushes.size))
        return sub._replace(anchor=anchor, squares=squares, blocks=tuple(blocks))

    def _ties(
        self, found: Eigensystem, reach: float, free: np.ndarray, partner: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Marks the eigenvalues that are under a condition, and the pairs that share a cluster."""
        region, root, values = self.target.region, self.target.root, found.values
        index = np.arange(free.size)
        apart, watched = np.abs(found.goal[:, None] - found.goal), ~free
        linked = apart <= REPEATED
        if region is not None:
            room, widest = (
                region.room(values.real, values.imag),
                WIDEST_TIE * self.target.region_size(),
            )
            move = np.minimum(max(reach, LEAST_REACH) * found.condition, widest)
            watched = watched | (room <= WATCH * move)
            move = move * (self.ties & (~free | (room <= move)))
            near = apart <= np.sqrt(move[:, None] * move)
            near &= (found.goal != root)[:, None] & (found.goal != root)  # the sums hold that one
            if found.left is None:  # their common condition is exact, however far apart they are
                side = np.where(free, region.outward(values, 0 * values)[0], np.nan)
                near |= side[:, None] == side
            linked |= near & (free[:, None] | free)
        able = watched & (np.minimum(index, partner) < self.given + WATCHED)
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


def _with_orthonormal_copies(s: Dense, found: Eigensystem, given: int) -> Eigensystem:
    """Gives each repeated real eigenvalue orthonormal vectors, as LAPACK's depend on rounding.

    What then lies off the diagonal of its block is the beginning of a Jordan block.
    """
    values, goal, right, left, partner, condition = map(np.asarray, found[:6])
    copies = np.abs(goal[:, None] - goal) <= 100 * EPS
    arrived = (np.arange(len(s)) < given) & (goal.imag == 0) & (np.abs(values - goal) <= ARRIVED)
    if (copies & arrived).sum(1).max() < 2:
        return found
    coupling = np.zeros(s.shape)
    for group in components(copies, arrived & arrived[partner]):
        if group.size > 1 and np.isin(partner[group], group).all():
            parts = np.vstack([right[group].real, right[group].imag])
            basis = np.linalg.svd(parts, full_matrices=False)[2][: group.size]
            dual = np.linalg.lstsq(left[group] @ basis.T, left[group])[0].real
            block = dual @ s @ basis.T
            values[group], left[group], right[group] = np.diagonal(block), dual, basis
            condition[group], partner[group] = np.linalg.norm(dual, axis=1), group
            coupling[np.ix_(group, group)] = block - np.diag(np.diagonal(block))
    return found._replace(coupling=coupling)
