"""The descent. Every iterate is a solution, and the best is kept."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from niep_jax._local.descent.projection import project
from niep_jax._local.descent.rules import Gradients, Rule
from niep_jax._local.descent.solutions import Solutions
from niep_jax._local.descent.spreading import Spread, nothing_held, spread_out
from niep_jax._local.descent.tangent import EXACT, LEAST_REACH, TangentCone
from niep_jax._local.equations import Evaluation
from niep_jax._local.iteration import moved
from niep_jax._local.step import Subproblem
from niep_jax._local.unknowns import Unknowns
from niep_jax._problem.arrays import Dense
from niep_jax._result.optimum import Stop

PROBE = 1e-5
"""The length of the gradient step whose projection stands for that onto the tangent cone."""

STATIONARY = {4: 1e-4, 8: 3e-7}
"""The relative reduced gradient aimed at, by the bytes in a float. Below it, rounding hides what a
step gains."""

GOOD_ENOUGH = {4: 1e-2, 8: 1e-4}
"""The relative reduced gradient that counts as converged where no step gains any more."""

ARMIJO = 1e-4
"""The part of the predicted decrease that a step must achieve."""

SHORTEN = 0.3
MOST_TRIALS = 12
"""A step is shortened by that factor at most so many times."""

LONGEST = 1.0
"""The first bound on a step's length, over the spectral radius."""

NEWTON_STEPS, NEWTON_PATIENCE = 12, 3
"""For restoring after a step. If that takes more, it is cheaper to shorten the step."""

RELEASES, CLOSER = 2, 0.7
"""A cluster that was spread out is spread again with a smaller spacing, at most so many times, and
only while the spacing shrinks by that factor."""

SLOW = 10
"""Iterations after which eigenvalues that are still tied at their bound are spread out."""

Objective = Callable[[np.ndarray], tuple[float, np.ndarray]]
"""From a matrix in standard form to its value and gradient."""


class _Feasible(NamedTuple):
    point: Evaluation
    value: float
    gradient: np.ndarray


