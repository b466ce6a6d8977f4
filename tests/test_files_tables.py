"""Counts, signs, labels, edges, LaTeX and archives. No column of numbers is dropped in silence."""

import csv
import io
import json
import sys
from fractions import Fraction

import networkx as nx
import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.sparse

from niep_jax import read_entries, read_matrix, read_spectrum, write_matrix
from niep_jax._files import read, read_lists
from niep_jax._files.arrays import dense
from niep_jax._files.conditions import read_conditions
from niep_jax._files.source import Hints

CHAIN = np.array([[0.5, 0.25, 0.25], [0, 0.875, 0.125], [0.75, 0, 0.25]])


def source(content):
    return io.BytesIO(content if isinstance(content, bytes) else content.encode())


def pattern(file, n, undirected):
    return dense(read.read_pattern(file, Hints(order=n), undirected)).matrix


def npz(**arrays):
    np.savez(stream := io.BytesIO(), **arrays)
    return stream.getvalue()


def xlsx(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(stream := io.BytesIO())
    return stream.getvalue()


def short(value):
    return ascii(value[:30]) if isinstance(value, str) else type(value).__name__


COUNTED = [
    "lambda,n\n6,1\n-2,3",
    "eigenvalue;m\n6;1\n-2,0;3",
    "count,value\n1,6\n3,-2",
    "k,Re,Im,algebraic multiplicity\n1,6,0,1\n2,-2,0,3",
    "eigenvalue,6,-2\nmultiplicity,1,3",
    ",count\n6,1\n-2,3",
    "6    1\n-2    3\nName: count, dtype: int64",
    "{6: 1, -2: 3}",
    '{"6": 1, "-2": 3}',
    '{"counts": [1, 3], "spectrum": [6, -2], "n": 4, "name": "K4"}',
    '{"eigenvalues": [[6, 0], [-2, 0]], "multiplicities": [1, 3]}',
    '[{"value": 6}, {"value": -2, "multiplicity": 3}]',
    npz(eigenvalues=[6, -2], multiplicities=[1, 3]),
    xlsx(Sheet1=[["Graph K4"], [], [None, "eigenvalue", "times"], [None, 6, 1], [None, -2, 3]]),
]
PAIRED = [
    "real,j\n4,0\n-1,2\n-1,-2\n0.5,0",
    "i,re,i\n1,4,0\n2,-1,2\n3,-1,-2\n4,0.5,0",
    "re,im\n4,0\n-1,±2\n0.5,0",
    "re,im,modulus,angle\n4,0,4,0\n-1,2,2.24,116.6\n-1,-2,2.24,243.4\n0.5,0,0.5,0",
    "4, -1 +- 2i, 0.5",
    "4 -1 ± 2i 0.5",
    "4\n-1 +/- 2j\n0.5",
    "[4, -1+-2i, 1/2]",
    "4, -1+2j, -1+-2j, 0.5",
    "{4: 1, -1 + 2*I: 1, -1 - 2*I: 1, 1/2: 1}",
    r"$\sigma = \left\{4,\; -1 \pm 2i,\; \tfrac12\right\}$",
    npz(w=[4, -1 + 2j, -1 - 2j, 0.5]),
    npz(real=[4, -1, -1, 0.5], imag=[0, 2, -2, 0], matrix=np.eye(4)),
]


@pytest.mark.parametrize("content", COUNTED, ids=short)
def test_multiplicities(content):
    assert read_spectrum(source(content)).tolist() == [6, -2, -2, -2]


@pytest.mark.parametrize("content", PAIRED, ids=short)
def test_conjugate_pairs(content):
    assert read_spectrum(source(content)).tolist() == [4, -1 + 2j, -1 - 2j, 0.5]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("n,eigenvalue\n1,6\n2,-2", [6, -2]),
        ("eigenvalue,n\n6,1\n-2,2", [6, -2, -2]),
        ("mode,Floquet multiplier\n1,6\n2,2", [6, 2]),
        ("n,eigenvalue\n1,6\n2,-2\n1,0", [6, -2, -2, 0]),
        ("i,real\n0,6\n1,2\n-1,2", [6, 2 + 1j, 2 - 1j]),
        ('```json\n{"eigenvalues": [6]}\n```', [6]),
        ("3, ±2", [3, 2, -2]),
        ("{0: 2.5, 1: 1.0}", [2.5, 1]),
    ],
)
def test_close_calls(text, expected):
    assert read_spectrum(source(text)).tolist() == expected


