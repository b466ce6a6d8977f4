"""Puts a result of `sparse=True` into words."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from niep_jax._problem import words
from niep_jax._result.reasons import Reason, explain
from niep_jax._result.status import Finding, Status

if TYPE_CHECKING:
    from niep_jax._result.solution import Solution


def sparse_message(solution: "Solution") -> str:
    status, finding = Status(int(solution.status)), int(solution.reason_code)
    residual, (risk, reducible) = float(solution.residual), np.asarray(solution.reason_figures)[:2]
    if status is Status.NOT_REALIZABLE:
        advice = remedy(finding) or " Change the spectrum or the constraints."
        return f"Not realizable. {explain(solution, solution.labels)}{advice}"
    if status is Status.SUCCESS:
        text = f"Solved: the residual is {residual:.1e}. {confirmation(risk)}"
        if finding == Finding.UNRESOLVED_GAP:
            text += " But a gap or rate is too small for the tolerance, and may be off by over 1%."
        return text + " The matrix is reducible." * bool(reducible)
    near = f"Not solved: the best attempt reached residual {residual:.1e}"
    if status is Status.MAX_STEPS:
        return f"{near}, and ran out of steps. Raise {words.option('max_steps')}."
    if finding == Finding.REDUCIBLE:
        return f"{near}, but it is reducible. Bound the weights away from zero."
    if finding == Finding.CONSTRAINTS:
        return f"{near}, but it misses a constraint, which verify names. Widen the bounds."
    if finding == Finding.EIGENVALUES:
        near += ", but it could not be confirmed that its other eigenvalues keep to their bound"
    return (
        f"{near}. That does not prove that no matrix exists. A few eigenvalues are drawn away from "
        "the rest more easily than many are pushed back: ask for less, allow them a range with "
        f"{words.option('within')}, widen the bounds, or try another {words.option('key')}."
    )


def confirmation(risk: float) -> str:
    """What the claim rests on that the eigenvalues given are the leading ones."""
    if not risk:
        return "It is proved that no other eigenvalue lies beyond the bound."
    return (
        "That no other eigenvalue lies beyond the bound rests on a probabilistic Lanczos bound, "
        f"which fails with probability below {risk:.0e}."
    )


def remedy(code: ArrayLike) -> str:
    """The usual cause of a refusal on a bipartite network is the default bound on the modulus."""
    if code != Reason.NO_MIRROR_IMAGE:
        return ""
    return (
        " To set only the largest eigenvalues, bound the others from above alone, with max_real in "
        f"{words.option('free_region')}."
    )
