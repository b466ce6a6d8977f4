"""Decides, on the host, whether a problem is known to be solvable or known not to be."""

import bisect
import dataclasses
from collections.abc import Callable

import jax
import numpy as np

from niep_jax._problem import words
from niep_jax._problem.constraints import Kind
from niep_jax._problem.left_vectors import conjugated
from niep_jax._problem.problem import Problem
from niep_jax._problem.tolerances import DEFAULT_TOL
from niep_jax._result.reasons import Reason, Refutation, refusal, sentence
from niep_jax._result.reasons.conflicts import LARGEST_ORDER
from niep_jax._theory.box import ENTRIES
from niep_jax._theory.necessary import CONDITIONS, Table, violations
from niep_jax._theory.scaled import Scaled, Violation, rescale
from niep_jax._theory.sufficient import guarantee
from niep_jax._theory.vectors import GIVEN
from niep_jax._theory.verdict import Verdict

__all__ = ["Refutation", "Verdict", "conflict", "decide", "refute"]

NEAR_MISS = 1.25e-3
"""The largest relative move that counts as printed rounding: about three decimals."""

HEADROOM = 4
"""A suggested `tol` is at least this many times the one that just passes, for the solver's sake."""

MOST_ENTRIES = 40_000
"""`conflict` is tried if at most this many entries may be nonzero."""

_SUGGESTIONS = [float(f"{digit}e{power}") for power in range(-13, -2) for digit in (1, 2, 5)]


def refute(
    problem: Problem, tol: float | None, conditions: Table = CONDITIONS
) -> Refutation | None:
    """A theorem's proof that no matrix comes within `tol` of the problem, or None."""

    def prove(s: Scaled) -> Refutation | None:
        if (violation := _first(s, conditions)) is None:
            return None
        return refusal(
            violation.reason, *s.header(_accepting_tol(s, conditions)), *violation.figures
        )

    proof = _proof(prove, problem, tol)
    if proof and proof.code == Reason.VECTOR_OUT_OF_BOUNDS and not proof.figures[2]:
        return conflict(problem, tol) or proof  # which also says how far the bounds must move
    return proof


def conflict(problem: Problem, tol: float | None) -> Refutation | None:
    """A proof that the bounds and linear conditions alone cannot hold, or None.

    It takes a few linear programs. Where nothing could clash, SciPy's optimiser is not imported.
    """
    c = problem.constraints
    sums = Kind.ROW_SUMS | Kind.ROW_LIMITS
    if not (c.kinds & (GIVEN | Kind.LINEAR) or (c.kinds & ENTRIES and c.kinds & sums)):
        return None
    if c.n > LARGEST_ORDER or c.support()[0].size > MOST_ENTRIES:
        return None
    from niep_jax._theory.conflicts import find

    return _proof(find, problem, tol)


def decide(problem: Problem, tol: float | None) -> Verdict:
    """A proof of impossibility, or else a theorem that provides a matrix, or else "unknown"."""
    if (proof := refute(problem, tol) or conflict(problem, tol)) is not None:
        return Verdict(False, sentence(*proof, problem.labels), float(proof.figures[2]) or None)
    # A loose tolerance excuses a miss, but does not make a theorem's hypotheses true.
    strict = _default_tol(problem)
    if tol is not None and tol > strict and (proof := refute(problem, strict)) is not None:
        proof.figures[2] = 0  # no other tolerance need be suggested
        within, miss = words.setting("tol", tol, "g"), sentence(*proof, problem.labels)
        return Verdict(None, f"Within {within} nothing rules the list out. As it stands: {miss}")
    if theorem := _guarantee(problem, strict):
        return Verdict(True, theorem)
    return Verdict(
        None,
        "No necessary condition that was tested fails, and no sufficient one applies. "
        "Try solve: a matrix that it finds settles the question.",
    )


def _guarantee(problem: Problem, tol: float) -> str | None:
    """For one choice within the ranges: the values as given, and a finite Perron root."""
    chosen, region = dataclasses.replace(problem, within=None), problem.region
    if region is not None and region.rightmost == np.inf:
        region = dataclasses.replace(region, max_real=2 * problem.scale())
        chosen = dataclasses.replace(chosen, region=region)
    if problem.within is not None and refute(chosen, tol) is not None:
        return None
    with np.errstate(all="ignore"):
        return guarantee(rescale(chosen, tol).exact())


def _default_tol(problem: Problem) -> float:
    return DEFAULT_TOL[np.dtype("float32" if problem.single else "float64")]


def _proof(
    prove: Callable[[Scaled], Refutation | None], problem: Problem, tol: float | None
) -> Refutation | None:
    """`prove`'s answer, unless conjugating the left eigenvectors is all that it takes."""
    tol = _default_tol(problem) if tol is None else float(tol)
    problem = jax.tree.map(np.asarray, problem)
    with np.errstate(all="ignore"):
        proof = prove(s := rescale(problem.relaxed(), tol))
        if proof and (other := conjugated(problem)) and not prove(rescale(other.relaxed(), tol)):
            return refusal(Reason.UNCONJUGATED, *s.header())
    return proof


def _first(s: Scaled, conditions: Table) -> Violation | None:
    return next((violation for violation in violations(s, conditions) if violation.found), None)


def _accepting_tol(s: Scaled, conditions: Table) -> float:
    """The least round tolerance under which every condition passes with `HEADROOM`, or 0."""

    def accepts(tol: float) -> bool:
        return _first(s.allowing(tol), conditions) is None

    if s.tol >= NEAR_MISS or not accepts(NEAR_MISS):
        return 0
    options = [x for x in _SUGGESTIONS if x > HEADROOM * s.tol]
    at = bisect.bisect(options[:-1], False, key=lambda x: accepts(x / HEADROOM))
    return options[at] if accepts(options[at]) else 0
