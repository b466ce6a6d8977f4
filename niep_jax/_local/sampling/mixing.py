"""How well Markov chains have mixed, by the estimators of Gelman and others, and of Geyer."""

from typing import NamedTuple

import numpy as np


class Mixing(NamedTuple):
    """Each figure is the worst over the quantities watched."""

    r_hat: float
    """How much wider all the chains are together than half of one is, in standard deviation."""
    time: float
    """The integrated autocorrelation time, in records: so many are worth one independent draw."""
    own_time: float
    """The same with each chain's own mean, which is short for chains that never meet."""
    correlations: np.ndarray
    """(lags, quantities), with 0 from where noise takes over."""

    def effective_size(self, count: int, chains: int, interval: int) -> float:
        """Of `count` draws that are taken from the chains in turn, that many records apart."""
        lags = np.arange(1, count // chains + 1)
        later = self.correlations.take(lags * interval, 0, mode="clip")
        pairs = 1 - lags * chains / count
        return count / max(1 + 2 * float((pairs @ later).max(initial=0)), 1)


def watched(matrices: np.ndarray) -> np.ndarray:
    """The entries, and what no relabelling changes: the sorted entries, diagonal and column sums.

    Random relabelling makes single entries look mixed even if the chain stands still.
    """
    entries = matrices.reshape(*matrices.shape[:-2], -1)
    invariants = entries, matrices.diagonal(0, -2, -1), matrices.sum(-2)
    return np.concatenate([entries, *map(np.sort, invariants)], -1)


def mixing_of(records: np.ndarray) -> Mixing:
    """`records` has the shape (length, chains, quantities). Constant quantities are left out."""
    size = np.abs(records).max((0, 1))
    varying = np.ptp(records, axis=(0, 1)) > 1e-6 * size + 1e-9 * size.max()
    if not varying.any():
        return Mixing(1.0, 1.0, 1.0, np.zeros((1, 0)))
    half = len(records) // 2
    split = np.hstack([records[:half], records[-half:]])[..., varying] / size[varying]
    means = split.mean(0)
    power = (np.abs(np.fft.rfft(split - means, 2 * half, axis=0)) ** 2).mean(1)
    covariances = np.fft.irfft(power, axis=0)[:half] / (half - 1)
    within = np.maximum(covariances[0], 1e-12)
    total = within * (half - 1) / half + means.var(0, ddof=1)
    correlations, own = map(_truncated, (1 - (within - covariances) / total, covariances / within))
    time, own_time = (max(float(2 * c.sum(0).max() - 1), 1) for c in (correlations, own))
    return Mixing(float(np.sqrt((total / within).max())), time, own_time, correlations)


def _truncated(correlations: np.ndarray) -> np.ndarray:
    """Sums of two successive true ones are positive, so the first that is not marks the noise."""
    even = correlations[: len(correlations) // 2 * 2]
    return even * np.logical_and.accumulate(even[::2] + even[1::2] > 0).repeat(2, 0)