@pytest.mark.parametrize(
    ("content", "named"),
    [
        ("eigenvalue,weight\n6,1\n-2,3", "'weight'"),
        ("eigenvalue,degree\n6,1\n-2,2", "'degree'"),
        ("re,im,w\n6,0,1\n-2,0,3", "'w'"),
        ("n,eigenvalue\n1,6\n3,-2", "'n'"),
        ("eigenvalue,n\n6,1\n-2,2\n1,3", "'n'"),
        ("eigenvalue,geometric multiplicity\n6,1\n-2,1", "'geometric multiplicity'"),
        ("value,phase\n1,0\n0.5,2\n0.5,-2", "'phase'"),
        ("eigenvalue,r\n6,1\n-2,3", "'r'"),
        ("count\n1\n3", "'count'"),
        ("eigenvalue,No.\n6,1\n-2,3", "'No.'"),
        ("eigenvalue,note\n6,\n-2,3 times", "'note'"),
        ("eigenvalues: 6, -2\nmultiplicities: 1, 3", "a name and a value"),
        ('{"eigenvalues": [6, -2], "scale": 0.1}', "'scale'"),
        ('{"eigenvalues": [6, -2], "size": 4}', "'size'"),
        ('{"eigenvalues": [6, -2], "weights": [1, 3]}', "'weights'"),
        ('{"eigenvalues": [6, -2], "multiplicity": [1]}', "differ in length"),
        ('{"re": [6, -2], "im": [0, 0], "w": [1, 3]}', "'w'"),
        ('[{"value": 6, "shift": 4}, {"value": 1, "shift": 7}]', "'shift'"),
        (npz(eigenvalues=[6, -2], scale=0.1), "'scale'"),
        (npz(a=[6, -2], b=[1, 3]), "'a', 'b'"),
        (npz(a=np.array([None])), "pickled objects"),
        ("1, 0.5 ± 0.01", "uncertainty"),
        ("1, 0.5 +- 0.01", "uncertainty"),
        ("3 ±2i", "ambiguous"),
        ("{2 - sqrt(2): 1, 2: 1}", "not evaluated"),
        (xlsx(a=[[1], [2]], b=[[3]]), "several sheets.*'a', 'b'"),
        (xlsx(a=[[1], ["=A1/2"], [3]]), "line 2: a formula has no stored value"),
        ("7" * 20_000 + "x", "too long"),
    ],
    ids=short,
)
def test_what_is_not_understood_is_named(content, named):
    with pytest.raises(ValueError, match=named):
        read_spectrum(source(content))


def written(frame):
    """The ways in which a labelled matrix reaches a file."""
    turned = frame.iloc[:, [2, 0, 1]]
    totals = turned.assign(Total=frame.sum(axis=1))
    totals.loc["Total"] = totals.sum()
    yield frame.to_csv()
    yield turned.to_csv(index_label="from\\to", quoting=csv.QUOTE_NONNUMERIC)
    yield "Yearly moves\n\n" + totals.to_csv(sep=";", decimal=",") + "Source: our survey\n"
    yield totals.iloc[:, :3].to_csv(sep="\t", index_label="state")
    yield turned.to_json(orient="split")
    yield xlsx(Sheet1=[["age", *totals.columns], *totals.reset_index().to_numpy().tolist()])
    yield npz(P=frame.to_numpy(), labels=list(frame.index))


@pytest.mark.parametrize(
    "labels",
    [
        ("S", "E", "I"),
        ("0-14", "15-64", "65+"),
        ("AA+", "BBB-", "NA"),
        ("5", "0", "10"),
        ("0–4", "Größe 2", "a, b"),
        ("from", "to", "value"),
    ],
    ids=ascii,
)
def test_labelled_matrices(labels):
    for content in written(pd.DataFrame(CHAIN, labels, labels)):
        matrix, found = read_matrix(source(content), labels=True)
        assert matrix.tolist() == CHAIN.tolist(), content
        assert found == labels, content


