"""What the unknowns must satisfy, as an error to reduce and as linearised rows."""

from typing import Any, NamedTuple

import numpy as np

from niep_jax._local.eigensystem import (
    Eigensystem,
    general_eigensystem,
    ranged,
    repeat_slack,
    symmetric_eigensystem,
)
from niep_jax._local.linear import Linearisation
from niep_jax._local.perturbation import copies, first_order
from niep_jax._local.step import least_change, subproblem
from niep_jax._local.target import Target, nearest_sides
from niep_jax._local.unknowns import Unknowns
from niep_jax._problem.arrays import Dense, Real, namespace

PARALLEL = 0.98
"""The cosine from which two eigenvectors are nearly the same."""

CLOSING = 1.1
"""A gap that is wider than it should be by this factor counts as closing."""

WATCHED = 32
"""Of the eigenvalues that are not given, so many get a row: those with the least room."""


Measured = tuple[Dense, Dense, Real, Any]
"""x, the miss in the spectrum, a bound on its condition number, and `Evaluation.data`."""

SpectralRows = tuple[Dense, Dense, Dense | float]
"""Rows A, their values and their widths: −width <= value + A d <= 0. With 0.0, all equations."""


class Evaluation(NamedTuple):
    x: Dense
    error: Dense
    noise: Dense
    """The `error` that rounding alone accounts for."""
    conditions: Dense
    data: Any
    """What the equations need to linearise themselves here."""


class Equations:
    """The linear conditions alone. A subclass adds a spectrum, by `measure` and `spectral_rows`."""

    passes = 4
    """Of the active set method, in one step. More seldom change the step."""
    strength = 10.0
    """The weight of the linear conditions. Where not all can be met, they beat the spectrum."""
    overshoot = 0.3
    """A broken inequality aims inside its bound, by this part of its miss, and so gets there."""

    def __init__(self, unknowns: Unknowns) -> None:
        self.unknowns, self.xp = unknowns, unknowns.xp
        # Of the bounds that are conditions, only those with the least room get a row.
        self.most_conditions = unknowns.layout.low.size + 2 * unknowns.n + 200

    def measure(self, x: Dense, last: Evaluation | None) -> Measured:
        return x, x[..., :0], 0.0, ()

    def spectral_rows(self, at: Evaluation) -> SpectralRows:
        return at.x[..., None, :][..., :0, :], at.x[..., :0], 0.0

    def evaluate(self, x: Dense, last: Evaluation | None = None) -> Evaluation:
        xp, unknowns = self.xp, self.unknowns
        x, miss, condition, data = self.measure(x, last)
        value = unknowns.conditions(x)
        beyond = value - xp.minimum(xp.maximum(value, unknowns.low), unknowns.high)
        error = xp.sqrt((xp.abs(miss) ** 2).sum(-1) + self.strength**2 * (beyond**2).sum(-1))
        noise = 4 * np.finfo(x.dtype).eps * (condition + unknowns.n**0.5 + xp.zeros_like(error))
        return Evaluation(x, error, noise, value, data)

    def linearise(self, at: Evaluation, spectral: SpectralRows) -> Linearisation:
        """The rows for the spectrum, and then those of the linear conditions."""
        xp, unknowns, chosen = self.xp, self.unknowns, None
        dense, value, width = spectral
        own, low, high = at.conditions, unknowns.low, unknowns.high
        if not own.size and isinstance(width, float | bool):
            return Linearisation(dense, None, value, 0 * value, 0 * value)
        if at.x.ndim == 1 and own.size > self.most_conditions:
            chosen = xp.argsort(xp.minimum(own - low, high - own) - (low == high))
            chosen = chosen[: self.most_conditions]
            own, low, high = own[chosen], low[chosen], high[chosen]
        sparse = unknowns.condition_rows(at.x, chosen) * self.strength
        extra = at.x.shape[-1] - unknowns.size  # the equations may have unknowns of their own
        if extra and hasattr(sparse, "toarray"):
            sparse = sparse.toarray()
        if isinstance(sparse, xp.ndarray):
            sparse = xp.broadcast_to(sparse, (*dense.shape[:-2], *sparse.shape[-2:]))
            sparse = xp.pad(sparse, ((0, 0), (0, extra))) if extra else sparse
            dense, sparse = xp.concatenate([dense, sparse], -2), None
        zero, spread = xp.zeros_like(value), xp.zeros_like(own)
        low = xp.concatenate([zero - width, self.strength * low + spread], -1)
        high = xp.concatenate([zero, self.strength * high + spread], -1)
        value = xp.concatenate([value, self.strength * own], -1)
        under, over = (self.overshoot * xp.maximum(miss, 0) for miss in (low - value, value - high))
        half = (high - low) / 2
        low, high = low + xp.minimum(under, half), high - xp.minimum(over, half)
        return Linearisation(dense, sparse, value, low, high)

    def step(self, at: Evaluation, down: Dense, up: Dense, weight: Dense, damping: Dense) -> Dense:
        rows = self.linearise(at, self.spectral_rows(at))
        return least_change(subproblem(rows, down, up, weight, damping), self.passes)


