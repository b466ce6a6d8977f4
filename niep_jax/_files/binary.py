"""Reads the formats that state their own shape: .npy, .mat and Matrix Market.

Each header is checked against the limits before any array is made.
"""

import io
import re
import struct
import zlib

import numpy as np
import scipy

from niep_jax._files.source import MATRIX, MIB, Limits, decoding
from niep_jax._problem.labels import Labelled

_REFUSED = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook; save it as .xlsx or CSV",
    b"BZh": "compressed with bzip2; unpack it",
    **dict.fromkeys([b"RDX", b"X\n\0\0"], "one of R's own files; use write.csv"),
    b"\x89HDF": "an HDF5 file; save the numbers as CSV, .npy or .mat (-v7)",
    b"MATLAB 7.3": "a MATLAB 7.3 file; save it again with -v7",
    b"%PDF": "a PDF; copy the numbers into a text file",
    b"{\\rtf": "rich text; save it as plain text",
    **{
        bytes([0x80, protocol]): "a pickle, which is never loaded; use np.save or np.savetxt"
        for protocol in range(2, 6)
    },
}
_MAT_NUMERIC = re.compile(r"double|single|u?int\d+|sparse")
_MAT_HEADER_BYTES = 128
_MAT_COMPRESSED = 15
"""The type code of a zlib-compressed variable."""


def read_array(data: bytes, name: str, limits: Limits) -> Labelled | None:
    """The dense or sparse array in `data`, or None if it is text in some other format."""
    for magic, what in _REFUSED.items():
        if data.startswith(magic):
            raise ValueError(f"this is {what}.")
    if data[257:262] == b"ustar":
        raise ValueError("this is a tar archive; unpack it, and name the file of the numbers.")
    if data.startswith(np.lib.format.MAGIC_PREFIX):
        return Labelled(read_npy(data, limits))
    version_5 = data[124:_MAT_HEADER_BYTES] in (b"\x00\x01IM", b"\x01\x00MI")
    if version_5 or (name.lower().endswith(".mat") and b"\0\0" in data[:4]):
        return Labelled(_read_mat(data, limits, version_5))
    return None


def read_npy(data: bytes, limits: Limits | None) -> np.ndarray:
    """With no `limits`, the array may hold text, and the caller has bounded its bytes."""
    stream, npy = io.BytesIO(data), np.lib.format
    with decoding(".npy"):
        first = npy.read_magic(stream) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(
            stream
        )
    if dtype.hasobject:
        raise ValueError("it holds pickled objects, which are never loaded; save a numeric array.")
    if limits:
        if dtype.kind not in "iufc" + "b" * limits.square:
            raise ValueError(f"it holds values of type {dtype}, not numbers.")
        limits.require(shape)
    stream.seek(0)
    with decoding(".npy"):
        array = np.load(stream, allow_pickle=False)
    if stream.read(len(npy.MAGIC_PREFIX)) == npy.MAGIC_PREFIX:
        raise ValueError("it holds several arrays, one after another; save one alone.")
    return array


def _read_mat(data: bytes, limits: Limits, version_5: bool) -> np.ndarray:
    with decoding(".mat"):
        variables = scipy.io.whosmat(io.BytesIO(data))
        fits = not version_5 or _unpacks_within(data, limits.size)
    kinds = {name: kind for name, _, kind in variables}
    shapes = {
        name: shape
        for name, shape, kind in variables
        if _MAT_NUMERIC.fullmatch(kind) or (kind == "logical" and limits.square)
    }
    fields = {}
    for name, shape, kind in variables if fits and limits is MATRIX else ():
        if kind == "struct" and shape == (1, 1):  # SuiteSparse's Problem, whose matrix is A
            record = _variable(data, name)
            if "A" in (record.dtype.names or ()) and record["A"][0, 0].dtype.kind in "biufc":
                fields[f"{name}.A"] = record["A"][0, 0]
    shapes |= {name: field.shape for name, field in fields.items()}
    # A lone number beside a cell array or a struct is no more than a remark on it.
    if {"cell", "struct"} & set(kinds.values()):
        shapes = {name: x for name, x in shapes.items() if max(x) > 1 or name in fields}
    name = _choose_variable(shapes, limits)
    limits.require(shapes[name], sparse=kinds.get(name) in ("sparse", "logical", None))
    if not fits:
        raise limits.too_large("the unpacked file")
    return sound(fields[name] if name in fields else _variable(data, name), ".mat")


