"""What the proofs of impossibility find and cost: `python -m benchmarks.theorems`."""

import argparse
import collections
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint

from benchmarks import machine
from benchmarks.report import Row, write_page
from niep_jax._problem.parse import parse
from niep_jax._theory import conflict, refute
from niep_jax._theory.necessary import TRACED, violations
from niep_jax._theory.scaled import rescale

TEXT = (
    "Written by `python -m benchmarks.theorems`. Times are CPU seconds on a loaded machine, after "
    "SciPy's optimiser has been imported. Each chain has a random witness's stationary "
    "distribution and pattern. It is feasible with an upper bound at the witness's largest entry. "
    "It clashes when `constraints` also gives each state's first two transitions at least 0.6. "
    "The second table draws 720 lists of orders 3 to 20 for each structure, with the other values "
    "uniform in a disc about as large as the Perron root, and counts those that each condition "
    "used under `jit` refutes, and in brackets those that no other of them does."
)


def timings() -> Iterator[Row]:
    rng = np.random.default_rng(0)
    for k, (n, degree) in enumerate([(7, 7), (7, 7), (30, 30), (100, 100), (200, 200), (1000, 8)]):
        pattern = np.roll(np.eye(n), 1, 1) + np.eye(n) + (rng.random((n, n)) < degree / n) > 0
        weights = pattern * rng.random((n, n))
        chain = weights / weights.sum(1, keepdims=True)
        pi = np.linalg.solve(np.eye(n) - chain.T + 1, np.ones(n))
        first = np.argsort(~pattern, axis=1, kind="stable")[:, :2] + n * np.arange(n)[:, None]
        picks = sparse.eye_array(n * n, format="csr")[first.ravel()]
        options = {"size": n, "pattern": pattern, "stationary": pi, "upper": chain.max()}
        row: Row = {"order": n, "entries": int(pattern.sum())}
        for name, more in (("feasible", None), ("clashing", LinearConstraint(picks, 0.6))):
            problem, start = (
                parse([1], "stochastic", constraints=more, **options),
                time.process_time(),
            )
            proved = conflict(problem, None) is not None
            row[name] = f"{time.process_time() - start:.3f}"
            row[f"{name}: refused"] = "yes" if proved else "no"
        if k:  # the first round warms up
            yield row


def refusals() -> Iterator[Row]:
    rng = np.random.default_rng(0)
    for structure in ("general", "stochastic", "symmetric", "generator"):
        found: collections.Counter[str] = collections.Counter()
        for n in (3, 4, 5, 6, 10, 20) * 120:
            k = 0 if structure == "symmetric" else rng.integers((n + 1) // 2)
            z = np.sqrt(rng.random(k)) * np.exp(1j * np.pi * rng.random(k))
            rest = np.r_[z, z.conj(), rng.uniform(-1, 1, n - 1 - 2 * k)] * rng.uniform(0.5, 1.05)
            problem = parse(np.r_[1, rest] - (structure == "generator"), structure)
            if refute(problem, None) is None:
                continue
            s = rescale(problem, 1e-11)
            names = [x.test.__name__ for x in TRACED if any(v.found for v in violations(s, (x,)))]
            found.update(["refused", *(names or ["host only"])])
            found.update(f"{name} alone" for name in names if len(names) == 1)
        row: Row = {"structure": structure, "refused on the host": found["refused"]}
        for name in ("within_row_sums", "perron_root", "nonnegative_sums", "jll", "wedge"):
            row[name] = f"{found[name]} ({found[f'{name} alone']})"
        yield row | {"by none of these": found["host only"]}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path(__file__).parent / "results/theorems.md")
    machine.start(float32=False)
    tables = {"Looking for a conflict": list(timings()), "The traced conditions": list(refusals())}
    write_page(parser.parse_args().out, "Proofs of impossibility", TEXT, machine.describe(), tables)


if __name__ == "__main__":
    main()
