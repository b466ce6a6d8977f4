"""`check` never refuses the computed spectrum of a matrix that solves the problem."""

import json
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg
from scipy.sparse.csgraph import connected_components

from benchmarks.families import FAMILIES, draw
from niep_jax import check
from niep_jax._problem.structure import STRUCTURES
from tests import test_check_families as families

pytestmark = pytest.mark.filterwarnings("ignore:(lower|upper) goes past 0")

ORDERS = (1, 2, 3, 3, 4, 4, 5, 5, 5, 6, 7, 8, 10, 13, 20, 40)
MATRICES = json.loads((Path(__file__).parent / "data" / "matrices.json").read_text("utf-8"))


def assert_accepted(spectrum, structure="general", **options):
    verdict = check(spectrum, structure, **options)
    assert verdict.realizable is not False, verdict.reason


@pytest.mark.parametrize("single", [False, True])
@pytest.mark.parametrize("structure", STRUCTURES)
def test_awkward_matrices(structure, single):
    rng = np.random.default_rng(1)
    for n in ORDERS * (50 if structure == "general" else 12):
        _, spectrum, options = families.problem(rng, structure, n, single, 20 if single else 300)
        assert_accepted(spectrum, **options)


@pytest.mark.parametrize("family", FAMILIES)
def test_benchmark_families(family):
    for n in (5, 20, 100):
        case = draw(family, n, 0)
        assert_accepted(case.spectrum, **case.options)


@pytest.mark.parametrize("entry", MATRICES, ids=lambda entry: entry["name"])
def test_published_matrices(entry):
    matrix = np.array(entry["matrix"], float)
    assert_accepted(np.linalg.eigvals(matrix), fixed_mask=matrix == 0)
    if entry["kind"] == "graph":
        walk = families.by_rows(matrix)
        assert_accepted(np.linalg.eigvals(matrix), "symmetric")
        assert_accepted(np.linalg.eigvals(walk), "reversible")
        assert_accepted(np.linalg.eigvals(0.85 * walk + 0.15 / len(walk)), "stochastic")


def test_long_chains_that_balancing_leaves_far_from_normal():
    rng = np.random.default_rng(2)
    for n in (12, 16, 24, 32, 70) * 20:
        assert_accepted(np.linalg.eigvals(families.jordan(rng, n)))
        assert_accepted(scipy.linalg.eigvals(families.birth_death(rng, n).astype(np.float32)))


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_ring_as_large_as_the_spectrum(dtype):
    rng = np.random.default_rng(6)
    for copies in (10, 16, 20, 30) * 15:
        links = np.kron(np.eye(copies, k=1), np.ones((2, 2))) * families.dense(rng, 2 * copies)
        matrix = np.kron(np.eye(copies), families.dense(rng, 2)) + 10 ** rng.uniform(1, 3) * links
        assert_accepted(scipy.linalg.eigvals(families.shuffled(rng, matrix).astype(dtype)))


def test_part_of_a_scattered_perron_root():
    rng = np.random.default_rng(3)
    for n in (4, 6, 8, 9) * 25:
        spectrum = np.linalg.eigvals(families.jordan(rng, n))
        leading = np.abs(spectrum) == np.abs(spectrum).max()
        radius = np.abs(spectrum[~leading]).max(initial=0)
        assert_accepted(spectrum[leading], size=n, free_radius=radius)


def test_part_of_a_scattered_root_of_unity():
    """Two linked 3-cycles, with the copies of the complex root pulled apart as rounding does."""
    for push in (1e-8, 1e-8j, -1e-8j):
        root = np.exp(2j * np.pi / 3) * (1 + push)
        assert_accepted([1, root, root.conjugate()], size=6, free_radius=1)


def test_generators_whose_rates_span_decades():
    rng = np.random.default_rng(4)
    for n in (3, 8, 12, 32) * 25:
        matrix, _ = families.structured(rng, families.weak_links(rng, n), "generator")
        spectrum = np.linalg.eigvals(matrix)
        assert_accepted(spectrum, "generator", tol=1e-16)
        assert_accepted(spectrum[spectrum.real == spectrum.real.max()], "generator", size=n)


