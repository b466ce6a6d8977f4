"""No success for a wrong matrix, and no failure for a right one, on the host or compiled.

Most cases give both judges a matrix directly. They share the order 12, as each order is compiled.
"""

import pickle

import jax
import numpy as np
import pytest
import scipy.linalg

import niep_jax
from benchmarks.families import draw, structured
from niep_jax import Status, UnsolvedWarning
from niep_jax._certify import aim, certify, rejudge, shortfall
from niep_jax._certify.compiled import judge
from niep_jax._certify.roots import true_eigenvalues
from niep_jax._cli import main
from niep_jax._problem.parse import parse
from niep_jax._result.solution import solution_of
from niep_jax._result.status import Finding
from tests import oracle

TOL = 1e-11
compiled_judge = jax.jit(judge, static_argnums=6)


def roots_of_unity(n):
    return np.exp(2j * np.pi * np.arange(n) / n)


def jordan(n, corner=0.0):
    """Its eigenvalues are 1 + ⁿ√corner times the roots of unity."""
    return np.eye(n) + np.eye(n, k=1) + corner * np.eye(n, k=1 - n)


def beside(matrix, spectrum, others):
    return scipy.linalg.block_diag(matrix, np.diag(others)), np.append(spectrum, others)


def dense_jordan(order, n=12):
    """A positive matrix of integers with a Jordan block of this order at 0, and its spectrum."""
    basis = np.tril(np.ones((n, n)))
    others = np.arange(1.0, n - order)
    form = scipy.linalg.block_diag(0, np.eye(order, k=1), np.diag(others))
    matrix = np.round(basis @ form @ np.linalg.inv(basis)) + 2
    return matrix, np.concatenate([[2 * n], np.zeros(order), others])


def verdicts(matrix, spectrum, structure="general", **options):
    """Of the host, of the compiled judge, and of the host after a compiled first look."""
    problem = parse(spectrum, structure, **options)
    host = certify(problem, matrix, TOL, 1)
    assert host.residual <= TOL, "the residual alone would decide"
    arguments = problem.astype(float), TOL, matrix, host.q, host.t, host.q @ host.t @ host.q.T
    first = compiled_judge(*arguments, False)
    status = Status.SUCCESS if first.success else Status.STALLED
    figures = first.residual, TOL, [0], first.eigenvalue_error
    marked = solution_of(matrix, host.q, host.t, status, *figures, reason_code=first.reason_code)
    return host, compiled_judge(*arguments, True), rejudge(problem, marked)


W, ORDER = roots_of_unity(12), np.random.default_rng(0).permutation(12)
IMPOSTORS = {
    "a ring about a Jordan block": (jordan(12), 1 + 0.06 * W),
    "a small ring": (jordan(12), 1 + 0.002 * W),
    "permuted and scaled": (1e30 * jordan(12)[ORDER][:, ORDER], 1e30 * (1 + 0.06 * W)),
    "nilpotent": (11 * np.eye(12, k=1), W),
    "inside a larger spectrum": beside(jordan(10), 1 + 0.05 * roots_of_unity(10), [50, 3]),
    "a short block": beside(jordan(4), 1 + 1e-3 * roots_of_unity(4), np.linspace(0, 0.7, 8)),
    "a corner": (jordan(12, 1e-13), np.ones(12)),
    "a corner that LAPACK overlooks": (jordan(12, 1e-22), np.ones(12)),
    "a triple value split too far": beside(jordan(3, 5e-12), np.ones(3), np.linspace(0, 0.8, 9)),
    "a cycle for the zero spectrum": (jordan(12, 1e-13) - np.eye(12), np.zeros(12)),
}


@pytest.mark.parametrize("name", IMPOSTORS)
def test_a_small_residual_does_not_excuse_wrong_eigenvalues(name):
    matrix, spectrum = IMPOSTORS[name]
    for verdict in verdicts(matrix, spectrum):
        assert not verdict.success and verdict.reason_code == Finding.EIGENVALUES
        assert np.isnan(verdict.eigenvalue_error)


