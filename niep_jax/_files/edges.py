"""Tells a list of edges from a matrix, by the file's name, comments, header and shape."""

import os
import re
from typing import NamedTuple

from niep_jax._files.graph import node_name
from niep_jax._files.header import MOST_TITLES, require_title
from niep_jax._files.source import Hints
from niep_jax._files.table import MARK, Row, Table, counts_up, role_of
from niep_jax._problem import words
from niep_jax._problem.numerals import fault, is_number

WEIGHT = re.compile(
    r".*(?:weight|prob|rate|value|entry|count|flow).*|val|sign|[apqwx](?:_?ij)?", re.I
)
_KIND = r"(?:[ _]?(?:state|node|stage|vertex))?(?:[ _]?id)?"
_FROM = re.compile(
    rf"(?:# ?)?(?:from|source|src|origin|row){_KIND}|(?:node|vertex)[ _]?[1a]|[iu]", re.I
)
_TO = re.compile(
    rf"(?:to|target|dst|dest|destination|col|column){_KIND}|(?:node|vertex)[ _]?[2b]|[jv]", re.I
)
_TWINS = re.compile(r"([^\W\d].*)(?:1,\1[2]|[ _.]a,\1[ _.]b)", re.I)  # as in user1,user2
_FILE_NAME = re.compile(r".*\.(?:edge_?list|edges|ncol|konect)(?:\.\w+)*", re.I)
_COMMENT = re.compile(r"^[ \t]*+[#%].*", re.M)
_OPENING_CHARACTERS = 5000
_KONECT = re.compile(
    r"\s*%\s*(sym|asym|bip)\s+(\w*(?:weighted|positive|signed|dynamic))\b.*"
    r"(?:\n%\s*(\d{1,10})\s+(\d{1,10})\s+(\d{1,10}))?"
)
_SNAP = re.compile(r"^#\s*(un)?directed\b.*\b(?:graph|network)\b", re.I | re.M)
_SNAP_SIZES = re.compile(r"^#\s*Nodes:\s*\d+\s+Edges:\s*(\d{1,10})", re.M)
_PLAIN = ["from", "to", "weight"]


class Preamble(NamedTuple):
    """What a file's name and first comments say of it."""

    lists_edges: bool = False
    names: list[str] | None = None
    """The columns, if a comment names them."""
    directed: bool | None = None
    claimed: int = 0
    """How many edges it claims to have."""
    konect: bool = False
    parallel: bool = False
    """Whether an edge may be listed several times."""
    bipartite: bool = False
    orders: tuple[int, ...] = ()
    """How many nodes may stand in the first column, and in the second."""


def preamble(text: str, hints: Hints) -> Preamble:
    comments = "\n".join(_COMMENT.findall(text[:_OPENING_CHARACTERS]))
    if konect := _KONECT.match(comments):
        count, *orders = map(int, konect.group(3, 4, 5)) if konect[3] else [0]
        parallel = konect[2].startswith(("multi", "positive", "dynamic"))
        directed, bipartite = konect[1] == "asym", konect[1] == "bip"
        return Preamble(True, None, directed, count, True, parallel, bipartite, tuple(orders))
    lines = (line.strip("#% \t") for line in comments.split("\n"))
    headers = (re.split(marks, line) for line in lines for marks in (r" *[\t,;] *", r"\s+"))
    names = next(filter(_is_commented_header, headers), None)
    snap, sizes = _SNAP.search(comments), _SNAP_SIZES.search(comments)
    named = _FILE_NAME.fullmatch(os.path.basename(hints.name)) and hints.form != "matrix"
    stated = bool(names or sizes or named)
    return Preamble(stated, names, not snap[1] if snap else None, int(sizes[1]) if sizes else 0)


def _is_commented_header(names: list[str]) -> bool:
    """Single letters, or "from" and "to" within a sentence, may describe a matrix."""
    if not (ends := end_columns(names)) or len(names[ends[0]]) == 1:
        return False
    return ends == [0, 1] or (len(names) == 3 and any(map(WEIGHT.fullmatch, names)))


def end_columns(names: list[str]) -> list[int] | None:
    """The columns of the edges' two ends, if the header names them."""
    found = [[k for k, name in enumerate(names) if end.fullmatch(name)] for end in (_FROM, _TO)]
    return [found[0][0], found[1][0]] if list(map(len, found)) == [1, 1] else None


def find(rows: list[Row], said: Preamble, hints: Hints, bare: bool = False) -> Table | None:
    """The list of edges in `rows`, with its columns named. `bare` rows have no header."""
    for k, (_, cells) in enumerate(rows[: 0 if bare else MOST_TITLES]):
        table = Table(rows[k + 1 :], cells, bare=False)
        if table.rows and is_edge_list(table, hints, said.lists_edges):
            for title in rows[:k]:
                require_title(*title)
            return table
    if len(rows) == 1 and not bare and is_edge_list(Table([], rows[0].cells), hints):
        raise fault(rows[0].line, "this is the header of a list of edges, but no edge follows.")
    if not rows:
        return None
    start = 0 if bare else _first_edge(rows)
    table = Table(rows[start:], bare=bare)
    above = rows[start - 1].cells if start else []
    header = above if len(above) == table.width and all(above) else None
    names = _column_names(table, header or said.names, said)
    ends = (node_name(cell) for k in end_columns(names) or () for cell in table.column(k))
    stated = said.lists_edges and all(map(_may_be_node, ends))
    if not (stated or _looks_like_edges(table, header, hints)):
        return None
    decimals = len(table.rows) > 1 and all("." in weight for weight in table.column(2)[1:])
    if decimals and not (header or said.konect) and table.rows[0].cells == ["0", "1", "2"]:
        cause = "this may be an edge or pandas' header: write 2.0, or from,to,weight."
        raise fault(table.rows[0].line, cause)
    for title in rows[:start]:
        require_title(*title)
    return table.but(names=names)


