"""Inequalities between symmetric functions of the eigenvalues: s_k = Σ λ^k = trace(A^k) first."""

import functools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from niep_jax._problem.arrays import namespace
from niep_jax._result.reasons import Reason
from niep_jax._theory.folds import fold, leader, maybe
from niep_jax._theory.margins import growth
from niep_jax._theory.scaled import Scaled, Violation

POWERS = np.arange(1, 25)
"""The k tested. By the last, rounding in a non-normal matrix can explain any miss."""

TRACED_POWERS = 6
"""How many are tested under a trace. Each costs compile time, and later ones seldom decide."""

NEWTON_ORDER = 64
"""Newton's inequalities cost n² operations, so they stop at this order."""


class Sums(NamedTuple):
    """Bounds on the matrix's power sums, with s_k at k − 1."""

    given: Any
    """The sums over the eigenvalues given."""
    unseen: Any
    """The most that the free ones can add or take."""
    low: Any
    high: Any


def power_table(values: np.ndarray, count: int) -> np.ndarray:
    """Rows values¹, ..., values^count."""
    return np.multiply.accumulate(values[None].repeat(count, axis=0))


def power_sums(s: Scaled) -> Sums:
    if "sums" in s.memo:
        return s.memo["sums"]
    xp, slack = s.xp, s.slack
    if xp is np:
        k, given = POWERS, power_table(s.values, POWERS.size).real.sum(1)
        squares = np.append(s.n, power_table((s.moduli + slack) ** 2, k.size - 1).sum(1))
    else:  # in real arithmetic, as a TPU has no complex128
        k, rows = POWERS[:TRACED_POWERS].astype(s.re.dtype), [(s.re, s.im)]
        slack = slack + s.n * float(np.finfo(s.re.dtype).eps) * s.norm  # rounding in a long sum
        for a, b in (rows[i] for i in range(k.size - 1)):
            rows.append((a * s.re - b * s.im, a * s.im + b * s.re))
        lengths = [(s.moduli + slack) ** (2 * j) for j in range(1, k.size)]
        totals = fold(*(("sum", row) for row in [a for a, _ in rows] + lengths))
        given = xp.stack(totals[: k.size])
        squares = xp.stack([xp.asarray(s.n, k.dtype), *totals[k.size :]])
    # Mean value theorem and Cauchy–Schwarz: |Δs_k| <= k·slack·‖(|λ| + slack)^(k−1)‖₂.
    error = xp.sqrt(squares) * (k * slack)
    if not (s.constraints.markov or s.constraints.symmetric):
        error += s.noise * (k * growth(s.n) ** (k - 1.0))
    unseen = xp.zeros_like(given)
    if s.free:
        unseen = s.free * s.bound**k
        error += s.free * (s.bound + slack / math.sqrt(s.free)) ** k
    return s.memo.setdefault("sums", Sums(given, unseen, given - error, given + error))


def nonnegative_sums(s: Scaled) -> Iterator[Violation]:
    sums = power_sums(s)
    if maybe((sums.high < 0).any()):
        k, best = POWERS[: sums.high.size], sums.given + sums.unseen
        found, k, best = _first(sums.high < 0, best, k, best)
        yield Violation(Reason.NEGATIVE_TRACE, (k, best), found & (k == 1))
        yield Violation(Reason.NEGATIVE_POWER_SUM, (k, best), found)


def jll(s: Scaled) -> Iterator[Violation]:
    """s_k^m <= n^(m−1)·s_km (Johnson, Loewy and London)."""
    given, unseen, low, high = power_sums(s)
    k, m = _pairs(given.size, given.size)
    left, right = _jll_sides(low / s.n, high / s.n, k, m)
    if maybe((broken := left > right).any()):
        left, right = _jll_sides((given - unseen) / s.n, (given + unseen) / s.n, k, m)
        found, k, m, left, right = _first(broken, left, k, m, left, right)
        yield Violation(Reason.JLL, (k, m, k * m, left, right, left - right), found)


