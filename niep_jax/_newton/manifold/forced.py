"""What a spectrum forces on every matrix that has it, recognised through rounding noise.

- Trace zero: the diagonal is zero.
- A Perron root repeated k times: the matrix is reducible, and k diagonal blocks lose nothing.
- h values on the spectral circle, in a spectrum that turns into itself by 2π/h: h classes of rows,
  each leading only to the next.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from niep_jax._newton.manifold.scaling import ScaledProblem
from niep_jax._problem.arrays import Count, Indices, Scalar, Vector, positions
from niep_jax._problem.spectrum import Spectrum

NOISE_ULPS = 50
"""Rounding in a computed eigenvalue, over the spectral radius."""

TOL_SHARE = 0.25
"""The part of the tolerance that may be spent on treating a near miss as exact."""

POWERS = 8
"""How many power sums test for rotation invariance. Unlike the eigenvalues themselves, they
keep their accuracy when the source matrix is defective."""


class Forced(NamedTuple):
    roots: Count
    """Multiplicity of the Perron root."""
    period: Count
    """1 unless the spectrum is periodic."""


def noise(problem: ScaledProblem) -> Scalar:
    """The distance below which two eigenvalues count as one."""
    return NOISE_ULPS * problem.eps * problem.radius + TOL_SHARE * problem.aim * problem.norm


def recognise(problem: ScaledProblem) -> Forced:
    given, close = problem.given, noise(problem)
    roots = jnp.sum((given.im == 0) & (given.re >= given.re[0] - close), dtype=jnp.int32)
    if problem.constraints.unsigned_diagonal:
        return Forced(roots, jnp.ones_like(roots))
    period = jnp.sum(given.modulus >= problem.radius - close, dtype=jnp.int32)
    k = positions(POWERS) + 1
    sums = power_sums(given, problem.radius, POWERS)
    invariant = jnp.all((k % period == 0) | (jnp.abs(sums) * problem.radius <= POWERS * close))
    return Forced(roots, jnp.where(invariant & (roots == 1) & (period > 0), period, 1))


def power_sums(spectrum: Spectrum, radius: Scalar, count: int) -> Array:
    """Σ (λ/radius)ᵏ for k = 1, ..., count."""
    x, y = spectrum.re / radius, spectrum.im / radius

    def multiply(power: tuple[Vector, Vector], _: None) -> tuple[tuple[Vector, Vector], Scalar]:
        re, im = power
        return (re * x - im * y, re * y + im * x), re.sum()

    return jax.lax.scan(multiply, (x, y), length=count)[1]


def split(spectrum: Spectrum, groups: Count, weight: Vector) -> Indices:
    """Deals the values among `groups` copies of the Perron root so as to even out the traces.

    Values go in order of falling `weight`·|Re λ|, a negative one to the richest group and a
    positive one to the poorest. This is a greedy guess at a partition problem.
    """
    index = positions(spectrum.re.size)
    is_root = index < groups
    share = jnp.where(is_root | spectrum.closes, 0, spectrum.re * (1 + spectrum.opens))
    order = jnp.argsort(-jnp.abs(share) * weight)

    def deal(traces: Vector, value: Scalar) -> tuple[Vector, Count]:
        group = jnp.argmin(jnp.where(is_root, traces * jnp.sign(value), jnp.inf))
        return traces + value * (index == group), group.astype(jnp.int32)

    dealt = jax.lax.scan(deal, jnp.zeros_like(share), share[order])[1]
    group = jnp.zeros_like(index).at[order].set(dealt)
    return jnp.where(is_root, index, jnp.where(spectrum.closes, jnp.roll(group, 1), group))


def traceless(problem: ScaledProblem, traces: Array) -> Array:
    """Whether these traces of diagonal blocks leave the diagonal entries on their lower bounds."""
    if problem.n_free or problem.constraints.unsigned_diagonal:
        return jnp.zeros(traces.shape, bool)
    lower = problem.constraints.bounds(traces)[0]
    traces -= (jnp.trace(lower) if lower.ndim else problem.n * lower) / problem.unit
    return traces <= noise(problem) * problem.n**0.5


def zero_pattern(
    zero_diagonal: Bool[Array, "n 1"], block: Indices, phase: Indices, period: Count
) -> Bool[Array, "n n"]:
    """The entries that are zero, given each row's diagonal block and cyclic class."""
    apart = block[:, None] != block[None, :]
    off_cycle = ((phase + 1) % period)[:, None] != (phase % period)[None, :]
    return apart | off_cycle | (jnp.eye(block.size, dtype=bool) & zero_diagonal)
