"""The solutions as a manifold F(z) = 0 in unbounded coordinates, for NumPy and JAX arrays.

The variables y are the local method's unknowns, followed by one target for each equation: the value
of each linear condition, and then the real and the imaginary parts of the given eigenvalues. Each
lies in an interval. So an inequality, or an eigenvalue with a range, is an equation whose target
moves. A variable with a bound is written y = anchor ± 1/(exp(−w)/typical + 1/width), so w is a
logarithm near the bound, and tiny entries move as freely as large ones. Last, w = z − b√(1 + z²).

The law is δ(F(y)) dy. By the coarea formula its density on the manifold is Π|dy/dz| / √det(JJᵀ),
for the Jacobian J = ∂F/∂z.
"""

from typing import NamedTuple

import numpy as np

from niep_jax._local.layout import Layout
from niep_jax._local.unknowns import Unknowns
from niep_jax._problem.arrays import Dense, Real, matmul
from niep_jax._problem.problem import Problem

BEND = 0.65
"""The slope of w(z) falls from 1 + BEND to 1 − BEND. The large entries limit the step, and with a
plain logarithm the small ones would crawl."""

ON_BOUNDARY = 1e-9
"""A free eigenvalue may lie this far outside its region. Symmetry can hold one on the boundary."""


class Chart(NamedTuple):
    """All that defines the manifold, as a pytree. Values are in the working unit."""

    problem: Problem
    layout: Layout
    unit: Real
    roots: Dense
    """The real eigenvalues given and one of each pair, except a root that the row sums impose."""
    radii: Dense
    """How far each may move."""
    offsets: Dense
    """For each, a distance that is tiny beside its gap to the others."""
    imposed: Dense
    """That root, or nothing."""
    lower: Dense
    upper: Dense
    """The bounds on y. Where they are equal the variable is held."""
    typical: Real
    """The mean distance of an unknown from its bound."""
    equations: Dense
    """The numbers of the equations in use. They imply the others."""


