"""Pickles a result so that it keeps its digits.

JAX rounds a float64 array to float32 when it unpickles one with float64 off. So the fields are
pickled as NumPy arrays, and those that were JAX's go back to it only if nothing is lost.
"""

from collections.abc import Generator
from typing import Any

import jax
import numpy as np

from niep_jax._problem.arrays import float64
from niep_jax._problem.record import from_record, to_record
from niep_jax._result.reasons import FIGURES
from niep_jax._result.status import RouteCode


class Pickled:
    """The base of `Solution`."""

    def __reduce__(self) -> tuple[Any, ...]:
        state = dict(vars(self))
        placed = [name for name, x in state.items() if _on_device(x)]
        state |= {name: np.asarray(state[name]) for name in placed}
        problem = state.pop("_problem", None)
        return restore, (type(self), state, placed, problem and to_record(problem))

    # Version 0.1 pickled the JAX arrays themselves. Such a pickle makes an empty instance, loads
    # the arrays, and then sets the state, so float64 is switched on, in this thread, in between.
    def __new__(cls, *arguments: Any, **fields: Any) -> Any:
        instance = super().__new__(cls)
        if not (arguments or fields):
            vars(instance)["_loading"] = loading = _in_float64()
            next(loading)
        return instance

    def __setstate__(self, state: dict[str, Any]) -> None:
        if loading := vars(self).pop("_loading", None):
            loading.close()
        vars(self).update({k: np.asarray(x) if _too_wide(x) else x for k, x in state.items()})
        vars(self).update(completed(vars(self)))


def completed(fields: dict[str, Any]) -> dict[str, Any]:
    """A stored result's fields, with those that the release which stored it did not have."""
    batch, dtype = np.shape(fields["status"]), fields["matrix"].dtype
    defaults = {
        "reason_figures": np.zeros((*batch, FIGURES), dtype),
        "route_code": np.full(batch, RouteCode.UNKNOWN, np.int32),
    }
    return fields | {name: x for name, x in defaults.items() if fields.get(name) is None}


def restore(cls: type, state: dict[str, Any], placed: list[str], record: Any) -> Any:
    """Pickles name this function, so it must stay here."""
    solution: Any = object.__new__(cls)
    if not any(_too_wide(state[name]) for name in placed):
        state = state | {name: jax.device_put(state[name]) for name in placed}
    vars(solution).update(completed(state))
    if record is not None:
        (header, arrays), shape = record, np.shape(solution.status)
        vars(solution)["_problem"] = from_record(header, arrays, shape, solution.labels)
    return solution


def _in_float64() -> Generator[None, None, None]:
    """Ends when it is closed, or when a failed load drops the instance that holds it."""
    with float64(True):
        yield


def _on_device(x: Any) -> bool:
    return isinstance(x, jax.Array) and not isinstance(x, jax.core.Tracer)


def _too_wide(x: Any) -> bool:
    return hasattr(x, "dtype") and jax.dtypes.canonicalize_dtype(x.dtype) != x.dtype
