"""The largest eigenvalues of a sparse symmetric matrix, by LOBPCG (Knyazev).

A block method finds repeated values, and starts from the vectors of the last step. SciPy's `lobpcg`
asks one tolerance of every column, where the columns that only guard the others need few digits.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
from scipy.sparse import csr_array

from niep_jax._certify.sparse.preconditioners import (
    DEGREE,
    Preconditioner,
    factorised,
    gershgorin_radii,
    polynomial,
)

GUARDS = 3
"""Columns beyond those wanted. They speed the last ones up, and show what is about to cross."""

REFRESH = 6
"""A preconditioner is made anew after so many iterations of one call."""


class RitzPairs(NamedTuple):
    """Ritz values in falling order, with orthonormal vectors and the norms of their residuals."""

    values: np.ndarray
    vectors: np.ndarray
    residuals: np.ndarray


Tolerances = Callable[[np.ndarray], np.ndarray]
"""The residual that is enough for each of these Ritz values."""


class Eigensolver:
    """For a sequence of similar matrices. A factorisation serves for as long as it works."""

    def __init__(self, direct: bool, device: jax.Device | None = None, seed: int = 0) -> None:
        self.direct, self.device, self.rng = direct, device, np.random.default_rng(seed)
        self.inverse: Preconditioner | None = None

    def largest(
        self,
        s: csr_array,
        known: RitzPairs,
        start: np.ndarray | None,
        count: int,
        tolerances: Tolerances,
        iterations: int,
    ) -> RitzPairs:
        """`count` pairs besides those `known`, which are the largest. They may not converge."""
        n = s.shape[0]
        x = np.zeros((n, 0)) if start is None else start[:, :count]
        x = orthonormal(x, known.vectors)
        fresh = self.rng.standard_normal((n, count - x.shape[1]))
        if not (x.size or known.values.size) and count:
            fresh[:, 0] += 10  # a Perron vector has one sign
        basis = np.hstack([x, orthonormal(fresh, np.hstack([known.vectors, x]))])
        image, count = s @ basis, basis.shape[1]
        if not self.direct:
            self.inverse = None
        for iteration in range(iterations + 1):
            values, mix = (y[..., ::-1][..., :count] for y in np.linalg.eigh(basis.T @ image))
            mix = np.ascontiguousarray(mix)
            x, sx = basis @ mix, image @ mix
            residuals = sx - x * values
            residuals -= known.vectors @ (known.vectors.T @ residuals)
            found = RitzPairs(values, x, np.sqrt(np.einsum("ij,ij->j", residuals, residuals)))
            enough = tolerances(values)
            # A residual can be small by chance in a column that has never been improved.
            unsure = iteration < 2 and fresh.size > 0
            if iteration == iterations or not (unsure or (found.residuals > enough).any()):
                break
            # A column that has no tolerance is improved for as long as the others are.
            live = unsure | (found.residuals > np.where(enough < np.inf, enough / 3, enough.min()))
            if not live.any():
                break
            if self.inverse is None or iteration % REFRESH == REFRESH - 1:
                self.inverse = self._preconditioner(s, known, found, live, iteration)
            new = [self.inverse(residuals[:, live])]
            if iteration:
                new.append(basis[:, count:] @ mix[count:, live])
            more = orthonormal(np.hstack(new), np.hstack([known.vectors, x]))
            if not more.size:
                break
            basis, image = np.hstack([x, more]), np.hstack([sx, s @ more])
        return found

    def _preconditioner(
        self, s: csr_array, known: RitzPairs, found: RitzPairs, live: np.ndarray, iteration: int
    ) -> Preconditioner:
        size = max(float(np.abs(s.data).max(initial=0)), np.finfo(float).tiny)
        if not self.direct:
            shift = found.values[live][0]
            close = shift + size / DEGREE**2
            shift = found.values[min(np.searchsorted(-found.values, -close), found.values.size - 1)]
            above = found.values > shift
            values = np.append(known.values, found.values[above])
            vectors = np.hstack([known.vectors, found.vectors[:, above]])
            return polynomial(s, shift, values, vectors, self.device)
        if known.values.size:
            if iteration > REFRESH and self.inverse is not None:  # the shift would be the same
                return self.inverse
            shift = known.values[0]
        else:
            shift = (s.diagonal() + gershgorin_radii(s)).max()
            if found.residuals[0] < size / 5:
                shift = min(shift, found.values[0] + found.residuals[0] + np.ptp(found.values) / 4)
        self.inverse = None  # frees the old factors first
        return factorised(s, shift + 1e-11 * size).solve


def orthonormal(block: np.ndarray, against: np.ndarray) -> np.ndarray:
    """A basis of what the columns add to the orthonormal `against`, less dependent directions."""
    block = block[:, np.isfinite(block.sum(0))]
    for _ in range(2):
        if not block.size:
            break
        shares = against.T @ block
        block = block - against @ shares
        gram = block.T @ block
        own = gram.diagonal()
        scale = np.where(own > 1e-26 * (shares**2).sum(0), own, np.inf) ** -0.5
        sizes, mix = np.linalg.eigh(gram * scale * scale[:, None])
        kept = sizes > 1e-12
        block = block @ (scale[:, None] * mix[:, kept] / np.sqrt(sizes[kept]))
    return block


def no_pairs(n: int) -> RitzPairs:
    return RitzPairs(np.zeros(0), np.zeros((n, 0)), np.zeros(0))
