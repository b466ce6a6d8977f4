"""Reads the columns of a list of edges, once `edges` has found and named them."""

import io
from collections.abc import Sequence

import numpy as np

from niep_jax._files import graph
from niep_jax._files.delimited import tidy
from niep_jax._files.edges import WEIGHT, Preamble, end_columns
from niep_jax._files.source import MATRIX, Hints
from niep_jax._files.table import Table
from niep_jax._problem.numerals import fault, is_number, quoted


def from_table(table: Table, said: Preamble, hints: Hints) -> graph.Network:
    weight, weights = _roles(table, hints)[1], None
    if weight:
        # A pattern has no use for weights, so there a missing one does not matter.
        unused = (lambda cell: None) if hints.weighted else (lambda x: None if is_number(x) else 1)
        weights = table.with_columns(weight).values(unused).ravel()
    columns = [np.array(table.column(k), object) for k in range(table.width)]
    return _network(table, columns, weights, [row.line for row in table.rows], said, hints)


def from_text(
    head: Table, text: str, separator: str, said: Preamble, hints: Hints
) -> graph.Network | None:
    """Reads a long list with NumPy, given the table of its first lines. None if it is irregular."""
    ends, weight, _ = _roles(head, hints)
    start = head.rows[0].line
    body = text.split("\n", start - 1)[-1].rstrip()
    if head.comma or any(mark in body for mark in ("\n#", " #", "\t#", "\n%", "\n//")):
        return None
    types = [(str(k), float if k in weight else object) for k in range(head.width)]
    delimiter = None if separator == " " else separator
    try:
        rows = np.loadtxt(io.StringIO(body), types, None, delimiter, quotechar='"', ndmin=1)
    except ValueError:
        return None
    columns = [rows[name] for name, _ in types]
    weights = columns[weight[0]] if weight else None
    alike = all(list(map(tidy, columns[k][: len(head.rows)])) == head.column(k) for k in ends)
    if not alike or (weights is not None and not np.isfinite(weights).all()):
        return None
    lines = range(start, start + len(rows)) if body.count("\n") + 1 == len(rows) else ()
    return _network(head, columns, weights, lines, said, hints)


def _roles(table: Table, hints: Hints) -> tuple[list[int], list[int], list[int]]:
    """The columns of the two ends, that of the weights if any, and the rest but an index."""
    names = table.names or []
    ends = end_columns(names) or [0, 1]
    for line, cells in table.rows:
        if len(cells) != len(names) or not all(cells[k] for k in ends):
            raise fault(line, f"an edge needs {len(names)} cells: {quoted(', '.join(names))}.")
    others = [k for k in range(len(names)) if k not in ends and (k or names[k])]
    weight = [k for k in others if WEIGHT.fullmatch(names[k][:100])][:1]
    others = [k for k in others if k not in weight]
    for k in others if hints.weighted else ():
        if names[k].lower() != "id" and any(map(is_number, table.column(k))):
            cause = f"cannot tell what {quoted(names[k])} holds. Remove it, or name it weight."
            raise fault(table.rows[0].line, cause)
    return ends, weight, others


def _network(
    head: Table,
    columns: list[np.ndarray],
    weights: np.ndarray | None,
    lines: Sequence[int],
    said: Preamble,
    hints: Hints,
) -> graph.Network:
    ends, _, others = _roles(head, hints)
    nodes, places = graph.numbered(
        np.column_stack([columns[k] for k in ends]).ravel().tolist(), tidy
    )
    if "" in nodes:
        raise ValueError("an edge has no name for one of its ends.")
    starts, stops = places[::2], places[1::2]
    if said.konect:
        nodes, starts, stops = _konect_nodes(nodes, starts, stops, said)
    undirected = np.full(len(starts), said.directed is False)
    for k in others:  # Gephi's Type
        marks = [x for x in set(columns[k]) if x.strip().lower() == "undirected"]
        undirected |= np.isin(columns[k], np.array(marks, object))
    if weights is not None:
        weights = weights if weights.imag.any() else weights.real
        weights = weights if hints.weighted else np.abs(weights)
    if len(starts) < said.claimed and not said.parallel:
        hints.warn(f"it claims {said.claimed:,} edges but lists {len(starts):,}; is it cut short?")
    edges = graph.Links(starts, stops, weights, undirected, lines)
    return graph.assembled(nodes, edges, said.parallel or not hints.weighted, bool(said.directed))


def _konect_nodes(
    nodes: list[str], starts: np.ndarray, stops: np.ndarray, said: Preamble
) -> tuple[list[str], np.ndarray, np.ndarray]:
    """KONECT numbers all nodes from 1, and each side of a bipartite graph anew."""
    if not (said.orders or said.bipartite):
        return nodes, starts, stops
    if not all(node.isdecimal() and len(node) < 11 and int(node) for node in nodes):
        raise ValueError("the nodes of a KONECT file must be numbers, counted from 1.")
    numbers = np.array(nodes, np.int64) - 1
    starts, stops = numbers[starts], numbers[stops]
    left, right = np.maximum(said.orders or 0, [starts.max() + 1, stops.max() + 1]).tolist()
    n = left + right if said.bipartite else max(left, right)
    MATRIX.require((n, n), sparse=True)
    return list(map(str, range(1, n + 1))), starts, stops + left * said.bipartite
