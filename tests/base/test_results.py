"""The statsmodels contract: tests, predictions, tables and saving."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from stargazer.stargazer import Stargazer
from statsmodels.base.model import LikelihoodModel
from statsmodels.iolib.summary2 import summary_col

import dyadic_econ as de

from support import TWO_WAY, close, graph

RICH = "x + np.log(weight) + C(group, Treatment('q')) + center(shift) + x:z"


def test_string_tests_equal_statsmodels():
    frame = graph()
    res = de.ols(f"level ~ x + C(group) + x:z + {TWO_WAY}", frame).fit()
    peer = sm.OLS.from_formula("level ~ x + C(group) + x:z + C(a) + C(b)", frame).fit()
    assert isinstance(res.model, LikelihoodModel)
    close(res.conf_int(0.1), peer.conf_int(0.1).loc[res.params.index])
    close(res.t_test("x = -1").tvalue, (peer.params["x"] + 1) / peer.bse["x"])
    close(res.f_test("x = 0.5, x:z = 0").pvalue, peer.f_test("x = 0.5, x:z = 0").pvalue)
    close(res.wald_test(np.eye(4)[:1]).pvalue, res.pvalues["x"])
    expected = peer.wald_test_terms(scalar=True).table.loc[["x", "C(group)", "x:z"]]
    close(res.wald_test_terms().table, expected)
    with pytest.raises(de.DyadicError, match="nothing"):
        res.t_test("nothing = 0")


def test_wald_test_ignores_units():
    frame = graph()
    first, second = (
        de.ppml(f"flow ~ x + z + {TWO_WAY}", data).fit().wald_test("x = 0, z = 0").statistic
        for data in (frame, frame.eval("x = x * 1e12"))
    )
    close(first, second)


def test_predict_replays_the_formula():
    def bend(values):
        return values**2

    frame = graph()
    res = de.ppml(
        f"flow ~ {RICH} + bend(x) + bs(shift, df=4) + {TWO_WAY}", frame, offset="shift"
    ).fit()
    close(res.predict(frame[::-1])[::-1], res.fittedvalues)
    close(res.predict(frame.iloc[[7]]), res.fittedvalues.iloc[7])
    close(res.predict(frame.iloc[7]), res.fittedvalues.iloc[7])
    close(np.exp(res.predict(which="linear")), res.model.predict(res.params))
    close(pickle.loads(pickle.dumps(res)).predict(frame), res.fittedvalues)
    new = frame.head(4).assign(a=[0, 99, 0, 0], group=["p", "p", "new", "p"], x=[0, 0, 0, np.nan])
    assert res.predict(new).isna().tolist() == [False, True, True, True]


def test_predict_gives_limits_and_refuses_to_guess():
    frame = graph().eval("gdp = a * 2.5")
    frame.loc[frame["a"] == 0, "link"] = 0
    frame.loc[frame["a"] == 1, "link"] = 1
    res = de.logit(f"link ~ x + gdp + {TWO_WAY}", frame).fit()
    close(res.predict(frame)[res.dropped.index], frame["link"][res.dropped.index], 0, 0)
    with pytest.warns(de.errors.NotIdentifiedWarning):
        assert res.predict(frame.eval("gdp = gdp + 1")).isna().all()


def test_array_constructor():
    frame = graph()
    res = de.logit(f"link ~ x + z + {TWO_WAY}", frame, offset="shift").fit("dyadic")
    ids = {"sender": frame["a"].to_numpy(), "receiver": frame["b"].to_numpy()}
    x, offset = frame[["x", "z"]].to_numpy(), frame["shift"].to_numpy()
    other = de.DyadicLogit(frame["link"].to_numpy(), x, offset=offset, **ids).fit("dyadic")
    assert list(other.params.index) == ["x1", "x2"]
    close(other.bse, res.bse)
    close(other.predict(x, offset=offset, **ids), res.predict(frame))


def test_equivalent_spellings():
    frame = graph().rename(columns={"a": "from here", "x": "x 1"})
    formulas = [
        "flow ~ `x 1` + group + sender(`from here`) + receiver( b )",
        "flow ~ 0 + Q('x 1') + C(group) + sender(Q('from here')) + receiver('b')",
        "flow ~ `x 1` + group | `from here` + b",
        "flow ~ `x 1` + group + absorb(`from here`) + absorb(b)",
    ]
    first, *others = (de.ppml(formula, frame).fit() for formula in formulas)
    for other in others:
        close(other.params, first.params)
    assert list(others[1].get_effects()) == ["absorb(from here)", "absorb(b)"]


def test_summary_shows_what_was_dropped_in_every_format():
    frame = graph().eval("gdp = a * 2.5").rename(columns={"x": "<b>a_b & 50%"})
    frame.loc[frame["a"] == 3, "flow"] = 0
    frame.loc[0, "z"] = np.nan
    res = de.ppml(f"flow ~ `<b>a_b & 50%` + z + gdp + {TWO_WAY}", frame).fit("dyadic")
    for summary in (res.summary(), res.summary2()):
        for text in (summary.as_text(), summary.as_html(), summary.as_latex()):
            text = " ".join(text.split())
            for word in ("Nodes", "sender(a)", "dyadic", "no variation", "missing", "absorbed"):
                assert word in text
    for table in (res.summary(), res.summary2(), de.summary_col([res])):
        assert "&lt;b&gt;a_b &amp; 50%" in table.as_html()
        assert r"$<$b$>$a\_b \& 50\%" in table.as_latex()


def test_tables():
    frame = graph()
    results = [
        de.ppml(f"flow ~ x + {TWO_WAY}", frame).fit("pair"),
        de.ols("level ~ x + z | a", frame).fit(),
    ]
    estimate = f"{results[0].params['x']:.3f}"
    assert estimate in str(summary_col(results, float_format="%.3f"))
    assert estimate in Stargazer(results).render_html()
    table = de.summary_col([*results, sm.OLS.from_formula("level ~ x", frame).fit()]).tables[0]
    assert table.loc["sender(a)"].tolist() == ["Yes", "Yes", "No"]
    assert table.loc["Covariance"].tolist() == ["pair", "nonrobust", "nonrobust"]


@pytest.mark.parametrize("remove_data", [False, True])
def test_loads_in_a_new_process(tmp_path, remove_data):
    frame = graph(40)
    model = de.ppml(f"flow ~ {RICH} + log(weight + 1) + {TWO_WAY}", frame)
    res = model.fit("dyadic")
    sibling = res.get_robustcov_results("pair")
    pd.to_pickle((frame, res.fittedvalues, str(res.summary())), tmp_path / "expected")
    res.save(tmp_path / "saved", remove_data=remove_data)
    script = """