EDGES = [(0, 0, 0.5), (0, 1, 0.25), (0, 2, 0.25), (1, 1, 0.875), (1, 2, 0.125), (2, 0, 0.75)]
EDGES += [(2, 2, 0.25)]
MATRICES = [
    "from,to,rate\n" + "".join(f"{i + 1},{j + 1},{w}\n" for i, j, w in EDGES[::-1]),
    "p\tTarget\tSource\n" + "".join(f"{w}\t{j}\t{i}\n" for i, j, w in EDGES),
    "".join(f"{'abc'[i]} {'abc'[j]} {w}\n" for i, j, w in EDGES),
    "".join(f"{'abc'[i]} {'abc'[j]} {{'weight': {w}}}\n" for i, j, w in EDGES),
    json.dumps({"edges": [{"source": i, "target": j, "weight": w} for i, j, w in EDGES]}),
    "     b     a     c\na  0.25 0.5 0.25\nb  0.875 0 0.125\nc 0 0.75 0.25",
    ",S,I,R,Notes\ns,0.5,0.25,0.25,new\ni,0,0.875,0.125,\nr,0.75,0,0.25,old",
    "state,next,prob\n" + "".join(f"{i},{j},{w}\n" for i, j, w in EDGES),
    '"","X0.4","X5.9","X10."\n"0-4",0.5,0.25,0.25\n"5-9",0,0.875,0.125\n"10+",0.75,0,0.25',
    pd.DataFrame(CHAIN, list("abc"), list("abc")).reset_index().to_json(orient="records"),
    "u,v,w\n0.5,0.25,0.25\n0,0.875,0.125\n0.75,0,0.25",
    r"\[ P = \frac{1}{8}\begin{bmatrix} 4 & 2 & 2 \\ 0 & 7 & 1 \\[2pt] 6 & 0 & 2 \end{bmatrix}. \]",
    "\\left(\\begin{array}{ccc}\n\\frac12 & 0 & \\dfrac{3}{4} \\\\ % dry\n0{,}25 & \\frac{7}{8} & 0"
    " \\\\\n25\\% & 125 \\times 10^{-3} & 1/4 \\\\\n\\end{array}\\right)^\\top",
    r"\begin{tabular}{l|rrr} & a & b & c \\ \hline a & .5 & .25 & .25 \\ b & 0 & .875 & .125 \\"
    r" c & .75 & 0 & .25 \end{tabular}",
    npz(matrix=CHAIN, eigenvalues=[1, 2, 3]),
]


@pytest.mark.parametrize("content", MATRICES, ids=short)
def test_matrices(content):
    np.testing.assert_array_equal(read_matrix(source(content)), CHAIN, strict=True)


def test_three_edges_are_not_a_matrix_of_order_3():
    for header in ("from,to,weight", "state,next,prob"):
        found = read_matrix(source(f"{header}\n1,2,1\n2,1,0.25\n2,2,0.75"))
        assert found.tolist() == [[0, 1], [0.25, 0.75]]
    assert read_matrix(source("s,t,p\n1,2,1\n2,1,0.25\n2,2,0.75")).shape == (3, 3)


def test_an_edge_list_may_say_that_it_is_undirected():
    text = "Source,Target,Type,Weight\na,b,Undirected,2\nb,b,Undirected,3"
    assert read_matrix(source(text)).tolist() == [[0, 2], [2, 3]]


@pytest.mark.parametrize(
    "text",
    [
        "state,share\n5,0.75\n0,0.25",
        "probability,age\n0.75,5\n0.25,0",
        '{"5": 0.75, "0": 0.25}',
        ",p\n5,0.75\n0,0.25",
    ],
)
def test_a_distribution_keeps_its_labels(text):
    found = read_lists.read_distribution(source(text))
    assert (found.matrix.tolist(), found.labels) == ([0.75, 0.25], ("5", "0"))


@pytest.mark.parametrize(
    "text",
    [
        "eigenvalue\nabout 1\n0.95\n-0.25",
        "eigenvalue\nPerron 1\n0.95\n-0.25",
        "lambda\nmaybe 1\nunknown\n-0.25",
        "roughly 1\n0.95\n-0.25",
    ],
)
def test_a_first_value_with_a_word_is_no_title(text):
    with pytest.raises(ValueError, match=r" 1' is a title or holds a value"):
        read_spectrum(source(text))


