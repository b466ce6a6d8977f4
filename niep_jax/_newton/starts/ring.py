"""Free eigenvalues that go round a ring, as those of a nonnegative circulant do."""

from typing import NamedTuple

import jax.numpy as jnp

from niep_jax._newton.manifold.scaling import ScaledProblem
from niep_jax._problem.arrays import Flag, Indices, Scalar, Vector

MARGIN = 0.1
"""The part of a ring's width that is left clear at either edge."""


class Ring(NamedTuple):
    """The moduli are 0 unless it is `used`."""

    used: Flag
    outer: Scalar
    inner: Scalar
    uneven: Scalar
    """The part of their usual random change that eigenvectors get. A shift turns it into noise."""

    def eigenvalues(self, frequency: Indices, size: Indices, draw: Scalar) -> tuple[Vector, Vector]:
        """Those of w₁·P + w₂·Pᵖ, for the cyclic shift P of order `size` and a random p.

        The weights make the moduli range from `inner` to `outer`. `draw` is uniform on [0, 1].
        """
        order = size.astype(draw.dtype)
        power = 2 + (draw * jnp.maximum(order - 2, 0)).astype(jnp.int32)
        near, far = (2 * jnp.pi * (k * frequency % size) / order for k in (1, power))
        w1, w2 = (self.outer + self.inner) / 2, (self.outer - self.inner) / 2
        return w1 * jnp.cos(near) + w2 * jnp.cos(far), w1 * jnp.sin(near) + w2 * jnp.sin(far)


def ring_in(problem: ScaledProblem, bound: Scalar, wanted: Flag) -> Ring:
    """It is used if `wanted`, and if the region has a hole and all of its ring up to `bound`."""
    region, constraints, zero = problem.region, problem.constraints, jnp.zeros_like(bound)
    assert region is not None
    if not region.has("min_modulus") or constraints.self_adjoint or constraints.unsigned_diagonal:
        return Ring(jnp.zeros((), bool), zero, zero, zero + 1)
    inner, outer = region.min_modulus, jnp.minimum(region.max_modulus, bound)
    widest = jnp.minimum(jnp.minimum(-region.leftmost, region.rightmost), region.highest)
    used = wanted & (inner > 0) & (inner <= outer) & (outer <= widest)
    margin = MARGIN * (outer - inner)
    outer, inner = jnp.where(used, outer - margin, 0), jnp.where(used, inner + margin, 0)
    return Ring(used, outer, inner, jnp.where(used, (1 - outer / bound) / 2, 1))
