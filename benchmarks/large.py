"""Times the commonest large requests in units of one matrix product, beside the last release."""

import argparse
import json
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

import jax
import numpy as np

import niep_jax
from benchmarks import machine, released
from benchmarks.families import Case, draw, structured
from benchmarks.report import Row, markdown, write_page

TEXT = (
    "Written by `python -m benchmarks.large`. Each figure is the median CPU time of plain calls "
    "with {keys} keys at n = {n}, over that of U, one jitted float64 product of that order timed "
    "between the calls. A first call also compiles, and is in CPU seconds. Each version runs in "
    "its own process. A result is *checked* if every call succeeded, and `verify` accepts the "
    "last. On a shared machine the ratios vary by a third or more between runs."
)

PROBLEMS: dict[str, tuple[Callable[[int], Case], float | None]] = {
    "a chain with λ₂ = 0.9": (lambda n: _chain("stochastic", n), 20),
    "reversible, whole spectrum": (lambda n: structured("reversible", n, 0), 35),
    "symmetric, whole spectrum": (lambda n: structured("symmetric", n, 0), 17),
    "Example 1": (lambda n: draw("dense", n, 0), None),
    "Example 2": (lambda n: draw("prescribed", n, 0), None),
    "a reversible chain with λ₂ = 0.9": (lambda n: _chain("reversible", n), None),
}
"""With the target in U. None means no slower than the release."""


def _chain(structure: str, n: int) -> Case:
    return Case(np.array([1, 0.9]), {"structure": structure, "size": n}, None)


def _seconds(call: Callable[[], object]) -> float:
    start = time.process_time()
    jax.block_until_ready(call())
    return time.process_time() - start


def measure(case: Case, n: int, keys: int) -> Row:
    product, factor = jax.jit(lambda a: a @ a), jax.numpy.ones((n, n))
    found = []

    def solve() -> niep_jax.Solution:
        found.append(niep_jax.solve(case.spectrum, key=len(found), **case.options))
        return found[-1]

    first, _ = _seconds(solve), _seconds(lambda: product(factor))
    pairs = [(_seconds(solve), _seconds(lambda: product(factor))) for _ in range(keys)]
    calls, products = map(statistics.median, zip(*pairs, strict=True))
    checked = all(x.success for x in found) and niep_jax.verify(found[-1]).ok
    return {
        "U": calls / products,
        "first call": first,
        "steps": statistics.fmean(int(x.steps) for x in found),
        "CG iterations": statistics.fmean(int(x.cg_steps) for x in found),
        "positive entries": float(np.mean(np.asarray(found[-1].matrix) > 0)),
        "checked": bool(checked),
    }


def _in_process(folder: Path, n: int, keys: int) -> list[Row]:
    command = [sys.executable, "-m", "benchmarks.large", "--here", f"--order={n}", f"--keys={keys}"]
    environment = os.environ | {"PYTHONPATH": ""}  # so it imports from its working directory
    return json.loads(subprocess.check_output(command, cwd=folder, env=environment))


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.large", description=__doc__)
    parser.add_argument("--order", type=int, default=1000)
    parser.add_argument("--keys", type=int, default=5)
    parser.add_argument("--here", action="store_true", help="print one version's figures as JSON")
    parser.add_argument("--out", type=Path, default=Path(__file__).parent / "results/large.md")
    options = parser.parse_args()
    n, keys = options.order, options.keys
    machine.start(float32=False)
    if options.here:
        print(json.dumps([measure(make(n), n, keys) for make, _ in PROBLEMS.values()]))
        return
    with released.checkout(released.LATEST) as folder:
        if folder is None:
            raise SystemExit(f"This needs a git clone that has the commit {released.LATEST}.")
        versions = _in_process(released.ROOT, n, keys), _in_process(folder, n, keys)
    rows = []
    for (name, (_, target)), now, old in zip(PROBLEMS.items(), *versions, strict=True):
        before = {f"{field}, {released.LATEST}": old[field] for field in ("U", "first call")}
        verdict = {"target": target or "no slower", "met": now["U"] <= (target or old["U"])}
        rows.append({"problem": name} | now | before | verdict)
    print(markdown(rows))
    text = TEXT.format(n=n, keys=keys)
    write_page(options.out, "Large problems", text, machine.describe(), {"Times": rows})


if __name__ == "__main__":
    main()
