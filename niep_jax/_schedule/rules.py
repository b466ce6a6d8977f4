"""How attempts are added up, and when they stop.

These rules serve the plain call, the compiled loop and `solve_batch`. So they work on NumPy and on
JAX arrays, and on any leading axes. They see only a few numbers of each result, its `Score`; the
caller keeps the best result itself.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from niep_jax._certify.ranking import COUNTS, Score
from niep_jax._problem.arrays import Dense, namespace
from niep_jax._result.solution import Solution
from niep_jax._result.status import Status

OPENING, OVER = -1, -2
"""The number under which the work before attempt 0 is entered, and one below every number."""

SECOND_LOOKS = 4
"""Attempts spent on a better solution, once there is a reducible or ill-conditioned one."""

SAME_RESIDUAL = 1.2
"""Two attempts have stalled at the same distance if their residuals are within this factor."""

NEARLY = 1e-6
"""A residual this low is a singular solution approached slowly, and no reason to give up."""

PATIENCE = 3
"""The default for `Budget.patience`. By this attempt each main kind of start has had its turn."""

NEVER = np.iinfo(np.int32).max


class Budget(NamedTuple):
    """What may be spent on a problem. It is data, so that a change compiles nothing."""

    last: Dense
    """The number of the last attempt. The first has number 0."""
    steps: Dense
    """The most steps of one attempt."""
    patience: Dense
    """From this attempt on, a problem is given up if most restarts stalled where attempt 0 did.

    A hard problem has many local minima, and different starts end at different ones. If they keep
    ending at one residual, that is probably the distance to the nearest solvable problem.
    """


class Tally(NamedTuple):
    """Where a problem stands."""

    best: Score
    """Its counts are totals over all attempts."""
    level: Dense
    """The residual at which attempt 0 stalled, or inf."""
    repeats: Dense
    """How many restarts have stalled there too."""
    last: Dense
    """The number of the last attempt still to be made, or a lower one if none is left."""


def refused(status: Dense) -> Dense:
    return (status == Status.NOT_REALIZABLE.value) | (status == Status.INVALID_INPUT.value)


def opened(budget: Budget, dtype: np.dtype) -> Tally:
    """The tally before any work."""
    xp = namespace(budget)
    zero = xp.zeros_like(budget.last)
    status, far = xp.full_like(zero, Status.MAX_STEPS.value), xp.full_like(zero, np.inf, dtype)
    return Tally(Score(status, far, zero, zero, zero, zero), far, zero, budget.last)


def entered(tally: Tally, new: Score, number: Dense | int, budget: Budget) -> tuple[Tally, Dense]:
    """The tally after attempt `number`, and whether that attempt is now the best."""
    xp, old = namespace(tally, new), tally.best
    better = new.beats(old) | (old.attempts == 0) | refused(new.status)
    best = Score(
        xp.where(better, new.status, old.status),
        xp.where(better, new.figure, old.figure),
        old.steps + new.steps,
        old.cg_steps + new.cg_steps,
        old.evaluations + new.evaluations,
        xp.maximum(xp.maximum(old.attempts, new.attempts), number + 1),
    )
    stalled = xp.where(new.status == Status.STALLED.value, new.figure, np.inf)
    level = xp.where(number == 0, stalled, tally.level)
    same = xp.maximum(stalled, level) < SAME_RESIDUAL * xp.minimum(stalled, level)
    repeats = tally.repeats + (same & (number > 0))
    hopeless = (number >= budget.patience) & (2 * repeats > number) & (best.figure > NEARLY)
    over = refused(new.status) | best.suffices | (hopeless & ~best.success)
    last = xp.where(best.success, xp.minimum(tally.last, number + SECOND_LOOKS), tally.last)
    return Tally(best, level, repeats, xp.where(over, OVER, last)), better


def head_start(first: Score, number: Dense | int) -> Dense:
    """The steps that attempt `number` has behind it: the first stage begins attempt 0."""
    return first.steps * (number == 0)


def continued(made: Solution, earlier: Dense, steps: Dense | int) -> Solution:
    """With the first `steps` residuals of an `earlier` history put before those of its own."""
    xp = namespace(earlier, steps, made.history)
    index = xp.arange(made.history.shape[-1], dtype=np.int32)
    index = xp.broadcast_to(index, made.history.shape) - xp.expand_dims(steps, -1)
    later = xp.take_along_axis(made.history, xp.maximum(index, 0), -1)
    return dataclasses.replace(made, history=xp.where(index < 0, earlier, later))


def counts(tally: Tally) -> dict:
    """The fields of a `Solution` that count all the work, and not only that of its own attempt."""
    xp = namespace(tally)
    return {name: xp.asarray(getattr(tally.best, name), np.int32) for name in COUNTS}
