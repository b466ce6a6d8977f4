"""The public `optimize` and `nearest`."""

import dataclasses
from collections.abc import Callable
from typing import TYPE_CHECKING, Literal, Unpack

import jax
import numpy as np

from niep_jax._api import given_matrix
from niep_jax._api.given_objective import compiled_objective, require_optimizer
from niep_jax._api.solve import execute
from niep_jax._local.descent.distances import Distance, proportional
from niep_jax._local.descent.loop import Objective
from niep_jax._local.descent.rules import Optax, QuasiNewton, Rule
from niep_jax._local.unknowns import Unknowns, unit_of
from niep_jax._problem import words
from niep_jax._problem.arrays import Dense
from niep_jax._problem.inputs import MatrixLike, SpectrumLike
from niep_jax._problem.keywords import Options, SolverOptions, select, takes
from niep_jax._problem.labels import is_graph
from niep_jax._problem.numbers import whole_number
from niep_jax._problem.parse import parse
from niep_jax._problem.problem import Problem
from niep_jax._result.optimum import Optimum
from niep_jax._result.solution import Solution
from niep_jax._result.status import Finding, Status
from niep_jax._schedule.call import Call, prepare
from niep_jax._schedule.choose import (
    announced,
    first_near,
    has_strayed,
    improve,
    require_concrete,
)

if TYPE_CHECKING:
    import optax

ITERATIONS = 500
"""The default budget of the descent. Most problems converge well within it."""

FIRST_STEP = 0.1
"""The length of `optimize`'s first gradient step, over the spectral radius."""


@takes(Options)
def optimize(
    spectrum: SpectrumLike,
    objective: Callable[[jax.Array], jax.Array] | Literal["gap"],
    structure: str = "general",
    *,
    optimizer: "optax.GradientTransformation | None" = None,
    iterations: int = ITERATIONS,
    progress: bool = False,
    **options: Unpack[Options],
) -> Optimum:
    """Among the matrices that `solve` could return, finds a local minimum of `objective`.

    Starts from `solve`'s answer, or from a solution near `init`, and descends along the solutions.
    So the result is a solution, and no worse than that one. Runs in NumPy: call it outside
    `jax.jit`, `jax.vmap` and `jax.grad`.

    Args:
        spectrum: real or complex eigenvalues, in any order.
        objective: a JAX function from the matrix to a real scalar. Or "gap", which pushes the
            eigenvalues not given as far as it can from those given. The result's `objective` is
            then the `free_radius` reached and, if the problem is convex, no matrix beats its
            `bound`. An iteration is then a round of 40 L-BFGS-B steps.
        optimizer: any optax optimiser. It is given the gradient along the solutions, and its
            update is shortened where it would raise the objective. By default, L-BFGS on the
            face of the active bounds.
        iterations: the most updates.
        progress: whether to show progress bars.

    Returns:
        An `Optimum`: a `Solution` that also has `objective`, `converged` and `stop_reason`.

    Raises:
        ValueError, TypeError: for malformed or traced input.

    >>> best = niep_jax.optimize([6, 2, 1, 0.5, -0.2, -1], lambda c: c[0, 0], "symmetric")
    >>> round(float(best.objective), 4)
    0.0
    """
    if isinstance(objective, str) and objective == "gap":
        from niep_jax._api.gap import widest_gap

        found = widest_gap(
            spectrum,
            objective,
            structure,
            optimizer=optimizer,
            iterations=iterations,
            progress=progress,
            **options,
        )
        return announced(*found)
    problem = parse(spectrum, structure, **options)
    call = prepare(problem, **select(options, SolverOptions))
    require_concrete("optimize", call)
    iterations, dtype = whole_number(iterations, "iterations", 0), call.inputs.re.dtype
    require_optimizer(optimizer)
    if not callable(objective):
        raise TypeError(f"objective must be a function of the matrix or 'gap', not {objective!r}.")

    def in_standard_form(c: jax.Array) -> jax.Array:
        # `reorient` would turn −0 into 0 by a `where`, which has no slope at an entry that is 0.
        return objective(-c if problem.structure.negated else problem.reorient(c))

    evaluate = compiled_objective(in_standard_form, problem.n, dtype)
    near = _best_near_init(problem, call, evaluate)
    first = execute(problem, call, progress) if near is None else near
    require_concrete("optimize", call, first)
    abandoned = call.warm is not None and (near is None or has_strayed(near))

    def rule(unknowns: Unknowns, x: Dense) -> Rule:
        value, gradient = evaluate(np.asarray(first.matrix, float))
        slope = float(np.linalg.norm(unknowns.pull_back(x, gradient) * unknowns.weights(x) ** 0.5))
        if not np.isfinite([value, slope]).all():
            raise ValueError(
                f"objective or its gradient is not finite at the first solution (the value is "
                f"{value}). Entries can be exactly 0, so guard logarithms and roots, as in "
                "log(c + 1e-12)."
            )
        if optimizer is None:
            return QuasiNewton(FIRST_STEP / (slope or 1))
        return Optax(optimizer, in_standard_form, unknowns, dtype)

    best = improve(problem, call, first, evaluate, rule, iterations, progress, abandoned=abandoned)
    return announced(problem, best)


