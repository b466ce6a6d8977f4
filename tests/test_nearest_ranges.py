"""`nearest` and `optimize` with eigenvalues in discs and regions, and the local method beneath."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

from niep_jax import Region, nearest, optimize
from niep_jax._local.equations import Eigenvalues
from niep_jax._local.iteration import Settings, advance, begin, is_over
from niep_jax._local.layout import layout_of
from niep_jax._local.target import target_of
from niep_jax._local.unknowns import Unknowns
from niep_jax._problem.parse import parse
from tests import oracle
from tests.test_nearest import example
from tests.test_repair import COUNTS, loggerhead

REGIONS = {
    "half-plane": Region(min_real=0),
    "real": Region(max_imag=0, max_modulus=0.2),
    "ring": Region(0.12, 0.3),
    "corner": Region(max_modulus=0.15, min_real=-0.05),
    "box": Region(min_real=-0.1, max_real=0.1, max_imag=0.02),
}


def assert_in_discs(matrix, centres, radii):
    values = np.linalg.eigvals(matrix)
    beyond = np.maximum(np.abs(np.asarray(centres)[:, None] - values) - np.c_[radii], 0)
    assert beyond[linear_sum_assignment(beyond)].max() < 1e-9


def assert_in_region(values, region):
    sizes = np.abs(values), values.real, np.abs(values.imag)
    lows = region.min_modulus, region.min_real, 0
    highs = region.max_modulus, region.max_real, region.max_imag
    for size, low, high in zip(sizes, lows, highs, strict=True):
        assert low - 1e-8 <= size.min() and size.max() <= high + 1e-8


def test_symmetric_eigenvalues_move_just_into_their_intervals():
    """By Hoffman and Wielandt. The widest interval holds another, and takes the value past that."""
    matrix = example("symmetric", 0)
    own = np.linalg.eigvalsh(matrix)
    centres, radii = (
        own + np.array([0.05, -0.03, 0.01, 0, 0, 0.2]),
        np.array([2, 2, 2, 0, 0, 10]) / 100,
    )
    centres[4], radii[4] = own[3] - 0.01, own[4] - own[3] + 0.02
    best = nearest(matrix, centres, "symmetric", within=radii)
    assert_in_discs(best.matrix, centres, radii)
    assert best.converged and best.objective == pytest.approx(np.linalg.norm([0.03, 0.01, 0.1]))


def test_a_pair_moves_to_the_edge_of_its_disc():
    """A circulant is normal, and the nearest matrix moves its pair along a straight line."""
    matrix = sum(x * np.roll(np.eye(3), k, 1) for k, x in enumerate([0.5, 0.4, 0.1]))
    pair = np.linalg.eigvals(matrix).imag.max() * 1j + 0.25
    centre = pair + 0.05 * np.exp(0.4j)
    best = nearest(matrix, [1, centre, centre.conjugate()], "stochastic", within=0.02)
    assert best.converged and best.objective == pytest.approx(0.03 * 2**0.5)


@pytest.mark.parametrize("structure", ["general", "stochastic", "reversible", "laplacian"])
def test_rounded_eigenvalues_leave_a_nearer_matrix(structure):
    matrix, other = example(structure, 0), example(structure, 1)
    spectrum = np.linalg.eigvals(other).round(2)
    best = nearest(matrix, spectrum, structure, within=0.0071)
    assert best.success and best.converged
    assert_in_discs(best.matrix, spectrum, np.full(6, 0.0071))
    oracle.assert_constraints(best.matrix, spectrum, structure)
    assert best.objective < nearest(matrix, np.linalg.eigvals(other), structure).objective
    assert np.array_equal(nearest(other, spectrum, structure, within=0.0071).matrix, other)


@pytest.mark.parametrize("structure", ["symmetric", "stochastic"])
@pytest.mark.parametrize("name", REGIONS)
def test_each_kind_of_region(structure, name):
    matrix = example(structure, 0)
    matrix /= np.abs(np.linalg.eigvals(matrix)).max()
    best = nearest(matrix, [1], structure, free_region=REGIONS[name])
    assert best.success and best.converged
    values = np.linalg.eigvals(best.matrix)
    assert_in_region(np.delete(values, np.abs(values - 1).argmin()), REGIONS[name])
    oracle.assert_constraints(best.matrix, [1], structure, size=6)


def test_the_likeliest_reversible_chain_with_no_negative_eigenvalue():
    best = nearest(COUNTS, [], "reversible", free_region=Region(min_real=0), distance="likelihood")
    assert best.converged and best.objective == pytest.approx(174.635, abs=5e-4)
    values = np.sort(np.linalg.eigvals(best.matrix).real)
    np.testing.assert_allclose(values, [0, 0.514, 0.662, 1], atol=5e-4)


def test_with_no_eigenvalue_given_the_root_is_bounded_too():
    matrix, stable = example("general", 0), Region(max_modulus=2)
    best = nearest(matrix, [], free_region=stable)
    assert best.converged
    assert best.objective == pytest.approx(float(nearest(matrix, [2], size=6).objective))
    assert nearest(matrix / 10, [], free_region=stable).objective == 0
    decaying = nearest(matrix - 3 * np.eye(6), [], "metzler", free_region=Region(max_real=-1))
    assert np.linalg.eigvals(decaying.matrix).real.max() == pytest.approx(-1)


def test_optimize_takes_a_root_to_the_end_of_its_range():
    best = optimize([3], lambda c: jnp.sum(c**2), size=3, within=0.5, init=np.eye(3) + 1)
    assert best.converged and best.objective == pytest.approx(2.5**2)


def test_the_loggerhead_model_from_three_digits():
    model = loggerhead()
    values, right = np.linalg.eig(model)
    root = values.real.argmax()
    exact = [values[root].real], np.abs(right[:, root]), np.abs(np.linalg.inv(right)[root])
    growth, x, y = (np.array([float(f"{a:.3g}") for a in each]) for each in exact)
    asked = {"size": 7, "within": 5e-4, "vector_tol": 0.01}
    asked |= {"right_eigenvectors": x, "left_eigenvectors": y}
    best = nearest(1.1 * model, growth, distance="relative", **asked)
    c = np.asarray(best.matrix)
    assert best.success and best.converged and np.array_equal(c > 0, model > 0)
    assert_in_discs(c, growth, [5e-4])
    np.testing.assert_allclose(c @ x, growth * x, rtol=0.0106)
    np.testing.assert_allclose(y @ c, growth * y, rtol=0.0106)


def test_the_traced_iteration_meets_intervals_and_a_ring():
    matrix, ring = example("symmetric", 0) / 4, Region(0.05, 0.12)
    given = np.linalg.eigvalsh(matrix)[-1:] + 0.1
    problem = parse(given, "symmetric", size=6, within=0.02, free_region=ring)
    layout, settings = layout_of(problem.constraints), Settings()

    @jax.jit
    @jax.numpy_rank_promotion("allow")
    def solved(problem, layout, start):
        unknowns = Unknowns(problem, 1.0, layout)
        equations = Eigenvalues(unknowns, target_of(problem, 1.0))
        first = begin(equations.evaluate(unknowns.of(start)), unknowns.lower, unknowns.upper)
        last = jax.lax.while_loop(
            lambda at: ~is_over(at, settings), lambda at: advance(equations, at, settings), first
        )
        return unknowns.matrix(last.point.x)

    values = np.linalg.eigvalsh(solved(problem, layout, matrix))
    assert 0 < given - values[-1] <= 0.02 + 1e-12
    assert_in_region(values[:-1], ring)
