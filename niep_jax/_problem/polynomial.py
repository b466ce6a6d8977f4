"""Characteristic polynomials in exact arithmetic. Coefficients run from the highest power down."""

import math
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike


def characteristic_polynomial(matrix: ArrayLike) -> list[Fraction]:
    """det(xI − matrix), for finite floats, integers or fractions taken at their exact values.

    Berkowitz's recurrence needs no division, so it runs on the integers d·matrix, in n⁴/4 products.
    For A bordered by a row r, a column c and a corner a, the Schur complement gives
    p_new(x) = p_A(x)·(x − a − Σₖ r Aᵏ c / xᵏ⁺¹), in which the negative powers cancel.
    """
    a, denominator = cleared(matrix)
    coefficients = np.ones(1, object)
    for k in range(len(a)):
        series, column = [1, -a[k, k]], a[:k, k]
        for _ in range(k):
            series.append(-(a[k, :k] @ column))
            column = a[:k, :k] @ column
        coefficients = np.convolve(coefficients, np.array(series, object))[: k + 2]
    return [Fraction(c, denominator**k) for k, c in enumerate(coefficients)]


def cleared(numbers: ArrayLike) -> tuple[np.ndarray, int]:
    """The object array of integers d·numbers, and the least positive d that gives one."""
    array = np.asarray(numbers)
    exact = [Fraction(x) for x in array.ravel().tolist()]
    d = math.lcm(*(x.denominator for x in exact))
    whole = [int(x.numerator) * (d // int(x.denominator)) for x in exact]
    return np.array(whole, object).reshape(array.shape), d
