"""The geometry of a `Region`, against a fine grid of points."""

import jax
import numpy as np
import pytest

from niep_jax._problem.region import Region

AXIS = np.linspace(-3, 3, 301)
GRID = (AXIS[:, None] + 1j * AXIS).ravel()
REGIONS = [
    Region(max_modulus=0.9),
    Region(max_real=-0.5),
    Region(0.6, 0.95),
    Region(min_modulus=0.5),
    Region(min_real=0.0, max_modulus=1.0),
    Region(min_real=-0.2, max_real=0.4, max_imag=0.1),
    Region(0.4, 1.0, max_imag=0.0),
    Region(0.6, 1.0, -0.2, 0.3),
    Region(0.6, 1.0, -0.7, 0.3, 0.7),
    Region(max_real=-0.1, max_imag=0.5),
]


def inside(region, z, slack=1e-12):
    return (
        (region.min_modulus - slack <= abs(z))
        & (abs(z) <= region.max_modulus + slack)
        & (region.min_real - slack <= z.real)
        & (z.real <= region.max_real + slack)
        & (abs(z.imag) <= region.max_imag + slack)
    )


@pytest.mark.parametrize("region", REGIONS, ids=str)
def test_the_projection_is_the_nearest_point(region):
    rng, points = np.random.default_rng(0), GRID[inside(region, GRID)]
    z = np.append(rng.uniform(-1.5, 1.5, (60, 2)) @ [1, 1j], [0, *np.linspace(-1.5, 1.5, 20)])
    re, im = region.project(z.real, z.imag)
    assert inside(region, re + 1j * im).all()
    assert np.array_equal(region.room(z.real, z.imag) >= 0, inside(region, z, 0))
    reals = points[points.imag == 0]
    assert region.nonempty() and region.nonempty(real=True) == bool(reals.size)
    for value, nearest in zip(z, re + 1j * im, strict=True):
        stays_real = value.imag == 0 and reals.size
        assert abs(nearest - value) <= abs((reals if stays_real else points) - value).min() + 1e-12
        assert not stays_real or nearest.imag == 0
    re, im = region.project(z.real, z.imag, 0.02)
    assert (region.room(re, im) >= min(0.02, region.depth) - 1e-12).all()


@pytest.mark.parametrize("region", REGIONS, ids=str)
def test_draws_lie_inside_and_the_enclosing_bounds_hold(region):
    along, up = np.random.default_rng(0).random((2, 200))
    for heights in (up, None):
        re, im = region.draw(along, heights, 1.0)
        assert inside(region, re + 1j * im).all() and np.ptp(re) > 0.09  # the shortest is 0.1
    assert im.any() != region.nonempty(real=True)
    z = GRID[inside(region, GRID, 0)]
    assert region.leftmost <= z.real.min() and z.real.max() <= region.rightmost
    assert region.inner_radius <= abs(z).min() and abs(z).max() <= region.outer_radius
    assert z.imag.max() <= region.highest and region.room(z.real, z.imag).max() <= region.depth


def test_a_compiled_projection_agrees_and_sees_only_the_bounds_that_were_set():
    region, (re, im) = REGIONS[-2], np.random.default_rng(0).normal(size=(2, 30))
    margins = np.linspace(0, 0.1, 30)
    compiled = jax.jit(Region.project)(region, re, im, margins)
    np.testing.assert_allclose(compiled, region.project(re, im, margins), atol=1e-6)
    assert jax.tree.leaves(Region(max_modulus=0.5, min_modulus=0)) == [0.5]
    assert jax.tree.structure(jax.tree.map(lambda _: 0, region)) == jax.tree.structure(region)


def test_a_region_that_is_one_pair_is_not_empty():
    for z in np.random.default_rng(0).normal(size=(200, 2)) @ [1, 1j]:
        size = np.sqrt(z.real**2 + z.imag**2)
        assert Region(size, size, z.real, z.real, abs(z.imag)).nonempty()
        assert not Region(size * (1 + 1e-12), np.inf, z.real, z.real, abs(z.imag)).nonempty()