def test_a_light_state_hides_that_a_chain_is_aperiodic():
    flow = np.array([[0, 1, 1e-18], [1, 0, 0], [1e-18, 0, 1e-18]])
    spectrum = np.linalg.eigvals(families.by_rows(flow))
    np.testing.assert_allclose(np.sort(spectrum), [-1, 0.5, 1], atol=1e-15)
    assert_accepted(spectrum, "reversible")
    assert_accepted(spectrum, "reversible", stationary=flow.sum(1) / flow.sum())


@pytest.mark.parametrize("scale", [1e-318, 1e-300, 1, 1e300])
@pytest.mark.parametrize("n", [64, 3001])
def test_large_orders_at_any_scale(n, scale):
    rng = np.random.default_rng(5)
    cycle, complete = np.roll(np.eye(1, n)[0], 1), np.arange(n) > 0
    for row in (cycle, complete, complete * rng.random(n), rng.random(n) < 3 / n):
        spectrum = np.fft.fft(row)  # of the circulant with this first row
        upper = spectrum[1 : (n + 1) // 2]
        real = spectrum[[0] if n % 2 else [0, n // 2]].real
        spectrum = np.concatenate([real, upper, upper.conj()])
        assert_accepted(spectrum * scale)
        assert_accepted(spectrum.real * scale, "symmetric")
        assert_accepted((spectrum - real[0]) * scale, "generator")
        assert_accepted(spectrum / real[0], "doubly_stochastic")


def leading(spectrum, structure, count):
    """The first few values, with whatever ties with the last of them."""
    kind = STRUCTURES[structure]
    heights = spectrum.real * (-1) ** kind.negated if kind.unsigned_diagonal else abs(spectrum)
    return spectrum[heights >= np.sort(heights)[-min(count, spectrum.size)]]


def test_the_leading_pair_of_a_defective_root():
    z = 2.4142173846709385 + 6.620751924086395e-06j
    assert check([z, z.conjugate()], size=6).realizable is None


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("structure", STRUCTURES)
def test_leading_values_of_defective_and_steep_matrices(structure, dtype):
    rng, kinds = np.random.default_rng(7), (families.jordan, families.product, families.birth_death)
    for n in (3, 4, 6, 6, 9, 12, 24) * 6:
        matrix = families.structured(rng, families.pick(rng, *kinds)(rng, n), structure)[0]
        spectrum = scipy.linalg.eigvals(matrix.astype(dtype))
        assert_accepted(leading(spectrum, structure, rng.integers(1, 5)), structure, size=n)


@pytest.mark.parametrize("structure", ["generator", "reversible_generator", "laplacian", "metzler"])
def test_the_computed_zero_of_fast_rates(structure):
    assert_accepted([1.1368683772161603e-13], structure, size=2)
    rng = np.random.default_rng(8)
    for n in (2, 3, 6, 20) * 10:
        source = families.pick(rng, families.dense, families.weak_links)(rng, n)
        matrix = families.structured(rng, source, structure)[0]
        spectrum = np.linalg.eigvals(matrix / (abs(matrix).max() or 1) * 10 ** rng.uniform(0, 10))
        assert_accepted(leading(spectrum, structure, rng.integers(1, 3)), structure, size=n)


@pytest.mark.parametrize("structure", STRUCTURES)
def test_connected_patterns_are_not_called_reducible(structure):
    rng = np.random.default_rng(9)
    for n in (2, 3, 4, 8, 15) * 4:
        ring = np.roll(np.eye(n), 1, 1) + (families.sparse(rng, n) > 0) * rng.integers(2)
        matrix = families.structured(rng, ring * rng.uniform(0.5, 1.5, (n, n)), structure)[0]
        if connected_components(matrix != 0, connection="strong")[0] == 1:
            spectrum = np.linalg.eigvals(matrix)
            assert_accepted(spectrum, structure, pattern=matrix != 0, irreducible=True)
