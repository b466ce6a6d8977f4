"""Python objects as people hold them, labels, and what a `Solution` can be turned into."""

import copy
import decimal
import gc
import pathlib
import pickle
from fractions import Fraction

import jax
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import sympy

import niep_jax
from niep_jax._problem.parse import matrix_for, parse
from niep_jax._result.solution import Status, solution_of, with_problem

DATA = pathlib.Path(__file__).parent / "data"
NAMES = ["sun", "rain", "snow"]
CHAIN = np.array([[0.5, 0.25, 0.25], [0.125, 0.75, 0.125], [0, 0.375, 0.625]])
TABLE = pd.DataFrame(CHAIN, NAMES, NAMES)
SHUFFLED = TABLE.loc[["snow", "sun", "rain"], ["rain", "snow", "sun"]]


def made(matrix, structure="general", status=Status.SUCCESS, **options):
    """A `Solution` around a given matrix, with nothing compiled."""
    matrix = np.asarray(matrix, float)
    solution = solution_of(matrix, np.eye(len(matrix)), matrix, status, 0, 1e-11, [0.0])
    return with_problem(solution, parse(np.linalg.eigvals(matrix), structure, **options))


@pytest.mark.parametrize(
    "spectrum",
    [
        "5, -1 ± i, 1/2",
        "[5 −1+i −1−i 0.5]",
        "5; -1 +- 1j; .5",
        "5 -1+1j -1+-1j 0.5",
        ["5", "-1+/-i", 0.5],
        np.array(["5", "-1+1i", "-1 - I", "50%"]),
        [Fraction(5), -1 + 1j, -1 - 1j, decimal.Decimal("0.5")],
        [sympy.sqrt(25), -1 + sympy.I, -1 - sympy.I, sympy.Rational(1, 2)],
        sympy.Matrix([5, -1 + sympy.I, -1 - sympy.I, sympy.S.Half]),
        pd.Series([5, -1 + 1j, -1 - 1j, 0.5], index=list("abcd")),
        pd.DataFrame({"eigenvalue": ["5", "-1±i", "0.5"]}),
    ],
    ids=range(11),
)
def test_forms_of_a_spectrum(spectrum):
    problem = parse(spectrum)
    assert problem.spectrum.tolist() == [5, -1 + 1j, -1 - 1j, 0.5] and problem.labels is None


def test_eigenvals_gives_multiplicities_and_real_roots_stay_real():
    complete = sympy.ones(4) + 0 * sympy.eye(4)
    assert sorted(parse(complete.eigenvals()).re) == [0, 0, 0, 4]
    cubic = [[2, 1, 0], [1, 3, 1], [0, 1, 5]]  # its roots need complex radicals
    problem = parse(sympy.Matrix(cubic).eigenvals(), "symmetric")
    np.testing.assert_allclose(np.sort(problem.re), np.linalg.eigvalsh(cubic), rtol=1e-14)
    assert not problem.im.any()


@pytest.mark.parametrize(
    ("spectrum", "error", "message"),
    [
        ([1, sympy.Symbol("x")], TypeError, r"spectrum\[1\], x is not a number"),
        (["1", "sqrt(2)"], TypeError, "not evaluated"),
        ("1, 0.5 ± 0.01", TypeError, "uncertainty"),
        ("3 1 -2i", ValueError, "ambiguous"),
        ({4: 1, -1: 0.5}, ValueError, "multiplicity.*that of -1 is 0.5"),
        ({4: 10**12}, ValueError, "multiplicity"),
        ([10**400, 1], ValueError, "too large"),
        (pd.Series([1, None], dtype="object"), TypeError, "None is not a number"),
        (pd.DataFrame({"value": [4, -1], "count": [1, 3]}), ValueError, "1-D"),
    ],
)
def test_refused_spectra(spectrum, error, message):
    with pytest.raises(error, match=message):
        parse(spectrum)


