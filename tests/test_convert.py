"""A `Solution` as a graph or a table keeps what the caller's graph or table had."""

import pickle

import jax
import networkx as nx
import numpy as np
import pandas as pd
import pytest

import niep_jax
from tests.test_objects import CHAIN, made

pytestmark = pytest.mark.quick


@pytest.mark.parametrize("nodes", [range(3), "abc"])
def test_nodes_keep_their_attributes(nodes):
    graph = nx.complete_graph(nodes)
    nx.set_node_attributes(graph, {node: (k, -k) for k, node in enumerate(nodes)}, "pos")
    wanted = {node: dict(data) for node, data in graph.nodes(data=True)}
    dense = made(1 - np.eye(3), "symmetric", pattern=graph)
    large = niep_jax.solve([2], "symmetric", pattern=graph, sparse=True)
    graph.nodes[nodes[0]]["pos"] = None
    for solution in (dense, large, pickle.loads(pickle.dumps(dense))):
        assert dict(solution.to_networkx().nodes(data=True)) == wanted


def test_a_column_stochastic_chain_points_along_its_flow():
    chain = np.array([[0, 0.5, 1], [1, 0, 0], [0, 0.5, 0]])
    solution = made(chain, "column_stochastic")
    for each in (solution, jax.device_get(solution)):
        np.testing.assert_array_equal(nx.to_numpy_array(each.to_networkx()), chain.T)


def test_only_a_generator_loses_its_diagonal():
    rates = np.array([[-1, 1], [2, -2.0]])
    leaky = rates - 1e-6 * np.eye(2)
    for solution in (made(leaky, "metzler"), jax.device_get(made(leaky, "metzler"))):
        np.testing.assert_array_equal(nx.to_numpy_array(solution.to_networkx()), leaky)
    assert nx.number_of_selfloops(made(rates, "metzler").to_networkx()) == 2
    assert nx.number_of_selfloops(made(rates, "generator").to_networkx()) == 0


@pytest.mark.parametrize(
    "index",
    [
        pd.MultiIndex.from_tuples([("f", 1), ("f", 2), ("m", 1)], names=["sex", "age"]),
        pd.MultiIndex.from_tuples([("f", 1), ("f", 2), ("m", 1)]),
        pd.Index(["f", "m", "x"], name="sex"),
    ],
)
def test_a_table_keeps_its_index(tmp_path, index):
    solution = made(CHAIN, upper=pd.DataFrame(np.ones((3, 3)), index, index))
    solution.save(tmp_path / "a.npz")
    for each in (solution, niep_jax.load(tmp_path / "a.npz")):
        pd.testing.assert_frame_equal(each.to_pandas(), pd.DataFrame(CHAIN, index, index))
