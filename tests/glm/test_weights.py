"""Each kind of weight, through every correction, covariance and average."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dyadic_econ as de
from dyadic_econ import errors
from dyadic_econ._inference.inference import inference_of

from support import ABSORBED, OUTCOME, TWO_WAY, close, glm, gradient, graph, quietly

PLACES = pd.DataFrame({"latitude": np.arange(14.0) ** 1.5, "longitude": np.arange(14.0) % 5})
COVARIANCES = {
    **{name: {} for name in ("nonrobust", "HC0", "HC1", "pair", "twoway", "dyadic")},
    "cluster": {"groups": ["a", "group"]},
    "HAC": {"coords": PLACES},
    "hac-groupsum": {"time": "k", "maxlags": 1, "use_correction": "cluster"},
}
CORRECTIONS = [None, "analytic", "jackknife", "trace", "logdet"]


@pytest.fixture(scope="module")
def frame():
    data, rng = graph(14), np.random.default_rng(0)
    data = data.assign(n=rng.geometric(0.4, len(data)), k=rng.integers(6, size=len(data)))
    data.loc[data["a"] == 3, ["link", "flow"]] = 0
    return data.assign(flow=data["flow"].round())


def model(family, data, effects=TWO_WAY, **options):
    return getattr(de, family)(f"{OUTCOME[family]} ~ x + z + {effects}", data, **options)


def averages(res):
    found = [res.get_margeff(at, dummy=True) for at in ("overall", "mean", "median")]
    return [(each.margeff, each.margeff_se) for each in found]


@pytest.mark.parametrize("family", ABSORBED)
@pytest.mark.parametrize("cov_type", COVARIANCES)
def test_counts_equal_repeated_rows_under_each_covariance(family, cov_type, frame):
    repeated = frame.loc[frame.index.repeat(frame["n"])]
    ours, theirs = (
        each.fit(cov_type, COVARIANCES[cov_type], use_t=True)
        for each in (model(family, frame, freq_weights="n"), model(family, repeated))
    )
    for name in ("params", "bse", "pvalues", "nobs", "df_resid", "llf", "aic", "bic"):
        close(getattr(ours, name), getattr(theirs, name), 1e-6)
    close(averages(ours), averages(theirs), 1e-6)
    close(*(res.get_effects(se=True)["sender"] for res in (ours, theirs)), 1e-6, 1e-7)
    close(*(res.influence_function.pow(2).sum() for res in (ours, theirs)), 1e-6)
    close(*(res.model.hessian(res.params + 0.1) for res in (ours, theirs)), 1e-6)
    if family == "ols":
        close(*([res.scale, res.rsquared, res.rsquared_adj] for res in (ours, theirs)))


@pytest.mark.parametrize("family", ABSORBED)
@pytest.mark.parametrize("correction", CORRECTIONS)
@pytest.mark.parametrize("effects", [TWO_WAY, "versus(a, b)"])
def test_counts_equal_repeated_rows_under_each_correction(family, correction, effects, frame):
    data = frame.query("a != b")
    ours, theirs = (
        each.fit("nonrobust", bias_correction=correction)
        for each in (
            model(family, data, effects, freq_weights="n"),
            model(family, data.loc[data.index.repeat(data["n"])], effects),
        )
    )
    close(ours.params, theirs.params, 1e-6)
    close(averages(ours), averages(theirs), 1e-5)
    if correction in (None, "trace", "logdet"):
        close(*(res.lr_test("x = 0.5").statistic for res in (ours, theirs)), 1e-5)


def test_counts_reach_the_totals_of_gravity(frame):
    repeated = frame.loc[frame.index.repeat(frame["n"])].reset_index()
    ours, theirs = model("ppml", frame, freq_weights="n").fit(), model("ppml", repeated).fit()
    close(ours.resistances(), theirs.resistances(), 1e-6)
    close(ours.implied_cdf([0, 2]), theirs.implied_cdf([0, 2]))
    close(ours.implied_cdf([1], frame.assign(z=1)), theirs.implied_cdf([1], repeated.assign(z=1)))
    flows = theirs.counterfactual(repeated.assign(z=0)).groupby(repeated["index"]).first()
    close(ours.counterfactual(frame.assign(z=0)), flows, 1e-6, 1e-7)


@pytest.mark.parametrize("family", ["logit", "probit"])
@pytest.mark.parametrize("correction", CORRECTIONS)
def test_sampling_weights_have_no_scale(family, correction, frame):
    def found(**options):
        res = model(family, frame, **options).fit("HC0", bias_correction=correction)
        return np.r_[res.params, res.bse, np.ravel(averages(res))]

    close(found(sampling_weights=np.full(len(frame), 1e-4)), found(), 1e-6)
    expected = found(sampling_weights="weight")
    close(found(sampling_weights=frame["weight"] * 1e7), expected, 1e-6)
    if correction:
        with pytest.warns(errors.DataWarning, match="freq_weights= or sampling_weights="):
            close(found(weights=frame["weight"] / frame["weight"].sum()), expected, 1e-6)
        with pytest.warns(errors.DataWarning, match="as counts"):
            close(found(weights="n")[:2], found(freq_weights="n")[:2], 1e-6)


@pytest.mark.parametrize("family", ABSORBED)
def test_sampling_weights_weight_the_average(family, frame):
    data = frame.query("a != 3")
    res = model(family, data, sampling_weights="weight").fit()
    peer = glm(family, data, weights=data["weight"])
    slopes = peer.params[0] * peer.family.link.inverse_deriv(peer.model.exog @ peer.params)
    close(res.get_margeff().margeff[0], np.average(slopes, weights=data["weight"]), 1e-6)
    close(res.bse, model(family, data, var_weights="weight").fit("HC0").bse)
    assert res.cov_type == "HC0"
    for refused in (lambda: res.get_robustcov_results("nonrobust"), lambda: res.lr_test("x = 0")):
        with pytest.raises(errors.UnsupportedError):
            refused()


@pytest.mark.parametrize("family", ["logit", "probit"])
def test_analytic_term_is_the_second_order_bias_under_sampling_weights(family):
    """Half the estimate's second derivatives in the outcomes, times their variances."""
    data = graph(5, keep=1, periods=2, seed=1).assign(link=lambda d: stats.norm.cdf(d["x"] / 3))
    data["link"] = model(family, data, "sender(a)", weights=np.ones(len(data))).fit().fittedvalues
    trials, p = np.ones(len(data)), data["link"].to_numpy()

    def fit(y, **options):
        given = {"weights": trials, "sampling_weights": data["weight"] ** 2}
        return model(family, data.assign(link=y), "sender(a)", **given).fit(tol=1e-12, **options)

    res = fit(p, bias_correction="analytic")
    basis = np.c_[data[["x", "z"]], pd.get_dummies(data["a"])].astype(float)
    eta, omega = (
        basis @ np.linalg.lstsq(basis, fit(p).predict(which="linear"))[0],
        data["weight"] ** 2,
    )
    dist = stats.logistic if family == "logit" else stats.norm

    def slope_scores(y):
        """The slopes' scores at the truth, with the effects solved for these outcomes."""
        only = getattr(de, family)(
            "link ~ sender(a)", data.assign(link=y), weights=omega, offset=eta
        ).fit(tol=1e-12)
        index = only.predict(which="linear")
        s = omega * dist.pdf(index) * (y - dist.cdf(index)) / (dist.cdf(index) * dist.sf(index))
        return basis[:, :2].T @ s

    step, moves = 1e-3, np.eye(len(p))
    second = [slope_scores(p + step * m) + slope_scores(p - step * m) for m in moves]
    drift = (p * (1 - p)) @ np.array(second) / step**2 / 2
    inverse = res.normalized_cov_params / omega.mean()
    close(res.params_uncorrected - res.params, inverse @ drift, 1e-3)


