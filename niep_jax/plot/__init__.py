"""Figures of a `Solution`. Each function draws on the axes given, or on new ones, and returns them.

Needs matplotlib, which the `plot` extra installs.
"""

from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from niep_jax._problem.inputs import MatrixLike, SpectrumLike
from niep_jax._problem.labels import labels_in
from niep_jax._result import convert
from niep_jax.plot._data import asked_of, eigenvalues_of, entries_of, graph_of, is_void, pooled

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from niep_jax._result.solution import Solution

__all__ = ["convergence", "eigenvalues", "matrix", "network", "summary"]

PANEL_SIZE = (4.8, 4.0)
SUMMARY_SIZE = (13.0, 4.2)
"""In inches."""

_LARGEST_ANNOTATED = 6
"""Up to this order, each entry's value fits in its cell."""

_MOST_NAMED = 40
"""Up to this order, each row or node has room for its label."""

_MOST_MARKED_STEPS = 60
"""Past this many steps, markers would merge into a thick line."""

_MOST_LAID_OUT = 20_000
"""A layout costs n² a step: this many nodes take minutes."""

_COLOUR_PERCENTILE = 99.5
"""In a large matrix a few entries can dwarf the rest; the colour scale stops short of them."""


def eigenvalues(
    solution: MatrixLike, spectrum: SpectrumLike | None = None, *, ax: "Axes | None" = None
) -> "Axes":
    """Draws the eigenvalues asked for as rings, and the matrix's own, from LAPACK, as dots.

    Real eigenvalues that would merge on a line are drawn against their rank. Where a few lie far
    outside the rest, the real axis turns logarithmic beyond those. Shaded discs show `within`, and
    a dashed line the region of the free eigenvalues. Of a large sparse result, only the eigenvalues
    that its `q` spans are drawn.

    Args:
        solution: a `Solution`, or a matrix.
        spectrum: the eigenvalues asked for. By default those of the solution's problem or, if it
            does not know that, all those that its `t` carries.
        ax: where to draw.

    >>> niep_jax.plot.eigenvalues([[0, 1], [1, 0]], [1, -0.75]).get_title()
    'Eigenvalues, off by 0.25'
    """
    entries = entries_of(solution)
    asked, problem = (
        asked_of(solution, spectrum, entries.shape[0]),
        getattr(solution, "problem", None),
    )
    found = np.empty(0, complex) if is_void(solution) else eigenvalues_of(solution, entries)
    ax = _axes(ax)
    from niep_jax.plot._plane import draw

    ax.set_title("Eigenvalues")
    if not (asked.size or found.size):
        return _note(ax, "no eigenvalues")
    signed = entries.min() >= 0 if problem is None else not problem.constraints.unsigned_diagonal
    own = spectrum is None and problem is not None and asked.size == problem.re.size
    name = "Eigenvalues" if found.size in (0, entries.shape[0]) else "Leading eigenvalues"
    distance = draw(ax, None if own and found.size else asked, found, problem, signed)
    ax.set_title(name if distance is None else f"{name}, off by {distance:.2g}")
    return ax


def convergence(
    solution: "Solution", *, ax: "Axes | None" = None, label: str | None = None
) -> "Axes":
    """Draws the residual at each step of the attempt that was returned, and the tolerance.

    To compare runs, draw them on one `ax`, each with a `label`.

    >>> niep_jax.plot.convergence(niep_jax.solve([5, -1 + 1j, -1 - 1j, 0.5])).get_ylabel()
    'residual'
    """
    _require_solution(solution, "convergence")
    history, tol = np.asarray(solution.history, float), float(solution.tol)
    steps = np.flatnonzero(np.isfinite(history))
    ax = _axes(ax)
    from matplotlib.ticker import MaxNLocator

    ax.set(yscale="log", xlabel="step", ylabel="residual", title=_outcome(solution))
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    if not steps.size:
        return ax if ax.lines else _note(ax, "no steps were taken")
    # An exact zero has no place on a log scale, so it is drawn at the unit roundoff.
    floor = np.finfo(np.asarray(solution.history).dtype).eps / 2
    residuals = np.where(history[steps] > 0, history[steps], min(floor, tol))
    marker = "o" if steps.size <= _MOST_MARKED_STEPS else ""
    overlaid = bool(ax.lines)
    ax.plot(steps, residuals, marker=marker, markersize=4, label=label)
    name = f"tol = {tol:.2g}"
    if name not in ax.get_legend_handles_labels()[1]:
        ax.axhline(tol, color="0.5", linestyle="--", linewidth=1, label=name)
    if solution.success and steps.size == 1:  # the search records only where it ended
        point, note = (steps[0], residuals[0]), "no step needed"
        note = "found by the search" if solution.steps else note
        ax.annotate(note, point, (8, 0), textcoords="offset points", va="center")
    if overlaid:
        ax.set_title("Convergence")
    ax.grid(True, alpha=0.3)
    ax.legend(fontsize="small")
    return ax


