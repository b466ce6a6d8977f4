"""`Solution.save`: a result and its problem in one .npz file. docs/files.md has the format."""

import json
import os
import zipfile
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from niep_jax import __version__
from niep_jax._problem.keywords import ProblemOptions, keywords
from niep_jax._problem.labels import as_json, from_json, require_distinct
from niep_jax._problem.parse import parse
from niep_jax._problem.problem import Problem
from niep_jax._result.atomic import replacing, require_writable
from niep_jax._result.convert import is_sparse
from niep_jax._result.pickling import array_fields, completed, stored_problem

if TYPE_CHECKING:
    from niep_jax._result.solution import Solution

FORMAT, VERSION = "niep_jax.solution", 2
PROBLEM = "problem/"
CSR = ("data", "indices", "indptr")
"""A sparse matrix is stored as these three arrays, each with the prefix "matrix/"."""


def save(solution: "Solution", path: str | os.PathLike[str]) -> None:
    require_writable(path, [".npz"])
    if solution.labels is not None:
        saved = from_json(as_json(solution.labels))
        require_distinct(saved, "A file keeps labels such as dates as text, and then this solution")
    fields = completed(type(solution), vars(solution))
    arrays = {name: fields[name] for name in array_fields(type(solution))}
    if is_sparse(solution.matrix):
        matrix = arrays.pop("matrix")
        arrays |= {f"matrix/{part}": getattr(matrix, part) for part in CSR}
    header = {"format": FORMAT, "version": VERSION, "written_by": f"niep_jax {__version__}"}
    header |= {"kind": type(solution).__name__, "labels": as_json(solution.labels), "problem": None}
    if solution.problem is not None:
        header["problem"], asked = stored_problem(solution.problem)
        arrays |= {PROBLEM + name: array for name, array in asked.items()}
    arrays = {"header": json.dumps(header | {"arrays": sorted(arrays)}), **arrays}
    with replacing(path) as stream, zipfile.ZipFile(stream, "w") as archive:
        for name, array in arrays.items():
            entry = zipfile.ZipInfo(f"{name}.npy")  # undated, so that equal results are equal files
            # Masks and bounds shrink a great deal, and a dense matrix hardly at all.
            entry.compress_type = zipfile.ZIP_DEFLATED if PROBLEM in name else zipfile.ZIP_STORED
            with archive.open(entry, "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)


def stated_problem(
    solution: "Solution", spectrum: Any, structure: str = "general", **options: Any
) -> Problem:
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

    return jax.tree.map(stacked, *problems)
