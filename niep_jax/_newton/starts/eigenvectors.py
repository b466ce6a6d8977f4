"""Builds known eigenvectors into a start, as Newton's method could hardly turn Q that far.

A right eigenvector lies in the span of the Schur vectors up to its own position, and a left one is
orthogonal to those before it. So the right ones become Q's leading columns, followed by the left
ones in reverse. The conditions are then linear in V.
"""

import jax.numpy as jnp
from jaxtyping import Array, Float

from niep_jax._newton.manifold.certificate import with_blocks_of
from niep_jax._newton.manifold.point import Manifold, Point
from niep_jax._newton.manifold.residual import isospectral, similarity, unsimilar
from niep_jax._newton.manifold.scaling import ScaledProblem
from niep_jax._problem.arrays import Matrix, Vector, matmul, positions
from niep_jax._problem.linear import Eigenvectors, Product
from niep_jax._problem.matching import assign, squared_distances
from niep_jax._problem.parse_linear import invariant_subspace
from niep_jax._problem.spectrum import Spectrum
from niep_jax._problem.vector_ranges import VectorRanges


def known(problem: ScaledProblem) -> list[Eigenvectors]:
    """The left ones first, so that the right ones prevail where a value has both."""
    groups = []
    for group in problem.constraints.linear:
        if isinstance(group, Eigenvectors):
            groups.append(group)
        elif isinstance(group, Product) and group.ranges and not group.ranges.stationary:
            groups.append(_taken_as_exact(group, group.ranges))
    return sorted(groups, key=lambda group: not group.from_left)


def _taken_as_exact(group: Product, ranges: VectorRanges) -> Eigenvectors:
    """Vectors that have a tolerance are built into the start as if they had none."""
    x = ranges.x[0] if ranges.real else ranges.x[0] + 1j * ranges.x[1]
    basis, image, fields = invariant_subspace(x, "vectors", ranges.re, ranges.im, len(x))
    return Eigenvectors(group.kind, image, None, basis, group.from_left, None, **fields)


def _placed(problem: ScaledProblem, spectrum: Spectrum, group: Eigenvectors) -> tuple[Array, ...]:
    """For each eigenvalue, whether the group has a column for it, and which."""
    used = group.norms()[0] > 0  # a zero column is padding
    columns = jnp.argsort(~used, stable=True)[: problem.n]
    values = (group.re[columns] / problem.unit, group.im[columns] / problem.unit)
    cost = squared_distances(values, (spectrum.re, spectrum.im))
    place = assign(jnp.where(used[columns][:, None], cost, jnp.inf))
    hits = (place[:, None] == positions(problem.n)[None, :]) & used[columns][:, None]
    return hits.any(0), columns[hits.argmax(0)]


def precedence(problem: ScaledProblem, spectrum: Spectrum, rank: Vector) -> Vector:
    """The sort key `rank`, changed to put the Perron root and then the known vectors first."""
    if not known(problem):
        return rank
    n, root = problem.n, positions(problem.n) == 0
    rank = jnp.argsort(jnp.argsort(rank, stable=True))
    for group in known(problem):
        has, column = _placed(problem, spectrum, group)
        rank = jnp.where(has, -1 - column if group.from_left else column - 5 * n, rank)
    return jnp.where(root, -6 * n, rank).astype(problem.dtype)


def with_columns(problem: ScaledProblem, spectrum: Spectrum, m: Matrix) -> Matrix:
    """The columns to be orthogonalised into Q, with the known vectors among them."""
    u, first = problem.perron_vector[:, None], positions(problem.n) == 0
    perron = m[:, 0]
    for group in known(problem):
        has, column = _placed(problem, spectrum, group)
        vectors = group.vectors[:, column] * (1 / u if group.from_left else u)
        if group.from_left and not problem.constraints.self_adjoint:
            has &= ~first  # the left Perron vector is a matter of V's first row
            perron -= _nearest_in_span(perron, group, has, column)
        elif not problem.constraints.markov:
            perron = jnp.where(has[0], vectors[:, 0] * jnp.sign(vectors[:, 0].sum()), perron)
        m = jnp.where(has[None, :], vectors, m)
    if not known(problem):
        return m
    return jnp.where(first[None, :], (u[:, 0] if problem.pins_right_vector else perron)[:, None], m)


def _nearest_in_span(x: Vector, group: Eigenvectors, has: Array, column: Array) -> Vector:
    basis: Float[Array, "n n"] = jnp.where(has[None, :], group.vectors[:, column], 0)
    return matmul(basis, matmul(x, basis))


def imposed(manifold: Manifold, point: Point) -> Point:
    """The point with V and the 2×2 blocks changed so that Q T Qᵀ has the known vectors."""
    problem = manifold.problem
    if not known(problem) or problem.constraints.self_adjoint:
        return point
    u = similarity(problem, point.q)
    c = unsimilar(isospectral(manifold, point), u)
    for group in known(problem):
        change = matmul(group.low / problem.unit - group.apply(c), group.vectors.T)
        c += change.T if group.from_left else change
    a = c if u is None else unsimilar(c, 1 / u)
    return with_blocks_of(manifold, point, manifold.algebra.conjugate(point.q.T, a))
