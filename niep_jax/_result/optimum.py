"""What `optimize`, `nearest` and `fit` return."""

import dataclasses
import enum

import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Int
from numpy.typing import ArrayLike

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
        objective: its value at `matrix`. For `nearest`, the distance asked for; for `fit`, the
            weighted distance of the eigenvalues; for "gap", the `free_radius` reached.
        objective_history: at the first solution and after each iteration. It never gets worse.
            For `fit`, it has the least distance after each start.
        converged: whether the gradient along the solutions vanishes at `matrix`. Where there is a
            `bound`, whether the gap is within 1% of the widest that it allows.
        stop_code, stop_reason: why the descent ended, as a number and by name.
        bound: for "gap" on a convex problem, a value that no matrix can beat. Otherwise NaN.
        start_abandoned: whether the descent began far from the matrix given, for want of a
            solution near it.
        fitted: whether `success`, `problem` and the proof are for the spectrum that `fit` reached.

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
    bound: Float[Array, ""] | np.floating = dataclasses.field(
        default=np.float32("nan"), kw_only=True
    )
    start_abandoned: Bool[Array, ""] | np.bool_ = dataclasses.field(default=np.False_, kw_only=True)
    fitted: Bool[Array, ""] | np.bool_ = dataclasses.field(default=np.False_, kw_only=True)

    @property
    def stop_reason(self) -> str:
        """Why the descent ended, such as "CONVERGED", "ITERATIONS" or "NO_DECREASE"."""
        return Stop.CONVERGED.name if self.converged else Stop(int(self.stop_code)).name

    @property
    def message(self) -> str:
        text = super().message
        if np.ndim(self.status) or not (self.success or self.fitted):
            return text
        if not self.success:
            return (
                "Not solved: no matrix was found that meets the constraints and has the values of "
                f"infinite weight. Make some of the {words.option('weights')} finite, relax the "
                f"constraints, or try more {words.option('restarts')}."
            )
        first, count = float(self.objective_history[0]), self.objective_history.size - 1
        if self.fitted:
            text += (
                " That is for the spectrum reached, not the one given. The fit came within a "
                f"weighted distance of {float(self.objective):.6g}"
            )
        elif not count:
            text += f" The objective is {first:.6g}"
        else:
            text += (
                f" The objective went from {first:.6g} to {float(self.objective):.6g} in "
                f"{words.count(count, 'iteration')}"
            )
        if self.converged:
            text += ", and converged."
        else:
            names = {name: words.option(name) for name in ("iterations", "key", "tol")}
            text += f", and has not converged{_WHY[Stop(int(self.stop_code))].format(**names)}"
        if self.bound is not None and np.isfinite(self.bound):
            text += f" No matrix does better than {float(self.bound):.6g}."
        if self.start_abandoned:
            text += (
                " No solution was found near the matrix given, so the descent began from an "
                "unrelated one, and a better minimum may well exist."
            )
        return text


def optimum_of(
    solution: Solution,
    history: ArrayLike,
    stop: Stop,
    *,
    bound: ArrayLike = np.nan,
    fitted: bool = False,
    start_abandoned: bool = False,
) -> Optimum:
    """The solution, on the device, with the objective's values and why the descent ended."""
    fields = {field.name: getattr(solution, field.name) for field in dataclasses.fields(Solution)}
    values, limit = (np.asarray(x, solution.matrix.dtype) for x in (history, bound))
    fields |= {"objective": values[-1], "objective_history": values, "bound": limit}
    fields |= {"converged": np.bool_(stop == Stop.CONVERGED), "stop_code": np.int32(stop)}
    fields |= {"fitted": np.bool_(fitted), "start_abandoned": np.bool_(start_abandoned)}
    return jax.device_put(Optimum(**fields))
