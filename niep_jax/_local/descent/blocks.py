"""The bound on a cluster of eigenvalues that are free to move.

Eigenvalues that come together at the bound are not differentiable one by one. Their k×k block B of
Y S X is, and its eigenvalues obey any bounds that these numbers obey:

    modulus     B's singular values
    real        the eigenvalues of (B + Bᴴ)/2
    imag        the eigenvalues of (B − Bᴴ)/2i

That is exact for a symmetric B, and otherwise also keeps the eigenvalues from turning defective.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from niep_jax._problem.region import Region

TOUCH = 1e-13
"""A value this close to the bound is on it."""


class Clipped(NamedTuple):
    coordinates: np.ndarray
    active: int
    """How many of the block's values are on the bound."""
    jacobian: Callable[[], np.ndarray]


class Range(NamedTuple):
    part: str
    """One of "modulus", "real" and "imag"."""
    low: float
    high: float

    def side(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each value's room, and the outward direction in the coordinate of its diagonal entry."""
        sizes = {"modulus": np.abs(values), "real": values.real, "imag": values.imag}[self.part]
        rising = np.exp(1j * np.angle(values)) if self.part == "modulus" else 1 + 0 * values
        up = self.high - sizes <= sizes - self.low
        room = np.where(up, self.high - sizes, sizes - self.low)
        return room, np.where(up, 1, -1) * (rising.real + rising.imag)


class Block(NamedTuple):
    """B has orthonormal real coordinates, one for each of its entries (i, j)."""

    rows: slice
    """Where the coordinates are among the linearised rows."""
    i: np.ndarray
    j: np.ndarray
    size: int
    partner: np.ndarray | None
    """The position of each value's conjugate. None for a symmetric B, which lists only i <= j."""
    range: Range

    def coordinates(self, b: np.ndarray) -> np.ndarray:
        entries = b[..., self.i, self.j]
        if self.partner is None:
            return entries * np.where(self.i == self.j, 1, 2**0.5)
        return entries.real + entries.imag

    def matrix(self, coordinates: np.ndarray) -> np.ndarray:
        b = np.zeros((*coordinates.shape[:-1], self.size, self.size))
        if self.partner is None:
            entries = coordinates / np.where(self.i == self.j, 1, 2**0.5)
            b[..., self.i, self.j] = b[..., self.j, self.i] = entries
            return b
        b[..., self.i, self.j] = coordinates
        mirrored = b[..., self.partner[:, None], self.partner]  # Re − Im, from the conjugate entry
        return (b + mirrored) / 2 + 1j * (b - mirrored) / 2

    def clip(self, coordinates: np.ndarray) -> Clipped:
        """The nearest block whose numbers are in range."""
        (part, low, high), b = self.range, self.matrix(coordinates)
        if part == "modulus":
            u, sizes, vh = np.linalg.svd(b)
        else:
            turn = 1j if part == "imag" else 1
            sizes, v = np.linalg.eigh((b / turn + (b / turn).conj().T) / 2)
            u, vh = turn * v, v.conj().T
        kept = np.clip(sizes, low, high)
        side = np.where(sizes > high - TOUCH, 1, np.where(sizes < low + TOUCH, -1, 0))

        def jacobian() -> np.ndarray:
            # In the basis (u, v), divided differences of the cut-off scale a change's Hermitian
            # part, and divided sums scale the rest.
            apart = sizes[:, None] - sizes[None, :]
            mixed = side[:, None] != side[None, :]
            slope = (kept[:, None] - kept[None, :]) / np.where(mixed, apart, 1)
            even = np.where(mixed, slope, side[:, None] == 0)
            odd = 1.0
            if part == "modulus":
                odd = (kept[:, None] + kept) / (sizes[:, None] + sizes + 1e-300)
            e = u.conj().T @ self.matrix(np.eye(self.i.size)) @ vh.conj().T
            mirror = e.conj().mT
            return self.coordinates(u @ (even * (e + mirror) + odd * (e - mirror)) @ vh / 2)

        clipped = coordinates + self.coordinates((u * (kept - sizes)) @ vh)
        return Clipped(clipped, int(np.count_nonzero(side)), jacobian)


def ranges_near(region: Region, values: np.ndarray, distance: float) -> list[Range]:
    """The region's nearest bounds for a cluster, and any others within `distance` of it."""
    if values.dtype.kind == "f":
        return [Range("real", *real_range(region, values.mean()))]
    hole = float(region.min_modulus) or -np.inf
    ranges = {
        "modulus": Range("modulus", hole, float(region.max_modulus)),
        "real": Range("real", float(region.min_real), float(region.max_real)),
        "imag": Range("imag", -float(region.max_imag), float(region.max_imag)),
    }
    rooms = [side.room.min() for side in region.sides(values.real, values.imag)]
    near = max(distance, min(rooms, default=0))
    parts = {name[4:] for name, room in zip(region.names, rooms, strict=True) if room <= near}
    return [ranges[part] for part in sorted(parts)]


def real_range(region: Region, value: float) -> tuple[float, float]:
    """The ends of the region's interval of real numbers that is nearest to `value`."""
    if not region.min_modulus > 0:
        return float(region.leftmost), float(region.rightmost)
    intervals = [(float(low), float(high)) for low, high in region.real_intervals if low <= high]
    return min(intervals, key=lambda ends: max(ends[0] - value, value - ends[1]))
