"""`within`, `vector_tol` and `free_region`: what they mean, and that the judges hold to it."""

import pickle

import jax
import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.csgraph import maximum_bipartite_matching

import niep_jax
from benchmarks.witnesses import leading, loggerhead
from niep_jax import Region, Status
from niep_jax._certify import certify
from niep_jax._certify.compiled import judge
from niep_jax._problem.arrays import float64
from niep_jax._problem.matching import all_matched
from niep_jax._problem.parse import parse
from niep_jax._result.solution import reoriented
from tests import oracle

TOL = 1e-11
compiled_judge = jax.jit(judge, static_argnums=6)

CYCLE = np.roll(np.eye(3), 1, 1)
REAL = np.diag([3, 1.1, 1.0, -0.0]) + np.eye(4, k=1)
PAIR = np.block([[np.eye(3) + 0.1 * CYCLE, np.ones((3, 1))], [np.zeros((1, 3)), 3]])
"""Its eigenvalues are 3, 1.1 and 0.95 ± 0.0866i."""


def verdicts(matrix, spectrum, **options):
    """Of `verify`, the host's judge, the compiled one and the oracle. The certificate is true."""
    problem, own = (
        parse(spectrum, **options),
        certify(parse(np.linalg.eigvals(matrix)), matrix, TOL, 1),
    )
    compiled = compiled_judge(problem, TOL, matrix, own.q, own.t, own.q @ own.t @ own.q.T, True)
    return [
        niep_jax.verify(matrix, spectrum, **options).ok,
        bool(certify(problem, matrix, TOL, 1).success),
        bool(compiled.success),
        oracle.spectrum_error(matrix, spectrum, **options) < 1e-9,
    ]


@pytest.mark.parametrize(
    ("matrix", "spectrum", "within", "right"),
    [
        (REAL, [3.1, 1.05, 1.05, 0.1], 0.1001, True),
        (REAL, [3.1, 1.05, 1.05, 0.1], 0.0999, False),
        (REAL, [3, 1.06, 1.2, 0], [0, 0.07, 0.11, 0], True),  # the nearest value is not the partner
        (REAL, [3, 1.11, 1.09, 0.5], [0, 0.02, 0.02, 0.6], False),  # two ranges, one value
        (REAL, [3, 1.05 + 0.01j, 1.05 - 0.01j, 0], 0.1, False),  # a pair stays conjugate
        (PAIR, [3, 1.1, 0.95, 0.95], 0.1, False),  # and a real value real
        (PAIR, [3, 1.1, 1 + 0.1j, 1 - 0.1j], 0.052, True),
        (PAIR, [3, 1.1, 1 + 0.1j, 1 - 0.1j], [0, 0, 0.052, 0.051], False),  # the smaller counts
    ],
)
def test_each_range_needs_a_value_of_its_own(matrix, spectrum, within, right):
    assert verdicts(matrix, spectrum, within=within) == [right] * 4


@pytest.mark.parametrize(
    ("value", "within", "region", "right"),
    [
        (3.01, 0.02, Region(0.9, 1.2, 0.9, 1.2, 0.09), True),
        (3.01, 0.02, Region(0.96, 1.2, 0.9, 1.2, 0.09), False),
        (3.01, 0.02, Region(0.9, 1.09, 0.9, 1.2, 0.09), False),
        (3.01, 0.02, Region(0.9, 1.2, 0.96, 1.2, 0.09), False),
        (3.01, 0.02, Region(0.9, 1.2, 0.9, 1.09, 0.09), False),
        (3.01, 0.02, Region(0.9, 1.2, 0.9, 1.2, 0.08), False),
        (1.2, 1.9, Region(0.9, 1.2, 0.9, 1.2, 0.09), True),  # the range must take the far value
        (1.2, 1.7, Region(0.9, 1.2, 0.9, 1.2, 0.09), False),
    ],
)
def test_each_bound_of_a_region_is_held(value, within, region, right):
    assert verdicts(PAIR, [value], within=within, size=4, free_region=region) == [right] * 4


def test_the_auction_agrees_with_scipy():
    allowed = np.random.default_rng(0).random((300, 7, 8)) < 0.3
    right = [
        (maximum_bipartite_matching(sparse.csr_array(a), "column") >= 0).all() for a in allowed
    ]
    found = jax.vmap(all_matched, (0, None))(allowed, np.ones(7, bool))
    assert found.tolist() == right and 50 < sum(right) < 250


