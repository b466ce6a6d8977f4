"""`sparse=True`: `solve`, `nearest` and `check`, with LAPACK on the dense matrix as the oracle."""

import re
import tracemalloc

import jax
import networkx as nx
import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import LinearConstraint, minimize

import niep_jax
from benchmarks import graphs, large_graphs
from niep_jax import Region, UnsolvedWarning
from niep_jax._local.sparse.dense import on_edges
from niep_jax._problem.edges import MAX_ENTRIES
from niep_jax._problem.parse import parse

pytestmark = pytest.mark.quick

GRID = nx.grid_2d_graph(9, 14)


def witness(graph, structure, n, leading, loops=False):
    values, options, source = graphs.draw(graph, structure, n, 0, leading, loops)
    return values.real, sparse.csr_array(options["pattern"]), source


def assert_leading(solution, values, structure):
    assert solution.success and solution.route == "sparse"
    assert isinstance(solution.matrix, sparse.csr_array)
    matrix, q, t, k = solution.matrix.toarray(), solution.q, solution.t, len(values)
    found = graphs.spectrum_of(matrix, structure)[:k].real
    np.testing.assert_allclose(np.sort(found), np.sort(values), atol=1e-9)
    np.testing.assert_allclose(solution.eigenvalues, values, atol=1e-12)
    np.testing.assert_allclose(matrix @ q, q @ t, atol=1e-8)
    np.testing.assert_allclose(q.T @ q, np.eye(k), atol=1e-10)
    off = matrix[~np.eye(len(matrix), dtype=bool)] * (-1 if structure == "laplacian" else 1)
    assert off.min() >= 0
    if structure not in ("symmetric", "general"):
        np.testing.assert_allclose(matrix.sum(1), structure == "reversible", atol=1e-12)


@pytest.mark.parametrize("structure", graphs.SELF_ADJOINT)
@pytest.mark.parametrize("graph", [*graphs.UNDIRECTED, "random tree"])
def test_leading_values_are_set(graph, structure):
    values, pattern, _ = witness(graph, structure, 150, 4)
    solution = niep_jax.solve(values, structure, pattern=pattern, sparse=True)
    assert_leading(solution, values, structure)
    assert not np.tril(solution.matrix.toarray() * ~pattern.toarray(), -1).any()
    assert "reducible" not in solution.message


@pytest.mark.parametrize(("n", "k"), [(4, 4), (6, 5), (300, 20)])
def test_nearly_all_values_of_a_tiny_graph_and_twenty_of_a_larger(n, k):
    values, pattern, _ = witness("geometric", "laplacian", n, k)
    solution = niep_jax.solve(values, "laplacian", pattern=pattern, sparse=True)
    assert_leading(solution, values, "laplacian")


def test_a_repeated_value():
    values = [0, 0.05, 0.05, 0.12]
    solution = niep_jax.solve(values, "laplacian", pattern=GRID, sparse=True)
    assert_leading(solution, values, "laplacian")


@pytest.mark.parametrize("structure", [*graphs.SELF_ADJOINT, "general"])
def test_bounds_prescribed_weights_and_a_total_hold(structure):
    directed = structure == "general"
    graph, leading = ("one-way", 1) if directed else ("small-world", 3)
    values, pattern, source = witness(graph, structure, 120, leading)
    edges = pattern.toarray()
    held = np.triu(np.random.default_rng(0).random(edges.shape) < 0.05)
    held, least, most = (held | held.T) & edges, source[edges].min(), source[edges].max()
    row = sparse.csr_array(edges[:60].ravel()[None] * 1.0)
    row.resize(1, 120**2)
    total = (row @ source.ravel()).item()
    solution = niep_jax.solve(
        values,
        structure,
        pattern=pattern,
        lower=least,
        upper=sparse.csr_array(most * edges),
        fixed_mask=sparse.csr_array(held),
        fixed_values=sparse.csr_array(source),
        constraints=LinearConstraint(row, total, total),
        sparse=True,
    )
    assert_leading(solution, values, structure)
    matrix = solution.matrix.toarray()
    assert least <= matrix[edges].min() and matrix[edges].max() <= most
    assert (matrix[held] == source[held]).all() and held.sum() > 10
    assert (row @ matrix.ravel()).item() == pytest.approx(total, rel=1e-10)


