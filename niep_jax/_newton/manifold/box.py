"""The paper's S⊙S, generalised to a map φ(S) whose values are exactly those within given bounds.

With a lower bound alone, φ(s) = lower + s², and with an upper bound alone, upper − s². Between two
bounds that are w apart, a second parabola takes over halfway:

    φ(s) = lower + s²  for s² <= w/2,      φ(s) = upper − (√(2w) − |s|)²  beyond.

That is continuously differentiable, and φ′² is four times the distance to the nearer bound, just as
for the plain square.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from niep_jax._problem.arrays import Dense

MOST_MARGIN = 0.2
"""The part of the width between two bounds that `fit` keeps clear at either end, at most."""


class Box(NamedTuple):
    """Elementwise bounds, held in finite numbers so that they can be differentiated."""

    base: Array
    """φ(0): the lower bound, or the upper one where there is no other."""
    fixed: Array
    """Where both bounds are equal. S is 0 there."""
    unbounded: Array
    """Where there is no bound at all. These elements are left out of G."""
    sign: Array | None = None
    """−1 where `base` is an upper bound. None, like `width`, if there are no upper bounds."""
    width: Array | None = None
    """The distance between two bounds, or 0 where there is only one."""

    def scaled(self, factor: Array) -> "Box":
        width = None if self.width is None else self.width * factor
        return self._replace(base=self.base * factor, width=width)

    def value(self, s: Array) -> Array:
        """φ(S)."""
        if self.width is None or self.sign is None:
            return self.base + s * s
        top = self.width - (self._end() - jnp.abs(s)) ** 2
        return self.base + self.sign * jnp.where(self._upper_half(s * s), top, s * s)

    def room(self, x: Array) -> Array:
        """The distance from x to the nearer bound, negative outside."""
        if self.width is None or self.sign is None:
            return x - self.base
        inside = self.sign * (x - self.base)
        return jnp.where(self._upper_half(inside), self.width - inside, inside)

    def room_at(self, s: Array) -> Array:
        """`room(value(s))`, without the cancellation."""
        if self.width is None:
            return s * s
        return jnp.where(self._upper_half(s * s), (self._end() - jnp.abs(s)) ** 2, s * s)

    def margin(self, wanted: Array | float) -> Array | float:
        """`wanted`, or less between two bounds that are close."""
        if self.width is None:
            return wanted
        return jnp.where(self.width > 0, jnp.minimum(wanted, MOST_MARGIN * self.width), wanted)

    def fit(self, x: Array, margin: Array | float) -> Array:
        """The S for which φ(S) is nearest to x while `margin` away from the bounds."""
        s = jnp.sqrt(jnp.maximum(self.room(x), self.margin(margin)))
        if self.width is not None and self.sign is not None:
            s = jnp.where(self._upper_half(self.sign * (x - self.base)), self._end() - s, s)
        return jnp.where(self.fixed | self.unbounded, 0, s)

    def _end(self) -> Array:
        """The s at which φ reaches the second bound."""
        assert self.width is not None
        return jnp.sqrt(2 * jnp.where(self.width > 0, self.width, 1))

    def _upper_half(self, inside: Array) -> Array:
        assert self.width is not None
        return (self.width > 0) & (inside > self.width / 2)


def box_between(lower: Dense, upper: Dense | None, fixed: Array) -> Box:
    """Either bound may be infinite. `upper` is None if only the `fixed` elements have one."""
    below = jnp.isfinite(lower)
    if upper is None:
        return Box(jnp.where(below, lower, 0), fixed, ~below)
    above, one = jnp.isfinite(upper), jnp.ones((), lower.dtype)
    lower, upper = jnp.where(below, lower, 0), jnp.where(above, upper, 0)
    return Box(
        base=jnp.where(below, lower, upper),
        fixed=fixed | (below & above & (upper <= lower)),
        unbounded=~below & ~above,
        sign=jnp.where(below, one, -one),
        width=jnp.where(below & above, upper - lower, 0),
    )
