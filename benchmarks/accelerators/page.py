"""Keeps the rows in accelerators.json, and writes accelerators.md from them."""

import json
import os
import platform
from collections.abc import Iterable
from importlib import metadata
from pathlib import Path
from typing import Any

from benchmarks.accelerators.plan import COUNTED, MOST_SECONDS, PACKAGES, TARGETS, programs_for

Row = dict[str, Any]

INTRODUCTION = f"""# Compiling for accelerators

Written by `python -m benchmarks.accelerators`. The real compilers made these programs for devices
that were only described to them. Nothing was run there, so no figure is a speed.
The devices are a TPU v5e, in float32, and an NVIDIA T4, in float64. A name ends with the order n.

| program | what is compiled, under `jax.jit` |
| --- | --- |
| `solve` | `solve` of a complex spectrum: both stages, the restarts and the judge |
| `first_stage` | the same with `method="first_stage"` |
| `batch` | `jax.vmap(solve)` of 1024 spectra |
| `bounds` | a Markov chain with a lower and an upper bound on each entry |
| `network` | symmetric weights on a ring, with six neighbours to a node |
| `sparse` | the block iteration of `sparse=True`, whose memory is far below one array |
| `derivative` | `jax.grad` of a function of the matrix |
| `mesh` | `solve` on four devices |
| `readme` | a Markov chain whose eigenvalues are Python's numbers |
| `small_pieces` | `solve`, with `xla_tpu_scoped_vmem_limit_kib` at 5120 |

For the TPU, `network`, `derivative` and `readme` are traced with float64 on, and fall back on
float32. Its compiler writes each operation out for as large a piece of its arrays as fits in fast
memory, which is why large orders take so long. By its estimate at n = 8192, our loop over blocks
takes 1.9 times the cycles of a whole product.

- *CPU-s* is one measurement of tracing and compiling, over all threads. The target is \
{MOST_SECONDS}, and a miss is bold.
  In brackets is its ratio to release b78856b's in the same run, where the target is 0.5.
- *Scratch* is the compiler's temporary memory, and *memory* adds arguments and results. The unit is
  one n×n array: float32 on the TPU, float64 on the T4, for each problem of a batch, and a device's
  share of it on a mesh. What a TPU keeps on the chip is not counted. At a small n, padding and
  buffers of a fixed size outweigh the arrays.
- *Loops* counts the `while` instructions of the compiled program.
- *Library calls* are its custom calls to linear algebra other than products."""

RING = """## A product on a mesh

The scratch memory of Q T Qᵀ, in a device's shares of a matrix, compiled for T4s at n = 8192 with
jax 0.12.1. It was measured apart from this command.

| devices | 4 | 16 | 64 |
| --- | --- | --- | --- |
| our ring of blocks | 3.3 | 3.3 | 4.0 |
| XLA's partitioner | 5.1 | 17 | 66 |"""

PRODUCTS = """## Products in float32

A GPU's program for a float64 solve, interpreted on a CPU with a counter on every product and FFT.
A product counts as 2mnk operations, and a real FFT of N numbers as 2.5·N·log₂N. `dense` and
`prescribed` are the paper's Examples 1 and 2, with seed 0. The eigenvalue error is LAPACK's, over
ρ. In brackets is the same solve with `Newton(float32_cg=False)`, all in float64."""

FACTORIZATIONS = ("solver", "qr", "eigh", "cholesky", "triangular", "ludecomp", "invertdiag")


def conditions(part: str) -> str:
    """Holds no host name, user name or path."""
    versions = [f"{name} {metadata.version(name)}" for name in ("jax", *PACKAGES.get(part, ()))]
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    host = f"{next(names, platform.machine())}, {os.cpu_count()} cores"
    return f"{', '.join(versions)}, Python {platform.python_version()}, on {host}"


def load(folder: Path) -> dict[str, Row]:
    file = folder / "accelerators.json"
    return json.loads(file.read_text("utf-8")) if file.exists() else {}


def save(folder: Path, key: str, row: Row) -> None:
    """Replaces one row, and keeps those of other runs."""
    rows = load(folder) | {key: row}
    lines = (f" {json.dumps(key)}: {json.dumps(rows[key])}" for key in sorted(rows))
    (folder / "accelerators.json").write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")
    (folder / "accelerators.md").write_text(text(rows), "utf-8")


def text(rows: dict[str, Row]) -> str:
    parts = [INTRODUCTION]
    for target, device in TARGETS.items():
        versions = {key.split()[1] for key in rows if key.startswith(target)}
        for version in sorted(versions, key=lambda v: [x.zfill(9) for x in v.split(".")]):
            keys = {p.name: f"{target} {version} {p.name}" for p in programs_for(target)}
            found = {name: rows[key] for name, key in keys.items() if key in rows}
            head = "program", "CPU-s", "scratch", "memory", "loops", "library calls"
            table = _table(head, ([name, *_compiled(row)] for name, row in found.items()))
            parts += [f"## {device}, jax {version}", table, _measured_with(found.values())]
            if missing := [f"`{name}`" for name in keys if name not in found]:
                parts[-1] += f" Not tried: {', '.join(missing)}."
    keys = {(family, n): f"products {family} {n}" for family, n in COUNTED}
    if counted := {case: rows[key] for case, key in keys.items() if key in rows}:
        head = "family", "n", "in float32", "operations", "residual", "eigenvalue error"
        table = _table(head, ([*case, *_counted(row)] for case, row in counted.items()))
        parts += [PRODUCTS, table, _measured_with(counted.values())]
    return "\n\n".join([*parts, RING]) + "\n"


def _compiled(row: Row) -> list[Any]:
    if "failure" in row:
        return [f"**failed:** {row['failure']}"]
    seconds = f"{row['seconds']:.0f}"
    if row.get("released"):
        seconds += f" ({row['seconds'] / row['released']:.2f})"
    calls = [f"`{x}`" for x in row["calls"] if any(word in x.lower() for word in FACTORIZATIONS)]
    return [
        f"**{seconds}**" if row["seconds"] > MOST_SECONDS else seconds,
        *(f"{row[name]:.0f}" for name in ("scratch", "memory", "loops")),
        ", ".join(calls) or "none",
    ]


def _counted(row: Row) -> list[Any]:
    if "failure" in row:
        return [f"**failed:** {row['failure']}"]
    mixed, double = row["mixed"], row["double"]
    names = "operations", "residual", "error"
    return [f"{mixed['share']:.0%}", *(f"{mixed[x]:.1e} ({double[x]:.1e})" for x in names)]


def _table(head: tuple[str, ...], rows: Iterable[list[Any]]) -> str:
    lines = [head, ["---"] * len(head), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def _measured_with(rows: Iterable[Row]) -> str:
    return " ".join(f"With {each}." for each in sorted({row["conditions"] for row in rows}))
