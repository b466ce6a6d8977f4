"""Eigenvalues that move, within a tolerance or a region. Only compiled code is asked."""

import jax
import numpy as np
import pytest

import niep_jax
from benchmarks.families import draw
from niep_jax import Region
from tests.oracle import assert_solves, solved

COMPILED = niep_jax.Newton(searches=False)


@pytest.mark.parametrize("spectrum", [[1, 0.9], [1, 0.9999], [1, 0.1], [1, 0.0]])
def test_a_chain_with_a_second_eigenvalue_needs_no_step(spectrum):
    for key in range(10):
        chain = solved(spectrum, structure="stochastic", size=40, method="first_stage", key=key)
        assert chain.steps == 0 and chain.matrix.min() > 0


def test_a_ring_is_filled_all_round_in_float32(float32):
    ring = Region(min_modulus=0.6, max_modulus=0.95)
    held = jax.jit(lambda r: niep_jax.solve([1], size=512, free_region=r, method="first_stage"))
    solution = held(ring)
    matrix = np.asarray(solution.matrix, float)
    *values, root = sorted(np.linalg.eigvals(matrix), key=abs)
    assert solution.success and matrix.min() > 0 and abs(root - 1) < 1e-5
    assert 0.6 <= abs(values[0]) < 0.7 and 0.9 < abs(values[-1]) <= 0.95
    assert np.histogram(np.angle(values), 8, (-np.pi, np.pi))[0].min() > 30


def test_a_metzler_matrix_from_a_region_alone():
    solve = jax.jit(
        lambda edge, key: niep_jax.solve(
            [], "metzler", size=6, free_region=Region(max_real=edge), key=key, method="first_stage"
        )
    )
    roots = []
    for key in range(8):
        matrix = np.asarray(solve(-1.0, key).matrix)
        assert (matrix[~np.eye(6, dtype=bool)] > 0).all()
        roots.append(np.linalg.eigvals(matrix).real.max())
    assert max(roots) < -1 and np.ptp(roots) > 0.1


def test_rounded_values_move_until_the_trace_is_met():
    """With a zero diagonal, the values as given have no matrix."""
    options = {"fixed_mask": np.eye(8, dtype=bool), "within": 0.005 * 2**0.5}
    for seed in range(4):
        spectrum = np.round(draw("zero_diagonal", 8, seed).spectrum, 2)
        spectrum[spectrum.real.argmax()] -= 0.002
        assert abs(spectrum.sum()) > 1e-3
        solved(spectrum, method="first_stage", **options)
        solved(spectrum, method=niep_jax.Newton(searches=False, first_stage=False), **options)


def test_free_values_keep_to_a_box_under_a_pattern():
    allowed = np.abs(np.arange(6)[:, None] - np.arange(6)[None, :]) <= 1
    options = {"structure": "stochastic", "size": 6, "pattern": allowed}
    options["free_region"] = Region(min_real=0.1, max_real=0.8, max_imag=0.0)
    for key in range(3):
        solved([1, 0.95], 1e-8, method=COMPILED, key=key, **options)


def test_rounded_eigenvectors():
    for seed in range(4):
        source = draw("dense", 5, seed).source
        (values, right), (others, left) = np.linalg.eig(source), np.linalg.eig(source.T)
        root = np.round([values.real.max()], 3)
        x, y = (
            np.round(np.abs(v[:, w.real.argmax()]), 3) for v, w in ((right, values), (left, others))
        )
        options = {"right_eigenvectors": x, "left_eigenvectors": y, "vector_tol": 0.01}
        solution = niep_jax.solve(root, size=5, method=COMPILED, **options)
        assert_solves(solution, root, size=5)
        assert np.abs(solution.matrix @ x / (root * x) - 1).max() <= 0.01 + 1e-9
        assert np.abs(y @ solution.matrix / (root * y) - 1).max() <= 0.01 + 1e-9
