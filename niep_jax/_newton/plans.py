"""What changes from one attempt to the next. A plan is data, so all attempts share one program."""

import enum
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from niep_jax._problem.arrays import Count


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
    kind: Any
    force: Any
    """Whether to impose the diagonal or cyclic blocks that the spectrum calls for."""
    beta: Any
    coupling: Any
    cluster: Any
    """These three are the metric's `Weights`."""
    damping: Any
    """The first σ, over the root mean square of G."""
    pairs: Any
    """The share of the free eigenvalues that are complex."""
    jitter: Any
    """How far the split of a repeated Perron root strays from the greedy one."""
    adapt: Any = 0
    """Whether the start may replace the weights by ones that suit its shape."""
    uneven: Any = 0
    """How far, beside their mean, the probabilities of a π that is left open start from uniform."""


PLANS = (
    Plan(Start.BEST_GUESS, 1, 0.2, 0.15, 1, 0.1, 0.7, 0, adapt=1, uneven=0.6),
    Plan(Start.SECOND_GUESS, 1, 0.1, 0.1, 1, 0.03, 1, 0.3, uneven=0.3),
    Plan(Start.SOULES, 0, 0.3, 0.3, 1, 0.01, 0, 0, uneven=0.6),
    Plan(Start.BEST_GUESS, 1, 0.1, 0.3, 0, 0.1, 1, 0.6),
    Plan(Start.SPREAD, 1, 0.3, 0, 1, 0.03, 0, 0.9),
    Plan(Start.GROUPS, 0, 0.1, 0.1, 0, 0.03, 0.5, 0),
    Plan(Start.CYCLE, 0, 0.3, 1, 0, 0.01, 1, 0),
    Plan(Start.SPREAD, 1, 0.03, 0.1, 1, 0.1, 0.5, 0.9),
    Plan(Start.GROUPS, 1, 1, 0.3, 1, 0.1, 1, 0.9),
    Plan(Start.SPREAD, 0, 1, 1, 0, 0.3, 0, 0),
    Plan(Start.BEST_GUESS, 1, 0.3, 0.1, 1, 0.3, 1, 0.9, adapt=1),
    Plan(Start.SECOND_GUESS, 1, 0.1, 1, 0, 0.03, 0.5, 0.9),
)
"""Tried in this order, and then again with other random numbers. Plans that keep equal eigenvalues
uncoupled come first, as they give diagonalizable matrices."""


def plan_for(attempt: Count | int, dtype: Any) -> Plan:
    """A known `attempt` gives constants, from which the compiler prunes the other starts."""
    table = np.array(PLANS, dtype)
    return Plan(*(table if isinstance(attempt, int) else jnp.asarray(table))[attempt % len(PLANS)])
