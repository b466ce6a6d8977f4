"""What each figure shows, read back from its artists."""

import dataclasses
import io
import subprocess
import sys
import types

import jax
import matplotlib
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from matplotlib.figure import Figure

import niep_jax
from niep_jax import Status, plot
from niep_jax._problem.parse import parse
from niep_jax._result.solution import with_problem
from tests.test_objects import made

matplotlib.use("agg")

SPECTRUM = np.array([5, -1 + 1j, -1 - 1j, 0.5])
GENERATOR = np.array([[-2.0, 2, 0], [0, -1, 1], [3, 0, -3]])


@pytest.fixture(scope="module")
def solution():
    return niep_jax.solve(SPECTRUM)


@pytest.fixture
def ax():
    """Axes whose figure must also render without a warning."""
    figure = Figure()
    yield figure.subplots()
    figure.savefig(io.BytesIO(), format="png", dpi=30)


@pytest.fixture
def pyplot():
    import matplotlib.pyplot as plt

    yield plt
    plt.close("all")


def points(ax):
    return {c.get_label(): np.asarray(c.get_offsets()) @ [1, 1j] for c in ax.collections}


def texts(ax):
    return [text.get_text() for text in ax.texts]


def test_eigenvalues_are_the_matrix_s_own_and_not_the_certificate_s(solution, ax):
    shifted = dataclasses.replace(solution, matrix=solution.matrix + 0.25 * np.eye(4))
    assert plot.eigenvalues(shifted, ax=ax) is ax
    drawn = points(ax)
    np.testing.assert_allclose(np.sort(drawn["asked"]), np.sort(SPECTRUM), atol=1e-12)
    np.testing.assert_allclose(drawn["achieved"], drawn["asked"] + 0.25, atol=1e-9)
    assert "off by 0.25" in ax.get_title()


def test_a_partial_spectrum_sets_the_free_eigenvalues_apart(ax):
    plot.eigenvalues(np.diag([1.0, 3, 3, 2]), [3, 3], ax=ax)
    assert points(ax)["achieved"].tolist() == [3, 3]
    assert sorted(points(ax)["free"].real) == [1, 2]
    assert texts(ax) == ["×2"]


@pytest.mark.parametrize("entries", [[[2.0]], [[0.0]], np.zeros((3, 3)), GENERATOR])
@pytest.mark.parametrize("draw", [plot.eigenvalues, plot.matrix])
def test_a_bare_matrix(ax, draw, entries):
    draw(entries, ax=ax)
    if draw is plot.matrix:
        assert ax.images[0].get_array().shape == np.shape(entries)
    else:
        np.testing.assert_allclose(points(ax)["achieved"], np.linalg.eigvals(entries))


def on_screen(ax, collection):
    return ax.transData.transform(collection.get_offsets()) * 72 / ax.figure.dpi


RANDOM = np.random.default_rng(0).random((60, 60))


@pytest.mark.parametrize(
    "entries",
    [RANDOM, RANDOM + RANDOM.T, np.diag([0, -1e-9, -1e-3, -1e3]), np.roll(np.eye(12), 1, 0)],
    ids=["bulk and root", "real", "stiff", "on the circle"],
)
def test_rings_stand_apart_and_the_legend_names_and_covers_nothing_else(entries):
    ax = Figure(figsize=plot.PANEL_SIZE, layout="constrained").subplots()
    plot.eigenvalues(entries, np.linalg.eigvals(entries), ax=ax)
    ax.figure.draw_without_rendering()
    rings = ax.collections[0]
    centres = on_screen(ax, rings) @ [1, 1j]
    gaps = np.sort(np.abs(centres[:, None] - centres), 1)[:, 1]
    assert np.mean(gaps > rings.get_sizes()[0] ** 0.5) > 0.65
    pixels = ax.transData.transform(rings.get_offsets())
    assert ax.bbox.count_contains(pixels) == len(entries)
    assert not ax.get_legend().get_window_extent().padded(5).count_contains(pixels)
    keys = {line.get_linestyle() for line in ax.get_legend().get_lines()}
    assert {line.get_linestyle() for line in ax.lines} - {"-"} <= keys


