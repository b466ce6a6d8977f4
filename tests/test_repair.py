"""`nearest` under each distance, judged by the oracle, by known minima and by SciPy's SLSQP."""

import json
import pathlib
import warnings

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from scipy.optimize import LinearConstraint

from benchmarks import repair, witnesses
from benchmarks.repair import Case, rows_to_one
from niep_jax import UnsolvedWarning, nearest, optimize
from niep_jax._api import optimize as api
from niep_jax._problem.structure import STRUCTURES
from tests.test_nearest import assert_solves, example

POPULATION = np.array([[0, 0, 50], [0.05, 0.3, 0], [0, 0.4, 0.8]])
COUNTS = np.array([[2, 30, 4, 1], [28, 3, 9, 2], [5, 8, 40, 6], [1, 3, 5, 20]])
CHAIN = rows_to_one(COUNTS)


def loggerhead():
    published = json.loads((pathlib.Path(__file__).parent / "data/matrices.json").read_text())
    return next(np.array(each["matrix"]) for each in published if each["name"] == "loggerhead_7")


@pytest.mark.parametrize("distance", repair.DISTANCES)
@pytest.mark.parametrize("seed", range(4))
def test_slsqp_finds_nothing_nearer(distance, seed):
    case = repair.small(distance, 5, seed)
    best = case.nearest()
    assert_solves(best, case.spectrum, case.structure, size=5)
    assert best.converged and best.route == "descent" and not best.start_abandoned
    ours = case.objective(np.asarray(best.matrix))[0]
    rivals = [repair.slsqp(case), repair.slsqp(case, np.asarray(best.matrix))]
    assert ours == pytest.approx(min(case.objective(c)[0] for c in rivals if c is not None), 1e-5)


@pytest.mark.parametrize("structure", STRUCTURES)
def test_each_distance_under_every_constraint(structure):
    rng = np.random.default_rng(2)
    case = witnesses.random_problem(structure, 6, ("bounds", "linear", "right"), rng)
    m, w = case.source * np.exp(0.3 * rng.normal(size=(6, 6))), 10 ** rng.uniform(-1, 1, (6, 6))
    counts = rng.poisson(60 * np.abs(m))
    formulas = [
        ("relative", m, lambda c: (((c - m)[m != 0] / m[m != 0]) ** 2).sum()),
        (w, m, lambda c: np.linalg.norm(w * (c - m))),
        ("likelihood", counts, lambda c: -counts[counts > 0] @ np.log(c[counts > 0])),
    ]
    for distance, matrix, formula in formulas[: 2 + (STRUCTURES[structure].row_sum == 1)]:
        best = nearest(matrix, case.spectrum, distance=distance, **case.options)
        assert_solves(best, case.spectrum, **case.options)
        assert best.converged
        assert best.objective == pytest.approx(formula(np.asarray(best.matrix)))
        assert best.objective < formula(case.source)


def elasticities(c):
    values, right = np.linalg.eig(c)
    root = values.real.argmax()
    return np.outer(np.linalg.inv(right)[root], right[:, root]).real


@pytest.mark.parametrize(
    ("matrix", "growth", "tol"),
    [
        (POPULATION, 0.9, None),
        (loggerhead(), 1.0, None),
        (
            np.array([[0, 0, 2e6, 5e6], [1e-6, 0, 0, 0], [0, 0.1, 0.3, 0], [0, 0, 0.4, 0.7]]),
            1.2,
            1e-7,
        ),
    ],
    ids=["three stages", "loggerhead", "fish"],
)
def test_the_least_relative_change_meets_lagranges_condition(matrix, growth, tol):
    best = nearest(matrix, [growth], size=len(matrix), distance="relative", tol=tol)
    assert_solves(best, [growth], size=len(matrix), pattern=matrix)
    c, rates = np.asarray(best.matrix), matrix > 0
    multipliers = (c - matrix)[rates] / matrix[rates] ** 2 / elasticities(c)[rates]
    np.testing.assert_allclose(multipliers, multipliers.mean(), rtol=1e-3)
    assert best.converged and best.objective_history.size < 20
    assert (c[rates] > matrix[rates] / 2).all()


