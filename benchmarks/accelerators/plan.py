"""The programs that are compiled, and for what. This file does not import JAX."""

from importlib import metadata
from typing import NamedTuple

TARGETS = {"tpu": "TPU v5e", "t4": "T4"}

_CUDA_12 = ("jax-cuda12-plugin", "jax-cuda12-pjrt", "nvidia-cuda-nvcc-cu12")
_CUDA_13 = ("jax-cuda13-plugin", "jax-cuda13-pjrt", "nvidia-cuda-nvcc")
_HAS_CUDA_12 = any(metadata.distributions(name=_CUDA_12[0]))

PACKAGES = {"tpu": ("libtpu",), "t4": _CUDA_12 if _HAS_CUDA_12 else _CUDA_13}
"""The compilers."""

MOST_SECONDS = 60
"""The target for each compilation, in CPU seconds."""

GUARDS = {
    "JAX_PLATFORMS": "cpu",
    "JAX_SKIP_CUDA_CONSTRAINTS_CHECK": "1",
    "TPU_SKIP_MDS_QUERY": "1",
    "TPU_ACCELERATOR_TYPE": "v5litepod-4",
    "TPU_WORKER_HOSTNAMES": "localhost",
    "TPU_WORKER_ID": "0",
}
"""Without this environment, the TPU library asks a cloud host what it runs on."""


class Program(NamedTuple):
    kind: str
    """A function of `programs.py`."""
    n: int
    batch: int = 1
    devices: int = 1

    @property
    def name(self) -> str:
        return f"{self.kind}-{self.n}"


PROGRAMS = (
    Program("solve", 64),
    Program("solve", 1024),
    Program("solve", 8192),
    Program("first_stage", 8192),
    Program("batch", 10, batch=1024),
    Program("bounds", 64),
    Program("bounds", 8192),
    Program("network", 100),
    Program("network", 300),
    Program("sparse", 100_000),
    Program("derivative", 64),
    Program("mesh", 1024, devices=4),
    Program("readme", 4),
    Program("small_pieces", 1024),
)

ONLY_FOR = {"readme-4": "tpu", "small_pieces-1024": "tpu", "bounds-8192": "t4"}
ONLY_FOR["sparse-100000"] = "t4"
"""`bounds-8192` is there for its memory, and a TPU's compiler would take minutes over it."""

SMALL_PIECES = {"xla_tpu_scoped_vmem_limit_kib": 5120}
"""A TPU's compiler writes each operation out for as large a piece of its arrays as fits in this
much fast memory. At 4096, libtpu 0.0.53 aborts."""

COMPARED = ("solve-1024", "batch-10")
"""These are compiled for the TPU from the last release too. The target is half of its time."""

FLOAT64_ON_TPU = ("network", "derivative", "readme")
"""These are traced for a TPU with float64 on, so that the fallback on float32 is compiled too."""


def programs_for(target: str) -> list[Program]:
    return [program for program in PROGRAMS if ONLY_FOR.get(program.name, target) == target]


COUNTED = [(family, n) for family in ("dense", "prescribed") for n in (200, 1000)]
"""The solves whose products are counted. The families are the paper's Examples 1 and 2."""
