"""A result that is no solution says why: its conflict, or what its best attempt missed most."""

import pickle
import re

import jax
import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

import niep_jax
from niep_jax import Status, UnsolvedWarning, check, solve
from niep_jax._certify import certify
from niep_jax._problem import words
from niep_jax._problem.parse import parse
from niep_jax._result.solution import reoriented
from tests.test_check_conflicts import STARVED, turtles


def test_a_conflict_ends_a_solve_and_survives_storage(tmp_path):
    spectrum, options = turtles(0.7)
    with pytest.warns(UnsolvedWarning, match="must be at least 0.8091"):
        solution = solve(spectrum, **options)
    assert solution.status == Status.NOT_REALIZABLE
    assert check(spectrum, **options).reason in solution.message
    solution.save(tmp_path / "turtles.npz")
    batch = jax.tree.map(lambda x: np.stack([x, x]), solution)
    copies = batch[1], pickle.loads(pickle.dumps(solution)), niep_jax.load(tmp_path / "turtles.npz")
    assert {copy.message for copy in copies} == {solution.message}


def test_solve_names_the_state_that_cannot_be_fed():
    with pytest.warns(UnsolvedWarning, match="State 1 is fed only by state 0"):
        assert solve([1], "stochastic", **STARVED).status == Status.NOT_REALIZABLE


def stalled(matrix, spectrum, structure="general", **options):
    """What the judge makes of a matrix that is no solution."""
    problem = parse(spectrum, structure, **options)
    solution = reoriented(
        certify(problem, problem.reorient(np.array(matrix, float)), 1e-11, 1), problem
    )
    assert solution.status == Status.STALLED
    return solution


HALVES = np.full((2, 2), 0.5)


@pytest.mark.parametrize(
    ("matrix", "spectrum", "structure", "options", "miss"),
    [
        (HALVES, [1, 0.25], "general", {}, "the eigenvalue 0.25 came out as 0, off by 0.25"),
        (HALVES, [1, 0.25], "general", {"within": 0.2}, "0.25 .* off by 0.05 beyond within"),
        (np.diag([1, 0.5]), [1], "general", {"size": 2, "free_radius": 0.4}, "0.5 is 0.1 outside"),
        (np.eye(2) - HALVES, [0, 1.5], "laplacian", {}, "1.5 came out as 1, off by 0.5"),
        ([[1, 0.5], [0, 0.25]], [1, 0.25], "column_stochastic", {}, "column 1 is off by 0.25"),
        (HALVES, [1, 0], "general", {"upper": 0.4}, "is 0.5, above its upper bound 0.4"),
        (HALVES, [1, 0], "stochastic", {"stationary": [0.6, 0.4]}, "not stationary.*vector_tol"),
    ],
)
def test_a_stall_names_its_worst_miss(matrix, spectrum, structure, options, miss):
    message = stalled(matrix, spectrum, structure, **options).message
    assert re.search(f"worst miss: .*{miss}", message), message
    assert "within says how far, and fit finds" in message and "check" not in message


def test_a_stall_speaks_of_flags_and_of_scipys_left_eigenvectors():
    turn = np.exp(2j * np.pi / 3)
    vector = turn ** np.arange(3)
    solution = stalled(
        np.roll(np.eye(3), 1, 1), [turn, turn.conjugate(), 1], left_eigenvectors=vector
    )
    with words.command_line():
        assert re.search(
            r"left eigenvector is off.*--within.*--vector-tol.*\.conj", solution.message
        )


def test_a_stall_under_jit_names_the_eigenvalue_or_the_sum():
    spectrum = np.array([1, 0, -0.8])  # no doubly stochastic matrix has it, by Perfect and Mirsky
    solution = jax.jit(lambda z: solve(z, "doubly_stochastic", method="first_stage"))(spectrum)
    assert not solution.success and solution.problem is None
    matrix = np.asarray(solution.matrix)
    apart = np.abs(spectrum[:, None] - np.linalg.eigvals(matrix))
    sums = np.abs(np.append(matrix.sum(0), matrix.sum(1)) - 1)
    worst = max(apart[linear_sum_assignment(apart)].max(), sums.max())
    assert float(re.search(r"off by ([\d.e-]*\d)", solution.message)[1]) == pytest.approx(
        worst, 0.01
    )
    assert "method='newton'" in solution.message
