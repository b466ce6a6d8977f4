"""What `sample` returns."""

import dataclasses
from typing import ClassVar

import numpy as np
from jaxtyping import Array, Float

from niep_jax._problem import words
from niep_jax._result.solution import Solution, register

R_HAT_LIMIT = 1.05
"""Chains count as mixed below this."""


class MixingWarning(UserWarning):
    """The draws of `sample` are solutions, but they do not represent the law.

    >>> import warnings
    >>> warnings.simplefilter("default", niep_jax.MixingWarning)  # or "ignore", or "error"
    """


@register
@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Ensemble(Solution):
    """A batch of random solutions, with the evidence that they follow their law.

    `success` says that a draw is a solution, and `mixed` that the draws can stand for the law.
    Indexing gives a plain `Solution`. `steps` counts the sweeps of each chain.

    Attributes:
        effective_size: how many independent draws would estimate a mean as well.
        r_hat: how much wider the chains are together than each is alone. It falls to 1 as they
            mix. Both figures are the worst over the entries, and over the sorted entries.

    >>> draws = niep_jax.sample([1, 0.5, -0.2], "stochastic", count=100)
    >>> draws.mixed, type(draws[0]).__name__
    (True, 'Solution')
    """

    effective_size: Float[Array, ""]
    r_hat: Float[Array, ""]

    OF_WHOLE_BATCH: ClassVar[tuple[str, ...]] = ("effective_size", "r_hat")

    @property
    def mixed(self) -> bool:
        """Whether R-hat is under 1.05, and the draws are worth a quarter of their number."""
        return bool(self.r_hat < R_HAT_LIMIT and self.effective_size >= self.success.size / 4)

    @property
    def message(self) -> str:
        if not self.success.all():
            first = self[int(np.argmin(self.success))].message
            return first if not self.success.any() else f"{super().message}. {first}"
        figures = (
            f"{words.count(self.success.size, 'draw')}, worth {float(self.effective_size):.0f} "
            f"independent ones, with R-hat {float(self.r_hat):.4g}."
        )
        if self.mixed:
            return figures
        return (
            f"The chains have not mixed: {figures} Each draw is a solution, but together they do "
            f"not follow the law. If more {words.option('iterations')} do not help, the solutions "
            "fall into separate pieces, whose weights are unknown: choose one piece with "
            f"{words.option('lower')} and {words.option('upper')}."
        )

    def __getitem__(self, index: object) -> Solution:  # type: ignore[override]
        """Part of the batch, without the figures, which describe the whole."""
        batch = Solution(**{f.name: getattr(self, f.name) for f in dataclasses.fields(Solution)})
        if self.problem is not None:
            vars(batch)["_problem"] = self.problem
        return batch[index]
