"""Eigenvectors that are known only roughly, or whose eigenvalues are.

The condition on x is |(C x − λ x)ᵢ| <= share·|λ xᵢ| for each i and some λ within the radius of the
value given. That is not linear in C, so it is enclosed between two sets of linear inequalities:
solvers meet the inner one, theorems may assume only the outer one, and the judge takes it as it is.
"""

import dataclasses
import math

import jax
import numpy as np

from niep_jax._problem.arrays import STATIC, Dense, namespace
from niep_jax._problem.discs import Discs

DIRECTIONS = 4
"""A complex component may miss within a disc. Bounds along this many directions make an octagon."""

Rows = tuple[Dense, Dense, Dense]
"""Real vectors X, and the bounds of low <= C X <= high."""


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class VectorRanges:
    x: Dense
    """(2, n, k): the vectors' real and imaginary parts, whose largest is 1 in each column."""
    re: Dense
    im: Dense
    radius: Dense
    """(k,): their eigenvalues, and how far those may move."""
    share: Dense
    real: bool = dataclasses.field(metadata=STATIC)
    """Whether the vectors are known to be real."""
    stationary: bool = dataclasses.field(default=False, metadata=STATIC)
    """Whether the caller gave the one vector as `stationary`."""

    def inner(self) -> Rows:
        """With λ as given, and the octagon inside the disc."""
        xp = namespace(self)
        width = self.share[..., None] * xp.hypot(self.re, self.im)
        flat = (self.x[..., 1, :, :] == 0).all(-2)
        return self._rows(xp.where(flat, width, math.cos(math.pi / 2 / DIRECTIONS) * width))

    def outer(self) -> Rows:
        """For every λ at once, and the octagon around the disc."""
        largest = namespace(self).hypot(self.re, self.im) + self.radius
        return self._rows(self.radius + self.share[..., None] * largest)

    def _rows(self, width: Dense) -> Rows:
        """Bounds Re e^{−iθ}(C x − λ x) by `width`·|x|. Leading axes are a batch."""
        xp, a, b = namespace(self), self.x[..., 0, :, :], self.x[..., 1, :, :]
        re, im, width = (part[..., None, :] for part in (self.re, self.im, width))
        angles = [math.pi * k / DIRECTIONS for k in range(1 if self.real else DIRECTIONS)]

        def turned(real: Dense, imag: Dense) -> Dense:
            return xp.concatenate([math.cos(t) * real + math.sin(t) * imag for t in angles], -1)

        image = turned(re * a - im * b, re * b + im * a)
        room = xp.concatenate([width * xp.hypot(a, b)] * len(angles), -1)
        return turned(a, b), image - room, image + room

    def excess(self, real: Dense, imag: Dense) -> Dense:
        """(n, k): how far the components of C x = `real` + i·`imag` are beyond their allowance.

        That is for the best of three λ: the one given, the Rayleigh quotient, and the middle of the
        ratios (C x)ᵢ / xᵢ. It is in the units of C, as if ‖x‖₂ were 1.
        """
        xp, (a, b) = namespace(self, real), self.x
        square = a * a + b * b
        parts = real * a + imag * b, imag * a - real * b
        ratios = [xp.where(square > 0, p / xp.where(square > 0, square, 1), np.nan) for p in parts]
        discs = Discs(self.re, self.im, self.radius)
        rayleigh = discs.project(parts[0].sum(0) / square.sum(0), parts[1].sum(0) / square.sum(0))
        middle = discs.project(*((xp.nanmin(r, 0) + xp.nanmax(r, 0)) / 2 for r in ratios))

        def beyond(re: Dense, im: Dense) -> Dense:
            miss = xp.hypot(real - (re * a - im * b), imag - (re * b + im * a))
            return xp.maximum(miss - self.share * xp.hypot(re, im) * xp.sqrt(square), 0)

        best = beyond(self.re[None, :], self.im[None, :])
        for re, im in (rayleigh, middle):
            other = beyond(re[None, :], im[None, :])
            best = xp.where((other.max(0) < best.max(0))[None, :], other, best)
        return best / xp.sqrt(square.sum(0, keepdims=True))
