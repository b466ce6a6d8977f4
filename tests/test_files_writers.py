"""Every writer leaves a whole file or the old one."""

import contextlib
import errno
import os
from pathlib import Path

import numpy as np
import pytest

import niep_jax
from niep_jax._cli import commands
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
    return commands._write_plot(str(path), solution)


@pytest.mark.parametrize("suffix", [*SUFFIXES, ".npz", *commands.PLOT_SUFFIXES])
def test_a_write_that_runs_out_of_room_leaves_the_old_file(tmp_path, suffix):
    write(path := tmp_path / f"keep{suffix}")
    whole = path.stat().st_size
    path.write_bytes(OLD)
    drawn = suffix in commands.PLOT_SUFFIXES  # slow, and of a size that varies with the date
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
