"""Where the eigenvalues that are not given may lie."""

import dataclasses
import functools
import math
from collections.abc import Iterable
from typing import NamedTuple

import jax

from niep_jax._problem.arrays import Dense, Either, Real, namespace
from niep_jax._problem.corners import leg, nearest_points

NO_BOUNDS = {
    "min_modulus": 0.0,
    "max_modulus": math.inf,
    "min_real": -math.inf,
    "max_real": math.inf,
    "max_imag": math.inf,
}


class Side(NamedTuple):
    """One bound, seen from some values: their distance to it, and its outward unit normal."""

    room: Dense
    across: Dense
    up: Dense


@jax.tree_util.register_pytree_node_class
@dataclasses.dataclass(frozen=True)
class Region:
    """The eigenvalues λ that meet all of these bounds, for `free_region`.

    Attributes:
        min_modulus: |λ| is at least this.
        max_modulus: |λ| is at most this.
        min_real: Re λ is at least this.
        max_real: Re λ is at most this.
        max_imag: |Im λ| is at most this. With 0 the eigenvalues are real.

    A chain with no negative eigenvalue, and a matrix whose real parts are all below −1:

    >>> lazy = niep_jax.Region(min_real=0, max_modulus=0.5)
    >>> chain = niep_jax.solve([1, 0.8], "reversible", size=5, free_region=lazy)
    >>> bool(chain.eigenvalues.real.min() >= -1e-6)
    True
    >>> bool(niep_jax.solve([], "metzler", size=4, free_region=niep_jax.Region(max_real=-1)))
    True
    """

    # A bound left at its default is no leaf of the pytree, so compiled code never sees it. The
    # methods take values by their real and imaginary parts, as NumPy or JAX arrays.
    min_modulus: Real = 0.0
    max_modulus: Real = math.inf
    min_real: Real = -math.inf
    max_real: Real = math.inf
    max_imag: Real = math.inf

    def has(self, name: str) -> bool:
        """Whether this bound was set. It is known even when the bound's value is traced."""
        return name in self.names

    @functools.cached_property
    def names(self) -> tuple[str, ...]:
        """The bounds that were set."""
        given = ((name, getattr(self, name)) for name in NO_BOUNDS)
        return tuple(k for k, x in given if type(x) not in (int, float) or x != NO_BOUNDS[k])

    def tree_flatten(self) -> tuple[list[Real], tuple[str, ...]]:
        return [getattr(self, name) for name in self.names], self.names

    @classmethod
    def tree_unflatten(cls, names: tuple[str, ...], values: Iterable[Real]) -> "Region":
        region = cls(**dict(zip(names, values, strict=True)))
        vars(region)["names"] = names  # a leaf may be anything, such as the axis 0 of a vmap
        return region

    @property
    def is_disc(self) -> bool:
        return self.names == ("max_modulus",)

    @property
    def is_half_plane(self) -> bool:
        """Whether it is Re λ <= max_real and no more."""
        return self.names == ("max_real",)

    @property
    def rightmost(self) -> Real:
        """No value has a larger real part. Like the next three, it may be infinite."""
        return self._least("max_real", "max_modulus")

    @property
    def leftmost(self) -> Real:
        return namespace(self).maximum(self.min_real, -self.max_modulus)

    @property
    def highest(self) -> Real:
        """No value has a larger imaginary part."""
        return self._least("max_imag", "max_modulus")

    @property
    def outer_radius(self) -> Real:
        """No value has a larger modulus."""
        if not all(map(self.has, ("min_real", "max_real", "max_imag"))):
            return self.max_modulus
        xp = namespace(self)
        corner = xp.hypot(xp.maximum(-self.min_real, self.max_real), self.max_imag)
        return xp.minimum(corner, self.max_modulus)

    @property
    def inner_radius(self) -> Real:
        """No value has a smaller modulus."""
        xp = namespace(self)
        return xp.maximum(self.min_modulus, xp.maximum(self.min_real, -self.max_real))

    @property
    def size(self) -> Real:
        """The largest finite bound in absolute value, as a scale. It may be 0."""
        xp, sizes = namespace(self), [abs(getattr(self, name)) for name in self.names] or [0.0]
        return functools.reduce(xp.maximum, [xp.where(x < math.inf, x, 0) for x in sizes])

    @property
    def depth(self) -> Real:
        """No value has more `room`: half the least width. It may be 0 or infinite."""
        if self.is_disc:
            return self.max_modulus
        xp, radius = namespace(self), self.max_modulus
        ring = xp.where(self.min_modulus > 0, (radius - self.min_modulus) / 2, radius)
        return xp.minimum(xp.minimum(ring, self.max_imag), (self.rightmost - self.leftmost) / 2)

    @property
    def real_intervals(self) -> tuple[tuple[Real, Real], tuple[Real, Real]]:
        """The ends of its real values <= 0 and >= 0. An empty interval's are in the wrong order."""
        xp, low, high, hole = namespace(self), self.leftmost, self.rightmost, self.min_modulus
        return (low, xp.minimum(high, -hole)), (xp.maximum(low, hole), high)

    def nonempty(self, real: bool = False) -> Dense:
        """Whether the bounds make sense and some value, or some real value, meets them all."""
        xp = namespace(self)
        if self.is_disc or self.is_half_plane:
            return xp.asarray(self.max_modulus >= 0 if self.is_disc else self.max_real > -math.inf)
        low, high = self.leftmost, self.rightmost
        farthest = xp.hypot(xp.maximum(-low, high), 0 if real else self.max_imag)
        farthest *= 1 + 4 * xp.finfo(farthest.dtype).eps  # a corner may just touch the inner circle
        sensible = (self.min_modulus >= 0) & (self.max_imag >= 0) & (self.min_modulus < math.inf)
        sensible &= (low < math.inf) & (high > -math.inf) & (low <= high)
        return sensible & (self.min_modulus <= xp.minimum(farthest, self.max_modulus))

    def scaled(self, factor: Real) -> "Region":
        """Times a positive number."""
        return jax.tree.map(lambda bound: bound * factor, self)

    def divided(self, unit: Real) -> "Region":
        return jax.tree.map(lambda bound: bound / unit, self)

    def shifted(self, offset: Real) -> "Region":
        """Moved to the right. Bounds on the modulus cannot move, so only 0 is exact for them."""
        sides = [name for name in ("min_real", "max_real") if self.has(name)]
        return dataclasses.replace(self, **{name: getattr(self, name) + offset for name in sides})

    def mirrored(self) -> "Region":
        """The values −λ."""
        return dataclasses.replace(self, min_real=-self.max_real, max_real=-self.min_real)

    def sides(self, re: Dense, im: Dense) -> list[Side]:
        """Each bound that was set. At a corner two of them hold a value at once."""
        rooms = zip(self.names, self._rooms(re, im), strict=True)
        return [Side(room, *_normal(name, re, im)) for name, room in rooms]

    def room(self, re: Either, im: Dense) -> Either:
        """The distance to the boundary. Outside it is negative, and no larger than the distance."""
        xp = namespace(re, im, self)
        rooms = self._rooms(re, im) or [xp.full_like(re, math.inf)]
        return xp.asarray(functools.reduce(xp.minimum, rooms))

    def outward(self, re: Either, im: Dense) -> tuple[Either, Either]:
        """The unit direction in which `room` falls; 0 at the centre of a disc."""
        if len(self.names) == 1:
            return _normal(self.names[0], re, im)
        xp = namespace(re, im, self)

        def nearer(a: Side, b: Side) -> Side:
            return Side(*(xp.where(a.room <= b.room, x, y) for x, y in zip(a, b, strict=True)))

        _, across, up = functools.reduce(nearer, self.sides(re, im) or [Side(re, 0 * re, 0 * im)])
        return xp.asarray(across), xp.asarray(up)

    def project(self, re: Either, im: Either, margin: Real = 0) -> tuple[Either, Either]:
        """The nearest values with `margin` of room, or with as much as a narrow region has.

        A real value stays real, unless the region has no real point.
        """
        xp = namespace(re, im, self)
        if self.is_disc or self.is_half_plane:
            excess = xp.maximum(margin - self.room(re, im), 0)
            across, up = self.outward(re, im)
            return re - excess * across, im - excess * up
        x, y, found = nearest_points(self, re, xp.abs(im))
        if not (type(margin) in (int, float) and margin == 0):
            inner_x, inner_y, found = nearest_points(self._inset(margin), re, xp.abs(im))
            x, y = xp.where(found, inner_x, x), xp.where(found, inner_y, y)
        return xp.asarray(x), xp.where(im < 0, -y, y)

    def draw(self, along: Either, up: Dense | None, size: Real) -> tuple[Either, Either]:
        """Values spread over its upper half, from numbers in [0, 1]; real ones if `up` is None.

        `along` runs from left to right. Where the region has no end, it is cut off `size` beyond
        its bounds. A region with no real point gives complex values in any case.
        """
        xp, far = namespace(along, self), self.size + size
        low, high = xp.maximum(self.leftmost, -far), xp.minimum(self.rightmost, far)
        tallest = (
            xp.where(self.nonempty(real=True), 0, self.highest) if up is None else self.highest
        )
        gap = leg(self.min_modulus, xp.minimum(tallest, far))  # no value has |Re λ| below this
        left = xp.maximum(xp.minimum(high, -gap) - low, 0)
        right = xp.maximum(high - xp.maximum(low, gap), 0)
        t = along * (left + right)
        x = xp.where(
            ((t <= left) & (low <= -gap)) | (high < gap), low + t, high - (left + right - t)
        )
        floor = leg(self.min_modulus, x)
        ceiling = xp.minimum(xp.minimum(self.max_imag, far), leg(self.max_modulus, x))
        if up is None:
            return x, xp.where(tallest > 0, floor, 0)
        return x, xp.maximum(floor + up * (ceiling - floor), floor)

    def _rooms(self, re: Dense, im: Dense) -> list[Dense]:
        xp, rooms = namespace(re, im, self), []
        for name in self.names:
            bound = getattr(self, name)
            if name == "min_modulus":  # a hole of radius 0 has no edge
                bound = xp.where(bound > 0, bound, -math.inf)
            x = re if "real" in name else abs(im) if "imag" in name else xp.hypot(re, im)
            rooms.append(x - bound if name.startswith("min") else bound - x)
        return rooms

    def _least(self, *names: str) -> Real:
        bounds = [getattr(self, name) for name in names if self.has(name)] or [math.inf]
        return functools.reduce(namespace(self).minimum, bounds)

    def _inset(self, margin: Real) -> "Region":
        """Each pair of opposite bounds moves inwards by the margin, or until the two meet."""
        xp, moved = namespace(self, margin), {}
        hole = self.min_modulus > 0
        ring = xp.where(hole, (self.max_modulus - self.min_modulus) / 2, self.max_modulus)
        widths = {"modulus": ring, "real": (self.rightmost - self.leftmost) / 2}
        for name in self.names:
            step = xp.minimum(margin, widths.get(name[4:], self.max_imag))
            step = step * hole if name == "min_modulus" else step
            moved[name] = getattr(self, name) + (step if name.startswith("min") else -step)
        return Region(**moved)


def _normal(name: str, re: Either, im: Dense) -> tuple[Either, Either]:
    """The outward unit normal of one bound, at each value."""
    xp = namespace(re, im)
    if name.endswith("modulus"):
        modulus = xp.hypot(re, im)
        modulus = xp.where(modulus > 0, modulus, 1)
        across, up = re / modulus, im / modulus
    elif name.endswith("real"):
        across, up = xp.ones_like(re), xp.zeros_like(im)
    else:
        across, up = xp.zeros_like(re), xp.sign(im)
    return (-across, -up) if name.startswith("min") else (across, up)


def leading(radius: Real, half_plane: bool) -> Region:
    """What `free_radius` stands for: |λ| <= radius or, as a half-plane, Re λ <= −radius."""
    return Region(max_real=-radius) if half_plane else Region(max_modulus=radius)
