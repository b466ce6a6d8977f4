"""Weights on a given network: the local method with the edges as its unknowns.

A sparse pattern has a few unknowns for each eigenvalue, where G has n² equations. A step takes one
eigendecomposition and one system with a row for each eigenvalue and sum. The same start and the
same step serve `solve_network`, in NumPy, and `attempt`, in a compiled program.
"""

import dataclasses
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from niep_jax._certify import aim
from niep_jax._certify.candidate import Candidate
from niep_jax._certify.ranking import Score, score_of
from niep_jax._construct.trees import realize_on_tree
from niep_jax._local.equations import Eigenvalues, Evaluation
from niep_jax._local.iteration import Settings, State, advance, begin, is_over, iterate
from niep_jax._local.layout import Layout
from niep_jax._local.result import judged
from niep_jax._local.search.starts import inset, network_start, off_bounds, typical
from niep_jax._local.step import least_change, subproblem
from niep_jax._local.target import target_of
from niep_jax._local.unknowns import Unknowns, unit_of
from niep_jax._newton.algebra.dense import Algebra
from niep_jax._problem.arrays import Count, Dense, matmul
from niep_jax._problem.problem import Problem
from niep_jax._problem.repair import repair, round_row_sums
from niep_jax._result.solution import Solution
from niep_jax._result.status import RouteCode, Status

Watch = Callable[..., object]
"""Is told the number of each step, and the error after it."""

MARGINS = (0.05, 2e-3, 1e-5, 0.0)
"""In each attempt, no edge goes below this part of its first weight. The last lets edges go."""

DAMPING, SUMS = 5e-3, 1e-4
"""The first Levenberg–Marquardt parameter, over a row's squared norm and the error in mean weights.
The linear conditions get the second part of that."""

FLOOR, FOLLOW = 0.05, 10
"""An edge moves in proportion to its weight plus the first part of the mean weight. A diagonal
without a sign moves the second number of times more easily, so that it just follows the edges."""

REACH = 0.5
"""In one step, no edge changes by more than this part of its weight plus the mean weight."""

CLOSE, FURTHER = 2e-3, 8
"""An attempt that comes this close shows that the problem is worth so many more."""

PATIENCE = 15
"""Steps without progress, after which an attempt is given up."""


class _Network(Eigenvalues):
    passes, strength = 3, 1.0

    def __init__(self, problem: Problem, tol: Dense | float, layout: Layout | None = None) -> None:
        unit = unit_of(problem)
        super().__init__(Unknowns(problem, unit, layout), target_of(problem, unit))
        self.scale = self.xp.maximum(self.xp.linalg.norm(self.target.given), 0.5)
        self.aim = aim(problem, self.xp.asarray(tol)) * self.scale / 10

    def begun(
        self, share: Dense, number: Dense, steps: Dense | int, start: Dense | None
    ) -> tuple[State, Settings]:
        """For attempt `number`, from the matrix `start` or else the uniform numbers `share`."""
        unknowns, xp, n = self.unknowns, self.xp, self.unknowns.n
        if start is None:  # later attempts start from less even weights
            weights = (share + 0.5) ** (1 + number % 3 / 2).astype(share.dtype)
            x = off_bounds(unknowns, network_start(unknowns, self.target, weights), share)
        else:
            x = unknowns.read(start)
        mean, eps = typical(unknowns, x)[0], np.finfo(x.dtype).eps
        mean = xp.where(mean > 0, mean, 1)
        margin = xp.asarray(MARGINS, x.dtype)[(number + (start is not None)) % len(MARGINS)]
        x, lower, upper = inset(unknowns, x, margin, xp.abs(x))
        entry = xp.arange(unknowns.size) < unknowns.entries
        diagonal = unknowns.padded((unknowns.rows == unknowns.columns).astype(x.dtype))
        growth = entry + FOLLOW * diagonal * unknowns.constraints.unsigned_diagonal
        floor = xp.where(entry, FLOOR * mean, 1)
        reach = REACH * xp.where(entry, (xp.abs(x) + mean) / (xp.abs(x) + floor), 1)
        settings = Settings(floor, growth, 1, steps, PATIENCE, 100 * eps * n**0.5, self.aim, reach)
        return begin(self.evaluate(x), lower, upper, DAMPING / mean), settings

    def step(self, at: Evaluation, down: Dense, up: Dense, weight: Dense, damping: Dense) -> Dense:
        """An eigenvalue's row is damped in proportion to its squared norm, as Marquardt has it.

        A slow rate has a short row, and would otherwise be left to the end. The rows that keep two
        eigenvalues uncoupled need not be met exactly, so they all take the mean damping.
        """
        xp, spectral = self.xp, self.spectral_rows(at)
        sub = subproblem(self.linearise(at, spectral), down, up, weight, damping)
        index, squares = xp.arange(sub.squares.size), sub.squares
        others = xp.where(index < spectral[1].size, 1, SUMS) * squares[: self.given].mean()
        damping = damping * xp.where(index < self.given, squares, others).astype(weight.dtype)
        return least_change(sub._replace(damping=damping), self.passes)


