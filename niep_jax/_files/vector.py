"""Decides which cells of a table are the list, and accounts for every column of numbers."""

import re
from typing import NamedTuple

import numpy as np

from niep_jax._files.source import Limits
from niep_jax._files.table import (
    STATES,
    TOTAL,
    Row,
    Table,
    counts_up,
    in_counting_order,
    is_index,
    role_of,
)
from niep_jax._problem.numerals import Parts, fault, is_number, is_real, quoted, with_both_signs

PAIR_SLACK = 1e-5
"""How far apart, over the largest part, conjugates may be: single precision's noise."""

POLAR_SLACK = 0.06
"""How far a printed modulus or angle may be from the value's own, relative to the largest."""

MOST_COLUMNS = 100

_PANDAS_FLOAT = re.compile(r"-?\d+\.\d+|-?\d(?:\.\d+)?e[-+]\d\d+")
_PANDAS_COMPLEX = re.compile(r"\(\S+j\)|-?[\d.]+j")
_REPEATS = re.compile(r"(?<!\w)[x×] ?\d|\d ?(?:[x×]|times|-fold)\b|twice|multiplicity", re.I)
_SUMMARY = re.compile(rf"{TOTAL.pattern}|(?:mean|average|trace|count):?", re.I)


class Listing(NamedTuple):
    values: list[Parts]
    labels: list[str] | None
    within: list[float]
    """Each value's tolerance, which is 0 if it has none."""


def to_vector(table: Table, limits: Limits, exact: bool) -> Listing:
    spectrum = limits.noun == "spectrum"
    down = set(map(role_of, table.labels or ()))
    if down & {"imaginary", "multiplicity"} or (spectrum and "within" in down):
        table = table.transposed()  # the names run down the side
    table = table if spectrum else table.without_totals()
    for row, label in zip(table.rows, table.labels or (), strict=False):
        if _SUMMARY.fullmatch(label):
            raise fault(row.line, f"{quoted(label)} looks like a summary; remove the row.")
    if spectrum and table.labels and list(map(role_of, table.names or ())) == ["multiplicity"]:
        rows = [Row(r.line, [x, *r.cells]) for x, r in zip(table.labels, table.rows, strict=True)]
        table = table.but(rows=rows, names=["value", "multiplicity"], labels=None)
    if not table.bare and not table.names:
        table = _without_pandas_header(table)
    table, columns = _by_name(table, limits) or _by_shape(table, limits)
    if "index" in columns:
        table = table.but(labels=table.labels or table.column(columns["index"]))
    return _listed(table, columns, limits, exact)


Columns = dict[str, int]
"""Which column has each role."""


def _by_name(table: Table, limits: Limits) -> tuple[Table, Columns] | None:
    """None if the header does not say which column holds the values."""
    names = table.names or []
    if not names or len(names) > MOST_COLUMNS:
        return None
    roles = [role_of(name) for name in names]
    numeric = [k for k in range(len(names)) if any(map(is_number, table.column(k)))]
    if limits.noun != "spectrum":
        roles = [None if role in ("multiplicity", "within") else role for role in roles]
    if len(names) == 1 and roles[0] not in ("imaginary", "multiplicity"):
        return None
    for role in ("real", "value", None):
        if real := [k for k, found in enumerate(roles) if found == role and (role or k in numeric)]:
            real = [k for k in real if k in numeric] or real
            break
    if len(real) != 1 or not any(roles):
        if set(roles) & {"imaginary", "multiplicity", "modulus", "angle"}:
            raise _unclear(table, limits)
        return None
    columns = {"real": real[0]}
    for k, name in enumerate(names):
        if k != real[0] and (k in numeric or roles[k] in ("imaginary", "multiplicity")):
            role = _settled(roles[k], name.lower(), table.column(k), k > real[0], limits)
            if role is None and len(names) == 2 and (pairs := _as_pairs(table, limits)):
                return pairs
            if role is None or (role in columns and role != "index"):
                raise _unknown(table, k, limits)
            columns[role] = k
        elif k != real[0] and (roles[k] == "index" or STATES.fullmatch(name)):
            columns["index"] = k
        elif k != real[0] and any(map(_REPEATS.search, table.column(k))):
            raise _unknown(table, k, limits)
    return table, columns


