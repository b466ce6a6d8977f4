"""The judge of sparse matrices, and its eigensolver."""

import jax
import numpy as np
import pytest
from scipy import sparse

import niep_jax
from benchmarks import graphs, large_graphs
from niep_jax._certify.sparse import perron
from niep_jax._certify.sparse.counting import RISK, none_missed
from niep_jax._certify.sparse.pairs import Eigensolver, RitzPairs, no_pairs
from niep_jax._certify.sparse.preconditioners import factors_cheaply

pytestmark = pytest.mark.quick


def weighted(graph, n, structure="laplacian"):
    rng = np.random.default_rng(0)
    weights = large_graphs.witness(large_graphs.GRAPHS[graph](n, rng), rng)
    return large_graphs.matrix_of(weights, structure)


@pytest.mark.parametrize("way", ["factors", "polynomial", "device"])
def test_the_eigensolver_finds_repeated_values(way):
    s = sparse.block_diag([weighted("scale-free", 200, "symmetric")] * 2, "csr")
    solver = Eigensolver(way == "factors", jax.devices()[0] if way == "device" else None)
    found = solver.largest(s, no_pairs(400), None, 6, lambda values: 0 * values + 1e-10, 100)
    np.testing.assert_allclose(found.values, np.linalg.eigvalsh(s.toarray())[:-7:-1], atol=1e-12)
    assert np.abs(s @ found.vectors - found.vectors * found.values).max() < 1e-10


def test_only_graphs_with_small_separators_are_factorised():
    cheap = {name: factors_cheaply(weighted(name, 3000)) for name in large_graphs.GRAPHS}
    assert [name for name in cheap if cheap[name]] == ["grid", "geometric"]


@pytest.mark.parametrize("direct", [True, False])
@pytest.mark.parametrize("graph", ["grid", "regular", "scale-free"])
def test_a_value_just_past_the_bound_is_never_missed(graph, direct):
    s = -weighted(graph, 300)
    values, vectors = (x[..., ::-1] for x in np.linalg.eigh(s.toarray()))

    def confirmed(known, guards, bound):
        ours, others = (
            RitzPairs(values[x], vectors[:, x], np.full(len(x), 1e-14)) for x in (known, guards)
        )
        return none_missed(s, ours, others, bound, 1e-7, direct)

    assert confirmed([0, 1, 2], [], values[2]) == (0 if direct else RISK)
    assert confirmed([0, 1, 2], [3, 4], values[3]) == (0 if direct else RISK)
    assert confirmed([0, 1, 3], [4, 5], values[3]) is None
    assert confirmed([0, 1, 2], [4, 5], values[3] - 3e-7) is None


@pytest.mark.parametrize(("graph", "proof"), [("grid", "proved"), ("regular", "probabilistic")])
def test_verify_tells_leading_values_from_others(graph, proof):
    laplacian = weighted(graph, 1000)
    values = np.linalg.eigvalsh(laplacian.toarray())
    right = niep_jax.verify(laplacian, values[2::-1], "laplacian", sparse=True)
    assert right.ok and proof in right.reason
    np.testing.assert_allclose(right.eigenvalues, values[2::-1], atol=1e-12)
    skipped = niep_jax.verify(laplacian, values[[0, 1, 3]], "laplacian", sparse=True)
    assert not skipped.ok and "not given is past its bound" in skipped.reason
    off = values[:3] * [1, 1.02, 1]
    assert "comes out as" in niep_jax.verify(laplacian, off, "laplacian", sparse=True).reason
    assert niep_jax.verify(laplacian, off, "laplacian", tol=0.02, sparse=True).ok


def test_the_negative_end_counts_against_a_bound_on_the_modulus():
    adjacency = weighted("grid", 200, "symmetric")
    values = np.linalg.eigvalsh(adjacency.toarray())[::-1]
    assert not niep_jax.verify(adjacency, values[:2], "symmetric", sparse=True)
    assert niep_jax.verify(adjacency, values[[0, 1, -1]], "symmetric", sparse=True)


@pytest.mark.parametrize(
    ("structure", "change", "options", "reason"),
    [
        ("symmetric", {(0, 1): -1, (1, 0): -1}, {}, r"(0, 1) is -1, but must not be negative"),
        ("symmetric", {(0, 1): 2}, {}, "not symmetric (off by 1 at entry (0, 1))"),
        ("symmetric", {}, {"upper": 0.5}, "is 1, above its upper bound 0.5"),
        ("symmetric", {}, {"pattern": np.eye(4)}, "outside the pattern"),
        ("symmetric", {}, {"fixed_mask": np.eye(4), "fixed_values": 2}, "prescribed as 2"),
        ("symmetric", {(0, 1): np.nan}, {}, "NaN"),
        ("laplacian", {}, {"upper": -2}, "is -1, above its upper bound -2"),
        ("laplacian", {(2, 2): 4}, {}, "do not sum to 0 (row 2 is off by 1)"),
        ("reversible", {(0, 1): 0.5, (0, 2): 1 / 6}, {}, "detailed balance fails"),
    ],
)
def test_verify_names_the_faults_in_the_entries(structure, change, options, reason):
    matrix = large_graphs.matrix_of(sparse.csr_array(1 - np.eye(4)), structure).tolil()
    for place, value in change.items():
        matrix[place] = value
    root = {"symmetric": 3, "laplacian": 0, "reversible": 1}[structure]
    found = niep_jax.verify(matrix, [root], structure, sparse=True, **options)
    assert not found.ok and reason in found.reason


@pytest.mark.parametrize("graph", ["path", "one-way", "scale-free"])
def test_the_perron_root_is_enclosed_even_if_its_vector_is_confined(graph):
    values, _, source = graphs.draw(graph, "general", 400, 4, 1)
    matrix, root = sparse.csr_array(source), abs(values[0])
    roots = perron.perron_roots(matrix, 1)
    assert roots.values[0] == pytest.approx(root, rel=1e-11)
    assert perron.encloses(matrix, roots, 1e-9)
    for wrong in (root - 1e-8, root + 1e-8):
        assert not perron.encloses(matrix, roots._replace(values=np.array([wrong])), 1e-9)
