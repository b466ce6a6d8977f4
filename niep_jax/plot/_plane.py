"""Draws eigenvalues so that they can be told apart: the body of `plot.eigenvalues`."""

import functools

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.ticker import FixedLocator, MaxNLocator
from scipy.spatial import KDTree

from niep_jax._problem.matching import match_eigenvalues
from niep_jax._problem.problem import Problem
from niep_jax._problem.region import Region

SPAN = 210
"""About how many points (1/72 inch) the data take across a panel."""

RING = 9.0
"""The diameter of a ring, in points, where there is room."""

SAME = 1e-6
"""Values this close, relative to their size, count as one repeated value."""

MOST_REPEATS = 8
"""More marks such as ×2 than this would hide the values."""


def draw(
    ax: Axes, asked: np.ndarray | None, found: np.ndarray, problem: Problem | None, signed: bool
) -> float | None:
    """Returns how far a value is, at most, from where it should be.

    With no `asked` they are the problem's own. `signed` says that no entry is negative.
    """
    free, distance, within = found[:0], None, None
    if asked is None and problem is not None and problem.implied_root:
        asked, found, free = found[:0], found[:0], found
    elif asked is None and problem is not None:
        asked, within = problem.reorient(problem.spectrum), problem.within
    assert asked is not None
    if asked.size and found.size:
        partners, distance = match_eigenvalues(asked, found)
        if within is not None and problem is not None:
            partners, allowed = problem.matched(problem.reorient(found))
            distance = float(np.abs(problem.reorient(allowed) - found)[partners].max())
        found, free = found[partners], np.delete(found, partners)
    values = np.concatenate([asked if asked.size else found, free])
    radius = float(np.abs(values).max())
    distinct = _distinct(values, radius)
    crowded = np.mean(_spacing(distinct) < RING) > 0.2
    ranked = bool(crowded and np.abs(np.append(values, found).imag).max() <= SAME * radius)
    linear = _bulk_radius(np.abs(distinct)) if crowded else None
    if ranked:  # on a line they would merge, so each gets a height of its own
        heights = 1j * (np.argsort(np.argsort(values.real)) + 1)
        asked, found = (x.real + heights[: x.size] for x in (asked, found))
        free = free.real + heights[values.size - free.size :]
        ring = np.clip(0.8 * SPAN / len(values), 2.5, RING)
    else:
        bulk = distinct[np.abs(distinct) <= (linear or radius)]
        ring = np.clip(np.quantile(_spacing(bulk), 0.15) * (0.6 if linear else 0.8), 2.5, RING)
        _mark_repeats(ax, asked, radius)
    if within is not None:
        _tolerances(ax, asked, np.asarray(within), ranked)
    if asked.size:
        ax.scatter(asked.real, asked.imag, ring**2, fc="none", ec="C0", lw=ring / 8, label="asked")
    for points, colour, label in ((found, "C1", "achieved"), (free, "0.45", "free")):
        if points.size:
            size = max(0.45 * ring, 1.5) ** 2
            ax.scatter(points.real, points.imag, size, color=colour, linewidths=0, label=label)
    if distance and distance > 1e-3 * radius:
        links = np.column_stack(
            [asked, found, np.full(len(asked), complex(np.nan, np.nan))]
        ).ravel()
        ax.plot(links.real, links.imag, color="0.6", linewidth=0.8, zorder=0.9, label="error")
    _set_view(ax, np.concatenate([asked, found, free]), linear, ranked)
    _bounds(ax, radius, problem, signed, whole=not (ranked or linear), ranked=ranked)
    _legend(ax)
    return distance


def _tolerances(ax: Axes, centres: np.ndarray, radii: np.ndarray, ranked: bool) -> None:
    """A disc around each value, or a bar where the height is only a rank."""
    outline = np.exp(2j * np.pi * np.linspace(0, 1, 101))
    for k, (z, r) in enumerate(zip(centres[radii > 0], radii[radii > 0], strict=True)):
        x = z.real + r * (np.array([-1, 1, 1, -1]) if ranked else outline.real)
        y = z.imag + (np.array([-0.3, -0.3, 0.3, 0.3]) if ranked else r * outline.imag)
        ax.fill(x, y, color="C0", alpha=0.18, linewidth=0, label=None if k else "within")


