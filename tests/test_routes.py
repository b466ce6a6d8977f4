"""The table of routes, the name of the one that won, and the store of compiled programs."""

import functools
import gc
import weakref

import jax
import numpy as np
import pytest

import niep_jax
from benchmarks import graphs
from benchmarks.families import draw
from benchmarks.touching import touching
from niep_jax import Newton, Status
from niep_jax._newton.algebra.dense import Algebra
from niep_jax._newton.attempt import Strategy
from niep_jax._problem.linear import Kind
from niep_jax._problem.parse import parse
from niep_jax._schedule import compiled, devices, eager, programs
from niep_jax._schedule.routes import ROUTES, Request, Turn, routes_for
from tests.oracle import assert_solves, solved

EASY, HARD = draw("dense", 6, 0).spectrum, [4.2, 3, -2, -2, -2, 0]
GRID = graphs.draw("grid", "laplacian", 36, 0)


def names(spectrum, options, **request):
    asked = Request(parse(spectrum, **options), Strategy(Newton(), 100, Algebra(), None), **request)
    routes = routes_for(asked, Turn.OPENING, Turn.ATTEMPTS)
    return [route.code.name.lower() + "*" * (route.compiled is not None) for route in routes]


def test_each_row_has_one_maker_and_each_kind_a_route():
    for route in ROUTES:
        assert sum(maker is not None for maker in (route.compiled, route.host, route.round)) == 1
        assert (route.round is not None) == (route.turn is Turn.SEARCH)
    assert ROUTES[-1].respects == ~Kind.NONE


def test_calls_filter_the_same_table():
    assert names(EASY, {}) == names(EASY, {}, traced=True) == ["first_stage*", "newton*"]
    assert names(EASY, {}, warm=True) == ["newton*"]
    assert names(GRID.spectrum, GRID.options) == ["tree", "network"]
    assert names(GRID.spectrum, GRID.options, traced=True) == ["network*"]


def test_a_plain_call_on_an_accelerator_compiles_a_networks_steps(monkeypatch):
    assert names(GRID.spectrum, GRID.options, accelerated=True) == ["tree", "network*"]
    monkeypatch.setattr(devices, "is_accelerator", lambda _: True)
    monkeypatch.setattr("niep_jax._local.search.network.solve_network", None)
    assert solved(GRID.spectrum, **GRID.options).route == "network"


def test_a_solution_names_its_route():
    path = graphs.draw("path", "symmetric", 40, 0)
    assert solved(EASY).route == "first_stage"
    assert solved(HARD).route in ("interior", "assembly")
    assert solved(HARD, method=Newton(searches=False)).route == "newton"
    assert solved(GRID.spectrum, **GRID.options).route == "network"
    assert solved(path.spectrum, **path.options).route == "tree"


@pytest.mark.filterwarnings("ignore::niep_jax.UnsolvedWarning")
def test_traced_and_batched_calls_name_the_same_routes():
    spectra = np.array([EASY, HARD, [1, -1, -1, 0, 0, 0]])
    for batch in (jax.jit(jax.vmap(niep_jax.solve))(spectra), niep_jax.solve_batch(spectra)):
        assert batch.route.tolist() == ["first_stage", "newton", "none"]
        assert batch[1].route == "newton"


def test_the_first_stage_alone():
    alone = jax.jit(jax.vmap(functools.partial(niep_jax.solve, method="first_stage")))
    batch = alone(np.array([EASY, HARD, np.full(6, np.nan)]))
    assert_solves(batch[0], EASY)
    assert (
        batch.success.tolist() == [True, False, False] and batch.status[2] == Status.INVALID_INPUT
    )
    assert solved(EASY, method="first_stage").route == "first_stage"
    with pytest.warns(niep_jax.UnsolvedWarning):
        assert niep_jax.solve(HARD, method="first_stage").attempts == 1


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"right_eigenvectors": np.ones(6)}, "right eigenvectors"),
        ({"init": np.ones((6, 6))}, "init"),
        ({"restarts": 2}, "restarts"),
    ],
)
def test_the_first_stage_names_what_it_cannot_do(options, cause):
    with pytest.raises(ValueError, match=f"{cause}.*method='newton'"):
        niep_jax.solve(HARD, method="first_stage", **options)


def test_a_traced_call_reaches_solutions_on_their_bounds():
    solve = jax.jit(niep_jax.solve, static_argnames="structure")
    for seed in range(100, 110):
        case = touching("stationary", 5, seed)
        assert_solves(solve(case.spectrum, **case.options), case.spectrum, **case.options)


def test_the_oldest_program_is_freed(monkeypatch):
    """An empty stage stands for ours, so that little is compiled."""
    store = functools.lru_cache(programs.MOST_PROGRAMS)(programs._built.__wrapped__)
    monkeypatch.setattr(eager, "_jitted", functools.partial(store, *eager._jitted.args))
    device, spec = jax.devices()[0], compiled.Spec(1000, None)

    def stage(_, x):
        return x + 1

    def alive_after(orders):
        for n in orders:
            x = np.zeros(n)
            eager._jitted(stage, device, spec, programs.signature(x))(spec, x)
        gc.collect()
        return len(device.client.live_executables())

    first = weakref.ref(eager._jitted(stage, device, spec, None))
    full = alive_after(range(1, 1 + programs.MOST_PROGRAMS))
    assert first() is None and alive_after(range(100, 110)) <= full


@pytest.mark.parametrize(("n", "arrays"), [(8192, 12), (6300, 12), (9973, 28)])
def test_a_gpu_keeps_room_for_a_transform_of_awkward_length(n, arrays):
    class Gpu:
        platform, device_kind = "gpu", "Tesla T4"

    assert devices.first_stage_arrays(n, Gpu()) == arrays
    assert devices.is_out_of_memory(RuntimeError("INTERNAL: Failed to create cuFFT batched plan"))


def test_a_mesh_takes_its_precision_from_its_own_devices(monkeypatch):
    from niep_jax._newton.algebra.sharded import algebra_for

    mesh = jax.make_mesh((1,), ("rows",))
    monkeypatch.setattr(devices, "default_device", lambda: "another device")
    assert devices.target_of(algebra_for(mesh, 4), None) == mesh.devices.flat[0]


def test_a_large_dense_call_finds_its_weights_on_the_edges():
    case = graphs.draw("small-world", "laplacian", 1000, 0, leading=3)
    with pytest.warns(UserWarning, match="sparse=True"):
        assert solved(case.spectrum, **case.options).route == "sparse"


def test_a_conflict_is_proved_before_newtons_method_is_compiled(monkeypatch):
    monkeypatch.setattr(eager._Work, "attempt", None)
    arcs = np.roll(np.eye(4), 1, 1) + np.diag([1, 0], 2)
    options = {"size": 4, "pattern": arcs, "stationary": [0.1, 0.4, 0.3, 0.2]}
    with pytest.warns(niep_jax.UnsolvedWarning, match="Not realizable"):
        assert niep_jax.solve([1], "stochastic", **options).route == "none"
