"""The power sums s_k = Σ λ^k = trace(A^k), and how far the matrix's may be from the list's."""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from niep_jax._certify.certificate import reductions
from niep_jax._problem.arrays import Dense
from niep_jax._theory.margins import growth

if TYPE_CHECKING:
    from niep_jax._theory.scaled import Scaled

POWERS = np.arange(1, 25)
"""The k tested. By the last, rounding in a non-normal matrix can explain any miss."""

TRACED_POWERS = 6
"""How many are tested under a trace. Each costs compile time, and later ones seldom decide."""


class SumRanges(NamedTuple):
    """Each holds s_k at k − 1."""

    least: Dense
    most: Dense
    """Over all lists that the problem allows. They are equal if the whole list is given."""
    low: Dense
    high: Dense
    """The same, widened by the tolerance and by rounding."""


def power_table(values: Dense, count: int) -> np.ndarray:
    """Rows values¹, ..., values^count."""
    return np.multiply.accumulate(values[None].repeat(count, axis=0))


def power_sums(s: "Scaled") -> SumRanges:
    """`Scaled.sums` keeps the result."""
    xp, slack = s.xp, s.slack
    # Mean value theorem and Cauchy–Schwarz: |Δs_k| <= k·slack·‖(|λ| + slack)^(k−1)‖₂.
    if xp is np:
        k, given = POWERS, xp.sum(power_table(s.values, POWERS.size).real, 1)
        sizes = s.moduli if s.radii is None else np.minimum(s.moduli + s.radii, 1)
        slopes = xp.sqrt(np.append(s.n, power_table((sizes + slack) ** 2, k.size - 1).sum(1)))
    else:  # Re λ^k obeys a three-term recurrence. A TPU has no complex128.
        k, rows = POWERS[:TRACED_POWERS].astype(s.re.dtype), [xp.ones_like(s.re), s.re]
        twice, squares = 2 * s.re, s.re * s.re + s.im * s.im
        for _ in k[1:]:
            rows.append(twice * rows[-1] - squares * rows[-2])
        given = xp.stack(reductions([("sum", row) for row in rows[1:]], (0,)))
        slack = slack + s.n * float(np.finfo(s.re.dtype).eps) * s.norm  # rounding in a long sum
        slopes = math.sqrt(s.n) * (1 + slack) ** (k - 1)
    error = xp.multiply(slopes, k * slack)
    if not (s.constraints.markov or s.constraints.symmetric):
        error += s.noise * (k * growth(s.n) ** (k - 1.0))
    least = most = given
    if s.radii is not None:
        column = k[:, None]
        moved = ((s.moduli + s.radii)[None, :] ** column - s.moduli[None, :] ** column).sum(1)
        least, most = least - moved, most + moved
    if s.free:
        reach = xp.minimum(s.bound, 1)  # an infinite bound leaves nothing to widen
        error += s.free * ((reach + slack / math.sqrt(s.free)) ** k - reach**k)
        smallest, largest = _free_powers(s, k)
        least, most = least + s.free * smallest, most + s.free * largest
    return SumRanges(least, most, least - error, most + error)


def _free_powers(s: "Scaled", k: np.ndarray) -> tuple[Dense, Dense]:
    """Bounds on Re λ^k for a free eigenvalue."""
    xp, largest = s.xp, s.xp.power(s.bound, k)
    if s.region.is_disc:
        return -largest, largest
    real = xp.logical_or(s.constraints.self_adjoint, s.region.highest == 0)
    rising, (left, right) = (k == 1) | (real & (k % 2 == 1)), s.free_range
    even = xp.where(real, xp.power(s.region.inner_radius, k), -largest)
    return xp.where(rising, xp.power(left, k), even), xp.where(rising, xp.power(right, k), largest)
