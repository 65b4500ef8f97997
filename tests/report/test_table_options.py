"""What a table holds: the terms that are kept, the stars, the digits and columns from frames."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from statsmodels.iolib import summary2

import dyadic_econ as de
from dyadic_econ import errors

from support import TWO_WAY, close, graph

FRAME = graph(12, periods=3)


def ols(right, frame=FRAME):
    return de.ols(f"level ~ {right}", frame).fit()


def table(results, **options):
    return de.summary_col(results, **options).tables[0]


def terms(results, **options):
    labels = list(table(results, **options).index)
    return [label for label, below in pairwise(labels) if below == ""]


def tidy(index=("x",), estimate=0.5, std_err=0.25, pvalue=0.04):
    columns = {"estimate": estimate, "std_err": std_err, "df": np.nan, "pvalue": pvalue}
    return pd.DataFrame({**columns, "lower": 0.1, "upper": 0.7}, index)


@pytest.fixture(scope="module")
def logit():
    return de.logit(f"link ~ x + z + {TWO_WAY}", FRAME).fit("pair")


@pytest.mark.parametrize(
    "options",
    [
        {"stars": True},
        {"model_names": ["one", "two"], "include_r2": False},
        {"regressor_order": ["z", "absent", "x"], "drop_omitted": True},
        {"info_dict": {"Rows": lambda res: res.nobs, "Link": lambda res: res.family.link.power}},
        {"info_dict": {"AIC": lambda res: f"{res.aic:.1f}", "OLS": {"F": lambda res: "f"}}},
    ],
)
def test_statsmodels_arguments_give_its_cells(options):
    fits = [smf.ols("level ~ x * z + C(t)", FRAME).fit(), smf.logit("link ~ z", FRAME).fit(disp=0)]
    theirs = summary2.summary_col(fits, "%.3f", **options).tables[0]
    ours = de.summary_col(fits, "%.3f", **options).tables[0].iloc[:-3]
    assert ours.to_dict("split") == theirs.to_dict("split")


def test_a_row_of_ones_own_replaces_ours_and_dummies_give_way():
    fits, info = [ols("x + C(t)"), ols("x | t"), ols("x")], {"N": lambda res: res.nobs}
    shown = table([*fits, tidy()], info_dict=info, fixed_effects=["t"], fe_absent="No")
    assert shown.loc["t FE"].tolist() == ["Yes", "Yes", "No", ""]
    assert shown.loc["N"].tolist() == [len(FRAME)] * 3 + [""]
    assert "C(t)[T.1]" not in shown.index and list(info) == ["N"]


@pytest.mark.parametrize(
    ("keep", "drop", "expected"),
    [
        (["z", "x"], None, ["z", "x"]),
        ("C(group)", "[T.q]", ["C(group)[T.r]"]),
        ("i(t, z, ref=0)", None, ["t::1:z", "t::2:z"]),
        ("np.log(weight)", None, ["log(weight)"]),
        (None, ["group", "t::", "weight"], ["x", "z"]),
    ],
)
def test_keep_and_drop_select_as_the_plot_does(keep, drop, expected):
    fits = [ols("x + z + log(weight) + C(group) + i(t, z, ref=0) | a"), ols("np.log(weight) | a")]
    assert terms(fits, keep=keep, drop=drop, labels={"N": "Rows"}) == expected
    assert {"absorb(a)", "N"} <= set(table(fits, keep=keep, drop=drop).index)
    ticks = de.coefplot(fits, keep, drop=drop, labels={}, horizontal=True).axes[0].get_yticks()
    assert len(ticks) == len(expected) + ("t::1:z" in expected)  # with the reference


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"keep": "w"}, "No coefficient is called 'w'"),
        ({"drop": ["x", 7]}, "No coefficient is called '7'"),
        ({"drop": "x"}, "no coefficient"),
        ({"stars": [5, 1]}, "level of stars"),
        ({"stars": [0.1, 0.1]}, "must differ"),
        ({"stars": "***"}, "stars must be"),
        ({"stars": {0.1: "*"}}, "level of stars"),
        ({"stars": {"1": 0.1}}, "symbol"),
        ({"model_names": ["a", "b"]}, "model_names"),
    ],
)
def test_bad_options(options, words):
    with pytest.raises(errors.OptionError, match=words):
        de.summary_col(tidy(), **options)


@pytest.mark.parametrize(
    ("stars", "symbols", "legend"),
    [
        (True, ",*,*,***,", "* p<.1, ** p<.05, ***p<.01"),
        ([0.001, 0.06], ",,*,**,", "* p<0.06, ** p<0.001"),
        ({"*": 0.05, "+": 0.1}, ",+,+,*,", "+ p<0.1, * p<0.05"),
    ],
)
def test_stars_and_their_legend(stars, symbols, legend):
    out = de.summary_col(tidy(list("abcde"), pvalue=[0.1, 0.07, 0.05, 1e-4, np.nan]), stars=stars)
    assert out.tables[0].iloc[::2, 0].tolist() == ["0.5000" + s for s in symbols.split(",")]
    assert out.as_text().endswith(legend)


@pytest.mark.parametrize(
    ("estimate", "std_err", "cells"),
    [
        (0.05012, 0.000312, ["0.050120", "(0.000312)"]),
        (0.00123, 0.00111, ["0.00123", "(0.00111)"]),
        (0.000012, 0.5, ["0.0000120", "(0.5000)"]),
        (1234567.8, 34567.8, ["1234568", "(34568)"]),
        (-1.234e-11, 4e-12, ["-1.23e-11", "(4.00e-12)"]),
        (0.0, np.nan, ["0.0000", ""]),
    ],
)
def test_a_row_has_the_digits_of_its_scale(estimate, std_err, cells):
    assert table(tidy(estimate=estimate, std_err=std_err)).iloc[:, 0].tolist() == cells


def test_marginal_effects_and_frames_stand_beside_fits(logit):
    margins = logit.get_margeff()
    columns = {"fit": logit, "me": margins, "or": logit.odds_ratios(), "own": tidy(["x", "w"])}
    out = de.summary_col(columns, stars=True)
    shown = out.tables[0]
    expected = [logit.params["x"], margins.margeff[0], np.exp(logit.params["x"]), 0.5]
    close([float(cell.rstrip("*")) for cell in shown.loc["x"]], expected, atol=5e-5)
    assert shown.loc["w"].tolist() == ["", "", "", "0.5000**"]
    for row, cell in {"sender(a)": "Yes", "Covariance": "pair", "N": f"{logit.nobs:,}"}.items():
        assert shown.loc[row].tolist() == [cell] * 3 + [""]
    assert "Coefficient Marginal effect Odds ratio" in " ".join(out.as_text().split())
    assert list(table(tidy()).index) == ["x", ""]


def test_marginal_effects_of_statsmodels():
    margins = smf.logit("link ~ x", FRAME).fit(disp=0).get_margeff()
    close(float(table(margins).iloc[0, 0]), margins.margeff[0], atol=5e-5)
    assert "Marginal effect" in de.summary_col(margins).as_text()


def test_a_frame_shares_the_rows_of_its_fit():
    fits = [ols("x:z | region", FRAME.assign(region=FRAME.a // 4)), ols("z:x + sender(a):t")]
    shown = table([*fits, *(each.tidy() for each in fits)], include_r2=False)
    assert shown.iloc[:, :2].to_numpy().tolist() == shown.iloc[:, 2:].to_numpy().tolist()


def test_the_labels_of_a_frames_rows():
    nested = tidy(pd.MultiIndex.from_product([["x", "xx"], [0.5, 1 / 3]], names=["term", "at"]))
    assert terms(nested, keep="x") == ["x, 0.5", "x, 0.33333"]
    assert terms(tidy([2003, 2004]), keep=2004) == ["2004"]
    assert terms(tidy().rename_axis("term").reset_index()) == ["x"]


@pytest.mark.parametrize("show", [de.summary_col, de.coefplot])
def test_what_cannot_be_a_column(show, logit):
    for given, words in [
        (tidy(["x", "x"]), "repeats 'x'"),
        (tidy().drop(columns="estimate"), "lacks or repeats 'estimate'"),
        (tidy(estimate="big"), "needs numbers"),
        (logit.params, "given a Series"),
        (logit.get_margeff(at="all"), "one marginal effect"),
        ({}, "coefficient"),
    ]:
        with pytest.raises(de.DyadicError, match=words):
            show(given)


@pytest.mark.parametrize(
    ("other", "expected"),
    [
        ("pair(b, a)", {"pair(a, b)": "Yes Yes"}),
        ("pair(a, b):t", {"pair(a, b)": "Yes Implied", "pair(a, b):t": "No Yes"}),
        ("sender(a)", {"pair(a, b)": "Yes No", "sender(a)": "No Yes"}),
        ("absorb(a, b)", {"pair(a, b)": "Yes Implied", "absorb(a, b)": "No Yes"}),
        ("node(a, b)", {"pair(a, b)": "Yes No", "node(a, b)": "Implied Yes"}),
        ("node(a, b) + absorb(a, b)", {"pair(a, b)": "Yes Yes", "node(a, b)": "Implied Yes"}),
    ],
)
def test_unordered_pairs_have_their_own_row(other, expected):
    frame = FRAME.query("a < b") if "node" in other else FRAME
    fits = [ols("x + pair(a, b)", frame), ols(f"x + {other}", frame)]
    for columns in (fits, [each.tidy() for each in fits]):
        shown = table(columns).filter(like="(", axis=0)
        assert {name: " ".join(row) for name, row in shown.iterrows()} == expected


def test_any_mapping_names_the_columns():
    fits = de.fit_each(de.ols, "level ~ x", FRAME.query("t < 1"), by=["group", "t"])
    assert list(table(fits).columns) == [str(key) for key in fits]
    assert list(table({None: tidy(), 0: tidy()}).columns) == ["None", "0"]
    assert "p, 0" in str(de.summary_col(fits))
    assert de.coefplot(fits).axes[0].get_legend().texts[0].get_text() == "p, 0"


def test_coefplot_takes_frames_and_marginal_effects(logit):
    margins, ratios = logit.get_margeff(), logit.odds_ratios(0.2)
    for given, edges, text, null in [
        (margins, margins.conf_int(0.1)[0], "Marginal effect, with 90% interval", 0),
        (ratios, ratios.loc["x", ["lower", "upper"]], "Odds ratio, with", 1),
        (tidy(), [0.1, 0.7], "Estimate, with its interval", 0),
    ]:
        (ax,) = de.coefplot(given, "x", alpha=0.1).axes
        close(ax.containers[0].lines[2][0].get_segments()[0][:, 0], edges)
        assert ax.get_xlabel().startswith(text) and ax.lines[-1].get_xdata()[0] == null
    (ax,) = de.coefplot(tidy(estimate=0.9)).axes  # outside its interval
    close(ax.collections[-1].get_segments()[0][:, 0], [0.1, 0.7])


@pytest.mark.parametrize(
    "options", [{"float_format": "{:.2f}"}, {"float_format": 3}, {"info_dict": {"Sample": "All"}}]
)
def test_an_option_of_the_wrong_kind_is_named(options):
    res = de.ols("y ~ x", {"y": [1.0, 3, 2, 5], "x": [0.0, 1, 2, 3]}).fit()
    assert de.summary_col({"a": res}.values()).tables[0].loc["x", "y"] == "1.1000"
    with pytest.raises(de.errors.OptionError, match=next(iter(options))):
        de.summary_col([res], **options)
