"""`solve_batch` on one device. Results are compared with `jit(vmap(solve))` and with `verify`."""

import collections
import functools
import types

import jax
import networkx as nx
import numpy as np
import pytest

from benchmarks import graphs
from benchmarks.families import structured
from niep_jax import Status, UnsolvedWarning, solve, solve_batch, verify
from niep_jax._api import solve_batch as public
from niep_jax._problem.parse import parse
from niep_jax._schedule.batch import chunks
from niep_jax._schedule.batch import placement as layout
from niep_jax._schedule.call import prepare
from tests.oracle import assert_solves
from tests.workers.mixed import (
    HOPELESS,
    OPTIONS,
    N,
    assert_same,
    dense,
    mixed,
    solve_mixed,
    solve_quietly,
)

Made = collections.namedtuple("Made", ["first_stage", "caps", "score"])


@pytest.fixture(scope="module")
def vmapped():
    spectra = mixed()
    keys = jax.vmap(jax.random.key)(np.arange(len(spectra)))
    return jax.jit(jax.vmap(lambda s, key: solve(s, key=key, **OPTIONS)))(spectra, keys)


@pytest.fixture
def lockstep(monkeypatch):
    """The schedule of an accelerator."""
    monkeypatch.setattr(layout, "prefers_lockstep", lambda device, n: True)


@pytest.fixture
def calls(monkeypatch):
    """A record of every compiled call."""
    seen, build = [], chunks.chunk_program

    def recording(*static):
        def program(rows, network):
            made, score = build(*static)(rows, network)
            seen.append(Made(static[1], rows[3].steps, score))
            return made, score

        return program

    monkeypatch.setattr(chunks, "chunk_program", recording)
    return seen


@pytest.fixture
def arguments(monkeypatch):
    """`solve_batch` that stops before it compiles, and returns its arrays and its layout."""

    class Stop(Exception):
        pass

    def stop(batch, plan, *_):
        raise Stop(batch, plan)

    def until_compiled(spectra, **options):
        with pytest.raises(Stop) as stopped:
            solve_batch(spectra, **options)
        return stopped.value.args

    monkeypatch.setattr(public, "solve_all", stop)
    return until_compiled


def test_members_equal_those_of_vmap(vmapped):
    solutions = solve_mixed()
    assert_same(solutions, vmapped)
    refused = [Status.NOT_REALIZABLE, Status.INVALID_INPUT, Status.INVALID_INPUT]
    assert solutions.status[-3:].tolist() == refused
    assert not solutions.success[-4] and solutions.attempts[-4] > 3
    assert (solutions.success & (solutions.attempts > 1)).any(), "no member tests the restarts"
    for matrix, spectrum in zip(solutions.matrix[:33:3], mixed()[:33:3], strict=True):
        assert verify(matrix, spectrum).ok


def test_chunk_size_changes_nothing(vmapped, calls):
    assert_same(solve_mixed(chunk_size=5), vmapped)
    assert {len(call.caps) for call in calls} == {5}


def test_regrouped_members_equal_those_of_vmap(vmapped, lockstep, calls):
    assert_same(solve_mixed(chunk_size=8), vmapped)
    assert {int(call.caps[0]) for call in calls} >= {2, 8, OPTIONS["max_steps"]}


def test_attempts_side_by_side_equal_those_in_turn(vmapped, monkeypatch, calls):
    monkeypatch.setattr(layout.Placement, "at_once", 256)
    assert_same(solve_mixed(), vmapped)
    assert len(calls) == 3  # the first stage, attempt 0, and all restarts


def test_easy_members_do_not_wait_for_hopeless_ones(lockstep, calls):
    def member_steps(spectra):
        calls.clear()
        solutions = solve_quietly(spectra, chunk_size=8, restarts=11)
        # In lockstep each member of a chunk runs as long as the slowest. A start counts as one.
        paid = sum(len(call.caps) * (1 + int(np.max(call.score.steps))) for call in calls)
        return paid, solutions.steps + solutions.attempts

    spectra = dense(200)
    easy, _ = member_steps(spectra)
    spectra[::100] = HOPELESS
    paid, needed = member_steps(spectra)
    own = needed[::100].sum()
    assert own > 100
    assert paid <= 1.2 * (easy + own)


def test_a_cpu_repeats_no_work(calls):
    spectra = dense(200)
    spectra[::100] = HOPELESS
    solutions = solve_quietly(spectra)
    assert sum(np.sum(call.score.steps) for call in calls) == solutions.steps.sum()
    later = sum(np.sum(call.score.attempts) for call in calls if not call.first_stage)
    assert later == solutions.attempts[::100].sum()


