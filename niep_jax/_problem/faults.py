"""Names the constraints that a matrix in standard form misses, in the caller's terms."""

from collections.abc import Iterable, Iterator

import numpy as np

from niep_jax._problem import words
from niep_jax._problem.arrays import Dense, Real, namespace
from niep_jax._problem.balance import imbalance
from niep_jax._problem.connectivity import edges, missing_path
from niep_jax._problem.constraints import Constraints, Kind
from niep_jax._problem.linear import Condition, Product, WeightedSums
from niep_jax._problem.problem import Problem
from niep_jax._problem.vector_ranges import Values


def relative_violations(
    constraints: Constraints, c: Dense, radius: Real, values: Values | None = None
) -> dict[Kind, Dense]:
    """The largest miss of each kind of linear condition, over the size of what it compares."""
    xp = namespace(constraints, c)
    worst = constraints.violations(c, values)
    if not worst:
        return worst
    largest = xp.abs(c).max()
    units = dict.fromkeys(worst, constraints.row_sum or constraints.row_limit or largest)
    for group in constraints.linear:
        size = xp.maximum(xp.abs(group.apply(c)).max(), xp.maximum(radius, largest))
        units[group.kind] = xp.maximum(size, units[group.kind])
    return {kind: worst[kind] / xp.where(unit > 0, unit, 1) for kind, unit in units.items()}


def bound_faults(problem: Problem, matrix: np.ndarray) -> tuple[list[str], float, float, float]:
    """The worst entry of each sort; the least signed entry; the errors in fixed ones and bounds."""
    constraints, c, n = problem.constraints, matrix.astype(float), problem.n
    # The matrix's precision decides whether an entry passes. A bound's own says by how much not.
    values, greatest = constraints.astype(matrix.dtype).bounds(matrix)
    lower, upper = constraints.bounds(c)
    floor = Constraints(n, unsigned_diagonal=constraints.unsigned_diagonal).bounds(c)[0]
    fixed = np.zeros((n, n), bool) if constraints.fixed is None else constraints.fixed
    negated = problem.structure.negated
    below, above = "below its lower bound {}", "above its upper bound {}"
    sorts = [
        (floor - c, floor, "but must not be " + ("positive" if negated else "negative")),
        (np.where(fixed, np.abs(c - values), 0), values, "but is prescribed as {}"),
        (
            np.where(~fixed & (lower > floor) & (c < values), lower - c, 0),
            lower,
            above if negated else below,
        ),
        (np.where(fixed | (c <= greatest), 0, c - upper), upper, below if negated else above),
    ]
    faults, errors = [], []
    for excess, bound, complaint in sorts:
        errors.append(max(float(excess.max()), 0.0))
        if errors[-1]:
            index, place = _largest(problem, excess)
            pair = (problem.reorient(np.broadcast_to(x, c.shape))[index] for x in (c, bound))
            value, limit = _told_apart(*pair)
            faults.append(f"entry {place} is {value}, {complaint.format(limit)}")
    signed = c[np.broadcast_to(floor == 0, c.shape)]
    return faults, float(signed.min()) if signed.size else 0.0, errors[1], max(errors[2:])


def condition_faults(problem: Problem, c: np.ndarray, kinds: Iterable[Kind]) -> Iterator[str]:
    """For each of these kinds of linear condition, where it is missed most."""
    constraints, labels = problem.constraints, problem.labels
    lines, sides = ("row", "column"), ("right", "left")
    if problem.structure.transposed:
        lines, sides = lines[::-1], sides[::-1]
    for kind in kinds:
        if kind in (Kind.SYMMETRY, Kind.BALANCE):
            symmetry = kind is Kind.SYMMETRY
            miss = np.abs(c - c.T if symmetry else imbalance(c, constraints.stationary))
            what = "the matrix is not symmetric" if symmetry else "detailed balance fails"
            yield f"{what} (off by {miss.max():.3g} at entry {_largest(problem, miss)[1]})"
            continue
        groups = [group for group in constraints.conditions(c) if group.kind is kind]
        group = max(groups, key=lambda group: group.violation(c).max())
        misses = group.violation(c)
        index = np.unravel_index(misses.argmax(), misses.shape)
        off = f"off by {misses.max():.3g}"
        if isinstance(group, WeightedSums):
            terms = _terms(problem, group, int(index[0]))
            yield f"the row of {words.option('constraints')} on {terms} is {off}"
            continue
        where, line = words.position(int(index[0]), labels), lines[kind is Kind.COLUMN_SUMS]
        if kind is Kind.ROW_LIMITS:
            yield f"row {where} sums to {_told_apart(c[index[0]].sum(), 1)[0]}, more than 1"
        elif kind in (Kind.ROW_SUMS, Kind.COLUMN_SUMS):
            yield f"the {line}s do not sum to {constraints.row_sum:g} ({line} {where} is {off})"
        elif kind is Kind.STATIONARY or _is_stationary(group):
            yield f"the given distribution is not stationary ({off} at state {where})"
        else:
            side = sides[kind is Kind.LEFT_EIGENVECTORS]
            yield f"a given {side} eigenvector is {off} in component {where}"


def connection_faults(problem: Problem, matrix: np.ndarray, values: np.ndarray) -> Iterator[str]:
    if problem.constraints.irreducible:
        graph = edges(matrix, values.real, values.imag)
        if (ends := missing_path(problem.reorient(graph))) is not None:
            row, column = (words.position(i, problem.labels) for i in ends)
            yield f"the matrix is reducible: no path leads from row {row} to column {column}"


def _is_stationary(group: Condition) -> bool:
    return isinstance(group, Product) and group.ranges is not None and group.ranges.stationary


def _largest(problem: Problem, sizes: np.ndarray) -> tuple[tuple[int, int], str]:
    """The caller's index of the largest of these, and its name."""
    row, column = divmod(int(np.abs(problem.reorient(np.maximum(sizes, 0))).argmax()), problem.n)
    return (row, column), words.entry(row, column, problem.labels)


def _terms(problem: Problem, group: WeightedSums, row: int) -> str:
    """Identifies one of the caller's linear conditions by the first entries that it weighs."""
    used = group.weights[row] != 0
    ends = [group.rows[row][used], group.columns[row][used]]
    ends = ends[::-1] if problem.structure.transposed else ends
    names = [words.entry(int(i), int(j), problem.labels) for i, j in np.transpose(ends)[:3]]
    return f"{', '.join(names)}{' and others' if used.sum() > 3 else ''}"


def _told_apart(value: float, other: float) -> tuple[str, str]:
    """Both in as few digits as show that they differ."""
    digits = next((k for k in range(3, 17) if f"{value:.{k}g}" != f"{other:.{k}g}"), 17)
    return f"{value:.{digits}g}", f"{other:.{digits}g}"
