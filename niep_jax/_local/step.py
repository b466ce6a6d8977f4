"""The least change of the unknowns that meets linearised conditions, within the bounds.

With weights W and V, damping μ and rows A, the step d and the slack variables z minimise

    ½ (d − centre)ᵀW⁻¹(d − centre) + ½ (z − anchor)ᵀV⁻¹(z − anchor) + ‖value + A d − z‖² / (2μ)

over down <= d <= up and low <= z <= high. For multipliers y of the rows the minimisers are
d = clip(centre + W Aᵀy) and z = clip(anchor − V y), and y solves value + A d − z + μ y = 0. That
miss is the gradient of a convex function of y, and piecewise linear. Newton's method on it (the
primal-dual active set method) lands unknowns exactly on their bounds, so solutions there are
reached at the full rate.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple, TypeVar

import jax
import numpy as np

from niep_jax._local.linear import Bordered, Gram, Rows, solve_definite
from niep_jax._problem.arrays import Dense, Real, namespace

if TYPE_CHECKING:
    from niep_jax._local.descent.blocks import Block, Clipped

T = TypeVar("T")

SLACK_WEIGHT = 100
"""V over a row's squared norm: an inequality's value moves so much more easily than the unknowns
can move it."""

SHORTEST = 1e-4
"""A Newton step on y that passes the minimum along its line is shortened, down to this part."""


class Subproblem(NamedTuple):
    rows: Rows
    down: Dense
    up: Dense
    weight: Dense
    damping: Dense
    anchor: Dense
    squares: Dense
    """The squared norm of each row, under the weights."""
    blocks: tuple["Block", ...] = ()
    """Groups of rows with low = high = 0, whose z lies in a convex set instead."""


class Dual(NamedTuple):
    """What follows from the multipliers y."""

    y: Dense
    unclipped: Dense
    """centre + W Aᵀy."""
    step: Dense
    inactive: Dense
    """Marks the unknowns that end strictly within their bounds."""
    inactive_rows: Dense
    miss: Dense
    blocks: list["Clipped"]


def subproblem(rows: Rows, down: Dense, up: Dense, weight: Dense, damping: Real) -> Subproblem:
    xp, least = namespace(weight), weight.mean(-1, keepdims=True) / weight.shape[-1] ** 2
    squares = xp.maximum(rows.squared_norms(weight), least)
    return Subproblem(rows, down, up, weight, xp.asarray(damping)[..., None], rows.value, squares)


def dual_at(sub: Subproblem, y: Dense, centre: Dense | None = None) -> Dual:
    xp, rows = namespace(y), sub.rows
    d, z = sub.weight * rows.transposed_times(y), sub.anchor - SLACK_WEIGHT * sub.squares * y
    d = d if centre is None else centre + d
    step, clipped = xp.minimum(xp.maximum(d, sub.down), sub.up), []
    miss = rows.value + rows.times(step) - xp.minimum(xp.maximum(z, rows.low), rows.high)
    for block in sub.blocks:
        clipped.append(block.clip(np.asarray(z[block.rows])))
        miss[block.rows] -= clipped[-1].coordinates
    inactive = (sub.down < d) & (d < sub.up), (rows.low < z) & (z < rows.high)
    return Dual(y, d, step, *inactive, miss + sub.damping * y, clipped)


def inverse_hessian(sub: Subproblem, at: Dual, gram: Gram, ridge: Dense, sides: Dense) -> Dense:
    """Solves with the Jacobian of the miss, for the columns `sides`.

    `gram` is that of the inactive unknowns. The `ridge` keeps dependent rows solvable.
    """
    slack = SLACK_WEIGHT * sub.squares
    diagonal = slack * at.inactive_rows + sub.damping + ridge
    dense = gram.dense if isinstance(gram, Bordered) else gram
    count = dense.shape[-1]
    hessian = dense + namespace(dense).eye(count, dtype=bool) * diagonal[..., :count, None]
    for block, clipped in zip(sub.blocks, at.blocks, strict=True):
        hessian[block.rows, block.rows] += clipped.jacobian() * slack[block.rows.start]
    if isinstance(gram, Bordered):
        return gram._replace(dense=hessian).solve(diagonal[count:], sides)
    return solve_definite(hessian, sides)


def newton_step(
    sub: Subproblem, now: Dual, gram: Gram, ridge: Dense, rise: float, centre: Dense | None = None
) -> tuple[Dual, Dense]:
    """The next multipliers, and the part of Newton's step that leads there.

    The step is shortened until the slope at its end is at most `rise` times the first fall.
    """
    xp, direction = namespace(now.y), -inverse_hessian(sub, now, gram, ridge, now.miss[..., None])
    direction = direction[..., 0]
    whole = dual_at(sub, now.y + direction, centre), xp.ones((), direction.dtype)
    if direction.ndim > 1:  # a batch of small problems does as well without
        return whole
    fall = -(now.miss * direction).sum()

    def overshoots(trial: tuple[Dual, Dense]) -> Dense:
        return ((trial[0].miss * direction).sum() > rise * fall) & (trial[1] > SHORTEST)

    def shortened(trial: tuple[Dual, Dense]) -> tuple[Dual, Dense]:
        secant = fall / (fall + (trial[0].miss * direction).sum())
        length = trial[1] * xp.clip(secant, 1 / 3, 0.95)
        return dual_at(sub, now.y + length * direction, centre), length

    return repeat(overshoots, shortened, whole)


def multipliers(sub: Subproblem, passes: int) -> Dual:
    """After at most so many Newton steps on y. A damped iteration needs no more."""
    xp, rows, eps = namespace(sub.weight), sub.rows, np.finfo(sub.weight.dtype).eps

    def one_pass(state: tuple[int, Dense, Dual]) -> tuple[int, Dense, Dual]:
        count, _, now = state
        gram = rows.gram(sub.weight * now.inactive)
        ridge = 45 * eps * gram.diagonal(0, -2, -1) + eps**2
        new, length = newton_step(sub, now, gram, ridge, rise=0.5)
        changed = (new.inactive != now.inactive).any() | (length < 1)
        return count + 1, changed | (new.inactive_rows != now.inactive_rows).any(), new

    # A tiny step down the gradient shows which of the unknowns on a bound would leave it.
    first = dual_at(sub, eps * (xp.clip(rows.value, rows.low, rows.high) - rows.value))
    return repeat(lambda s: (s[0] < passes) & s[1], one_pass, (0, xp.asarray(True), first))[2]


def least_change(sub: Subproblem, passes: int) -> Dense:
    return multipliers(sub, passes).step


def repeat(going: Callable[[T], Dense], body: Callable[[T], T], state: T) -> T:
    """`jax.lax.while_loop`, or for NumPy arrays a Python loop."""
    if namespace(state) is not np:
        return jax.lax.while_loop(going, body, state)
    while going(state):
        state = body(state)
    return state