def _best_near_init(problem: Problem, call: Call, objective: Objective) -> Solution | None:
    """The better of the solutions that absolute and that proportional changes of `init` lead to."""
    if call.warm is None:
        return None
    init, found = np.asarray(call.warm.matrix, float), []
    for metric in (None, proportional(init, float(unit_of(problem)))):
        if (first := first_near(problem, call, init, metric)) is not None and first.success:
            value, gradient = objective(np.asarray(first.matrix, float))
            found.append(
                (not np.isfinite(value + gradient.sum()), has_strayed(first), value, first)
            )
    return min(found, key=lambda each: each[:3])[3] if found else None


@takes(Options)
def nearest(
    matrix: MatrixLike,
    spectrum: SpectrumLike,
    structure: str = "general",
    *,
    distance: str | MatrixLike = "frobenius",
    sparse: bool = False,
    iterations: int = ITERATIONS,
    progress: bool = False,
    **options: Unpack[Options],
) -> Optimum:
    """Finds a solution close to `matrix`: a local minimum of the distance.

    Starts from `matrix`, with the eigenvalues asked for matched to its own, or from `init`. If
    `matrix` is a solution already, it comes back unchanged. Runs in NumPy: call it outside
    `jax.jit`, `jax.vmap` and `jax.grad`.

    Args:
        matrix: any real square matrix, a labelled table or a `Solution`. It need not have the
            structure. A NetworkX graph stands for its weights, or for the Laplacian, generator or
            random walk that has them, and is also the default `pattern`. A SciPy sparse matrix
            keeps its pattern too, unless no solution is found on it.
        spectrum: real or complex eigenvalues, in any order.
        distance: from M = `matrix` to the solution C. "frobenius" is ‖C − M‖. "relative" is
            Σ((C − M)/M)² over M's nonzero entries, and keeps its zeros. "likelihood" is −Σ M log C,
            where M holds a chain's counts of transitions; no observed one gets the chance 0. An
            (n, n) array W of weights is ‖W ⊙ (C − M)‖: an infinite weight holds its entry, and 0
            leaves it free.
        sparse: form no n×n array, for a large network. The result's `matrix` is then a
            `scipy.sparse.csr_array`.
        iterations: the most steps of the descent.
        progress: whether to show progress bars.

    Returns:
        An `Optimum`: a `Solution` that also has `objective` (the distance), `converged` and
        `stop_reason`.

    Raises:
        ValueError, TypeError: for malformed or traced input.

    >>> faster = niep_jax.nearest([[0.9, 0.1], [0.1, 0.9]], [1, 0.6], "stochastic")
    >>> round(float(faster.matrix[0, 1]), 6)
    0.2
    """
    if sparse:
        from niep_jax._api import sparse as on_edges

        return on_edges.nearest(
            matrix, spectrum, structure, distance, iterations, progress, options
        )
    entries, iterations = given_matrix.square(matrix), whole_number(iterations, "iterations", 0)
    bounded = any(options.get(name) is not None for name in ("free_radius", "free_region"))
    if bounded and options.get("size") is None:
        options["size"] = len(entries)
    problem = parse(spectrum, structure, **options, matrix=matrix)  # type: ignore[call-arg]
    given_matrix.require_order(problem, len(entries), options.get("size"))
    wanted, problems = given_matrix.in_standard_form(problem, matrix, distance), [problem]
    if options.get("pattern") is None and (is_graph(matrix) or hasattr(matrix, "toarray")):
        pattern = matrix if is_graph(matrix) else given_matrix.pattern_of(entries, problem)
        own = parse(spectrum, structure, **options | {"pattern": pattern})  # type: ignore[arg-type]
        problems = [own] if is_graph(matrix) else [own, problem]
    solver = select(options, SolverOptions)
    for each in problems:
        problem, measure = given_matrix.measured(each, wanted, distance)
        call = prepare(problem, **solver)
        require_concrete("nearest", call)
        start = measure.best if measure.start is None else measure.start
        start = start if call.warm is None else np.asarray(call.warm.matrix, float)
        if (first := _near(problem, call, start, measure)) is not None:
            abandoned = has_strayed(first)
            break
    else:
        given_matrix.warn_of_rounding(problem, call, start)
        solver["init"] = problem.reorient(start)
        call, abandoned = prepare(problem, **solver), True
        first = _by_solve(problem, call, measure, progress)

    def rule(unknowns: Unknowns, x: Dense) -> Rule:
        return QuasiNewton(float(measure.unit / unknowns.unit) ** 2)  # one over the curvature

    same = np.array_equal(first.matrix, measure.best.astype(first.matrix.dtype))
    descent = measure.objective, None if same else rule, iterations, progress, measure.shown
    best = improve(problem, call, first, *descent, measure.metric, abandoned)
    if best.stop_reason == "NOT_CERTIFIED" and not abandoned:
        given_matrix.warn_of_rounding(problem, call, start)
    return announced(problem, best)