def test_within_lets_bounded_weights_fall_short():
    top = nx.laplacian_spectrum(GRID)[1]
    options = {"pattern": GRID, "upper": GRID, "sparse": True}  # no weight above 1
    with pytest.warns(UnsolvedWarning, match="does not prove"):
        hopeless = niep_jax.solve([0, 1.1 * top], "laplacian", **options)
    assert hopeless.status_name == "STALLED" and hopeless.steps < 15
    solution = niep_jax.solve([0, 1.1 * top], "laplacian", within=0.15 * top, **options)
    reached = np.linalg.eigvalsh(solution.matrix.toarray())[1]
    assert 0.95 * top - 1e-9 <= reached <= top and solution.eigenvalues[1] == pytest.approx(reached)


def test_a_bipartite_network_needs_its_negative_values_left_free():
    with pytest.warns(UnsolvedWarning, match=r"bipartite.*max_real in free_region"):
        refused = niep_jax.solve([1, 0.99], "reversible", pattern=GRID, sparse=True)
    assert refused.status_name == "NOT_REALIZABLE" and refused.matrix.nnz == 0
    region = Region(max_real=0.99)
    walk = niep_jax.solve([1, 0.99], "reversible", pattern=GRID, free_region=region, sparse=True)
    values = np.sort(np.linalg.eigvals(np.asarray(walk)).real)
    np.testing.assert_allclose(values[[-1, -2, 0]], [1, 0.99, -1], atol=1e-9)


def test_a_generator_has_the_stationary_distribution_given():
    pi = dict(zip(reversed(list(GRID)), np.linspace(1, 3, 126) / 252, strict=True))
    options = {"pattern": GRID, "stationary": pi, "sparse": True}
    solution = niep_jax.solve([0, -0.1, -0.3], "reversible_generator", **options)
    assert_leading(solution, [0, -0.1, -0.3], "reversible_generator")
    assert np.abs([pi[node] for node in solution.labels] @ solution.matrix).max() < 1e-14


def test_keys_starts_steps_and_the_bar(capsys):
    def solved(**options):
        return niep_jax.solve([0, 0.05, 0.1], "laplacian", pattern=GRID, sparse=True, **options)

    first = solved(progress=True)
    assert "residual" in capsys.readouterr().err
    assert (first.matrix != solved().matrix).nnz == 0 < (first.matrix != solved(key=1).matrix).nnz
    again = solved(init=first)
    assert again.steps == 0 and abs(again.matrix - first.matrix).max() < 1e-14
    with pytest.warns(UnsolvedWarning, match="Raise max_steps"):
        assert solved(max_steps=1, restarts=1).attempts == 2


@pytest.mark.parametrize("distance", ["frobenius", "relative"])
@pytest.mark.parametrize("structure", ["laplacian", "symmetric", "reversible", "general"])
def test_nearest_agrees_with_a_general_optimiser(structure, distance):
    directed = structure == "general"
    values, pattern, source = witness(
        "one-way" if directed else "small-world", structure, 14, 2, True
    )
    k = 1 if structure in ("symmetric", "general") else 2
    values = values[:k] * ([1, 1.1] if structure == "laplacian" else [1, 0.95] if k == 2 else 0.9)
    i, j = np.nonzero(pattern.toarray() if directed else np.triu(pattern.toarray()))
    scale = 1 / np.where(source != 0, source, np.inf) if distance == "relative" else 1

    def matrix(x):
        w = np.zeros((14, 14))
        w[i, j] = x
        w = w if directed else w + np.triu(w, 1).T
        if structure == "laplacian":
            return np.diag(w.sum(1)) - w
        return w / w.sum(1, keepdims=True) if structure == "reversible" else w

    def miss(x):
        return graphs.spectrum_of(matrix(x), structure).real[k - 1 : k + 1] - values[-1]

    side = 1 if structure == "laplacian" else -1
    best = minimize(
        lambda x: (((matrix(x) - source) * scale) ** 2).sum(),
        np.abs(source[i, j]) if structure != "reversible" else np.ones(i.size),
        method="SLSQP",
        bounds=[(1e-9, None)] * i.size,
        constraints={"type": "ineq", "fun": lambda x: side * miss(x)},
        tol=1e-10,
    )
    found = niep_jax.nearest(
        sparse.csr_array(source), values, structure, distance=distance, sparse=True
    )
    assert_leading(found, values, structure)
    square = (((found.matrix.toarray() - source) * scale) ** 2).sum()
    assert found.converged and square == pytest.approx(best.fun, rel=5e-3)
    assert found.objective == pytest.approx(square if distance == "relative" else square**0.5)


