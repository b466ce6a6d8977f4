"""Detailed balance, πᵢCᵢⱼ = πⱼCⱼᵢ."""

import numpy as np

from niep_jax._problem.arrays import Dense, namespace


def imbalance(chain: Dense, pi: Dense | None = None) -> Dense:
    """(πᵢCᵢⱼ − πⱼCⱼᵢ) / max(πᵢ, πⱼ). Without π, the one that a NumPy `chain` implies is used."""
    xp = namespace(chain, pi)
    if pi is not None:
        flow = chain * xp.minimum(pi[:, None] / pi[None, :], 1)
        return flow - flow.T
    weights = log_stationary(np.asarray(chain))
    flow = chain * np.exp(np.minimum(weights[:, None] - weights, 0))
    # No positive π balances a transition that has no way back.
    return np.where(np.minimum(chain, chain.T) > 0, flow - flow.T, chain - chain.T)


def log_stationary(chain: np.ndarray) -> np.ndarray:
    """log π, up to a constant on each class of a reversible chain.

    πⱼ/πᵢ = Cᵢⱼ/Cⱼᵢ is read along a spanning forest of the strongest transitions (Prim's
    algorithm), where the ratios are most accurate.
    """
    n = len(chain)
    strength = np.minimum(chain, chain.T)
    weights, link, parent = np.zeros(n), np.zeros(n), np.zeros(n, int)
    waiting = np.ones(n, bool)
    for _ in range(n):
        j = int(np.argmax(np.where(waiting, link, -1)))
        if link[j] > 0:
            i = parent[j]
            weights[j] = weights[i] + np.log(chain[i, j]) - np.log(chain[j, i])
        waiting[j] = False
        stronger = strength[j] > link
        link[stronger], parent[stronger] = strength[j, stronger], j
    return weights