def _settled(
    role: str | None, name: str, cells: list[str], after: bool, limits: Limits
) -> str | None:
    """The role of a column beside the values, where its name alone leaves a doubt.

    `after` says that it follows them. There n is a count and i an imaginary part. Before them,
    each numbers the rows if it can.
    """
    numbering = counts_up(in_counting_order(cells))
    if limits.noun != "spectrum" and (role == "index" or STATES.fullmatch(name)):
        return "index"
    if role in (None, "value"):
        unnamed = not name and not after and is_index(cells)
        return "index" if unnamed or counts_up(cells, (0,) if after else (0, 1)) else None
    if name in ("i", "j") and not after:
        return "index" if is_index(list(filter(None, cells))) else "imaginary"
    if name in ("i", "j"):
        return "index" if numbering and len(cells) > 1 else "imaginary"
    if name.rstrip(".") not in ("k", "m", "n", "num", "number", "no", "nr"):
        return None if role == "index" and after and not is_index(cells) else role
    if numbering and (not after or "0" in cells):
        return "index"
    if name not in ("m", "n", "num", "number"):
        return "index" if numbering or (is_index(cells) and not after) else None
    counts = not (numbering and len(cells) > 2) if after else not is_index(cells)
    return "multiplicity" if counts else None


def _by_shape(table: Table, limits: Limits) -> tuple[Table, Columns]:
    """One row, one column, or two of real and imaginary parts, perhaps after an index."""
    table.require_rectangle()
    # One row under two names is as likely one complex value, or an index and a value.
    lone_pair = len(table.rows) == 1 and table.width == 2 and table.names and not table.bare
    lone_pair = lone_pair and limits.noun == "spectrum"
    if table.width == 1 or (len(table.rows) == 1 and not lone_pair):
        return table if table.width == 1 else table.transposed(), {"real": 0}
    if lone_pair or role_of(table.title) in ("multiplicity", "modulus", "angle"):
        raise _unclear(table, limits)
    if pairs := _as_pairs(table, limits):
        return pairs
    if not table.bare and counts_up(table.column(0)):
        rest = table.labelled()
        if pairs := _as_pairs(rest, limits):
            return pairs
        # A lone name over two columns is R's header; and complex values are not imaginary parts.
        written_complex = not all(map(is_real, rest.column(0)))
        if rest.width == 1 and (written_complex or len(table.title.split()) == 1):
            return rest, {"real": 0}
    table.values()  # a cell that is no number is the likelier fault
    raise _unclear(table, limits)


def _listed(table: Table, columns: Columns, limits: Limits, exact: bool) -> Listing:
    real = table.column(columns["real"])
    imaginary = table.column(columns["imaginary"]) if "imaginary" in columns else None
    counts = table.column(columns["multiplicity"]) if "multiplicity" in columns else None
    values: list[Parts] = []
    tolerances = table.column(columns["within"]) if "within" in columns else [""] * len(real)
    firsts, within = [], []
    for k, cells in enumerate(with_both_signs(imaginary or real)):
        line = table.rows[k].line
        found = [table.parts(cell or ("0" if imaginary else ""), line, exact) for cell in cells]
        if imaginary:  # the column may say 2 or 2i
            re, stray = table.parts(real[k], line, exact)
            if stray or all(found[0]):
                raise fault(line, "a real or an imaginary part is itself complex.")
            found = [(re, sum(parts)) for parts in found]
        count, stray = table.but(factor=1).parts(counts[k], line) if counts else (1, 0)
        if stray or count < 1 or count != int(count):
            raise fault(line, "a multiplicity must be a whole number, 1 or more.")
        if counts and len(values) + count > limits.length:
            raise limits.too_large("the sum of the multiplicities")
        values += found * int(count)
        within += [_tolerance(table, tolerances[k], line)] * len(found) * int(count)
        firsts.append(complex(*found[0]))
    for role in {"modulus", "angle"} & columns.keys():  # they must only repeat what was read
        stated = np.abs(table.with_columns([columns[role]]).values().ravel())
        own = np.abs(firsts if role == "modulus" else np.angle(firsts))
        if role == "angle":  # in radians or degrees, from −π or from 0
            stated = np.abs(np.angle(np.exp(1j * stated * (np.pi / 180 if max(stated) > 7 else 1))))
        if np.abs(stated - own).max() > POLAR_SLACK * own.max():
            raise _unknown(table, columns[role], limits)
    return Listing(values, table.labels, within)


