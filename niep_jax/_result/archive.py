"""`load`: reads a saved result, and trusts nothing in the file. docs/files.md has the format."""

import json
import os
import zipfile
from typing import TYPE_CHECKING, Any

import numpy as np

from niep_jax import __version__
from niep_jax._problem.labels import from_json, order_of
from niep_jax._result.ensemble import Ensemble
from niep_jax._result.optimum import Optimum
from niep_jax._result.pickling import Fields, array_fields, completed, restored_problem
from niep_jax._result.saving import CSR, FORMAT, PROBLEM, VERSION
from niep_jax._result.solution import Solution, with_problem
from niep_jax._result.status import Status

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Header = dict[str, Any]
"""As JSON gave it."""

_KINDS = {cls.__name__: cls for cls in (Solution, Optimum, Ensemble)}
_WHOLE = ("status", "steps", "evaluations", "attempts", "_code")
"""How the names of the fields that hold integers end."""
_VECTORS = ("history", "objective_history", "reason_figures")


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


def _header(archive: zipfile.ZipFile) -> Header:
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


def _sparse_matrix(arrays: dict[str, np.ndarray]) -> "csr_array":
    from scipy.sparse import csr_array

    data, indices, starts = (arrays[f"matrix/{part}"] for part in CSR)
    if indices.dtype.kind != "i" or starts.dtype.kind != "i":
        raise ValueError("matrix has the wrong shape or type")
    matrix = csr_array((data, indices, starts), (starts.size - 1,) * 2)
    matrix.check_format(full_check=True)  # SciPy's products would follow a bad index
    return matrix


def _solution(header: Header, arrays: dict[str, np.ndarray]) -> Solution:
    if (cls := _KINDS.get(header["kind"])) is None:
        raise ValueError(f"its kind is {header['kind']!r}")
    if sparse := "matrix/data" in arrays:
        arrays["matrix"] = _sparse_matrix(arrays)
    arrays = completed(cls, arrays)
    fields: Fields = {name: arrays[name] for name in array_fields(cls)}
    shape, n = fields["status"].shape, fields["matrix"].shape[-1]
    k = fields["t"].shape[-1] if sparse else n
    for name, array in fields.items():
        own = {"matrix": (n, n), "q": (n, k), "t": (k, k)}.get(name, ())
        own = array.shape[-1:] if name in _VECTORS else own
        kinds = "iu" if name.endswith(_WHOLE) else "iubf"
        whole = name in getattr(cls, "OF_WHOLE_BATCH", ())
        if array.shape != (() if whole else (*shape, *own)) or array.dtype.kind not in kinds:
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
    if sparse != ("edge_rows" in asked):
        raise ValueError("the problem does not fit the matrix")
    return with_problem(solution, restored_problem(header["problem"], asked, shape, labels))
