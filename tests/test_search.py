"""The search on the host, on its own. Every answer is held to the oracle."""

import itertools

import numpy as np
import pytest
from scipy.linalg import block_diag, null_space
from scipy.optimize import LinearConstraint

from benchmarks import families, witnesses
from niep_jax import Newton
from niep_jax._certify import certify
from niep_jax._newton.algebra.dense import Algebra
from niep_jax._newton.attempt import Strategy
from niep_jax._problem.parse import parse
from niep_jax._problem.structure import STRUCTURES
from niep_jax._result.solution import reoriented
from niep_jax._schedule import searching
from niep_jax._schedule.routes import Request, Turn, routes_for
from tests.oracle import MATRICES, SPECTRA, assert_solves, is_irreducible

LISTS = {case["name"]: case for case in SPECTRA}
REALIZABLE = [name for name, case in LISTS.items() if case["verdict"] == "realizable"]
TOL = 1e-11

# Every realization found of this list has a Jordan block of order 3, whose eigenvalues LAPACK
# can place only to the cube root of rounding.
JORDAN_ERROR = {"meehan_t0.52": np.finfo(float).eps ** (1 / 3)}


def listed(name):
    return np.array(LISTS[name]["re"]) + 1j * np.array(LISTS[name]["im"])


def search(problem, tol, seed, subsolve=None, brief=False):
    routes = routes_for(Request(problem, Strategy(Newton(), 100, Algebra(), None)), Turn.SEARCH)
    return searching.search(problem, routes, tol, seed, subsolve=subsolve, brief=brief)


def solved(spectrum, *, seed=0, tol=TOL, error=1e-6, subsolve=None, brief=False, **options):
    problem = parse(spectrum, **options)
    found = search(problem, tol, seed, subsolve, brief)
    assert found is not None
    found = reoriented(found, problem)
    assert_solves(found, spectrum, error, **options)
    return found.matrix


def graph(n, edges):
    matrix = np.zeros((n, n))
    for i, j in edges:
        matrix[i, j] = matrix[j, i] = 1
    return matrix


def small_graphs():
    rng, pairs = np.random.default_rng(0), list(itertools.combinations(range(5), 2))
    petersen = np.array([[float(not set(a) & set(b)) for a in pairs] for b in pairs])
    cycles = {f"cycle{n}": graph(n, [(i - 1, i) for i in range(n)]) for n in (5, 8, 15)}
    return cycles | {
        "path": graph(9, [(i, i + 1) for i in range(8)]),
        "star": graph(8, [(0, i) for i in range(1, 8)]),
        "tree": graph(14, [(i, rng.integers(i)) for i in range(1, 14)]),
        "complete": 1 - np.eye(7),
        "petersen": petersen,
        "florentine": MATRICES["florentine_families"],
        "karate": MATRICES["karate_club"],
        "disconnected": block_diag(MATRICES["florentine_families"], 1 - np.eye(4)),
    }


GRAPHS = small_graphs()


@pytest.mark.parametrize("name", REALIZABLE)
def test_realizable_lists(name):
    error = JORDAN_ERROR.get(name, 1e-6)
    solved(listed(name), structure=LISTS[name]["structure"], error=error)
    solved(0.37 * np.random.default_rng(1).permutation(listed(name)), seed=1, error=error)


@pytest.mark.parametrize("name", sorted(set(LISTS) - set(REALIZABLE)))
def test_other_lists_give_nothing(name):
    assert search(parse(listed(name), structure=LISTS[name]["structure"]), TOL, 0) is None


@pytest.mark.parametrize("scale", [1e-100, 1e100])
def test_scale_is_immaterial(scale):
    solved(scale * listed("laffey_meehan_t1_symmetric"), structure="symmetric")
    solved(scale * listed("karpelevich_arc_n4"))
    solved(scale * np.array([0, -1 + 0.5j, -1 - 0.5j]), structure="generator")


@pytest.mark.parametrize("spectrum", [[0], [0, 0, 0], [2], [1, 1], [1, -1], [1, 0, 0]])
def test_the_smallest_lists(spectrum):
    solved(spectrum)
    solved(spectrum, structure="symmetric")


