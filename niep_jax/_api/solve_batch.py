"""The public `solve_batch`."""

from collections.abc import Sequence
from typing import Unpack

import jax
import numpy as np
from jax.sharding import Mesh
from numpy.typing import ArrayLike

from niep_jax._problem.keywords import Options, takes
from niep_jax._problem.words import warn
from niep_jax._result.solution import Solution, UnsolvedWarning, reoriented
from niep_jax._schedule.batch.arguments import batch_of
from niep_jax._schedule.batch.passes import solve_all
from niep_jax._schedule.batch.placement import device_list, layout_for
from niep_jax._schedule.call import without_full_method
from niep_jax._schedule.devices import Device, native_types, own_settings
from niep_jax._schedule.precision import warn_if_blurred


@takes(Options)
def solve_batch(
    spectra: ArrayLike,
    structure: str = "general",
    *,
    search: bool = False,
    chunk_size: int | None = None,
    devices: int | Sequence[Device] | Mesh | None = None,
    progress: bool = False,
    **options: Unpack[Options],
) -> Solution:
    """Solves many spectra of one length, a chunk at a time, on all devices.

    Each problem gets what `jax.jit(jax.vmap(solve))` would give it, up to rounding. But easy ones
    do not wait for hard ones, the full method is compiled only if some problem needs it, and a new
    batch length does not compile anew. After `jax.distributed.initialize`, every process passes
    the same arguments and gets the whole result.

    The options are those of `solve`. `fixed_mask`, `fixed_values`, `pattern`, `lower`, `upper`,
    `stationary`, the eigenvectors, `within`, `vector_tol`, `free_radius`, each bound of
    `free_region`, `init` and `key` are shared by all problems, or have a leading axis with one item
    for each. An array that could be read either way is shared.

    Args:
        spectra: (batch, m) real or complex eigenvalues.
        search: whether the problems left unsolved go on, one by one, to all of `check`'s proofs and
            to the search that `solve` runs outside `jax.jit`. Each may take seconds.
        chunk_size: the most problems that one device holds at a time. The default suits the order
            of the matrices and the device's memory.
        devices: a list of devices, a mesh, or how many to use. By default those that an argument
            is committed to, or else `jax.default_device` if it is set, or else all.
        progress: whether to show a bar that counts finished problems.

    Returns:
        One `Solution` of NumPy arrays, each with a leading batch axis. A problem with malformed
        values has the status `INVALID_INPUT`. If any is unsolved, there is one `UnsolvedWarning`.

    Raises:
        ValueError, TypeError: for a malformed shape, type or shared option.

    >>> solutions = niep_jax.solve_batch([[9, *[0.5] * 9], [9, *[-0.5] * 9]])
    >>> solutions.success.tolist(), solutions[0].matrix.shape
    ([True, True], (10, 10))
    """
    if not isinstance(search, bool | np.bool_):
        raise TypeError(f"search must be True or False, not {search!r}.")
    chosen = device_list(devices, [spectra, *options.values()])
    local = next(device for device in chosen if device.process_index == jax.process_index())
    with own_settings():
        batch = batch_of(spectra, structure, options, local)
        layout = layout_for(batch, chosen, chunk_size)
        warn_if_blurred(batch.problems)
        with native_types(local):
            if progress and local is chosen[0]:
                from tqdm import tqdm

                with tqdm(total=batch.length, desc="niep_jax", unit=" spectra") as bar:
                    solution = solve_all(batch, layout, bar.update, search)
            else:
                solution = solve_all(batch, layout, lambda _: None, search)
    solution = reoriented(solution, batch.problems)
    if (unsolved := np.flatnonzero(~solution.success)).size:
        first, spec = int(unsolved[0]), batch.call.spec
        warn(
            f"{unsolved.size} of {batch.length} spectra are not solved ({solution.message}). "
            f"The first is at index {first}. {solution[first].message}"
            + (f" {without_full_method(spec)}" if spec.short_of_memory else ""),
            UnsolvedWarning,
        )
    return solution
