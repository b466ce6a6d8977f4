"""Reads linear conditions on the entries, one a line: 0.5 <= 2*(1,2) - (3,*) <= 1."""

import re

import numpy as np
import scipy

from niep_jax._files.source import SPECTRUM, Source, load, naming
from niep_jax._files.text import clean_lines, decode, with_ascii_signs
from niep_jax._problem.numerals import LOOK_ALIKES, fault, is_real, number, quoted
from niep_jax._problem.words import Labels

LIMITS = SPECTRUM._replace(noun="list of conditions")
MOST_TERMS = 10**7

_RELATION = re.compile(r"(<=|>=|==?|≤|≥)(?![^()]{0,200}+\))")
_TERM = re.compile(r"\s*+([-+]?)([^()*]*+)\*?\s*+\(([^(),]++),([^(),]++)\)\s*+")
_TRACE = re.compile(r"(?<![^\W\d])trace\b(?![^()]{0,200}+\))")
_DIAGONAL = "\x01"
"""Stands for the trace in a term. No text that was read can hold this character."""

_EXAMPLE = "Write, say, (2,1) + 0.5*(3,1) <= 0.95."


def read_conditions(
    path: Source, n: int, labels: Labels, pattern: "scipy.sparse.csr_array | None" = None
) -> "scipy.optimize.LinearConstraint":
    """Rows and columns are labels or count from 1, and * is all of them.

    With a sparse `pattern`, * covers only its entries.
    """
    names = range(1, n + 1) if labels is None else labels
    places = {str(x).translate(LOOK_ALIKES): slice(k, k + 1) for k, x in enumerate(names)}
    places["*"] = slice(0, n)
    entries: np.ndarray | None
    terms: list[np.ndarray] = []
    bounds: list[tuple[float, float]] = []
    size = 0
    with naming(path):
        for line, text in clean_lines(with_ascii_signs(decode(load(path, LIMITS)))):
            total, low, high = _sides(_TRACE.sub(f"({_DIAGONAL},*)", text), line)
            position = 0
            while position < len(total):
                term = _TERM.match(total, position)
                if not term or (position and not term[1]):
                    raise fault(line, f"{quoted(total[position:])} is not an entry. {_EXAMPLE}")
                weight = _real(term[1] + (term[2].strip() or "1"), line)
                if term[3] == _DIAGONAL:
                    entries = np.arange(n) * (n + 1)
                else:
                    rows, columns = (_place(name, places, line) for name in term.group(3, 4))
                    entries = _entries(rows, columns, n, pattern)
                if entries is None or (size := size + entries.size) > MOST_TERMS:
                    raise fault(line, f"the conditions have more than {MOST_TERMS:,} terms.")
                terms.append(np.stack(np.broadcast_arrays(weight, len(bounds), entries)))
                position = term.end()
            bounds.append((low, high))
        if not bounds:
            raise ValueError(f"no conditions were found. {_EXAMPLE}")
    weights, *where = np.hstack(terms)
    matrix = scipy.sparse.csr_array((weights, np.array(where, int)), shape=(len(bounds), n * n))
    return scipy.optimize.LinearConstraint(matrix, *np.transpose(bounds))


def _entries(
    rows: slice, columns: slice, n: int, pattern: "scipy.sparse.csr_array | None"
) -> np.ndarray | None:
    """Their places in the flattened matrix, or None if they are too many."""
    size = (rows.stop - rows.start) * (columns.stop - columns.start)
    if pattern is not None and size > 1:
        i, j = np.array(pattern[rows, columns].nonzero(), np.int64)
        return n * (rows.start + i) + columns.start + j
    return np.add.outer(n * np.r_[rows], np.r_[columns]).ravel() if size <= MOST_TERMS else None


def _sides(text: str, line: int) -> tuple[str, float, float]:
    """The sum, and its least and greatest value."""
    parts = [part.strip() for part in _RELATION.split(text)]
    sums = [k for k in range(0, len(parts), 2) if "(" in parts[k]]
    if len(sums) != 1 or len(parts) < 3 or (len(parts) > 3 and (len(parts), sums) != (5, [2])):
        raise fault(line, f"{quoted(text)} is not a sum of entries with a bound. {_EXAMPLE}")
    low, high = -np.inf, np.inf
    for k in range(1, len(parts), 2):
        right = k > sums[0]
        value, less = _real(parts[k + 1 if right else k - 1], line), parts[k] in ("<=", "≤")
        if parts[k][0] == "=" or less == right:
            high = min(high, value)
        if parts[k][0] == "=" or less != right:
            low = max(low, value)
    if low > high:
        raise fault(line, f"no number is at least {low:g} and at most {high:g}.")
    return parts[sums[0]], low, high


def _real(text: str, line: int) -> float:
    value = number(text, line)[0]
    if not is_real(text):
        raise fault(line, f"{quoted(text)} is not real.")
    return float(value)


def _place(name: str, places: dict[str, slice], line: int) -> slice:
    if (name := name.strip(" '\"")) not in places:
        names = list(places)
        raise fault(
            line, f"no row or column is {quoted(name)}: they run from {names[0]} to {names[-2]}."
        )
    return places[name]
