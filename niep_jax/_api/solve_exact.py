"""The public `solve_exact`."""

import random
import warnings
from fractions import Fraction

import jax
import numpy as np

from niep_jax._api.check import check
from niep_jax._api.solve import solve
from niep_jax._construct.exact.builder import Builder, rank
from niep_jax._construct.exact.roots import Root, as_complex, order, polynomial, power, split_perron
from niep_jax._construct.exact.values import read_lower, read_roots, require_concrete
from niep_jax._problem import words
from niep_jax._problem.inputs import MatrixLike, SpectrumLike
from niep_jax._problem.keywords import Options, keywords
from niep_jax._problem.polynomial import characteristic_polynomial
from niep_jax._problem.problem import reorient
from niep_jax._problem.structure import Structure, structure_named
from niep_jax._result.solution import Solution
from niep_jax._schedule.call import key_data

COVERED = ("general", "stochastic", "column_stochastic")


class NoExactMatrixError(ValueError):
    """`solve_exact` has no matrix to return. The message says why.

    `realizable` is False where it is proved that there is none, and None where none was found.

    >>> try:
    ...     niep_jax.solve_exact([1, -1, -1])
    ... except niep_jax.NoExactMatrixError as error:
    ...     print(error.realizable)
    False
    """

    def __init__(self, message: str, realizable: bool | None = None) -> None:
        super().__init__(message)
        self.realizable = realizable


def solve_exact(
    spectrum: SpectrumLike,
    structure: str = "general",
    *,
    integer: bool = False,
    lower: MatrixLike | None = None,
    key: int | jax.Array | None = None,
    **others: object,
) -> np.ndarray:
    """Builds a nonnegative matrix of fractions or integers with exactly the given eigenvalues.

    Its signs, bounds, sums and characteristic polynomial are checked in exact arithmetic. It is
    irreducible where that can be had, with small denominators. Meant for orders up to about 30.

    Args:
        spectrum: integers, `Fraction`s, strings such as "1/3", "0.25" or "-1 ± i/2", complex
            numbers, (real, imaginary) pairs or SymPy numbers, or a dictionary of multiplicities.
            A float stands for its shortest decimal, so 0.1 is 1/10.
        structure: "general", "stochastic" or "column_stochastic".
        integer: whether the entries must be integers.
        lower: bounds on the entries, a scalar or (n, n), read as exactly as the spectrum.
        key: a JAX key or an integer seed. Other keys give other matrices.

    Returns:
        An (n, n) NumPy array of `Fraction`s, or with `integer` of Python's `int`s.

    Raises:
        NoExactMatrixError: if there is no such matrix, or none was found.
        ValueError, TypeError: for malformed input, and for any other option of `solve`.

    >>> matrix = niep_jax.solve_exact([5, 2, 1], integer=True)
    >>> matrix.trace(), matrix.min() > 0
    (8, True)
    """
    preset = _covered(structure, others)
    if not isinstance(integer, bool | np.bool_):
        raise TypeError(f"integer must be True or False, not {integer!r}.")
    require_concrete(key)
    roots = read_roots(spectrum)
    least = reorient(preset, read_lower(lower, order(roots)))
    least = -(-least // 1) if integer else least
    rng = random.Random(np.asarray(key_data(key)).tobytes())
    if reason := _refutation(roots, preset, least, integer):
        raise NoExactMatrixError(reason, False)

    def numerically(values: np.ndarray, name: str, floor: np.ndarray) -> Solution:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of failure or precision: the exact check decides
            return solve(values, name, lower=floor, key=rng.getrandbits(31))

    matrix = Builder(preset.row_sum is not None, integer, rng).build(roots, least, numerically)
    if matrix is None:
        raise NoExactMatrixError(_not_found(integer))
    matrix = np.vectorize(int if integer else Fraction, [object])(matrix)
    sums_hold = preset.row_sum is None or all(matrix.sum(1) == 1)
    if not (sums_hold and (matrix >= least).all()):
        raise AssertionError("An exact construction missed its bounds or sums.")
    if characteristic_polynomial(matrix) != polynomial(roots):
        raise AssertionError("An exact construction missed its characteristic polynomial.")
    return reorient(preset, matrix)


def _covered(structure: str, others: dict[str, object]) -> Structure:
    """The structure, unless it or another option asks for what the constructions ignore."""
    preset, known = structure_named(structure), keywords(Options)
    for name, value in others.items():
        if name not in (*known, "progress", "mesh"):
            raise TypeError(f"solve_exact() got an unexpected keyword argument {name!r}")
        if value is not None and value is not False:
            raise ValueError(
                f"An exact matrix cannot be asked for with {words.option(name)}. The options are "
                f"{', '.join(map(words.option, ('structure', 'integer', 'lower', 'key')))}."
            )
    if preset.name not in COVERED:
        raise ValueError(
            f"An exact matrix cannot be asked for with {words.setting('structure', structure)}. "
            f"Choose from: {', '.join(COVERED)}."
        )
    return preset


def _refutation(
    roots: list[Root], preset: Structure, least: np.ndarray, integer: bool
) -> str | None:
    """A proof that there is no matrix: `check`'s, or one too fine for floating point."""
    sizes = [abs(Fraction(x)) for row in (*least.tolist(), *roots) for x in row if x]
    if all(1e-100 < size < 1e100 for size in sizes):
        floor = reorient(preset, least.astype(float)) if least.any() else None
        verdict = check(as_complex(roots), preset.name, lower=floor)
        if verdict.realizable is False:
            # A hint at the end would offer a tolerance, which an exact matrix does not have.
            return verdict.reason.partition(" If the list was rounded")[0]
    if not (split := split_perron(roots)):
        return "The spectral radius is not in the list, as Perron and Frobenius require."
    if preset.row_sum and split[0] != 1:
        return f"The Perron root of a stochastic matrix is exactly 1, not {split[0]}."
    if least.sum(1).min() > split[0] or (preset.row_sum and least.sum(1).max() > 1):
        return f"The lower bounds add up to more than the Perron root {split[0]} allows."
    if Root(split[0], 0) in split[1] and rank(least).classes == 1:
        return "The lower bounds make the matrix irreducible, so its Perron root cannot repeat."
    for k in range(1, 7):
        total = sum(root.width * power(root, k).re for root in roots)
        if total < (bound := sum(least.diagonal() ** k)):
            name = "the matrix" if k == 1 else f"power {k} of the matrix"
            return f"The trace of {name} would be exactly {total}, but it must be at least {bound}."
    for root in roots if integer else ():
        if any(part.denominator > 1 for part in root):
            return (
                f"No integer matrix has the eigenvalue {root}: if its real and imaginary parts are "
                "rational, they are integers."
            )
    return None


def _not_found(integer: bool) -> str:
    if integer:
        advice = f"Without {words.setting('integer', True)} there may be a matrix of fractions."
    else:
        advice = "The list may be on the edge of realizability, where a matrix is hard to round."
    return f"No exact matrix was found, which does not prove that there is none. {advice}"
