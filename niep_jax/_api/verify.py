"""The public `verify`: the judge's verdict on a finished matrix, with each fault named."""

import dataclasses
import math
from collections.abc import Iterator
from typing import Unpack

import numpy as np

from niep_jax._certify import eigenvalues
from niep_jax._certify.rules import STRUCTURE_TOL
from niep_jax._problem import words
from niep_jax._problem.arrays import is_traced
from niep_jax._problem.faults import (
    bound_faults,
    condition_faults,
    connection_faults,
    relative_violations,
)
from niep_jax._problem.inputs import MatrixLike, SpectrumLike
from niep_jax._problem.keywords import ProblemOptions, takes
from niep_jax._problem.numbers import as_numbers, listed, positive_number
from niep_jax._problem.parse import matrix_for, parse
from niep_jax._problem.problem import Problem
from niep_jax._problem.tolerances import DEFAULT_TOL
from niep_jax._result.solution import Solution

_ON_HOST = "verify runs in NumPy: call it outside jax.jit and jax.vmap."


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Verification:
    """What `verify` measured. It is true in an `if` exactly when `ok` is.

    >>> result = niep_jax.verify([[2, 1], [1, 2]], [3, 1.3])
    >>> result.ok, round(result.eigenvalue_error, 6)
    (False, 0.1)
    """

    ok: bool
    reason: str
    """Everything that fails, or a sentence saying that nothing does."""
    eigenvalue_error: float
    """The largest distance to LAPACK's eigenvalues after matching, over the spectral radius.
    With `within`, it is how far they are outside their ranges."""
    min_entry: float
    """The smallest entry whose sign the structure fixes. For a Laplacian, the smallest weight."""
    structure_error: float
    """The worst miss in the sums, the symmetry, detailed balance, eigenvectors or `constraints`."""
    fixed_error: float
    """The largest difference from a prescribed entry, or from 0 outside the pattern."""
    free_excess: float
    """How far the eigenvalues not given lie outside their region, over the spectral radius."""
    eigenvalues: np.ndarray
    """The matrix's own: first the partners of those given, in their order, then any others."""
    bound_error: float = 0.0
    """How far an entry goes past `lower` or `upper`."""

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        rows = {
            "eigenvalue error": self.eigenvalue_error,
            "smallest entry": self.min_entry,
            "structure error": self.structure_error,
            "prescribed error": self.fixed_error,
            "bound error": self.bound_error,
            "free excess": self.free_excess,
        }
        head = f"Verification: {'ok' if self.ok else 'FAILED'}. {self.reason}"
        return "\n".join([head, *(f"  {name:<17}{value: .3g}" for name, value in rows.items())])


@takes(ProblemOptions)
def verify(
    matrix: MatrixLike,
    spectrum: SpectrumLike | None = None,
    structure: str = "general",
    *,
    tol: float | None = None,
    sparse: bool = False,
    **options: Unpack[ProblemOptions],
) -> Verification:
    """Measures whether a matrix is what `solve` was asked for, by the rules of `solve`'s success.

    Signs, bounds and prescribed entries must be exact. Sums, eigenvectors and other linear
    conditions must hold to 1e-9, or 1e-4 in float32. Eigenvalues are computed afresh, and must be
    within 1e-6 of the spectral radius, or 1e-3 in float32. A chain's gaps must be right to 1%, and
    a defective repeated value may scatter as rounding makes it. A `Solution` that was found with a
    looser tolerance is held to that.

    Args:
        matrix: an array, a table, a graph or a `Solution`.
        spectrum: may be left out for a `Solution` that knows its problem.
        tol: replaces the rules for eigenvalues by this bound on `eigenvalue_error` and
            `free_excess`.
        sparse: form no n×n array, for a large network. A sparse `Solution` needs no flag.

    >>> niep_jax.verify([[0, 1], [1, 0]], [1, -1], "stochastic").ok
    True
    >>> niep_jax.verify([[0, 1], [1, 0]], [1, -1], upper=0.5).reason
    'Entry (0, 1) is 1, above its upper bound 0.5.'
    """
    if sparse or (isinstance(matrix, Solution) and hasattr(matrix.matrix, "tocsr")):
        from niep_jax._api import sparse as on_edges

        return Verification(**on_edges.verify(matrix, spectrum, structure, tol, options))
    if spectrum is None:
        problem = _known_problem(matrix, structure != "general" or bool(options))
    else:
        n = len(_square(getattr(matrix, "matrix", matrix)))
        bounded = any(options.get(name) is not None for name in ("free_radius", "free_region"))
        options["size"] = _size(spectrum, options.get("size"), bounded, n)
        problem = parse(spectrum, structure, matrix=matrix, **options)
    if problem.traced or is_traced(tol):
        raise TypeError(_ON_HOST)
    stored = problem.reorient(_square(matrix_for(problem, matrix, "matrix")))
    solved_to = float(matrix.tol) if isinstance(matrix, Solution) else 0.0
    solved_to = max(DEFAULT_TOL[stored.dtype], solved_to)
    return _verification(
        problem, stored, solved_to, tol if tol is None else positive_number(tol, "tol")
    )


