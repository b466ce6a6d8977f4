"""`sample`, against rejection sampling. Each new shape compiles, so the problems share a few."""

import functools
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import niep_jax
from niep_jax import MixingWarning, Region, sample
from niep_jax._local.sampling import hmc
from niep_jax._local.sampling.manifold import LevelSet
from niep_jax._local.sampling.mixing import mixing_of, watched
from niep_jax._problem.parse import parse
from niep_jax._problem.relabelling import relabellings
from tests.oracle import assert_solves

REAL = [1, -0.3, -0.4]
PATH = np.eye(3) + np.eye(3, k=1) + np.eye(3, k=-1)


def uniform_chains(pattern=1, count=400_000):
    """Of order 3, with their other two eigenvalues: the larger first, and NaN if complex."""
    c = np.random.default_rng(0).exponential(size=(count, 3, 3)) * pattern
    c /= c.sum(-1, keepdims=True)
    middle = (np.trace(c, axis1=1, axis2=2) - 1) / 2
    with np.errstate(invalid="ignore"):
        apart = np.sqrt(middle**2 - np.linalg.det(c))
    return c, middle + apart, middle - apart


@functools.cache
def by_rejection():
    """Those whose trace and determinant are about those of REAL."""
    c = uniform_chains()[0]
    return c[(abs(np.trace(c, 0, 1, 2) - 0.3) < 0.03) & (abs(np.linalg.det(c) - 0.12) < 0.008)]


def standard_errors_apart(draws, reference):
    """The most, over the entries, their squares, the sorted entries and the trace."""

    def figures(c):
        entries = c.reshape(len(c), -1)
        return np.column_stack([entries, entries**2, np.sort(entries), np.trace(c, 0, 1, 2)])

    a, b = figures(draws.matrix), figures(reference)
    error = np.sqrt(a.var(0) / draws.effective_size + b.var(0) / len(b))
    return (abs(a.mean(0) - b.mean(0)) / np.maximum(error, 1e-3)).max()


