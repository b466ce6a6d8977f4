"""`Solution.save` and `load`."""

import dataclasses
import datetime
import io
import json
import pickle
import subprocess
import sys
import zipfile

import jax
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import LinearConstraint

import niep_jax
from niep_jax._problem.parse import parse
from niep_jax._result.solution import with_problem
from niep_jax._result.status import RouteCode
from tests.test_objects import CHAIN, DATA, TABLE, made

PATH = nx.Graph([((0, 1), "b"), ("b", 7)])
LAPLACIAN = np.array([[1.0, -1, 0], [-1, 3, -2], [0, -2, 2]])


def assert_same(found, wanted):
    assert type(found) is type(wanted) and found.labels == wanted.labels
    for a, b in ((found, wanted), (found.problem, wanted.problem)):
        jax.tree.map(lambda x, y: np.testing.assert_array_equal(x, y, strict=True), a, b)


def everything(matrix):
    return {
        "lower": matrix - 1,
        "upper": matrix + 1,
        "fixed_mask": np.eye(3, dtype=bool),
        "fixed_values": matrix,
        "right_eigenvectors": np.linalg.eig(matrix)[1][:, :2],
        "constraints": [LinearConstraint(np.eye(9)[k] * 2, -5, 7) for k in (1, 5)],
        "irreducible": True,
    }


@pytest.mark.parametrize(
    ("matrix", "structure", "options"),
    [
        (CHAIN, "general", {}),
        (CHAIN, "stochastic", everything(CHAIN) | {"stationary": [0.2, 0.5, 0.3], "init": TABLE}),
        (CHAIN.T, "column_stochastic", everything(CHAIN.T) | {"left_eigenvectors": np.ones(3)}),
        (LAPLACIAN, "laplacian", everything(LAPLACIAN) | {"pattern": PATH}),
    ],
)
def test_round_trip(tmp_path, matrix, structure, options):
    solution = made(matrix, structure, **options)
    solution.save(tmp_path / "a.npz")
    assert_same(niep_jax.load(tmp_path / "a.npz"), solution)
    assert [path.name for path in tmp_path.iterdir()] == ["a.npz"]
    with np.load(tmp_path / "a.npz", allow_pickle=False) as file:  # as the manual describes it
        assert json.loads(str(file["header"]))["problem"]["structure"] == structure
        np.testing.assert_array_equal(file["matrix"], matrix)
        np.testing.assert_array_equal(file["problem/real"], np.linalg.eigvals(matrix).real)
        if options:
            top = 0 if structure == "laplacian" else np.inf
            np.testing.assert_array_equal(file["problem/upper"][1, 0], min(matrix[1, 0] + 1, top))
            image = matrix @ file["problem/right_basis"]
            np.testing.assert_allclose(file["problem/right_image"], image, atol=1e-12)
            where = [file[f"problem/constraint0_{part}"][1].item() for part in ("rows", "columns")]
            assert where == [1, 2] and file["problem/constraint0_weights"][1].item() == 1


def test_a_batch_from_jit_takes_its_problem_as_keywords(tmp_path):
    batch = jax.tree.map(lambda x: np.stack([x, x]), made(CHAIN))
    batch.save(tmp_path / "a.npz")
    assert niep_jax.load(tmp_path / "a.npz").problem is None
    batch.save(
        tmp_path / "a.npz", [[1, 0.5], [1, 0.25]], structure="stochastic", size=3, upper=TABLE
    )
    with np.load(tmp_path / "a.npz") as file:
        assert file["problem/upper"].shape == (1, 3, 3)
    wanted = parse([1, 0.25], "stochastic", size=3, upper=TABLE)
    assert_same(niep_jax.load(tmp_path / "a.npz")[1], with_problem(batch[1], wanted))
    with pytest.raises(ValueError, match="order 2, but the matrix is 3×3"):
        batch.save(tmp_path / "a.npz", [1, 0])
    with pytest.raises(TypeError, match="'uper'"):
        batch.save(tmp_path / "a.npz", [1, 0, 0], uper=1)


