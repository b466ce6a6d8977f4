"""Fastest mixing beside other solvers, and `fit` at order 200: `python -m benchmarks.gap`."""

import argparse
import functools
import math
import time
import warnings
from collections.abc import Callable
from importlib import metadata
from pathlib import Path

import networkx as nx
import numpy as np
from scipy import sparse

import niep_jax
from benchmarks import machine
from benchmarks.report import Row, markdown, write_page

ACCURACY, TARGET, LIMIT = 0.01, 5, 5
"""The part of the gap that may be missing, the speed-up wanted, and a peer's time over ours."""

MOST_STEPS = 10**5

Peer = Callable[[nx.Graph, int], np.ndarray]
"""From a graph and a number of iterations to a chain."""

TEXT = (
    "Written by `python -m benchmarks.gap`. Times are CPU seconds on one core of a loaded machine, "
    "so read them as ratios. The graphs are `connected_watts_strogatz_graph(n, 6, 0.1, seed=0)`, "
    "with loops. Our time is that of the whole call, with its bound and its proof. A peer's is the "
    "time until it has a chain whose gap is within 1% of our bound; it need certify nothing. "
    "Each peer is given enough iterations for that, to within a fifth, and only that run counts. "
    "SCS's answer is made feasible. The peers are in the `bench` extra. "
    f"**A peer gets no more iterations once a run takes {LIMIT} times as long as ours**, and its "
    "cell then says how far short it was. The fits are of the spectra of random matrices with a "
    "zero diagonal, moved to the left so that the trace is negative. The least distance is then "
    "known: it moves them back."
)


def fastest(graph: nx.Graph) -> niep_jax.Optimum:
    pattern = nx.to_numpy_array(graph) + np.eye(len(graph))
    structure = "symmetric_doubly_stochastic"
    return niep_jax.optimize([1], "gap", structure, size=len(graph), pattern=pattern)


def gap_of(chain: np.ndarray) -> float:
    assert chain.min() >= -1e-9 and np.allclose(chain.sum(1), 1) and np.allclose(chain, chain.T)
    return 1 - float(np.abs(np.linalg.eigvalsh(chain - 1 / len(chain))).max())


def by_mixingmatrix(method: str, graph: nx.Graph, steps: int) -> np.ndarray:
    import mixingmatrix

    return mixingmatrix.solve(graph, method, max_iter=steps).weights.toarray()


def by_scs(graph: nx.Graph, steps: int) -> np.ndarray:
    import cvxpy

    n, (i, j), eye = len(graph), np.array(graph.edges).T, np.eye(len(graph))
    places = np.concatenate([i * n + i, j * n + j, i * n + j, j * n + i]), np.tile(range(i.size), 4)
    laplacian = sparse.csr_array((np.repeat([1.0, 1, -1, -1], i.size), places), (n * n, i.size))
    degrees, w, modulus = laplacian[:: n + 1], cvxpy.Variable(i.size, nonneg=True), cvxpy.Variable()
    rest = eye - 1 / n - cvxpy.reshape(laplacian @ w, (n, n), order="C")
    rules = [degrees @ w <= 1, rest << modulus * eye, rest >> -modulus * eye]
    cvxpy.Problem(cvxpy.Minimize(modulus), rules).solve("SCS", max_iters=steps, eps=1e-7)
    weights = np.zeros(i.size) if w.value is None else np.maximum(w.value, 0)
    sums = np.maximum(degrees @ weights, 1)
    return eye - (laplacian @ (weights / np.maximum(sums[i], sums[j]))).reshape(n, n)


PEERS: dict[str, Peer] = {
    "mixingmatrix, ADMM": functools.partial(by_mixingmatrix, "admm"),
    "mixingmatrix, smoothing": functools.partial(by_mixingmatrix, "smoothing"),
    "CVXPY with SCS": by_scs,
}


