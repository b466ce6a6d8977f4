"""Solves the mixed batch on all devices: `batch OUTPUT [PORT PROCESS]`, the last two for a pair."""

import functools
import pickle
import re
import sys

import jax
import jaxlib._jax
import numpy as np

from niep_jax import solve, solve_batch
from niep_jax._schedule.batch import chunks
from tests.workers.mixed import dense, solve_mixed


def join_pair(port, process):
    # JAX has no option for the address that its CPU collectives listen on.
    jaxlib._jax.make_gloo_tcp_collectives = functools.partial(
        jaxlib._jax.make_gloo_tcp_collectives, hostname="127.0.0.1"
    )
    address = f"127.0.0.1:{port}"
    jax.distributed.initialize(address, 2, int(process), coordinator_bind_address=address)


def placements(calls):
    """The devices on which calls run, without and with a committed argument."""
    second, third = jax.devices()[1:3]
    spectra, found = dense(2), {}
    for name, given in (("default", spectra), ("committed", jax.device_put(spectra, third))):
        with jax.default_device(second):
            results = [solve(given[0]), solve(-abs(given[0]))]
            solve_batch(given)
        devices = [d for x in jax.tree.leaves(results) for d in x.devices()]
        found[name] = {device.id for device in (*devices, *calls[-1][0][2].devices)}
    return found


def main(output, *pair):
    if pair:
        join_pair(*pair)
    calls, build = [], chunks.chunk_program

    def recording(*static):
        def program(*arguments):
            calls.append((static, arguments))
            return build(*static)(*arguments)

        return program

    chunks.chunk_program = recording
    with jax.set_mesh(jax.make_mesh((2, 2), ("x", "y"))):  # the caller's own, which must not matter
        report = {"solutions": solve_mixed(chunk_size=4)}
    (spec, _, mesh, _, shapes), arguments = calls[0]
    report["devices"] = mesh.size
    if not pair:
        report["first members"] = (np.reshape(arguments[0][3].steps, (mesh.size, -1)) >= 0).sum(1)
        spec = next(static[0] for static, _ in calls if not static[1])  # that of the attempts
        with jax.set_mesh(mesh):
            text = build(spec, False, mesh, False, shapes).lower(*arguments).compile().as_text()
        report["collectives"] = re.findall(r" (all-[a-z-]+|collective-[a-z-]+)\(", text)
        exported = jax.export.export(
            build(spec, False, mesh, True, shapes), platforms=["cuda", "tpu"]
        )
        report["lockstep"] = exported(*arguments).mlir_module()
        report["placements"] = placements(calls)
    with open(output, "wb") as file:
        pickle.dump(report, file)


if __name__ == "__main__":
    main(*sys.argv[1:])
