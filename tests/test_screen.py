"""The compiled screen: it names each fault, spares every real spectrum and agrees with the host."""

import functools
import pickle

import jax
import numpy as np
import pytest

from niep_jax import UnsolvedWarning, check, solve
from niep_jax._problem.parse import parse
from niep_jax._problem.structure import STRUCTURES
from niep_jax._result.reasons import Reason, sentence
from niep_jax._theory.screen import refutation
from tests import test_check_families as families

N, LANES = 6, 200
TOL = {False: 1e-11, True: 1e-5}


@functools.cache
def compiled(structure, free):
    def member(spectrum, tol, radius, pi):
        options = {"size": spectrum.size + free, "free_radius": radius}
        options["stationary"] = pi if STRUCTURES[structure].doubly else None
        return refutation(parse(spectrum, structure, **options), tol)

    return jax.jit(jax.vmap(member, (0, None, 0, 0)))


def screened(spectra, structure, *, single=False, tol=None, free=0, radii=0.0, pi=None):
    """Batches are padded to one size, so that the tests share their programs."""
    count, n = len(spectra), len(spectra[0]) + free
    real, whole = (np.float32, np.complex64) if single else (float, complex)
    spectra = np.resize(np.asarray(spectra, whole), (LANES, n - free))
    pi = np.resize(np.asarray(np.full(n, 1 / n) if pi is None else pi, real), (LANES, n))
    radii = np.resize(np.asarray(radii, real), LANES)
    code, figures = compiled(structure, free)(spectra, tol or TOL[single], radii, pi)
    assert code.dtype == np.int32 and figures.dtype == real and np.isfinite(figures).all()
    return np.asarray(code)[:count], np.asarray(figures)[:count]


def codes(*arguments, **options):
    return screened(*arguments, **options)[0]


def computed(rng, structure, n, single):
    decades = 36 if single else 100
    return np.array([families.solved(rng, structure, n, single, decades)[1] for _ in range(LANES)])


def test_a_reason_is_data_that_survives_device_get_and_pickling():
    with pytest.warns(UnsolvedWarning):
        solution = jax.device_get(solve([1, -1, -1]))
    batch = jax.tree.map(lambda x: np.stack([x, x]), solution)
    for copy in (solution, batch[1], pickle.loads(pickle.dumps(solution))):
        assert "The trace, the sum of the eigenvalues, is -1," in copy.message


def test_a_released_code_without_figures_still_has_its_sentence():
    assert "negative trace" in sentence(7, np.zeros(10))
    assert Reason.NOT_BALANCED == 15 and "detailed balance" in sentence(15, np.zeros(10))


@pytest.mark.parametrize(
    ("structure", "spectrum", "reason"),
    [
        ("general", [2, 2, -3, 0, 0, 0], Reason.NO_PERRON_ROOT),
        ("general", [1, -0.5, -0.5, -0.1, 0, 0], Reason.NEGATIVE_TRACE),
        ("general", [1, 0.9j, -0.9j, 0, 0, 0], Reason.NEGATIVE_POWER_SUM),
        ("general", [3, 2j, -2j, 0, 0, 0], Reason.JLL),
        ("general", [1, 1, 0.9, 0.8, 0.9 + 0.2j, 0.9 - 0.2j], Reason.JLL),
        ("general", [1, 0.5, 0.5, 0.5, 0.97 + 0.1j, 0.97 - 0.1j], Reason.OUTSIDE_WEDGE),
        ("symmetric", [5, 1j, -1j, 0, 0, 0], Reason.NOT_REAL),
        ("reversible", [1, 0.2j, -0.2j, 0, 0, 0], Reason.NOT_REAL),
        ("stochastic", [0.9, 0.5, 0, 0, 0, 0], Reason.NO_EIGENVALUE_ONE),
        ("stochastic", [1, 1.1, 0, 0, 0, 0], Reason.OUTSIDE_UNIT_DISC),
        ("generator", [-1, -2, -3, -4, -5, -6], Reason.NO_EIGENVALUE_ZERO),
        ("generator", [0, 0.1, -3, -4, -5, -6], Reason.RIGHT_HALF_PLANE),
        ("generator", [0, -1 + 2j, -1 - 2j, -4, -5, -6], Reason.OUTSIDE_WEDGE),
        ("laplacian", [0, -0.1, 3, 4, 5, 6], Reason.RIGHT_HALF_PLANE),
        ("metzler", [-1 + 1j, -1 - 1j, -3, -4, -5, -6], Reason.ABSCISSA_NOT_REAL),
        ("substochastic", [1.1, 0, 0, 0, 0, 0], Reason.OUTSIDE_UNIT_DISC),
    ],
)
def test_a_fault_is_named_in_its_own_member(structure, spectrum, reason):
    kind = STRUCTURES[structure]
    sound = (np.eye(N)[0] - (kind.row_sum == 0)) * (-1) ** kind.negated
    found, figures = screened([sound, spectrum, sound], structure)
    assert list(found) == [0, reason, 0] and not figures[::2].any()
    if reason not in (Reason.JLL, Reason.OUTSIDE_WEDGE):  # the host has an earlier test for some
        assert sentence(found[1], figures[1]) == check(spectrum, structure).reason


def test_a_loose_tolerance_accepts_a_rounded_trace():
    spectrum = [[1, -0.2, -0.2, -0.2, -0.2, -0.2001]]
    assert codes(spectrum, "general") == Reason.NEGATIVE_TRACE
    assert codes(spectrum, "general", tol=check(spectrum[0]).tol) == 0


def test_a_doubly_stochastic_chain_needs_a_uniform_distribution():
    spectra = [[1, 0, 0, 0, 0, 0], [1, 1, 0, 0, 0, 0]]
    pi = [0.1, 0.1, 0.1, 0.1, 0.3, 0.3]
    assert list(codes(spectra, "doubly_stochastic", pi=pi)) == [Reason.NOT_UNIFORM, 0]


