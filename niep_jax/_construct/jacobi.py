"""Jacobi matrices: symmetric, tridiagonal and positive beside the diagonal.

One exists for any distinct eigenvalues λₖ and any positive weights wₖ, the squared first components
of its eigenvectors. The weights decide whether it is of any use, and they can span thousands of
orders of magnitude, so they are handled as logarithms.
"""

import functools
from collections.abc import Callable

import numpy as np

GOLDEN = (5**0.5 - 1) / 2
NEGLIGIBLE = -100.0
"""The logarithm of a weight so small that its node changes nothing in double precision."""

WEAKEST = 0.25
"""The weakest link that is aimed at, over the geometric mean of the links."""

MARGIN = 0.15
"""How far inside a bound to aim: on the diagonal in typical links, and off it as a logarithm."""

PATIENCE = 8
"""Refinement ends when so many steps have not lowered the miss by a fifth."""


def decay_exponents(values: np.ndarray) -> np.ndarray:
    """ℓₖ = log|p′(λₖ)| less the least of these, for the characteristic polynomial p.

    The first and last components of eigenvector k multiply to Πbᵢ / p′(λₖ), where b is the
    off-diagonal. So whatever the weights are, ℓₖ is by how much that vector must decay towards
    the two ends together, compared with the most extended one.
    """
    gaps = np.abs(values[:, None] - values) + np.eye(values.size)
    exponents = np.log(gaps).sum(1)
    return exponents - exponents.min()


