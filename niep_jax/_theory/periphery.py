"""What further eigenvalues on the spectral circle force: a reducible or a periodic matrix.

These arguments need exact ties, which rounding hides. A tie to within ε may come from a chain of
n − 1 weak links, each of weight ε^(1/(n−1)), and the conclusions then hold only to that margin.
So they lose their force as n grows, except for doubly stochastic matrices, where equal weight on
every state rules such chains out.
"""

from collections.abc import Iterator

import numpy as np

from niep_jax._result.reasons import Reason
from niep_jax._theory.margins import LEVEL_GAP, WIDER
from niep_jax._theory.period import on_spectral_circle
from niep_jax._theory.powers import POWERS, power_table
from niep_jax._theory.scaled import Scaled, Violation

SPLIT_ORDER = 13
"""The largest order at which all subsets are tried: at most 2¹¹ of them."""

SPLIT_POWERS = 6
"""The power sums that each part of a split must pass."""

SPLIT_BUDGET = 300
"""Steps of the search for a split into three or more parts, after which it concludes nothing."""

ROTATION_ORDER = 40
"""Beyond this order the margin of a tie is about ρ, and no missing rotation can be proved."""


def periphery(s: Scaled) -> Iterator[Violation]:
    rim = s.values[
        on_spectral_circle(s.moduli, s.root, s.noise) & (s.radii is None or s.radii == 0)
    ]
    if rim.size < 2 or s.root == 0 or s.bound >= s.root - s.slack:
        return
    if copies := int((np.abs(rim - s.root) <= s.noise).sum()):
        yield from _roots_of_unity(s, rim)
        yield from _split(s, copies) if copies > 1 else _period(s, rim.size)


def _tie_margin(s: Scaled) -> float:
    return float(2 * s.noise ** (1 / (s.n - 1)) + s.slack)


def _roots_of_unity(s: Scaled, rim: np.ndarray) -> Iterator[Violation]:
    """The eigenvalues of modulus ρ are ρ times whole groups of roots of unity (Frobenius)."""
    if s.n > ROTATION_ORDER or s.bound >= s.root - (margin := _tie_margin(s)):
        return
    for value in rim[rim.imag > margin]:
        powers = s.root * (value / abs(value)) ** np.arange(2, s.n)
        gaps = np.abs(powers[:, None] - s.values).min(axis=1)
        for power in np.round(powers[gaps > margin + s.n * s.slack], 14):
            figures = s.root, value.real, value.imag, power.real, power.imag
            yield Violation(Reason.MISSING_ROTATION, figures)


def _period(s: Scaled, period: int) -> Iterator[Violation]:
    """With a positive stationary distribution and a simple eigenvalue 1, a chain is irreducible.

    Its period h is then the number of eigenvalues on the unit circle. It moves through h classes
    of equal probability, so trace(P^k) = 0 unless h divides k.
    """
    doubly, pi = s.constraints.doubly, s.constraints.stationary
    if pi is None and not doubly:
        return
    # The weak links that rounding could hide weigh about noise / min π.
    lightest = 1 / s.n if pi is None or doubly else float(pi.min())
    margin = s.n * s.noise / lightest + s.slack
    if on_spectral_circle(s.moduli, s.root, margin).sum() > period or s.bound >= s.root - margin:
        return
    if (np.abs(s.values - s.root) <= margin).sum() > 1:
        return
    if doubly and s.n % period and s.n * margin < 1 / period:
        yield Violation(Reason.UNEQUAL_CLASSES, (period, s.n))
    if pi is not None and pi.max() > 1 / period + margin:
        yield Violation(Reason.HEAVY_STATE, (period, pi.max()))
    for k in POWERS[(POWERS % period != 0) & (s.sums.low > POWERS * s.n * margin)]:
        yield Violation(Reason.NOT_PERIODIC, (period, k, s.sums.least[k - 1]))


def _split(s: Scaled, copies: int) -> Iterator[Violation]:
    """A repeated Perron root belongs to separate diagonal blocks, which share out the list."""
    if s.free or s.n > SPLIT_ORDER:
        return
    margin = _tie_margin(s)
    rest = s.values[np.argsort(np.abs(s.values - s.root))[copies:]]
    # A pair stays in one part, unless it may be two real values scattered by rounding.
    real, upper = rest[np.abs(rest.imag) <= margin].real, rest[rest.imag > margin]
    if real.size + 2 * upper.size != rest.size or not rest.size:
        return
    units = np.concatenate([real, upper])
    weights = np.concatenate([np.ones(real.size), np.full(upper.size, 2.0)])
    sizes = np.abs(units)
    error = power_table(sizes + margin, SPLIT_POWERS) - power_table(sizes, SPLIT_POWERS)
    highest = weights * (power_table(units, SPLIT_POWERS).real + error)
    members = (np.arange(2**units.size)[:, None] >> np.arange(units.size)) & 1
    totals = members @ highest.T + (s.root + s.slack) ** POWERS[:SPLIT_POWERS]
    least_trace = np.maximum(members @ (weights * (units.real - margin)) + s.root - s.slack, 0)
    passes = (totals >= 0).all(axis=1) & (least_trace**2 <= (members @ weights + 1) * totals[:, 1])
    if not _can_cover(passes, copies):
        yield Violation(Reason.NO_SPLIT, (s.root, copies))


def _can_cover(passes: np.ndarray, parts: int) -> bool:
    """Whether `parts` disjoint passing subsets hold everything. True if the budget runs out."""
    subsets = np.flatnonzero(passes)
    waiting = [(passes.size - 1, parts)]
    seen: set[tuple[int, int]] = set()
    for _ in range(SPLIT_BUDGET):
        if not waiting:
            return False
        left, count = waiting.pop()
        inside = subsets[subsets & ~left == 0]
        if passes[left] or passes[left ^ inside].any():
            return True
        if count > 2:
            # Some part holds the lowest remaining value, so only those need trying.
            fresh = {(int(left ^ x), count - 1) for x in inside[inside & left & -left != 0]} - seen
            seen |= fresh
            waiting.extend(sorted(fresh))
    return True


def uniform_stationary(s: Scaled) -> Iterator[Violation]:
    """A doubly stochastic matrix keeps π only if π is constant on each irreducible block."""
    pi = s.xp.asarray(s.constraints.stationary)
    if s.xp is np:
        levels = 1 + (np.diff(np.sort(pi)) > LEVEL_GAP * pi.max()).sum()
    else:  # without a sort: n values that span this much have such a gap
        levels = 1 + (pi.min() < (1 - WIDER * s.n * LEVEL_GAP) * pi.max()).astype(np.int32)
    margin = s.slack + s.noise / LEVEL_GAP
    ones = (s.distances(s.root) <= margin).sum(dtype=np.int32)
    found = (ones < levels) & ((s.gap(s.root) > margin) | (ones + s.free < levels))
    yield Violation(Reason.NOT_UNIFORM, (levels, ones), found)
