"""The judge inside a compiled program, where eigenvalues are measured from the certificate."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from niep_jax._certify.certificate import Examination, examine
from niep_jax._certify.rules import wanted_error
from niep_jax._certify.sensitivity import (
    DIRECTION,
    Points,
    Triangular,
    column_norms,
    generic_vectors,
    probed_error,
    resolve,
)
from niep_jax._problem import arrays
from niep_jax._problem.arrays import Count, Dense, Flag, Matrix, Real, Scalar, Vector
from niep_jax._problem.control import when
from niep_jax._problem.linear import Kind
from niep_jax._problem.problem import Problem
from niep_jax._result.status import Finding

CHUNK = 48
"""How many eigenvalues are measured at once, so that the work stays in the cache."""

GROWTH = 30
"""The factor by which a circle grows that does not yet hold its eigenvalue."""

SAFETY = 3
"""The margin on a measured displacement, which is itself computed with rounding."""

ROUNDNESS = 0.7
"""A circle is tested at one point, and scattered values may reach further in another direction."""


class Judgement(NamedTuple):
    success: Flag
    residual: Scalar
    eigenvalue_error: Scalar
    """NaN without success."""
    reason_code: Count
    """A `Finding`."""
    misses: dict[Kind, Dense]
    """The `relative_violations` of the linear conditions."""


def judge(
    problem: Problem,
    tol: Scalar,
    matrix: Matrix,
    q: Matrix,
    t: Matrix,
    product: Matrix,
    closely: bool,
    stationary: Vector | None = None,
    matmul: Callable[[Matrix, Matrix], Matrix] = arrays.matmul,
) -> Judgement:
    """Judges a matrix and its certificate, in standard form and the caller's units.

    `product` is Q T Qᵀ, and `stationary` the π that the solver chose for a reversible chain. This
    takes O(n²) unless the eigenvalues are in doubt. Then, if `closely`, they are measured in O(n³).
    Otherwise that code is not compiled, and the success is marked for `rejudge` to settle.
    """
    seen = examine(problem, tol, matrix, q, t, product, stationary)
    rules, constraints, (re, im) = seen.rules, problem.constraints, seen.blocks[:2]
    radius = jnp.asarray(rules.radius)
    form = Triangular.of(t, radius, seen.blocks)
    # For a symmetric S and any A, matched eigenvalues differ by at most √2·‖S − A‖_F (Kahan).
    if constraints.symmetric:
        error = seen.distance
    elif constraints.reversible:
        pi = stationary if constraints.stationary is None else constraints.stationary
        assert pi is not None
        error = seen.distance + _symmetrised_distance(matrix, product, jnp.asarray(pi), radius)
    else:
        error = probed_error(form, seen.distance)
    error = jnp.maximum(error, seen.offset)
    trusted = jnp.minimum(wanted_error(tol), rules.allowed_by_size(re, im).min())
    met = error <= trusted

    def measure(_: tuple[Flag, Scalar]) -> tuple[Flag, Scalar]:
        # Q⁻¹C Q − T, which unlike Qᵀ(C − Q T Qᵀ)Q also sees how far Q is from orthogonal.
        perturbation = matmul(q.T, (matmul(matrix, q) - matmul(q, t)) / rules.radius)
        return _measured(seen, matrix, form, perturbation)

    if closely and constraints.symmetric and rules.root is None:  # `error` is sharp enough
        met = error <= rules.allowed(re, im).min()
    elif closely:
        met, error = when(seen.passed & ~met, measure, (met, error))
    finding = jnp.where(rules.unresolved(error), Finding.UNRESOLVED_GAP.value, Finding.NONE.value)
    finding = jnp.where(met, finding, (Finding.EIGENVALUES if closely else Finding.DOUBTFUL).value)
    finding = jnp.where(seen.passed, finding, seen.finding).astype(jnp.int32)
    success = seen.passed & met if closely else seen.passed
    return Judgement(
        success, seen.residual, jnp.where(success, error, jnp.nan), finding, seen.misses
    )


def _symmetrised_distance(matrix: Matrix, product: Matrix, pi: Vector, radius: Scalar) -> Scalar:
    """After the similarity by √π: from both matrices to the chain's symmetric part, over ρ."""
    ratio = jnp.sqrt(pi)[:, None] / jnp.sqrt(pi)[None, :]
    s = matrix / radius * ratio
    return jnp.linalg.norm(s - product / radius * ratio) + jnp.linalg.norm(s - s.T)


