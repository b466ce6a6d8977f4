"""The public `optimize` and `nearest`."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Unpack

import jax
import jax.numpy as jnp
import numpy as np

from niep_jax._api.solve import execute
from niep_jax._local.descent.loop import Objective
from niep_jax._local.descent.rules import Optax, QuasiNewton, Rule
from niep_jax._local.unknowns import Unknowns
from niep_jax._problem.arrays import Dense, Real, is_traced
from niep_jax._problem.inputs import MatrixLike, SpectrumLike
from niep_jax._problem.keywords import Options, SolverOptions, select, takes
from niep_jax._problem.labels import aligned, is_graph, labels_in
from niep_jax._problem.numbers import as_numbers, reject, whole_number
from niep_jax._problem.parse import matrix_for, parse
from niep_jax._problem.problem import Problem
from niep_jax._problem.structure import structure_named
from niep_jax._result.optimum import Optimum
from niep_jax._result.solution import Solution
from niep_jax._schedule.call import Call, prepare
from niep_jax._schedule.choose import (
    announced,
    first_near,
    improve,
    only_concrete,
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
    objective: Callable[[jax.Array], jax.Array],
    structure: str = "general",
    *,
    optimizer: "optax.GradientTransformation | None" = None,
    iterations: int = ITERATIONS,
    progress: bool = False,
    **options: Unpack[Options],
) -> Optimum:
    """Among the matrices that `solve` could return, finds a local minimum of `objective`.

    Starts from `solve`'s answer and descends along the solutions, so the result is a solution and
    no worse than that one. Runs in NumPy: call it outside `jax.jit`, `jax.vmap` and `jax.grad`.

    Args:
        spectrum: real or complex eigenvalues, in any order.
        objective: a JAX function from the matrix to a real scalar.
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
    problem = parse(spectrum, structure, **options)
    call = prepare(problem, **select(options, SolverOptions))
    require_concrete("optimize", call)
    iterations, dtype = whole_number(iterations, "iterations", 0), call.inputs.re.dtype
    _require_optimizer(optimizer)
    if not callable(objective):
        raise TypeError(f"objective must be a function of the matrix, not {objective!r}.")

    def in_standard_form(c: jax.Array) -> jax.Array:
        # `reorient` would turn −0 into 0 by a `where`, which has no slope at an entry that is 0.
        return objective(-c if problem.structure.negated else problem.reorient(c))

    evaluate = _compiled(in_standard_form, problem.n, dtype)
    first = execute(problem, call, progress)
    require_concrete("optimize", call, first)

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

    return announced(problem, improve(problem, call, first, evaluate, rule, iterations, progress))


@takes(Options)
def nearest(
    matrix: MatrixLike,
    spectrum: SpectrumLike,
    structure: str = "general",
    *,
    iterations: int = ITERATIONS,
    progress: bool = False,
    **options: Unpack[Options],
) -> Optimum:
    """Finds a solution close to `matrix`: a local minimum of the Frobenius distance.

    Starts from `matrix`, with the eigenvalues asked for matched to its own, or with `init` from
    `solve`'s answer for that. If `matrix` is a solution already, it comes back unchanged. Runs in
    NumPy: call it outside `jax.jit`, `jax.vmap` and `jax.grad`.

    Args:
        matrix: any real square matrix, a labelled table or a `Solution`. It need not have the
            structure. A NetworkX graph stands for its weights, or for the Laplacian, generator or
            random walk that has them, and is also the default `pattern`. A SciPy sparse matrix
            keeps its pattern too, unless no solution is found on it.
        spectrum: real or complex eigenvalues, in any order.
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
    entries, iterations = _square(matrix), whole_number(iterations, "iterations", 0)
    if options.get("free_radius") is not None and options.get("size") is None:
        options["size"] = len(entries)
    problem = parse(spectrum, structure, **options, matrix=matrix)  # type: ignore[call-arg]
    _require_order(problem, len(entries), options.get("size"))
    wanted = problem.reorient(np.asarray(matrix_for(problem, matrix, "matrix"), float))
    if is_graph(matrix) and problem.constraints.row_sum == 1:
        total = wanted.sum(1, keepdims=True)
        wanted = wanted / np.where(total > 0, total, 1)
    problems = [problem]
    if options.get("pattern") is None and (is_graph(matrix) or hasattr(matrix, "toarray")):
        pattern = matrix if is_graph(matrix) else _pattern(entries, problem, structure)
        own = parse(spectrum, structure, **options | {"pattern": pattern})  # type: ignore[arg-type]
        problems = [own] if is_graph(matrix) else [own, problem]
    problem, call, first = _first(problems, wanted, options, progress)
    unit = 2.0 ** np.frexp(max(np.abs(wanted).max(), np.abs(problem.spectrum).max()))[1]

    def half_square(c: np.ndarray) -> tuple[float, np.ndarray]:
        apart = (c - wanted) / unit
        return float((apart**2).sum() / 2), apart / unit

    def distance(value: Real) -> Real:
        return unit * np.sqrt(2 * value)

    def rule(unknowns: Unknowns, x: Dense) -> Rule:
        return QuasiNewton((unit / unknowns.unit) ** 2)  # the inverse of the objective's curvature

    same = np.array_equal(first.matrix, wanted.astype(first.matrix.dtype))
    descent = (half_square, None if same else rule, iterations, progress, distance)
    return announced(problem, improve(problem, call, first, *descent))


def _pattern(entries: np.ndarray, problem: Problem, structure: str) -> np.ndarray:
    """A sparse matrix's own entries, and any that the problem makes nonzero."""
    lower = problem.constraints.bounds(entries)[0]
    pattern = (entries != 0) | problem.reorient(np.broadcast_to(lower > 0, entries.shape))
    return pattern | pattern.T if structure_named(structure).symmetric else pattern


