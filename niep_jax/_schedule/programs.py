"""A bounded store for the programs that we compile.

On a CPU each program holds some 20 MB and up to 1,500 memory maps, of which Linux allows a process
65,530. JAX frees a program only with its jitted function. So every shape gets a function of its
own, and the one that has been idle longest is dropped.
"""

import functools
from collections.abc import Callable, Hashable
from typing import ParamSpec, TypeVar, cast

import jax

P = ParamSpec("P")
T = TypeVar("T")

MOST_PROGRAMS = 24


@functools.lru_cache(maxsize=MOST_PROGRAMS)
def _built(build: Callable[..., object], *static: Hashable) -> object:
    return build(*static)


def kept(build: Callable[P, T]) -> Callable[P, T]:
    """Stores what `build` returns: a jitted function that wraps a new Python function.

    The arguments of `build` must be positional, and include the `signature` of the arrays.
    """
    return cast(Callable[P, T], functools.partial(_built, build))


def signature(arrays: object) -> Hashable:
    """What JAX would compile anew for."""
    leaves, tree = jax.tree.flatten(arrays)
    return tree, *((x.shape, x.dtype) for x in leaves)
