"""The command line, mostly through `main`. Every real solve is of order 4, to compile only once."""

import dataclasses
import io
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
import sympy
from jax.experimental.compilation_cache import compilation_cache

import niep_jax
from niep_jax._cli import main, report
from niep_jax._problem.parse import parse
from niep_jax._result.solution import with_problem

SPECTRUM = [5, -1 + 1j, -1 - 1j, 0.5]
TYPED = "5 -1+1j -1-1j 0.5"
ROOT = Path(niep_jax.__file__).parents[1]
posix = pytest.mark.skipif(os.name != "posix", reason="needs signals, pipes or links")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """A working folder with a spectrum in it, its own cache, and JAX's settings put back after."""
    (tmp_path / "work").mkdir()
    monkeypatch.chdir(tmp_path / "work")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR", raising=False)
    Path("s.csv").write_text("real,imag\n5,0\n-1,1\n-1,-1\n0.5,0\n")
    names = ("jax_compilation_cache_dir", "jax_persistent_cache_min_compile_time_secs")
    before = {name: jax.config.values[name] for name in names}
    jax.config.update("jax_compilation_cache_dir", None)
    yield
    for name, value in before.items():
        jax.config.update(name, value)
    compilation_cache.reset_cache()


@pytest.fixture
def run(capsys, monkeypatch):
    def call(line, stdin=b""):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(stdin)))
        code = main(line.split() if isinstance(line, str) else line)
        return code, *capsys.readouterr()

    return call


@pytest.fixture
def passed(monkeypatch):
    """The arguments that reach `solve`, which answers that the problem is not realizable."""
    arguments, solve = {}, niep_jax.solve

    def spy(**given):
        arguments.update(given)
        return solve([1, -2])

    monkeypatch.setattr(niep_jax, "solve", spy)
    return arguments


def strict_json(text):
    return json.loads(text, parse_constant=pytest.fail)


def test_solve_pipes_the_matrix_at_full_precision(run):
    code, out, err = run(f"solve {TYPED}")
    assert code == 0 and "Verification: ok" in err and "\r" not in err
    matrix = np.loadtxt(io.StringIO(out), delimiter=",")
    np.testing.assert_array_equal(matrix, niep_jax.solve(SPECTRUM).matrix)
    assert run("verify - s.csv", out.encode())[0] == 0


def test_solve_shows_the_matrix_and_its_verification_on_a_terminal(run, monkeypatch):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    code, out, err = run(f"solve {TYPED}")
    shown = np.loadtxt(out.splitlines()[:4])
    np.testing.assert_allclose(shown, niep_jax.solve(SPECTRUM).matrix, rtol=1e-5)
    assert (code, err) == (0, "") and "Verification: ok" in out


