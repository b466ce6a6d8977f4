"""Where the leading eigenvalue must be, and which structures force a real spectrum."""

import math
from collections.abc import Iterator

import numpy as np

from niep_jax._result.reasons import Reason
from niep_jax._theory.folds import maybe
from niep_jax._theory.margins import STEEP
from niep_jax._theory.scaled import Extreme, Scaled, Violation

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
        yield Violation(reason, (*s.extreme(Extreme.LARGEST)[1:], excess), found)


def perron_root(s: Scaled) -> Iterator[Violation]:
    """The Perron root is in the list, or may be among the free eigenvalues."""
    c = s.constraints
    nearness, re, im = s.extreme(Extreme.NEAREST_ROOT)
    root, miss = s.root if c.markov else s.top, -nearness
    if s.free:  # a free Perron root is the structure's, or else any real value from `top` on
        miss = s.xp.minimum(miss, s.gap(root) if c.markov else root - s.region.rightmost)
    if not maybe(found := miss > s.slack):
        return
    if c.markov:
        reason = Reason.NO_EIGENVALUE_ZERO if c.unsigned_diagonal else Reason.NO_EIGENVALUE_ONE
    else:
        reason = Reason.ABSCISSA_NOT_REAL if c.unsigned_diagonal else Reason.NO_PERRON_ROOT
        reason = Reason.NO_ROOT_IN_REGION if s.problem.implied_root else reason
        # Rounding may have moved both the largest value and the true Perron root.
        _, across, up = s.extreme(Extreme.LARGEST)
        unseen = s.free_scatter(across, up)
        found = miss > 4 * (s.root_error + unseen) - 2 * s.slack
    yield Violation(reason, (root, re, im, -nearness), found)


def simple_root(s: Scaled) -> Iterator[Violation]:
    """An irreducible matrix has a simple Perron root. No tolerance applies: a perturbation that
    small can separate two copies, but only through entries too small to count as edges."""
    eps = float(np.finfo(np.float32 if s.single else np.float64).eps)
    close = TIE_ULPS * eps * s.xp.minimum(abs(s.root), 1)
    tied = s.distances(s.root) <= close
    copies = (tied if s.radii is None else tied & (s.radii == 0)).sum(dtype=np.int32)
    yield Violation(Reason.REPEATED_ROOT, (s.root, copies), copies > 1)


def free_values(s: Scaled) -> Iterator[Violation]:
    """The region has values no larger than the Perron root, and real ones if any are needed."""
    if not s.has_general_region:
        return
    c, region = s.constraints, s.region
    least = region.leftmost if c.unsigned_diagonal else region.inner_radius
    reason = Reason.REGION_RIGHT_OF_ROOT if c.unsigned_diagonal else Reason.REGION_BEYOND_ROOT
    root = s.root if c.row_limit is None else s.xp.minimum(s.root, c.row_limit / s.scale)
    if maybe(s.xp.greater(miss := least - root, s.slack)):
        yield Violation(reason, (least, root), miss > s.slack + 4 * s.root_error)
    if region.has("min_modulus") and (c.self_adjoint or s.free % 2):
        miss = region.min_modulus - s.xp.maximum(-region.leftmost, region.rightmost)
        yield Violation(Reason.NO_REAL_POINT, (s.free, not c.self_adjoint), miss > s.slack)


def real_spectrum(s: Scaled) -> Iterator[Violation]:
    """A matrix that is symmetric, or similar to a symmetric one, has real eigenvalues."""
    height, re, im = s.extreme(Extreme.OUTERMOST)
    if not maybe(height > s.slack):
        return
    # A reversible chain with a steep π is far from normal, and eigvals returns complex values.
    found = height > s.slack + s.scatters[Extreme.OUTERMOST.value] + s.free_scatter(re, im, STEEP)
    if s.xp is np and not (found or s.free) and s.radii is None:
        found = np.asarray(not _has_real_moments(s))
    yield Violation(Reason.NOT_REAL, (re, im, height), found)


def _has_real_moments(s: Scaled) -> bool:
    """Whether Σ q(λ)² >= 0 for all q of low degree, as in a real list, however defective."""
    basis = np.polynomial.chebyshev.chebvander(s.values, MOMENT_DEGREE)
    least = np.linalg.eigvalsh((basis.T @ basis).real)[0]
    return bool(least >= -s.noise * math.sqrt(s.n) * MOMENT_DEGREE**2)