def _distinct(values: np.ndarray, radius: float) -> np.ndarray:
    """One of each repeated value. Rounding noise around 0 is 0."""
    values = np.sort(np.where(np.abs(values) > 1e-13 * radius, values, 0))
    return values[np.append(True, np.abs(np.diff(values)) > SAME * np.abs(values[1:]))]


def _spacing(values: np.ndarray) -> np.ndarray:
    """How far each value is from its nearest neighbour, in points, if the values fill a panel."""
    extent = max(np.ptp(values.real), np.ptp(values.imag))
    if not extent:
        return np.array([SPAN])
    points = np.column_stack([values.real, values.imag]) * (SPAN / extent)
    return KDTree(points).query(points, 2)[0][:, 1]


def _bulk_radius(moduli: np.ndarray) -> float | None:
    """The radius of the cluster around 0, if a Perron root or fast rates lie far outside it."""
    moduli = np.sort(moduli[moduli > 0])
    ratios = moduli[1:] / moduli[:-1]
    # The smallest values of a random cluster are often far apart in ratio, so they need more.
    gaps = np.flatnonzero(ratios > np.where(np.arange(len(ratios)) < len(ratios) // 2, 100, 2.5))
    return 1.1 * float(moduli[gaps[0]]) if gaps.size else None


def _mark_repeats(ax: Axes, asked: np.ndarray, radius: float) -> None:
    rounded = np.round(asked / (radius or 1), 12)
    _, first, counts = np.unique(rounded, return_index=True, return_counts=True)
    for k in np.argsort(-counts)[:MOST_REPEATS]:
        if counts[k] > 1:
            point = asked[first[k]].real, asked[first[k]].imag
            ax.annotate(f"×{counts[k]}", point, (4, 6), textcoords="offset points", color="C0")


def _set_view(ax: Axes, points: np.ndarray, linear: float | None, ranked: bool) -> None:
    name = "eigenvalue" if ranked else "real part"
    ax.set(xlabel=name, ylabel="rank, from the least" if ranked else "imaginary part")
    ax.axvline(0, color="0.9", linewidth=0.8, zorder=0)
    ax.margins(0.08)
    if ranked:
        ax.yaxis.set_major_locator(MaxNLocator("auto", integer=True))
    else:
        ax.axhline(0, color="0.9", linewidth=0.8, zorder=0)
    if linear:
        linear = float(f"{linear * 1.05:.2g}")
        far = float(points.real[np.abs(points.real).argmax()])
        decades = max(np.log10(max(abs(far) / linear, 1)), 0.5)
        share = 1.5 if decades < 3 else 0.15  # of the linear part, against the logarithmic
        ax.set_xscale("symlog", linthresh=linear, linscale=share * decades)
        ax.set_xlabel(f"{name} (logarithmic beyond ±{linear:g})")
        ticks = [-linear, 0, linear, float(f"{far:.3g}")]
        if decades >= 3:
            powers = np.linspace(np.log10(linear) + decades / 3, np.log10(abs(far)), 3).round()
            ticks = [0, *(np.sign(far) * 10**powers)]
        ax.xaxis.set_major_locator(FixedLocator(ticks))
        ax.xaxis.set_minor_locator(FixedLocator([]))
        ax.xaxis.set_major_formatter(lambda x, _: f"{x:g}".replace("-", "−"))
    elif not ranked:
        ax.set_aspect("equal", adjustable="datalim")


def _bounds(
    ax: Axes, radius: float, problem: Problem | None, signed: bool, whole: bool, ranked: bool
) -> None:
    """The circles and lines that eigenvalues must stay within. Only if `whole` do they all show."""

    def circle(size: float, label: str, style: str) -> None:
        line = functools.partial(ax.plot, color="0.55", linestyle=style, linewidth=1, zorder=0)
        ring = size * np.exp(1j * np.linspace(0, 2 * np.pi, 2001))
        if whole:
            line(ring.real, ring.imag, label=label)
            return
        (left, bottom), (right, top) = ax.dataLim.get_points()
        if not ranked:
            ring[(ring.imag < bottom) | (ring.imag > top)] = np.nan
        for side in (1, -1):
            if left - 0.1 * abs(left) <= side * size <= right + 0.1 * abs(right) or side == 1:
                arc = np.where(side * ring.real > 0, ring, np.nan)
                x, y = ([side * size] * 2, [bottom, top]) if ranked else (arc.real, arc.imag)
                line(x, y, label=label if side == 1 else None)

    if signed and radius and not ranked:
        circle(radius, "spectral radius", ":")
    if problem is None:
        return
    if problem.constraints.row_limit and radius < 0.99 and whole:
        circle(problem.constraints.row_limit, "unit circle", "-.")
    if (region := problem.region) is not None and region.is_disc:
        circle(float(region.outer_radius), "bound on the free", "--")
    elif region is not None:
        region = region.mirrored() if problem.structure.negated else region
        edge = _boundary(region, ax.dataLim.get_points(), radius, ranked)
        ax.plot(edge.real, edge.imag, "--", color="0.55", linewidth=1, label="bound on the free")


def _boundary(region: Region, corners: np.ndarray, radius: float, ranked: bool) -> np.ndarray:
    """Points along a region's edge, with NaN between its pieces. The data set how far it runs."""
    (left, bottom), (right, top) = corners
    bottom, top = (bottom, top) if top > bottom else (-radius / 4, radius / 4)
    if ranked or all(name.endswith("real") for name in region.names):
        ends = [float(x) for low, high in region.real_intervals if low <= high for x in (low, high)]
        bounds = [abs(float(getattr(region, name))) for name in region.names if "imag" not in name]
        ends = [x for x in ends if abs(x) in bounds]  # the two intervals also end where they meet
        edges = [[x + 1j * bottom, x + 1j * top, np.nan] for x in set(ends)]
        return np.ravel(edges)[:-1]
    far = max(float(region.size), abs(bottom), abs(top))
    along, pieces = np.linspace(-1, 1, 2001), [np.empty(0)]
    for name in region.names:
        bound = float(getattr(region, name))
        if name.endswith("modulus"):
            pieces += [bound * np.exp(1j * np.pi * along)]
        elif name.endswith("real"):
            pieces += [bound + 1j * far * along]
        else:
            across = np.linspace(min(left, -far), max(right, far), len(along))
            pieces += [across + 1j * bound, across - 1j * bound][: 1 + bool(bound)]
    edge = np.concatenate([np.append(piece, np.nan) for piece in pieces])
    return np.where(region.room(edge.real, edge.imag) >= -1e-9 * far, edge, np.nan)


def _legend(ax: Axes) -> None:
    """Puts it in a strip above everything that is drawn."""
    count = len(ax.get_legend_handles_labels()[1])
    columns = 3 if count <= 3 else 2
    (left, bottom), (right, top) = ax.dataLim.get_points()
    height = max(top - bottom, (right - left) * (ax.get_aspect() == 1))
    strip = 0.09 * height * -(-count // columns)
    ax.update_datalim([(left, (top + bottom + height) / 2 + strip)])
    ax.autoscale_view()
    tight = {"handletextpad": 0.3, "columnspacing": 1, "handlelength": 1.6, "borderaxespad": 0.3}
    legend = ax.legend(loc="upper center", ncols=columns, fontsize="small", **tight)
    for handle in legend.legend_handles:  # a key must be legible however small the marks are
        if isinstance(handle, PathCollection):
            handle.set_sizes([(RING if handle.get_label() == "asked" else RING / 2) ** 2 / 1.5])
            handle.set_linewidth(1)
