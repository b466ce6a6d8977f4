"""`entry_ranges`, against ranges that can be worked out by hand."""

import jax
import numpy as np
import pytest

from niep_jax import entry_ranges

MIX = np.array([0.5, 0.3, 0.2])
OFF = 1 - np.eye(3)


def assert_ranges(found, least, greatest, exact=True, tolerance=1e-7):
    assert found.exact is exact
    np.testing.assert_allclose(found.least, least + 0 * found.least, atol=tolerance)
    np.testing.assert_allclose(found.greatest, greatest, atol=tolerance)


def test_an_eigenvector_makes_the_conditions_linear(capsys):
    found = entry_ranges([1.1], size=3, right_eigenvectors=MIX, irreducible=True, progress=True)
    assert_ranges(found, 0, 1.1 * MIX[:, None] / MIX)
    assert "entry_ranges" in capsys.readouterr().err


@pytest.mark.parametrize("structure", ["stochastic", "reversible", "column_stochastic"])
def test_a_stationary_distribution_limits_each_flow(structure):
    most = np.minimum(MIX / MIX[:, None], 1)
    found = entry_ranges([1], structure, size=3, stationary=MIX)
    assert_ranges(found, 0, most.T if structure == "column_stochastic" else most)


def test_the_trace_settles_the_last_eigenvalue():
    assert_ranges(entry_ranges([1, 0.6], "stochastic"), 0.6 * np.eye(2), [[1, 0.4], [0.4, 1]])
    assert_ranges(entry_ranges([0, 2], "laplacian"), *[np.array([[1, -1], [-1, 1]])] * 2)


def test_euler_and_lotkas_equation_is_linear_in_the_fertilities():
    survival = np.diag([0.5, 0.4], -1)
    known = {"fixed_mask": np.arange(3)[:, None] + 0 * OFF > 0, "fixed_values": survival}
    most = survival + np.outer([1, 0, 0], [1.1, 1.1**2 / 0.5, 1.1**3 / 0.2])
    assert_ranges(entry_ranges([1.1], size=3, **known), survival, most)


def test_endless_ranges():
    found = entry_ranges([0], "generator", size=3)
    assert found.exact and (found.greatest == np.where(OFF, np.inf, 0)).all()
    assert (found.least == np.where(OFF, 0, -np.inf)).all()
    found = entry_ranges([3, 1], starts=1)
    np.testing.assert_allclose(found.greatest, [[3, np.inf], [np.inf, 3]], atol=1e-4)


def test_other_conditions_are_optimised_and_not_called_exact():
    """The diagonal lies between the extreme eigenvalues, and the rest below half their distance."""
    found = entry_ranges([3, 2, 1], "symmetric", starts=2)
    assert_ranges(found, np.eye(3), 1 + 2 * np.eye(3), exact=False, tolerance=1e-3)


def test_a_region_that_binds_is_no_linear_condition():
    """With two states the other eigenvalue is 1 − p − q, and with three the trace is not enough."""
    found = entry_ranges([1], "stochastic", size=2, free_radius=0.5, stationary=[0.5, 0.5])
    assert_ranges(found, 0.25, np.full((2, 2), 0.75))
    found = entry_ranges([1], "symmetric_doubly_stochastic", size=3, free_radius=0.25, starts=1)
    assert_ranges(found, 1 / 6, np.full((3, 3), 0.5), exact=False, tolerance=1e-3)


def test_refusals():
    with pytest.raises(ValueError, match=r"without a solution.*Not realizable"):
        entry_ranges([1, -0.8, -0.8], "stochastic")
    with pytest.raises(ValueError, match="starts"):
        entry_ranges([3, 1], starts=0)
    with pytest.raises(TypeError, match="outside jax"):
        jax.jit(entry_ranges)(np.array([3.0, 1.0]))