def _first(
    problems: list[Problem], wanted: np.ndarray, options: Options, progress: bool
) -> tuple[Problem, Call, Solution]:
    """A solution near `wanted`, of the first problem that has one, or else `solve`'s."""
    solver = select(options, SolverOptions)
    for problem in problems:
        call = prepare(problem, **solver)
        require_concrete("nearest", call)
        if solver["init"] is not None:
            if (first := execute(problem, call, progress)).success:
                break
        elif (near := first_near(problem, call, wanted)) is not None and near.success:
            return problem, call, near
    if solver["init"] is None:
        solver["init"] = problem.reorient(wanted)
        call = prepare(problem, **solver)
        first = execute(problem, call, progress)
    require_concrete("nearest", call, first)
    return problem, call, first


def _require_optimizer(optimizer: object) -> None:
    if optimizer is not None and not (hasattr(optimizer, "init") and hasattr(optimizer, "update")):
        raise TypeError(
            f"optimizer must be an optax optimiser such as optax.adam(0.01), not {optimizer!r}."
        )


def _compiled(objective: Callable[[jax.Array], jax.Array], n: int, dtype: np.dtype) -> Objective:
    def scalar(c: jax.Array) -> jax.Array:
        value = objective(c)
        if not isinstance(value, jax.Array | np.ndarray | np.number | float):
            raise TypeError(f"objective must return a real scalar, not {type(value).__name__}.")
        if jnp.ndim(value) or not jnp.issubdtype(jnp.result_type(value), jnp.floating):
            raise TypeError(
                f"objective must return a real scalar, not {jnp.result_type(value)} of shape "
                f"{jnp.shape(value)}."
            )
        return jnp.asarray(value)

    compiled = jax.jit(jax.value_and_grad(scalar))

    def evaluate(c: np.ndarray) -> tuple[float, np.ndarray]:
        with jax.default_matmul_precision("highest"):
            value, gradient = compiled(c.astype(dtype))
        if is_traced((value, gradient)):
            raise TypeError(only_concrete("optimize"))
        return float(value), np.asarray(gradient, float)

    evaluate(np.ones((n, n)))  # so that a faulty objective fails before the solver is compiled
    return evaluate


def _square(matrix: MatrixLike) -> np.ndarray:
    matrix = aligned(matrix, "matrix", labels_in(matrix, "matrix"))
    array = as_numbers(getattr(matrix, "matrix", matrix), "matrix", "biuf")
    if is_traced(array):
        raise TypeError(only_concrete("nearest"))
    if array.ndim != 2 or array.shape[0] != array.shape[1] or array.size == 0:
        raise ValueError(f"matrix must be square and non-empty, not of shape {array.shape}.")
    reject(~np.isfinite(array), array, "matrix", "entries must be finite")
    return array.astype(float)


def _require_order(problem: Problem, n: int, size: int | None) -> None:
    if problem.n == n:
        return
    if size is not None:
        raise ValueError(f"size is {size}, but the matrix is {n}×{n}.")
    hint = f" If it is meant to be partial, pass size={n}." if problem.n < n else ""
    raise ValueError(f"The matrix is {n}×{n}, but the spectrum has length {problem.n}.{hint}")
