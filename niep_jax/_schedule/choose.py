"""What `optimize` and `nearest` share: from a first solution to the `Optimum`."""

import contextlib
import dataclasses
import warnings
from collections.abc import Callable, Iterator

import numpy as np

from niep_jax._certify import certify
from niep_jax._local.descent.loop import Descent, Objective
from niep_jax._local.descent.rules import Rule
from niep_jax._local.descent.solutions import Scaling, Solutions
from niep_jax._local.layout import held_entries
from niep_jax._local.result import judged
from niep_jax._local.search.network import solve_network
from niep_jax._local.search.sparsity import is_network
from niep_jax._local.target import target_of
from niep_jax._local.unknowns import Unknowns, unit_of
from niep_jax._problem.arrays import Dense, Real, is_traced
from niep_jax._problem.problem import Problem
from niep_jax._result.optimum import Optimum, Stop, optimum_of
from niep_jax._result.solution import Solution, UnsolvedWarning, reoriented
from niep_jax._result.status import RouteCode
from niep_jax._schedule.call import Call
from niep_jax._theory import conflict, refute

TOL_SHARE = 0.3
"""The part of the tolerance that the eigenvalues may use up. The rest is for rounding."""

ROUNDING_ERROR = 1e-3
"""How far, over ρ, rounding the matrix to its dtype may move an eigenvalue at worst."""

JITTERS, NEAR_STARTS = (0, 0.01, 0.1, 0.5, 2), 3
"""Noise on successive starts, over the mean entry. It breaks symmetries and Jordan blocks. Only so
many of them count as near the matrix."""

DUST = 1e-13
"""An entry this near its bound, over ρ, is rounding error on it."""

PATIENCE = 12
"""Newton steps without real progress, after which a start is given up."""

WEAKEST = 1e-3
"""Where a matrix must stay connected, the links that hold it together keep this part of their
weight."""

CERTIFICATE = ("matrix", "q", "t", "residual", "eigenvalue_error", "reason_code", "route_code")


def solutions_near(
    problem: Problem, call: Call, near: np.ndarray, metric: Scaling | None = None
) -> tuple[Solutions, Dense]:
    """The problem's solutions, and the unknowns of the matrix `near`."""
    constraints, near, unit = problem.constraints, np.nan_to_num(near), float(unit_of(problem))
    if constraints.unsigned_diagonal and near.any():  # the free eigenvalues may be the large ones
        unit = max(unit * bool(problem.re.any()), 2.0 ** np.round(np.log2(np.abs(near).max())))
    log_u = None
    if metric is not None and not constraints.self_adjoint:  # entries may differ widely in size
        from scipy.linalg import matrix_balance

        log_u = -np.log(matrix_balance(near, permute=False, separate=True)[1][0])
    unknowns = Unknowns(problem, unit, log_u=log_u)
    target = target_of(problem, unit)
    scale = max(float(np.linalg.norm(target.given)), constraints.unsigned_diagonal / 2) or 1
    worst = ROUNDING_ERROR / float(np.finfo(call.inputs.re.dtype).eps)
    solutions = Solutions(unknowns, target, TOL_SHARE * float(call.tol) * scale, worst, metric)
    return solutions, unknowns.read(near)


def keep_connected(problem: Problem, unknowns: Unknowns, x: Dense) -> None:
    """Raises the lower bounds along the strongest paths to and from node 0, if that is asked."""
    if not (problem.constraints.irreducible or is_network(problem)):
        return
    from scipy.sparse import csgraph, csr_array

    s, kept = unknowns.similar(x), np.zeros((problem.n, problem.n), bool)
    i, j = np.nonzero(s > DUST)
    lengths = csr_array((1 / s[i, j], (i.astype(np.int32), j.astype(np.int32))), s.shape)
    for graph, marks in ((lengths, kept), (lengths.T, kept.T)):
        before = csgraph.dijkstra(graph, indices=0, return_predecessors=True)[1]
        marks[before[before >= 0], np.flatnonzero(before >= 0)] = True
    links = np.flatnonzero(kept[unknowns.rows, unknowns.columns])
    unknowns.lower[links] = np.maximum(unknowns.lower[links], WEAKEST * x[links])


