"""The public `fit`."""

from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from niep_jax._api.solve import execute
from niep_jax._problem import words
from niep_jax._problem.arrays import is_traced
from niep_jax._problem.inputs import SpectrumLike
from niep_jax._problem.keywords import Options, SolverOptions, select, takes
from niep_jax._problem.numbers import as_numbers, reject, whole_number
from niep_jax._problem.parse import parse
from niep_jax._result.optimum import Optimum
from niep_jax._schedule.call import prepare
from niep_jax._schedule.choose import announced, only_concrete, require_concrete
from niep_jax._schedule.fitting import closest

STARTS = 160
"""By default there are up to so many restarts, over the order."""


@takes(Options)
def fit(
    spectrum: SpectrumLike,
    structure: str = "general",
    *,
    weights: ArrayLike = 1,
    iterations: int = 500,
    progress: bool = False,
    **options: Unpack[Options],
) -> Optimum:
    """Finds a matrix that meets every constraint, with eigenvalues as close as it can to these.

    It minimises ‖weights·(reached − spectrum)‖₂ from several starts, and keeps the best local
    minimum. With `within`, a value's distance is that from its range. Runs in NumPy: call it
    outside `jax.jit`, `jax.vmap` and `jax.grad`.

    Args:
        spectrum: real or complex eigenvalues, in any order. They need not be realizable.
        weights: a number for all of them, or one for each. An infinite weight holds its value, and
            a zero lets it go anywhere.
        iterations: the most steps from one start.
        progress: whether to show progress bars.

    Returns:
        An `Optimum` whose `objective` is that distance. Its `eigenvalues`, `problem`, proof and
        `success` are for the spectrum reached.

    Raises:
        ValueError, TypeError: for malformed or traced input.

    >>> chain = niep_jax.fit([1, 0.5, -0.76, -0.76], "stochastic")
    >>> round(float(chain.objective), 5), sorted(chain.eigenvalues.real.round(3).tolist())
    (0.01155, [-0.753, -0.753, 0.507, 1.0])
    """
    problem, solver = parse(spectrum, structure, **options), select(options, SolverOptions)
    if solver["restarts"] is None:
        solver["restarts"] = min(STARTS // problem.n, 20)
    call = prepare(problem, **solver)
    require_concrete("fit", call)
    each, steps = _weights(weights, problem.re.size), whole_number(iterations, "iterations", 0)
    follows = all(options.get(name) is None for name in ("free_radius", "free_region"))
    return announced(*closest(problem, call, each, follows, steps, progress, execute))


def _weights(weights: ArrayLike, count: int) -> np.ndarray:
    numbers = as_numbers(weights, "weights", "biuf")
    if is_traced(numbers):
        raise TypeError(only_concrete("fit"))
    if numbers.shape not in ((), (count,)):
        raise ValueError(
            f"{words.option('weights')} must be a number, or one for each of the {count} "
            f"eigenvalues given, not of shape {numbers.shape}."
        )
    reject(~(numbers >= 0), numbers, "weights", "a weight must be 0 or more")
    return np.broadcast_to(numbers, count).astype(float)
