"""The linear conditions under which C + dC solves the changed problem, to first order.

`Motion` gives those on the eigenvalues. Every other one is the derivative of a miss that
`Constraints` defines, with the active inequalities taken as equations. Each row has norm about 1.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.tree_util import keystr
from jaxtyping import Array

from niep_jax._problem.arrays import Dense, Flag, Mask, Matrix, Scalar, Vector, matmul
from niep_jax._problem.balance import imbalance
from niep_jax._problem.linear import Condition, Eigenvectors, Kind
from niep_jax._problem.problem import Problem
from niep_jax._result.solution import Solution
from niep_jax._schedule.derivative.balance import implied_balance
from niep_jax._schedule.derivative.motion import Motion
from niep_jax._theory.box import with_coefficients

AT_BOUND = 1e-7
"""An entry or a sum this near its bound, over ρ, is held there: any useful step could cross it."""

AT_ROOT = Kind.ROW_SUMS | Kind.COLUMN_SUMS | Kind.STATIONARY
"""The conditions whose eigenvalue is the Perron root. They follow it if it is changed."""

Change = dict[str, Array]
"""Tangents of a problem's arrays, by their paths in it. Those left out are zero."""


def change_of(tangent: Problem) -> Change:
    """Its arrays, but for those that parsing derives from `Eigenvectors.given`."""
    derived = [
        f".constraints.linear[{i}].{name}"
        for i, group in enumerate(tangent.constraints.linear)
        if isinstance(group, Eigenvectors)
        for name in ("low", "vectors", "re", "im")
    ]
    leaves = {keystr(path): x for path, x in jax.tree.leaves_with_path(tangent)}
    return {path: x for path, x in leaves.items() if path not in derived}


class Conditions(NamedTuple):
    """The conditions at one solution. They hold where effect(dC) + demand(change) = 0."""

    c: Matrix
    scale: Scalar
    error: Scalar
    """The certificate's, over `scale`."""
    inactive: Callable[[Matrix], Matrix]
    """The orthogonal projection onto the changes that the entries off their bounds can make."""
    held: Callable[[Change], Matrix]
    """The change of the other entries, which follow their bounds."""
    miss: Callable[[Matrix, Change], Vector]
    """By how much a dC misses each condition. It is linear in both arguments together."""
    effect: Callable[[Matrix], Vector]
    """What the entries off their bounds do to the conditions."""
    sound: Flag

    def demand(self, change: Change) -> Vector:
        """What those entries have to make up for."""
        return self.miss(self.held(change), change)


def conditions_at(problem: Problem, solution: Solution, like: Change) -> Conditions:
    """`like` names the arrays that change."""
    c, constraints, n = solution.matrix, problem.constraints, problem.n
    scale = jnp.abs(solution.t).max()
    scale = jnp.where(scale > 0, scale, 1)
    motion = Motion(problem, solution, scale)
    near = scale * jnp.maximum(AT_BOUND, motion.error / n)
    lower, upper = constraints.bounds(c)
    moves, low_side = (c - lower > near) & (upper - c > near), c - lower <= upper - c
    groups = [g for g in constraints.conditions(c) if not isinstance(g, Eigenvectors)]
    active = [_active(group, c, moves, near) for group in groups]
    unknown_pi = constraints.reversible and constraints.stationary is None
    balance = implied_balance(c / scale, c > near) if unknown_pi else None
    spectral = motion.conditions()

    def changed(data: Change) -> Problem:
        return jax.tree.map_with_path(lambda path, x: data.get(keystr(path), x), problem)

    def symmetric(d: Matrix) -> Matrix:
        return (d + d.T) / 2 if constraints.symmetric else d

    def bounds(data: Change) -> Matrix:
        sides = changed(data).constraints.bounds(c)
        return symmetric(jnp.where(moves, 0, jnp.where(low_side, *sides)))

    def misses(matrix: Matrix, data: Change) -> Vector:
        """Only its derivative is used, so terms that are linear already stand as they are."""
        new = changed(data)
        re, im, unmet = motion.eigenvalues(new)
        found = spectral(matrix, re, im) + unmet
        shift = re[motion.root] - jax.lax.stop_gradient(re[motion.root])
        shifted, remaining = matrix - shift * jnp.eye(n, dtype=c.dtype), iter(active)
        for group in new.constraints.conditions(c):
            if isinstance(group, Eigenvectors):
                found.append(_vector_miss(group, matrix, *motion.of_given(re, im)))
                continue
            weight, at_low = next(remaining)
            value = group.apply(shifted if group.kind in AT_ROOT else matrix)
            found.append(weight * (value - jnp.where(at_low, *group.bounds())))
        if balance is not None:
            found.append(balance(matrix))
        elif constraints.reversible:
            found.append(jnp.asarray(imbalance(matrix, new.constraints.stationary) / 2))
        return jnp.concatenate([part.ravel() for part in found])

    def inactive(d: Matrix) -> Matrix:
        return jnp.where(moves, symmetric(d), 0)

    data = {path: x for path, x in change_of(problem).items() if path in like}
    return Conditions(
        c,
        scale,
        motion.error,
        inactive,
        jax.linearize(bounds, data)[1],
        jax.linearize(misses, c, data)[1],
        jax.linearize(lambda matrix: misses(inactive(matrix), {}), c)[1],
        solution.success & motion.bases.sound,
    )


def _active(group: Condition, c: Matrix, moves: Mask, near: Scalar) -> tuple[Array, Dense]:
    """The factor that gives each row norm 1, or 0 if it has room; and whether it is at `low`."""
    value, (low, high) = group.apply(c), group.bounds()
    norm = jnp.sqrt(with_coefficients(group, jnp.square).apply(moves.astype(c.dtype)))
    room = jnp.minimum(value - low, high - value) > near * group.norms()
    weight = 1 / jnp.where(norm > 0, norm, group.norms())
    return jnp.where(room & (group.high is not None), 0, weight), value - low <= high - value


def _vector_miss(group: Eigenvectors, c: Matrix, re: Vector, im: Vector) -> Array:
    """C x − λ x for each given x = a + ib, in its real and imaginary part."""
    assert group.given is not None
    lengths = jnp.sqrt((group.given**2).sum((0, 1), keepdims=True))
    a, b = group.given / jax.lax.stop_gradient(lengths)
    re, im, (a0, b0) = re[: a.shape[1]], im[: a.shape[1]], jax.lax.stop_gradient((a, b))
    real = im == 0
    # A real eigenvalue's vector may have any phase. This one makes its largest entry real.
    at = (a0**2 + b0**2).argmax(0)[None]
    cosine, sine = (jnp.take_along_axis(part, at, 0) for part in (a0, b0))
    a = jnp.where(real[None], (cosine * a + sine * b) / jnp.hypot(cosine, sine), a)
    b = jnp.where(real[None], 0, b)
    # The conjugate of an earlier column, for which |xᵀx′| = 1, says nothing more.
    products = matmul(a0.T, a0) - matmul(b0.T, b0), matmul(a0.T, b0) + matmul(b0.T, a0)
    repeated = ~real & jnp.triu(jnp.hypot(*products) > 1 - 1e-5, 1).any(0)
    c, re, im = c.T if group.from_left else c, re[None], im[None]
    parts = matmul(c, a) - (re * a - im * b), matmul(c, b) - (re * b + im * a)
    return jnp.where(repeated[None, None], 0, jnp.stack(parts))