def solve_network(
    problem: Problem,
    tol: float,
    seed: int,
    history_length: int,
    dtype: np.dtype,
    restarts: int,
    steps: int,
    start: np.ndarray | None = None,
    watch: Watch | None = None,
    persist: bool = False,
) -> Solution:
    """The best of a few attempts on the host. The first is from the matrix `start`, if given.

    With `persist`, there are more attempts than `restarts` allows if one of them came close.
    """
    rng, equations = np.random.default_rng(seed), _Network(problem, tol)
    total, number, closest = 0, 0, np.inf
    tried: list[tuple[Score, np.ndarray, list[float], Solution | None]] = []

    def consider(matrix: np.ndarray, errors: list[float]) -> None:
        """Keeps the better attempt. One that is far from the spectrum is not worth judging."""
        found = judged(problem, matrix, tol, 1, dtype) if errors[-1] <= 10 * tol else None
        stalled = Score(*map(np.asarray, (Status.STALLED, errors[-1], 0, 0, 0, 0)))
        score = stalled if found is None else score_of(problem, found)
        if not tried or score.beats(tried[0][0]):
            tried[:] = [(score, matrix, errors, found)]

    while number <= restarts + FURTHER * (persist and closest < CLOSE):
        errors, share = [], rng.random(equations.unknowns.size)
        with np.errstate(all="ignore"):  # a wild trial step may overflow, and is then refused
            first, settings = equations.begun(share, np.asarray(number), steps, start)
            for state in iterate(equations, first, settings):
                errors.append(float(state.point.error / equations.scale))
                if watch is not None:
                    watch(total + len(errors) - 1, errors[-1])
        total, number, closest = total + len(errors) - 1, number + 1, min(closest, *errors)
        consider(matrix := np.asarray(equations.unknowns.matrix(state.point.x)), errors)
        unsettled = steps and not tried[0][0].suffices
        if unsettled and (on_tree := realize_on_tree(problem, rng, matrix)) is not None:
            consider(on_tree, [*errors[:-1], 0.0])
        if tried[0][0].suffices:
            break
        start = None
    _, matrix, errors, found = tried[0]
    found = judged(problem, matrix, tol, 1, dtype) if found is None else found
    history = np.full(history_length, np.nan, dtype)
    history[: len(errors)] = [*errors[:-1], found.residual]
    status = Status.MAX_STEPS if len(errors) > steps and not found.success else found.status
    counts = {"steps": total, "evaluations": total + number, "attempts": number}
    counts["route_code"] = RouteCode.NETWORK
    whole: dict = {"history": history} | {
        k: np.asarray(x, np.int32) for k, x in (counts | {"status": status}).items()
    }
    return dataclasses.replace(found, **whole)


@jax.numpy_rank_promotion("allow")
def attempt(
    problem: Problem,
    layout: Layout,
    tol: Dense,
    key_data: jax.Array,
    number: Count,
    steps: Dense,
    max_steps: int,
    watch: Watch | None = None,
    start: Dense | None = None,
) -> Candidate:
    """One attempt on a self-adjoint problem, for `jax.jit` and `jax.vmap`."""
    problem, dtype = jax.tree.map(jnp.asarray, problem), problem.re.dtype
    equations = _Network(problem, tol, jax.tree.map(jnp.asarray, layout))
    unknowns, unit, scale = equations.unknowns, equations.unknowns.unit, equations.scale
    key = jax.random.fold_in(jax.random.wrap_key_data(key_data, impl="threefry2x32"), number)
    share = jax.random.uniform(key, (unknowns.size,), dtype)
    first, settings = equations.begun(share, jnp.asarray(number), steps, start)

    def step(carry: tuple[State, jax.Array]) -> tuple[State, jax.Array]:
        state = advance(equations, carry[0], settings)
        if watch is not None:
            watch(state.steps, state.point.error / scale)
        return state, carry[1].at[state.steps].set(state.point.error / scale)

    history = jnp.full(max_steps + 1, jnp.nan, dtype).at[0].set(first.point.error / scale)
    last, history = jax.lax.while_loop(lambda c: ~is_over(c[0], settings), step, (first, history))
    constraints, found = problem.constraints, last.point.data
    matrix = round_row_sums(constraints, repair(constraints, unknowns.matrix(last.point.x)))
    order = jnp.argsort(-found.goal)
    q, t, pi = found.right[order].T, jnp.diag(found.goal[order] * unit), None
    if not constraints.symmetric:  # the orthogonalised eigenvectors of U⁻¹ S U are Schur vectors
        log_u = unknowns.log_scaling(last.point.x)
        pi, q = jax.nn.softmax(2 * log_u), Algebra().qf(q * jnp.exp(-log_u)[:, None])
        t += jnp.triu(matmul(q.T, matmul(matrix, q)), 1)
    product, counts = matmul(matmul(q, t), q.T), (last.steps, 0 * last.steps, last.steps + 1)
    made: tuple = (matrix, q, t, product, pi, history, *counts, last.steps >= steps)
    return Candidate(*made)