def _measured(
    seen: Examination[Array], matrix: Matrix, form: Triangular, perturbation: Matrix
) -> tuple[Flag, Scalar]:
    """Whether each eigenvalue of T + `perturbation` is as near T's as allowed, and the error."""
    rules, n, radius = seen.rules, len(matrix), seen.rules.radius
    rounding = rules.eps * jnp.linalg.norm(form.t / radius) / n
    # A node on no cycle has its diagonal entry as an eigenvalue exactly, however defective.
    exact = jnp.where(_on_no_cycle(matrix), jnp.diagonal(matrix) * (1 / radius), jnp.inf)
    values = (*seen.blocks[:2], rules.allowed_by_size(*seen.blocks[:2]))

    def measure(chunk: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        re, im = chunk[0] * (1 / radius), chunk[1] * (1 / radius)
        apart = jnp.hypot(re[:, None] - form.re[None, :], im[:, None] - form.im[None, :])
        free, room, across, up = _freedom(seen, chunk[0], chunk[1])
        scatter = jnp.where(free, 0, ROUNDNESS * rules.scatter(apart))
        allowed = jnp.minimum(jnp.maximum(rules.limit, scatter), chunk[2])
        first = jnp.where(
            room > 0, room + allowed, jnp.minimum(wanted_error(rules.tol) / 10, allowed)
        )
        points = Points(re, jnp.abs(im), first, across, up)
        step, ratio = _enclose(form, perturbation, rounding, points, room + allowed)
        # With k values in the circle, the ratio is no less than (displacement / step)ᵏ.
        inside = jnp.where(room > 0, 1, (apart <= 2 * step[:, None]).sum(1)).astype(re.dtype)
        errors = step * jnp.minimum(ratio, 1) ** (1 / inside) - room
        to_exact = jnp.hypot(re[:, None] - exact[None, :], im[:, None])
        near = to_exact <= allowed[:, None]
        reach = jnp.where(near, to_exact, 0).max(1)
        # There must be as many of those as values that could claim them.
        read_off = near.sum(1) >= (apart <= 2 * reach[:, None] + rules.eps).sum(1)
        errors = jnp.where(read_off, reach, errors)
        return (read_off | (ratio <= 1)).all(), errors.max()

    width = min(n, CHUNK)
    chunks = (jnp.pad(x, (0, -n % width), "edge").reshape(-1, width) for x in values)
    met, errors = jax.lax.map(measure, tuple(chunks))
    return met.all(), jnp.maximum(errors.max(), seen.offset + rules.eps)


def _freedom(
    seen: Examination[Array], re: Array, im: Array
) -> tuple[Array | bool, Array, Real, Real]:
    """Which values are free, how far over ρ they may move, and the direction in which to test."""
    problem, radius = seen.rules.problem, seen.rules.radius
    if problem.region is None:
        return False, jnp.zeros_like(re), *DIRECTION
    to_given = jnp.hypot(problem.re[None, :] - re[:, None], problem.im[None, :] - im[:, None])
    if problem.within is not None:
        to_given -= problem.within[None, :]
    free = to_given.min(1) / radius > 2 * seen.offset + seen.rules.eps
    free &= problem.region.outer_radius > 0  # or else 0 is as good as given
    room = jnp.where(free, jnp.maximum(problem.region.room(re, im) / radius, 0), 0)
    if not (problem.region.is_disc or problem.region.is_half_plane):  # it may have no boundary
        room = jnp.minimum(room, 1)
    across, up = problem.region.outward(re, jnp.abs(im))
    outward = (room > 0) & ((across != 0) | (up != 0))
    return (
        free,
        room,
        jnp.where(outward, across, DIRECTION[0]),
        jnp.where(outward, up, DIRECTION[1]),
    )


def _enclose(
    form: Triangular,
    perturbation: Matrix,
    rounding: Scalar,
    points: Points,
    widest: Array,
) -> tuple[Array, Array]:
    """Grows a circle about each value until the perturbation E keeps the eigenvalue inside it.

    Returns its radius, and there the spectral radius of R E, which is then at most 1. Near an
    eigenvalue the resolvent R all but projects on the eigenvector, so one step of the power method
    finds that. Entries of E below `rounding` cannot be seen, and count as random.
    """
    start = generic_vectors(len(form.t), widest.size, widest.dtype)

    def test(state: tuple[Array, Array]) -> tuple[Array, Array]:
        step = jnp.where(state[1] <= 1, state[0], jnp.minimum(GROWTH * state[0], widest))

        def power_step(b: Array, _: None) -> tuple[Array, Array]:
            x = resolve(form, points._replace(step=step), b)
            size = jnp.maximum(column_norms(x), jnp.finfo(x.dtype).tiny)
            return arrays.matmul(perturbation, x / jnp.tile(size, 2)[None, :]), size

        condition, displacement = jax.lax.scan(power_step, start, length=2)[1]
        return step, (rounding * condition + SAFETY * displacement) / step

    def unsettled(state: tuple[Array, Array]) -> Flag:
        return ((state[1] > 1) & (state[0] < widest)).any()

    return jax.lax.while_loop(unsettled, test, (points.step / GROWTH, jnp.full_like(widest, 2)))


def _on_no_cycle(matrix: Matrix) -> Bool[Array, " n"]:
    """Marks the nodes that go when those without a way in or a way out are removed, repeatedly."""
    links = (matrix != 0) & ~jnp.eye(len(matrix), dtype=bool)

    def remove(state: tuple[Array, Flag]) -> tuple[Array, Flag]:
        left = state[0]
        kept = left & (links & left[None, :]).any(1) & (links & left[:, None]).any(0)
        return kept, (kept != left).any()

    everything = jnp.ones(len(matrix), bool), jnp.ones((), bool)
    return ~jax.lax.while_loop(lambda state: state[1], remove, everything)[0]
