"""Tables of nodes joined to pairs, against pandas' merges."""

import igraph
import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dyadic_econ as de
from dyadic_econ import errors

from support import quietly

PAIRS = pd.DataFrame({"source": ["USA", "USA", "NA"], "target": ["NA", "France", "France"]})
NODES = pd.DataFrame({"bloc": ["a", "b", "a"], "gdp": [9, 1, 4]}, ["USA", "NA", "France"])
YEARLY = pd.concat({1990: NODES, 1991: NODES.eval("gdp = 2 * gdp")}, names=["year", "node"])
NUMBERED = pd.DataFrame({"source": [0, 1], "target": [1, 2]})
RELABEL = [int, lambda k: f"n{-k}", lambda k: 2**62 - k, lambda k: (k % 2, k)]
RELABEL += [lambda k: k if k % 2 else f"n{k}"]


@given(seed=st.integers(0, 9999), relabel=st.sampled_from(RELABEL), timed=st.booleans())
def test_it_agrees_with_two_merges(seed, relabel, timed):
    rng = np.random.default_rng(seed)
    pairs = pd.DataFrame(rng.integers(6, size=(30, 3)), rng.integers(9, size=30), ["a", "b", "t"])
    keys = ["id", "t"] if timed else ["id"]
    nodes = pd.DataFrame(rng.integers(7, size=(40, 2)), columns=["id", "t"]).drop_duplicates(keys)
    nodes = nodes[keys].assign(x=rng.choice([0, 1, 2.5, np.nan], len(nodes)))[1:]
    one, other = (
        pairs.merge(nodes.rename(columns={"id": end}), "left", [end, *keys[1:]])["x"].to_numpy()
        for end in "ab"
    )
    for frame, name in [(pairs, "a"), (pairs, "b"), (nodes, "id")]:
        frame[name] = pd.Series(list(map(relabel, frame[name].tolist())), frame.index)
    before, options = pairs.copy(), {"same": "x", "absdiff": "x", "own": "x"}
    found = de.add_nodes(
        pairs, nodes.set_index(keys), "a", "b", time="t" if timed else None, **options
    )
    same = np.where(np.isnan(one + other), np.nan, one == other)
    expected = before.assign(same_x=same, absdiff_x=abs(one - other), x_a=one, x_b=other)
    pd.testing.assert_frame_equal(found, expected, check_dtype=False)
    found.iloc[0, 2] = 99
    pd.testing.assert_frame_equal(pairs, before)


def test_every_form_of_the_table():
    expected, graph = quietly(lambda: de.add_nodes(PAIRS, NODES)), nx.Graph()
    assert list(expected)[2:] == ["bloc_source", "bloc_target", "gdp_source", "gdp_target"]
    graph.add_nodes_from(NODES.to_dict("index").items())
    named = igraph.Graph(3, vertex_attrs={"name": list(NODES.index), **NODES.to_dict("list")})
    for nodes in [graph, named, pl.from_pandas(NODES.reset_index()), NODES[::-1]]:
        for pairs in [PAIRS, pl.from_pandas(PAIRS), PAIRS.astype("category")]:
            found = quietly(lambda pairs=pairs, nodes=nodes: de.add_nodes(pairs, nodes))
            pd.testing.assert_frame_equal(found.iloc[:, 2:], expected.iloc[:, 2:])
    assert de.add_nodes(PAIRS, NODES["gdp"])["gdp_target"].tolist() == [1, 4, 4]
    assert de.add_nodes(PAIRS[:0], NODES, same="bloc", absdiff="gdp").shape == (0, 4)


@pytest.mark.parametrize("kind", [int, float, pd.Timestamp, pd.Period])
def test_every_form_of_a_table_with_periods(kind):
    def convert(year):
        return kind(str(year))

    pairs = PAIRS.assign(year=list(map(convert, [1991, 1990, 1991])))
    yearly = YEARLY.rename(index=convert, level="year")
    forms = [yearly, yearly.swaplevel(), yearly.reset_index("year")]
    forms += [yearly.swaplevel().rename_axis([None, None])]
    forms += [] if kind is pd.Period else [pl.from_pandas(yearly.reset_index())]
    for nodes in forms:
        found = quietly(lambda nodes=nodes: de.add_nodes(pairs, nodes, own="gdp", time="year"))
        assert found["gdp_source"].tolist() == [18, 9, 2]


