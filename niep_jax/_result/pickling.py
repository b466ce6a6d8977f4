"""A result as a pickle that keeps its digits, and as a tree that `jax.export` can serialise.

JAX rounds a float64 array to float32 when it unpickles one with float64 off. So the fields are
pickled as NumPy arrays, and those that were JAX's go back to it only if nothing is lost.
"""

import dataclasses
import json
from collections.abc import Generator, Sequence
from typing import Any, Self, TypeVar

import jax
import jax.export
import numpy as np

from niep_jax._problem.arrays import float64
from niep_jax._problem.labels import Names, as_json, from_json
from niep_jax._problem.origin import Origin
from niep_jax._problem.problem import Problem
from niep_jax._problem.record import from_record, to_record
from niep_jax._result.reasons import FIGURES
from niep_jax._result.status import RouteCode

S = TypeVar("S")

ADDED = ("reason_figures", "route_code", "bound", "start_abandoned", "fitted")
"""The fields that the trees exported by the first release did not have, oldest first."""

Fields = dict[str, Any]
"""A result's attributes by name."""


class Pickled:
    """The base of `Solution`."""

    def __reduce__(self) -> tuple[object, ...]:
        state = dict(vars(self))
        placed = [name for name, x in state.items() if _on_device(x)]
        state |= {name: np.asarray(state[name]) for name in placed}
        problem = state.pop("_problem", None)
        return restore, (type(self), state, placed, problem and stored_problem(problem, True))

    # Version 0.1 pickled the JAX arrays themselves. Such a pickle makes an empty instance, loads
    # the arrays, and then sets the state, so float64 is switched on, in this thread, in between.
    def __new__(cls, *arguments: object, **fields: object) -> Self:
        instance = super().__new__(cls)
        if not (arguments or fields):
            vars(instance)["_loading"] = loading = _in_float64()
            next(loading)
        return instance

    def __setstate__(self, state: Fields) -> None:
        if loading := vars(self).pop("_loading", None):
            loading.close()
        vars(self).update({k: np.asarray(x) if _too_wide(x) else x for k, x in state.items()})
        vars(self).update(completed(type(self), vars(self)))


def array_fields(cls: type) -> list[str]:
    """The leaves of a result's tree, which are also the arrays of its file."""
    return [field.name for field in dataclasses.fields(cls) if not field.metadata.get("static")]


def completed(cls: type, fields: Fields) -> Fields:
    """A stored result's fields, with those that the release which stored it did not have."""
    batch, dtype = np.shape(fields["status"]), fields["matrix"].dtype
    defaults = {
        "reason_figures": np.zeros((*batch, FIGURES), dtype),
        "route_code": np.full(batch, RouteCode.UNKNOWN, np.int32),
    }
    for field in dataclasses.fields(cls):
        if isinstance(default := field.default, np.generic):
            kind = dtype if default.dtype.kind == "f" else default.dtype
            defaults.setdefault(field.name, np.full(batch, default, kind))
    return fields | {name: x for name, x in defaults.items() if fields.get(name) is None}


def restore(
    cls: type[Pickled], state: Fields, placed: list[str], record: tuple[Fields, Fields] | None
) -> Pickled:
    """Pickles name this function, so it must stay here."""
    solution = object.__new__(cls)
    if not any(_too_wide(state[name]) for name in placed):
        state = state | {name: jax.device_put(state[name]) for name in placed}
    vars(solution).update(completed(cls, state))
    if record is not None:
        (header, arrays), shape = record, np.shape(state["status"])
        vars(solution)["_problem"] = restored_problem(header, arrays, shape, state["labels"])
    return solution


def stored_problem(problem: Problem, nodes: bool = False) -> tuple[Fields, Fields]:
    """Its record. The attributes of the `nodes` may be any objects, so only a pickle holds them."""
    header, arrays = to_record(problem)
    if problem.origin.levels:
        header["levels"] = as_json(problem.origin.levels)
    if nodes and problem.origin.nodes:
        header["nodes"] = problem.origin.nodes
    if hasattr(problem, "edges"):
        from niep_jax._problem.edges import edges_record

        arrays |= edges_record(problem.edges, problem.structure.negated)
    return header, arrays


def restored_problem(
    header: Fields, arrays: Fields, shape: tuple[int, ...], labels: Names | None
) -> Problem:
    dense = {name: x for name, x in arrays.items() if not name.startswith("edge_")}
    origin = Origin(dict(header.get("nodes", {})), from_json(header.get("levels", [])))
    problem = dataclasses.replace(from_record(header, dense, shape, labels), origin=origin)
    if len(dense) == len(arrays):
        return problem
    from niep_jax._problem.edges import from_edges_record

    return from_edges_record(problem, arrays)


def register(cls: type[S]) -> type[S]:
    """Makes `Solution` or a subclass a pytree that `jax.export` can serialise."""
    leaves = array_fields(cls)
    added = [name for name in ADDED if name in leaves]

    def from_children(aux_data: tuple[Names | None], children: Sequence[object]) -> S:
        """A tree that an older release exported has no leaves for the fields added since."""
        absent = added[len(added) + len(children) - len(leaves) :]
        present = [name for name in leaves if name not in absent]
        fields: Fields = dict(zip(present, children, strict=True)) | dict.fromkeys(absent)
        return cls(**fields | {"labels": aux_data[0]})

    jax.tree_util.register_dataclass(cls, leaves, ["labels"])
    jax.export.register_pytree_node_serialization(
        cls,
        serialized_name=f"niep_jax.{cls.__name__}",
        serialize_auxdata=lambda static: json.dumps(as_json(static[0])).encode(),
        deserialize_auxdata=lambda data: (from_json(json.loads(data or "null")),),
        from_children=from_children,
    )
    return cls


def _in_float64() -> Generator[None, None, None]:
    """Ends when it is closed, or when a failed load drops the instance that holds it."""
    with float64(True):
        yield


def _on_device(x: object) -> bool:
    return isinstance(x, jax.Array) and not isinstance(x, jax.core.Tracer)


def _too_wide(x: object) -> bool:
    return hasattr(x, "dtype") and jax.dtypes.canonicalize_dtype(x.dtype) != x.dtype
