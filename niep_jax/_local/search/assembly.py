"""Realizes a list as a direct sum of realizations of its pieces, where nothing is prescribed."""

import collections
import dataclasses
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from niep_jax._construct import matrices, splitting
from niep_jax._construct.matrices import Realization
from niep_jax._construct.roots import expand, order, roots_of
from niep_jax._construct.soules import soules
from niep_jax._local.result import judged
from niep_jax._local.search.allowance import Allowance
from niep_jax._local.search.fit import EIGENVALUE_ORDER, SCHUR_ORDER, TRACE_ORDER, Fit
from niep_jax._local.target import target_of
from niep_jax._problem.constraints import Constraints
from niep_jax._problem.problem import Problem
from niep_jax._problem.structure import STRUCTURES
from niep_jax._result.solution import Solution

Subsolve = Callable[[Problem, float], Solution]
"""Solves a piece that is too large for the local method, to a tolerance."""

SUBSOLVES = 3
"""Each call of the compiled solver on a new order costs a compilation."""

ZERO_COUNTS = (0, 1, 2, 3, 4, 6, 9, 14, 20)
"""How many zeros a piece borrows. They give room but tend to form Jordan blocks, so few first."""

CUTS = 64
"""How many ways to halve one list are kept: more than the budget lets be tried."""

POWER_ORDER = 120
"""The largest periodic list that is realized from its powers, whose certificate is costly."""


class Splitting(NamedTuple):
    peeled: int
    """The shortest cycle that is taken out, a lone value being of length 1. 0 takes none."""
    eager: bool = False
    """Whether to halve lists whose Perron root is simple."""
    compiled: bool = False
    """Whether large pieces may go to the compiled solver."""


SPLITTINGS = (
    *(Splitting(0), Splitting(1), Splitting(0, True)),
    *(Splitting(2, compiled=True), Splitting(2, True), Splitting(1, True)),
)
"""Taken in turn. The whole list is first, as it gives the least special matrices."""


