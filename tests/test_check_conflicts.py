"""Bounds and linear conditions that cannot hold together are named, with the least relaxation."""

import pickle
import re
import subprocess
import sys

import networkx as nx
import numpy as np
import pytest
import scipy.linalg
from scipy import sparse
from scipy.optimize import LinearConstraint, linprog

from niep_jax import check
from niep_jax._problem import words
from niep_jax._problem.parse import parse
from niep_jax._result.reasons import Reason, sentence
from niep_jax._theory import MOST_ENTRIES, conflict, conflicts, polytope
from tests.test_check_soundness import MATRICES

TURTLES = np.array(next(x["matrix"] for x in MATRICES if x["name"] == "loggerhead_7"))
ROUND = nx.DiGraph([(0, 1), (1, 2), (2, 3), (3, 0), (0, 2)])
STARVED = {"size": 4, "pattern": ROUND, "stationary": [0.1, 0.4, 0.3, 0.2]}


def leading(matrix):
    values, vectors = np.linalg.eig(matrix)
    return values.real.max(), np.abs(vectors[:, values.real.argmax()])


def turtles(limit, unit=1):
    """The loggerhead's growth rate and stage mix, with each stage's survival limited."""
    rate, mix = leading(TURTLES)
    survival = np.kron(np.arange(7) > 0, np.eye(7))
    limits = LinearConstraint(unit * survival, ub=unit * limit)
    return [rate], {
        "size": 7,
        "pattern": TURTLES > 0,
        "right_eigenvectors": mix,
        "constraints": limits,
    }


@pytest.mark.parametrize(("unit", "tol"), [(1, None), (100, None), (1, 1e-5)])
def test_the_loggerhead_needs_a_survival_of_0_8091(unit, tol):
    spectrum, options = turtles(0.7, unit)
    verdict = check(spectrum, tol=tol, **options)
    assert verdict.realizable is False
    assert "row 4 of constraints and component 5 of a right eigenvector." in verdict.reason
    assert f"The limit {0.7 * unit:g} must be at least {0.8091 * unit:g}." in verdict.reason
    spectrum, options = turtles(0.8091, unit)
    assert check(spectrum, tol=tol, **options).realizable is None


def test_the_same_limit_as_a_bound_on_the_entries():
    spectrum, options = turtles(0.7)
    options |= {
        "constraints": None,
        "upper": np.where(np.arange(7)[:, None], 0.7, np.full(7, np.inf)),
    }
    reason = check(spectrum, **options).reason
    assert re.search(r"upper bound on entry \(5, 4\).* must be at least 0.8091", reason), reason


def test_the_loggerhead_rounded_to_three_digits_needs_the_ranges():
    def rounded(x):
        return [float(f"{value:.3g}") for value in np.atleast_1d(x)]

    (rate, right), left = leading(TURTLES), leading(TURTLES.T)[1]
    options = {"right_eigenvectors": rounded(right), "left_eigenvectors": rounded(left)}
    options |= {"size": 7, "pattern": TURTLES > 0}
    verdict = check(rounded(rate), **options)
    assert verdict.realizable is False and "vector_tol and within" in verdict.reason
    assert check(rounded(rate), within=5e-4, vector_tol=1e-2, **options).realizable is None


@pytest.mark.parametrize("structure", ["stochastic", "column_stochastic"])
def test_a_state_that_cannot_be_fed_is_named(structure):
    pattern = nx.to_numpy_array(ROUND) if structure == "stochastic" else nx.to_numpy_array(ROUND).T
    verdict = check([1], structure, **STARVED | {"pattern": pattern})
    assert verdict.realizable is False
    assert re.match("State 1 is fed only by state 0, .* 0.3 short", verdict.reason)


def test_states_go_by_their_labels_and_the_command_line_counts_from_one():
    named = nx.relabel_nodes(ROUND, dict(enumerate("abcd")))
    reason = check([1], "stochastic", **STARVED | {"pattern": named}).reason
    assert "State 'b' is fed only by state 'a'" in reason
    spectrum, options = turtles(0.7)
    with words.command_line():
        assert "row 5 of --constraints and component 6 " in check(spectrum, **options).reason


def test_single_precision_keeps_the_names():
    n = 1000
    pi, ring = np.append(np.ones(n - 1), 2), sparse.eye_array(n, k=1) + sparse.eye_array(n, k=1 - n)
    code, figures = conflict(
        parse([1], "stochastic", size=n, pattern=ring, stationary=pi / pi.sum()), None
    )
    assert sentence(code, figures.astype(np.float32)) == sentence(code, figures)
    assert re.search(r"99[89]\b", sentence(*pickle.loads(pickle.dumps((code, figures)))))


def entries(*pairs, n=3):
    return sum(np.eye(n * n)[i * n + j] for i, j in pairs)


