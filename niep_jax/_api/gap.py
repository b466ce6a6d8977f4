"""`optimize` with the objective "gap"."""

from typing import Unpack

from niep_jax._api.solve import execute
from niep_jax._problem import words
from niep_jax._problem.inputs import SpectrumLike
from niep_jax._problem.keywords import Options, SolverOptions, select
from niep_jax._problem.numbers import whole_number
from niep_jax._problem.parse import parse
from niep_jax._problem.problem import Problem
from niep_jax._result.optimum import Optimum
from niep_jax._schedule.call import prepare
from niep_jax._schedule.choose import require_concrete
from niep_jax._schedule.widening import widest

STARTS = 40
"""By default, a problem that is not convex has up to so many restarts, over the order."""


def widest_gap(
    spectrum: SpectrumLike,
    objective: str,
    structure: str,
    *,
    optimizer: object,
    iterations: int,
    progress: bool,
    **options: Unpack[Options],
) -> tuple[Problem, Optimum]:
    """The problem, and the result in standard form."""
    if optimizer is not None:
        raise ValueError('The objective "gap" has a method of its own, and takes no optimizer.')
    problem, solver = parse(spectrum, structure, **options), select(options, SolverOptions)
    if problem.region is None:
        raise ValueError(
            'The objective "gap" moves the eigenvalues that are not given, but all are. Give only '
            f"the leading ones, and the order as {words.option('size')}."
        )
    if solver["restarts"] is None:
        solver["restarts"] = min(STARTS // problem.n, 4)
    call, rounds = prepare(problem, **solver), whole_number(iterations, "iterations", 0)
    require_concrete("optimize", call)
    leading = all(options.get(name) is None for name in ("free_radius", "free_region"))
    return problem, widest(problem, call, leading, rounds, progress, execute)
