"""Each way of storing the local method's sparse rows, against the same rows as a dense array."""

import jax
import numpy as np
import pytest
import scipy.sparse

from niep_jax._local.linear import Bordered, Linearisation, Triplets

RNG = np.random.default_rng(0)
DENSE, WEIGHT = RNG.normal(size=(3, 500)), RNG.random(500) * (RNG.random(500) < 0.9)
SPARSE = scipy.sparse.csr_array(RNG.normal(size=(250, 500)) * (RNG.random((250, 500)) < 0.005))


def rows_with(sparse):
    return Linearisation(DENSE, sparse, *np.zeros((3, 253)))


def gram_of(sparse):
    whole = np.vstack([DENSE, sparse.toarray()])
    return whole * WEIGHT @ whole.T


def test_many_sparse_rows_are_eliminated_first():
    gram, sides = rows_with(SPARSE).gram(WEIGHT), RNG.normal(size=(253, 2))
    assert isinstance(gram, Bordered)
    shifted = gram_of(SPARSE) + np.diag(np.arange(253) >= 3)
    np.testing.assert_allclose(shifted @ gram.solve(np.ones(250), sides), sides, atol=1e-10)
    np.testing.assert_allclose(gram.diagonal(), gram_of(SPARSE).diagonal())


def test_a_filled_column_makes_the_gram_matrix_dense():
    filled = scipy.sparse.csr_array(SPARSE.toarray() + (np.arange(500) == WEIGHT.argmax()))
    np.testing.assert_allclose(rows_with(filled).gram(WEIGHT), gram_of(filled), atol=1e-12)


@pytest.mark.parametrize("method", ["gram", "times", "transposed_times"])
def test_triplets_in_a_compiled_program(method):
    entries, vector = SPARSE.tocoo(), WEIGHT[: 253 if method == "transposed_times" else 500]

    @jax.jit
    def run(data, vector):
        sparse = Triplets(data, entries.row, entries.col, entries.shape) * 2.0
        return getattr(rows_with(sparse), method)(vector)

    whole = np.vstack([DENSE, 2 * SPARSE.toarray()])
    wanted = (
        gram_of(2 * SPARSE)
        if method == "gram"
        else (whole if method == "times" else whole.T) @ vector
    )
    np.testing.assert_allclose(run(entries.data, vector), wanted, atol=1e-12)
