"""Reads a list of edges as a matrix: entry (i, j) is the weight of the edge from i to j."""

import re

import numpy as np

from niep_jax._files.header import MOST_TITLES, require_title
from niep_jax._files.source import Limits
from niep_jax._files.table import MARK, Row, Table, in_counting_order, own_labels
from niep_jax._problem.labels import Labelled
from niep_jax._problem.numerals import fault, is_number, quoted

_KIND = r"(?:[ _]?(?:state|node|stage|vertex|id))?"
_FROM = re.compile(rf"(?:from|source|src|origin|row){_KIND}|(?:node|vertex)[ _]?[1a]|[iu]", re.I)
_TO = re.compile(
    rf"(?:to|target|dst|dest|destination|col|column){_KIND}|(?:node|vertex)[ _]?[2b]|[jv]", re.I
)
_WEIGHT = re.compile(r".*(?:weight|prob|rate|value|entry|count|flow).*|val|[apqwx](?:_?ij)?", re.I)


def _ends(names: list[str]) -> list[int] | None:
    """The columns of the edges' two ends, if the header names them."""
    found = [[k for k, name in enumerate(names) if end.fullmatch(name)] for end in (_FROM, _TO)]
    return [found[0][0], found[1][0]] if list(map(len, found)) == [1, 1] else None


def find(rows: list[Row], weighted: bool) -> Table | None:
    """The edge list in rows that have a header such as from,to,weight, or that start with names."""
    for k, (_, cells) in enumerate(rows[:MOST_TITLES]):
        if (table := Table(rows[k + 1 :], cells, bare=False)).rows and is_edge_list(table):
            for title in rows[:k]:
                require_title(*title)
            return table
    if len(rows) == 1 and is_edge_list(Table([], rows[0].cells)):
        raise fault(rows[0].line, "this is the header of a list of edges, but no edge follows.")
    widths = {len(cells) for _, cells in rows}
    ends = [cell for _, cells in rows for cell in cells[:2]] if widths in ({2}, {3}) else [""]
    if all(ends) and not any(map(is_number, ends)) and not all(map(MARK.fullmatch, ends[1::2])):
        names = ["from", "to", "weight"][: max(widths)]
        return Table(rows, names) if len(names) == 3 or not weighted else None
    return None


def is_edge_list(table: Table) -> bool:
    names = table.names or []
    ends = _ends(names)
    if table.labels or not (ends or (len(names) == 3 and all(x[:1].isalpha() for x in names))):
        return False
    if ends and any(len(names[k]) > 1 for k in ends):
        return True
    # Other names, such as u,v,w or state,next,rate, may be those of a matrix's columns.
    nodes = ends or [0, 1]
    weights = [k for k, name in enumerate(names) if _WEIGHT.fullmatch(name[:100])]
    if len(names) > 3 or weights != [k for k in range(len(names)) if k not in nodes]:
        return False
    if not all(x.isdecimal() or not is_number(x) for k in nodes for x in table.column(k)):
        return False
    if len(table.rows) != len(names) or any(len(names[k]) > 1 for k in weights):
        return True
    if ends:
        raise ambiguous(table)
    return False


def ambiguous(table: Table) -> ValueError:
    return fault(
        table.rows[0].line,
        "this is ambiguous: it may be a matrix or a list of edges. Give edges the header "
        "from,to,weight, and label a matrix's rows and columns.",
    )


def to_matrix(table: Table, limits: Limits, weighted: bool) -> Labelled:
    """Numbered nodes are sorted, and named ones come in the order of their first mention."""
    names = table.names or []
    ends = _ends(names) or [0, 1]
    for line, cells in table.rows:
        if len(cells) != len(names) or not all(cells[k] for k in ends):
            raise fault(line, f"an edge needs {len(names)} cells: {quoted(', '.join(names))}.")
    others = [k for k in range(len(names)) if k not in ends and names[k]]
    weight = [k for k in others if _WEIGHT.fullmatch(names[k][:100])][:1]
    for k in others if weighted else ():
        if k not in weight and any(map(is_number, table.column(k))):
            cause = f"cannot tell what {quoted(names[k])} holds. Remove it, or name it weight."
            raise fault(table.rows[0].line, cause)
    pairs = [[re.sub(r"^(\d++)\.0$", r"\1", cells[k]) for k in ends] for _, cells in table.rows]
    nodes = list(dict.fromkeys(node for pair in pairs for node in pair))
    if len(nodes) > limits.length:
        raise limits.too_large(f"a graph of {len(nodes)} nodes")
    nodes = in_counting_order(nodes) if all(map(str.isdecimal, nodes)) else nodes
    place = {node: k for k, node in enumerate(nodes)}
    values = table.with_columns(weight).values().ravel() if weight else np.ones(len(pairs))
    matrix, seen = np.zeros((len(nodes),) * 2, complex if values.imag.any() else float), set()
    for (start, end), (line, cells), value in zip(pairs, table.rows, values, strict=True):
        both_ways = any(cells[k].lower() == "undirected" for k in others)  # Gephi's Type
        for a, b in {(start, end), (end, start) if both_ways else (start, end)}:
            if weighted and (a, b) in seen:
                raise fault(line, f"the edge from {quoted(a)} to {quoted(b)} is listed twice.")
            seen.add((a, b))
            matrix[place[a], place[b]] += value if value.imag else value.real
    return Labelled(matrix, own_labels(nodes))
