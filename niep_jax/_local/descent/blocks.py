"""The bound on a cluster of eigenvalues that are not given.

Eigenvalues that come together at the bound are not differentiable one by one. Their k×k block B of
Y S X is, and ‖B‖₂ <= r, or for a half-plane B + Bᴴ ⪯ −2r, is a convex condition that holds them all
inside. It is exact for a symmetric B, and otherwise also keeps them from turning defective.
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


class Block(NamedTuple):
    """B has orthonormal real coordinates, one for each of its entries (i, j)."""

    rows: slice
    """Where the coordinates are among the linearised rows."""
    i: np.ndarray
    j: np.ndarray
    size: int
    partner: np.ndarray | None
    """The position of each value's conjugate. None for a symmetric B, which lists only i <= j."""
    region: Region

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
        """The nearest block that obeys the bound: its singular values or real parts are cut off."""
        b, half_plane = self.matrix(coordinates), self.region.half_plane
        if half_plane:
            sizes, u = np.linalg.eigh((b + b.conj().T) / 2)
            vh, limit = u.conj().T, -self.region.radius
        else:
            (u, sizes, vh), limit = np.linalg.svd(b), self.region.radius
        kept, outside = np.minimum(sizes, limit), sizes > limit - TOUCH

        def jacobian() -> np.ndarray:
            # In the basis (u, v), divided differences of the cut-off scale a change's Hermitian
            # part, and divided sums scale the rest.
            apart = sizes[:, None] - sizes[None, :]
            mixed = outside[:, None] != outside[None, :]
            slope = (kept[:, None] - kept[None, :]) / np.where(mixed, apart, 1)
            even = np.where(mixed, slope, ~outside[:, None])
            odd = 1 if half_plane else (kept[:, None] + kept) / (sizes[:, None] + sizes + 1e-300)
            e = u.conj().T @ self.matrix(np.eye(self.i.size)) @ vh.conj().T
            mirror = e.conj().mT
            return self.coordinates(u @ (even * (e + mirror) + odd * (e - mirror)) @ vh / 2)

        clipped = coordinates + self.coordinates((u * (kept - sizes)) @ vh)
        return Clipped(clipped, int(outside.sum()), jacobian)