def raced(peer: Peer, graph: nx.Graph, wanted: float, limit: float) -> tuple[float, float]:
    """The seconds and the gap of the peer's shortest run that succeeds, or else of its longest."""

    def run(steps: int) -> tuple[float, float]:
        start = time.process_time()
        with warnings.catch_warnings(action="ignore"):
            chain = peer(graph, steps)
        return time.process_time() - start, gap_of(chain)

    steps, before, last = 10, (0, 0.0), run(10)
    while last[1] < wanted and last[0] < limit and steps < MOST_STEPS:
        rate = max(last[0] - before[1], last[0] / 10) / (steps - before[0])
        further = min(
            math.ceil((1.1 * limit - last[0]) / rate), 5 * steps if steps < 50 else MOST_STEPS
        )
        before, steps = (steps, last[0]), steps + further
        last = run(steps)
    while (
        last[1] >= wanted and (steps := int(0.8 * steps)) and (shorter := run(steps))[1] >= wanted
    ):
        last = shorter
    return last


def mixing(n: int) -> Row:
    graph = nx.connected_watts_strogatz_graph(n, 6, 0.1, seed=0)
    start, best = time.process_time(), fastest(graph)
    ours, widest = time.process_time() - start, 1 - float(best.bound)
    short = 1 - gap_of(np.asarray(best.matrix)) / widest
    row: Row = {"nodes": n, "seconds": ours, "short of the bound": f"{short:.2%}"}
    times = []
    for name, peer in PEERS.items():
        seconds, gap = raced(peer, graph, (1 - ACCURACY) * widest, LIMIT * ours)
        reached = gap >= (1 - ACCURACY) * widest
        row[name] = f"{seconds:.3g}" + ("" if reached else f", {1 - gap / widest:.1%} short")
        times.append((seconds, reached))
    least, reached = min(times)
    met = bool(best.success) and short <= ACCURACY and least >= TARGET * ours
    return row | {
        "speed-up": f"{'' if reached else 'over '}{least / ours:.1f}",
        f"{TARGET}× met": met,
    }


def path(n: int) -> Row:
    best, exact = fastest(nx.path_graph(n)), math.cos(math.pi / n)
    above, below = float(best.objective) - exact, exact - float(best.bound)
    met = -1e-14 <= above <= ACCURACY * (1 - exact) and below >= -1e-14
    return {
        "nodes": n,
        "above cos(π/n)": above,
        "bound below it": below,
        "within 1% of the gap": met,
    }


def fitted(structure: str, n: int) -> Row:
    chain = structure in ("stochastic", "reversible")
    c = np.random.default_rng(0).random((n, n)) * (1 - np.eye(n))
    c = c + c.T if structure in ("symmetric", "reversible") else c
    values = np.linalg.eigvals(c / c.sum(1, keepdims=True) if chain else c)
    values -= 0.002 * np.abs(values).max() * (values.real < values.real.max())
    start, best = time.process_time(), niep_jax.fit(values, structure)
    least = -values.sum().real / math.sqrt(n - chain)
    row = {"structure": structure, "n": n, "seconds": time.process_time() - start}
    return row | {
        "success": bool(best.success),
        "distance / least − 1": float(best.objective) / least - 1,
    }


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.gap", description=__doc__)
    parser.add_argument("--nodes", type=int, nargs="+", default=[50, 100, 200, 400])
    parser.add_argument("--order", type=int, default=200, help="of the fits")
    parser.add_argument("--out", type=Path, default=Path(__file__).parent / "results/gap.md")
    options = parser.parse_args()
    machine.start(float32=False)
    fastest(small := nx.cycle_graph(8))  # so that nobody's imports are timed
    for peer in PEERS.values():
        raced(peer, small, 0, 0)
    structures = ("general", "stochastic", "symmetric", "reversible")
    tables = {
        "Fastest mixing within 1%": [mixing(n) for n in options.nodes],
        "A path": [path(n) for n in (5, 20, 50, 100)],
        "The closest fit": [fitted(structure, options.order) for structure in structures],
    }
    print(*map(markdown, tables.values()), sep="\n\n")
    peers = ", ".join(
        f"{name} {metadata.version(name)}" for name in ("mixingmatrix", "cvxpy", "scs")
    )
    write_page(
        options.out,
        "The widest gap and the closest fit",
        TEXT,
        machine.describe() | {"peers": peers},
        tables,
    )


if __name__ == "__main__":
    main()
