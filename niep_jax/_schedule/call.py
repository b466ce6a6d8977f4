"""Turns a problem and the solver's options into the arguments of the compiled programs."""

from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np

from niep_jax._local.search.sparsity import is_network
from niep_jax._newton import first_stage
from niep_jax._newton.algebra.dense import Algebra
from niep_jax._newton.attempt import Strategy
from niep_jax._newton.settings import FirstStage, method_named
from niep_jax._newton.starts.schur import perron_first
from niep_jax._newton.starts.warm import Warm
from niep_jax._problem import words
from niep_jax._problem.arrays import Dense, Real, is_traced
from niep_jax._problem.inputs import MatrixLike
from niep_jax._problem.labels import aligned
from niep_jax._problem.numbers import reject, whole_number
from niep_jax._problem.parse import matrix_for
from niep_jax._problem.problem import Problem
from niep_jax._result.solution import Solution
from niep_jax._result.status import RouteCode
from niep_jax._schedule import devices
from niep_jax._schedule.compiled import Call as Call
from niep_jax._schedule.compiled import Spec
from niep_jax._schedule.precision import require_range, working_precision
from niep_jax._schedule.routes import Request, Turn, routes_for
from niep_jax._schedule.rules import NEVER, PATIENCE, Budget

if TYPE_CHECKING:
    from niep_jax._local.layout import Layout

MOST_STEPS = 10**7
"""The limit on `max_steps`, which is the length of `history`, and on `restarts`."""

NETWORK_RESTARTS = 3
"""The default on a network, where further starts seldom help."""


def prepare(
    problem: Problem,
    *,
    method: object = "newton",
    init: MatrixLike | None = None,
    key: Dense | int | None = None,
    tol: Real | None = None,
    max_steps: int | None = None,
    restarts: int | None = None,
    algebra: Algebra = Algebra(),  # noqa: B008 - it is frozen
    device: devices.Device | None = None,
    traced: bool = False,
) -> Call:
    """The call runs on `device`, if there is one, and its result is committed to it.

    With `traced`, it takes only traceable routes even if all its values are concrete.
    """
    settings = method_named(method)
    steps = settings.max_steps if max_steps is None else _count(max_steps, "max_steps")
    target = devices.target_of(algebra, device)
    dtype, tol = working_precision(problem, tol, devices.is_tpu(target, (problem, tol, key)))
    traced = traced or is_traced((problem, tol, key, init))
    if restarts is None:
        network = settings.restarts > 0 and is_network(problem)
        further = NETWORK_RESTARTS if network else settings.restarts
        # Under upper bounds, different starts often meet at a local minimum of a solvable problem.
        patience = PATIENCE if problem.constraints.upper is None else 2 * PATIENCE + 1
    else:  # restarts that were asked for are made
        further, patience = _count(restarts, "restarts"), NEVER
    budget = Budget(*(np.asarray(x, np.int32) for x in (further, steps, patience)))
    cold, restarting = init is None or further > 0, further > 0 or not traced
    strategy = Strategy(settings, steps, algebra, None, cold, restarts=restarting)
    request = Request(problem, strategy, init is not None, traced, devices.is_accelerator(target))
    if isinstance(settings, FirstStage):
        _require_first_stage(request, further)
    spec, layout = routed(request, dtype, target)
    require_range(problem, dtype)
    data, warm = key_data(key), warm_from(init, problem, dtype)
    if device is not None and not is_traced((problem, tol, data, warm)):
        data = jax.device_put(data, device)
    return Call(spec, problem.astype(dtype), _cast(tol, dtype), data, budget, warm, layout)


def request_of(problem: Problem, call: Call) -> Request:
    """What decides the routes of a plain call."""
    strategy = call.spec.strategy
    device = devices.target_of(strategy.algebra, devices.device_of(call.key))
    return Request(problem, strategy, call.warm is not None, False, devices.is_accelerator(device))