def first_near(
    problem: Problem, call: Call, near: np.ndarray, metric: Scaling | None = None
) -> Solution | None:
    """`near` if it is a solution, and otherwise the one that Newton's method leads to."""
    tol, dtype, steps = float(call.tol), call.inputs.re.dtype, call.spec.strategy.max_steps
    same = certify(
        problem, near.astype(dtype), tol, steps + 1, attempts=0, route_code=RouteCode.LOCAL
    )
    if same.success:
        return same
    if refute(problem, tol) is not None:
        return None
    rng, total = np.random.default_rng(np.asarray(call.key)), 0
    if is_network(problem) and steps and metric is None:
        seed, restarts = int(rng.integers(2**63)), int(call.budget.last)
        return solve_network(problem, tol, seed, steps + 1, dtype, restarts, steps, near)
    solutions, start = solutions_near(problem, call, near, metric)
    unknowns, lower = solutions.unknowns, solutions.unknowns.lower
    size = np.minimum(problem.n / max(unknowns.entries, 1), solutions.weights(start) ** 0.5)
    for number, jitter in enumerate(JITTERS[: int(call.budget.last) + 1]):
        noise = unknowns.padded(rng.random(unknowns.entries)) * size
        x, unknowns.lower = np.minimum(start + jitter * noise, unknowns.upper), lower.copy()
        keep_connected(problem, unknowns, x)
        point, errors = solutions.restore(x, steps, PATIENCE)
        total += len(errors) - 1
        if point is None and not number and conflict(problem, tol) is not None:
            return None
        if point is None:
            continue
        counts = {"steps": total, "evaluations": total + 1, "attempts": number + 1}
        counts["route_code"] = RouteCode.LOCAL
        found = judged(problem, unknowns.matrix(point.x), tol, steps + 1, dtype, None, **counts)
        if found.success:
            scale = np.linalg.norm(solutions.target.given) or 1
            found.history[: len(errors)] = [*np.divide(errors[:-1], scale), found.residual]
            return found
    return None


def has_strayed(first: Solution) -> bool:
    """Whether `first_near` needed a start that has little to do with the matrix."""
    return int(first.attempts) > (1 if first.route_code == RouteCode.NETWORK else NEAR_STARTS)


def improve(
    problem: Problem,
    call: Call,
    first: Solution,
    objective: Objective,
    rule: Callable[[Unknowns, Dense], Rule] | None,
    iterations: int,
    progress: bool,
    shown: Callable[[Real], Real] = lambda value: value,
    metric: Scaling | None = None,
    abandoned: bool = False,
) -> Optimum:
    """Descends from `first`, and keeps it unless a better solution is found.

    `rule` makes the rule of descent for the first unknowns. Without one, `first` is known to be the
    best. `shown` turns the objective into the one reported. `abandoned` says that `first` is not
    near the start that the caller gave.
    """
    near, dtype = np.asarray(first.matrix, float), first.matrix.dtype
    values, stop = [objective(near)[0]], Stop.CONVERGED if first.success else Stop.NO_SOLUTION
    if first.success and rule is not None and not held_entries(problem.constraints)[0].all():
        solutions, x = solutions_near(problem, call, near, metric)
        unknowns = solutions.unknowns
        keep_connected(problem, unknowns, x)
        stepping, start = rule(unknowns, x), None
        if not solutions.too_large:
            start = solutions.restore(x, call.spec.strategy.method.max_steps, PATIENCE)[0]
        stop = Stop.TOO_LARGE if solutions.too_large else Stop.DEFECTIVE
        if start is not None:
            with reporter(iterations, progress, shown) as report:
                descent = Descent(objective, stepping, iterations, dtype, report)
                x, stop = descent.run(solutions, start)
            dust = DUST * np.minimum(solutions.weights(x), 1) ** 0.5
            last, swept = values[0], np.where(x < unknowns.lower + dust, unknowns.lower, x)
            for final in (swept, x) if descent.values else ():
                found = judged(
                    problem,
                    unknowns.matrix(final),
                    float(call.tol),
                    dtype=dtype,
                    route_code=RouteCode.DESCENT,
                )
                value = objective(np.asarray(found.matrix, float))[0]
                if found.success and value < values[0]:
                    first = dataclasses.replace(
                        first, **{k: getattr(found, k) for k in CERTIFICATE}
                    )
                    last = value
                if found.success or not value < values[0]:
                    break
            else:
                stop = Stop.NOT_CERTIFIED if descent.values else stop
            # The last value is of the matrix as returned, which differs by rounding.
            values += [*np.clip(descent.values[:-1], last, values[0]), last][: len(descent.values)]
    history = np.asarray(shown(np.array(values)), dtype)
    return optimum_of(first, history, stop, start_abandoned=abandoned)


def announced(problem: Problem, best: Optimum) -> Optimum:
    """In the caller's form. A failure warns at the line that made the public call."""
    best = reoriented(best, problem)
    if not best.success:
        warnings.warn(best.message, UnsolvedWarning, stacklevel=4)
    return best


def require_concrete(name: str, call: Call, *others: object) -> None:
    if is_traced((call.inputs, call.tol, call.key, call.warm, others)):
        raise TypeError(only_concrete(name))


def only_concrete(name: str) -> str:
    return f"{name} runs in NumPy: call it outside jax.jit, jax.vmap and jax.grad."


@contextlib.contextmanager
def reporter(
    iterations: int, progress: bool, shown: Callable[[Real], Real]
) -> Iterator[Callable[[float], None]]:
    if not progress:
        yield lambda value: None
        return
    from tqdm.auto import tqdm

    with tqdm(total=iterations, desc="descent") as bar:

        def report(value: float) -> None:
            bar.set_postfix(objective=shown(value), refresh=False)
            bar.update()

        yield report