def matrix(solution: MatrixLike, *, ax: "Axes | None" = None, colorbar: bool = True) -> "Axes":
    """Draws the entries of a `Solution`'s matrix, or of a matrix, with exact zeros in white.

    Negative entries, such as a generator's diagonal, are orange, and are left out of the scale.
    A Laplacian is shaded by its weights. In a large sparse matrix each dot stands for a block of
    entries, and shows the largest.

    >>> niep_jax.plot.matrix([[0, 1], [1, 0]]).get_title()
    'Matrix, 2×2'
    """
    entries = written = entries_of(solution)
    n = entries.shape[0]
    ax = _axes(ax)
    ax.set_title(f"Matrix, {n}×{n}")
    if is_void(solution):
        return _note(ax, "no matrix")
    from matplotlib import colormaps
    from matplotlib.colors import ListedColormap
    from matplotlib.ticker import MaxNLocator

    if laplacian := convert.is_laplacian(entries):
        entries = -entries
    entries = entries if isinstance(entries, np.ndarray) else pooled(entries)
    positive = entries[entries > 0]
    top = np.percentile(positive, _COLOUR_PERCENTILE, method="higher") if positive.size else 1.0
    blues = colormaps["Blues"](np.linspace(0.12, 1, 256))  # the palest still differs from white
    colours = ListedColormap(blues).with_extremes(under="navajowhite", bad="white")
    # Any negative entry, however small, must fall clearly below the scale.
    shown = np.ma.masked_equal(np.where(entries < 0, -top, entries), 0)
    image = ax.imshow(
        shown,
        cmap=colours,
        vmin=0,
        vmax=top,
        interpolation="nearest",
        extent=(-0.5, n - 0.5, n - 0.5, -0.5),
    )
    if colorbar:
        ends = ("neither", "min", "max", "both")[(entries.min() < 0) + 2 * (entries > top).any()]
        name, orange = ("weight", "the diagonal") if laplacian else ("entry", "negative")
        name += f" (orange: {orange})" if entries.min() < 0 else ""
        ax.figure.colorbar(image, ax=ax, extend=ends, label=name)
    if n <= _LARGEST_ANNOTATED:
        for (i, j), value in np.ndenumerate(entries):
            ink = "white" if value > 0.55 * top else "black"
            text = f"{written[i, j] + 0.0:.3g}"
            ax.text(j, i, text, color=ink, ha="center", va="center", fontsize=8)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    if (labels := labels_in(solution, "matrix")) and n <= _MOST_NAMED:
        names, size = list(map(_name, labels)), min(10, 190 / n)
        ax.set_xticks(range(n), names, size=size, rotation=90 * (n * max(map(len, names)) > 30))
        ax.set_yticks(range(n), names, size=size)
    ax.set(xlabel="column", ylabel="row")
    return ax


def network(
    solution: MatrixLike,
    *,
    like: MatrixLike | None = None,
    positions: Mapping[Hashable, ArrayLike] | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draws the weights on a graph: the heavier an edge, the wider and darker. Needs NetworkX.

    Args:
        solution: a `Solution`, a matrix or a NetworkX graph. A loop shows as its node's shade.
        like: another network on the same nodes. The two then share one layout and one scale, so
            `network(before, like=after)` and `network(after, like=before)` can be compared.
        positions: a dictionary from each node to its (x, y), in place of the automatic layout.
        ax: where to draw.

    >>> niep_jax.plot.network([[0, 2], [2, 0]]).get_title()
    '2 nodes, 1 edge'
    """
    graphs = [graph_of(each) for each in (solution, like) if each is not None]
    if set(graphs[0]) != set(graphs[-1]):
        raise ValueError("like must have the same nodes as the network that is drawn.")
    if positions is None and len(graphs[0]) > _MOST_LAID_OUT:
        raise ValueError(f"Above {_MOST_LAID_OUT:,} nodes, pass positions, or draw a subgraph.")
    from niep_jax.plot._network import draw

    ax = _axes(ax)
    if is_void(solution):
        return _note(ax, "no matrix")
    names = {node: _name(node) for node in graphs[0] if len(graphs[0]) <= _MOST_NAMED}
    draw(ax, graphs, positions, names)
    return ax


def summary(
    solution: "Solution",
    spectrum: SpectrumLike | None = None,
    *,
    axes: "Sequence[Axes] | np.ndarray | None" = None,
) -> np.ndarray:
    """Draws `eigenvalues`, `convergence` and `matrix` side by side, on an array of three axes.

    >>> len(niep_jax.plot.summary(niep_jax.solve([5, -1 + 1j, -1 - 1j, 0.5])))
    3
    """
    _require_solution(solution, "summary")
    asked_of(solution, spectrum, entries_of(solution).shape[0])  # fail before a figure is opened
    panels = np.ravel(np.asarray(_new_axes(3, SUMMARY_SIZE) if axes is None else axes, object))
    if len(panels) != 3:
        raise ValueError(f"summary needs 3 axes, not {len(panels)}.")
    eigenvalues(solution, spectrum, ax=panels[0])
    convergence(solution, ax=panels[1])
    matrix(solution, ax=panels[2])
    return panels


def _require_solution(solution: "Solution", plot: str) -> None:
    if not hasattr(solution, "history"):
        raise TypeError(f"{plot} needs a Solution, not {type(solution).__name__}.")
    entries_of(solution)  # which refuses a batch


def _require_matplotlib() -> None:
    try:
        import matplotlib  # noqa: F401
    except ImportError as error:
        raise ImportError(
            "Plots need matplotlib: run 'pip install matplotlib', or install the plot extra."
        ) from error


def _new_axes(count: int, size: tuple[float, float]) -> np.ndarray:
    _require_matplotlib()
    import matplotlib.pyplot as plt

    return plt.subplots(1, count, figsize=size, layout="constrained", squeeze=False)[1][0]


def _axes(ax: "Axes | None") -> "Axes":
    return _new_axes(1, PANEL_SIZE)[0] if ax is None else ax


def _name(label: object) -> str:
    """Short, and with no dollar sign that Matplotlib would take for mathematics."""
    text = str(label)
    return (text if len(text) <= 20 else text[:19] + "…").replace("$", r"\$")


def _outcome(solution: "Solution") -> str:
    if solution.success:
        return f"Solved, residual {float(solution.residual):.2g}"
    return f"Not solved: {solution.status_name}"


def _note(ax: "Axes", text: str) -> "Axes":
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center", color="0.4")
    ax.tick_params(which="both", bottom=False, left=False, labelbottom=False, labelleft=False)
    return ax
