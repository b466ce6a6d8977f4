"""The calls that are compiled. Each returns a function, and the shapes of its arguments."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh

import niep_jax
from benchmarks.accelerators.plan import Program

Traceable = tuple[Callable[..., Any], list[tuple[tuple[int, ...], type]]]


def solve(program: Program, _: Mesh) -> Traceable:
    return niep_jax.solve, [((program.n,), complex)]


small_pieces = solve
"""Compiled with the option `SMALL_PIECES`."""


def first_stage(program: Program, _: Mesh) -> Traceable:
    return functools.partial(niep_jax.solve, method="first_stage"), [((program.n,), complex)]


def batch(program: Program, _: Mesh) -> Traceable:
    return jax.vmap(niep_jax.solve), [((program.batch, program.n), complex)]


def bounds(program: Program, _: Mesh) -> Traceable:
    """A Markov chain with two bounds on each entry."""

    def bounded(spectrum: Any, lower: Any, upper: Any) -> Any:
        return niep_jax.solve(spectrum, "stochastic", lower=lower, upper=upper)

    return bounded, [((program.n,), complex), *2 * [((program.n, program.n), float)]]


def network(program: Program, _: Mesh) -> Traceable:
    """Symmetric weights on a ring in which each node is joined to its six nearest."""
    pattern = sum(np.roll(np.eye(program.n), k, 1) for k in (-3, -2, -1, 1, 2, 3)) > 0
    weighted = functools.partial(niep_jax.solve, structure="symmetric", pattern=pattern)
    return weighted, [((program.n,), float)]


def sparse(program: Program, _: Mesh) -> Traceable:
    """The block iteration of `sparse=True`, on eight vectors and a graph of mean degree 6."""
    from niep_jax._certify.sparse.preconditioners import block_iteration

    entries, block = (7 * program.n,), ((program.n, 8), np.float32)
    return block_iteration, [*2 * [(entries, np.int32)], (entries, np.float32), block, block]


def derivative(program: Program, _: Mesh) -> Traceable:
    """Reverse mode, through the solve."""

    def loss(spectrum: Any) -> Any:
        return (niep_jax.solve(spectrum).matrix ** 2).sum()

    return jax.grad(loss), [((program.n,), float)]


def mesh(program: Program, devices: Mesh) -> Traceable:
    return functools.partial(niep_jax.solve, mesh=devices), [((program.n,), complex)]


def readme(program: Program, _: Mesh) -> Traceable:
    """A Markov chain whose eigenvalues are known when it is traced."""

    def example(key: Any) -> Any:
        return niep_jax.solve([1, 0.5 + 0.3j, 0.5 - 0.3j, -0.2], "stochastic", key=key)

    return example, [((2,), np.uint32)]
