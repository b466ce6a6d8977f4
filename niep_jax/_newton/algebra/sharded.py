"""The O(n³) operations on matrices that are split by rows over devices.

With p devices each holds a block of n/p rows. A product is a loop of p rounds that moves one block
in each, so no device ever holds a whole matrix. Left to itself, XLA's partitioner would gather one
factor on every device. The other operations of `Algebra` are made of products.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Protocol, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jax.sharding import AxisType, Mesh, NamedSharding, PartitionSpec
from jax.typing import DTypeLike
from jaxtyping import Array, Float

from niep_jax._newton.algebra.dense import Algebra
from niep_jax._newton.algebra.product import Multiply, product
from niep_jax._problem.arrays import Count, Matrix, is_traced, matmul, positions

T = TypeVar("T")
Block = Float[Array, "n/p n"]


class Sized(Protocol):
    """The static argument of a program."""

    n: int


def algebra_for(mesh: Mesh, n: int) -> Algebra:
    """Splits rows over all devices of `mesh`, whatever its axes."""
    if not isinstance(mesh, Mesh):
        raise TypeError(
            f"mesh must be a jax.sharding.Mesh, not {mesh!r}. "
            "Make one with jax.make_mesh((jax.device_count(),), ('rows',))."
        )
    if mesh.empty:
        raise ValueError("mesh has no devices.")
    if mesh.size > n:
        raise ValueError(f"mesh has {mesh.size} devices, more than the matrix's {n} rows.")
    return Sharded(Mesh(mesh.devices, mesh.axis_names, (AxisType.Auto,) * len(mesh.axis_names)))


@dataclasses.dataclass(frozen=True)
class Sharded(Algebra):
    mesh: Mesh
    """Its axes are Auto: the compiler lays out the entrywise work between these operations."""

    @property
    def devices(self) -> int:
        return self.mesh.size

    @property
    def rows(self) -> PartitionSpec:
        return PartitionSpec(self.mesh.axis_names)

    def enter(self, program: Callable[..., T]) -> Callable[..., T]:
        """Lets `program(spec, *arrays)` be called where the mesh's axes are Explicit."""

        def entered(spec: Sized, *arrays: object) -> T:
            def bound(*given: object) -> T:
                return program(spec, *jax.tree.map(self._whole_if_vector, given))

            meshes = [jax.typeof(x).sharding.mesh for x in jax.tree.leaves(arrays)]
            for mesh in (jax.sharding.get_abstract_mesh(), *meshes):
                if mesh.explicit_axes:
                    with jax.sharding.use_abstract_mesh(mesh):
                        return self._with_auto_axes(bound, spec.n, arrays)
            return bound(*arrays)

        return entered

    def _whole_if_vector(self, x: object) -> object:
        """Keeps vectors whole on every device: on jax 0.7.2 a TPU cannot split a complex one."""
        if isinstance(x, jax.Array) and is_traced(x) and x.ndim == 1 and x.dtype.kind == "f":
            return lax.with_sharding_constraint(x, NamedSharding(self.mesh, PartitionSpec()))
        return x

    def _with_auto_axes(self, program: Callable[..., T], n: int, arrays: tuple[object, ...]) -> T:
        # Explicit axes cannot split an array unevenly.
        matrices = PartitionSpec() if n % self.devices else self.rows
        anywhere = jax.sharding.auto_axes(program, out_sharding=PartitionSpec())
        shapes = jax.eval_shape(anywhere, *arrays)
        specs = jax.tree.map(lambda x: matrices if x.ndim == 2 else PartitionSpec(), shapes)
        return jax.sharding.auto_axes(program, out_sharding=specs)(*arrays)

    def uniform(self, key: Array, n: int, dtype: DTypeLike) -> tuple[Matrix, Float[Array, "5 n"]]:
        # One array is drawn and cut between rows, so it is drawn in blocks of columns.
        columns = NamedSharding(self.mesh, PartitionSpec(None, *self.rows))
        matrix, vectors = lax.with_sharding_constraint(super().uniform(key, n, dtype), columns)
        return self.place(matrix), vectors

    def matmul(self, a: Matrix, b: Matrix) -> Matrix:
        return self.place(product(self.place(a), self.place(b), self))

    def multiply(self, local: Multiply, a: Matrix, b: Matrix) -> Matrix:
        return self.on_blocks(functools.partial(_ring, local), a, b)

    def thin_matmul(self, a: Array, b: Array) -> Array:
        return matmul(a, b)  # the partitioner moves only the thin array

    def rotate(self, q: Matrix, k: Matrix) -> Matrix:
        return self.polar_step(q, k)

    def qf(self, a: Matrix) -> Matrix:
        return self.gram_schmidt(self.place(a))

    def place(self, a: Matrix) -> Matrix:
        return lax.with_sharding_constraint(a, NamedSharding(self.mesh, self.rows))

    def on_blocks(self, local: Callable[..., Block], *matrices: Matrix) -> Matrix:
        """Runs `local` on each device's rows, padded with zeros so that all have as many."""
        n, rows = len(matrices[0]), self.rows
        padded = (jnp.pad(self.place(m), (0, -n % self.devices)) for m in matrices)
        mapped = jax.shard_map(
            local, mesh=self.mesh, in_specs=rows, out_specs=rows, check_vma=False
        )
        return self.place(mapped(*padded)[:n, :n])


def _axes() -> tuple[str, ...]:
    """Inside `on_blocks`, all axes of the mesh, which together number the blocks."""
    return jax.sharding.get_abstract_mesh().axis_names


def _columns(block: Block, owner: Count) -> Float[Array, "n/p n/p"]:
    """The columns of `block` that have the numbers of `owner`'s rows."""
    return lax.dynamic_slice_in_dim(block, owner * len(block), len(block), 1)


def _ring(local: Multiply, a: Block, b: Block) -> Block:
    """A B. The blocks of B go round the ring of devices, and each meets its columns of A."""
    count, me = lax.axis_size(_axes()), lax.axis_index(_axes())
    onward = [((device + 1) % count, device) for device in range(count)]

    def meet(state: tuple[Block, Block], turn: Count) -> tuple[tuple[Block, Block], None]:
        total, visitor = state
        total += local(_columns(a, (me + turn) % count), visitor)
        return (total, lax.ppermute(visitor, _axes(), onward)), None

    return lax.scan(meet, (jnp.zeros_like(a), b), positions(count))[0][0]
