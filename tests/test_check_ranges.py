"""With `within`, `vector_tol` and `free_region`, a refusal holds for every choice in the ranges."""

import re

import jax
import numpy as np
import pytest

from niep_jax import check
from niep_jax._problem.parse import parse
from niep_jax._problem.region import Region
from niep_jax._problem.structure import STRUCTURES
from niep_jax._result.reasons import sentence
from niep_jax._theory.screen import refutation
from tests import test_check_families as families
from tests.test_check_theorems import witness_error


def moved(rng, spectrum, structure):
    """Each value or pair pushed to the edge of its own range, and the ranges. Some stay exact."""
    kind, size = STRUCTURES[structure], np.abs(spectrum).max()
    real, upper = spectrum[spectrum.imag == 0].real, spectrum[spectrum.imag > 0]
    count, largest = real.size + upper.size, families.pick(rng, 1e-6, 1e-2, 0.1, 1) * size
    radii = largest * families.pick(rng, np.ones(count), rng.random(count), rng.random(count) < 0.3)
    if kind.row_sum is not None:  # whatever could be taken for the exact root is left alone
        radii[np.abs(np.append(real, upper) - kind.row_sum) <= 2 * radii] = 0
    real = real + radii[: real.size] * families.pick(rng, -1, 1, rng.choice([-1, 1], real.size))
    steps = radii[real.size :] * np.exp(2j * np.pi * rng.random(upper.size))
    upper = upper + np.where((upper + steps).imag > 1e-5 * size, steps, steps.conj())
    return np.concatenate([real, upper, upper.conj()]), np.append(radii, radii[real.size :])


def enclosing(rng, values):
    """Some of the five bounds, each touching the values."""
    moduli = np.abs(values)
    ends = moduli.min(), moduli.max(), values.real.min(), values.real.max(), values.imag.max()
    names = "min_modulus", "max_modulus", "min_real", "max_real", "max_imag"
    room = 4e-16 * moduli.max() * np.array([-1, 1, -1, 1, 0])
    bounds = dict(zip(names, ends + room, strict=True))
    bounds["min_modulus"] = max(bounds["min_modulus"], 0)
    return Region(**{x: bounds[x] for x in rng.choice(names, rng.integers(1, 6), replace=False)})


def ranged_problem(rng, structure, n):
    matrix, spectrum, pi = families.solved(rng, structure, n, False, 0)
    options, kind = {"structure": structure, "size": n}, STRUCTURES[structure]
    if rng.random() < 0.25:
        options |= {
            "fixed_mask": families.prescribed(rng, matrix, structure),
            "fixed_values": matrix,
        }
    elif rng.random() < 0.2:
        options["pattern"] = matrix != 0
    if pi is not None and rng.random() < 0.3:
        options["stationary"] = pi
    if rng.random() < 0.5:
        given = np.isin(spectrum.real, rng.choice(spectrum.real, rng.integers(n)))
        if not given.all():
            free = spectrum[~given]
            if kind.row_sum is not None and not given.any():
                free = np.append(free, kind.row_sum)
            options["free_region"], spectrum = enclosing(rng, free), spectrum[given]
    if spectrum.size and rng.random() < 0.8:
        spectrum, options["within"] = moved(rng, spectrum, structure)
    return spectrum, options


@pytest.mark.parametrize("structure", STRUCTURES)
def test_no_refusal_where_a_matrix_lies_within_the_ranges(structure):
    rng = np.random.default_rng(0)
    for n in (1, 2, 3, 3, 4, 5, 5, 6, 8, 13) * 12:
        spectrum, options = ranged_problem(rng, structure, n)
        verdict = check(spectrum, **options)
        assert verdict.realizable is not False, (verdict.reason, spectrum, options)


@pytest.mark.parametrize("structure", ["general", "symmetric", "stochastic", "generator"])
def test_rounded_eigenvectors_pass_with_a_tolerance_to_match(structure):
    rng = np.random.default_rng(1)
    for n in (2, 3, 5, 8) * 4:
        matrix = families.structured(rng, families.dense(rng, n), structure)[0]
        values, right = np.linalg.eig(matrix)
        order = np.argsort(-np.abs(values))
        values, x = values[order], right[:, order[:1]] * (1 + 1e-3 * np.eye(n, 1))
        share = (np.abs(matrix @ x - values[0] * x) / np.abs(values[0] * x)).max()
        options = {"fixed_mask": np.ones((n, n), bool), "fixed_values": matrix}
        assert check(values, structure, right_eigenvectors=x, **options).realizable is False
        verdict = check(values, structure, right_eigenvectors=x, vector_tol=share, **options)
        assert verdict.realizable is None, verdict.reason