def test_a_grid_goes_from_a_graph_to_a_fit():
    graph = nx.grid_2d_graph(4, 4)
    nx.set_node_attributes(graph, {node: node[0] for node in graph}, "row")
    pairs = quietly(lambda: de.add_nodes(de.to_pairs(graph), graph, same="row"))
    assert pairs["same_row"].tolist() == [a[0] == b[0] for a, b, *_ in pairs.to_numpy()]
    assert de.logit("link ~ same_row + node(source, target)", pairs).fit().nobs == 120


def test_values_survive_the_join():
    nodes = pd.DataFrame(
        {"big": [2**60 + 1, 2**60], "flag": [True, False], "age": np.uint8([1, 3])}
    )
    nodes["text"] = ["a", ""]
    options = {"same": ["big", "text"], "absdiff": "age", "own": ["big", "flag"]}
    found = de.add_nodes(NUMBERED.astype({"target": float}), nodes, **options)
    assert found.loc[0, ["same_big", "absdiff_age"]].tolist() == [0, 2]
    assert found["big_target"].tolist() == [2**60, pd.NA] and found["same_text"].isna().all()
    assert found["flag_target"].dtype == "boolean"


@pytest.mark.parametrize(
    ("pairs", "nodes", "options", "message"),
    [
        (PAIRS, NODES.rename({"USA": "usa "}), {}, r"1 node.*'USA' \(it has 'usa '\)"),
        (PAIRS, NODES.rename({"France": "Frnace"}), {}, r"'France' \(it has 'Frnace'\)"),
        (NUMBERED, NODES.set_axis(list("012")), {}, r"1 \(it has '1'\).*No node matches"),
        (PAIRS, NODES.reset_index(), {}, r"set_index\('index'\)|No node matches"),
        (NUMBERED, pd.DataFrame({"id": [2, 0, 1], "gdp": 1}), {}, r"set_index\('id'\)"),
        (PAIRS.assign(source=[None, "USA", ""]), NODES, {}, "'source' is missing.* 2 rows"),
        (PAIRS.assign(year=1992), YEARLY, {"time": "year"}, r"3 combinations.*\('NA', 1992\)"),
        (PAIRS.assign(year="1990"), YEARLY, {"time": "year"}, "periods are 1990, 1991"),
        (PAIRS.assign(year=np.nan), YEARLY, {"time": "year"}, "'year' is missing"),
        (PAIRS, NODES.assign(bloc=["a", "A", "b"]), {"same": "bloc"}, "differ only by"),
    ],
)
def test_doubts_are_warned_of(pairs, nodes, options, message):
    with pytest.warns(errors.DataWarning, match=message):
        assert len(de.add_nodes(pairs, nodes, own="gdp", **options)) == len(pairs)


@pytest.mark.parametrize(
    ("pairs", "nodes", "options", "message"),
    [
        (PAIRS, pd.concat([NODES, NODES[:1]]), {}, "repeated: 'USA'"),
        (PAIRS, NODES.rename({"NA": np.nan}), {}, "keep_default_na"),
        (PAIRS.assign(gdp_target=1), NODES, {}, "overwrite 'gdp_target'"),
        (PAIRS, NODES, {"same": "blok"}, "Did you mean 'bloc'"),
        (PAIRS, NODES, {"absdiff": "bloc"}, "must be numbers"),
        (PAIRS, NODES.assign(gdp=np.inf), {"absdiff": "gdp"}, "finite"),
        (PAIRS, NODES, {"own": NODES["gdp"]}, "names of columns"),
        (PAIRS, NODES, {"a": "sorce"}, "Did you mean 'source'"),
        (PAIRS, NODES, {"a": "target"}, "different columns"),
        (PAIRS, NODES["gdp"].rename(None), {}, "no name"),
        (PAIRS, nx.path_graph(3), {}, "no columns or attributes"),
        (PAIRS, YEARLY, {}, "time="),
        (PAIRS.assign(year=1990), NODES, {"time": "year"}, "node and period"),
        (PAIRS.assign(year=1990), pd.concat([YEARLY] * 2), {"time": "year"}, "repeated"),
    ],
)
def test_bad_input_is_named(pairs, nodes, options, message):
    with pytest.raises(de.DyadicError, match=message):
        de.add_nodes(pairs, nodes, **options)


@pytest.mark.parametrize("dtype", ["int64", "uint64", "Int64"])
def test_absdiff_of_large_integers_is_exact(dtype):
    nodes = pd.DataFrame({"born": [2**60, 2**60 + 5]}, index=["x", "y"], dtype=dtype)
    pairs = pd.DataFrame({"source": ["x", "y"], "target": ["y", "x"]})
    assert de.add_nodes(pairs, nodes, absdiff="born")["absdiff_born"].tolist() == [5, 5]
