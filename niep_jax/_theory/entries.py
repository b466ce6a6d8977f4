"""Bounds on the entries, prescribed ones included, against the other constraints and the list."""

import math
from collections.abc import Iterator

import numpy as np

from niep_jax._problem.arrays import Dense, Real
from niep_jax._problem.constraints import Kind
from niep_jax._problem.linear import Product, WeightedSums
from niep_jax._result.reasons import Reason
from niep_jax._theory.box import ENTRIES, SUMS, extremes
from niep_jax._theory.folds import leader, maybe
from niep_jax._theory.margins import FLOW_SLACK, SUM_SLACK, WIDER, growth, real_split
from niep_jax._theory.scaled import Scaled, Violation

POWER_WORK = 2000
"""The power method that bounds the Perron root takes POWER_WORK / n steps, from 3 to 30."""


def _rounding(s: Scaled) -> float:
    """The relative error in a sum of bounds, which is larger if they could be single precision."""
    if s.xp is not np:
        return WIDER * (SUM_SLACK[True] + math.sqrt(s.n) * float(np.finfo(s.re.dtype).eps))
    return SUM_SLACK[
        s.single or all((side.astype(np.float32) == side).all() for side in s.box.given)
    ]


def _flow_slack(s: Scaled) -> Real:
    """The error in a flow π_i·C_ij, over the largest π_i."""
    slack = FLOW_SLACK if s.xp is np else _rounding(s)
    return slack * (s.box.forced if s.constraints.unsigned_diagonal else 1)


def sums(s: Scaled) -> Iterator[Violation]:
    """Each row's and column's sum, and each state's inflow, can reach its total."""
    for group in s.constraints.conditions(s.re):
        if group.kind not in SUMS or not isinstance(group, Product):
            continue
        (least, terms), (most, others) = extremes(group, *s.box.given)
        low, high = group.bounds()
        sides = (
            (Reason.LINE_TOO_LARGE, least - high, least, high, terms),
            (Reason.LINE_TOO_SMALL, low - most, most, low, others),
        )
        for reason, miss, value, total, size in sides[: 1 + (group.kind != Kind.ROW_LIMITS)]:
            if not maybe((miss > 0).any()):
                continue
            margin, unit = _rounding(s) * size, 1
            if group.kind == Kind.STATIONARY:
                reason, margin = Reason.NOT_STATIONARY, margin + _flow_slack(s)
                unit = s.xp.max(s.constraints.stationary)
            columns = (x[:, 0] for x in (value, total, miss))
            excess, line, *figures = leader((miss - margin)[:, 0], np.arange(s.n), *columns)
            yield Violation(
                reason, (group.from_left, line, *(unit * x for x in figures)), excess > 0
            )


def detailed_balance(s: Scaled) -> Iterator[Violation]:
    """An entry's flow π_i·C_ij is its mirror image's too, so it must meet the bounds of both."""
    xp, c, (lower, upper), slack = s.xp, s.constraints, s.box.given, _flow_slack(s)
    if c.stationary is None:  # π can make up for any ratio but 0
        excess = xp.where(upper.T == 0, lower, 0)
    else:
        pi = c.stationary / c.stationary.max()
        least, most = pi[:, None] * lower, pi[:, None] * upper
        excess = least - most.T
    if maybe(found := excess.max() > slack):
        i, j = xp.divmod(excess.argmax(), s.n)
        yield Violation(Reason.NOT_BALANCED, (i, j, lower[i, j], upper[j, i]), found)
    if c.stationary is None or c.row_sum is None:
        return
    flows = xp.maximum(least, least.T).sum(1), xp.minimum(most, most.T).sum(1)
    for side, flow in enumerate(flows):
        miss, row, total = leader(
            (1 - 2 * side) * (flow - c.row_sum * pi), np.arange(s.n), flow / pi
        )
        yield Violation(Reason.UNBALANCED_ROW, (row, side, total, c.row_sum), miss > slack)


def linear(s: Scaled) -> Iterator[Violation]:
    """Each of the caller's own conditions can be met within the bounds."""
    for group in s.constraints.linear:
        if isinstance(group, WeightedSums):
            (least, terms), (most, others) = extremes(group, *s.box.tight)
            low, high = group.bounds()
            for miss, size in ((least - high, terms), (low - most, others)):
                # An entry that its row's sum determines has the rounding of that sum.
                size = size + s.constraints.markov * max(s.box.forced, s.constraints.row_sum or 0)
                for r in np.flatnonzero(miss > SUM_SLACK[True] * size):
                    figures = group.rows[r, 0], group.columns[r, 0], miss[r]
                    yield Violation(Reason.LINEAR_OUT_OF_BOUNDS, figures)


def trace_range(s: Scaled) -> tuple[Dense, Dense, Dense]:
    """The least and the greatest sum of the eigenvalues, and the margin on both."""
    least = most = s.xp.sum(s.re)
    if s.radii is not None:
        least, most = least - s.radii.sum(), most + s.radii.sum()
    if s.free:
        least, most = least + s.free * s.free_range[0], most + s.free * s.free_range[1]
    return least, most, math.sqrt(s.n) * s.slack + growth(s.n) * s.noise


