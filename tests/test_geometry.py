"""G and its autodiff derivatives, against the paper's Appendices and finite differences."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg

import niep_jax
from benchmarks.families import draw
from niep_jax._newton.algebra.dense import CAYLEY_FROM, Algebra
from niep_jax._newton.algebra.hartley import random_basis
from niep_jax._newton.algebra.product import in_blocks, product
from niep_jax._newton.manifold import metric
from niep_jax._newton.manifold.box import box_between
from niep_jax._newton.manifold.point import Point, Tangent, manifold_for, retraction
from niep_jax._newton.manifold.residual import gap, isospectral, linearise
from niep_jax._newton.manifold.scaling import ScaledProblem
from niep_jax._problem.parse import parse
from niep_jax._problem.spectrum import Spectrum
from tests.oracle import solved

N = 5
RE, IM = np.array([4, 1, 1, 0.5, -1]), np.array([0, 2, -2, 0, 0.0])
LAMBDA = np.diag(RE) + np.diag([0, 2, 0, 0], 1) - np.diag([0, 2, 0, 0], -1)
W = np.triu(np.ones((N, N)), 1) * (LAMBDA == 0)


def setting(prescribed, re=RE, im=IM):
    rng = np.random.default_rng(0)
    mask = rng.random((N, N)) < (0.3 if prescribed else 0)
    values = rng.random((N, N)) * mask
    spectrum, one = Spectrum(*map(jnp.asarray, (re, im, np.zeros(N, bool)))), jnp.ones(())
    original = parse(re + 1j * im, fixed_mask=mask, fixed_values=values)
    problem = ScaledProblem(original, spectrum, None, one, one, one, 1e-11 * one, 1e-11 * one)
    s, q, v, ds, k, dv = rng.standard_normal((6, N, N))
    point = Point((s * ~mask,), np.linalg.qr(q)[0], v * W, 0 * re, re, im)
    step = Tangent((ds * ~mask,), k - k.T, dv * W)
    manifold = manifold_for(problem, spectrum, jnp.zeros((N, N), bool), Algebra())
    return jax.tree.map(jnp.asarray, (manifold, point, step))


def residual(manifold, point):
    return gap(manifold, point.s, isospectral(manifold, point), None)


def bracket(a, b):
    return a @ b - b @ a


@pytest.mark.parametrize("prescribed", [False, True])
def test_autodiff_gives_the_formulas_of_the_appendices(prescribed):
    manifold, point, step = setting(prescribed)
    z = np.random.default_rng(1).standard_normal((N, N))

    @jax.jit
    def ours():
        differential, transpose = linearise(manifold, point, step)
        adjoint = metric.weigh(metric.euclidean(manifold, point), transpose((z,)))
        return residual(manifold, point), differential(step), adjoint

    (g,), (image,), adjoint = ours()
    (s,), q, v = point[:3]
    a = q @ (LAMBDA + v) @ q.T
    np.testing.assert_allclose(g, manifold.problem.constraints.values + s * s - a, atol=1e-13)
    expected = 2 * s * step.s[0] + bracket(a, q @ step.k @ q.T) - q @ step.v @ q.T
    np.testing.assert_allclose(image, expected, atol=1e-12)
    np.testing.assert_allclose(adjoint.s[0], 2 * s * z, atol=1e-13)
    expected = (bracket(a, z.T) + bracket(a.T, z)) @ q / 2
    np.testing.assert_allclose(q @ adjoint.k, expected, atol=1e-12)
    np.testing.assert_allclose(adjoint.v, -W * (q.T @ z @ q), atol=1e-13)


@pytest.mark.parametrize("by_qr", [False, True])
def test_retractions_stay_on_the_manifold_and_follow_the_differential(by_qr):
    manifold, point, step = setting(True)
    step = step._replace(d=jnp.array([0, 0.7, 0, 0, 0]))

    @jax.jit
    def at(h):
        moved = retraction(manifold, point, jax.tree.map(lambda x: h * x, step), by_qr)
        return moved.q, residual(manifold, moved)[0]

    np.testing.assert_allclose(at(1.0)[0].T @ at(1.0)[0], np.eye(N), atol=1e-14)
    slope = (at(1e-6)[1] - at(-1e-6)[1]) / 2e-6
    np.testing.assert_allclose(
        jax.jit(lambda: linearise(manifold, point, step)[0](step)[0])(), slope, atol=1e-7
    )


def test_the_retraction_by_products_takes_a_step_of_any_length():
    k = np.random.default_rng(0).standard_normal((N, N))
    rotate = jax.jit(Algebra().polar_step)
    for length in (1e-4, 1, 100):
        skew = length * (k - k.T)
        nearest = scipy.linalg.polar(np.eye(N) + skew + skew @ skew / 2)[0]
        np.testing.assert_allclose(rotate(np.eye(N), skew), nearest, atol=1e-10)


def test_the_cayley_retraction_is_orthogonal_and_agrees_with_the_exponential():
    rng = np.random.default_rng(0)
    q, k = rng.standard_normal((2, CAYLEY_FROM, CAYLEY_FROM))
    q, k, rotate = (
        np.linalg.qr(q)[0],
        (k - k.T) / np.linalg.norm(k - k.T, 2),
        jax.jit(Algebra().rotate),
    )
    np.testing.assert_allclose(rotate(q, 1e-3 * k), q @ scipy.linalg.expm(1e-3 * k), atol=1e-10)
    far = np.asarray(rotate(q, 10 * k))
    np.testing.assert_allclose(far.T @ far, np.eye(len(q)), atol=1e-13)


def test_a_tpus_small_product_is_the_product():
    a, b = (np.random.default_rng(0).random(shape) for shape in ((4, 3, 5), (4, 5, 2)))
    for multiply in (in_blocks, product):
        np.testing.assert_allclose(jax.jit(jax.vmap(multiply))(a, b), a @ b, atol=1e-14)


def test_gram_schmidt_gives_the_orthogonal_factor_of_any_matrix():
    n, qf = 13, jax.jit(Algebra().gram_schmidt)
    a = np.random.default_rng(0).standard_normal((n, n))
    q, r = np.linalg.qr(a)
    np.testing.assert_allclose(qf(a), q * np.sign(np.diagonal(r)), atol=1e-13)
    for singular in (
        a * (np.arange(n) % 5 != 2)[None, :],
        np.ones((n, n)),
        0 * a,
        a[:, [0, 1] * 6 + [2]],
    ):
        q = np.asarray(qf(singular))
        np.testing.assert_allclose(q.T @ q, np.eye(n), atol=1e-14)
        np.testing.assert_allclose(np.tril(q.T @ singular, -1), 0, atol=1e-13)


@pytest.mark.parametrize("n", [6, 53])
def test_the_hartley_basis_is_orthogonal_and_its_fast_transform_is_the_product(n):
    rng = np.random.default_rng(n)
    u, draws, (t, z) = rng.uniform(0.1, 1, n), rng.uniform(-1, 1, n), rng.random((2, n, n))

    @jax.jit
    def ours():
        basis = random_basis(jnp.asarray(u), jnp.asarray(draws))
        image, transpose = jax.vjp(basis.conjugate, t)
        return (
            basis.as_matrix(),
            image,
            transpose(z)[0],
            jax.vmap(basis.conjugate)(np.stack([t, z])),
        )

    q, image, adjoint, both = map(np.asarray, ours())
    np.testing.assert_allclose(q.T @ q, np.eye(n), atol=1e-14)
    np.testing.assert_allclose(q[:, 0], u / np.linalg.norm(u), atol=1e-15)
    np.testing.assert_allclose(image, q @ t @ q.T, atol=1e-13)
    np.testing.assert_allclose(adjoint, q.T @ z @ q, atol=1e-13)
    np.testing.assert_allclose(both[1], q @ z @ q.T, atol=1e-13)


def test_a_box_reaches_exactly_the_values_within_its_bounds():
    lower = np.array([0, -np.inf, 1, 1, 1, 1, 2])
    upper = np.array([np.inf, 3, 5, 5, 5, 5, 2])
    x = np.array([4, -1, 0, 2, 4.5, 9, 7])
    box = box_between(jnp.asarray(lower), jnp.asarray(upper), jnp.asarray(False))
    s = box.fit(x, 0.0)
    np.testing.assert_allclose(box.value(s), np.clip(x, lower, upper), atol=1e-14)
    slope = jax.jvp(box.value, (s,), (jnp.ones(7),))[1]
    np.testing.assert_allclose(slope**2 / 4, [4, 4, 0, 1, 0.5, 0, 0], atol=1e-14)
    np.testing.assert_allclose(box.room_at(s), slope**2 / 4, atol=1e-14)


def test_surjectivity_agrees_with_the_rank_of_the_papers_differential():
    verdicts = []
    for family in ("dense", "pattern", "zero_diagonal"):
        spectrum, options, _ = draw(family, 6, 0)
        solution = solved(spectrum, 1e-6, **options)
        c, q, t = map(np.asarray, (solution.matrix, solution.q, solution.t))
        units = np.eye(36).reshape(36, 6, 6)
        images = [e * (c > 1e-5) for e in units] + [bracket(c, e - e.T) for e in units]
        images += [q @ (np.triu(e, 1) * (t.T == 0)) @ q.T for e in units]
        report = niep_jax.surjectivity(solution)
        assert report.rank == np.linalg.matrix_rank(np.reshape(images, (-1, 36)), tol=1e-6)
        verdicts.append(report.surjective)
    assert verdicts[0] and not verdicts[2]
    with pytest.raises(ValueError, match="limit"):
        niep_jax.surjectivity(dataclasses.replace(solution, matrix=np.eye(61)))
