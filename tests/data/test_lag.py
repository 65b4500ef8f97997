"""Lags by time, against a dictionary that is searched row by row."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dyadic_econ as de
from dyadic_econ import errors

from support import quietly

PANEL = pd.DataFrame({"id": list("aaabb"), "t": [1, 2, 4, 2, 3], "x": [1, 2, 3, 4, 5]})
DATED = PANEL.assign(t=pd.Timestamp("2000-01-15") + pd.to_timedelta(PANEL["t"], "D"))
STARTS = pd.date_range("1999-11-01", periods=8, freq="MS")
ENDS = STARTS + pd.offsets.MonthEnd()
DAYS = pd.date_range("2021-03-24", periods=8, tz="Europe/Paris")  # the clocks change


def months(number):
    return pd.DateOffset(months=number)


# Eight times in a row, and how to write a lag of some steps.
CLOCKS = {
    "years": (np.arange(1986, 2018, 4), lambda k: 4 * k),
    "float years": (np.arange(1990.0, 1998), float),
    "unsigned": (np.arange(8, dtype=np.uint8), np.int64),
    "huge": (2**60 + np.arange(8), int),
    "twelfths": (2000 + np.arange(8) / 12, lambda k: k / 12),
    "single twelfths": (np.float32(2000 + np.arange(1, 9) / 12), lambda k: k / 12),
    "categories": (pd.Categorical(range(8), range(8, -1, -1)), int),
    "quarters": (pd.period_range("1999Q3", periods=8, freq="Q"), int),
    "month starts": (STARTS, months),
    "month ends": (ENDS, months),
    "anchored": (ENDS, pd.offsets.MonthEnd),
    "alias": (STARTS, lambda k: f"{k}MS"),
    "dates": (STARTS.date, months),
    "zoned days": (DAYS, lambda k: pd.DateOffset(days=k)),
    "durations": (pd.to_timedelta(range(8), "h"), lambda k: datetime.timedelta(hours=k)),
}


@pytest.mark.parametrize("clock", CLOCKS)
@settings(max_examples=8)
@given(seed=st.integers(0, 9999), steps=st.integers(-3, 3), fill=st.sampled_from([None, -7]))
def test_it_agrees_with_a_search(clock, seed, steps, fill):
    rng, (times, length) = np.random.default_rng(seed), CLOCKS[clock]
    keys = [(a, b, t) for a in "xy" for b in (1, -5) for t in range(8) if rng.random() < 0.7]
    keys = [keys[k] for k in rng.permutation(len(keys))]
    value = dict(zip(keys, rng.choice([*range(9), np.nan], len(keys)), strict=True))
    panel = pd.DataFrame(keys, columns=["a", "b", "t"]).assign(x=list(value.values()))
    span = range(panel["t"].min(), panel["t"].max() + 1)
    panel = panel.assign(t=times[panel["t"].to_numpy()]).set_axis(rng.integers(5, size=len(keys)))
    before = panel.copy()
    found = quietly(lambda: de.lag(panel, "x", ["a", "b"], "t", length(steps), fill))
    expected = [
        value.get((a, b, t - steps), np.nan) if t - steps in span else fill or np.nan
        for a, b, t in keys
    ]
    np.testing.assert_array_equal(found, expected)
    pd.testing.assert_index_equal(found.index, panel.index)
    pd.testing.assert_frame_equal(panel, before)


def test_fill_is_not_for_gaps_or_late_entry():
    np.testing.assert_array_equal(de.lag(PANEL, "x", "id", "t", fill=0), [0, 1, np.nan, np.nan, 4])


def test_several_lags_and_other_frames():
    found = de.lag(PANEL, "x", "id", "t", [1, -2])
    assert list(found) == ["x_lag1", "x_lead2"]
    pd.testing.assert_series_equal(found["x_lead2"], de.lag(PANEL, "x", "id", "t", -2))
    pd.testing.assert_series_equal(found["x_lag1"], de.lag(pl.from_pandas(PANEL), "x", "id", "t"))
    indexed = PANEL.set_index(["id", "t"])
    pd.testing.assert_frame_equal(
        de.lag(indexed, "x", "id", "t", np.array([1, -2])), found.set_axis(indexed.index)
    )
    assert de.lag(PANEL[:2], "x", [], "t", fill=0).tolist() == [0, 1]
    assert quietly(lambda: de.lag(PANEL[:0], "x", "id", "t", fill=0)).empty


@pytest.mark.parametrize(
    ("values", "fill", "dtype"),
    [
        (pd.Series([1, 2]), 0, "int64"),
        (pd.Series([1, 2]), 0.5, "float64"),
        (pd.Series([1, 2], dtype="uint8"), -1, "float64"),
        (pd.Series([True, False]), 0, "bool"),
        (pd.Series([True, False]), 2, "float64"),
        (pd.Series(["a", "b"], dtype="category"), "none", "category"),
        (pd.Series(["a", "b"], dtype="string"), "none", "string"),
        (pd.Series([1, 2], dtype="Int64"), 0, "Int64"),
    ],
)
def test_fill_keeps_its_value(values, fill, dtype):
    found = de.lag(PANEL[:2].assign(x=values), "x", "id", "t", fill=fill)
    assert found.tolist() == [fill, values[0]] and found.dtype == dtype


@pytest.mark.parametrize("name", ["id", "t"])
def test_missing_keys_match_nothing(name):
    panel = PANEL.assign(**{name: PANEL[name].where(PANEL["id"] == "a")})
    with pytest.warns(errors.MissingIdWarning, match="2 rows"):
        found = de.lag(panel, "x", "id", "t", -1, fill=0)
    np.testing.assert_array_equal(found, [2, np.nan, 0, np.nan, np.nan])


@pytest.mark.parametrize(
    ("panel", "message"),
    [
        (PANEL.eval("t = 4 * t"), "not a number of rows"),
        (PANEL.assign(t=[201811, 201812, 201901, 201811, 201812]), "turn of each year"),
        (PANEL.assign(id=[1, 1, "1", 2, 2]), "differ only by"),
    ],
)
def test_doubts_are_warned_of(panel, message):
    with pytest.warns(errors.DataWarning, match=message):
        de.lag(panel, "x", "id", "t")


@pytest.mark.parametrize(
    ("panel", "options", "message"),
    [
        (PANEL.assign(id="a"), {}, r"repeated in 2 rows.*\('a', 2\)"),
        (PANEL.astype({"t": str}), {}, "numbers, periods or dates"),
        (PANEL.assign(t=[1, 2, np.inf, 1, 2]), {}, "infinite"),
        (PANEL.assign(t=[0.3, 0.1 + 0.2, 1, 1, 2]), {}, "rounding"),
        (PANEL, {"by": ["id", "t"]}, "cannot hold the time"),
        (PANEL, {"by": "idd"}, "Did you mean 'id'"),
        (PANEL, {"column": ["x"]}, "one column"),
        (PANEL, {"periods": months(1)}, "must be a number"),
        (PANEL, {"periods": True}, "must be a number"),
        (PANEL, {"periods": np.nan}, "must be a number"),
        (PANEL, {"periods": []}, "empty"),
        (PANEL, {"fill": "0"}, "same kind"),
        (PANEL, {"fill": [0]}, "one value"),
        (PANEL, {"column": "id", "fill": 0}, "same kind"),
        (DATED, {}, "must be an offset"),
        (DATED, {"periods": "soon"}, "does not suit"),
        (DATED, {"periods": pd.offsets.MonthBegin()}, "fixed points"),
        (DATED, {"periods": pd.DateOffset(month=1)}, "write months="),
        (DATED.assign(t=DATED["t"].dt.to_period("D")), {"periods": 0.5}, "does not suit"),
    ],
)
def test_bad_input_is_named(panel, options, message):
    with pytest.raises(de.DyadicError, match=message):
        de.lag(panel, **{"column": "x", "by": "id", "time": "t"} | options)
