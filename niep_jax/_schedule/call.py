"""Turns a problem and the solver's options into the arguments of the compiled programs."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from niep_jax._newton.algebra.dense import Algebra
from niep_jax._newton.attempt import Strategy, has_first_stage
from niep_jax._newton.settings import method_named
from niep_jax._newton.starts.schur import perron_first
from niep_jax._newton.starts.warm import Warm
from niep_jax._problem import words
from niep_jax._problem.arrays import is_traced
from niep_jax._problem.labels import aligned
from niep_jax._problem.numbers import reject, whole_number
from niep_jax._problem.parse import matrix_for
from niep_jax._problem.problem import Problem
from niep_jax._result.solution import Solution
from niep_jax._schedule import devices
from niep_jax._schedule.compiled import Call as Call
from niep_jax._schedule.compiled import Spec
from niep_jax._schedule.precision import require_range, working_precision
from niep_jax._schedule.rules import NEVER, PATIENCE, Budget

MOST_STEPS = 10**7
"""The limit on `max_steps`, which is the length of `history`, and on `restarts`."""

NETWORK_RESTARTS = 3
"""The default on a network, where further starts seldom help."""


def prepare(
    problem: Problem,
    *,
    method: Any = "newton",
    init: Any = None,
    key: Any = None,
    tol: Any = None,
    max_steps: int | None = None,
    restarts: int | None = None,
    algebra: Algebra = Algebra(),  # noqa: B008 - it is frozen
    device: Any = None,
) -> Call:
    """The call runs on `device`, if there is one, and its result is committed to it."""
    settings = method_named(method)
    steps = settings.max_steps if max_steps is None else _count(max_steps, "max_steps")
    target = devices.default_device() if device is None else device
    dtype, tol = working_precision(problem, tol, devices.is_tpu(target, (problem, tol, key)))
    strategy = Strategy(settings, steps, algebra, None)
    network = takes_network(problem, strategy)
    if restarts is None:
        further, patience = NETWORK_RESTARTS if network else settings.restarts, PATIENCE
    else:  # restarts that were asked for are made
        further, patience = _count(restarts, "restarts"), NEVER
    budget = Budget(np.int32(further), np.int32(steps), np.int32(patience))
    strategy = strategy._replace(cold=init is None or further > 0)
    first_stage = init is None and not network and has_first_stage(problem, strategy)
    spec = _within_memory(Spec(problem.n, strategy, first_stage, network), dtype, target)
    require_range(problem, dtype)
    key, warm = key_data(key), warm_from(init, problem, dtype)
    if device is not None and not is_traced((problem, tol, key, warm)):
        key = jax.device_put(key, device)
    return Call(spec, problem.astype(dtype), _cast(tol, dtype), key, budget, warm)


def _cast(array: Any, dtype: np.dtype) -> Any:
    return array.astype(dtype) if isinstance(array, jax.core.Tracer) else np.asarray(array, dtype)


def _count(value: Any, name: str) -> int:
    if (count := whole_number(value, name, 0)) > MOST_STEPS:
        raise ValueError(f"{words.option(name)} is {count}, past the limit of {MOST_STEPS}.")
    return count


def _moves_weights(problem: Problem, strategy: Strategy) -> bool:
    """Whether the caller has left the choice of method open, for a problem with a known pattern."""
    default = strategy.method.name == "newton" and not strategy.method.schur_start
    return default and strategy.algebra.devices == 1 and problem.constraints.fixed is not None


def takes_network(problem: Problem, strategy: Strategy) -> bool:
    if not _moves_weights(problem, strategy):
        return False
    from niep_jax._local.search.network import is_network

    return is_network(problem)


def with_network(call: Call, problem: Problem) -> Call:
    """For a compiled schedule, whose attempts can move a network's weights if it is symmetric."""
    if not _moves_weights(problem, call.spec.strategy):
        return call
    from niep_jax._local.search.network import traceable_layout

    if (layout := traceable_layout(problem)) is None:
        return call
    return call._replace(spec=call.spec._replace(full_method=True), network=layout)


def _within_memory(spec: Spec, dtype: np.dtype, device: Any) -> Spec:
    """Leaves out the full method if only the first stage fits. Raises if nothing does."""
    count = spec.strategy.algebra.devices
    full = devices.ARRAYS if count == 1 else devices.SHARDED_ARRAYS
    lean = spec.first_stage or spec.network
    first = devices.TPU_FIRST_STAGE_ARRAYS if devices.is_tpu(device) else devices.FIRST_STAGE_ARRAYS
    least = first * full // devices.ARRAYS if lean else full
    if lack := devices.lack_of_memory(least, spec.n, dtype, device, count):
        raise ValueError(f"A problem of size {spec.n} is too large: it {lack}.")
    return spec._replace(full_method=not devices.lack_of_memory(full, spec.n, dtype, device, count))


def without_full_method(spec: Spec) -> str:
    """What to tell a caller whose problem may need the full method, where that does not fit."""
    return (
        f"At size {spec.n} only the first stage, which holds Q, fits in memory. The full method, "
        f"which hard spectra need, takes about {devices.ARRAYS} arrays of that order and is left "
        "out. Use float32, a device with more memory, or a mesh of several."
    )


def key_data(key: Any) -> Any:
    """The two words of a threefry key. A seed gives those of `jax.random.key(seed)`."""
    if isinstance(key, jax.Array) and jnp.issubdtype(key.dtype, jax.dtypes.prng_key):
        if key.ndim:
            raise ValueError(f"key must be one key, not shape {key.shape}. Use jax.vmap for many.")
        words = jax.random.key_data(key)
        return words if words.shape == (2,) else jax.random.bits(key, (2,), np.uint32)
    if key is None or (isinstance(key, int | np.integer) and not isinstance(key, bool)):
        return np.array(divmod(int(key or 0) % 2**64, 2**32), np.uint32)
    if isinstance(key, jax.Array | np.ndarray):
        if key.shape == (2,) and key.dtype == np.uint32:
            return key
        if key.shape == () and key.dtype.kind in "iu":
            return jax.random.key_data(jax.random.key(key, impl="threefry2x32"))
    raise TypeError(f"key must be a JAX key or an integer seed, not {key!r}.")


def warm_from(
    init: Any, problem: Problem, dtype: np.dtype, batch: tuple[int, ...] = ()
) -> Warm | None:
    """The start in standard form. With the leading axes `batch`, its values are not checked."""
    if init is None:
        return None
    known, shape = isinstance(init, Solution), (*batch, problem.n, problem.n)
    matrix = matrix_for(problem, init, "init")
    if matrix.shape != shape:
        raise ValueError(f"{words.option('init')} must have shape {shape}, not {matrix.shape}.")
    on_host = not (batch or is_traced(matrix))
    if on_host:
        reject(~np.isfinite(matrix), matrix, "init", "a start must be finite", problem.labels)
    matrix = problem.reorient(_cast(matrix, dtype))
    if problem.constraints.self_adjoint:
        return Warm(matrix, None, None)
    q, t = None, None
    if known:
        init = aligned(init, "init", problem.labels)
        q, t = problem.reorient_schur(_cast(init.q, dtype), _cast(init.t, dtype))
    if not on_host or (t is not None and t[0, 0] >= np.diagonal(t).max()):
        return Warm(matrix, q, t)
    return Warm(matrix, *perron_first(matrix))  # type: ignore[arg-type]