@pytest.mark.parametrize("name", ["a ring about a Jordan block", "nilpotent", "a corner"])
def test_verify_refuses_them_too(name):
    assert "eigenvalues are off" in niep_jax.verify(*IMPOSTORS[name]).reason


def test_a_chain_of_couplings_is_noticed_among_many_harmless_ones():
    case = draw("dense", 48, 0)
    matrix = scipy.linalg.block_diag(case.source, jordan(12) + 4 * np.eye(12))
    for ring, right in ((0.06, False), (0, True)):
        for verdict in verdicts(matrix, np.append(case.spectrum, 5 + ring * W)):
            assert verdict.success == right
    case = draw("dense", 60, 0)
    assert all(v.eigenvalue_error < 1e-9 for v in verdicts(case.source, case.spectrum))


DEFECTIVE = {
    "a Jordan block": (jordan(12), np.ones(12)),
    "permuted": (jordan(12)[ORDER][:, ORDER], np.ones(12)),
    "nilpotent": (np.triu(np.ones((12, 12)), 1), np.zeros(12)),
    "split by rounding": beside(jordan(3, 1e-15), np.ones(3), np.linspace(0, 0.8, 9)),
    **{f"dense, of order {k}": dense_jordan(k) for k in (2, 3, 5)},
}


@pytest.mark.parametrize("name", DEFECTIVE)
def test_a_defective_matrix_with_the_spectrum_succeeds_and_its_error_is_not_understated(name):
    matrix, spectrum = DEFECTIVE[name]
    seen = oracle.spectrum_error(matrix, spectrum)
    for verdict in verdicts(matrix, spectrum):
        assert verdict.success and verdict.eigenvalue_error >= seen / 3
    assert niep_jax.verify(matrix, spectrum).ok


def test_the_exact_polynomial_clears_a_matrix_that_lapack_scatters():
    matrix, spectrum = dense_jordan(19, 20)
    assert oracle.power_sum_error(matrix, spectrum) < 1e-14
    result = niep_jax.verify(matrix, spectrum)
    assert result.ok and result.eigenvalue_error > 1e-3 and "defective" in result.reason
    assert not niep_jax.verify(matrix, spectrum, tol=1e-3).ok
    assert "defective" in certify(parse(spectrum), matrix, TOL, 1).message


@pytest.mark.parametrize("corner", [0, 1e-40, 1e-16, 1e-3])
def test_true_eigenvalues_against_a_formula(corner):
    expected = 1 + corner ** (1 / 12) * W
    assert oracle.distance(expected, true_eigenvalues(jordan(12, corner))) < 1e-9


def test_true_eigenvalues_against_high_precision():
    q = np.linalg.qr(np.random.default_rng(0).standard_normal((6, 6)))[0]
    matrix = 1e-200 * q @ jordan(6) @ q.T
    expected = 1e-200 * oracle.true_eigenvalues(matrix * 2.0**664) / (1e-200 * 2.0**664)
    assert oracle.distance(expected, true_eigenvalues(matrix)) < 1e-9
    assert oracle.distance(expected, np.linalg.eigvals(matrix)) > 1e-5


@pytest.mark.parametrize(
    ("matrix", "spectrum"),
    [
        (np.diag([1, 1.00005, 0.99995]), np.ones(3)),
        (np.eye(6) + 1e-4 * np.roll(np.eye(6), 1, 1), np.ones(6)),  # five power sums agree
        (jordan(6), np.full(6, 1.0004)),  # defective, but the trace is off
    ],
)
def test_only_a_defect_excuses_a_scatter(matrix, spectrum):
    assert not niep_jax.verify(matrix, spectrum).ok


