"""Matrices, grids and distributions; the binary formats; size limits; and writing."""

import io
import os
import pickle
import struct
import subprocess
import sys
import zlib

import numpy as np
import pytest
import scipy.io
import scipy.sparse

from niep_jax import read_matrix, read_spectrum, write_matrix
from niep_jax._files import read_distribution, read_entries, source, write

MATRIX = np.array([[0.5, 0.25, 0], [1, 2, 3], [0, 0.125, 4]])
GRID = np.array([[np.nan, 0.5, np.nan], [np.nan] * 3, [0, np.nan, np.nan]])


@pytest.mark.parametrize(
    "text",
    [
        "0.5,0.25,0\n1,2,3\n0,0.125,4\n",
        "1/2 1/4 0\n1 2 3\n0 1/8 4",
        "Matrix;;\n\n0,5;0,25;0\n1;2;3\n;;\n0;0,125;4\n",
        ",0,1,2\n0,0.5,0.25,0\n1,1,2,3\n2,0,0.125,4\n",
        "0,1,2\n0.5,0.25,0\n1,2,3\n0,0.125,4\n",
        "from,a,b,c\na,0.5,0.25,0\nb,1,2,3\nc,0,0.125,4\n",
        "     0      1  2\n0  0.5  0.250  0\n1  1.0  2.000  3\n2  0.0  0.125  4",
        '"","V1","V2","V3"\n"1",0.5,0.25,0\n"2",1,2,3\n"3",0,0.125,4\n',
        '"V1" "V2" "V3"\n"1" 0.5 0.25 0\n"2" 1 2 3\n"3" 0 0.125 4\n',
        "     [,1] [,2]\n[1,] 0.5 0.25\n[2,] 1 2\n[3,] 0 0.125\n [,3]\n[1,] 0\n[2,] 3\n[3,] 4",
        "A =\n 1.0e-01 *\n Columns 1 through 2\n5 2.5\n10 20\n0 1.25\n Column 3\n0\n30\n40\n",
        "A = [0.5 0.25 0; 1 2 3; 0 0.125 4];",
        "[0.5, 1, 0\n0.25, 2, 0.125\n0, 3, 4]'",
        "3×3 Matrix{Float64}:\n 0.5 0.25 0.0\n 1.0 2.0 3.0\n 0.0 0.125 4.0",
        "{{1/2, 1/4, 0}, {1, 2, 3}, {0, 1/8, 4}}",
        '{"eigenvalues": [1, 2, 3], "matrix": [[0.5, 0.25, 0], [1, 2, 3], [0, 0.125, 4]]}',
        repr(MATRIX),
        str(MATRIX),
    ],
)
def test_matrix_forms(text):
    np.testing.assert_array_equal(read_matrix(io.StringIO(text)), MATRIX, strict=True)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2,3\n4,5,6", "line 1: a matrix must be square.*2×3"),
        ("1,2\n3", "line 2: rows differ"),
        ("1,2\n3,", "line 2: a value is missing"),
        ("1,2\n3,1e999", "line 2.*not finite"),
        ("1,2i\n3,4", r"entry \(1, 2\) is 2j, which is not real"),
        (",a,b\nb,1,2\nc,3,4", "a row 'c' and a column 'a'"),
        ("%%MatrixMarket matrix array real general\n1 1\n1,5\n", "line 3: '1,5'"),
        ("%%MatrixMarket matrix array real general\n2 2\n1\n", "cut short"),
        ("%%MatrixMarket matrix coordinate real general\n90000 90000 1\n1 1 1\n", "too large"),
    ],
)
def test_matrix_refusals(text, message):
    with pytest.raises(ValueError, match=message):
        read_matrix(io.StringIO(text))


@pytest.mark.parametrize(
    "text",
    [
        ",0.5,\n,,\n0,,\n",
        ";0,5;\r\n;;\r\n0;;\r\n\r\n",
        "\t0.5\t\n\t\t\n0\t\t\n",
        "* 0.5 *\n? . x\n0 NaN NA",
        "Known entries,,\n,0.5,\n,,\n0,,\n",
        ",0.5,,\n,,,\n0,,,\n",
        ",0,1,2\n0,,0.5,\n1,,,\n2,0.0,,\n",
        ",a,b,c\na,,0.5,\nb,,,\nc,0,,\n",
        ",a,b,c\na,,0.5,\n,,,\nb,,,\nc,0,,\n,,,\n",
        '"","V1","V2","V3"\n"1",NA,0.5,NA\n"2",NA,NA,NA\n"3",0,NA,NA\n',
        "[[null, 0.5, null], [null, null, null], [0, null, null]]",
        repr(GRID),
    ],
)
def test_grid_forms(text):
    mask, values = read_entries(io.StringIO(text), 3)
    np.testing.assert_array_equal(mask, ~np.isnan(GRID), strict=True)
    np.testing.assert_array_equal(values, np.nan_to_num(GRID), strict=True)


