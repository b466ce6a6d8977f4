"""Rounds a numerical solution that has room to spare to an exact one nearby.

Write the solution as X T X⁻¹, with T block upper triangular and X unit lower triangular up to the
order of its rows. With X and the entries above T's blocks rounded to fractions, and the blocks
given the exact eigenvalues, X T X⁻¹ is rational and has exactly the spectrum. Rounding X to
multiples of 1/m gives denominators of up to mⁿ, so this is the last resort, and m starts small.
"""

from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction

import numpy as np
import scipy.linalg

from niep_jax._construct.exact.roots import Rational, Root, as_complex, denominator, with_conjugates
from niep_jax._problem.matching import match_eigenvalues
from niep_jax._result.solution import Solution

Solver = Callable[[np.ndarray, str, np.ndarray], Solution]
"""Solves numerically, given the spectrum, the structure's name and the lower bounds."""

MARGINS = (0.05, 0.002)
"""The room asked of each entry off the diagonal, over the mean that its row has to spare."""

GRIDS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, *(2**k for k in range(6, 24)))

PROJECTIONS = 100


def rounded_solutions(
    radius: Rational, others: Sequence[Root], lower: np.ndarray, equal_sums: bool, solve: Solver
) -> Iterator[np.ndarray]:
    """Exact matrices that are above `lower` in floating point, by rising denominators."""
    n, roots = len(lower), [Root(radius, 0), *others]
    floor, off = (lower / radius).astype(float), 1 - np.eye(n)
    structure = "stochastic" if equal_sums or not floor.any() else "general"
    for margin in np.multiply(MARGINS, max(1 - floor.sum(1).mean(), 0) / n):
        found = solve(as_complex(roots, radius), structure, floor + margin * off)
        if not found.success or not (triangular := _triangular_form(found, roots, radius)):
            continue
        x, t, ordered = triangular
        for m in GRIDS:
            basis = _to_grid(x, m)
            if basis[:, 0].min() > 0:
                yield from _in_basis(basis, x @ t @ np.linalg.inv(x), t, ordered, lower, margin, m)


def _triangular_form(
    found: Solution, roots: list[Root], radius: Rational
) -> tuple[np.ndarray, np.ndarray, list[Root]] | None:
    """X, T and the roots in T's order, with the Perron vector as X's first column."""
    matrix, q = np.asarray(found.matrix, float), np.asarray(found.q, float)
    matched = match_eigenvalues(found.eigenvalues, as_complex(roots, radius))[0]
    ordered = [with_conjugates(roots)[i] for i in matched]
    if [np.sign(float(root.im)) for root in ordered] != np.sign(found.eigenvalues.imag).tolist():
        return None  # a pair too near the axis for the working precision
    perron = np.linalg.svd(matrix - np.eye(len(q)))[2][-1]
    k = ordered.index(roots[0])
    x = scipy.linalg.lu(np.column_stack([perron, np.delete(q, k, 1)]), permute_l=True)[0]
    ordered.insert(0, ordered.pop(k))
    return x, np.linalg.solve(x, matrix @ x), ordered


def _to_grid(x: np.ndarray, m: int) -> np.ndarray:
    return np.frompyfunc(lambda value: Fraction(round(Fraction(value) * m), m), 1, 1)(x)


def _in_basis(
    x: np.ndarray,
    near: np.ndarray,
    t: np.ndarray,
    roots: list[Root],
    lower: np.ndarray,
    margin: float,
    m: int,
) -> Iterator[np.ndarray]:
    """An exact X T X⁻¹, if T's free entries can make up for the rounding of X."""
    n, radius = len(x), roots[0].re
    blocks = np.diag([root.re for root in roots]).astype(object)
    free = np.triu(np.ones((n, n), bool), 1)
    for i, (a, b) in enumerate(roots):
        if b > 0:  # [[a + bs, bw], [−b(1 + s²)/w, a − bs]] has the eigenvalues a ± ib
            shape = np.array([(t[i, i] - t[i + 1, i + 1]) / 2, t[i, i + 1]]) / float(b / radius)
            s, w = _to_grid(shape, m)
            w = w or Fraction(1 if shape[1] > 0 else -1, m)
            blocks[i : i + 2, i : i + 2] = [[a + b * s, b * w], [-b * (1 + s * s) / w, a - b * s]]
            free[i, i + 1] = False
    # Alternating projections between the bounds and the affine space of the matrices X T X⁻¹.
    floor, off = (lower / radius).astype(float), ~np.eye(n, dtype=bool)
    q, r = np.linalg.qr(x.astype(float))
    held = r @ (blocks / radius).astype(float) @ np.linalg.inv(r)
    for _ in range(PROJECTIONS):
        near = q @ np.where(free, q.T @ np.maximum(near, floor + margin * off) @ q, held) @ q.T
    if (near - floor)[off].min() <= 0:
        return
    t = _to_grid(np.linalg.solve(r, q.T @ near @ q @ r), 2**52) * radius
    inverse, grid = _inverse(x), denominator(roots)
    while grid * radius < n / margin:
        grid *= 2
    for finer in (1, 16):
        exact = x @ np.where(free, _to_grid(t, grid * finer), blocks) @ inverse
        yield _with_diagonal_raised(exact, x[:, 0], lower.diagonal())


def _inverse(x: np.ndarray) -> np.ndarray:
    """Of a unit lower triangular matrix with its rows in any order, by forward substitution."""
    rows = np.argsort([np.flatnonzero(row)[-1] for row in x])
    inverse = np.eye(len(x), dtype=int).astype(object)[rows]
    for i in range(1, len(x)):
        inverse[i] -= x[rows[i], :i] @ inverse[:i]
    return inverse


def _with_diagonal_raised(matrix: np.ndarray, perron: np.ndarray, least: np.ndarray) -> np.ndarray:
    """Moves trace from entries with room to those below their bound, which may have to be met
    exactly. Adding x yᵀ with y·x = 0, for the Perron vector x, changes no eigenvalue."""
    room = matrix.diagonal() - least
    change = np.maximum(-room, 0)
    for j in np.argsort(-room):
        change[j] -= min(max(room[j], 0), change.sum())
    return matrix + np.outer(perron, change / perron)