def test_a_wide_matrix_is_cut_to_the_terminal(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    lines = report.matrix_text(np.full((200, 200), 1 / 3)).splitlines()
    assert len(lines) == 8 and max(map(len, lines)) < 80 and "top left 7×7" in lines[-1]


@pytest.mark.parametrize("name", ["m.csv", "m.npy", "m.mat", "m.mtx"])
def test_solve_then_verify(run, name):
    Path(name).write_text("old")
    code, out, err = run(f"solve s.csv -o {name}")
    assert (code, err) == (0, "") and f"Wrote {name}" in out
    assert sorted(os.listdir()) == [name, "s.csv"]
    assert run(f"verify {name} {TYPED}")[0] == 0
    code, out, _ = run(f"verify {name} 5 -1+1j -1-1j 0.6 --json")
    assert code == 1 and strict_json(out)["eigenvalue_error"] == pytest.approx(0.1 / 5)
    assert run(f"verify {name} 5 -1+1j -1-1j 0.6 --tol 0.03")[0] == 0


def test_json_plot_and_float64(run, float32):
    code, out, err = run("solve s.csv --json --plot p.png")
    record = strict_json(out)
    assert (code, err) == (0, "") and record["status"] == "SUCCESS" and record["tol"] == 1e-11
    assert record["route"] == niep_jax.solve(SPECTRUM).route
    assert record["verification"]["ok"] and niep_jax.verify(record["matrix"], SPECTRUM).ok
    assert Path(record["plot"]).read_bytes().startswith(b"\x89PNG")


def test_a_failed_solve_overwrites_nothing(run):
    for name in ("m.csv", "p.svg"):
        Path(name).write_text("old")
    code, out, err = run("solve 3 3 -2 -2 -2 -o m.csv --plot p.svg")
    assert (code, out) == (1, "") and err.startswith("Not realizable") and "Warning" not in err
    assert Path("m.csv").read_text() == Path("p.svg").read_text() == "old"
    assert run("solve 3 3 -2 -2 -2 -o new.csv --plot new.svg")[0] == 1
    assert sorted(os.listdir()) == ["m.csv", "new.svg", "p.svg", "s.csv"]


def test_json_of_an_overflowed_solve_is_strict(run, monkeypatch):
    solved = niep_jax.solve(SPECTRUM)
    broken = dataclasses.replace(solved, success=False, status=5, residual=np.nan)
    monkeypatch.setattr(niep_jax, "solve", lambda **_: broken)
    code, out, _ = run("solve s.csv --json")
    record = strict_json(out)
    assert code == 1 and record["status"] == "NONFINITE"
    assert record["residual"] is record["matrix"] is record["verification"] is None


def test_every_option_reaches_the_solver(run, passed):
    Path("grid.csv").write_text(",0.5,\n,,\n0,,\n")
    run(
        "solve 1 --size 3 -0.5 --structure Column-Stochastic --free-radius 0.25 --fixed grid.csv "
        "--stationary 1/2,1/4,1/4 --method newton_reference --seed 7 --tol 1e-8 --max-steps 9 "
        "--restarts 0"
    )
    expected = {
        "spectrum": [1, -0.5],
        "structure": "column_stochastic",
        "size": 3,
        "free_radius": 0.25,
        "fixed_mask": [[False, True, False], [False] * 3, [True, False, False]],
        "fixed_values": [[0, 0.5, 0], [0] * 3, [0] * 3],
        "stationary": [0.5, 0.25, 0.25],
        "method": "newton_reference",
        "key": 7,
        "tol": 1e-8,
        "max_steps": 9,
        "restarts": 0,
        "progress": False,
    }
    assert {name: np.asarray(value).tolist() for name, value in passed.items()} == expected


def test_tolerances_and_regions_reach_the_solver(run, passed):
    Path("t.csv").write_text("eigenvalue,within\n1,\n0.5,0.01\n")
    for line in ("t.csv", "1 0.5 --within 0,0.01"):
        run(f"solve {line} --size 4 --free-min-real -0.25 --free-max-imag 0 --vector-tol 0.1")
        assert passed["within"].tolist() == [0, 0.01] and passed["vector_tol"] == 0.1
        assert passed["free_region"] == niep_jax.Region(min_real=-0.25, max_imag=0)
    run("solve --size 3 --free-max-real -1 --structure metzler --method first-stage")
    assert len(passed["spectrum"]) == 0 and passed["method"] == "first_stage"
    run("solve --size 3 --free-max-real 1", b"2")
    assert passed["spectrum"].tolist() == [2]
    assert "keep one" in run("solve t.csv --within 0.1")[2]
    Path("m.csv").write_text("1,0\n0,0.505")
    assert (run("verify m.csv t.csv")[0], run("verify m.csv 1 0.5 --within 0.001")[0]) == (0, 1)


def test_a_graph_is_its_laplacian_and_bounds_its_weights(run):
    Path("roads.txt").write_text("a b 1\nb c 1\n")
    line = "verify roads.txt 0 1 3 --structure laplacian --omitted free"
    for option, weight, code in (
        ("upper", 1, 0),
        ("upper", 0.9, 1),
        ("lower", 1.1, 1),
        ("fixed", 1, 0),
        ("fixed", 2, 1),
    ):
        Path("one.csv").write_text(f"from,to,weight\nc,b,{weight}\n")
        assert run(f"{line} --{option} one.csv")[0] == code
    assert "--omitted free" in run("verify roads.txt 0 0 0 --upper one.csv")[2]
    Path("one_way.txt").write_text("# Directed graph: g\n# from to\n1 2\n")
    line = "verify one_way.txt 1 -1 --structure symmetric"
    assert (run(line)[0], run(f"{line} --undirected")[0]) == (1, 0)


def test_a_doubtful_file_gets_one_line_and_a_flag(run):
    Path("m.txt").write_text("1 2 1\n2 3 1\n3 1 1\n")
    code, _, err = run("verify m.txt 1 --free-radius 1")
    assert code == 1 and err.startswith("niep-jax: warning: m.txt") and "--form edges" in err
    assert run("verify m.txt 1 --free-radius 1 --form edges")[::2] == (0, "")


def test_nearest_keeps_labels_and_shows_the_largest_changes(run):
    Path("m.csv").write_text(",wet,dry\nwet,0.6,0.4\ndry,0.2,0.8\n")
    line = "nearest m.csv 1 0.5 --structure stochastic"
    code, out, _ = run(f"{line} -o new.csv")
    matrix, labels = niep_jax.read_matrix("new.csv", labels=True)
    np.testing.assert_allclose(matrix, [[0.65, 0.35], [0.15, 0.85]], atol=1e-6)
    assert code == 0 and labels == ("wet", "dry")
    assert ["dry", "wet", "0.2", "0.15", "-25.0%"] in [row.split() for row in out.splitlines()]
    record = strict_json(run(f"{line} --json")[1])
    assert record["objective"] == pytest.approx(0.1) and len(record["changes"]) == 4
    assert "is an input" in run(f"{line} -o m.csv")[2]
    assert "one of frobenius" in run(f"{line} --distance near")[2]


def test_a_sparse_network_goes_from_an_edge_list_to_matrix_market(run):
    n = 30
    Path("ring.txt").write_text("".join(f"n{k} n{(k + 1) % n} {1 + k % 3}\n" for k in range(n)))
    Path("cap.csv").write_text("from,to,weight\nn3,n2,3.01\n")
    Path("total.txt").write_text("trace <= 130\n")
    ring = niep_jax.read_matrix("ring.txt", undirected=True)
    wanted = 1.1 * np.linalg.eigvalsh(np.diag(ring.sum(1)) - ring)[1]
    problem = f"0 {wanted} --structure laplacian --sparse --upper cap.csv --constraints total.txt"
    for line in (f"nearest ring.txt {problem}", f"solve {problem} --pattern ring.txt"):
        code, out, err = run(line)
        assert code == 0, err
        matrix, labels = niep_jax.read_matrix(io.StringIO(out), labels=True)
        assert np.linalg.eigvalsh(matrix)[1] == pytest.approx(wanted) and labels[2] == "n2"
        assert -matrix[2, 3] <= 3.01 and np.trace(matrix) <= 130 + 1e-6
        assert not matrix[ring + np.eye(n) == 0].any()
    assert (
        run(f"verify - {problem}", out.encode())[0]
        == run(f"check {problem} --pattern ring.txt")[0]
        == 0
    )
    assert run(f"{line} -o a.npz")[0] == run("verify a.npz")[0] == 0
    np.testing.assert_array_equal(niep_jax.read_matrix("a.npz"), matrix)
    assert len(strict_json(run(f"{line} --json")[1])["matrix"]["values"]) == 3 * n
    assert "save it as .mat, .mtx" in run(f"{line} -o a.csv")[2]


def test_fit(run):
    line = "fit 1 .5 -.76 -.76 --structure stochastic --weights inf,1,1,1"
    code, out, _ = run(f"{line} -o m.csv")
    assert code == 0 and ["-0.76", "-0.753333"] in [row.split() for row in out.splitlines()]
    assert strict_json(run(f"{line} --json")[1])["objective"] == pytest.approx(0.02 / 3**0.5, 1e-4)


def test_gap(run):
    Path("path.edges").write_text("1 2\n2 3\n3 4\n1 1\n2 2\n3 3\n4 4\n")
    code, out, _ = run("gap 1 --structure symmetric_doubly_stochastic --pattern path.edges --json")
    record, best = strict_json(out), np.cos(np.pi / 4)
    assert code == 0 and record["bound"] - 1e-9 <= best == pytest.approx(record["objective"], 0.01)


def test_sample_and_ranges(run):
    problem = "1 0.5 --structure stochastic"
    assert run(f"sample {problem} --count 32 -o draws.npy")[0] == 0
    draws = np.load("draws.npy")
    np.testing.assert_allclose(np.trace(draws, axis1=1, axis2=2), [1.5] * 32)
    out = run(f"sample {problem} --count 32")[1]
    assert np.loadtxt(out.splitlines()[1:], delimiter=",").tolist() == draws.reshape(32, 4).tolist()
    table = np.loadtxt(run(f"ranges {problem}")[1].splitlines()[1:], delimiter=",")
    np.testing.assert_allclose(table[:2], [[1, 1, 0.5, 1], [1, 2, 0, 0.5]], atol=1e-6)
    assert (run("ranges 1 -2")[0], run("sample 1 -2")[0]) == (1, 1)


def test_progress_is_for_terminals(run, passed, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    run("solve s.csv")
    assert passed["progress"] is True


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("-1-1j -1+1j 5 .5", [-1 - 1j, -1 + 1j, 5, 0.5]),
        ("-- -1e-3 -1/2 -.25", [-1e-3, -0.5, -0.25]),
        ("2 -i i", [2, -1j, 1j]),
        ("5 -1 + 2i -1 - 2i", [5, -1 + 2j, -1 - 2j]),
        ("5, -1, −2", [5, -1, -2]),
        ("-1,5,2", [-1, 5, 2]),
        ("[5, -1]", [5, -1]),
        ("2,5 -1,5", [2.5, -1.5]),
        ("2,5 --decimal ,", [2.5]),
        ("1/3", [1 / 3]),
        (["5", "-1 + I", "-1 - I"], [5, -1 + 1j, -1 - 1j]),
        (["-1 -2 5"], [-1, -2, 5]),
        ("-", [7, -1.5]),
        ("", [7, -1.5]),
    ],
    ids=str,
)
def test_eigenvalues_typed_or_piped(run, passed, words, expected):
    run(["solve", *(words.split() if isinstance(words, str) else words)], "7;-1,5".encode("utf-16"))
    assert passed["spectrum"].tolist() == expected