@pytest.mark.parametrize(("structure", "sign"), [("laplacian", 1), ("generator", -1)])
def test_the_free_eigenvalues_bound_is_a_line_where_the_diagonal_has_no_sign(ax, structure, sign):
    entries = sign * np.array([[1.0, -1, 0], [-1, 2, -1], [0, -1, 1]])
    solution = with_problem(made(entries, structure), parse([0, sign], structure, size=3))
    plot.eigenvalues(solution, ax=ax)
    np.testing.assert_allclose(points(ax)["free"], [3 * sign])
    lines = {line.get_label(): line for line in ax.lines}
    assert list(lines["bound on the free"].get_xdata()) == [sign] * 2
    assert "spectral radius" not in lines


def test_tolerances_are_discs_and_the_miss_is_measured_from_them(ax):
    problem = parse([3, 1], within=[0, 0.25])
    plot.eigenvalues(with_problem(made(np.diag([3, 1.5])), problem), ax=ax)
    (disc,) = ax.patches
    np.testing.assert_allclose(abs(disc.get_xy() @ [1, 1j] - 1), 0.25)
    assert "off by 0.25" in ax.get_title()


def test_a_region_s_whole_boundary_is_drawn(ax):
    region = niep_jax.Region(min_modulus=0.5, max_modulus=0.9, min_real=0)
    problem = parse([1], size=2, free_region=region)
    plot.eigenvalues(with_problem(made(np.diag([1, 0.7])), problem), ax=ax)
    (line,) = (line for line in ax.lines if line.get_label() == "bound on the free")
    edge = line.get_xydata() @ [1, 1j]
    edge = edge[np.isfinite(edge)]
    np.testing.assert_allclose(region.room(edge.real, edge.imag), 0, atol=1e-8)
    assert all(abs(edge - z).min() < 0.01 for z in (0.5, 0.9, 0.7j, -0.7j))


def test_a_large_sparse_result_stays_sparse(ax):
    n = 100_000
    ring = scipy.sparse.eye_array(n, k=1) + scipy.sparse.eye_array(n, k=1 - n)
    result = types.SimpleNamespace(matrix=2 * ring.tocsr(), q=np.ones((n, 1)))
    np.testing.assert_allclose(points(plot.eigenvalues(result, [2], ax=ax))["achieved"], [2])
    image = plot.matrix(result, ax=Figure().subplots()).images[0]
    assert image.get_array()[-1, 0] == 2 and image.get_extent()[1] == n - 0.5


def test_labels_are_the_ticks(ax):
    table = pd.DataFrame([[1, 2], [3, 4]], ["$a_", "b$"], ["b$", "$a_"])
    plot.matrix(table, ax=ax)
    assert [tick.get_text() for tick in ax.get_yticklabels()] == ["\\$a_", "b\\$"]
    assert ax.images[0].get_array().tolist() == [[2, 1], [4, 3]]


def test_networks_before_and_after_share_their_layout_and_scale():
    before = nx.Graph([("c", "b", {"weight": 1.0}), ("b", "a", {"weight": 1.0})])
    after = made([[4, -4, 0], [-4, 6, -2], [0, -2, 2]], "laplacian", pattern=nx.path_graph("abc"))
    left, right = Figure().subplots(1, 2)
    plot.network(before, like=after, ax=left)
    plot.network(after, like=before, ax=right)
    places = [{text.get_text(): tuple(text.xy) for text in ax.texts} for ax in (left, right)]
    assert places[0] == places[1] and set(places[0]) == set("abc")
    thin, wide = (sorted(ax.collections[0].get_linewidths()) for ax in (left, right))
    assert thin[0] == thin[1] < wide[0] < wide[1] and right.get_title() == "3 nodes, 2 edges"
    with pytest.raises(ValueError, match="same nodes"):
        plot.network(before, like=np.eye(3))