def test_every_labelled_argument_is_put_in_the_first_one_s_order():
    graph = nx.from_pandas_adjacency(TABLE, nx.DiGraph)
    values, vectors = np.linalg.eig(CHAIN)
    pi = pd.Series([0.2, 0.5, 0.3], NAMES)
    arrays = {
        "pattern": CHAIN > 0,
        "fixed_mask": CHAIN == 0.25,
        "fixed_values": CHAIN,
        "lower": CHAIN / 2,
        "upper": CHAIN * 2,
        "stationary": pi.to_numpy(),
        "right_eigenvectors": vectors[:, :2],
    }
    tables = {
        "pattern": graph,
        "fixed_mask": SHUFFLED == 0.25,
        "fixed_values": SHUFFLED,
        "lower": SHUFFLED / 2,
        "upper": TABLE.iloc[::-1] * 2,
        "stationary": pi.sort_values().to_frame(),
        "right_eigenvectors": pd.DataFrame(vectors[:, :2], NAMES).iloc[::-1],
    }
    wanted, found = (parse(values, "stochastic", **given) for given in (arrays, tables))
    assert found.labels == tuple(NAMES) and wanted.labels is None
    jax.tree.map(np.testing.assert_array_equal, found.constraints, wanted.constraints)
    for matrix in (SHUFFLED, graph, made(SHUFFLED[SHUFFLED.index], lower=SHUFFLED * 0)):
        np.testing.assert_array_equal(matrix_for(found, matrix, "init"), CHAIN)


@pytest.mark.parametrize(
    ("rows", "columns", "labels"),
    [
        ([10, 20], ["20", "10"], (10, 20)),
        (["from a", "from b"], ["to b", "to a"], ("from a", "from b")),
        ([0, 1], [1, 0], None),
        ([(0, 1), (1, 1)], [(1, 1), (0, 1)], ((0, 1), (1, 1))),
    ],
)
def test_columns_in_another_order(rows, columns, labels):
    table = pd.DataFrame([[1.0, 2], [3, 4]], rows, columns)
    problem = parse([1, 0], matrix=table)
    assert problem.labels == labels
    assert matrix_for(problem, table, "matrix").tolist() == [[2, 1], [4, 3]]


def test_a_table_with_labels_on_one_side_or_of_two_kinds_is_taken_as_it_stands():
    for table in (
        pd.DataFrame(CHAIN, columns=NAMES),
        pd.DataFrame(CHAIN, NAMES),
        pd.DataFrame(CHAIN, NAMES, ["V1", "V2", "V3"]),
    ):
        problem = parse([1, 0, 0], upper=table, lower=pd.DataFrame(CHAIN / 2))
        assert problem.labels == tuple(NAMES)
        np.testing.assert_array_equal(problem.constraints.upper, CHAIN)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"stationary": {"sun": 0.5, "rain": 0.3, "hail": 0.2}}, "'hail', but upper does not"),
        ({"pattern": nx.path_graph(3)}, "upper has the label 'sun', but pattern does not"),
        ({"lower": TABLE.rename(columns={"snow": "hail"})}, "row 'snow' and a column 'hail'"),
        ({"lower": TABLE.rename(index={"snow": "sun"})}, "'sun' twice"),
        ({"lower": SHUFFLED * 0 + 0.3}, r"lower\['snow', 'sun'\] is 0.3"),
    ],
)
def test_labels_in_errors(options, message):
    with pytest.raises(ValueError, match=message):
        parse([1, 0, 0], "stochastic", upper=TABLE, **options)


def test_a_graph_stands_for_its_laplacian_or_generator_and_comes_back():
    graph = nx.Graph([("b", "a", {"weight": 2.0}), ("a", "c")])
    laplacian = nx.laplacian_matrix(graph).toarray()
    for structure, matrix in (("laplacian", laplacian), ("generator", -laplacian)):
        solution = made(matrix, structure, pattern=graph)
        np.testing.assert_array_equal(matrix_for(solution.problem, graph, "matrix"), matrix)
        back = solution.to_networkx()
        assert list(back) == ["b", "a", "c"] and back.is_directed() == (structure == "generator")
        np.testing.assert_array_equal(nx.to_numpy_array(back), nx.to_numpy_array(graph))