@pytest.mark.parametrize(
    ("line", "code", "answer", "word"),
    [
        ("5 -1 -2", 0, True, "Realizable"),
        ("3 3 -2 -2 -2", 1, False, "Not realizable"),
        ("5 -1 -2 --structure stochastic", 1, False, "Not realizable"),
        ("4 3 1+1j 1-1j -2.9 -2.9 -2.9", 0, None, "Unknown"),
    ],
)
def test_check(run, line, code, answer, word):
    assert run(f"check {line}")[1].startswith(word)
    found, out, _ = run(f"check {line} --json")
    assert (found, strict_json(out)["realizable"]) == (code, answer)


def test_verify_takes_the_problem_s_options(run):
    Path("m.csv").write_text("0.5,0.5\n0.25,0.75\n")
    Path("grid.csv").write_text("*,0.5\n*,*\n")
    line = "verify m.csv 1 --size 2 --structure stochastic --fixed grid.csv"
    assert run(f"{line} --stationary 1/3,2/3")[0] == 0
    code, out, _ = run(f"{line} --stationary 0.5,0.5 --free-radius 0.1")
    assert code == 1 and "not stationary" in out and "past --free-radius" in out


def test_labels_go_from_every_file_into_one_order_and_out_again(run, passed):
    Path("edges.csv").write_text("from,to\nb,a\na,c\n")
    Path("upper.csv").write_text(",a,b,c\na,,0.5,inf\nb,0.25,,\nc,,,\n")
    Path("pi.csv").write_text("state,probability\na,0.5\nb,0.3\nc,0.2\n")
    Path("x.csv").write_text(",x\nc,1\na,1\nb,1\n")
    Path("sums.txt").write_text("(a,b) + (a,c) <= 0.9\n")
    run(
        "solve 1 0.5 0 --structure stochastic --pattern edges.csv --undirected --upper upper.csv "
        "--lower 1/100 --stationary pi.csv --right-eigenvectors x.csv --constraints sums.txt "
        "--left-eigenvectors 3,5,2 --irreducible"
    )
    problem = parse(**passed)
    found, (right, left, sums) = problem.constraints, problem.constraints.linear
    assert problem.labels == ("b", "a", "c") and found.irreducible and found.lower == 0.01
    assert np.argwhere(~found.fixed).tolist() == [[0, 1], [1, 0], [1, 2], [2, 1]]
    assert found.upper[np.isfinite(found.upper)].tolist() == [0.25, 0.5]
    assert found.stationary.tolist() == [0.3, 0.5, 0.2] and np.ptp(right.vectors) == 0
    np.testing.assert_allclose(left.vectors.ravel() / left.vectors.sum(), found.stationary)
    assert (sums.rows.tolist(), sums.columns.tolist()) == ([[1, 1]], [[0, 2]])