def tridiagonalize(values: np.ndarray, log_weights: np.ndarray) -> np.ndarray:
    """The diagonal and then the off-diagonal, by Givens rotations of diag(values).

    This is the method of Rutishauser, Gragg and Harrod: the nodes join one at a time, and a sweep
    of rotations restores the tridiagonal form. A sweep needs only what the previous one has left
    behind, so all run at once, each one step after the other: 2n vector operations in all.
    """
    by_weight = np.argsort(-log_weights, kind="stable")
    nodes, n = values[by_weight], values.size
    # While a node's bulge is negligible its recurrence is linear. To avoid underflow, the bulge
    # is stored divided by exp(log_scale), and that factor is multiplied back in as it grows.
    log_scale = log_weights[by_weight] - log_weights.max()
    bulge = np.exp(np.maximum(log_scale, NEGLIGIBLE))
    log_scale = np.minimum(log_scale - NEGLIGIBLE, 0)
    a, b2 = nodes.copy(), np.eye(1, n)[0]
    cos2, sin2, shift = np.ones(n), np.zeros(n), np.zeros(n)
    for step in range(1, 2 * n - 1):
        j = np.arange((step + 1) // 2, min(step, n - 1) + 1)  # sweep j is at row k
        k = step - j
        old_b2, old_sin2, total = b2[k], sin2[j], b2[k] + bulge[j]
        b2[k] = cos2[j] * total
        live = total > 0
        total = np.where(live, total, 1)
        cos2[j], sin2[j] = np.where(live, old_b2 / total, 1), bulge[j] / total
        new_shift = sin2[j] * (a[k] - nodes[j]) - cos2[j] * shift[j]
        a[k] -= new_shift - shift[j]
        turned = sin2[j] > 0
        grown = np.where(turned, new_shift**2 / np.where(turned, sin2[j], 1), old_sin2 * old_b2)
        restored = np.clip(NEGLIGIBLE - np.log(np.maximum(sin2[j], 1e-300)), log_scale[j], 0)
        log_scale[j] -= restored
        factor = np.exp(restored)
        shift[j], bulge[j], sin2[j] = new_shift * factor, grown * factor, sin2[j] * factor
    return np.append(a, np.sqrt(np.maximum(b2[1:], 1e-300)))


def scattered_weights(values: np.ndarray, rng: np.random.Generator, mirrored: bool) -> np.ndarray:
    """Logarithms of weights that spread the eigenvectors evenly along the path.

    A vector that peaks a share x of the way along has log w ≈ −2xℓ. Steps of the golden ratio in x
    keep neighbouring eigenvalues far apart, which lets them be close with no weak link between.
    """
    k = np.arange(values.size)
    k = np.minimum(k, k[::-1]) if mirrored else k
    return -2 * ((GOLDEN * k + rng.random()) % 1) * decay_exponents(values)


def within_bounds(
    values: np.ndarray, low: np.ndarray, high: np.ndarray, mirrored: bool, rng: np.random.Generator
) -> np.ndarray:
    """The entries of a Jacobi matrix with these rising values, laid out as by `tridiagonalize`.

    It aims at the bounds, and at having no weak link. With `mirrored` the values are symmetric
    about zero, and the diagonal is zero.
    """
    n, log_weights = values.size, scattered_weights(values, rng, mirrored)
    x = tridiagonalize(values, log_weights)
    unit = np.exp(np.log(x[n:]).mean())

    def measured(entries: np.ndarray) -> np.ndarray:
        return np.append(entries[:n] / unit, np.log(np.maximum(entries[n:] / unit, 1e-300)))

    low, high = measured(low), measured(high)
    if mirrored:
        low[:n], high[:n] = -np.inf, np.inf
    margin = np.minimum(0.2 * (high - low), MARGIN)
    margin[:n] = np.minimum(margin[:n], max(np.mean(x[:n] / unit - low[:n]) / 4, 0))

    def miss(floor: np.ndarray, x: np.ndarray) -> np.ndarray:
        y = measured(x)
        inside = np.all((floor <= y) & (y <= high))
        return (not inside) * (y - np.clip(y, floor + margin, high - margin))

    even = np.append(low[:n], np.clip(np.log(WEAKEST), low, high - 2 * margin)[n:])
    for floor in (even, low):
        aim = functools.partial(miss, floor)
        x, log_weights = _refined(values, x, log_weights, mirrored, aim, lambda x: _slopes(x, unit))
    return x


def with_ratios(values: np.ndarray, log_ratios: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """As `within_bounds` with `mirrored`, but it aims at log(b₂ᵢ/b₂ᵢ₊₁) = `log_ratios`.

    There are then as many equations as weights, and Newton's method often stops at a fold.
    """
    n, log_weights = values.size, scattered_weights(values, rng, True)

    def miss(x: np.ndarray) -> np.ndarray:
        return np.log(x[n::2] / x[n + 1 :: 2]) - log_ratios

    def slopes(x: np.ndarray) -> np.ndarray:
        each = _slopes(x, 1)
        return each[n::2] - each[n + 1 :: 2]

    x = tridiagonalize(values, log_weights)
    return _refined(values, x, log_weights, True, miss, slopes)[0]


def _refined(
    values: np.ndarray,
    x: np.ndarray,
    log_weights: np.ndarray,
    mirrored: bool,
    miss: Callable[[np.ndarray], np.ndarray],
    slopes: Callable[[np.ndarray], np.ndarray],
) -> tuple[np.ndarray, np.ndarray]:
    """Levenberg–Marquardt on the log-weights, which never moves an eigenvalue."""
    sizes, damping = [float(np.linalg.norm(residual := miss(x)))], 0.1
    while sizes[-1] > 1e-14 and (len(sizes) <= PATIENCE or sizes[-1] < 0.8 * sizes[-PATIENCE]):
        rows = slopes(x)[residual != 0]
        normal = rows @ rows.T
        shift = (damping * min(sizes[-1], 1) + 1e-12) * normal.diagonal().mean() + 1e-100
        step = np.linalg.solve(normal + shift * np.eye(len(rows)), residual[residual != 0]) @ rows
        step = (step + step[::-1]) / 2 if mirrored else step
        trial = tridiagonalize(values, log_weights - step)
        if np.linalg.norm(new := miss(trial)) < sizes[-1]:
            x, log_weights, residual, damping = trial, log_weights - step, new, damping / 3
        else:
            damping *= 6
        sizes.append(float(np.linalg.norm(residual)))
    return x, log_weights


def _slopes(x: np.ndarray, unit: float) -> np.ndarray:
    """The derivatives of aᵢ/unit and log bᵢ by each log wₖ. They are those of a Toda flow.

    With Q the eigenvectors, ∂log bᵢ = (Q²ᵢ₊₁ − Q²ᵢ)/2 and ∂aᵢ = bᵢQᵢQᵢ₊₁ − bᵢ₋₁Qᵢ₋₁Qᵢ.
    """
    from scipy.linalg import eigh_tridiagonal

    a, b = np.split(x, [(x.size + 1) // 2])
    q = eigh_tridiagonal(a, b)[1]
    flux = np.pad(b[:, None] / unit * q[:-1] * q[1:], ((1, 1), (0, 0)))
    return np.vstack([np.diff(flux, axis=0), np.diff(q * q, axis=0) / 2])
