"""`nearest` and the warm start, judged by the oracle, by known minima and by SciPy's SLSQP."""

import jax
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.linalg
import scipy.optimize
import scipy.sparse

import niep_jax
from benchmarks import witnesses
from benchmarks.families import of_structure
from niep_jax import Status, UnsolvedWarning, nearest, verify
from niep_jax._newton.algebra.dense import Algebra
from niep_jax._newton.manifold.residual import isospectral
from niep_jax._newton.manifold.scaling import build
from niep_jax._newton.starts.warm import warm_start
from niep_jax._problem.parse import parse
from niep_jax._problem.structure import STRUCTURES
from niep_jax._schedule.call import prepare
from tests import oracle


def example(structure, seed, n=6):
    rng = np.random.default_rng(seed)
    return of_structure(structure, rng.uniform(0.1, 1, (n, n)), rng)


def assert_solves(best, spectrum, structure="general", tol=None, **options):
    error = tol or (1e-3 if best.matrix.dtype == np.float32 else 1e-6)
    oracle.assert_solves(best, spectrum, error, structure=structure, **options)
    assert best.objective_history[-1] == best.objective
    assert (np.diff(best.objective_history) <= 0).all()


@pytest.mark.parametrize("structure", STRUCTURES)
def test_a_solution_comes_back_unchanged(structure):
    matrix = example(structure, 0)
    spectrum = np.linalg.eigvals(matrix)[::-1]
    best = nearest(matrix, spectrum, structure=structure)
    assert_solves(best, spectrum, structure)
    assert np.array_equal(best.matrix, matrix)
    assert best.objective == 0
    assert best.converged


@pytest.mark.parametrize(
    ("matrix", "spectrum"),
    [
        ([[0, 1, 0], [0, 0, 1], [2, 3, 0]], [2, -1, -1]),
        ([[1, 1, 1], [0, 1, 1], [0, 0, 1]], [1, 1, 1]),
        (np.ones((4, 4)), [4, 0, 0, 0]),
        (np.zeros((2, 2)), [0, 0]),
        ([[3]], [3]),
    ],
)
def test_a_degenerate_solution_comes_back_unchanged(matrix, spectrum):
    best = nearest(matrix, spectrum)
    assert_solves(best, spectrum)
    assert np.array_equal(best.matrix, matrix)


@pytest.mark.parametrize("structure", STRUCTURES)
@pytest.mark.parametrize("prescribed", [False, True])
def test_every_structure(structure, prescribed):
    matrix, other = example(structure, 0), example(structure, 1)
    spectrum, options = np.linalg.eigvals(other), {}
    if prescribed:
        mask = np.zeros((6, 6), bool)
        mask[0, 1] = mask[1, 0] = mask[3, 3] = True
        options = {"fixed_mask": mask, "fixed_values": other}
    best = nearest(matrix, spectrum, structure=structure, **options)
    assert_solves(best, spectrum, structure, **options)
    assert best.converged
    assert best.objective == pytest.approx(np.linalg.norm(best.matrix - matrix))
    assert best.objective < np.linalg.norm(other - matrix)


@pytest.mark.parametrize(
    "structure", ["stochastic", "column_stochastic", "reversible", "generator"]
)
def test_a_stationary_distribution_is_met(structure):
    matrix, other, kind = example(structure, 0), example(structure, 1), STRUCTURES[structure]
    pi = scipy.linalg.null_space((other if kind.transposed else other.T) - kind.row_sum * np.eye(6))
    spectrum, pi = np.linalg.eigvals(other), pi[:, 0] / pi.sum()
    best = nearest(matrix, spectrum, structure=structure, stationary=pi)
    assert_solves(best, spectrum, structure, stationary=pi)
    assert best.converged


@pytest.mark.parametrize(("n", "size"), [(20, 1e-8), (20, 1e-3), (20, 0.1), (100, 1e-2)])
def test_no_further_than_the_perturbation(n, size):
    rng = np.random.default_rng(n)
    matrix, e = rng.uniform(0.1, 1, (n, n)), size * rng.uniform(-1, 1, (n, n))
    spectrum = np.linalg.eigvals(matrix + e)
    best = nearest(matrix, spectrum)
    assert_solves(best, spectrum)
    assert np.linalg.norm(best.matrix - matrix) <= np.linalg.norm(e)


