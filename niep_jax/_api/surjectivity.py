"""The paper's surjectivity condition, as a diagnostic for small problems."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from niep_jax._problem.numbers import as_numbers
from niep_jax._result.solution import Solution

MAX_ORDER = 60
"""The test takes the singular values of a matrix with up to n² columns."""


class Surjectivity(NamedTuple):
    surjective: bool
    rank: int
    """The rank of DG, out of n²."""
    margin: float
    """The least singular value that decides it, in units of the largest entry; inf if none does."""


def surjectivity(
    solution: Solution, *, fixed_mask: ArrayLike | None = None, tol: float | None = None
) -> Surjectivity:
    """Whether DG is onto at a solution, which the paper's quadratic convergence assumes.

    It is not if some Z ≠ 0 has S⊙Z = 0, W⊙(QᵀZQ) = 0 and [A, Zᵀ] + [Aᵀ, Z] = 0, with A = Q T Qᵀ.
    This is the paper's condition for the general structure, so a solution with a zero diagonal
    always fails it: Z = I says that the trace cannot change.

    Args:
        solution: one solution, of order at most 60.
        fixed_mask: the entries that were prescribed, where S is 0.
        tol: entries and singular values below this, over the largest entry, count as zero. By
            default the square root of the solution's tolerance.

    Returns:
        `surjective`, the `rank` of DG out of n², and the `margin` by which that was decided.

    >>> report = niep_jax.surjectivity(niep_jax.solve([5, -1 + 1j, -1 - 1j, 0.5]))
    >>> report.surjective, report.rank
    (True, 16)
    """
    if not isinstance(solution, Solution) or solution.matrix.ndim != 2:
        raise TypeError(f"surjectivity takes one Solution, not {solution!r}.")
    n = len(solution.matrix)
    if n > MAX_ORDER:
        raise ValueError(f"The order {n} is too large: the limit of this test is {MAX_ORDER}.")
    tol = float(solution.tol) ** 0.5 if tol is None else tol
    c, q, t = (np.asarray(x, float) for x in (solution.matrix, solution.q, solution.t))
    scale = np.abs(c).max() or 1.0
    held = c <= tol * scale
    if fixed_mask is not None:
        mask = as_numbers(fixed_mask, "fixed_mask", "biu")
        if mask.shape != c.shape:
            raise ValueError(f"fixed_mask must have shape {c.shape}, not {mask.shape}.")
        held |= mask != 0
    if not held.any():
        return Surjectivity(True, n * n, np.inf)

    # Z lies on the held entries. In the frame of Q, the unit matrix at (i, j) is qᵢ qⱼᵀ.
    rows, columns = np.nonzero(held)
    z, t = q[rows][:, :, None] * q[columns][:, None, :], t / scale
    bracket = z @ t.T - t.T @ z
    upper = np.triu(np.ones((n, n), bool), 1)
    conditions = np.hstack([(bracket - bracket.mT)[:, upper], z[:, upper & (t.T == 0)]])
    values = np.linalg.svd(conditions, compute_uv=False) if conditions.size else np.zeros(0)
    values = np.pad(values, (0, len(rows) - values.size))
    lost = int((values <= tol).sum())
    return Surjectivity(lost == 0, n * n - lost, float(values.min()))
