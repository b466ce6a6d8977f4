"""Proves by linear programming that the bounds and the linear conditions cannot all hold.

One sort of condition is relaxed by the least t that leaves a matrix. The multipliers y of that
program combine a few conditions into one that no matrix of the right signs meets (Farkas's lemma).
HiGHS only proposes y: the combination is formed and tested here.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from niep_jax._problem.linear import Eigenvectors, Product, WeightedSums
from niep_jax._problem.tolerances import DEFAULT_TOL
from niep_jax._result.reasons import Form, Reason, Refutation, refusal
from niep_jax._result.reasons.conflicts import NAMED, Clause, packed
from niep_jax._theory.entries import trace_range
from niep_jax._theory.margins import FLOW_SLACK, SUM_SLACK, VECTOR_SLACK, growth
from niep_jax._theory.polytope import (
    Inequalities,
    Polytope,
    inequalities,
    linear_program,
    picking,
    polytope,
    stacked,
)
from niep_jax._theory.scaled import Scaled

CANCELLED = 1e-10
"""A coefficient of the combination counts as 0 if it is this small beside its terms. That amounts
to changing the conditions by far less than their own rounding."""

BOUNDS = (Clause.LOWER, Clause.UPPER)
VECTORS = (Clause.RIGHT_EIGENVECTOR, Clause.LEFT_EIGENVECTOR)
FLOWS = (Clause.STATIONARY, Clause.BALANCE)

SORTS = (
    ((Clause.CONSTRAINT,), False),
    (BOUNDS, False),
    ((Clause.TRACE,), False),
    (VECTORS, True),
    (VECTORS, False),
    (FLOWS, False),
    ((Clause.PRESCRIBED,), False),
    (tuple(Clause), False),
)
"""What is relaxed in turn, and whether by a share of its size: limits before data, and the
structure last. If no relaxation of a sort leaves a matrix, the conflict lies among the others."""


class Certificate(NamedTuple):
    conditions: Inequalities
    multipliers: np.ndarray
    weights: np.ndarray
    """How far each condition gives way for a relaxation of 1."""
    relaxation: float
    relative: bool
    """Whether that is a share of each eigenvector's component."""


def find(s: Scaled) -> Refutation | None:
    low, high, margin = (float(x * s.scale) for x in trace_range(s))
    diagonal = sparse.eye_array(s.n).reshape(1, -1)
    whole = polytope(s.problem).cut(inequalities(diagonal, low, high, Clause.TRACE))
    if whole.minimize(np.zeros(whole.rows.size)).value != np.inf:
        return None
    floor = np.where((whole.rows == whole.columns) & s.constraints.unsigned_diagonal, -np.inf, 0)
    conditions = stacked(whole.conditions, *_bounds(whole, floor))
    given = [x.given for x in s.constraints.linear if isinstance(x, Eigenvectors)]
    count = max((x.shape[-1] for x in given if x is not None), default=0)
    for sort, relative in SORTS:
        if not (relaxed := np.isin(conditions.names[:, 0], sort)).any():
            continue
        if relative and (s.im[:count].any() or (conditions.low < conditions.high)[relaxed].any()):
            continue
        weights = relaxed * (_sizes(conditions) if relative else _weights(s, conditions))
        excused = _rounding(s, conditions, whole.unit, margin)
        t, x, y = _least_relaxation(conditions, weights, excused, floor, whole.unit)
        if t == np.inf:
            conditions = conditions if relative else conditions.take(~relaxed)
            continue
        if not t > 0:
            break
        if not (gap := confirmed_gap(conditions, y, excused + _tolerated(s, conditions, x), floor)):
            break
        # The allowance for rounding can hide the worst of several conflicts, so it now goes.
        exact = _least_relaxation(conditions, weights, 0 * excused, floor, whole.unit)[2]
        if exact.size and (wider := confirmed_gap(conditions, exact, 0 * excused, floor)):
            y, gap = exact, wider
        used, least = y != 0, gap / (weights @ abs(y))
        proof = Certificate(conditions.take(used), y[used], weights[used], least, relative)
        return _described(s, whole, proof)
    return None


def confirmed_gap(
    conditions: Inequalities, y: np.ndarray, excused: np.ndarray, floor: np.ndarray
) -> float:
    """By how much the combination y of the conditions fails for every x >= floor, or else 0.

    The conditions give yᵀA x >= yᵀb, where b holds the bounds that y's signs select. But yᵀA x <= 0
    if yᵀA is <= 0 where the floor is 0, and is 0 where there is none. Each condition may be missed
    by its `excused` amount.
    """
    a, used = conditions.matrix, y != 0
    combined, rounding = y @ a, CANCELLED * (abs(y) @ abs(a))
    if not (np.where(floor == 0, combined, abs(combined)) <= rounding).all():
        return 0
    gap = float(y[used] @ np.where(y > 0, conditions.low, conditions.high)[used])
    return gap if gap > abs(y[used]) @ excused[used] else 0


def _bounds(whole: Polytope, floor: np.ndarray) -> list[Inequalities]:
    """The caller's bounds as rows, so that they too can be named and relaxed."""
    lower, upper, groups = whole.lower, whole.upper, []
    for clause, chosen, low, high in (
        (Clause.PRESCRIBED, lower == upper, lower, upper),
        (Clause.LOWER, (lower < upper) & (lower > floor), lower, np.full_like(lower, np.inf)),
        (Clause.UPPER, (lower < upper) & (upper < np.inf), np.full_like(upper, -np.inf), upper),
    ):
        k = np.flatnonzero(chosen)
        where = whole.rows[k], whole.columns[k]
        groups.append(inequalities(picking(k, floor.size), low[k], high[k], clause, *where))
    return groups