def test_a_chains_root_stays_exact():
    problem = parse([0.5, 1, 0.99], "stochastic", within=0.1)
    assert problem.within.tolist() == [0.1, 0, 0.1]
    problem = parse([0.99, 0.5], "stochastic", within=0.02)
    assert problem.re.tolist() == [1, 0.5] and problem.within.tolist() == [0, 0.02]
    assert parse([0.001, 2], "laplacian", within=0.01).within.tolist() == [0, 0.01]
    assert parse([0.99], "stochastic", within=0.02, size=3, free_radius=1).re.tolist() == [0.99]


def test_an_empty_spectrum_leaves_all_to_the_region():
    stable = np.array([[-50.0, 1], [1, -40]])
    assert niep_jax.verify(stable, [], "metzler", free_region=Region(max_real=-1)).ok
    assert not niep_jax.verify(stable, [], "metzler", free_region=Region(max_real=-40)).ok
    assert niep_jax.verify(stable, [], "metzler", free_region=Region(min_modulus=1)).ok
    wide = {
        "structure": "metzler",
        "free_region": Region(min_real=-1e9, max_real=-1),
        "upper": 1e12,
    }
    assert verdicts(np.eye(4)[::-1] - 1.9 * np.eye(4), [], size=4, **wide) == [False] * 4
    assert niep_jax.verify(np.ones((9, 9)), [], lower=1, free_region=Region(min_real=0)).ok
    assert parse([], size=9, lower=1, free_region=Region(min_real=0)).discs.room(9.0, 0.0) >= 0
    chain = [[0.6, 0.4], [0.4, 0.6]]
    assert niep_jax.verify(chain, [], "stochastic", free_region=Region(max_modulus=0.3)).ok
    assert not niep_jax.verify(chain, [], free_region=Region(max_modulus=0.3)).ok
    laplacian = [[1, -1], [-1, 1]]
    assert niep_jax.verify(laplacian, [], "laplacian", free_region=Region(min_real=1.5)).ok
    report = niep_jax.verify(laplacian, [], "laplacian", free_region=Region(max_real=1.5))
    assert "outside free_region by 0.25" in report.reason


@pytest.mark.parametrize("angle", [0, 0.2, np.pi / 8])
@pytest.mark.parametrize("factor", [0.999, 1.001])
def test_a_complex_vector_may_miss_within_a_disc(angle, factor):
    """C x = ω x, and the value given is off by 1% in some direction."""
    omega = np.exp(2j * np.pi / 3)
    x, given = omega ** np.arange(3), 1 + omega + 0.01 * np.exp(1j * angle)
    options = {"right_eigenvectors": x, "vector_tol": factor * 0.01 / abs(given)}
    constraints = parse([given, given.conjugate(), 2], **options).constraints
    (group,), c = constraints.linear, np.eye(3) + CYCLE
    assert (max(constraints.violations(c).values()) == 0) == (factor > 1)
    assert factor < 1 or not group.relaxed().miss(c).any()
    assert factor > 1 or group.miss(c).any()


@pytest.mark.parametrize(("share", "right"), [(0.101, True), (0.095, False)])
def test_a_rough_vector_belongs_to_the_value_given_or_to_an_eigenvalue(share, right):
    """The ratios (C x)ᵢ / xᵢ are 2.2 and 1.83, so λ = 2.02 would do for less than λ = 2."""
    options = {"right_eigenvectors": [1, 1.2], "within": [0.3, 0], "vector_tol": share}
    assert niep_jax.verify(np.ones((2, 2)), [2.2, 0], **options).ok == right