@pytest.mark.parametrize("structure", [name for name in STRUCTURES if "column" not in name])
def test_computed_spectra_pass(structure):
    assert not codes(computed(np.random.default_rng(0), structure, N, False), structure).any()


@pytest.mark.parametrize(
    ("structure", "n"), [("general", 3), ("general", 24), ("reversible", N), ("generator", N)]
)
def test_computed_spectra_pass_in_float32(structure, n, float32):
    spectra = computed(np.random.default_rng(1), structure, n, True)
    assert not codes(spectra, structure, single=True).any()


@pytest.mark.parametrize("structure", ["general", "stochastic", "generator"])
def test_partial_spectra(structure):
    rng, given, radii = np.random.default_rng(2), [], []
    while len(given) < LANES:
        spectrum, radius = families.partial(
            rng, families.solved(rng, structure, N, False, 0)[1], structure
        )
        if spectrum.size == 2:
            given.append(spectrum)
            radii.append(radius)
    assert not codes(given, structure, free=N - 2, radii=radii).any()
    assert codes([[-0.9, -0.5]], structure, free=N - 2, radii=0.5) != 0


@pytest.mark.parametrize("structure", ["general", "symmetric", "stochastic", "generator"])
def test_the_host_refuses_whatever_the_screen_does(structure):
    rng = np.random.default_rng(3)
    spectra = computed(rng, structure, N, False)
    spectra -= np.abs(spectra).max(1, keepdims=True) * 10 ** rng.uniform(-13, 0, (LANES, 1))
    refused = spectra[codes(spectra, structure) != 0]
    assert len(refused) > LANES / 10
    assert all(check(spectrum, structure).realizable is False for spectrum in refused)


def test_a_large_order_at_the_ends_of_float32(float32):
    n = 4001
    cycle = np.exp(2j * np.pi * np.arange(n) / n)
    star = np.append(1, np.full(n - 1, -1 / (n - 1)))
    lists = np.array([z * scale for z in (cycle, star) for scale in (1e-36, 1, 3e38)] + [-star])
    found = jax.jit(jax.vmap(lambda z: refutation(parse(z), 1e-5).code))(lists)
    assert list(found) == [0] * 6 + [Reason.NO_PERRON_ROOT]


def entry_code(structure, entries, pi=None):
    """`entries` has NaN where nothing is prescribed. The spectrum is left open."""

    def member(mask, values, pi):
        options = {"fixed_mask": mask, "fixed_values": values, "stationary": pi, "size": len(mask)}
        root = STRUCTURES[structure].row_sum
        return refutation(parse([99.0 if root is None else root], structure, **options), 1e-5).code

    entries = np.array(entries)
    run = member if entries.ndim == 2 else jax.vmap(member)
    return jax.jit(run)(~np.isnan(entries), entries, pi if pi is None else np.array(pi))


_ = np.nan


@pytest.mark.parametrize(
    ("structure", "entries", "pi", "reason"),
    [
        ("general", [[7, 7], [_, _]], None, Reason.NONE),
        ("stochastic", [[0.7, 0.7], [_, _]], None, Reason.LINE_TOO_LARGE),
        ("stochastic", [[0.3, 0.3], [_, _]], None, Reason.LINE_TOO_SMALL),
        ("stochastic", [[0.7, _], [0.7, _]], None, Reason.NONE),
        ("column_stochastic", [[0.7, _], [0.7, _]], None, Reason.LINE_TOO_LARGE),
        ("doubly_stochastic", [[0.7, _], [0.7, _]], None, Reason.LINE_TOO_LARGE),
        ("generator", [[_, 5], [_, _]], None, Reason.NONE),
        ("generator", [[-1, 5], [_, _]], None, Reason.LINE_TOO_LARGE),
        ("stochastic", [[_, 0.9], [_, _]], [0.9, 0.1], Reason.NOT_STATIONARY),
        ("reversible", [[_, 0.2], [0.3, _]], [0.5, 0.5], Reason.NOT_BALANCED),
        ("reversible", [[_, 0.2], [0, _]], None, Reason.NOT_BALANCED),
    ],
)
def test_prescribed_entries_are_named(structure, entries, pi, reason):
    assert entry_code(structure, entries, pi) == reason


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("structure", ["column_stochastic", "reversible", "generator"])
def test_a_matrix_passes_with_its_own_entries(structure, dtype):
    rng, members = np.random.default_rng(4), []
    while len(members) < 100:
        matrix, _, pi = families.solved(rng, structure, N, False, 20)
        if pi is not None:
            mask = families.prescribed(rng, matrix, structure)
            members.append((np.where(mask, matrix, np.nan).astype(dtype), pi.astype(dtype)))
    assert not entry_code(structure, *zip(*members, strict=True)).any()


def test_bounds_and_irreducibility_under_strict_types_and_without_complex_numbers():
    def member(spectrum, lower):
        return refutation(parse(spectrum, "reversible", lower=lower, irreducible=True), 1e-11)

    spectra = np.array([[1, 0.5, 0], [1, 0.5, 0], [1, -0.4, -0.4], [1, 1, 0]])
    lower = np.array([0.1, 0.4, 0.1, 0])
    with jax.numpy_dtype_promotion("strict"):
        lowered = jax.jit(jax.vmap(member)).lower(spectra, lower)
    assert "complex" not in lowered.as_text()
    expected = [0, Reason.LINE_TOO_LARGE, Reason.TRACE_OUT_OF_BOUNDS, Reason.REPEATED_ROOT]
    assert list(lowered.compile()(spectra, lower).code) == expected
