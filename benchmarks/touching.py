"""Seeded problems with a pattern, whose witness lies on many of its bounds."""

import numpy as np

from benchmarks.families import Case, of_structure
from benchmarks.witnesses import leading

KINDS = ("general", "stochastic", "stationary")
"""The last is a stochastic matrix with its distribution given."""

TOUCHED = 0.2
"""The chance that an entry is on its lower bound, and also that it is on its upper one."""


def touching(kind: str, n: int, seed: int) -> Case:
    """A directed ring and three fifths of the other entries. Every entry has two bounds."""
    rng, structure = np.random.default_rng([seed, n]), kind.replace("stationary", "stochastic")
    pattern = np.roll(np.eye(n, dtype=bool), 1, 1) | (rng.random((n, n)) < 0.6)
    m = of_structure(structure, rng.uniform(0.1, 1, (n, n)) * pattern, rng)
    side, (below, above) = rng.random((n, n)), rng.uniform(0.1, 1, (2, n, n))
    options = {
        "structure": structure,
        "pattern": pattern,
        "lower": m * np.where(side < TOUCHED, 1, 1 - below),
        "upper": m * np.where(side > 1 - TOUCHED, 1, 1 + above),
    }
    if kind == "stationary":
        pi = leading(m.T)[1][:, 0].real
        options["stationary"] = pi / pi.sum()
    return Case(leading(m)[0], options, m)
