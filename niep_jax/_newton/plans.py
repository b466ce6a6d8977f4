"""What changes from one attempt to the next. A plan is data, so all attempts share one program."""

import enum
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from niep_jax._problem.arrays import Count, Scalar


class Start(enum.IntEnum):
    """The kinds of start; `starts.shape` describes them."""

    BEST_GUESS = 0
    SECOND_GUESS = 1
    SPREAD = 2
    GROUPS = 3
    SOULES = 4
    CYCLE = 5
    SHIFT = 6


class Plan(NamedTuple):
    kind: Scalar
    force: Scalar
    """Whether to impose the diagonal or cyclic blocks that the spectrum calls for."""
    beta: Scalar
    coupling: Scalar
    cluster: Scalar
    """These three are the weights of `metric.weighted`."""
    damping: Scalar
    """The first σ, over the root mean square of G."""
    pairs: Scalar
    """The share of the free eigenvalues that are complex."""
    jitter: Scalar
    """How far the split of a repeated Perron root strays from the greedy one."""
    adapt: Scalar
    """Whether the start may replace the weights by ones that suit its shape."""
    uneven: Scalar
    """How far, beside their mean, the probabilities of a π that is left open start from uniform."""


PLANS = (
    (Start.BEST_GUESS, 1, 0.2, 0.15, 1, 0.1, 0.7, 0, 1, 0.6),
    (Start.SECOND_GUESS, 1, 0.1, 0.1, 1, 0.03, 1, 0.3, 0, 0.3),
    (Start.SOULES, 0, 0.3, 0.3, 1, 0.01, 0, 0, 0, 0.6),
    (Start.BEST_GUESS, 1, 0.1, 0.3, 0, 0.1, 1, 0.6, 0, 0),
)
"""The fields of each `Plan`, tried in this order and then again with other random numbers.
The first three keep equal eigenvalues uncoupled, and so give diagonalizable matrices. The last can
reach a Jordan block."""


def plan_for(attempt: Count | int, dtype: np.dtype) -> Plan:
    """A known `attempt` gives constants, from which the compiler prunes the other starts."""
    table = np.array(PLANS, dtype)
    return Plan(*(table if isinstance(attempt, int) else jnp.asarray(table))[attempt % len(PLANS)])
