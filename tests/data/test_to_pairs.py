"""Graphs and matrices as frames of pairs, against loops and networkx's own matrix."""

import itertools
import subprocess
import sys

import igraph
import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import dyadic_econ as de
from dyadic_econ import errors

from support import quietly

LABELS = {
    "integers": lambda k: 7 - 3 * k,
    "huge": lambda k: 2**62 + k,
    "text": lambda k: ["NA", "b", "Zoë", "a", "10", "9"][k],
    "tuples": lambda k: (k % 2, -k),
    "ragged": lambda k: ("x",) * (k + 1),
    "mixed": lambda k: [3, "a", (1, 2), 2.5, "b", frozenset([1])][k],
}
KINDS = [nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph]
MATRIX = np.array([[0, 2, 0], [-1, 0, 5], [0, 0, 0]])
FRAME = pd.DataFrame(MATRIX, list("zxy"), list("zxy"))


def random_graph(seed, kind, labels):
    rng, graph = np.random.default_rng(seed), kind()
    graph.add_nodes_from(LABELS[labels](int(k)) for k in rng.permutation(6))
    for ends in rng.integers(5, size=(rng.integers(12), 2)).tolist():  # the sixth is isolated
        graph.add_edge(*map(LABELS[labels], ends), weight=int(rng.integers(-2, 4)))
    return graph


def cells(pairs, column="weight"):
    found = dict(
        zip(zip(pairs["source"], pairs["target"], strict=True), pairs[column], strict=True)
    )
    assert len(found) == len(pairs)
    return found


@pytest.mark.parametrize("labels", LABELS)
@given(seed=st.integers(0, 9999), kind=st.sampled_from(KINDS), loops=st.booleans())
def test_a_graph_agrees_with_networkx(labels, seed, kind, loops):
    graph = random_graph(seed, kind, labels)
    pairs, matrix, at = de.to_pairs(graph, loops=loops), nx.to_numpy_array(graph), list(graph).index
    key = tuple if graph.is_directed() else frozenset
    every = {key(p) for p in itertools.product(graph, graph) if loops or p[0] != p[1]}
    assert {key(pair) for pair in cells(pairs)} == every and len(pairs) == len(every)
    for one, other, link, weight in pairs.itertuples(index=False):
        assert (link, weight) == (graph.has_edge(one, other), matrix[at(one), at(other)])


@given(st.integers(0, 9999), st.sampled_from(KINDS), st.sampled_from(list(LABELS)))
def test_neither_the_form_nor_the_order_matters(seed, kind, labels):
    graph, rng = random_graph(seed, kind, labels), np.random.default_rng(seed)
    directed, matrix = graph.is_directed(), nx.to_numpy_array(graph)
    expected = de.to_pairs(graph, loops=True)
    pd.testing.assert_frame_equal(
        de.to_pairs(igraph.Graph.from_networkx(graph), loops=True)[expected.columns], expected
    )
    index = pd.Index(list(graph), tupleize_cols=False)
    frame = pd.DataFrame(matrix, index, index).iloc[rng.permutation(6), rng.permutation(6)]
    expected["link"] = 1 * (expected["weight"] != 0)
    for x in [frame, matrix, matrix.tolist(), sparse.csr_array(matrix), sparse.coo_matrix(matrix)]:
        nodes = None if x is frame else list(graph)
        pd.testing.assert_frame_equal(de.to_pairs(x, directed, True, nodes), expected)


def test_symmetry_decides_the_direction_of_a_matrix():
    both = MATRIX + MATRIX.T
    assert cells(quietly(lambda: de.to_pairs(both))) == {(0, 1): 1, (0, 2): 0, (1, 2): 5}
    assert len(de.to_pairs(both, directed=True)) == len(de.to_pairs(MATRIX)) == 6
    assert len(de.to_pairs(both * (1 + 2e-16 * np.tri(3)))) == 3
    assert len(de.to_pairs(MATRIX * 1e-15)) == len(de.to_pairs(both * (1 + 1e-9 * np.tri(3)))) == 6
    with pytest.warns(errors.DataWarning, match="one side of the diagonal"):
        de.to_pairs(np.tri(6, k=-1))
    quietly(lambda: de.to_pairs(np.tri(6, k=-1), directed=True))


