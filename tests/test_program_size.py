"""A budget for the operations of a traced solve, since its compile time follows their number."""

import functools

import jax
import numpy as np
import pytest

import niep_jax

SPECTRUM = jax.ShapeDtypeStruct((64,), complex)


def operations(function, *arguments):
    """Those that do arithmetic, in every loop, branch and called function."""

    def count(jaxpr):
        values = (jax.tree.leaves(list(equation.params.values())) for equation in jaxpr.eqns)
        inner = [[x for x in each if hasattr(x, "eqns")] for each in values]
        return sum(sum(map(count, parts)) if parts else 1 for parts in inner)

    return count(jax.make_jaxpr(function)(*arguments).jaxpr)


@functools.cache
def size(**options):
    return operations(functools.partial(niep_jax.solve, **options), SPECTRUM)


@pytest.mark.parametrize(
    ("options", "budget"),
    [
        ({}, 4600),
        ({"restarts": 0}, 4570),
        ({"method": "first_stage"}, 1740),
        ({"structure": "symmetric"}, 2950),
        ({"structure": "stochastic", "size": 70}, 6750),
    ],
)
def test_a_traced_solve_keeps_to_its_budget(options, budget):
    assert size(**options) <= budget


def test_the_derivative_keeps_to_its_budget():
    slope = jax.grad(lambda spectrum: niep_jax.solve(spectrum).matrix[0, 1])
    assert operations(slope, np.ones(64)) - size() <= 1310


def test_static_options_prune_the_program():
    assert size(method="first_stage") < size(restarts=0) < size()


@pytest.mark.parametrize(
    "unused", [{"within": 0}, {"vector_tol": 0}, {"lower": 0, "upper": np.inf}]
)
def test_a_feature_that_is_not_used_adds_nothing(unused):
    assert size(**unused) == size()


def test_the_judge_is_traced_once(monkeypatch):
    from niep_jax._certify import candidate

    calls, judge = [], candidate.judge
    monkeypatch.setattr(candidate, "judge", lambda *a, **k: calls.append(1) or judge(*a, **k))
    jax.eval_shape(functools.partial(niep_jax.solve, max_steps=17), SPECTRUM)
    assert len(calls) == 1