def test_a_seed_fixes_the_matrix_and_another_changes_it():
    spectrum = [1, 0.5, -0.3 + 0.2j, -0.3 - 0.2j]
    first, again, other = (solved(spectrum, seed=s, structure="stochastic") for s in (3, 3, 4))
    assert np.array_equal(first, again)
    assert np.abs(np.sort(first, axis=None) - np.sort(other, axis=None)).max() > 1e-2


@pytest.mark.parametrize("structure", ["general", "stochastic", "doubly_stochastic"])
def test_a_rounded_list_needs_a_loose_tolerance(structure):
    spectrum = [1, -0.3334, -0.3333 + 0.2j, -0.3333 - 0.2j, -0.0001]  # trace −1e-4
    assert search(parse(spectrum, structure=structure), TOL, 0) is None
    solved(spectrum, structure=structure, tol=1e-3, error=1e-3)


def test_a_double_perron_root_that_rounding_made_complex():
    solved([1 + 1e-8j, 1 - 1e-8j, -0.4, -0.4])


def test_single_precision_input():
    solved(listed("five_cycle").astype(np.complex64), tol=1e-5, error=1e-5)
    solved(families.draw("sparse20", 10, 0).spectrum.astype(np.complex64), tol=1e-5, error=1e-5)


def test_population_matrix():
    turtle = MATRICES["loggerhead_7"]
    for seed in range(3):
        solved(np.linalg.eigvals(turtle), seed=seed)
        solved(np.linalg.eigvals(turtle), seed=seed, fixed_mask=turtle == 0)


