"""Every writer leaves a whole file or the old one."""

import contextlib
import errno
import os
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from scipy.sparse import csr_array

import niep_jax
from niep_jax._cli import output
from niep_jax._files.write import SUFFIXES
from niep_jax._result.atomic import replacing

DATA = Path(__file__).parent / "data"
MATRIX = np.random.default_rng(0).random((20, 20))
OLD = b"the old file"


@contextlib.contextmanager
def size_limit(size):
    """As `ulimit -f`: a write past this many bytes fails, as it would on a full disk."""
    resource = pytest.importorskip("resource")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def write(path):
    if path.suffix in SUFFIXES:
        return niep_jax.write_matrix(path, MATRIX)
    solution = niep_jax.load(DATA / "single-b78856b.npz")
    if path.suffix == ".npz":
        return solution.save(path)
    return output.write_plot(str(path), solution)


@pytest.mark.parametrize("suffix", [*SUFFIXES, ".npz", *output.PLOT_SUFFIXES])
def test_a_write_that_runs_out_of_room_leaves_the_old_file(tmp_path, suffix):
    write(path := tmp_path / f"keep{suffix}")
    whole = path.stat().st_size
    path.write_bytes(OLD)
    drawn = suffix in output.PLOT_SUFFIXES  # slow, and of a size that varies with the date
    for room in [whole - 200] if drawn else [0, 100, 1024, whole // 2, whole - 1]:
        with pytest.raises(OSError, match=path.name) as raised, size_limit(room):
            write(path)
        assert raised.value.errno == errno.EFBIG
        assert path.read_bytes() == OLD and os.listdir(tmp_path) == [path.name]


def test_a_failure_that_the_writer_ignores_still_counts(tmp_path):
    (path := tmp_path / "keep").write_bytes(OLD)
    with (
        pytest.raises(OSError, match="keep"),
        replacing(path) as stream,
        contextlib.suppress(OSError),
        size_limit(10),
    ):
        stream.write(bytes(10**6))
    assert path.read_bytes() == OLD


ODD_LABELS = [
    *["wet", "dry", "all", "Total", "Σ", "Notes", "from", "to", "weight", "V1", "V2", "x", "NA"],
    *["", " ", " a", "a  b", "a\tb", "“hi”", "it’s", "'", "''", '"', "$5", "$a$", "\\frac12", "%"],
    *[
        "#",
        "...",
        "0–4",
        "1\u2009000",
        "ａ",
        "a",
        "A",
        "Caf\u00e9",
        "Cafe\u0301",
        "\ufeff",
        "\u2028",
    ],
    *["true", "nan", "1.0", "007", 7, -3, 2.5, None, (0, 1), "a,b", "a;b", "|", "{}", "sep=;"],
    *["*Vertices 1", "<graphml", "graph [", "[1]", "np.float64(1)", "---", "=1"],
]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_whatever_is_written_reads_back_the_same(tmp_path, suffix):
    rng, path = np.random.default_rng(0), tmp_path / f"a{suffix}"
    for trial in range(120):
        n = rng.integers(1, 5)
        labels = [ODD_LABELS[k] for k in rng.choice(len(ODD_LABELS), n, replace=False)]
        labels = labels if trial % 4 else None
        matrix = rng.integers(-1, 3, (n, n)) * [1, 0.25, 1e-300, Fraction(1, 3), 1e22][trial % 5]
        if n > 1 and trial % 2:  # a last row and column that could be totals
            matrix[-1], matrix[:, -1] = matrix[:-1].sum(0), 0
            matrix[:, -1] = matrix.sum(1)
        expected = matrix.astype(float)
        niep_jax.write_matrix(path, matrix if trial % 3 else csr_array(expected), labels=labels)
        found, names = niep_jax.read_matrix(path, labels=True)
        assert found.tolist() == expected.tolist(), path.read_bytes()
        kept = labels and suffix in (".csv", ".tsv", ".mtx")
        assert names == (tuple(map(str, labels)) if kept else None), path.read_bytes()


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_grid_with_free_entries_reads_back(tmp_path, suffix):
    niep_jax.write_matrix(path := tmp_path / f"a{suffix}", [[np.nan, 1], [0, np.nan]], labels="ab")
    assert niep_jax.read_entries(path)[0].tolist() == [[False, True], [True, False]]


@pytest.mark.parametrize(
    "labels", [(1, "1"), ("a\nb", "c"), ("\0", "c"), ("\ud800", "c")], ids=ascii
)
def test_labels_that_would_not_read_back_are_refused(tmp_path, labels):
    with pytest.raises(ValueError, match=r"twice|line break or a control"):
        niep_jax.write_matrix(tmp_path / "a.csv", np.eye(2), labels=labels)
    assert not os.listdir(tmp_path)