def _weights(s: Scaled, conditions: Inequalities) -> np.ndarray:
    """How far each row's bounds move for a relaxation of 1 in the caller's units."""
    clause, i, j = conditions.names.T
    weights = np.ones(clause.size)
    for group in s.constraints.linear:
        if isinstance(group, Product) and group.ranges is not None and group.ranges.stationary:
            weights[clause == Clause.STATIONARY] = group.vectors.sum()
    if (pi := s.constraints.stationary) is not None:
        weights[clause == Clause.STATIONARY] = 1 / pi.max()
        pairs = clause == Clause.BALANCE
        weights[pairs] = 1 / np.maximum(pi[i[pairs]], pi[j[pairs]])
    if (own := clause == Clause.CONSTRAINT).any():
        groups = [group for group in s.constraints.linear if isinstance(group, WeightedSums)]
        weights[own] = 1 / np.concatenate(
            [np.ones(x.low.size) if x.scales is None else x.scales for x in groups]
        )
    return weights


def _sizes(conditions: Inequalities) -> np.ndarray:
    """The larger of each row's finite bounds, in absolute value."""
    ends = np.array([conditions.low, conditions.high])
    return np.where(np.isfinite(ends), abs(ends), 0).max(0)


def _rounding(s: Scaled, conditions: Inequalities, unit: float, in_trace: float) -> np.ndarray:
    """How far each row may be missed by a matrix from which the caller computed the numbers."""
    clause = conditions.names[:, 0]
    rounded = VECTOR_SLACK[True] if s.single else SUM_SLACK[False]
    residual = s.scale * (rounded + s.tol + growth(s.n) * s.noise)
    sorts = [np.isin(clause, sort) for sort in (VECTORS, FLOWS, Clause.TRACE)]
    amounts = [float(residual), FLOW_SLACK * unit, in_trace]
    return np.select(sorts, amounts, SUM_SLACK[False] * unit) + SUM_SLACK[True] * _sizes(conditions)


def _tolerated(s: Scaled, conditions: Inequalities, x: np.ndarray) -> np.ndarray:
    """What the tolerance, and rounding in the coefficients, add to that near the matrix x."""
    clause, largest = conditions.names[:, 0], max(abs(x).max(initial=0), float(s.scale))
    terms = (SUM_SLACK[True] + s.tol) * (abs(conditions.matrix) @ abs(x) + _sizes(conditions))
    # Under a loose tolerance the judge measures a miss against the whole matrix.
    loose = max(float(s.tol) - max(DEFAULT_TOL.values()), 0) * float(s.norm)
    share = loose + FLOW_SLACK * np.isin(clause, FLOWS)
    return np.where(
        np.isin(clause, (*BOUNDS, Clause.PRESCRIBED, Clause.TRACE)), 0, terms + share * largest
    )


def _least_relaxation(
    conditions: Inequalities,
    weights: np.ndarray,
    excused: np.ndarray,
    floor: np.ndarray,
    unit: float,
) -> tuple[float, np.ndarray, np.ndarray]:
    """The least t with low − t·weights <= A x <= high + t·weights, that x, and the multipliers."""
    column = sparse.csr_array(weights[:, None] / (weights.max() or 1))
    low, high = conditions.low - excused, conditions.high + excused
    above = inequalities(sparse.hstack([conditions.matrix, -column]), -np.inf, high)
    below = inequalities(sparse.hstack([conditions.matrix, column]), low, np.inf)
    cost, lower = np.append(np.zeros(floor.size), 1), np.append(floor, 0)
    t, x, y = linear_program(cost, stacked(above, below), lower, np.full(cost.size, np.inf), unit)
    y = y.reshape(2, -1).sum(0)
    return t, x[:-1], np.where(abs(y) > CANCELLED**1.5 * abs(y).max(initial=0), y, 0)


def _described(s: Scaled, whole: Polytope, proof: Certificate) -> Refutation:
    """With the figures that `reasons.conflicts` reads."""
    conditions, y, weights = proof[:3]
    (clause, index, _), relaxed = conditions.names.T, weights > 0
    every = whole.conditions.names
    form, limit = Form(int(s.header()[0])), 0.0
    form |= Form.ZEROS * (whole.rows.size < s.n**2) | Form.RELATIVE * proof.relative
    form |= Form.SEVERAL * bool(every[every[:, 0] == Clause.CONSTRAINT, 1].any())
    if clause[relaxed][0] in (Clause.CONSTRAINT, *BOUNDS):
        sign = -1 if Form.NEGATED in form and clause[relaxed][0] in BOUNDS else 1
        limits = sign * np.where(y > 0, conditions.low, conditions.high)[relaxed] / weights[relaxed]
        if np.allclose(limits, limit := limits[0], atol=0) and not np.ptp(np.sign(y[relaxed])):
            form |= Form.RAISE if sign * y[relaxed][0] < 0 else Form.REDUCE
    if clause[relaxed].tolist() == [Clause.STATIONARY] and y[relaxed][0] > 0:
        feeders = whole.rows[whole.columns == index[relaxed][0]]
        if (clause[~relaxed] == Clause.ROW_SUM).all() and {*feeders} == {*index[~relaxed]} != set():
            form |= Form.STARVED
    # What has to give way comes first, and of each sort the condition that counts most.
    order = np.lexsort((-abs(y), clause, ~relaxed))
    names = list(dict.fromkeys(map(tuple, conditions.names[order].tolist())))
    leads = {name[0]: name for name in reversed(names)}
    shown = sorted(names, key=lambda name: name != leads[name[0]])[:NAMED]
    named = [packed(*name) for name in sorted(shown, key=names.index)]
    return refusal(Reason.CONFLICT, form, proof.relaxation, 0, limit, len(names), *named)
