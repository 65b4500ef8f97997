"""Distribution regression's inference on a grid: quantiles, means and tests of constancy."""

import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dyadic_econ as de
from dyadic_econ._distribution.constancy import covariance_df
from dyadic_econ._distribution.sweep import Sweep
from dyadic_econ._inference.inference import inference_of
from dyadic_econ.errors import CovarianceWarning, EstimationError, NotIdentifiedWarning

from support import TWO_WAY, close

FORMULA = f"y ~ x + {TWO_WAY}"
DECILES = np.arange(1, 10) / 10
QUARTILES = [0.25, 0.5, 0.75]


def location_model(nodes, seed=0, share=0.1):
    """Every coefficient is constant, and x moves every quantile one for one."""
    rng = np.random.default_rng(seed)
    a, b = np.nonzero(~np.eye(nodes, dtype=bool))
    effect, x = rng.normal(0, 0.4, (2, nodes)), rng.normal(size=len(a))
    y = x + effect[0, a] + effect[1, b] + rng.logistic(size=len(a))
    return pd.DataFrame({"a": a, "b": b, "x": x, "z": 1.0 * (rng.random(len(a)) < share), "y": y})


@pytest.fixture(scope="module")
def rows():
    return location_model(35)


@pytest.fixture(scope="module")
def counts(rows):
    return rows.assign(y=np.ceil(rows["y"]).clip(-3, 3) + 3)


def fit_failing_at(monkeypatch, data, thresholds, failing):
    """Fit with one threshold made not to converge."""
    fit = Sweep.fit

    def failing_fit(self, threshold, near):
        if threshold == failing:
            raise EstimationError("not converged")
        return fit(self, threshold, near)

    monkeypatch.setattr(Sweep, "fit", failing_fit)
    return de.distribution_regression(FORMULA, data, thresholds=thresholds).fit()


@pytest.mark.parametrize("cov_type", ["HC0", "dyadic"])
def test_quantile_bands_hold_what_lies_between_thresholds(cov_type):
    data, taus = location_model(70), [0.33, 0.42, 0.55, 0.66]
    model = de.distribution_regression(FORMULA, data, quantiles=[0.05, *QUARTILES, 0.95])
    scenario = model.fit(cov_type=cov_type).counterfactual(data.assign(x=data["x"] + 0.1))
    band = scenario.quantiles(taus, seed=0).frame.loc["control"]
    assert data["y"].quantile(taus).between(band["lower"], band["upper"]).all()
    effect = scenario.quantile_effect(taus, seed=0).frame
    assert ((effect["lower"] <= 0.1) & (effect["upper"] >= 0.1)).all()


@pytest.mark.parametrize(("thresholds", "lower"), [(range(7), 3), ([0, 1, 3, 4, 5], 1)])
def test_a_count_band_widens_only_over_values_that_the_grid_omits(counts, thresholds, lower):
    res = de.distribution_regression(FORMULA, counts, thresholds=list(thresholds)).fit()
    tau = ((counts["y"] < 3).mean() + (counts["y"] <= 3).mean()) / 2
    found = res.counterfactual(counts).quantiles([tau], seed=0).frame.iloc[0]
    assert found.tolist() == [3, lower, 3]


def test_a_quantile_inside_a_mass_point_is_exact(rows):
    data = rows.assign(y=rows["y"].clip(0))
    res = de.distribution_regression(FORMULA, data, thresholds=[-1, 0, 1, 2]).fit()
    assert (res.counterfactual(data).quantiles([1e-5, 0.2], seed=0).frame == 0).all(axis=None)


@pytest.mark.parametrize("link", ["logit", "probit"])
@pytest.mark.parametrize("method", ["mle", "corrected"])
def test_quantiles_at_the_grid_levels_are_the_thresholds(rows, link, method):
    levels = np.linspace(0.07, 0.93, 14)
    res = de.distribution_regression(FORMULA, rows, quantiles=levels, link=link).fit(method)
    found = res.counterfactual(rows).quantiles(levels, seed=0).frame["estimate"]
    close(found, np.tile(rows["y"].quantile(levels), 2))


def test_means_are_of_the_outcome_rounded_up(rows):
    data = rows.assign(y=np.exp(rows["y"]))
    res = de.distribution_regression(FORMULA, data, quantiles=DECILES).fit()
    found, grid = res.counterfactual(data.assign(x=0)).average_effect(), res.grid.index.to_numpy()
    assert "rounded up" in found.name
    close(found["mean_control"], grid[np.searchsorted(grid[:-1], data["y"])].mean(), 1e-6)


def test_means_are_only_clipped_when_the_grid_holds_every_value(counts):
    res = de.distribution_regression(FORMULA, counts, thresholds=[1, 2, 3, 4]).fit()
    found = res.counterfactual(counts.assign(x=0)).average_effect()
    assert found.name == "y clipped to the grid's range, 1 to 4"
    close(found["mean_control"], counts["y"].clip(1, 4).mean(), 1e-6)


