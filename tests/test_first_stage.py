"""The stage that holds Q, called by itself so that nothing else can finish its work."""

import jax
import numpy as np
import pytest

import niep_jax
from benchmarks.families import draw, structured
from benchmarks.witnesses import witnessed
from niep_jax._newton.algebra.hartley import FFT_FROM
from niep_jax._newton.step import FLOAT32_FROM
from tests.oracle import assert_solves

N = max(FFT_FROM, FLOAT32_FROM) + 3
"""A prime, with the FFT and with CG in float32."""

pytestmark = pytest.mark.filterwarnings("ignore::niep_jax.UnsolvedWarning")


def held(spectrum, seed=0, **options):
    return niep_jax.solve(spectrum, method="first_stage", key=seed, **options)


@pytest.mark.parametrize(
    "family, most_cg", [("dense", 6), ("symmetric", 10), ("zero_diagonal", 25), ("prescribed", 60)]
)
def test_easy_spectra_need_few_iterations(family, most_cg):
    for seed in range(3):
        spectrum, options, _ = draw(family, N, seed)
        solution = held(spectrum, seed, **options)
        assert_solves(solution, spectrum, **options)
        assert solution.cg_steps <= most_cg


@pytest.mark.parametrize("structure", ["doubly_stochastic", "generator", "substochastic"])
def test_structures(structure):
    for seed in range(3):
        spectrum, options, _ = structured(structure, 12, seed)
        assert_solves(held(spectrum, seed, **options), spectrum, **options)


def test_a_partial_spectrum_with_a_distribution_and_a_prescribed_entry():
    mask, pi = np.zeros((12, 12), bool), np.linspace(1, 2, 12) / 18
    mask[0, 1] = True
    options = {"structure": "column_stochastic", "size": 12, "stationary": pi}
    options |= {"fixed_mask": mask, "fixed_values": 0.05}
    for spectrum in ([1, 0.3, -0.2], [1, 0.1 + 0.2j, 0.1 - 0.2j]):
        assert_solves(held(spectrum, **options), spectrum, **options)


def test_two_sided_bounds():
    spectrum, options, _ = witnessed("two_sided", 30, 0)
    assert_solves(held(spectrum, **options), spectrum, **options)


def test_it_takes_no_step_where_it_has_no_chance():
    for family in ("sparse5", "heavy", "periodic", "metastable"):
        solution = held(draw(family, N, 0).spectrum)
        assert not solution.success and solution.steps == 0


def test_keys_vary_the_matrix_and_a_free_distribution():
    chains = [held([1, 0.2, -0.1], seed, structure="stochastic") for seed in range(6)]
    for chain in chains:
        assert_solves(chain, [1, 0.2, -0.1], structure="stochastic")
    largest = [np.linalg.matrix_power(chain.matrix, 50)[0].max() for chain in chains]
    assert np.ptp(largest) > 0.03 and np.diff(np.sort(largest)).min() > 0


def test_an_accelerators_float32_evaluations_end_in_full_accuracy(monkeypatch):
    def as_elsewhere(*arguments, default, **_):
        return default(*arguments)

    monkeypatch.setattr(jax.lax, "platform_dependent", as_elsewhere)
    spectrum, options, _ = draw("prescribed", N, 0)
    solution = jax.jit(lambda values: held(values, **options))(spectrum)
    assert_solves(solution, spectrum, **options)


def test_eager_jitted_and_batched_calls_agree():
    spectrum = draw("dense", 6, 0).spectrum
    eager = niep_jax.solve(spectrum, key=3)
    assert eager.attempts == 1
    np.testing.assert_allclose(held(spectrum, 3).matrix, eager.matrix, atol=1e-12)
    for other in (
        jax.jit(niep_jax.solve)(spectrum, key=3),
        niep_jax.solve_batch([spectrum], key=3)[0],
    ):
        np.testing.assert_allclose(other.matrix, eager.matrix, atol=1e-12)
