"""Runs one stage of the schedule for chosen members on the devices, a chunk at a time."""

import functools
import math
from collections.abc import Callable, Hashable, Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jax.stages import Wrapped

from niep_jax._problem.arrays import Tree
from niep_jax._schedule.batch.arguments import Batch
from niep_jax._schedule.batch.placement import AXIS, Placement
from niep_jax._schedule.compiled import Outcome, Spec, begin, one_attempt
from niep_jax._schedule.devices import compiler_options
from niep_jax._schedule.programs import kept, signature
from niep_jax._schedule.rules import OPENING

EMPTY = -1
"""The cap on steps that marks an unused place in a chunk."""

GROUP, GROUP_ORDER = 16, 16
"""Up to this order, starting an operation takes a CPU longer than its arithmetic. So the first
stage, whose members all take a few steps, runs in lockstep on groups of this many."""


class Jobs(NamedTuple):
    """Job i is attempt `numbers[i]` on member `members[i]`, in at most `steps[i]` steps."""

    members: np.ndarray
    numbers: np.ndarray
    steps: np.ndarray

    def take(self, index: np.ndarray | slice) -> "Jobs":
        return Jobs(*(x[index] for x in self))


def run_jobs(batch: Batch, layout: Placement, jobs: Jobs) -> Iterator[tuple[Jobs, Outcome]]:
    """Each chunk's jobs with their outcomes, in order.

    The first stage, attempt 0 and later attempts may be different programs, so they do not mix.
    """
    mesh, width, number = layout.mesh, layout.width_for(len(jobs.members)), jobs.numbers[0]
    batch = batch._replace(call=batch.call._replace(warm=None if number else batch.call.warm))
    spec = batch.call.spec
    spec = spec._replace(attempts=None) if number == OPENING else spec.starting(batch.call.warm)
    shapes = width, signature(batch.rows(0)[1:])
    program = chunk_program(spec, bool(number == OPENING), mesh, layout.lockstep, shapes)

    def send(part: Jobs) -> Callable[[], tuple[Jobs, Outcome]]:
        # Dealt like cards, so that each device has its share, with its empty places last.
        turn, device = np.divmod(np.arange(len(part.members)), mesh.size)
        places = device * width + turn
        full = Jobs(*(np.full(width * mesh.size, x, np.int32) for x in (part.members[0], 0, EMPTY)))
        full.members[places], full.numbers[places], full.steps[places] = part
        call = batch.rows(full.members)
        call = call._replace(budget=call.budget._replace(steps=full.steps))
        with jax.set_mesh(mesh):  # in place of any that the caller has set
            rows = _distribute((*call[1:-1], full.numbers), mesh, PartitionSpec(AXIS))
            made = program(rows, _distribute(call.network, mesh, PartitionSpec()))
        used = slice(len(places)) if mesh.size == 1 else places
        return lambda: (part, jax.tree.map(lambda x: np.asarray(x)[used], made))

    # The devices work on one chunk while the host files the one before.
    receive, capacity = None, width * mesh.size
    for start in range(0, len(jobs.members), capacity):
        earlier, receive = receive, send(jobs.take(slice(start, start + capacity)))
        if earlier is not None:
            yield earlier()
    if receive is not None:
        yield receive()


@kept
def chunk_program(
    spec: Spec, first_stage: bool, mesh: Mesh, lockstep: bool, _: Hashable
) -> Wrapped:
    """A stage for every member. Each device has loops of its own, and waits for no other."""

    def local(rows: tuple, network: tuple | None) -> Outcome:
        def stage(row: tuple) -> Outcome:
            *arrays, number = row
            if first_stage:
                return begin(spec, *arrays, network)
            return one_attempt(spec, *arrays, network, number)

        if lockstep:
            return jax.vmap(stage)(rows)
        together = GROUP if first_stage and spec.n <= GROUP_ORDER else 1
        return _in_turn(stage, rows, math.gcd(together, len(rows[-1])))

    split, whole = PartitionSpec(AXIS), PartitionSpec()
    mapped = jax.shard_map(
        local, mesh=mesh, in_specs=(split, whole), out_specs=split, check_vma=False
    )
    inputs = NamedSharding(mesh, split), NamedSharding(mesh, whole)
    # A process can read only its own devices, so with several the results are gathered at the end.
    results = inputs[mesh.is_multi_process]
    options = compiler_options(mesh.devices[0], spec.n, once=False)
    return jax.jit(mapped, in_shardings=inputs, out_shardings=results, compiler_options=options)


def _in_turn(stage: Callable[[tuple], Outcome], rows: tuple, group: int) -> Outcome:
    """Like `lax.map` over groups of members, but stops at the first empty place."""
    steps = rows[3].steps

    @jax.jit
    def results_from(start: jax.Array) -> Outcome:
        part = jax.tree.map(lambda x: jax.lax.dynamic_slice_in_dim(x, start, group), rows)
        if group > 1:
            return jax.vmap(stage)(part)
        return jax.tree.map(lambda x: x[None], stage(jax.tree.map(lambda x: x[0], part)))

    def fill(index: jax.Array, results: Outcome) -> Outcome:
        write = functools.partial(jax.lax.dynamic_update_slice_in_dim, axis=0)
        start = index * group
        return jax.tree.map(lambda old, new: write(old, new, start), results, results_from(start))

    groups = -(-jnp.sum(steps != EMPTY, dtype=np.int32) // group)
    shapes = jax.eval_shape(results_from, groups)
    zeros = jax.tree.map(lambda x: jnp.zeros((len(steps), *x.shape[1:]), x.dtype), shapes)
    return jax.lax.fori_loop(np.int32(0), groups, fill, zeros)


def _distribute(arrays: Tree, mesh: Mesh, split: PartitionSpec) -> Tree:
    """With several processes, each hands its own devices their part."""
    if not mesh.is_multi_process:
        return arrays
    sharding = NamedSharding(mesh, split)
    return jax.tree.map(
        lambda x: jax.make_array_from_callback(x.shape, sharding, x.__getitem__), arrays
    )