def _variable(data: bytes, name: str) -> np.ndarray:
    with decoding(".mat"):
        return scipy.io.loadmat(io.BytesIO(data), variable_names=[name])[name]


def sound(array: np.ndarray, kind: str) -> np.ndarray:
    """Tests a sparse array's indices, which SciPy would otherwise follow out of bounds."""
    with decoding(kind):
        getattr(array, "check_format", lambda: None)()
    return array


def _choose_variable(shapes: dict[str, tuple[int, ...]], limits: Limits) -> str:
    """The only numeric variable, or else the only one with the shape that is wanted."""
    if not shapes:
        raise ValueError("it holds no numeric variable; of a struct, only a matrix A is read.")
    fitting = [
        name
        for name, shape in shapes.items()
        if max(shape) > 1 and (shape[0] == shape[1] if limits.square else min(shape) == 1)
    ]
    names = fitting or list(shapes)
    if len(names) > 1:
        raise ValueError(
            f"it holds several variables that could be the {limits.noun} "
            f"({', '.join(names[:8])}); save that one alone."
        )
    return names[0]


def _unpacks_within(data: bytes, limit: int) -> bool:
    """Whether a .mat file's variables unpack to `limit` bytes or fewer, whatever they claim."""
    tag = struct.Struct("<II" if data[126:_MAT_HEADER_BYTES] == b"IM" else ">II")
    position, total = _MAT_HEADER_BYTES, 0
    while position + tag.size <= len(data):
        kind, size = tag.unpack_from(data, position)
        start, position = position + tag.size, position + tag.size + size
        if kind != _MAT_COMPRESSED:
            continue
        inflater = zlib.decompressobj()
        for offset in range(start, min(position, len(data)), MIB):
            packed = data[offset : min(offset + MIB, position)]
            while packed and not inflater.eof:
                total += len(inflater.decompress(packed, MIB))
                packed = inflater.unconsumed_tail
                if total > limit:
                    return False
    return True


def is_matrix_market(text: str) -> bool:
    return text[:100].lstrip("\ufeff \t\n").lower().startswith("%%matrixmarket")


def read_matrix_market(text: str, limits: Limits) -> np.ndarray:
    data = text.strip().encode() + b"\n"
    with decoding("Matrix Market"):
        rows, columns, stored, layout, field, _ = scipy.io.mminfo(io.BytesIO(data))
    limits.require((rows, columns), sparse=layout == "coordinate")
    if layout == "coordinate" and stored > len(text):
        raise ValueError(f"it claims {stored:,} entries, so it is damaged or cut short.")
    # SciPy reads as much of a line as it understands and drops the rest: 1,5 would be 1.
    count = {"complex": 2, "pattern": 0}.get(field, 1) + 2 * (layout == "coordinate")
    real = r"\d++\.?\d*+(?:[eE][-+]?\d++)?|\.\d++(?:[eE][-+]?\d++)?|(?i:nan|inf(?:inity)?)"
    number = r"[-+]?\d++" if field == "integer" else rf"[-+]?(?:{real})"
    not_entry = re.compile(rf"^(?![ \t]*+(?:(?:{number}(?!\S)[ \t]*+){{{count}}})?$).+", re.M)
    sizes = re.search(r"^[ \t]*+\d.*", text, re.M)
    if sizes and (fault := not_entry.search(text, sizes.end())):
        line = text.count("\n", 0, fault.start()) + 1
        raise ValueError(f"line {line}: {fault[0][:40]!r} is not a Matrix Market {field} entry.")
    with decoding("Matrix Market"):
        return scipy.io.mmread(io.BytesIO(data))
