"""What `optimize` and `nearest` return."""

import dataclasses
import enum

import numpy as np
from jaxtyping import Array, Bool, Float, Int

from niep_jax._problem import words
from niep_jax._result.solution import Solution, register


class Stop(enum.IntEnum):
    """Why the descent ended. Saved files hold these numbers."""

    UNKNOWN = 0
    CONVERGED = 1
    ITERATIONS = 2
    NO_DECREASE = 3
    DEFECTIVE = 4
    TOO_LARGE = 5
    NOT_CERTIFIED = 6
    NO_SOLUTION = 7


_WHY = {
    Stop.UNKNOWN: ".",
    Stop.ITERATIONS: ": it ran out of iterations. Allow more with {iterations}.",
    Stop.NO_DECREASE: (
        ": no step along the solutions lowers it any further, so more iterations would not help. "
        "That is usual at a kink of an objective such as a norm or a maximum, which may be the "
        "minimum. A smooth objective, or another {key}, may do better."
    ),
    Stop.DEFECTIVE: (
        ": the first solution's eigenvalues are too ill conditioned to move along the solutions. "
        "Try another {key}."
    ),
    Stop.TOO_LARGE: ": there are too many eigenvalues and free entries for the descent.",
    Stop.NOT_CERTIFIED: (
        ": the better matrix that the descent found did not meet {tol}, so this is the first one."
    ),
}


@register
@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Optimum(Solution):
    """A `Solution` that was chosen for its objective.

    `history` and the counts of steps are those of the search for the first solution.

    Attributes:
        objective: its value at `matrix`. For `nearest`, the Frobenius distance.
        objective_history: at the first solution and after each iteration. It never rises.
        converged: whether the gradient along the solutions vanishes at `matrix`.
        stop_code, stop_reason: why the descent ended, as a number and by name.

    >>> best = niep_jax.nearest([[0.9, 0.1], [0.1, 0.9]], [1, 0.6], "stochastic")
    >>> round(float(best.objective), 4), best.stop_reason
    (0.2, 'CONVERGED')
    """

    objective: Float[Array, ""]
    objective_history: Float[Array, " iterations+1"]
    converged: Bool[Array, ""]
    stop_code: Int[Array, ""] | np.int32 = dataclasses.field(
        default=np.int32(Stop.UNKNOWN), kw_only=True
    )

    @property
    def stop_reason(self) -> str:
        """Why the descent ended, such as "CONVERGED", "ITERATIONS" or "NO_DECREASE"."""
        return Stop.CONVERGED.name if self.converged else Stop(int(self.stop_code)).name

    @property
    def message(self) -> str:
        text = super().message
        if np.ndim(self.status) or not self.success:
            return text
        first, count = float(self.objective_history[0]), self.objective_history.size - 1
        text += (
            f" The objective went from {first:.6g} to {float(self.objective):.6g} in "
            f"{words.count(count, 'iteration')}"
        )
        if self.converged:
            return f"{text}, and converged."
        names = {name: words.option(name) for name in ("iterations", "key", "tol")}
        return f"{text}, and has not converged{_WHY[Stop(int(self.stop_code))].format(**names)}"
