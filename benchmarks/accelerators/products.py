"""Counts the product work of a GPU's program in each precision, by running it on a CPU."""

import functools
import json
import math
import sys
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax.extend import core
from scipy.optimize import linear_sum_assignment

import niep_jax
from benchmarks.families import draw
from niep_jax._schedule.devices import compiler_options

Work = dict[str, Any]
"""Operations, by the name of their dtype."""

CALLS = ("jit", "closed_call", "custom_jvp_call", "custom_vmap_call")
"""Primitives that only run the one program they hold."""


def operations(equation: core.JaxprEqn) -> float:
    """2mnk for a product, even with a vector, and 2.5·N·log₂N for a real FFT of N numbers."""
    shape = equation.invars[0].aval.shape if equation.invars else ()
    if equation.primitive.name == "dot_general":
        (contracted, _), _ = equation.params["dimension_numbers"]
        return 2 * equation.outvars[0].aval.size * math.prod(shape[k] for k in contracted)
    if equation.primitive.name == "niep_product":
        return 2 * equation.outvars[0].aval.size * shape[-1]
    if equation.primitive.name == "custom_linear_solve" and "fft" in str(
        equation.params["jaxprs"].solve
    ):
        shape = equation.outvars[0].aval.shape  # the Hartley transform
        return 2.5 * math.prod(shape) * math.log2(shape[-1] ** 2)
    return 0


def _run(program: Any, arguments: Sequence[Any], work: Work) -> tuple[list[Any], Work]:
    """Evaluates a jaxpr, and adds its products to `work` as they run."""
    jaxpr = program.jaxpr
    inputs = zip((*jaxpr.constvars, *jaxpr.invars), (*program.consts, *arguments), strict=True)
    values = dict(inputs)

    def read(x: Any) -> Any:
        return x.val if isinstance(x, core.Literal) else values[x]

    for equation in jaxpr.eqns:
        results, work = _apply(equation, [read(x) for x in equation.invars], work)
        values.update(zip(equation.outvars, results, strict=True))
    return [read(x) for x in jaxpr.outvars], work


def _apply(equation: core.JaxprEqn, operands: list[Any], work: Work) -> tuple[list[Any], Work]:
    name, params = equation.primitive.name, equation.params
    if name == "cond" and (platforms := params.get("branches_platforms")):
        chosen = next(k for k, names in enumerate(platforms) if names is None or "cuda" in names)
        return _run(params["branches"][chosen], operands[1:], work)
    if name == "cond":
        branches = [functools.partial(_run, branch) for branch in params["branches"]]
        return jax.lax.switch(operands[0], branches, operands[1:], work)
    if name == "while":
        i, j = params["cond_nconsts"], params["cond_nconsts"] + params["body_nconsts"]
        return jax.lax.while_loop(
            lambda state: _run(params["cond_jaxpr"], operands[:i] + state[0], state[1])[0][0],
            lambda state: _run(params["body_jaxpr"], operands[i:j] + state[0], state[1]),
            (operands[j:], work),
        )
    if name == "scan":
        return _scan(params, operands, work)
    if name in CALLS:
        (called,) = (params[k] for k in ("jaxpr", "call", "call_jaxpr") if k in params)
        return _run(called, operands, work)
    results = equation.primitive.bind(*operands, **params)
    if count := operations(equation):
        dtype = equation.outvars[0].aval.dtype.name
        work = work | {dtype: work[dtype] + float(count)}
    elif any(map(_has_products, _inner(equation))):
        raise NotImplementedError(f"The products inside {name} would not be counted.")
    return list(results) if equation.primitive.multiple_results else [results], work


def _inner(equation: core.JaxprEqn) -> list[Any]:
    return [x for x in jax.tree.leaves(equation.params) if hasattr(x, "eqns")]


def _has_products(jaxpr: Any) -> bool:
    return any(
        operations(equation) or any(map(_has_products, _inner(equation))) for equation in jaxpr.eqns
    )


def _scan(params: dict[str, Any], operands: list[Any], work: Work) -> tuple[list[Any], Work]:
    if "ft_in" in params:  # newer releases of JAX
        fixed, first, rows = map(list, params["ft_in"].update(operands).unpack())
    else:
        i, j = params["num_consts"], params["num_consts"] + params["num_carry"]
        fixed, first, rows = operands[:i], operands[i:j], operands[j:]

    def body(state: tuple[list[Any], Work], row: list[Any]) -> Any:
        results, work = _run(params["jaxpr"], fixed + state[0] + row, state[1])
        return (results[: len(first)], work), results[len(first) :]

    (last, work), stacks = jax.lax.scan(
        body, (first, work), rows, params["length"], params["reverse"]
    )
    return last + stacks, work


def counted(function: Callable[..., Any], *arguments: Any) -> tuple[Any, Work]:
    """The function's result and its work. Where platforms differ, CUDA's branch is taken."""
    program, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
    none = {"float32": np.zeros(()), "float64": np.zeros(())}
    quick = compiler_options(jax.devices()[0], n=1, once=True)  # it runs once, and is not timed
    run = jax.jit(functools.partial(_run, program), compiler_options=quick)
    results, work = run(jax.tree.leaves(arguments), none)
    return jax.tree.unflatten(jax.tree.structure(shapes), results), jax.tree.map(float, work)


def share(family: str, n: int, **options: Any) -> dict[str, Any]:
    """One solve in float64, with the error of its eigenvalues by LAPACK."""
    case = draw(family, n, 0)

    def solve(spectrum: Any, arrays: dict[str, Any]) -> niep_jax.Solution:
        return niep_jax.solve(spectrum, **arrays, **options)

    solution, work = counted(solve, case.spectrum, case.options)
    apart = np.abs(np.linalg.eigvals(np.asarray(solution.matrix))[:, None] - case.spectrum[None, :])
    return {
        "solved": bool(solution.success),
        "share": work["float32"] / sum(work.values()),
        "operations": sum(work.values()),
        "residual": float(solution.residual),
        "error": float(apart[linear_sum_assignment(apart)].max() / np.abs(case.spectrum).max()),
    }


def main(family: str, n: str) -> None:
    jax.config.update("jax_enable_x64", True)
    mixed = share(family, int(n))
    double = share(family, int(n), method=niep_jax.Newton(float32_cg=False))
    solved = mixed["solved"] and double["solved"]
    print(json.dumps({"mixed": mixed, "double": double} if solved else {"failure": "not solved"}))


if __name__ == "__main__":
    main(*sys.argv[1:])