def test_a_failed_threshold_has_no_error_and_is_stepped_over(counts, monkeypatch):
    res = fit_failing_at(monkeypatch, counts, list(range(-1, 7)), 3)
    with pytest.warns(NotIdentifiedWarning, match="error and band are NaN at 1 threshold"):
        scenario = res.counterfactual(counts.assign(x=counts["x"] + 0.1))
    control = scenario.distribution(seed=0).frame.loc["control"]
    close(control.loc[3, "estimate"], (counts["y"] <= 3).mean())
    assert control.loc[3, ["lower", "upper", "bse"]].isna().all()
    assert control.loc[[-1, 6]].to_numpy().tolist() == [[0, 0, 0, 0], [1, 1, 1, 0]]
    assert scenario.quantiles([0.45], seed=0).frame.loc["control"].iloc[0].tolist() == [3, 2, 4]

    found = scenario.average_effect()
    assert "rounded up" in found.name
    assert "leaving out 1 threshold" in found.name
    close(found["mean_control"], counts["y"].replace(3, 4).mean(), 1e-6)
    assert found["bse"] > 0
    assert np.isnan(res.counterfactual(counts).average_effect()["bse"])


def test_a_counterfactual_saved_without_the_outcomes_places_loads(rows):
    res = de.distribution_regression(FORMULA, rows, quantiles=DECILES).fit()
    scenario = res.counterfactual(rows.assign(x=rows["x"] + 0.2))
    expected = scenario.quantile_effect([0.45], seed=0).frame, scenario.average_effect()
    added = ("_nobs", "_unchanged", "_below", "_at_or_below", "_df", "_least_variance")
    kind = sys.modules["dyadic_econ._results.distribution.counterfactual"].Counterfactual
    old = kind.__new__(kind)
    old.__setstate__({k: v for k, v in vars(scenario).items() if k not in added})
    pd.testing.assert_frame_equal(old.quantile_effect([0.45], seed=0).frame, expected[0])
    pd.testing.assert_series_equal(old.average_effect(), expected[1])


@pytest.mark.parametrize("method", ["mle", "corrected", "pairwise"])
@pytest.mark.parametrize("dummy", ["z", "I(1e6 - 1e3 * z)"])
def test_wald_is_withheld_for_a_rare_dummy_in_any_units(rows, method, dummy):
    res = de.distribution_regression(f"{FORMULA} + {dummy}", rows).fit(method)
    with pytest.warns(CovarianceWarning) as seen:
        table = res.test_constant(seed=0, reps=200)
    assert table["wald_pvalue"].isna().tolist() == [False, True]
    (message,) = [str(each.message) for each in seen if "Wald" in str(each.message)]
    assert all(part in message for part in (table.index[1], "too few rows", "fewer thresholds"))
    close(table.loc["x", "wald_pvalue"], stats.chi2.sf(*table.loc["x", ["wald", "df"]]))


def test_fewer_thresholds_give_the_dummy_a_test_with_its_size():
    pvalues = [
        de.distribution_regression(f"{FORMULA} + z", location_model(25, seed), quantiles=QUARTILES)
        .fit()
        .test_constant(seed=0, reps=500)
        .loc["z", ["wald_pvalue", "sup_t_pvalue"]]
        for seed in range(60)
    ]
    assert np.isfinite(pvalues).mean() > 0.9
    assert (np.sum(np.less(pvalues, 0.05), axis=0) <= stats.binom.ppf(0.99, 60, 0.05)).all()


def test_sup_t_warns_when_few_ones_lie_beyond_the_grid():
    data = location_model(30, share=0.02)
    res = de.distribution_regression(f"{FORMULA} + z", data, quantiles=DECILES).fit()
    with pytest.warns(CovarianceWarning) as seen:
        res.test_constant(seed=0)
    assert any("sup_t test is unreliable for 'z'" in str(each.message) for each in seen)


def test_few_clusters_allow_few_thresholds(rows):
    options = {"cov_type": "cluster", "cov_kwds": {"groups": "a"}}
    fine, coarse = (
        de.distribution_regression(FORMULA, rows, quantiles=levels).fit(**options)
        for levels in (DECILES, QUARTILES)
    )
    with pytest.warns(CovarianceWarning, match="p-value is NaN for 'x'.*effective clusters"):
        assert np.isnan(fine.test_constant(seed=0).loc["x", "wald_pvalue"])
    assert coarse.test_constant(seed=0).notna().all(axis=None)


def test_effective_clusters_of_a_complete_graph(rows):
    res = de.distribution_regression(FORMULA, rows, quantiles=QUARTILES).fit()
    n, others = len(rows), 33  # a row's sender has 33 other rows, and so has its receiver
    for cov_type, expected in [("twoway", n / (2 * others)), ("dyadic", n / (4 * others + 1))]:
        covariance = inference_of(res.get_robustcov_results(cov_type)).covariance
        close(covariance_df(covariance, np.ones(n)), expected)
    assert (
        covariance_df(inference_of(res.get_robustcov_results("pair")).covariance, np.ones(n))
        == np.inf
    )
