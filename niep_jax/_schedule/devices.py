"""Where a call runs, how much memory it has there, and JAX's settings while it does."""

import contextlib
import functools
import os
from collections.abc import Iterable, Iterator
from typing import TypeAlias

import jax
import numpy as np

from niep_jax._newton.algebra.dense import Algebra
from niep_jax._problem.arrays import float64 as float64
from niep_jax._problem.arrays import is_traced

Device: TypeAlias = jax.Device  # type: ignore[valid-type]

FIRST_STAGE_ARRAYS, ARRAYS, SHARDED_ARRAYS = 12, 40, 64
"""Upper bounds on the n×n arrays held at once: by the first stage, by the full method on one
device, and by the full method on a mesh. A T4's compiler reserves up to 10, 35 and 34."""

TPU_FIRST_STAGE_ARRAYS = 25
"""A TPU stores Q and multiplies by it, in place of an FFT. Its compiler reserves 22."""

BLUESTEIN_ARRAYS = 16
"""cuFFT's work area, which it allocates at run time, at an order with a prime factor above 7."""

SMALL_ORDER = 32
"""Up to this order, compiling takes thousands of times as long as a solve."""

QUICK_ORDER = 700
"""Up to this order, compiling the first stage takes far longer than running it."""


def committed_devices(arguments: Iterable[object]) -> list[Device]:
    """The devices of the first array that the caller has placed with `jax.device_put`, if any."""
    for x in arguments:
        x = getattr(x, "matrix", x)  # a Solution, as a start
        if isinstance(x, jax.Array) and not is_traced(x) and x.committed:
            return sorted(x.devices(), key=lambda device: device.id)
    return []


def default_device() -> Device:
    """The device that `jax.default_device` names, and otherwise the first."""
    chosen = jax.default_device.value
    return chosen if isinstance(chosen, jax.Device) else jax.local_devices(backend=chosen)[0]


def device_of(array: object) -> Device:
    """Where a program on this array runs."""
    return next(iter(committed_devices([array])), None) or default_device()


def host_device() -> Device | None:
    """JAX's CPU device, or None if JAX_PLATFORMS leaves it out."""
    try:
        return jax.local_devices(backend="cpu")[0]
    except RuntimeError:
        return None


def target_of(algebra: Algebra, device: Device | None) -> Device:
    """The device whose precision and memory count: one of the mesh's, if there is a mesh."""
    if isinstance(mesh := getattr(algebra, "mesh", None), jax.sharding.Mesh):
        return (mesh.local_devices or mesh.devices.flat)[0]
    return default_device() if device is None else device


def is_accelerator(device: Device) -> bool:
    return bool(device.platform != "cpu")


def is_tpu(device: Device, arrays: object = ()) -> bool:
    """Whether a program on `arrays` is for a TPU.

    A program can be traced on one machine for the devices of another. The types of its arguments
    then name those devices, and count for more than `device`.
    """
    traced = (x for x in jax.tree.leaves(arrays) if is_traced(x))
    named = (getattr(jax.typeof(x).sharding.mesh, "abstract_device", None) for x in traced)
    return bool(next(filter(None, named), device).device_kind.upper().startswith("TPU"))


def native_types(device: Device) -> contextlib.AbstractContextManager[object]:
    """A block in which nothing of 64 bits, which a TPU lacks, gets into a program for one."""
    return float64(False) if is_tpu(device) else contextlib.nullcontext()


@contextlib.contextmanager
def own_settings() -> Iterator[None]:
    """Sets aside, within a block or a function, the checks that a caller puts on their own code.

    A solve pads its history with NaN, mixes flags with numbers, broadcasts as NumPy does, and moves
    its arguments and some figures between host and device, all on purpose.
    """
    with (
        jax.debug_nans(False),
        jax.debug_infs(False),
        jax.numpy_dtype_promotion("standard"),
        jax.numpy_rank_promotion("allow"),
        jax.transfer_guard("allow"),
    ):
        yield


def compiler_options(device: Device, n: int, once: bool) -> dict[str, int] | None:
    """Options that shorten a CPU's compilation, where that outweighs the slower run.

    `once` says that the program is the first stage of an eager call, which may be all that its
    process ever runs. Level 1 compiles in about half the time and runs a little slower, and level 0
    compiles in a fifth of the time and runs several times slower.
    """
    if device.platform != "cpu" or n > (QUICK_ORDER if once else SMALL_ORDER):
        return None
    return _accepted(0 if once and n <= SMALL_ORDER else 1)


@functools.cache
def _accepted(level: int) -> dict[str, int] | None:
    """Releases of XLA differ in their options, so these are tried on an empty program."""
    wanted = {"xla_backend_optimization_level": level, "xla_cpu_use_fusion_emitters": False}
    options = {name: x for name, x in wanted.items() if name not in os.environ.get("XLA_FLAGS", "")}
    while options:
        with contextlib.suppress(jax.errors.JaxRuntimeError):
            jax.jit(lambda: None, compiler_options=options).lower().compile()
            return options
        options.popitem()
    return None


def first_stage_arrays(n: int, device: Device) -> int:
    """An upper bound on the n×n arrays that the first stage holds at once."""
    if is_tpu(device):
        return TPU_FIRST_STAGE_ARRAYS
    smooth = pow(2 * 3 * 5 * 7, n.bit_length(), n) == 0
    return FIRST_STAGE_ARRAYS + BLUESTEIN_ARRAYS * (device.platform == "gpu" and not smooth)


def is_out_of_memory(error: Exception) -> bool:
    """cuFFT reports that it has no room for its work area as a failure to make a plan."""
    return any(sign in str(error) for sign in ("RESOURCE_EXHAUSTED", "Failed to create cuFFT"))


def lack_of_memory(
    arrays: int, n: int, dtype: np.dtype, device: Device, count: int = 1
) -> str | None:
    """Says so if that many n×n arrays do not fit on `count` devices like `device`."""
    needed = arrays * n * n * dtype.itemsize
    if needed <= 2**26 or needed <= (available := _memory(device, count)):
        return None
    return (
        f"needs about {needed / 2**30:.1f} GiB of memory in {dtype}, and there are "
        f"{available / 2**30:.1f} GiB"
    )


@functools.cache
def _memory(device: Device, count: int) -> float:
    """Bytes on that many accelerators, or in the host, which CPU devices share."""
    if limit := (device.memory_stats() or {}).get("bytes_limit"):
        return limit * count
    try:
        total = float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    except (AttributeError, ValueError, OSError):
        return np.inf
    try:
        with open("/sys/fs/cgroup/memory.max") as file:  # a container's share
            return min(total, float(file.read()))
    except (ValueError, OSError):
        return total
