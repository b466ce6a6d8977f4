"""The widest gap between the given eigenvalues and the others.

The reach of a free eigenvalue is its modulus or, where the diagonal has no sign, its real part. The
greatest reach has a kink wherever two eigenvalues share it, as they do at the optimum. So it is
smoothed to μ·log Σ exp(reach / μ), for a falling μ (Nesterov). Each round minimises that by
L-BFGS-B within the bounds on the entries, with an augmented Lagrangian for all other conditions.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import Bounds, minimize
from scipy.sparse import csr_array

from niep_jax._local.eigensystem import Eigensystem, general_eigensystem, symmetric_eigensystem
from niep_jax._local.equations import Eigenvalues, Equations
from niep_jax._local.iteration import Settings, begin, iterate
from niep_jax._local.target import Target
from niep_jax._local.unknowns import Unknowns
from niep_jax._problem.arrays import Dense

STEPS, MEMORY = 40, 10
"""Of L-BFGS-B in one round, and the pairs that it keeps."""

FIRST_SMOOTHING = 0.03
"""μ over the gap."""

PENALTY = 3.0
"""A condition that is missed by its whole size costs about so many times its part of the gap."""

NEGLIGIBLE = 1e-10
"""An eigenvalue with a smaller share of the smoothed function is left out of its gradient."""

SINGLE, SINGLE_ORDER = 1e-5, 40
"""From this μ on, over the largest entry, single precision will do. From this order on it pays."""


class Smoothed(NamedTuple):
    found: Eigensystem
    greatest: float
    value: float
    slopes: np.ndarray
    """Of the value: it changes by Σ Re(slope·dλ)."""
    blur: float
    """How far the mean reach, weighted by the shares, lies below the greatest."""


class Widening:
    """The state of the method. With `lone`, the row sums give the only eigenvalue asked for, and
    nothing else is asked of the spectrum."""

    def __init__(self, unknowns: Unknowns, target: Target, lone: bool) -> None:
        self.unknowns, self.target, self.lone = unknowns, target, lone
        self.half_plane, k = unknowns.constraints.unsigned_diagonal, target.given.size
        self.edge = float((target.given.real if self.half_plane else np.abs(target.given)).min())
        self.smoothing, self.stiffness, self.evaluations = FIRST_SMOOTHING, PENALTY, 0
        self.multipliers, self.shifts = np.zeros(unknowns.low.size), 0 * target.given[:k]
        # A free diagonal entry completes its row's sum, so its bounds are on the sum of the others.
        diagonal = (unknowns.rows == unknowns.columns) & unknowns.constraints.markov
        self.loops, self.sums = np.flatnonzero(diagonal), np.asarray(unknowns.rows)[diagonal]
        self.moving = np.setdiff1d(np.arange(unknowns.size), self.loops)
        self.share = unknowns.conditions(unknowns.padded(1.0 * diagonal))[self.sums]
        self.low, self.high = np.array(unknowns.low), np.array(unknowns.high)
        self.low[self.sums] -= self.share * unknowns.upper[self.loops]
        self.high[self.sums] -= self.share * unknowns.lower[self.loops]

    def smoothed(self, x: Dense, mu: float, rough: bool = False) -> Smoothed:
        """`rough` allows errors that are small against μ."""
        s, k = self.unknowns.similar(x), self.target.given.size
        if self.lone and self.unknowns.symmetric:
            values, vectors = _eigenpairs(np.asarray(s), mu * rough)
            found = Eigensystem(values[::-1], values[::-1], vectors.T[::-1])
        else:
            decomposed = symmetric_eigensystem if self.unknowns.symmetric else general_eigensystem
            found = decomposed(s, self.target)
        free, self.evaluations = np.asarray(found.values[k:]), self.evaluations + 1
        if self.half_plane:
            reach, turn = free.real, np.ones(free.size)
        else:  # rounded off at 0, which for real values is the same as counting both λ and −λ
            modulus = np.abs(free)
            reach = modulus + mu * np.log1p(np.exp(-2 * modulus / mu))
            turn = np.tanh(modulus / mu) * free.conj() / np.where(modulus > 0, modulus, 1)
        shares = np.exp((reach - reach.max()) / mu)
        value, slopes = reach.max() + mu * np.log(shares.sum()), turn * shares / shares.sum()
        greatest = float((reach if self.half_plane else modulus).max())
        blur = greatest - float((slopes @ free).real)
        return Smoothed(found, greatest, value, np.append(np.zeros(k), slopes), blur)

    def gradient(self, found: Eigensystem, slopes: np.ndarray) -> np.ndarray:
        """Of Σ Re(slope·λ), with respect to the unknowns."""
        used = np.abs(slopes) > NEGLIGIBLE
        left = found.right if found.left is None else found.left
        by_entry = ((left[used].T * slopes[used]) @ found.right[used]).real
        return np.asarray(self.unknowns.gradient(by_entry))

    def improved(self, x: Dense, gap: float) -> tuple[np.ndarray, Smoothed, float]:
        """One round, on the scale `gap`. Also gives how much its function fell."""
        unknowns, moving, k = self.unknowns, self.moving, self.target.given.size
        sizes = np.ones(unknowns.size)
        entries = np.abs(x[: unknowns.entries])
        sizes[: entries.size] = entries + (entries.mean() or 1) / 10
        scale = self._scale(x, sizes[moving], gap)
        rows, strength = (
            abs(csr_array(unknowns.condition_rows(x))),
            self.stiffness / self.smoothing**0.5,
        )
        part = (rows > 0) @ np.ones(unknowns.size) / unknowns.size
        rho = strength * gap * np.maximum(part, 1e-9) / np.maximum(rows @ sizes, 1e-9) ** 2
        spectral_rho, mu = strength / gap, self.smoothing * gap
        last: list = []

        def objective(v: np.ndarray) -> tuple[float, np.ndarray]:
            x, conditions = self._completed(v * scale)
            at, shifted = self.smoothed(x, mu, True), conditions + self.multipliers / rho
            forces = rho * (shifted - np.clip(shifted, self.low, self.high))
            pulls = spectral_rho * (at.found.values - at.found.goal) * (not self.lone)
            pulls[:k] += self.shifts
            value = (
                at.value
                + forces @ (forces / rho) / 2
                + np.vdot(pulls, pulls).real / spectral_rho / 2
            )
            if not last or value < last[0]:
                last[:] = value, x, at, forces, pulls, last[-1] if last else value
            gradient = self._chained(x, self.gradient(at.found, at.slopes + pulls.conj()), forces)
            return (value - self.edge) / gap, gradient[moving] * scale / gap

        bounds = Bounds(unknowns.lower[moving] / scale, unknowns.upper[moving] / scale)
        options = {"maxiter": STEPS, "maxfun": 3 * STEPS, "maxcor": MEMORY, "ftol": 0, "gtol": 0}
        minimize(
            objective,
            x[moving] / scale,
            jac=True,
            method="L-BFGS-B",
            bounds=bounds,
            options=options,
        )
        value, x, at, self.multipliers, pulls, first = last
        if self.target.within is None:
            self.shifts = pulls[:k]
        return np.asarray(x), at, first - value

    def _scale(self, x: Dense, sizes: np.ndarray, gap: float) -> np.ndarray:
        """A diagonal preconditioner. The curvature is greatest in the small unknowns, and in those
        on which the outermost eigenvalues depend the most."""
        at = self.smoothed(x, max(self.smoothing, 0.1) * gap, True)
        pull = self._chained(x, self.gradient(at.found, np.abs(at.slopes)), 0 * self.multipliers)
        pull, mean = np.abs(pull[self.moving]), sizes.mean()
        return mean * (sizes / mean) ** 0.25 / np.sqrt(1 + pull / (pull.mean() or 1))

    def _completed(self, moving: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The unknowns with their diagonal, and the values that lie between `low` and `high`."""
        unknowns, x = self.unknowns, np.zeros(self.unknowns.size)
        x[self.moving] = moving
        others = unknowns.conditions(x)[self.sums]
        x[self.loops] = (unknowns.low[self.sums] - others) / self.share
        conditions = np.asarray(unknowns.conditions(x))
        conditions[self.sums] = others
        return x, conditions

    def _chained(self, x: Dense, gradient: np.ndarray, forces: np.ndarray) -> np.ndarray:
        """Adds the conditions' forces to a gradient, and takes it back through `_completed`."""
        rows, total = self.unknowns.condition_rows(x), forces.copy()
        total[self.sums] = 0
        on_loops = gradient[self.loops] + (total @ rows if total.any() else 0 * x)[self.loops]
        total[self.sums] = forces[self.sums] - on_loops / self.share
        return gradient + total @ rows

    def restored(self, x: Dense) -> np.ndarray | None:
        """A point near x that meets every condition, if Newton's method finds one."""
        unknowns = self.unknowns
        equations = Equations(unknowns) if self.lone else Eigenvalues(unknowns, self.target)
        entry, size = np.arange(x.size) < unknowns.entries, float(np.abs(x).max(initial=0)) or 1.0
        settings = Settings(
            np.where(entry, 1e-4 * size / unknowns.n, 1), 1.0 * entry, aim=1e-14 * size
        )
        point = equations.evaluate(np.clip(x, unknowns.lower, unknowns.upper))
        first = begin(point, unknowns.lower, unknowns.upper, 1e-3 / size)
        *_, last = iterate(equations, first, settings._replace(steps=50, enough=1e-12 * size))
        return np.asarray(last.point.x) if last.point.error <= 1e-12 * size else None


def _eigenpairs(s: np.ndarray, mu: float) -> tuple[np.ndarray, np.ndarray]:
    """Single precision takes about half the time, and Rayleigh quotients win back the digits."""
    size = np.abs(s).max()
    if len(s) < SINGLE_ORDER or not 0 < SINGLE * size <= mu:
        return np.linalg.eigh(s)
    vectors = lapack.ssyevd((s / size).astype(np.float32))[1].astype(float)
    vectors /= np.sqrt(np.einsum("ij,ij->j", vectors, vectors))
    return np.einsum("ij,ij->j", vectors, s @ vectors), vectors