def is_edge_list(table: Table, hints: Hints, stated: bool = False) -> bool:
    """Whether the header says so."""
    names = table.names or []
    ends = end_columns(names)
    if table.labels or not (ends or (len(names) == 3 and all(x[:1].isalpha() for x in names))):
        return False
    if ends and any(len(names[k]) > 1 for k in ends):
        return True
    # Other names, such as u,v,w or state,next,rate, may be those of a matrix's columns.
    nodes = ends or [0, 1]
    weights = [k for k, name in enumerate(names) if WEIGHT.fullmatch(name[:100])]
    if len(names) > 3 or weights != [k for k in range(len(names)) if k not in nodes]:
        return False
    if not all(x.isdecimal() or not is_number(x) for k in nodes for x in table.column(k)):
        return False
    if stated or len(table.rows) != len(names) or any(len(names[k]) > 1 for k in weights):
        return True
    if ends and not hints.form:
        raise fault(table.rows[0].line, _doubt())
    return hints.form == "edges"


def _first_edge(rows: list[Row]) -> int:
    """Passes over titles, and a header with names of its own."""
    width, numeric = len(rows[-1].cells), any(map(is_number, rows[-1].cells))
    for k, (_, cells) in enumerate(rows[: min(MOST_TITLES, len(rows) - 1)]):
        if len(cells) == width:
            later = (cell for row in rows[k + 1 :] for cell in row.cells[:2])
            twins = _TWINS.fullmatch(",".join(cells[:2])[:200]) and set(cells).isdisjoint(later)
            if any(map(is_number, cells)) if numeric else not twins:
                return k
        elif cells and is_number(cells[0]):
            return k
    return min(MOST_TITLES, len(rows) - 1)


def _looks_like_edges(table: Table, header: list[str] | None, hints: Hints) -> bool:
    """Judges two or three columns that nothing names. Where a matrix is possible, it is one."""
    (height, width), first = table.shape, table.rows[0]
    if width not in (2, 3) or any(len(cells) != width for _, cells in table.rows):
        return False
    pairs = [(node_name(cells[0]), node_name(cells[1])) for _, cells in table.rows]
    nodes = {node for pair in pairs for node in pair}
    linked = len(nodes) < 2 * height or not hints.weighted or hints.form == "edges"
    if "" in nodes or any(role_of(name) not in (None, "index") for name in (header or [])[:2]):
        return False
    if not all(map(str.isdecimal, nodes)):
        marks = all(MARK.fullmatch(end) for _, end in pairs)
        named = not any(map(is_number, nodes)) and not marks and (linked or width == 3)
        return named or (hints.form == "edges" and all(map(_may_be_node, nodes)))
    # pandas heads a matrix with 0, 1, 2, and R puts 1, 2, 3 down its side.
    headed = not table.bare and height == width + 1 and counts_up(first.cells, [0])
    headed = headed and (width == 3 or all("." in x for row in table.rows[1:] for x in row.cells))
    indexed = bool(header) and height == width - 1 and counts_up(table.column(0))
    if hints.form and (hints.form == "edges" or height == width or headed or indexed):
        return hints.form == "edges"
    if not (height == width or headed or indexed):
        return hints.order == len(nodes) or not hints.weighted or (height > width and linked)
    if hints.order not in (None, height if indexed else width):
        return hints.order == len(nodes) and (len(nodes) > width or _is_likely_graph(table))
    if not hints.weighted and not (header or headed) and nodes - {"0", "1"}:
        raise fault(first.line, _doubt())
    if not (table.bare or header) and _is_likely_graph(table):
        hints.warn(f"read as a matrix, but {_doubt()}")
    return False


def _may_be_node(text: str) -> bool:
    return text.isdecimal() or not is_number(text)


def _is_likely_graph(table: Table) -> bool:
    """Whether a few rows, as edges, would be all different and join nodes that count up."""
    pairs = [tuple(cells[:2]) for _, cells in table.rows]
    nodes, weights = sorted({node for pair in pairs for node in pair}), table.column(2)
    reached = set(pairs[0])
    for pair in pairs * len(pairs):
        reached.update(pair if reached.intersection(pair) else ())
    if len(set(pairs)) < len(pairs) or len(reached) < len(nodes) or not counts_up(nodes):
        return False
    if any("." in weight for weight in weights):  # whole numbers beside decimals
        return True
    return len(nodes) > 2 and "0" not in weights and all(a != b for a, b in pairs)


def _column_names(table: Table, header: list[str] | None, said: Preamble) -> list[str]:
    width = max(table.width, 2)
    if said.konect:  # a fourth column holds times, which are passed over as an id is
        return [*_PLAIN, "id"][:width]
    if header and len(header) == width and end_columns(header):
        return header
    own = [name for name in (header or [])[2:] if not re.fullmatch("[VX]3", name)]  # R's default
    others = ["weight", *(f"column {k + 1}" for k in range(3, width))]
    return (_PLAIN[:2] + own + others[len(own) :])[:width]


def _doubt() -> str:
    return (
        "this is ambiguous: it may be a matrix or a list of edges. Say which, with "
        f"{words.setting('form', 'matrix')} or {words.setting('form', 'edges')}."
    )