def _require_first_stage(request: Request, restarts: int) -> None:
    if request.warm:
        lack = f"has a start of its own, and takes no {words.option('init')}"
    elif restarts:
        lack = f"makes one attempt, and takes no {words.option('restarts')}"
    elif not first_stage.applies(request.problem):
        kinds = request.problem.constraints.kinds & ~first_stage.RESPECTED
        names = (str(kind.name).lower().replace("_", " ") for kind in kinds)
        lack = f"holds Q, and so cannot meet these constraints: {', '.join(names)}"
    else:
        return
    raise ValueError(f"Method 'first_stage' {lack}. Use {words.setting('method', 'newton')}.")


def _cast(array: Real, dtype: np.dtype) -> Dense:
    return (jnp if is_traced(array) else np).asarray(array, dtype)


def _count(value: int, name: str) -> int:
    if (count := whole_number(value, name, 0)) > MOST_STEPS:
        raise ValueError(f"{words.option(name)} is {count}, past the limit of {MOST_STEPS}.")
    return count


def routed(
    request: Request, dtype: np.dtype, device: devices.Device
) -> tuple[Spec, "Layout | None"]:
    """The request's compiled routes, and the edges of its pattern if one of them needs those.

    Newton's attempts are left out if they do not fit in memory. Raises if nothing does.
    """
    routes = routes_for(request, Turn.OPENING, Turn.ATTEMPTS)
    compiled = {route.turn: route for route in routes if route.compiled is not None}
    spec = Spec(
        request.problem.n, request.strategy, compiled.get(Turn.OPENING), compiled.get(Turn.ATTEMPTS)
    )
    count = spec.strategy.algebra.devices
    full = devices.ARRAYS if count == 1 else devices.SHARDED_ARRAYS
    least = full
    if routes[0].code is not RouteCode.NEWTON:
        least = devices.first_stage_arrays(spec.n, device) * full // devices.ARRAYS
    if lack := devices.lack_of_memory(least, spec.n, dtype, device, count):
        hint = ""
        if request.problem.constraints.fixed is not None:
            hint = f" For a network, pass {words.setting('sparse', True)}."
        raise ValueError(f"A problem of size {spec.n} is too large: it {lack}.{hint}")
    if spec.attempts is None:
        return spec, None
    if spec.attempts.code is RouteCode.NETWORK:
        from niep_jax._local.layout import layout_of

        return spec, layout_of(request.problem.constraints)
    if devices.lack_of_memory(full, spec.n, dtype, device, count):
        return spec._replace(attempts=None, short_of_memory=True), None
    return spec, None


def without_full_method(spec: Spec) -> str:
    """What to tell a caller whose problem may need the full method, where that does not fit."""
    return (
        f"At size {spec.n} only the first stage, which holds Q, fits in memory. The full method, "
        f"which hard spectra need, takes about {devices.ARRAYS} arrays of that order and is left "
        "out. Use float32, a device with more memory, or a mesh of several."
    )


def key_data(key: object) -> Dense:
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
    init: MatrixLike | None, problem: Problem, dtype: np.dtype, batch: tuple[int, ...] = ()
) -> Warm | None:
    """The start in standard form. With the leading axes `batch`, its values are not checked."""
    if init is None:
        return None
    shape = (*batch, problem.n, problem.n)
    matrix = matrix_for(problem, init, "init")
    if matrix.shape != shape:
        raise ValueError(f"{words.option('init')} must have shape {shape}, not {matrix.shape}.")
    on_host = not (batch or is_traced(matrix))
    if on_host:
        reject(~np.isfinite(matrix), matrix, "init", "a start must be finite", problem.labels)
    start = problem.reorient(_cast(matrix, dtype))
    q, t = None, None
    if not problem.constraints.self_adjoint:
        if isinstance(init, Solution):
            known = aligned(init, "init", problem.labels)
            q, t = problem.reorient_schur(_cast(known.q, dtype), _cast(known.t, dtype))
        if on_host and (t is None or t[0, 0] < np.diagonal(t).max()):
            q, t = perron_first(start)
    # NumPy's arrays become JAX's when they enter the compiled program.
    return Warm(start, q, t)  # type: ignore[arg-type]
