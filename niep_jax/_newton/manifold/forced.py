"""What a spectrum forces on every matrix that has it, recognised through rounding noise.

- Trace zero: the diagonal is zero.
- A Perron root repeated k times: the matrix is reducible, and k diagonal blocks lose nothing.
- h values on the spectral circle, in a spectrum that turns into itself by 2π/h: h classes of rows,
  each leading only to the next.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from niep_jax._newton.algebra.entrywise import shifted, total
from niep_jax._newton.manifold.scaling import ScaledProblem
from niep_jax._problem.arrays import Count, Indices, Scalar, Vector, positions
from niep_jax._problem.spectrum import Spectrum
from niep_jax._theory.period import period

NOISE_ULPS = 50
"""Rounding in a computed eigenvalue, over the spectral radius."""

TOL_SHARE = 0.25
"""The part of the tolerance that may be spent on treating a near miss as exact."""


def noise(problem: ScaledProblem) -> Scalar:
    """The distance below which two eigenvalues count as one."""
    return NOISE_ULPS * problem.eps * problem.radius + TOL_SHARE * problem.aim * problem.norm


def recognise(problem: ScaledProblem) -> tuple[Count, Count]:
    """The multiplicity of the Perron root, and the period if that root is simple, or else 1."""
    given, close = problem.given, noise(problem)
    roots = total(((given.im == 0) & (given.re >= given.re[0] - close)).astype(jnp.int32))
    if problem.constraints.unsigned_diagonal:
        return roots, jnp.ones_like(roots)
    return roots, jnp.where(roots == 1, period(given.re, given.im, close), 1)


def split(spectrum: Spectrum, groups: Count, weight: Vector) -> Indices:
    """Deals the values among `groups` copies of the Perron root so as to even out the traces.

    Values go in order of falling `weight`·|Re λ|, a negative one to the richest group and a
    positive one to the poorest. This is a greedy guess at a partition problem.
    """
    index = positions(spectrum.re.size)
    is_root = index < groups
    share = jnp.where(is_root | spectrum.closes, 0, spectrum.re * (1 + spectrum.opens))

    def deal(_: Count, state: tuple[Vector, Vector, Indices]) -> tuple[Vector, Vector, Indices]:
        waiting, traces, group = state
        here = index == (value := waiting.argmax())
        chosen = jnp.argmin(jnp.where(is_root, traces * jnp.sign(share[value]), jnp.inf))
        traces += share[value] * (index == chosen)
        return (
            jnp.where(here, -1, waiting),
            traces,
            jnp.where(here, chosen.astype(group.dtype), group),
        )

    start = jnp.abs(share) * weight, jnp.zeros_like(share), jnp.zeros_like(index)
    group = jax.lax.fori_loop(jnp.int32(0), jnp.int32(index.size), deal, start)[2]
    return jnp.where(is_root, index, jnp.where(spectrum.closes, shifted(group, 1), group))


def traceless(problem: ScaledProblem, traces: Array) -> Array:
    """Whether these traces of diagonal blocks leave the diagonal entries on their lower bounds."""
    if problem.moves or problem.constraints.unsigned_diagonal:
        return jnp.zeros(traces.shape, bool)
    lower = problem.constraints.bounds(traces)[0]
    traces -= (jnp.trace(lower) if lower.ndim else problem.n * lower) / problem.unit
    return traces <= noise(problem) * problem.n**0.5


def zero_pattern(
    zero_diagonal: Bool[Array, "n 1"], block: Indices, phase: Indices, classes: Count
) -> Bool[Array, "n n"]:
    """The entries that are zero, given each row's diagonal block and cyclic class."""
    apart = block[:, None] != block[None, :]
    off_cycle = ((phase + 1) % classes)[:, None] != (phase % classes)[None, :]
    return apart | off_cycle | (jnp.eye(block.size, dtype=bool) & zero_diagonal)