def test_an_empty_row_under_a_title_is_no_missing_value():
    assert read_spectrum(source('Report\n""\neigenvalue\n1\n0.95')).tolist() == [1, 0.95]
    for text in ('Report\neigenvalue\n""\n1\n0.95', 'eigenvalue\n""\nunknown\n0.95'):
        with pytest.raises(ValueError, match="a value is missing"):
            read_spectrum(source(text))


def test_labels_in_the_last_column():
    matrix, labels = read_matrix(source("wet,dry,state\n0.1,0.9,dry\n0.6,0.4,wet"), labels=True)
    assert matrix.tolist() == [[0.9, 0.1], [0.4, 0.6]] and labels == ("dry", "wet")
    mask, values, labels = read_entries(source("wet,dry,\n0.1,,dry\n,,wet"), labels=True)
    assert mask.tolist() == [[False, True], [False, False]] and values[0, 1] == 0.1
    vectors = read_lists.read_vectors(source("w1,w2,stage,note\n0.6,1,egg,seen\n0.4,-1,adult,seen"))
    assert vectors.matrix.tolist() == [[0.6, 1], [0.4, -1]] and vectors.labels == ("egg", "adult")
    with pytest.raises(ValueError, match="'NaN' is not finite"):
        read_lists.read_vectors(source("stage,w1,w2\negg,NaN,1\nadult,NaN,-1"))


def test_vectors_that_are_numbered_out_of_order_are_refused():
    with pytest.raises(ValueError, match="numbered out of order"):
        read_lists.read_vectors(source("stage,w2,w1\negg,1,0.6\nadult,-1,0.4"))


def test_a_label_may_run_over_two_lines():
    found = read_lists.read_distribution(source('state,probability\n"light\nrain",0.25\nsun,0.75'))
    assert found.matrix.tolist() == [0.25, 0.75] and found.labels == ("light rain", "sun")
    with pytest.raises(ValueError, match="quotation mark"):
        read_lists.read_distribution(source('state,probability\n"rain,0.25\nsun",0.75'))


def test_a_header_alone_is_no_edge():
    with pytest.raises(ValueError, match="no edge follows"):
        pattern(source("from,to\n"), 2, False)


def test_scipy_s_sparse_archive():
    scipy.sparse.save_npz(stream := io.BytesIO(), scipy.sparse.csr_array(CHAIN))
    np.testing.assert_array_equal(read_matrix(source(stream.getvalue())), CHAIN)


@pytest.mark.parametrize(
    ("content", "named"),
    [
        ("from,to,weight\na,b,1\nb,a,2\na,b,3", "line 4: the edge from 'a' to 'b' is listed twice"),
        ("from,to,weight,year\n1,2,1,2020\n2,1,1,2021", "'year'"),
        ("from,to,cost\n1,2,1\n2,1,1\n2,2,1", "'cost'"),
        ("u,v,w\n1,2,1\n2,1,4\n2,2,6", "a matrix or a list of edges"),
        ("1,2,1\n2,1,0.4", "add the header from,to,weight"),
        (",a,b\na,1,2\nb,3,4\nTotal,4,9", "line 4: 'Total' does not hold the sums"),
        (",a,b,D\na,1,2,0\nb,3,4,0", "'D' has no row"),
        (",a,b\na,1,2\nb,3,4\nc,5,6", "line 4: the row 'c' has no column"),
        (",a,a\na,1,2\na,3,4", "'a' twice"),
        (r"I + \begin{pmatrix} 1 \end{pmatrix}", "stands beside"),
        (r"\begin{pmatrix} 1 \end{pmatrix}^{-1}", "stands beside"),
        (r"\begin{pmatrix} 1\frac{1}{2} \end{pmatrix}", "not one number"),
        (r"\begin{pmatrix} \frac{1+1}{2} \end{pmatrix}", "not a number"),
        ("\\begin{pmatrix} 1 & 2 \\\\\n 3 & \\sqrt{2} \\end{pmatrix}", "line 2.*not a number"),
        (r"\begin{pmatrix} 1 & 2 \\ 3", "never ended"),
        ('{"matrix": [[1]], "scale": 2}', "'scale'"),
        ('{"matrix": [[1]], "states": ["a", "b"]}', "'states' does not name the rows"),
    ],
    ids=short,
)
def test_matrix_refusals(content, named):
    with pytest.raises(ValueError, match=named):
        read_matrix(source(content))


