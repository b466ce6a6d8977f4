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

CLEAR_LOSSES, CLEAR_SECONDS = 5, 8.0
"""A part's trial ends once leaving it out has lost so many problems, or cost so much more time."""

TEXT = (
    "Written by `python -m benchmarks.ablation`. Every problem is solved once with the whole "
    "solver, and again without each part that it used. *Plain* is `solve`, and *traced* is the "
    "routes of a traced call, run by `solve_batch`. A problem counts as solved if the oracle "
    "agrees. *Reducible* counts the answers that are connected only with the part. A plan or a "
    "metric that is left out "
    "gives its turn to the first of the others. Times are CPU seconds without compilation, summed "
    "over the problems tried. A trial is *cut short* once it has lost "
    f"{CLEAR_LOSSES} problems on balance, or cost {CLEAR_SECONDS:g} more seconds."
)

_compilations: list[object] = []


class Outcome(NamedTuple):
    solved: bool
    wrong: bool
    connected: bool
    seconds: float
    used: frozenset[str]


@dataclasses.dataclass
class Trial:
    tried: int = 0
    lost: int = 0
    gained: int = 0
    reducible: int = 0
    whole: float = 0.0
    without: float = 0.0

    @property
    def is_clear(self) -> bool:
        return self.lost - self.gained >= CLEAR_LOSSES or self.without - self.whole >= CLEAR_SECONDS

    def add(self, whole: Outcome, without: Outcome) -> None:
        self.tried += 1
        self.lost += whole.solved and not without.solved
        self.gained += without.solved and not whole.solved
        self.reducible += whole.connected and without.solved and not without.connected
        self.whole += whole.seconds
        self.without += without.seconds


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
    connected = right and "reducible" not in solution.message
    return Outcome(right, claimed and not right, connected, seconds, frozenset(switches.used))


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
            "reducible": trial.reducible,
            "seconds with": trial.whole,
            "time without, over that": trial.without / trial.whole,
        }
        for (part, mode), trial in sorted(trials.items())
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", help="the groups whose name holds this text")
    parser.add_argument("--out", type=Path, default=Path("benchmarks/out/ablation.md"))
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore", niep_jax.UnsolvedWarning)
    jax.monitoring.register_event_duration_secs_listener(
        lambda x, *_, **__: _compilations.append(x)
    )
    trials: dict[tuple[str, str], Trial] = collections.defaultdict(Trial)
    rows, count = [], 0
    with switches.installed():
        for group in (group for group in groups() if options.only in group.name):
            count += len(group.cases)
            for mode in ("plain", "traced")[: 1 + group.traced]:
                rows.append(measure(group, mode, trials))
                print(rows[-1], flush=True)
            tables = {"The parts": part_rows(trials), f"The {count} problems": rows}
            write_page(options.out, "What each part buys", TEXT, machine.describe(), tables)


if __name__ == "__main__":
    main()
