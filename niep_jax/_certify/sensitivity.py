"""How far a perturbation moves the eigenvalues of a quasi-triangular T. Real JAX arithmetic only.

A perturbation E moves a simple eigenvalue by at most about κ‖E‖, where the condition number κ is
the product of the norms of its right and left eigenvectors. More generally z is an eigenvalue of
T + E only if the resolvent R = (z − T)⁻¹ makes the spectral radius of R E at least 1. That test
needs no eigenvectors, and holds for repeated and defective values too.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, Float

from niep_jax._certify.certificate import Blocks, blocks_of, reductions
from niep_jax._certify.substitution import back_substitute
from niep_jax._problem.arrays import Matrix, Real, Scalar, Vector, positions

BOUNDED_ORDER = 32
"""Up to this order condition numbers are bounded. Above it the bound is too large to use."""

BLUR = 10
"""Values within this many times ‖E‖ of each other count as that far apart. An eigenvalue then moves
by at most the larger of κ‖E‖ and that distance, even in a Jordan block."""

HUGE = 1e15
"""Solutions are clipped here, so that their squares fit float32. It is beyond any that can pass."""

DIRECTION = (np.cos(1.0).item(), np.sin(1.0).item())
"""From an eigenvalue to where the resolvent is tested: off the axes, along which others line up."""


class Points(NamedTuple):
    """The points z = (re + i·im) + step·(across + i·up), over ρ. A tiny step keeps its digits."""

    re: Array
    im: Array
    step: Array
    across: Real = DIRECTION[0]
    up: Real = DIRECTION[1]


class Triangular(NamedTuple):
    """T, in any units, with its spectral radius ρ and its diagonal blocks over ρ."""

    t: Matrix
    radius: Scalar
    re: Vector
    im: Vector
    shear: Vector
    across: Vector

    @classmethod
    def of(cls, t: Matrix, radius: Scalar, blocks: Blocks) -> "Triangular":
        return cls(t, radius, *(part * (1 / radius) for part in blocks[:4]))

    def above_blocks(self) -> Array:
        index = positions(len(self.t))
        return index[None, :] > jnp.where(self.im > 0, index + 1, index)[:, None]

    def squared_gaps(self, blur: Scalar) -> Matrix:
        """From each value to each other or its conjugate, whichever is nearer."""
        re, im = self.re, jnp.abs(self.im)
        return (re[:, None] - re[None, :]) ** 2 + (im[:, None] - im[None, :]) ** 2 + blur**2


def estimated_error(t: Matrix, radius: Scalar, distance: Scalar) -> Scalar:
    """How far, over ρ = `radius`, a perturbation of norm `distance`·ρ moves T's eigenvalues.

    It takes O(n²) and no loop, and may overstate by far for repeated values.
    """
    squares = _squared_conditions(Triangular.of(t, radius, blocks_of(t)), BLUR * distance)[0]
    return jnp.minimum(distance * jnp.sqrt(squares.max()), 1)


def probed_error(form: Triangular, distance: Scalar) -> Scalar:
    """As `estimated_error`, and at a large order checked by the resolvent at four eigenvalues.

    The estimate then counts direct couplings only, but a chain of couplings multiplies. So we test
    where it is worst, where the rows' strongest couplings are densest, and at two other places.
    """
    n, blur = len(form.t), BLUR * distance
    squares, strongest = _squared_conditions(form, blur)
    if n > BOUNDED_ORDER:
        chains = _gains(strongest[None, :], form.squared_gaps(blur)).prod(1).astype(squares.dtype)
        chosen = jnp.append(jnp.stack([squares, chains]).argmax(1), np.array([n // 3, 2 * n // 3]))
        points = Points(form.re[chosen], jnp.abs(form.im[chosen]), blur)
        probes = resolve(form, points, generic_vectors(n, 4, form.t.dtype))
        squares = jnp.append(squares, column_norms(probes) ** 2)
    return jnp.minimum(distance * jnp.sqrt(squares.max()), 1)


def _squared_conditions(form: Triangular, blur: Scalar) -> tuple[Vector, Vector]:
    """κ² of each eigenvalue, which may overflow to inf, and the square of each row's strength.

    With V the part of T above its diagonal, back substitution gives the eigenvector of λᵢ the entry
    xⱼ = Vⱼ·x / (λᵢ − λⱼ). So row j multiplies ‖x‖² by at most 1 + ‖Vⱼ‖²/|λᵢ − λⱼ|², and columns do
    the same to the left eigenvector. At a large order the one entry Vⱼᵢ stands for the row.
    A block couples its own two values by its shear.
    """
    after, gaps, shear = form.above_blocks(), form.squared_gaps(blur), form.shear**2
    squares = jnp.where(after, form.t * (1 / form.radius), 0) ** 2
    own = 1 + shear / (4 * form.im**2 + blur**2)
    if len(gaps) > BOUNDED_ORDER:
        gains = _gains(squares, gaps)
        left, strongest = reductions([("prod", gains), ("max", squares.astype(gains.dtype))], (1,))
        return own * (left * gains.prod(0)).astype(own.dtype), strongest
    rows = squares.sum(1) + jnp.where(form.im > 0, shear, 0)
    columns = squares[1:].sum(0) + jnp.where(form.im < 0, shear, 0)
    # The first row is often far the largest, and only the first left eigenvector meets it.
    columns = columns[None, :] + jnp.where(np.arange(len(gaps))[:, None] == 0, squares[:1], 0)
    weights = jnp.where(after.T, rows[None, :], jnp.where(after, columns, 0))
    return own * (1 + weights / gaps).prod(1), rows


def _gains(squares: Array, gaps: Matrix) -> Matrix:
    """1 + squares / gaps, in float32 to save time and memory."""
    return 1 + squares.astype(jnp.float32) / gaps.astype(jnp.float32)


def resolve(form: Triangular, points: Points, b: Float[Array, "n 2*m"]) -> Float[Array, "n 2*m"]:
    """step·(z − T/ρ)⁻¹ b for each of m points z, by back substitution.

    The first m columns are real parts and the others imaginary. For the block [[a, p], [r, a]] the
    inverse is [[z − a, p], [r, z − a]] / ((z − λ)(z − λ̄)), which also serves a real value as p = 0.
    """
    m = b.shape[1] // 2
    step = jnp.broadcast_to(points.step, (m,))
    u = (points.re[None, :] - form.re[:, None]) + (step * points.across)[None, :]
    v, rise = points.im[None, :], (step * points.up)[None, :]
    first = np.array([True, False])[:, None, None]
    real, imag = (
        jnp.where(first, u[None], form.across[None, :, None]),
        jnp.where(first, (v + rise)[None], 0),
    )
    for height in (form.im[:, None], -form.im[:, None]):
        x, y = u[None], ((v - height) + rise)[None]
        inverse = 1 / jnp.maximum(x**2 + y**2, jnp.finfo(u.dtype).tiny)
        real, imag = (real * x + imag * y) * inverse, (imag * x - real * y) * inverse

    def solve_row(i: Array, sides: Array) -> Array:
        c, d, e, f = real[:, i], imag[:, i], sides[:, :m], sides[:, m:]
        terms = jnp.concatenate([c * e - d * f, c * f + d * e], 1)
        return jnp.clip(terms[0] + terms[1], -HUGE, HUGE)

    partner = positions(len(form.t)) + jnp.sign(form.im).astype(np.int32)
    sides = b * jnp.tile(step, 2)[None, :]
    return back_substitute(form.t, partner, sides, solve_row, 1 / form.radius)


def generic_vectors(n: int, m: int, dtype: DTypeLike) -> Float[Array, "n 2*m"]:
    """m copies of the vector b = exp(i·k²). Its phases look random, so ‖R b‖ is about ‖R‖_F."""
    phase = np.arange(n, dtype=float) ** 2
    return jnp.repeat(np.stack([np.cos(phase), np.sin(phase)], 1).astype(dtype), m, axis=1)


def column_norms(x: Float[Array, "n 2*m"]) -> Float[Array, " m"]:
    real, imag = reductions([("sum", part**2) for part in jnp.split(x, 2, axis=1)], (0,))
    return jnp.sqrt(real + imag)
