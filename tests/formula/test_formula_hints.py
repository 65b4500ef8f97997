"""The code that a message suggests is cut out of it, and run."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import dyadic_econ as de

from support import TWO_WAY, close, graph, quietly

FRAME = graph(6, keep=1, loops=False, periods=4).eval("number = 6 * a + b")
FRAME = FRAME.assign(
    pair=FRAME["number"].map("p{}".format),
    year=2000 + FRAME["t"],
    answer=np.where(FRAME["link"] == 1, "won", "lost"),
    coded=FRAME["link"] + 1,
    **{"odd name": FRAME["weight"], "zip code": FRAME["t"].astype(str)},
    **{"first day": pd.to_datetime(FRAME["t"], unit="D")},
)


def hint(pattern, formula, frame=FRAME, model=de.ols):
    """The code in the first error or warning."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", de.errors.DyadicWarning)
        with pytest.raises((de.DyadicError, de.errors.DyadicWarning)) as caught:
            model(formula, frame)
    found = re.search(pattern, str(caught.value))
    assert found, caught.value
    return found[1]


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("x^2", "x**2"),
        ("`odd name`**2", "weight**2"),
        ("`odd name`:`odd name`", "weight**2"),
        ("(x:weight)**2", "(x * weight)**2"),
        ("{x + weight}**2", "(x + weight)**2"),
        ("weight - x", "weight - x"),
        ("log(weight) - x:`odd name`", "log(weight) - x * weight"),
        ("x + sender(a) - weight", "x - weight"),
        ("1/`odd name`", "1 / weight"),
        ("x/`odd name`", "x / weight"),
        ("x/{weight + 1}", "x / (weight + 1)"),
    ],
)
def test_arithmetic(written, meant):
    code = hint(r"[Ww]rite (I\(.*\))\.$", f"level ~ {written}")
    close(quietly(lambda: de.ols(f"level ~ 0 + {code}", FRAME)).exog[:, 0], FRAME.eval(meant))


@pytest.mark.parametrize(
    ("outcome", "meant"),
    [
        ("level - x", "level - x"),
        ("level^2", "level**2"),
        ("level.abs().abs() - x", "abs(level) - x"),
    ],
)
def test_arithmetic_in_the_outcome(outcome, meant):
    code = hint(r"Write (.*)\.$", f"{outcome} ~ z")
    close(de.ols(f"{code} ~ z", FRAME).endog, FRAME.eval(meant))


@pytest.mark.parametrize("outcome", ["answer", "coded"])
def test_recoding_a_binary_outcome(outcome):
    code = hint(r"as in (I\(.*?\))", f"{outcome} ~ x", model=de.logit)
    close(de.logit(f"{code} ~ x", FRAME).endog, FRAME["link"])


@pytest.mark.parametrize("column", ["`zip code`", "`first day`"])
def test_marking_a_category(column):
    code = hint(r"write (C\(.*?\))", f"level ~ {column}")
    right = smf.ols("level ~ C(t)", FRAME).fit()
    close(de.ols(f"level ~ {code}", FRAME).fit().params, right.params)


@pytest.mark.parametrize("category", ["group", "C(group)", "C(group, Treatment('q'))"])
@pytest.mark.parametrize("period", ["year, {}, ref=2000", "`first day`, {}", "year, var={}"])
def test_a_category_in_i(period, category):
    code = hint(r"write (.*)\.$", f"level ~ i({period.format(category)})")
    assert "C(C(" not in code
    res = de.ols(f"level ~ {code} + absorb(group)", FRAME).fit()
    close(res.fittedvalues, smf.ols("level ~ C(year):C(group)", FRAME).fit().fittedvalues)


def test_binning_in_i():
    code = hint(r"as in (.*)\.$", "level ~ i(t, z, bin=2)")
    frame = FRAME.assign(lag=4 * FRAME["t"] - 5, treated=FRAME["z"])
    assert len(de.ols(f"level ~ {code}", frame).fit().params) == 4


