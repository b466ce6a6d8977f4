"""`verify` on matrices whose faults are known, and its matching against brute force."""

import itertools
import types

import jax
import numpy as np
import pytest
from scipy.optimize import LinearConstraint

from benchmarks.families import structured
from niep_jax import solve, verify
from niep_jax._problem import words
from niep_jax._problem.matching import match_eigenvalues
from niep_jax._problem.structure import STRUCTURES

CHAIN = np.array([[0.9, 0.1], [0.3, 0.7]])  # eigenvalues 1 and 0.6, π = (0.75, 0.25)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("structure", STRUCTURES)
def test_a_matrix_of_each_structure_passes(structure, dtype):
    case = structured(structure, 12, 0)
    result = verify(case.source.astype(dtype), case.spectrum[::-1], structure)
    assert result.ok and result, result
    assert result.eigenvalue_error < 20 * np.finfo(dtype).eps
    np.testing.assert_allclose(result.eigenvalues, case.spectrum[::-1], atol=1e-5)


@pytest.mark.parametrize("scale", [1e-300, 1, 1e300])
def test_the_eigenvalue_error_is_relative_to_the_radius(scale):
    matrix, spectrum = scale * np.diag([4.0, 2, 1]), scale * np.array([1, 4, 2.1])
    result = verify(matrix, spectrum)
    assert result.eigenvalue_error == pytest.approx(0.025)
    assert not result and "eigenvalues are off by 0.025" in result.reason
    assert verify(matrix, spectrum, tol=0.03).ok


def test_multiplicities_count():
    assert verify(np.diag([2, 2, 1]), [2, 1, 1]).eigenvalue_error == 0.5


def test_the_zero_spectrum():
    assert verify(np.zeros((2, 2)), [0, 0]).ok
    assert verify([[0, 5], [0, 0]], [0, 0]).ok
    assert not verify([[0, 5], [5, 0]], [0, 0]).ok


def test_signs_are_exact_except_on_a_generators_diagonal():
    result = verify([[1, -1e-300], [0, 1]], [1, 1])
    assert not result.ok and result.min_entry == -1e-300 and "negative" in result.reason
    result = verify([[-1, 1], [2, -2]], [0, -3], "generator")
    assert result.ok and result.min_entry == 1


@pytest.mark.parametrize(
    ("matrix", "structure", "options", "error", "words"),
    [
        (CHAIN, "symmetric", {}, 0.2 / 0.9, "not symmetric"),
        (CHAIN.T, "stochastic", {}, 0.2, "rows do not sum to 1"),
        (CHAIN, "column_stochastic", {}, 0.2, "columns do not sum to 1"),
        (CHAIN, "doubly_stochastic", {}, 0.2, "columns do not sum to 1"),
        (CHAIN, "stochastic", {"stationary": [0.5, 0.5]}, 0.2, "not stationary"),
        ([[-2, 1], [1, -1]], "generator", {}, 0.5, "rows do not sum to 0"),
        ([[0.5, 0.5], [0, 1]], "reversible", {}, 0.5, "detailed balance"),
    ],
)
def test_a_broken_structure_is_measured(matrix, structure, options, error, words):
    result = verify(matrix, np.linalg.eigvals(matrix), structure, **options)
    assert not result.ok and words in result.reason.lower()
    assert result.structure_error == pytest.approx(error)


def test_stationary_distributions():
    for matrix, structure in (
        (CHAIN, "reversible"),
        (CHAIN.T, "column_stochastic"),
        (CHAIN - np.eye(2), "generator"),
    ):
        assert verify(matrix, np.linalg.eigvals(matrix), structure, stationary=[0.75, 0.25]).ok


def test_reversibility_is_kolmogorovs_criterion():
    turning = np.array([[0.5, 0.3, 0.2], [0.2, 0.5, 0.3], [0.3, 0.2, 0.5]])
    assert "detailed balance" in verify(turning, [1], "reversible", size=3).reason.lower()
    # A birth-death chain has no cycles, even if π spans more than a float can hold.
    steep = np.diag(np.full(199, 0.9), 1) + np.diag(np.full(199, 1e-3), -1)
    steep += np.diag(1 - steep.sum(1))
    assert verify(steep, [1], "reversible", size=200).structure_error < 1e-12


