"""A graph from a file, as a sparse matrix: entry (i, j) is the weight of the edge from i to j."""

import dataclasses
import itertools
import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy

from niep_jax._files.source import MATRIX
from niep_jax._files.table import in_counting_order, own_labels
from niep_jax._problem.labels import Labelled, Names
from niep_jax._problem.numerals import fault, quoted

_WHOLE_FLOAT = re.compile(r"\d{1,15}\.0++|\d\.\d++e\+(?:0\d|1[0-4])")


@dataclasses.dataclass(frozen=True)
class Network(Labelled):
    """Its `matrix` is a `csr_array` that stores every edge, even one of weight 0."""

    weighted: bool = True
    directed: bool = False
    """Whether the file says that its edges go one way."""


class Links(NamedTuple):
    starts: np.ndarray
    ends: np.ndarray
    """Places in the list of nodes."""
    weights: np.ndarray | None
    undirected: np.ndarray | bool = False
    lines: Sequence[int] = ()
    """Where each stands in the file, if that is known."""


def node_name(text: str) -> str:
    """One spelling for each node: é is composed, and np.savetxt's 1.0e+00 is 1."""
    if _WHOLE_FLOAT.fullmatch(text) and float(text).is_integer():
        return str(int(float(text)))
    return unicodedata.normalize("NFC", text)


def numbered(
    mentions: Sequence[str], tidy: Callable[[str], str] = str
) -> tuple[list[str], np.ndarray]:
    """The nodes, and each mention's place among them.

    Numbered nodes are sorted, and named ones come in the order of their first mention.
    """
    first = dict(zip(dict.fromkeys(mentions), itertools.count()))
    names = [x if x.isdecimal() else node_name(tidy(x)) for x in first]
    nodes = list(dict.fromkeys(names))
    nodes = in_counting_order(nodes) if all(map(str.isdecimal, nodes)) else nodes
    places = _looked_up(names, dict(zip(nodes, itertools.count())))
    return nodes, places[_looked_up(mentions, first)]


def _looked_up(keys: Sequence[str], places: dict[str, int]) -> np.ndarray:
    return np.fromiter(map(places.__getitem__, keys), np.int64, len(keys))


def assembled(nodes: Sequence[str], edges: Links, parallel: bool, directed: bool) -> Network:
    """With `parallel`, an edge may be listed several times, and its weights add up."""
    n, starts, ends = len(nodes), edges.starts, edges.ends
    MATRIX.require((n, n), sparse=True)
    weights = np.ones(len(starts)) if edges.weights is None else edges.weights
    back = np.flatnonzero(edges.undirected & (starts != ends))
    if not parallel:
        back = _without_listed(nodes, edges, weights, back)
    where = np.append(starts, ends[back]), np.append(ends, starts[back])
    matrix = scipy.sparse.csr_array((np.append(weights, weights[back]), where), shape=(n, n))
    return Network(matrix, own_labels(nodes), edges.weights is not None, directed)


def _without_listed(
    nodes: Sequence[str], edges: Links, weights: np.ndarray, back: np.ndarray
) -> np.ndarray:
    """The edges in `back` whose way back is not listed. Raises if two lines contradict."""

    def refuse(found: np.ndarray, cause: str) -> None:
        if found.size:
            k = found.min()
            a, b = (quoted(nodes[x[k]]) for x in (edges.starts, edges.ends))
            raise fault(edges.lines[k] if edges.lines else 0, f"the edge from {a} to {b} {cause}.")

    order = np.argsort(keys := edges.starts * len(nodes) + edges.ends, kind="stable")
    keys = keys[order]
    refuse(order[1:][keys[1:] == keys[:-1]], "is listed twice")
    wanted = edges.ends[back] * len(nodes) + edges.starts[back]
    places = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
    listed = keys[places] == wanted
    unequal = listed & (weights[order[places]] != weights[back])
    refuse(back[unequal], "is undirected, but has another weight the other way")
    return back[~listed]


def both_ways(found: Labelled, parallel: bool = False) -> Network:
    """A sparse matrix with each entry's mirror image. `parallel` adds two that meet."""
    entries, n = scipy.sparse.csr_array(found.matrix).tocoo(), found.matrix.shape[0]
    edges = Links(entries.row.astype(np.int64), entries.col.astype(np.int64), entries.data, True)
    nodes = list(map(str, found.labels or range(1, n + 1)))
    matrix = assembled(nodes, edges, parallel, directed=False).matrix
    return Network(matrix, found.labels, getattr(found, "weighted", True))


def is_one_way(found: Labelled) -> bool:
    """Whether it lists each pair of nodes once at most, as a list of undirected edges does."""
    if not isinstance(found, Network) or found.directed:
        return False
    linked = presence(found.matrix)
    return bool(linked.multiply(linked.T).sum() == linked.diagonal().sum())


def presence(matrix: "scipy.sparse.sparray") -> "scipy.sparse.csr_array":
    """True at each stored entry."""
    matrix = scipy.sparse.csr_array(matrix)
    marks = np.ones(matrix.nnz, bool)
    return scipy.sparse.csr_array((marks, matrix.indices, matrix.indptr), shape=matrix.shape)


def among(found: Network, n: int, labels: Names | None, spanning: bool = False) -> Network:
    """On all n nodes, in the order of `labels`. It stays as it is if its own nodes do not fit.

    Without `labels` the nodes must be numbers that show whether they count from 0 or from 1. With
    `spanning` they must also reach the last node, so that a mistaken n adds none.
    """
    nodes = list(map(str, found.labels or ()))
    if not 0 < len(nodes) < n + (labels is not None):
        return found
    if labels is None:
        start = 0 if "0" in nodes else 1
        if str(n - 1 + start) not in nodes and (start or spanning):
            return found
        labels = tuple(map(str, range(start, start + n)))
    place = dict(zip(map(node_name, map(str, labels)), itertools.count()))
    if len(labels) != n or not place.keys() >= set(nodes):
        return found
    entries, places = scipy.sparse.coo_array(found.matrix), _looked_up(nodes, place)
    where = places[entries.row], places[entries.col]
    matrix = scipy.sparse.csr_array((entries.data, where), shape=(n, n))
    return dataclasses.replace(found, matrix=matrix, labels=labels)
