"""The Levenberg–Marquardt iteration, within bounds.

The damping is a multiple of the squared error, which keeps Newton's quadratic convergence even
where the solutions are not isolated (Yamashita and Fukushima). The multiple falls after a step that
reduces the error, and rises after one that does not, which is then taken back.

On a large network some eigenvectors are confined to a few nodes, and a method that must always go
downhill creeps along narrow valleys. There it pays to take every step, cut to a trust region, with
a small damping in proportion to the error. What a step spoils elsewhere, the next one mends.
"""

from collections.abc import Iterator
from types import ModuleType
from typing import NamedTuple, Protocol

import jax
import numpy as np

from niep_jax._local.equations import Evaluation
from niep_jax._problem.arrays import Dense, Real, namespace

PROGRESS = 0.85
"""A step is idle until the error has fallen by this factor."""

WILD = 1e12
"""A step that takes an unknown past this has overflowed, or soon will, and is refused."""


class System(Protocol):
    """What the iteration asks of its equations."""

    xp: ModuleType

    def evaluate(self, x: Dense, last: Evaluation | None = None) -> Evaluation: ...
    def step(self, at: Evaluation, down: Dense, up: Dense, weight: Dense, damping: Dense) -> Dense:
        """A damped Newton step within down <= step <= up."""


class Settings(NamedTuple):
    """An unknown x moves in proportion to its weight, floor + growth·|x|^power."""

    floor: Real = 1.0
    growth: Real = 0.0
    power: int = 1
    steps: int | Dense = 150
    """The default lets the linear convergence at a singular solution reach rounding."""
    patience: int = 8
    """The most idle steps in a row."""
    enough: Real = 1e-13
    """Below this error, the iteration ends at its first idle step, or when only noise is left."""
    aim: Real = 0.0
    """Below this error it ends at once."""
    reach: Real | None = None
    """If given, every step is taken, shortened so that no x changes by more than reach·weight."""


class State(NamedTuple):
    point: Evaluation
    lower: Dense
    upper: Dense
    damping: Dense
    mark: Dense
    """The error after the last step that was not idle."""
    idle: Dense
    steps: Dense


def begin(point: Evaluation, lower: Dense, upper: Dense, damping: Real = 1.0) -> State:
    xp, error = namespace(point.x), point.error
    lower, upper = (xp.broadcast_to(side, point.x.shape) for side in (lower, upper))
    none = xp.zeros(error.shape, np.int32)
    return State(point, lower, upper, damping + xp.zeros_like(error), error, none, none)


def is_over(state: State, settings: Settings) -> Dense:
    error = state.point.error
    settled = (error <= settings.enough) & ((state.idle > 0) | (error <= state.point.noise / 4))
    stuck = (state.idle >= settings.patience) | ~(error < np.inf) | (not state.lower.shape[-1])
    return settled | stuck | (error <= settings.aim) | (state.steps >= settings.steps)


def advance(equations: System, state: State, settings: Settings) -> State:
    """One step."""
    xp, now = equations.xp, state.point
    down, up = state.lower - now.x, state.upper - now.x
    weight = settings.floor + settings.growth * xp.abs(now.x) ** settings.power
    downhill = settings.reach is None
    step = equations.step(now, down, up, weight, state.damping * now.error ** (1 + downhill))
    if settings.reach is not None:
        step = step / xp.maximum((xp.abs(step) / (settings.reach * weight)).max(), 1)
    x = moved(now.x, step, state.lower, state.upper)
    trial = equations.evaluate(
        xp.where(xp.abs(x).max(-1, keepdims=True, initial=0) < WILD, x, now.x), now
    )
    better = trial.error < (now.error if downhill else np.inf)

    def chosen(new: Dense, old: Dense) -> Dense:
        return xp.where(better.reshape(better.shape + (1,) * (new.ndim - better.ndim)), new, old)

    if xp is np and (better.all() or not better.any()):
        point = trial if better.all() else now
    else:
        point = jax.tree.map(chosen, trial, now)
    rise = 8 if downhill else 3
    gained = point.error < PROGRESS * state.mark
    return state._replace(
        point=point,
        damping=xp.where(trial.error < now.error, state.damping / 3, state.damping * rise),
        mark=xp.where(gained, point.error, state.mark),
        idle=xp.where(gained, 0, state.idle + 1),
        steps=state.steps + 1,
    )


def moved(x: Dense, step: Dense, lower: Dense, upper: Dense) -> Dense:
    """x + step, exactly on a bound if the step reaches it."""
    xp = namespace(x)
    return xp.where(step <= lower - x, lower, xp.where(step >= upper - x, upper, x + step))


def iterate(equations: System, state: State, settings: Settings) -> Iterator[State]:
    """On the host: the first state, and that after each step. Starts that are over drop out."""
    while True:
        yield state
        over = is_over(state, settings)
        if over.all():
            return
        if over.any():
            state = jax.tree.map(lambda field, going=~over: field[going], state)
        state = advance(equations, state, settings)
