"""Reads named values: JSON objects, a printed dictionary, or the arrays of a .npz file."""

import json
import re
from collections.abc import Mapping

import numpy as np

from niep_jax._files.source import MATRIX, SPECTRUM, Limits
from niep_jax._files.square import in_order
from niep_jax._files.table import Content, Row, Table, counts_up, role_of
from niep_jax._problem.labels import Labelled
from niep_jax._problem.numerals import fault, is_number, quoted, to_parts

_OBJECT = re.compile(r'\{\s*+"[^"]*+"\s*+:')
_DICTIONARY = re.compile(r"\s*+(?:\w++\s*+=\s*+)?\{([^{}:]++:[^{}]*+)\}\s*+")
KEYS = {
    "spectrum": re.compile(r"spectrum|eig(?!\w*vec)\w*|lambdas?", re.I),
    "distribution": re.compile(r"stationary\w*|distribution|pi|probabilit\w+", re.I),
    "matrix": re.compile(r"matrix|fixed\w*|entries|pattern|edges", re.I),
    "set of eigenvectors": re.compile(r"\w*eigenvectors?", re.I),
}
"""The key of what each reader wants. A reader passes over those of the others."""

_CONTENT = re.compile(r"values|data", re.I)
_LABELS = re.compile(r"labels|names|states|stages|nodes|index", re.I)
_ORDER = re.compile(r"n|size|order|dim|dimension", re.I)
_REMARK = re.compile(r"version|id|seed|year|date|name|title|note|comment|description|source", re.I)


def read_json(text: str, limits: Limits) -> Content | None:
    """The content of `text`, or None if it is not JSON with objects."""
    if text.lstrip()[:1] not in ("{", "[") or not _OBJECT.search(text):
        return None
    try:
        # Numbers stay text, so that one grammar and one set of messages serves every format.
        value = json.loads(
            text, parse_float=str, parse_int=str, parse_constant=str, object_pairs_hook=_unique
        )
        return _content(value, limits)
    except json.JSONDecodeError as error:
        raise fault(error.lineno, f"this is not valid JSON ({error.msg}).") from None
    except RecursionError:
        raise ValueError("the JSON is nested too deeply for a list or a matrix.") from None


def read_dictionary(text: str, limits: Limits) -> Table | None:
    """Python's {4: 1, -1: 3}, which SymPy prints for eigenvalues and their multiplicities."""
    if not (match := _DICTIONARY.fullmatch(text)):
        return None
    items = (item.partition(":") for item in match[1].split(",") if item.strip())
    rows = [Row(0, [key.strip("'\" \n"), value.strip()]) for key, _, value in items]
    table = Table(rows, ["value", "multiplicity"])
    counted = all(map(str.isdecimal, table.column(1))) or not counts_up(table.column(0))
    return table if counted and limits.noun == "spectrum" else table.labelled().but(names=None)


def _unique(pairs: list[tuple[str, object]]) -> dict[str, object]:
    mapping: dict[str, object] = {}
    for key, value in pairs:
        if key in mapping:
            raise ValueError(f"the JSON key {quoted(key)} appears twice.")
        mapping[key] = value
    return mapping


def _content(value: object, limits: Limits) -> Content:
    if isinstance(value, dict):
        return from_mapping(value, limits)
    if isinstance(value, np.ndarray):
        return Labelled(value)
    if not isinstance(value, list):
        raise ValueError(f"there is {quoted(_cell(value))} where the {limits.noun} should be.")
    if not any(isinstance(member, dict) for member in value):
        return Table([Row(0, list(map(_cell, x if isinstance(x, list) else [x]))) for x in value])
    # Among records, a bare number is a real value.
    names = list(dict.fromkeys(k for one in value if isinstance(one, dict) for k in one))
    if len(names) * len(value) > 10**5 + 10 * sum(len(x) for x in value if isinstance(x, dict)):
        raise ValueError("the JSON records do not have the same keys.")
    real = next((name for name in names if role_of(name) in ("real", "value")), "")
    records = [one if isinstance(one, dict) else {real: one} for one in value]
    blank = {name: "1" if role_of(name) == "multiplicity" else "" for name in names}
    return Table([Row(0, list(map(_cell, (blank | one).values()))) for one in records], names)


