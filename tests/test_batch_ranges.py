"""Tolerances and regions that differ between the members of a batch, and a batch too large."""

import jax
import numpy as np
import pytest

import niep_jax
from niep_jax import Region
from niep_jax._problem.parse import parse
from niep_jax._schedule.batch.arguments import batch_of

SPECTRA = np.array([[1, 0.5, -0.2], [1, 0.7, 0.1]])


@pytest.mark.parametrize(
    ("options", "second"),
    [
        ({"within": [0.01, 0.02]}, {"within": 0.02}),
        ({"within": [0, 0.01, 0.02]}, {"within": [0, 0.01, 0.02]}),
        ({"within": [[0, 0.1, 0.2], [0, 0.3, 0]]}, {"within": [0, 0.3, 0]}),
        (
            {"free_region": Region(min_real=np.array([0, -0.05]), max_modulus=0.1)},
            {"free_region": Region(min_real=-0.05, max_modulus=0.1)},
        ),
    ],
)
def test_a_member_gets_its_own_ranges(options, second):
    batch = batch_of(SPECTRA, "stochastic", options | {"size": 5}, jax.devices()[0])
    wanted = parse(SPECTRA[1], "stochastic", size=5, **second)
    for problem in (batch.rows(1).inputs, batch.problem(1)):
        jax.tree.map(np.testing.assert_allclose, problem, wanted)


def test_spectra_may_be_empty_under_a_region():
    options = {"size": 4, "free_region": Region(max_modulus=[0.2, 0.5])}
    batch = batch_of(np.zeros((2, 0)), "stochastic", options, jax.devices()[0])
    assert batch.rows(1).inputs.re == [1] and batch.rows(1).inputs.region.max_modulus == 0.5


def test_results_that_cannot_fit_are_refused_at_once():
    with pytest.raises(ValueError, match=r"100000 results of size 20000 is too large.*slices"):
        niep_jax.solve_batch(np.ones((100_000, 2)), size=20_000)