def power_sum_margin(sums: np.ndarray, error: Any, n: Any) -> np.ndarray:
    """The least slack in s_k >= 0 and s_2k >= s_k²/n, for many lists at once.

    `sums` holds s_1, s_2, ... on its last axis, each to within `error`, and `n` the lists' lengths.
    """
    n, high = np.asarray(n)[..., None], sums + error
    left, right = _jll_sides((sums - error) / n, high / n, *_pairs(sums.shape[-1], 2))
    return np.minimum(high.min(-1), (n * (right - left)).min(-1))


@functools.cache
def _pairs(count: int, most: int) -> np.ndarray:
    """All (k, m) with 2 <= m <= most and km <= count, as two rows."""
    every = [(k, m) for k in range(1, count) for m in range(2, min(most, count // k) + 1)]
    return np.array(every).T


def _jll_sides(low: Any, high: Any, k: np.ndarray, m: np.ndarray) -> tuple[Any, Any]:
    """Both sides of (s_k/n)^m <= s_km/n. Taking means keeps them from overflowing."""
    xp = namespace(low)
    low = xp.maximum(low, 0)
    if xp is np:
        return low[..., k - 1] ** (m if m.max() > 2 else 2), high[..., k * m - 1]
    sides = [
        (low[i - 1] ** j, high[i * j - 1]) for i, j in zip(k.tolist(), m.tolist(), strict=True)
    ]
    return xp.stack([left for left, _ in sides]), xp.stack([right for _, right in sides])


def _first(flags: Any, like: Any, *columns: Any) -> list[Any]:
    """Whether any flag is set, and what each column holds at the first."""
    best, *others = leader(flags.astype(like.dtype), *columns)
    return [best > 0, *others]


def variance(s: Scaled) -> Iterator[Violation]:
    """s_1² <= n·s_2, or ‖Im λ‖ <= ‖Re λ − mean‖. A shift changes nothing in it."""
    if s.free:
        return
    centred = s.re - s.re.sum() / s.n
    across, along = math.sqrt(s.im @ s.im), math.sqrt(centred @ centred)
    excused = math.sqrt(2) * s.slack * (across + along) + 2 * growth(s.n) * s.noise * math.sqrt(s.n)
    if across**2 - along**2 > excused:
        first, second = s.re.sum() ** 2, s.n * (s.re @ s.re - across**2)
        yield Violation(Reason.VARIANCE, (s.n, first, second, first - second))


def newton(s: Scaled) -> Iterator[Violation]:
    """c_k² >= c_(k−1)·c_(k+1) for the mean products c_k of k eigenvalues of an M-matrix (Holtz).

    r·I − A is an M-matrix for every r >= ρ.
    """
    if s.free or s.constraints.self_adjoint or not 3 <= s.n <= NEWTON_ORDER:
        return
    c = _mean_products(s.root - s.values)
    if (c[1:-1] ** 2 >= c[:-2] * c[2:]).all():
        return
    shifted = s.root + s.root_error - s.values
    sizes, safe = np.abs(shifted), _mean_products(shifted)
    error = _mean_products(sizes + s.slack) - _mean_products(sizes)
    error += s.noise * np.arange(s.n + 1) * growth(s.n) ** np.arange(s.n + 1.0)
    low = np.maximum(safe - error, 0)
    for k in np.flatnonzero((np.abs(safe) + error)[1:-1] < np.sqrt(low[:-2] * low[2:])) + 1:
        yield Violation(Reason.NEWTON, (k, 2 * k, c[k] ** 2, c[k - 1] * c[k + 1], s.root))


def _mean_products(values: np.ndarray) -> np.ndarray:
    sums = np.eye(1, values.size + 1, dtype=complex)[0]
    for value in values:
        sums[1:] += value * sums[:-1]
    return sums.real / [float(math.comb(values.size, k)) for k in range(sums.size)]
