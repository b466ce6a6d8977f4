"""`fit`, judged by LAPACK and by problems whose least distance is known."""

import pickle

import jax
import networkx as nx
import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

import niep_jax
from niep_jax import fit
from niep_jax._problem.structure import STRUCTURES

INF = np.inf
PATH = nx.to_numpy_array(nx.path_graph(6)) + np.eye(6)


def distance(matrix, spectrum, weights=1):
    """By LAPACK, with the best matching. A value that is held weighs 1000."""
    weights = np.minimum(np.broadcast_to(weights, len(spectrum)), 1e3)[:, None]
    cost = np.abs(weights * (np.c_[spectrum] - np.linalg.eigvals(np.asarray(matrix, float)))) ** 2
    return np.sqrt(cost[linear_sum_assignment(cost)].sum())


@pytest.mark.parametrize(
    ("spectrum", "structure", "options", "least"),
    [
        ([1, 0.5, -0.76, -0.76], "stochastic", {}, 0.02 / 3**0.5),
        ([1, 0.5, -0.76, -0.76], "column_stochastic", {"weights": [1, 1, INF, INF]}, 0.02),
        ([1, 0.5, -0.76, -0.76], "reversible", {"weights": [1, 2, 1, 1]}, 0.02 / 1.5),
        ([3, 3, -2, -2, -2], "symmetric", {"weights": [1, INF, INF, INF, INF]}, 1),
        ([-2, 0, 3, -2, -2], "symmetric", {"weights": [INF, 1, INF, INF, INF]}, 4),
        ([1e6, -1e6, -1e6], "general", {}, 1e6 / 3**0.5),
        ([1, 0.7j, -0.7j], "stochastic", {}, (0.7 * 3**0.5 - 1) / 2**0.5),  # to a triangle
        ([1, 0.2j, -0.2j], "reversible", {}, 0.2 * 2**0.5),
        ([0.98, 0.5, 0.2], "stochastic", {}, 0.02),
        ([0, 5], "laplacian", {"size": 4, "lower": -1}, 1),  # the complete graph's is 4
        ([1.5], "general", {"size": 3, "upper": [[0, 0, 1.4**3], [1, 0, 0], [0, 1, 0]]}, 0.1),
        ([1, 0.5, 0.2], "stochastic", {}, 0),
    ],
)
def test_the_least_distance_is_found_and_every_constraint_holds(
    spectrum, structure, options, least
):
    best = fit(spectrum, structure, **options)
    assert best.success and best.converged
    assert best.objective == pytest.approx(least, rel=1e-6, abs=1e-10)
    found = distance(best.matrix, spectrum, options.get("weights", 1))
    assert found == pytest.approx(least, rel=1e-4, abs=1e-10)
    others = {name: x for name, x in options.items() if name not in ("weights", "size")}
    assert niep_jax.verify(np.asarray(best), best.eigenvalues, structure, **others).ok
    assert niep_jax.verify(best).ok
    assert (np.diff(best.objective_history) <= 0).all()


def test_the_values_reached_still_lead_unless_a_radius_is_given():
    options = {"structure": "symmetric_doubly_stochastic", "size": 6, "pattern": PATH}
    best = fit([1, 0.1], **options, restarts=2)
    moduli = np.sort(np.abs(np.linalg.eigvalsh(best.matrix)))
    assert best.success and moduli[-2] == pytest.approx(np.cos(np.pi / 6), abs=1e-6)
    assert best.objective == pytest.approx(np.cos(np.pi / 6) - 0.1, abs=1e-6)
    assert fit([1, 0.1], **options, free_radius=0.95, restarts=2).objective < 1e-9


def test_with_ranges_the_distance_is_that_from_them():
    best = fit([1, 0.5, -0.76, -0.76], "stochastic", within=0.005)
    assert best.success and best.objective == pytest.approx(0.005 / 3**0.5, rel=1e-5)


