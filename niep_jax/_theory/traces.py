"""Inequalities between symmetric functions of the eigenvalues: s_k = Σ λ^k = trace(A^k) first."""

import functools
import math
from collections.abc import Iterator

import numpy as np

from niep_jax._problem.arrays import Dense, Real, namespace
from niep_jax._result.reasons import Reason
from niep_jax._theory.folds import leader, maybe
from niep_jax._theory.margins import growth
from niep_jax._theory.powers import POWERS
from niep_jax._theory.scaled import Scaled, Violation

NEWTON_ORDER = 64
"""Newton's inequalities cost n² operations, so they stop at this order."""


def nonnegative_sums(s: Scaled) -> Iterator[Violation]:
    if maybe((broken := s.sums.high < 0).any()):
        found, k, best = _first(s, broken, POWERS[: broken.size], s.sums.most)
        yield Violation(Reason.NEGATIVE_TRACE, (k, best), found & (k == 1))
        yield Violation(Reason.NEGATIVE_POWER_SUM, (k, best), found)


def jll(s: Scaled) -> Iterator[Violation]:
    """s_k^m <= n^(m−1)·s_km (Johnson, Loewy and London)."""
    least, most, low, high = s.sums
    k, m = _pairs(low.size, low.size)
    left, right = _jll_sides(low / s.n, high / s.n, k, m)
    if maybe((broken := left > right).any()):
        found, i, j, left, right = _first(
            s, broken, k, m, *_jll_sides(least / s.n, most / s.n, k, m)
        )
        yield Violation(Reason.JLL, (i, j, i * j, left, right, left - right), found)


def power_sum_margin(sums: np.ndarray, error: Real, n: int | np.ndarray) -> np.ndarray:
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


def _jll_sides(low: Dense, high: Dense, k: np.ndarray, m: np.ndarray) -> tuple[Dense, Dense]:
    """Both sides of (s_k/n)^m <= s_km/n. Taking means keeps them from overflowing."""
    xp = namespace(low)
    left, right = (xp.take(x, i - 1, -1, mode="clip") for x, i in ((low, k), (high, k * m)))
    return xp.maximum(left, 0) ** (m.astype(low.dtype) if m.max() > 2 else 2), right


def _first(s: Scaled, flags: Dense, *columns: Dense) -> list[Dense]:
    """Whether any flag is set, and what each column holds at the first."""
    countdown = np.arange(flags.size, 0, -1, dtype=s.re.dtype)
    best, *others = leader(flags.astype(s.re.dtype) * countdown, *columns)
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


def _mean_products(values: Dense) -> np.ndarray:
    sums = np.eye(1, values.size + 1, dtype=complex)[0]
    for value in values:
        sums[1:] += value * sums[:-1]
    return sums.real / [float(math.comb(values.size, k)) for k in range(sums.size)]
