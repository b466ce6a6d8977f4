"""A start for small problems with many prescribed entries: fit the free ones first.

The solutions of such a problem are few and far from normal, and Newton's method on (S, Q, V) creeps
towards them along curved valleys. The local method has only n equations, tr(Cᵏ) = Σλᵏ, so its steps
are cheap enough to try many random matrices. Newton's method then polishes the best.
"""

import dataclasses

import jax
import jax.numpy as jnp
from jaxtyping import Array

from niep_jax._local.iteration import Settings, advance, begin, is_over
from niep_jax._local.layout import layout_of
from niep_jax._local.polynomial import PowerSums
from niep_jax._local.search.fit import TRACE_ORDER
from niep_jax._local.unknowns import Unknowns
from niep_jax._newton.algebra.dense import Algebra
from niep_jax._newton.attempt import OtherStart
from niep_jax._newton.manifold.scaling import ScaledProblem
from niep_jax._newton.starts.warm import Warm
from niep_jax._problem.arrays import Count, Matrix, Scalar, Vector, matmul, positions, select
from niep_jax._problem.linear import Kind
from niep_jax._problem.spectrum import Spectrum, block_diagonal

RESPECTED = Kind.ROW_SUMS | Kind.COLUMN_SUMS | Kind.ROW_LIMITS | Kind.UNSIGNED_DIAGONAL
RESPECTED |= Kind.PRESCRIBED | Kind.LOWER | Kind.UPPER | Kind.IRREDUCIBLE

STARTS = 24
"""The most random matrices that one attempt tries."""

UNEVEN = 0.9
"""How much smaller than the others some of their rows may be."""

FLOOR = 0.3
"""An entry x moves in proportion to x + FLOOR/n, so small entries tend to stay small."""


def fitted_start(problem: ScaledProblem, algebra: Algebra, number: Count) -> OtherStart | None:
    """For two attempts in three, but for the first only if most entries are prescribed."""
    constraints, n = problem.constraints, problem.n
    if constraints.fixed is None or not constraints.within(RESPECTED):
        return None
    if not 1 < n <= TRACE_ORDER or problem.n_free or problem.original.within is not None:
        return None
    many = (number > 0) | (constraints.fixed.sum() > n**2 // 2)
    return OtherStart(many & (number % 3 < 2), lambda key: fitted_matrix(problem, key, algebra))


@jax.numpy_rank_promotion("allow")  # the local method broadcasts as NumPy does
def fitted_matrix(problem: ScaledProblem, key: Array, algebra: Algebra) -> Warm:
    """The first random matrix that could be fitted to the power sums, or else the closest."""
    n, given, unit = problem.n, problem.given, problem.unit * problem.radius
    # The mask may be traced, so every entry is an unknown, and equal bounds hold the prescribed.
    bare = dataclasses.replace(problem.constraints, fixed=None, values=None, lower=None, upper=None)
    unknowns = Unknowns(problem.original, unit, layout_of(bare))
    equations = PowerSums(unknowns, given.re / problem.radius, given.im / problem.radius)
    free = unknowns.lower < unknowns.upper
    settings = Settings(
        FLOOR / n * free.astype(problem.dtype),
        free.astype(problem.dtype),
        enough=1000 * problem.eps,
    )

    def try_one(state: tuple[Vector, Scalar, Count]) -> tuple[Vector, Scalar, Count]:
        best, least, number = state
        draws, vectors = algebra.uniform(jax.random.fold_in(key, number), n, problem.dtype)
        s = _random_matrix(problem, (1 + draws) / 2, (1 + vectors) / 2)
        first = begin(equations.evaluate(unknowns.of(s)), unknowns.lower, unknowns.upper)
        end = jax.lax.while_loop(
            lambda at: ~is_over(at, settings), lambda at: advance(equations, at, settings), first
        ).point
        best, least = select(
            end.error < least, (jnp.asarray(end.x), jnp.asarray(end.error)), (best, least)
        )
        return best, least, number + 1

    def unfitted(state: tuple[Vector, Scalar, Count]) -> Array:
        return (state[1] > problem.tol) & (state[2] < STARTS)

    start = jnp.zeros(unknowns.size, problem.dtype), jnp.full_like(unit, jnp.inf), jnp.int32(0)
    c = jnp.asarray(unknowns.matrix(jax.lax.while_loop(unfitted, try_one, start)[0]))
    q = _schur_vectors(c / problem.unit, given, algebra.uniform(key, n, problem.dtype)[0], algebra)
    return Warm(c, q, problem.unit * block_diagonal(given))


def _random_matrix(problem: ScaledProblem, draws: Matrix, vectors: Array) -> Matrix:
    """Over ρ: from dense to very sparse, with rows of uneven size, as a pattern's blocks must find
    out which of them has the Perron root. The arguments are uniform on [0, 1]."""
    n = problem.n
    assert problem.constraints.fixed is not None
    s = jnp.where(problem.constraints.fixed, 0, draws ** (n ** vectors[0, 0]) + 1e-6)
    s /= jnp.maximum(s.sum(1, keepdims=True), 1e-6)
    size = 1 - UNEVEN * vectors[0, 1] * vectors[1]
    s *= size[:, None] * size[None, :]
    return s - jnp.eye(n, dtype=s.dtype) if problem.constraints.unsigned_diagonal else s


def _schur_vectors(c: Matrix, spectrum: Spectrum, random: Matrix, algebra: Algebra) -> Matrix:
    """Q for which QᵀCQ has the spectrum on its diagonal blocks, by QR steps with exact shifts.

    If p is the polynomial of the last block, the range of p(C) is the invariant subspace of the
    other eigenvalues. So each step splits one block off the leading part that is left.
    """
    n = len(c)
    identity = jnp.eye(n, dtype=c.dtype)

    def split_off(q: Matrix, last: Count) -> tuple[Matrix, None]:
        left = positions(n) <= last
        inside = left[:, None] & left[None, :]
        shifted = jnp.where(inside, algebra.conjugate(q.T, c) - spectrum.re[last] * identity, 0)
        of_pair = matmul(shifted, shifted) + spectrum.im[last] ** 2 * identity
        image = matmul(jnp.where(spectrum.closes[last], of_pair, shifted), random)
        turn = algebra.qf(jnp.where(inside, image, identity))
        return jnp.where(spectrum.opens[last], q, matmul(q, turn)), None

    return jax.lax.scan(split_off, identity, positions(n), reverse=True)[0]
