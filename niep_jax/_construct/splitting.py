"""Ways to cut a list of eigenvalues into lists that might each be realizable."""

import math

import numpy as np

from niep_jax._construct.roots import ROUNDING, expand, order, power_sums, widths
from niep_jax._problem.constraints import Kind
from niep_jax._problem.matching import match_eigenvalues
from niep_jax._theory import period as rotations
from niep_jax._theory.traces import power_sum_margin

RESPECTS = Kind.SYMMETRY | Kind.BALANCE | Kind.ROW_SUMS | Kind.COLUMN_SUMS | Kind.ROW_LIMITS
RESPECTS |= Kind.UNSIGNED_DIAGONAL
"""What a direct sum inherits from its blocks."""

POWERS = 24
"""How many power sums are tested. The low ones are nearly always the ones that fail."""

SCATTER = 1e-4
"""How far rounding may push a defective Perron root off the real axis, over its size."""

SUBSET_BITS = 13
"""Up to 2¹³ ways to halve a list are compared."""

MEET_ROOTS = 34
"""The most roots among which a subset of trace zero is sought, from two tables of 2¹⁷ sums."""


def _margins(traces: np.ndarray, n: np.ndarray | int, noise: float) -> np.ndarray:
    """The least slack in sₖ >= 0 and in n·s₂ₖ >= sₖ², after allowing for noise."""
    return power_sum_margin(traces, np.arange(1, POWERS + 1) * noise, np.asarray(n))


def plausible(roots: np.ndarray, zeros: int, noise: float) -> bool:
    """Whether the list, with so many zeros added, passes the usual necessary conditions."""
    radius = np.abs(roots).max(initial=0.0)
    if radius <= noise:
        return True
    if np.abs(roots - radius).min() > max(2 * noise, SCATTER * radius):
        return False
    n = order(roots) + zeros
    return bool(_margins(power_sums(roots / radius, POWERS).sum(axis=0), n, noise / radius) >= 0)


def split_ring(roots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The others, and the small roots into which rounding has scattered a defective zero."""
    roots = roots[np.argsort(np.abs(roots), kind="stable")]
    count, polynomial = 0, np.ones(1)
    for k, root in enumerate(roots[:POWERS], 1):
        polynomial = np.convolve(polynomial, np.poly(expand(root[None])).real)
        if np.abs(polynomial[1:]).max() <= ROUNDING:
            count = k
    return roots[count:], roots[:count]


def peel_cycles(
    roots: np.ndarray, zeros: int, noise: float, shortest: int, longest: int
) -> tuple[list[np.ndarray], np.ndarray]:
    """The full sets r·{ωʲ} whose loss leaves a plausible list, and that list."""
    cycles = []
    for least in range(2, shortest - 1, -1):  # a lone value is the weaker evidence, so it is last
        for r in np.sort(roots.real[(roots.imag == 0) & (roots.real > 0)]):
            circle = np.flatnonzero(np.abs(np.abs(roots) - r) <= noise)
            for h in range(min(order(roots[circle]), longest), least - 1, -1):
                turns = np.arange(h // 2 + 1)
                apart = np.abs(r * np.exp(2j * np.pi * turns / h)[:, None] - roots[circle])
                taken = np.unique(circle[apart.argmin(axis=1)])
                if apart.min(axis=1).max() > noise or order(roots[taken]) != h:
                    continue
                if plausible(np.delete(roots, taken), zeros, noise):
                    cycles.append(roots[taken])
                    roots = np.delete(roots, taken)
                    break
    return cycles, roots


def period(roots: np.ndarray, noise: float) -> int:
    """The largest h such that the list is a union of sets λ·{ωʲ}, for ω an h-th root of unity."""
    values = expand(roots)
    return math.gcd(int(rotations.period(values.real, values.imag, noise)), values.size)


def power_of(roots: np.ndarray, h: int, noise: float) -> np.ndarray:
    """The roots λʰ of a list of period h, one for each orbit."""
    values, powers = expand(roots), []
    while values.size:
        orbit = values[0] * np.exp(2j * np.pi * np.arange(h) / h)
        taken = match_eigenvalues(orbit, values)[0]
        power = np.mean(values[taken] ** h)
        real = np.abs(orbit - orbit[0].conj()).min() <= noise
        powers.append(power.real if real else power)
        values = np.delete(values, taken)
    found = np.array(powers, complex)
    return np.sort(found[found.imag >= 0])[::-1]


def halves(roots: np.ndarray, zeros: int, noise: float, rng: np.random.Generator) -> np.ndarray:
    """Masks that cut a sorted list into two plausible ones, the most promising first.

    A power sum that vanishes on one side is the mark of a sparse component, so it counts most.
    Then comes the room that the tighter side has.
    """
    size = roots.size
    # Equal roots are interchangeable, so a side is a count from each run of them.
    starts = np.append(True, np.abs(np.diff(roots)) > noise)
    run = np.cumsum(starts) - 1
    choices = np.bincount(run) + 1
    if np.log2(choices).sum() <= SUBSET_BITS:
        counts = np.indices(choices.tolist()).reshape(choices.size, -1).T
        counts = counts[: (len(counts) + 1) // 2]  # the others are these sides' complements
        sides = np.arange(size) - np.flatnonzero(starts)[run] < counts[:, run]
    else:
        sides = np.vstack([rng.random((2**SUBSET_BITS, size)) < 0.5, _traceless(roots, noise)])
        sides[0] = np.arange(size) % 2 == 0  # parts two copies of one list
    sides = sides[sides.any(axis=1) & ~sides.all(axis=1)]
    modulus, terms = np.abs(roots), power_sums(roots, POWERS)
    perron = np.where(roots.imag == 0, roots.real, 0)
    room, marks = np.full(len(sides), np.inf), np.zeros(len(sides))
    for side in (sides, ~sides):
        radius = np.maximum((side * modulus).max(axis=1), 1e-6)
        traces = side @ terms / radius[:, None] ** np.arange(1, POWERS + 1)
        margin = _margins(traces, side @ widths(roots) + zeros, noise)
        leaders = (side & (perron >= radius[:, None] - 2 * noise)).sum(axis=1)
        room = np.minimum(room, np.where(leaders > 0, margin / np.maximum(leaders, 1), -1))
        marks += (np.abs(traces[:, :3]) <= noise).sum(axis=1)
    ranked = np.lexsort((-room, -marks))
    return sides[ranked[room[ranked] >= 0]]


def _traceless(roots: np.ndarray, noise: float) -> np.ndarray:
    """Subsets whose sum vanishes, found by meeting in the middle."""
    if roots.size > MEET_ROOTS:
        return np.zeros((0, roots.size), bool)
    middle, tables = roots.size // 2, []
    for terms in np.split(power_sums(roots, 1)[:, 0], [middle]):
        table = np.zeros(1)
        for term in terms:
            table = np.append(table, table + term)
        tables.append(table)
    left, right = tables
    ranked = np.argsort(right)
    partner = ranked[np.minimum(np.searchsorted(right[ranked], -left - noise), right.size - 1)]
    hits = np.flatnonzero(np.abs(left + right[partner]) <= noise)[: 2**SUBSET_BITS]
    return ((hits + (partner[hits] << middle))[:, None] >> np.arange(roots.size)) & 1 == 1
