"""Small integer matrices, by simulated annealing among those with the right eigenvalues.

Each walker is C = U T U⁻¹, for integer matrices U of determinant 1 and T block upper triangular.
A step either changes U by an elementary matrix or changes an entry above T's diagonal blocks, so
the eigenvalues never move. The energy is the total by which entries fall short of their bounds.
Unlike splitting, this reaches matrices whose row sums differ, but only at small orders.
"""

import random
from collections.abc import Iterator, Sequence

import numpy as np

from niep_jax._construct.exact.roots import Root
from niep_jax._construct.exact.splitting import order_two

MAX_ORDER = 6
MAX_RADIUS = 400
WALKERS = 256
LARGE = 2**20
"""No step makes an entry larger than this, so no product overflows."""


def _triangular(
    radius: int, others: Sequence[Root], n: int, rng: random.Random
) -> tuple[np.ndarray, np.ndarray]:
    """T for each walker, and the first index of the block that holds each position."""
    t, first = np.zeros((WALKERS, n, n), np.int64), np.zeros((WALKERS, n), np.int64)
    forms = {root: order_two((root,)) if root.im else [(root.re,)] for root in others}
    t[:, 0, 0] = radius
    for walker in range(WALKERS):
        i = 1
        for root in rng.sample(others, len(others)):
            k = root.width
            t[walker, i : i + k, i : i + k] = np.array(rng.choice(forms[root])).reshape(k, k)
            first[walker, i : i + k] = i
            i += k
    return t, first


def anneal(
    radius: int, others: Sequence[Root], lower: np.ndarray, equal_sums: bool, seeds: random.Random
) -> Iterator[np.ndarray]:
    """Integer matrices >= `lower`: of those met, the few whose entries are most even."""
    n, rng = len(lower), np.random.default_rng(seeds.getrandbits(64))
    if n > MAX_ORDER or max(radius, lower.max()) > MAX_RADIUS:
        return
    eye, each, lower = np.eye(n, dtype=np.int64), np.arange(WALKERS), lower.astype(np.int64)
    t, first = _triangular(radius, others, n, seeds)
    ones_first = np.outer(1 - eye[0], eye[0])  # U e₀ = 1, so the rows sum to the radius
    u, inverse = (np.broadcast_to(eye + sign * ones_first, t.shape) for sign in (1, -1))
    state = np.stack([u @ t @ inverse, u, inverse], 1)
    energy, best, best_merit = np.full(WALKERS, np.inf), t.copy(), np.full(WALKERS, np.inf)
    steps = 40 * n * n
    for heat in np.geomspace(0.15 * radius + 0.5, 0.25, steps):
        i, j, k = rng.integers(n, size=(3, WALKERS))
        sign, kind = rng.choice((-1, 1), (WALKERS, 1)), rng.random((WALKERS, 1))
        # I + eᵢwᵀ with wᵢ = 0 has the inverse I − eᵢwᵀ, and it keeps the row sums if w·1 = 0.
        w = sign * (eye[j] - eye[k] * (equal_sums | (kind < 0.25)))
        w *= (kind < 0.5) & (w[each, i] == 0)[:, None]
        shear = eye[i][:, :, None] * w[:, None]
        i, j = np.minimum(i, j), np.maximum(i, j)
        sign *= (kind >= 0.5) & (first[each, i] < first[each, j])[:, None]
        c, u, inverse = state.swapaxes(0, 1)
        c = c + (sign * u[each, :, i])[:, :, None] * inverse[each, j][:, None]
        c = (eye + shear) @ c @ (eye - shear)
        trial = np.stack([c, (eye + shear) @ u, inverse @ (eye - shear)], 1)
        short = np.maximum(lower - c, 0).sum((1, 2))
        new = short + 0.1 * ((c == 0) & (eye == 0)).sum((1, 2))
        taken = new < energy + rng.exponential(heat, WALKERS)
        taken &= np.abs(trial).max((1, 2, 3)) < LARGE
        state[taken], energy[taken] = trial[taken], new[taken]
        merit = np.where(short == 0, new + c.max((1, 2)) / LARGE, np.inf)
        better = merit < best_merit
        best[better], best_merit[better] = c[better], merit[better]
    for walker in np.argsort(best_merit)[: np.isfinite(best_merit).sum()]:
        yield best[walker].astype(object)
