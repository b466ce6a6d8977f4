"""`solve_exact`, with every characteristic polynomial recomputed by SymPy."""

import pickle
from decimal import Decimal
from fractions import Fraction

import jax
import numpy as np
import pytest
import sympy
from scipy.sparse.csgraph import connected_components

from benchmarks import exact
from niep_jax import NoExactMatrixError, solve, solve_exact
from niep_jax._construct.exact import builder, rounding
from niep_jax._construct.exact.roots import polynomial, split_perron
from niep_jax._construct.exact.values import read_lower, read_roots
from niep_jax._problem.polynomial import characteristic_polynomial

X = sympy.Symbol("x")


def as_sympy(value):
    re, im = value if isinstance(value, tuple) else (value, 0)
    return sympy.Rational(re) + sympy.I * sympy.Rational(im)


def assert_exact(matrix, values, lower=0):
    """`values` are numbers or strings that SymPy reads as rationals, or pairs of them."""
    product = sympy.prod(sympy.Poly(X - as_sympy(z), X, domain="QQ_I") for z in values)
    assert sympy.Matrix(matrix).charpoly().all_coeffs() == product.all_coeffs()
    assert np.all(matrix >= lower)


def solved(values, structure="general", **options):
    matrix = solve_exact(values, structure, **options)
    assert_exact(matrix, values, options.get("lower", 0))
    assert {type(x) for x in matrix.flat} == {int if options.get("integer") else Fraction}
    if structure != "general":
        assert list(matrix.sum(int(structure == "stochastic"))) == [1] * len(values)
    return matrix


def classes(matrix):
    return connected_components(matrix != 0, connection="strong")[0]


def denominator(matrix):
    return sympy.ilcm(1, *(x.denominator for x in matrix.flat))


def pair(a, b):
    return [(a, b), (a, -b)]


def test_whole_numbers_for_an_exam_vary_with_the_key():
    matrices = [solved([5, 2, 1], integer=True, key=key) for key in range(8)]
    assert all(m.min() >= 1 and m.max() <= 4 for m in matrices)
    assert len({tuple(m.flat) for m in matrices}) >= 4
    assert np.array_equal(matrices[3], solve_exact([5, 2, 1], integer=True, key=jax.random.key(3)))


@pytest.mark.parametrize(
    ("values", "fewest"),
    [
        ([3], 1),
        ([0, 0, 0], 3),
        ([7, 2, 2, 2], 1),
        ([6, 0, 0, 0, 0], 1),
        ([9, *pair(1, 2), *pair(1, 2), -1], 1),
        ([10, -1, -2, -3, -4], 1),
        ([6, 3, 3, -5, -5], 1),
        ([4, 2, -2, -2, -2], 1),
        ([1, *pair(0, 1), -1], 1),
        ([6, *pair(-5, 1), 4], 1),
        ([3, 3, 1, 1], 2),
        ([5, 5, -1, -2, -3, -4], 2),
        ([4, *pair(-1, 3), -2, 4, -4], 2),
        ([2, 1], 2),
    ],
)
def test_integer_matrices_are_as_connected_as_the_list_allows(values, fewest):
    assert classes(solved(values, integer=True)) == fewest


def test_a_larger_denominator_is_taken_to_be_irreducible():
    assert denominator(matrix := solved([2, 1])) == 2 and classes(matrix) == 1
    quarters = solved([1, "1/2"], "stochastic")
    assert (4 * quarters).tolist() == [[3, 1], [1, 3]]
    assert classes(solved([1, 0, -1], "stochastic")) == 1


@pytest.mark.parametrize(("structure", "unit"), [("general", 1), ("stochastic", 3)])
def test_the_edge_of_laffey_and_smigocs_theorem(structure, unit):
    values = [Fraction(3, unit), *pair(0, Fraction(2, unit)), *[0] * 6]
    assert classes(solved(values, structure)) == 1


def test_a_periodic_list():
    values = [1, -1, *pair(0, 1), "1/2", "-1/2", *pair(0, Fraction(1, 2))]
    assert classes(solved(values, "stochastic")) == 1


