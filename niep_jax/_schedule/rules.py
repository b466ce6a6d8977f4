"""How attempts are ranked and added up, and when they stop.

These rules serve the eager call, the compiled loop and `solve_batch`. So they work on NumPy and on
JAX arrays, and on any leading axes. They see only a few numbers of each result, its `Score`; the
caller keeps the best result itself.
"""

from typing import Any, NamedTuple

import numpy as np

from niep_jax._problem.arrays import namespace
from niep_jax._result.solution import Solution, Status

FIRST_STAGE = -1
"""The number under which work is entered that comes before the full method's attempt 0."""

SECOND_LOOKS = 4
"""Attempts spent on a better solution, once there is a reducible or ill-conditioned one."""

SAME_RESIDUAL = 1.2
"""Two attempts have stalled at the same distance if their residuals are within this factor."""

PATIENCE = 3
"""The default for `Budget.patience`. By this attempt each main kind of start has had its turn."""

NEVER = np.iinfo(np.int32).max

COUNTS = ("steps", "cg_steps", "evaluations", "attempts")


class Budget(NamedTuple):
    """What may be spent on a problem. It is data, so that a change compiles nothing."""

    last: Any
    """The number of the last attempt. The first has number 0."""
    steps: Any
    """The most steps of one attempt."""
    patience: Any
    """From this attempt on, a problem is given up if most restarts stalled where attempt 0 did.

    A hard problem has many local minima, and different starts end at different ones. If they keep
    ending at one residual, that is probably the distance to the nearest solvable problem.
    """


class Score(NamedTuple):
    status: Any
    figure: Any
    """Lower is better: the judge's shortfall for a success, and otherwise the residual."""
    steps: Any
    cg_steps: Any
    evaluations: Any
    attempts: Any

    @property
    def success(self) -> Any:
        return self.status == Status.SUCCESS.value


class Tally(NamedTuple):
    """Where a problem stands."""

    best: Score
    """Its counts are totals over all attempts."""
    level: Any
    """The residual at which attempt 0 stalled, or inf."""
    repeats: Any
    """How many restarts have stalled there too."""
    last: Any
    """The number of the last attempt still to be made, or a lower one if none is left."""


def score_of(solution: Solution, shortfall: Any) -> Score:
    """`shortfall` is the judge's measure of a success. At most 1 is good enough."""
    xp = namespace(solution.residual, shortfall)
    figure = xp.where(solution.success, shortfall, solution.residual)
    figure = xp.where(xp.isnan(figure), np.inf, figure).astype(solution.residual.dtype)
    return Score(solution.status, figure, *(getattr(solution, x) for x in COUNTS))


def refused(status: Any) -> Any:
    return (status == Status.NOT_REALIZABLE.value) | (status == Status.INVALID_INPUT.value)


def opened(budget: Budget, dtype: Any) -> Tally:
    """The tally before any work."""
    xp = namespace(budget)
    zero = xp.zeros_like(budget.last)
    status, far = xp.full_like(zero, Status.MAX_STEPS.value), xp.full_like(zero, np.inf, dtype)
    return Tally(Score(status, far, zero, zero, zero, zero), far, zero, budget.last)


def entered(tally: Tally, new: Score, number: Any, budget: Budget) -> tuple[Tally, Any]:
    """The tally after attempt `number`, and whether that attempt is now the best."""
    xp, old = namespace(tally, new), tally.best
    better = xp.where(new.success == old.success, new.figure < old.figure, new.success)
    better |= (old.attempts == 0) | refused(new.status)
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
    hopeless = (number >= budget.patience) & (2 * repeats > number)
    over = refused(new.status) | xp.where(best.success, best.figure <= 1, hopeless)
    last = xp.where(best.success, xp.minimum(tally.last, number + SECOND_LOOKS), tally.last)
    return Tally(best, level, repeats, xp.where(over, FIRST_STAGE, last)), better


def head_start(first: Score, number: Any) -> Any:
    """The steps that attempt `number` has behind it: the first stage begins attempt 0."""
    return first.steps * (number == 0)


def joined(earlier: Any, steps: Any, history: Any) -> Any:
    """The first `steps` residuals of an `earlier` history, and then those of `history`."""
    xp = namespace(earlier, steps, history)
    index = xp.arange(history.shape[-1], dtype=np.int32)
    index = xp.broadcast_to(index, history.shape) - xp.expand_dims(steps, -1)
    return xp.where(index < 0, earlier, xp.take_along_axis(history, xp.maximum(index, 0), -1))


def counts(tally: Tally) -> dict[str, Any]:
    """The fields of a `Solution` that count all the work, and not only that of its own attempt."""
    xp = namespace(tally)
    return {name: xp.asarray(getattr(tally.best, name), np.int32) for name in COUNTS}
