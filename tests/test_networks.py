"""Weights on a given network, eagerly and in compiled programs, judged by the oracle."""

import jax
import networkx as nx
import numpy as np
import pytest

from benchmarks import graphs
from niep_jax import Status, UnsolvedWarning, nearest, solve
from niep_jax._local.search.network import solve_network
from niep_jax._problem.parse import parse
from tests.oracle import assert_solves, is_irreducible, solved


def assert_keeps_every_edge(matrix, case):
    links = case.options["pattern"] & ~np.eye(len(case.source), dtype=bool)
    weights = np.abs(np.asarray(matrix))[links]
    assert weights.min() > 1e-6 * weights.mean()


@pytest.mark.parametrize("structure", graphs.SELF_ADJOINT)
@pytest.mark.parametrize("graph", [*graphs.UNDIRECTED, *graphs.PUBLISHED])
@pytest.mark.parametrize("leading", [None, 5])
def test_a_source_spectrum_on_its_pattern(graph, structure, leading):
    case = graphs.draw(graph, structure, 60, 0, leading)
    if len(case.source) > 30:
        assert_keeps_every_edge(solved(case.spectrum, **case.options).matrix, case)
    else:
        found = solved(case.spectrum, restarts=3, **case.options)
        assert is_irreducible(found.matrix, 1e-6)


def test_a_small_world_of_300_nodes_takes_few_steps():
    case = graphs.draw("small-world", "symmetric", 300, 0)
    assert solved(case.spectrum, **case.options).steps <= 12


@pytest.mark.parametrize("structure", ["general", "stochastic", "generator"])
@pytest.mark.parametrize("graph", ["one-way", "small-world"])
def test_directed_whole_spectra(graph, structure):
    case = graphs.draw(graph, structure, 40, 0)
    assert_keeps_every_edge(solved(case.spectrum, **case.options).matrix, case)


@pytest.mark.parametrize("graph", ["one-way", "grid", "scale-free"])
def test_a_directed_chain_with_its_mixing_rate(graph):
    case = graphs.second_eigenvalue(graph, 60, 0)
    assert_keeps_every_edge(solved(case.spectrum, **case.options).matrix, case)


@pytest.mark.parametrize("structure", graphs.SELF_ADJOINT)
def test_bounds_on_the_weights_hold(structure):
    case = graphs.draw("small-world", structure, 80, 0)
    weights = case.source[case.options["pattern"]]
    solved(case.spectrum, lower=weights.min(), upper=weights.max(), **case.options)


@pytest.mark.parametrize("structure", ["symmetric", "laplacian"])
def test_repeated_eigenvalues(structure):
    """Those of an unweighted square grid are nearly all double."""
    edges = nx.to_numpy_array(nx.grid_2d_graph(6, 6))
    source = np.diag(edges.sum(1)) - edges if structure == "laplacian" else edges
    found = solved(np.linalg.eigvalsh(source), structure=structure, pattern=edges)
    assert is_irreducible(found.matrix, 1e-6)


def test_a_given_stationary_distribution():
    case = graphs.draw("scale-free", "reversible", 60, 0)
    pi = np.abs(np.linalg.svd(case.source.T - np.eye(60))[2][-1])
    solved(case.spectrum, stationary=pi / pi.sum(), **case.options)


def test_a_path_is_constructed():
    case = graphs.draw("path", "symmetric", 60, 0)
    assert solved(case.spectrum, **case.options).steps == 0


def test_a_hopeless_network_is_given_up_soon():
    case, seen = graphs.hopeless("grid", 64, 0), []
    problem = parse(case.spectrum, **case.options)
    limits = (101, np.float64, 3, 100, None, lambda step, error: seen.append(error), True)
    found = solve_network(problem, 1e-11, 0, *limits)
    assert found.status == Status.STALLED
    assert found.attempts == 4 and found.steps <= 100
    assert len(seen) == found.steps + found.attempts
    with pytest.warns(UnsolvedWarning):
        assert not solve(case.spectrum, **case.options).success


def test_float32(float32):
    case = graphs.draw("small-world", "reversible", 60, 0)
    assert solved(case.spectrum, 1e-4, **case.options).matrix.dtype == np.float32


@pytest.mark.parametrize(
    ("structure", "leading", "bounds"),
    [("laplacian", None, {"lower": -2.0, "upper": -0.2}), ("reversible", 5, {"lower": 0.02})],
)
def test_under_jit_and_vmap(structure, leading, bounds):
    case = graphs.draw("small-world", structure, 40, 0, leading)
    other = graphs.weighted(case.options["pattern"], structure, np.random.default_rng(1))
    spectra = np.stack([case.spectrum, graphs.spectrum_of(other, structure)[: case.spectrum.size]])
    found = jax.jit(jax.vmap(lambda values: solve(values, **case.options, **bounds)))(spectra)
    assert found.cg_steps.max() == 0
    for k, spectrum in enumerate(spectra):
        assert_solves(found[k], spectrum, **case.options, **bounds)
        assert_keeps_every_edge(found.matrix[k], case)


@pytest.mark.parametrize("structure", ["laplacian", "reversible", "stochastic"])
def test_nearest_moves_a_mixing_rate_by_little(structure):
    case = graphs.draw("small-world", structure, 60, 0, 2)
    root, second = case.spectrum.real
    spectrum = [root, root + 1.1 * (second - root)]
    best = nearest(case.source, spectrum, **case.options)
    assert_solves(best, spectrum, **case.options)
    assert best.converged and is_irreducible(best.matrix, 1e-6)
    # Speeding up every transition by a tenth has the same effect on that eigenvalue.
    assert best.objective < 0.1 * np.linalg.norm(case.source - root * np.eye(60)) / 2
