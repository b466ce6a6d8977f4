"""Reads Pajek, GraphML, GEXF, GML and node-link JSON, with NetworkX's parsers.

Where one of those would skip or misread a part of a file, that part is rewritten or refused first.
"""

import io
import json
import numbers
import re
from typing import TYPE_CHECKING

import numpy as np

from niep_jax._files import graph
from niep_jax._files.edges import WEIGHT
from niep_jax._files.source import MATRIX, Hints, decoding
from niep_jax._problem.numerals import is_real, number, quoted

if TYPE_CHECKING:
    import networkx as nx

_OPENINGS = {
    "Pajek": r"(?i:(?:\s*+[%#].*)*+\s*+\*(?:network|vertices)\b)",
    "GraphML": r"(?s:\s*+<.*?(?<=<)graphml\b)",
    "GEXF": r"(?s:\s*+<.*?(?<=<)gexf\b)",
    "GML": r'(?:\s*+(?:#.*|(?!graph\b)\w++[ \t]++(?:"[^"]*+"|[\d.]++)))*+\s*+graph\s*+\[',
    "node-link JSON": r'(?s:\s*+\{(?=.*"nodes"\s*+:\s*+\[\s*+\{\s*+"))',
}
_OPENING_CHARACTERS = 4000
_SECTION = re.compile(r"^[ \t]*+\*(\w++)(.*)", re.M)
_GML_EXPONENT = re.compile(r'("[^"]*+")|(?<![\w.])(\d++)(?=[eE][-+]?\d)')


def read_network(text: str, hints: Hints) -> graph.Network | None:
    """None if `text` is in none of these formats."""
    opening = text[:_OPENING_CHARACTERS]
    kind = next((kind for kind, mark in _OPENINGS.items() if re.match(mark, opening)), None)
    if kind is None:
        return None
    try:
        import networkx as nx
    except ImportError:
        raise ValueError(f"reading {kind} needs NetworkX: run 'pip install networkx'.") from None
    if kind == "Pajek":
        return _pajek(text)
    if len(re.findall(r"<graph[\s>]", text)) > 1:
        raise ValueError("it holds several graphs, or nested ones; save one flat graph alone.")
    with decoding(kind):
        if kind == "GML":  # NetworkX would read igraph's 1e-05 as 1
            found = nx.parse_gml(_GML_EXPONENT.sub(lambda x: x[1] or f"{x[2]}.0", text), label=None)
        elif kind == "GraphML":
            found = nx.parse_graphml(text.lstrip())
        elif kind == "GEXF":
            found = nx.read_gexf(io.StringIO(text.lstrip()))
        else:
            data = json.loads(text)
            found = nx.node_link_graph(data, edges="links" if "links" in data else "edges")
            if len(found) != len(data["nodes"]):
                raise ValueError("its links and its nodes have different ids")
    return _network(found, _node_names(found, kind), hints)


def _node_names(found: "nx.Graph", kind: str) -> list[str]:
    """The labels that people gave, where a program has only numbered the nodes."""
    own = list(map(str, found))
    if kind == "GML" or all(re.fullmatch(r"n?\d+", node) for node in own):
        for key in ("label", "name"):
            names = [str(name) for _, name in found.nodes(data=key, default="")]
            if all(names) and len(set(names)) == len(names):
                return names
    return own


def _network(found: "nx.Graph", names: list[str], hints: Hints) -> graph.Network:
    default = found.graph.get("edge_default", {})
    listed = [(a, b, default | data) for a, b, data in found.edges(data=True)]
    keys = sorted({str(key) for *_, data in listed for key in data} - {"id", "key"})
    named = [key for key in keys if key.lower() == "weight"] or list(filter(WEIGHT.fullmatch, keys))
    weights = None
    if hints.weighted and len(named) > 1:
        raise ValueError(f"cannot tell which of {', '.join(map(quoted, named))} is the weight.")
    if hints.weighted and named:
        weights = np.array([_weight(data.get(named[0], 1)) for *_, data in listed])
    elif hints.weighted:
        for key in keys:
            if any(isinstance(data.get(key), numbers.Real) for *_, data in listed):
                hints.warn(f"each edge counts as 1. To use {quoted(key)}, rename it weight.")
    nodes, places = _nodes(names)
    place = dict(zip(found, places, strict=True))
    ends = np.array([(place[a], place[b]) for a, b, _ in listed], np.int64).reshape(-1, 2).T
    edges = graph.Links(ends[0], ends[1], weights, not found.is_directed())
    return graph.assembled(nodes, edges, parallel=True, directed=found.is_directed())


