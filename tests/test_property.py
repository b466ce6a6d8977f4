"""Problems read off random valid matrices are never refused, and every success is right.

`python -m benchmarks.properties` is a longer run of the same.
"""

import numpy as np
import pytest

import niep_jax
from benchmarks.properties import assert_right, outcome
from benchmarks.witnesses import (
    EXTRAS,
    WITNESSED,
    loggerhead,
    random_problem,
    with_ranges,
    witnessed,
)
from niep_jax._certify import certify
from niep_jax._problem.parse import parse
from niep_jax._problem.structure import STRUCTURES
from niep_jax._result.solution import reoriented
from tests import oracle


def generator_for(structure):
    return np.random.default_rng(list(STRUCTURES).index(structure))


@pytest.mark.parametrize("structure", STRUCTURES)
@pytest.mark.parametrize("ranges", [False, True], ids=["exact", "ranges"])
def test_a_witness_passes_every_judge_and_its_problem_is_not_refused(structure, ranges):
    """Nothing is compiled here, so orders and keywords vary freely."""
    rng = generator_for(structure)
    for _ in range(12):
        extras = tuple(extra for extra in EXTRAS if rng.random() < 0.4)
        case = random_problem(structure, int(rng.integers(2, 10)), extras, rng)
        case = with_ranges(case, rng) if ranges else case
        verdict = niep_jax.check(case.spectrum, **case.options)
        assert verdict.realizable is not False, verdict.reason
        problem = parse(case.spectrum, **case.options)
        certified = certify(problem, problem.reorient(case.source), 1e-11, 1)
        assert_right(reoriented(certified, problem), case)


@pytest.mark.parametrize("structure", STRUCTURES)
@pytest.mark.filterwarnings("ignore::niep_jax.UnsolvedWarning")
def test_random_problems_are_solved_rightly(structure):
    """One choice of keywords for each structure, as each is compiled."""
    rng, number = generator_for(structure), list(STRUCTURES).index(structure)
    more = [("bounds",), ("right",), ("partial",), ("left", "partial"), ("bounds", "partial")]
    extras = ("prescribed", *more[number % len(more)])
    ends = [outcome(random_problem(structure, 6, extras, rng), key) for key in range(5)]
    assert all(end in ("solved", "unsolved") for end, _ in ends), ends
    assert sum(end == "solved" for end, _ in ends) >= 4, ends


@pytest.mark.parametrize("family", [*WITNESSED, "loggerhead"])
def test_the_benchmarks_witnesses_are_solutions(family):
    case = loggerhead() if family == "loggerhead" else witnessed(family, 5, 0)
    oracle.assert_constraints(case.source, case.spectrum, **case.options)
    assert oracle.spectrum_error(case.source, case.spectrum, **case.options) < 1e-12


@pytest.mark.parametrize("structure", STRUCTURES)
def test_the_oracle_and_verify_notice_a_small_change_of_one_entry(structure):
    case = random_problem(structure, 5, ("right",), generator_for(structure))
    changed = case.source.copy()
    changed[1, 3] *= 1 + 1e-5
    assert not niep_jax.verify(changed, case.spectrum, **case.options).ok
    with pytest.raises(AssertionError):
        oracle.assert_constraints(changed, case.spectrum, **case.options)


@pytest.mark.parametrize("structure", ["symmetric", "reversible", "laplacian", "metzler"])
@pytest.mark.filterwarnings("ignore::niep_jax.UnsolvedWarning")
def test_random_problems_with_ranges_are_solved_rightly(structure):
    rng, extras = generator_for(structure), ("sparse", "bounds", "right", "stationary", "partial")
    cases = (with_ranges(random_problem(structure, 5, extras, rng), rng) for _ in range(4))
    ends = [outcome(case, key) for key, case in enumerate(cases)]
    assert all(end in ("solved", "unsolved") for end, _ in ends), ends
    assert sum(end == "solved" for end, _ in ends) >= 3, ends
