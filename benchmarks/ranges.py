"""Rounded eigenvalues and regions, on problems with a witness: `python -m benchmarks.ranges`."""

import argparse
import collections
import os
import sys
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import jax
import numpy as np

import niep_jax
from benchmarks import machine
from benchmarks.families import Case
from benchmarks.report import Row, write_page
from benchmarks.witnesses import REGIONS, far_from_zero, random_problem, rounded
from niep_jax._problem.arrays import float64
from niep_jax._problem.structure import STRUCTURES
from tests import oracle

ROUNDINGS = ((2, False), (3, False), (2, True), (3, True))
"""The number of digits, and whether they are significant ones or decimals."""

TARGETS = {"rounded, plain": 0.97, "rounded, traced": 0.97, "regions, plain": 0.95}

TEXT = (
    "Written by `python -m benchmarks.ranges{flags}`. A rounded problem is the spectrum of a "
    "random matrix of the structure, with ρ about 1, to 2 or 3 decimals or significant digits. "
    "`within` is half a unit, or √2 times that for a pair. A region is the tightest of its kind "
    "about the eigenvalues of M + 2n·P after the first, where M is random and P a permutation or "
    "the identity. A success that `tests/oracle.py` rejects is *wrong*. Each combination is "
    "compiled apart, so without `--all` a structure has one kind of region at each order, and is "
    "traced at one order. The ring's time is CPU time on a shared machine, compiling included."
)


def rounded_cases(structure: str, n: int, count: int, seed: int) -> Iterator[Case]:
    number = list(STRUCTURES).index(structure)
    for k in range(count):
        case = random_problem(structure, n, (), np.random.default_rng([seed, number, n, k]))
        if structure in ("general", "symmetric", *oracle.UNSIGNED):  # decimals need a scale
            size = np.abs(case.spectrum).max()
            case = case._replace(spectrum=case.spectrum / size, source=case.source / size)
        yield rounded(case, *ROUNDINGS[(k + number) % len(ROUNDINGS)])


def region_cases(structure: str, n: int, kind: str, count: int, seed: int) -> Iterator[Case]:
    number = list(STRUCTURES).index(structure)
    for k in range(count):
        yield far_from_zero(structure, n, kind, np.random.default_rng([seed, number, n, k]))


def ending(solution: niep_jax.Solution, case: Case, error: float = 1e-6) -> str:
    if not solution.success:
        return "refused" if solution.status == niep_jax.Status.NOT_REALIZABLE else "unsolved"
    try:
        oracle.assert_constraints(solution.matrix, case.spectrum, **case.options)
    except AssertionError:
        return "wrong"
    right = oracle.spectrum_error(solution.matrix, case.spectrum, **case.options) <= error
    return "solved" if right else "wrong"


def plain(case: Case) -> niep_jax.Solution:
    return niep_jax.solve(case.spectrum, **case.options)


def traced(structure: str) -> Callable[[Case], niep_jax.Solution]:
    compiled = jax.jit(lambda values, within: niep_jax.solve(values, structure, within=within))
    return lambda case: compiled(case.spectrum, case.options["within"])


def ring() -> Row:
    case = Case(np.ones(1), {"size": 512, "free_region": niep_jax.Region(0.6, 0.95)}, None)
    start = time.process_time()
    with float64(False):
        solution = niep_jax.solve(np.float32(case.spectrum), **case.options)
    seconds = time.process_time() - start
    moduli = np.sort(np.abs(np.linalg.eigvals(np.asarray(solution.matrix, float))))
    figures = {"least modulus": moduli[0], "second largest": moduli[-2], "ρ": moduli[-1]}
    met = ending(solution, case, 1e-3) == "solved"
    return {"dtype": str(solution.matrix.dtype), **figures, "seconds": seconds, "target met": met}


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.ranges", description=__doc__)
    parser.add_argument("--structures", nargs="+", choices=STRUCTURES, default=list(STRUCTURES))
    parser.add_argument("--all", action="store_true", help="every combination, not each in turn")
    parser.add_argument("--sizes", type=int, nargs="+", default=[5, 30, 200])
    parser.add_argument("--counts", type=int, nargs="+", default=[12, 8, 3], help="for each size")
    parser.add_argument("--seed", type=int, default=1000)
    parser.add_argument("--no-ring", action="store_true")
    parser.add_argument("--out", type=Path, default=Path(__file__).parent / "results/ranges.md")
    options = parser.parse_args(arguments)
    machine.start(float32=False)
    warnings.simplefilter("ignore", niep_jax.UnsolvedWarning)
    tallies: dict[tuple[str, int], collections.Counter] = collections.defaultdict(
        collections.Counter
    )
    misses: list[Row] = []

    def run(group: str, kind: str, solver: Callable[[Case], niep_jax.Solution], case: Case) -> None:
        start, n = time.process_time(), len(case.source)
        solution = jax.block_until_ready(solver(case))
        seconds, end = time.process_time() - start, ending(solution, case)
        tallies[group, n].update({end: 1, "problems": 1})
        row = {"group": group, "kind": kind, "structure": case.options["structure"], "n": n}
        print(*row.values(), end, solution.route, f"{seconds:.1f}", flush=True)
        if end != "solved":
            misses.append(row | {"end": end})

    for turn, (n, count) in enumerate(zip(options.sizes, options.counts, strict=True)):
        for number, structure in enumerate(options.structures):
            compiled = traced(structure)
            for case in rounded_cases(structure, n, count, options.seed):
                run("rounded, plain", "", plain, case)
                if options.all or number % len(options.sizes) == turn:
                    run("rounded, traced", "", compiled, case)
            kinds = REGIONS if options.all else [list(REGIONS)[(number + 2 * turn) % len(REGIONS)]]
            for kind in kinds:
                for case in region_cases(structure, n, kind, count, options.seed):
                    run("regions, plain", kind, plain, case)
            jax.clear_caches()
    columns = ("problems", "solved", "unsolved", "refused", "wrong")
    rows = [
        {"group": group, "n": n, **{name: tally[name] for name in columns}}
        | {"target": f"{TARGETS[group]:.0%}"}
        | {"met": tally["solved"] >= TARGETS[group] * tally["problems"]}
        for (group, n), tally in sorted(tallies.items())
    ]
    tables = {"Witnesses": rows, "The problems that were not solved": misses}
    tables["Moduli from 0.6 to 0.95 under ρ = 1, n = 512"] = [] if options.no_ring else [ring()]
    text = TEXT.format(
        flags="".join(f" {x}" for x in (sys.argv[1:] if arguments is None else arguments))
    )
    conditions = machine.describe() | {"XLA flags": os.environ.get("XLA_FLAGS", "none").strip()}
    write_page(options.out, "Tolerances and regions", text, conditions, tables)
    return int(any(row["refused"] or row["wrong"] for row in rows))


if __name__ == "__main__":
    sys.exit(main())