def _nodes(names: list[str]) -> tuple[list[str], np.ndarray]:
    """Two nodes that the file keeps apart stay so, even if their names look alike."""
    if not names:
        raise ValueError("the graph has no nodes.")
    nodes, places = graph.numbered(names)
    return (nodes, places) if len(nodes) == len(names) else (names, np.arange(len(names)))


def _weight(value: object) -> float:
    if not is_real(text := str(value)):
        raise ValueError(f"the weight {quoted(text)} is not a real number.")
    return float(number(text)[0])


def _pajek(text: str) -> graph.Network:
    """NetworkX needs a line for each vertex and takes one section of edges, so each goes alone."""
    import networkx as nx

    _, *parts = _SECTION.split(re.sub(r"(?m)^[ \t]*+[%#].*", "", text))
    names: list[str] = []
    listed: list[tuple[str, str, float, bool]] = []
    for title, rest, body in zip(parts[::3], parts[1::3], parts[2::3], strict=True):
        title, lines = title.lower(), [line for line in body.split("\n") if line.strip()]
        if title in ("network", "vertices") and names:
            raise ValueError("it holds several networks; save one alone.")
        if title == "vertices":
            names = _vertices(rest.split(), lines)
        elif title in ("partition", "vector", "permutation", "cluster", "hierarchy"):
            break  # the rest of a project describes the vertices
        elif title != "network":
            lines = _as_arcs(title, [line.split() for line in lines])
            arcs = nx.parse_pajek(["*vertices 0", "*arcs", *lines]).edges(data="weight")
            listed += [(a, b, weight, title.startswith("edges")) for a, b, weight in arcs]
    nodes, places = _nodes(names)
    place = {str(k): at for k, at in enumerate(places, 1)}
    for stray in {end for arc in listed for end in arc[:2]} - place.keys():
        raise ValueError(
            f"an edge ends at {quoted(stray)}, but the vertices are 1 to {len(names)}."
        )
    starts, ends = (
        np.array([(place[a], place[b]) for a, b, *_ in listed], np.int64).reshape(-1, 2).T
    )
    weights = np.array([arc[2] for arc in listed], float)
    undirected = np.array([arc[3] for arc in listed], bool)
    edges = graph.Links(starts, ends, weights, undirected)
    return graph.assembled(nodes, edges, parallel=True, directed=not undirected.all())


def _vertices(sizes: list[str], lines: list[str]) -> list[str]:
    """Each vertex's name. It is its number if it has none, or shares one with a later vertex."""
    import networkx as nx

    named = [line for line in lines if len(line.split()) > 1]
    with decoding("Pajek"):
        n, found = int(sizes[0]), nx.parse_pajek([f"*vertices {len(named)}", *named])
    MATRIX.require((n, n), sparse=True)
    names = {k: name for name, k in found.nodes(data="id")}
    return [names.get(k) or k for k in map(str, range(1, n + 1))]


def _as_arcs(title: str, rows: list[list[str]]) -> list[str]:
    """Lines of two vertices and a weight. NetworkX would take a faulty weight for none."""
    if title in ("arcslist", "edgeslist"):
        rows = [[start, end] for start, *ends in rows for end in ends]
    elif title == "matrix":
        if any(len(row) != len(rows) for row in rows):
            raise ValueError("its *Matrix is not square.")
        cells = ((i, j, x) for i, row in enumerate(rows, 1) for j, x in enumerate(row, 1))
        rows = [[str(i), str(j), x] for i, j, x in cells if _weight(x)]
    elif title not in ("arcs", "edges"):
        raise ValueError(f"Pajek's section *{title} is not read.")
    for row in rows:
        if len(row) < 2 or not (row[0] + row[1]).isdecimal():
            raise ValueError(f"{quoted(' '.join(row))} is not an edge between numbered vertices.")
    # A short word after the two ends, as in "c Blue", starts the edge's style.
    bare = [len(row) == 2 or (row[2].isalpha() and len(row) > 3) for row in rows]
    return [f"{x[0]} {x[1]} {1 if no else _weight(x[2])}" for x, no in zip(rows, bare, strict=True)]
