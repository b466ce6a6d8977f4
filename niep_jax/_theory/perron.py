"""Where the leading eigenvalue must be, and which structures force a real spectrum."""

import math
from collections.abc import Iterator

import numpy as np

from niep_jax._result.reasons import Reason
from niep_jax._theory.folds import leader, maybe
from niep_jax._theory.margins import STEEP
from niep_jax._theory.scaled import Scaled, Violation

MOMENT_DEGREE = 8
"""The degree of the test polynomials for a real spectrum: higher ones amplify rounding."""

TIE_ULPS = 8
"""Values within this many roundings of the Perron root are copies of it."""


def within_row_sums(s: Scaled) -> Iterator[Violation]:
    """The Perron root is at most the largest row sum. That bounds the powers of the matrix too,
    so rounding cannot scatter an eigenvalue past it."""
    c = s.constraints
    excess = s.top - (c.row_sum or c.row_limit or 0) / s.scale
    if maybe(found := excess > s.slack):
        reason = Reason.RIGHT_HALF_PLANE if c.unsigned_diagonal else Reason.OUTSIDE_UNIT_DISC
        yield Violation(reason, (s.leading[0][0], s.leading[1][0], excess), found)


def perron_root(s: Scaled) -> Iterator[Violation]:
    """The Perron root is in the list, or may be among the free eigenvalues."""
    c = s.constraints
    nearness, re, im = leader(-s.distances(s.root), s.re, s.im)
    miss = s.xp.minimum(-nearness, s.gap(s.root))
    if not maybe(found := miss > s.slack):
        return
    if c.markov:
        reason = Reason.NO_EIGENVALUE_ZERO if c.unsigned_diagonal else Reason.NO_EIGENVALUE_ONE
    else:
        reason = Reason.ABSCISSA_NOT_REAL if c.unsigned_diagonal else Reason.NO_PERRON_ROOT
        # Both the value that sets `root` and the true root's own copy may have been thrown.
        unseen = s.free_scatter(s.leading[0][0], s.leading[1][0])
        found = miss > 4 * (s.root_error + unseen) - 2 * s.slack
    yield Violation(reason, (s.root, re, im, -nearness), found)


def simple_root(s: Scaled) -> Iterator[Violation]:
    """An irreducible matrix has a simple Perron root. No tolerance applies: any would part two
    copies, but only by links too weak to count."""
    eps = float(np.finfo(np.float32 if s.single else np.float64).eps)
    copies = (s.distances(s.root) <= TIE_ULPS * eps * abs(s.root)).sum(dtype=np.int32)
    yield Violation(Reason.REPEATED_ROOT, (s.root, copies), copies > 1)


def real_spectrum(s: Scaled) -> Iterator[Violation]:
    """A matrix that is symmetric, or similar to a symmetric one, has real eigenvalues."""
    height, re, im = leader(abs(s.im), s.re, s.im)
    if not maybe(height > s.slack):
        return
    # A reversible chain with a steep π is far from normal, and eigvals returns complex values.
    found = height > s.slack + s.scatter(re, im) + s.free_scatter(re, im, STEEP)
    if s.xp is np and not (found or s.free):
        found = not _has_real_moments(s)
    yield Violation(Reason.NOT_REAL, (re, im, height), found)


def _has_real_moments(s: Scaled) -> bool:
    """Whether Σ q(λ)² >= 0 for all q of low degree: rounding spares this mark of a real list."""
    basis = np.polynomial.chebyshev.chebvander(s.values, MOMENT_DEGREE)
    least = np.linalg.eigvalsh((basis.T @ basis).real)[0]
    return bool(least >= -s.noise * math.sqrt(s.n) * MOMENT_DEGREE**2)