@pytest.mark.parametrize("family", ["dense", "heavy", "banded", "periodic", "reducible"])
@pytest.mark.parametrize("size", [1e-14, 1e-12])
def test_the_error_is_not_understated_for_a_perturbed_matrix(family, size):
    case = draw(family, 12, 1)
    noise = size * np.abs(case.spectrum).max() * np.random.default_rng(0).random((12, 12)) / 12
    seen = oracle.spectrum_error(case.source + noise, case.spectrum)
    for verdict in verdicts(case.source + noise, case.spectrum):
        assert verdict.success and seen / 3 <= verdict.eigenvalue_error


def test_a_false_certificate_is_no_success():
    case = draw("dense", 12, 0)
    problem = parse(case.spectrum)
    true = certify(problem, case.source, TOL, 1)
    q, t, last = true.q, true.t, np.flatnonzero(true.eigenvalues.imag == 0)[-1]
    other, full = t.copy(), t.copy()
    other[last, last] += 1e-6
    full[11, 0] = 1e-6
    for q_, t_, right in ((q, t, True), (q * 1.001, t, False), (q, other, False), (q, full, False)):
        product = q_ @ t_ @ q_.T
        assert (
            compiled_judge(problem.astype(float), TOL, product, q_, t_, product, True)[0] == right
        )


def test_a_missed_constraint_is_no_success():
    case = structured("stochastic", 12, 0)
    chain, spectrum = case.source, case.spectrum
    for options, right in (
        ({"upper": chain.max()}, True),
        ({"upper": np.nextafter(chain.max(), 0)}, False),
        ({"stationary": np.full(12, 1 / 12)}, False),
        ({"right_eigenvectors": np.arange(12.0)}, False),
    ):
        result = certify(parse(spectrum, "stochastic", **options), chain, TOL, 1)
        assert result.success == right and (right or "misses a constraint" in result.message)


def test_a_connected_matrix_is_preferred_and_can_be_required():
    apart, joined = np.diag([3.0, 1]), np.array([[2.0, 1], [1, 2]])
    faint = apart + 1e-13 * (1 - np.eye(2))
    problem, strict = parse([3, 1]), parse([3, 1], irreducible=True)
    for matrix, connected in ((apart, False), (faint, False), (joined, True)):
        result = certify(problem, matrix, TOL, 1)
        assert result.success and ("reducible" in result.message) != connected
        assert (shortfall(problem, result) <= 1) == connected
        assert (jax.jit(shortfall)(problem.astype(float), result) <= 1) == connected
        result = certify(strict, matrix, TOL, 1)
        assert result.success == connected and ("reducible" in result.message) != connected
    for hopeless, matrix in ((parse([1, 1]), np.eye(2)), (parse([3, 1], pattern=apart), apart)):
        assert shortfall(hopeless, certify(hopeless, matrix, TOL, 1)) <= 1


def two_states(rate):
    return rate * np.array([[-0.5, 0.5], [0.5, -0.5]])


@pytest.mark.parametrize("gap", [1e-7, 1e-12])
@pytest.mark.parametrize(("factor", "right"), [(1, True), (1.003, True), (1.05, False), (0, False)])
def test_a_gap_is_judged_by_its_own_size(gap, factor, right):
    chain = np.eye(2) + two_states(gap * factor)
    assert niep_jax.verify(chain, [1, 1 - gap], "stochastic").ok == right
    rates = np.kron(two_states(gap * factor), np.eye(2)) + np.kron(np.eye(2), two_states(1))
    spectrum = np.array([0, -gap, -1, -1 - gap])
    assert niep_jax.verify(-rates, -spectrum, "laplacian").ok == right
    assert niep_jax.verify(rates, spectrum, "generator", tol=1e-6).ok
    if gap < TOL:
        assert all(v.success == right for v in verdicts(rates, spectrum, "generator"))


