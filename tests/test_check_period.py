"""The period of a spectrum, against the matrices that the spectra come from."""

import jax
import numpy as np
import pytest

from niep_jax._theory.period import period


def cyclic(rng, h, size):
    return np.kron(np.roll(np.eye(h), 1, 1), np.ones((size, size))) * rng.random((h * size,) * 2)


@pytest.mark.parametrize("h", [1, 2, 3, 4, 6, 12])
def test_the_period_of_an_irreducible_matrix(h):
    z = np.linalg.eigvals(cyclic(np.random.default_rng(h), h, 12 // h))
    assert period(z.real, z.imag, 1e-12) == jax.jit(period)(z.real, z.imag, 1e-12) == h


@pytest.mark.parametrize(("lengths", "h"), [((2, 4), 2), ((10, 15), 5), ((3, 3), 3), ((2, 3), 1)])
def test_cycles_side_by_side_have_the_common_divisor(lengths, h):
    z = np.concatenate([np.exp(2j * np.pi * np.arange(k) / k) for k in lengths])
    assert period(z.real, z.imag, 1e-12) == h


@pytest.mark.parametrize("values", [[1, -1, 0.5], [0, 0], [1, -1, 0.2, 0.2, -0.4]])
def test_a_list_that_no_rotation_keeps(values):
    assert period(np.array(values, float), np.zeros(len(values)), 1e-12) == 1