@dataclasses.dataclass
class Descent:
    objective: Objective
    rule: Rule
    iterations: int
    dtype: np.dtype
    report: Callable[[float], None]
    values: list[float] = dataclasses.field(default_factory=list)
    """The least objective so far, after each iteration."""
    first_slope: float = 0.0
    lowest: _Feasible = dataclasses.field(init=False)

    def run(self, solutions: Solutions, start: Evaluation) -> tuple[Dense, Stop]:
        """The unknowns of the best solution found, and why the descent ended."""
        if (now := self._at(solutions.unknowns, start)) is None:
            return start.x, Stop.NO_DECREASE
        self.lowest = best = now
        spread, converged = nothing_held(solutions), False
        for stage in range(RELEASES + 1):
            spacing = spread.spacing
            if stage:
                spread = spread.released(now.point)
                now = now._replace(point=spread.held_too.evaluate(now.point.x))
                self.rule.restart()
            spread, now, stationary = self._settle(spread, now)
            if better := now.value <= best.value:
                best, converged = now, stationary
            closer = not stage or (better and spread.spacing < CLOSER * spacing)
            if not (spread.held and closer and len(self.values) < self.iterations):
                break
        if converged:
            return best.point.x, Stop.CONVERGED
        # Just before a cluster was spread the objective may have been lower, but at no minimum.
        spent = len(self.values) >= self.iterations
        return self.lowest.point.x, Stop.ITERATIONS if spent else Stop.NO_DECREASE

    def _settle(self, spread: Spread, now: _Feasible) -> tuple[Spread, _Feasible, bool]:
        """Steps until none gains any more, and says whether that is at a stationary point."""
        unknowns, rule, bits = spread.asked.unknowns, self.rule, self.dtype.itemsize
        reach, longest, slope, stationarity, begun = 0.0, LONGEST, None, np.inf, len(self.values)
        while True:
            if slope is None:
                if after := spread_out(spread, now.point, len(self.values) >= begun + SLOW):
                    if (apart := self._at(unknowns, after[1])) is None:
                        return spread, now, False
                    spread, now, longest = after[0], apart, LONGEST
                    rule.restart()
                tangent = spread.held_too.tangent(now.point, reach)
                slope = _slope(now, tangent.sub)
                stationarity = self._stationarity(slope)
            trial, going = None, len(self.values) < self.iterations
            if going := going and stationarity > STATIONARY[bits]:
                trial, length, longest = self._step(spread.held_too, now, tangent, slope, longest)
                going = rule.learn(length)
                self._record(trial or now)
            if trial is not None:
                reach = float(np.linalg.norm((trial.point.x - now.point.x)[: unknowns.entries]))
                reach /= unknowns.n**0.5
                now, slope = trial, None
            elif not going and reach > LEAST_REACH and (tangent.groups != EXACT).any():
                # Clusters that were formed for long steps restrict short ones needlessly.
                reach, slope, longest = 0.0, None, LONGEST
                rule.restart()
            elif not going:
                return spread, now, stationarity <= GOOD_ENOUGH[bits]

    def _stationarity(self, slope: Gradients) -> float:
        size = slope.norm(slope.reduced)
        self.first_slope = self.first_slope or size
        return size and size / max(slope.norm(slope.gradient), self.first_slope)

    def _step(
        self,
        solutions: Solutions,
        now: _Feasible,
        tangent: TangentCone,
        slope: Gradients,
        longest: float,
    ) -> tuple[_Feasible | None, float, float]:
        """A better solution, the part of the rule's step that led there, and the next `longest`."""
        step, rate = self.rule.propose(slope)
        span = slope.norm(step / slope.weight)
        if not (np.isfinite(span) and step @ slope.reduced < 0):
            return None, 0, longest
        # The gradient's part across the solutions keeps the active bounds active.
        z = step - rate * slope.weight * (slope.gradient - slope.reduced)
        allowed = min(1, longest / span)
        trial, length = self._backtrack(solutions, now, tangent, allowed * z)
        if trial is not None:
            longest = max(2 * length * allowed * span, longest * (length == 1))
        return trial, length * allowed, longest

    def _backtrack(
        self, solutions: Solutions, now: _Feasible, tangent: TangentCone, z: Dense
    ) -> tuple[_Feasible | None, float]:
        """The first solution along the projected arc that gains enough, and its part of z."""
        unknowns, length, eps = solutions.unknowns, 1.0, float(np.finfo(self.dtype).eps)
        noise = eps * abs(now.value) + now.point.noise * np.linalg.norm(now.gradient)
        for _ in range(MOST_TRIALS):
            found = project(tangent.sub, length * z)
            gain = -now.gradient @ found.dual.step
            if found.exact and gain <= noise:
                break
            x = moved(now.point.x, found.dual.step, unknowns.lower, unknowns.upper)
            point = solutions.restore(x, NEWTON_STEPS, NEWTON_PATIENCE, tangent.active(found.dual))[
                0
            ]
            trial = None if point is None else self._at(unknowns, point)
            if trial is not None and trial.value < now.value - ARMIJO * max(gain, 0):
                return trial, length
            length *= SHORTEN
        return None, 0

    def _at(self, unknowns: Unknowns, point: Evaluation) -> _Feasible | None:
        value, gradient = self.objective(np.asarray(unknowns.matrix(point.x)))
        gradient = unknowns.pull_back(point.x, gradient)
        finite = np.isfinite(value) and np.isfinite(gradient).all()
        return _Feasible(point, value, gradient) if finite else None

    def _record(self, now: _Feasible) -> None:
        self.lowest = min(self.lowest, now, key=lambda each: each.value)
        self.values.append(self.lowest.value)
        self.report(self.lowest.value)


def _slope(now: _Feasible, tangent: Subproblem) -> Gradients:
    steepest = tangent.weight * now.gradient
    rate = PROBE / (np.sqrt(now.gradient @ steepest) or 1)
    cone = project(tangent, -rate * steepest)
    reduced = -cone.dual.step / (rate * tangent.weight)
    return Gradients(now.point.x, now.value, now.gradient, reduced, cone)
