"""Arguments that are easily misread, or that would fill the memory if they were made dense."""

import warnings

import jax
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.optimize import LinearConstraint

import niep_jax
from niep_jax._certify.rules import Rules
from niep_jax._problem.labels import Labelled, aligned, order_of
from niep_jax._problem.parse import matrix_for, parse

CHAIN = np.array([[0.9, 0.1], [0.3, 0.7]])


def test_complex_numbers_with_no_imaginary_part_are_real():
    options = {"stationary": np.array([0.75, 0.25]), "free_radius": 0.7, "upper": 0.95}
    options |= {"within": 0.1, "fixed_mask": np.eye(2), "fixed_values": CHAIN, "tol": 1e-9}
    assert niep_jax.verify(CHAIN + 0j, [1], "stochastic", **{k: x + 0j for k, x in options.items()})
    with pytest.raises(TypeError, match="free_radius must hold real numbers"):
        parse([1], size=2, free_radius=1j)
    valid = jax.vmap(lambda radius: parse([1], size=2, free_radius=radius).well_formed())
    assert valid(np.array([0.5, 0.5 + 0.1j])).tolist() == [True, False]


@pytest.mark.parametrize(("second", "warns"), [(0.5, False), (0.99, True)])
def test_a_wide_tolerance_warns_only_of_a_small_gap(second, warns):
    problem = parse([1, second, -0.76, -0.76], "stochastic")
    assert Rules(problem, 0.02, np.dtype(float), 1.0).unresolved(0.02) == warns


@pytest.mark.parametrize("value", [0.7, 0.1])
@pytest.mark.parametrize("scalar", [False, True])
def test_equal_bounds_hold_an_entry_in_float32(value, scalar):
    lower, upper = np.zeros((2, 2)), np.ones((2, 2))
    lower[0, 1] = upper[0, 1] = value
    options = {"lower": lower, "upper": value if scalar else upper}
    problem = parse([value, -value], **options).astype(np.float32)
    low, high = (np.broadcast_to(x, (2, 2))[0, 1] for x in problem.constraints.bounds(problem.re))
    assert problem.well_formed() and low == high and abs(low - value) < 1e-7 * value
    assert niep_jax.verify(np.float32([[0, low], [low, 0]]), [value, -value], **options).ok
    assert not niep_jax.verify(np.float32([[0, low + 1e-6], [low, 0]]), [value, -value], **options)


def test_a_stored_zero_is_an_edge():
    graph = nx.DiGraph([(0, 1, {"weight": 0.0}), (1, 0)])
    pattern = nx.to_scipy_sparse_array(graph)
    assert niep_jax.check([1, -1], pattern=pattern, irreducible=True).realizable is not False
    looped = sparse.csr_array(np.ones((2, 2)))
    looped.setdiag(0)
    for same in (pattern, looped, sparse.bsr_array(1 - np.eye(2), blocksize=(2, 2))):
        assert np.array_equal(parse([1, -1], pattern=same).constraints.fixed, np.eye(2))
    lone = sparse.csr_array(([0.0], ([0], [1])), (2, 2))
    assert parse([0, 0], "symmetric", pattern=lone).constraints.fixed.all()


def test_tables_of_eigenvectors_and_tolerances_follow_the_spectrums_labels():
    spectrum = pd.Series({"slow": 1.0, "fast": 0.61})
    vectors = pd.DataFrame({"fast": [1.0, -3], "slow": [1.0, 1]})
    within = pd.Series({"fast": 0.02, "slow": 0})
    assert niep_jax.verify(CHAIN, spectrum, right_eigenvectors=vectors, within=within).ok
    with pytest.raises(ValueError, match="belongs to the first eigenvalues"):
        parse(spectrum, right_eigenvectors=vectors[["fast"]])


@pytest.mark.parametrize(("structure", "sign"), [("laplacian", -1), ("generator", 1)])
def test_a_graph_bounds_the_weights(structure, sign):
    def edge(weight):
        return nx.Graph([(0, 1, {"weight": weight})])

    matrix = sign * np.array([[-2.0, 2], [2, -2]])
    for least, most, right in ((1, 3, True), (1, 1.5, False), (2.5, 3, False)):
        bounds = {"lower": edge(least), "upper": edge(most)}
        assert niep_jax.verify(matrix, [0, -4 * sign], structure, **bounds).ok == right
    assert niep_jax.verify(matrix, [0, -4 * sign], structure, upper=edge(2)).ok
    with pytest.raises(ValueError, match="bounds a Laplacian's weights"):
        parse([0, 4], "laplacian", upper=edge(3), lower=-5)