def test_without_openpyxl_the_error_says_what_to_install(monkeypatch):
    content = xlsx(a=[[1]])
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ValueError, match="pip install openpyxl"):
        read_matrix(source(content))


@pytest.mark.parametrize(
    "content",
    [
        "age,10,0\n0,0.5,\n10,,0\n",
        "Known rates,,\n,10,0\n0,0.5,*\n10,*,0\n",
        xlsx(a=[[None, "10", "0"], ["0", 0.5], ["10", None, 0]]),
    ],
    ids=short,
)
def test_a_labelled_grid(content):
    mask, values, labels = read_entries(source(content), 2, labels=True)
    assert (mask.tolist(), values.tolist()) == ([[False, True], [True, False]], [[0, 0.5], [0, 0]])
    assert labels == ("0", "10")


@pytest.mark.parametrize(
    "text",
    [
        "1 2\n2 3\n3 4",
        "0,1,0.5\n1,2,0.5\n2,3,2",
        "source,target,kind\na,b,road\nb,c,rail\nc,d,road",
        "a b\nb c\nc d\nc b",
        "\n".join(nx.generate_edgelist(nx.path_graph(4))),
        "[(0, 1), (1, 2), (2, 3)]",
        ",x,,\nx,,x,\n,x,,x\n,,x,",
        "0 1 0 0\n1 0 2 0\n0 2 0 1\n0 0 1 0",
        "%%MatrixMarket matrix coordinate pattern symmetric\n4 4 3\n2 1\n3 2\n4 3",
    ],
    ids=short,
)
def test_patterns(text):
    found = pattern(source(text), 4, True)
    np.testing.assert_array_equal(found, np.eye(4, k=1) + np.eye(4, k=-1))


def test_a_small_pattern_is_a_matrix_or_is_refused():
    assert pattern(source("0 1\n0 0"), 2, False).sum() == 1
    with pytest.raises(ValueError, match="a matrix or a list of edges"):
        pattern(source("1 2 1\n2 3 1\n3 1 1"), 3, False)


def test_exact_reading():
    found = read_lists.read_exact_spectrum(
        source("value,count\n1/3,2\n0.12345678901234567891 ± i/7,1")
    )
    long, third = Fraction("0.12345678901234567891"), Fraction(1, 3)
    assert found == [(third, 0), (third, 0), (long, Fraction(1, 7)), (long, Fraction(-1, 7))]
    assert read_lists.read_exact_spectrum(source(npz(w=[0.1]))) == [(Fraction(1, 10), 0)]
    bounds = read.read_grid(source("1/3,\n-inf,0.1"), Hints(order=2, exact=True), 0).matrix
    assert bounds.tolist() == [[third, 0], [-np.inf, Fraction(1, 10)]]


def test_conditions():
    text = "# survival\n(b,a) + 1/2*(b, <5) <= 0.95\n1 >= (a,*) - 2 (a,a) >= -1e-2\n(<5,b) = 3"
    found = read_conditions(source(text), 3, ("a", "b", "<5"))
    matrix = np.arange(1.0, 10).reshape(3, 3)
    assert (found.A @ matrix.ravel()).tolist() == [4 + 6 / 2, 1 + 2 + 3 - 2, 8]
    assert (found.lb.tolist(), found.ub.tolist()) == ([-np.inf, -0.01, 3], [0.95, 1, 3])
    for text, named in {
        "(0,1) <= 1": "no row or column is '0': they run from 1 to 3",
        "(1,1) (1,2) <= 1": "is not an entry",
        "(1,1) + 1 <= 2": "is not an entry",
        "(1,1) < 2": "with a bound",
        "(1,1) <= (1,2)": "with a bound",
        "2 <= (1,1) <= 1": "no number",
    }.items():
        with pytest.raises(ValueError, match=f"line 1: .*{named}"):
            read_conditions(source(text), 3, None)


