"""Delivers a result: to files, a pipe or a terminal."""

import argparse
import io
import os
import sys
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import IO

import numpy as np
import scipy

import niep_jax
from niep_jax._cli import inputs, report
from niep_jax._cli.inputs import STANDARD
from niep_jax._cli.problem import is_exact
from niep_jax._cli.report import Record
from niep_jax._files import write
from niep_jax._problem.labels import Labelled
from niep_jax._problem.words import Labels
from niep_jax._result.atomic import replacing, require_writable

PLOT_SUFFIXES = (".png", ".pdf", ".svg")
PLOT_DPI = 150


def is_terminal(stream: IO[str] | None) -> bool:
    return stream is not None and stream.isatty()


def saves(options: argparse.Namespace) -> bool:
    return options.output not in (None, STANDARD)


def require_room(options: argparse.Namespace, suffixes: Collection[str], entries: int) -> None:
    """Raises now whatever would stop the result from being saved after a long run."""
    if saves(options):
        inputs.require_not_input(options.output, options)
        copies = 3 if options.output.lower().endswith(".npz") else 1  # the matrix, q and t
        require_writable(options.output, suffixes, copies * entries)


def require_room_for_matrix(options: argparse.Namespace, n: int) -> None:
    suffixes = write.TEXT if is_exact(options) else (*write.SUFFIXES, ".npz")
    if options.sparse and (options.latex or saves(options)):
        suffixes = (*write.SPARSE, ".npz")
        if options.latex or not options.output.lower().endswith(suffixes):
            raise ValueError(f"--sparse forms no dense matrix: save it as {', '.join(suffixes)}.")
    require_room(options, suffixes, n if options.sparse else n * n)
    if options.plot is not None and is_exact(options):
        raise ValueError("--plot shows an iteration, and an exact matrix has none.")
    if options.plot is not None:
        inputs.require_not_input(options.plot, options)
        require_writable(options.plot, PLOT_SUFFIXES)
        try:
            niep_jax.plot._require_matplotlib()
        except ImportError as error:
            raise ValueError(str(error)) from None


def deliver(
    options: argparse.Namespace,
    result: "niep_jax.Solution | Labelled | None",
    record: Record,
    lines: list[str],
) -> bool:
    """Files come first, so that a closed pipe cannot cost the result."""
    matrix = None
    record |= {"output": None, "plot": None, "labels": getattr(result, "labels", None)}
    if result is None or not record["success"]:
        lines += [f"Did not write {options.output}."] * saves(options)
    elif saves(options):
        if options.output.lower().endswith(".npz") and not isinstance(result, Labelled):
            result.save(options.output)
        else:
            write.write_matrix(options.output, result)
        lines.append(f"Wrote {options.output}.")
        record["output"] = options.output
    else:
        matrix = entries_of(result)
    if options.plot is not None and not isinstance(result, Labelled | None):
        if record["success"] or not os.path.exists(os.path.expanduser(options.plot)):
            write_plot(options.plot, result)
            lines.append(f"Wrote {options.plot}.")
            record["plot"] = options.plot
        else:
            lines.append(f"Did not overwrite {options.plot}.")
    if options.json:
        record["matrix"] = None if matrix is None else report.matrix_record(matrix)
    rows = None if matrix is None or options.json else _rows(matrix, record["labels"], options)
    return finish(options, record, lines, rows)


def entries_of(result: "niep_jax.Solution | Labelled") -> np.ndarray:
    """NumPy's array, or SciPy's sparse one."""
    convert = scipy.sparse.csr_array if hasattr(result.matrix, "tocsr") else np.asarray
    return convert(result.matrix)


def deliver_table(
    options: argparse.Namespace, rows: Iterable[str], record: Record, lines: list[str]
) -> bool:
    """Saves or prints lines of CSV."""
    if not saves(options):
        return finish(options, record, lines, rows)
    with replacing(options.output) as stream:
        stream.writelines(map(str.encode, rows))
    return finish(
        options, record | {"output": options.output}, [*lines, f"Wrote {options.output}."]
    )


def finish(
    options: argparse.Namespace, record: Record, lines: list[str], rows: Iterable[str] | None = None
) -> bool:
    """A pipe gets the data alone, so the words then go to standard error."""
    if options.json:
        print(report.as_json(record))
        return record["success"]
    for text in rows or ():
        # Python's unbuffered output ignores a write that is cut short, but the next one fails.
        print(text.removesuffix("\n"))
    print(end="", flush=True)
    aside = not record["success"] or (rows is not None and is_piped(options))
    print("\n".join(lines), file=sys.stderr if aside else sys.stdout)
    return record["success"]


def is_piped(options: argparse.Namespace) -> bool:
    return options.output == STANDARD or not is_terminal(sys.stdout)


def _rows(matrix: np.ndarray, labels: Labels, options: argparse.Namespace) -> Iterable[str]:
    if options.latex:
        return write.latex_rows(matrix)
    if not is_piped(options):
        return [report.matrix_text(matrix, labels) + "\n"]
    if not options.sparse:
        return write.text_rows(matrix, ",", labels)
    write.matrix_market(stream := io.BytesIO(), matrix, labels)
    return [stream.getvalue().decode()]


def write_plot(path: str, solution: "niep_jax.Solution") -> None:
    from matplotlib.figure import Figure  # not pyplot, which may look for a display

    figure = Figure(figsize=niep_jax.plot.SUMMARY_SIZE, layout="constrained")
    niep_jax.plot.summary(solution, axes=figure.subplots(1, 3))
    with replacing(path) as stream:
        figure.savefig(stream, format=Path(path).suffix[1:].lower(), dpi=PLOT_DPI)
