"""What bounds, patterns, eigenvectors and irreducibility rule out, and the words for it."""

import re
import tracemalloc

import networkx as nx
import numpy as np
import pytest
from scipy.optimize import LinearConstraint
from scipy.sparse.csgraph import connected_components

from niep_jax import check
from niep_jax._problem import words
from niep_jax._problem.structure import STRUCTURES

PATH = nx.path_graph("abcd")
PAIRS = nx.Graph(["ab", "cd"])
LONER = nx.union(nx.cycle_graph("abc"), nx.empty_graph("z"))
ONE_WAY = nx.DiGraph(["ab", "bc", "cb"])
GRID = np.array([-1.0, 0, 1])
FIRST_ROW = np.arange(9) < 3


def right(*columns):
    return {"right_eigenvectors": np.transpose(columns)}


def left(*columns):
    return {"left_eigenvectors": np.transpose(columns)}


@pytest.mark.parametrize(
    ("spectrum", "structure", "options", "words"),
    [
        ([-1 + 1j, -1 - 1j, -2], "metzler", {}, "largest real part, -1, must"),
        ([-1, -2 + 1j, -2 - 1j], "metzler", {}, "Dmitriev–Dynkin"),
        ([1j, -1j], "metzler", {"size": 4}, "Dmitriev–Dynkin"),
        ([1.1, 0.5], "substochastic", {}, "modulus at most 1.* by 0.1"),
        ([0.5, -0.4, -0.4], "substochastic", {}, "trace.* is -0.3,"),
        ([0, -1, 3], "laplacian", {}, "Laplacian's eigenvalues are >= 0, but -1 is"),
        ([1, 2, 3], "laplacian", {}, "Laplacian has the eigenvalue 0.* is 1, 1 away"),
        ([0, -2 + 1j, -2 - 1j], "reversible_generator", {}, "only real"),
        ([1, 2, -2], "general", {"lower": 1}, "trace at least 3, but .* sum to 1"),
        ([5, -2, -2], "general", {"upper": 1.6}, "at most 23.04, but Σλ² is 33"),
        ([2.9, 0.1, 0.1], "general", {"lower": 1}, "trace.A².* at least 9, but Σλ² is 8.43"),
        ([1], "general", {"size": 20, "lower": 0.06}, "root at least 1.2"),
        ([5], "general", {"size": 20, "upper": 0.2}, "root at most 4"),
        ([-1], "metzler", {"size": 3, "lower": 1 - 3 * np.eye(3)}, "root at least 0"),
        ([1, 0, 0], "stochastic", {"lower": 0.4}, "row 0 sum to 1.2, past 1"),
        ([1, 0, 0], "column_stochastic", {"upper": 0.3}, "column 0 sum to 0.9"),
        ([1, 0, 0], "substochastic", {"lower": 0.4}, "row 0 sum to 1.2, past 1"),
        ([0, 1, 1], "laplacian", {"upper": -1}, "trace at least 6, but .* sum to 2"),
        ([0, -9, -9], "generator", {"upper": 1}, "trace at least -6, but .* sum to -18"),
        ([1, 1, 0.5], "stochastic", {"irreducible": True}, "eigenvalue 1 simple.* 2 times"),
        ([0, 0, 2], "laplacian", {"irreducible": True}, "eigenvalue 0 simple"),
        ([3, 3], "general", {"irreducible": True, "size": 5}, "eigenvalue 3 simple"),
        ([1, 0, -1], "general", {"irreducible": True, "pattern": ONE_WAY}, "node 'b' to 'a'"),
        ([1, 0, 0, 0], "stochastic", {"pattern": LONER}, "Node 'z' is isolated"),
        ([0, 1, 2, 3], "laplacian", {"pattern": LONER}, "'z' and 'a', the first .* isolated"),
        ([3, -0.5, -1, -1.5], "symmetric", {"pattern": LONER}, "Node 'z' is isolated.* -0.5"),
        ([0, 1, 2, 3], "laplacian", {"pattern": PAIRS}, "disconnected.*'a' and 'c'"),
        ([1, 0.5, -0.5, -1], "reversible", {"pattern": PAIRS}, "disconnected: 2"),
        ([3, 1, -2, -2], "symmetric", {"pattern": PATH}, "bipartite.* 3 is in .* -3 is not"),
        ([3, 1, -2, -2], "general", {"pattern": PATH}, "bipartite.*Σλ.3 = 0.* 12"),
        ([1, 0.9], "stochastic", {"pattern": PATH, "size": 4}, "bipartite.* -1 is not"),
        ([1, 3, 0], "general", right([1, 2, 1]), "right eigenvector for 1 .* to be 3"),
        ([-1, 3, 0], "general", left([1, 0, 1]), "left eigenvector for -1 .* to be 0"),
        ([2, 0, 3], "laplacian", right([1, 2, 1]), "for 2 must be orthogonal|those for 2 and 0"),
        ([3, 1, 0], "general", right([1, -1, 1]), "simple Perron root.* has both"),
        ([3], "general", right([1, -1, 1]) | {"size": 3, "irreducible": True}, "has both"),
        ([1, 3, 0], "general", left(GRID) | right([0, 1, -1], [1, 2, 3]), "cosine"),
        ([1, 0, 3], "symmetric", right(GRID, [1, -1, 0]), "orthogonal.* for 1 and 0"),
        ([0.5, 1, 0], "stochastic", left([2, -1, 0]), "left eigenvector for 0.5 must be orth"),
        ([0.5, 1, 0], "column_stochastic", right([2, -1, 0]), "right eigenvector for 0.5 must"),
        ([0.5, 1, 0], "stochastic", right(GRID) | {"stationary": [0.5, 0.3, 0.2]}, "orthogonal"),
        ([1, 0.5, 0], "stochastic", right([1, 2, 3]), "no multiple"),
        ([0.9, 1, 0], "stochastic", right(GRID) | {"upper": 0.8}, "limit 0.8 must be at least 0.9"),
        ([3, 1, 0], "general", {"constraints": LinearConstraint(FIRST_ROW, ub=-1)}, "constraints"),
        ([1, 0, 0], "stochastic", {"constraints": LinearConstraint(np.eye(9)[5], 2)}, r"\(1, 2\)"),
        (
            [3, 1, 0],
            "general",
            {"upper": 2, "constraints": LinearConstraint(FIRST_ROW, 7)},
            "miss by 1 times",
        ),
        (
            [0, -1],
            "reversible_generator",
            {"stationary": [0.9, 0.1], "lower": 0.4, "upper": 0.6},
            r"\(0, 1\) is at least 0.4 and its mirror image at most 0.6",
        ),
    ],
)
def test_a_refutation_is_named(spectrum, structure, options, words):
    verdict = check(spectrum, structure, **options)
    assert verdict.realizable is False
    assert re.search(words, verdict.reason), verdict.reason


