"""Times `sparse=True` against one call of SciPy's eigensolver: `python -m benchmarks.sparse`.

Each solve runs in a process of its own, so that its peak memory can be read.
"""

import argparse
import concurrent.futures
import functools
import json
import multiprocessing
import re
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy.optimize import LinearConstraint
from scipy.sparse import csr_array
from scipy.sparse.linalg import eigs

import niep_jax
from benchmarks import large_graphs as large
from benchmarks import machine
from benchmarks.report import Row, write_page

TEXT = (
    "Written by `python -m benchmarks.sparse`; `benchmarks/large_graphs.py` describes the graphs. "
    "Times are CPU seconds on one core of a loaded machine, from one run of each problem. A unit "
    "is one cold call of SciPy's eigensolver for the same values, to a tolerance of 1e-9 (1e-6 for "
    "LOBPCG). Shift-invert and Lanczos compete on the grid and the geometric graph, and Lanczos "
    "and LOBPCG with Jacobi's preconditioner on the others. The faster at 10,000 nodes is the unit "
    "at every size. A solve includes the judge. Its values are those of weights uniform on [0.5, "
    "1.5], which no scaling of even weights reaches. For an adjacency matrix and a walk they are "
    "the largest, and `free_region` bounds the others from above. `error` is the largest relative "
    "difference from SciPy's values for the result, where those were computed. Memory is the "
    "process's peak, with JAX imported."
)

STRUCTURES = {"laplacian": 25, "reversible": 25, "symmetric": 50}
"""The units that each may take."""

NEAREST = 50
SMALL = 10_000


class Outcome(NamedTuple):
    solution: Any
    seconds: float
    megabytes: int


