"""Ids, subsets, times and files as they arrive."""

import io

import numpy as np
import pandas as pd
import pytest

import dyadic_econ as de
from dyadic_econ import errors

from support import MODELS, TWO_WAY, build, close, fit, graph, quietly

every_model = pytest.mark.parametrize("model", MODELS)
NAMES = [f"c{k}" for k in range(16)]


@pytest.fixture
def frame():
    return graph(16)


@pytest.fixture
def named(frame):
    return frame.assign(**{end: np.array(NAMES, dtype=object)[frame[end]] for end in "ab"})


@every_model
@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_blank_ids_are_missing(model, dtype, named):
    named.loc[[3, 30, 60], "a"] = ["", "  ", "\u200b\u00a0"]
    with pytest.warns(errors.MissingIdWarning, match="blank in 3 rows"):
        res = fit(model, named.astype({"a": dtype}), labels=NAMES)
    close(res.params, fit(model, named.drop([3, 30, 60]), labels=NAMES).params)


def test_blank_clusters_and_edges_are_refused(named):
    named.loc[3, "group"] = " "
    with pytest.raises(errors.DataError, match="blank"):
        fit("ols", named, cov_type="cluster", cov_kwds={"groups": "group"})
    with pytest.raises(errors.DataError, match="blank"):
        de.complete_pairs({"a": ["x", ""], "b": ["y", "x"]}, "a", "b")


@pytest.mark.parametrize(
    "other", ["Co\u0302te 1", "Côte １", "Cô\u200bte 1", "Côte 1.", "Côte 1 *", "côte\u00a0 1"]
)
def test_lookalikes_warn_wherever_ids_are_read(other, named):
    named = named.replace("c3", "Côte 1")
    named.loc[named.index[named["a"] == "Côte 1"][:2], "a"] = other
    with pytest.warns(errors.SimilarIdsWarning, match="Unicode"):
        build("ppml", named)
    with pytest.warns(errors.SimilarIdsWarning):
        de.complete_pairs(named[["a", "b"]], "a", "b")
    with pytest.warns(errors.CovarianceWarning, match="kept apart"):
        de.ols("level ~ x", named).fit("cluster", {"groups": "a"})


@pytest.mark.parametrize("other", ["d’Ivoire", "d'Iv\toire"])
def test_typeset_and_broken_ids_warn(other):
    with pytest.warns(errors.SimilarIdsWarning):
        de.complete_pairs({"a": ["d'Ivoire", "x"], "b": ["x", other]}, "a", "b")


@pytest.mark.parametrize("effects", [TWO_WAY, "node(a, b)", "versus(a, b)"])
def test_ends_of_different_types_warn(effects, frame, named):
    mixed = frame.assign(a=named["a"])
    with pytest.warns(errors.SimilarIdsWarning, match="'a' holds text but 'b' holds numbers"):
        de.ols(f"level ~ x + {effects}", mixed)
    quietly(lambda: build("ols", mixed, bipartite=True))


@every_model
@pytest.mark.parametrize("dtype", [int, float, "Int8", "category", list])
def test_a_subset_of_zeros_and_ones_is_a_mask(model, dtype, frame):
    keep = 1 * (frame["weight"] > 0.7)
    subset = keep.tolist() if dtype is list else keep.astype(dtype)[::-1]
    close(build(model, frame, subset=subset).fit().bse, fit(model, frame[keep == 1]).bse)


def test_labels_never_multiply_rows(frame):
    with pytest.warns(errors.DataWarning, match="names 50 rows more than once"):
        assert len(build("ols", frame, subset=[*range(150), *range(50)]).endog) == 150
    stacked = pd.concat([frame, frame.assign(t=1)])
    chosen = stacked.query("z == 1")
    close(build("ols", stacked, subset=chosen.index).endog, chosen["level"])
    with pytest.raises(errors.DataError, match="index repeats"):
        build("ols", stacked, subset=stacked.query("z == 1 or t == 1").index)


