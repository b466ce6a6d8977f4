"""Finds a certificate on the host: Q and T with C ≈ Q T Qᵀ, where T has the spectrum asked for."""

from collections.abc import Iterator

import numpy as np

from niep_jax._certify.certificate import carried
from niep_jax._certify.eigenvalues import symmetrised
from niep_jax._problem.conjugates import conjugate_slack, self_conjugate
from niep_jax._problem.matching import match_eigenvalues
from niep_jax._problem.problem import Problem

DEFLATION_ORDER = 200
"""The largest order for deflation, which takes an SVD for each eigenvalue."""

BLURRED = 0.2
"""A Schur form whose values miss by less than this may only be blurred by ill-conditioning."""

Form = tuple[np.ndarray, np.ndarray]


def certificates(problem: Problem, matrix: np.ndarray, q: np.ndarray | None) -> Iterator[Form]:
    """Pairs (Q, T) to try, the cheapest first. `q`, if given, should all but triangularise C."""
    unit = 2.0 ** np.frexp(np.abs(problem.spectrum).max() or np.abs(matrix).max())[1]
    c = matrix.astype(float) / unit
    given = self_conjugate(
        problem.spectrum, conjugate_slack(problem.single), problem.constraints.self_adjoint
    )
    given = given.real / unit + 1j * (given.imag / unit)

    def targets(values: np.ndarray, whole: bool = True) -> np.ndarray:
        """What each of `values` should be: a given value, or else one in the region."""
        wanted = values.astype(complex)
        if whole and problem.within is not None:
            return problem.matched(wanted * unit)[1] / unit
        if problem.region is not None:
            re, im = problem.region.project(values.real * unit, values.imag * unit)
            wanted = re / unit + 1j * (im / unit)
        if whole:
            wanted[match_eigenvalues(given, values)[0]] = given
        return wanted

    def form(q: np.ndarray, values: np.ndarray) -> Form:
        if problem.constraints.symmetric:
            return q, np.diag(values.real) * unit
        q, t = _triangular(c, q, _in_blocks(values))
        return q, t * unit

    if q is not None:
        yield form(q, targets(_diagonal_values(q.T @ c @ q)))
    q, values = _schur(c, problem.constraints.reversible)
    wanted = targets(values)
    yield form(q, wanted)
    blurred = np.abs(wanted - values).max() <= BLURRED * np.abs(c).sum(1).max()
    if blurred and problem.n <= DEFLATION_ORDER and not np.array_equal(c, c.T):
        if problem.within is not None:
            given = wanted[problem.matched(values * unit)[0]]
        roots = given[given.imag >= 0]
        if roots.size + np.count_nonzero(roots.imag) != given.size:  # the ranges split a pair
            return
        rising = roots[np.argsort(np.abs(roots), kind="stable")]
        for order in (rising[::-1], rising):
            q, values, rest = deflated(c, order)
            yield form(q, np.append(values, targets(rest, whole=False)))


def _schur(c: np.ndarray, reversible: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """Schur vectors, and the eigenvalues in their order."""
    if np.array_equal(c, c.T):
        values, q = np.linalg.eigh(c)
        return q[:, ::-1], values[::-1]
    if reversible and (similar := symmetrised(c)) is not None and np.ptp(similar[1]) < 5:
        # Orthogonalised eigenvectors are Schur vectors, and accurate while π is not too uneven.
        values, vectors = np.linalg.eigh(similar[0])
        return np.linalg.qr(vectors[:, ::-1] * np.exp(-similar[1])[:, None])[0], values[::-1]
    from scipy.linalg import schur

    t, q = schur(c)
    re, im = carried(t)
    return q, re + 1j * im


def _diagonal_values(m: np.ndarray) -> np.ndarray:
    """The eigenvalues of the diagonal blocks of a nearly quasi-triangular matrix."""
    values, below = np.diagonal(m).astype(complex), np.abs(np.diagonal(m, -1))
    beside = np.pad(below, 1)
    for i in np.flatnonzero((below > beside[:-2]) & (below >= beside[2:])):
        if (pair := np.linalg.eigvals(m[i : i + 2, i : i + 2])).imag.any():
            values[i : i + 2] = pair
    return values


def _in_blocks(values: np.ndarray) -> np.ndarray:
    """Each complex value followed by its conjugate, the upper first. A lone one becomes real."""
    values, i = values.copy(), 0
    while i < values.size:
        if values[i].imag and i + 1 < values.size and values[i + 1].imag:
            values[i] = complex(values[i].real, abs(values[i].imag))
            values[i + 1] = values[i].conjugate()
            i += 2
        else:
            values[i] = values[i].real
            i += 1
    return values


def _triangular(c: np.ndarray, q: np.ndarray, values: np.ndarray) -> Form:
    """The T with these values on its diagonal that is nearest to QᵀC Q, once pairs are turned."""
    q, m = q.copy(), q.T @ c @ q
    # LAPACK may see a pair in two real values. The smaller entry of its block then goes below.
    real, size = values.imag == 0, np.abs(np.diagonal(m, -1))
    for k in np.flatnonzero(real[:-1] & real[1:] & (size > np.abs(np.diagonal(m, 1)) + 1e-14)):
        q[:, [k, k + 1]] = q[:, [k + 1, k]]
    i = np.flatnonzero(values.imag > 0)
    j = i + 1
    uneven, sheared = m[j, j] - m[i, i], m[i, j] + m[j, i]
    angle = np.arctan2(np.where(sheared < 0, -uneven, uneven), np.abs(sheared)) / 2
    cos, sin = np.cos(angle), np.sin(angle)  # the turn that makes a block's diagonal equal
    q[:, i], q[:, j] = cos * q[:, i] + sin * q[:, j], cos * q[:, j] - sin * q[:, i]
    m = q.T @ c @ q
    t = np.triu(m, 1) + np.diag(values.real)
    # A block's other two entries multiply to −b²: keep the larger, and let the smaller follow.
    b, above = values.imag[i], np.abs(m[i, j]) >= np.abs(m[j, i])
    large = np.where(above, m[i, j], m[j, i])
    large = np.copysign(np.maximum(np.abs(large), b), large)
    small = -b * (b / large)
    t[i, j], t[j, i] = np.where(above, large, small), np.where(above, small, large)
    return q, t


def deflated(c: np.ndarray, roots: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Q, the values that its first columns carry, and the eigenvalues of what remains.

    Each real value or pair is split off along the vector that C − λ shrinks most. Unlike a Schur
    form, this leaves a small residual even where LAPACK's eigenvalues are far from λ.
    """
    q: np.ndarray = np.eye(len(c))
    values: list[complex] = []
    for root in roots:
        rest = q[:, len(values) :]
        shifted = rest.T @ c @ rest - (root if root.imag else root.real) * np.eye(rest.shape[1])
        vector = np.linalg.svd(shifted)[2][-1]
        span = np.column_stack([vector.real, vector.imag] if root.imag else [vector])
        rest[:] = rest @ np.linalg.qr(span, mode="complete")[0]
        values += [root, root.conjugate()] if root.imag else [root]
    rest, others = q[:, len(values) :], np.zeros(0)
    if rest.size:
        turn, others = _schur(rest.T @ c @ rest)
        rest[:] = rest @ turn
    return q, np.array(values), others