def test_solvers_aim_lower_only_for_a_small_gap():
    assert aim(parse([1, 0.9], "stochastic"), TOL) == aim(parse([1, 1 - 1e-12]), TOL) == TOL
    assert 1e-15 <= aim(parse([1, 1 - 1e-10], "stochastic"), TOL) < 1e-12
    assert aim(parse([1 + 1e-13, 0.9], "stochastic"), TOL) == TOL  # that is rounding, and no gap


@pytest.mark.parametrize("traced", [False, True])
@pytest.mark.parametrize(
    ("structure", "root", "spectra"),
    [
        (
            "generator",
            0,
            [[0, -1e-9, -1e-3, -1e3], [0, -1e-6, -2e-6, -1e4], [0, -1e-3, -5e8, -1e9]],
        ),
        ("stochastic", 1, [[1, 1 - 1e-12, 0.5, -0.2], [1, 1 - 1e-10, 1 - 1e-8, 0.1]]),
    ],
)
def test_slow_timescales_are_met_by_a_connected_chain(traced, structure, root, spectra):
    solve = jax.jit(niep_jax.solve, static_argnums=1) if traced else niep_jax.solve
    for spectrum in np.array(spectra):
        solution = solve(spectrum, structure)
        oracle.assert_solves(solution, spectrum, 1e-6, structure=structure)
        found = np.sort(np.abs(oracle.true_eigenvalues(solution.matrix) - root))
        np.testing.assert_allclose(found[1:], root - spectrum[1:], rtol=0.01)
        assert oracle.is_irreducible(solution.matrix, 1e-15)
        assert "But" not in solution.message and "reducible" not in solution.message


def test_a_gap_beyond_the_precision_is_mentioned():
    solution = niep_jax.solve([1, 1 - 3e-16, 0.5, -0.2], "stochastic")
    assert solution.success and "precision of float64" in jax.device_get(solution).message
    solution = niep_jax.solve([1, 1 - 1e-7, 0.5, -0.2], "stochastic", tol=1e-5)
    gap = np.sort(np.abs(np.linalg.eigvals(solution.matrix) - 1))[1]
    assert solution.success and (abs(gap - 1e-7) <= 1e-9 or "tol=1e-05" in solution.message)
    chain = (np.eye(2) + two_states(1e-6)).astype(np.float32)
    result = certify(parse([1, 1 - 1e-6], "stochastic"), chain, 1e-5, 1)
    assert result.success and "precision of float32" in result.message


@pytest.mark.parametrize("traced", [False, True])
@pytest.mark.filterwarnings("ignore::niep_jax.UnsolvedWarning")
def test_prescribed_matrices_end_to_end(traced):
    def prescribed(spectrum, values):
        everything = np.ones((12, 12), bool)
        return niep_jax.solve(spectrum, fixed_mask=everything, fixed_values=values, restarts=2)

    solve = jax.jit(prescribed) if traced else prescribed
    for matrix, spectrum in ((jordan(12), 1 + 0.06 * W), (9 * np.eye(12, k=1), W)):
        solution = solve(spectrum, matrix)
        assert not solution.success and solution.message.startswith("Not")
    solution = solve(np.ones(12, complex), jordan(12))
    assert solution.success and np.array_equal(solution.matrix, jordan(12))


def test_the_command_line_has_one_verdict(capsys, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    values = ["3.52", "3", "-2", "-2", "-2"]
    assert main(["solve", *values, "-o", str(tmp_path / "c.npy")]) == 0
    assert main(["verify", str(tmp_path / "c.npy"), *values]) == 0
    printed = "".join(capsys.readouterr())
    assert "Solved" in printed and "FAILED" not in printed
    assert oracle.power_sum_error(np.load(tmp_path / "c.npy"), [3.52, 3, -2, -2, -2]) < 1e-10


def test_a_refusal_keeps_its_reason_and_is_false():
    with pytest.warns(UnsolvedWarning):
        refused = niep_jax.solve([1, -1, -1])
    for copy in (refused, jax.device_get(refused), pickle.loads(pickle.dumps(refused))):
        assert not copy and "trace" in copy.message