@pytest.mark.parametrize("n", [10, 20, 30])
@pytest.mark.parametrize("structure", ["general", "stochastic", "column_stochastic"])
def test_dense_random_spectra_keep_their_denominator(n, structure):
    draw = exact.dense if structure == "general" else exact.chain
    matrix = solved(draw(np.random.default_rng(n), n), structure)
    assert classes(matrix) == 1 and denominator(matrix) <= 200


@pytest.mark.parametrize(
    ("draw", "n"), [(exact.integers, 3), (exact.suleimanova, 12), (exact.circulants, 4)]
)
def test_lists_with_an_integer_witness(draw, n):
    for seed in range(5):
        solved(draw(np.random.default_rng(seed), n), integer=True, key=seed)


def test_lower_bounds():
    solved([9, 2, -1], integer=True, lower=2)
    solved([9, 2, -1], integer=True, lower=Fraction(3, 2))
    assert set(solved([1, 0, 0], "stochastic", lower=Fraction(1, 3)).flat) == {Fraction(1, 3)}
    floor = np.full((3, 3), Fraction(1, 20))
    floor[0, 2] = Fraction(3, 5)
    for structure in ("stochastic", "column_stochastic"):
        solved([1, "1/5", "-1/4"], structure, lower=floor)
    # Equal row sums would need a Perron root of 6.
    solved([5, 2, 1], integer=True, lower=np.array([[2, 1, 1], [1, 3, 1], [2, 1, 3]]))
    loose = solve_exact([3, 1], lower=[[-np.inf, 0.1], ["1/2", -1]])
    assert_exact(loose, [3, 1], [[0, Fraction(1, 10)], [Fraction(1, 2), 0]])


def test_a_numerical_solution_is_rounded_where_no_construction_applies():
    """Laffey and Meehan's list has trace zero, so the diagonal must come out exactly."""
    assert classes(solved([15, 9, -8, -8, -8])) == 1


@pytest.mark.parametrize("equal_sums", [True, False])
def test_rounding_keeps_pairs_bounds_and_sums(equal_sums):
    values = [1, *pair(Fraction(1, 7), Fraction(1, 5)), "-1/3", "1/9"]
    radius, others = split_perron(read_roots(values))
    lower = read_lower("1/50", 5)
    made = rounding.rounded_solutions(
        radius, others, lower, equal_sums, lambda *problem: solve(*problem[:2], lower=problem[2])
    )
    matrix = next(m for m in made if (m >= lower).all())
    assert_exact(matrix, values, lower)
    assert not equal_sums or set(matrix.sum(1)) == {1}


@pytest.mark.parametrize(
    "spectrum",
    [
        [5, -1 + 1j, -1 - 1j, 0.1],
        ["5", "-1+i", "-1 - 1j", "1/10"],
        "5, -1 ± i, 0.1",
        [Fraction(5), (-1, 1), ["-1", -1.0], Decimal("0.1")],
        np.array([5, -1 + 1j, -1 - 1j, 0.1], np.complex64),
        [sympy.Integer(5), sympy.I - 1, -1 - sympy.I, sympy.Rational(1, 10)],
        sympy.diag(5, sympy.Matrix([[-1, 1], [-1, -1]]), sympy.Rational(1, 10)).eigenvals(),
    ],
    ids=["floats", "strings", "string", "pairs", "single", "sympy", "eigenvals"],
)
def test_values_as_people_hold_them(spectrum):
    assert_exact(solve_exact(spectrum), [5, *pair(-1, 1), "1/10"])


def test_multiplicities_and_long_numbers():
    assert_exact(solve_exact({4: 1, -1: 3}), [4, -1, -1, -1])
    assert_exact(solve_exact(jax.numpy.array([4.0, -0.5])), [4, "-1/2"])
    solved([10**200 + 7, *pair(-3, 10**150 + 1), -(10**199)], integer=True)
    values = np.linalg.eigvals(np.random.default_rng(0).random((6, 6))).tolist()
    assert_exact(solve_exact(values), [(repr(z.real), repr(z.imag)) for z in values])


