"""The problem as the compiled methods see it: paired, ordered, and scaled to entries of about 1."""

import dataclasses
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from niep_jax._newton.algebra.entrywise import reduced
from niep_jax._problem.arrays import Dense, Flag, Matrix, Scalar, Vector, scaled
from niep_jax._problem.conjugates import conjugate_slack
from niep_jax._problem.constraints import Constraints
from niep_jax._problem.linear import Product
from niep_jax._problem.problem import Problem
from niep_jax._problem.region import Region
from niep_jax._problem.spectrum import Spectrum, pair_up

LEAST_SPREAD = 1e-3
"""Floor, over ρ, on the spread that sets the scale: T's diagonal must still fit float32."""


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class ScaledProblem:
    """Eigenvalues are in working units: the caller's are `unit` times as large."""

    original: Problem
    """In the caller's units, so that prescribed entries and bounds come back bit for bit."""
    given: Spectrum
    region: Region | None
    unit: Scalar
    radius: Scalar
    """The spectral radius, or a stand-in for it where it is 0."""
    norm: Scalar
    """‖spectrum‖₂, which residuals are relative to, or a stand-in where it is 0."""
    tol: Scalar
    aim: Scalar
    """The residual to aim at: `tol`, or less where a small gap has to be resolved."""
    similarity: Vector | None = None
    """A u for which the solver works on diag(u) C diag(u)⁻¹ in place of a chain C.

    With u = √π that matrix has u as its right and its left Perron vector, and is symmetric if C is
    reversible. A doubly stochastic matrix has the constant vector on both sides already.
    """

    @property
    def constraints(self) -> Constraints:
        return self.original.constraints

    @property
    def n(self) -> int:
        return self.original.n

    @property
    def n_free(self) -> int:
        return self.original.n_free

    @property
    def moves(self) -> bool:
        """Whether any eigenvalue is an unknown: one not given, or one given with a range."""
        return self.n_free > 0 or self.given.within is not None

    @property
    def dtype(self) -> np.dtype:
        return self.unit.dtype

    @property
    def eps(self) -> float:
        return float(jnp.finfo(self.dtype).eps)

    @property
    def chooses_stationary(self) -> bool:
        """Whether π is an unknown of a reversible chain, and so is read off Q."""
        return self.constraints.reversible and self.constraints.stationary is None

    @property
    def pins_right_vector(self) -> bool:
        """Whether Q's first column, the right Perron vector, is known."""
        return self.constraints.markov and not self.chooses_stationary

    @property
    def pins_left_vector(self) -> bool:
        """Whether that column is the left Perron vector too, so that V's first row is 0."""
        return self.constraints.doubly or self.constraints.stationary is not None

    @property
    def leaves_distribution_open(self) -> bool:
        """Whether this is a chain whose π is whatever V's first row makes it."""
        return self.pins_right_vector and not (self.pins_left_vector or self.constraints.symmetric)

    @property
    def perron_vector(self) -> Vector:
        """The direction that Q's first column starts from."""
        u = self.similarity
        return jnp.ones(self.n, self.dtype) if u is None else u


def distribution(constraints: Constraints) -> Dense | None:
    """The stationary distribution that the caller gave, exactly or with a tolerance."""
    for group in constraints.linear:
        if isinstance(group, Product) and group.ranges is not None and group.ranges.stationary:
            return group.vectors[:, 0] / group.vectors[:, 0].sum()
    return constraints.stationary


def build(
    problem: Problem,
    tol: Scalar,
    aim: Scalar,
    entry_size: float,
    place: Callable[[Matrix], Matrix] = jnp.asarray,
) -> tuple[ScaledProblem, Flag]:
    """The scaled problem, and whether its values are well formed.

    The scale makes the mean off-diagonal entry of a matrix with constant row sums `entry_size`.
    """
    constraints, region, n, n_free = problem.constraints, problem.region, problem.n, problem.n_free
    valid = problem.well_formed() & (tol > 0) & jnp.isfinite(tol)
    re, im = jnp.where(valid, problem.re, 0), jnp.where(valid, problem.im, 0)
    (largest,) = reduced(("max", jnp.maximum(jnp.abs(re), jnp.abs(im))))
    if region is not None and constraints.unsigned_diagonal:  # the free values may be the largest
        largest = jnp.maximum(largest, region.size)
    elif region is not None:  # and so may a root that is not given
        largest = jnp.maximum(largest, 1 if constraints.markov else region.inner_radius)
    largest = jnp.where(largest > 0, largest, jnp.where(valid, problem.scale(), 1))

    slack = conjugate_slack(problem.single or re.dtype == jnp.float32) * 2**0.5
    within = None if problem.within is None else jnp.where(valid, problem.within, 0) / largest
    real = constraints.self_adjoint
    given, conjugate = pair_up(re / largest, im / largest, slack, real, place, within)
    square = given.re**2 + given.im**2
    radius, trace, norm = reduced(("max", square), ("sum", given.re), ("sum", square))
    radius, norm = jnp.sqrt(jnp.maximum(radius, 1)), jnp.sqrt(norm)
    root = radius
    if constraints.unsigned_diagonal:
        root = given.re[0] if constraints.row_sum is None else jnp.zeros_like(radius)
    if region is not None and constraints.unsigned_diagonal:
        # The free values count as lying on the region's right edge, or well left of a lone root.
        edge = jnp.minimum(region.rightmost / largest, root)
        trace += n_free * jnp.where(edge < root, edge, root - radius)
        if re.dtype == jnp.float32:  # their rounding alone would pass the tolerance
            norm = jnp.sqrt(norm**2 + n_free * edge**2)
    gain = entry_size * max(n - 1, 1) / jnp.maximum(root - trace / n, LEAST_SPREAD * radius)
    if region is not None:
        region = region.divided(largest / gain)
    given = given._replace(
        re=given.re * gain, im=given.im * gain, within=scaled(gain, given.within)
    )
    sizes = largest / gain, radius * gain, jnp.maximum(norm, 1) * gain
    pi = distribution(constraints)
    u = None if pi is None or constraints.doubly else jnp.sqrt(n * pi)
    return ScaledProblem(problem, given, region, *sizes, tol, aim, u), conjugate & valid
