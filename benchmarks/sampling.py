"""Whether `sample` follows its law, and how fast it draws: `python -m benchmarks.sampling`.

`--peer PATH` names a module to compare with. Its `hmc(key, z, build, log_prior, given, draws,
warmup, allowed=...)` must run one chain on the matrices `build(z)`, and return them first.
"""

import argparse
import runpy
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import LinearConstraint

import niep_jax
from benchmarks import machine
from benchmarks.report import Row, markdown, write_page
from niep_jax._local.sampling.mixing import mixing_of, watched

SURVIVAL = LinearConstraint(np.tile(np.eye(3), 3)[:2], ub=1)
STAGES = {"size": 3, "upper": [[1, 0, 5], [1, 1, 0], [0, 1, 1]], "constraints": SURVIVAL}
CHAIN = {"structure": "stochastic"}

REFERENCES: dict[str, tuple[list[complex], dict[str, Any], tuple[float, ...]]] = {
    "chain (1, 0.5, −0.2)": ([1, 0.5, -0.2], CHAIN, (0.4334, 0.2542, 0.7501, 0.0955)),
    "chain (1, 0.1 ± 0.3i)": ([1, 0.1 + 0.3j, 0.1 - 0.3j], CHAIN, (0.4002, 0.1715, 0.6919, 0.1057)),
    "chain of order 4, λ₂ = 0.6": ([1, 0.6], CHAIN | {"size": 4}, (0.3797, 0.2577, 0.7452, 0.0770)),
    "three stages, root 1.1": ([1.1], STAGES, (0.3593, 0.2458, 2.857, 1.209)),
}
"""By rejection: the mean and the standard deviation of entry (0, 0), and of the largest entry."""

PEER_CHAINS, PEER_DRAWS, PEER_WARM_UP = 4, 1500, 150

TEXT = (
    "Written by `python -m benchmarks.sampling --peer PATH`. The reference figures come from "
    "rejection sampling. The standard errors are those of our draws alone, from `effective_size`. "
    "The target is three of them.\n\n"
    "Times are CPU seconds on one core of a loaded machine, so compare them only within this run. "
    "A rate is effective draws over the time of a whole call after compiling: for `sample` that "
    "includes the starts, the warm-up, the thinning and the judge. The peer is a bare chain of "
    "constrained Hamiltonian Monte Carlo in log-entries, with an eigendecomposition at each Newton "
    f"step. It runs {PEER_CHAINS} times, from draws of `sample`, and is relabelled at random, "
    "neither thinned nor judged, and measured by the same estimator. The targets are R-hat under "
    "1.05 and the peer's rate."
)


def law(name: str, count: int) -> list[Row]:
    spectrum, options, figures = REFERENCES[name]
    draws, rows = niep_jax.sample(spectrum, count=count, **options), []
    quantities = {"entry (0, 0)": draws.matrix[:, 0, 0], "largest entry": draws.matrix.max((1, 2))}
    for (quantity, x), (mean, sd) in zip(
        quantities.items(), np.reshape(figures, (2, 2)), strict=True
    ):
        spreads = np.array([x.std(), ((x - x.mean()) ** 2).std() / (2 * x.std())])
        misses = np.array([x.mean() - mean, x.std() - sd]) / spreads * draws.effective_size**0.5
        rows.append(
            {
                "problem": name,
                "quantity": quantity,
                "mean, sd": f"{x.mean():.4f}, {x.std():.4f}",
                "reference": f"{mean:.4f}, {sd:.4f}",
                "standard errors apart": f"{misses[0]:+.1f}, {misses[1]:+.1f}",
                "met": bool(draws.success.all() and np.abs(misses).max() < 3),
            }
        )
    return rows


def speed(name: str, spectrum: np.ndarray, n: int, count: int, peer: Callable | None) -> Row:
    seconds = []
    for number in (100, count):
        begun = time.process_time()
        draws = niep_jax.sample(spectrum, "stochastic", size=n, count=number, key=number)
        seconds.append(time.process_time() - begun)
    rate = float(draws.effective_size) / seconds[1]
    theirs = (None, None) if peer is None else beside(peer, spectrum, np.asarray(draws.matrix))
    mixed = bool(draws.success.all() and draws.r_hat < 1.05)
    return {
        "problem": name,
        "first call, 100 draws (s)": seconds[0],
        "draws": count,
        "effective": float(draws.effective_size),
        "R-hat": f"{draws.r_hat:.3f}",
        "rate (1/s)": rate,
        "peer's R-hat": theirs[0],
        "peer's rate": theirs[1],
        "met": None if theirs[1] is None else mixed and rate >= theirs[1],
    }


def beside(peer: Callable, spectrum: np.ndarray, starts: np.ndarray) -> tuple[str, float]:
    """The peer's R-hat and rate. The spectrum falls in modulus."""
    n, rng = starts.shape[-1], np.random.default_rng(0)
    given = spectrum[1:][spectrum[1:].imag >= 0]

    def leads(values: jax.Array) -> jax.Array:
        return jnp.sort(jnp.abs(values))[-3] <= abs(spectrum[1]) + 1e-7

    def chain(key: jax.Array, z: jax.Array) -> jax.Array:
        rows = (lambda z: jax.nn.softmax(z.reshape(n, n))), (lambda z: (z - jnp.exp(z)).sum())
        return peer(key, z, *rows, given, PEER_DRAWS, PEER_WARM_UP, allowed=leads)[0]

    arguments = [(jax.random.key(k), np.log(starts[k]).ravel()) for k in range(PEER_CHAINS)]
    compiled = jax.jit(chain).lower(*arguments[0]).compile()
    begun = time.process_time()
    matrices = np.stack([np.asarray(compiled(*each)) for each in arguments], 1)
    seconds = time.process_time() - begun
    for c in matrices.reshape(-1, n, n):
        c[:] = c[np.ix_(*[rng.permutation(n)] * 2)]
    mixing = mixing_of(watched(matrices))
    return f"{mixing.r_hat:.3f}", PEER_CHAINS * PEER_DRAWS / mixing.time / seconds


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.sampling", description=__doc__)
    parser.add_argument("--peer", type=Path)
    parser.add_argument("--count", type=int, default=2000)
    parser.add_argument("--out", type=Path, default=Path(__file__).parent / "results/sampling.md")
    options = parser.parse_args()
    machine.start(float32=False)
    peer = runpy.run_path(options.peer)["hmc"] if options.peer else None
    whole = np.linalg.eigvals(np.random.default_rng(0).dirichlet(np.ones(10), 10))
    problems = (
        ("a random chain's whole spectrum, n = 10", whole[np.argsort(-np.abs(whole))], 10),
        ("λ₂ = 0.6, n = 16", np.array([1, 0.6]), 16),
    )
    tables = {
        "Speed": [speed(*problem, options.count, peer) for problem in problems],
        "The law": [row for name in REFERENCES for row in law(name, options.count)],
    }
    print(*map(markdown, tables.values()), sep="\n\n")
    write_page(options.out, "Draws with a stated law", TEXT, machine.describe(), tables)


if __name__ == "__main__":
    main()
