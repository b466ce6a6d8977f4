"""What an attempt that is no solution missed most, and by how much."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from niep_jax._problem import words
from niep_jax._problem.faults import bound_faults, condition_faults, relative_violations
from niep_jax._problem.linear import Kind
from niep_jax._problem.matching import match_eigenvalues
from niep_jax._problem.problem import Problem
from niep_jax._result.reasons import MISSED, Form, quantity

if TYPE_CHECKING:
    from niep_jax._result.solution import Solution

EIGENVALUE_ORDER = 2000
"""Above this order a message does not compute eigenvalues, which would take many seconds."""


class Miss(NamedTuple):
    size: float
    """Over the spectral radius, or over the size of what a condition compares."""
    text: str
    kind: Kind = Kind.NONE
    """Of the constraint missed, if it is no eigenvalue."""


def worst_miss(solution: "Solution") -> Miss | None:
    """A result that came through `jax.jit` has lost its problem, and cannot say where it missed."""
    matrix, problem = np.asarray(solution.matrix, float), solution.problem
    if not (np.isfinite(matrix).all() and np.isfinite(solution.t).all()):
        return None
    radius = float(np.abs(solution.eigenvalues).max()) or 1.0
    with np.errstate(all="ignore"):
        if problem is None:
            misses = list(_recorded(np.asarray(solution.reason_figures, float)))
        else:
            misses = list(_constraints(problem, problem.reorient(matrix), radius))
        if len(matrix) <= EIGENVALUE_ORDER:
            misses.append(_eigenvalue(solution, np.linalg.eigvals(matrix), radius))
    return max((miss for miss in misses if miss.size > 0), key=lambda miss: miss.size, default=None)


def _eigenvalue(solution: "Solution", values: np.ndarray, radius: float) -> Miss:
    if (problem := solution.problem) is None:
        asked, wanted = solution.eigenvalues, np.empty(values.size, complex)
        wanted[partners := match_eigenvalues(asked, values)[0]] = asked
    else:
        sign = -1 if problem.structure.negated else 1
        partners, wanted = problem.matched(sign * values)
        asked, wanted = sign * problem.spectrum, sign * wanted
    k = int((errors := np.abs(values - wanted)).argmax())
    size, reached = errors[k] / radius, quantity(values[k] / radius, radius)
    if k not in partners or (problem is not None and problem.implied_root):
        return Miss(size, f"the free eigenvalue {reached} is {errors[k]:.3g} outside its region")
    value = quantity(asked[partners == k][0] / radius, radius)
    beyond = (
        "" if problem is None or problem.within is None else f" beyond {words.option('within')}"
    )
    return Miss(
        size, f"the eigenvalue {value} came out as {reached}, off by {errors[k]:.3g}{beyond}"
    )


def _constraints(problem: Problem, c: np.ndarray, radius: float) -> Iterator[Miss]:
    for kind, size in relative_violations(problem.constraints, c, radius).items():
        yield Miss(float(size), next(condition_faults(problem, c, [kind])), kind)
    faults, least, *errors = bound_faults(problem, c)
    if faults:
        yield Miss(max(-least, *errors) / radius, " and ".join(faults), Kind.LOWER | Kind.UPPER)


def _recorded(figures: np.ndarray) -> Iterator[Miss]:
    """From the figures that `reasons.missed` made."""
    turn = -1 if Form.TRANSPOSED in Form(int(figures[0])) else 1
    (row, column), (right, left) = ("row", "column")[::turn], ("right", "left")[::turn]
    names = {
        Kind.SYMMETRY: "symmetry",
        Kind.BALANCE: "detailed balance",
        Kind.ROW_SUMS: f"the sum of a {row}",
        Kind.COLUMN_SUMS: f"the sum of a {column}",
        Kind.ROW_LIMITS: f"the limit on the sum of a {row}",
        Kind.STATIONARY: "the stationary distribution",
        Kind.RIGHT_EIGENVECTORS: f"a {right} eigenvector",
        Kind.LEFT_EIGENVECTORS: f"a {left} eigenvector",
        Kind.LINEAR: f"a row of {words.option('constraints')}",
    }
    for kind, size in zip(MISSED, figures[1:], strict=True):
        yield Miss(size, f"{names[kind]} is off by {size:.3g}, relative to the matrix", kind)
