"""Runs the local method on one small problem: from random starts, and to polish what comes near."""

import dataclasses
import itertools
from collections.abc import Iterator

import numpy as np

from niep_jax._certify.schur import deflated
from niep_jax._construct.matrices import similarity
from niep_jax._construct.roots import ROUNDING, roots_of
from niep_jax._local.equations import Eigenvalues, Equations, Evaluation
from niep_jax._local.iteration import Settings, begin, is_over, iterate
from niep_jax._local.polynomial import PowerSums, SchurForm
from niep_jax._local.result import judged
from niep_jax._local.search.allowance import Allowance
from niep_jax._local.search.starts import inset, random_starts, typical
from niep_jax._local.target import target_of
from niep_jax._local.unknowns import Unknowns, unit_of
from niep_jax._problem.arrays import Dense
from niep_jax._problem.constraints import Constraints, Kind
from niep_jax._problem.problem import Problem
from niep_jax._result.solution import Solution

TRACE_ORDER = 14
"""Above this order, traces say too little about the smaller eigenvalues."""

SCHUR_ORDER = 26
"""A step on n²/2 equations costs n⁶, and above this order too few fit the budget."""

EIGENVALUE_ORDER = 64
"""Likewise for a step on the n eigenvalues, which costs n⁴."""

METRICS = (0.3, 0.01)
"""An entry x moves in proportion to x + c/n, for each c here in turn. The second suits sparse
solutions, as it keeps small entries small."""

NEAR = 1e-7
"""An iteration that stops below this error is worth a polish."""

TAKEN = 3
"""How many of a batch's solutions are polished. The others are mostly alike."""

ENTRYWISE = Kind.PRESCRIBED | Kind.LOWER | Kind.UPPER | Kind.UNSIGNED_DIAGONAL | Kind.SYMMETRY
"""The kinds that say nothing of an entry but its own range, and its mirror image."""

VECTORS = Kind.LEFT_EIGENVECTORS | Kind.RIGHT_EIGENVECTORS