def _tolerance(table: Table, cell: str, line: int) -> float:
    value, imaginary = table.parts(cell.removeprefix("±").removeprefix("+/-").strip() or "0", line)
    if imaginary or value < 0 or "%" in cell:
        raise fault(line, f"the tolerance {quoted(cell)} must be a distance, such as 0.01.")
    return float(value)


def _without_pandas_header(table: Table) -> Table:
    """With no index, pandas' header for unnamed columns is a row of numbers: 0, or 0,1."""
    first, rest = table.rows[0], table.with_rows(range(1, len(table.rows)))
    cells = [cell for row in rest.rows for cell in row.cells]
    if not cells or not counts_up(first.cells, starts=[0]) or table.title:
        return table
    if all(map(_PANDAS_COMPLEX.fullmatch, cells)) and any("(" in cell for cell in cells):
        return rest
    if not all(map(_PANDAS_FLOAT.fullmatch, cells)):
        return table
    if len(first.cells) > 1:
        in_pair = table.width == 2 and _self_conjugate(*table.values().real.T)
        return table if in_pair or (table.width == 2 and len(rest.rows) == 1) else rest
    if all(cell.startswith("-") for cell in cells):
        return table  # a generator's spectrum, which needs its 0
    raise fault(
        first.line,
        "'0' is ambiguous: it may be a value, or the header that pandas gives a column with no "
        "name. Write 0.0 for the value, or remove the line.",
    )


def _self_conjugate(real: np.ndarray, imaginary: np.ndarray) -> bool:
    """Whether real + i·imaginary is closed under conjugation, but for rounding."""
    slack = PAIR_SLACK * max(abs(real).max(), abs(imaginary).max())
    values = real + 1j * imaginary
    if np.array_equal(np.sort(values), np.sort(values.conj())):
        return True
    # Noise is far below the slack; a column that is merely small, beside an index, is not.
    paired = values[abs(imaginary) > slack * PAIR_SLACK]
    # Sorting the parts, and a mix of them, needs no matching of near ties.
    return all(
        np.allclose(np.sort(key(paired)), np.sort(key(paired.conj())), rtol=0, atol=slack)
        for key in (np.imag, lambda z: z.real + z.imag)
    ) and np.sum(paired.imag > 0) == np.sum(paired.imag < 0)


def _as_pairs(table: Table, limits: Limits) -> tuple[Table, Columns] | None:
    if table.width == 2 and limits.noun == "spectrum":
        values = table.values()
        if not values.imag.any() and _self_conjugate(*values.real.T):
            return table, {"real": 0, "imaginary": 1}
    return None


def _unknown(table: Table, k: int, limits: Limits) -> ValueError:
    known = "imag, multiplicity, within or index" if limits.noun == "spectrum" else "state"
    return fault(
        table.rows[0].line,
        f"cannot tell what {quoted((table.names or [])[k])} holds. Remove it, or name it {known} "
        "if it is that.",
    )


def _unclear(table: Table, limits: Limits) -> ValueError:
    line, height, width = table.rows[0].line, len(table.rows), table.width
    found = f"Its columns are {', '.join(map(quoted, table.names[:6]))}. " if table.names else ""
    if limits.noun != "spectrum":
        advice = "Keep one row or one column, or add a header such as state,probability."
    elif table.names:
        advice = "Name them eigenvalue, or real and imag, with multiplicity if there is one."
    elif width == 2:
        advice = (
            "As real and imaginary parts, a conjugate is missing. Add the header real,imag, or "
            "index,eigenvalue, or eigenvalue,multiplicity."
        )
    elif width == height:
        advice = "If it is a matrix, give its eigenvalues instead."
    else:
        advice = "Keep one row or one column, or name the columns real and imag."
    cause = f"a {height}×{width} table is ambiguous as a {limits.noun}."
    return fault(line, f"{cause} {found}{advice}")