def coefficient_gradients(c):
    """Of the characteristic polynomial, by the Faddeev–LeVerrier recursion."""
    adjugate, rows = np.eye(len(c)), []
    for coefficient in np.poly(c).real[1:]:
        rows.append(-adjugate.T.ravel())
        adjugate = c @ adjugate + coefficient * np.eye(len(c))
    return np.array(rows)


@pytest.mark.parametrize("n", [3, 4, 5])
@pytest.mark.parametrize("seed", [0, 1, 2])
def test_as_near_as_slsqp(n, seed):
    rng = np.random.default_rng([n, seed])
    matrix = rng.random((n, n)) ** 3
    spectrum = np.linalg.eigvals(np.abs(matrix + 0.2 * rng.normal(size=(n, n))))

    def miss(x):
        return (np.poly(x.reshape(n, n)) - np.poly(spectrum)).real[1:]

    def slsqp(start):
        # It is fragile, so it gets a second go with finite differences.
        for gradients in (lambda x: coefficient_gradients(x.reshape(n, n)), None):
            found = scipy.optimize.minimize(
                lambda x: (((x - matrix.ravel()) ** 2).sum(), 2 * (x - matrix.ravel())),
                np.ravel(start),
                jac=True,
                method="SLSQP",
                bounds=[(0, None)] * n**2,
                constraints={"type": "eq", "fun": miss, "jac": gradients},
                options={"ftol": 1e-12, "maxiter": 300},
            )
            if np.abs(miss(found.x)).max() < 1e-8:
                return np.sqrt(found.fun)
        pytest.fail("SLSQP found no solution to compare with.")

    best = nearest(matrix, spectrum)
    assert_solves(best, spectrum)
    assert best.objective == pytest.approx(slsqp(best.matrix), rel=1e-6)
    assert best.objective <= slsqp(matrix) * (1 + 1e-6)


def test_symmetric_distance_is_hoffman_and_wielandts():
    matrix = example("symmetric", 0)
    change = 0.05 * np.cos(np.arange(6))
    best = nearest(matrix, np.linalg.eigvalsh(matrix) + change, structure="symmetric")
    assert best.objective == pytest.approx(np.linalg.norm(change), rel=1e-9)


def test_a_chain_that_mixes_in_one_step_has_the_mean_row():
    matrix = example("stochastic", 0)
    best = nearest(matrix, [1], free_radius=0, structure="stochastic")
    np.testing.assert_allclose(best.matrix, np.tile(matrix.mean(0), (6, 1)), atol=1e-7)


def test_slow_modes_of_a_symmetric_chain_are_cut_off_at_the_bound():
    group = np.arange(12) // 3
    matrix = np.where(group[:, None] == group, 1 / 3 - 0.03, 0.01)  # 1, and 0.88 three times
    best = nearest(matrix, [1, 0.6], size=12, structure="symmetric_doubly_stochastic")
    assert_solves(best, [1, 0.6], "symmetric_doubly_stochastic", size=12)
    assert best.objective == pytest.approx(0.28 * 3**0.5, rel=1e-9)


@pytest.mark.parametrize("structure", ["stochastic", "reversible", "generator"])
@pytest.mark.parametrize("n", [8, 20])
def test_a_sparse_chain_mixes_faster_with_its_zero_pattern_kept(structure, n):
    rng = np.random.default_rng(n)
    links = np.roll(np.eye(n), 1, 1) + (rng.random((n, n)) < 0.7 / n)
    weights = ((links + links.T) > 0) * rng.uniform(0.3, 1, (n, n)) + 3 * np.eye(n)
    weights = weights + weights.T if structure == "reversible" else weights
    chain = weights / weights.sum(1, keepdims=True)
    gap = 1.5 * (1 - np.sort(np.linalg.eigvals(chain).real)[-2])
    root = STRUCTURES[structure].row_sum
    chain -= (1 - root) * np.eye(n)
    spectrum, options = [root, root - gap], {"size": n, "fixed_mask": chain == 0}
    best = nearest(chain, spectrum, structure=structure, **options)
    assert_solves(best, spectrum, structure, tol=1e-9, **options)
    assert best.converged
    # Leaving every state half as often again has the same gap.
    assert best.objective < 0.5 * np.linalg.norm(chain - root * np.eye(n))


def test_eigenvalues_that_merge_at_the_bound_stay_well_conditioned():
    group = np.arange(12) // 3
    weights = np.random.default_rng(0).random((12, 12)) * np.where(group[:, None] == group, 1, 0.02)
    chain = weights / weights.sum(1, keepdims=True)
    best = nearest(chain, [1, 0.6], size=12, structure="stochastic")
    assert_solves(best, [1, 0.6], "stochastic", size=12, tol=1e-10)
    assert best.converged
    assert best.objective < best.objective_history[0]


