"""Turns the arguments of `solve_batch` into a `Call` whose arrays have a row for each member.

`parse` reads the members under `jax.vmap`. So what they share is concrete, and raises if it is
malformed, while a member's own values are traced, and at worst give it the status INVALID_INPUT.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh

from niep_jax._problem.arrays import Tree, is_traced
from niep_jax._problem.keywords import Options, ProblemOptions, SolverOptions, select
from niep_jax._problem.labels import aligned, common_labels
from niep_jax._problem.numbers import as_numbers, listed
from niep_jax._problem.parse import parse
from niep_jax._problem.problem import Problem
from niep_jax._problem.region import Region
from niep_jax._result.status import RouteCode
from niep_jax._schedule import devices
from niep_jax._schedule.call import Call, key_data, prepare, request_of, routed, warm_from
from niep_jax._schedule.precision import sizes_out_of_range
from niep_jax._schedule.routes import Turn, routes_for

AXES = {
    "fixed_mask": (2,),
    "fixed_values": (0, 2),
    "pattern": (2,),
    "lower": (0, 2),
    "upper": (0, 2),
    "stationary": (1,),
    "right_eigenvectors": (1, 2),
    "left_eigenvectors": (1, 2),
    "free_radius": (0,),
    "within": (0, 1),
    "vector_tol": (0,),
    "init": (2,),
}
"""The options that may differ between members, and the numbers of axes of one member's value."""

BOUNDS = [field.name for field in dataclasses.fields(Region)]
"""The bounds of `free_region`, each of which may differ between members too."""

SOLVER_ARRAYS = ("tol", "key", "budget", "warm")

BLOCK_ENTRIES, MOST_IN_BLOCK = 2**20, 1024
"""Members are parsed in blocks of a fixed length, so that a new length compiles nothing."""


class Batch(NamedTuple):
    call: Call
    """A shared array is a view, and takes no memory. `network` has no leading axis."""
    problems: Problem
    """As parsed, with the same leading axis."""
    shared: dict[str, Any]
    own: dict[str, np.ndarray]
    """The arguments of `parse`."""
    hosted: bool
    """Whether the members are networks that no compiled route suits, and so are solved in turn."""

    @property
    def length(self) -> int:
        return len(self.call.key)

    def rows(self, index: np.ndarray | np.integer | int) -> Call:
        """The call of one member, or of several."""
        arrays = {name: getattr(self.call, name) for name in ("inputs", *SOLVER_ARRAYS)}
        return self.call._replace(**jax.tree.map(lambda x: x[index], arrays))

    def problem(self, index: int) -> Problem:
        """One member, as `solve` would have it. Raises if its values are malformed."""
        return _member(self.shared, {name: x[index] for name, x in self.own.items()})


def _member(shared: dict, own: dict) -> Problem:
    arguments = shared | own
    if bounds := {name: arguments.pop(name) for name in BOUNDS if name in own}:
        arguments["free_region"] = dataclasses.replace(arguments["free_region"], **bounds)
    return parse(**arguments)