def rewritten(path, header=(), **arrays):
    with np.load(path) as file:
        content = dict(file) | arrays
    content["header"] = json.dumps(json.loads(str(content["header"])) | dict(header))
    np.savez(path, **{name: x for name, x in content.items() if x is not None})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"header": {"version": 3}}, "newer format, version 3.*Upgrade"),
        ({"header": {"format": "other"}}, "not a saved solution.*read_matrix"),
        ({"header": {"labels": ["a", "a", "b"]}}, "damaged.*labels"),
        ({"header": {"version": "1"}}, "damaged.*not a whole number"),
        ({"header": {"kind": "SOLUTION"}}, "damaged.*its kind is 'SOLUTION'"),
        ({"header": {"problem": {"size": 3.0}}}, "damaged.*does not fit"),
        ({"q": None}, "damaged.*q is missing"),
        ({"problem/upper": None}, "damaged.*problem/upper is missing"),
        ({"problem/upper": np.eye(2)}, "damaged.*upper has the wrong shape"),
        ({"t": np.eye(2)}, "damaged.*t has the wrong shape"),
        ({"status": np.int32(2)}, "damaged.*status"),
        ({"matrix": np.array([None])}, "damaged.*allow_pickle"),
    ],
)
def test_refused_files(tmp_path, change, message):
    made(CHAIN, upper=TABLE).save(tmp_path / "a.npz")
    rewritten(tmp_path / "a.npz", **change)
    with pytest.raises(ValueError, match=f"a.npz .*{message}"):
        niep_jax.load(tmp_path / "a.npz")


def test_damage_is_refused_or_harmless(tmp_path):
    path, solution = tmp_path / "a.npz", made(CHAIN, upper=TABLE)
    solution.save(path)
    data, rng, refused = path.read_bytes(), np.random.default_rng(0), 0
    assert zipfile.ZipFile(io.BytesIO(data)).testzip() is None
    for trial, at in enumerate(rng.integers(len(data), size=100)):
        path.write_bytes(data[:at] + (bytes([data[at] ^ 16]) + data[at + 1 :]) * (trial % 4 > 0))
        try:
            assert_same(niep_jax.load(path), solution)
        except ValueError as error:
            refused += "a.npz" in str(error)
    assert refused > 60


def test_the_sample_of_version_1_still_loads():
    best = niep_jax.load(DATA / "optimum-version-1.npz")
    assert isinstance(best, niep_jax.Optimum) and best.labels == ("dry", "wet")
    np.testing.assert_allclose(best.matrix, [[0.9, 0.1], [0.3, 0.7]])
    assert niep_jax.verify(best).ok and best.message.startswith("Solved")
    assert not niep_jax.verify(with_problem(made(best.matrix[::-1, ::-1]), best.problem)).ok


def test_what_the_public_calls_return_is_saved_whole(tmp_path):
    table = pd.DataFrame([[0.1, 0.9], [0.8, 0.2]], ["dry", "wet"], ["wet", "dry"])
    pi = {"wet": 0.25, "dry": 0.75}
    best = niep_jax.nearest(table, "1, 0.6", "stochastic", stationary=pi)
    np.testing.assert_allclose(best.to_pandas().loc["wet", ["dry", "wet"]], [0.3, 0.7])
    batch = niep_jax.solve_batch([[1, 0.6], [1, 0.2]], structure="stochastic", stationary=pi)
    assert batch[1].labels == ("wet", "dry") and batch[1].problem.re.tolist() == [1, 0.2]
    for result in (best, batch):
        result.save(tmp_path / "a.npz")
        loaded = niep_jax.load(tmp_path / "a.npz")
        assert_same(loaded, result)
        assert_same(pickle.loads(pickle.dumps(result)), result)
    assert all(niep_jax.verify(one).ok for one in loaded)
    assert niep_jax.verify(best.to_pandas().iloc[::-1], [1, 0.6], "stochastic", stationary=pi).ok


def test_the_route_survives_indexing_pickling_and_saving(tmp_path):
    batch = jax.tree.map(lambda x: np.stack([x, x]), made(CHAIN))
    batch = dataclasses.replace(batch, route_code=np.int32([RouteCode.SOULES, RouteCode.TREE]))
    batch.save(tmp_path / "a.npz")
    for copy in (batch, pickle.loads(pickle.dumps(batch)), niep_jax.load(tmp_path / "a.npz")):
        assert copy.route.tolist() == ["soules", "tree"] and copy[1].route == "tree"
    assert niep_jax.load(DATA / "single-b78856b.npz").route == "unknown"


