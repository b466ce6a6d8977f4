"""All that can be checked of a matrix C and its certificate C ≈ Q T Qᵀ in O(n²), in NumPy or JAX.

That leaves one question, which is how far the residual moves the eigenvalues.
"""

import dataclasses
from collections.abc import Sequence
from typing import Generic, NamedTuple

import jax
import numpy as np

from niep_jax._certify.rules import Rules, spectral_radius
from niep_jax._problem.arrays import Dense, Either, Real, matmul, namespace
from niep_jax._problem.conjugates import conjugate_slack
from niep_jax._problem.connectivity import edges, strongly_connected
from niep_jax._problem.constraints import Kind
from niep_jax._problem.faults import relative_violations
from niep_jax._problem.matching import all_matched, squared_distances
from niep_jax._problem.problem import Problem
from niep_jax._result.status import Finding

_REDUCTIONS = {
    "sum": (jax.lax.add, 0),
    "prod": (jax.lax.mul, 1),
    "max": (jax.lax.max, -np.inf),
    "min": (jax.lax.min, np.inf),
    "all": (jax.lax.bitwise_and, True),
}


class Blocks(NamedTuple, Generic[Either]):
    """The diagonal blocks of a quasi-triangular matrix, by row: [a], or [[a, p], [r, a]]."""

    re: Either
    im: Either
    """±√(−p·r), the positive one first."""
    shear: Either
    """p + r, which is 0 for a normal block."""
    across: Either
    """The row's own one of p and r."""
    standard: Either
    """Whether the block has that form, with p·r < 0."""


class Examination(NamedTuple, Generic[Either]):
    rules: Rules
    blocks: Blocks[Either]
    """Those of T, in the caller's units."""
    residual: Either
    """‖C − Q T Qᵀ‖_F / ‖spectrum‖₂."""
    distance: Either
    """From C to a matrix that is similar to T, over ρ."""
    offset: Either
    """From the given values to those of T, over ρ."""
    passed: Either
    finding: Either
    """Why it did not pass, if the residual was met."""
    misses: dict[Kind, Dense]
    """The `relative_violations` of the linear conditions."""


def reductions(terms: Sequence[tuple[str, Either]], axes: tuple[int, ...]) -> Sequence[Either]:
    """Reduces arrays of one shape, each by the method that it is paired with.

    For JAX this is a single pass that stores none of them. Apart, each would be a kernel to compile
    and an array in memory.
    """
    if namespace([x for _, x in terms]) is np:
        return [getattr(x, name)(axes) for name, x in terms]
    steps = [_REDUCTIONS[name][0] for name, _ in terms]
    starts = [np.asarray(_REDUCTIONS[name][1], x.dtype) for name, x in terms]

    def combine(left: list[Dense], right: list[Dense]) -> list[Dense]:
        return [step(a, b) for step, a, b in zip(steps, left, right, strict=True)]

    return jax.lax.reduce([x for _, x in terms], starts, combine, axes)


def blocks_of(t: Either) -> Blocks[Either]:
    xp, here = namespace(t), np.arange(len(t), dtype=np.int32)
    before, after = np.maximum(here - 1, 0), np.minimum(here + 1, len(t) - 1)
    rows = np.stack([here, after, here, after, before, here])
    columns = np.stack([here, after, after, here, here, before])
    a, next_a, p, r, last_p, last_r = t[rows, columns]
    opens, closes = (r != 0) & (after > here), (last_r != 0) & (before < here)
    p, r = (xp.where(opens, x, xp.where(closes, y, 0)) for x, y in ((p, last_p), (r, last_r)))
    b = xp.sqrt(abs(p)) * xp.sqrt(abs(r))
    standard = ~opens | (~closes & (a == next_a) & (xp.sign(p) == -xp.sign(r)))
    return Blocks(a, xp.where(closes, -b, b), p + r, xp.where(closes, r, p), standard)


def carried(t: Either) -> tuple[Either, Either]:
    """The eigenvalues of a quasi-triangular matrix whose 2×2 blocks have equal diagonals."""
    return blocks_of(t)[:2]