def test_a_mask_of_zeros_is_a_pattern_and_the_command_line_counts_from_one():
    absent = nx.to_numpy_array(LONER) == 0
    assert "Node 3 is isolated" in check([1, 0, 0, 0], "stochastic", fixed_mask=absent).reason
    with words.command_line():
        assert "Node 4 is" in check([1, 0, 0, 0], "stochastic", fixed_mask=absent).reason
        assert "--tol 1e-04" in check([2.1701, 0.3111, -1, -1.4813]).reason


def test_closed_classes_are_counted_as_scipy_counts_them():
    rng = np.random.default_rng(0)
    for n in (4, 7, 12) * 20:
        edges = rng.random((n, n)) < 1.5 / n
        count, part = connected_components(edges, connection="strong")
        closed = count - np.unique(part[(edges & (part[:, None] != part)).any(1)]).size
        reason = check(-np.arange(n), "generator", pattern=edges).reason
        assert (f"disconnected: {closed} groups" in reason) == (closed > 1), reason


@pytest.mark.parametrize("structure", STRUCTURES)
def test_no_theorem_ignores_a_constraint(structure):
    kind = STRUCTURES[structure]
    spectrum = (np.array([1, 0.2, 0.1]) - (kind.row_sum == 0)) * (-1) ** kind.negated
    assert check(spectrum, structure, irreducible=True).realizable is True
    for options in (
        {"upper": -1e-3 if kind.negated else 5},
        {"lower": -5 if kind.negated else 1e-3},
        {"pattern": np.eye(3) + np.eye(3, k=1) + np.eye(3, k=-1)},
        {"constraints": LinearConstraint(np.eye(9)[0], -5, 5)},
        right([1, 1, 1]),
    ):
        assert check(spectrum, structure, **options).realizable is None


def test_the_new_structures_decide_real_lists():
    assert check([-3, 7, -100], "metzler").realizable is True
    assert check([0, 0, 1, 50], "laplacian").realizable is True
    assert "can be 0.3" in check([0, 0.3], "laplacian", size=9).reason
    assert check([0.9, -0.4, -0.5], "substochastic").realizable is True
    assert check([0, -1, -9], "reversible_generator", stationary=[0.9, 0.09, 0.01]).realizable


@pytest.mark.parametrize("structure", ["stochastic", "generator"])
def test_a_large_order_needs_no_matrix(structure):
    n, root = 3000, STRUCTURES[structure].row_sum
    tracemalloc.start()
    verdict = check([root, root - 0.5], structure, size=n, stationary=np.full(n, 1 / n))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert verdict.realizable and peak < n * n