import numpy as np, pandas as pd, statsmodels.iolib as io
frame, fitted, text = pd.read_pickle("expected")
res = io.load_pickle("saved")
assert str(res.summary()) == text and np.allclose(res.predict(frame), fitted)
assert len(res.get_effects()["sender"]) == 40 and res.t_test("x = 0").pvalue < 0.01
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    assert len(sibling.resid) == len(frame)
    if remove_data:
        assert (tmp_path / "saved").stat().st_size < 20_000
        with pytest.raises(de.DyadicError, match="remove_data"):
            res.get_robustcov_results("HC0")


def test_a_later_format_is_refused():
    res = de.ols("level ~ x | a", graph()).fit()
    state = {**res.__getstate__(), "format": 99}
    with pytest.raises(de.DyadicError, match="Upgrade"):
        type(res).__new__(type(res)).__setstate__(state)


def test_unknown_options_list_the_valid_ones():
    model = de.ppml(f"flow ~ x + {TWO_WAY}", graph())
    for options, hint in [
        ({"cov_typ": "HC0"}, "cov_type"),
        ({"cov_type": "HC4"}, "dyadic"),
        ({"cov_type": "dyadic", "cov_kwds": {"pds": True}}, "use_correction"),
        ({"cov_type": "cluster"}, "groups"),
        ({"cov_type": "HAC"}, "coords"),
    ]:
        with pytest.raises(de.errors.OptionError, match=hint):
            model.fit(**options)
    with pytest.raises(de.errors.OptionError, match="weights"):
        de.ppml("flow ~ x", graph(), weight="weight")


def test_complete_pairs():
    edges = pd.DataFrame({"a": [1, 2, 3], "b": [2.0, 1.0, 3.0]})
    full = de.complete_pairs(edges, "a", "b", nodes=[1, 2, 3, 4])
    assert len(full) == 13
    assert full.query("link == 1")[["a", "b"]].to_numpy().tolist() == [[1, 2], [2, 1], [3, 3]]
    assert de.complete_pairs(edges, "a", "b", directed=False)["link"].tolist() == [1, 0, 0, 1]
    with pytest.raises(de.DyadicError, match="lacks 3"):
        de.complete_pairs(edges, "a", "b", nodes=[1, 2])


def test_flights():
    flights = de.datasets.load_flights().set_index(["origin", "destination"])
    assert len(flights) == 305 * 304
    assert flights.notna().all(axis=None)
    close(flights.loc[("JFK", "LAX"), "distance"], 3974, 0.002)
    assert flights.loc[("SFO", "LAX"), "same_state"] == 1