def test_a_longer_distribution_suggests_a_partial_spectrum(run):
    code, _, err = run("solve 1 0.6 --structure stochastic --stationary 0.5,0.3,0.2")
    assert code == 2 and "pass --size 3" in err


def test_numbered_nodes_are_put_in_order(run, passed):
    Path("edges.txt").write_text("1 2\n2 3\n3 3\n3 1\n")
    Path("pi.csv").write_text("state,probability\n3,0.5\n1,0.3\n2,0.2\n")
    run("solve 1 0.5 0 --structure stochastic --pattern edges.txt --stationary pi.csv")
    problem = parse(**passed)
    assert problem.labels is None and problem.constraints.stationary.tolist() == [0.3, 0.2, 0.5]


def test_a_saved_result_verifies_alone_and_a_csv_keeps_its_labels(run):
    Path("pi.csv").write_text("age,share\n0-4,0.8\n5+,0.2\n")
    line = "solve 1 0.5 --structure stochastic --stationary pi.csv"
    assert run(f"{line} -o a.npz")[0] == run("verify a.npz")[0] == 0
    assert run("verify a.npz 1 0.4")[0] == 1
    assert "holds its own problem" in run("verify a.npz --upper 0.5")[2]
    code, out, _ = run(line)
    assert code == 0 and out.splitlines()[0] == ",'0-4,'5+"
    for name in (io.StringIO(out), "a.npz"):
        matrix, labels = niep_jax.read_matrix(name, labels=True)
        np.testing.assert_allclose(matrix, [[0.9, 0.1], [0.4, 0.6]])
        assert labels == ("0-4", "5+")