def batch_of(spectra: object, structure: str, options: Options, device: devices.Device) -> Batch:
    if isinstance(spectra, list | tuple) and not all(isinstance(x, np.ndarray) for x in spectra):
        spectra = [listed(each) for each in spectra]
    given = as_numbers(spectra, "spectra", "iufc")
    if is_traced((given, options)):
        raise TypeError("solve_batch is a loop in Python. Under jax.jit, use jax.vmap(solve).")
    if given.ndim != 2 or (given.shape[1] == 0 and options.get("free_region") is None):
        hint = " For one spectrum use solve." if given.ndim == 1 and given.size else ""
        raise ValueError(f"spectra must have shape (batch, n), not {given.shape}.{hint}")
    length, asked = len(given), select(options, ProblemOptions)
    outline = parse(np.ones(given.shape[1] or 1, given.dtype), size=asked["size"])
    _require_room(length, outline, device)
    firsts = {k: x[0] if isinstance(x, list | tuple) and x else x for k, x in options.items()}
    outline = dataclasses.replace(outline, labels=common_labels(firsts, outline.n))
    asked |= {k: aligned(x, k, outline.labels) for k, x in asked.items() if k in AXES}
    stacks = {name: _own(x, name, length, outline) for name, x in asked.items() if name in AXES}
    if isinstance(region := asked["free_region"], Region):
        stacks |= {name: _own(getattr(region, name), name, length, outline) for name in BOUNDS}
    own = {name: x for name, x in stacks.items() if x is not None} | {"spectrum": given}
    shared = {name: x for name, x in asked.items() if name not in own} | {"structure": structure}
    if "fixed_values" in own and asked["fixed_mask"] is None:
        raise ValueError("fixed_values needs fixed_mask, to say which entries are prescribed.")
    problems, stand_in = _parsed(shared, own, outline, device)

    solver = select(options, SolverOptions)
    keys, init = _keys(solver["key"], length), solver["init"]
    starts = _own(getattr(init, "matrix", init), "init", length, outline)
    init = init if starts is None or hasattr(init, "matrix") else starts
    solver |= {"key": solver["key"] if keys is None else None}
    solver |= {"init": init if starts is None else np.eye(outline.n)}
    call = prepare(stand_in, **solver, device=device)
    if stand_in.constraints.fixed is not None:  # without a pattern, any call has the same routes
        call = _with_traced_routes(call, problems, stand_in, device)
    spec, inputs = call.spec, call.inputs
    call = call._replace(**_for_all({name: getattr(call, name) for name in SOLVER_ARRAYS}, length))
    dtype = inputs.re.dtype
    with np.errstate(all="ignore"):
        inputs = _for_all(problems.astype(dtype), length, inputs)
        problems = _for_all(problems, length, stand_in)
        malformed = np.any(list(sizes_out_of_range(problems, dtype).values()), 0)
        if starts is not None:
            call = call._replace(warm=warm_from(init, stand_in, dtype, (length,)))
            malformed |= ~np.isfinite(starts).all((1, 2))
    if (mask := own.get("fixed_mask")) is not None:
        malformed |= ((mask != 0) & (mask != 1)).any((1, 2))
    if (pattern := own.get("pattern")) is not None:
        malformed |= (pattern != pattern).any((1, 2))
    # The programs take a NaN eigenvalue for malformed input.
    inputs = dataclasses.replace(inputs, re=np.where(malformed[:, None], np.nan, inputs.re))
    call = call._replace(inputs=inputs, key=call.key if keys is None else keys)
    hosted = False
    if length and (spec.attempts is None or spec.attempts.code is not RouteCode.NETWORK):
        plain = request_of(jax.tree.map(lambda x: x[0], problems), call)
        hosted = any(route.code is RouteCode.NETWORK for route in routes_for(plain, Turn.OPENING))
    if hosted:
        call = call._replace(spec=spec._replace(opening=None, attempts=None))
    return Batch(call, problems, shared, own, hosted)


def _require_room(length: int, outline: Problem, device: devices.Device) -> None:
    """The results are gathered on the host, three matrices for each member."""
    dtype = np.dtype(jax.dtypes.canonicalize_dtype(np.float32 if outline.single else float))
    if lack := devices.lack_of_memory(
        3 * length, outline.n, dtype, devices.host_device() or device
    ):
        raise ValueError(
            f"A batch of {length} results of size {outline.n} is too large: it {lack}. Call "
            "solve_batch on slices, and keep what you need of each."
        )


def _with_traced_routes(
    call: Call, problems: Problem, stand_in: Problem, device: devices.Device
) -> Call:
    """With the routes of a problem that is traced wherever the members differ."""
    found: list = []

    def look(traced: Problem) -> None:
        mixed = jax.tree.map(
            lambda x, y, z: y if x.ndim == y.ndim else z, problems, stand_in, traced
        )
        request = request_of(mixed, call)._replace(traced=True)
        found.extend(routed(request, call.inputs.re.dtype, device))

    jax.eval_shape(look, stand_in)
    return call._replace(spec=found[0], network=found[1])


def _for_all(tree: Tree, length: int, one: Tree | None = None) -> Tree:
    """With a leading axis on every array. `one` has a member's shapes, if some have it already."""
    return jax.tree.map(
        lambda x, like: np.broadcast_to(x, (length, *np.shape(like))),
        tree,
        tree if one is None else one,
    )


