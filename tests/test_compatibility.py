"""What the releases d5b58cb and b78856b made public keeps working, and what they stored opens."""

import inspect
import json
import pickle
import subprocess
import sys

import jax
import numpy as np
import pytest

import niep_jax
from niep_jax import Status
from niep_jax._cli import main
from tests import released_program
from tests.oracle import DATA, assert_solves

RELEASES = {
    commit: json.loads((DATA / f"interface-{commit}.json").read_text())
    for commit in ("d5b58cb", "b78856b")
}
STORED = (
    "labelled",
    "laplacian",
    "conditions",
    "single",
    "refused",
    "stalled",
    "batch",
    "optimum",
)


def released(part):
    return [
        pytest.param(name, listed, id=f"{commit}-{name}")
        for commit, interface in RELEASES.items()
        for name, listed in interface.get(part, {}).items()
    ]


@pytest.mark.parametrize("part", released_program.PARTS, ids=lambda part: part.__name__)
def test_a_program_of_that_version_runs(part, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    part(tmp_path)


def public(name):
    return getattr(niep_jax.plot if name.startswith("plot.") else niep_jax, name.split(".")[-1])


@pytest.mark.parametrize(("name", "arguments"), released("signatures"))
def test_arguments_keep_their_names_places_and_defaults(name, arguments):
    now = inspect.signature(public(name)).parameters
    for place, (argument, kind, default) in enumerate(arguments):
        assert argument in now
        assert kind == "KEYWORD_ONLY" or list(now)[place] == argument
        assert kind == "KEYWORD_ONLY" or now[argument].kind.name == kind
        tuned = name == "Newton"  # its defaults are whatever is fastest
        assert tuned or default is None or repr(now[argument].default) == default, argument
    known = {argument for argument, _, _ in arguments}
    assert all(p.default is not p.empty for p in now.values() if p.name not in known)


@pytest.mark.parametrize(("name", "code"), released("status"))
def test_status_codes_keep_their_numbers(name, code):
    assert Status[name] == code


@pytest.mark.parametrize(("name", "members"), released("members"))
def test_classes_keep_their_members(name, members):
    assert set(members) <= {*dir(public(name)), *getattr(public(name), "__dataclass_fields__", ())}


@pytest.mark.parametrize(("command", "flags"), released("flags"))
def test_every_flag_remains(command, flags, capsys):
    try:
        code = main([command, "--help"])
    except SystemExit as stop:
        code = stop.code
    offered = capsys.readouterr().out.replace(",", " ").replace("[", " ").split()
    assert code == 0 and set(flags) <= set(offered)


@pytest.fixture
def pickled():
    return pickle.loads((DATA / "results-0.1.pickle").read_bytes())


def test_a_pickled_solution_is_whole(pickled):
    solution = pickled["solved"]
    assert_solves(solution, [1, 0.5, -0.25], structure="stochastic")
    assert solution and solution.message.startswith("Solved") and "SUCCESS" in repr(solution)
    assert niep_jax.verify(solution, [1, 0.5, -0.25], "stochastic").ok
    for copy in (jax.device_get(solution), pickle.loads(pickle.dumps(solution))):
        assert np.array_equal(copy.matrix, solution.matrix) and copy.message == solution.message


def test_a_pickled_refusal_keeps_its_reason(pickled):
    refused = pickled["refused"]
    assert not refused and refused.status == Status.NOT_REALIZABLE and "trace" in refused.message
    assert "trace" in pickle.loads(pickle.dumps(refused)).message


def test_a_pickled_batch_can_be_indexed(pickled):
    batch = pickled["batch"]
    assert batch.message == "1 SUCCESS, 1 NOT_REALIZABLE"
    assert_solves(batch[0], [1, 0.5, -0.25], structure="stochastic")
    assert "trace" in batch[1].message


def test_a_pickled_optimum_is_whole(pickled, tmp_path):
    optimum = pickled["optimum"]
    assert isinstance(optimum, niep_jax.Optimum) and optimum.converged
    assert optimum.objective == pytest.approx(0.1) and "converged" in optimum.message
    np.testing.assert_allclose(optimum.matrix, [[0.85, 0.15], [0.35, 0.65]], atol=1e-6)
    jax.device_get(optimum).save(tmp_path / "optimum.npz")
    assert niep_jax.load(tmp_path / "optimum.npz").objective == optimum.objective


@pytest.fixture(scope="module")
def second_form():
    return pickle.loads((DATA / "results-b78856b.pickle").read_bytes())


@pytest.mark.parametrize("name", STORED)
@pytest.mark.parametrize("form", ["pickle", "npz"])
def test_a_result_of_b78856b_opens_whole(second_form, name, form, tmp_path):
    stored = second_form["results"][name]
    if form == "npz":
        stored = niep_jax.load(DATA / f"{name}-b78856b.npz")
    stored.save(tmp_path / "again.npz")
    for result in (
        stored,
        pickle.loads(pickle.dumps(stored)),
        niep_jax.load(tmp_path / "again.npz"),
    ):
        assert isinstance(result, niep_jax.Optimum) == (name == "optimum")
        for field, array in second_form["arrays"][name].items():
            np.testing.assert_array_equal(getattr(result, field), array, strict=True)
        assert result.labels == (("sun", "cloud", "rain") if name == "labelled" else None)
        assert result.message[:14] == second_form["messages"][name][:14]
        assert np.all(result.route == "unknown") and np.shape(result.route) == result.status.shape
        one = result[0] if name == "batch" else result
        assert niep_jax.verify(one).ok == bool(one.success)


@pytest.mark.parametrize("form", ["pickle", "npz"])
def test_a_stored_problem_keeps_its_bound_on_the_free_eigenvalues(second_form, form):
    refused, chain = (
        second_form["results"][name]
        if form == "pickle"
        else niep_jax.load(DATA / f"{name}-b78856b.npz")
        for name in ("refused", "labelled")
    )
    assert "at most -0.7 with free_radius=0.1" in refused.message
    assert chain.problem.region.room(np.array(0.1), np.array(0.0)) == pytest.approx(0.3)


def test_other_pickled_objects_open(second_form):
    others = second_form["others"]
    assert others["status"] is Status.STALLED and others["method"] == niep_jax.Newton(max_cg=7)
    assert others["verdict"].realizable is False and others["verification"].ok


def test_old_pickles_open_before_the_package_is_imported():
    program = "import pickle, sys; [pickle.load(open(name, 'rb')) for name in sys.argv[1:]]"
    files = [str(path) for path in DATA.glob("*.pickle")]
    assert (
        len(files) >= 3 and subprocess.run([sys.executable, "-c", program, *files]).returncode == 0
    )
