"""Left and right eigenvectors from a certificate, in real arithmetic.

A TPU has neither `eig` nor complex128. A conjugate pair is kept together as a 2×2 block, with a
basis of its invariant subspace in place of two eigenvectors. So are two real neighbours whose
eigenvectors are nearly parallel. The subspace stays well conditioned when the two values meet.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from niep_jax._certify.substitution import back_substitute
from niep_jax._local.perturbation import copies
from niep_jax._problem.arrays import Flag, Indices, Mask, Matrix, Scalar, Vector, matmul, positions
from niep_jax._problem.matching import squared_distances
from niep_jax._problem.spectrum import Spectrum

TIE = 30
"""Eigenvalues within this many times the certificate's error are one repeated value."""

COUPLING = 1000
"""Copies of a value that are coupled by more than this many times that error are defective."""

CLEARANCE = 10
"""How many times its own uncertainty an eigenvalue must lie from those of other blocks."""


class BlockDiagonal(NamedTuple):
    """A matrix with 1×1 and 2×2 blocks, each written as a + N for a number a and a traceless N."""

    step: Indices
    """From each position to the other one in its block: 1, −1, or 0 if it is alone."""
    diagonal: Vector
    across: Vector
    """The other entry of each row."""

    def swap(self, x: Vector) -> Vector:
        """Exchanges the two values of each block."""
        return x.at[self.partner].get(
            mode="promise_in_bounds", unique_indices=True, wrap_negative_indices=False
        )

    @property
    def partner(self) -> Indices:
        return positions(self.step.size) + self.step

    @property
    def mean(self) -> Vector:
        """a."""
        return (self.diagonal + self.swap(self.diagonal)) / 2

    @property
    def half_gap(self) -> Vector:
        """The diagonal of N."""
        return (self.diagonal - self.swap(self.diagonal)) / 2

    def matrix(self, diagonal: Array | float, across: Array | float) -> Matrix:
        """The matrix of this shape that has those entries in its columns."""
        index = positions(self.step.size)
        own, other = (jnp.broadcast_to(x, index.shape)[None, :] for x in (diagonal, across))
        beside = jnp.where(index[:, None] == self.partner[None, :], other, 0)
        return jnp.where(index[:, None] == index[None, :], own, beside)


class Bases(NamedTuple):
    """Y and X with Y C = B Y and C X = X B."""

    left: Matrix
    right: Matrix
    """Y's rows and X's columns have length 1, on average over a block."""
    b: BlockDiagonal
    tied: Mask
    """Which wanted positions lie in one block, or in two that have the same eigenvalues."""
    sound: Flag
    """Every wanted block is well enough conditioned to be told from the others."""


def ties(spectrum: Spectrum, error: Scalar) -> Mask:
    """Marks the positions that carry the same real value, or the same pair."""
    real = spectrum.im == 0
    near = copies(spectrum.re, abs(spectrum.im), TIE * error)
    return (real[:, None] == real[None, :]) & near


def eigenvectors(
    q: Matrix, t: Matrix, spectrum: Spectrum, wanted: Bool[Array, " n"], error: Scalar
) -> Bases:
    """Those of Q T Qᵀ at the `wanted` positions of T, and zeros at the others."""
    b = _blocks(t, spectrum, wanted, error)
    block, alone = b.matrix(1, 1) > 0, b.partner == spectrum.partner
    tied = (block | (ties(spectrum, error) & alone[:, None] & alone[None, :])) & wanted[None, :]
    # The copies of a pair must have equal blocks. S = diag(√|p|, −sign(r)·√|r|) takes
    # [[a, p], [r, a]] to [[a, b], [−b, a]], by S⁻¹ T S. Any other block is left as it is.
    repeated = (spectrum.im != 0) & (tied.sum(0, dtype=t.dtype) > 2)
    sizes = jnp.where(repeated, abs(b.across), 1)
    s = jnp.sqrt(2 * sizes / (sizes + b.swap(sizes)))
    s *= jnp.where(repeated & spectrum.closes, -jnp.sign(b.across), 1)
    t, b = t * s[None, :] / s[:, None], b._replace(across=b.across * b.swap(s) / s)
    # The left vectors are the right ones of the transpose, which is upper triangular in reverse.
    mirrored = b._replace(step=-b.step, across=b.swap(b.across))
    sides = (t, b, tied, wanted), jax.tree.map(jnp.flip, (t.T, mirrored, tied, wanted))
    x, y = jax.vmap(_right_vectors)(jax.tree.map(lambda *both: jnp.stack(both), *sides))
    # What T X − X B leaves is the coupling between copies of a value: a Jordan block.
    coupling = abs(matmul(t, x) - matmul(x, jnp.where(block, t, 0)))
    x, y = s[:, None] * x, jnp.flip(y) / s[:, None]
    squares = ((v**2).sum(0) for v in (x, y))
    x_norm, y_norm = (jnp.where(wanted, jnp.sqrt((k + b.swap(k)) / 2), 1)[None] for k in squares)

    points, side = (spectrum.re, spectrum.im), jnp.sign(spectrum.im)
    own = tied & (~repeated[:, None] | (side[:, None] == side[None, :]))
    clear = own | ((CLEARANCE * error * x_norm * y_norm) ** 2 < squared_distances(points, points))
    sound = ((clear & (coupling <= COUPLING * error * x_norm)) | ~wanted[None, :]).all()
    return Bases(matmul(q, y / y_norm).T, matmul(q, x / x_norm), b, tied, sound)