def test_a_grid_keeps_its_blank_first_row():
    mask, _ = read_entries(io.StringIO(",,\n,,\n,,1\n"), 3)
    assert np.argwhere(mask).tolist() == [[2, 2]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (",0.5,\n0,,\n", "2×3, counting blank cells"),
        (",,\n,0.5,\n0,,\n,,\n", "4×3, counting blank cells"),
        ("   0.5\n1 2 3\n0", "line 1: a row of prescribed entries needs 3 cells"),
        (",O.5,\n,,\n0,,\n", "line 1: 'O.5' is not a number"),
        (",about 0.5,\n,,\n0,,1\n", "line 1: 'about 0.5' is not a number"),
        (",a,b,c\n,-,-,-\na,,0.5,\nb,,,\nc,0,,\n", "4×3, counting blank cells"),
        ("a,b,c,d\n1,,1,1\n1,,1,1\n1,,1,1\n", "3×4, counting blank cells"),
        ("1,2\n3,4", "the grid is 2×2, but the matrix is 3×3"),
        ("%%MatrixMarket matrix coordinate real general\n3 3 1\n1 1 1\n", "free or zero"),
    ],
)
def test_grid_refusals(text, message):
    with pytest.raises(ValueError, match=message):
        read_entries(io.StringIO(text), 3)


@pytest.mark.parametrize(
    "text",
    [
        "0.5 0.3 0.2",
        "1/2, 3/10, 1/5",
        "state;share\nsun;50%\nrain;30 %\nsnow;20%",
        "Details,Values\nstate,probability\nsun,0.5\nrain,0.3\nsnow,0.2",
        "sun,rain,snow\n0.5,0.3,0.2",
        "pi\n0.5\n0.3\n0.2",
        ",pi\n0,0.5\n1,0.3\n2,0.2",
        '{"stationary": [0.5, 0.3, 0.2], "eigenvalues": [1, 0.5]}',
    ],
)
def test_distribution_forms(text):
    np.testing.assert_array_equal(read_distribution(io.StringIO(text)), [0.5, 0.3, 0.2])


@pytest.mark.parametrize("suffix", write.SUFFIXES)
@pytest.mark.parametrize("n", [1, 2, 7])
def test_written_matrices_read_back_bit_for_bit(tmp_path, suffix, n):
    rng = np.random.default_rng(n)
    matrix = rng.random((n, n)) * 10.0 ** rng.integers(-300, 300, (n, n))
    path = tmp_path / f"matrix{suffix.upper() if n == 2 else suffix}"
    write_matrix(path, matrix)
    np.testing.assert_array_equal(read_matrix(path), matrix, strict=True)
    assert list(tmp_path.iterdir()) == [path]


def test_other_programs_read_what_is_written(tmp_path):
    readers = {
        "a.csv": lambda path: np.loadtxt(path, delimiter=","),
        "a.npy": np.load,
        "a.mat": lambda path: scipy.io.loadmat(path, appendmat=False, variable_names=["A"])["A"],
    }
    for name, reader in readers.items():
        write_matrix(tmp_path / name, MATRIX)
        np.testing.assert_array_equal(reader(tmp_path / name), MATRIX)


def test_an_interrupted_write_leaves_the_old_file(tmp_path, monkeypatch):
    def interrupted(stream, *_):
        stream.write(b"half")
        raise KeyboardInterrupt

    path = tmp_path / "a.csv"
    path.write_text("old")
    monkeypatch.setattr(write, "_write", interrupted)
    with pytest.raises(KeyboardInterrupt):
        write_matrix(path, MATRIX)
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.skipif(os.name != "posix", reason="needs links and permission bits")
def test_writing_keeps_a_link_and_the_permissions(tmp_path):
    target, link = tmp_path / "target.csv", tmp_path / "link.csv"
    target.write_text("old")
    target.chmod(0o640)
    link.symlink_to(target)
    write_matrix(link, MATRIX)
    assert link.is_symlink() and target.stat().st_mode & 0o777 == 0o640
    np.testing.assert_array_equal(read_matrix(target), MATRIX)


