"""Matrices that can be written down, and ways to make one realization from others.

Lists are roots of modulus about 1 or less.
"""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from niep_jax._construct.roots import ROUNDING, expand, order
from niep_jax._problem.constraints import Constraints, Kind

CIRCULANT = Kind.SYMMETRY | Kind.ROW_SUMS | Kind.COLUMN_SUMS | Kind.UNSIGNED_DIAGONAL
COMPANION = Kind.NONE
"""The kinds of constraint that each of these respects."""

COMPANION_ORDER = 40
"""Beyond this, a polynomial's coefficients no longer determine its roots in floating point."""


class Realization(NamedTuple):
    matrix: np.ndarray
    q: np.ndarray
    """Its Schur vectors. They are carried along, since LAPACK's fail where a block is defective."""


def written(roots: np.ndarray, constraints: Constraints, noise: float) -> Iterator[np.ndarray]:
    """A circulant, or a companion matrix plus a multiple of I, where the list allows one."""
    n = order(roots)
    unsigned = np.eye(n, dtype=bool) & constraints.unsigned_diagonal
    for matrix in circulants(roots, noise) if constraints.within(CIRCULANT) else ():
        matrix = matrix if roots.imag.any() else (matrix + matrix.T) / 2
        if matrix.min(where=~unsigned, initial=0) >= -noise:
            yield np.where(unsigned | (matrix > ROUNDING), matrix, 0)
    if constraints.within(COMPANION) and n <= COMPANION_ORDER:
        for shift in (max(expand(roots).real.mean(), 0.0), 0.0):
            matrix = leslie(roots - shift)
            if matrix.min() >= -noise:
                yield np.maximum(matrix, 0) + shift * np.eye(n)


def circulants(roots: np.ndarray, noise: float) -> Iterator[np.ndarray]:
    """Circulants with the roots on the frequencies by falling real part, and by rising angle.

    The first holds the undirected cycles and the second the directed ones. Either may be negative.
    """
    values = np.sort(expand(roots))[::-1]
    n, others = values.size, values[1:]
    falling = np.append(values[0], others[::2].real + 1j * np.abs(others[::2].imag))
    turning = values[np.argsort(np.abs(np.angle(values - values.mean())), kind="stable")]
    turning = np.append(turning[0], turning[1::2].real + 1j * np.abs(turning[1::2].imag))
    for half in (falling, turning):
        column = np.fft.irfft(half, n)
        found = np.fft.fft(column)
        if all(
            np.abs(np.sort(f(found)) - np.sort(f(values))).max() <= noise
            for f in (np.real, np.imag)
        ):
            yield column[np.arange(n)[:, None] - np.arange(n)]


def companion(coefficients: np.ndarray, diagonal: Sequence[float | Fraction]) -> np.ndarray:
    """The matrix diag(d) + (ones above it) + (a last row c) with this characteristic polynomial.

    The polynomial is Π(x − dᵢ) − Σⱼ cⱼ Π_{i<j}(x − dᵢ), so −c holds the coefficients of Newton's
    form at the points d. They may be negative. Exact coefficients give an exact matrix.
    """
    matrix = np.eye(len(diagonal), k=1, dtype=int).astype(coefficients.dtype)
    quotient = list(coefficients)
    for j, point in enumerate(diagonal):
        for i in range(1, len(quotient) if point else 0):  # synthetic division by x − point
            quotient[i] += point * quotient[i - 1]
        matrix[-1, j] = -quotient.pop()
        matrix[j, j] += point
    return matrix


def leslie(roots: np.ndarray, link: float | None = None) -> np.ndarray:
    """The companion matrix with its coefficients in the first row.

    Its subdiagonal is `link` or else, to balance it, the moduli after the largest.
    """
    moduli = np.sort(np.abs(expand(roots)))[::-1]
    moduli = np.maximum(moduli, moduli.min(where=moduli > 1e-6, initial=1.0))
    d = np.cumprod(np.append(1, moduli[1:] if link is None else np.full(moduli.size - 1, link)))
    return companion(np.poly(expand(roots)).real, [0] * d.size)[::-1, ::-1] * d[:, None] / d


