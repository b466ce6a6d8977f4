"""The least-norm tangent along the solutions, as a linear map with its transpose."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from niep_jax._problem.arrays import Matrix
from niep_jax._problem.problem import Problem
from niep_jax._result.solution import Solution
from niep_jax._schedule.derivative.conditions import Change, Conditions, conditions_at
from niep_jax._schedule.derivative.linear import (
    LeastSquares,
    largest,
    least_squares,
    linear_map,
    zeros_like,
)

RANK_MARGIN = 30
"""Conditions that are dependent but for this many times the certificate's error are dependent."""

ITERATIONS = (500, 40)
"""The linear solve's limit: so many, and so many more for each row of the matrix."""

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


def _demand(at: Conditions, change: Change) -> Any:
    """What the unknown entries have to make up for."""
    return at.miss(at.held(change), change)


def _effect(at: Conditions, like: Change, d: Matrix) -> Any:
    return at.miss(at.spread(d), zeros_like(like))


def _fit(at: Conditions, like: Change, b: Any) -> LeastSquares:
    effect = functools.partial(_effect, at, like)
    transpose = jax.linear_transpose(effect, at.c)
    cutoff = jnp.maximum(float(jnp.finfo(at.c.dtype).eps) ** 0.5, RANK_MARGIN * at.error)
    limit = ITERATIONS[0] + ITERATIONS[1] * len(at.c)
    b = jax.tree.map(lambda leaf: jnp.where(at.sound, leaf, 0), b)  # so as not to keep others
    return least_squares(effect, lambda y: transpose(y)[0], b, cutoff, limit)


def _forward(at: Conditions, change: Change) -> Matrix:
    fit = _fit(at, change, _demand(at, change))
    return jnp.where(at.sound & fit.consistent, at.held(change) - at.spread(fit.x), jnp.nan)


def _backward(at: Conditions, probe: Change, cotangent: Matrix) -> Change:
    """The transpose of `_forward`. An input that cannot change alone gets NaN, as it does there.

    Those inputs are found from one generic change: what is left of its demand is normal to every
    feasible change, and so is zero at exactly the inputs that are free to change.
    """
    sides = (_effect(at, probe, cotangent), _demand(at, probe))
    fits = jax.vmap(functools.partial(_fit, at, probe))(
        jax.tree.map(lambda *b: jnp.stack(b), *sides)
    )
    fit, probed = (jax.tree.map(lambda leaf, k=k: leaf[k], fits) for k in range(2))
    pull = jax.linear_transpose(lambda change: (at.held(change), _demand(at, change)), probe)
    (gradient,) = pull((cotangent, jax.tree.map(jnp.negative, fit.multipliers)))
    (normal,) = pull((zeros_like(cotangent), probed.residual))
    shares = jax.tree.map(lambda a, b: jnp.abs(a * b), normal, probe)
    sound, unused = at.sound & fit.settled & probed.settled, largest(cotangent) == 0

    def judged(part: Any, share: Any) -> Any:
        free = probed.consistent | (share <= INVOLVED * largest(shares))
        return jnp.where(unused, 0, jnp.where(sound & free, part, jnp.nan))

    return jax.tree.map(judged, gradient, shares)


def _probe(problem: Problem, at: Conditions, like: Change) -> Change:
    """A fixed change with no special relation among its parts, whose effects are all of a size."""
    rng, probe = np.random.default_rng(0), {}
    for path, leaf in like.items():
        probe[path] = jnp.asarray(rng.uniform(1, 2, leaf.shape), leaf.dtype)
        if path.endswith(("stationary", "given")):  # these are not in the units of the entries
            probe[path] *= (problem.constraints.stationary if leaf.ndim == 1 else 1) / at.scale
    return probe