class LevelSet:
    def __init__(self, chart: Chart) -> None:
        self.chart, self.unknowns = chart, Unknowns(chart.problem, chart.unit, chart.layout)
        self.xp = xp = self.unknowns.xp
        lower, upper = chart.lower, chart.upper
        self.moving, self.unbounded = lower < upper, xp.isinf(lower) & xp.isinf(upper)
        self.anchor = xp.where(xp.isfinite(lower), lower, xp.where(self.unbounded, 0, upper))
        self.sign = xp.where(xp.isfinite(lower), 1.0, -1.0) * self.moving
        self.width = xp.where(self.moving, upper - lower, 1)
        index = xp.arange(lower.size)
        logarithms = (self.unknowns.entries <= index) & (index < self.unknowns.size)
        self.typical = xp.where(logarithms, 1, xp.minimum(chart.typical, self.width))

    @property
    def dimension(self) -> int:
        """Of the set of matrices."""
        return int(self.moving.sum()) - self.chart.equations.size - self.unknowns.free_u

    def variables(self, z: Dense) -> tuple[Dense, Dense]:
        """y, and dy/dz."""
        xp, root = self.xp, self.xp.sqrt(1 + z * z)
        decay = xp.exp(BEND * root - z) / self.typical
        distance = 1 / (decay + 1 / self.width)
        slope = self.sign * distance**2 * decay * (1 - BEND * z / root)
        y = self.anchor + self.sign * distance
        return xp.where(self.unbounded, self.typical * z, y), xp.where(
            self.unbounded, self.typical, slope
        )

    def coordinates(self, y: np.ndarray, margin: float) -> np.ndarray:
        """The z of y, moved inside its bounds by that part of a typical distance."""
        least = margin * self.typical
        distance = np.clip(self.sign * (y - self.anchor), least, self.width - least)
        w = -np.log(self.typical / distance - self.typical / self.width)
        z = (w + BEND * np.sqrt(w * w + 1 - BEND**2)) / (1 - BEND**2)
        return np.where(self.unbounded, y / self.typical, z) * self.moving

    def matrix(self, z: Dense) -> Dense:
        """C, in the problem's units."""
        return self.unknowns.matrix(self.variables(z)[0][..., : self.unknowns.size])

    def eigenvalues(self, y: Dense) -> Dense:
        """The targets of the roots."""
        parts, k = y[self.unknowns.size + self.unknowns.low.size :], self.chart.roots.size
        return parts[:k] + 1j * parts[k:] if np.iscomplexobj(self.chart.roots) else parts

    def equations(self, y: Dense) -> tuple[Dense, Dense]:
        """F, and ∂F/∂y."""
        xp, unknowns, chart = self.xp, self.unknowns, self.chart
        x, count = y[: unknowns.size], unknowns.low.size
        miss, slopes = self._spectral(x, self.eigenvalues(y))
        rows = self.condition_rows(x)
        values = [unknowns.conditions(x) - y[unknowns.size :][:count], miss.real]
        gradients = [rows, slopes.real]
        if np.iscomplexobj(chart.roots):
            values, gradients = [*values, miss.imag], [*gradients, slopes.imag]
        jacobian = xp.hstack([xp.vstack(gradients), -xp.eye(y.size - x.size)])
        return xp.concatenate(values)[chart.equations], jacobian[chart.equations]

    def _spectral(self, x: Dense, targets: Dense) -> tuple[Dense, Dense]:
        """How far the eigenvalues are from their targets, and their gradients in x.

        Near a simple eigenvalue λ of S, the resolvent R = (S − μI)⁻¹ is P/(λ − μ) and little else,
        for the spectral projector P. So 1/tr R is λ − μ, and R/tr R is the transposed gradient of
        λ. Together they give Newton's step for det(S − μI) = 0, with no eigenvalues to compute or
        match. The offset keeps R finite, and leaves an error of the order of its square.
        """
        xp, unknowns, chart = self.xp, self.unknowns, self.chart
        s, c, eye = unknowns.similar(x), unknowns.matrix(x) / chart.unit, xp.eye(unknowns.n)
        if chart.imposed.size:  # off the manifold, wrong row sums would swamp a small gap
            s = s - eye * (c.sum(1) - chart.imposed)
        resolvents = xp.linalg.inv(s.T - (targets + chart.offsets)[:, None, None] * eye)
        apart = 1 / xp.trace(resolvents, axis1=1, axis2=2)
        by_s = resolvents * apart[:, None, None]
        if not chart.imposed.size:
            return apart + chart.offsets, unknowns.gradient(by_s)
        log_u, by_sums = unknowns.log_scaling(x), by_s.diagonal(0, 1, 2)[..., None]
        slopes = unknowns.gradient(by_s - by_sums * xp.exp(log_u - log_u[:, None]))
        if unknowns.free_u:
            flows = by_sums * c
            slopes = xp.hstack([slopes[:, : unknowns.entries], flows.sum(2) - flows.sum(1)])
        return apart + chart.offsets, slopes

    def condition_rows(self, x: Dense) -> Dense:
        rows = self.unknowns.condition_rows(x)
        return self.xp.asarray(rows.todense() if hasattr(rows, "todense") else rows)

    def linearise(self, z: Dense) -> tuple[Dense, Dense]:
        """F, and J."""
        y, slope = self.variables(z)
        residual, jacobian = self.equations(y)
        return residual, jacobian * slope

    def log_volume(self, z: Dense) -> Dense:
        """The logarithm of the volume of matrices that a unit volume of z stands for."""
        xp, (y, slope) = self.xp, self.variables(z)
        volume = xp.log(xp.where(self.moving, xp.abs(slope), 1)).sum()
        return volume + self._log_area(y) if self.unknowns.free_u else volume

    def _log_area(self, y: Dense) -> Dense:
        """Reversible matrices with any π form a curved surface, and uniform means by its area.

        With D = ∂C/∂x and the gradients A of the equations among the conditions, the area element
        is √|det [[DᵀD, Aᵀ], [A, 0]]|. The block of S's entries is diagonal, and is eliminated.
        C does not depend on the mean of log U, which gets a normal law of its own.
        """
        xp, unknowns, chart = self.xp, self.unknowns, self.chart
        n, i, j, count = unknowns.n, unknowns.rows, unknowns.columns, unknowns.low.size
        x, log_u = y[: unknowns.size], y[unknowns.entries : unknowns.size]
        squared = xp.exp(2 * (log_u[j] - log_u[i]))
        own = xp.where(i == j, 1, squared + 1 / squared)
        links = (xp.eye(n)[j] - xp.eye(n)[i]) * x[: unknowns.entries, None]
        used = (xp.arange(count)[:, None] == chart.equations).any(1)
        used &= ~self.moving[unknowns.size :][:count]
        a = self.condition_rows(x) * used[:, None]
        by_s, by_u = a[:, : unknowns.entries], a[:, unknowns.entries :]
        border = xp.hstack([links * (squared - 1 / squared)[:, None], by_s.T])
        laplacian = matmul(links.T * own, links) + 1 / n
        corner = xp.block([[laplacian, by_u.T], [by_u, xp.diag(1.0 - used)]])
        complement = corner - matmul(border.T * self.moving[: i.size] / own, border)
        logs = xp.log(own) * self.moving[: i.size]
        return (logs.sum() + xp.linalg.slogdet(complement)[1] - log_u.sum() ** 2 / n) / 2

    def admits(self, z: Dense) -> Dense:
        """Whether each pair is in its disc, and the free eigenvalues are in their region."""
        xp, chart, y = self.xp, self.chart, self.variables(z)[0]
        roots = self.eigenvalues(y)
        inside = (xp.abs(roots - chart.roots) <= chart.radii).all()
        if chart.problem.region is None:
            return inside
        region, s = chart.problem.region.divided(chart.unit), self.unknowns.similar(y)
        values = xp.linalg.eigvalsh(s) if self.unknowns.symmetric else xp.linalg.eigvals(s)
        given = xp.concatenate([roots, roots.conj(), chart.imposed])
        places = xp.abs(given[:, None] - values).argmin(1)
        free = (places[:, None] != xp.arange(len(s))).all(0)
        inside &= (~free | (region.room(values.real, values.imag) >= -ON_BOUNDARY)).all()
        # If either of two values could be the given one, the matrix must still be counted once.
        rivals = free & (xp.abs(values - chart.roots[:, None]) < chart.radii[:, None])
        rivals &= (values.imag == 0) == (chart.roots.imag == 0)[:, None]
        rivals &= values.real > roots.real[:, None]
        return inside & ~(rivals.any(1) & (region.room(roots.real, roots.imag) >= 0)).any()