def test_exact_matrices(run):
    long = "0.12345678901234567891"
    code, out, _ = run(f"solve 1 1/3 -{long} --exact --structure stochastic --lower 1/30")
    matrix = sympy.Matrix([line.split(",") for line in out.splitlines()])
    assert code == 0 and min(matrix) >= sympy.Rational(1, 30)
    assert set(matrix.eigenvals()) == {1, sympy.Rational(1, 3), -sympy.Rational(long)}
    matrix = strict_json(run("solve 5 -1±i --integer --json")[1])["matrix"]
    assert sympy.Matrix(matrix).charpoly().all_coeffs() == [1, -3, -8, -10]
    out = run("solve 5 -1±i --integer --latex")[1]
    assert out.startswith("\\begin{pmatrix}")
    assert niep_jax.read_matrix(io.StringIO(out)).tolist() == matrix
    code, out, err = run("solve 2 1/2 --integer -o m.csv")
    assert (code, out, os.listdir()) == (1, "", ["s.csv"]) and err.startswith("Not realizable")


def test_there_is_one_verdict(run, monkeypatch):
    solved = niep_jax.solve(SPECTRUM)
    wrong = with_problem(dataclasses.replace(solved, matrix=np.eye(4)), solved.problem)
    monkeypatch.setattr(niep_jax, "solve", lambda **_: wrong)
    code, out, err = run("solve s.csv -o m.csv")
    assert (code, out, os.listdir()) == (1, "", ["s.csv"])
    assert err.startswith("Not solved") and "Solved" not in err


