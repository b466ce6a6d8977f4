"""The residual G(S, Q, V) = S⊙S − Q(Λ+V)Qᵀ, and its differential and adjoint by autodiff.

In general G compares φ(S), which ranges over the values within bounds, with the entries of
A = Q(Λ+V)Qᵀ and with any linear functions of them. Without further constraints φ(S) is S⊙S, and
with prescribed entries G is the paper's H.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array

from niep_jax._newton.manifold.box import Box
from niep_jax._newton.manifold.point import (
    Manifold,
    Parts,
    Point,
    Tangent,
    diagonal,
    row_scale,
    translate,
    triangular,
)
from niep_jax._newton.manifold.scaling import ScaledProblem
from niep_jax._problem.arrays import Matrix, Vector


def isospectral(manifold: Manifold, point: Point) -> Matrix:
    """A = Q T Qᵀ."""
    if manifold.problem.constraints.self_adjoint:  # T is diagonal
        return manifold.algebra.matmul(point.q * point.a[None, :], point.q.T)
    return manifold.conjugate(point.q, triangular(manifold.spectrum, point))


def similarity(problem: ScaledProblem, q: Matrix) -> Vector | None:
    """The u in A = diag(u) C diag(u)⁻¹, or None if A is the matrix C itself."""
    return jnp.abs(q[:, 0]) if problem.chooses_stationary else problem.similarity


def unsimilar(a: Matrix, u: Vector | None) -> Matrix:
    """C from A."""
    return a if u is None else a * (u[None, :] / u[:, None])


def boxes(manifold: Manifold, u: Vector | None) -> tuple[Box, ...]:
    """The bounds on the entries of A, and on the left side of each linear condition."""
    entries, *others = manifold.boxes
    return (entries if u is None else entries.scaled(u[:, None] / u[None, :]), *others)


def bounded(manifold: Manifold, a: Matrix, u: Vector | None) -> list[tuple[Box, Array]]:
    """Each of the `boxes`, with the values that it bounds."""
    sides = (row_scale(c) * c.apply(unsimilar(a, u)) for c in manifold.conditions)
    return list(zip(boxes(manifold, u), (a, *sides), strict=True))


def gap(manifold: Manifold, s: Parts, a: Matrix, u: Vector | None) -> Parts:
    """G, given A."""
    parts = zip(bounded(manifold, a, u), s, strict=True)
    return tuple(jnp.where(box.unbounded, 0, box.value(s) - x) for (box, x), s in parts)


def pullback(manifold: Manifold, point: Point, step: Tangent) -> Parts:
    """G at `point` + `step`, exact to first order in the step.

    Q(I+K) T (I+K)ᵀQᵀ = Q (T + KT − TK) Qᵀ + O(K²). Differentiating the right side takes four
    products where the left takes five.
    """
    problem, algebra, moved = manifold.problem, manifold.algebra, translate(point, step)
    t, q = triangular(manifold.spectrum, moved), point.q
    if step.k is not None:
        k = (step.k - step.k.T) / 2
        if problem.constraints.self_adjoint:
            values = diagonal(manifold.spectrum, point)
            t += k * (values[None, :] - values[:, None])
        else:
            old = triangular(manifold.spectrum, point)
            t += algebra.matmul(k, old) - algebra.matmul(old, k)
        q = q[:, :1] + (q * k[None, :, 0]).sum(1, keepdims=True)  # all that `similarity` reads
    return gap(manifold, moved.s, manifold.conjugate(point.q, t), similarity(problem, q))


def linearise(
    manifold: Manifold, point: Point, like: Tangent
) -> tuple[Callable[[Tangent], Parts], Callable[[Parts], Tangent]]:
    """The differential DG at `point` and its transpose, in the unknowns that `like` has."""
    origin = jax.tree.map(jnp.zeros_like, like)
    _, differential = jax.linearize(lambda step: pullback(manifold, point, step), origin)
    transpose = jax.linear_transpose(differential, origin)
    return differential, lambda z: transpose(z)[0]