@pytest.mark.parametrize(
    ("spectrum", "options", "words"),
    [
        ([1, -1, -1], {}, "trace"),
        ([3, 3, -2, -2, -2], {}, "reducible"),
        ([1, "-0.5", "-0.5000000000000000001"], {}, "trace"),
        ([1, "-1.0000000000000000001", 1], {}, "spectral radius"),
        (["1.0000000000000000001", 0], {"structure": "stochastic"}, "exactly 1"),
        ([1, 2, -2], {"lower": 1}, "trace|bounds"),
        ([3, 3, 1], {"lower": "1/20"}, "irreducible"),
        ([5, "1/2"], {"integer": True}, "No integer matrix has the eigenvalue 1/2"),
    ],
)
def test_an_impossible_list_gets_its_proof(spectrum, options, words):
    with pytest.raises(NoExactMatrixError, match=words) as caught:
        solve_exact(spectrum, **options)
    assert pickle.loads(pickle.dumps(caught.value)).realizable is False


def test_no_tolerance_is_offered():
    with pytest.raises(NoExactMatrixError) as caught:
        solve_exact([1, -0.5, -0.50001])
    assert "tol" not in str(caught.value)


def test_finding_nothing_is_not_called_a_proof():
    """The entries off the diagonal would multiply to ad − 4 <= 2, since a + d = 5."""
    with pytest.raises(NoExactMatrixError, match="does not prove") as caught:
        solve_exact([4, 1], integer=True, lower=[[0, 3], [1, 0]])
    assert caught.value.realizable is None


@pytest.mark.parametrize(
    ("spectrum", "options", "error", "words"),
    [
        ([], {}, ValueError, "from 1 to 100"),
        ({1: 101}, {}, ValueError, "from 1 to 100"),
        (5, {}, TypeError, "list of eigenvalues"),
        (np.eye(2), {}, ValueError, "1-D"),
        ([3, "x"], {}, ValueError, r"spectrum\[1\].*not a number"),
        ([3, np.nan], {}, ValueError, r"spectrum\[1\].*not finite"),
        ([3, None], {}, TypeError, r"spectrum\[1\] must be a number"),
        ([3, (1, 2, 3)], {}, ValueError, "pair"),
        ([3, sympy.sqrt(2)], {}, ValueError, "not both rational"),
        ([3, 1j, -1.0000001j], {}, ValueError, "conjugate"),
        ([3, 1], {"lower": [1, 2, 3]}, ValueError, r"lower must be .*\(2, 2\)"),
        ([3, 1], {"lower": 1j}, TypeError, "lower .*real"),
        ([3, 1], {"integer": "yes"}, TypeError, "True or False"),
        ([3, 1], {"structure": "symmetric"}, ValueError, "structure='symmetric'"),
        ([3, 1], {"upper": 2}, ValueError, "with upper"),
        ([3, 1], {"size": 4}, ValueError, "with size"),
        ([3, 1], {"pattern": np.eye(2)}, ValueError, "with pattern"),
        ([3, 1], {"colour": 1}, TypeError, "colour"),
    ],
)
def test_bad_input_is_named(spectrum, options, error, words):
    with pytest.raises(error, match=words):
        solve_exact(spectrum, **options)


def test_traced_values_are_refused():
    with pytest.raises(TypeError, match="outside jax"):
        jax.jit(solve_exact)(np.array([3.0, 1.0]))


@pytest.mark.parametrize("wrong", [[[2, 1], [1, 3]], [[2, -1], [-1, 2]]])
def test_a_wrong_construction_is_never_returned(monkeypatch, wrong):
    monkeypatch.setattr(builder.Builder, "build", lambda *_: np.array(wrong, object))
    with pytest.raises(AssertionError, match="missed"):
        solve_exact([3, 1])


@pytest.mark.parametrize("n", [1, 2, 7])
def test_the_exact_polynomial_of_floats(n):
    matrix = np.random.default_rng(n).normal(size=(n, n))
    rational = sympy.Matrix(matrix).applyfunc(sympy.Rational)
    assert characteristic_polynomial(matrix) == rational.charpoly().all_coeffs()
    assert polynomial(read_roots([2, 1j, -1j])) == [1, -2, 1, -2]
