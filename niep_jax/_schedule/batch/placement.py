"""Which devices serve a batch, how many members each holds, and how it runs them."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh

from niep_jax._problem.numbers import whole_number
from niep_jax._schedule.batch.arguments import Batch
from niep_jax._schedule.batching import prefers_lockstep
from niep_jax._schedule.devices import ARRAYS, Device, committed_devices, default_device, is_tpu

AXIS = "members"

CPU_CHUNK_BYTES = 2**20
"""Results of one chunk on a CPU: enough to hide the cost of a call, and still in the cache."""

MOST_MEMBERS = 8192
"""Past this an accelerator is full even at n = 10, and more members only wait for each other."""

MEMORY_SHARE = 0.25
"""The part of an accelerator's memory for one chunk. The next is sent while this one runs."""

ASSUMED_MEMORY = 2**32
"""Bytes of a device that does not report its memory."""

TPU_TILE = (8, 128)

NARROWING = (64, 8, 1)
"""The chunk size over each of these is a width that may be compiled, for few members to run in."""


class Placement(NamedTuple):
    mesh: Mesh
    """The devices, along the one axis `AXIS`."""
    chunk_size: int
    """The most members on one device."""
    lockstep: bool
    """Whether a device runs its members together under `vmap`, or one after another."""

    @property
    def widths(self) -> list[int]:
        """The chunk sizes in use, rising. One after another, empty places cost nothing."""
        if not self.lockstep:
            return [self.chunk_size]
        return sorted({max(self.chunk_size // factor, 1) for factor in NARROWING})

    @property
    def at_once(self) -> int:
        """How many members take no longer than one."""
        return self.mesh.size * (self.widths[0] if self.lockstep else 1)

    def width_for(self, members: int) -> int:
        """The narrowest width that gets through this many members in two calls."""
        fitting = (width for width in self.widths if members <= 2 * width * self.mesh.size)
        return next(fitting, self.chunk_size)


def layout_for(batch: Batch, devices: list[Device], chunk_size: int | None) -> Placement:
    mesh = Mesh(np.array(devices), (AXIS,))
    lockstep = prefers_lockstep(devices[0], batch.call.spec.n)
    if chunk_size is None:
        return Placement(mesh, _default_chunk_size(batch, mesh, lockstep), lockstep)
    chunk_size = whole_number(chunk_size, "chunk_size", 1)
    # A huge chunk size means "all at once", and must not allocate that many empty places.
    needed = 1 << (max(batch.length - 1, 0) // mesh.size).bit_length()
    usual = _default_chunk_size(batch, mesh, lockstep)
    return Placement(mesh, min(chunk_size, max(needed, usual)), lockstep)


def device_list(devices: object, arguments: list[object]) -> list[Device]:
    """Those named; or those that an argument is committed to; or JAX's default one; or all."""
    if devices is None:
        usual = [default_device()] if jax.default_device.value else jax.devices()
        return committed_devices(arguments) or usual
    if isinstance(devices, int | np.integer):
        if (count := whole_number(devices, "devices", 1)) > jax.device_count():
            raise ValueError(f"devices is {count}, but JAX sees only {jax.device_count()}.")
        devices = jax.devices()[:count]
    if isinstance(devices, Mesh):
        devices = devices.devices
    if isinstance(devices, np.ndarray | jax.Device):
        devices = list(np.ravel(devices))
    if not isinstance(devices, Sequence) or not all(isinstance(d, jax.Device) for d in devices):
        raise TypeError(f"devices must be a list of devices, a mesh or a count, not {devices!r}.")
    if len(set(devices)) < len(devices) or len({d.platform for d in devices}) != 1:
        raise ValueError(f"devices must be distinct devices of one platform, not {devices!r}.")
    if all(d.process_index != jax.process_index() for d in devices):
        raise ValueError(f"devices holds no device of this process: {devices!r}.")
    return list(devices)


def _default_chunk_size(batch: Batch, mesh: Mesh, lockstep: bool) -> int:
    """A power of two that does not depend on the batch's length."""
    n, itemsize = batch.call.spec.n, batch.call.inputs.re.itemsize
    result = (3 * n * n + batch.call.spec.strategy.max_steps) * itemsize
    if lockstep:
        copies = mesh.size if mesh.is_multi_process else 1  # each process gathers all results
        member = ARRAYS * _stored(n, mesh.devices[0]) * itemsize + copies * result
        members = int(MEMORY_SHARE * _device_memory(mesh) / member)
    else:
        members = CPU_CHUNK_BYTES // result
    return 1 << (min(max(members, 1), MOST_MEMBERS).bit_length() - 1)


def _stored(n: int, device: Device) -> int:
    """The numbers that an n×n array takes up. A TPU pads it to whole tiles."""
    rows, columns = TPU_TILE if is_tpu(device) else (1, 1)
    return (n + -n % rows) * (n + -n % columns)


def _device_memory(mesh: Mesh) -> int:
    if mesh.is_multi_process:  # all must choose one chunk size, and none sees the others' memory
        return ASSUMED_MEMORY
    limits = ((device.memory_stats() or {}).get("bytes_limit") for device in mesh.devices)
    return min(limit or ASSUMED_MEMORY for limit in limits)