def test_a_graph_can_be_read_in_the_other_way():
    path = nx.path_graph(3)
    nx.set_edge_attributes(path, "road", "kind")
    both = de.to_pairs(path, directed=True)
    pd.testing.assert_frame_equal(both, de.to_pairs(path.to_directed()))
    pd.testing.assert_frame_equal(de.to_pairs(path.to_directed(), False), de.to_pairs(path))
    uneven = path.to_directed()
    uneven.edges[0, 1]["kind"] = "rail"
    for graph in [uneven, nx.DiGraph([(0, 1, {"weight": 0})])]:
        with pytest.raises(errors.DataError, match=r"symmetric.*\(0, 1\)"):
            de.to_pairs(graph, directed=False)


def test_a_missing_cell_stays_missing():
    gap = MATRIX == 2
    holed = np.where(gap, np.nan, MATRIX)
    forms = [holed, np.ma.array(MATRIX, mask=gap), pd.DataFrame(holed).astype("Int64")]
    for x in [*forms, sparse.csr_array(holed), np.where(gap, None, MATRIX)]:
        pairs = quietly(lambda x=x: de.to_pairs(x))
        np.testing.assert_array_equal(pairs["link"], [np.nan, 0, 1, 1, 0, 0])
        np.testing.assert_array_equal(pairs["weight"], [np.nan, 0, -1, 5, 0, 0])
    assert len(de.to_pairs(holed + holed.T)) == 3
    assert len(de.to_pairs([[0, np.nan], [0, 0]])) == 2


def test_narrow_types_do_not_overflow():
    twice = sparse.coo_array((np.int8([100, 100]), ([0, 0], [1, 1])), (2, 2))
    assert de.to_pairs(twice)["weight"].tolist() == [200, 0]
    assert de.to_pairs(MATRIX > 0)["weight"].tolist() == [1, 0, 0, 1, 0, 0]


def test_labels_of_frames():
    expected = de.to_pairs(FRAME)
    header_only, with_ids = pl.from_pandas(FRAME), pl.from_pandas(FRAME[::-1].reset_index())
    for x in [header_only, with_ids, with_ids.lazy()]:
        pd.testing.assert_frame_equal(quietly(lambda x=x: de.to_pairs(x)), expected)
    from_csv = pd.DataFrame(MATRIX, [10, 9, 2], ["10", "9", "2"]).iloc[:, ::-1]
    with pytest.warns(errors.SimilarIdsWarning, match="read_csv"):
        assert cells(de.to_pairs(from_csv))[9, 2] == 5
    assert cells(quietly(lambda: de.to_pairs(pl.from_pandas(from_csv.reset_index()))))[9, 2] == 5
    index = pd.MultiIndex.from_tuples([("b", 1), ("a", 2), ("a", 1)])
    assert cells(de.to_pairs(pd.DataFrame(MATRIX, index, index)))[("a", 2), ("a", 1)] == 5


def test_nodes_adds_isolated_ones():
    for x in [FRAME, nx.from_pandas_adjacency(FRAME, nx.DiGraph)]:
        for nodes in [list("wxyz"), pd.DataFrame({"age": 1}, list("zyxw"))]:
            found = cells(de.to_pairs(x, nodes=nodes))
            assert len(found) == 12 and found["x", "y"] == 5 and found["w", "x"] == 0
    assert cells(de.to_pairs(igraph.Graph([(0, 1)], directed=True), nodes=["b", "a"]))["b", "a"]


@pytest.mark.parametrize("x", [nx.Graph(), nx.empty_graph(1), np.zeros((0, 0)), igraph.Graph()])
def test_no_pairs(x):
    assert quietly(lambda: de.to_pairs(x)).shape == (0, 4)


def test_attributes_are_missing_on_absent_pairs():
    graph = nx.Graph([("b", "a", {"km": 5, "paved": True, "via": [1]}), ("b", "c", {"km": 7})])
    with pytest.warns(errors.DataWarning, match="1 pair without an edge.*'km'.*fillna"):
        pairs = de.to_pairs(graph)
    assert pairs["km"].fillna(-1).tolist() == [5, -1, 7]
    assert pairs["paved"].isna().tolist() == pairs["via"].isna().tolist() == [False, True, True]


