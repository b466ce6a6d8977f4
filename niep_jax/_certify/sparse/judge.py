"""What a sparse matrix in standard form misses, and the `Solution` that follows from that."""

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from niep_jax._certify.rules import STRUCTURE_TOL
from niep_jax._certify.sparse.spectrum import Seen, symmetric_form
from niep_jax._problem import words
from niep_jax._problem.connectivity import edges as visible
from niep_jax._problem.edges import SparseProblem, missing_path, values_at
from niep_jax._problem.faults import _told_apart
from niep_jax._result.reasons import FIGURES
from niep_jax._result.solution import Solution, solution_of
from niep_jax._result.status import Finding, RouteCode, Status


class EntryFaults(NamedTuple):
    """The sentences, and the figures that `Verification` describes."""

    faults: list[str]
    min_entry: float
    structure_error: float
    fixed_error: float
    bound_error: float
    reducible: bool


def entry_faults(problem: SparseProblem, c: csr_array, tol: float) -> EntryFaults:
    """Signs and bounds must hold exactly, and linear conditions within `STRUCTURE_TOL`."""
    edges, negated, dtype, c = problem.edges, problem.structure.negated, c.dtype, c.astype(float)
    rows, columns = c.tocoo().coords
    signed = (rows != columns) | (not problem.constraints.unsigned_diagonal)
    stray = signed & (edges.places(rows, columns) < 0)
    values, fixed = values_at(c, edges.rows, edges.columns), edges.lower == edges.upper
    prescribed = edges.lower.astype(dtype).astype(float)  # compared in the matrix's precision
    below, above = ["below its lower bound {}", "above its upper bound {}"][:: -1 if negated else 1]
    stored, listed = (rows, columns, c.data), (edges.rows, edges.columns, values)
    sorts = [
        (
            stored,
            -c.data * signed,
            c.data,
            "but must not be " + ("positive" if negated else "negative"),
        ),
        (stored, np.abs(c.data) * stray, c.data, "but is outside the pattern"),
        (listed, np.abs(values - prescribed) * fixed, prescribed, "but is prescribed as {}"),
        (listed, (edges.lower - values) * (~fixed & (edges.lower > 0)), edges.lower, below),
        (listed, np.where(fixed, 0, values - edges.upper), edges.upper, above),
    ]
    faults, errors = [], []
    for (i, j, entries), excess, bound, complaint in sorts:
        errors.append(max(float(excess.max(initial=0)), 0.0))
        if errors[-1]:
            k = excess.argmax()
            pair = np.array([entries[k], bound[k]])
            value, limit = _told_apart(*(0 - pair if negated else pair))
            place = words.entry(int(i[k]), int(j[k]), problem.labels)
            faults.append(f"entry {place} is {value}, {complaint.format(limit)}")
    misses = list(_conditions(problem, c))
    faults += [text for miss, text in misses if not miss <= max(STRUCTURE_TOL[dtype], 2 * tol)]
    ends = None
    if values.size:
        ends = missing_path(edges.graph(visible(values, problem.re, problem.im)))
    reducible = ends is not None or (not values.size and problem.n > 1)
    if problem.constraints.irreducible and reducible:
        row, column = (words.position(i, problem.labels) for i in ends or (0, 1))
        faults.append(f"the matrix is reducible: no path leads from row {row} to column {column}")
    least = float(c.data[signed].min(initial=np.inf if signed.any() else 0))
    worst = max((miss for miss, _ in misses), default=0.0)
    return EntryFaults(faults, least, worst, max(errors[1:3]), max(errors[3:]), reducible)


def _conditions(problem: SparseProblem, c: csr_array) -> Iterator[tuple[float, str]]:
    """Each linear condition's worst miss, over the size of what it compares, and its sentence."""
    constraints, labels = problem.constraints, problem.labels
    largest = float(np.abs(c.data).max(initial=0)) or 1.0
    unit = constraints.row_sum or largest
    if constraints.row_sum is not None:
        miss = np.abs(c.sum(1) - constraints.row_sum)
        where = f"row {words.position(int(miss.argmax()), labels)} is off by {miss.max():.3g}"
        yield miss.max() / unit, f"the rows do not sum to {constraints.row_sum:g} ({where})"
    if constraints.self_adjoint:
        pi = constraints.stationary
        pi = symmetric_form(problem, c)[1] ** 2 if pi is None else np.asarray(pi)
        flow, (i, j) = c.copy(), c.tocoo().coords
        # No positive π balances a transition that has no way back.
        flow.data *= np.where(values_at(c, j, i) != 0, np.minimum(pi[i] / pi[j], 1), 1)
        if (miss := abs(flow - flow.T).tocoo()).nnz:
            row, column = (int(x[miss.data.argmax()]) for x in miss.coords)
            place = words.entry(row, column, labels)
            what = (
                "the matrix is not symmetric" if constraints.symmetric else "detailed balance fails"
            )
            yield miss.data.max() / unit, f"{what} (off by {miss.data.max():.3g} at entry {place})"
    for group in problem.sums:
        rows, columns = np.asarray(group.rows), np.asarray(group.columns)
        value = (group.weights * values_at(c, rows, columns)).sum(1)
        miss = np.abs(value - np.clip(value, *group.bounds()))
        first = words.entry(int(rows[miss.argmax(), 0]), int(columns[miss.argmax(), 0]), labels)
        text = f"the row of {words.option('constraints')} that starts at entry {first}"
        yield (
            (miss / np.maximum(np.abs(value), largest)).max(),
            f"{text} is off by {miss.max():.3g}",
        )


def solution_for(
    problem: SparseProblem, c: csr_array, tol: float, seen: Seen | None, **counts: int
) -> Solution:
    """The verdict on a matrix that has been `seen`. With None it is no success.

    `reason_figures` starts with the chance that an eigenvalue was missed, and whether the matrix is
    reducible.
    """
    k, figures = problem.re.size, np.zeros(FIGURES)
    q, t, residual, finding, error = (
        np.eye(problem.n, k),
        np.zeros((k, k)),
        1.0,
        Finding.NONE,
        np.nan,
    )
    if seen is not None:
        q, t = seen.q, seen.t
        residual = float(np.linalg.norm(c @ q - q @ t)) / seen.norm
        if residual <= tol or seen.met:
            entries = entry_faults(problem, c, tol)
            figures[:2] = seen.risk or 0, entries.reducible
            if entries.faults:
                only = problem.constraints.irreducible and entries.reducible
                finding = Finding.REDUCIBLE if only else Finding.CONSTRAINTS
            elif not seen.met or seen.risk is None:
                finding = Finding.EIGENVALUES
            elif residual <= tol:
                error = max(seen.errors.max(), seen.excess)
                finding = Finding.UNRESOLVED_GAP if seen.rules.unresolved(error) else Finding.NONE
    status = Status.STALLED if np.isnan(error) else Status.SUCCESS
    counts = {"reason_code": int(finding), "route_code": int(RouteCode.SPARSE)} | counts
    made = solution_of(t, q, t, status, residual, tol, [residual], error, figures, **counts)
    return dataclasses.replace(made, matrix=c)
