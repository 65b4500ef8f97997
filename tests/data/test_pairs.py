"""From an edge list to every pair, and lists that hold each pair once."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dyadic_econ as de
from dyadic_econ import errors

from support import TWO_WAY, graph, quietly

EDGES = pd.DataFrame({"a": ["x", "y"], "b": ["y", "z"], "flow": [3, 1], "distance": [5.0, 7.0]})


def test_a_regressor_is_never_filled_with_zeros_unnoticed():
    with pytest.warns(errors.DataWarning, match="'flow', 'distance'.*outcome="):
        de.complete_pairs(EDGES, "a", "b")
    full = quietly(lambda: de.complete_pairs(EDGES, "a", "b", outcome="flow"))
    assert full["flow"].tolist() == [3, 0, 0, 1, 0, 0]
    assert full["distance"].isna().tolist() == (full["flow"] == 0).tolist()
    both = quietly(lambda: de.complete_pairs(EDGES, "a", "b", outcome=["flow", "distance"]))
    assert both["distance"].tolist() == [5, 0, 0, 7, 0, 0]


def test_links_listed_twice_do_not_hide_the_new_rows():
    twice = pd.concat([EDGES, EDGES.rename(columns={"a": "b", "b": "a"})])
    with pytest.warns(errors.DataWarning, match="outcome="):
        assert len(de.complete_pairs(twice, "a", "b", directed=False)) == 3
    quietly(lambda: de.complete_pairs(EDGES[:1], "a", "b", directed=False))  # nothing is added


def test_periods_of_mixed_types_are_coded_as_ids_are():
    edges = EDGES.assign(t=[1990, pd.Timestamp("1991")])
    assert len(de.complete_pairs(edges, "a", "b", outcome="flow", time="t")) == 12


@pytest.mark.parametrize("undirected", [False, True])
@pytest.mark.parametrize("kind", [int, str, "category", "datetime64[ns]"])
def test_a_panel_gets_its_zeros_back(undirected, kind):
    columns = ["a", "b", "t", "flow"]
    panel = graph(7, keep=1, loops=False, undirected=undirected, periods=3)[columns]
    panel["flow"] *= ~((panel["t"] == 1) & ((panel["a"] == 2) | (panel["b"] == 2)))
    panel["t"] = panel["t"].astype(kind)
    edges = panel.query("flow > 0").sample(frac=1, random_state=0)
    full = quietly(lambda: de.complete_pairs(edges, "a", "b", not undirected, range(7), time="t"))
    pd.testing.assert_frame_equal(full, panel.reset_index(drop=True))


@pytest.mark.parametrize(
    ("edges", "options", "message"),
    [
        (EDGES, {"outcome": "flwo"}, "outcome"),
        (EDGES, {"time": "year"}, "time"),
        (EDGES, {"time": "a"}, "time"),
        (EDGES.assign(t=[1, np.nan]), {"time": "t"}, "period t is missing"),
        (EDGES.assign(t=["1990", ""]), {"time": "t"}, "period t is missing"),
        (EDGES.assign(t=1)[:0], {"time": "t"}, "no period"),
        (pd.concat([EDGES, EDGES]), {}, "time="),
    ],
)
def test_bad_options_are_named(edges, options, message):
    with pytest.raises(de.DyadicError, match=message):
        de.complete_pairs(edges, "a", "b", **options)


def test_undirected_pairs_under_directed_effects_are_flagged():
    once = graph(undirected=True, loops=False)
    with pytest.warns(errors.MirroredRowsWarning, match="none in both orders"):
        de.ols(f"level ~ x + {TWO_WAY}", once).fit()
    quietly(lambda: de.ols("level ~ x + node(a, b)", once).fit())
    quietly(lambda: de.ols(f"level ~ x + {TWO_WAY}", graph(keep=0.45, loops=False)).fit())
    two_kinds = graph(3, keep=1).eval("b = b + 3")
    quietly(lambda: de.ols(f"level ~ x + {TWO_WAY}", two_kinds).fit())


@given(seed=st.integers(0, 9999), directed=st.booleans(), timed=st.booleans())
def test_two_kinds_of_node_agree_with_a_reindex(seed, directed, timed):
    rng, keys = np.random.default_rng(seed), ["t"] * timed + ["worker", "firm"]
    jobs = pd.DataFrame({name: rng.integers(5, size=9) for name in keys}).drop_duplicates()
    jobs["hours"] = rng.integers(1, 9, len(jobs))
    options = {"bipartite": True, "time": "t" if timed else None}
    full = quietly(lambda: de.complete_pairs(jobs, "worker", "firm", directed, **options))
    every = pd.MultiIndex.from_product([sorted(set(jobs[name])) for name in keys], names=keys)
    expected = jobs.set_index(keys).reindex(every, fill_value=0).reset_index()
    pd.testing.assert_frame_equal(full, expected, check_like=True)


def test_each_kind_of_node_has_its_own_list_and_type():
    jobs = pd.DataFrame({"worker": [1, 2], "firm": ["1", "b"]})
    for nodes in [([1, 2, 3], None), {"worker": range(1, 4)}]:
        options = {"nodes": nodes, "bipartite": True}
        full = quietly(lambda options=options: de.complete_pairs(jobs, "worker", "firm", **options))
        assert full["link"].tolist() == [1, 0, 0, 1, 0, 0]
    for edges, nodes, message in [
        (jobs, ["1", "b"], "two lists"),
        (jobs, ([1], None), "nodes lacks 2"),
        (pd.concat([jobs, jobs]), None, r"repeated.*\(1, '1'\)"),
        (jobs.assign(firm=["a", None]), None, "missing"),
    ]:
        with pytest.raises(de.DyadicError, match=message):
            de.complete_pairs(edges, "worker", "firm", nodes=nodes, bipartite=True)


def test_columns_may_be_numbered_but_not_repeated():
    edges = pd.DataFrame([[1, 2, 3], [2, 3, 4]])
    assert de.complete_pairs(edges, 0, 1, bipartite=True, outcome=2)[2].tolist() == [3, 0, 0, 4]
    with pytest.raises(de.errors.DataError, match="Several columns are named 2"):
        de.complete_pairs(edges[[0, 1, 2, 2]], 0, 1, bipartite=True)
