"""Eigenvectors that are known only roughly, or whose eigenvalues are.

The condition on x is |(C x − λ x)ᵢ| <= share·|λ xᵢ| for each i, where λ is the value given or an
eigenvalue within its radius. That is not linear in C, so it is enclosed between two sets of linear
inequalities: solvers meet the inner one, theorems assume the outer, and the judge takes it as is.
"""

import dataclasses
import math

import jax

from niep_jax._problem.arrays import STATIC, Dense, Real, namespace
from niep_jax._problem.discs import Discs
from niep_jax._problem.matching import squared_distances

DIRECTIONS = 4
"""A complex component may miss within a disc. Bounds along this many directions make an octagon."""

Values = tuple[Dense, Dense]
"""The real and imaginary parts of some eigenvalues."""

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

    def excess(self, real: Dense, imag: Dense, values: Values | None) -> Dense:
        """(n, k): how far the components of C x = `real` + i·`imag` are beyond their allowance.

        λ is the one given, or the one among C's `values` that is nearest the Rayleigh quotient.
        That quotient may be λ too, but with no allowance, so that it is an eigenvalue as well. The
        result is in the units of C, as if ‖x‖₂ were 1.
        """
        xp, (a, b) = namespace(self, real), self.x
        square, discs = (a * a + b * b).sum(0), Discs(self.re, self.im, self.radius)
        rayleigh = (real * a + imag * b).sum(0) / square, (imag * a - real * b).sum(0) / square

        def beyond(value: Values, share: Real) -> Dense:
            re, im = (part[None, :] for part in discs.project(*value))
            x, y = re * a - im * b, re * b + im * a
            return xp.maximum(xp.hypot(real - x, imag - y) - share * xp.hypot(x, y), 0)

        best, others = beyond((self.re, self.im), self.share), [beyond(rayleigh, 0)]
        if values is not None:
            nearest = squared_distances(rayleigh, values).argmin(1)
            others.append(beyond((values[0][nearest], values[1][nearest]), self.share))
        for other in others:
            best = xp.where((other.max(0) < best.max(0))[None, :], other, best)
        return best / xp.sqrt(square)[None, :]