def test_prescribed_entries_are_compared_in_the_matrixs_precision():
    options = {"fixed_mask": np.eye(2, dtype=bool), "fixed_values": CHAIN}
    assert verify(CHAIN.astype(np.float32), [1, 0.6], **options).ok
    result = verify(np.nextafter(CHAIN, 1), [1, 0.6], **options)
    assert not result.ok and result.fixed_error == np.spacing(0.9)


def test_free_eigenvalues_obey_their_bound():
    matrix = np.diag([0.2, 1, 0.5, 0.7])
    assert verify(matrix, [1, 0.7], size=4).ok
    assert verify(matrix, [1, 0.5], free_radius=0.7).ok
    result = verify(matrix, [1, 0.5], size=4)
    assert not result.ok and result.free_excess == pytest.approx(0.2)
    rates = [[-4, 0, 4], [0, -1, 1], [0, 0, 0]]
    assert verify(rates, [0, -1], "generator", size=3).ok
    assert verify(rates, [0, -4], "generator", size=3).free_excess == pytest.approx(0.75)


LAPLACIAN = np.array([[1.0, -1, 0], [-1, 3, -2], [0, -2, 2]])
ABSORBING = np.array([[1, 0], [0.3, 0.7]])
CORNER = [[0, 1, 0, 0]]


@pytest.mark.parametrize(
    ("matrix", "structure", "met", "missed", "words"),
    [
        (
            CHAIN,
            "general",
            {"lower": 0.1},
            {"lower": 0.2},
            "(0, 1) is 0.1, below its lower bound 0.2",
        ),
        (CHAIN.T, "column_stochastic", {"lower": 0.1}, {"lower": 0.2}, "(1, 0) is 0.1, below"),
        (CHAIN, "general", {"upper": 0.9}, {"upper": 0.9 - 1e-12}, "upper bound 0.899999999999"),
        (
            LAPLACIAN,
            "laplacian",
            {"lower": -2},
            {"lower": -1},
            "(1, 2) is -2, below its lower bound -1",
        ),
        (LAPLACIAN, "laplacian", {"pattern": LAPLACIAN}, {"upper": -1}, "(0, 2) is 0, above"),
        (
            ABSORBING,
            "general",
            {"pattern": ABSORBING},
            {"pattern": np.eye(2)},
            "(1, 0) is 0.3, but",
        ),
        (
            ABSORBING,
            "stochastic",
            {},
            {"irreducible": True},
            "no path leads from row 0 to column 1",
        ),
        (ABSORBING.T, "column_stochastic", {}, {"irreducible": True}, "from row 1 to column 0"),
        (
            CHAIN,
            "general",
            {"right_eigenvectors": [1, 1]},
            {"right_eigenvectors": [3, 1]},
            "right eigenv",
        ),
        (
            CHAIN.T,
            "column_stochastic",
            {"left_eigenvectors": [1, 1]},
            {"left_eigenvectors": [3, 1]},
            "left eigenv",
        ),
        (
            CHAIN.T,
            "column_stochastic",
            {"constraints": LinearConstraint(CORNER, 0.3, 0.3)},
            {"constraints": [LinearConstraint(CORNER, lb=0), LinearConstraint(CORNER, ub=0.1)]},
            "constraints on (0, 1) is off by 0.2",
        ),
    ],
)
def test_each_constraint_is_judged_and_its_fault_named(matrix, structure, met, missed, words):
    spectrum = np.sort(np.linalg.eigvals(matrix))[::-1]
    assert verify(matrix, spectrum, structure, **met).ok
    result = verify(matrix, spectrum, structure, **missed)
    assert not result.ok and words in result.reason


@pytest.mark.parametrize(
    ("matrix", "structure", "words"),
    [
        ([[0.5, 0.4], [0.6, 0.5]], "substochastic", "Row 1 sums to 1.1, more than 1."),
        ([[-1, -2], [0, -3]], "metzler", "Entry (0, 1) is -2, but must not be negative."),
        (-LAPLACIAN, "laplacian", "Entry (1, 2) is 2, but must not be positive."),
        (np.roll(np.eye(3), 1, 1) - np.eye(3), "reversible_generator", "Detailed balance fails"),
    ],
)
def test_each_structure_has_its_own_rule(matrix, structure, words):
    assert words in verify(matrix, np.linalg.eigvals(matrix), structure).reason


