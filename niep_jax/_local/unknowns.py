"""The unknowns x of the local method, and the matrix that they stand for.

The method works on S = U C U⁻¹ / unit for a positive diagonal U, which has the eigenvalues of
C / unit. A reversible C gives a symmetric S with U = diag(√π). For any other C, U only evens out
the sizes of the entries. The unknowns are the entries of S that are not held and then, where π is
left free, the changes in log U.
"""

from typing import TYPE_CHECKING

import jax
import numpy as np

from niep_jax._local.layout import Layout, chooses_stationary, layout_of
from niep_jax._local.linear import Triplets
from niep_jax._problem.arrays import Dense, Real, namespace
from niep_jax._problem.problem import Problem

if TYPE_CHECKING:
    from scipy.sparse import sparray

DENSE = 30_000
"""Up to this many numbers, the conditions' Jacobian is quicker to use as a dense array."""


class Unknowns:
    def __init__(
        self, problem: Problem, unit: Real, layout: Layout | None = None, log_u: Dense | None = None
    ) -> None:
        constraints, n, xp = problem.constraints, problem.n, namespace(problem, unit)
        self.layout = layout = layout or layout_of(constraints)
        self.constraints, self.n, self.unit, self.xp = constraints, n, unit, xp
        self.symmetric, self.free_u = constraints.self_adjoint, chooses_stationary(constraints)
        self.rows, self.columns = rows, columns = layout.rows, layout.columns
        self.entries, self.size = rows.size, rows.size + n * self.free_u
        self.dtype = problem.re.dtype
        if constraints.reversible and not self.free_u:
            log_u = xp.log(constraints.stationary) / 2
        self.log_u = xp.zeros(n, self.dtype) if log_u is None else log_u
        self.twin = (rows != columns) & self.symmetric
        self._set_bounds(problem.re)
        least, most = (b / unit for b in constraints.bounds_at(*layout.bounded, problem.re))
        self.low = xp.append(layout.low / unit, xp.where(least > 0, least, -np.inf))
        self.low = self.low.astype(self.dtype)
        self.high = xp.append(layout.high / unit, most).astype(self.dtype)
        self._constant = None
        if not self.free_u:
            self._constant = self.condition_rows(xp.zeros(self.size, self.dtype))

    def _set_bounds(self, like: Dense) -> None:
        xp, i, j, constraints = self.xp, self.rows, self.columns, self.constraints
        # Every entry that is held equals its lower bound. `similar` overwrites the others.
        held = xp.broadcast_to(constraints.bounds(like)[0] / self.unit, (self.n, self.n))
        self.held = held if self.symmetric else held / _ratios(self.log_u)
        ratio = xp.exp(self.log_u[i] - self.log_u[j])
        least, most = (b / self.unit * ratio for b in constraints.bounds_at(i, j, like))
        if self.free_u:
            least, most = xp.where(i == j, least, 0), xp.where(i == j, most, np.inf)
        elif self.symmetric:
            lower, upper = (b / self.unit / ratio for b in constraints.bounds_at(j, i, like))
            least = xp.maximum(least, lower)
            most = xp.maximum(xp.minimum(most, upper), least)
        endless = xp.full(self.size - self.entries, np.inf, self.dtype)
        self.lower = xp.append(least, -endless)
        self.upper = xp.append(most, endless)

    def similar(self, x: Dense) -> Dense:
        """S."""
        entries, i, j = x[..., : self.entries], self.rows, self.columns
        if isinstance(self.held, jax.Array):
            traced = self.held.at[i, j].set(entries)
            return traced.at[j, i].set(entries) if self.symmetric else traced
        s = np.empty((*x.shape[:-1], self.n, self.n))
        s[...], s[..., i, j] = self.held, entries
        if self.symmetric:
            s[..., j, i] = entries
        return s

    def log_scaling(self, x: Dense) -> Dense:
        """log U."""
        return self.log_u + x[..., self.entries :] if self.free_u else self.log_u

    def matrix(self, x: Dense) -> Dense:
        """C, in the problem's units."""
        s = self.similar(x) * self.unit
        return s if self.constraints.symmetric else s * _ratios(self.log_scaling(x))

    def of(self, s: Dense, log_u: Dense | None = None) -> Dense:
        """The x within the bounds that is nearest to S and, where U is unknown, to log U."""
        xp, x = self.xp, s[..., self.rows, self.columns]
        if self.free_u:
            change = xp.zeros_like(s[..., 0]) if log_u is None else log_u - self.log_u
            x = xp.concatenate([x, change], -1)
        return xp.clip(x, self.lower, self.upper)

    def read(self, c: Dense) -> Dense:
        """The x within the bounds whose matrix is about the nearest to C."""
        log_u = log_scaling_of(c) if self.free_u else self.log_u
        ratios = _ratios(log_u)
        if not self.symmetric:
            return self.of(c / self.unit / ratios)
        s = (c * ratios + (c * ratios).T) / (ratios**2 + ratios.T**2)
        return self.of(s / self.unit, log_u)

    def gradients(self, left: Dense, right: Dense) -> Dense:
        """Of yᵀS z with respect to x, for each row y of `left` and its row z of `right`."""
        i, j = self.rows, self.columns
        found = left[..., i] * right[..., j]
        if self.symmetric and left is right:
            return self.padded(found * (1 + self.twin).astype(found.dtype))
        if self.symmetric:
            found = found + self.twin * left[..., j] * right[..., i]
        return self.padded(found)

    def gradient(self, g: Dense) -> Dense:
        """Of a function of S whose gradient with respect to S is g."""
        found = g[..., self.rows, self.columns]
        if self.symmetric:
            found = found + self.twin * g[..., self.columns, self.rows]
        return self.padded(found)

    def padded(self, found: Dense) -> Dense:
        """With zeros for log U, on which S does not depend."""
        if not self.free_u:
            return found
        return self.xp.concatenate(
            [found, self.xp.zeros((*found.shape[:-1], self.n), found.dtype)], -1
        )

    def pull_back(self, x: Dense, g: Dense) -> np.ndarray:
        """The gradient in x of a function whose gradient with respect to `matrix` is g."""
        found = np.asarray(self.gradient(g * _ratios(self.log_scaling(x)) * self.unit))
        if self.free_u:
            flow = g * self.matrix(x)
            found[self.entries :] = flow.sum(0) - flow.sum(1)
        return found

    def push_forward(self, x: Dense, d: Dense) -> Dense:
        """The change of `matrix` in the direction d."""
        change = (self.similar(d) - self.similar(0 * d)) * _ratios(self.log_scaling(x)) * self.unit
        if self.free_u:
            turn = d[self.entries :]
            change += self.matrix(x) * (turn - turn[:, None])
        return change

    def weights(self, x: Dense, curvature: Real = 1.0) -> np.ndarray:
        """The diagonal metric W for which dᵀW⁻¹d is about Σ curvature·(dC / unit)²."""
        scaled = curvature * _ratios(self.log_scaling(x)) ** 2
        found = np.asarray(self.gradient(scaled))
        if self.free_u:
            squares = scaled * self.similar(x) ** 2 * (1 - np.eye(self.n))
            found[self.entries :] = squares.sum(0) + squares.sum(1) + 1 / self.n**2
        return 1 / found

    def conditions(self, x: Dense) -> Dense:
        """The value of each linear condition, which should lie between `low` and `high`."""
        terms = self.layout.terms
        if self.xp is np and isinstance(self._constant, np.ndarray):
            return x[..., : self.size] @ self._constant.T
        parts = self._slopes(x) * x[..., terms.unknown]
        return _summed(terms.condition, parts, self.low.size)

    def condition_rows(self, x: Dense, chosen: Dense | None = None) -> "Dense | sparray | Triplets":
        """The Jacobian of `conditions`, or its `chosen` rows. It is sparse unless it is small."""
        if self._constant is not None and chosen is None:
            return self._constant
        xp, (row, column, i, j, _), data = self.xp, self.layout.terms, self._slopes(x)
        count = self.low.size if chosen is None else chosen.size
        if chosen is not None:
            place = _summed(chosen, xp.arange(1.0, count + 1), self.low.size).astype(int)[row]
            row, data = xp.maximum(place - 1, 0), data * (place > 0)
        if self.free_u:  # Cᵢⱼ = Sᵢⱼuⱼ/uᵢ grows with log uⱼ and falls with log uᵢ
            term = data * x[..., column]
            data = xp.concatenate([data, term, -term], -1)
            row = xp.tile(row, 3)
            column = xp.concatenate([column, self.entries + j, self.entries + i])
        shape = (count, self.size)
        if count * self.size <= DENSE or x.ndim > 1:
            flat = _summed(row * self.size + column, data, count * self.size)
            return flat.reshape(*data.shape[:-1], *shape)
        if xp is np:
            from scipy.sparse import csr_array

            return csr_array((data, (row, column)), shape)
        return Triplets(data, row, column, shape)

    def _slopes(self, x: Dense) -> Dense:
        """The derivative of each term with respect to its own unknown."""
        (_, _, i, j, weight), log_u = self.layout.terms, self.log_scaling(x)
        slopes = weight * self.xp.exp(log_u[..., j] - log_u[..., i])
        return slopes.astype(self.dtype)


