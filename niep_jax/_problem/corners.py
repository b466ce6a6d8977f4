"""The projection on a region whose boundary has circles, lines and corners."""

import math
from typing import TYPE_CHECKING

import jax
import numpy as np

from niep_jax._problem.arrays import Dense, Real, namespace

if TYPE_CHECKING:
    from niep_jax._problem.region import Region


def leg(hypotenuse: Real, other: Real) -> Dense:
    """Of a right triangle, or 0 if there is none."""
    xp = namespace(hypotenuse, other)
    return xp.sqrt(xp.maximum(hypotenuse - other, 0)) * xp.sqrt(xp.maximum(hypotenuse + other, 0))


def nearest_points(region: "Region", x: Dense, y: Dense) -> tuple[Dense, Dense, Dense]:
    """The nearest points to x + iy with y >= 0, and whether there are any.

    That is the nearest point of the box, or of a circle, or else a corner where the two meet.
    """
    xp, eps = namespace(x, y, region), np.finfo(x.dtype).eps
    in_box = xp.clip(x, region.min_real, region.max_real), xp.minimum(y, region.max_imag)
    circles = [getattr(region, name) for name in region.names if name.endswith("modulus")]
    if not circles:
        return *in_box, xp.ones(x.shape, bool)
    modulus, points = xp.hypot(x, y), [in_box]
    safe = xp.where(modulus > 0, modulus, 1)
    with np.errstate(invalid="ignore"):  # an infinite bound gives points that are never chosen
        for r in circles:
            points += [(r * (x / safe), r * (y / safe)), (r, 0), (-r, 0)]
            edges = [getattr(region, name) for name in region.names if name.endswith("real")]
            points += [(edge, leg(r, edge)) for edge in edges]
            if region.has("max_imag"):
                points += [(sign * leg(r, region.max_imag), region.max_imag) for sign in (1, -1)]
        px, py = (xp.stack([p[k] + xp.zeros_like(x) for p in points]) for k in (0, 1))
        x, y, region = jax.tree.map(
            lambda a: xp.asarray(a)[None] if np.ndim(a) else a, (x, y, region)
        )
        allowed = region.room(px, py) >= -8 * eps * xp.hypot(px, py)
        allowed &= xp.isfinite(px + py) & ((y > 0) | (py == 0) | ~region.nonempty(real=True))
        best = xp.where(allowed, xp.hypot(px - x, py - y), math.inf).argmin(0)[None]
    return xp.take_along_axis(px, best, 0)[0], xp.take_along_axis(py, best, 0)[0], allowed.any(0)
