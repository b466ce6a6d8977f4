"""The linear conditions under which C + dC solves the changed problem, to first order.

With left and right eigenvectors Y and X, the blocks of Y dC X that belong to one eigenvalue must
equal its change. Every other condition is the derivative of a miss that `Constraints` defines, with
the inequalities that hold with equality taken as equations. Each is a row of norm about 1.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.tree_util import keystr
from jaxtyping import Array

from niep_jax._certify.certificate import carried
from niep_jax._local.perturbation import first_order
from niep_jax._problem.arrays import Dense, Flag, Mask, Matrix, Scalar, Vector, matmul, positions
from niep_jax._problem.balance import imbalance
from niep_jax._problem.linear import Condition, Eigenvectors, Kind
from niep_jax._problem.matching import assign, squared_distances
from niep_jax._problem.problem import Problem
from niep_jax._problem.spectrum import Spectrum
from niep_jax._result.solution import Solution
from niep_jax._schedule.derivative.balance import implied_balance
from niep_jax._schedule.derivative.eigenvectors import TIE, eigenvectors, ties
from niep_jax._theory.box import with_coefficients

NOISE_ULPS = 4
"""The certificate's error is never taken to be less than this many roundings."""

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
    """The conditions at one solution."""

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
    sound: Flag

    def demand(self, change: Change) -> Vector:
        """What the entries off their bounds have to make up for."""
        return self.miss(self.held(change), change)


def conditions_at(problem: Problem, solution: Solution, like: Change) -> Conditions:
    """`like` names the arrays that change."""
    c, constraints, n = solution.matrix, problem.constraints, problem.n
    scale = jnp.abs(solution.t).max()
    scale = jnp.where(scale > 0, scale, 1)
    motion = _Motion(problem, solution, scale)
    near = scale * jnp.maximum(AT_BOUND, motion.error / n)
    lower, upper = constraints.bounds(c)
    moves, low_side = (c - lower > near) & (upper - c > near), c - lower <= upper - c
    groups = [g for g in constraints.conditions(c) if not isinstance(g, Eigenvectors)]
    active = [_active(group, c, moves, near) for group in groups]
    unknown_pi = constraints.reversible and constraints.stationary is None
    balance = implied_balance(c / scale, c > near) if unknown_pi else None

    def changed(data: Change) -> Problem:
        return jax.tree.map_with_path(lambda path, x: data.get(keystr(path), x), problem)

    def symmetric(d: Matrix) -> Matrix:
        return (d + d.T) / 2 if constraints.symmetric else d

    def held(data: Change) -> Matrix:
        bounds = changed(data).constraints.bounds(c)
        return symmetric(jnp.where(moves, 0, jnp.where(low_side, *bounds)))

    def misses(matrix: Matrix, data: Change) -> Vector:
        """Only its derivative is used, so terms that are linear already stand as they are."""
        new = changed(data)
        re, im, split = motion.eigenvalues(new)
        found = [motion.miss(matrix, re, im), split]
        shift = re[motion.root] - jax.lax.stop_gradient(re[motion.root])
        shifted, remaining = matrix - shift * jnp.eye(n, dtype=c.dtype), iter(active)
        for group in new.constraints.conditions(c):
            if isinstance(group, Eigenvectors):
                found.append(_vector_miss(group, matrix, re[motion.place], im[motion.place]))
                continue
            weight, at_low = next(remaining)
            value = group.apply(shifted if group.kind in AT_ROOT else matrix)
            found.append(weight * (value - jnp.where(at_low, *group.bounds())))
        if balance is not None:
            found.append(balance(matrix))
        elif constraints.reversible:
            found.append(jnp.asarray(imbalance(matrix, new.constraints.stationary) / 2))
        return jnp.concatenate([part.ravel() for part in found])

    data = {path: x for path, x in change_of(problem).items() if path in like}
    return Conditions(
        c,
        scale,
        motion.error,
        lambda d: jnp.where(moves, symmetric(d), 0),
        jax.linearize(held, data)[1],
        jax.linearize(misses, c, data)[1],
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


class _Motion:
    """How the eigenvalues must move. Arrays are in the order of T's diagonal."""

    def __init__(self, problem: Problem, solution: Solution, scale: Scalar) -> None:
        t, n, row_sum = solution.t / scale, problem.n, problem.constraints.row_sum
        self.spectrum = spectrum = Spectrum(*carried(t), jnp.zeros(n, bool))
        noise = solution.residual + NOISE_ULPS * float(jnp.finfo(t.dtype).eps)
        self.error = noise * jnp.maximum(jnp.linalg.norm(spectrum.modulus), 1)
        self.values = scale * spectrum.re, scale * spectrum.im
        given = problem.re / scale, problem.im / scale
        self.place = assign(squared_distances(given, (spectrum.re, spectrum.im)))
        self.root = jnp.argmin(abs(spectrum.re - (row_sum or 0) / scale) + abs(spectrum.im))
        wanted = jnp.zeros(n, bool).at[self.place].set(True)
        if problem.region is not None:
            self.active = ~wanted & (problem.region.room(*self.values) <= TIE * self.error * scale)
            self.active &= (positions(n) != self.root) | (row_sum is None)
            wanted = (ties(spectrum, self.error) & (wanted | self.active)[None, :]).any(1)
        self.bases = eigenvectors(solution.q, t, spectrum, wanted, self.error)

    def eigenvalues(self, problem: Problem) -> tuple[Vector, Vector, Vector]:
        """The self-conjugate list that `problem` asks for, with the free values on their bound
        following it; and the imaginary parts that would split a repeated real value."""
        parts = list(self.values)
        if (region := problem.region) is not None:
            room = jnp.where(self.active, region.room(*parts), 0)
            parts = [x + room * way for x, way in zip(parts, region.outward(*parts), strict=True)]
        re, im = parts[0].at[self.place].set(problem.re), parts[1].at[self.place].set(problem.im)
        partner, real = self.spectrum.partner, self.spectrum.im == 0
        split = jnp.where(real & (self.bases.tied.sum(1) > 1), im, 0)
        return (re + re[partner]) / 2, jnp.where(real, 0, im - im[partner]) / 2, split

    def miss(self, c: Matrix, re: Vector, im: Vector) -> Matrix:
        """Y (C X − X Λ), on the blocks that belong to one eigenvalue."""
        (left, right, tied, _), partner = self.bases, self.spectrum.partner
        r = matmul(c, right) - right * re[None, :] + right[:, partner] * im[None, :]
        # Of a pair's block, only the part that commutes with a rotation moves the eigenvalue.
        sign = jnp.where(self.spectrum.closes, -1, 1).astype(c.dtype)
        lefts, rights = (left, -sign[:, None] * left[partner]), (r, sign[None, :] * r[:, partner])
        return jnp.where(tied, first_order(matmul, lefts, rights), 0) / 2
