"""An event study keeps its control group, or says that it did not."""

import numpy as np
import pytest
import statsmodels.formula.api as smf

import dyadic_econ as de

from support import close, graph, quietly

PANEL = graph(6, keep=1, periods=5).eval("pair = 10 * a + b")
PANEL["treated"] = 1 * (PANEL["pair"] % 3 > 0)
PANEL["since"] = (PANEL["t"] - 2 - PANEL["b"] % 2).where(PANEL["treated"] == 1)
EFFECTS = "absorb(pair) + absorb(t)"


@pytest.mark.parametrize(("code", "ref"), [(np.nan, -1), (-99, [-1, -99]), (-99, [-99, -1])])
def test_the_untreated_need_no_event_time(code, ref):
    frame = PANEL.fillna({"since": code})
    res = quietly(lambda: de.ols(f"level ~ i(since, treated, ref={ref}) + {EFFECTS}", frame).fit())
    lags = " + ".join(f"I(1.0 * (since == {lag}))" for lag in (-3, -2, 0, 1, 2))
    right = smf.ols(f"level ~ {lags} + C(pair) + C(t)", frame).fit()
    close(res.params, right.params.filter(like="since"))
    close(res.predict(frame), right.fittedvalues)
    controls = frame["treated"] == 0
    close(res.predict(frame[controls]), right.fittedvalues[controls])


def test_a_treated_row_without_an_event_time_is_dropped():
    row = PANEL["treated"].idxmax()
    frame = PANEL.assign(since=PANEL["since"].drop(row))
    res = de.ols(f"level ~ i(since, treated, ref=-1) + {EFFECTS}", frame).fit()
    assert res.dropped.to_dict() == {row: "missing"}


def test_the_code_of_the_untreated_is_no_reference_on_its_own():
    with pytest.raises(de.errors.FormulaError, match="reference -99"):
        de.ols("level ~ i(since, treated, ref=-99)", PANEL.fillna({"since": -99}))


@pytest.mark.parametrize(
    "term",
    [
        "i(since, ref=-1)",
        "C(since, Treatment(-1))",
        "treated:C(since)",
        "i(since, ref=-1):treated",
        "treated:since",
    ],
)
def test_a_lost_control_group_warns_and_the_hint_keeps_it(term):
    with pytest.warns(de.errors.DataWarning, match="control group") as said:
        de.ols(f"level ~ {term} + {EFFECTS}", PANEL)
    filled = str(said[0].message).split("write ")[1].split(" in place of since")[0]
    model = quietly(lambda: de.ols(f"level ~ {term.replace('since', filled)} + {EFFECTS}", PANEL))
    assert model.fit().nobs == len(PANEL)


def test_ordinary_gaps_do_not_warn():
    frame = PANEL.assign(score=(PANEL["t"] - 2).drop([3, 8]), x=PANEL["x"].drop([5]))
    quietly(lambda: de.ols("level ~ C(score) + treated:x", frame))
