"""Necessary conditions that hold only at odd order, order 3 or order 5."""

import math
from collections.abc import Iterator

import numpy as np

from niep_jax._problem.arrays import Dense
from niep_jax._result.reasons import Reason
from niep_jax._theory.scaled import Scaled, Violation


def trace_zero(s: Scaled) -> Iterator[Violation]:
    """Laffey and Meehan's conditions on a matrix of odd order with a zero diagonal.

    They are applied to the matrix with its diagonal erased, so a trace t that is zero only up to
    rounding needs no threshold: erasing lowers s_2 by at most t², and s_k by at most k·t·ρ^(k−1).
    """
    if s.free or s.n % 2 == 0 or s.n < 5:
        return
    given, most, low, high = s.sums
    trace, _, s3_high, s4, s5 = high[:5]
    s2 = max(low[1] - trace**2, 0.0)
    if (s.n - 1) * s4 < s2**2:
        left, right = (s.n - 1) * most[3], given[1] ** 2
        yield Violation(Reason.LAFFEY_MEEHAN, (most[0], s.n, s.n - 1, left, right, right - left))
    elif s.n == 5:
        s3_low = max(low[2] - 3 * trace * (s.root + s.slack) ** 2, 0.0)
        factor = math.sqrt(4 * s4 - s2**2) - s2
        if 12 * s5 + 5 * max(s3_low * factor, s3_high * factor) < 0:
            yield Violation(Reason.LAFFEY_MEEHAN_FIVE, (most[0], laffey_meehan((given + most) / 2)))


def laffey_meehan(sums: Dense) -> float:
    _, s2, s3, s4, s5 = sums[:5].tolist()
    return float(12 * s5 - 5 * s2 * s3 + 5 * s3 * math.sqrt(max(4 * s4 - s2**2, 0.0)))


def symmetric_five(s: Scaled) -> Iterator[Violation]:
    if s.free or s.n != 5:
        return
    first, second, third, _, fifth = np.sort(s.re)[::-1]
    trace = s.re.sum()
    if (miss := second + fifth - trace) > math.sqrt(3) * s.slack:
        yield Violation(Reason.MCDONALD_NEUMANN, (second + fifth, trace, miss))
    if trace >= first / 2 + 3 * s.slack and (miss := third - trace) > 2 * s.slack:
        yield Violation(Reason.LOEWY_SPECTOR, (third, trace, miss))


def doubly_stochastic_three(s: Scaled) -> Iterator[Violation]:
    if s.free or s.n != 3 or np.abs(s.im).max() > s.slack:
        return
    third, second, _ = np.sort(s.re)
    if (total := 2 * s.root + second + 3 * third) < -math.sqrt(10) * s.slack:
        yield Violation(Reason.PERFECT_MIRSKY, (total,))
