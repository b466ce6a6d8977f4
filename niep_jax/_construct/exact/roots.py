"""Lists of eigenvalues with rational parts."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np


class Root(NamedTuple):
    """re + i·im. In a list of roots, one with im > 0 also stands for its conjugate."""

    re: Any
    im: Any

    @property
    def width(self) -> int:
        return 2 if self.im else 1

    def __str__(self) -> str:
        return (
            f"{self.re} {'-' if self.im < 0 else '+'} {abs(self.im)}i" if self.im else f"{self.re}"
        )


def order(roots: Sequence[Root]) -> int:
    return sum(root.width for root in roots)


def trace(roots: Sequence[Root]) -> Any:
    return sum(root.width * root.re for root in roots)


def denominator(roots: Sequence[Root]) -> int:
    return math.lcm(*(Fraction(part).denominator for root in roots for part in root))


def as_complex(roots: Sequence[Root], unit: Any = 1) -> np.ndarray:
    """All the values over `unit`, rounded."""
    values = np.array([complex(Fraction(re) / unit, Fraction(im) / unit) for re, im in roots])
    return np.append(values, values[values.imag > 0].conj())


def polynomial(roots: Sequence[Root]) -> list[Any]:
    """The monic polynomial with these roots, from the highest power down."""
    product = np.ones(1, object)
    for re, im in roots:
        factor = [1, -2 * re, re * re + im * im] if im else [1, -re]
        product = np.convolve(product, np.array(factor, object))
    return list(product)


def split_perron(roots: Sequence[Root]) -> tuple[Any, list[Root]] | None:
    """The spectral radius and the other roots, or None if it is not in the list."""
    radius = max(root.re for root in roots)
    if radius < 0 or any(re * re + im * im > radius * radius for re, im in roots):
        return None
    others = list(roots)
    others.remove(Root(radius, 0))
    return radius, others


def power(root: Root, k: int) -> Root:
    re, im = 1, 0
    for _ in range(k):
        re, im = re * root.re - im * root.im, re * root.im + im * root.re
    return Root(re, im)


def in_units(roots: Sequence[Root], d: int) -> list[Root]:
    """d times the roots, as integers."""
    return [Root(int(re * d), int(im * d)) for re, im in roots]