def trace(s: Scaled) -> Iterator[Violation]:
    xp, c, reason = s.xp, s.constraints, Reason.TRACE_AGAINST_STATIONARY
    low, high = xp.full(s.n, -np.inf, s.re.dtype), xp.full(s.n, np.inf, s.re.dtype)
    if c.kinds & ENTRIES:
        (low, high), reason = (side.diagonal() for side in s.box.tight), Reason.TRACE_OUT_OF_BOUNDS
    if c.stationary is not None and not c.unsigned_diagonal:
        # A state that holds over half of the probability cannot draw it all from the others.
        low = xp.maximum(low, 2 - 1 / xp.maximum(c.stationary, 0.5))
    least, most, margin = trace_range(s)
    for side, (limit, end) in enumerate(zip((low.sum(), high.sum()), (most, least), strict=True)):
        miss = (1 - 2 * side) * (limit / s.scale - end)
        yield Violation(reason, (side, limit, end, miss), miss > margin)


def square_trace(s: Scaled) -> Iterator[Violation]:
    """trace(A²) = Σ A_ij·A_ji, whose terms off the diagonal grow with the entries."""
    if s.constraints.unsigned_diagonal and s.free:
        return
    low, high = (side.diagonal() / s.scale for side in s.box.tight)
    diagonals = np.clip(0, low, high), np.maximum(-low, high)
    given, free = s.re @ s.re - s.im @ s.im, s.free * s.bound**2
    if s.radii is not None:
        free = free + (s.radii * (2 * s.moduli + s.radii)).sum()
    margin = 2 * math.sqrt(s.n) * (s.slack + growth(s.n) * s.noise) * (1 + s.slack)
    for side, (bound, diagonal) in enumerate(zip(s.box.tight, diagonals, strict=True)):
        if side and diagonal @ diagonal >= given:
            return
        bound, sign = np.asarray(bound / s.scale), 1 - 2 * side
        np.fill_diagonal(bound, diagonal)
        limit = np.nansum(bound * bound.T) if side else np.einsum("ij,ji->", bound, bound)
        if sign * (limit - given) > free + margin:
            yield Violation(Reason.SQUARES_OUT_OF_BOUNDS, (side, limit, given + sign * free))


def majorization(s: Scaled) -> Iterator[Violation]:
    """The k largest diagonal entries of a symmetric matrix sum to at most its k largest eigenvalues
    (Schur and Horn), and likewise for its negative. A reversible matrix has the diagonal and the
    spectrum of a symmetric one."""
    counts = np.arange(1, s.n + 1)
    for side, sign in enumerate((1, -1)):
        free = np.full(s.free, sign * s.free_range[1 - side])
        values = np.append(-s.less_radii(-sign * s.re), free)
        diagonal = sign * s.box.tight[side].diagonal() / s.scale
        needed, allowed = (np.sort(x)[::-1].cumsum() for x in (diagonal, values))
        excess = needed - allowed - np.sqrt(counts) * s.slack - growth(s.n) * s.noise
        excess -= _rounding(s) * counts * (1 + s.box.forced / s.scale)
        if not (excess > 0).any():
            continue
        if not s.constraints.symmetric:  # with a steep π, rounding moves the values far
            excess -= s.scatter(s.re, s.im).sum() + (s.free > 0) * real_split(s.single, s.n)
        if excess[k := np.nanargmax(excess)] > 0:
            figures = side, k + 1, sign * needed[k], sign * allowed[k], needed[k] - allowed[k]
            yield Violation(Reason.SCHUR_HORN, figures)


def perron_root(s: Scaled) -> Iterator[Violation]:
    """The Perron root grows with the entries, and for x > 0 it lies between the least and the
    greatest (A x)_i / x_i (Collatz and Wielandt). The power method improves x."""
    if s.constraints.markov:
        return
    lower, upper = s.box.tight
    least = max([lower.diagonal().max(), *(ratios.min() for ratios, _ in _ratios(lower, 0))])
    if (miss := least / s.scale - s.root) > s.slack and miss > s.root_error:
        yield Violation(Reason.ROOT_OUT_OF_BOUNDS, (0, least, s.root, miss))
    for ratios, smallest in _ratios(upper, 0.5):
        # A perturbation E changes the ratios by at most √n·‖E‖ / min x, however defective A is.
        margin = s.slack + math.sqrt(s.n) * growth(s.n) * s.noise / smallest
        if (miss := s.top - ratios.max() / s.scale) > margin:
            yield Violation(Reason.ROOT_OUT_OF_BOUNDS, (1, ratios.max(), s.top, miss))


def _ratios(a: Dense, damping: float) -> list[tuple[Dense, float]]:
    """(A x)_i / x_i where x_i > 0, and min x, at each step of the power method, the last first.

    With `damping`, that share of the previous x is added to each new one, which keeps x positive.
    """
    x, shift, found = np.ones(len(a)), min(a.diagonal().min(), 0), []
    for _ in range(np.clip(POWER_WORK // len(a), 3, 30) if np.isfinite(a.diagonal()).all() else 0):
        if not np.isfinite(image := a @ x).all():
            break
        found.append((image[x > 0] / x[x > 0], float(x.min())))
        if not (largest := (image := np.maximum(image - shift * x, 0)).max()) > 0:
            break
        x = (1 - damping) * image / largest + damping * x
        x[x < 1e-100 * (not damping)] = 0  # smaller ones could underflow in the product
    return found[::-1]
