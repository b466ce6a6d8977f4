"""The period of a spectrum, for NumPy and JAX arrays alike."""

import numpy as np

from niep_jax._problem.arrays import Dense, Real, namespace

TRACED_POWERS = 8
"""How many power sums are read under a trace. The host reads all n, which determine the list."""


def on_spectral_circle(moduli: Dense, radius: Real, close: Real) -> Dense:
    """Marks the eigenvalues of largest modulus. An irreducible matrix of period h has h of them."""
    return moduli >= radius - close


def period(re: Dense, im: Dense, close: Real) -> Dense:
    """The largest h such that a rotation by 2π/h maps the list to itself, to within `close`.

    Then Σλᵏ = 0 unless h divides k, and h divides the number of values on the spectral circle.
    Unlike the eigenvalues, power sums keep their accuracy when they come from a defective matrix.
    """
    xp, n = namespace(re, im), re.size
    moduli = xp.sqrt(re * re + im * im)
    radius = moduli.max()
    unit = xp.where(radius > 0, radius, 1)
    k = np.arange(1, 1 + (n if xp is np else min(n, TRACED_POWERS)), dtype=np.int32)[:, None]
    exponent = k.astype(re.dtype)
    sizes, angles = (moduli / unit)[None, :], xp.arctan2(im, re)[None, :]
    lower = sizes ** (exponent - 1)
    sums = (lower * sizes * xp.cos(exponent * angles)).sum(1, keepdims=True)
    # The first-order change in Σλᵏ when the list moves by `close` in the 2-norm.
    error = exponent * (close / unit) * xp.sqrt((lower * lower).sum(1, keepdims=True))
    h = xp.arange(1, n + 1, dtype=np.int32)
    count = on_spectral_circle(moduli, radius, close).sum(dtype=np.int32)
    invariant = ((k % h[None, :] == 0) | (abs(sums) <= error)).all(0)
    return xp.where(invariant & (count % h == 0) & (radius > close), h, 1).max()