@pytest.mark.parametrize("suffix", [".csv", ".tsv"])
def test_labels_stay_text_in_a_spreadsheet_and_read_back(tmp_path, suffix):
    risky = ["=1+1", "@home", "-3", "5-9", "007", "1e3", "MARCH1", "TRUE", "'q'", "(0, 1)", "#2"]
    labels = (*risky, "Größe", 'say "hi"; go', "a|b", "state #3", "wait...")
    path, matrix = tmp_path / f"a{suffix}", np.random.default_rng(0).random((16, 16))
    write_matrix(path, pd.DataFrame(matrix, labels, labels).iloc[:, ::-1])
    with open(path, encoding="utf-8-sig", newline="") as file:
        header = next(csv.reader(file, delimiter="," if suffix == ".csv" else "\t"))
    assert header == ["", *(f"'{label}" for label in risky), *labels[len(risky) :]]
    found, names = read_matrix(path, labels=True)
    assert found.tolist() == matrix.tolist() and names == labels


def test_fractions_are_written_exactly(tmp_path):
    matrix = np.array([[Fraction(1, 3), 0], [2, Fraction(-1, 10)]], object)
    for name in ("a.tex", "a.csv", "a.npy"):
        write_matrix(tmp_path / name, matrix)
        assert read_matrix(tmp_path / name).tolist() == [[1 / 3, 0], [2, -0.1]]
    assert (tmp_path / "a.csv").read_text() == "1/3,0\n2,-1/10\n"
    assert "\\frac{1}{3} & 0 \\\\\n2 & -\\frac{1}{10}\n" in (tmp_path / "a.tex").read_text()


def test_a_mat_file_beyond_2_gib_is_refused_at_once(tmp_path):
    with pytest.raises(ValueError, match="2 GiB"):
        write_matrix(tmp_path / "a.mat", np.broadcast_to(0.0, (16_384, 16_384)))
    assert not list(tmp_path.iterdir())


READERS = [
    read_spectrum,
    read_matrix,
    lambda file: read_entries(file)[1],
    lambda file: read_lists.read_distribution(file).matrix,
    lambda file: pattern(file, 3, True),
    lambda file: read_lists.read_vectors(file).matrix,
    lambda file: np.array(read_lists.read_exact_spectrum(file), float),
    lambda file: read_conditions(file, 3, None).A.data,
]


def mutations(samples, count):
    rng = np.random.default_rng(0)
    noise = [*"[](){},;\"'\n\t -+.01ie#:=&\\±/*", "\\\\", "e999", "Total", "null", "[]", "{}", ""]
    for _ in range(count):
        data = source(samples[rng.integers(len(samples))]).getvalue()
        for _ in range(rng.integers(1, 4)):
            start = rng.integers(len(data) + 1)
            data = data[:start] + rng.choice(noise).encode() + data[start + rng.integers(4) :]
        yield data


def test_damaged_files_are_read_or_refused_but_never_crash():
    frame, outcomes = pd.DataFrame(CHAIN, list("abc"), list("abc")), []
    samples = [*COUNTED, *PAIRED, *MATRICES, *written(frame), "0 <= (1,2) - 2*(3,*) <= 1"]
    for data in mutations(samples, 500):
        for reader in READERS:
            try:
                values = reader(source(data))
            except ValueError as error:
                assert type(error) is ValueError and "\n" not in str(error), data
                outcomes.append(False)
            else:
                assert values.size and np.isfinite(values).all(), data
                outcomes.append(True)
    assert 50 < sum(outcomes) < len(outcomes) / 2


def test_a_changed_digit_is_never_ignored():
    """Whatever digit of a column of values or counts changes, so does the result, or it raises."""
    for text in [*COUNTED, *PAIRED, *MATRICES]:
        if isinstance(text, str) and "modulus" not in text and text[:2] not in ("k,", "i,", '""'):
            reader = read_matrix if text in MATRICES else read_spectrum
            before = reader(source(text)).tolist()
            body = text.replace("K4", "KK").replace("int64", "int").replace("[2pt]", "")
            for at in (k for k, letter in enumerate(body) if letter.isdigit()):
                changed = body[:at] + str((int(body[at]) + 3) % 10) + body[at + 1 :]
                try:
                    assert reader(source(changed)).tolist() != before, changed
                except ValueError:
                    continue
