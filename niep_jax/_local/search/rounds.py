"""What each route of the search does in one round, and what the routes share."""

import dataclasses
import functools
from collections.abc import Iterable, Iterator

import numpy as np

from niep_jax._certify import shortfall
from niep_jax._construct import matrices
from niep_jax._construct.roots import roots_of
from niep_jax._construct.soules import soules
from niep_jax._construct.trees import realize_on_tree
from niep_jax._local.result import judged
from niep_jax._local.search.allowance import Allowance
from niep_jax._local.search.assembly import SPLITTINGS, Assembler, Subsolve
from niep_jax._local.search.fit import EIGENVALUE_ORDER, NEAR, SCHUR_ORDER, Fit
from niep_jax._problem.connectivity import perron_gap
from niep_jax._problem.problem import Problem
from niep_jax._result.solution import Solution

MARGINS = (0.2, 0.02, 1e-3, 1e-5)
"""How far inside their bounds entries are wanted, over a typical entry, in order of preference."""

MOVED_INWARDS = 3
"""How many solutions on the boundary are used as starts for one inside it."""


@dataclasses.dataclass
class Search:
    """Each public method yields one route's solutions in round `number`, working only on demand."""

    problem: Problem
    tol: float
    budget: Allowance
    subsolve: Subsolve | None
    assembles: bool
    """Whether `assembly` has its turns."""
    small: bool
    """Whether steps are cheap enough to spend on a nicer answer than one that suffices."""
    moved: int = 0

    @functools.cached_property
    def fit(self) -> Fit:
        return Fit(self.problem, self.tol, self.budget)

    @functools.cached_property
    def assembler(self) -> Assembler:
        return Assembler(self.problem, self.tol, self.budget, self.subsolve)

    @functools.cached_property
    def has_interior(self) -> bool:
        """Whether every free entry off the diagonal can be positive.

        If all are free, that matrix is primitive from order 3, so no other value has modulus ρ.
        """
        problem = self.problem
        if problem.constraints.fixed is not None or problem.constraints.unsigned_diagonal:
            return True
        if problem.within is not None:  # values of equal modulus may then part
            return True
        moduli, margin = np.sort(np.abs(problem.spectrum)), min(self.tol, 1e-13)
        return problem.n < 3 or moduli.size < 2 or moduli[-2] < moduli[-1] * (1 - margin)

    @property
    def _holds_zero(self) -> bool:
        region, zero = self.problem.region, np.zeros(())
        return region is None or bool(region.room(zero, zero) >= 0)

    def interior(self, number: int) -> Iterator[Solution]:
        """The local method from dense starts, with the entries kept well inside their bounds."""
        for margin in MARGINS[:2] if number == 0 and self.has_interior else ():
            yield from self.fit.from_random(0, margin)

    def soules(self, number: int) -> Iterator[Solution]:
        if number == 0 and (matrix := soules(self.problem, self.budget.rng)) is not None:
            d = self._similarity(matrix)
            yield from self._judged(matrix * d / d[:, None])

    def tree(self, number: int) -> Iterator[Solution]:
        return self._judged(None if number else realize_on_tree(self.problem, self.budget.rng))

    def assembly(self, number: int) -> Iterator[Solution]:
        """A direct sum of realizations of the list's pieces."""
        for whole in self.assembler.candidates(number):
            part = matrices.rescaled(whole, self._similarity(whole.matrix))
            if (found := judged(self.problem, part.matrix, self.tol, q=part.q)).success:
                yield from self._inwards([found])
            elif self.problem.n <= SCHUR_ORDER:  # the pieces' misses add up
                yield from self._inwards(self.fit.polished(part.matrix))

    def local(self, number: int) -> Iterator[Solution]:
        """The local method from random starts. The assembly runs it too, on a relaxed problem."""
        problem = self.problem
        # The assembly aims at the given values exactly, and puts the free ones at or near 0.
        ranged = problem.within is not None or not self._holds_zero
        # It also realizes a Metzler matrix as a shifted generator, which has less room.
        metzler = problem.constraints.unsigned_diagonal and not problem.constraints.markov
        narrow = ranged or metzler or not self.assembles
        if narrow or (problem.n_free and self.assembler.inner.markov):
            yield from self._inwards(self.fit.from_random(number))
        elif self.problem.constraints.markov and number % len(SPLITTINGS) == len(SPLITTINGS) - 1:
            yield from self._inwards(self.fit.from_random(number // len(SPLITTINGS)))

    def leslie(self, number: int) -> Iterator[Solution]:
        """From the companion matrix, in each orientation that the pattern has room for."""
        problem, constraints = self.problem, self.problem.constraints
        if number or constraints.fixed is None:
            return
        if problem.n_free or problem.n > matrices.COMPANION_ORDER:
            return
        fit = self.fit
        companion = matrices.leslie(roots_of(np.asarray(fit.target.given)))
        values = np.asarray(constraints.values)
        for matrix in (companion, companion.T, companion[::-1, ::-1], companion[::-1, ::-1].T):
            d = matrices.similarity(matrix, values / fit.unit)
            scale = fit.unit * d / d[:, None]
            nearest = np.where(constraints.fixed, values / scale, np.maximum(matrix, 0))
            if np.abs(nearest - matrix).max() <= max(NEAR, fit.slack):
                yield from self._inwards(fit.polished(nearest * scale))

    def _similarity(self, c: np.ndarray) -> np.ndarray:
        """A random d for which D⁻¹ C D is still a solution, and has no equal row sums by accident.

        If C is substochastic and (I − C) d = x >= 0, then row i of that matrix sums to 1 − xᵢ/dᵢ.
        """
        constraints, x = self.problem.constraints, self.budget.rng.uniform(0.7, 1.4, len(c))
        if constraints.markov or constraints.symmetric:
            return np.ones(len(c))
        if constraints.row_limit is None:
            return x
        room = constraints.row_limit - c.sum(1).max()
        exits = constraints.row_limit * np.eye(len(c)) - c
        return np.linalg.solve(exits, x**2) if room > self.tol else np.ones(len(c))

    def _judged(self, matrix: np.ndarray | None) -> Iterator[Solution]:
        if matrix is not None and (found := judged(self.problem, matrix, self.tol)).success:
            yield found

    def _margins(self, found: Solution) -> tuple[float, ...]:
        """A small gap below the Perron root allows only links of about its own size."""
        values = found.eigenvalues
        gap = float(perron_gap(values.real, values.imag, 0) / (np.abs(values).max() or 1))
        return (gap / 4, gap / 40) if 0 < gap < MARGINS[-1] else MARGINS[1:]

    def _inwards(self, solutions: Iterable[Solution]) -> Iterator[Solution]:
        """Each solution, after any near it in which every link is clearly there."""
        for found in solutions:
            poor = shortfall(self.problem, found) > 1
            if self.problem.n <= EIGENVALUE_ORDER and self.has_interior and (poor or self.small):
                self.moved += 1
                margins = self._margins(found) if poor else MARGINS[1:3] if self.moved == 1 else ()
                for margin in margins if self.moved <= MOVED_INWARDS else ():
                    yield from self.fit.inwards(np.asarray(found), margin)
            yield found
