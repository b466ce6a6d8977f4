"""Decides, on the host, whether a problem is known to be solvable or known not to be."""

import bisect

import jax
import numpy as np

from niep_jax._problem import words
from niep_jax._problem.problem import Problem
from niep_jax._problem.tolerances import DEFAULT_TOL
from niep_jax._result.reasons import FIGURES, Refutation, sentence
from niep_jax._theory.necessary import violations
from niep_jax._theory.scaled import Scaled, Violation, rescale
from niep_jax._theory.sufficient import guarantee
from niep_jax._theory.verdict import Verdict

__all__ = ["Refutation", "Verdict", "decide", "refute"]

NEAR_MISS = 1.25e-3
"""The largest relative move that counts as printed rounding: about three decimals."""

HEADROOM = 4
"""A suggested `tol` is at least this many times the one that just passes, for the solver's sake."""

_SUGGESTIONS = [float(f"{digit}e{power}") for power in range(-13, -2) for digit in (1, 2, 5)]


def refute(problem: Problem, tol: float | None) -> Refutation | None:
    """A proof that no matrix comes within `tol` of the problem, or None."""
    tol = _default_tol(problem) if tol is None else float(tol)
    with np.errstate(all="ignore"):
        s = rescale(jax.tree.map(np.asarray, problem), tol)
        if (violation := _first(s)) is None:
            return None
        figures = np.array([*s.header(_accepting_tol(s, tol)), *violation.figures], float)
    return Refutation(np.int32(violation.reason), np.pad(figures, (0, FIGURES - figures.size)))


def decide(problem: Problem, tol: float | None) -> Verdict:
    """`refute`'s answer, or else a theorem that provides a matrix, or else "unknown"."""
    if (proof := refute(problem, tol)) is not None:
        return Verdict(False, sentence(*proof, problem.labels), float(proof.figures[2]) or None)
    # A loose tolerance excuses a miss, but does not make a theorem's hypotheses true.
    strict = _default_tol(problem)
    if tol is not None and tol > strict and (proof := refute(problem, strict)) is not None:
        proof.figures[2] = 0  # no other tolerance need be suggested
        within, miss = words.setting("tol", tol, "g"), sentence(*proof, problem.labels)
        return Verdict(None, f"Within {within} nothing rules the list out. As it stands: {miss}")
    with np.errstate(all="ignore"):
        if theorem := guarantee(rescale(problem, strict).exact()):
            return Verdict(True, theorem)
    return Verdict(
        None,
        "No necessary condition that was tested fails, and no sufficient one applies. "
        "Try solve: a matrix that it finds settles the question.",
    )


def _default_tol(problem: Problem) -> float:
    return DEFAULT_TOL[np.dtype("float32" if problem.single else "float64")]


def _first(s: Scaled) -> Violation | None:
    return next((violation for violation in violations(s) if violation.found), None)


def _accepting_tol(s: Scaled, tol: float) -> float:
    """The least round tolerance under which every condition passes with `HEADROOM`, or 0."""
    if tol >= NEAR_MISS or _first(s.allowing(NEAR_MISS)):
        return 0
    options = [x for x in _SUGGESTIONS if x > HEADROOM * tol]
    at = bisect.bisect(options[:-1], False, key=lambda x: not _first(s.allowing(x / HEADROOM)))
    return 0 if _first(s.allowing(options[at])) else options[at]
