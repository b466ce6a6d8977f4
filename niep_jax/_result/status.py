"""How a solve can end."""

import enum


class Status(enum.IntEnum):
    """How a solve ended. `Solution.status` holds the code, and `status_name` the name.

    >>> niep_jax.Status(3).name
    'NOT_REALIZABLE'
    """

    SUCCESS = 0
    MAX_STEPS = 1
    STALLED = 2
    NOT_REALIZABLE = 3
    INVALID_INPUT = 4
    NONFINITE = 5


class Finding(enum.IntEnum):
    """What the judge found in a result that met the residual, kept in its `reason_code`.

    The codes are negative, as the positive ones name the proofs of `NOT_REALIZABLE`.
    """

    NONE = 0
    CONSTRAINTS = -1
    """A bound or a linear condition is missed."""
    REDUCIBLE = -2
    """An irreducible matrix was asked for."""
    EIGENVALUES = -3
    """They are too far from those asked, or too sensitive to be confirmed."""
    DOUBTFUL = -4
    """A success so far, whose eigenvalues the host has yet to measure."""
    UNRESOLVED_GAP = -5
    """A success, but a gap is too small for the precision or the tolerance."""


class RouteCode(enum.IntEnum):
    """The way in which a matrix was made. Saved files hold these numbers, so none is reused."""

    UNKNOWN = 0
    """The result was stored by a release that did not record it."""
    NONE = 1
    """The problem was refused, and no matrix was made."""
    FIRST_STAGE = 2
    NEWTON = 3
    NETWORK = 4
    TREE = 5
    PRESCRIBED = 6
    SOULES = 7
    INTERIOR = 8
    ASSEMBLY = 9
    LOCAL = 10
    SPARSE = 11
    DESCENT = 12
    SAMPLER = 13
    LESLIE = 14