@pytest.mark.parametrize(
    ("name", "matrix", "error", "message"),
    [
        ("a.xlsx", MATRIX, ValueError, "must end in one of .csv"),
        ("missing/a.csv", MATRIX, FileNotFoundError, "folder does not exist"),
        ("a.csv", MATRIX[0], ValueError, "2-D"),
        ("a.csv", MATRIX * 1j, TypeError, "real numbers"),
    ],
)
def test_write_refusals(tmp_path, name, matrix, error, message):
    with pytest.raises(error, match=message):
        write_matrix(tmp_path / name, matrix)
    assert not list(tmp_path.iterdir())


def npy(array):
    stream = io.BytesIO()
    np.save(stream, array)
    return stream.getvalue()


def mat(variables, **options):
    stream = io.BytesIO()
    scipy.io.savemat(stream, variables, **options)
    return stream.getvalue()


def npy_claiming(shape):
    stream = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        stream, {"descr": "<f8", "fortran_order": False, "shape": shape}
    )
    return stream.getvalue()


def mat_padded(size):
    """A compressed variable whose header claims two values, with `size` more bytes behind it."""
    plain = mat({"x": [1.0, 2.0]})
    packed = zlib.compress(plain[128:] + bytes(size))
    return plain[:128] + struct.pack("=II", 15, len(packed)) + packed


PAIR = np.array([2, -1 + 1j, -1 - 1j])


@pytest.mark.parametrize(
    "data",
    [
        npy(PAIR),
        npy(PAIR.astype(">c8")[:, None]),
        npy(np.column_stack([PAIR.real, PAIR.imag]).astype(np.int8)),
        mat({"e": PAIR}),
        mat({"e": PAIR}, format="4"),
        mat({"A": MATRIX, "n": 3, "note": "text", "e": PAIR[:, None]}, do_compression=True),
    ],
    ids=range(6),
)
def test_binary_spectra(tmp_path, data):
    (tmp_path / "e.mat").write_bytes(data)
    np.testing.assert_array_equal(read_spectrum(tmp_path / "e.mat"), PAIR, strict=True)


def test_sparse_matrices(tmp_path):
    sparse = scipy.sparse.coo_array(MATRIX)
    scipy.io.mmwrite(tmp_path / "a.mtx", sparse)
    np.testing.assert_array_equal(read_matrix(tmp_path / "a.mtx"), MATRIX)
    np.testing.assert_array_equal(read_matrix(io.BytesIO(mat({"A": sparse, "e": PAIR}))), MATRIX)


BINARY_REFUSALS = {
    "pickled objects": npy(np.array([1, None])),
    "a pickle": pickle.dumps([1.0, 2.0]),
    "not numbers": npy(np.array(["1"])),
    r"shape \(3, 3\)": npy(MATRIX),
    r"entry \(2\) is nan": npy([1, np.nan]),
    "array is empty": npy([]),
    "several arrays": npy(PAIR) * 2,
    r"\.npy file is damaged": npy(PAIR)[:-8],
    r"\.mat file is damaged": mat({"e": PAIR})[:-8],
    r"shape \(1000000000000,\) is too large": npy_claiming((10**12,)),
    r"shape \(1, 100000\) is too large": mat({"e": np.zeros(100_000)}, do_compression=True),
    "unpacked file is too large": mat_padded(source.SPECTRUM.size),
    r"several variables.*\(a, b\)": mat({"a": PAIR, "b": PAIR}),
    "no numeric variable": mat({"s": {"e": PAIR}}),
    "again with -v7": b"MATLAB 7.3 MAT-file",
    r"\.xlsx file is damaged": b"PK\x03\x04",
    "neither text nor": bytes(range(256)),
    "list of 40001 values is too large": b"[" + b"1 " * 40_001 + b"]",
    "the list is too large": b"1\n" * 1_000_000,
}


@pytest.mark.parametrize("message", BINARY_REFUSALS)
def test_binary_and_size_refusals(message):
    with pytest.raises(ValueError, match=message):
        read_spectrum(io.BytesIO(BINARY_REFUSALS[message]))


def test_a_large_file_and_an_endless_stream_are_refused(tmp_path):
    class Endless:
        def read(self, size):
            return b"1" * size

    with open(tmp_path / "large.csv", "wb") as stream:
        stream.truncate(source.SPECTRUM.size + 1)
    for large in (tmp_path / "large.csv", Endless()):
        with pytest.raises(ValueError, match="size limit for a spectrum is 8 MiB"):
            read_spectrum(large)


def test_reading_imports_no_jax():
    code = "import sys, niep_jax._files; print('jax' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"