@pytest.mark.parametrize("cls", [niep_jax.Solution, niep_jax.Optimum])
def test_trees_that_the_last_release_exported_keep_each_field_in_its_place(cls):
    fields = [field.name for field in dataclasses.fields(niep_jax.Solution)]
    names = fields[: fields.index("reason_figures") + 1]
    if cls is niep_jax.Optimum:
        names += ["objective", "objective_history", "converged", "stop_code"]
    released = dataclasses.make_dataclass("Released", names)
    jax.tree_util.register_dataclass(released, names, [])
    jax.export.register_pytree_node_serialization(
        released,
        serialized_name=f"released.{cls.__name__}",
        serialize_auxdata=lambda _: b"null",
        deserialize_auxdata=lambda _: (),
    )
    numbered = jax.jit(lambda zero: released(*(zero + k for k in range(len(names)))))
    data = jax.export.export(numbered)(np.int32(0)).serialize().replace(b"released.", b"niep_jax.")
    found = jax.export.deserialize(data).call(np.int32(0))
    assert type(found) is cls and found.route == "unknown"
    assert [getattr(found, name) for name in names] == list(range(len(names)))


def sparse_optimum():
    """What `tests/data/sparse-version-2.npz` holds."""
    graph = nx.relabel_nodes(nx.cycle_graph(12), lambda k: f"n{k}")
    region = niep_jax.Region(min_real=0.5)
    options = {"within": [0, 0.01], "free_region": region, "lower": -3, "sparse": True}
    return niep_jax.nearest(graph, [0, 0.3], "laplacian", **options)


def test_a_sparse_result_is_saved_and_pickled_whole(tmp_path):
    best = sparse_optimum()
    best.save(tmp_path / "a.npz")
    for copy in (niep_jax.load(tmp_path / "a.npz"), pickle.loads(pickle.dumps(best))):
        assert (copy.matrix != best.matrix).nnz == 0 and copy.message == best.message
        np.testing.assert_equal(vars(copy.problem.edges)["upper"], best.problem.edges.upper)
        assert niep_jax.verify(copy).ok and copy.labels == best.labels
    rewritten(tmp_path / "a.npz", **{"matrix/indices": best.matrix.indices + 1})
    with pytest.raises(ValueError, match="damaged"):
        niep_jax.load(tmp_path / "a.npz")


def test_the_sample_of_version_2_still_loads():
    best = niep_jax.load(DATA / "sparse-version-2.npz")
    assert best.route == "sparse" and best.labels[3] == "n3" and niep_jax.verify(best).ok
    values = np.linalg.eigvalsh(best.matrix.toarray())
    assert 0.29 - 1e-9 <= values[1] <= 0.31 + 1e-9 and values[2] >= 0.5 - 1e-9
    assert best.problem.within.tolist() == [0, 0.01] and (best.problem.edges.upper == 3).all()


@pytest.mark.parametrize("other", ["2020-01-01", pd.Period("2020-01-01")])
def test_labels_that_collide_as_text_are_refused_when_saved(tmp_path, other):
    labels = [datetime.date(2020, 1, 1), other, "x"]
    solution = made(CHAIN, pattern=nx.path_graph(labels))
    with pytest.raises(ValueError, match=r"as text.*'2020-01-01' twice"):
        solution.save(tmp_path / "a.npz")
    assert not list(tmp_path.iterdir())


def test_a_limit_on_file_size_leaves_the_old_file_whole(tmp_path):
    path = tmp_path / "a.npz"
    made(CHAIN).save(path)
    old = path.read_bytes()
    program = (
        "import resource, sys, niep_jax\n"
        "solution = niep_jax.load(sys.argv[1])\n"
        "for limit in (0, 1024, int(sys.argv[2]) - 1):\n"
        "    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, resource.RLIM_INFINITY))\n"
        "    try: solution.save(sys.argv[1])\n"
        "    except OSError as error: print(error)\n"
    )
    command = [sys.executable, "-c", program, path, str(len(old))]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert printed.count("a.npz") == 3
    assert path.read_bytes() == old and list(tmp_path.iterdir()) == [path]