def test_the_loggerhead_model_in_float32(float32):
    best = nearest(loggerhead(), np.float32([1]), size=7, distance="relative")
    assert_solves(best, [1], size=7, pattern=loggerhead())
    assert best.converged


def test_entries_too_large_for_the_tolerance_are_named():
    fish = np.array([[0, 0, 2e8, 5e8], [1e-8, 0, 0, 0], [0, 0.1, 0.3, 0], [0, 0, 0.4, 0.7]])
    with pytest.raises(UserWarning, match=r"times its eigenvalues.* Pass tol=") as caught:
        nearest(fish, [1.2], size=4, distance="relative")
    advice = float(str(caught.value).rpartition("=")[2].rstrip("."))
    assert nearest(fish, [1.2], size=4, distance="relative", tol=advice).converged


def test_weights_hold_free_and_follow_labels():
    weights = np.array([[1, 0], [np.inf, 1]])
    best = nearest([[1, 2], [3, 4]], [6], size=2, distance=weights)
    np.testing.assert_allclose(best.matrix, [[1, 10 / 3], [3, 4]], atol=1e-6)
    assert best.matrix[1, 0] == 3
    table = pd.DataFrame([[1, 2], [3, 4]], ["a", "b"], ["a", "b"])
    shuffled = pd.DataFrame(weights, table.index, table.columns).iloc[::-1, ::-1]
    np.testing.assert_allclose(nearest(table, [6], size=2, distance=shuffled).matrix, best.matrix)


def test_counts_by_columns_and_a_state_that_was_never_left():
    counts = COUNTS * [[1], [1], [1], [0]]
    options = {"size": 4, "distance": "likelihood"}
    best = nearest(counts, [1, 0.7], "stochastic", **options)
    turned = nearest(counts.T, [1, 0.7], "column_stochastic", **options)
    assert_solves(turned, [1, 0.7], "column_stochastic", size=4)
    np.testing.assert_allclose(turned.matrix.T, best.matrix, atol=1e-9)


def test_the_estimate_comes_back_if_it_is_a_solution():
    best = nearest(COUNTS, np.linalg.eigvals(CHAIN), "stochastic", distance="likelihood")
    np.testing.assert_allclose(best.matrix, CHAIN, rtol=1e-15)
    assert best.objective == pytest.approx(-(COUNTS * np.log(CHAIN)).sum())


def test_the_likelihood_in_float32(float32):
    best = nearest(COUNTS, np.float32([1, 0.7]), "reversible", size=4, distance="likelihood")
    assert_solves(best, [1, 0.7], "reversible", size=4)
    assert best.matrix.dtype == np.float32 and best.converged


def test_a_markov_state_model_keeps_every_observed_transition():
    counts, values = repair.molecule(64)
    seen, estimate = counts > 0, rows_to_one(counts + counts.T)
    best = Case(counts, values, "reversible", "likelihood").nearest()
    assert_solves(best, values, "reversible", size=64)
    assert best.converged and (np.asarray(best.matrix)[seen] > 0).all()

    def score(c):
        return -(counts * jnp.log(c + 1e-12)).sum() / counts.sum()

    by_hand = optimize(values, score, "reversible", size=64, init=estimate, iterations=3)
    assert_solves(by_hand, values, "reversible", size=64)
    assert score(best.matrix) <= by_hand.objective_history[0] < 1.005 * score(estimate)
    assert not by_hand.start_abandoned


def test_an_abandoned_start_is_reported(monkeypatch):
    monkeypatch.setattr(api, "first_near", lambda *_: None)
    matrix, quick = example("general", 0), {"restarts": 0, "iterations": 2}
    spectrum = np.linalg.eigvals(matrix + 1e-3 * example("general", 1))
    for best in (
        nearest(matrix, spectrum, **quick),
        optimize(spectrum, jnp.sum, init=matrix, **quick),
    ):
        assert_solves(best, spectrum)
        assert best.start_abandoned and "unrelated" in best.message


