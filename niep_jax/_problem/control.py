"""Control flow that stays cheap under `jax.vmap`."""

from collections.abc import Callable
from typing import TypeVar

import jax
from jax.custom_batching import custom_vmap
from jaxtyping import Array

from niep_jax._problem.arrays import Flag

T = TypeVar("T")


@custom_vmap
def in_any_problem(flag: Flag) -> Flag:
    """The flag or, under vmap, whether it is true for any problem of the batch."""
    return flag


@in_any_problem.def_vmap
def _any_of_batch(size: int, batched: list[bool], flags: Flag) -> tuple[Flag, bool]:
    return in_any_problem(flags.any()), False


def when(flag: Flag, change: Callable[[T], T], value: T) -> T:
    """`change(value)` if `flag`, else `value`.

    Under vmap a plain `cond` always runs both branches. This runs `change` only if some problem of
    the batch needs it. A loop of at most one trip would not do: the compiler hoists the work out.
    """

    def changed(old: T) -> T:
        return jax.tree.map(lambda x, y: _where_needed(flag, x, y), change(old), old)

    return jax.lax.cond(in_any_problem(flag), changed, lambda old: old, value)


@custom_vmap
def _where_needed(flag: Flag, new: Array, old: Array) -> Array:
    """Outside a batch the flag is known to be true, which saves a pass over the array."""
    return new


@_where_needed.def_vmap
def _select(size: int, batched: list[bool], *operands: Array) -> tuple[Array, bool]:
    axes = tuple(0 if many else None for many in batched)
    return jax.vmap(jax.lax.select, axes)(*operands), True