@pytest.mark.parametrize("spelling", ["%Y%m", "%Y%m%d", "days", "quarters"])
def test_coded_times_warn_and_dates_do_not(spelling):
    panel = graph(5, periods=30)
    dates = pd.date_range("2018-07-01", periods=30, freq="MS")[panel["t"]]
    made = {"days": (dates - dates[0]).days, "quarters": panel["t"] // 4 * 10 + panel["t"] % 4}
    times = made[spelling] if spelling in made else dates.strftime(spelling).astype(int)
    res = fit("ols", panel)

    def errors_with(time):
        return res.get_robustcov_results(
            "hac-groupsum", time=time, maxlags=8, small_sample=True
        ).bse

    with pytest.warns(errors.CovarianceWarning, match="unevenly spaced"):
        errors_with(times)
    close(quietly(lambda: errors_with(dates)), errors_with("t"))


@pytest.mark.parametrize("model", ["logit", "probit"])
@pytest.mark.parametrize("correction", [None, "analytic", "trace"])
def test_contests_as_winner_and_loser(model, correction):
    games = graph(8, loops=False, periods=4)
    won = games["link"] == 1
    listed = games.assign(
        a=games["a"].where(won, games["b"]),
        b=games["b"].where(won, games["a"]),
        x=games["x"].where(won, -games["x"]),
        link=1,
    )
    one, other = (
        getattr(de, model)("link ~ x + versus(a, b)", data).fit(bias_correction=correction)
        for data in (games, listed)
    )
    close(other.params, one.params, 1e-6)
    close(other.get_effects(se=True)["versus"], one.get_effects(se=True)["versus"], 1e-5, 1e-7)


def test_one_row_of_totals():
    totals = {"a": ["m"], "b": ["n"], "share": [0.7], "games": [10]}
    res = de.logit("share ~ versus(a, b)", totals, weights="games").fit()
    close(res.get_effects()["versus"]["effect"], np.log(7 / 3) * np.array([0.5, -0.5]))


@pytest.mark.parametrize(
    ("sep", "title", "advice"),
    [
        (";", "", "sep=';'"),
        ("\t", "", r"sep='\\t'"),
        (",", "Trade\n", "title row"),
        (",", "Trade,,,,,,,,,,\n", "title row"),
    ],
)
def test_a_misread_file_is_told_so(sep, title, advice, frame):
    read = pd.read_csv(io.StringIO(title + frame.to_csv(sep=sep, index=False)))
    with pytest.raises(errors.FormulaError, match=advice):
        build("ppml", read)


def test_combinations_of_columns_as_clusters():
    panel = graph(10, periods=4)
    res = fit("ppml", panel)
    expected = res.get_robustcov_results("cluster", groups=panel["a"] * 4 + panel["t"]).bse
    for groups in ["a:t", "a^t", panel.set_index(["a", "t"]).index]:
        close(res.get_robustcov_results("cluster", groups=groups).bse, expected)


def test_singletons_do_not_count_as_clusters(frame):
    few = frame.query("a < 3")
    data = pd.concat([few, few.head(30).assign(a=range(100, 130))])
    with pytest.warns(errors.CovarianceWarning, match="only 2.\\d+ effective clusters"):
        fit("ols", data, cov_type="cluster", cov_kwds={"groups": "a"})


@every_model
def test_symmetric_data_under_directed_effects_warn(model, frame):
    half = frame.query("a < b")
    both = pd.concat([half, half.rename(columns={"a": "b", "b": "a"})], ignore_index=True)
    with pytest.warns(errors.MirroredRowsWarning, match="look undirected"):
        build(model, both[3:])
    quietly(lambda: build(model, frame))


def test_contests_listed_from_both_sides_under_directed_effects_warn(frame):
    half = frame.query("a < b")
    back = half.rename(columns={"a": "b", "b": "a"}).eval("link = 1 - link")
    with pytest.warns(errors.MirroredRowsWarning, match="versus"):
        build("logit", pd.concat([half, back]))
    quietly(lambda: build("logit", pd.concat([half, back.assign(link=0)])))


@pytest.mark.parametrize("spelling", ["{:02}2018".format, "2018-{:02}".format, "2018.{}".format])
def test_times_that_do_not_sort_in_order_are_refused(spelling):
    panel = graph(6, periods=12)
    res, time = fit("ols", panel), (panel["t"] + 1).map(spelling)
    time = time.astype(float) if "." in time[0] else time.replace("2018-01", "2018-Ja")
    with pytest.raises(errors.DataError, match="Use"):
        res.get_robustcov_results("hac-groupsum", time=time, maxlags=2)


def test_a_subset_may_be_a_function(frame):
    res = build("ols", frame, subset=lambda data: data["x"] > 0).fit()
    close(res.params, fit("ols", frame.query("x > 0")).params)
