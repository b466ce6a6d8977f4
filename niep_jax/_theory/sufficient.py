"""Theorems that provide a matrix. Each declares the kinds of constraint that its matrix meets."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from niep_jax._problem.arrays import Real
from niep_jax._problem.constraints import Kind
from niep_jax._result.reasons import quantity
from niep_jax._theory.powers import power_table
from niep_jax._theory.scaled import Scaled
from niep_jax._theory.small_orders import laffey_meehan

CLEAR_GAP = 1e-6
"""A Perron root this far, over ρ, from the other eigenvalues gives links well above rounding."""


def guarantee(s: Scaled) -> str | None:
    """The theorem that realizes a list which has passed every necessary condition, if any."""
    for values, note in _completions(s):
        if theorem := _theorem(s, values):
            return theorem + note
    return None


def _show(s: Scaled, value: Real) -> str:
    return quantity(float(-value if s.problem.structure.negated else value), float(s.scale))


def _completions(s: Scaled) -> Iterator[tuple[np.ndarray, str]]:
    """Full lists with real values from the region, each with a sentence on how it was filled."""
    if not s.free:
        yield s.values, ""
        return
    wanted = np.array([s.bound, s.bound - 1] if s.constraints.unsigned_diagonal else [0, s.bound])
    for fill, height in zip(*s.region.project(wanted, np.zeros(2)), strict=True):
        if height or s.gap(fill) > s.slack:
            continue
        values = np.concatenate([s.values, np.full(s.free, fill)])
        note = f" The free eigenvalues can be {_show(s, fill)}"
        if np.abs(values - s.root).min() > s.slack and s.gap(s.root) <= s.slack:
            values[-1] = s.root
            note += f", with one at {_show(s, s.root)}"
        yield values, note + "."


def _binding(s: Scaled, values: np.ndarray) -> Kind:
    """The problem's kinds, less those that follow from the list or from another kind."""
    c, kinds = s.constraints, s.constraints.kinds
    if c.stationary is not None and np.ptp(c.stationary) <= 1e-12 * c.stationary.max():
        kinds = kinds & ~Kind.STATIONARY | Kind.COLUMN_SUMS
    if (
        c.fixed is not None
        and c.values is not None
        and not c.values.any()
        and c.fixed.sum() == c.fixed.trace()
    ):
        traceless = abs(values.sum()) <= s.slack and not c.unsigned_diagonal
        kinds &= ~Kind.PRESCRIBED if traceless or not c.fixed.any() else kinds
    return kinds


def _theorem(s: Scaled, values: np.ndarray) -> str | None:
    c, leader = s.constraints, int(np.abs(values - s.root).argmin())
    rest = np.delete(values, leader)
    heights = rest.real if c.unsigned_diagonal else np.abs(rest)
    if abs(values[leader] - s.root) > s.slack or (heights > s.root + s.slack).any():
        return None
    if c.row_limit is not None and s.root > c.row_limit / s.scale + s.slack:
        return None
    if c.irreducible and (np.abs(rest - s.root) < CLEAR_GAP).any():
        return None
    if (np.abs(rest.imag) <= s.slack).all():
        rest = np.sort(rest.real)[::-1]
    elif c.self_adjoint:
        return None
    kinds = _binding(s, values)
    for theorem, *respected in THEOREMS:
        if any(not kinds & ~each for each in respected) and (found := theorem(s, rest)):
            return found
    return None


def _any_distribution(s: Scaled, rest: np.ndarray) -> str | None:
    """Constructions around 1·πᵀ for any π. They are reversible if `rest` is real."""
    if s.n == 1:
        return "A matrix of order 1 is its own eigenvalue."
    pi, unsigned = s.constraints.stationary, s.constraints.unsigned_diagonal
    lightest = 1 / s.n if pi is None else float(pi.min())
    reach = lightest / (1 - lightest)
    if np.isrealobj(rest):
        if unsigned:
            return (
                f"With a diagonal of any sign, every real list led by {_show(s, s.root)} is "
                "realized in a Soules basis."
            )
        if rest[-1] >= -reach * s.root - s.slack:
            return (
                "A real list led by its Perron root, with nothing below "
                f"{_show(s, -reach * s.root)}, is realized in a Soules basis."
            )
        return None
    centre = float(rest.real.min() + rest.real.max()) / 2 if unsigned else 0.0
    limit = reach * (s.root - centre)
    if np.abs(rest - centre).max() > limit + s.slack:
        return None
    return (
        f"The other eigenvalues are within {_show(s, limit)} of {_show(s, centre)}, too near for a "
        "normal perturbation of the positive rank-one matrix to make an entry negative."
    )


