"""The objective "gap", judged by LAPACK and by optima that are known in closed form."""

import networkx as nx
import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import niep_jax

SYMMETRIC = "symmetric_doubly_stochastic"


def widest(spectrum, structure, size, **options):
    return niep_jax.optimize(spectrum, "gap", structure, size=size, **options)


def with_loops(graph):
    return nx.to_numpy_array(graph, weight=None) + np.eye(len(graph))


def moduli(best):
    return np.sort(np.abs(np.linalg.eigvals(np.asarray(best, float))))[::-1]


def trace_at_most(n, budget):
    return LinearConstraint(np.eye(n).ravel(), -np.inf, budget)


@pytest.mark.parametrize(
    ("pattern", "least"),
    [
        (with_loops(nx.path_graph(5)), np.cos(np.pi / 5)),
        (with_loops(nx.path_graph(20)), np.cos(np.pi / 20)),
        (with_loops(nx.cycle_graph(6)), 0.6),
        (with_loops(nx.star_graph(5)), 0.8),
        (nx.petersen_graph(), 2 / 3),
        (nx.cycle_graph(6), 1),  # without loops it is periodic
        (np.ones((4, 4)), 0),
    ],
)
def test_the_fastest_mixing_chain_lies_just_above_its_bound(pattern, least):
    best = widest([1], SYMMETRIC, len(pattern), pattern=pattern)
    assert best.success and best.converged and niep_jax.verify(best).ok
    assert best.objective == pytest.approx(moduli(best)[1], abs=1e-12)
    assert least - 1e-6 <= best.bound <= least + 1e-12
    assert least - 1e-12 <= best.objective <= least + 1e-6
    assert (np.diff(best.objective_history) <= 0).all()
    assert "No matrix does better" in best.message


@pytest.mark.parametrize("structure", [SYMMETRIC, "reversible"])
def test_a_network_is_certified_within_one_percent_and_keeps_its_bounds(structure):
    pattern = with_loops(nx.karate_club_graph())
    pi = pattern.sum(1) / pattern.sum() if structure == "reversible" else np.full(34, 1 / 34)
    options = {"stationary": pi} if structure == "reversible" else {}
    best = widest([1], structure, 34, pattern=pattern, lower=0.001, **options)
    c = np.asarray(best)
    assert best.success and c[pattern > 0].min() >= 0.001 and not c[pattern == 0].any()
    np.testing.assert_allclose(pi @ c, pi, atol=1e-12)
    assert 0 <= moduli(best)[1] - best.bound <= 0.01 * (1 - best.bound)


@pytest.mark.parametrize("budget", [1e-5, 1, 1e6])
def test_the_largest_fiedler_value_of_a_path_for_a_budget(budget):
    n = 10  # the best weights are in proportion to k(n − k)
    best = widest(
        [0], "laplacian", n, pattern=nx.path_graph(n), constraints=trace_at_most(n, budget)
    )
    most = 6 * budget / (n * (n**2 - 1))
    assert best.success and np.trace(best.matrix) <= budget * (1 + 1e-10)
    assert np.linalg.eigvalsh(best.matrix)[1] == pytest.approx(most, rel=1e-6)
    assert best.objective == pytest.approx(most, rel=1e-6)
    assert most * (1 - 1e-12) <= best.bound <= most * (1 + 1e-5)


def test_the_best_damping_ratio_has_no_bound():
    # Without a diagonal the other two sum to −1.1.
    best = widest([1.1], "general", 3, upper=[[0, 4, 4], [0.9, 0, 0], [0, 0.9, 0]], restarts=2)
    assert best.success and np.isnan(best.bound)
    np.testing.assert_allclose(moduli(best), [1.1, 0.55, 0.55], atol=1e-4)
    assert best.objective == pytest.approx(0.55, abs=1e-4)


def test_further_given_values_are_held():
    # With a zero diagonal the other four sum to −1.5.
    best = widest([1, 0.5], SYMMETRIC, 6, pattern=1 - np.eye(6), restarts=0)
    assert best.success and np.isnan(best.bound)
    found = np.linalg.eigvalsh(best.matrix)
    np.testing.assert_allclose(found[4:], [0.5, 1], atol=1e-10)
    assert best.objective == pytest.approx(-found[0]) and 0.375 <= -found[0] <= 0.4168


def test_a_region_holds_too():
    pattern, region = with_loops(nx.cycle_graph(6)), niep_jax.Region(min_real=0)
    best = widest([1], SYMMETRIC, 6, pattern=pattern, free_region=region)
    assert best.success and np.linalg.eigvalsh(best.matrix)[0] >= -1e-10
    assert best.bound <= best.objective == pytest.approx(0.75, abs=1e-3)


def test_float32_and_a_saved_bound(float32, tmp_path):
    best = widest([1], SYMMETRIC, 8, pattern=with_loops(nx.path_graph(8)))
    assert best.success and best.matrix.dtype == best.bound.dtype == np.float32
    best.save(tmp_path / "gap.npz")
    assert niep_jax.load(tmp_path / "gap.npz").bound == pytest.approx(np.cos(np.pi / 8), abs=1e-6)


@pytest.mark.parametrize(
    ("root", "structure", "limit"),
    [(0, "laplacian", "lower=-1"), (0, "generator", "upper=1"), (-1, "metzler", "on the diagonal")],
)
def test_an_unbounded_problem_says_what_limit_to_add(root, structure, limit):
    with pytest.raises(ValueError, match=f"unbounded.*{limit}.*constraints"):
        widest([root], structure, 5, pattern=with_loops(nx.path_graph(5)))


def test_one_limited_bridge_bounds_the_gap():
    lower = np.full((4, 4), -np.inf)
    lower[1, 2] = lower[2, 1] = -1
    best = widest([0], "laplacian", 4, pattern=nx.path_graph(4), lower=lower)
    assert best.success and 0.99 <= best.objective <= 1 <= best.bound


def test_constraints_that_clash_are_refused():
    with pytest.warns(niep_jax.UnsolvedWarning, match="Not realizable"):
        assert not widest([1], SYMMETRIC, 4, upper=0.2).success


def test_bad_requests_are_named():
    with pytest.raises(ValueError, match="size"):
        niep_jax.optimize([1, 0.5], "gap")
    with pytest.raises(TypeError, match="gap"):
        niep_jax.optimize([1], "gaps", size=3)
    with pytest.raises(ValueError, match="optimizer"):
        widest([1], SYMMETRIC, 3, optimizer=object())