@pytest.mark.parametrize("n", range(2, 11))
def test_leslie_patterns(n):
    rng = np.random.default_rng(n)
    matrix = np.diag(10 ** rng.uniform(-2.5, 0, n - 1), -1)
    matrix[0] = 10 ** rng.uniform(-2, 3, n) * (rng.random(n) < 0.6)
    matrix[0, n // 2] += 1
    spectrum, new = np.linalg.eigvals(matrix), rng.permutation(n)
    solved(spectrum, fixed_mask=matrix == 0)
    solved(spectrum, fixed_mask=matrix[np.ix_(new, new)] == 0)
    solved(spectrum, fixed_mask=(matrix == 0) | (rng.random((n, n)) < 0.4), fixed_values=matrix)


@pytest.mark.parametrize("fertility", [0.1, 2.0, 1000.0])
def test_leslie_with_a_growth_rate_and_one_fertility(fertility):
    mask = np.array([[0, 1, 0], [0, 1, 1], [1, 0, 1]], bool)
    solved([1.2], size=3, fixed_mask=mask, fixed_values=np.diag([fertility, 0], 1))


@pytest.mark.parametrize("family", sorted(families.FAMILIES))
@pytest.mark.parametrize("n", [6, 20])
def test_random_families(family, n):
    for seed in range(3):
        case = families.draw(family, n, seed)
        solved(case.spectrum, seed=seed, **case.options)


@pytest.mark.parametrize("seed", range(3))
def test_sparse_reducible_spectra_of_middling_order(seed):
    solved(families.draw("sparse5", 40, seed).spectrum)


@pytest.mark.parametrize("name", GRAPHS)
def test_graphs_and_their_walks(name):
    adjacency = GRAPHS[name]
    walk = np.linalg.eigvals(adjacency / adjacency.sum(axis=1, keepdims=True))
    for structure in ("general", "symmetric"):
        solved(np.linalg.eigvalsh(adjacency), structure=structure)
    for structure in ("stochastic", "reversible"):
        solved(walk, structure=structure)


@pytest.mark.parametrize("structure", STRUCTURES)
def test_structures_with_prescribed_entries(structure):
    source = families.structured(structure, 6, 0).source
    spectrum, mask = np.linalg.eigvals(source), graph(6, [(0, 1), (2, 4), (3, 3)]) > 0
    solved(spectrum, structure=structure, fixed_mask=mask, fixed_values=source)


@pytest.mark.parametrize("structure", ["stochastic", "column_stochastic", "reversible"])
def test_stationary_distribution(structure):
    solved([1, 0.6], size=3, structure=structure, stationary=[0.5, 0.3, 0.2])


def test_partial_spectra_near_the_boundary_of_the_region():
    """The roots of z⁵ = a·z + 1 − a trace an arc of Karpelevich's region for order 5."""
    for a in (0.2, 0.5, 0.8):
        z = max(np.roots([1, 0, 0, 0, -a, a - 1]), key=lambda root: root.imag)
        solved([1, 0.999 * z, 0.999 * z.conjugate()], size=5, structure="stochastic", free_radius=1)
    outside = parse([1, 1.01 * z, 1.01 * z.conjugate()], size=5, free_radius=1)
    assert search(outside, TOL, 0) is None


def test_partial_spectra_of_larger_order():
    solved([1, -0.5], size=100, structure="stochastic")
    solved([1, 0.9], size=60, structure="reversible")
    solved([0, -1 + 1j, -1 - 1j], size=8, structure="generator")


def test_only_the_large_part_goes_to_the_compiled_solver():
    dense = np.random.default_rng(0).random((70, 70)) * (1 - np.eye(70))
    asked = []

    def subsolve(part, tol):
        asked.append(part.n)
        return certify(part, dense * part.re.max() / np.linalg.eigvals(dense).real.max(), tol, 1)

    source = block_diag(dense, 9 * np.roll(np.eye(5), 1, axis=0), np.zeros((10, 10)))
    solved(np.linalg.eigvals(source), subsolve=subsolve)
    assert asked == [70]
    assert search(parse(np.linalg.eigvals(dense)), TOL, 0, subsolve) is None
    assert len(asked) == 1


def test_a_large_list_is_split_at_its_repeated_perron_root():
    blocks = [families.structured("stochastic", 30, seed).source for seed in range(3)]
    solved(np.linalg.eigvals(block_diag(*blocks)), structure="stochastic")


@pytest.mark.parametrize("family", witnesses.WITNESSED)
def test_constraints_read_off_a_witness(family):
    for n, seed in ((5, 0), (5, 1), (5, 2), (20, 0)):
        case = witnesses.witnessed(family, n, seed)
        assert is_irreducible(solved(case.spectrum, seed=seed, error=1e-7, **case.options))


@pytest.mark.parametrize("structure", STRUCTURES)
def test_constraints_combine(structure):
    rng = np.random.default_rng(0)
    for extras in (("prescribed", "bounds", "linear"), ("right", "stationary", "partial")):
        case = witnesses.random_problem(structure, 6, extras, rng)
        solved(case.spectrum, **case.options)


@pytest.mark.parametrize("seed", range(5))
def test_the_loggerhead_keeps_its_pattern_and_survival_limits(seed):
    case = witnesses.loggerhead()
    matrix = solved(case.spectrum, seed=seed, **case.options)
    assert np.diagonal(matrix, -1).min() > 1e-3
    assert is_irreducible(matrix)


@pytest.mark.parametrize("seed", range(5))
def test_survival_rates_are_probabilities(seed):
    leslie = np.array([[0, 1, 1], [1, 0, 0], [0, 1, 0]], bool)
    fixed = {"fixed_mask": np.diag([1, 0], 1) > 0, "fixed_values": 5.0}
    upper = np.array([[np.inf], [1], [1]]) * np.ones(3)
    matrix = solved([2, -1.5, -0.5], seed=seed, pattern=leslie, upper=upper, **fixed)
    assert matrix[1, 0] == pytest.approx(0.65)


@pytest.mark.parametrize("seed", range(5))
def test_stages_mature_at_a_rate_that_matters(seed):
    stages = np.array([[1, 0, 1], [1, 1, 0], [0, 1, 1]], bool)
    survival = LinearConstraint(np.kron([[1, 1, 1]], np.eye(3)) * (np.arange(9) != 2), ub=0.95)
    fixed = {"fixed_mask": np.diag([1], 2) > 0, "fixed_values": 3.0}
    matrix = solved([1.05], size=3, seed=seed, pattern=stages, constraints=survival, **fixed)
    assert matrix[1, 0] > 0.01 and matrix[2, 1] > 0.01


def test_a_case_mix_and_an_autocorrelation():
    assert is_irreducible(solved([1.5], size=3, right_eigenvectors=[0.5, 0.3, 0.2]), 1e-2)
    grid = np.linspace(-2, 2, 9)
    vectors = np.column_stack([np.ones(9), grid])
    chain = solved([1, 0.9], size=9, structure="stochastic", right_eigenvectors=vectors)
    assert is_irreducible(chain)


def test_the_weights_of_a_path_of_three():
    path = graph(3, [(0, 1), (1, 2)])
    laplacian = solved([0, 3 - 3**0.5, 3 + 3**0.5], structure="laplacian", pattern=path)
    np.testing.assert_allclose(np.sort(np.diagonal(laplacian, 1)), [-2, -1])


def test_a_free_stationary_distribution_varies_with_the_seed():
    for structure, spectrum in (("stochastic", [1, 0.95]), ("generator", [0, -1])):
        found = [solved(spectrum, size=5, structure=structure, seed=seed) for seed in range(3)]
        pi = np.array([null_space(c.T - spectrum[0] * np.eye(5))[:, 0] for c in found])
        pi = np.sort(pi / pi.sum(1, keepdims=True))
        assert pi.min() > 1e-3
        assert np.abs(np.diff(pi, axis=0)).max(1).min() > 1e-3


@pytest.mark.parametrize("structure", ["generator", "reversible_generator", "laplacian"])
def test_slow_rates_are_right_to_their_own_size(structure):
    """The product of the nonzero rates is a sum over spanning trees, in which nothing cancels."""
    sign = -1 if structure == "laplacian" else 1
    rates = sign * solved(sign * np.array([0, -1e-9, -1e-3, -1e3]), structure=structure)
    product = 0
    for root, targets in itertools.product(range(4), itertools.product(range(4), repeat=4)):
        step = np.array(targets)
        if step[root] == root and (step[step[step]] == root).all():
            product += np.prod([rates[i, step[i]] for i in range(4) if i != root])
    assert product == pytest.approx(1e-9, rel=1e-12)


@pytest.mark.parametrize("rest", [[0.5, -0.2], [0.2 + 0.3j, 0.2 - 0.3j]])
@pytest.mark.parametrize("seed", range(3))
def test_a_tiny_gap_is_met(rest, seed):
    chain = solved([1, 1 - 1e-12, *rest], structure="stochastic", seed=seed)
    assert np.sort(1 - np.linalg.eigvals(chain).real)[1] == pytest.approx(1e-12, rel=0.01)
    assert is_irreducible(chain, 1e-15)


def test_the_spectrum_of_a_grid_gives_a_connected_matrix():
    across, down = (2 * np.cos(np.pi * np.arange(1, k + 1) / (k + 1)) for k in (15, 20))
    assert is_irreducible(solved(np.add.outer(across, down).ravel(), structure="symmetric"))


@pytest.mark.parametrize("spectrum", [[3, 2, -1.5, -2], [5, 4, 0, -3, -3], [2, 1, -1, -2]])
@pytest.mark.parametrize("structure", ["general", "symmetric"])
def test_a_list_that_splits_gets_a_connected_matrix_all_the_same(spectrum, structure):
    assert is_irreducible(solved(spectrum, structure=structure), 1e-6)


def test_a_reducible_matrix_is_no_answer_where_it_is_ruled_out():
    assert not is_irreducible(solved([1, 1, -1, -1]))
    assert search(parse([1, 1, -1, -1], irreducible=True), TOL, 0, brief=True) is None


@pytest.mark.parametrize(
    ("spectrum", "structure"),
    [
        ([1, 0.99999, 0.5], "general"),
        ([-1, -1.00001, -3], "metzler"),
        ([0.9, 0.89999, 0.1], "substochastic"),
        ([0.9, -0.9, 0.3, -0.3], "substochastic"),
        (np.linspace(0.9, 0.1, 40), "substochastic"),
    ],
)
def test_a_construction_has_no_equal_row_sums_by_accident(spectrum, structure):
    sums = np.array([solved(spectrum, structure=structure, seed=k).sum(1) for k in range(3)])
    assert np.ptp(sums, axis=1).min() > 1e-7 and np.ptp(np.sort(sums), axis=0).max() > 1e-7