@pytest.mark.parametrize(
    ("matrix", "spectrum"),
    [
        (np.eye(4), [1, 0.5, 0.2 + 0.1j, 0.2 - 0.1j]),
        (np.triu(np.ones((4, 4))), [3, 1, 0.5, -0.5]),
        (np.roll(np.eye(4), 1, 1), [1, 0.3, -0.2, -0.5]),
        (np.zeros((3, 3)), [2, 1, -1]),
        (-np.ones((3, 3)), [2, -1, -1]),
    ],
)
def test_awkward_starts(matrix, spectrum):
    assert_solves(nearest(matrix, spectrum), spectrum)


@pytest.mark.parametrize("scale", [1e-100, 1e100])
def test_the_scale_does_not_matter(scale):
    matrix, spectrum = example("general", 0), np.linalg.eigvals(example("general", 1))
    best = nearest(scale * matrix, scale * spectrum)
    assert best.objective / scale == pytest.approx(float(nearest(matrix, spectrum).objective))


def test_float32(float32):
    matrix = example("stochastic", 0).astype(np.float32)
    spectrum = np.linalg.eigvals(example("stochastic", 1).astype(np.float32))
    best = nearest(matrix, spectrum, structure="stochastic")
    assert best.matrix.dtype == np.float32
    assert_solves(best, spectrum, "stochastic")
    assert best.converged
    assert np.abs(np.asarray(best.matrix, float).sum(1) - 1).max() < 1.5e-8
    again = nearest(best, spectrum, structure="stochastic")
    assert np.array_equal(again.matrix, best.matrix)


def test_a_float32_spectrum_is_judged_as_solve_judges_it():
    spectrum, structure = np.float32([1, 0.7]), "symmetric_doubly_stochastic"
    best = nearest([[0.9, 0.1], [0.1, 0.9]], spectrum, structure)
    assert_solves(best, spectrum, structure)
    np.testing.assert_allclose(best.matrix, [[0.85, 0.15], [0.15, 0.85]], rtol=1e-6)
    loose = nearest([[0.9, 0.1], [0.1, 0.9]], [1, 0.8001], structure, tol=1e-3)
    assert loose.success and loose.objective == 0


def test_two_rates_meet_their_bounds_where_the_distance_is_least():
    """With the trace given, (a, b) = (0.15, 0.45) is nearest. The bound moves it along a + b."""
    chain, upper = np.array([[0.9, 0.1], [0.4, 0.6]]), [[1, 1], [0.42, 1]]
    best = nearest(chain, [1, 0.4], "stochastic", upper=upper)
    np.testing.assert_allclose(best.matrix, [[0.82, 0.18], [0.42, 0.58]], atol=1e-10)
    limit = scipy.optimize.LinearConstraint([[0, -1, 1, 0]], ub=0.2)
    best = nearest(chain, [1, 0.4], "reversible", constraints=limit)
    np.testing.assert_allclose(best.matrix, [[0.8, 0.2], [0.4, 0.6]], atol=1e-8)


@pytest.mark.parametrize("structure", STRUCTURES)
def test_constraints_hold_and_the_witness_is_no_nearer(structure):
    rng = np.random.default_rng(1)
    case = witnesses.random_problem(structure, 6, ("bounds", "linear", "right"), rng)
    matrix = case.source * rng.uniform(0.8, 1.2, (6, 6))
    best = nearest(matrix, case.spectrum, **case.options)
    assert_solves(best, case.spectrum, **case.options)
    assert best.converged
    assert best.objective < np.linalg.norm(case.source - matrix)


def test_a_table_keeps_its_labels():
    table = pd.DataFrame([[0.1, 0.9], [0.6, 0.4]], ["dry", "wet"], ["wet", "dry"])
    best = nearest(table, [1, 0.4], "stochastic").to_pandas()
    assert best.loc["dry", "wet"] == pytest.approx(0.15)


@pytest.mark.parametrize("structure", ["laplacian", "reversible", "symmetric"])
def test_a_graph_gets_no_new_edge(structure):
    graph = nx.florentine_families_graph()
    weights = nx.to_numpy_array(graph)
    own = of_structure(structure, weights / 2, None)
    values = witnesses.leading(own, structure)[0].real
    spectrum = [values[0], values[1] * (1.1 if structure == "laplacian" else 0.98)]
    best = nearest(graph, spectrum, structure, size=15)
    assert_solves(best, spectrum, structure, size=15, pattern=graph)
    assert best.labels == tuple(graph) and best.converged
    assert best.objective == pytest.approx(np.linalg.norm(best.matrix - own))
    again = nearest(scipy.sparse.csr_array(own), spectrum, structure, size=15)
    np.testing.assert_allclose(again.matrix, best.matrix, atol=1e-5)