def cyclic(block: np.ndarray, h: int, link: int | Fraction = 1) -> np.ndarray:
    """A matrix of period h whose eigenvalues are all the h-th roots of the block's.

    The other h − 1 blocks are `link` times I. The rows have equal sums if the block's are linkʰ.
    """
    size = len(block)
    matrix = np.eye(h * size, k=size, dtype=int).astype(block.dtype) * link
    matrix[-size:, :size] = block / link ** (h - 1)
    return matrix


def with_copies(matrix: np.ndarray, copied: Sequence[int], shares: np.ndarray) -> np.ndarray:
    """Repeats the rows and columns `copied`, and multiplies each entry by its share.

    If in every row the shares of a column and its copies sum to 1, each copy adds an eigenvalue 0
    and the others stay. A diagonal similarity of such shares serves as well.
    """
    state = [*range(len(matrix)), *copied]
    return matrix[np.ix_(state, state)] * shares


def direct_sum(parts: list[Realization]) -> Realization:
    from scipy.linalg import block_diag

    return Realization(*(block_diag(*blocks) for blocks in zip(*parts, strict=True)))


def padded(part: Realization, zeros: int, rng: np.random.Generator) -> Realization:
    """Adds zero eigenvalues by splitting states, which keeps symmetry and irreducibility.

    The result is W C Wᵀ for a nonnegative W with orthonormal columns.
    """
    if not zeros:
        return part
    size = len(part.matrix)
    state = np.append(np.arange(size), rng.integers(size, size=zeros))
    share = rng.uniform(0.5, 1, state.size)
    share /= np.sqrt(np.bincount(state, share**2))[state]
    q = share[:, None] * part.q[state]
    q = np.hstack([q, np.linalg.qr(q, mode="complete")[0][:, size:]])
    return Realization(with_copies(part.matrix, state[size:].tolist(), np.outer(share, share)), q)


def shuffled(part: Realization, rng: np.random.Generator) -> Realization:
    new = rng.permutation(len(part.matrix))
    return Realization(part.matrix[np.ix_(new, new)], part.q[new])


def rescaled(part: Realization, d: np.ndarray) -> Realization:
    """D⁻¹ C D."""
    return Realization(part.matrix * d / d[:, None], np.linalg.qr(part.q / d[:, None])[0])


def as_chain(part: Realization, noise: float) -> Realization | None:
    """A stochastic matrix with the eigenvalues of a nonnegative one whose Perron root is 1.

    Each irreducible block is scaled by its Perron vector. Blocks with a smaller root become
    transient: they send what their rows lack to a closed class, in its stationary proportions.
    """
    import scipy.linalg
    from scipy.sparse.csgraph import connected_components

    _, label = connected_components(part.matrix > ROUNDING, connection="strong")
    n = label.size
    d, pi, closed = np.ones(n), np.zeros(n), np.zeros(n, bool)
    for block in (np.flatnonzero(label == name) for name in np.unique(label)):
        values, left, right = scipy.linalg.eig(part.matrix[np.ix_(block, block)], left=True)
        top = values.real.argmax()
        if values[top].real >= 1 - noise:
            d[block] = np.abs(right[:, top]) / np.abs(right[:, top]).max()
            pi[block], closed[block] = np.abs(left[:, top]) * d[block], True
    if not closed.any() or d.min() < ROUNDING:
        return None
    matrix = part.matrix * np.where(closed[:, None] | closed, label[:, None] == label, True)
    inner = matrix[np.ix_(~closed, ~closed)]
    reach = np.linalg.solve(np.eye(len(inner)) - inner, np.ones(len(inner)))
    d[~closed] = reach / reach.max(initial=1.0)
    if d.min() <= 0:
        return None
    chain, pi = matrix * d / d[:, None], pi / pi.sum()
    chain += np.outer(~closed * np.maximum(1 - chain.sum(axis=1), 0), pi)
    q = part.q / d[:, None]
    q = np.linalg.qr(q + np.outer(~closed, pi @ q))[0]
    return Realization(chain / chain.sum(axis=1, keepdims=True), q)


def similarity(matrix: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The d for which D⁻¹·matrix·D is nearest `wanted`, in logarithms, where both are positive."""
    i, j = np.nonzero((matrix > 0) & (wanted > 0))
    links = np.eye(len(matrix))[j] - np.eye(len(matrix))[i]
    return np.exp(np.linalg.lstsq(links, np.log(wanted[i, j] / matrix[i, j]))[0])