def test_easy_members_need_only_the_first_stage(calls):
    spectra = dense(200)
    spectra[::100] = -1
    solutions = solve_quietly(spectra)
    assert solutions.success.sum() == 198 and solutions.attempts.max() == 1
    assert all(call.first_stage for call in calls)


def test_the_host_takes_the_leftovers_on_request():
    refutable = np.array([1, 1, 1j, -1j, 0.1, 0, 0, 0, 0, 0])  # ±i comes only with −1
    spectra = np.array([dense(1)[0], refutable, np.pad([3.3, 3, -2, -2, -2], (0, N - 5))])
    assert solve_quietly(spectra, restarts=0).success.tolist() == [True, False, False]
    solutions = solve_quietly(spectra, restarts=0, search=True)
    assert solutions.status_name.tolist() == ["SUCCESS", "NOT_REALIZABLE", "SUCCESS"]
    assert_solves(solutions[2], spectra[2], 1e-6)
    assert verify(solutions[2]).ok


@pytest.mark.parametrize("length", [0, 1, 2, 255, 256, 257])
def test_any_length_runs_the_same_program(length, caplog):
    spectra = dense(257)
    whole = solve_batch(spectra, **OPTIONS)
    with jax.log_compiles():
        part = solve_batch(spectra[:length], **OPTIONS)
    assert not [record for record in caplog.records if "Compiling" in record.getMessage()]
    assert_same(part, whole[:length])


def test_100_000_spectra(calls):
    spectra = dense(100_000)
    solutions = solve_batch(spectra, **OPTIONS)
    assert solutions.success.all() and solutions.matrix.min() >= 0
    assert max(len(call.caps) for call in calls) <= 1024
    squares = np.einsum("bij,bji->b", solutions.matrix, solutions.matrix)
    np.testing.assert_allclose(squares, (spectra**2).sum(1).real, rtol=1e-9)
    for member in range(0, 100_000, 997):
        assert verify(solutions.matrix[member], spectra[member]).ok


def test_one_warning_names_the_first_unsolved_member():
    with pytest.warns(UnsolvedWarning, match="2 of 4 spectra.*index 2. Not realizable") as caught:
        solve_batch([*dense(2), -np.ones(N), np.full(N, np.inf)], **OPTIONS)
    assert len(caught) == 1 and caught[0].filename == __file__


def test_progress_counts_every_member_once(capsys):
    solve_mixed()
    assert capsys.readouterr().err == ""
    solve_mixed(progress=True)
    assert "37/37" in capsys.readouterr().err.split("\r")[-1]


def test_each_member_has_its_own_constraints_and_its_own_faults():
    n, count = 6, 9
    sources = np.array([structured("stochastic", n, seed).source for seed in range(count)])
    pi = np.linalg.matrix_power(sources, 200)[:, 0]
    masks = np.zeros((count, n, n), int)
    masks[np.arange(count), np.arange(count) % n, 2] = 1
    spectra = np.stack([np.ones(count), np.linspace(0.2, 0.4, count)], 1)
    own = {
        "fixed_mask": masks,
        "fixed_values": sources,
        "stationary": pi,
        "free_radius": np.linspace(0.15, 0.25, count),
    }
    sources[4] *= -1
    masks[5] *= 2
    pi[6] *= 2
    own["free_radius"][7] = -1
    with pytest.warns(UnsolvedWarning, match="4 INVALID_INPUT"):
        solutions = solve_batch(spectra, structure="stochastic", size=n, **own)
    assert np.flatnonzero(solutions.status == Status.INVALID_INPUT).tolist() == [4, 5, 6, 7]
    for member in (0, 1, 2, 3, 8):
        options = {name: value[member] for name, value in own.items()}
        assert verify(solutions.matrix[member], spectra[member], "stochastic", size=n, **options).ok


def test_members_start_from_their_own_init():
    spectra = dense(5)
    before = solve_batch(spectra, key=7, **OPTIONS)
    spectra *= 1 + 1e-4
    before.matrix[3, 0, 0] = np.nan
    after = solve_quietly(spectra, init=before)
    assert after.status[3] == Status.INVALID_INPUT
    for member in (0, 1, 2, 4):
        assert verify(after.matrix[member], spectra[member]).ok
        np.testing.assert_allclose(after.matrix[member], before.matrix[member], atol=0.02)


