"""Draws weights on a graph: the body of `plot.network`."""

from collections.abc import Hashable, Mapping

import networkx as nx
import numpy as np
from matplotlib import cm, colormaps, colors
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from niep_jax._problem.words import count

Places = Mapping[Hashable, ArrayLike]

MOST_FOR_STRESS = 300
"""Kamada and Kawai's layout is the clearest, but costs n² a step."""

MOST_ARROWS = 600
"""Each arrow is an artist of its own. Beyond this many, edges are drawn as lines."""


def draw(
    ax: Axes, graphs: list[nx.Graph], positions: Places | None, names: dict[Hashable, str]
) -> None:
    """Draws the first of `graphs`, in the layout and on the scale of them all."""
    graph, n = graphs[0], len(graphs[0])
    positions = _layout(graphs) if positions is None else positions
    top = max((w for g in graphs for *_, w in g.edges(data="weight", default=1)), default=0)
    shades = colors.ListedColormap(colormaps["Blues"](np.linspace(0.25, 1, 256)))
    scale = cm.ScalarMappable(colors.Normalize(0, top if top > 0 else 1), shades)
    weighted = sorted(graph.edges(data="weight", default=1), key=lambda edge: edge[2])
    edges = [edge for edge in weighted if edge[0] != edge[1]]
    loops = {node: weight for node, other, weight in weighted if node == other and weight > 0}
    weights = np.array([weight for *_, weight in edges], float)
    size, widest = np.clip(1500 / n, 4, 150), np.clip(22 / max(len(edges), 1) ** 0.5, 0.5, 5)
    arrows = graph.is_directed() and len(edges) <= MOST_ARROWS
    style = {"connectionstyle": "arc3,rad=0.12", "arrowsize": 3 * widest} if arrows else {}
    nx.draw_networkx_edges(
        graph,
        positions,
        [edge[:2] for edge in edges],
        width=(0.3 + widest * (0.7 if arrows else 1) * weights / scale.norm.vmax).tolist(),
        edge_color=[tuple(colour) for colour in scale.to_rgba(weights)],
        arrows=arrows,
        node_size=size,
        ax=ax,
        **style,
    )
    fill = [scale.to_rgba(loops[node]) if node in loops else (1, 1, 1, 1) for node in graph]
    x, y = np.array([positions[node] for node in graph]).T
    ax.scatter(x, y, size, np.array(fill), edgecolors="0.25", linewidths=0.7, zorder=2)
    backing = {"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 0.6}
    for node, name in names.items():
        (x, y), above = np.asarray(positions[node]), (0, size**0.5 / 2 + 3)
        ax.annotate(
            name, (x, y), above, textcoords="offset points", ha="center", size=8, bbox=backing
        )
    ax.figure.colorbar(scale, ax=ax, shrink=0.8, label="weight" + " (nodes: loops)" * bool(loops))
    ax.set_title(f"{count(n, 'node')}, {count(len(edges), 'edge')}")
    ax.margins(0.08)
    ax.set_axis_off()


def _layout(graphs: list[nx.Graph]) -> Places:
    """It depends on which edges any of the graphs has, and not on their weights or order."""
    nodes = sorted(graphs[0], key=lambda node: (len(str(node)), str(node)))
    place, skeleton = {node: k for k, node in enumerate(nodes)}, nx.empty_graph(len(nodes))
    pairs = (sorted((place[a], place[b])) for graph in graphs for a, b in graph.edges() if a != b)
    skeleton.add_edges_from(sorted(map(tuple, pairs)))
    if len(nodes) <= MOST_FOR_STRESS and nx.is_connected(skeleton):
        places = nx.kamada_kawai_layout(skeleton, weight=None)
    else:
        places = nx.spring_layout(skeleton, weight=None, seed=0)
    return {node: places[k] for k, node in enumerate(nodes)}
