"""fit_each equals a loop over the groups or the formulas."""

import pickle
import warnings
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.formula.api as smf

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


@pytest.mark.parametrize("convert", [np.array, list])
def test_weights_of_a_subset_stay_with_its_rows(panel, convert):
    rows = panel.sort_values("x").iloc[:100]
    options = {"subset": rows.index, "weights": convert(rows["weight"])}
    fits = de.fit_each(de.ols, ["y ~ x"], panel, **options)
    close(fits["y ~ x"].params, de.ols("y ~ x", rows, weights="weight").fit().params)


def test_a_partial_model_may_hold_a_whole_column(panel):
    fits = de.fit_each(partial(de.ols, weights=panel["weight"].to_numpy()), "y ~ x", panel, "big")
    close(fits[True].params, de.ols("y ~ x", panel.query("big"), weights="weight").fit().params)


def test_categories_keep_their_order(panel):
    order = ["wood", "unused", "coal", "steel"]
    rows = panel.assign(sector=pd.Categorical(panel["sector"], order, ordered=True))
    fits = de.fit_each(de.ols, "y ~ x", rows, by=["sector", "big"])
    assert list(fits) == [key for key, _ in rows.groupby(["sector", "big"], observed=True)]
    close(
        fits["wood", True].params,
        de.ols("y ~ x", rows.query("sector == 'wood' and big")).fit().params,
    )


def test_a_group_may_be_a_level_of_the_index(panel):
    fits = de.fit_each(
        de.ols, "y ~ x", panel.set_index("sector"), "sector", subset=panel["big"].values
    )
    close(
        fits["coal"].params, de.ols("y ~ x", panel.query("sector == 'coal' and big")).fit().params
    )


def test_groups_that_differ_by_a_space_warn(panel):
    rows = panel.assign(sector=panel["sector"].mask(panel["big"], panel["sector"] + " "))
    with pytest.warns(errors.SimilarIdsWarning, match="'coal '"):
        assert len(de.fit_each(de.ols, "y ~ x", rows, by="sector")) == 6


def test_none_may_name_a_formula(panel):
    fits = de.fit_each(de.ols, {None: "y ~ x", 2: "y ~ z"}, panel)
    close(fits.tidy()["estimate"], np.r_[fits[None].params, fits[2].params])


def test_another_packages_model_is_refused(panel):
    with pytest.raises(errors.OptionError, match="one of this package's"):
        de.fit_each(smf.ols, "y ~ x", panel, by="sector")


def test_a_table_says_which_fits_have_nothing_to_show(panel):
    with pytest.warns(errors.FailedFitWarning):
        none = de.fit_each(de.ppml, FORMULA, panel.assign(flow=0), by="sector")
    for show in (de.summary_col, de.coefplot):
        with pytest.raises(errors.DyadicError, match=r"Nothing could be fitted.*always 0"):
            show(none)
    rows = panel.assign(x=panel["x"].mask(panel["sector"] == "wood", 1.0))
    with pytest.warns(errors.OmittedRegressorWarning):
        fits = de.fit_each(de.ols, "y ~ x + sender(a)", rows, by="sector")
    with pytest.raises(errors.UnsupportedError, match="there is none in 'wood'"):
        de.summary_col(fits)
