"""Sparse matrices for lists on the edge of realizability, and ways to join smaller matrices."""

import random
from collections import Counter
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from niep_jax._construct.exact.roots import Root, denominator, polynomial, power, trace
from niep_jax._construct.exact.splitting import shares


def companions(roots: Sequence[Root], radius: Any, rng: random.Random) -> Iterator[np.ndarray]:
    """Nonnegative matrices with a diagonal d, ones above it, and a last row c.

    The characteristic polynomial is Π(x − dᵢ) − Σⱼ cⱼ Π_{i<j}(x − dᵢ), so −c holds the coefficients
    of Newton's form at the points d. Equal points give Laffey and Šmigoc's matrix. Each matrix is
    followed by the diagonally similar one whose rows sum to the radius.
    """
    coefficients, total, unit = polynomial(roots), trace(roots), denominator(roots)
    n = len(coefficients) - 1
    even = [Fraction((total * unit + i) // n, unit) for i in range(n)]
    drawn = [shares(int(total * unit), [1] * n, rng) / Fraction(unit) for _ in range(8)]
    last = [0] * (n - 1) + [total]
    diagonals: list[Any] = [even, even[::-1], [Fraction(total) / n] * n, last, *drawn]
    for diagonal in diagonals:
        matrix, quotient = np.eye(n, k=1, dtype=int).astype(object), list(coefficients)
        for j, point in enumerate(diagonal):
            for i in range(1, len(quotient)):  # synthetic division by x − point
                quotient[i] += point * quotient[i - 1]
            matrix[-1, j] = -quotient.pop()
            matrix[j, j] = point
        if matrix.min() >= 0:
            yield matrix
            perron = np.array([Fraction(1), *(radius - d for d in diagonal[:-1])]).cumprod()
            if perron.min() > 0:
                yield matrix * perron / perron[:, None]


def powers_if_periodic(roots: Sequence[Root], h: int) -> list[Root] | None:
    """One λʰ for each orbit, if a turn by 2π/h maps the list of nonzero roots to itself.

    Rational parts allow only the periods 2 and 4.
    """
    values = Counter([*roots, *(Root(re, -im) for re, im in roots if im)])
    turned = {Root(-re, -im) if h == 2 else Root(-im, re): k for (re, im), k in values.items()}
    if turned != values or Root(0, 0) in values:
        return None
    powers = Counter(power(root, h) for root in values.elements())
    return [root for root, k in powers.items() if root.im >= 0 for _ in range(k // h)]


def cyclic(block: np.ndarray, h: int, link: Any) -> np.ndarray:
    """A matrix of period h whose eigenvalues are all the h-th roots of the block's."""
    size = len(block)
    matrix = np.eye(h * size, k=size, dtype=int).astype(object) * link
    matrix[-size:, :size] = block / Fraction(link) ** (h - 1)
    return matrix


def stacked(top: np.ndarray, bottom: np.ndarray, link: Any, rng: random.Random) -> np.ndarray:
    """[[top, 0], [X, bottom]], where each row of X sums to `link`."""
    size = len(top)
    matrix = np.zeros((size + len(bottom),) * 2, object)
    matrix[:size, :size], matrix[size:, size:] = top, bottom
    for row in matrix[size:]:
        row[:size] = _divided(link, size, rng)
    return matrix


def padded(matrix: np.ndarray, zeros: int, whole: bool, rng: random.Random) -> np.ndarray:
    """Adds zero eigenvalues, each by copying a row and sharing its column with the copy."""
    for _ in range(zeros):
        j = max(range(len(matrix)), key=lambda j: (matrix[:, j].max(), rng.random()))
        matrix = np.vstack([matrix, matrix[j]])
        if whole or any(Fraction(x).numerator > 1 for x in matrix[:, j]):
            parts = np.array([_divided(x, 2, rng) for x in matrix[:, j]])
        else:  # only a larger denominator leaves something for both states
            parts = matrix[:, [j, j]] / Fraction(2)
        matrix = np.column_stack([matrix, parts[:, 1]])
        matrix[:, j] = parts[:, 0]
    return matrix


def _divided(total: Any, parts: int, rng: random.Random) -> np.ndarray:
    """Random fractions that sum to `total`, with no larger denominator."""
    top, bottom = Fraction(total).as_integer_ratio()
    return shares(top, [1] * parts, rng) / Fraction(bottom)