def test_a_directed_network_has_an_arrow_for_each_rate(ax):
    assert len(plot.network(GENERATOR, ax=ax).patches) == 3


def test_convergence_drops_the_padding_and_keeps_an_exact_zero(solution, ax):
    run = dataclasses.replace(solution, history=np.array([1, 1e-3, 0, np.nan, np.nan]))
    assert plot.convergence(run, ax=ax) is ax
    residuals = ax.lines[0].get_ydata()
    assert residuals[:2].tolist() == [1, 1e-3] and len(residuals) == 3
    assert 0 < residuals[2] <= solution.tol and ax.get_yscale() == "log"


@pytest.mark.parametrize(("steps", "note"), [(0, "no step needed"), (5, "found by the search")])
def test_a_lone_residual_is_explained(solution, ax, steps, note):
    run = dataclasses.replace(solution, history=np.array([1e-15, np.nan]), steps=np.int32(steps))
    assert [text.get_text() for text in plot.convergence(run, ax=ax).texts] == [note]


def test_runs_on_one_axes_share_the_tolerance_line(solution, ax):
    for label in "ab":
        plot.convergence(solution, ax=ax, label=label)
    assert sorted(ax.get_legend_handles_labels()[1]) == ["a", "b", "tol = 1e-11"]


def test_zeros_and_a_generator_s_diagonal_stay_out_of_the_colour_scale(ax):
    assert plot.matrix(GENERATOR, ax=ax, colorbar=False) is ax
    image = ax.images[0]
    assert image.get_clim() == (0, 3) and len(ax.figure.axes) == 1
    np.testing.assert_array_equal(image.get_array().mask, GENERATOR == 0)
    assert texts(ax) == [f"{value:g}" for value in GENERATOR.flat]


def test_summary_makes_its_own_figure(solution, pyplot):
    axes = plot.summary(solution)
    assert [ax.get_title().split(",")[0] for ax in axes] == ["Eigenvalues", "Solved", "Matrix"]
    assert pyplot.get_fignums() == [axes[0].figure.number]


def test_a_refused_problem_shows_no_matrix():
    with pytest.warns(niep_jax.UnsolvedWarning):
        refused = niep_jax.solve([1, -2])
    left, middle, right = plot.summary(refused, axes=Figure().subplots(1, 3))
    assert list(points(left)) == ["asked"] and not right.images
    assert middle.get_title() == "Not solved: NOT_REALIZABLE"


def test_an_overflowed_solve_still_draws(solution):
    nan = {name: getattr(solution, name) * np.nan for name in ("matrix", "t", "history")}
    broken = dataclasses.replace(solution, success=False, status=Status.NONFINITE, **nan)
    axes = plot.summary(broken, axes=Figure().subplots(1, 3))
    assert [texts(ax) for ax in axes] == [
        ["no eigenvalues"],
        ["no steps were taken"],
        ["no matrix"],
    ]


@pytest.mark.parametrize("name", plot.__all__)
def test_a_batch_is_refused_before_a_figure_opens(solution, pyplot, name):
    batch = jax.tree.map(lambda field: np.stack([field, field]), solution)
    with pytest.raises(ValueError, match=r"batch of shape \(2,\).*solutions\[0\]"):
        getattr(plot, name)(batch)
    assert not pyplot.get_fignums()


def test_bad_arguments(solution):
    with pytest.raises(TypeError, match="needs a Solution"):
        plot.convergence(GENERATOR)
    with pytest.raises(ValueError, match="square"):
        plot.matrix(SPECTRUM.real)
    with pytest.raises(ValueError, match="1 to 4 finite numbers"):
        plot.eigenvalues(solution, np.ones(5))
    with pytest.raises(ValueError, match="3 axes, not 2"):
        plot.summary(solution, axes=Figure().subplots(1, 2))


def test_without_matplotlib_the_error_says_what_to_install():
    code = "import sys, niep_jax; sys.modules['matplotlib'] = None; niep_jax.plot.matrix([[1]])"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stderr.splitlines()[-1].startswith("ImportError: Plots need matplotlib")
