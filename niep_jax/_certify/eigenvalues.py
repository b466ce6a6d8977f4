"""Measures a matrix's eigenvalues on the host, and holds them to the rules."""

from typing import NamedTuple

import numpy as np

from niep_jax._certify.roots import true_eigenvalues
from niep_jax._certify.rules import Rules, spectral_radius
from niep_jax._problem.balance import log_stationary
from niep_jax._problem.problem import Problem
from niep_jax._problem.tolerances import TOLS

EXACT_ORDER = 32
"""The largest irreducible block whose characteristic polynomial is computed in integers."""

TWICE_ORDER = 200
"""The largest order at which a solver's result has its eigenvalues computed twice."""

POWERS = 8
"""How many power sums must agree where eigenvalues scatter."""


class Comparison(NamedTuple):
    rules: Rules
    found: np.ndarray
    """First the partners of the given values, in their order, then the others."""
    asked: np.ndarray
    """For each of them the nearest value that was asked for, in its range or region."""

    @property
    def errors(self) -> np.ndarray:
        return np.abs(self.found - self.asked) / self.rules.radius

    @property
    def allowed(self) -> np.ndarray:
        return self.rules.allowed(self.asked.real, self.asked.imag)

    @property
    def close(self) -> bool:
        return bool((self.errors <= self.allowed).all())


class Measurement(NamedTuple):
    computed: Comparison
    """With LAPACK's eigenvalues, which a user would see."""
    judged: Comparison
    """With the most accurate ones that were needed."""
    met: bool

    @property
    def error(self) -> float:
        return float(max(self.computed.errors.max(), self.judged.errors.max()))


def measure(problem: Problem, matrix: np.ndarray, tol: float, wary: bool = False) -> Measurement:
    """Whether a finite matrix in standard form has the eigenvalues asked for.

    LAPACK's agreement settles it, unless `wary`. A list that LAPACK computed from this very matrix
    agrees however wrong it is, so then the agreement must survive a disturbance like rounding.
    """
    c = matrix.astype(float)
    values, accurate = computed_eigenvalues(problem, c)
    computed = compare(problem, matrix, tol, values)
    if accurate or not np.isfinite(values).all():
        return Measurement(computed, computed, computed.close)
    if computed.close and (
        not (wary and problem.n <= TWICE_ORDER)
        or compare(problem, matrix, tol, np.linalg.eigvals(_disturbed(c))).close
    ):
        return Measurement(computed, computed, True)
    judged = compare(problem, matrix, tol, _block_eigenvalues(c, values))
    return Measurement(computed, judged, judged.close or _only_scattered(judged, c))


def computed_eigenvalues(problem: Problem, c: np.ndarray) -> tuple[np.ndarray, bool]:
    """LAPACK's, and whether they are those of a symmetric matrix and so accurate."""
    if np.array_equal(c, c.T):
        return np.linalg.eigvalsh(c), True
    if problem.constraints.reversible and (similar := symmetrised(c)) is not None:
        return np.linalg.eigvalsh(similar[0]), True
    return np.linalg.eigvals(c if problem.structure.negated else problem.reorient(c)), False


def symmetrised(c: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """diag(√π) C diag(√π)⁻¹ and log √π, if a chain is reversible to within rounding."""
    half = log_stationary(c) / 2
    with np.errstate(over="ignore", invalid="ignore"):
        s = np.where(c == 0, 0, c * np.exp(half[:, None] - half))
        symmetric = np.abs(s - s.T).max() <= 1e-13 * np.abs(c).max()
    return ((s + s.T) / 2, half) if symmetric else None


def compare(problem: Problem, matrix: np.ndarray, tol: float, values: np.ndarray) -> Comparison:
    """Matches `values` with the given ones: each within its allowance, if that can be done."""
    values = values.astype(complex)

    def matched(scales: np.ndarray | None) -> Comparison:
        partners, wanted = problem.matched(values, scales)
        order = np.append(partners, np.delete(np.arange(values.size), partners))
        found, asked = values[order], wanted[order]
        moved = np.append(asked[: partners.size], found[partners.size :])
        radius = float(spectral_radius(problem, moved.real, moved.imag, matrix))
        return Comparison(Rules(problem, tol, matrix.dtype, radius), found, asked)

    first = matched(None)
    scales = first.allowed[: problem.re.size]
    if first.close or (scales.min() == scales.max() and problem.within is None):
        return first
    return second if (second := matched(scales)).close else first


def _disturbed(c: np.ndarray) -> np.ndarray:
    noise = np.cos(np.arange(c.size, dtype=float) ** 2).reshape(c.shape)
    return c + np.finfo(float).eps * np.abs(c).max() * noise


def _block_eigenvalues(c: np.ndarray, computed: np.ndarray) -> np.ndarray:
    """Improves on `computed`: each irreducible diagonal block apart, and the small ones exactly."""
    from scipy.sparse.csgraph import connected_components

    count, labels = connected_components(c != 0, connection="strong")
    if count == 1 and len(c) > EXACT_ORDER:
        return computed
    blocks = (c[np.ix_(labels == k, labels == k)] for k in range(count))
    return np.concatenate(
        [true_eigenvalues(b) if 1 < len(b) <= EXACT_ORDER else np.linalg.eigvals(b) for b in blocks]
    )


def _only_scattered(comparison: Comparison, c: np.ndarray) -> bool:
    """Whether the values that miss are repeated ones, which noise of the size of `tol` scatters.

    They must be within the allowance for their multiplicity. Noise barely changes power sums, so
    those must agree. And C − z must be nearly singular between each value and its partner, which
    it is only if the matrix is defective there.
    """
    from scipy import linalg

    rules, n = comparison.rules, len(c)
    found, asked = comparison.found / rules.radius, comparison.asked / rules.radius
    missed = np.flatnonzero(~(comparison.errors <= comparison.allowed))
    by_size = rules.allowed_by_size(comparison.asked.real, comparison.asked.imag)[missed]
    allowed = np.minimum(rules.scatter(np.abs(asked[missed, None] - asked)), by_size)
    if not (comparison.errors[missed] <= allowed).all():
        return False
    c = c / rules.radius
    noise = TOLS * rules.tol * max(float(np.linalg.norm(c)), 1)
    k = np.arange(1, POWERS + 1)[:, None]
    if not rules.problem.n_free and (np.abs(((found**k - asked**k) / k).sum(1)) > noise).any():
        return False
    t = linalg.schur(c, "complex")[0]
    diagonal, b = t.diagonal().copy(), np.exp(1j * np.arange(n) ** 2)
    for z in asked[missed] + 0.382 * (found[missed] - asked[missed]):
        np.fill_diagonal(t, np.where(diagonal == z, noise, diagonal - z))
        if noise * np.abs(linalg.solve_triangular(t, b, check_finite=False)).max() < 1:
            return False
    return True
