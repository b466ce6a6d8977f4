"""Runs a released version beside this one, each in its own process."""

import contextlib
import io
import json
import os
import pickle
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.families import Case

RELEASED, LATEST = "d5b58cb", "b78856b"
"""The first release and the last."""

ROOT = Path(__file__).parents[1]

PROGRAM = """
import json, pickle, sys, time, warnings
import jax, niep_jax
warnings.simplefilter("ignore", niep_jax.UnsolvedWarning)
spans, runs = [], []
jax.monitoring.register_event_duration_secs_listener(lambda *event, **_: spans.append(event))
for spectrum, options in pickle.load(sys.stdin.buffer):
    for _ in range(2):  # a call that compiled is made again
        spans.clear()
        start = time.perf_counter()
        solution = jax.block_until_ready(niep_jax.solve(spectrum, **options))
        seconds = time.perf_counter() - start
        if not spans:
            break
    ok = solution.success and niep_jax.verify(solution.matrix, spectrum, **options).ok
    runs.append((seconds, bool(ok)))
print(json.dumps(runs))
"""

Runs = list[tuple[float, bool]]
"""For each case, the seconds of a warm call, and whether it was solved and verified."""


def _times(package_parent: Path, cases: list[Case], float32: bool) -> Runs:
    data = pickle.dumps([(case.spectrum, case.options) for case in cases])
    environment = os.environ | {"JAX_ENABLE_X64": str(int(not float32)), "PYTHONPATH": ""}
    command = [sys.executable, "-c", PROGRAM]  # which imports from its working directory first
    printed = subprocess.check_output(command, input=data, env=environment, cwd=package_parent)
    return json.loads(printed)


@contextlib.contextmanager
def checkout(commit: str) -> Iterator[Path | None]:
    """A folder with that commit's package and today's benchmarks. None without a git clone."""
    try:
        command = ["git", "archive", commit, "niep_jax"]
        archive = subprocess.run(command, cwd=ROOT, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        yield None
        return
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(folder, filter="data")
        for name in ("benchmarks", "tests"):
            Path(folder, name).symlink_to(ROOT / name)
        yield Path(folder)


def compare(cases: list[Case], float32: bool) -> tuple[Runs, Runs] | None:
    """This version's runs and those of `RELEASED`. None without a clone that has that commit."""
    with checkout(RELEASED) as folder:
        return folder and (_times(ROOT, cases, float32), _times(folder, cases, float32))
