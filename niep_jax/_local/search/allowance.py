"""What one search may spend, counted in operations so that a seed repeats on any machine."""

import dataclasses

import numpy as np


@dataclasses.dataclass
class Allowance:
    rng: np.random.Generator
    left: float
    """A unit is about a microsecond."""
    steps: int = 0

    def spend(self, calls: int, flops: float) -> None:
        """Charges for so many NumPy calls and operations."""
        self.left -= 3 * calls + flops / 1e4
