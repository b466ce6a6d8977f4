"""A spectrum as JAX data: conjugates paired, values ordered, the number of pairs not a shape."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from niep_jax._problem.arrays import Flag, Indices, Matrix, Vector, positions
from niep_jax._problem.conjugates import REAL_ULPS
from niep_jax._problem.matching import assign, squared_distances

TILT = 2.0**-9 / 3
"""Weight of |Im λ| in the sort key. It keeps copies of a value adjacent when other values share
their real part up to rounding."""


class Spectrum(NamedTuple):
    """Eigenvalues in the order of T's diagonal. A pair is adjacent, positive part first."""

    re: Vector
    im: Vector
    free: Bool[Array, " n"]
    """Marks the values that are unknowns and not given."""
    within: Vector | None = None
    """How far each given value may move. None if all are exact."""

    @property
    def opens(self) -> Bool[Array, " n"]:
        """Marks the first position of each 2×2 block."""
        return self.im > 0

    @property
    def closes(self) -> Bool[Array, " n"]:
        return self.im < 0

    @property
    def modulus(self) -> Vector:
        return jnp.sqrt(self.re**2 + self.im**2)

    @property
    def partner(self) -> Indices:
        return positions(self.re.size) + self.opens - self.closes

    @property
    def above_blocks(self) -> Bool[Array, "n n"]:
        """The paper's W: the entries of T above its diagonal blocks."""
        index = positions(self.re.size)
        return index[None, :] > (index + self.opens)[:, None]

    def take(self, order: Indices) -> "Spectrum":
        return jax.tree.map(lambda x: x[order], self)


def sort_order(key: Array, im: Vector, partner: Indices) -> Indices:
    """The order of rising `key`, with each pair adjacent and its positive part first.

    Compiled code may round the keys of two partners differently, so pairs join by integer rank.
    """
    index = positions(key.size)
    rank = jnp.zeros_like(index).at[jax.lax.sort((key, index))[1]].set(index, unique_indices=True)
    return jax.lax.sort((2 * jnp.minimum(rank, rank[partner]) + (im < 0), index))[1]


def falling(spectrum: Spectrum, partner: Indices) -> Spectrum:
    """Sorted by falling real part, which puts the Perron root first."""
    key = TILT * jnp.abs(spectrum.im) - spectrum.re
    return spectrum.take(sort_order(key, spectrum.im, partner))


def pair_up(
    re: Vector,
    im: Vector,
    slack: float,
    real: bool,
    place: Callable[[Matrix], Matrix] = jnp.asarray,
    within: Vector | None = None,
) -> tuple[Spectrum, Flag]:
    """The sorted, exactly self-conjugate spectrum nearest to values of modulus at most 1.

    Also says whether no value moved by more than `slack`. With `real`, pairs that close to the
    axis are put on it.
    """
    noise = slack if real else REAL_ULPS * float(jnp.finfo(re.dtype).eps)
    index = positions(re.size)
    on_axis = (index[:, None] == index[None, :]) & (jnp.abs(im) <= noise)[:, None]
    partner = assign(place(jnp.where(on_axis, -1, squared_distances((re, im), (re, -im)))))
    even_re, even_im = (re + re[partner]) / 2, (im - im[partner]) / 2
    conjugate = jnp.all((even_re - re) ** 2 + (even_im - im) ** 2 <= slack**2)
    # The sign marks a pair, so it comes from integers: fused with a product, x − x need not be 0.
    even_im = jnp.sign(partner - index) * jnp.abs(even_im)
    within = None if within is None else jnp.minimum(within, within[partner])
    return falling(Spectrum(even_re, even_im, jnp.zeros(re.size, bool), within), partner), conjugate


def block_diagonal(spectrum: Spectrum) -> Matrix:
    """Λ, with the block [[a, b], [−b, a]] for each pair a ± ib."""
    index = positions(spectrum.re.size)
    across = jnp.where(index[None, :] == spectrum.partner[:, None], spectrum.im[:, None], 0)
    return jnp.where(index[None, :] == index[:, None], spectrum.re[:, None], across)
