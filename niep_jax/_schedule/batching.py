"""How the problems under a `jax.vmap` run: in lockstep, or one after another."""

import functools
from collections.abc import Callable, Hashable

import jax
import jax.numpy as jnp
from jax.custom_batching import custom_vmap

from niep_jax._result.solution import Solution
from niep_jax._schedule.compiled import Spec, run
from niep_jax._schedule.devices import Device, default_device, own_settings
from niep_jax._schedule.programs import kept, signature

LOCKSTEP_ORDER = 256
"""Above this order one problem fills an accelerator, whose batched kernels are for small ones."""


def prefers_lockstep(device: Device, n: int) -> bool:
    """A CPU multiplies small matrices one by one anyway, so `vmap` would only make them wait."""
    return device.platform != "cpu" and n <= LOCKSTEP_ORDER


def run_traced(spec: Spec, *arguments: object) -> Solution:
    """`run`, for a caller who may be under `jax.vmap`."""
    # With several devices the batch may be sharded, and a loop over it would gather it.
    in_turn = jax.device_count() == 1 and not prefers_lockstep(default_device(), spec.n)
    watched = spec.strategy.watch is not None  # its callbacks are kept out of `custom_vmap`
    return _program(spec, in_turn and not watched, signature(arguments))(*arguments)


@kept
def _program(spec: Spec, in_turn: bool, _: Hashable) -> Callable[..., Solution]:
    @jax.jit
    def solve(*arguments: object) -> Solution:
        return run(spec, *arguments)

    return jax.jit(functools.partial(_in_turn, solve, spec.n)) if in_turn else solve


def _in_turn(program: Callable[..., Solution], n: int, *arguments: object) -> Solution:
    @custom_vmap
    def one(arguments: tuple) -> Solution:
        return program(*arguments)

    @one.def_vmap
    @own_settings()
    def many(count: int, batched: list[tuple], arguments: tuple) -> tuple[Solution, Solution]:
        axes = jax.tree.map(lambda mapped: 0 if mapped else None, batched[0])

        def solve(index: jax.Array) -> Solution:
            return one(jax.tree.map(lambda x, own: x[index] if own else x, arguments, *batched))

        def in_turn() -> Solution:
            return jax.lax.map(solve, jnp.arange(count))

        def in_lockstep() -> Solution:
            return jax.vmap(program, axes)(*arguments)

        if not count:
            solutions = in_lockstep()
        elif n > LOCKSTEP_ORDER:
            solutions = in_turn()
        else:  # a program that is traced here may still be exported for an accelerator
            solutions = jax.lax.platform_dependent(cpu=in_turn, default=in_lockstep)
        return solutions, jax.tree.map(lambda _: True, solutions)

    return one(arguments)