THREE = np.array([[0, -1, -2], [0, -2 + 1j, -2 - 1j]])
MASKS = np.array([np.eye(3, k=1), np.eye(3, k=-1)], bool)
VALUES = np.arange(18.0).reshape(2, 3, 3)


@pytest.mark.parametrize(
    ("spectra", "shared", "own"),
    [
        (THREE, {}, {}),
        (THREE.astype(np.complex64), {}, {}),
        (THREE.astype(np.complex64), {"tol": 1e-10}, {}),
        ([[3, 1, 1], [2, 0, -1]], {"size": 5, "key": 5, "restarts": 2}, {}),
        (THREE, {"size": 4, "structure": "generator"}, {}),
        (THREE, {"size": 4, "structure": "generator"}, {"free_radius": [-2, 3]}),
        (THREE, {"size": 4, "free_radius": 0.5}, {}),
        (THREE, {"size": 3}, {"free_radius": [2, 3]}),
        (THREE, {"structure": "generator"}, {"stationary": [[0.333] * 3, [0.5, 0.25, 0.25]]}),
        (THREE, {"structure": "generator", "stationary": [0.5, 0.25, 0.25]}, {}),
        (THREE, {}, {"fixed_mask": MASKS}),
        (THREE, {"fixed_mask": MASKS[0]}, {"fixed_values": VALUES}),
        (THREE, {"fixed_mask": MASKS[0]}, {"fixed_values": [1, 2]}),
        (THREE, {"fixed_values": VALUES[0] - 1}, {"fixed_mask": MASKS}),
        (THREE, {"fixed_mask": MASKS[0], "fixed_values": VALUES[0]}, {}),
        (THREE, {"upper": 9}, {"lower": [1, 2]}),
        (THREE, {"lower": 0.5}, {"upper": VALUES + 1}),
        (THREE.real, {"structure": "laplacian"}, {"pattern": MASKS | MASKS.swapaxes(1, 2)}),
        (THREE, {"structure": "column_stochastic", "pattern": MASKS[0]}, {"upper": [0.5, 1]}),
        (THREE, {"right_eigenvectors": [1, 2, 3]}, {}),
        (THREE, {}, {"left_eigenvectors": [[1, 2, 3], [3, 1, 1]]}),
        (THREE, {}, {"right_eigenvectors": VALUES[..., :1] + 1}),
        (THREE, {}, {"pattern": [nx.path_graph(3), nx.cycle_graph(3, nx.DiGraph)]}),
        (THREE, {"init": VALUES[0]}, {}),
        (THREE, {"structure": "symmetric"}, {"init": VALUES}),
        (THREE, {}, {"key": [2**40 + 1, -3]}),
        (THREE, {}, {"key": range(2)}),
        (THREE, {"key": np.array([1, 2], np.uint32)}, {}),
        (THREE, {}, {"key": np.array([[1, 2], [3, 4]], np.uint32)}),
    ],
)
def test_a_member_gets_the_arguments_that_solve_would(arguments, spectra, shared, own):
    batch, _ = arguments(spectra, **shared, **own)
    for member, spectrum in enumerate(spectra):
        options = shared | {name: value[member] for name, value in own.items()}
        solver = {n: options.pop(n) for n in ("key", "init", "tol", "restarts") if n in options}
        call = prepare(parse(spectrum, **options), **solver)
        own_call = batch.rows(member)
        assert own_call.spec == call.spec
        jax.tree.map(
            lambda x, y: np.testing.assert_allclose(x, y, rtol=1e-15, atol=1e-15, strict=True),
            own_call[1:],
            call[1:],
        )


def test_a_members_own_contradiction_spoils_no_other(arguments):
    patterns = np.array([np.ones((3, 3)), np.eye(3), np.full((3, 3), np.nan), np.ones((3, 3))])
    fixed = {"fixed_mask": MASKS[0], "fixed_values": 0.5}
    batch, _ = arguments([THREE[0]] * 4, pattern=patterns, lower=[0, 0, 0, 2], upper=1, **fixed)
    assert [bool(batch.rows(k).inputs.well_formed()) for k in range(4)] == [1, 0, 0, 0]


def test_networks_in_a_batch():
    cases = [graphs.draw("small-world", "symmetric", 32, seed) for seed in range(2)]
    spectra, patterns = [c.spectrum for c in cases], [c.options["pattern"] for c in cases]
    own = solve_batch(spectra, "symmetric", pattern=patterns)
    scaled = [spectra[0], 2 * spectra[0]]
    shared = solve_batch(scaled, "symmetric", pattern=patterns[0], upper=[2, 4])
    for k, case in enumerate(cases):
        assert_solves(own[k], case.spectrum, **case.options)
        assert_solves(shared[k], scaled[k], upper=2 * (k + 1), **cases[0].options)
    assert own.cg_steps.sum() == shared.cg_steps.sum() == 0, "the dense method was used"


