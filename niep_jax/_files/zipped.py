"""Reads the formats that are zip archives: NumPy's .npz, and an Excel workbook."""

import contextlib
import io
import json
import os
import zipfile

import numpy as np
import scipy

from niep_jax._files.binary import read_npy, sound
from niep_jax._files.records import KEYS, from_mapping
from niep_jax._files.source import Limits, decoding
from niep_jax._files.table import Content, Row, Table
from niep_jax._problem.labels import Labelled, from_json
from niep_jax._problem.numerals import LOOK_ALIKES, fault, is_number, quoted


def read_zip(data: bytes, limits: Limits) -> Content:
    with decoding(".npz or .xlsx"):
        archive = zipfile.ZipFile(io.BytesIO(data))
    names = archive.namelist()
    if sum(member.file_size for member in archive.infolist()) > limits.size:
        raise limits.too_large("the unpacked file")
    if "xl/workbook.xml" in names:
        return _workbook(data, limits)
    if not names or not all(name.endswith(".npy") for name in names):
        raise ValueError("this zip archive is neither .npz nor .xlsx; save the numbers as CSV.")
    with decoding(".npz"):
        members = {name.removesuffix(".npy"): archive.read(name) for name in names}
    arrays = {name: read_npy(member, None) for name, member in members.items()}
    if {"format", "shape", "data"} <= arrays.keys():
        limits.require(tuple(arrays["shape"].ravel().tolist()), sparse=True)
        with decoding(".npz"):
            sparse = scipy.sparse.load_npz(io.BytesIO(data))
        return Labelled(sound(sparse, ".npz"))
    if "niep_jax.solution" in str(arrays.get("header")):
        with decoding(".npz"):
            if limits.square:
                labels = json.loads(str(arrays["header"]))["labels"]
                return Labelled(_saved_matrix(arrays), from_json(labels))
        parts = ["real", "imag"] + ["within"] * ("problem/within" in arrays)
        arrays = {part: arrays.get(f"problem/{part}", np.empty(0)) for part in parts}
    return from_mapping({k: x if x.ndim else str(x) for k, x in arrays.items()}, limits)


def _saved_matrix(arrays: dict[str, np.ndarray]) -> np.ndarray:
    if "matrix" in arrays:
        return arrays["matrix"]
    parts = tuple(arrays[f"matrix/{part}"] for part in ("data", "indices", "indptr"))
    return sound(scipy.sparse.csr_array(parts, shape=(len(parts[2]) - 1,) * 2), ".npz")


def is_saved_solution(path: str) -> bool:
    """Whether `Solution.save` wrote this file, by the names in it."""
    with contextlib.suppress(OSError, zipfile.BadZipFile):
        if os.path.isfile(path := os.path.expanduser(path)):  # a pipe can be read only once
            with zipfile.ZipFile(path) as archive:
                return {"header.npy", "residual.npy"} <= set(archive.namelist())
    return False


def _workbook(data: bytes, limits: Limits) -> Table:
    """The only sheet with numbers on it, or else the one that is named for what is wanted."""
    try:
        import openpyxl
    except ImportError:
        cause = "reading .xlsx needs openpyxl: run 'pip install openpyxl', or save it as CSV."
        raise ValueError(cause) from None

    def cells(sheet: "openpyxl.worksheet.worksheet.Worksheet") -> list[tuple[object, ...]]:
        sheet.reset_dimensions()  # the stated size may be wrong, and is often far too large
        rows, count = [], 0
        for row in sheet.iter_rows():
            if (count := count + len(row) + 1) > limits.size // 8:
                raise ValueError("a sheet is too large")
            # The type "str" with no value is a formula whose result is "".
            rows.append(tuple("" if x.data_type == "str" and not x.value else x.value for x in row))
        return rows

    with decoding(".xlsx"):
        values, formulas = (
            {sheet.title: cells(sheet) for sheet in book.worksheets}
            for computed in (True, False)
            for book in [openpyxl.load_workbook(io.BytesIO(data), True, data_only=computed)]
        )
    sheets = {
        title: [Row(line, list(map(_text, row))) for line, row in enumerate(rows, 1)]
        for title, rows in values.items()
    }
    titles = [t for t, rows in sheets.items() if any(any(map(is_number, r.cells)) for r in rows)]
    titles = titles or [t for t, rows in sheets.items() if any(any(r.cells) for r in rows)][:1]
    titles = [t for t in titles if KEYS[limits.noun].fullmatch(t)] or titles or list(sheets)[:1]
    if len(titles) != 1:
        raise ValueError(
            f"several sheets hold numbers ({', '.join(map(quoted, titles[:8]))}); name the right "
            f"one {limits.noun.split()[-1]!r}, or save it alone."
        )
    rows = sheets[titles[0]]
    for line, (shown, typed) in enumerate(
        zip(values[titles[0]], formulas[titles[0]], strict=False), 1
    ):
        if any(x is None and str(y).startswith("=") for x, y in zip(shown, typed, strict=False)):
            raise fault(line, "a formula has no stored value; open the workbook and save it.")
    width = Table(rows).width
    if width * len(rows) > limits.size // 8:
        raise limits.too_large("the sheet")
    return Table([Row(k, cells + [""] * (width - len(cells))) for k, cells in rows], bare=False)


def _text(value: object) -> str:
    text = "" if value is None else " ".join(str(value).split())
    return signs if is_number(signs := text.translate(LOOK_ALIKES)) else text