def _blocks(t: Matrix, spectrum: Spectrum, wanted: Array, error: Scalar) -> BlockDiagonal:
    """T's own blocks, and one for real neighbours whose coupling exceeds their distance.

    Of three such neighbours in a row, the closer two go together. A repeated value joins only its
    own copy.
    """
    above, below = jnp.diagonal(t, 1), jnp.diagonal(t, -1)
    real, gap = wanted & (spectrum.im == 0), abs(spectrum.re[1:] - spectrum.re[:-1])
    tied, repeated = gap <= TIE * error, ties(spectrum, error).sum(0, dtype=t.dtype) > 1
    coupled = real[1:] & real[:-1] & (abs(above) > jnp.where(tied, COUPLING * error, gap))
    coupled &= tied | ~(repeated[1:] | repeated[:-1])
    gap = jnp.pad(jnp.where(coupled, gap, jnp.inf), 2, constant_values=jnp.inf)
    joined = (gap[1:-1] < gap[:-2]) & (gap[1:-1] <= gap[2:])
    opens, closes = spectrum.opens | joined[1:], spectrum.closes | joined[:-1]
    across = jnp.where(opens, jnp.pad(above, (0, 1)), jnp.where(closes, jnp.pad(below, (1, 0)), 0))
    return BlockDiagonal(opens.astype(jnp.int32) - closes, spectrum.re, across)


def _right_vectors(side: tuple[Matrix, BlockDiagonal, Mask, Array]) -> Matrix:
    """The unit block upper triangular X with T X = X B.

    Take a block of rows a + M and one of columns α + N. The squares M² = μ and N² = ν are numbers.
    X must meet (δ + N − M) X = F there, where δ = α − a, F comes from later rows, M acts from the
    left and N from the right. Multiplying by δ + N + M leaves w + 2δN with w = δ² + ν − μ, whose
    inverse is (w − 2δN) / (w² − 4δ²ν).

    Between copies of one block, δ = 0 and μ = ν. Only the part of F with M F = −F N can be met.
    """
    t, b, tied, wanted = side
    index, partner, mean, half_gap = positions(len(t)), b.partner, b.mean, b.half_gap
    back = b.swap(b.across)
    square = half_gap**2 + b.across * back

    def times_n(row: Array) -> Array:
        return half_gap * row + back * b.swap(row)

    def solve_row(i: Array, sides: Array) -> Array:
        f, m_f, delta = sides[0], half_gap[i] * sides[0] + b.across[i] * sides[1], mean - mean[i]
        g, w = delta * f + times_n(f) + m_f, delta**2 + (square - square[i])
        apart = (w * g - 2 * delta * times_n(g)) / (w**2 - 4 * delta**2 * square)
        between = (times_n(f) - m_f) / jnp.where(square < 0, 4 * square, jnp.inf)
        row = jnp.where(index == i, 1, jnp.where(tied[i], between, apart))
        return jnp.where(wanted, row, 0)

    return back_substitute(t, partner, jnp.zeros_like(t), solve_row)
