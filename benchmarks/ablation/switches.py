"""Puts a switch on every part of the solver, which notes that it was used and can leave it out.

Compiled code reads its switches through a callback, so that one program serves every trial.
"""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np

from niep_jax._construct import matrices, splitting, trees
from niep_jax._local.search import assembly, fit, fitted, rounds
from niep_jax._newton import attempt, plans
from niep_jax._newton.starts import cold, perron
from niep_jax._result.status import RouteCode
from niep_jax._schedule import routes

used: set[str] = set()
left_out: set[str] = set()


def is_on(name: str) -> bool:
    used.add(name)
    return name not in left_out


def _is_on_in_program(name: str, wanted: Any, tied_to: Any) -> jax.Array:
    """`wanted`, unless the part is left out. `tied_to` keeps the callback where it is used."""

    def read(wanted: np.ndarray, _: Any) -> np.ndarray:
        return wanted & (bool(wanted.any()) and is_on(name))

    answer = jax.ShapeDtypeStruct((), bool)
    return jax.pure_callback(read, answer, wanted, tied_to, vmap_method="broadcast_all")


def _switched(name: str, function: Callable[..., Any], instead: Callable[..., Any]) -> Any:
    return lambda *a, **k: (function if is_on(name) else instead)(*a, **k)


def _switched_route(route: routes.Route) -> routes.Route:
    name = f"route: {route.code.name.lower()}"
    if route.round is not None:

        def in_round(search: rounds.Search, number: int) -> Iterator[Any]:
            before = search.budget.left
            for found in route.round(search, number):
                used.add(name)
                yield found
            if search.budget.left != before:
                used.add(name)

        return route._replace(
            suits=lambda r: name not in left_out and route.suits(r), round=in_round
        )
    if route.code not in (RouteCode.FIRST_STAGE, RouteCode.NEWTON):
        return route._replace(suits=lambda request: route.suits(request) and is_on(name))

    def compiled(call: Any, scaled: Any, number: Any) -> Any:
        on = _is_on_in_program(name, True, call.budget.steps)
        made = route.compiled(call.allowing(call.budget.steps * on), scaled, number)
        return made._replace(matrix=jnp.where(on, made.matrix, 0))

    return route._replace(compiled=compiled)


def _plan_for(number: Any, dtype: np.dtype) -> plans.Plan:
    """A plan that is left out gives its turn to the first that is not, with new random numbers."""

    def read(number: np.ndarray) -> np.ndarray:
        turn = int(number) % len(plans.PLANS)
        spare = (k for k in range(len(plans.PLANS)) if f"plan {k}" not in left_out)
        return np.array(plans.PLANS[turn if is_on(f"plan {turn}") else next(spare)], dtype)

    row = jax.ShapeDtypeStruct((len(plans.Plan._fields),), dtype)
    return plans.Plan(*jax.pure_callback(read, row, number, vmap_method="sequential"))


def _switched_shape(choose: Callable[..., Any]) -> Callable[..., Any]:
    def chosen(problem: Any, plan: plans.Plan, *rest: Any) -> Any:
        shape = choose(problem, plan, *rest)

        def on(name: str, wanted: Any) -> jax.Array:
            return _is_on_in_program(f"start: {name}", wanted, shape.root)

        split, periodic = on("reducible", shape.split), on("periodic", shape.periodic)
        soules = shape.groups == problem.n
        grouped = on("groups", (shape.groups > 1) & ~shape.split & ~soules) | on("Soules", soules)
        cycle = on("cycle", shape.rotation >= 0)
        return shape._replace(
            groups=jnp.where(split | grouped, shape.groups, 1),
            split=split,
            classes=jnp.where(periodic | cycle, shape.classes, 1),
            periodic=periodic,
            rotation=jnp.where(cycle, shape.rotation, -1),
            shift=on("shift", shape.shift),
        )

    return chosen


def _switched_fit(start: Callable[..., Any]) -> Callable[..., Any]:
    def chosen(problem: Any, algebra: Any, number: Any) -> Any:
        other = start(problem, algebra, number)
        return other and other._replace(due=_is_on_in_program("start: fitted", other.due, number))

    return chosen


def _switched_guess(guess: Callable[..., Any]) -> Callable[..., Any]:
    def chosen(problem: Any, root: Any) -> Any:
        on = _is_on_in_program("start: Perron vectors", True, root)
        return tuple(jnp.where(on, vector, 1) for vector in guess(problem, root))

    return chosen


class _Metrics(tuple):
    def __getitem__(self, turn: Any) -> Any:
        spare = (k for k in range(len(self)) if f"metric {k}" not in left_out)
        return super().__getitem__(turn if is_on(f"metric {turn}") else next(spare))


@contextlib.contextmanager
def installed() -> Iterator[None]:
    def nothing(*_: Any, **__: Any) -> Iterator[Any]:
        return iter(())

    on_host = {
        "search: moving inwards": (fit.Fit, "inwards", nothing),
        "search: Schur polish": (fit.Fit, "_by_schur_form", nothing),
        "assembly: halving": (splitting, "halves", lambda x, *_: np.zeros((0, x.size), bool)),
        "assembly: cycles": (splitting, "peel_cycles", lambda roots, *_: ([], roots)),
        "assembly: rings": (splitting, "split_ring", lambda roots: (roots, roots[:0])),
        "assembly: circulants and companions": (matrices, "written", nothing),
        "assembly: periodic pieces": (assembly.Assembler, "_periodic", nothing),
        "assembly: compiled pieces": (assembly.Assembler, "_compiled", nothing),
        "tree: branches": (trees, "_on_branches", nothing),
    }
    patches = [
        (routes, "ROUTES", tuple(map(_switched_route, routes.ROUTES))),
        (attempt, "plan_for", _plan_for),
        (cold, "choose", _switched_shape(cold.choose)),
        (fitted, "fitted_start", _switched_fit(fitted.fitted_start)),
        (perron, "guess", _switched_guess(perron.guess)),
        (fit, "METRICS", _Metrics(fit.METRICS)),
    ]
    for name, (owner, attribute, instead) in on_host.items():
        patches.append((owner, attribute, _switched(name, getattr(owner, attribute), instead)))
    with contextlib.ExitStack() as stack:
        for patch in patches:
            stack.enter_context(mock.patch.object(*patch))
        yield
