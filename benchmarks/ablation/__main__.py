"""What each part of the solver buys: `python -m benchmarks.ablation`."""

import argparse
import collections
import dataclasses
import time
import warnings
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np

import niep_jax
from benchmarks import machine
from benchmarks.ablation import switches
from benchmarks.ablation.problems import Group, groups
from benchmarks.families import Case
from benchmarks.report import Row, write_page
from benchmarks.success import is_right
from tests.oracle import is_irreducible

CLEAR_LOSSES, CLEAR_SECONDS = 5, 8.0
"""A part's trial ends once leaving it out has lost so many problems, or cost so much more time."""

TEXT = (
    "Written by `python -m benchmarks.ablation`. Every problem is solved once with the whole "
    "solver, and again without each part that it used. *Plain* is `solve`, and *traced* is the "
    "routes of a traced call, run by `solve_batch`. A problem counts as solved if the oracle "
    "agrees. *Spoilt* counts the answers that need the part to be connected by entries of at least "
    "1e-3 of the largest, with an eigenvalue error of at most 1e-7. A plan or a "
    "metric that is left out "
    "gives its turn to the first of the others. Times are CPU seconds without compilation, summed "
    "over the problems tried. A trial is *cut short* once it has lost "
    f"{CLEAR_LOSSES} problems on balance, or cost {CLEAR_SECONDS:g} more seconds. A "
    "disagreement is a success whose eigenvalues LAPACK puts more than 1e-6·ρ away, as it does for "
    "the published list that has only defective matrices."
)

_compilations: list[object] = []


class Outcome(NamedTuple):
    solved: bool
    wrong: bool
    usable: bool
    seconds: float
    used: frozenset[str]


@dataclasses.dataclass
class Trial:
    tried: int = 0
    lost: int = 0
    gained: int = 0
    spoilt: int = 0
    whole: float = 0.0
    without: float = 0.0

    @property
    def is_clear(self) -> bool:
        return self.lost - self.gained >= CLEAR_LOSSES or self.without - self.whole >= CLEAR_SECONDS

    def add(self, whole: Outcome, without: Outcome) -> None:
        self.tried += 1
        self.lost += whole.solved and not without.solved
        self.gained += without.solved and not whole.solved
        self.spoilt += whole.usable and without.solved and not without.usable
        self.whole += whole.seconds
        self.without += without.seconds


def is_usable(matrix: np.ndarray, error: float) -> bool:
    """Connected by entries of at least 1e-3 of the largest, and with accurate eigenvalues."""
    return error <= 1e-7 and is_irreducible(matrix, 1e-3)


def run(case: Case, traced: bool, without: frozenset[str] = frozenset()) -> Outcome:
    switches.left_out = set(without)
    for _ in range(2):  # a call that compiled is made again
        switches.used.clear()
        _compilations.clear()
        start = time.process_time()
        if traced:
            solution = niep_jax.solve_batch([case.spectrum], **case.options, chunk_size=1)[0]
        else:
            solution = jax.block_until_ready(niep_jax.solve(case.spectrum, **case.options))
        seconds = time.process_time() - start
        if not _compilations:
            break
    claimed = bool(solution.success)
    right = claimed and is_right(np.asarray(solution.matrix), case)
    usable = right and is_usable(np.asarray(solution.matrix), float(solution.eigenvalue_error))
    return Outcome(right, claimed and not right, usable, seconds, frozenset(switches.used))


def measure(group: Group, mode: str, trials: dict[tuple[str, str], Trial]) -> Row:
    outcomes = [run(case, mode == "traced") for case in group.cases]
    for case, whole in zip(group.cases, outcomes, strict=True):
        for part in sorted(whole.used):
            if not (trial := trials[part, mode]).is_clear:
                trial.add(whole, run(case, mode == "traced", frozenset([part])))
    return {
        "problems": group.name,
        "call": mode,
        "solved": f"{sum(x.solved for x in outcomes)}/{len(outcomes)}",
        "oracle disagrees": sum(x.wrong for x in outcomes),
        "seconds": sum(x.seconds for x in outcomes),
    }


def part_rows(trials: dict[tuple[str, str], Trial]) -> list[Row]:
    return [
        {
            "left out": part,
            "call": mode,
            "tried": f"{trial.tried}{', cut short' * trial.is_clear}",
            "lost": trial.lost,
            "gained": trial.gained,
            "spoilt": trial.spoilt,
            "seconds with": trial.whole,
            "time without, over that": trial.without / trial.whole,
        }
        for (part, mode), trial in sorted(trials.items())
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", default=[""], help="parts of the groups' names")
    parser.add_argument("--out", type=Path, default=Path("benchmarks/out/ablation.md"))
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore", UserWarning)
    jax.monitoring.register_event_duration_secs_listener(
        lambda x, *_, **__: _compilations.append(x)
    )
    trials: dict[tuple[str, str], Trial] = collections.defaultdict(Trial)
    rows, count = [], 0
    with switches.installed():
        for group in (group for group in groups() if any(x in group.name for x in options.only)):
            count += len(group.cases)
            for mode in ("plain", "traced")[: 1 + group.traced]:
                rows.append(measure(group, mode, trials))
                print(rows[-1], flush=True)
            tables = {"The parts": part_rows(trials), f"The {count} problems": rows}
            write_page(options.out, "What each part buys", TEXT, machine.describe(), tables)


if __name__ == "__main__":
    main()
