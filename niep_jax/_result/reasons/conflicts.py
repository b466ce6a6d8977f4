"""Linear conditions that cannot hold together: their names as figures, and the sentence.

The figures of `Reason.CONFLICT` are: the `Form`, the least relaxation, 0, the limit that has to
move (or 0), a count, and up to `NAMED` conditions. The first of those is of the sort to be relaxed.
Each condition is one integer below 2²⁴, so that single precision keeps it.
"""

import enum
import math
from collections.abc import Sequence

from niep_jax._problem import words
from niep_jax._result.reasons.codes import Form

NAMED = 5

LARGEST_ORDER = 1024
"""Two indices below this fit in a figure."""


class Clause(enum.IntEnum):
    """The sorts of linear condition. Saved solutions hold these numbers, which stay below 16."""

    NONE = 0
    CONSTRAINT = 1
    LOWER = 2
    UPPER = 3
    PRESCRIBED = 4
    TRACE = 5
    RIGHT_EIGENVECTOR = 6
    LEFT_EIGENVECTOR = 7
    STATIONARY = 8
    BALANCE = 9
    ROW_SUM = 10
    COLUMN_SUM = 11
    ROW_LIMIT = 12
    SYMMETRY = 13


def packed(clause: int, first: int, second: int) -> int:
    """A condition as a figure, or 0 if its indices are too large."""
    index = first * _radix(clause) + second
    return (
        clause * LARGEST_ORDER**2 + index
        if second < _radix(clause) and index < LARGEST_ORDER**2
        else 0
    )


def _unpacked(figure: float) -> tuple[Clause, int, int]:
    clause, index = divmod(int(figure), LARGEST_ORDER**2)
    return Clause(clause), *divmod(index, _radix(clause))


def _radix(clause: int) -> int:
    """There are few `LinearConstraint`s, but each may have many rows."""
    return LARGEST_ORDER * (64 if clause == Clause.CONSTRAINT else 1)


def conflict_sentence(figures: Sequence[float], labels: words.Labels) -> str:
    flags, relaxation, _, limit, count, *named = figures
    form, conditions = Form(int(flags)), [_unpacked(x) for x in named if x]
    if Form.STARVED in form:
        state, *feeders = (words.position(index, labels) for _, index, _ in conditions)
        return (
            f"State {state} is fed only by state{'s' * (count > 2)} {_listed(feeders, count - 1)}, "
            f"which cannot supply its stationary probability: the inflow is at least "
            f"{relaxation:.4g} short."
        )
    names = _listed([_name(*condition, form, labels) for condition in conditions], count)
    matrix = "entries of the right sign" + " and the zeros prescribed" * (Form.ZEROS in form)
    clash = f"No matrix with {matrix} meets {'these together: ' * (count > 1)}{names}."
    return f"{clash} {_remedy(conditions[0][0], form, relaxation, limit)}." if conditions else clash


def _listed(names: list[str], count: float) -> str:
    if count > len(names):
        names = [*names, f"{int(count) - len(names):,} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _name(clause: Clause, i: int, j: int, form: Form, labels: words.Labels) -> str:
    """In the caller's orientation and sign."""
    if clause is Clause.CONSTRAINT:
        which = f"[{i}]" if Form.SEVERAL in form else ""
        return f"row {words.position(j)} of {words.option('constraints')}{which}"
    turn, sign = (-1 if flag in form else 1 for flag in (Form.TRANSPOSED, Form.NEGATED))
    (row, column), (right, left) = ("row", "column")[::turn], ("right", "left")[::turn]
    lower, upper = ("lower", "upper")[::sign]
    state = words.position(i, labels)
    entry = words.entry(i, j, labels) if turn > 0 else words.entry(j, i, labels)
    return {
        Clause.LOWER: f"the {lower} bound on entry {entry}",
        Clause.UPPER: f"the {upper} bound on entry {entry}",
        Clause.PRESCRIBED: f"the prescribed entry {entry}",
        Clause.TRACE: "the trace that the eigenvalues give",
        Clause.RIGHT_EIGENVECTOR: f"component {state} of a {right} eigenvector",
        Clause.LEFT_EIGENVECTOR: f"component {state} of a {left} eigenvector",
        Clause.STATIONARY: f"the stationary probability of state {state}",
        Clause.BALANCE: f"detailed balance at entry {entry}",
        Clause.ROW_SUM: f"the sum of {row} {state}",
        Clause.COLUMN_SUM: f"the sum of {column} {state}",
        Clause.ROW_LIMIT: f"the limit on the sum of {row} {state}",
        Clause.SYMMETRY: f"symmetry at entry {entry}",
    }[clause]


def _remedy(clause: Clause, form: Form, relaxation: float, limit: float) -> str:
    """The least change to conditions of this sort, if all the others stay."""
    amount = f"{relaxation:.4g}"
    if Form.RAISE in form or Form.REDUCE in form:
        sign = 1 if Form.RAISE in form else -1
        digits = max(4, 2 + math.ceil(math.log10(max(abs(limit) / relaxation, 1))))
        needed = f"{limit + sign * relaxation:.{digits}g}"
        return f"The limit {limit + 0.0:.6g} must be at {'least' if sign > 0 else 'most'} {needed}"
    if clause in (Clause.RIGHT_EIGENVECTOR, Clause.LEFT_EIGENVECTOR) and Form.RELATIVE in form:
        return (
            f"Some component of C x misses that of λ x by at least {amount} of its size. If the "
            f"numbers were rounded, allow for that with {words.option('vector_tol')} and "
            f"{words.option('within')}"
        )
    if clause is Clause.TRACE:
        return (
            f"The sum of the eigenvalues must move by at least {amount}, which "
            f"{words.option('within')} can allow"
        )
    subject = {
        Clause.CONSTRAINT: f"limits in {words.option('constraints')}",
        Clause.LOWER: "bounds",
        Clause.UPPER: "bounds",
        Clause.PRESCRIBED: "prescribed entries",
        Clause.STATIONARY: "stationary flows",
        Clause.BALANCE: "stationary flows",
    }.get(clause, "conditions")
    return f"One of these {subject} must give way by at least {amount}"
