"""Graphs in every format, behind every reader; and tables that could be either."""

import gzip
import io
import json
import tracemalloc
import zipfile

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse

from niep_jax import read_entries, read_matrix, read_spectrum, write_matrix
from niep_jax._files import edge_columns
from niep_jax._files.conditions import read_conditions
from tests.test_files_matrix import mat
from tests.test_files_tables import mutations, pattern, short, source, xlsx

CYCLE = [[0, 0.5, 0], [0, 0, 1.5], [2, 0, 0]]
PATH = [[0, 1, 0], [1, 0, 1], [0, 1, 0]]
TRIANGLE = "1 2 0.5\n2 3 1.5\n3 1 2.0\n"


def saved(writer, value, **options):
    writer(*((stream := io.BytesIO(), value)[:: 1 if writer is np.savetxt else -1]), **options)
    return stream.getvalue()


def in_networkx_formats(graph):
    writers = (nx.write_graphml, nx.write_gml, nx.write_gexf, nx.write_pajek)
    links = json.dumps(nx.node_link_data(graph, edges="links"))
    return [*(saved(writer, graph) for writer in writers), links]


CYCLES = [
    "# FromNodeId\tToNodeId\tWeight\n" + TRIANGLE.replace(" ", "\t"),
    gzip.compress(b"# Directed graph: g\r\n# Nodes: 3 Edges: 3\r\n" + TRIANGLE.encode()),
    "% asym posweighted\n% 3 3 3\n1 2 .5 978300760\n2 3 1.5 978300761\n3 1 2 978300762",
    "% asym multiweighted\n1 2 .25\n2 3 1.5\n3 1 2\n1 2 .25",
    '*Network n\n*Vertices 3\n1 "a b" 0.1 0.2 0.5\n*Arcs :1 "r"\n' + TRIANGLE,
    "% a remark\r\n*vertices 3\r\n\r\n*matrix\r\n0 .5 0\r\n0 0 1.5\r\n2 0 0\r\n".encode("utf-16"),
    'Creator "igraph"\nVersion 1\ngraph [ directed 1 node [ id 0 ] node [ id 1 ] node [ id 2 ]'
    " edge [ source 0 target 1 value 5e-01 ] edge [ source 1 target 2 value 1.5 ]"
    " edge [ source 2 target 0 value 2 ] ]",
    "Source,Target,Type,Id,Weight\na,b,Directed,0,0.5\nb,c,Directed,1,1.5\nc,a,Directed,2,2",
    saved(np.savetxt, [[1, 2, 0.5], [2, 3, 1.5], [3, 1, 2], [3, 3, 0]]),
    "Report\n# Weight\tTo Node\tFrom Node\n.5\t2\t1\n1.5\t3\t2\n2\t1\t3",
    "Report,,\n1,2,0.5\n2,3,1.5\n3,1,2\n3,3,0",
    "V1,V2,V3\n1,2,0.5\n2,3,1.5\n3,1,2\n3,3,0",
    mat({"Problem": {"id": 2.0, "name": "x", "A": scipy.sparse.csc_array(CYCLE)}, "n": 2.0}),
    *in_networkx_formats(nx.DiGraph(np.array(CYCLE))),
]
PATHS = [
    "% sym unweighted\n1 2\n2 3",
    "# Undirected graph: g\n# FromNodeId ToNodeId\n1 2\n2 3\n2 1",
    "*Vertices 3\n*Edges\n1 2\n2 3\n",
    "*Vertices 3\n*Arcs\n1 2 1 c Blue\n2 1\n*Edges\n2 3\n",
    "*Vertices 3\n*Edgeslist\n2 1 3\n",
    "0 1\n1 0\n1 2\n2 1",
    "id_1,id_2\n0,1\n1,0\n1,2\n2,1",
    "user1,user2\nAnn,Bob\nBob,Ann\nBob,Cy\nCy,Bob",
    "from,to\nAnn,Caf\u00e9\nCafe\u0301,Ann\nCafe\u0301,Cy\nCy,Caf\u00e9",
    mat({"A": np.array(PATH, bool), "n": 3.0}),
    mat({"A": scipy.sparse.csc_array(np.array(PATH, bool))}),
    pd.DataFrame(np.array(PATH, bool), list("abc"), list("abc")).to_csv(),
    pd.DataFrame(np.array(PATH, bool)).to_csv(),
    "FALSE;TRUE;FALSE\nTRUE;FALSE;TRUE\nFALSE;TRUE;FALSE",
    json.dumps(np.array(PATH, bool).tolist()),
    xlsx(a=np.array(PATH, bool).tolist()),
    *in_networkx_formats(nx.path_graph("abc")),
]