def _near(problem: Problem, call: Call, start: np.ndarray, measure: Distance) -> Solution | None:
    """A solution near the start at a finite distance. Where the distance's own metric leads to
    none, Frobenius's may."""
    for metric in (None,) if measure.metric is None else (measure.metric, None):
        if (first := first_near(problem, call, start, metric)) is not None and _usable(
            first, measure
        ):
            return first
    return None


def _usable(first: Solution, measure: Distance) -> bool:
    """Whether it is a solution, in which no entry that must be positive is 0 within `tol`."""
    if not first.success or measure.metric is None or measure.metric.positive is None:
        return bool(first.success)
    least = np.minimum(10 * float(first.tol), 1e-3 * measure.best)
    return bool((np.asarray(first.matrix) > least)[measure.metric.positive].all())


def _by_solve(problem: Problem, call: Call, measure: Distance, progress: bool) -> Solution:
    """`solve`'s answer, or a solution near it if that gives an observed transition no chance."""
    first = execute(problem, call, progress)
    require_concrete("nearest", call, first)
    if not first.success or _usable(first, measure):
        return first
    between = (9 * np.asarray(first.matrix, float) + measure.best) / 10
    if (found := _near(problem, call, between, measure)) is not None:
        return found
    words.warn("Every solution found gives an observed transition the chance 0, so none counts.")
    status, reason = (jax.device_put(np.int32(x)) for x in (Status.STALLED, Finding.CONSTRAINTS))
    return dataclasses.replace(
        first, success=jax.device_put(False), status=status, reason_code=reason
    )
