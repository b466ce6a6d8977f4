"""Turns one argument into an array of numbers, or raises an error that names it."""

import numbers
from collections.abc import Mapping, Set, ValuesView
from typing import Any, SupportsComplex

import jax.numpy as jnp
import numpy as np

from niep_jax._problem import numerals, words
from niep_jax._problem.arrays import Dense, is_traced, is_tracer
from niep_jax._problem.inputs import SparseMatrix
from niep_jax._problem.labels import is_graph, is_table, weights
from niep_jax._problem.sizes import MAX_ORDER, require_dense_size, too_large


def as_numbers(value: object, name: str, kinds: str) -> Any:
    """`value` as a NumPy array, or a JAX one if it is traced, with a dtype kind from `kinds`."""
    if is_tracer(value) or (isinstance(value, list | tuple) and is_traced(value)):
        array: Dense = jnp.asarray(value)
    else:
        array = _concrete_numbers(value, name)
    if array.dtype == jnp.bfloat16:
        array = array.astype(np.float32)
    # NumPy's `eig` returns complex arrays even where every value is real.
    if "f" in kinds and "c" not in kinds and array.dtype.kind == "c":
        if is_traced(array):  # `Problem.well_formed` refuses a NaN
            array = jnp.where(array.imag == 0, array.real, np.nan)
        elif not array.imag.any():
            array = array.real
    if array.dtype.kind not in kinds:
        wanted = "numbers" if "c" in kinds else "real numbers"
        shown = repr(value) if len(repr(value)) < 60 else f"values of type {array.dtype}"
        raise TypeError(f"{words.option(name)} must hold {wanted}, not {shown}.")
    return array


def _concrete_numbers(value: object, name: str) -> np.ndarray:
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked elements; fill or drop them first.")
    require_dense_size(value, name)
    if is_graph(value):
        return weights(value)
    try:
        array = np.asarray(value.toarray() if hasattr(value, "toarray") else value)
    except ValueError:
        raise ValueError(f"{name} is ragged: its rows differ in length.") from None
    if name == "pattern" and hasattr(value, "tocoo") and array.ndim == 2:
        array[stored_zeros(value)] = 1
    if array.dtype.kind not in "OU" or value is None:
        return array
    values = np.empty(array.shape, complex)
    for index, element in np.ndenumerate(array):
        try:
            values[index] = _complex(element)
        except OverflowError:
            raise ValueError(f"{words.element(name, index)} is too large for a float.") from None
        except (TypeError, ValueError) as error:
            cause = error if isinstance(element, str) else f"{element!r:.60} is not a number."
            where = f"at {words.element(name, index)}, " if index else ""
            raise TypeError(f"{words.option(name)} must hold numbers: {where}{cause}") from None
    return values if values.imag.any() else values.real


def stored_zeros(matrix: SparseMatrix) -> tuple[np.ndarray, np.ndarray]:
    """The rows and columns of the zeros in a sparse matrix that stand for edges of weight 0.

    Those on the diagonal do not, as `setdiag(0)` leaves them there to remove the loops. Nor do
    False, and the zeros that fill the blocks of the BSR format.
    """
    from scipy.sparse import coo_array

    entries = coo_array(matrix)
    meant = entries.dtype != bool and getattr(matrix, "format", "") != "bsr"
    zero = (entries.data == 0) & (entries.row != entries.col) & meant
    return entries.row[zero], entries.col[zero]


def _complex(element: str | SupportsComplex) -> complex:
    """The value of a string, a `Fraction`, a `Decimal`, or a number of SymPy's or mpmath's."""
    if isinstance(element, str):
        text = element.translate(numerals.LOOK_ALIKES).strip()
        return float(text) if text.lstrip("+-") == "inf" else complex(*numerals.number(text))
    if type(element).__name__ == "NAType":  # pandas' missing value
        return np.nan
    value = complex(element)
    # SymPy writes some real roots with complex radicals, which cancel only to rounding.
    noise = hasattr(element, "evalf") and abs(value.imag) < 1e-15 * abs(value.real)
    return value.real if noise else value


def listed(spectrum: object) -> object:
    """A spectrum as a sequence, with its values as they came.

    It may be one string, a set, a table or SymPy matrix with one row or column, or a mapping from
    each eigenvalue to its multiplicity, as `sympy.Matrix.eigenvals` returns.
    """
    if isinstance(spectrum, str):
        return numerals.typed_list(spectrum)
    if isinstance(spectrum, Mapping):
        for value, count in spectrum.items():
            if not isinstance(count, numbers.Integral) or not 1 <= int(count) <= MAX_ORDER:
                raise ValueError(
                    "A dictionary as spectrum gives each eigenvalue's multiplicity, a whole number "
                    f"from 1 to {MAX_ORDER}, but that of {value!r} is {count!r:.60}."
                )
        if (total := sum(map(int, spectrum.values()))) > MAX_ORDER:
            raise too_large(f"The order {total} is too large")
        spectrum = [value for value, count in spectrum.items() for _ in range(count)]
    elif isinstance(spectrum, range) and len(spectrum) > MAX_ORDER:
        raise too_large(f"The order {len(spectrum)} is too large")
    elif isinstance(spectrum, Set | ValuesView):
        spectrum = list(spectrum)
    elif is_table(spectrum) or hasattr(spectrum, "eigenvals"):
        spectrum = np.asarray(spectrum)
        spectrum = spectrum.ravel() if 1 in spectrum.shape else spectrum
    if isinstance(spectrum, np.ndarray) and spectrum.ndim == 1 and spectrum.dtype.kind in "OU":
        spectrum = spectrum.tolist()
    if isinstance(spectrum, list | tuple) and any(isinstance(x, str) for x in spectrum):
        texts = [x.translate(numerals.LOOK_ALIKES) if isinstance(x, str) else "" for x in spectrum]
        signs = zip(spectrum, numerals.with_both_signs(texts), strict=True)
        return [y for x, both in signs for y in (both if isinstance(x, str) else [x])]
    return spectrum


def reject(bad: Dense, array: Dense, name: str, rule: str, labels: words.Labels = None) -> None:
    """Raises a ValueError that names the first element of `array` marked in `bad`.

    Traced values raise nothing: `Problem.well_formed` judges them when the program runs.
    """
    if not is_traced((bad, array)) and np.any(bad):
        index = tuple(int(i) for i in np.argwhere(bad)[0])[: np.ndim(array)]
        value = np.asarray(array)[index]
        raise ValueError(f"{words.element(name, index, labels)} is {value}, but {rule}.")


def whole_number(value: object, name: str, least: int) -> int:
    if is_traced(value):
        raise TypeError(f"{name} sets an array's shape, so it must be static under jax.jit.")
    if (number := np.asarray(value)).ndim or number.dtype.kind not in "iu":
        raise TypeError(f"{name} must be an integer, not {value!r}.")
    if number < least:
        raise ValueError(f"{words.option(name)} must be at least {least}, not {value}.")
    return int(number)


def positive_number(value: object, name: str) -> float:
    """A float, or the tracer of one."""
    number = as_numbers(value, name, "iuf")
    if number.ndim:
        raise ValueError(f"{name} must be one positive number, not of shape {number.shape}.")
    if is_traced(number):
        return number
    if not 0 < number < np.inf:
        raise ValueError(f"{words.option(name)} must be a positive number, not {value!r}.")
    return float(number)
