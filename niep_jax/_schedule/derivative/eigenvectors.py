"""Left and right eigenvectors from a certificate, by substitution in real arithmetic.

A TPU has neither `eig` nor complex128.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from niep_jax._certify.substitution import back_substitute
from niep_jax._local.perturbation import copies
from niep_jax._problem.arrays import Flag, Mask, Matrix, Scalar, matmul, positions
from niep_jax._problem.matching import squared_distances
from niep_jax._problem.spectrum import Spectrum

TIE = 30
"""Eigenvalues within this many times the certificate's error are one repeated value."""

COUPLING = 1000
"""Copies of a value that are coupled by more than this many times that error are defective."""

CLEARANCE = 10
"""How many times its own uncertainty an eigenvalue must lie from every other."""


class Bases(NamedTuple):
    """Y and X with Y C = Λ Y and C X = X Λ, where Λ has a block [[a, b], [−b, a]] for each pair."""

    left: Matrix
    right: Matrix
    """Y's rows and X's columns have length 1, on average over a pair."""
    tied: Mask
    """Which of the wanted positions carry the same real value, or the same pair."""
    sound: Flag
    """No wanted eigenvalue is defective, or too ill-conditioned to tell from its neighbour."""


def ties(spectrum: Spectrum, error: Scalar) -> Mask:
    real = spectrum.im == 0
    near = copies(spectrum.re, abs(spectrum.im), TIE * error)
    return (real[:, None] == real[None, :]) & near


def eigenvectors(q: Matrix, t: Matrix, spectrum: Spectrum, wanted: Array, error: Scalar) -> Bases:
    """Those of Q T Qᵀ at the `wanted` positions of T, and zeros at the others."""
    partner, tied = spectrum.partner, ties(spectrum, error)
    # S = diag(√|p|, −sign(r)·√|r|) takes T's block [[a, p], [r, a]] to Λ's, by S⁻¹ T S.
    across = jnp.where(spectrum.im != 0, t[positions(len(t)), partner], 1)
    s = jnp.sqrt(abs(across) / (abs(across) + abs(across[partner])))
    s *= jnp.where(spectrum.closes, -jnp.sign(across), 1)
    u = jnp.where(spectrum.above_blocks, t * s[None, :] / s[:, None], 0)
    # The left vectors are the right ones of the transpose, which is upper triangular in reverse.
    forwards = u, spectrum, tied, wanted
    u_back, spectrum_back, *marks = jax.tree.map(jnp.flip, forwards)
    backwards = u_back.T, spectrum_back._replace(im=-spectrum_back.im), *marks
    both = jax.tree.map(lambda *sides: jnp.stack(sides), forwards, backwards)
    vectors = jax.vmap(_substitute)(*both)
    x, y = s[:, None] * vectors[0], jnp.flip(vectors[1]) / s[:, None]
    squares = ((v * v).sum(0) for v in (x, y))
    x_norm, y_norm = (jnp.where(wanted, jnp.sqrt((k + k[partner]) / 2), 1) for k in squares)

    points, side = (spectrum.re, spectrum.im), jnp.sign(spectrum.im)
    own = tied & (side[:, None] == side[None, :])
    gap = jnp.sqrt(jnp.where(own, jnp.inf, squared_distances(points, points)).min(1))
    clear = CLEARANCE * error * x_norm * y_norm < gap
    # What T X − X Λ leaves is the coupling between copies of a value: a Jordan block.
    blocks = jnp.where(spectrum.above_blocks, 0, t)
    coupling = abs(matmul(t, x / s[None, :]) - matmul(x / s[None, :], blocks)) / x_norm[None, :]
    return Bases(
        matmul(q, y / y_norm[None, :]).T,
        matmul(q, x / x_norm[None, :]),
        tied & wanted[:, None] & wanted[None, :],
        (clear | ~wanted).all() & (coupling.max() <= COUPLING * error),
    )


def _substitute(u: Matrix, spectrum: Spectrum, tied: Mask, wanted: Array) -> Matrix:
    """The unit upper triangular X with (Λ + U) X = X Λ, for a U that lies above Λ's blocks.

    Row i, with the eigenvalue a ± ib, must meet (δ + bJ − βR) X = F in the column of α ± iβ. Here
    δ = a − α, F = −U X holds only later rows, and J and R are the quarter turns of a pair of rows
    and of columns. They commute and square to −1, so multiplying by δ − bJ − βR leaves
    w = δ² + b² − β² − 2δβR on the left, which is inverted like a complex number.

    Between copies of one value, the part of F that commutes with the turns is left unmet.
    """
    index, partner = positions(len(u)), spectrum.partner
    side, beta = jnp.sign(spectrum.im), abs(spectrum.im)

    def turn(row: Array) -> Array:
        return -side * row[partner]

    def solve_row(i: Array, sides: Array) -> Array:
        f, mate = -sides
        jf, b, delta = side[i] * mate, beta[i], spectrum.re[i] - spectrum.re
        g = delta * f - b * jf - beta * turn(f)
        w, w_turn = delta**2 + (b - beta) * (b + beta), -2 * delta * beta
        apart = (w * g - w_turn * turn(g)) / jnp.where(tied[i], 1, w**2 + w_turn**2)
        row = jnp.where(tied[i], (turn(f) - jf) / jnp.where(b > 0, 4 * b, 1), apart)
        return jnp.where(wanted, jnp.where(index == i, 1, row), 0)

    return back_substitute(u, partner, jnp.zeros_like(u), solve_row)
