"""i(), against dummies that are made by hand."""

import pickle

import numpy as np
import pandas as pd
import pytest

import dyadic_econ as de
from dyadic_econ import errors

from support import MODELS, close, fit, graph

YEARS = [2000, 2001, 2002, 2004]
STUDY = "i(year, treated, ref=2002)"


@pytest.fixture
def frame():
    frame = graph(8, periods=4)
    frame["year"], frame["treated"] = np.take(YEARS, frame["t"]), (frame["a"] + frame["b"]) % 3 == 0
    return frame.assign(**{f"d{y}": 1.0 * (frame["year"] == y) * frame["treated"] for y in YEARS})


@pytest.mark.parametrize("model", MODELS)
def test_every_model_takes_it(model):
    frame = graph().eval("p = x * (group == 'p')").eval("r = x * (group == 'r')")
    res = fit(model, frame, "i(group, x, ref='q')")
    assert [n for n in res.model.exog_names if "::" in n] == ["group::p:x", "group::r:x"]
    close(res.params, fit(model, frame, "p + r").params)


@pytest.mark.parametrize("kind", [int, float, "Int64", "category"])
def test_an_event_study(frame, kind):
    frame = frame.astype({"year": kind})
    res = pickle.loads(pickle.dumps(fit("ppml", frame, STUDY)))
    by_hand = fit("ppml", frame, "d2000 + d2001 + d2004")
    assert res.params.index.tolist() == [f"year::{y}:treated" for y in (2000, 2001, 2004)]
    close(res.params, by_hand.params)
    late = frame[frame["t"] == 3]
    close(res.predict(late), by_hand.predict(late))
    assert res.predict(late.assign(year=2003)).isna().all()
    close(
        res.t_test("year::2004:treated = year::2001:treated").tvalue,
        by_hand.t_test("d2004 = d2001").tvalue,
    )
    close(res.wald_test_terms().table["statistic"], by_hand.wald_test(np.eye(3)).statistic)


@pytest.mark.parametrize(
    ("term", "same"),
    [
        ("i(group)", "C(group)"),
        ("i(group, ref='q')", "C(group, Treatment('q'))"),
        ("i(group, x)", "C(group):x"),
        ("i(year, var=treated, ref=[2000, 2002])", "d2001 + d2004"),
        ("i(year.clip(2001, 2004), treated, 2002)", "I(d2000 + d2001) + d2004"),
        ("i(pd.to_datetime(year.astype(str)), treated, ref='2002-01-01')", "d2000 + d2001 + d2004"),
    ],
)
def test_other_spellings(frame, term, same):
    res = de.ols(f"level ~ {term} + sender(a)", frame, eval_env={"pd": pd}).fit()
    close(res.params, de.ols(f"level ~ {same} + sender(a)", frame).fit().params)


def test_missing_values_and_margins(frame):
    frame.loc[:5, "x"], frame.loc[10:12, "year"] = np.nan, np.nan
    res, peer = (
        fit("logit", frame, t)
        for t in ("i(year, x) + i(t, ref=1)", "C(year):x + C(t, Treatment(1))")
    )
    assert (res.dropped == "missing").sum() == 9
    assert "year::2000:x" in res.params
    ours, theirs = (each.get_margeff(variables=["x", "t"]).summary_frame() for each in (res, peer))
    pd.testing.assert_frame_equal(ours, theirs, rtol=1e-5)


def test_the_callers_function_wins_but_a_loop_variable_does_not(frame):
    own = de.ols("level ~ i(x)", frame, eval_env={"i": np.square}).fit()
    close(own.params, de.ols("level ~ I(x**2)", frame).fit().params)
    assert len(de.coefplot(own).axes[0].get_yticks()) == 1
    looped = de.ols("level ~ i(year, treated, ref=i)", frame, eval_env={"i": 2002}).fit()
    close(looped.params, de.ols(f"level ~ {STUDY}", frame.assign(i=1)).fit().params)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("i(year, treated, ref=2003)", "no row that is kept has the reference 2003"),
        ("i(year, treated, ref='2002')", "reference '2002'"),
        ("i(year, 2002)", "write ref="),
        ("i(year, group)", r"i\(year\):C\(group\)"),
        ("i(year, bin=2)", "no option 'bin'"),
        ("i(year, 1 / z)", "infinite"),
        ("log(i)", "no column 'i'"),
    ],
)
def test_errors(frame, term, message):
    with pytest.raises(de.DyadicError, match=message):
        fit("ols", frame, term)


def test_the_plot_draws_the_reference_at_zero(frame):
    res = fit("ppml", frame, f"x + {STUDY} + z")
    ax = de.coefplot(res, STUDY).axes[0]
    assert [tick.get_text() for tick in ax.get_xticklabels()] == list(map(str, YEARS))
    points = ax.containers[0][0].get_xydata()
    close(points, np.c_[[0, 1, 2, 4], np.insert(res.params.iloc[1:4], 2, 0.0)])
    names = [tick.get_text() for tick in de.coefplot([res, res]).axes[0].get_yticklabels()]
    assert names == ["x", *(f"year::{y}:treated" for y in YEARS), "z"]


def test_without_a_reference_the_first_level_is_omitted(frame):
    with pytest.warns(errors.OmittedRegressorWarning, match="year::2000:treated"):
        res = fit("ols", frame, "i(year, treated) + absorb(a, b)")
    assert de.coefplot(res).axes[0].containers[0][0].get_ydata()[0] == 0


def test_a_reference_that_says_nothing(frame):
    formula = f"{STUDY} + absorb(a, b)"
    with pytest.raises(errors.FormulaError, match="treated other than zero"):
        fit("ppml", frame.query("d2002 == 0"), formula)
    frame["flow"] = (frame["flow"] + 1) * (1 - frame["d2002"])
    with pytest.warns(errors.SeparationWarning, match="measured against year::2004:treated"):
        res = fit("ppml", frame, formula)
    drawn = np.ma.filled(de.coefplot(res).axes[0].containers[0][0].get_ydata(), np.nan)
    close(drawn, [*res.params, np.nan, 0])


def test_an_absent_reference_is_told_the_levels_of_the_treated():
    frame = graph(periods=3).eval("treated = t != 1")
    with pytest.raises(de.DyadicError, match=r"in such rows are 0, 2\."):
        de.ols("level ~ i(t, treated, ref=1) + sender(a)", frame).fit()