class Fit:
    """Each public method yields the solutions that it finds, working only on demand."""

    def __init__(self, problem: Problem, tol: float, budget: Allowance) -> None:
        self.problem, self.tol, self.budget = problem, tol, budget
        self.unit = float(unit_of(problem))
        self.target = target_of(problem, self.unit)
        self.slack = tol / 2 * (float(np.linalg.norm(self.target.given)) or 1.0)
        self.narrowed = _with_forced_zeros(problem, self.unit)
        self.unknowns = self._unknowns(self.narrowed)

    def _unknowns(self, constraints: Constraints, log_u: np.ndarray | None = None) -> Unknowns:
        problem = dataclasses.replace(self.problem, constraints=constraints)
        return Unknowns(problem, self.unit, log_u=log_u)

    def from_random(self, number: int, margin: float = 0.0) -> Iterator[Solution]:
        """From one batch of starts. `number` varies the metric.

        With a `margin`, a few dense starts look for entries that far inside their bounds.
        """
        n, constraints, real = self.problem.n, self.narrowed, not self.target.given.imag.any()
        if n > EIGENVALUE_ORDER:
            return
        many = 1 if margin else int(np.clip(600 // n**2, 1, 16))
        if constraints.self_adjoint:
            equations = Eigenvalues(self.unknowns, self.target)
            yield from self._batch(equations, many, number, margin)
            return
        if real and number % 3 == 0 and (restricted := _as_reversible(constraints)):
            # The eigenvalues of such a matrix are perfectly conditioned.
            equations = Eigenvalues(self._unknowns(restricted), self.target.as_real())
            yield from self._batch(equations, many, number, margin)
        unknowns = self.unknowns if number % 3 == 2 else self._evened()
        ranged = self.target.within is not None  # power sums can aim only at the discs' centres
        if ranged:
            yield from self._batch(Eigenvalues(unknowns, self.target), many, number, margin)
        if n <= TRACE_ORDER and self.target.region is None:
            count = 4 if margin else int(np.clip(1200 // n**2, 6, 32))
            sums = PowerSums(unknowns, self.target.given.real, self.target.given.imag)
            yield from self._batch(sums, count, number, margin)
        if not ranged:
            yield from self._batch(Eigenvalues(unknowns, self.target), many, number, margin)

    def _evened(self) -> Unknowns:
        """With a similarity that brings the entries that must be positive near a start's size."""
        n, constraints = self.problem.n, self.narrowed
        lower = np.maximum(constraints.bounds(np.zeros(()))[0], 0) * (1 - np.eye(n)) / self.unit
        if constraints.markov or constraints.fixed is None or not lower.any():
            return self.unknowns
        count = self.unknowns.entries + np.count_nonzero(lower * constraints.fixed)
        level = self.budget.rng.uniform(0.3, 3) * n / max(int(count), 3 * n)
        d = similarity(lower * constraints.fixed, np.full((n, n), level))
        return self._unknowns(constraints, -np.log(d))

    def _batch(
        self, equations: Equations, count: int, number: int, margin: float
    ) -> Iterator[Solution]:
        unknowns = equations.unknowns
        x = random_starts(unknowns, self.target, count, self.budget.rng, sparse=not margin)
        x = x[0] if count == 1 else x
        ends = self._ends(
            equations, *inset(unknowns, x, margin, typical(unknowns, x)), number, bool(margin)
        )
        for end in itertools.islice(ends, TAKEN):
            yield from self._finished(unknowns, end)

    def _ends(
        self,
        equations: Equations,
        x: Dense,
        lower: Dense,
        upper: Dense,
        number: int,
        hasty: bool = False,
    ) -> Iterator[np.ndarray]:
        """The unknowns at which each start comes to rest, if that is near a solution.

        A `hasty` iteration only looks for a regular solution, to which it would converge fast.
        """
        unknowns, floor = equations.unknowns, METRICS[number % len(METRICS)]
        entry = np.arange(x.shape[-1]) < unknowns.entries
        settings = Settings(np.where(entry, floor / unknowns.n, 1), 1.0 * entry)
        settings = settings._replace(steps=30, patience=5) if hasty else settings
        rows = unknowns.layout.low.size + unknowns.n + x.shape[-1] - unknowns.size
        for state in iterate(equations, begin(equations.evaluate(x), lower, upper), settings):
            point: Evaluation = state.point
            cost = rows * x.shape[-1] * (5 * rows + 200) + 100_000
            self.budget.spend(150, point.error.size * cost)
            self.budget.steps += 1
            over = is_over(state, settings) | (self.budget.left <= 0)
            yield from np.asarray(point.x)[over & (point.error <= max(NEAR, 2 * self.slack))]
            if self.budget.left <= 0:
                return

    def inwards(self, matrix: np.ndarray, margin: float) -> Iterator[Solution]:
        """From a solution, to one with entries `margin` of a typical size inside the bounds."""
        unknowns = self.unknowns
        x = np.asarray(unknowns.read(matrix))
        size = random_starts(unknowns, self.target, 1, self.budget.rng, sparse=False)[0]
        size = typical(unknowns, size) * self.budget.rng.uniform(0.5, 1, x.size)
        x, lower, upper = inset(unknowns, x, margin, size)
        for end in self._ends(Eigenvalues(unknowns, self.target), x, lower, upper, 1, True):
            yield from self._finished(unknowns, end)

    def polished(self, matrix: np.ndarray) -> Iterator[Solution]:
        """At and near a matrix that nearly has the spectrum."""
        return self._finished(self.unknowns, np.asarray(self.unknowns.read(matrix)))

    def _finished(self, unknowns: Unknowns, x: np.ndarray) -> Iterator[Solution]:
        """The matrix as it is, and then ever more polished, in case that is better conditioned."""
        n, first = self.problem.n, self._judged(unknowns, x)
        if first.success:
            yield first
        if n > SCHUR_ORDER or unknowns.symmetric or not np.isfinite(first.residual):
            return
        yield from self._by_schur_form(unknowns, x, first)

    def _by_schur_form(
        self, unknowns: Unknowns, x: np.ndarray, first: Solution
    ) -> Iterator[Solution]:
        """Solves QᵀCQ = T from the judged matrix `first`, which stays smooth at a Jordan block."""
        n = self.problem.n
        blocks = first.eigenvalues[first.eigenvalues.imag >= 0] / self.unit
        falling = roots_of(blocks)
        forms: list[tuple[np.ndarray, np.ndarray, int | None, int]] = []
        if (np.abs(np.diff(falling)) <= self.slack).any():  # keeps Jordan blocks short
            q = deflated(np.asarray(unknowns.similar(x)), falling)[0]
            forms += [(q, falling, depth, 0) for depth in (1, 2)]
        if first.residual > ROUNDING:  # a mere polish should leave small entries small
            q = np.linalg.qr(np.exp(unknowns.log_u)[:, None] * first.q)[0]
            forms += [(q, blocks, None, 1)]
        turns = np.full(n * (n - 1) // 2, np.inf)
        lower, upper = np.append(unknowns.lower, -turns), np.append(unknowns.upper, turns)
        for q, roots, depth, metric in forms:
            equations = SchurForm(unknowns, q, roots, self.slack, depth)
            for end in self._ends(equations, np.pad(x, (0, turns.size)), lower, upper, metric):
                if (found := self._judged(unknowns, end[: x.size])).success:
                    yield found

    def _judged(self, unknowns: Unknowns, x: np.ndarray) -> Solution:
        """First makes the linear conditions exact, moving each entry in proportion to its size."""
        equations = Equations(unknowns)
        x = np.where(x < unknowns.lower + ROUNDING / 100, unknowns.lower, x)
        first = begin(equations.evaluate(x), unknowns.lower, unknowns.upper)
        *_, last = iterate(equations, first, Settings(1e-12, 1, steps=8, patience=2))
        self.budget.spend(150 * unknowns.n + 500, 500 * unknowns.n**3)
        return judged(self.problem, unknowns.matrix(last.point.x), self.tol)


def _with_forced_zeros(problem: Problem, unit: float) -> Constraints:
    """Holds at their bounds the entries on no cycle, and a diagonal that the trace fills."""
    constraints, n = problem.constraints, problem.n
    lower, upper = (np.broadcast_to(side, (n, n)) for side in constraints.bounds(problem.re))
    held = np.zeros((n, n), bool)
    most = problem.re.sum() + (0 if problem.within is None else problem.within.sum())
    if problem.region is None and most - np.trace(lower) <= ROUNDING * unit:
        held |= np.eye(n, dtype=bool)
    if constraints.within(ENTRYWISE) and not (reach := (upper > 0) | np.eye(n, dtype=bool)).all():
        for _ in range(n.bit_length()):
            reach = (1.0 * reach) @ reach > 0
        held |= ~(reach & reach.T)
    if not held.any():
        return constraints
    held |= lower == upper
    return dataclasses.replace(constraints, fixed=held, values=np.where(held, lower, 0))


def _as_reversible(constraints: Constraints) -> Constraints | None:
    """The same constraints on a matrix that is symmetric up to a diagonal similarity."""
    n, links = constraints.n, constraints.bounds(np.zeros(()))[1] > 0
    if constraints.kinds & VECTORS or not np.array_equal(links, links.T):
        return None
    stationary = np.full(n, 1 / n) if constraints.doubly else constraints.stationary
    return dataclasses.replace(constraints, reversible=True, doubly=False, stationary=stationary)
