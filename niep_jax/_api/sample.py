"""The public `sample`."""

import contextlib
import dataclasses
import itertools
from collections.abc import Callable, Iterator
from typing import Any, Unpack

import jax
import numpy as np

from niep_jax._api.solve import execute
from niep_jax._local.result import judged
from niep_jax._problem import words
from niep_jax._problem.arrays import float64, is_traced
from niep_jax._problem.inputs import SpectrumLike
from niep_jax._problem.keywords import Options, SolverOptions, select, takes
from niep_jax._problem.numbers import whole_number
from niep_jax._problem.parse import parse
from niep_jax._problem.problem import Problem
from niep_jax._result.ensemble import Ensemble, MixingWarning
from niep_jax._result.solution import Solution, UnsolvedWarning, reoriented
from niep_jax._result.status import RouteCode
from niep_jax._schedule import devices
from niep_jax._schedule.call import Call, prepare


@takes(Options)
def sample(
    spectrum: SpectrumLike,
    structure: str = "general",
    *,
    count: int,
    chains: int = 16,
    iterations: int | None = None,
    progress: bool = False,
    **options: Unpack[Options],
) -> Ensemble:
    """Draws matrices from the uniform law on those allowed, conditioned on the eigenvalues.

    Runs chains of constrained Hamiltonian Monte Carlo from different solutions until they have
    mixed, and thins them by their autocorrelation. It suits whole spectra up to order 10, and a few
    eigenvalues up to order 30. It works in float64 on the CPU: call it outside `jax.jit`.

    Args:
        spectrum: distinct real or complex eigenvalues, in any order.
        count: how many draws.
        chains: how many chains. With more, a separate piece of the solutions is less easily missed.
        iterations: the most sweeps of each chain. By default 2,000, or 50 for each of its draws.
        progress: whether to show a progress bar.

    Returns:
        An `Ensemble`: a batch of NumPy arrays that also has `effective_size`, `r_hat` and `mixed`.
        Chains that have not mixed give a `MixingWarning`, and no solution an `UnsolvedWarning`.

    Raises:
        ValueError, TypeError: for malformed or traced input, an order that is too large, repeated
            eigenvalues, and solutions that are unbounded or all lie on their bounds.

    >>> draws = niep_jax.sample([1, 0.5, -0.2], "stochastic", count=400)
    >>> draws.matrix.shape, round(float(draws.matrix[:, 0, 0].mean()), 1)
    ((400, 3, 3), 0.4)
    """
    from niep_jax._local.sampling import limits

    count, chains = whole_number(count, "count", 1), whole_number(chains, "chains", 2)
    each = -(-count // chains)
    least = 2 * max(each, 5)
    most = (
        max(2000, 50 * each)
        if iterations is None
        else whole_number(iterations, "iterations", least)
    )
    with devices.own_settings():
        problem, solver = parse(spectrum, structure, **options), select(options, SolverOptions)
        call = prepare(problem, **solver)
        if is_traced((problem, call.tol, call.warm, jax.device_put(call.key))):
            raise TypeError(
                "sample measures its chains as they run: call it outside jax.jit and vmap."
            )
        limits.require_size(problem, count)
        with float64(True), jax.default_device(devices.host_device()), _bar(progress) as report:
            ensemble = _drawn(problem, call, solver, count, chains, most, report)
    if not ensemble.success.all():
        words.warn(ensemble.message, UnsolvedWarning)
    elif not ensemble.mixed:
        words.warn(ensemble.message, MixingWarning)
    return ensemble


def solutions_of(
    problem: Problem, solver: dict[str, Any], rng: np.random.Generator
) -> Iterator[Solution]:
    """What `solve` gives for one key after another. Only the first starts from `init`."""
    while True:
        solver = solver | {"key": int(rng.integers(2**31))}
        yield execute(problem, prepare(problem, **solver))
        solver["init"] = None


def _drawn(
    problem: Problem,
    call: Call,
    solver: dict[str, Any],
    count: int,
    chains: int,
    most: int,
    report: Callable[[int, int], None],
) -> Ensemble:
    from niep_jax._local.sampling import interior, limits
    from niep_jax._schedule.chains import draw

    rng, dtype = np.random.default_rng(np.asarray(call.key)), call.inputs.re.dtype

    stream = solutions_of(problem, solver, rng)
    if not (first := next(stream)).success:
        narrowed = jax.tree.map(
            lambda x: np.asarray(x, dtype if x.dtype.kind == "f" else None), first
        )
        return _ensemble(problem, [narrowed] * count, 0, np.nan)
    limits.require_law(problem)
    found = [first, *filter(bool, itertools.islice(stream, chains // 2))]
    solutions = np.array([solution.matrix for solution in found], float)
    manifold = interior.manifold_of(problem, solutions, max(float(s.residual) for s in found))
    if not (starts := interior.starts(manifold, solutions, chains, rng)).size:
        raise ValueError(limits.no_interior())
    draws = draw(manifold, starts, count, most, rng, report)
    counts = {"route_code": RouteCode.SAMPLER.value, "steps": draws.sweeps}
    verdicts = [
        judged(problem, c, float(call.tol), 1, dtype, None, **counts) for c in draws.matrices
    ]
    return _ensemble(problem, verdicts, draws.effective_size, draws.r_hat)


def _ensemble(problem: Problem, draws: list[Solution], size: float, r_hat: float) -> Ensemble:
    batch = jax.tree.map(lambda *leaves: np.stack(leaves), *draws)
    fields = {field.name: getattr(batch, field.name) for field in dataclasses.fields(Solution)}
    figures = np.asarray([size, r_hat], batch.matrix.dtype)
    problems = jax.tree.map(lambda x: np.broadcast_to(x, (len(draws), *np.shape(x))), problem)
    return reoriented(Ensemble(**fields, effective_size=figures[0], r_hat=figures[1]), problems)


@contextlib.contextmanager
def _bar(shown: bool) -> Iterator[Callable[[int, int], None]]:
    if not shown:
        yield lambda done, planned: None
        return
    from tqdm.auto import tqdm

    with tqdm(desc="sample", unit=" sweeps") as bar:

        def report(done: int, planned: int) -> None:
            bar.total = max(done, planned)
            bar.update(done - bar.n)

        yield report
