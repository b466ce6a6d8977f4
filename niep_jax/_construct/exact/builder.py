"""Tries the exact constructions in turn, simplest entries first, and keeps the best matrix."""

import itertools
import math
import random
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from niep_jax._construct.exact import boundary
from niep_jax._construct.exact.roots import (
    Rational,
    Root,
    as_complex,
    denominator,
    in_units,
    order,
    polynomial,
    split_perron,
)
from niep_jax._construct.exact.rounding import Solver, rounded_solutions
from niep_jax._construct.exact.splitting import split_states
from niep_jax._construct.exact.walk import anneal
from niep_jax._construct.matrices import cyclic
from niep_jax._construct.splitting import halves
from niep_jax._problem.polynomial import characteristic_polynomial, cleared

MULTIPLES = (1, 2, 3, 4, 6, 10, 12, 24, 60, 240)
"""The denominators tried, as multiples of the spectrum's own."""

DRAWS = 12
"""How many irreducible matrices of one construction are compared."""

PARTS = 40
"""The most sublists that one call tries to realize."""


class Rank(NamedTuple):
    """Lower is better, field by field."""

    classes: int
    """Of states that reach one another. An irreducible matrix has one."""
    denominator: int
    zeros: int
    largest: int


def rank(matrix: np.ndarray) -> Rank:
    whole, d = cleared(matrix)
    classes = connected_components(whole != 0, connection="strong")[0]
    return Rank(classes, d, int((whole == 0).sum()), whole.max())