def test_the_other_values_stay_in_their_region():
    region = niep_jax.Region(max_real=-0.3, max_imag=0)
    best = fit([1, -0.6], "stochastic", size=4, free_region=region)
    assert best.success and best.objective == pytest.approx(0.2, rel=1e-5)
    np.testing.assert_allclose(np.poly(np.asarray(best)), np.poly([1, -0.4, -0.3, -0.3]), atol=1e-6)


@pytest.mark.parametrize("structure", STRUCTURES)
@pytest.mark.parametrize("size", [4, 6])
def test_any_list_gets_a_matrix_at_the_distance_that_is_reported(structure, size):
    rng = np.random.default_rng([size, len(structure)])
    values, weights = np.linalg.eigvals(rng.normal(size=(4, 4)) / 2), rng.uniform(0.2, 2, 4)
    best = fit(values, structure, size=size, weights=weights, restarts=1)
    assert best.success and niep_jax.verify(best).ok
    reached = best.problem.spectrum * (-1) ** STRUCTURES[structure].negated
    assert best.objective == pytest.approx(np.linalg.norm(weights * (reached[:4] - values)))
    assert distance(best.matrix, reached) < 1e-4


def test_a_connected_matrix_is_found_on_request():
    best = fit([3, 3, -2, -2, -2], "symmetric", irreducible=True, restarts=3)
    assert best.success and nx.is_connected(nx.from_numpy_array(np.asarray(best)))


@pytest.mark.parametrize("structure", ["stochastic", "reversible"])
def test_a_negative_trace_is_shared_out_at_a_larger_order(structure):
    n = 40
    c = np.random.default_rng(0).random((n, n)) * (1 - np.eye(n))
    c = c + c.T if structure == "reversible" else c
    values = np.linalg.eigvals(c / c.sum(1, keepdims=True))
    values -= 0.002 * (values.real < 0.9)
    best = fit(values, structure, restarts=0)
    assert best.success and np.asarray(best).min() >= 0
    assert distance(best.matrix, values) == pytest.approx(0.002 * (n - 1) ** 0.5, rel=1e-6)


def test_a_small_fit_compiles_nothing_in_float32(float32, caplog):
    with jax.log_compiles():
        fits = [fit([1, 0.5, -x, -x], "stochastic") for x in (0.76, 0.3)]
    assert not [record for record in caplog.records if "Compiling" in record.message]
    assert all(best.success and best.matrix.dtype == np.float32 for best in fits)
    assert fits[0].objective == pytest.approx(0.02 / 3**0.5, rel=1e-4)


def test_the_message_and_a_stored_copy_say_what_was_reached(tmp_path):
    best = fit([1, -1, -1])
    best.save(tmp_path / "fit.npz")
    for copy in (best, niep_jax.load(tmp_path / "fit.npz"), pickle.loads(pickle.dumps(best))):
        assert "spectrum reached" in copy.message and "0.57735" in copy.message
        assert np.isnan(copy.bound)
        np.testing.assert_allclose(copy.problem.re, [4 / 3, -2 / 3, -2 / 3], atol=1e-6)


@pytest.mark.parametrize(
    ("spectrum", "options", "words"),
    [
        ([1, -0.6, -0.6], {"weights": INF}, "Not realizable"),
        ([1, -0.6, -0.6], {"weights": [1, INF, INF], "restarts": 1}, "infinite weight"),
        ([1, 0.1, 0.1], {"upper": 0.3}, "Not realizable"),
    ],
)
def test_what_cannot_be_held_is_no_success(spectrum, options, words):
    with pytest.warns(niep_jax.UnsolvedWarning, match=words):
        best = fit(spectrum, "stochastic", **options)
    assert not best.success and np.isnan(best.objective)


@pytest.mark.parametrize("weights", [-1, [1, np.nan], [1, 1, 1]])
def test_bad_weights_are_named(weights):
    with pytest.raises(ValueError, match="weights"):
        fit([1, 0.5], weights=weights)


def test_a_traced_fit_is_refused():
    with pytest.raises(TypeError, match="outside jax"):
        jax.jit(fit)(np.array([1.0, 0.5]))