class Assembler:
    """Tries one way to cut the list in each round, and remembers the best it has for each piece.

    It works on the list (λ − shift) / unit, under fewer constraints where a similarity restores the
    others: any matrix is similar to a chain, and a Metzler matrix to a shifted generator.
    """

    def __init__(
        self, problem: Problem, tol: float, budget: Allowance, subsolve: Subsolve | None
    ) -> None:
        asked = self.asked = problem.constraints
        self.problem, self.budget, self.subsolve = problem, budget, subsolve
        self.shift = problem.re.max() if asked.unsigned_diagonal and not asked.markov else 0.0
        self.unit = asked.row_sum or float(np.abs(problem.spectrum - self.shift).max()) or 1.0
        given, self.region = target_of(problem, self.unit)[:2]
        self.roots = roots_of(np.asarray(given) - self.shift / self.unit)
        if self.region is not None:
            self.region = self.region.shifted(-self.shift / self.unit)
        self.inner = Constraints(0, symmetric=asked.self_adjoint)
        if asked.unsigned_diagonal or asked.doubly:
            total = asked.row_sum or 0.0
            self.inner = dataclasses.replace(asked, row_sum=total, irreducible=False)
        self.joined = asked.reversible or self.inner.markov
        """Whether every piece must have the Perron root."""
        self.slack = tol / 2 * (float(np.linalg.norm(given)) or 1.0)
        self.noise, self.aim = self.slack * np.sqrt(problem.n), max(1e-9, 2 * self.slack)
        self.best: dict[bytes, tuple[float, Realization]] = {}
        self.cuts: dict[bytes, np.ndarray] = {}
        self.tries: collections.Counter[bytes] = collections.Counter()
        self.turns: collections.Counter[bytes] = collections.Counter()
        self.sent: set[bytes] = set()

    def candidates(self, number: int) -> Iterator[Realization]:
        """This round's realizations of the whole problem."""
        rng, asked = self.budget.rng, self.asked
        for whole in self._lists(number):
            part: Realization | None = matrices.shuffled(whole, rng)
            if not self.inner.markov and (asked.markov or asked.row_limit is not None):
                part = matrices.as_chain(matrices.shuffled(whole, rng), 10 * self.aim)
            self.budget.spend(300, 100 * self.problem.n**3)
            if part is None:  # these pieces make no chain, so others must be found
                self.best.clear()
            else:
                eye = np.eye(self.problem.n)
                yield part._replace(matrix=self.unit * part.matrix + self.shift * eye)

    def _lists(self, number: int) -> Iterator[Realization]:
        roots, missing = self.roots, self.problem.n - order(self.roots)
        if missing and not self.inner.markov:  # fit a few further eigenvalues, and add zeros
            most = min(missing, TRACE_ORDER - order(roots))
            count = max(most - number % 3 * most // 3, 0)
            for found in self._fit(roots, count).from_random(number):
                part = Realization(np.asarray(found.matrix), np.asarray(found.q))
                yield matrices.padded(part, missing - count, self.budget.rng)
        if missing and (self.inner.unsigned_diagonal or number % 3):
            return
        roots = np.append(roots, np.zeros(missing))
        if self._plausible(roots, 0) and (whole := self._direct_sum(roots, number)) is not None:
            yield whole

    def _plausible(self, roots: np.ndarray, zeros: int) -> bool:
        return self.inner.unsigned_diagonal or splitting.plausible(roots, zeros, self.noise)

    def _piece(self, roots: np.ndarray, missing: int = 0) -> tuple[Problem, float]:
        """The problem of realizing these roots, and its tolerance."""
        values, region = expand(roots), self.region if missing else None
        inner = dataclasses.replace(self.inner, n=values.size + missing)
        problem = Problem(values.real, values.imag, inner, region, STRUCTURES["general"])
        return problem, 2 * self.slack / (float(np.linalg.norm(values)) or 1.0)

    def _fit(self, roots: np.ndarray, missing: int = 0) -> Fit:
        return Fit(*self._piece(roots, missing), self.budget)

    def _direct_sum(self, roots: np.ndarray, number: int) -> Realization | None:
        """The sum of the best realizations of this round's pieces, if each has one."""
        way = SPLITTINGS[number % len(SPLITTINGS)]
        small = (np.abs(roots) <= self.slack / np.sqrt(self.problem.n)) & (roots.imag == 0)
        small &= not self.inner.markov
        zeros, roots = int(small.sum()), roots[~small]
        if not roots.size:
            return Realization(np.zeros((zeros, zeros)), np.eye(zeros))
        parts: list[Realization] = []
        pieces: list[np.ndarray] = []
        if not self.inner.self_adjoint and not self.joined and way != SPLITTINGS[0]:
            roots, ring = splitting.split_ring(roots)
            if ring.size:
                problem, tol = self._piece(ring)
                block = judged(problem, matrices.leslie(ring, link=0.5), tol)
                parts.append(Realization(np.asarray(block.matrix), np.asarray(block.q)))
        if way.peeled and not self.joined:
            longest = 2 if self.inner.symmetric else order(roots)
            self.budget.spend(20 * roots.size, 500 * roots.size**2)
            pieces, roots = splitting.peel_cycles(roots, zeros, self.noise, way.peeled, longest)
        for piece in self._cut(roots, zeros, way) + pieces:
            if (part := self._realize(piece, zeros, number)) is None:
                return None
            zeros -= len(part.matrix) - order(piece)
            parts.append(part)
        return matrices.padded(matrices.direct_sum(parts), zeros, self.budget.rng)

    def _cut(self, roots: np.ndarray, zeros: int, way: Splitting) -> list[np.ndarray]:
        if roots.size <= 1:
            return [roots] * roots.size
        roots = roots_of(roots)
        top = np.abs(roots - roots[0]) <= self.noise
        eager = way.eager and not self.joined and roots.size <= splitting.MEET_ROOTS
        if top.sum() == 1 and not eager:
            return [roots]
        if (key := roots.tobytes()) not in self.cuts:
            compared = 2 ** min(roots.size, splitting.SUBSET_BITS)
            self.budget.spend(100, compared * (2e4 + 400 * roots.size))
            shifted = roots + self.inner.unsigned_diagonal  # a generator, as a lazy chain
            sides = splitting.halves(shifted, zeros, self.noise, self.budget.rng)
            if self.joined:
                sides = sides[(sides & top).any(axis=1) & (~sides & top).any(axis=1)]
            self.cuts[key] = sides[:CUTS]
        if not len(cuts := self.cuts[key]):
            return [roots]
        side = cuts[0]
        if way.eager:  # the other ways stay with the most promising cut
            side = cuts[self.turns[key] % len(cuts)]
            self.turns[key] += 1
        return self._cut(roots[side], zeros, way) + self._cut(roots[~side], zeros, way)

    def _realize(self, roots: np.ndarray, zeros: int, number: int) -> Realization | None:
        """The best realization yet of the piece and at most `zeros` zeros, after one more try."""
        roots = roots_of(roots)
        error, best = self.best.get(key := roots.tobytes(), (np.inf, None))
        if best is not None and len(best.matrix) > order(roots) + zeros:
            error, best = np.inf, None
        if error > self.aim:
            self.tries[key] += 1
            for found in self._solutions(roots, zeros, self.tries[key] - 1, number):
                if (own := float(found.eigenvalue_error) * np.abs(roots).max()) < error:
                    error, best = own, Realization(*(np.array(x, float) for x in (found, found.q)))
                    self.best[key] = error, best
                if error <= self.aim:
                    break
        return best

    def _solutions(
        self, roots: np.ndarray, zeros: int, tried: int, number: int
    ) -> Iterator[Solution]:
        n, h = order(roots), splitting.period(roots, self.noise)
        counts = sorted({min(count, zeros) for count in ZERO_COUNTS})
        if not (counts := [count for count in counts if self._plausible(roots, count)]):
            return
        written = matrices.written(roots, self.inner, self.noise)
        if h == n and tried == 0:  # a cycle, which leaves nothing to fit
            yield from self._judged(written, roots)
        elif h > 1 and tried % 2 == 0:
            yield from self._judged(self._periodic(roots, h, zeros, number), roots)
        if tried == 0 and (matrix := soules(self._piece(roots)[0], self.budget.rng)) is not None:
            yield from self._judged([matrix], roots)
        borrowed = counts[tried % len(counts)]
        if n + borrowed <= EIGENVALUE_ORDER:
            metric = tried // len(counts) + tried % len(counts)  # every count meets every metric
            yield from self._fit(np.append(roots, np.zeros(borrowed))).from_random(metric)
        if tried == 0:
            yield from self._judged(written, roots)
        local_first = n + borrowed <= EIGENVALUE_ORDER and number < len(SPLITTINGS)
        if SPLITTINGS[number % len(SPLITTINGS)].compiled and n > SCHUR_ORDER and not local_first:
            yield from self._compiled(np.append(roots, np.zeros(counts[0])))

    def _judged(self, found: Iterable[np.ndarray], roots: np.ndarray) -> Iterator[Solution]:
        for matrix in found:
            self.budget.spend(100 * len(matrix), 200 * len(matrix) ** 3)
            problem, tol = self._piece(np.append(roots, np.zeros(len(matrix) - order(roots))))
            if (solution := judged(problem, matrix, tol)).success:
                yield solution

    def _periodic(self, roots: np.ndarray, h: int, zeros: int, number: int) -> Iterator[np.ndarray]:
        """A list of period h from the shorter one of its h-th powers, or of its positive half."""
        if self.inner.symmetric:
            if h == 2 and (part := self._realize(roots[: roots.size // 2], zeros // 2, number)):
                yield np.kron([[0, 1], [1, 0]], part.matrix)
        elif not self.inner.unsigned_diagonal and order(roots) <= POWER_ORDER:
            size = np.abs(roots).max()
            powers = splitting.power_of(roots / size, h, self.noise)
            if h * order(powers) == order(roots):
                part = self._realize(powers, zeros // h, number)
                yield from [size * matrices.cyclic(part.matrix, h)] if part else []

    def _compiled(self, roots: np.ndarray) -> Iterator[Solution]:
        key, whole = roots.tobytes(), order(roots) == self.problem.n  # the caller has tried that
        if self.subsolve is None or whole or key in self.sent or len(self.sent) == SUBSOLVES:
            return
        self.sent.add(key)
        problem, tol = self._piece(roots)
        found = self.subsolve(problem, tol / 4)  # the pieces' misses add up
        self.budget.steps += int(found.steps)
        if found.success:
            yield found
