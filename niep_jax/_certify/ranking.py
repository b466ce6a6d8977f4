"""The one ranking of results, for NumPy and JAX arrays with any leading axes.

A success beats a failure. Successes are ordered by their `shortfall`, and failures by residual.
"""

from typing import NamedTuple

import numpy as np

from niep_jax._certify.preference import shortfall
from niep_jax._problem.arrays import Dense, namespace
from niep_jax._problem.problem import Problem
from niep_jax._result.solution import Solution
from niep_jax._result.status import Status

COUNTS = ("steps", "cg_steps", "evaluations", "attempts")


class Score(NamedTuple):
    """The few numbers of a result that decide its rank, and what it cost."""

    status: Dense
    figure: Dense
    """Lower is better: the shortfall of a success, and otherwise the residual."""
    steps: Dense
    cg_steps: Dense
    evaluations: Dense
    attempts: Dense

    @property
    def success(self) -> Dense:
        return self.status == Status.SUCCESS.value

    @property
    def suffices(self) -> Dense:
        """Whether no better result is worth looking for."""
        return self.success & (self.figure <= 1)

    def beats(self, other: "Score") -> Dense:
        alike = self.success == other.success
        return namespace(self, other).where(alike, self.figure < other.figure, self.success)


def score_of(problem: Problem, solution: Solution) -> Score:
    """Of one result in standard form."""
    xp = namespace(solution.residual)
    figure = xp.where(solution.success, shortfall(problem, solution), solution.residual)
    figure = xp.where(xp.isnan(figure), np.inf, figure).astype(solution.residual.dtype)
    return Score(solution.status, figure, *(getattr(solution, name) for name in COUNTS))