def _doubly_stochastic(s: Scaled, rest: np.ndarray) -> str | None:
    """Constructions with equal row and column sums, symmetric if `rest` is real."""
    n, unsigned = s.n, s.constraints.unsigned_diagonal
    if np.isrealobj(rest):
        k = np.arange(n, 1, -1)
        if (total := s.root / n + (rest / (k * (k - 1.0))).sum()) < -s.slack:
            return None
        return (
            f"The Perfect–Mirsky condition holds: λ_1/n + λ_2/(n(n−1)) + … + λ_n/(2·1) = "
            f"{_show(s, max(total, 0))} >= 0, with the eigenvalues in falling order."
        )
    if n == 3:
        a, b = rest[0].real, abs(rest[0].imag)
        diagonal = math.inf if unsigned else s.root + 2 * a
        if min(diagonal, s.root - a - math.sqrt(3) * b) >= -s.slack:
            return (
                "At order 3, (ρ, a ± bi) with ρ >= a + √3·|b| and a diagonal of the right sign "
                "is the spectrum of a circulant (Loewy–London)."
            )
    # Giving the eigenvalues to the frequencies in the order of their angles finds the cycles.
    ordered = np.concatenate([[s.root], rest[np.argsort(np.angle(rest) % math.tau)]])
    row = np.fft.fft(ordered) / n
    if max(np.abs(row.imag).max(), -row.real[int(unsigned) :].min()) <= s.slack / n:
        return "The list is the spectrum of a circulant matrix with entries of the right sign."
    return None


def _suleimanova(s: Scaled, rest: np.ndarray) -> str | None:
    if np.iscomplexobj(rest) or rest[0] > s.slack or (trace := s.root + rest.sum()) < -s.slack:
        return None
    return (
        f"One positive eigenvalue and a trace of {_show(s, max(trace, 0))} >= 0: the list is "
        "realizable (Suleimanova), and by a symmetric matrix (Fiedler)."
    )


def _symmetric(s: Scaled, rest: np.ndarray) -> str | None:
    """These may have blocks with a smaller Perron root, which no reversible chain has."""
    if np.iscomplexobj(rest) or (trace := s.root + rest.sum()) < -s.slack:
        return None
    if s.n <= 4:
        return (
            "Up to order 4, a real list with a Perron root and a trace >= 0 is realizable "
            "(Loewy–London), and by a symmetric matrix (Fiedler)."
        )
    if s.n == 5 and rest[0] + rest[3] <= trace + s.slack:
        if trace <= s.slack and s.root**3 + (rest**3).sum() >= -s.slack:
            return "Order 5 with trace zero, s_3 >= 0 and λ_2 + λ_5 <= 0 is symmetric (Spector)."
        if trace >= s.root / 2 and rest[1] <= trace + s.slack:
            return (
                "Order 5 with a trace of at least λ_1/2, λ_3 and λ_2 + λ_5 has a symmetric "
                "realization (Loewy–Spector)."
            )
    if _packs(np.append(s.root, rest[rest > 0]), -rest[rest < 0][::-1], s.slack):
        return (
            "The list splits into parts with one positive value and a sum >= 0, each of which has "
            "a symmetric realization (Suleimanova, Fiedler)."
        )
    return None


def _packs(room: np.ndarray, loads: np.ndarray, slack: Real) -> bool:
    """Whether best fit, largest load first, finds a place in `room` for all of `loads`."""
    for load in loads:
        spare = np.where(room >= load - slack, room, math.inf)
        if spare[best := spare.argmin()] == math.inf:
            return False
        room[best] -= load
    return True


def _general(s: Scaled, rest: np.ndarray) -> str | None:
    sums = power_table(np.append(rest, s.root), 5).real.sum(axis=1)
    s1, s2, s3, s4, s5 = sums.tolist()
    slack = 5 * s.slack
    if min(s1, s2) < -slack:
        return None
    if rest.real.max() <= s.slack and s1**2 <= s.n * (s2 + slack):
        return (
            "All eigenvalues but the Perron root have real part <= 0, with s_1 >= 0, s_2 >= 0 and "
            "s_1² <= n·s_2: a companion matrix plus a multiple of I has them (Laffey–Šmigoc)."
        )
    if s1 > slack or s3 < -slack or s2**2 > 4 * (s4 + s.n * slack):
        return None
    if s.n == 4:
        return (
            "Order 4 with trace zero, s_2 >= 0, s_3 >= 0 and 4·s_4 >= s_2² is realizable (Reams)."
        )
    if s.n == 5 and min(s5, laffey_meehan(sums) / 12) >= -slack:
        return "Order 5 with trace zero, and the list meets the conditions of Laffey and Meehan."
    return None


ROWS = Kind.ROW_SUMS | Kind.ROW_LIMITS
"""A nonnegative matrix has the spectrum of one whose rows all sum to its Perron root."""

POSITIVE = ROWS | Kind.BALANCE | Kind.UNSIGNED_DIAGONAL | Kind.IRREDUCIBLE
"""With positive Perron vectors on both sides, a simple root makes a matrix irreducible."""

UNIFORM = POSITIVE | Kind.COLUMN_SUMS | Kind.SYMMETRY

THEOREMS: tuple[tuple[Callable[[Scaled, np.ndarray], str | None], *tuple[Kind, ...]], ...] = (
    (_any_distribution, UNIFORM, POSITIVE | Kind.STATIONARY),
    (_doubly_stochastic, UNIFORM),
    (_suleimanova, Kind.SYMMETRY, ROWS | Kind.BALANCE),
    (_symmetric, Kind.SYMMETRY, ROWS),
    (_general, ROWS),
)
"""Each with the sets of kinds that it can meet together. It is skipped under any other kind."""
