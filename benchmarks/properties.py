"""Random valid problems against an independent oracle: `python -m benchmarks.properties`.

Each is read off a random matrix, so none may be refused, and every success must pass the oracle.
"""

import argparse
import collections
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path

import jax
import numpy as np

import niep_jax
from benchmarks import machine
from benchmarks.families import Case
from benchmarks.report import write_page
from benchmarks.witnesses import EXTRAS, random_problem, with_ranges
from niep_jax._problem.structure import STRUCTURES
from tests import oracle

FAULTS = ("refused", "wrong", "crashed")

PER_SHAPE = 5
"""Problems drawn for each choice of order and keywords, as each choice is compiled."""


def assert_right(solution: niep_jax.Solution, case: Case) -> None:
    """A success meets every constraint and has the eigenvalues, and `verify` says so too."""
    oracle.assert_solves(solution, case.spectrum, 1e-6, **case.options)
    report = niep_jax.verify(solution, case.spectrum, **case.options)
    assert report.ok, report.reason


def outcome(case: Case, key: int) -> tuple[str, str]:
    """How the problem ends, and any details of a fault."""
    try:
        verdict = niep_jax.check(case.spectrum, **case.options)
        solution = niep_jax.solve(case.spectrum, key=key, **case.options)
    except Exception as error:
        return "crashed", repr(error)
    if verdict.realizable is False or solution.status == niep_jax.Status.NOT_REALIZABLE:
        return "refused", verdict.reason
    if not solution.success:
        return "unsolved", solution.message
    try:
        assert_right(solution, case)
    except AssertionError as error:
        return "wrong", repr(error)
    return "solved", ""


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.properties", description=__doc__)
    parser.add_argument("--structures", nargs="+", choices=STRUCTURES, default=list(STRUCTURES))
    parser.add_argument("--sizes", type=int, nargs="+", default=[2, 3, 5, 8, 13, 40])
    parser.add_argument("--shapes", type=int, default=12, help="choices for each structure")
    parser.add_argument("--ranges", action="store_true", help="add tolerances and regions")
    parser.add_argument("--seed", type=int, default=1000)
    parser.add_argument("--out", type=Path, default=Path(__file__).parent / "results/properties.md")
    options = parser.parse_args(arguments)
    machine.start(float32=False)
    warnings.simplefilter("ignore", niep_jax.UnsolvedWarning)

    rows = []
    for structure in options.structures:
        counts = collections.Counter(dict.fromkeys(("solved", "unsolved", *FAULTS), 0))
        for shape in range(options.shapes):
            seed = [options.seed, list(STRUCTURES).index(structure), shape]
            rng = np.random.default_rng(seed)
            n = options.sizes[shape % len(options.sizes)]
            extras = tuple(extra for extra in EXTRAS if rng.random() < 0.3)
            for key in range(PER_SHAPE):
                case = random_problem(structure, n, extras, np.random.default_rng([*seed, key + 1]))
                if options.ranges:  # the same choice for a shape, so that it is compiled once
                    case = with_ranges(case, np.random.default_rng([*seed, 0]))
                end, details = outcome(case, key)
                counts[end] += 1
                if details:
                    print(end, structure, n, extras, [*seed, key + 1], details, flush=True)
            jax.clear_caches()
        rows.append({"structure": structure, **counts})
        print(rows[-1], flush=True)
    text = (
        "Written by `python -m benchmarks.properties`. Each problem is read off a random matrix of "
        f"an order in {options.sizes}, with a random choice of zeros, prescribed entries, bounds, "
        "eigenvectors, a stationary distribution, linear conditions and a partial spectrum. A "
        "success is wrong if it fails `tests/oracle.py`, with eigenvalues within 1e-6·ρ."
    )
    write_page(options.out, "Random valid problems", text, machine.describe(), {"Outcomes": rows})
    return int(any(row[fault] for row in rows for fault in FAULTS))


if __name__ == "__main__":
    sys.exit(main())
