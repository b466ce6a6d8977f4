"""Where the given eigenvalues may lie, if they come with tolerances."""

from typing import NamedTuple

import numpy as np

from niep_jax._problem.arrays import Dense, Either, Real, namespace


class Discs(NamedTuple):
    """One region for each given value: |λ − centre| <= radius. A radius of 0 holds it exactly.

    A real centre allows only real values, and a complex one only those on its side of the axis.
    `room`, `outward` and `project` are those of `Region`, with value j held to disc j.
    """

    re: Dense
    im: Dense
    radius: Dense

    def take(self, order: Dense) -> "Discs":
        return Discs(*(part[order] for part in self))

    def scaled(self, factor: Real) -> "Discs":
        return Discs(*(part * factor for part in self))

    def divided(self, unit: Real) -> "Discs":
        return Discs(*(part / unit for part in self))

    def room(self, re: Either, im: Dense) -> Either:
        """The distance to the circle, negative outside."""
        xp = namespace(re, im, self)
        return xp.subtract(self.radius, xp.hypot(re - self.re, im - self.im))

    def outward(self, re: Either, im: Dense) -> tuple[Either, Either]:
        """The unit direction in which `room` falls; 0 at the centre."""
        xp, x, y = namespace(re, im, self), re - self.re, im - self.im
        length = xp.hypot(xp.where((x != 0) | (y != 0), x, 1), y)
        return xp.divide(x, length), xp.divide(y, length)

    def project(self, re: Either, im: Dense, margin: Real = 0) -> tuple[Either, Either]:
        """The nearest values with `margin` of room, or the centre of a smaller disc."""
        xp = namespace(re, im, self)
        im = xp.where(xp.sign(im) == xp.sign(self.im), im, 0)
        radius = xp.maximum(self.radius - margin, 0)
        inside = xp.hypot(re - self.re, im - self.im) <= radius
        across, up = self.outward(re, im)
        return (
            xp.where(inside, re, self.re + radius * across),
            xp.where(inside, im, self.im + radius * up),
        )

    def nearest(self, re: Either, im: Dense) -> tuple[Either, Either]:
        """(k, m): the point of each disc that each of m eigenvalues of one matrix can stand for.

        A pair stays conjugate, so a real value can be half of one only if it is double. It stands
        for a point as far off the axis as it is from being that.
        """
        xp, discs = namespace(re, im, self), Discs(*(part[:, None] for part in self))
        height = im[None, :]
        if xp is not np or self.im.any():
            apart = xp.hypot(re[:, None] - re[None, :], height)
            half_gap = xp.where(xp.eye(re.size, dtype=bool), np.inf, apart).min(1)[None, :] / 2
            lifted = xp.sign(discs.im) * xp.minimum(half_gap, xp.abs(discs.im) + discs.radius)
            height = xp.where(height == 0, lifted, height)
        return discs.project(xp.asarray(re)[None, :], height)

    def misses(self, re: Either, im: Dense) -> Either:
        """(k, m): how far each of those eigenvalues is from each disc."""
        xp, (x, y) = namespace(re, im, self), self.nearest(re, im)
        return xp.hypot(x - re[None, :], y - im[None, :])