def drawn(spectrum, count=320, chains=8, **problem):
    draws = sample(spectrum, count=count, chains=chains, **problem)
    assert draws.mixed and draws.success.all() and set(draws.route) == {"sampler"}
    assert count / 2 < draws.effective_size <= count and draws.r_hat < 1.05
    for k in range(0, count, count // 10):
        assert_solves(draws[k], spectrum, **problem)
    return draws


def test_a_whole_spectrum_follows_the_law():
    assert standard_errors_apart(drawn(REAL, structure="stochastic"), by_rejection()) < 4


def test_the_same_check_fails_without_the_gram_determinant(monkeypatch):
    volume = LevelSet.log_volume

    def cancelling(self, z):
        jacobian = self.linearise(z)[1]
        return volume(self, z) + jnp.linalg.slogdet(jacobian @ jacobian.T)[1] / 2

    monkeypatch.setattr(LevelSet, "log_volume", cancelling)
    monkeypatch.setattr(
        "niep_jax._schedule.chains._program", lambda _: jax.jit(lambda *given: hmc.sweep(*given))
    )
    assert standard_errors_apart(drawn(REAL, structure="stochastic"), by_rejection()) > 4


def test_a_range_that_overlaps_the_region_counts_each_matrix_once():
    c, second, third = uniform_chains(count=20_000)
    allowed = (abs(second - 0.3) <= 0.3) & (third >= -0.1)
    region = Region(min_real=-0.1, max_real=0.6)
    draws = sample(
        [1, 0.3], "stochastic", size=3, within=0.3, free_region=region, count=240, chains=4
    )
    assert draws.mixed and standard_errors_apart(draws, c[allowed]) < 4


def test_reversible_chains_are_uniform_by_area():
    """On a path every chain is reversible, so the surface is flat."""
    c, second, third = uniform_chains(PATH, 100_000)
    draws = drawn([1, 0.6], structure="reversible", size=3, pattern=PATH)
    assert standard_errors_apart(draws, c[(abs(second - 0.6) < 0.02) & (third > -0.6)]) < 4


def test_bounds_inequalities_and_an_eigenvector():
    """The eigenvector leaves one free entry in each row, on which the law is uniform."""
    mix, most = np.array([0.5, 0.3, 0.2]), [[0.5, 0, 2.4], [1, 1, 0], [0, 1, 1]]
    a, c, e = np.random.default_rng(0).random((3, 50_000))
    rows = [[a, 0 * a, (1.1 - a) * 2.5], [(1.1 - c) * 0.6, c, 0 * a], [0 * a, (1.1 - e) / 1.5, e]]
    every = np.transpose(rows, (2, 0, 1))
    kept = every[(every <= most).all((1, 2)) & (every.sum(1)[:, :2] <= 0.9).all(1)]
    survival = LinearConstraint(np.tile(np.eye(3), 3)[:2], ub=0.9)
    draws = drawn([1.1], size=3, upper=most, right_eigenvectors=mix, constraints=survival)
    assert standard_errors_apart(draws, kept) < 4


def test_a_trace_of_zero_holds_the_diagonal():
    draws = drawn([1, -0.5 + 0.3j, -0.5 - 0.3j], 40, 4, structure="stochastic")
    assert not draws.matrix.diagonal(0, 1, 2).any() and draws.matrix[:, 0, 1].std() > 0.1


def test_separate_components_are_not_passed_off_as_the_law():
    """Either diagonal entry may be 0.9, and no path or relabelling leads from one to the other."""
    with pytest.warns(MixingWarning, match="not mixed.*separate pieces"):
        draws = sample([0.9, 0.5], upper=[[1, 1], [0, 1]], count=50, chains=4)
    assert draws.success.all() and not draws.mixed and draws.r_hat > 2


def test_chains_that_stand_still_warn(monkeypatch):
    """Random relabelling must not hide it."""
    monkeypatch.setattr("niep_jax._schedule.chains.ACCEPTANCE", 2)  # so the step shrinks to nothing
    with pytest.warns(MixingWarning):
        draws = sample(REAL, "stochastic", count=32, chains=8, iterations=20)
    assert draws.r_hat > 1.5 and draws.effective_size < 32


def test_the_result_is_a_batch(tmp_path, capsys):
    draws = sample(REAL, "column_stochastic", count=21, chains=8, key=3, progress=True)
    assert "sweeps" in capsys.readouterr().err and "21 draws" in repr(draws)
    assert np.allclose(draws.matrix.sum(1), 1) and draws[2:5].matrix.shape == (3, 3, 3)
    assert type(draws[0]) is niep_jax.Solution and niep_jax.verify(draws[-1]).ok
    draws.save(tmp_path / "draws.npz")
    for copy in (niep_jax.load(tmp_path / "draws.npz"), pickle.loads(pickle.dumps(draws))):
        assert (copy.r_hat, copy.effective_size) == (draws.r_hat, draws.effective_size)
        assert np.array_equal(copy.matrix, draws.matrix) and niep_jax.verify(copy[4]).ok
    same, other = (sample(REAL, "column_stochastic", count=21, chains=8, key=key) for key in (3, 4))
    assert np.array_equal(same.matrix, draws.matrix) and not np.allclose(other.matrix, same.matrix)


def test_float32_draws(float32):
    draws = sample(REAL, "stochastic", count=20, chains=8)
    assert draws.mixed and draws.success.all() and draws.matrix.dtype == np.float32


def test_the_only_solution_is_every_draw():
    draws = sample([1, 0.2], "doubly_stochastic", count=3)
    assert draws.mixed and np.allclose(draws.matrix, [[0.6, 0.4], [0.4, 0.6]])


def test_no_solution():
    with pytest.warns(niep_jax.UnsolvedWarning, match="Not realizable"):
        draws = sample([1, -0.8, -0.8], "stochastic", count=2)
    assert draws.success.tolist() == [False, False] and not draws.mixed


@pytest.mark.parametrize(
    ("spectrum", "options", "words"),
    [
        ([3, 1, -0.5], {}, "unbounded.*upper"),
        ([1.1], {"size": 3, "upper": [[0, np.inf, 4], [1, 0, 0], [0, 1, 0]]}, r"entry \(0, 1\)"),
        ([0, -1], {"structure": "generator", "size": 3}, "unbounded.*upper"),
        ([0, 1], {"structure": "laplacian", "size": 3}, "negative ones with lower"),
        ([1, 0.2, 0.2], {"structure": "stochastic"}, "repeated eigenvalues.*0.2"),
        ([1, 0.2, 0.3], {"structure": "stochastic", "within": 0.1}, "overlap"),
        ([1, -1, 0.5, -0.5], {"structure": "stochastic"}, "periodic"),
        ([1, 0.5], {"structure": "stochastic", "size": 200}, "at order 200"),
        (REAL, {"count": 0}, "count"),
        (REAL, {"count": 10**9}, "too many"),
        (REAL, {"chains": 1}, "chains"),
        (REAL, {"iterations": 1}, "iterations"),
    ],
)
def test_what_it_cannot_treat_is_named(spectrum, options, words):
    with pytest.raises(ValueError, match=words):
        sample(spectrum, **{"count": 10} | options)


def test_traced_values_are_refused():
    with pytest.raises(TypeError, match="outside jax"):
        jax.jit(lambda values: sample(values, "stochastic", count=10))(np.array(REAL))


def test_the_autocorrelation_time_of_a_known_process():
    """An autoregression with the factor 0.8 has the time (1 + 0.8)/(1 − 0.8)."""
    x = np.random.default_rng(0).normal(size=(2000, 16, 1))
    for t in range(1, len(x)):
        x[t] += 0.8 * x[t - 1]
    mixing = mixing_of(x)
    assert mixing.time == pytest.approx(9, rel=0.15) and mixing.r_hat < 1.01
    assert mixing.effective_size(1600, 16, 3) == pytest.approx(1600 * 0.488 / 1.512, rel=0.15)
    x[:, 0] += 4
    assert mixing_of(x).r_hat > 1.1 and watched(np.zeros((5, 3, 3))).shape == (5, 24)


@pytest.mark.parametrize(
    ("options", "distinct"),
    [
        ({}, 6),
        ({"pattern": PATH}, 2),
        ({"pattern": np.eye(3) + np.roll(np.eye(3), 1, 1)}, 3),
        ({"stationary": [0.4, 0.4, 0.2]}, 2),
        ({"stationary": [0.5, 0.3, 0.2]}, 1),
        ({"constraints": LinearConstraint(np.eye(1, 9, 1), ub=0.5)}, 1),
    ],
)
def test_only_permutations_that_keep_the_constraints_relabel(options, distinct):
    found, rng = (
        relabellings(parse(REAL, "stochastic", **options).constraints),
        np.random.default_rng(0),
    )
    assert len({tuple(found.draw(rng)) for _ in range(100)}) == distinct