class Builder:
    def __init__(self, equal_sums: bool, integer: bool, rng: random.Random) -> None:
        self.equal_sums, self.integer, self.rng = equal_sums, integer, rng
        self.parts: dict[tuple[tuple[Root, ...], bool], np.ndarray | None] = {}

    def build(self, roots: Sequence[Root], lower: np.ndarray, solve: Solver) -> np.ndarray | None:
        """A matrix with these roots and entries >= `lower`. `solve` is the last resort."""
        found, split = self.best(roots, lower, self.equal_sums), split_perron(roots)
        irreducible = found is not None and rank(found).classes == 1
        if irreducible or self.integer or not split or not _may_be_positive(*split):
            return found
        made = rounded_solutions(*split, lower, self.equal_sums, solve)
        return next((m for m in made if self.suits(m, lower, split[0], self.equal_sums)), found)

    def suits(
        self, matrix: np.ndarray, lower: np.ndarray, radius: Rational, equal_sums: bool
    ) -> bool:
        if (matrix < lower).any() or (equal_sums and (matrix.sum(1) != radius).any()):
            return False
        return not self.integer or cleared(matrix)[1] == 1

    def best(self, roots: Sequence[Root], lower: np.ndarray, equal_sums: bool) -> np.ndarray | None:
        """Stops after the first construction that gives as few classes as the list allows."""
        if not (split := split_perron(roots)):
            return None
        radius, others = split
        found: list[tuple[Rank, np.ndarray]] = []
        fewest = 1 + others.count(Root(radius, 0))
        for made in self.constructions(radius, others, lower, equal_sums, found):
            good = 0
            for matrix in made:
                if self.suits(matrix, lower, radius, equal_sums):
                    found.append((rank(matrix), matrix))
                    good += found[-1][0].classes == fewest
                    if good == DRAWS:
                        break
            if good:
                break
        return min(found, key=lambda pair: pair[0])[1] if found else None

    def constructions(
        self,
        radius: Rational,
        others: list[Root],
        lower: np.ndarray,
        equal_sums: bool,
        found: list[tuple[Rank, np.ndarray]],
    ) -> Iterator[Iterable[np.ndarray]]:
        """Each is a stream of candidates. `found` grows as the caller takes them."""
        n, roots = len(lower), [Root(radius, 0), *others]
        if not others:
            yield [np.array([[radius]], object)]
            return
        # Raising any entry of an irreducible matrix raises its Perron root, so this may be the
        # only solution, which no random search would hit.
        if lower.any() and characteristic_polynomial(lower) == polynomial(roots):
            yield [lower]
        own = denominator(roots)
        joint = math.lcm(own, cleared(lower)[1])

        def over(d: int) -> tuple[int, list[Root], np.ndarray]:
            return int(radius * d), in_units(others, d), -(-lower * d // 1)

        def split(d: int, rounds: int) -> Iterator[np.ndarray]:
            return (m / Fraction(d) for m in split_states(*over(d), self.rng, rounds))

        def walk(d: int) -> Iterator[np.ndarray]:
            return (m / Fraction(d) for m in anneal(*over(d), equal_sums, self.rng))

        rounds = max(2, 120 // n) if n <= 12 else 2
        yield _first_of(split(own, rounds))
        yield walk(own)
        if not self.integer:
            finest = list(_first_of(split(MULTIPLES[-1] * joint, rounds)))
            fewest = min((rank(m).classes for m in finest), default=n + 1)
            # Coarser grids are worth a search only if the finest gains something.
            if fewest < min((each.classes for each, _ in found), default=n + 1):
                for d in sorted({k * base for k in MULTIPLES for base in (own, joint)})[1:-1]:
                    yield _first_of(split(d, rounds // 2))
                yield finest
            yield from (walk(k * joint) for k in (2, 6))
        yield self.sparse(roots, radius, lower, equal_sums)

    def sparse(
        self, roots: list[Root], radius: Rational, lower: np.ndarray, equal_sums: bool
    ) -> Iterator[np.ndarray]:
        """Matrices from `boundary`. By Brauer's theorem, adding 1ℓᵀ lifts them over the bounds."""
        lift = lower.max(0)
        lift = -(-lift // 1) if self.integer else lift
        roots, radius = [Root(radius - lift.sum(), 0), *roots[1:]], radius - lift.sum()
        if not (split := split_perron(roots)) or split[0] != radius:
            return
        equal_sums |= bool(lift.any())
        for matrix in self.assembled(roots, radius, equal_sums):
            if not equal_sums or (matrix.sum(1) == radius).all():
                yield matrix + lift

    def assembled(
        self, roots: list[Root], radius: Rational, equal_sums: bool
    ) -> Iterator[np.ndarray]:
        yield from boundary.companions(roots, radius, self.rng)
        nonzero = [root for root in roots if any(root)]
        if 0 < len(nonzero) < len(roots) and (core := self.part(nonzero, equal_sums)) is not None:
            yield boundary.with_zeros(core, len(roots) - len(nonzero), self.integer, self.rng)
        for h in (2, 4):  # the only periods that rational parts allow
            powers = boundary.orbit_powers(roots, h)
            if powers and (block := self.part(powers, equal_sums)) is not None:
                yield from (cyclic(block, h, Fraction(link)) for link in (radius, 1))
        if not radius:
            return
        roots = sorted(roots, reverse=True)
        rng = np.random.default_rng(self.rng.getrandbits(64))
        for side in halves(as_complex(roots, radius)[: len(roots)], 0, 1e-12, rng)[:8]:
            sides = ([*itertools.compress(roots, mask)] for mask in (side, ~side))
            first, second = sorted(sides, reverse=True)
            if (bottom := self.part(second, equal_sums)) is None:
                continue
            if (top := self.part(first, equal_sums)) is not None:
                yield boundary.stacked(top, bottom, radius - second[0].re, self.rng)
                return

    def part(self, roots: list[Root], equal_sums: bool) -> np.ndarray | None:
        key = tuple(sorted(roots)), equal_sums
        if key not in self.parts and len(self.parts) < PARTS:
            self.parts[key] = None
            self.parts[key] = self.best(roots, np.zeros((order(roots),) * 2, object), equal_sums)
        return self.parts.get(key)


def _first_of(matrices: Iterator[np.ndarray]) -> Iterator[np.ndarray]:
    """Cuts a stream short: if so many of its matrices are reducible, the rest will be too."""
    return itertools.islice(matrices, 6 * DRAWS)


def _may_be_positive(radius: Rational, others: Sequence[Root]) -> bool:
    """A matrix that is positive off its diagonal has no other eigenvalue on its Perron circle."""
    return bool(others) and all(re * re + im * im < radius * radius for re, im in others)