def examine(
    problem: Problem,
    tol: Real,
    matrix: Either,
    q: Dense,
    t: Either,
    product: Dense,
    stationary: Dense | None = None,
) -> Examination[Either]:
    """`product` is Q T Qᵀ, and `stationary` the π that a solver chose for a reversible chain."""
    xp, constraints, blocks = namespace(problem, matrix), problem.constraints, blocks_of(t)
    radius = spectral_radius(problem, blocks.re, blocks.im, matrix)
    rules = Rules(problem, tol, np.dtype(matrix.dtype), radius)
    lower, upper = constraints.astype(matrix.dtype).bounds(matrix)
    index = xp.arange(problem.n, dtype=np.int32)
    by_entry = (
        ("sum", ((matrix - product) * (1 / radius)) ** 2),
        ("all", (lower <= matrix) & (matrix <= upper)),
        ("all", (t == 0) | (index[:, None] <= index[None, :] + 1)),
    )
    squares, bounded, triangular = reductions(by_entry, (1,))
    # QᵀQ x = x is tested for one unit vector, which has no pattern that a basis might share.
    x = np.cos(np.arange(problem.n, dtype=float) ** 2)
    x = (x / np.linalg.norm(x)).astype(q.dtype)
    by_row = (
        ("sum", squares),
        ("sum", (matmul(matmul(q, x), q) - x) ** 2),
        ("all", bounded),
        ("all", triangular & blocks.standard),
    )
    square, skew, feasible, certified = reductions(by_row, (0,))
    distance, skew = xp.sqrt(square), xp.sqrt(skew)
    norm, offset, carries = _compare_with_given(rules, blocks)
    residual = distance / norm
    certified &= carries & (residual <= tol) & (skew <= xp.maximum(10 * tol, 1000 * rules.eps))

    if constraints.reversible and constraints.stationary is None:
        constraints = dataclasses.replace(constraints, stationary=stationary)
    misses = relative_violations(constraints, matrix.astype(t.dtype), radius, blocks[:2])
    for kind, miss in misses.items():
        feasible &= miss <= (0 if kind is Kind.SYMMETRY else tol)
    finding = xp.where(certified & ~feasible, Finding.CONSTRAINTS.value, Finding.NONE.value)
    passed = certified & feasible
    if constraints.irreducible:
        connected = strongly_connected(edges(matrix, blocks.re, blocks.im))
        finding = xp.where(passed & ~connected, Finding.REDUCIBLE.value, finding)
        passed &= connected
    # Even a residual of 0 hides the rounding in Q T Qᵀ.
    distance = xp.maximum(
        distance + skew, rules.eps * xp.maximum(norm, xp.abs(matrix).max() / radius)
    )
    return Examination(rules, blocks, residual, distance, offset, passed, finding, misses)


def _compare_with_given(rules: Rules, blocks: Blocks[Either]) -> tuple[Either, Either, Either]:
    """‖spectrum‖₂ and `offset`, and whether T has the given values and only free ones besides.

    Multiplicities are checked by the trace, or by counting the values beyond the free ones' region.
    Ranges may overlap, so there each must be given a value of its own.
    """
    problem, xp, region = rules.problem, rules.xp, rules.problem.region
    inverse = 1 / rules.radius
    re, im, given_re, given_im = (x * inverse for x in (*blocks[:2], problem.re, problem.im))
    if (discs := problem.discs) is None:
        apart = squared_distances((given_re, given_im), (re, im))
    else:
        apart = discs.scaled(inverse).misses(re, im) ** 2
    nearest, finite = reductions([("min", apart), ("all", apart < np.inf)], (1,))
    by_value = (
        ("max", xp.where(finite, nearest, np.inf)),
        ("sum", given_re**2 + given_im**2),
        ("sum", given_re - re if region is None else given_re),
    )
    offset, square, trace = reductions(by_value, (0,))
    if region is not None and problem.constraints.unsigned_diagonal:  # the free values are largest
        square = xp.sum(re**2 + im**2)
    elif problem.implied_root:  # solvers measure by the middle of its range, which may be far off
        square = xp.minimum(square, 100)
    offset, norm = xp.sqrt(offset), xp.sqrt(xp.maximum(square, 1))
    slack = 2 * (conjugate_slack(problem.single or rules.dtype == np.float32) + rules.tol * norm)
    if discs is not None:
        # If one matching serves every disc, and another every value outside the region, then some
        # matching does both (Mendelsohn and Dulmage).
        near = apart <= slack**2
        carries = (offset <= slack) & all_matched(near, xp.ones(len(near), bool))
        if region is not None:
            carries &= all_matched(near.T, region.room(blocks.re, blocks.im) * inverse < -slack)
        return norm, offset, carries
    if region is None:
        return norm, offset, (offset <= slack) & (abs(trace) <= problem.n * slack)
    ours = region.room(blocks.re, blocks.im) / rules.radius
    given = region.room(problem.re, problem.im) / rules.radius
    none_escaped = (ours < -2 * slack).sum() <= (given < -slack).sum()
    none_lost = (ours < 2 * slack).sum() >= (given < slack).sum()
    return norm, offset, (offset <= slack) & none_escaped & none_lost