@pytest.mark.parametrize(
    ("written", "dummies"),
    [
        ("| pair[t]", "C(pair) + C(pair):t"),
        ("| number[t]", "C(pair) + C(pair):t"),
        ("+ pair[t]", "C(pair) + C(pair):t"),
        ("+ number[t]", "C(pair) + C(pair):t"),
        ("+ number[year]", "C(pair) + C(pair):t"),
        ("+ pair[[t]]", "C(pair):t"),
        ("| pair[[t]]", "C(pair):t"),
        ("| a:b[t]", "C(pair) + C(pair):t"),
        ("| a[t, `odd name`]", "C(a) + C(a):t + C(a):weight"),
        ("| a[t**2]", "C(a) + C(a):I(t**2)"),
        ("+ sender(a)[t]", "C(a) + C(a):t"),
        ("+ sender(a):group[t]", "C(a):C(group) + C(a):C(group):t"),
        ("+ absorb(a, b)[t]", "C(pair) + C(pair):t"),
        ("+ absorb(pair[t])", "C(pair) + C(pair):t"),
        ("+ C(pair)[t]", "C(pair) + C(pair):t"),
    ],
)
def test_varying_slopes(written, dummies):
    if not written.startswith(("|", "+ sender", "+ absorb(a")):  # those need no hint
        written = "+ " + hint(r"slope per level, write (.*) in its place", f"level ~ x {written}")
    right = smf.ols(f"level ~ x + {dummies}", FRAME).fit()
    close(de.ols(f"level ~ x {written}", FRAME).fit().params["x"], right.params["x"])


@pytest.mark.parametrize("written", ["{}(a, b)[weight]", "{}(a, b):weight"])
@pytest.mark.parametrize(("role", "sign"), [("node", 1), ("versus", -1)])
def test_a_slope_for_each_node_of_either_end(written, role, sign):
    code = hint(r"write (.*) for each", f"level ~ {written.format(role)}")
    column = de.ols(f"level ~ 0 + {code}", FRAME, eval_env={"n": 2}).exog[:, 0]
    close(column, FRAME["weight"] * (1 * (FRAME["a"] == 2) + sign * (FRAME["b"] == 2)))


def test_real_lookups_are_not_slopes():
    gdp = pd.Series(np.arange(6.0) ** 2)
    frame = FRAME.assign(reverse=FRAME.index[::-1])
    lookup = hint(r"the lookup, use (.*)\.$", "level ~ x[t]")
    formula = f"level ~ 0 + gdp[a] + x[reverse] + {lookup}"
    model = quietly(lambda: de.ols(formula, frame, eval_env={"gdp": gdp}))
    close(model.exog, np.c_[frame["a"] ** 2, frame["x"][::-1], frame["x"][frame["t"]]])


@pytest.mark.parametrize("effect", ["absorb(a, t)", "absorb(number)"])
def test_effects_that_ignore_the_order(effect):
    rows = FRAME[(FRAME["a"] < FRAME["b"]) == (FRAME["t"] < 2)]
    code = hint(r"write (.*)\.$", f"level ~ x + node(a, b):t + {effect}", rows)
    turned = rows.rename(columns={"a": "b", "b": "a"})
    formula = f"level ~ x + node(a, b):t + {code}"
    close(*(quietly(lambda d=d: de.ols(formula, d)).fit().params for d in (rows, turned)))


def test_effects_for_the_datas_direction():
    frame = FRAME[FRAME["t"] == 0].rename(columns={"a": "from whom"})
    code = hint(r"directed data, use (.*)\.$", "level ~ x + node(`from whom`, b)", frame)
    quietly(lambda: de.ols(f"level ~ x + {code}", frame))
    half = FRAME.query("t == 0 and a < b")
    code = hint(r"use (node.*?):", f"level ~ x + {TWO_WAY}", half)
    assert quietly(lambda: de.ols(f"level ~ x + {code}", half)).fit().nobs == len(half)


def test_bipartite_is_suggested_only_where_it_is_allowed():
    frame = FRAME.assign(b=FRAME["b"].map("n{}".format))
    assert hint(r"pass (\w+)=True", f"level ~ x + {TWO_WAY}", frame) == "bipartite"
    quietly(lambda: de.ols(f"level ~ x + {TWO_WAY}", frame, bipartite=True))
    assert "bipartite" not in hint("(.*)", "level ~ x + node(a, b)", frame)


@pytest.mark.parametrize("pattern", [r"write (\S+) after", r"bar, (\S+) or", r" or (absorb.*?\))"])
def test_fixests_caret(pattern):
    code = hint(pattern, "level ~ x | a^t")
    right = smf.ols("level ~ x + C(a):C(t)", FRAME).fit()
    close(de.ols(f"level ~ x | {code}", FRAME).fit().params["x"], right.params["x"])