@pytest.mark.parametrize(
    ("spectrum", "structure", "radii", "words"),
    [
        ([1, 0.5, -0.76, -0.76], "stochastic", [0, 1 / 150, 1 / 150, 1 / 150], "trace"),
        ([1, -0.6, -0.6], "general", [0.2, 0, 0], "trace.* at most"),
        ([1, -1.2, 0.5, 0.5], "general", [0.1, 0.1, 0, 0], "Perron–Frobenius"),
        ([1, 1j, -1j, 0.5, 2], "symmetric", [0, 1, 1, 0, 0], "only real"),
        ([1, -1.1, 0.5, 0.5], "stochastic", [0, 0.1, 0.4, 0.4], "modulus at most 1"),
        ([0, -0.1, 2], "laplacian", [0, 0.1, 1], "Laplacian's eigenvalues are >= 0"),
        ([0, -1 + 1j, -1 - 1j], "generator", np.array([0, 1, 1]) * (3**0.5 - 1) / 2, "Dmitriev"),
    ],
)
def test_the_least_ranges_that_help_are_told_from_smaller_ones(spectrum, structure, radii, words):
    assert check(spectrum, structure, within=radii).realizable is not False
    verdict = check(spectrum, structure, within=0.99 * np.array(radii))
    assert verdict.realizable is False
    assert re.search(f"{words}.*as far as within allows", verdict.reason), verdict.reason


def test_a_tie_counts_only_if_it_is_exact():
    tied = [3, 3, -2, -2, -2]
    assert check(tied, within=[0, 0, 1e-9, 1e-9, 1e-9]).realizable is False
    assert check(tied, within=[1, 0, 0, 0, 0]).realizable is not False
    assert check([3, 3, 1], irreducible=True, within=[0, 0, 0.5]).realizable is False
    assert check([3, 3, 1], irreducible=True, within=[0, 1e-9, 0]).realizable is None


@pytest.mark.parametrize(
    ("spectrum", "structure", "region", "words"),
    [
        ([1], "stochastic", Region(min_modulus=1.1), "free_region holds none below 1.1"),
        ([], "stochastic", Region(max_real=-0.5), "trace.* at most -0.5 with free_region"),
        ([], "general", Region(max_real=-1), "free_region holds no real number >= 0"),
        ([1], "general", Region(max_real=-2), "at most 1, but free_region holds none below 2"),
        ([0], "generator", Region(min_real=0.5), "above 0 .*free_region begins at 0.5"),
        ([0], "laplacian", Region(max_real=-0.5), "below 0 .*free_region ends at -0.5"),
        ([0.5], "stochastic", Region(max_real=0.9), "eigenvalue 1.*free_region keeps it"),
        ([1], "general", Region(0.5, 0.6, -0.1, 0.1), "no real number.* there are 3"),
        ([1, -0.9, -0.9], "symmetric", Region(min_real=-1, max_real=0.7), "at most -0.1"),
    ],
)
def test_a_region_that_cannot_do_is_named(spectrum, structure, region, words):
    verdict = check(spectrum, structure, size=4, free_region=region)
    assert verdict.realizable is False
    assert re.search(words, verdict.reason) and "within" not in verdict.reason, verdict.reason


@pytest.mark.parametrize("structure", ["general", "symmetric", "stochastic", "metzler"])
def test_a_promise_keeps_to_the_region(structure):
    rng, promised = np.random.default_rng(2), 0
    for _ in range(40):
        region = enclosing(rng, rng.uniform(-1.2, 1.2, 2) + 0j)
        verdict = check([1, second := rng.uniform(-1, 1)], structure, size=4, free_region=region)
        if verdict.realizable:
            free = np.array(
                re.findall(r"(?:can be|one at) (-?[\d.e-]+\d|\d)", verdict.reason), float
            )
            assert (region.room(free, 0 * free) > -1e-5).all(), (verdict.reason, region)
            if (promised := promised + 1) <= 3:
                spectrum = np.array([1, second, free[0], free[-1]])
                assert witness_error(rng, spectrum, structure, None) < 1e-4
    assert promised > 10


@pytest.mark.parametrize("structure", ["general", "reversible", "metzler"])
def test_the_screen_agrees_with_the_host(structure):
    def member(spectrum, within, *bounds):
        problem = parse(spectrum, structure, size=5, within=within, free_region=Region(*bounds))
        return refutation(problem, 1e-11)

    rng, count = np.random.default_rng(3), 150
    spectra = np.c_[np.ones(count), rng.uniform(-1.3, 0.6, (count, 2))]
    within = np.c_[np.zeros(count), rng.uniform(0, 0.3, (count, 2))]
    real = np.sort(rng.uniform(-1.2, 1.5, (2, count)), axis=0)
    bounds = 0.9 * rng.random(count) * abs(real).max(0), np.full(count, np.inf), *real
    codes, figures = jax.jit(jax.vmap(member))(spectra, within, *bounds)
    assert np.isfinite(figures).all() and (structure == "metzler" or 10 < (codes > 0).sum() < 140)
    for k in range(count):
        region = Region(*(x[k] for x in bounds))
        verdict = check(spectra[k], structure, size=5, within=within[k], free_region=region)
        assert not codes[k] or verdict.realizable is False, sentence(codes[k], figures[k])
        assert codes[k] or "negative trace" not in verdict.reason


@pytest.mark.parametrize("side", ["right_eigenvectors", "left_eigenvectors"])
def test_an_eigenvector_may_belong_to_any_value_in_its_range(side):
    rng = np.random.default_rng(4)
    for n in (2, 3, 4, 6) * 3:
        matrix = families.dense(rng, n) + 2 * np.roll(np.eye(n), 1, 1)
        values, vectors = np.linalg.eig(matrix if side.startswith("right") else matrix.T)
        options = {side: vectors, "fixed_mask": np.ones((n, n), bool), "fixed_values": matrix}
        assert check(values + 0.01, within=0.0101, **options).realizable is None
        assert check(values + 0.01, within=0.005, **options).realizable is False