def test_no_success_gives_an_observed_transition_the_chance_zero(monkeypatch):
    """The trace is 0, but both states were seen to stay. `solve` would find the one such chain."""
    swap = np.array([[0.0, 1], [1, 0]])
    monkeypatch.setattr(
        api, "execute", lambda problem, call, _: api.first_near(problem, call, swap)
    )
    with pytest.warns(UserWarning) as caught:
        best = nearest([[5, 1], [1, 5]], [1, -1], "stochastic", distance="likelihood")
    assert not best.success
    assert "observed transition" in str(caught[0].message)
    assert caught[1].category is UnsolvedWarning


@pytest.mark.parametrize("twice", [False, True])
def test_thousands_of_sparse_constraints(twice):
    """Given twice, the rows are dependent. Reciprocity is symmetry after a diagonal similarity,
    under which Frobenius's distance becomes a weighted one."""
    survey, sizes, reciprocal = repair.contacts(85)
    if twice:
        reciprocal = LinearConstraint(scipy.sparse.vstack([reciprocal.A, -reciprocal.A]), 0, 0)
    root, u = 0.8 * np.abs(np.linalg.eigvals(survey)).max(), np.sqrt(sizes)
    best = nearest(survey, [root], size=85, constraints=reciprocal)
    assert_solves(best, [root], size=85, constraints=reciprocal)
    ratios = u / u[:, None]
    by_hand = nearest(survey / ratios, [root], "symmetric", size=85, distance=ratios)
    assert best.converged and best.objective == pytest.approx(float(by_hand.objective), 1e-8)


def test_every_entry_prescribed():
    for distance in ("frobenius", "relative", "likelihood"):
        options = {"fixed_mask": np.ones((2, 2), bool), "fixed_values": 0.5, "distance": distance}
        with warnings.catch_warnings(action="error"):
            best = nearest([[0.9, 0.1], [0.2, 0.8]], [1, 0], "stochastic", **options)
        assert best.success and best.converged and (best.matrix == 0.5).all()


@pytest.mark.parametrize(
    ("matrix", "structure", "words"),
    [
        ([[92, 7, 1], [8, 82, 10], [0, 0, 100]], "stochastic", "rows sum to about 100.*by 100"),
        (100 * CHAIN.T, "column_stochastic", "columns sum to about 100"),
        (COUNTS, "reversible", "between 29 and 59.*distance='likelihood'"),
        (COUNTS / COUNTS.sum(), "stochastic", "divide each by its total"),
        (COUNTS, "substochastic", "at most 1"),
        (np.array([[0.9, 0.5], [0.1, 0.5]]), "stochastic", "columns sum to 1.*transpose"),
        (CHAIN - np.eye(4), "stochastic", "expm"),
        (CHAIN, "generator", "logm"),
    ],
)
def test_other_units_are_warned_of(matrix, structure, words):
    spectrum = {"generator": [0, -0.3], "substochastic": [0.9]}.get(structure, [1, 0.9])
    with pytest.warns(UserWarning, match=words) as caught:
        nearest(matrix, spectrum, structure, size=len(matrix), iterations=0)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("matrix", "options", "words"),
    [
        (CHAIN, {"distance": "l1"}, "Unknown distance 'l1'"),
        (CHAIN, {"distance": np.ones(4)}, r"shape \(4, 4\)"),
        (CHAIN, {"distance": -np.ones((4, 4))}, r"distance\[0, 0\] is -1"),
        (CHAIN, {"distance": np.full((4, 4), np.nan)}, "weights must be 0 or more"),
        (CHAIN, {"distance": np.zeros((4, 4))}, "positive and finite"),
        (CHAIN, {"distance": np.where(np.eye(4), np.inf, 1), "upper": 0 * CHAIN + 0.6}, "bounds"),
        (COUNTS - 2, {"distance": "likelihood"}, r"matrix\[0, 3\] is -1.*cannot be negative"),
        (0 * COUNTS, {"distance": "likelihood"}, "all zero"),
        (COUNTS, {"distance": "likelihood", "structure": "generator"}, "structure is 'generator'"),
        (COUNTS, {"distance": "likelihood", "pattern": COUNTS > 1}, r"\[0, 3\].*was observed"),
    ],
)
def test_bad_input_is_named(matrix, options, words):
    with pytest.raises(ValueError, match=words):
        nearest(matrix, [1, 0.5], **{"structure": "stochastic", "size": 4} | options)
