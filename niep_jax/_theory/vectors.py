"""Known eigenvectors, against each other, the Perron root and the bounds.

A unit vector x counts as an eigenvector if ‖C x − λ x‖ is within a margin, so each test derives
how much of a miss such a residual explains.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from niep_jax._problem.constraints import Kind
from niep_jax._problem.linear import Eigenvectors, Product
from niep_jax._result.reasons import Reason
from niep_jax._theory.box import ENTRIES, SUMS, extremes
from niep_jax._theory.folds import leader
from niep_jax._theory.margins import VECTOR_SLACK, growth
from niep_jax._theory.scaled import Scaled, Violation

GIVEN = Kind.RIGHT_EIGENVECTORS | Kind.LEFT_EIGENVECTORS


class Pairs(NamedTuple):
    """Eigenvalues over the scale, with their unit vectors in columns."""

    kind: Kind
    left: bool
    values: np.ndarray
    vectors: np.ndarray


def _known(s: Scaled) -> list[Pairs]:
    """The caller's vectors, and the Perron vectors that the sums and π stand for."""
    found = []
    for group in s.constraints.conditions(s.re):
        if isinstance(group, Eigenvectors) and group.given is not None:
            x = np.asarray(group.given[0] + 1j * group.given[1])
            values = s.values[: x.shape[1]]
            pair = values.imag != 0
            x, values = np.hstack([x, x[:, pair].conj()]), np.append(values, values[pair].conj())
        elif isinstance(group, Product) and group.kind in SUMS and group.high is None:
            x, values = np.asarray(group.vectors), np.array([s.root])
        else:
            continue
        x = x / x[abs(x).argmax(0), np.arange(values.size)]  # a real vector loses its phase
        found.append(Pairs(group.kind, group.from_left, values, x / np.linalg.norm(x, axis=0)))
    return found


def _residual(s: Scaled) -> float:
    return float(s.slack + VECTOR_SLACK[s.single] + growth(s.n) * s.noise)


def eigenvectors(s: Scaled) -> Iterator[Violation]:
    known = _known(s)
    for first, second in itertools.product(known, known):
        if first.kind in GIVEN:
            yield from _orthogonal(s, first, second)
    for pairs in known:
        if pairs.kind in GIVEN:
            perron = [p.vectors[:, 0] for p in known if p.kind in SUMS and p.left == pairs.left]
            real = (pairs.values.imag == 0) & (abs(pairs.vectors.imag).max(0) <= s.noise)
            pairs = pairs._replace(
                values=pairs.values[real].real, vectors=pairs.vectors[:, real].real
            )
            for value, x in zip(pairs.values, pairs.vectors.T, strict=True):
                yield from _signs(s, pairs, value, x if x.sum() > 0 else -x, perron)
            if real.any() and s.constraints.kinds & ENTRIES:
                yield from _within_bounds(s, pairs)


def _orthogonal(s: Scaled, a: Pairs, b: Pairs) -> Iterator[Violation]:
    """yᵀC x is both λ·yᵀx and μ·yᵀx. Detailed balance makes π⊙x a left eigenvector."""
    c, weights = s.constraints, np.ones(s.n)
    reason = Reason.NOT_BIORTHOGONAL if b.kind in GIVEN else Reason.AGAINST_PERRON_VECTOR
    if a.left == b.left:
        if c.reversible and c.stationary is not None:
            pi = np.asarray(c.stationary)
            weights = pi.min() / pi if a.left else pi / pi.max()
        elif not c.symmetric:
            return
        reason = Reason.NOT_ORTHOGONAL
    cosines = abs((a.vectors.T * weights) @ b.vectors)
    misses = cosines * abs(a.values[:, None] - b.values)
    i, j = np.unravel_index(misses.argmax(), misses.shape)
    if misses[i, j] > 2 * _residual(s):
        first, second = a.values[i], b.values[j]
        figures = a.left, first.real, first.imag, second.real, second.imag, cosines[i, j]
        yield Violation(reason, figures)


def _signs(
    s: Scaled, pairs: Pairs, value: float, x: np.ndarray, perron: list[np.ndarray]
) -> Iterator[Violation]:
    c, residual = s.constraints, _residual(s)
    # For x > 0 no eigenvalue exceeds max (C x)_i / x_i, and for x >= 0 no (C x)_i is negative.
    least = max(float(s.top), float(s.root)) if c.markov else float(s.top)
    if x.min() > 0 and (least - value - float(s.slack)) * x.min() > residual:
        yield Violation(Reason.POSITIVE_VECTOR, (pairs.left, value, least))
    if x.min() >= 0 and not c.unsigned_diagonal and -value * x.max() > residual:
        yield Violation(Reason.POSITIVE_VECTOR, (pairs.left, value, 0))
    if np.abs(value - s.root) > s.slack:
        return
    # A residual turns a simple root's vector by about residual / gap. The square root allows for
    # a matrix far from normal.
    gap = np.sort(np.append(s.distances(s.root), 1))[1]
    gap = min(gap, 1 if c.irreducible else float(s.gap(s.root))) - 2 * s.root_error
    if gap <= 0:
        return
    turn = math.sqrt(residual) / gap
    if -x.min() > turn:
        yield Violation(Reason.MIXED_PERRON_VECTOR, (pairs.left, value))
    if any(np.linalg.norm(x - (x @ y) * y) > turn for y in perron):
        yield Violation(Reason.SECOND_PERRON_VECTOR, (pairs.left, value))


def _within_bounds(s: Scaled, pairs: Pairs) -> Iterator[Violation]:
    image = pairs.vectors * pairs.values
    group = Product(pairs.kind, image, None, pairs.vectors, pairs.left)
    (least, terms), (most, others) = extremes(group, *(side / s.scale for side in s.box.tight))
    margin = _residual(s) * (1 + s.box.forced / s.scale)
    misses = np.maximum(least - image - terms * _residual(s), image - most - others * _residual(s))
    worst, line = leader(misses.T, np.arange(s.n))
    for j in np.flatnonzero(worst > margin):
        yield Violation(Reason.VECTOR_OUT_OF_BOUNDS, (pairs.left, line[j], pairs.values[j]))
