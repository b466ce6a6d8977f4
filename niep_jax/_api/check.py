"""The public `check`: is a list the spectrum of a nonnegative matrix?"""

from typing import Unpack

from niep_jax._problem.arrays import is_traced
from niep_jax._problem.inputs import SpectrumLike
from niep_jax._problem.keywords import ProblemOptions, takes
from niep_jax._problem.numbers import positive_number
from niep_jax._problem.parse import parse
from niep_jax._theory import Verdict, decide

__all__ = ["Verdict", "check"]


@takes(ProblemOptions)
def check(
    spectrum: SpectrumLike,
    structure: str = "general",
    *,
    tol: float | None = None,
    sparse: bool = False,
    **options: Unpack[ProblemOptions],
) -> Verdict:
    """Says what the known theorems say about a problem, without solving it.

    `.realizable` is True where a theorem provides a matrix that meets every constraint, False where
    a necessary condition fails by more than moving the eigenvalues by tol·‖spectrum‖₂ could mend,
    and None otherwise. `.reason` names the theorem, or the condition with its numbers. With
    `within`, `vector_tol` or `free_region`, False holds for every choice in the ranges. Bounds and
    linear conditions that contradict each other are found by a linear program, and named.

    Args:
        tol: by default 1e-11, or 1e-5 for a single-precision spectrum.
        sparse: form no n×n array, and test only what takes time linear in the edges of `pattern`.

    >>> niep_jax.check([5, -1, -2]).realizable, niep_jax.check([3, 3, -2, -2, -2]).realizable
    (True, False)
    >>> niep_jax.check([1, 2, -2], lower=1).reason[:51]
    'The bounds on the entries make the trace at least 3'
    """
    if sparse:
        from niep_jax._api import sparse as on_edges

        return on_edges.check(spectrum, structure, tol, options)
    problem = parse(spectrum, structure, **options)
    if problem.traced or is_traced(tol):
        raise TypeError("check runs in NumPy: call it outside jax.jit and jax.vmap.")
    return decide(problem, tol if tol is None else positive_number(tol, "tol"))
