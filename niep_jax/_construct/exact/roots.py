"""Lists of eigenvalues with rational parts."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

Rational = int | Fraction


class Root(NamedTuple):
    """re + i·im. In a list of roots, one with im > 0 also stands for its conjugate."""

    re: Rational
    im: Rational

    @property
    def width(self) -> int:
        return 2 if self.im else 1

    def __str__(self) -> str:
        return (
            f"{self.re} {'-' if self.im < 0 else '+'} {abs(self.im)}i" if self.im else f"{self.re}"
        )


def order(roots: Sequence[Root]) -> int:
    return sum(root.width for root in roots)


def trace(roots: Sequence[Root]) -> Rational:
    return sum(root.width * root.re for root in roots)


def with_conjugates(roots: Sequence[Root]) -> list[Root]:
    return [*roots, *(Root(re, -im) for re, im in roots if im)]


def denominator(roots: Sequence[Root]) -> int:
    return math.lcm(*(Fraction(part).denominator for root in roots for part in root))


def as_complex(roots: Sequence[Root], unit: Rational = 1) -> np.ndarray:
    """All the values over `unit`, rounded."""
    return np.array([complex(*(Fraction(x) / unit for x in z)) for z in with_conjugates(roots)])


def polynomial(roots: Sequence[Root]) -> list[Rational]:
    """The monic polynomial with these roots, from the highest power down."""
    product = np.ones(1, object)
    for re, im in roots:
        factor = [1, -2 * re, re * re + im * im] if im else [1, -re]
        product = np.convolve(product, np.array(factor, object))
    return list(product)


def split_perron(roots: Sequence[Root]) -> tuple[Rational, list[Root]] | None:
    """The spectral radius and the other roots, or None if it is not in the list."""
    radius = max(root.re for root in roots)
    if radius < 0 or any(re * re + im * im > radius * radius for re, im in roots):
        return None
    others = list(roots)
    others.remove(Root(radius, 0))
    return radius, others


def power(root: Root, k: int) -> Root:
    z = Root(1, 0)
    for _ in range(k):
        z = Root(z.re * root.re - z.im * root.im, z.re * root.im + z.im * root.re)
    return z


def in_units(roots: Sequence[Root], d: int) -> list[Root]:
    """d times the roots, as integers."""
    return [Root(int(re * d), int(im * d)) for re, im in roots]
