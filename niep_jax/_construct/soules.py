"""Soules's construction: a connected matrix with a real spectrum and any Perron vector.

Give the states masses π, and cut them in two again and again, until each is alone. Cut number k
gives an eigenvector that is constant on each of its two parts and zero elsewhere, with the k-th
slowest rate rₖ = λ₁ − λₖ₊₁. Summing the spectral projections, a transition from i to j has the rate

    πⱼ · Σ (rate of the set's cut − rate of its parent's cut) / (mass of the set)

over the sets that hold both. No term is negative and none cancels, so a slow rate is right to its
own last digits. Only the diagonal can turn negative, and not if every eigenvalue is nonnegative.
"""

import numpy as np

from niep_jax._problem.constraints import Kind
from niep_jax._problem.problem import Problem

RESPECTS = (
    Kind.SYMMETRY
    | Kind.BALANCE
    | Kind.ROW_SUMS
    | Kind.COLUMN_SUMS
    | Kind.ROW_LIMITS
    | Kind.STATIONARY
    | Kind.UNSIGNED_DIAGONAL
    | Kind.IRREDUCIBLE
)


def soules(problem: Problem, rng: np.random.Generator) -> np.ndarray | None:
    """A random matrix of that kind, or None. It is irreducible if the Perron root is simple."""
    constraints, n = problem.constraints, problem.n
    if not constraints.within(RESPECTS) or problem.im.any():
        return None
    values = np.sort(np.append(problem.re, _others(problem, rng)))[::-1]
    root = values[0] if constraints.row_sum is None else constraints.row_sum
    uniform = constraints.doubly or (constraints.symmetric and constraints.markov)
    for spread in (1, 0.3, 0):  # even masses leave the most room on the diagonal
        pi = np.exp(spread * (not uniform) * rng.uniform(-1, 1, n))
        pi = pi / pi.sum() if constraints.stationary is None else np.asarray(constraints.stationary)
        shared = _shared_rates(np.maximum(root - values[1:], 0), pi, rng, spread)
        diagonal = root - shared @ pi
        if constraints.unsigned_diagonal or diagonal.min() >= -4e-16 * abs(root):
            weights = np.outer(pi, pi) ** 0.5 if constraints.symmetric else pi
            return shared * weights + np.diag(diagonal)
    return None


def _others(problem: Problem, rng: np.random.Generator) -> np.ndarray:
    """Real values for the eigenvalues that are not given, inside their region.

    Positive ones leave the most room on a diagonal that must not be negative.
    """
    if (region := problem.region) is None:
        return np.zeros(0)
    high = min(float(region.rightmost), problem.re.max())
    reach = max(abs(high), np.abs(problem.re).max()) or 1
    low = high - reach if problem.constraints.unsigned_diagonal or high < 0 else 0
    low = max(low, float(region.leftmost), float(region.min_modulus) if high > 0 else -np.inf)
    # The largest of many would be the same for every key, so their upper end is drawn first.
    values = low + (high - low) * rng.uniform(0.1, rng.uniform(0.3, 0.95), problem.n_free)
    return np.asarray(region.project(values, 0 * values)[0])


def _shared_rates(
    rates: np.ndarray, pi: np.ndarray, rng: np.random.Generator, spread: float
) -> np.ndarray:
    """The sum in the formula for each pair of states, with 0 on the diagonal."""
    shared = np.zeros((pi.size, pi.size))
    sets = [(rng.permutation(pi.size), 0.0, 0.0)]  # with the parent's rate and the sum so far
    for rate in rates:
        # Every state feels the last cut that moves it, so the fastest rates go to the small sets.
        states, before, total = sets.pop(0)
        total += (rate - before) / pi[states].sum()
        share = 0.5 + spread * rng.uniform(-0.25, 0.25)
        left, right = np.split(states, [np.clip(round(share * states.size), 1, states.size - 1)])
        shared[np.ix_(left, right)] = shared[np.ix_(right, left)] = total
        sets += [(part, rate, total) for part in (left, right) if part.size > 1]
    return shared