def log_scaling_of(c: Dense) -> Dense:
    """The log √π that best fits πⱼ/πᵢ = Cᵢⱼ/Cⱼᵢ, which is exact for a reversible chain."""
    xp, eps = namespace(c), np.finfo(c.dtype).eps
    weight = xp.maximum(xp.minimum(c, c.T), 0) * (1 - xp.eye(len(c), dtype=c.dtype))
    weight = (weight / xp.where(weight.any(), weight.max(), 1)) ** 0.25  # weak links count too
    logs = xp.log(xp.where(weight > 0, c, 1))
    laplacian = xp.diag(weight.sum(0) * (1 + 4 * eps) + eps) - weight
    found = xp.linalg.solve(laplacian, (weight * (logs - logs.T)).sum(0))
    return (found - found.mean()) / 2


def _ratios(log_u: Dense) -> Dense:
    """uⱼ / uᵢ."""
    u = namespace(log_u).exp(log_u - log_u.mean(-1, keepdims=True))
    return u[..., None, :] / u[..., :, None]


def _summed(index: Dense, data: Dense, size: int) -> Dense:
    """Adds up `data` along its last axis, into the places `index` of `size`."""
    if (xp := namespace(index, data)) is not np:
        return xp.zeros(size, data.dtype).at[index].add(data)
    starts = int(np.prod(data.shape[:-1]))
    flat = (index + size * np.arange(starts)[:, None]).ravel()
    return np.bincount(flat, data.ravel(), starts * size).reshape(*data.shape[:-1], size) * 1.0


def unit_of(problem: Problem) -> Dense:
    """A power of two near the spectral radius, so that dividing by it rounds nothing."""
    xp, size = namespace(problem), problem.scale()
    return xp.ldexp(xp.ones((), size.dtype), xp.frexp(size * 2**0.5)[1] - 1)