def test_large_members_run_in_turn_on_an_accelerator():
    gpu = types.SimpleNamespace(platform="gpu")
    assert [layout.prefers_lockstep(gpu, n) for n in (10, 256, 257)] == [True, True, False]


@pytest.mark.parametrize("form", [lambda keys: keys, list, jax.random.key_data])
def test_jax_keys_by_member(arguments, form):
    keys = jax.random.split(jax.random.key(1), 2)
    batch, _ = arguments(THREE, key=form(keys))
    np.testing.assert_array_equal(batch.call.key, jax.random.key_data(keys))


def test_values_beyond_float32_spoil_only_their_member(arguments, float32):
    batch, _ = arguments([[2, 1], [1e200, 1], [1e-200, 0], [0, 0]])
    assert batch.call.inputs.re.dtype == np.float32
    assert np.isnan(batch.call.inputs.re).any(1).tolist() == [False, True, True, False]


@pytest.mark.parametrize("n", [10, 300, 2000])
def test_default_chunks_fit_in_memory_whatever_the_length(arguments, lockstep, monkeypatch, n):
    monkeypatch.setattr("niep_jax._schedule.devices.lack_of_memory", lambda *_: None)  # the host's
    short, long = (arguments(np.ones((length, n)))[1].chunk_size for length in (1, 500))
    assert short == long
    assert long == 1 or long * 40 * n * n * 8 <= layout.ASSUMED_MEMORY


def test_a_huge_chunk_size_allocates_no_more_than_the_batch_needs(arguments):
    assert arguments(np.ones((1000, N)), chunk_size=10**9)[1].chunk_size == 1024


@pytest.mark.parametrize(
    ("spectra", "options", "error", "words"),
    [
        ([1, 0.5], {}, ValueError, "use solve"),
        (np.ones((2, 0)), {}, ValueError, r"\(batch, n\)"),
        (np.ones((2, 2, 2)), {}, ValueError, r"\(batch, n\)"),
        ([[1, 0], [1]], {}, ValueError, "ragged"),
        ([["a"]], {}, TypeError, "spectra"),
        (THREE, {"structure": "nice"}, ValueError, "nice"),
        (THREE, {"fixed_mask": np.ones((3, 3, 3), bool)}, ValueError, r"fixed_mask.*\(2, 3, 3\)"),
        (THREE, {"fixed_values": VALUES}, ValueError, "needs fixed_mask"),
        (THREE, {"fixed_mask": MASKS[0], "fixed_values": -1}, ValueError, "negative"),
        (THREE, {"stationary": np.ones((2, 3)) / 3}, ValueError, "Markov"),
        (THREE, {"free_radius": [1, 2]}, ValueError, "needs size"),
        (THREE, {"size": 4, "free_radius": [1, 2, 3]}, ValueError, "free_radius"),
        (THREE, {"key": [1, 2, 3]}, ValueError, "key"),
        (THREE, {"key": [0.5, 1.5]}, TypeError, "key"),
        (THREE, {"init": np.ones((3, 3, 3))}, ValueError, "init"),
        (THREE, {"lower": np.ones((3, 3, 3))}, ValueError, r"lower.*\(2, 3, 3\)"),
        (THREE, {"lower": 2, "upper": 1}, ValueError, "upper is less"),
        (THREE, {"right_eigenvectors": np.ones((2, 4))}, ValueError, "right_eigenvectors"),
        (THREE, {"search": "yes"}, TypeError, "search"),
        (THREE, {"mesh": None}, TypeError, "mesh"),
        (THREE, {"tol": -1}, ValueError, "tol"),
        (THREE, {"chunk_size": 0}, ValueError, "chunk_size"),
        (THREE, {"chunk_size": 2.5}, TypeError, "chunk_size"),
        (THREE, {"devices": 10**6}, ValueError, "JAX sees only"),
        (THREE, {"devices": []}, ValueError, "devices"),
        (THREE, {"devices": "cpu"}, TypeError, "devices"),
    ],
)
def test_malformed_arguments_raise(spectra, options, error, words):
    with pytest.raises(error, match=words):
        solve_batch(spectra, **options)


def test_traced_spectra_are_sent_to_vmap():
    with pytest.raises(TypeError, match=r"jax\.vmap"):
        jax.jit(functools.partial(solve_batch, size=4))(THREE)
