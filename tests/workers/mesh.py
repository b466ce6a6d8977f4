"""Checks of one problem on a mesh of four devices: `mesh NAME` runs the function of that name."""

import functools
import math
import re
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.sharding import AxisType, Mesh

from benchmarks.families import draw, structured
from niep_jax import solve
from niep_jax._certify.compiled import CHUNK
from niep_jax._newton.algebra.sharded import algebra_for
from niep_jax._newton.step import FLOAT32_FROM
from tests.oracle import assert_solves

N = max(FLOAT32_FROM, 2 * CHUNK) + 8
"""Above the number of vectors that the judge holds on every device, which does not grow with n."""


def grid():
    return jax.make_mesh((2, 2), ("x", "y"), (AxisType.Explicit,) * 2)


def line():
    return Mesh(np.array(jax.devices()), ("rows",))


def whole_matrices(text, n):
    """The instructions of a device's program that have an array of n² elements or more."""
    return [
        row[:200]
        for row in text.splitlines()
        for shape in re.findall(r"\b(?:pred|[a-z]+\d+)\[([\d,]+)\]", row.split("metadata=")[0])
        if math.prod(map(int, shape.split(","))) >= n * n
    ]


def solve_in_blocks(case, mesh):
    """Compiles `solve` with its arrays as arguments, reads the program, and runs it."""
    arrays = {name: x for name, x in case.options.items() if name != "structure"}
    structure = case.options.get("structure", "general")
    program = jax.jit(functools.partial(solve, structure=structure, mesh=mesh))
    lowered = program.lower(case.spectrum, **arrays)
    products = [row for row in lowered.as_text().splitlines() if "stablehlo.dot_general" in row]
    assert products and all("[HIGHEST, HIGHEST]" in row for row in products)
    compiled = lowered.compile()
    text = compiled.as_text()
    assert not (found := whole_matrices(text, N)), found[:5]
    for dtype in ("f32", "f64"):  # both CG loops pass blocks round the ring
        assert re.search(rf"{dtype}\[{N // 4},{N}\]\S* collective-permute", text)
    solution = compiled(case.spectrum, **arrays)
    assert solution.cg_steps > 0
    for matrix in (solution.matrix, solution.q, solution.t):
        assert [shard.data.size for shard in matrix.addressable_shards] == [N * N // 4] * 4
    assert_solves(solution, case.spectrum, **case.options)
    return program


def dense():
    case = draw("dense", N, 0)
    program = solve_in_blocks(case, line())
    assert jax.export.export(program, platforms=["cuda", "tpu"])(case.spectrum).nr_devices == 4


def prescribed():
    solve_in_blocks(draw("prescribed", N, 0), grid())


def stationary():
    case = structured("column_stochastic", N, 0)
    case.options["stationary"] = np.linalg.matrix_power(case.source, 50)[:, 0]
    with jax.set_mesh(mesh := grid()):
        solve_in_blocks(case, mesh)


def uneven():
    """An eager call, with an order that the devices do not divide."""
    case = draw("prescribed", 13, 0)
    with jax.set_mesh(mesh := grid()):
        solution = solve(case.spectrum, mesh=mesh, **case.options)
    assert len(solution.matrix.devices()) == 4
    assert_solves(solution, case.spectrum, **case.options)


def algebra():
    """Each operation against NumPy, with padding."""
    n = 13
    sharded, eye = algebra_for(grid(), n), np.eye(n)
    a, b, z = np.random.default_rng(0).standard_normal((3, n, n))
    k, singular = b - b.T, a * (np.arange(n) % 5 != 2)[None, :]
    singular[:, 3] = singular[:, 1]
    q, r = np.linalg.qr(a)
    q *= np.sign(np.diagonal(r))

    @jax.jit
    def operations(a, b, z, q, k, singular):
        basis = sharded.qf(singular)
        return (
            sharded.matmul(a, b),
            *jax.vjp(sharded.matmul, a, b)[1](z),
            jax.vmap(sharded.matmul, (None, 0))(a, jnp.stack([b, z])),
            sharded.qf(a),
            sharded.rotate(q, k),
            basis.T @ basis,
            jnp.tril(basis.T @ singular, -1),
        )

    u, _, vt = np.linalg.svd(q @ (eye + k + k @ k / 2))
    wanted = (a @ b, z @ b.T, a.T @ z, [a @ b, a @ z], q, u @ vt, eye, 0 * eye)
    for found, expected in zip(operations(a, b, z, q, k, singular), wanted, strict=True):
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-12)

    gathered = jax.jit(lambda a: jnp.linalg.inv(sharded.place(a))).lower(a).compile().as_text()
    assert whole_matrices(gathered, n), "the search for whole matrices is blind"
    with pytest.raises(ValueError, match="4 devices, more than the matrix's 3 rows"):
        solve([2, 1, 0], mesh=line())


if __name__ == "__main__":
    globals()[sys.argv[1]]()