class Eigenvalues(Equations):
    """Each eigenvalue is in its place: at a given value, in a disc, or in the free region.

    The rows are entries of Y dS X, as `_local.perturbation` explains. Complex entries come in
    conjugate pairs, so the real number Re + Im of each of two says as much as both parts of one.
    """

    def __init__(self, unknowns: Unknowns, target: Target) -> None:
        super().__init__(unknowns)
        self.target, self.given = target, target.given.size
        self.pairs, self.paired = _repeated(target.given)
        self.has_corners = target.region is not None and len(target.region.names) > 1

    def measure(self, x: Dense, last: Evaluation | None) -> Measured:
        s = self.unknowns.similar(x)
        if self.unknowns.symmetric:
            found = symmetric_eigensystem(s, self.target)
            return x, found.values - found.goal, self.given**0.5, found
        found = general_eigensystem(s, self.target)
        counted = (np.arange(s.shape[-1]) < self.given) | (found.values != found.goal)
        condition = np.linalg.norm(found.condition * counted, axis=-1)
        return x, found.values - found.goal, condition, found

    def spectral_rows(self, at: Evaluation) -> SpectralRows:
        xp, found, within = self.xp, at.data, self.target.within
        count = min(self.unknowns.n, self.given + WATCHED)
        parts, (i, j), paired = (
            [self.diagonal_rows(found, np.arange(count))],
            self.pairs,
            self.paired,
        )
        if self.has_corners:
            parts.append(self.corner_rows(found, np.arange(self.given, count)))
        if self.unknowns.symmetric and at.x.ndim == 1:
            below, closing = _closing(found.values[: self.given], found.goal[: self.given])
            i, j, paired = xp.append(i, below), xp.append(j, below + 1), xp.append(paired, closing)
        if paired.size:  # values with ranges may part, so the entry between them has one too
            between = self.entry_rows(found, i, j) * paired[:, None]
            width = xp.zeros(between.shape[:-1], between.dtype)
            width = width if within is None else width + xp.minimum(within[i], within[j])
            parts.append((between, -width / 2, width))
        rows, value, width = parts[0]
        if len(parts) > 1:
            rows, value, width = (
                xp.concatenate(x, at.x.ndim - 1) for x in zip(*parts, strict=True)
            )
        return rows, value, 0.0 if count == self.given and within is None else width

    def diagonal_rows(self, found: Eigensystem, index: np.ndarray) -> tuple[Dense, Dense, Dense]:
        """An exact eigenvalue has an equation, and any other an inequality on its room."""
        xp, target, values = self.xp, self.target, found.values[..., index]
        miss, free = _newton_miss(found, self.given)[..., index], self._free(found, index)
        factor = xp.ones_like(values) if found.left is None else np.full(values.shape, 1 - 1j)
        value = (factor * miss).real
        width = xp.where(free, np.inf, xp.zeros_like(value))
        if target.within is not None:
            inside = ranged(found.values, found.partner, target)[..., index]
            centres, radii = (x[index] for x in target.discs(self.unknowns.n))
            own = _in_square(values - centres, radii, centres.imag < 0), (factor, value, width)
            factor, value, width = (xp.where(inside, *pair) for pair in zip(*own, strict=True))
        if target.region is not None:
            room, across, up = nearest_sides(target.region, values)[0]
            factor = xp.where(free, across if found.left is None else across - 1j * up, factor)
            value = xp.where(free, -room, value)
        # The row sums already put a simple Perron root in its place.
        repeated = (target.given == target.root).sum() > 1
        kept = (width > 0) | (found.goal[..., index] != target.root) | repeated
        return self._moving(found, index, factor * kept), value * kept, width

    def corner_rows(self, found: Eigensystem, index: np.ndarray) -> tuple[Dense, Dense, Dense]:
        """The second nearest bound of the free region, for the free values among these."""
        assert self.target.region is not None
        room, across, up = nearest_sides(self.target.region, found.values[..., index])[1]
        factor, free = across if found.left is None else across - 1j * up, self._free(found, index)
        return self._moving(found, index, factor * free), -room * free, room * 0 + np.inf

    def _free(self, found: Eigensystem, index: np.ndarray) -> Dense:
        """The conjugate of a value that goes to a given one is not free yet."""
        free = index >= self.given
        return free if found.left is None else free & (found.partner[..., index] >= self.given)

    def _moving(self, found: Eigensystem, index: np.ndarray, factor: Dense) -> Dense:
        """The rows of Re(factor·dλ)."""
        right = found.right[..., index, :]
        if found.left is None:
            return self.unknowns.gradients(right, right) * factor[..., None]
        return self._real_rows(found.left[..., index, :] * factor[..., None], right)

    def entry_rows(self, found: Eigensystem, i: Dense, j: Dense) -> Dense:
        """For the entries (i, j) of Y dS X. In a symmetric matrix each stands for its twin too."""
        right = found.right[..., j, :]
        if found.left is not None:
            return self._real_rows((1 - 1j) * found.left[..., i, :], right)
        scale = self.xp.where(i == j, 1, 2**0.5).astype(right.dtype)[:, None]
        return self.unknowns.gradients(scale * found.right[..., i, :], right)

    def _real_rows(self, left: Dense, right: Dense) -> Dense:
        parts = (left.real, left.imag), (right.real, right.imag)
        return first_order(self.unknowns.gradients, *parts)


