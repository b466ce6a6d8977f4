"""What the unknowns must satisfy, as an error to reduce and as linearised rows."""

from typing import Any, NamedTuple

import numpy as np

from niep_jax._local.eigensystem import (
    Eigensystem,
    Target,
    general_eigensystem,
    repeat_slack,
    symmetric_eigensystem,
)
from niep_jax._local.perturbation import copies, first_order
from niep_jax._local.step import Linearisation, least_change, subproblem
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

SpectralRows = tuple[Dense, Dense, Dense | bool]
"""Rows A, their values, and which are inequalities: value + A d <= 0, and otherwise = 0."""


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
        return at.x[..., None, :][..., :0, :], at.x[..., :0], False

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
        dense, value, one_sided = spectral
        own, low, high = at.conditions, unknowns.low, unknowns.high
        if not own.size and one_sided is False:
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
        low = xp.concatenate([xp.where(one_sided, -np.inf, zero), self.strength * low + spread], -1)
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
    """Each eigenvalue is at its goal.

    The rows are entries of Y dS X, as `_local.perturbation` explains. Complex entries come in
    conjugate pairs, so the real number Re + Im of each of two says as much as both parts of one.
    """

    def __init__(self, unknowns: Unknowns, target: Target) -> None:
        super().__init__(unknowns)
        self.target, self.given = target, target.given.size
        self.pairs, self.paired = _repeated(target.given)

    def measure(self, x: Dense, last: Evaluation | None) -> Measured:
        s = self.unknowns.similar(x)
        if self.unknowns.symmetric:
            found = symmetric_eigensystem(s, self.target)
            return x, found.values - found.goal, self.given**0.5, found
        found = general_eigensystem(s, self.target)
        counted = (np.arange(s.shape[-1]) < self.given) | (found.values != found.goal)
        return (
            x,
            found.values - found.goal,
            np.linalg.norm(found.condition * counted, axis=-1),
            found,
        )

    def spectral_rows(self, at: Evaluation) -> SpectralRows:
        xp, count = self.xp, min(self.unknowns.n, self.given + WATCHED)
        rows, value, one_sided = self.diagonal_rows(at.data, np.arange(count))
        (i, j), paired = self.pairs, self.paired
        if self.unknowns.symmetric and at.x.ndim == 1:
            below, closing = _closing(at.data.values[: self.given], self.target.given)
            i, j, paired = xp.append(i, below), xp.append(j, below + 1), xp.append(paired, closing)
        if not paired.size:
            return rows, value, one_sided if count > self.given else False
        between = self.entry_rows(at.data, i, j) * paired[:, None]
        zero = xp.zeros(between.shape[:-1], value.dtype)
        parts = ((rows, between), (value, zero), (one_sided, zero > 0))
        rows, value, one_sided = (xp.concatenate(part, axis=value.ndim - 1) for part in parts)
        return rows, value, one_sided if count > self.given else False

    def diagonal_rows(self, found: Eigensystem, index: np.ndarray) -> SpectralRows:
        """A given eigenvalue has an equation, and any other an inequality on its room."""
        xp, given, region, root = self.xp, self.target.given, self.target.region, self.target.root
        values, right = found.values[..., index], found.right[..., index, :]
        miss, one_sided = _newton_miss(found, self.given)[..., index], index >= self.given
        if found.left is None:
            factor, value = xp.ones_like(values), miss
        else:
            factor, value = np.full(values.shape, 1 - 1j), miss.real + miss.imag
            one_sided = one_sided & (found.partner[..., index] >= self.given)
        if region is not None:
            across, up = region.outward(values.real, values.imag)
            factor = xp.where(one_sided, across if found.left is None else across - 1j * up, factor)
            value = xp.where(one_sided, -region.room(values.real, values.imag), value)
        # The row sums already put a simple Perron root in its place.
        kept = one_sided | (found.goal[..., index] != root) | ((given == root).sum() > 1)
        if found.left is None:
            rows = self.unknowns.gradients(right, right) * (factor * kept)[..., None]
        else:
            rows = self._real_rows(found.left[..., index, :] * (factor * kept)[..., None], right)
        return rows, value * kept, xp.broadcast_to(one_sided, value.shape)

    def entry_rows(self, found: Eigensystem, i: Dense, j: Dense) -> Dense:
        """For the entries (i, j) of Y dS X. In a symmetric matrix each stands for its twin too."""
        right = found.right[..., j, :]
        if found.left is not None:
            return self._real_rows((1 - 1j) * found.left[..., i, :], right)
        scale = self.xp.where(i == j, 1, 2**0.5).astype(right.dtype)[:, None]
        return self.unknowns.gradients(scale * found.right[..., i, :], right)

    def _real_rows(self, left: Dense, right: Dense) -> Dense:
        return first_order(
            self.unknowns.gradients, (left.real, left.imag), (right.real, right.imag)
        )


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


def _closing(values: Dense, given: Dense) -> tuple[Dense, Dense]:
    """The lower of each two neighbours whose gap must shrink much, and 1 for all but padding.

    The entry b between two real eigenvalues turns their gap g into √(g² + 4b²). A step that is free
    to change b therefore widens the very gap that it should close, so b is held at 0 here too.
    """
    xp, gap, wanted = namespace(values), values[1:] - values[:-1], given[1:] - given[:-1]
    ratio = xp.where(wanted > repeat_slack(given), gap / xp.maximum(wanted, 1e-30), 0)
    below = xp.argsort(-ratio)[: given.size // 5]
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