def from_mapping(mapping: Mapping[str, object], limits: Limits) -> Content:
    """Each key with numbers in it must be understood."""
    lists = {key: x for key, x in mapping.items() if isinstance(x, list | dict | np.ndarray)}
    wanted = [key for key in mapping if KEYS[limits.noun].fullmatch(key.strip())]
    if not lists and not wanted:
        return _scalars(mapping, limits)
    labels_key = next(filter(_LABELS.fullmatch, lists), None)
    others = [key for key in lists if key not in (labels_key, "columns")]
    wanted = wanted or list(filter(_CONTENT.fullmatch, others))
    content: Content
    shared = [key for key in mapping if role_of(key) == "within" and key not in lists]
    shared = [] if {"success", "status"} <= mapping.keys() else shared
    roles = set(map(role_of, others + shared))
    if limits is SPECTRUM and roles & {"real", "imaginary", "multiplicity", "within"}:
        wanted = list(dict.fromkeys(wanted + [key for key in others if not _is_known(key)]))
        columns = {key: _members(mapping[key], limits) for key in wanted}
        length = max(map(len, columns.values()), default=0)
        columns |= {key: _members(mapping[key], limits) * length for key in shared}
        wanted, content = list(columns), _side_by_side(columns)
    elif len(wanted := wanted or others) == 1:
        content = _content(mapping[wanted[0]], limits)
    else:
        raise _which_key(mapping, limits)
    if not {"success", "status"} <= mapping.keys():  # what `niep-jax solve --json` prints
        _require_known(mapping, {*wanted, labels_key, "columns"}, content, limits)
    shape = [*(content if isinstance(content, Table) else content.matrix).shape, 0, 0]
    labels, names = (
        [" ".join(cells) for cells in _members(mapping[key], limits)]
        if key in lists and len(lists[key]) == length
        else None
        for key, length in zip((labels_key, "columns"), shape, strict=False)
    )
    if labels_key and limits is MATRIX and (not labels or "edges" in wanted):
        raise ValueError(f"{quoted(labels_key)} does not name the rows of a matrix. Remove it.")
    if isinstance(content, Table):
        return content.but(labels=labels or content.labels, names=names or content.names)
    return in_order(content.matrix, labels, names if shape[0] == shape[1] else None)


def _side_by_side(columns: dict[str, list[list[str]]]) -> Table:
    """Lists as a table's columns. The first may hold pairs of real and imaginary parts."""
    names, lists, listed = list(columns), list(columns.values()), _some(columns)
    if len(set(map(len, lists))) > 1:
        raise ValueError(f"the lists {listed} differ in length.")
    if any(len(cells) == 2 for cells in lists[0]):
        names[:1] = "real", "imag"
        lists[0] = [cells + ["0"] * (len(cells) == 1) for cells in lists[0]]
    rows = [Row(0, [cell for cells in row for cell in cells]) for row in zip(*lists, strict=True)]
    if any(len(row.cells) != len(names) for row in rows):
        raise ValueError(f"one of {listed} is not a flat list.")
    return Table(rows, names)


def _is_known(key: str) -> bool:
    return any(pattern.fullmatch(key) for pattern in KEYS.values())


def _some(mapping: Mapping[str, object]) -> str:
    return ", ".join(map(quoted, list(mapping)[:8]))


def _which_key(mapping: Mapping[str, object], limits: Limits) -> ValueError:
    noun = limits.noun.split()[-1]
    cause = f"cannot tell which JSON key or array holds the {noun} ({_some(mapping)})"
    return ValueError(f"{cause}; name it {noun!r}.")


def _scalars(mapping: Mapping[str, object], limits: Limits) -> Table:
    table = Table([Row(0, [key, _cell(value)]) for key, value in mapping.items()])
    if counts_up(list(mapping), starts=[0]) or limits.noun == "distribution":  # a pandas Series
        return table.labelled()
    if all(map(str.isdecimal, mapping)):
        raise ValueError("the JSON keys may be an index or values; write a plain list.")
    if all(map(is_number, mapping)):
        return table.but(names=["value", "multiplicity"])
    raise _which_key(mapping, limits)


def _require_known(
    mapping: Mapping[str, object], used: set[str | None], content: Content, limits: Limits
) -> None:
    for key, value in mapping.items():
        if key in used or _REMARK.fullmatch(key) or _is_known(key):
            continue
        if _ORDER.fullmatch(key) and to_parts(_cell(value)) == (_length(content), 0):
            continue
        if _has_numbers(value):
            raise ValueError(
                f"cannot tell what the key {quoted(key)} means for the {limits.noun}. Remove it."
            )


def _length(content: Content) -> float:
    """How many values or rows there are, each as often as its multiplicity."""
    if not isinstance(content, Table):
        return len(np.atleast_1d(content.matrix))
    roles = list(map(role_of, content.names or ()))
    if "multiplicity" not in roles:
        return len(content.rows)
    return content.with_columns([roles.index("multiplicity")]).values().real.sum()


def _has_numbers(value: object) -> bool:
    if isinstance(value, np.ndarray):
        return value.dtype.kind in "iufc"
    if isinstance(value, list | dict):
        return any(map(_has_numbers, value.values() if isinstance(value, dict) else value))
    return is_number(_cell(value))


def _members(value: object, limits: Limits) -> list[list[str]]:
    """The cells of each member of a list, an array or a pandas column."""
    if isinstance(value, np.ndarray):
        if value.size > 2 * limits.length:
            raise limits.too_large(f"an array of shape {value.shape}")
        value = value.tolist()
    members = (
        value.values() if isinstance(value, dict) else value if type(value) is list else [value]
    )
    return [list(map(_cell, x if isinstance(x, list) else [x])) for x in members]


def _cell(value: object) -> str:
    if isinstance(value, str | complex | np.ndarray):
        return str(value).strip()
    return json.dumps(value, default=str)