def _in_square(offsets: Dense, radii: Dense, lower: Dense) -> tuple[Dense, Dense, Dense]:
    """The factor, value and width of a row that keeps a value within a disc, to first order.

    The row runs along the radius through the value. The `lower` value of a pair has the row across
    that radius instead, and allows half the disc's width, since the circle falls away there.
    """
    xp = namespace(offsets)
    lengths = xp.abs(offsets)
    factor = xp.where(lengths > 0, offsets.conj() / xp.where(lengths > 0, lengths, 1), 1)
    if offsets.dtype.kind == "f":
        return factor, lengths - radii, 2 * radii
    value = xp.where(lower, -radii / 2, lengths - radii)
    return xp.where(lower, 1j * factor, factor), value, xp.where(lower, radii, 2 * radii)


def _repeated(given: Dense) -> tuple[tuple[Dense, Dense], Dense]:
    """Pairs of positions that hold copies of one value, and 1 for each that is no mere padding.

    Their number is limited, and the least repeated values come first. A value that is repeated very
    often mostly owes that to the pattern, like the zeros of a tree, and then needs no rows.
    """
    xp, k = namespace(given), given.size
    same, index = copies(given.real, given.imag, repeat_slack(given)), xp.arange(k)
    listed = xp.less if given.dtype.kind == "f" else xp.not_equal
    counts, pairs = same.sum(1, keepdims=True), same & listed(index[:, None], index[None])
    if xp is np:
        order = np.flatnonzero(pairs)
        sizes = counts[order // k, 0]
        order = order[np.cumsum(np.bincount(sizes))[sizes] <= max(2 * k, 400)]
    else:
        most = min(k * (k - 1) // 2, max(k // 2, 100))
        order = xp.argsort(xp.where(pairs, counts, k + 1).ravel())[:most]
    return xp.divmod(order, k), pairs.ravel()[order].astype(given.real.dtype)


def _closing(values: Dense, goals: Dense) -> tuple[Dense, Dense]:
    """The lower of each two neighbours whose gap must shrink much, and 1 for all but padding.

    The entry b between two real eigenvalues turns their gap g into √(g² + 4b²). A step that is free
    to change b therefore widens the very gap that it should close, so b is held at 0 here too.
    """
    xp, gap, wanted = namespace(values), values[1:] - values[:-1], goals[1:] - goals[:-1]
    ratio = xp.where(wanted > repeat_slack(goals), gap / xp.maximum(wanted, 1e-30), 0)
    below = xp.argsort(-ratio)[: goals.size // 5]
    below = below[ratio[below] > CLOSING] if xp is np else below
    return below, (ratio[below] > CLOSING).astype(values.dtype)


def _newton_miss(found: Eigensystem, given: int) -> Dense:
    """How far each eigenvalue's linearisation should move, with the sign reversed.

    That is λᵢ − goalᵢ, except where the eigenvalues are far from linear: two real values cannot
    become a pair one by one, nor a pair two real values, and values with nearly the same vector
    move like square roots. Their common polynomial is smooth. Newton's method on its coefficients
    amounts to Weierstrass's correction Πⱼ(λᵢ − goalⱼ) / Πⱼ≠ᵢ(λᵢ − λⱼ).
    """
    values, goal, miss = found.values, found.goal, found.values - found.goal
    if found.left is None:
        return miss
    aimed = np.arange(values.shape[-1]) < given
    odd = np.take_along_axis(goal, found.partner, -1) != goal.conj()
    odd |= aimed != (found.partner < given)
    own, others = found.right[..., :given, :], ~np.eye(given, dtype=bool)
    distinct = np.abs(goal[..., :given, None] - goal[..., None, :given]) > 1e-5
    odd[..., :given] |= ((np.abs(own.conj() @ own.mT) > PARALLEL) & distinct & others).any(-1)
    if not odd.any():
        return miss
    apart = values[..., :, None] - values[..., None, :]
    linked = odd[..., :, None] & odd[..., None, :] & (apart != 0)
    ratios = (values[..., :, None] - goal[..., None, :]) / np.where(linked, apart, 1)
    return miss * np.where(linked, ratios, 1).prod(-1)
