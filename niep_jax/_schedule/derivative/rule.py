"""The custom derivative of a whole solve. Nothing here is traced unless one is taken."""

import dataclasses
from collections.abc import Callable
from contextlib import AbstractContextManager

import jax
import numpy as np
from jax.custom_derivatives import SymbolicZero

from niep_jax._result.solution import Solution
from niep_jax._schedule.derivative.conditions import change_of
from niep_jax._schedule.derivative.linear import undefined
from niep_jax._schedule.derivative.tangent import matrix_tangent

UNDEFINED = ("q", "t", "residual", "history", "eigenvalue_error", "reason_figures")
"""The float fields that have no derivative."""


def differentiable(
    run: Callable[..., Solution], settings: Callable[[], AbstractContextManager[object]]
) -> Callable[..., Solution]:
    """`run(static, problem, tol, *others)`, with a matrix that can be differentiated once with
    respect to the problem's arrays. The rule is traced within the context `settings()`."""

    def call(static: object, *arguments: object) -> Solution:
        return run(static, *arguments)

    def jvp(static: object, primals: tuple, tangents: tuple) -> tuple[Solution, Solution]:
        d_problem, d_tol, *d_others = jax.tree.map(_unless_zero, tangents)
        if jax.tree.leaves(d_others):
            raise TypeError(
                "solve has no derivative with respect to init. Pass "
                "init=jax.lax.stop_gradient(init)."
            )
        with settings():
            primals = _constant(primals)
            solution = run(static, *primals)
            fields = {} if d_tol is None else {"tol": d_tol}
            if change := change_of(d_problem):
                fields |= _undefined(change, {name: getattr(solution, name) for name in UNDEFINED})
                fields["matrix"] = matrix_tangent(primals[0], solution, change)
        return solution, dataclasses.replace(jax.tree.map(_zero_tangent, solution), **fields)

    wrapped = jax.custom_jvp(call, nondiff_argnums=(0,))
    wrapped.defjvp(jvp, symbolic_zeros=True)
    return wrapped


_undefined = jax.jit(undefined)


def _unless_zero(tangent: jax.Array | SymbolicZero) -> jax.Array | None:
    return None if isinstance(tangent, SymbolicZero) or tangent.dtype == jax.float0 else tangent


def _zero_tangent(field: jax.Array) -> np.ndarray:
    return np.zeros(field.shape, field.dtype if field.dtype.kind == "f" else jax.float0)


@jax.custom_jvp
def _constant(tree: tuple) -> tuple:
    """Refuses a second derivative, which the tangent's hand-written transpose would get wrong."""
    return tree


@_constant.defjvp
def _refuse(primals: tuple, tangents: tuple) -> tuple:
    raise TypeError(
        "solve has first derivatives only. Its tangents are not those of one smooth function, so "
        "there is no Hessian."
    )
