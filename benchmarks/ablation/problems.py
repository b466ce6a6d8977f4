"""The problems, in groups that share their compiled programs. No tuning has used these seeds."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from benchmarks import families, graphs, witnesses
from benchmarks.families import Case
from benchmarks.witnesses import witnessed
from tests.oracle import SPECTRA

FIRST_SEED = 7000

TRACED_WITNESSES = ("two_sided", "entrywise", "survival", "irreducible", "irreducible_symmetric")


class Group(NamedTuple):
    name: str
    cases: list[Case]
    traced: bool
    """Whether it is also solved by the routes of a traced call."""


def _seeded(make: Callable[[int], Case], count: int) -> list[Case]:
    return [make(FIRST_SEED + seed) for seed in range(count)]


def _families(n: int, count: int, masked: bool) -> list[Case]:
    names = [name for name in families.FAMILIES if (name in ("prescribed", "pattern")) == masked]
    return [families.draw(name, n, FIRST_SEED + seed) for name in names for seed in range(count)]


def _leading_pair(n: int, seed: int) -> Case:
    """A chain whose slow modes are real, or turn at a rate that the order allows."""
    rng = np.random.default_rng(seed)
    if seed % 2:
        values = np.append(1, 1 - 10 ** rng.uniform(-4, -0.5, 2))
    else:
        z = rng.uniform(0.5, 0.9 if n < 20 else 0.98) * np.exp(1j * rng.uniform(0.3, 2.8))
        values = np.array([1, z, z.conjugate()])
    return Case(values.astype(complex), {"structure": "stochastic", "size": n}, None)


def _leslie(seed: int) -> Case:
    rng, n = np.random.default_rng(seed), 7
    matrix = np.diag(10 ** rng.uniform(-2.5, 0, n - 1), -1)
    matrix[0] = 10 ** rng.uniform(-2, 3, n) * (rng.random(n) < 0.6)
    matrix[0, -1] += 1
    mask = (matrix == 0) | (rng.random((n, n)) < 0.4 * (seed % 2))
    options = {"fixed_mask": mask, "fixed_values": matrix * mask}
    return Case(np.linalg.eigvals(matrix).astype(complex), options, matrix)


def _sparse_source(structure: str, seed: int) -> Case:
    """The whole spectrum of a sparse matrix of the structure, without its pattern."""
    return witnesses.random_problem(structure, 12, ("sparse",), np.random.default_rng(seed))


def _circulant(seed: int) -> Case:
    """Each of 70 nodes on a ring leads to its two neighbours, evenly for half of the seeds."""
    rng, shift = np.random.default_rng(seed), np.roll(np.eye(70), 1, 1)
    matrix = rng.uniform(0.5, 1.5) * (shift + shift.T * (rng.random() if seed % 2 else 1))
    return Case(np.linalg.eigvals(matrix).astype(complex), {}, matrix)


def _published() -> list[Case]:
    return [
        Case(np.array(x["re"]) + 1j * np.array(x["im"]), {"structure": x["structure"]}, None)
        for x in SPECTRA
        if x["verdict"] == "realizable"
    ]


def groups() -> Iterator[Group]:
    for n, count in ((10, 16), (20, 14), (60, 3)):
        yield Group(f"families, n = {n}", _families(n, count, False), True)
        yield Group(f"families with a mask, n = {n}", _families(n, count, True), n < 60)
    for name in witnesses.WITNESSED:
        cases = _seeded(lambda seed, name=name: witnessed(name, 8, seed), 16)
        yield Group(f"witnesses: {name}", cases, name in TRACED_WITNESSES)
    cases = _seeded(_circulant, 6)
    yield Group("large: sparse circulants, n = 70", cases, False)
    for name in ("stochastic", "reversible", "doubly_stochastic", "generator"):
        cases = _seeded(lambda seed, name=name: _sparse_source(name, seed), 20)
        yield Group(f"sparse sources: {name}", cases, name in ("stochastic", "reversible"))
    for n, count in ((12, 60), (40, 20)):
        cases = _seeded(lambda seed, n=n: _leading_pair(n, seed), count)
        yield Group(f"chains with slow modes, n = {n}", cases, True)
    yield Group("large: survival", _seeded(lambda seed: witnessed("survival", 60, seed), 4), False)
    large = _seeded(lambda seed: families.draw("sparse5", 50, seed), 12)
    yield Group("large: sparse, n = 50", large, False)
    yield Group("Leslie patterns", _seeded(_leslie, 30), True)
    for five in (True, False):
        cases = [case for case in _published() if (case.spectrum.size == 5) == five]
        yield Group(f"published lists of {'order 5' if five else 'other orders'}", cases, five)
    for structure in ("symmetric", "laplacian", "reversible"):
        for n, names in ((12, graphs.TREES), (36, graphs.UNDIRECTED | graphs.TREES)):
            seeds = range(FIRST_SEED, FIRST_SEED + 2)
            cases = [graphs.draw(name, structure, n, seed) for name in names for seed in seeds]
            yield Group(f"networks: {structure}, n = {n}", cases, False)
    trees = [(name, FIRST_SEED + seed) for name in graphs.TREES for seed in range(3)]
    cases = [graphs.draw(name, "reversible_generator", 50, seed) for name, seed in trees]
    yield Group("networks: trees with rates, n = 50", cases, False)
    cases = [graphs.draw("path", name, 300, FIRST_SEED) for name in ("symmetric", "reversible")]
    yield Group("large: paths, n = 300", cases, False)
    cases = _seeded(lambda seed: graphs.draw("small-world", "laplacian", 1000, seed, 4), 2)
    yield Group("large: a few values of a network, n = 1000", cases, False)
    cases = _seeded(lambda seed: graphs.draw("grid", "laplacian", 36, seed), 8)
    yield Group("networks: one grid", cases, True)