def _verification(
    problem: Problem, matrix: np.ndarray, solved_to: float, tol: float | None
) -> Verification:
    if not np.isfinite(matrix).all():
        nan, unknown = math.nan, np.full(problem.n, math.nan, complex)
        return Verification(False, "The matrix holds NaN or inf.", *(nan,) * 5, unknown, nan)
    c, given = matrix.astype(float), problem.re.size - problem.implied_root
    with np.errstate(over="ignore", invalid="ignore"):
        if tol is None:
            computed, judged, met = eigenvalues.measure(problem, matrix, solved_to)
        else:
            values = eigenvalues.computed_eigenvalues(problem, c)[0]
            computed = judged = eigenvalues.compare(problem, matrix, solved_to, values)
            met = bool((computed.errors <= tol).all())
        own = computed.found.real, computed.found.imag
        misses = relative_violations(problem.constraints, c, computed.rules.radius, own)
        slack = max(STRUCTURE_TOL[matrix.dtype], 2 * solved_to)
        faults = [*condition_faults(problem, c, [k for k in misses if not misses[k] <= slack])]
        faults += [] if met else _eigenvalue_faults(judged, tol)
        of_entries, least, fixed, beyond = bound_faults(problem, matrix)
    faults += [*of_entries, *connection_faults(problem, matrix, computed.asked)]
    text = "; ".join(faults) or "the matrix has the spectrum and the structure asked for"
    if not faults and tol is None and not computed.close:
        text += ", though it is defective or nearly so, which scatters its computed eigenvalues"
    return Verification(
        ok=not faults,
        reason=f"{text[0].upper()}{text[1:]}.",
        eigenvalue_error=float(computed.errors[:given].max(initial=0.0)),
        min_entry=least,
        structure_error=float(max(misses.values(), default=0.0)),
        fixed_error=fixed,
        free_excess=float(computed.errors[given:].max(initial=0.0)),
        eigenvalues=_signed(problem, computed.found),
        bound_error=beyond,
    )


def _eigenvalue_faults(judged: eigenvalues.Comparison, tol: float | None) -> Iterator[str]:
    rules, errors = judged.rules, judged.errors
    problem, limit = rules.problem, float(rules.limit) if tol is None else tol
    given = problem.re.size - problem.implied_root
    if not (error := errors[:given].max(initial=0.0)) <= limit:
        off = "off" if problem.within is None else "outside their ranges"
        yield f"the eigenvalues are {off} by {error:.3g} of the radius (the limit is {limit:g})"
    if not (excess := errors[given:].max(initial=0.0)) <= limit:
        region, half_plane = problem.region, problem.constraints.unsigned_diagonal
        short = region is not None and (region.is_half_plane if half_plane else region.is_disc)
        where = (
            f"past {words.option('free_radius')}"
            if short
            else f"outside {words.option('free_region')}"
        )
        yield f"an eigenvalue not given is {where} by {excess:.3g} of the radius"
    if errors.max() <= limit:
        k, root = np.argmax(errors / judged.allowed), rules.root or 0
        asked, found = abs(judged.asked[k] - root), abs(judged.found[k] - root)
        name = f"a gap of {asked:.3g} from 1" if root else f"an eigenvalue of size {asked:.3g}"
        yield f"{name} comes out as {found:.3g}, which is off by more than 1%"


def _signed(problem: Problem, values: np.ndarray) -> np.ndarray:
    return 0 - values if problem.structure.negated else values


def _known_problem(solution: object, described: bool) -> Problem:
    if described:
        raise TypeError("verify needs the spectrum along with a structure or other keywords.")
    if not isinstance(solution, Solution):
        raise TypeError("verify needs a spectrum, unless it is given a Solution.")
    _square(solution.matrix)
    if solution.problem is None:
        raise ValueError(
            "This Solution does not know its problem, as happens after jax.jit or jax.vmap. Pass "
            "the spectrum and the keywords that solve was given."
        )
    return solution.problem


def _square(matrix: object) -> np.ndarray:
    """In float32 if it came with fewer digits than float64, and otherwise in float64."""
    array = as_numbers(matrix, "matrix", "biuf")
    if is_traced(array):
        raise TypeError(_ON_HOST)
    if array.ndim != 2 or array.shape[0] != array.shape[1] or array.size == 0:
        hint = " Verify a batch one matrix at a time." if array.ndim == 3 else ""
        raise ValueError(f"matrix must be square and non-empty, not of shape {array.shape}.{hint}")
    return array.astype(np.float32 if array.dtype.kind == "f" and array.itemsize < 8 else float)


def _size(spectrum: object, size: int | None, bounded: bool, n: int) -> int:
    given = as_numbers(listed(spectrum), "spectrum", "iufc")
    if size is not None and size != n:
        raise ValueError(f"{words.option('size')} is {size!r}, but the matrix is {n}×{n}.")
    if given.ndim == 1 and given.size > n:
        raise ValueError(f"The matrix is {n}×{n}, but {given.size} eigenvalues are given.")
    if given.ndim == 1 and 0 < given.size < n and size is None and not bounded:
        raise ValueError(
            f"The matrix is {n}×{n}, but the spectrum has length {given.size}. "
            f"If it is meant to be partial, pass {words.setting('size', n)}."
        )
    return n