def test_a_laplacians_partial_spectrum_is_its_smallest():
    assert verify(LAPLACIAN, [0, 3 - 3**0.5], "laplacian", size=3).ok
    result = verify(LAPLACIAN, [0, 3 + 3**0.5], "laplacian", size=3)
    assert not result.ok and result.eigenvalues[2] == pytest.approx(3 - 3**0.5)


def test_bounds_are_exact_whatever_the_precision():
    single = CHAIN.astype(np.float32)  # which rounds 0.9 down and 0.1 up
    assert verify(single, [1, 0.6], lower=0.1, upper=0.9).ok
    result = verify(single, [1, 0.6], lower=CHAIN)
    assert not result.ok and result.bound_error == 0.9 - float(single[0, 0])


def test_faults_are_named_by_label_and_on_the_command_line_from_one():
    pandas = pytest.importorskip("pandas")
    table = pandas.DataFrame(CHAIN, ["dry", "wet"], ["dry", "wet"])
    assert "('dry', 'wet') is 0.1" in verify(table[["wet", "dry"]], [1, 0.6], lower=0.2).reason
    with words.command_line():
        assert "(1, 2) is 0.1" in verify(CHAIN, [1, 0.6], lower=0.2).reason


def test_a_solution_brings_its_problem():
    solution = solve([5, -1 + 1j, -1 - 1j, 0.5])
    assert verify(solution).ok and not verify(solution, tol=1e-300).ok
    with pytest.raises(ValueError, match="does not know its problem"):
        verify(jax.tree.map(np.asarray, solution))
    with pytest.raises(TypeError, match="needs the spectrum"):
        verify(solution, structure="stochastic")
    with pytest.raises(TypeError, match="needs a spectrum"):
        verify(CHAIN)


def test_a_solution_stands_for_its_matrix():
    assert verify(types.SimpleNamespace(matrix=jax.numpy.asarray(CHAIN)), [1, 0.6]).ok


def test_eigenvalues_that_overflow_fail_without_raising():
    assert not verify([[1e308, 1.7e308], [1e308, 1e308]], [1, 1]).ok


def test_a_nonfinite_matrix_fails_without_raising():
    result = verify([[np.nan]], [1])
    assert not result.ok and repr(result).startswith("Verification: FAILED. The matrix holds NaN")


@pytest.mark.parametrize(
    ("matrix", "spectrum", "options", "words"),
    [
        (np.ones((2, 3)), [1, 1], {}, "square"),
        (np.ones((4, 2, 2)), [1, 1], {}, "one matrix at a time"),
        (CHAIN, [1], {}, "pass size=2"),
        (CHAIN, [1, 1, 1], {}, "3 eigenvalues"),
        (CHAIN, [1], {"size": 3}, "size is 3"),
        (CHAIN, [1, 0.6], {"tol": 0}, "tol must be a positive"),
    ],
)
def test_malformed_input_raises(matrix, spectrum, options, words):
    with pytest.raises(ValueError, match=words):
        verify(matrix, spectrum, **options)


def test_traced_input_raises():
    with pytest.raises(TypeError, match="call it outside"):
        jax.jit(lambda matrix: verify(matrix, [1, 0.6]))(CHAIN)


def test_matching_is_the_best_of_all_assignments():
    rng = np.random.default_rng(0)
    for _ in range(200):
        n = rng.integers(1, 6)
        parts = rng.integers(-2, 3, (2, 2, n)) if rng.random() < 0.5 else rng.random((2, 2, n))
        asked, found = parts[0] + 1j * parts[1] * rng.integers(2)
        asked = asked[: rng.integers(1, n + 1)]
        orders = np.array(list(itertools.permutations(range(n), asked.size)))
        partners, distance = match_eigenvalues(asked, found)
        assert len(set(partners)) == asked.size
        assert distance == pytest.approx(np.abs(asked - found[orders]).max(1).min())
        assert distance == pytest.approx(np.abs(asked - found[partners]).max())


def test_matching_with_scales_serves_the_strictest_value_first():
    partners, distance = match_eigenvalues([0, 1], [0.1, -0.5], np.array([0.1, 10]))
    assert list(partners) == [0, 1] and distance == pytest.approx(1)


def test_matching_many_repeated_values():
    rng = np.random.default_rng(1)
    asked = np.repeat([1, 0, 0.5j, -0.5j], 100)
    found = rng.permutation(asked) + 1e-9 * np.exp(2j * np.pi * rng.random(400))
    assert match_eigenvalues(asked, found)[1] == pytest.approx(1e-9, rel=1e-6)
