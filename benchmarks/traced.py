"""The wait for a traced call, and what it solves, beside the last release's figures.

Run it as `python -m benchmarks.traced`. Each measurement has a new process with no compiled
programs, which is this module again, in a folder with one version of the package or the other.
"""

import argparse
import functools
import json
import os
import statistics
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np

import niep_jax
from benchmarks import machine, numpy_newton, released
from benchmarks.report import Row, write_page
from benchmarks.sections.batches import EVERY, HOPELESS
from benchmarks.success import FIRST_SEED, is_right
from benchmarks.timing import batch_of
from benchmarks.touching import KINDS, touching

MEMBERS, WITNESSES, REPEATS = 1000, 50, 7

TEXT = (
    f"Written by `python -m benchmarks.traced`, with release {released.LATEST} in the same run. "
    "Times are CPU seconds over all threads. A compilation counts tracing and lowering too, and is "
    f"timed once. A warm time is the least of {REPEATS}. NumPy is the paper's algorithm, on a "
    "tenth of the spectra. The hopeless spectrum is (3.01, 3, −2, −2, −2, 0, ...), and is given "
    "to `solve_batch`. "
    "The witnesses are those of `benchmarks/touching.py`, with their pattern, bounds and "
    "distribution traced, and count as solved if the oracle agrees."
)


def cpu_seconds(call: Callable[[], Any]) -> float:
    start = time.process_time()
    jax.block_until_ready(call())
    return time.process_time() - start


def warm_seconds(call: Callable[[], Any]) -> float:
    return min(cpu_seconds(call) for _ in range(1 + REPEATS))


def compiling(function: Callable[..., Any], argument: np.ndarray) -> float:
    jax.block_until_ready(jax.numpy.ones(2) + 1)  # starts the backend
    return cpu_seconds(lambda: jax.jit(function).lower(argument).compile())


def jit() -> Row:
    return {"jit": compiling(niep_jax.solve, batch_of(1, 64)[0])}


def no_restarts() -> Row:
    return {
        "no_restarts": compiling(functools.partial(niep_jax.solve, restarts=0), batch_of(1, 64)[0])
    }


def first_stage() -> Row:
    solve = functools.partial(niep_jax.solve, method="first_stage")
    return {"first_stage": compiling(solve, batch_of(1, 64)[0])}


def grad() -> Row:
    slope = jax.grad(lambda spectrum: (niep_jax.solve(spectrum).matrix ** 2).sum())
    return {"grad": compiling(slope, batch_of(1, 64)[0].real)}


def vmap() -> Row:
    spectra, solve = batch_of(MEMBERS, 10), jax.jit(jax.vmap(niep_jax.solve))
    jax.block_until_ready(jax.numpy.ones(2) + 1)
    seconds = cpu_seconds(lambda: solve.lower(spectra).compile())
    assert solve(spectra).success.all()

    def by_numpy(k: int) -> float | None:
        start, bound = time.process_time(), 1e-11 * np.linalg.norm(spectra[k])
        solved = numpy_newton.solve(spectra[k], bound, k)[1]
        return time.process_time() - start if solved else None

    each = statistics.mean(filter(None, map(by_numpy, range(MEMBERS // 10))))
    return {"vmap": seconds, "speed-up": each * MEMBERS / warm_seconds(lambda: solve(spectra))}


def hopeless() -> Row:
    spectra = batch_of(MEMBERS, 10)
    marked = np.arange(MEMBERS) % EVERY == EVERY // 2
    mixed = np.where(marked[:, None], HOPELESS, spectra)
    assert (niep_jax.solve_batch(mixed).success != marked).all()
    times = [warm_seconds(functools.partial(niep_jax.solve_batch, x)) for x in (mixed, spectra)]
    return {"hopeless": times[0] / times[1]}


def witnesses() -> Row:
    solved, solve = [], jax.jit(niep_jax.solve, static_argnames="structure")
    for kind in KINDS:
        for n in (5, 6):
            for seed in range(FIRST_SEED, FIRST_SEED + WITNESSES):
                case = touching(kind, n, seed)
                made = solve(case.spectrum, **case.options)
                solved.append(bool(made.success) and is_right(np.asarray(made.matrix), case))
    return {"witnesses": 100 * statistics.mean(solved)}


PARTS = {f.__name__: f for f in (jit, no_restarts, first_stage, grad, vmap, hopeless, witnesses)}


def in_own_process(part: str, folder: Path) -> Row:
    environment = {k: x for k, x in os.environ.items() if k != "JAX_COMPILATION_CACHE_DIR"}
    command = [sys.executable, "-m", "benchmarks.traced", "--measure", part]
    printed = subprocess.check_output(command, cwd=folder, env=environment | {"PYTHONPATH": ""})
    print(folder.name, printed.decode().strip(), flush=True)
    return json.loads(printed)


def tables(now: Row, before: Row) -> dict[str, list[Row]]:
    def compiled(work: str, name: str, target: float | None, against: str = "") -> Row:
        ratio = now[name] / before[against or name]
        row = {"traced and compiled": work, released.LATEST: before.get(name), "now": now[name]}
        return row | {"ratio": ratio, "target": target, "met": target and ratio <= target}

    def run(work: str, name: str, target: float, sign: int) -> Row:
        row = {"measure": work, released.LATEST: before[name], "now": now[name]}
        return row | {"target": target, "met": sign * now[name] >= sign * target}

    return {
        "CPU seconds before the first answer": [
            compiled("`jit(solve)`, n = 64", "jit", 0.45),
            compiled("the same with `restarts=0`", "no_restarts", None),
            compiled('`method="first_stage"`, over the first row', "first_stage", 0.15, "jit"),
            compiled("`jit(grad(...))`, n = 64", "grad", 0.45),
            compiled(f"`jit(vmap(solve))`, {MEMBERS} spectra of n = 10", "vmap", 0.45),
        ],
        "Once compiled": [
            run("that batch: speed-up over NumPy", "speed-up", 150, 1),
            run("time with 1% hopeless spectra, over that without", "hopeless", 5, -1),
            run("witnesses on their bounds, n = 5 and 6: % solved", "witnesses", 97, 1),
        ],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--measure", choices=PARTS, help="print this part's figures alone")
    parser.add_argument("--out", type=Path, default=Path("benchmarks/results/traced.md"))
    options = parser.parse_args()
    machine.start(float32=False)
    warnings.simplefilter("ignore", niep_jax.UnsolvedWarning)
    if options.measure:
        print(json.dumps(PARTS[options.measure]()))
        return
    now, before = {}, {}
    with released.checkout(released.LATEST) as folder:
        if folder is None:
            parser.error(f"this needs a git clone that has commit {released.LATEST}.")
        for part in PARTS:
            now |= in_own_process(part, released.ROOT)
            before |= {} if part == "first_stage" else in_own_process(part, folder)
    write_page(options.out, "Traced calls", TEXT, machine.describe(), tables(now, before))


if __name__ == "__main__":
    main()