def test_raising_the_fiedler_value_at_a_fixed_total_merges_values():
    graph = nx.grid_2d_graph(10, 11)
    goal, trace = nx.laplacian_spectrum(graph)[2], 2 * graph.number_of_edges()
    total = LinearConstraint(sparse.eye_array(110).reshape(1, -1), trace, trace)
    options = {"constraints": total, "sparse": True}
    with pytest.warns(UnsolvedWarning):
        assert not niep_jax.nearest(graph, [0, 3 * goal], "laplacian", **options)
    found = niep_jax.nearest(graph, [0, goal], "laplacian", **options)
    values = np.linalg.eigvalsh(found.matrix.toarray())
    np.testing.assert_allclose(values[1:3], goal, rtol=1e-4)
    assert found.converged and values.sum() == pytest.approx(trace)


def test_nearest_leaves_a_solution_alone():
    values, _, source = witness("grid", "laplacian", 120, 3)
    found = niep_jax.nearest(sparse.csr_array(source), values, "laplacian", sparse=True)
    assert found.converged and found.objective < 1e-13


def test_every_strong_component_is_brought_down_to_the_root():
    cycles = [weight * sparse.csr_array(np.roll(np.eye(5), 1, 1)) for weight in (2, 1.8, 0.5)]
    matrix = sparse.block_diag(cycles, "lil")
    matrix[0, 5] = matrix[10, 0] = 1
    found = niep_jax.nearest(matrix, [1.5], sparse=True)
    wanted = np.where(matrix.toarray() > 1.5, 1.5, matrix.toarray())
    np.testing.assert_allclose(found.matrix.toarray(), wanted, atol=1e-6)
    np.testing.assert_allclose(found.matrix @ found.q, 1.5 * found.q, atol=1e-9)


def test_no_dense_array_is_formed(tmp_path):
    n, rng = 20_000, np.random.default_rng(0)
    pattern = large_graphs.grid(n, rng)
    tracemalloc.start()
    solution = niep_jax.solve([0, 3e-4, 8e-4], "laplacian", pattern=pattern, sparse=True)
    solution.save(tmp_path / "a.npz")
    assert niep_jax.verify(niep_jax.load(tmp_path / "a.npz")).ok and solution._repr_html_()
    assert niep_jax.check([0, 1], "laplacian", pattern=pattern, sparse=True).realizable
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < n * n / 4
    found = large_graphs.leading(solution.matrix, "laplacian", 3, "shift-invert")
    np.testing.assert_allclose(found, [0, 3e-4, 8e-4], atol=1e-11)


TWO = nx.disjoint_union(nx.cycle_graph(5), nx.cycle_graph(7))


