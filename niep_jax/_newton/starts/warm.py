"""The start from a caller's matrix: its Schur vectors, with the eigenvalues asked for put in."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from niep_jax._certify.certificate import carried
from niep_jax._newton.algebra.dense import Algebra
from niep_jax._newton.manifold import forced
from niep_jax._newton.manifold.certificate import with_blocks_of
from niep_jax._newton.manifold.point import (
    Manifold,
    Point,
    manifold_for,
    normal_point,
    pull_inside,
    room,
)
from niep_jax._newton.manifold.scaling import ScaledProblem
from niep_jax._newton.starts.schur import schur_form
from niep_jax._problem.arrays import Flag, Indices, Matrix, Scalar, positions
from niep_jax._problem.matching import assign, matching_cost
from niep_jax._problem.spectrum import Spectrum, sort_order

MARGIN = 1e-3
"""A free eigenvalue that lay outside its bound starts inside by this part of the bound."""

LARGEST_FLOOR = 0.03
"""The least S⊙S is how far the entries have to move, but no more than this."""

LEAST_GAIN = 1e-4
"""A swap must save this part of its cost, so that rounding cannot make swaps go round."""


class Warm(NamedTuple):
    """A matrix in the caller's units and orientation, with a real Schur form if one is known."""

    matrix: Matrix
    q: Matrix | None
    t: Matrix | None


def warm_start(
    problem: ScaledProblem, warm: Warm, algebra: Algebra
) -> tuple[Manifold, Point, Scalar]:
    """Where the attempt searches, its first point but for S, and the least S⊙S that suits it."""
    q, t, old = _schur_basis(problem, warm, algebra)
    spectrum, origin = _assign(problem, old)
    # A pair that turns real loses the entry below its diagonal, so the smaller one is put there.
    across = jnp.abs(t[positions(problem.n), old.partner])
    upside_down = jnp.sign(old.im) * (across - across[old.partner]) < 0
    columns = jnp.where(upside_down, old.partner, positions(problem.n))[origin]
    q, t = q[:, columns], t[columns][:, columns]
    trace = jnp.full((problem.n, 1), spectrum.re.sum())
    zeros = jnp.eye(problem.n, dtype=bool) & forced.traceless(problem, trace)
    manifold = manifold_for(problem, spectrum, zeros, algebra)
    point = with_blocks_of(manifold, normal_point(spectrum, q), t)
    if spectrum.within is not None:  # a value with a range stays where it was, if it may
        ranged, height = spectrum.within > 0, jnp.abs(old.im[origin])
        b = jnp.where(ranged & spectrum.opens & (height > 0), height, point.b)
        point = point._replace(a=jnp.where(ranged, old.re[origin], point.a), b=b)
    if problem.moves:
        width = 0 if problem.region is None else problem.region.size
        width = jnp.where(spectrum.free, width, 0 if spectrum.within is None else spectrum.within)
        point = pull_inside(
            manifold, point, jnp.where(room(manifold, point) < 0, MARGIN * width, 0)
        )
    moved = (point.a - old.re[origin]) ** 2 + (point.b - old.im[origin]) ** 2
    floor = jnp.sqrt(moved.sum()) / problem.n + problem.eps
    return manifold, point, jnp.minimum(floor, LARGEST_FLOOR)


def _schur_basis(
    problem: ScaledProblem, warm: Warm, algebra: Algebra
) -> tuple[Matrix, Matrix, Spectrum]:
    """Q, QᵀAQ and the eigenvalues in their order, for the matrix A in the solver's coordinates."""
    constraints, u = problem.constraints, problem.perron_vector
    c = warm.matrix / problem.unit
    a = c * (u[:, None] / u[None, :])
    if constraints.self_adjoint:
        # Whatever its π, a reversible chain is similar to √(C⊙Cᵀ).
        mirrored = jnp.sign(c) * jnp.sqrt(jnp.abs(c * c.T))
        a = ((mirrored + mirrored.T) if problem.chooses_stationary else (a + a.T)) / 2
        values, q = jnp.linalg.eigh(a)
        q, t = q[:, ::-1], jnp.diag(values[::-1])
    elif warm.q is None or warm.t is None:
        q, t = schur_form(a)
    else:
        q, t = warm.q, warm.t
        q, t = q * u[:, None], t / problem.unit
    q = algebra.qf(q.at[:, 0].set(u) if problem.pins_right_vector else q)
    return q, algebra.conjugate(q.T, a), Spectrum(*carried(t), jnp.zeros(problem.n, bool))


def _assign(problem: ScaledProblem, old: Spectrum) -> tuple[Spectrum, Indices]:
    """The new spectrum in T's order, and the old position that each value takes over.

    Old values that no given one replaces are the free ones.
    """
    given, index = problem.given, positions(problem.n)
    inside = 0 * old.re if problem.region is None else problem.region.room(old.re, old.im)
    cost = matching_cost((given.re, given.im), (old.re, old.im), inside)
    free = jnp.ones(problem.n, bool)
    if problem.constraints.row_sum is not None:  # the root stays first, where Q's column is known
        root = problem.constraints.row_sum / problem.unit
        has_root = (problem.n_free == 0) | (given.re[0] >= root - forced.noise(problem))
        is_root = has_root & (positions(given.re.size) == 0)
        cost = jnp.where(index[None, :] == 0, jnp.where(is_root, -1, jnp.inf)[:, None], cost)
        old, free = old._replace(re=old.re.at[0].set(root)), index > 0
    place = _untangle(cost, assign(cost))
    free = free.at[place].set(False)
    partner = jnp.where(free & free[old.partner], old.partner, index)
    im = jnp.where(partner == index, 0, old.im).at[place].set(given.im)
    partner = partner.at[place].set(place[given.partner])
    order = sort_order(jnp.minimum(index, partner), im, partner)
    within = jax.tree.map(jnp.zeros_like(im).at[place].set, given.within)
    return Spectrum(old.re.at[place].set(given.re), im, free, within).take(order), order


def _untangle(cost: Matrix, place: Indices) -> Indices:
    """Swaps partners while that is cheaper, which among real values reaches the best matching.

    Taking the cheapest pairs first leaves the last values of a shifted spectrum far apart.
    """
    index = positions(place.size)

    def swap(state: tuple[Indices, Flag]) -> tuple[Indices, Flag]:
        taken = cost[:, state[0]]
        own = jnp.diagonal(taken)
        before, after = own[:, None] + own[None, :], taken + taken.T
        gain = jnp.where(after < before - LEAST_GAIN * jnp.abs(before), before - after, 0)
        other = jnp.where(gain.max(1) > 0, gain.argmax(1).astype(index.dtype), index)
        other = jnp.where(other[other] == index, other, index)
        return state[0][other], (other != index).any()

    return jax.lax.while_loop(lambda state: state[1], swap, (place, jnp.ones((), bool)))[0]