def _timed(function: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    start = time.process_time()
    return function(*arguments, **options), time.process_time() - start


def _measured(name: str, arguments: tuple[Any, ...], options: dict[str, Any]) -> Outcome:
    warnings.simplefilter("ignore", niep_jax.UnsolvedWarning)
    niep_jax.solve([0, 1], "laplacian", pattern=np.ones((3, 3)), sparse=True)  # imports
    solution, seconds = _timed(getattr(niep_jax, name), *arguments, sparse=True, **options)
    peak = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text(encoding="ascii"))
    return Outcome(solution, seconds, int(peak[0]) // 1024)


def _apart(name: str, *arguments: Any, **options: Any) -> Outcome:
    context = multiprocessing.get_context("spawn")
    with concurrent.futures.ProcessPoolExecutor(1, context) as pool:
        return pool.submit(_measured, name, arguments, options).result()


def _network(graph: str, n: int) -> tuple[csr_array, csr_array]:
    rng = np.random.default_rng(n)
    pattern = large.GRAPHS[graph](n, rng)
    return pattern, large.witness(pattern, rng)


@functools.cache
def _fastest(graph: str, structure: str, k: int = 4) -> str:
    methods = ["Lanczos", "shift-invert" if graph in ("grid", "geometric") else "LOBPCG"]
    if structure == "symmetric" and "LOBPCG" in methods:  # it has no diagonal to precondition by
        return "Lanczos"
    matrix = large.matrix_of(_network(graph, SMALL)[1], structure)
    with warnings.catch_warnings(action="ignore"):
        return min(methods, key=lambda way: _timed(large.leading, matrix, structure, k, way)[1])


def _row(head: Row, outcome: Outcome, unit: float, target: float | None) -> Row:
    solution, units = outcome.solution, outcome.seconds / unit
    met = bool(solution.success) and units <= (target or 0)
    return head | {
        "status": solution.status_name,
        "steps": int(solution.steps),
        "seconds": f"{outcome.seconds:.3g}",
        "unit": f"{unit:.2g}",
        "units": f"{units:.3g}",
        "MB": outcome.megabytes,
        "target": "" if target is None else f"{target}: {'met' if met else 'MISSED'}",
    }


def solved(graph: str, structure: str, n: int, k: int, kind: str = "") -> Row:
    """`kind` is "bounds and total", "hopeless" or nothing."""
    (pattern, weights), method = _network(graph, n), _fastest(graph, structure)
    values, unit = _timed(large.leading, large.matrix_of(weights, structure), structure, k, method)
    options: dict[str, Any] = {"pattern": pattern}
    if structure != "symmetric":
        values[0] = structure == "reversible"
    if structure != "laplacian":
        options["free_region"] = niep_jax.Region(max_real=values[-1])
    if kind:  # a Laplacian, whose trace is twice the total weight
        size = pattern.shape[0]
        trace = csr_array((np.ones(size), np.arange(size) * (size + 1), [0, size]), (1, size**2))
        options["constraints"] = LinearConstraint(trace, weights.sum(), weights.sum())
        options |= {"lower": -1.5, "upper": -0.5}
        values *= 10 if kind == "hopeless" else 1
    outcome = _apart("solve", values, structure, **options)
    head = {"graph": graph, "structure": structure, "nodes": pattern.shape[0], "values": k}
    head |= {"with": kind, "SciPy's best": method, "error": ""}
    if n <= SMALL and outcome.solution.success:
        found = large.leading(outcome.solution.matrix, structure, k, method)
        gaps = np.abs(values - (structure == "reversible"))
        head["error"] = f"{(np.abs(found - values)[1:] / gaps[1:]).max():.0e}"
    return _row(head, outcome, unit, STRUCTURES[structure] if k <= 5 and not kind else None)


def fiedler(graph: str, n: int) -> Row:
    laplacian, method = (
        large.matrix_of(_network(graph, n)[0], "laplacian"),
        _fastest(graph, "laplacian"),
    )
    values, unit = _timed(large.leading, laplacian, "laplacian", 2, method)
    outcome = _apart("nearest", laplacian, [0, 1.5 * values[1]], "laplacian")
    return _nearest_row("Fiedler value × 1.5", graph, laplacian, 0.5, outcome, unit)


def radius(graph: str, n: int) -> Row:
    rng = np.random.default_rng(n)
    matrix = (large.GRAPHS | {"one-way": large.one_way})[graph](n, rng)
    matrix.data = rng.uniform(0.5, 1.5, matrix.nnz)
    (values, _), unit = _timed(
        eigs, matrix, 1, which="LR", v0=rng.random(matrix.shape[0]), tol=1e-9
    )
    outcome = _apart("nearest", matrix, 0.8 * values.real)
    return _nearest_row("directed radius × 0.8", graph, matrix, 0.2, outcome, unit)


def _nearest_row(
    job: str, graph: str, matrix: csr_array, change: float, outcome: Outcome, unit: float
) -> Row:
    share = float(outcome.solution.objective) / (change * np.linalg.norm(matrix.data))
    head = {"job": job, "graph": graph, "nodes": matrix.shape[0]}
    head |= {"distance, over scaling's": f"{share:.3f}", "descent": outcome.solution.stop_reason}
    return _row(head, outcome, unit, NEAREST)


def on_a_device(graph: str, n: int) -> Row:
    """The block iteration that an accelerator runs, here on JAX's CPU device."""
    from niep_jax._certify.sparse.spectrum import measure
    from niep_jax._problem.parse_edges import parse_sparse

    laplacian, method = (
        large.matrix_of(_network(graph, n)[1], "laplacian"),
        _fastest(graph, "laplacian"),
    )
    values, unit = _timed(large.leading, laplacian, "laplacian", 4, method)
    problem, row = parse_sparse([0, *values[1:]], "laplacian", {}, laplacian), {"graph": graph}
    for name, device in (
        ("SciPy", None),
        ("JAX, first", jax.devices()[0]),
        ("JAX", jax.devices()[0]),
    ):
        seen, seconds = _timed(measure, problem, -laplacian, 1e-11, device=device)
        row[name] = f"{seconds / unit:.3g}" if seen.met and seen.risk is not None else "failed"
    return row | {"nodes": n, "unit": f"{unit:.2g}"}


Job = tuple[str, Callable[..., Row], tuple[Any, ...]]


def jobs() -> Iterator[Job]:
    for n in (SMALL, 100_000):
        for number, graph in enumerate(large.GRAPHS):
            for place, structure in enumerate(STRUCTURES):
                yield "A few values", solved, (graph, structure, n, 3 + (number + place) % 3)
            yield "The least change", fiedler, (graph, n)
    yield "A few values", solved, ("grid", "laplacian", 1_000_000, 3)
    for graph in ("one-way", "regular", "scale-free"):
        yield "The least change", radius, (graph, 100_000)
    for graph in ("grid", "small-world"):
        yield "Harder requests", solved, (graph, "laplacian", SMALL, 20)
        for kind in ("bounds and total", "hopeless"):
            yield "Harder requests", solved, (graph, "laplacian", SMALL, 4, kind)
    for graph in ("small-world", "regular", "scale-free"):
        yield "Units for four values from cold, with the judge's count", on_a_device, (graph, SMALL)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", help="run the jobs whose name matches this pattern")
    parser.add_argument("--rows", type=Path, help="a JSON file that keeps rows between runs")
    parser.add_argument("--out", type=Path, default=Path(__file__).parent / "results" / "sparse.md")
    arguments, tables, left = parser.parse_args(), dict[str, list[Row]](), []
    machine.start(float32=False)
    kept = arguments.rows is not None and arguments.rows.exists()
    rows = json.loads(arguments.rows.read_text(encoding="utf-8")) if kept else {}
    for table, function, inputs in jobs():
        name = " ".join(map(str, (function.__name__, *inputs)))
        if re.search(arguments.only, name):
            rows[name] = function(*inputs)
            print(*rows[name].values(), flush=True)
            if arguments.rows is not None:
                arguments.rows.write_text(json.dumps(rows), encoding="utf-8")
        if name in rows:
            tables.setdefault(table, []).append(rows[name])
        else:
            left.append(f"`{name}`")
    text = TEXT + (f"\n\nNot run: {', '.join(left)}." if left else "")
    write_page(arguments.out, "Large networks", text, machine.describe(), tables)


if __name__ == "__main__":
    main()