def test_bounds_that_ask_for_negative_entries_warn():
    column = np.array([[True, False]] * 2)
    for bounds in (
        {"lower": -1},
        {"lower": np.where(column, -np.inf, 0), "upper": np.where(column, 0, np.inf)},
    ):
        with pytest.warns(UserWarning, match="entries cannot be negative") as caught:
            niep_jax.check([1, 0], **bounds)
        assert caught[0].filename == __file__
    with warnings.catch_warnings(action="error"):
        parse([1, 0], lower=-np.inf)
        parse([1, 0], lower=CHAIN - 0.2, upper=CHAIN + 0.2)
        parse([1, 0], "metzler", lower=-np.eye(2))


@pytest.mark.parametrize("make", [nx.empty_graph, sparse.eye_array])
def test_a_huge_network_is_refused_before_it_is_made_dense(make):
    huge, large = make(100_000), make(30_000)
    for name in ("pattern", "lower", "upper", "fixed_mask", "fixed_values", "init"):
        with pytest.raises(ValueError, match=f"{name} has order 100000.*40000.*sparse=True"):
            niep_jax.solve([2, 1], **{name: huge})
    for call in (niep_jax.verify, niep_jax.nearest):
        with pytest.raises(ValueError, match=r"size limit is 40000.*sparse=True"):
            call(huge, [2, 1])
    with pytest.raises(ValueError, match=r"30000 nodes, but the order is 2.*size=30000"):
        niep_jax.check([2, 1], upper=large)
    with pytest.raises(ValueError, match="init has 30000 nodes"):
        matrix_for(parse([2, 1]), large, "init")


def test_multiplicities_are_added_up_before_they_are_listed():
    with pytest.raises(ValueError, match="order 40000000 is too large"):
        niep_jax.check(dict.fromkeys(range(1, 1001), 40_000))


def test_a_missing_value_of_pandas_is_nan():
    values = pd.DataFrame([[0.9, None], [None, 0.7]], dtype="Float64")
    assert niep_jax.verify(CHAIN, [1, 0.6], fixed_mask=np.eye(2), fixed_values=values).ok
    with pytest.raises(ValueError, match=r"fixed_values\[0, 1\] is nan"):
        parse([1, 0.6], fixed_mask=np.ones((2, 2)), fixed_values=values)


def test_labels_match_however_an_accent_is_encoded_and_keep_a_matrix_sparse():
    assert order_of(["Cafe\u0301", "Bar"], ["Bar", "Caf\u00e9"]) == [1, 0]
    ordered = aligned(Labelled(sparse.csr_array(CHAIN), ("b", "a")), "matrix", ("a", "b"))
    assert np.array_equal(ordered.toarray(), CHAIN[::-1, ::-1])


def test_rows_of_uneven_length_stay_sparse():
    n, rng = 60, np.random.default_rng(0)
    short = sparse.random_array((3000, n * n), density=2 / n**2, rng=rng, format="csr")
    short = short[np.flatnonzero(np.diff(short.indptr))]
    a, c = sparse.vstack([short, np.ones((1, n * n))], format="csr"), rng.random((n, n))
    totals = a @ c.ravel()
    given = [
        LinearConstraint(a[:5], totals[:5], totals[:5]),
        LinearConstraint(a[5:], ub=totals[5:]),
    ]
    groups = parse([1], size=n, constraints=given).constraints.linear
    assert len(groups) <= 3 and sum(group.weights.size for group in groups) <= 4 * a.nnz
    rows = [group.origin[:, 1] + 5 * group.origin[:, 0] for group in groups]
    assert sorted(np.concatenate(rows)) == list(range(a.shape[0]))
    for group, index in zip(groups, rows, strict=True):
        np.testing.assert_allclose(group.apply(c) * group.scales, totals[index])
        np.testing.assert_allclose(group.high * group.scales, totals[index])