@pytest.mark.parametrize(
    ("values", "structure", "options", "verdict", "reason"),
    [
        ([0, 0.3], "laplacian", {"pattern": GRID}, True, "scaled"),
        ([0, 0.3, 0.4], "laplacian", {"pattern": GRID}, None, "No necessary"),
        ([0, -0.3], "laplacian", {"pattern": GRID}, False, "are >= 0"),
        ([0, 0.3], "laplacian", {"pattern": TWO}, False, "disconnected: 2 groups"),
        ([0, 0, 0.3], "laplacian", {"pattern": TWO}, None, "No necessary"),
        ([2], "symmetric", {"pattern": TWO, "irreducible": True}, False, "no path.*0 to 5"),
        ([2, 1], "symmetric", {"pattern": GRID}, False, "bipartite"),
        ([2.1], "symmetric", {"pattern": TWO, "upper": 1}, False, "at most 2,"),
        ([1.9], "symmetric", {"pattern": TWO, "lower": 1}, False, "at least 2,"),
        ([1], "general", {"pattern": nx.path_graph(9, nx.DiGraph)}, False, "at most 0,"),
        ([1], "reversible", {"pattern": GRID, "lower": 0.3}, False, "sum to 1.2"),
        ([1], "reversible", {"pattern": GRID, "upper": 0.3}, False, "sum to 0.6"),
        ([1], "reversible", {"pattern": nx.empty_graph(3)}, False, "isolated"),
    ],
)
def test_check(values, structure, options, verdict, reason):
    found = niep_jax.check(values, structure, sparse=True, **options)
    assert found.realizable is verdict and re.search(reason, found.reason)


ONE_WAY = sparse.csr_array(np.triu(np.ones((4, 4))))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pattern": None}, "needs pattern"),
        ({"structure": "stochastic"}, "structure 'stochastic'"),
        ({"method": "lbfgs"}, "does not take method"),
        ({"right_eigenvectors": np.ones(126)}, "does not take right_eigenvectors"),
        ({"free_region": Region(min_modulus=1)}, "min_modulus"),
        ({"structure": "general"}, "Perron root alone"),
        ({"spectrum": np.arange(30)}, "at most 24 eigenvalues"),
        ({"size": 100}, "size is 100, but pattern has 126 nodes"),
        ({"pattern": ONE_WAY}, r"pattern\[0, 1\].*mirror image"),
        ({"lower": 0.5}, "lower.*cannot be positive"),
        ({"lower": -1, "upper": -2}, "upper is less"),
        ({"upper": sparse.eye_array(126)}, "no bound on a diagonal"),
        ({"fixed_mask": sparse.eye_array(126)}, "cannot prescribe a diagonal"),
        ({"init": sparse.eye_array(126) * np.nan}, "init.*finite"),
        ({"pattern": sparse.coo_array((MAX_ENTRIES + 1,) * 2)}, "too large.*20,000,000"),
    ],
)
def test_what_it_cannot_do_is_refused_by_name(options, message):
    call = {"spectrum": [0, 1], "structure": "laplacian", "pattern": GRID} | options
    with pytest.raises(ValueError, match=message):
        niep_jax.solve(**call, sparse=True)


def test_tracing_and_other_distances_are_refused():
    with pytest.raises(TypeError, match=r"outside jax\.jit"):
        jax.jit(lambda x: niep_jax.solve(x, pattern=GRID, sparse=True))(np.ones(1))
    with pytest.raises(ValueError, match="'frobenius' or 'relative'"):
        niep_jax.nearest(GRID, [1], distance="likelihood", sparse=True)


def test_only_a_network_with_few_values_is_put_on_its_edges():
    def problem(n, **options):
        path = sparse.diags_array([1.0, 1.0], offsets=[-1, 1], shape=(n, n))
        return parse([0, 1e-5], "laplacian", size=n, pattern=path, lower=-3, **options)

    edges = on_edges(problem(1000)).edges
    assert edges.rows.size == 1998 and (edges.upper == 3).all() and not edges.lower.any()
    assert on_edges(problem(10)) is None
    assert on_edges(problem(1000, right_eigenvectors=np.ones(1000))) is None


@pytest.mark.parametrize("scale", [1e-100, 1e15, 1e100])
def test_the_units_do_not_matter(scale):
    values = scale * np.array([0, 1, 3])
    solution = niep_jax.solve(values, "laplacian", pattern=GRID, sparse=True)
    found = np.linalg.eigvalsh(solution.matrix.toarray() / scale)
    np.testing.assert_allclose(found[:3], [0, 1, 3], atol=1e-9)


def test_the_least_relative_change_that_slows_a_network_weakens_one_leaf():
    club = graphs.published("karate_club")
    found = niep_jax.nearest(club, [0, 0.1], "laplacian", distance="relative", sparse=True)
    assert found.converged and found.objective < 25  # scaling every weight costs over 110