def test_conversions():
    solution = made(CHAIN, upper=TABLE)
    pd.testing.assert_frame_equal(solution.to_pandas(), TABLE)
    pd.testing.assert_frame_equal(made(CHAIN).to_pandas(), pd.DataFrame(CHAIN))
    pd.testing.assert_frame_equal(nx.to_pandas_adjacency(solution.to_networkx()), TABLE)
    assert solution.to_sparse().nnz == solution.to_networkx().number_of_edges() == 8
    np.testing.assert_array_equal(solution.to_sparse().toarray(), CHAIN)
    np.testing.assert_array_equal(np.asarray(solution), CHAIN, strict=True)
    assert not np.shares_memory(np.array(solution), solution.matrix)
    assert "<th>rain</th>" in solution._repr_html_()


def test_truth_and_names_of_one_solution_and_of_a_batch():
    good, bad = made(CHAIN), made(CHAIN, status=Status.STALLED)
    assert (bool(good), bool(bad), bad.status_name) == (True, False, "STALLED")
    batch = jax.tree.map(lambda *fields: np.stack(fields), good, bad)
    assert batch.status_name.tolist() == ["SUCCESS", "STALLED"]
    assert [bool(one) for one in batch] == [True, False]
    assert np.asarray(batch).shape == (2, 3, 3)
    for call in (bool, niep_jax.Solution.to_pandas):
        with pytest.raises(ValueError, match="batch"):
            call(batch)


def test_labels_go_everywhere_and_the_problem_never_goes_astray():
    first, second = made(CHAIN, upper=TABLE), made(CHAIN, "stochastic", upper=TABLE)
    through = jax.jit(lambda solution: solution)
    assert [through(s).problem for s in (first, second)] == [None, None]
    assert through(first).labels == jax.device_get(first).labels == tuple(NAMES)
    assert through(made(CHAIN)).labels is None
    assert jax.tree.structure(made(CHAIN)) == jax.tree.structure(made(CHAIN, "stochastic"))
    for kept in (pickle.loads(pickle.dumps(second)), copy.deepcopy(second)):
        assert kept.labels == tuple(NAMES) and kept.problem.structure.name == "stochastic"
        np.testing.assert_array_equal(kept.problem.constraints.upper, CHAIN)


def test_the_problem_is_not_the_caller_s_array():
    mask = np.eye(3, dtype=bool)
    solution = made(CHAIN, fixed_mask=mask, fixed_values=CHAIN)
    mask[:] = False
    assert solution.problem.constraints.fixed.sum() == 3


def test_labels_survive_export():
    solution = made(CHAIN, pattern=nx.grid_2d_graph(1, 3))
    exported = jax.export.export(jax.jit(lambda s: s))(solution)
    assert jax.export.deserialize(exported.serialize()).call(solution).labels == solution.labels


def test_unpickling_with_float64_off_keeps_the_digits(float32):
    jax.config.update("jax_enable_x64", True)
    new = pickle.dumps(jax.device_put(made([[1 / 3, 2 / 3], [2 / 3, 1 / 3]])))
    assert isinstance(pickle.loads(new).matrix, jax.Array)
    jax.config.update("jax_enable_x64", False)
    old = (DATA / "float64-solution-0.1.pickle").read_bytes()
    for data in (new, old):
        solution = pickle.loads(data)
        np.testing.assert_allclose(solution.matrix, [[1 / 3, 2 / 3], [2 / 3, 1 / 3]], rtol=1e-14)
        assert solution and solution.message.startswith("Solved")
        assert jax.tree.structure(solution) == jax.tree.structure(made(CHAIN))
    with pytest.raises((pickle.UnpicklingError, EOFError)):
        pickle.loads(old[:-40])
    gc.collect()
    assert jax.numpy.ones(1).dtype == np.float32
