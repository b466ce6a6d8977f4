"""GPRP, RFR, L-BFGS and alternating projections, judged by LAPACK and the paper's tables.

Calls keep to few shapes, as each one is compiled. Example 1 gets an empty mask for that reason.
"""

import dataclasses

import jax
import numpy as np
import pytest
import scipy.linalg
from scipy.optimize import linear_sum_assignment

import niep_jax
from benchmarks.families import draw, structured
from niep_jax import GPRP, LBFGS, RFR, AlternatingProjections, Status
from niep_jax._newton.rivals import projections
from tests.oracle import assert_certificate, assert_solves, distance, solved

N = 20
RIVALS = ("gprp", "rfr", "lbfgs", "alternating_projections")
NO_MASK = {"fixed_mask": np.zeros((N, N), bool), "fixed_values": np.zeros((N, N))}


@pytest.mark.parametrize("family", ["dense", "prescribed"])
@pytest.mark.parametrize("method", RIVALS)
def test_solves_the_examples_with_default_budgets(method, family):
    for seed in range(5):
        case = draw(family, N, seed)
        options = NO_MASK | case.options
        solution = niep_jax.solve(case.spectrum, method=method, key=seed, **options)
        assert_solves(solution, case.spectrum, **options)
        assert np.isfinite(solution.history).sum() == solution.steps + 1
        assert solution.cg_steps == 0


@pytest.mark.parametrize(
    ("method", "family", "published"),
    [
        ("gprp", "dense", 136.7),
        ("gprp", "prescribed", 185.6),
        ("rfr", "dense", 214.4),
        ("rfr", "prescribed", 286.9),
        ("lbfgs", "dense", 136.7),  # it is not in the paper, so it is held to GPRP's count
    ],
)
def test_is_no_straw_man_beside_the_papers_tables(method, family, published):
    steps = []
    for seed in range(10):
        case = draw(family, N, seed)
        tol = 1e-8 / np.linalg.norm(case.spectrum)
        options = NO_MASK | case.options
        steps.append(solved(case.spectrum, 1e-7, method=method, tol=tol, **options).steps)
    assert published / 2 < np.mean(steps) < 1.5 * published


@pytest.mark.parametrize("method", RIVALS)
def test_a_hopeless_problem_ends_unsolved_with_a_true_certificate(method):
    # Next to a list with a double Perron root that cannot be split, but past the proofs of that.
    spectrum = np.pad([3.01, 3, -2, -2, -2], (0, N - 5))
    with pytest.warns(niep_jax.UnsolvedWarning):
        solution = niep_jax.solve(spectrum, method=method, **NO_MASK)
    assert not solution.success and solution.status in (Status.STALLED, Status.MAX_STEPS)
    assert_certificate(solution, spectrum)


def test_lbfgs_serves_a_chain_with_free_eigenvalues_in_float32():
    spectrum = np.array([1, 0.3], np.float32)
    solution = solved(spectrum, 1e-4, size=8, structure="stochastic", method="lbfgs")
    assert solution.matrix.dtype == np.float32


def test_gprp_serves_a_doubly_stochastic_chain():
    case = structured("doubly_stochastic", 8, 0)
    solved(case.spectrum, method="gprp", **case.options)


@pytest.mark.parametrize("method", ["rfr", "alternating_projections"])
def test_symmetric_under_jit_and_vmap_with_one_bad_member(method):
    spectra = np.stack([structured("symmetric", 6, seed).spectrum.real for seed in range(3)])
    spectra[1, 0] = np.nan
    batch = jax.jit(jax.vmap(lambda x: niep_jax.solve(x, structure="symmetric", method=method)))
    solutions = batch(spectra)
    assert list(solutions.status) == [Status.SUCCESS, Status.INVALID_INPUT, Status.SUCCESS]
    for matrix, spectrum in zip(np.asarray(solutions.matrix)[::2], spectra[::2], strict=True):
        assert matrix.min() >= 0 and np.array_equal(matrix, matrix.T)
        assert distance(np.linalg.eigvalsh(matrix), spectrum) < 1e-9


@pytest.mark.parametrize(
    ("options", "words"),
    [({"structure": "stochastic"}, "serves the structures"), ({"size": 5}, "whole spectrum")],
)
def test_alternating_projections_says_what_it_cannot_serve(options, words):
    with pytest.raises(ValueError, match=words):
        niep_jax.solve([1, 0.3, 0.1], method="alternating_projections", **options)


@pytest.mark.parametrize("seed", range(5))
def test_the_projection_is_orsis(seed):
    c, spectrum = np.random.default_rng(seed).random((9, 9)), draw("dense", 9, seed).spectrum
    schur = projections.decompose(c, spectrum, False)
    real, imag = projections.with_spectrum(c, spectrum, schur)
    y = real + 1j * imag
    assert distance(np.linalg.eigvals(y), spectrum) < 1e-10
    cost = np.abs(scipy.linalg.eigvals(c)[:, None] - spectrum[None, :]) ** 2
    assert np.linalg.norm(y - c) ** 2 == pytest.approx(cost[linear_sum_assignment(cost)].sum())


def test_the_schur_form_is_put_in_the_spectrums_order():
    c = np.random.default_rng(0).random((15, 15))
    spectrum = np.array(sorted(np.linalg.eigvals(c), key=lambda x: (-x.real, -x.imag)))
    q, t = projections.in_order(c, spectrum, projections.decompose(c, spectrum, False))
    np.testing.assert_allclose(q @ t @ q.T, c, atol=1e-13)
    np.testing.assert_allclose(np.diagonal(t), spectrum.real, atol=1e-13)


@pytest.mark.parametrize("settings", [GPRP, RFR, LBFGS, AlternatingProjections])
def test_settings_are_frozen_and_hashable(settings):
    assert len({settings(), settings(), settings(patience=7)}) == 2
    with pytest.raises(dataclasses.FrozenInstanceError):
        settings().patience = 7


def test_a_settings_object_is_its_name():
    spectrum = draw("dense", N, 0).spectrum
    named, given = (niep_jax.solve(spectrum, method=m, **NO_MASK) for m in ("rfr", RFR()))
    assert named.success and np.array_equal(named.matrix, given.matrix)


@pytest.mark.parametrize(
    ("settings", "name", "value", "error"),
    [
        (GPRP, "delta", -1.0, ValueError),
        (RFR, "armijo", 1.0, ValueError),
        (LBFGS, "memory_size", 0, ValueError),
        (LBFGS, "memory_size", 2.5, TypeError),
    ],
)
def test_bad_settings_are_named(settings, name, value, error):
    with pytest.raises(error, match=name):
        settings(**{name: value})