@pytest.mark.parametrize(
    ("content", "expected"), [*((x, CYCLE) for x in CYCLES), *((x, PATH) for x in PATHS)], ids=short
)
def test_every_reader_sees_the_same_graph(content, expected):
    assert read_matrix(source(content)).tolist() == expected
    sparse = read_matrix(source(content), sparse=True)
    assert isinstance(sparse, scipy.sparse.csr_array) and sparse.dtype == float
    assert sparse.toarray().tolist() == expected
    stored = sparse.tocoo()
    assert (
        np.argwhere(pattern(source(content), 3, False)).tolist()
        == np.transpose(stored.coords).tolist()
    )
    if expected is CYCLE:
        assert read_entries(source(content), 3, omitted="zero")[1].tolist() == expected


def test_labels_of_graphs():
    for content in in_networkx_formats(nx.path_graph(["Zürich", "New York", "a"])):
        assert read_matrix(source(content), labels=True)[1] == ("Zürich", "New York", "a")
    assert read_matrix(source("from,to\n0–4,5–9"), labels=True)[1] == ("0–4", "5–9")
    assert read_matrix(source("10 7\n7 300\n7 7"), labels=True)[1] == ("7", "10", "300")


def test_konect_counts_nodes_without_edges_and_both_sides():
    assert read_matrix(source("% sym unweighted\n% 1 3 3\n1 3")).tolist()[0] == [0, 0, 1]
    assert read_matrix(source("% bip unweighted\n1 1\n2 1")).tolist()[2] == [1, 1, 0]


def test_a_file_s_name_or_the_caller_says_which_it_is(tmp_path):
    grid = np.loadtxt(io.StringIO(TRIANGLE)).tolist()
    for name in ("g.edgelist", "g.txt"):
        (tmp_path / name).write_text(TRIANGLE)
        assert read_matrix(tmp_path / name, form="edges").tolist() == CYCLE
        assert read_matrix(tmp_path / name, form="matrix").tolist() == grid
    assert read_matrix(tmp_path / "g.edgelist").tolist() == CYCLE
    with pytest.warns(UserWarning, match=r"g\.txt: read as a matrix.*form='edges'") as caught:
        assert read_matrix(tmp_path / "g.txt").tolist() == grid
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    "text",
    [
        "1 2\n3 4",
        "# from to\n0.5 0.5\n0.2 0.8",
        "# counts from state to state\n5 7\n7 9",
        "2 1\n1 2",
        "0 1\n1 0",
        "1 2 3\n4 5 6\n7 8 9",
        "0 1 0\n0 0 1\n1 0 0",
        "2 1 0\n1 2 1\n0 1 2",
        "1.0 2.0 0.5\n2.0 3.0 1.5\n3.0 1.0 2.0",
    ],
)
def test_a_plain_grid_is_a_matrix_without_a_word(text):
    assert read_matrix(source(text)).tolist() == np.loadtxt(io.StringIO(text)).tolist()


def test_omitted_entries_and_nodes():
    mask, values = read_entries(source("from,to,weight\n0,2,0.5\n2,2,0"), 4, omitted="free")
    assert np.argwhere(mask).tolist() == [[0, 2], [2, 2]] and values[0, 2] == 0.5
    with pytest.raises(ValueError, match="which of the 4 cannot be told"):
        read_entries(source("from,to,weight\n1,2,0.5"), 4, omitted="free")
    assert np.argwhere(pattern(source("1 2\n2 4\n4 1"), 4, False)).tolist() == [
        [0, 1],
        [1, 3],
        [3, 0],
    ]
    every_pair = "from,to,value\na,a,0\na,b,1\nb,a,0\nb,b,0"
    assert pattern(source(every_pair), 2, False).sum() == 1


@pytest.mark.parametrize(
    ("content", "named"),
    [
        ("% sym posweighted\n1 2 1\n2 1 3", "line 2: .*another weight the other way"),
        ("0,1,2\n1,2,0.5\n2,3,0.5\n3,1,0.5\n3,3,0.5", "pandas' header"),
        ("# from to weight\n1,2,\n2,3,1\n3,1,2", "line 2: a value is missing"),
        ("from,to,\n1,2,5", "cannot tell what '' holds"),
        ("# from to time\n1 2 978300760", "'time'"),
        ("*Vertices 2\n*Arcs\n1 3", "the vertices are 1 to 2"),
        ("*Vertices 2\n*Arcs\n1 2 O.5", "'O.5' is not a real number"),
        ("*Vertices 9000000000\n*Arcs\n1 2", "too many"),
        ("% sym unweighted\n% 1 9000000000 9000000000\n1 2", "too many"),
        (saved(nx.write_graphml, nx.path_graph(3))[:-30], "GraphML file is damaged"),
        ("From/To,A,B,D,NR\nA,88,6,1,5\nB,7,75,8,10", "'D' has no row.*'NR' is no state"),
        (mat({"cells": np.array([[1, "a"]], object), "n": 2.0}), "no numeric variable"),
        ("10 20 30\n40 50 60\n70 80 90\n11 12 13", "must be square"),
    ],
    ids=short,
)
def test_refusals(content, named):
    with pytest.raises(ValueError, match=named):
        read_matrix(source(content))


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_damaged_graphs_are_read_or_refused_but_never_crash():
    refused = 0
    samples = [x for x in CYCLES + PATHS if x[:6] != b"MATLAB"]  # its header holds the time
    for data in mutations(samples, 400):
        for reader in (read_matrix, lambda file: pattern(file, 3, True)):
            try:
                assert np.isfinite(reader(source(data))).all(), data
            except ValueError as error:
                assert type(error) is ValueError and "\n" not in str(error), data
                refused += 1
    assert 200 < refused < 750


