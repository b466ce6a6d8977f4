"""Random starts for the local method, and bounds that keep it away from trivial answers."""

import numpy as np

from niep_jax._local.target import Target
from niep_jax._local.unknowns import Unknowns
from niep_jax._problem.arrays import Dense, Either, Real, matmul


def random_starts(
    unknowns: Unknowns, target: Target, count: int, rng: np.random.Generator, sparse: bool
) -> np.ndarray:
    """Unknowns of matrices with about the right trace and Perron root.

    With `sparse` they range from dense to very sparse, as solutions on the boundary are.
    """
    n, eye, constraints = unknowns.n, np.eye(unknowns.n), unknowns.constraints
    links = np.zeros((n, n), bool)
    links[unknowns.rows, unknowns.columns] = True
    links = (links | (links.T & unknowns.symmetric)) & (eye == 0)
    c = rng.random((count, n, n))
    c = c ** (n ** rng.uniform(0, 1.3, (count, 1, 1))) + 1e-6 if sparse else c + 0.2
    if unknowns.symmetric:
        c = np.triu(c) + np.triu(c, 1).mT
    c *= links
    if constraints.stationary is not None and not unknowns.symmetric:
        c *= constraints.stationary
    for _ in range(3):  # rows of sum about 1
        total = c.sum(axis=2, keepdims=True) + 1e-9
        c /= np.sqrt(total * total.mT) if unknowns.symmetric else total
    top, mean = target.given.real.max(), target.given.real.sum() / n
    if constraints.unsigned_diagonal:
        edge = top if target.region is None else target.region.rightmost
        s = (c - eye) * max(top - mean, top - edge, 0.1 if top > edge else 1) + top * eye
    else:
        size = target.root if constraints.markov else np.abs(target.given).max() or 1
        loops = np.clip(mean / size * rng.uniform(0, 2, (count, n, 1)), 0, 1)
        c = c * (1 - np.clip(mean / size, 0, 0.95)) + loops * eye
        # A pattern's blocks must find out which has the Perron root, so some starts are uneven.
        uneven = (rng.random((count, 1, 1)) < 0.5) & (sparse and not links[eye == 0].all())
        d = np.where(uneven, rng.uniform(0.1, 1.3, (count, n, 1)), 1)
        s = size * d * d.mT * (c + uneven * rng.random((count, n, 1)) ** 2 * eye)
    x = unknowns.of(s, rng.uniform(-0.35, 0.35, (count, n)))
    return off_bounds(unknowns, np.asarray(x), rng.random(x.shape))


def network_start(unknowns: Unknowns, target: Target, weights: Dense) -> Dense:
    """The network with these weights, as a matrix of the structure and of about the right size."""
    xp, constraints, given = unknowns.xp, unknowns.constraints, target.given
    w = unknowns.similar(weights) - unknowns.similar(0 * weights)
    eye, u = xp.eye(unknowns.n, dtype=w.dtype), xp.exp(unknowns.log_u)

    def sums(w: Dense) -> Dense:
        """Of the rows of the matrix that w stands for."""
        return xp.maximum(matmul(w, u) / u, np.finfo(w.dtype).eps)

    if constraints.unsigned_diagonal:
        w = w * (1 - eye)
        w = w - xp.diag(sums(w))
    elif constraints.markov:  # the random walk, whose π is in proportion to the degrees
        log_u = xp.log(total := sums(w)) / 2
        for _ in range(5 if unknowns.symmetric and not unknowns.free_u else 1):  # Sinkhorn
            w = w / (xp.sqrt(xp.outer(total, total)) if unknowns.symmetric else total[:, None])
            total = sums(w)
        return unknowns.of(w * target.root, log_u)
    shift = given.real.max() * constraints.unsigned_diagonal
    wanted, own = xp.linalg.norm(given - shift), xp.linalg.norm(w)
    if not unknowns.symmetric or target.region is not None:
        values = xp.linalg.eigvalsh(w) if unknowns.symmetric else np.linalg.eigvals(w)
        leading = xp.argsort(-values.real if constraints.unsigned_diagonal else -xp.abs(values))
        own = xp.linalg.norm(values[leading[: given.size]])
    known = (wanted > 0) & (own > 1e-6)
    return unknowns.of(w * xp.where(known, wanted / own, 1 / xp.abs(w).max()) + shift * eye)


def off_bounds(unknowns: Unknowns, x: Either, share: Either) -> Either:
    """Moves the unknowns that are on a bound inwards, by a `share` of a typical size."""
    xp, lower, upper = unknowns.xp, unknowns.lower, unknowns.upper
    inwards = share * xp.minimum(upper - lower, xp.abs(x) + typical(unknowns, x))
    return xp.where(x <= lower, x + inwards, xp.where(x >= upper, x - inwards, x))


def typical(unknowns: Unknowns, x: Dense) -> Dense:
    """The mean of the unknown entries off the diagonal, along the last axis."""
    xp, links = unknowns.xp, unknowns.rows != unknowns.columns
    return (x[..., : unknowns.entries] * links).sum(-1, keepdims=True) / xp.maximum(links.sum(), 1)


def inset(
    unknowns: Unknowns, x: Either, margin: Real, size: Dense
) -> tuple[Either, Either, Either]:
    """x, and lower and upper bounds that are `margin`·`size` inside the true ones.

    Only entries off the diagonal are held back, and by no more than `margin` of half their range.
    """
    xp, lower, upper = unknowns.xp, unknowns.lower, unknowns.upper
    links = unknowns.padded((unknowns.rows != unknowns.columns).astype(x.dtype))
    depth = margin * links * xp.minimum(size, (upper - lower) / 2)
    return xp.clip(x, lower + depth, upper - depth), lower + depth, upper - depth