def test_parallel_edges():
    graph = nx.MultiGraph()
    graph.add_edge(1, 0, weight=2, calls=1, kind="a", via=[1])
    graph.add_edge(0, 1, weight=3, calls=4, kind="b", via=[1])
    with pytest.warns(errors.DataWarning) as caught:
        row = de.to_pairs(graph).iloc[0]
    assert row[["link", "weight", "calls", "via"]].tolist() == [1, 5, 5, [1]]
    assert pd.isna(row["kind"])
    assert "Added up 'calls'" in str(caught[0].message) and "'kind'" in str(caught[1].message)


def test_an_attribute_overwrites_nothing():
    graph = nx.Graph([(0, 1, {"source": "survey", "link": "x", "edge_link": "y"})])
    with pytest.warns(errors.DataWarning, match="is in the column"):
        row = de.to_pairs(graph).iloc[0].to_dict()
    assert row == {"source": 0, "target": 1, "link": 1, "weight": 1} | {
        "edge_source": "survey",
        "edge_edge_link": "x",
        "edge_link": "y",
    }


@pytest.mark.parametrize(
    ("x", "message"),
    [
        (np.eye(2), "self-links of 2 nodes"),
        (nx.Graph([(0, 0), (0, 1)]), "self-links of 1 node"),
        (nx.Graph([(0, 1, {"weight": 2}), (1, 2)]), "1 edge of 2 with no weight"),
        (nx.Graph([(1, "1")]), "differ only by"),
        ([[0, np.inf], [1, 0]], "infinite"),
        (nx.complete_bipartite_graph(2, 2), "bipartite"),
        (igraph.Graph.Full_Bipartite(2, 2), "bipartite"),
    ],
)
def test_doubts_are_warned_of(x, message):
    with pytest.warns(errors.DataWarning, match=message):
        de.to_pairs(x)


@pytest.mark.parametrize(
    ("x", "options", "message"),
    [
        (np.ones((2, 3)), {}, "square"),
        (sparse.csr_array(np.ones((2, 3))), {}, "square"),
        (np.ones(4), {}, "square"),
        ([[0, 1], [1]], {}, "differ in length"),
        ("edges.csv", {}, "not str"),
        (MATRIX * 1j, {}, "numbers"),
        (MATRIX, {"directed": False}, "symmetric.*2 pairs"),
        (MATRIX, {"directed": "no"}, "directed"),
        (MATRIX, {"nodes": ["a", "b"]}, "2 labels for 3 nodes"),
        (MATRIX, {"nodes": ["a", "b", "a"]}, "repeated: 'a'"),
        (MATRIX, {"nodes": ["a", "b", None]}, "missing"),
        (MATRIX, {"nodes": {"a", "b", "c"}}, "not a set"),
        (MATRIX, {"nodes": "abc"}, "list of labels"),
        (FRAME.iloc[:, :2], {}, "Only the index has 'y'"),
        (FRAME.reset_index(), {}, "make it the index"),
        (FRAME.reset_index(drop=True), {}, "Only the index has 0, 1, 2"),
        (FRAME.rename(columns={"x": "X"}), {}, "index has 'x'.*header has 'X'"),
        (FRAME.rename(index={"x": "y"}), {}, "repeated: 'y'"),
        (FRAME.assign(x="1,5"), {}, "'x' must be numbers"),
        (nx.path_graph(2), {"nodes": ["0", "1"]}, "nodes lacks 0, 1"),
        (nx.Graph([(0, 1, {"weight": "3"})]), {}, "weight must be numbers"),
        (nx.Graph([(0, np.nan)]), {}, "missing"),
        (igraph.Graph(2, vertex_attrs={"name": ["a", "a"]}), {}, "repeated: 'a'"),
        (sparse.coo_array((10**6, 10**6)), {}, "memory"),
    ],
)
def test_bad_input_is_named(x, options, message):
    with pytest.raises(de.DyadicError, match=message):
        de.to_pairs(x, **options)


def test_no_graph_library_is_imported():
    code = "import sys, dyadic_econ as de; de.to_pairs([[0]]); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout
    assert not {b"networkx", b"igraph"} & set(loaded.split())
