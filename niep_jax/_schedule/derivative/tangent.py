"""The least-norm tangent along the solutions, as a linear map with its transpose."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from niep_jax._problem.arrays import Flag, Matrix, Vector
from niep_jax._problem.problem import Problem
from niep_jax._result.solution import Solution
from niep_jax._schedule.derivative.conditions import Change, Conditions, change_of, conditions_at
from niep_jax._schedule.derivative.linear import LeastSquares, largest, least_squares, linear_map

RANK_MARGIN = 30
"""Conditions that are dependent but for this many times the certificate's error are dependent."""

ITERATIONS = (500, 40)
"""With these as a and b, the linear solve takes at most a + b·n iterations."""

INVOLVED = 1e-5
"""An input takes part in an infeasible direction if it has this much of the largest share."""


@jax.jit
def matrix_tangent(problem: Problem, solution: Solution, change: Change) -> Matrix:
    """The dC of least Frobenius norm that follows `change`, or NaN where there is none."""
    with jax.default_matmul_precision("highest"):
        at = conditions_at(problem, solution, change)
        forward = functools.partial(_forward, at)
        backward = functools.partial(_backward, at, _probe(problem, at, change))
        return linear_map(forward, backward, change, at.c)


def _solve(at: Conditions, b: Vector) -> LeastSquares:
    cutoff = jnp.maximum(float(jnp.finfo(at.c.dtype).eps) ** 0.5, RANK_MARGIN * at.error)
    limit = ITERATIONS[0] + ITERATIONS[1] * len(at.c)
    b = jnp.where(at.sound, b, 0)  # under vmap, the others would wait for a solve that is no use
    return least_squares(at.effect, at.c, b, cutoff, limit)


def _forward(at: Conditions, change: Change) -> Matrix:
    found = _solve(at, at.demand(change))
    return jnp.where(at.sound & found.consistent, at.held(change) - at.inactive(found.x), jnp.nan)


def _backward(at: Conditions, probe: Change, cotangent: Matrix) -> Change:
    """The transpose of `_forward`. An input that cannot change alone gets NaN, as it does there.

    To find those inputs, we also try to follow one generic change, the `probe`. Its least-squares
    residual is orthogonal to the demand of every change that can be followed. Taken back to the
    inputs, it is therefore zero at those that are free to change, and only there.
    """
    transpose = jax.linear_transpose(lambda change: (at.held(change), at.demand(change)), probe)

    def taken_back(probing: Flag) -> tuple[Change, Flag, Flag]:
        change, own = jax.tree.map(lambda x: x * probing, probe), jnp.where(probing, 0, cotangent)
        found = _solve(at, at.miss(at.inactive(own) + at.held(change), change))
        (back,) = transpose((own, jnp.where(probing, found.residual, -found.multipliers)))
        return back, found.consistent, found.settled

    # A loop over the two problems compiles their common work once.
    both, consistent, settled = jax.lax.map(taken_back, np.array([False, True]))
    shares = jax.tree.map(lambda leaf, size: jnp.abs(leaf[1] * size), both, probe)
    sound, unused = at.sound & settled.all(), largest(cotangent) == 0
    negligible = jnp.where(consistent[1], jnp.inf, INVOLVED * largest(shares))

    def gradient(leaf: Array, share: Array) -> Array:
        return jnp.where(unused, 0, jnp.where(sound & (share <= negligible), leaf[0], jnp.nan))

    return jax.tree.map(gradient, both, shares)


def _probe(problem: Problem, at: Conditions, like: Change) -> Change:
    """A fixed change with no special relation among its parts, whose effects are all of a size."""
    rng, probe = np.random.default_rng(0), {}
    for path, leaf in like.items():
        probe[path] = jnp.asarray(rng.uniform(1, 2, leaf.shape), leaf.dtype)
        if path.endswith(("stationary", "given")):  # these are not in the units of the entries
            probe[path] *= (change_of(problem)[path] if leaf.ndim == 1 else 1) / at.scale
    return probe
