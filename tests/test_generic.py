"""What a problem leaves open varies with the key. Only compiled code is asked."""

import numpy as np
import pytest

import niep_jax
from tests.oracle import solved

KEYS = range(24)
HELD, FULL = (
    {"method": "first_stage"},
    {"method": niep_jax.Newton(searches=False, first_stage=False)},
)


def matrices(spectrum, structure="general", **options):
    found = (solved(spectrum, 1e-8, structure=structure, key=key, **options) for key in KEYS)
    return np.array([solution.matrix for solution in found])


def eigenvector(matrix, rank=0):
    """For the eigenvalue of that rank, counted from the right."""
    values, vectors = np.linalg.eig(matrix)
    return vectors[:, np.argsort(-values.real)[rank]].real


def unevenness(vectors):
    return np.median([np.ptp(x) / np.abs(x).mean() for x in vectors])


@pytest.mark.parametrize("method", [HELD, FULL])
def test_both_perron_vectors_vary(method):
    found = matrices([3, 0.5, -0.2], **method)
    right, left = (np.abs([eigenvector(m) for m in side]) for side in (found, found.mT))
    assert unevenness(right) > 0.1 and unevenness(left) > 0.1
    assert np.median(np.abs(right - left).max(1)) > 0.01


@pytest.mark.parametrize("root", [0.9, 0.999])
def test_the_exits_of_an_absorbing_chain_are_unequal(root):
    exits = 1 - matrices([root, 0.5, 0.2], "substochastic", **HELD).sum(2)
    assert unevenness(exits) > 0.3 and exits[:, 0].std() > 0.1 * (1 - root)


def test_so_are_those_of_a_compartment_model():
    from scipy.optimize import LinearConstraint

    losing = LinearConstraint(np.kron(np.eye(3), np.ones(3)), ub=0)
    exits = -matrices([-0.1, -1, -1.3], "metzler", constraints=losing, **HELD).sum(2)
    assert exits.min() > 0 and unevenness(exits) > 0.3


def test_a_slow_chains_free_eigenvalues_sets_and_exits_vary():
    chains = matrices([1, 0.9999, 0.999, 0.99], "reversible", size=60, **HELD)
    fifth = np.sort(np.abs(np.linalg.eigvals(chains)))[:, -5]
    assert chains.min() > 0 and fifth.min() < 0.2 and fifth.max() > 0.8
    sets = [eigenvector(chain, 1) > 0 for chain in chains]
    assert np.std([inside.sum() for inside in sets]) > 5
    exits = [chain[inside][:, ~inside].sum(1) for chain, inside in zip(chains, sets, strict=True)]
    assert unevenness(exits) > 0.03
    assert unevenness([eigenvector(chain.T) for chain in chains]) > 0.3


def test_a_doubly_stochastic_matrix_with_a_real_spectrum_is_not_symmetric():
    found = matrices(np.append(1, np.linspace(-0.05, 0.1, 11)), "doubly_stochastic", **HELD)
    assert np.abs(found - found.mT).max((1, 2)).min() > 1e-3 * found.mean()
