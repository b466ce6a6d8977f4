"""What a caller's graph or table says of its rows besides their labels."""

import dataclasses
from collections.abc import Hashable, Iterable, Mapping


@dataclasses.dataclass(frozen=True)
class Origin:
    """Only `to_networkx` and `to_pandas` read it. All are equal, so none causes a compilation."""

    nodes: Mapping[Hashable, Mapping[str, object]] = dataclasses.field(
        default_factory=dict, compare=False
    )
    """The attributes of the nodes that have any, such as `pos`."""
    levels: tuple[Hashable, ...] = dataclasses.field(default=(), compare=False)
    """The name of each level of a table's index. More than one make a MultiIndex."""


def origin_of(arguments: Iterable[object]) -> Origin:
    """Of the first graph and the first table among these, or of a `Solution` that had them."""
    nodes: Mapping[Hashable, Mapping[str, object]] = {}
    levels: tuple[Hashable, ...] = ()
    for value in arguments:
        if (known := getattr(getattr(value, "problem", None), "origin", None)) is not None:
            nodes, levels = nodes or known.nodes, levels or known.levels
        elif hasattr(value, "iloc") and hasattr(value, "index"):
            names = tuple(value.index.names)
            levels = levels or (names if names != (None,) else ())
        elif hasattr(value, "adj") and hasattr(value, "nodes"):
            nodes = nodes or {node: dict(data) for node, data in value.nodes(data=True) if data}
    return Origin(nodes, levels)
