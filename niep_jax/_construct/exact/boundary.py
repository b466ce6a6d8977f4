"""Sparse matrices for lists on the edge of realizability, and ways to join smaller matrices."""

import random
from collections import Counter
from collections.abc import Iterator, Sequence
from fractions import Fraction

import numpy as np

from niep_jax._construct.exact.roots import (
    Rational,
    Root,
    denominator,
    order,
    polynomial,
    power,
    with_conjugates,
)
from niep_jax._construct.exact.splitting import shares
from niep_jax._construct.matrices import companion, with_copies


def companions(roots: Sequence[Root], radius: Rational, rng: random.Random) -> Iterator[np.ndarray]:
    """Nonnegative companion matrices with the trace spread along the diagonal in several ways.

    An even spread gives Laffey and Šmigoc's matrix. Each matrix is followed by the diagonally
    similar one whose rows sum to the radius.
    """
    coefficients, n, unit = polynomial(roots), order(roots), denominator(roots)
    total = Fraction(-coefficients[1])
    even = [Fraction((total * unit + i) // n, unit) for i in range(n)]
    drawn = [list(shares(int(total * unit), [1] * n, rng) / Fraction(unit)) for _ in range(8)]
    for diagonal in (even, even[::-1], [total / n] * n, [0 * total] * (n - 1) + [total], *drawn):
        if (matrix := companion(np.array(coefficients, object), diagonal)).min() >= 0:
            yield matrix
            perron = np.array([Fraction(1), *(radius - d for d in diagonal[:-1])]).cumprod()
            if perron.min() > 0:
                yield matrix * perron / perron[:, None]


def orbit_powers(roots: Sequence[Root], h: int) -> list[Root]:
    """One λʰ for each orbit, if the roots are nonzero and their polynomial is one in xʰ."""
    if Root(0, 0) in roots or any(c for k, c in enumerate(polynomial(roots)) if k % h):
        return []
    powers = Counter(power(root, h) for root in with_conjugates(roots))
    return [root for root, k in powers.items() if root.im >= 0 for _ in range(k // h)]


def stacked(top: np.ndarray, bottom: np.ndarray, link: Rational, rng: random.Random) -> np.ndarray:
    """[[top, 0], [X, bottom]], where each row of X sums to `link`."""
    size = len(top)
    matrix = np.zeros((size + len(bottom),) * 2, object)
    matrix[:size, :size], matrix[size:, size:] = top, bottom
    for row in matrix[size:]:
        row[:size] = _divided(link, size, rng)
    return matrix


def with_zeros(matrix: np.ndarray, zeros: int, whole: bool, rng: random.Random) -> np.ndarray:
    """Adds zero eigenvalues by splitting states, if possible with no larger denominator."""
    for _ in range(zeros):
        j = max(range(len(matrix)), key=lambda j: (matrix[:, j].max(), rng.random()))
        column, split = [*matrix[:, j], matrix[j, j]], np.ones((len(matrix) + 1,) * 2, object)
        split[:, [j, -1]] = Fraction(1, 2)
        if whole or any(Fraction(x).numerator > 1 for x in column):
            split[:, [j, -1]] = [_divided(x, 2, rng) / (x or 1) for x in column]
        matrix = with_copies(matrix, [j], split)
    return matrix


def _divided(total: Rational, parts: int, rng: random.Random) -> np.ndarray:
    """Random fractions that sum to `total`, with no larger denominator."""
    top, bottom = Fraction(total).as_integer_ratio()
    return shares(top, [1] * parts, rng) / Fraction(bottom)