def test_a_sparse_matrix_gains_entries_only_if_it_must():
    best = nearest(scipy.sparse.eye_array(3), [2, 1, -1])
    assert_solves(best, [2, 1, -1])


def test_an_impossible_spectrum_warns():
    with pytest.warns(UnsolvedWarning, match="Not realizable") as caught:
        best = nearest(np.ones((3, 3)), [1, -1, -1])
    assert caught[0].filename == __file__
    assert best.status == Status.NOT_REALIZABLE
    assert not best.success
    assert not best.converged


@pytest.mark.parametrize(
    ("matrix", "options", "words"),
    [
        (np.ones((2, 3)), {}, "square"),
        (np.ones((3, 3)), {}, "pass size=3"),
        (np.ones((3, 3)), {"size": 4}, "size is 4"),
        ([[1, np.nan], [0, 1]], {}, r"matrix\[0, 1\] is nan"),
        (np.ones((2, 2)), {"iterations": -1}, "iterations"),
    ],
)
def test_bad_input_is_named(matrix, options, words):
    with pytest.raises(ValueError, match=words):
        nearest(matrix, [2, 1], **options)


def test_a_traced_call_is_refused():
    with pytest.raises(TypeError, match="call it outside"):
        jax.jit(nearest)(np.ones((2, 2)), np.array([2.0, 1]))
    with pytest.raises(TypeError, match="call it outside"):
        jax.vmap(lambda spectrum: nearest(np.ones((2, 2)), spectrum))(np.ones((3, 2)))


@pytest.mark.parametrize("structure", ["general", "symmetric"])
def test_solve_stays_near_the_matrix_it_starts_from(structure):
    matrix = example(structure, 0)
    e = 1e-3 * example(structure, 1)
    spectrum = np.linalg.eigvals(matrix + e)
    solution = niep_jax.solve(spectrum, structure=structure, init=matrix, restarts=0)
    assert verify(solution, spectrum, structure).ok
    assert np.linalg.norm(solution.matrix - matrix) < 3 * np.linalg.norm(e)


@jax.jit
def first_point(inputs, warm):
    problem, _ = build(inputs, 1e-11, 1e-11, 1.0)
    manifold, point, _ = warm_start(problem, warm, Algebra())
    return problem.unit * isospectral(manifold, point)


def blocks(*diagonal):
    """A matrix with these diagonal blocks, in a basis that hides them."""
    t = scipy.linalg.block_diag(*diagonal)
    q = np.linalg.qr(np.random.default_rng(0).normal(size=t.shape))[0]
    return q @ t @ q.T


@pytest.mark.parametrize(
    ("matrix", "spectrum", "options", "distance"),
    [
        (blocks(9, 1, 2, 3), [9, 1.9, 2.9, 3.9], {}, 0.9 * 3**0.5),
        (blocks(9, 1, 2, 3), [3.1, 1, 2, 3], {}, 5.9),
        (blocks(9, [[1.01, 1], [0, 0.99]], -2), [9, 1 + 0.01j, 1 - 0.01j, -2], {}, 3e-4),
        (blocks(9, [[1, 1], [-1e-4, 1]], -2), [9, 1 + 0.1j, 1 - 0.1j, -2], {}, 0.015),
        (blocks(9, [[1, 1], [-1e-4, 1]], -2), [9, 1.01, 0.99, -2], {}, 0.015),
        (blocks(9, [[1, 1e-4], [-1, 1]], -2).T, [9, 1.01, 0.99, -2], {}, 0.015),
        (blocks(9, 8, 4.5, -2), [9, 5], {"size": 4}, 3),
    ],
    ids=["shift", "root", "to a pair", "wider pair", "to reals", "to reals, lower", "partial"],
)
def test_the_warm_start_changes_the_matrix_little(matrix, spectrum, options, distance):
    call = prepare(parse(spectrum, **options), init=matrix)
    start = first_point(call.inputs, call.warm)
    assert oracle.distance(spectrum, np.linalg.eigvals(start)) < 1e-10
    assert np.linalg.norm(start - matrix) <= distance * (1 + 1e-9)