def test_effort_is_said_as_a_person_would():
    said = [report.effort_text(*counts) for counts in ((0, 1), (1, 1), (40, 2))]
    assert said == ["", "Finding it took 1 step.", "Finding it took 40 steps over 2 attempts."]


def test_a_warning_is_one_line(run, monkeypatch):
    monkeypatch.setattr("niep_jax._schedule.devices.is_tpu", lambda *_: True)
    code, out, err = run("solve s.csv")
    assert code == 0 and err.startswith("niep-jax: warning: A TPU has no float64")
    assert niep_jax.verify(np.loadtxt(io.StringIO(out), delimiter=","), SPECTRUM, tol=1e-3)


BAD_INPUT = {
    "": "give a command",
    "slove 1": "invalid choice",
    "solve 1 --sise 3": "unrecognized arguments: --sise",
    "solve 1 --size -3": "--size: '-3' is not a whole number",
    "solve 1 --seed 99999999999999999999": "--seed",
    "solve 1 --tol nan": "--tol: 'nan' is not a number",
    "solve 1 --tol -1e-3": "not positive",
    "solve 1 --structure markov": "not one of general, symmetric",
    "solve 1 --method magic": "not one of newton",
    "solve": "no numbers were found",
    "solve missing.csv": "missing.csv: No such file",
    "solve 2024.csv": "2024.csv: No such file",
    "solve s.csv m.csv": "use -o",
    "solve stochastic 1 0.5": "'stochastic' is not a number",
    "solve 5 x 1": "eigenvalues: 'x' is not a number",
    "solve 5 -inf": "not finite",
    "solve 5 -1 +1j -1 -1j": "ambiguous",
    "solve s.csv -o m.xlsx": "must end in one of .csv",
    "solve s.csv -o nowhere/m.csv": "folder does not exist",
    "solve s.csv -o .": "Is a folder",
    "solve s.csv -o ./s.csv": "is an input",
    "solve 1 0 0 0 --fixed grid.csv -o grid.csv": "is an input",
    "solve s.csv --plot p.doc": "must end in one of .png",
    "solve s.csv --fixed grid.csv": "grid.csv: the grid is 2×2, but the matrix is 4×4",
    "solve 1 0 --stationary 0.5 0.5": "commas and no spaces",
    "solve 1 --size 16385 -o m.mat": "at most 2 GiB",
    "solve 2 1 --exact -o m.npy": "must end in one of .csv, .tsv, .txt, .tex.",
    "solve 2 1 --exact --upper 3": "cannot be asked for with --upper",
    "solve 2 1 --latex --json": "--latex prints",
    "solve 2 1 --lower 2i": "--lower: '2i' is not real",
    "check 2 1 --lower 2 --upper 1": "--lower is 2.0, but --upper is less",
    "check 2 1 --undirected": "--pattern, which is not given",
    "solve - --fixed -": "only once",
    "check 5 1+1j": "eigenvalue 2 is (1+1j), but its complex conjugate is missing",
    "check 1 0 --fixed grid.csv": "--fixed entry (1, 2) is -1.0",
    "check 1 0 --stationary 0.5,0.5": "--structure stochastic",
    "check 1 --free-radius 0.5": "needs --size",
    "verify": "required: MATRIX",
    "verify -": "only once",
    "verify s.csv s.csv": "must be square",
    "verify grid.csv 1": "pass --size 2",
}


@pytest.mark.parametrize("line", BAD_INPUT)
def test_bad_input_gets_one_line_before_any_solve(run, passed, line):
    Path("grid.csv").write_text("0,-1\n0,0\n")
    code, out, err = run(line)
    assert (code, out, passed) == (2, "", {})
    assert err.startswith("niep-jax: error: ") and err.count("\n") == 1 and BAD_INPUT[line] in err
    assert sorted(os.listdir()) == ["grid.csv", "s.csv"]


