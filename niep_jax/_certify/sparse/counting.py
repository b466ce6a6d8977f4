"""Confirms that a symmetric matrix has no eigenvalue above a bound, besides some that are known.

Small residuals show that the values found are eigenvalues, but not that they are the largest.
"""

import math

import numpy as np
from scipy.sparse import csr_array

from niep_jax._certify.sparse.pairs import RitzPairs
from niep_jax._certify.sparse.preconditioners import equilibrated, factorised

RISK = 1e-9
"""The chance, over the random start, that Lanczos's test passes a matrix that it should not."""

LANCZOS_STEPS = 20_000


def none_missed(
    s: csr_array, known: RitzPairs, guards: RitzPairs, bound: float, slack: float, direct: bool
) -> float | None:
    """The chance that a yes is wrong, which is 0 for a proof. None if it is not confirmed.

    The eigenvalues other than `known` are to be at most bound + slack. The `guards` are further
    Ritz pairs below that.
    """
    count = _count_above(s, bound + slack / 2, slack / 2) if direct else None
    # Each known value that is above the shift by more than its error accounts for one of these.
    error = float(np.linalg.norm(known.residuals))
    if count is not None and count <= np.count_nonzero(known.values - error > bound + slack / 2):
        return 0.0
    return RISK if _below_by_lanczos(s, known, guards, bound + slack) else None


def _count_above(s: csr_array, shift: float, error: float) -> int | None:
    """By Sylvester's law of inertia, from the pivots of shift − S = L D Lᵀ.

    Without pivoting the factors may grow. They are exact for a matrix within about ε·|L||D||Lᵀ| of
    that one, so the count is None unless this is within `error`.
    """
    try:
        lu = factorised(s, shift)
    except RuntimeError:
        return None
    upper, pivots = lu.U, lu.U.diagonal()
    np.abs(upper.data, out=upper.data)
    growth = (upper.T @ (upper @ np.ones(pivots.size) / np.abs(pivots))).max()
    if (lu.perm_r != lu.perm_c).any() or not 8 * np.finfo(float).eps * growth <= error:
        return None
    return int(np.count_nonzero(pivots < 0))


def _below_by_lanczos(s: csr_array, known: RitzPairs, guards: RitzPairs, shift: float) -> bool:
    """Whether shift − S is positive definite on the complement of the known vectors.

    Lanczos's method makes unit vectors p(A)v from a random unit v. If A has an eigenvalue λ <= 0
    and the zeros of p are positive, the part γ of v along its eigenvector has |γ·p(0)| <= 1. So a
    large |p(0)| leaves only a γ so small that its chance is below `RISK` (van Dorsselaer,
    Hochstenbach and van der Vorst).

    Guards near the shift would slow that, so they are set aside too. By the Schur complement, one
    with residual r and room g lowers the shift by r²/g.
    """
    room = shift - guards.values
    if (room <= 0).any():
        return False
    cost = np.append(0, np.cumsum(guards.residuals**2 / room))
    aside = int(np.flatnonzero(cost <= np.append(room, room[-1:] if room.size else 0) / 10)[-1])
    values = np.append(known.values, guards.values[:aside])
    vectors = np.hstack([known.vectors, guards.vectors[:, :aside]])
    a, lift, _ = equilibrated(s, shift - cost[aside], values, vectors)
    lift, n = np.asfortranarray(lift), s.shape[0]
    v = np.random.default_rng(n).standard_normal(n)
    v, last, beta, pivot, growth = v / np.linalg.norm(v), np.zeros(n), 0.0, 1.0, 0.0
    for _ in range(LANCZOS_STEPS):
        w = a @ v + lift @ (v @ lift) - beta * last
        alpha = w @ v
        if not (pivot := alpha - beta**2 / pivot) > 0:  # p has a zero that is not positive
            return False
        w -= alpha * v
        beta = float(np.linalg.norm(w))
        growth += math.log(pivot) - math.log(max(beta, np.finfo(float).tiny))
        if growth >= math.log(math.sqrt(2 * n / math.pi) / RISK):
            return True
        v, last = w / beta, v
    return False
