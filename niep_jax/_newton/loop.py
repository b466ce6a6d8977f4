"""The loop that every compiled method shares, with its stopping and stall tests."""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from niep_jax._newton.algebra.entrywise import length
from niep_jax._newton.manifold.candidate import miss
from niep_jax._newton.manifold.point import Manifold, Parts, Point
from niep_jax._newton.manifold.residual import bounded, gap, isospectral, similarity
from niep_jax._newton.settings import Method
from niep_jax._problem.arrays import Count, Flag, Matrix, Scalar, scaled
from niep_jax._problem.control import when

Memory = TypeVar("Memory")

AIM = 0.5
"""The loop aims at this part of the tolerance, so that rounding afterwards cannot undo it."""

AFTERWARDS = 1000
"""A method that does not polish stops as soon as it is this many roundings below the tolerance."""

PROGRESS = 0.8
"""‖G‖ must fall by this factor within the method's `patience`, or the attempt has stalled."""

POLISH = 0.25
"""Past the tolerance, sensitive eigenvalues earn more steps while each cuts the error this much."""

SHRINK = 0.3
"""Refitting S may cut S⊙S to this part and no further: at S = 0 an entry has no gradient."""

Watch = Callable[[Count, Scalar], Flag]
"""Told the step and its residual; answers whether to go on."""

Proceed = Callable[[Count], Flag]
"""Must be in the condition of every inner loop, given that loop's counter. Under vmap a finished
problem still runs the body, and would otherwise keep the others waiting."""


class Iterate(NamedTuple):
    """A point with what has been computed at it."""

    point: Point
    a: Matrix
    """Q T Qᵀ."""
    norm: Scalar
    """‖G‖."""

    def g(self, manifold: Manifold) -> Parts:
        return gap(manifold, self.point.s, self.a, similarity(manifold.problem, self.point.q))

    def unit_g(self, manifold: Manifold) -> Parts:
        return scaled(1 / jnp.where(self.norm > 0, self.norm, 1), self.g(manifold))

    def measured(self, manifold: Manifold) -> "Iterate":
        return self._replace(norm=length(self.g(manifold)))


class Step(NamedTuple, Generic[Memory]):
    iterate: Iterate
    memory: Memory
    """Whatever the method carries from one step to the next."""
    cg_steps: Count
    evaluations: Count
    stuck: Flag
    """No acceptable step exists, and trying again would not change that."""


class Stepper(NamedTuple, Generic[Memory]):
    """A method, bound to one attempt."""

    remember: Callable[[Iterate], Memory]
    """The first `memory`."""
    step: Callable[[Iterate, Memory, Proceed], Step[Memory]]
    finish: Callable[[Iterate], Iterate] = lambda iterate: iterate
    """Completes the start and each step's result, if both leave their evaluation to the loop."""


class Progress(NamedTuple):
    last: Step
    """With the counts summed over the attempt."""
    steps: Count
    error: Scalar
    history: Float[Array, " max_steps+1"]
    """The error at the start and after each step, and then zeros."""
    anchor: Scalar
    """‖G‖ at the last real progress."""
    idle: Count
    """Steps since then."""
    going: Flag


def evaluate(manifold: Manifold, point: Point) -> Iterate:
    """With ‖G‖, if the point has an S."""
    place = manifold.algebra.place
    point = point._replace(q=place(point.q), v=place(point.v))
    found = Iterate(point, place(isospectral(manifold, point)), jnp.zeros((), point.v.dtype))
    return found.measured(manifold) if point.s else found


def refit(manifold: Manifold, iterate: Iterate, floor: Scalar | None = None) -> Iterate:
    """Sets φ(S) to Q T Qᵀ wherever that is well inside its bounds, so that G is 0 there.

    Well inside means by `floor` for a start, and otherwise by a part of the old S⊙S.
    """
    point = iterate.point
    parts = bounded(manifold, iterate.a, similarity(manifold.problem, point.q))
    entries, *others = (
        box.fit(x, SHRINK * box.room_at(point.s[k]) if floor is None else floor)
        for k, (box, x) in enumerate(parts)
    )
    point = point._replace(s=(manifold.algebra.place(entries), *others))
    return iterate._replace(point=point).measured(manifold)


def source(manifold: Manifold, iterate: Iterate, method: Method) -> Matrix:
    """The matrix, in working units, that the answer is made from: Q T Qᵀ, or else φ(S)."""
    return iterate.a if method.stop_on_feasibility else iterate.a + iterate.g(manifold)[0]


def iterate_from(
    manifold: Manifold,
    first: Iterate,
    method: Method,
    stepper: Stepper,
    max_steps: int,
    allowance: Count,
    watch: Watch | None,
    sensitive: Callable[[Point, Scalar], Flag] | None = None,
) -> Progress:
    """Steps until solved, stalled, or out of steps. `allowance` is a traced cap on the steps.

    `sensitive(point, residual)` says whether so small a residual may still move the eigenvalues.
    """
    problem = manifold.problem

    def record(before: Progress) -> Progress:
        now, steps = stepper.finish(before.last.iterate), before.steps + 1
        last = before.last._replace(iterate=now)
        u = similarity(problem, now.point.q)
        error = miss(manifold, source(manifold, now, method), now.a, u)
        going = error > AIM * problem.aim
        if not method.polishes:
            going &= error > problem.aim - AFTERWARDS * problem.eps
        elif sensitive is not None:
            gaining = ~going & (error < POLISH * before.error) & (error > 10 * problem.eps)
            going = when(gaining, lambda _: sensitive(now.point, error), going)
        better = now.norm < PROGRESS * before.anchor
        idle = jnp.where(better, 0, before.idle + 1)
        going &= jnp.isfinite(now.norm) & (idle < method.patience) & ~last.stuck
        going &= before.going & (steps < jnp.minimum(allowance, max_steps))
        if watch is not None:
            going &= watch(steps, error)
        history = jax.lax.dynamic_update_index_in_dim(before.history, error, steps, 0)
        anchor = jnp.where(better, now.norm, before.anchor)
        return Progress(last, steps, error, history, anchor, idle, going)

    def advance(before: Progress) -> Progress:
        """Judges before it steps, so that the start needs no second copy of `record`."""
        state = record(before)

        def proceed(counter: Count) -> Flag:
            if watch is None:
                return state.going
            return state.going & watch(-1 - counter, state.error)

        def step(last: Step) -> Step:
            taken = stepper.step(last.iterate, last.memory, proceed)
            return taken._replace(
                cg_steps=last.cg_steps + taken.cg_steps,
                evaluations=last.evaluations + taken.evaluations,
            )

        return state._replace(last=when(state.going, step, state.last))

    zero, far = jnp.zeros((), jnp.int32), jnp.full_like(first.norm, jnp.inf)
    blank = jnp.zeros(max_steps + 1, first.norm.dtype)
    start = Step(first, stepper.remember(first), zero, zero + 1, jnp.zeros((), bool))
    state = Progress(start, zero - 1, far, blank, far, zero, ~start.stuck)
    return jax.lax.while_loop(lambda state: state.going, advance, state)
