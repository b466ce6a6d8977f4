"""The public `solve`."""

import dataclasses
from typing import Unpack

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh

from niep_jax._newton.algebra.dense import Algebra
from niep_jax._problem.arrays import is_traced
from niep_jax._problem.inputs import SpectrumLike
from niep_jax._problem.keywords import Options, SolverOptions, select, takes
from niep_jax._problem.parse import parse
from niep_jax._problem.problem import Problem
from niep_jax._problem.words import warn
from niep_jax._result.solution import Solution, UnsolvedWarning, reoriented
from niep_jax._schedule import devices
from niep_jax._schedule import progress as bar
from niep_jax._schedule.call import Call, prepare, without_full_method
from niep_jax._schedule.eager import solve_eagerly
from niep_jax._schedule.precision import warn_if_blurred


@takes(Options)
def solve(
    spectrum: SpectrumLike,
    structure: str = "general",
    *,
    progress: bool = False,
    mesh: Mesh | None = None,
    sparse: bool = False,
    **options: Unpack[Options],
) -> Solution:
    """Builds a nonnegative matrix with the given eigenvalues.

    Solves S⊙S = Q(Λ+V)Qᵀ by the Riemannian inexact Newton-CG method of Zhao, Bai and Jin. It also
    works under `jax.jit`, `jax.vmap` and `jax.grad`.

    Args:
        spectrum: real or complex eigenvalues, in any order.
        progress: whether to show a progress bar.
        mesh: devices to shard the matrices of one large problem over.
        sparse: whether to form no n×n array, and set a few eigenvalues of the large network that is
            the `pattern`. `matrix` is then a `scipy.sparse.csr_array`. It cannot be traced.

    Returns:
        A `Solution`. Without `success`, a call outside `jax.jit` also gives an `UnsolvedWarning`.

    Raises:
        ValueError, TypeError: for malformed input. Traced values give `INVALID_INPUT` instead.

    >>> chain = niep_jax.solve([1, 0.95], "stochastic", size=16)
    >>> chain.status_name, chain.matrix.shape
    ('SUCCESS', (16, 16))
    """
    if sparse:
        from niep_jax._api import sparse as on_edges

        return on_edges.solve(spectrum, structure, progress, {**options, "mesh": mesh})
    padding = _padding()
    with devices.own_settings():
        problem = parse(spectrum, structure, **options)
        if mesh is None:
            algebra, placed = Algebra(), devices.committed_devices([spectrum, *options.values()])
            device = placed[0] if len(placed) == 1 else None
        else:
            from niep_jax._newton.algebra.sharded import algebra_for

            algebra, device = algebra_for(mesh, problem.n), None
        # Inside the caller's jit even constants become tracers, as soon as JAX touches them.
        traced = is_traced(jax.device_put(np.False_, device))
        solver = select(options, SolverOptions)
        call = prepare(problem, **solver, algebra=algebra, device=device, traced=traced)
        solution = reoriented(execute(problem, call, progress, traced), problem)
        if is_traced(solution):
            return solution if padding is None else _padded(solution, padding)
        if not solution.success:
            warn(solution.message, UnsolvedWarning)
    return solution


def _padding() -> float | None:
    """What stands for NaN in a traced result, if JAX would take a NaN there for a fault."""
    if not jax.debug_nans.value:
        return None
    return -1.0 if jax.debug_infs.value else np.inf


def _padded(solution: Solution, padding: float) -> Solution:
    history, error = (
        jnp.where(jnp.isnan(x), padding, x) for x in (solution.history, solution.eigenvalue_error)
    )
    return dataclasses.replace(solution, history=history, eigenvalue_error=error)


@devices.own_settings()
def execute(problem: Problem, call: Call, progress: bool = False, traced: bool = False) -> Solution:
    """Runs a prepared call. The result is in standard form."""
    if progress:
        call = call._replace(spec=bar.watched(call.spec))
    if is_traced(call[1:]) or traced:
        from niep_jax._schedule.derivative import differentiable_run

        if call.spec.short_of_memory:
            warn(without_full_method(call.spec), UserWarning)
        solution = call.spec.strategy.algebra.enter(differentiable_run)(*call)
        if call.spec.strategy.watch is not None:
            bar.close_after(solution)
        elif progress:
            warn("Under jit, a progress bar needs 'cpu' among JAX_PLATFORMS.", UserWarning)
        return solution
    warn_if_blurred(problem)
    device = devices.target_of(call.spec.strategy.algebra, devices.device_of(call.key))
    with devices.native_types(device), bar.showing(progress):
        return solve_eagerly(problem, call, progress)