def _own(value: object, name: str, length: int, outline: Problem) -> np.ndarray | None:
    """The option as an array, if it has a value for each member."""
    if not isinstance(value, list | tuple | range | np.ndarray | jax.Array):
        return None
    n, labels = outline.re.size if name == "within" else outline.n, outline.labels
    axes = AXES.get(name, (0,))
    kinds = "biufc" if name.endswith("eigenvectors") else "biuf"
    if isinstance(value, list | tuple) and value and not np.isscalar(value[0]):
        value = [as_numbers(aligned(x, name, labels), name, kinds) for x in value]
    array = as_numbers(value, name, kinds)
    # Eigenvectors may read as (n, k) or (batch, n), and tolerances as (n,) or (batch,). Where both
    # fit, the shared reading wins.
    if array.ndim in axes and (array.ndim - 1 not in axes or len(array) == n):
        return None
    if array.ndim - 1 not in axes or len(array) != length or array.shape[1:2] not in ((), (n,)):
        forms = [(n,) * count for count in axes]
        common, each = (
            " or ".join(str((*lead, *form)) for form in forms) for lead in ((), (length,))
        )
        text = f"{common} for all spectra, or {each} for each of the {length}"
        if name.endswith("eigenvectors"):
            text = text.replace(f"{n}, {n}) for", f"{n}, k) for")
        raise ValueError(f"{name} must have shape {text}, not {array.shape}.")
    return array


def _parsed(
    shared: dict[str, Any], own: dict[str, np.ndarray], outline: Problem, device: devices.Device
) -> tuple[Problem, Problem]:
    """The members, with a leading axis on what differs, and one that has zeros for all of that."""
    first: list = []

    def own_arrays(arguments: dict) -> list[jax.Array]:
        leaves, tree = jax.tree.flatten(_member(shared, arguments))
        first[:] = tree, [None if is_traced(x) else np.asarray(x) for x in leaves]
        return [x for x in leaves if is_traced(x)]

    def block(name: str, start: int) -> np.ndarray:
        rows = own[name][start : start + width]
        kind = bool if name == "fixed_mask" else complex if rows.dtype.kind == "c" else float
        keep = name.endswith("eigenvectors") and rows.dtype in (np.float32, np.complex64)
        return np.resize(rows if keep else rows.astype(kind), (width, *rows.shape[1:]))

    length, host = len(own["spectrum"]), devices.host_device() or device
    width = min(max(BLOCK_ENTRIES // outline.n**2, 1), MOST_IN_BLOCK)
    with jax.set_mesh(Mesh([host], "host")), devices.float64(not devices.is_tpu(host)):
        blocks = [
            jax.device_get(jax.vmap(own_arrays)({name: block(name, start) for name in own}))
            for start in range(0, max(length, 1), width)
        ]
    stacks = [np.concatenate(parts)[:length] for parts in zip(*blocks, strict=True)]

    def filled(arrays: list[np.ndarray]) -> Problem:
        (tree, leaves), rest = first, iter(arrays)
        problem = jax.tree.unflatten(tree, [next(rest) if x is None else x for x in leaves])
        return dataclasses.replace(problem, single=outline.single, labels=outline.labels)

    return filled(stacks), filled([np.zeros(x.shape[1:], x.dtype) for x in stacks])


def _keys(key: object, length: int) -> np.ndarray | None:
    """`key_data` of each member's key or seed, or None if `key` is just one."""
    if isinstance(key, list | tuple) and key and isinstance(key[0], jax.Array):
        key = jnp.stack(key)
    if isinstance(key, jax.Array) and jnp.issubdtype(key.dtype, jax.dtypes.prng_key):
        key = jax.vmap(key_data)(key) if key.ndim else None
    if not isinstance(key, jax.Array | np.ndarray | list | tuple | range):
        return None
    seeds = as_numbers(key, "key", "iu" if length else "iuf")
    if seeds.dtype != np.uint32 or seeds.shape[-1:] != (2,):  # else the form of jax.random.PRNGKey
        seeds = np.stack(np.divmod(seeds.astype(np.uint64), np.uint64(2**32)), -1)
    if seeds.shape[:-1] not in ((), (length,)):
        raise ValueError(
            f"key must be one key or seed for all spectra, or one for each of the {length}, not "
            f"of shape {seeds.shape[:-1]}."
        )
    return seeds.astype(np.uint32) if seeds.ndim == 2 else None
