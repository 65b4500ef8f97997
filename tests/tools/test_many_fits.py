"""fit_each equals a loop over the groups or the formulas."""

import pickle
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest

import dyadic_econ as de
from dyadic_econ import errors

from support import close, graph

FORMULA = "flow ~ x + center(z) + sender(a) + receiver(b)"


@pytest.fixture(scope="module")
def panel():
    frame = graph(9, periods=3).rename(columns={"t": "year", "level": "y"})
    frame = frame.sample(frac=1, random_state=0)
    names = dict(zip(sorted(frame["year"].unique()), ["wood", "coal", "steel"], strict=True))
    return frame.assign(sector=frame["year"].map(names), big=frame["a"] > 3)


def by_hand(rows, formula=FORMULA, **options):
    return de.ppml(formula, rows, **options).fit("pair")


@pytest.mark.parametrize(
    "convert", [lambda frame: frame, lambda f: pl.DataFrame(f.to_dict("list"))]
)
def test_each_group_is_fitted_on_its_own(panel, convert):
    fits = de.fit_each(
        de.ppml, FORMULA, convert(panel), by="sector", fit={"cov_type": "pair"}, weights="weight"
    )
    assert list(fits) == ["coal", "steel", "wood"] and fits.failed == {}
    expected = {name: by_hand(rows, weights="weight") for name, rows in panel.groupby("sector")}
    long = pd.concat({name: res.tidy(0.1) for name, res in expected.items()}, names=["sector"])
    pd.testing.assert_frame_equal(fits.tidy(0.1), long)


def test_whole_columns_and_the_callers_names_reach_the_workers(panel):
    def twice(values):
        return 2 * values

    outside, weights = panel["z"] ** 2, panel["weight"].to_numpy()  # noqa: F841
    formula = "flow ~ twice(x) + outside + sender(a) + receiver(b)"
    fit = {"cov_type": "cluster", "cov_kwds": {"groups": panel["a"].to_numpy()}}
    fits = de.fit_each(de.ppml, formula, panel, "sector", fit=fit, weights=weights, n_jobs=2)
    rows = panel[panel["sector"] == "steel"]
    model = de.ppml("flow ~ I(2 * x) + I(z**2) + sender(a) + receiver(b)", rows, weights="weight")
    close(fits["steel"].tidy(), model.fit("cluster", {"groups": "a"}).tidy())


def test_formulas_and_several_columns_are_keys(panel):
    formulas = ["y ~ z", "y ~ x"]
    assert list(de.fit_each(de.ols, formulas, panel)) == formulas
    assert list(de.fit_each(de.DyadicOLS, {"plain": "y ~ x"}, panel)) == ["plain"]
    fits = de.fit_each(de.ols, formulas, panel, by=["big", "sector"], subset=panel["x"] > -1)
    assert next(iter(fits)) == (False, "coal", "y ~ z") and len(fits) == 12
    assert fits.tidy().index.names == ["big", "sector", "formula", "term"]
    rows = panel.query("big and sector == 'wood' and x > -1")
    close(fits[True, "wood", "y ~ x"].params, de.ols("y ~ x", rows).fit().params)


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_a_failure_is_recorded_and_warnings_name_their_group(panel, n_jobs):
    rows = panel.assign(flow=panel["flow"] * (panel["sector"] != "coal"))
    rows["x"] = np.where(rows["sector"] == "wood", 1.0, rows["x"])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fits = de.fit_each(de.ppml, FORMULA, rows, by="sector", n_jobs=n_jobs)
    texts = {each.category: str(each.message) for each in caught}
    assert "'coal': The outcome flow is always 0" in texts[errors.FailedFitWarning]
    assert texts[errors.OmittedRegressorWarning].startswith("In 'wood': Omitted")
    assert list(fits) == ["steel", "wood"] and "coal" not in fits
    assert isinstance(fits.failed["coal"], errors.DataError) and "always 0" in repr(fits)
    with pytest.raises(KeyError, match="always 0"):
        fits["coal"]
    again = pickle.loads(pickle.dumps(fits))
    assert again.tidy().equals(fits.tidy()) and list(again.failed) == ["coal"]


def test_rows_without_a_group_are_counted(panel):
    rows = panel.assign(sector=panel["sector"].mask(panel["sector"] == "coal"))
    with pytest.warns(errors.MissingIdWarning, match="'sector' is missing"):
        assert list(de.fit_each(de.ols, "y ~ x", rows, by="sector")) == ["steel", "wood"]


@pytest.mark.parametrize(
    "options, cause",
    [
        ({"by": "sektor"}, "Did you mean 'sector'"),
        ({"by": "sector", "fit": {"cov_type": "nope"}}, "cov_type='nope' is not valid"),
        ({"by": "sector", "cov_type": "pair"}, "no option 'cov_type'"),
        ({"formula": ["y ~ x", "y ~ x"]}, "listed twice"),
        ({"formula": []}, "list or dict of formulas"),
        ({"fit": "pair"}, "fit must be a dict"),
    ],
)
def test_a_mistake_in_the_call_is_raised(panel, options, cause):
    with pytest.raises(errors.DyadicError, match=cause):
        de.fit_each(de.ols, **{"formula": "y ~ x", "data": panel, **options})