def test_a_rough_distribution_is_held_to_its_tolerance():
    chain, options = [[0.9, 0.1], [0.3, 0.7]], {"stationary": [0.76, 0.24]}  # πP = (.756, .244)
    assert niep_jax.verify(chain, [1, 0.6], "reversible", vector_tol=0.017, **options).ok
    report = niep_jax.verify(chain, [1, 0.6], "reversible", vector_tol=0.016, **options)
    assert "not stationary" in report.reason and "state 1" in report.reason


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"within": -0.1}, ValueError, "within is -0.1"),
        ({"within": [0, np.nan]}, ValueError, r"within\[1\] is nan"),
        ({"within": [0.1] * 3}, ValueError, "one for each of the 2 eigenvalues"),
        ({"vector_tol": -1}, ValueError, "vector_tol is -1"),
        ({"free_region": Region(0.9, 0.5)}, ValueError, "empty.*min_modulus=0.9, max_modulus=0.5"),
        ({"free_region": Region(max_modulus=1, min_real=2)}, ValueError, "free_region is empty"),
        ({"free_region": Region(1, 2, -0.5, 0.5, 0.5)}, ValueError, "free_region is empty"),
        ({"free_region": Region(max_imag=-1)}, ValueError, "max_imag is -1"),
        ({"free_region": Region(1, 2, -0.5, 0.5), "structure": "symmetric"}, ValueError, "no real"),
        ({"free_region": 0.5}, TypeError, "must be a niep_jax.Region"),
        ({"free_region": Region(), "free_radius": 1}, ValueError, "give one of them"),
        ({"free_region": Region(), "size": None}, ValueError, "needs size"),
    ],
)
def test_a_range_without_meaning_is_named(options, error, words):
    with pytest.raises(error, match=words):
        niep_jax.check([3, 1], **{"size": 4} | options)


@pytest.mark.parametrize("x64", [False, True])
def test_traced_ranges_are_checked_when_the_program_runs(x64):
    def valid(within, share, least):
        options = {"within": within, "vector_tol": share, "free_region": Region(least, 1.0)}
        problem = parse([3.0, 1.0], size=4, right_eigenvectors=np.ones(4), **options)
        return problem.astype(within.dtype).well_formed()

    numbers = np.array([[0.1, 0.1, 0.5], [0, 0, 0], [-1, 0, 0], [0, -1, 0], [0, 0, 2]])
    with float64(x64):
        assert jax.jit(jax.vmap(valid))(*numbers.T).tolist() == [True, True, False, False, False]


@pytest.mark.parametrize(
    ("matrix", "spectrum", "options"),
    [
        (
            [[1, -1], [-1, 1]],
            [],
            {"structure": "laplacian", "free_region": Region(min_real=1, max_imag=0)},
        ),
        ([[1, 1], [1, 1]], [], {"free_region": Region()}),
        ([[1, 1], [1, 1]], [2.1], {"within": 0.2, "right_eigenvectors": [1, 1]}),
        (
            [[0.9, 0.3], [0.1, 0.7]],
            [0.61, 1],
            {"structure": "column_stochastic", "within": 0.02, "vector_tol": 0.1}
            | {"stationary": [0.76, 0.24], "right_eigenvectors": [1, -0.99]},
        ),
    ],
)
def test_files_and_pickles_keep_the_ranges(matrix, spectrum, options, tmp_path):
    problem = parse(spectrum, size=2, **options)
    solution = reoriented(
        certify(problem, problem.reorient(np.array(matrix, float)), TOL, 1), problem
    )
    solution.save(tmp_path / "kept.npz")
    for kept in (niep_jax.load(tmp_path / "kept.npz"), pickle.loads(pickle.dumps(solution))):
        assert kept.success and niep_jax.verify(kept).ok
        jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, 1e-15), kept.problem, problem)


def test_the_loggerhead_model_from_three_digits():
    case = loggerhead()
    (values, right), left = leading(case.source), leading(case.source.T)[1]
    x, y = ([float(f"{a:.3g}") for a in np.abs(v[:, 0])] for v in (right, left))
    rough = {"within": 5e-4, "vector_tol": 0.01, "right_eigenvectors": x, "left_eigenvectors": y}
    oracle.solved([round(values[0].real, 3)], size=7, **rough, **case.options)


def test_all_three_keywords_under_jit_and_vmap():
    def options(within, share, least):
        ranges = {"within": within, "vector_tol": share, "free_region": Region(least, 0.5)}
        return {"structure": "stochastic", "size": 5, "stationary": np.arange(3, 8) / 25} | ranges

    def solve(*numbers):
        return niep_jax.solve([1, 0.7], restarts=0, **options(*numbers))

    numbers = np.array([[0.05, 0.01, 0.2], [0, 0.1, 0], [0.01, 0.01, 0.6]])
    batch = jax.jit(jax.vmap(solve))(*numbers.T)
    for k in range(2):
        oracle.assert_solves(batch[k], [1, 0.7], **options(*numbers[k]))
    assert batch.status[2] == Status.INVALID_INPUT