@posix
def test_an_input_is_recognised_through_a_link_and_as_standard_input(capsys, monkeypatch):
    Path("link.csv").symlink_to("s.csv")
    assert main(["solve", "s.csv", "-o", "link.csv"]) == 2
    with open("s.csv") as stream:
        monkeypatch.setattr(sys, "stdin", stream)
        assert main(["solve", "-o", "s.csv"]) == 2
    assert capsys.readouterr().err.count("is an input") == 2


def test_a_missing_matplotlib_is_found_before_solving(run, passed, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    code, _, err = run("solve s.csv --plot p.png")
    assert (code, passed) == (2, {}) and "need matplotlib" in err


def test_the_cache_is_the_user_s_and_is_optional(run, passed, tmp_path):
    (tmp_path / "cache").write_text("a file, so no folder can be made here")
    assert run("solve s.csv")[0] == 1 and jax.config.jax_compilation_cache_dir is None
    (tmp_path / "cache").unlink()
    run("solve s.csv")
    assert jax.config.jax_compilation_cache_dir == str(tmp_path / "cache" / "niep-jax")
    jax.config.update("jax_compilation_cache_dir", str(tmp_path / "own"))
    run("solve s.csv")
    assert jax.config.jax_compilation_cache_dir == str(tmp_path / "own")


@posix
def test_a_cache_that_others_can_change_is_not_used(run, passed, tmp_path, monkeypatch):
    (folder := tmp_path / "cache" / "niep-jax").mkdir(parents=True)
    for exposed, mode in ((folder, 0o1777), (folder, 0o770), (folder.parent, 0o777)):
        exposed.chmod(mode)
        assert "cache is off" in run("solve s.csv")[2]
        assert jax.config.jax_compilation_cache_dir is None
        exposed.chmod(0o700)
    if os.getuid() == 0:
        os.chown(folder, 12345, -1)
    else:
        monkeypatch.setattr(os, "getuid", lambda: 12345)
    assert "cache is off" in run("solve s.csv")[2]


def test_at_a_terminal_the_cache_is_written_and_repaired(tmp_path):
    code = """
import os, pathlib, sys, niep_jax._cli
sys.stderr.isatty = lambda: True
for _ in range(2):
    assert niep_jax._cli.main(["solve", "s.csv"]) == 0
    assert os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] == "false"
    entry = max(pathlib.Path(sys.argv[1]).iterdir(), key=lambda path: path.stat().st_size)
    assert entry.stat().st_size > 10_000
    entry.write_bytes(b"cut short")
    sys.modules["jax"].clear_caches()
"""
    settings = {k: x for k, x in os.environ.items() if k != "XLA_PYTHON_CLIENT_PREALLOCATE"}
    command = [sys.executable, "-c", code, tmp_path / "cache" / "niep-jax"]
    done = subprocess.run(command, capture_output=True, env=settings)
    assert done.returncode == 0 and b"arning" not in done.stderr, done.stderr


def test_help_imports_neither_jax_nor_numpy():
    command = [sys.executable, "-X", "importtime", "-m", "niep_jax", "solve", "--help"]
    done = subprocess.run(command, capture_output=True, check=True)
    imported = {line.split(b"|")[-1].strip() for line in done.stderr.splitlines()}
    assert b"--free-radius" in done.stdout and b"argparse" in imported
    assert not imported & {b"jax", b"numpy"}


@posix
def test_a_closed_pipe_is_quiet():
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "niep_jax", "check", "5", "-1"]
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")


def test_ctrl_c_while_reading_is_quiet(run, monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("niep_jax._cli.commands.read_problem", interrupted)
    assert run("solve s.csv") == (130, "", "")


@posix
def test_ctrl_c_while_computing_ends_the_process_quietly():
    code = """
import signal, niep_jax, niep_jax._cli
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits "ignore"
niep_jax.solve = lambda **_: signal.raise_signal(signal.SIGINT)
niep_jax._cli.main(["solve", "s.csv", "-o", "m.csv"])
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True)
    assert (done.returncode, done.stderr, os.listdir()) == (-signal.SIGINT, b"", ["s.csv"])