def test_what_is_left_out_gets_a_warning():
    with pytest.warns(UserWarning, match="claims 5 edges but lists 2"):
        read_matrix(source("# Nodes: 3 Edges: 5\n1 2\n2 3"))
    with pytest.warns(UserWarning, match="To use 'length', rename it"):
        read_matrix(source(saved(nx.write_graphml, nx.Graph([(0, 1, {"length": 2.0})]))))


@pytest.mark.parametrize(
    "line", ["{} {} {}", '"n {}";"n {}";{}', "{}\t{}\t{}", "{} {} {{'weight': {}}}"]
)
def test_a_long_list_is_read_as_a_short_one_is(line, monkeypatch):
    rng = np.random.default_rng(0)
    edges = zip(range(1500), rng.permutation(1500), rng.random(1500).tolist(), strict=True)
    text = "".join(line.format(*edge) + "\n" for edge in edges)
    slow = read_matrix(source(text + "# the end"), sparse=True, labels=True)
    monkeypatch.delattr(edge_columns, "from_table")
    quick = read_matrix(source(text), sparse=True, labels=True)
    assert quick[0].nnz == 1500 and not (slow[0] != quick[0]).nnz and slow[1] == quick[1]
    with pytest.raises(ValueError, match=r"line 1501: .* is listed twice"):
        read_matrix(source(text + text))


@pytest.mark.parametrize("suffix", [".mtx", ".mat"])
def test_a_large_graph_is_never_made_dense(tmp_path, suffix):
    n, path = 50_000, tmp_path / f"ring{suffix}"
    text = "".join(f"{k} {(k + 1) % n}\n" for k in range(n))
    tracemalloc.start()
    try:
        ring = read_matrix(source(text), sparse=True, undirected=True)
        write_matrix(path, ring)
        assert ring.nnz == 2 * n and not (read_matrix(path, sparse=True) != ring).nnz
        with pytest.raises(ValueError, match=r"size limit.*sparse=True"):
            read_matrix(path)
        with pytest.raises(ValueError, match=r"size limit.*Use \.mtx"):
            write_matrix(tmp_path / "ring.npy", ring)
        assert tracemalloc.get_traced_memory()[1] < 10**8
    finally:
        tracemalloc.stop()


def test_a_formula_whose_result_is_empty_is_an_empty_cell():
    plain, out = zipfile.ZipFile(io.BytesIO(xlsx(a=[[0.5, '=""'], [1, 2]]))), io.BytesIO()
    with zipfile.ZipFile(out, "w") as book:
        for name in plain.namelist():  # as Excel stores it
            book.writestr(name, plain.read(name).replace(b'<c r="B1"', b'<c r="B1" t="str"'))
    assert read_entries(source(out.getvalue()))[0].tolist() == [[True, False], [True, True]]


@pytest.mark.parametrize(
    "text",
    [
        "eigenvalue,within,count\n1,,1\n0.5,±0.01,2",
        "re;im;Tolerance\n1;0;0\n0,5;0;0,01\n0,5;0;0,01",
        "lambda,1,0.5,0.5\nerror,0,0.01,0.01",
        '{"eigenvalues": [1, 0.5, 0.5], "within": [0, 0.01, 0.01]}',
    ],
)
def test_a_column_of_tolerances(text):
    values, within = read_spectrum(source(text), within=True)
    assert (values.tolist(), within.tolist()) == ([1, 0.5, 0.5], [0, 0.01, 0.01])
    with pytest.raises(ValueError, match="within=True"):
        read_spectrum(source(text))


def test_tolerances_shared_absent_or_wrong():
    assert (
        read_spectrum(source('{"spectrum": [2, 1], "within": 0.1}'), within=True)[1].tolist()
        == [0.1] * 2
    )
    assert read_spectrum(source("2, 1"), within=True)[1].tolist() == [0, 0]
    for column in ("within\n1,-0.1", "within\n1,5%", "relative error\n1,0.1"):
        with pytest.raises(ValueError, match=r"must be a distance|'relative error'"):
            read_spectrum(source(f"eigenvalue,{column}\n0.5,0.1"), within=True)


def test_conditions_on_the_trace_and_on_a_sparse_pattern():
    text, matrix = "2*trace - (1,2) <= 1\n(*,*) = 3\n(2,*) >= 1", np.arange(1.0, 10)
    assert (read_conditions(source(text), 3, None).A @ matrix).tolist() == [28, 45, 15]
    edges = scipy.sparse.csr_array(np.array(CYCLE) + np.eye(3) != 0)
    assert (read_conditions(source(text), 3, None, edges).A @ matrix).tolist() == [28, 30, 11]
