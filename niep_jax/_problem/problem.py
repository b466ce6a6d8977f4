"""A problem: a spectrum and constraints, in standard form.

In standard form sums run along rows, and entries off the diagonal are nonnegative. So a
column-stochastic matrix is transposed and a Laplacian is negated. Only the public calls convert,
by `Problem.reorient`; every solver, theorem and judge sees the standard form.
"""

import dataclasses
from collections.abc import Hashable
from typing import Self

import jax
import numpy as np
from jax.typing import DTypeLike

from niep_jax._problem.arrays import Dense, Either, is_traced, namespace
from niep_jax._problem.constraints import Constraints
from niep_jax._problem.discs import Discs
from niep_jax._problem.linear import STATIC, Product
from niep_jax._problem.matching import match_eigenvalues, match_to_ranges
from niep_jax._problem.origin import Origin
from niep_jax._problem.region import Region
from niep_jax._problem.structure import Structure


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Problem:
    """As parsed, its arrays are NumPy's and in double precision, unless they are traced."""

    re: Dense
    im: Dense
    """The eigenvalues given, in the caller's order."""
    constraints: Constraints
    region: Region | None
    """Where the others may lie. None if all are given."""
    structure: Structure = dataclasses.field(metadata=STATIC)
    """The caller's name for the constraints. Only messages and `reorient` read it."""
    single: bool = dataclasses.field(default=False, metadata=STATIC)
    """Whether the spectrum came in single precision, and so carries that much noise."""
    labels: tuple[Hashable, ...] | None = dataclasses.field(default=None, metadata=STATIC)
    """The names of the rows, if a graph or a table gave any."""
    within: Dense | None = dataclasses.field(default=None, kw_only=True)
    """How far each given eigenvalue may move. Partners have one radius, and a known root has 0."""
    implied_root: bool = dataclasses.field(default=False, kw_only=True, metadata=STATIC)
    """Whether neither caller nor structure gave an eigenvalue: the one here is the Perron root."""
    origin: Origin = dataclasses.field(default=Origin(), kw_only=True, metadata=STATIC)
    """The attributes of a graph's nodes, and the names of a table's index."""

    @property
    def n(self) -> int:
        return self.constraints.n

    @property
    def n_free(self) -> int:
        """How many eigenvalues are not given."""
        return self.n - self.re.shape[-1]

    @property
    def spectrum(self) -> np.ndarray:
        return np.asarray(self.re + 1j * self.im)

    @property
    def traced(self) -> bool:
        return is_traced(self)

    @property
    def discs(self) -> Discs | None:
        """Where the given eigenvalues may lie. None if they are all exact."""
        return None if self.within is None else Discs(self.re, self.im, self.within)

    def relaxed(self) -> Self:
        """The problem that a proof of impossibility must refute: it has every solution of this."""
        within, region, c = self.within, self.region, self.constraints
        if self.implied_root and within is not None and region is not None:
            closed = region.rightmost < np.inf
            if c.unsigned_diagonal:
                closed &= (region.leftmost > -np.inf) & (region.min_modulus <= 0)
            within = namespace(self).where(closed | (c.row_limit is not None), within, np.inf)
        linear = tuple(g.relaxed() if isinstance(g, Product) else g for g in c.linear)
        return dataclasses.replace(
            self, constraints=dataclasses.replace(c, linear=linear), within=within
        )

    def matched(
        self, values: np.ndarray, scales: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The partners of the given values among a matrix's, and where each of those should be.

        That is on its given value, or the nearest point of its disc, or else of the region. With
        `scales`, each given value's distance counts in units of its own. Not for tracers.
        """
        wanted = values = values.astype(complex)
        if self.region is not None:
            re, im = self.region.project(values.real, values.imag)
            wanted = re + 1j * im
            if self.implied_root:  # its interval only guides the solvers
                return values.real.argmax(keepdims=True), wanted
        if (discs := self.discs) is None or not np.isfinite(values).all():
            partners, targets = match_eigenvalues(self.spectrum, values, scales)[0], self.spectrum
        else:
            re, im = discs.nearest(values.real, values.imag)
            partners = match_to_ranges(self.spectrum, values, re + 1j * im, wanted, scales)
            targets = (re + 1j * im)[np.arange(partners.size), partners]
        wanted = wanted.copy()
        wanted[partners] = targets
        return partners, wanted

    def scale(self) -> Dense:
        """A positive size for the eigenvalues, which also stands for the rates beside a lone root.

        It comes from the spectrum and the region, or else from the entries, or else it is 1.
        """
        xp, c = namespace(self), self.constraints
        size, entries = xp.hypot(self.re, self.im).max(), xp.zeros((), self.re.dtype)
        if self.region is not None:
            size = xp.maximum(size, self.region.size)
        for x in jax.tree.leaves((c.values, c.lower)):
            entries = xp.maximum(entries, xp.where(xp.isfinite(x), xp.abs(x), 0).max())
        return xp.where(size > 0, size, xp.where(entries > 0, entries, 1))

    def reorient(self, matrix: Either) -> Either:
        """From the caller's form to the standard one, or back. Leading axes are a batch."""
        return reorient(self.structure, matrix)

    def reorient_schur(self, q: Either, t: Either) -> tuple[Either, Either]:
        """The same for a real Schur form. Reversing the order keeps Tᵀ upper triangular."""
        if self.structure.transposed:
            return q[..., ::-1], self.reorient(t)[..., ::-1, ::-1]
        return q, self.reorient(t)

    def well_formed(self) -> Dense:
        """The checks that parsing makes of concrete values, as a flag for traced ones."""
        xp = namespace(self)
        valid = xp.all(xp.isfinite(self.re) & xp.isfinite(self.im))
        if self.region is not None:
            valid &= self.region.nonempty(self.constraints.self_adjoint)
        if self.within is not None:
            valid &= xp.all(self.within >= 0)
        return valid & self.constraints.well_formed(self.re)

    def astype(self, dtype: DTypeLike) -> Self:
        """The argument of a compiled program: in its precision, and without the labels."""
        numbers = {name: getattr(self, name) for name in ("re", "im", "region", "within")}
        cast = jax.tree.map(lambda x: x.astype(dtype), numbers)
        return dataclasses.replace(
            self, **cast, constraints=self.constraints.astype(dtype), labels=None, origin=Origin()
        )


def reorient(structure: Structure, matrix: Either) -> Either:
    """Transposes or negates a matrix, or a scalar that stands for one, as the structure says."""
    if structure.transposed and matrix.ndim > 1:
        matrix = matrix.swapaxes(-1, -2)
    return negative(matrix) if structure.negated and matrix.dtype != bool else matrix


def negative(x: Either) -> Either:
    """−x, with 0 in place of −0."""
    return namespace(x).where(x == 0, 0, -x)