@pytest.mark.parametrize(
    ("spectrum", "structure", "options", "words"),
    [
        (
            [1],
            "stochastic",
            {"constraints": [LinearConstraint(entries((0, k)), lb=0.6) for k in (1, 2)]},
            r"\[0\], row 0 of constraints\[1\] and the sum of row 0. .*0.6 must be at most 0.5",
        ),
        (
            [1],
            "column_stochastic",
            {"constraints": LinearConstraint([entries((1, 0)), entries((2, 0))], lb=[0.6, 0.7])},
            "and the sum of column 0. One of these limits in constraints .* 0.15",
        ),
        (
            [1],
            "doubly_stochastic",
            {"upper": [[1, 0.2, 0], [1, 0.2, 0], [1, 1, 1]]},
            r"upper bound on entry \([01], 1\).* The limit 0.2 must be at least 0.5",
        ),
        (
            [3, 1, 0],
            "general",
            {"constraints": LinearConstraint(entries((0, 0), (1, 1)), lb=5)},
            "constraints and the trace .* The limit 5 must be at most 4",
        ),
        (
            [0],
            "laplacian",
            {
                "constraints": LinearConstraint(
                    [entries((0, 1)), entries((1, 0))], [-1, -9], [0, -2]
                )
            },
            r"symmetry at entry \(0, 1\)|the sum of row",
        ),
    ],
)
def test_the_clashing_conditions_are_named(spectrum, structure, options, words):
    verdict = check(spectrum, structure, size=3, **options)
    assert verdict.realizable is False
    assert re.search(words, verdict.reason), verdict.reason


def test_the_least_limit_is_that_of_an_independent_program():
    rng = np.random.default_rng(0)
    for n in (4, 5, 6, 8) * 4:
        pattern = (rng.random((n, n)) < 0.5) | np.roll(np.eye(n, dtype=bool), 1, 1)
        flow = pattern * rng.random((n, n)) ** 3
        pi = leading((flow / flow.sum(1, keepdims=True)).T)[1]
        equations = np.vstack([np.kron(np.eye(n), np.ones(n)), np.kron(pi, np.eye(n))])
        least = linprog(
            np.append(np.zeros(n * n), 1),
            np.c_[np.eye(n * n), -np.ones(n * n)],
            np.zeros(n * n),
            np.c_[equations, np.zeros(2 * n)],
            np.append(np.ones(n), pi),
            [(0, 2 * on) for on in (*pattern.ravel(), 1)],
        ).fun
        options = {"size": n, "pattern": pattern, "stationary": pi / pi.sum()}
        assert conflict(parse([1], "stochastic", upper=least, **options), None) is None
        proof = conflict(parse([1], "stochastic", upper=0.99 * least, **options), None)
        needed = float(re.search(r"must be at least ([\d.]*\d)", sentence(*proof))[1])
        assert needed == pytest.approx(least, abs=1e-4)


def test_multipliers_that_prove_nothing_are_not_believed(monkeypatch):
    def wrong(*arguments):
        t, x, y = polytope.linear_program(*arguments)
        return t, x, y * np.random.default_rng(0).uniform(0.5, 2, y.size) ** 8

    spectrum, options = turtles(0.7)
    assert conflict(parse(spectrum, **options), None).code == Reason.CONFLICT
    monkeypatch.setattr(conflicts, "linear_program", wrong)
    assert conflict(parse(spectrum, **options), None) is None


def test_a_program_too_large_is_not_tried():
    n = int(MOST_ENTRIES**0.5) + 1
    twice = LinearConstraint(sparse.eye_array(2, n * n), lb=0.6)
    assert check([1], "stochastic", size=n, constraints=twice).realizable is None
    assert (
        check([1], "stochastic", size=n, constraints=twice, pattern=np.tri(n, k=1)).realizable
        is False
    )


def test_a_problem_with_nothing_to_clash_does_not_import_the_optimiser():
    program = """
import sys, niep_jax
niep_jax.check([1, 0.5], "reversible", size=3, stationary=[0.5, 0.3, 0.2])
niep_jax.check([3, 1], upper=5)
sys.exit("scipy.optimize" in sys.modules)"""
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 0


def diagonal(values):
    return {"fixed_mask": np.eye(len(values), dtype=bool), "fixed_values": np.diag(values)}


def test_schur_and_horn():
    reason = check([5, 1, 1, 1, 1], "symmetric", **diagonal([4, 3, 1, 0.5, 0.5])).reason
    assert re.search("2 largest .* at least 7, .* to 6.*Schur–Horn.* by 1", reason), reason
    reason = check([0, 3, 3, 6], "laplacian", **diagonal([1, 1, 5, 5])).reason
    assert re.search("The 2 (largest|smallest).*Schur–Horn.* by 1", reason), reason
    options = diagonal([4, 3, 1, 0.5, 0.5]) | {"within": 0.5}
    assert check([5, 1, 1, 1, 1], "symmetric", **options).realizable is None


@pytest.mark.parametrize("columns", [[0, 1], [0, 1, 2]])
def test_left_eigenvectors_from_scipy_are_said_to_need_conjugating(columns):
    matrix = np.roll(np.eye(3), 1, 1) + np.random.default_rng(0).uniform(0, 0.2, (3, 3))
    values, left, right = scipy.linalg.eig(matrix, left=True)
    first = np.argsort(-values.real, kind="stable")
    values, left, right = values[first], left[:, first[columns]], right[:, first[columns]]
    for options in ({"right_eigenvectors": right}, {"lower": 0.9 * matrix, "upper": 1.1 * matrix}):
        verdict = check(values, left_eigenvectors=left, **options)
        assert verdict.realizable is False and "need .conj()" in verdict.reason
        assert check(values, left_eigenvectors=left.conj(), **options).realizable is None
