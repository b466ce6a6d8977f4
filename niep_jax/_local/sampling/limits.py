"""What the sampler refuses, and why."""

import numpy as np

from niep_jax._local.sampling.interior import roots_of
from niep_jax._problem import words
from niep_jax._problem.conjugates import conjugate_slack
from niep_jax._problem.problem import Problem
from niep_jax._theory.enclosure import unbounded_entry

MOST_WORK = 25**4
"""Of k·n³ for k eigenvalues given. A step inverts a matrix for each, and a run would take hours."""

MOST_ENTRIES = 10**8
"""In all the draws together."""


def require_size(problem: Problem, count: int) -> None:
    n, k = problem.n, max(problem.re.size, 2)
    if k * n**3 > MOST_WORK:
        raise ValueError(
            f"sample cannot treat {words.count(problem.re.size, 'eigenvalue')} at order {n}: its "
            f"limit is order {int((MOST_WORK / 2) ** (1 / 3))} for two, and order "
            f"{round(MOST_WORK**0.25)} for a whole spectrum. Beyond that, solve with other values "
            f"of {words.option('key')} gives different matrices, though with no stated law."
        )
    if count * n * n > MOST_ENTRIES:
        raise ValueError(
            f"{words.setting('count', count)} is too many at order {n}: the limit is "
            f"{MOST_ENTRIES // n**2:,} in one call."
        )


def require_law(problem: Problem) -> None:
    """For a problem that has a solution."""
    roots, radii = roots_of(problem)
    root = problem.constraints.row_sum
    values, radii = (
        np.append(roots, roots[roots.imag > 0].conj()),
        np.append(radii, radii[roots.imag > 0]),
    )
    slack = conjugate_slack(False) * problem.scale()
    gaps = np.abs(values[:, None] - values) - radii[:, None] - radii + np.diag(np.inf + radii)
    meeting = (gaps <= slack).any(1) | (root is not None and np.abs(values - root) + radii <= slack)
    if meeting.any():
        value = np.real_if_close(values[meeting][0] * (-1 if problem.structure.negated else 1)) + 0
        raise ValueError(
            f"sample cannot treat repeated eigenvalues, or ranges from {words.option('within')} "
            f"that overlap, as at {value:.6g}: the solutions are not smooth there. Move them "
            f"apart, or give fewer eigenvalues and {words.option('size')}."
        )
    if np.isinf(roots_of(problem.relaxed())[1]).any():
        raise ValueError(
            "With no eigenvalue given the solutions may be unbounded. Give "
            f"{words.option('free_region')} a largest modulus, and bound the entries with "
            f"{words.option('upper')}."
        )
    if (entry := unbounded_entry(problem)) is not None:
        below = problem.structure.negated or (
            problem.constraints.unsigned_diagonal and entry[0] == entry[1]
        )
        raise ValueError(
            f"The solutions may be unbounded, and then no law on them is uniform: nothing is known "
            f"to limit entry {words.entry(*entry, problem.labels)}. Bound the entries with "
            f"{words.option('upper')}"
            + (f", and negative ones with {words.option('lower')}." if below else ".")
        )


def no_interior() -> str:
    return (
        "sample cannot treat this problem: it found solutions, but none with room to move inside "
        "the bounds and the region of the free eigenvalues. That is so for a periodic spectrum, "
        "one on the edge of realizability, or a region with no width. If some entries have to be "
        f"0, say so with {words.option('pattern')}."
    )
