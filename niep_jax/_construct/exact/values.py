"""Reads eigenvalues and bounds as exact rational numbers."""

import collections
import decimal
import numbers
from fractions import Fraction

import numpy as np

from niep_jax._construct.exact.roots import Rational, Root
from niep_jax._problem import numerals, words
from niep_jax._problem.arrays import is_traced
from niep_jax._problem.inputs import MatrixLike, SpectrumLike
from niep_jax._problem.labels import aligned, labels_in
from niep_jax._problem.numbers import listed

MAX_ORDER = 100


def read_roots(spectrum: SpectrumLike) -> list[Root]:
    """The real values, and of each conjugate pair the member above the axis."""
    given = listed(spectrum)
    require_concrete(given)
    if isinstance(given, bytes) or not np.iterable(given):
        raise TypeError(f"spectrum must be a list of eigenvalues, not {spectrum!r:.60}.")
    given = list(_elements(given, "spectrum") if hasattr(given, "dtype") else given)
    if not 0 < len(given) <= MAX_ORDER:
        raise ValueError(
            f"An exact matrix needs from 1 to {MAX_ORDER} eigenvalues, not {len(given)}."
        )
    names = [words.element("spectrum", (i,)) for i in range(len(given))]
    values = list(map(_complex, given, names))
    counts = collections.Counter(values)
    for root, name in zip(values, names, strict=True):
        if counts[root] > counts[Root(root.re, -root.im)]:
            raise ValueError(f"{name} is {root}, but its exact complex conjugate is missing.")
    return [root for root in values if root.im >= 0]


def read_lower(lower: MatrixLike | None, n: int) -> np.ndarray:
    """The least value of each entry as an (n, n) array of fractions, none of them negative."""
    require_concrete(lower)
    lower = 0 if lower is None else aligned(lower, "lower", labels_in(lower, "lower"))
    lower = lower.toarray() if hasattr(lower, "toarray") else lower
    array = _elements(lower, "lower") if hasattr(lower, "dtype") else np.array(lower, object)
    if array.shape not in ((), (n, n)):
        raise ValueError(
            f"{words.option('lower')} must be a scalar or of shape {(n, n)}, not {array.shape}."
        )
    least = np.full(array.shape, Fraction(0), object)
    for index, value in np.ndenumerate(array):
        if value != -np.inf:
            least[index] = max(_real(value, words.element("lower", index)), Fraction(0))
    return np.broadcast_to(least, (n, n)).copy()


def require_concrete(value: object) -> None:
    if is_traced(value):
        raise TypeError("solve_exact works on Python's numbers: call it outside jax.jit and vmap.")


def _elements(array: object, name: str) -> np.ndarray:
    if np.ma.is_masked(array):
        raise ValueError(f"{name} has masked elements; fill or drop them first.")
    if name == "spectrum" and np.asarray(array).ndim != 1:
        raise ValueError(f"spectrum must be a 1-D list, not of shape {np.asarray(array).shape}.")
    return np.asarray(array)


def _complex(value: object, name: str) -> Root:
    """A float stands for the shortest decimal that rounds to it in its own precision."""
    if isinstance(value, tuple | list):
        if len(value) != 2:
            raise ValueError(f"{name} is {value!r:.60}, but a pair must be (real, imaginary).")
        return Root(*(_real(part, name) for part in value))
    if hasattr(value, "dtype") and not np.asarray(value).ndim:
        value = np.asarray(value)[()]
    if isinstance(value, numbers.Rational) and not isinstance(value, bool):
        return Root(Fraction(int(value.numerator), int(value.denominator)), Fraction(0))
    if isinstance(value, str | decimal.Decimal | numbers.Real) and not isinstance(value, bool):
        text = str(value).translate(numerals.LOOK_ALIKES).strip()
        try:
            return Root(*(Fraction(part) for part in numerals.number(text, exact=True)))
        except ValueError as error:
            raise ValueError(f"{name} must be a rational number: {error}") from None
    if hasattr(value, "as_real_imag"):  # SymPy
        parts = value.as_real_imag()
        if not all(part.is_Rational or part.is_Float for part in parts):
            raise ValueError(f"{name} is {value}, whose parts are not both rational.")
        return _complex(parts, name)
    if isinstance(value, complex | np.complexfloating):
        return _complex((value.real, value.imag), name)
    raise TypeError(f"{name} must be a number, not {value!r:.60}.")


def _real(value: object, name: str) -> Rational:
    root = _complex(value, name)
    if root.im or isinstance(value, tuple | list):
        raise TypeError(f"{name} must be made of real numbers, not {value!r:.60}.")
    return root.re
