"""Runs the chains until they have mixed, and thins their records to the draws."""

import math
from collections.abc import Callable, Hashable
from typing import NamedTuple

import jax
import numpy as np

from niep_jax._local.sampling import hmc
from niep_jax._local.sampling.interior import restored
from niep_jax._local.sampling.manifold import LevelSet
from niep_jax._local.sampling.mixing import Mixing, mixing_of, watched
from niep_jax._problem.relabelling import relabellings
from niep_jax._result.ensemble import R_HAT_LIMIT
from niep_jax._schedule.programs import kept, signature

STEPS = 10
"""Of RATTLE in a sweep, after which each chain is recorded."""

WARM_UP = 30
"""The sweeps in which the step size is tuned. The first fifth of the rest is left out too."""

ACCEPTANCE = 0.85
"""The share of steps that should be taken."""

SETTLED = 40
"""A chain must be this many autocorrelation times long before it is trusted, or given up."""

MOST_RECORDS = 512
"""Records of each chain, beyond four for each draw, at which every other one is dropped."""


@kept
def _program(_: Hashable) -> Callable[..., tuple[hmc.Site, jax.Array, jax.Array]]:
    return jax.jit(lambda *arguments: hmc.sweep(*arguments))


class Draws(NamedTuple):
    matrices: np.ndarray
    effective_size: float
    r_hat: float
    sweeps: int


class Chains:
    def __init__(self, manifold: LevelSet, starts: np.ndarray, rng: np.random.Generator) -> None:
        self.manifold, self.rng, self.chart = manifold, rng, jax.device_put(manifold.chart)
        self.size, self.momenta = 0.2, jax.device_put(0 * starts)
        # From an infinite potential any step is taken, so a sweep of tiny ones fills in the sites.
        rows = np.array([manifold.linearise(z)[1] for z in starts])
        parts = (
            starts,
            np.full(len(starts), np.inf),
            0 * starts,
            rows,
            np.linalg.inv(rows @ rows.mT),
        )
        self.sites = hmc.Site(*map(jax.device_put, parts))
        self.program = _program(signature((self.chart, self.sites)))
        self.sweep(1e-5)

    def sweep(self, size: float) -> np.ndarray:
        """The share of steps that each chain took. Short ones lead out of narrow places."""
        rng, (chains, variables) = self.rng, self.momenta.shape
        sizes = size * rng.uniform(0.3, 1.3, (chains, STEPS))
        noise = rng.standard_normal((chains, STEPS, variables))
        drawn = hmc.Randomness(sizes, noise, rng.exponential(size=chains))
        self.sites, self.momenta, taken = self.program(self.chart, self.sites, self.momenta, drawn)
        return np.asarray(taken)

    def tune(self, number: int) -> None:
        taken = float(self.sweep(self.size).mean())
        self.size = min(self.size * math.exp(3 * (taken - ACCEPTANCE) / (number + 1) ** 0.5), 1)

    def record(self, sweeps: int) -> np.ndarray:
        for _ in range(sweeps):
            self.sweep(self.size)
        return np.asarray(self.sites.z)


def draw(
    manifold: LevelSet,
    starts: np.ndarray,
    count: int,
    most: int,
    rng: np.random.Generator,
    report: Callable[[int, int], None],
) -> Draws:
    """`most` limits the sweeps after the warm-up. `report` is told those done and those planned."""
    symmetries, width = relabellings(manifold.chart.problem.constraints), len(starts)
    each = -(-count // width)

    def matrices(points: np.ndarray) -> np.ndarray:
        """Relabelled at random, which keeps the law and leads to components that no path does."""
        orders = np.array([symmetries.draw(rng) for _ in points])
        found = np.asarray(manifold.matrix(points))
        return found[np.arange(len(found))[:, None, None], orders[..., None], orders[:, None]]

    def measured(records: np.ndarray) -> Mixing:
        return mixing_of(watched(np.array([matrices(points) for points in records])))

    if manifold.dimension <= 0:  # each solution is a component of its own
        alike = _all_alike(np.asarray(manifold.matrix(starts)))
        size, r_hat = (count, 1.0) if alike else (min(count, width), np.inf)
        return Draws(matrices(starts[np.arange(count) % width]), size, r_hat, 0)
    chains, done, stride = Chains(manifold, starts, rng), 0, 1
    planned, records = min(most, math.ceil(1.25 * max(each, SETTLED))), []
    for number in range(WARM_UP):
        chains.tune(number)
        report(number + 1, WARM_UP + planned)
    while True:
        while done < planned:
            records.append(chains.record(stride))
            report(WARM_UP + (done := done + stride), WARM_UP + planned)
            if len(records) == MOST_RECORDS + 4 * each:
                records, stride = records[1::2], 2 * stride
        settled = np.array(records[len(records) // 5 :])
        mixing = measured(settled)
        needed = max(each, SETTLED) * mixing.time / len(settled)
        mixed = mixing.r_hat < R_HAT_LIMIT
        apart = mixing.r_hat > 2 * R_HAT_LIMIT - 1 and len(settled) > 4 * SETTLED * mixing.own_time
        if (mixed and needed <= 1) or apart or done >= most:
            break
        planned = min(most, math.ceil(done * np.clip(1.05 * needed, 1.1, 2)))
    interval = len(settled) // each
    points = settled[::-interval].reshape(-1, starts.shape[1])[:count]
    polished = [z if (exact := restored(manifold, z)) is None else exact for z in points]
    moved = np.ptp(settled, axis=0).any(-1).all()
    worth = mixing.effective_size(count, width, interval)
    return Draws(matrices(np.array(polished)), worth, mixing.r_hat if moved else np.inf, done)


def _all_alike(matrices: np.ndarray) -> bool:
    return bool(np.ptp(matrices, axis=0).max() <= 1e-6 * np.abs(matrices).max())
