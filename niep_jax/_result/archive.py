"""`Solution.save` and `load`: a result and its problem in one .npz file. See docs/files.md."""

import dataclasses
import json
import os
import zipfile
from typing import Any

import jax
import numpy as np

from niep_jax import __version__
from niep_jax._problem.arrays import is_traced
from niep_jax._problem.keywords import ProblemOptions, keywords
from niep_jax._problem.labels import aligned, as_json, from_json, order_of
from niep_jax._problem.parse import parse
from niep_jax._problem.record import from_record, to_record
from niep_jax._result.atomic import replacing, require_writable
from niep_jax._result.pickling import completed
from niep_jax._result.solution import Solution, Status, with_problem

FORMAT, VERSION = "niep_jax.solution", 1
PROBLEM = "problem/"

_WHOLE = (
    "status",
    "steps",
    "cg_steps",
    "evaluations",
    "attempts",
    "reason_code",
    "stop_code",
    "route_code",
)
_VECTORS = ("history", "objective_history", "reason_figures")


def save(solution: Solution, path: Any, spectrum: Any, **options: Any) -> None:
    if is_traced(solution):
        raise TypeError("save writes a file, so call it outside jax.jit and jax.vmap.")
    require_writable(path, [".npz"])
    if spectrum is not None or options:
        solution = _with_keywords(solution, spectrum, **options)
    arrays = {name: getattr(solution, name) for name in _array_fields(type(solution))}
    header = {"format": FORMAT, "version": VERSION, "written_by": f"niep_jax {__version__}"}
    header |= {"kind": type(solution).__name__, "labels": as_json(solution.labels), "problem": None}
    if solution.problem is not None:
        header["problem"], asked = to_record(solution.problem)
        arrays |= {PROBLEM + name: array for name, array in asked.items()}
    arrays = {"header": json.dumps(header | {"arrays": sorted(arrays)}), **arrays}
    with replacing(path) as stream, zipfile.ZipFile(stream, "w") as archive:
        for name, array in arrays.items():
            entry = zipfile.ZipInfo(f"{name}.npy")  # undated, so that equal results are equal files
            # Masks and bounds shrink a great deal, and a dense matrix hardly at all.
            entry.compress_type = zipfile.ZIP_DEFLATED if PROBLEM in name else zipfile.ZIP_STORED
            with archive.open(entry, "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)


def _array_fields(cls: type) -> list[str]:
    return [field.name for field in dataclasses.fields(cls) if field.name != "labels"]


def _with_keywords(
    solution: Solution, spectrum: Any, structure: str = "general", **options: Any
) -> Solution:
    """For a batch, `spectrum` has a row for each solution or is shared, and the rest is shared."""
    for name in options.keys() - keywords(ProblemOptions).keys():
        raise TypeError(f"save() got an unexpected keyword argument {name!r}")
    if spectrum is None:
        raise TypeError("save() needs spectrum together with the problem's other keywords.")
    shape, n = np.shape(solution.status), solution.matrix.shape[-1]
    rows = [spectrum]
    if shape and np.shape(spectrum)[:-1] == shape:
        rows = list(np.reshape(spectrum, (-1, np.shape(spectrum)[-1])))
    problems = [parse(row, structure, matrix=solution, **options) for row in rows]
    if problems[0].n != n:
        raise ValueError(f"The problem has order {problems[0].n}, but the matrix is {n}×{n}.")

    def stacked(*leaves: np.ndarray) -> np.ndarray:
        if all(np.array_equal(leaf, leaves[0]) for leaf in leaves):
            return np.broadcast_to(leaves[0], (*shape, *leaves[0].shape))
        return np.reshape(leaves, (*shape, *leaves[0].shape))

    problem = jax.tree.map(stacked, *problems)
    return with_problem(aligned(solution, "matrix", problem.labels), problem)


def load(path: str | os.PathLike[str]) -> Solution:
    """Reads what `Solution.save` wrote: one solution, a batch or an `Optimum`, with its problem.

    The arrays are NumPy's, in the precision that they were saved in. No pickle is ever loaded.

    Raises:
        ValueError: the file is damaged, is something else, or needs a newer niep_jax.
        OSError: the file cannot be opened.

    >>> niep_jax.solve([5, -1 + 1j, -1 - 1j, 0.5]).save("found.npz")
    >>> niep_jax.verify(niep_jax.load("found.npz")).ok
    True
    """
    name = os.fspath(path)
    with open(os.path.expanduser(name), "rb") as stream:
        if stream.read(2) != b"PK":
            raise ValueError(f"{name} is not a saved solution, or is damaged: it is no .npz file.")
        try:
            with zipfile.ZipFile(stream) as archive:
                header = _header(archive)
                arrays = {key: _member(archive, key) for key in header["arrays"]}
            return _solution(header, arrays)
        except _OtherFile as error:
            raise ValueError(f"{name} {error}") from None
        except Exception as error:  # zipfile, zlib, json and NumPy each have several
            cause = f"{error.args[0]} is missing" if type(error) is KeyError else str(error)
            raise ValueError(f"{name} is damaged or cut short ({cause[:120]}).") from None


class _OtherFile(Exception):
    """A sound file that this version does not read."""


def _member(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    if f"{name}.npy" not in archive.namelist():
        raise KeyError(name)
    with archive.open(f"{name}.npy") as member:
        array = np.lib.format.read_array(member, allow_pickle=False)
        if member.read(1):  # reaching the end also tests the checksum
            raise ValueError(f"{name} is longer than its shape")
        return array


def _header(archive: zipfile.ZipFile) -> dict[str, Any]:
    text = str(_member(archive, "header")) if "header.npy" in archive.namelist() else ""
    if FORMAT not in text:
        raise _OtherFile("is not a saved solution. For the matrix in it, use read_matrix.")
    header = json.loads(text)
    if type(header["version"]) is not int:
        raise ValueError("its version is not a whole number")
    if header["version"] > VERSION:
        raise _OtherFile(
            f"was saved in a newer format, version {header['version']}, and niep_jax "
            f"{__version__} reads up to version {VERSION}. Upgrade niep_jax."
        )
    return header


def _solution(header: dict[str, Any], arrays: dict[str, np.ndarray]) -> Solution:
    cls: type[Solution] = Solution
    if header["kind"] == "Optimum":
        from niep_jax._result.optimum import Optimum

        cls = Optimum
    elif header["kind"] != "Solution":
        raise ValueError(f"its kind is {header['kind']!r}")
    arrays = completed(arrays)
    fields: dict[str, Any] = {name: arrays[name] for name in _array_fields(cls)}
    shape, n = fields["status"].shape, fields["matrix"].shape[-1]
    for name, array in fields.items():
        own = (n, n) if name in ("matrix", "q", "t") else array.shape[-1:] * (name in _VECTORS)
        if array.shape != (*shape, *own) or array.dtype.kind not in "iu" + "bf" * (
            name not in _WHOLE
        ):
            raise ValueError(f"{name} has the wrong shape or type")
    status, labels = fields["status"], from_json(header["labels"])
    if not np.isin(status, list(Status)).all() or (fields["success"] != (status == 0)).any():
        raise ValueError("status and success disagree")
    if labels is not None and (len(labels) != n or order_of(labels, labels) is None):
        raise ValueError("the labels do not fit the matrix")
    solution = cls(**fields, labels=labels)
    if header["problem"] is None:
        return solution
    if type(size := header["problem"]["size"]) is not int or size != n:
        raise ValueError("the problem does not fit the matrix")
    asked = {k.removeprefix(PROBLEM): x for k, x in arrays.items() if k.startswith(PROBLEM)}
    return with_problem(solution, from_record(header["problem"], asked, shape, labels))