@pytest.mark.parametrize("correction", ["trace", "logdet"])
def test_modified_likelihoods_are_at_their_maximum_under_sampling_weights(correction, frame):
    from dyadic_econ._index.likelihood import ProfileLikelihood

    res = model("probit", frame, sampling_weights="weight").fit(bias_correction=correction)
    likelihood = ProfileLikelihood(inference_of(res).estimate.fit.local, correction)
    slope = gradient(lambda at: likelihood.at(at).loglike, likelihood.position(res.params), 1e-3)
    close(slope, [0, 0], atol=1e-4)


@pytest.mark.parametrize("family", ["ols", "ppml"])
@pytest.mark.parametrize("effects", [TWO_WAY, "versus(a, b)"])
def test_corrected_averages_of_flows_follow_their_units(family, effects, frame):
    data = frame.query("a != b").eval("flow = flow + 0.3").eval("level = flow").assign(one=1)
    found = []
    for unit in (1e-3, 1.0):
        scaled = data.assign(flow=data["flow"] * unit, level=data["level"] * unit)
        fitted = model(family, scaled, f"one + {effects}", weights=data["weight"] / unit)
        res = fitted.fit(bias_correction="analytic")
        found.append(res.get_margeff("mean").margeff[:2] / unit)
    close(*found, 1e-6)


def test_bad_weights_are_refused(frame):
    for options, word in [
        ({"freq_weights": "weight"}, "whole numbers"),
        ({"sampling_weights": "x"}, "sampling_weights are negative"),
        ({"weights": "n", "var_weights": "n"}, "one of them"),
    ]:
        with pytest.raises(de.DyadicError, match=word):
            model("ols", frame, **options)
    with pytest.warns(errors.DataWarning, match="not whole numbers"):
        shares = frame.assign(link=stats.norm.cdf(frame["x"]))
        model("logit", shares, weights="weight").fit(bias_correction="analytic")


def test_the_summary_names_the_weights_and_the_offset(frame):
    text = str(model("ppml", frame, freq_weights="n", offset=frame["shift"]).fit().summary())
    assert "Weights: n (freq_weights" in text
    assert "Offset: shift." in text


@pytest.mark.parametrize("correction", ["analytic", "trace", "logdet"])
def test_corrections_warn_on_repeated_pairs(correction):
    panel = graph(10, loops=False, periods=3, keep=1)
    with pytest.warns(errors.DataWarning, match="Pairs repeat in 180 rows"):
        model("logit", panel).fit("pair", bias_correction=correction)
    quietly(lambda: model("logit", panel, "versus(a, b)").fit(bias_correction=correction))
    with pytest.warns(errors.DataWarning, match="Pairs repeat"):
        model("logit", pd.concat([panel] * 3), "versus(a, b)").fit(bias_correction=correction)
    by_year = model("logit", panel, "sender(a):t + receiver(b):t").fit(bias_correction=correction)
    assert "Pairs repeat" not in str(by_year.summary())


def test_a_corrected_distribution_regression_warns_on_repeated_pairs():
    fitted = de.distribution_regression(f"level ~ x + {TWO_WAY}", graph(periods=2), thresholds=0)
    with pytest.warns(errors.DataWarning, match="Pairs repeat"):
        fitted.fit()
    quietly(lambda: fitted.fit("mle"))
