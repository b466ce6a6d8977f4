"""How close a matrix must come to what was asked. The same code serves NumPy and JAX.

Errors in eigenvalues are fractions of the spectral radius ρ. There are three rules:

- Every eigenvalue is met within `limit`.
- A chain's gap |1 − λ| and a generator's rate |λ| are met within 1% of their own size, as far as
  the precision allows. These set the timescales, and may be far below `limit`.
- A value asked k times may be missed by more, if the matrix is defective there. Noise of size η
  splits a Jordan block of order k by about η^(1/k), so no matrix of floats may do better.
"""

import dataclasses
from types import ModuleType

import numpy as np

from niep_jax._problem.arrays import Dense, Either, Real, namespace
from niep_jax._problem.problem import Problem
from niep_jax._problem.tolerances import DEFAULT_TOL, LEAST_TOL, ROUNDINGS, TOLS

LIMIT = {np.dtype("float64"): 1e-6, np.dtype("float32"): 1e-3}
"""The error allowed in an eigenvalue. It leaves room for a Jordan block of order 2."""

STRUCTURE_TOL = {np.dtype("float64"): 1e-9, np.dtype("float32"): 1e-4}
"""What `verify` allows in sums and other linear conditions: the rounding in a long row's sum."""

WANTED = 1e-9
"""An estimated error this small needs no measuring, and no further steps to lower it."""

RELATIVE = 0.01
"""The part of its own size by which a gap may be missed."""

SMALL_GAP = 0.05
"""A wider gap sets no slow timescale. A large `tol` may blur it by more than 1% without a word."""

MOST_SCATTER = 1e-2
"""The error allowed in a defective eigenvalue, however often it is repeated."""

SCATTERED_LIST = 1e-3
"""A list that LAPACK computed has its own copies of a defective value scattered. Values in a circle
of this diameter count as copies too, but may be missed by no more than its radius."""


def wanted_error(tol: Real) -> Real:
    return namespace(tol).maximum(WANTED, TOLS * tol)


@dataclasses.dataclass(frozen=True)
class Rules:
    """The rules for one matrix. Methods take values `re`, `im` in the caller's units."""

    problem: Problem
    tol: Real
    dtype: np.dtype
    """The matrix's precision."""
    radius: Real
    """ρ; see `spectral_radius`."""

    @property
    def xp(self) -> ModuleType:
        return namespace(self.problem, self.tol, self.radius)

    @property
    def eps(self) -> float:
        return float(np.finfo(self.dtype).eps)

    @property
    def limit(self) -> Real:
        return self.xp.maximum(LIMIT[self.dtype], TOLS * self.tol)

    @property
    def root(self) -> float | None:
        """The value from which gaps are measured: 1 for a chain, 0 for a generator."""
        constraints = self.problem.constraints
        return constraints.row_limit if constraints.row_sum is None else constraints.row_sum

    def allowed(self, re: Either, im: Dense) -> Either:
        """The error allowed in each of these values, unless it is defective."""
        return self.xp.minimum(self.limit, self.allowed_by_size(re, im))

    def scatter(self, apart: Either) -> Either:
        """What replaces `limit` for defective values. Row i has value i's distances to all."""
        xp = self.xp
        noise, allowed = xp.maximum(LIMIT[self.dtype] ** 2, self.tol / 10), xp.asarray(self.limit)
        for width, most in ((self.limit, MOST_SCATTER), (SCATTERED_LIST, SCATTERED_LIST / 2)):
            copies = (apart <= width).sum(1).astype(apart.dtype)
            allowed = xp.maximum(allowed, xp.minimum(noise ** (1 / copies), most))
        return allowed

    def allowed_by_size(self, re: Either, im: Dense) -> Either:
        """The error that each value's own size allows; inf if that size is lost in the noise."""
        if self.root is None and self.problem.region is None:
            return self.xp.full_like(re, np.inf)
        size, noise = self._sizes(re, im)
        return self.xp.where(size > 4 * noise, self.xp.maximum(RELATIVE * size, noise), np.inf)

    def unresolved(self, error: Real) -> Dense | bool:
        """Whether a gap is too small to be held to 1%, and `error` does not show that it is."""
        if self.root is None:
            return False
        size, noise = self._sizes(self.problem.re, self.problem.im)
        lost = RELATIVE * size < self.xp.minimum(noise, self.xp.maximum(error, self.eps))
        lost &= size < self.xp.maximum(SMALL_GAP, 2 * error)
        if self.problem.constraints.markov:  # the Perron root itself is no gap
            return (lost & (size > size.min())).any()
        return (lost & (size > 4 * self.eps)).any()

    def _sizes(self, re: Dense, im: Dense) -> tuple[Dense, Dense]:
        """What each value's error is relative to, and the least error that can be asked for."""
        xp, problem = self.xp, self.problem
        eps = float(np.finfo(np.float32).eps) if problem.single else self.eps
        loosened = self.tol > 2 * DEFAULT_TOL[self.dtype]
        noise = xp.maximum(ROUNDINGS * eps * problem.n**0.5, xp.where(loosened, 10 * self.tol, 0))
        if self.root is None:  # free values may be so large that ρ is no measure of the given ones
            return xp.full_like(re, xp.hypot(problem.re, problem.im).max() / self.radius), noise
        size = xp.hypot(re - self.root, im) / self.radius
        if problem.constraints.markov:  # a list that misses the Perron root is that inexact
            inexact = size.min() <= 2 * self.tol * problem.n**0.5
            noise = xp.maximum(noise, xp.where(inexact, 10 * size.min(), 0))
        return xp.where(re < self.root, size, 0), noise


def spectral_radius(problem: Problem, re: Dense, im: Dense, matrix: Dense) -> Dense:
    """The largest modulus among the given values and `re`, `im`: all, or those that may move.

    The zero spectrum has no scale of its own, and takes the matrix's largest entry.
    """
    xp = namespace(problem, matrix)
    radius = xp.hypot(problem.re, problem.im).max()
    if problem.implied_root:  # the middle of a wide region would excuse any error
        radius = xp.hypot(re, im).max()
    elif problem.region is not None or problem.within is not None:
        radius = xp.maximum(radius, xp.hypot(re, im).max())
    largest = xp.abs(matrix).max()
    return xp.where(radius > 0, radius, xp.where(largest > 0, largest, 1))


def aim(problem: Problem, tol: Either) -> Either:
    """The residual that a solver should aim at, so that small gaps are met too.

    It is `tol` or less, and within the precision of `problem.re`. The judge still takes `tol`.
    """
    if problem.constraints.row_sum is None and problem.constraints.row_limit is None:
        return tol
    xp, dtype = namespace(problem, tol), np.dtype(problem.re.dtype)
    rules = Rules(problem, tol, dtype, spectral_radius(problem, problem.re, problem.im, problem.re))
    least = max(LEAST_TOL[dtype], rules.eps * problem.n**0.5)
    needed = rules.allowed_by_size(problem.re, problem.im).min() / 10
    return xp.asarray(xp.minimum(tol, xp.maximum(needed, least)), dtype)
