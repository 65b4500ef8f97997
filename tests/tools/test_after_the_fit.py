"""Prediction intervals, influence, comparisons and constraints, against explicit dummies."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from statsmodels.stats import diagnostic, outliers_influence, sandwich_covariance
from statsmodels.stats.anova import anova_lm

import dyadic_econ as de
from dyadic_econ import errors

from support import ABSORBED, FAMILY, OUTCOME, TWO_WAY, build, close, fit, glm, graph, kept

every_family = pytest.mark.parametrize("family", ABSORBED)
THREE_WAY = "sender(a):t + receiver(b):t + absorb(a, b)"


@pytest.fixture
def frame():
    return graph(12, seed=1, periods=2).assign(flow=lambda d: d["flow"].round())


def peer(family, frame, terms="x + z", **options):
    return smf.glm(
        f"{OUTCOME[family]} ~ C(a) + C(b) + {terms}", frame, family=FAMILY[family], **options
    )


@pytest.mark.parametrize("family", ["ols", "logit", "ppml"])
@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0", "cluster"])
def test_prediction_intervals(family, cov_type, frame):
    frame["cl"] = frame.index % 25
    options = {"groups": frame["cl"], "use_correction": False} if cov_type == "cluster" else None
    res = build(family, frame, offset="shift").fit(cov_type, options, use_t=False)
    other = peer(family, frame, offset=frame["shift"]).fit(
        cov_type=cov_type, cov_kwds=options, tol=1e-13
    )
    new = frame[::7].assign(x=1.5)
    for rows in (None, new):
        found = res.get_prediction(rows).summary_frame(0.1)
        expected = other.get_prediction(rows, offset=(frame if rows is None else rows)["shift"])
        close(found.iloc[:, :4], expected.summary_frame(0.1), 1e-6, 1e-7)
    average = res.get_prediction(new, average=True, agg_weights=new["weight"])
    exog = other.model.exog[::7].copy()
    exog[:, -2], shares = 1.5, new["weight"].to_numpy() / new["weight"].sum()
    eta, link = exog @ other.params + new["shift"], other.family.link
    gradient = shares * link.inverse_deriv(eta.to_numpy()) @ exog
    close(average.predicted, shares @ link.inverse(eta))
    close(average.var_pred, gradient @ other.cov_params() @ gradient, 1e-6)


def test_intervals_for_an_outcome(frame):
    res = build("ols", frame, weights="weight").fit()
    other = smf.wls("level ~ C(a) + C(b) + x + z", frame, weights=frame["weight"]).fit()
    close(res.get_prediction().summary_frame(), other.get_prediction().summary_frame())
    new = frame[:5]
    found, expected = (r.get_prediction(new, weights=new["weight"]) for r in (res, other))
    close(pickle.loads(pickle.dumps(found)).conf_int(obs=True), expected.conf_int(obs=True))


@pytest.mark.parametrize("effects", [TWO_WAY, "node(a, b)", THREE_WAY, "dyad(a, b)"])
@pytest.mark.parametrize("cov_type", ["nonrobust", "HC3", "pair", "dyadic"])
@pytest.mark.parametrize("small", [False, True])
def test_a_row_has_the_error_of_its_own_average(effects, cov_type, small):
    frame, small = graph(9, periods=5, keep=1), small and cov_type != "nonrobust"
    res = de.ols(f"level ~ x + z + {effects}", frame).fit(cov_type, small_sample=small)
    found = res.get_prediction(frame[3:6].assign(x=2.0))
    singles = [res.get_prediction(frame[k : k + 1].assign(x=2.0), average=True) for k in (3, 4, 5)]
    if not (effects == THREE_WAY and small):  # there a pair's own effect has no adjusted error
        close(found.se, [each.se.item() for each in singles], 1e-6)
    assert np.isfinite(found.df).all() == res.use_t


def test_predictions_without_an_error(frame):
    frame.loc[frame["a"] == 3, "link"] = 0
    res = fit("logit", frame)
    table = res.get_prediction(
        pd.DataFrame({"a": [3, 99, 1], "b": 2, "x": 0, "z": 0})
    ).summary_frame()
    assert table["mean"].fillna(-1).tolist()[:2] == [0, -1]
    assert table["mean_se"].isna().tolist() == [True, True, False]


@every_family
def test_influence(family, frame):
    res = build(family, frame, weights="weight").fit("nonrobust")
    found = res.get_influence()
    expected = peer(family, frame, var_weights=frame["weight"]).fit(tol=1e-13).get_influence()
    close(found.hat_matrix_diag, expected.hat_matrix_diag, 1e-6)
    close(found.resid_studentized, expected.resid_studentized, 1e-6)
    close(found.cooks_distance, expected.cooks_distance, 1e-6)
    if family != "probit":  # for which statsmodels mixes the two kinds of information
        close(found.d_params, expected.d_params[:, -2:], 1e-5)
    assert found.plot_influence() is not None


def test_influence_for_least_squares():
    frame = graph(7)
    res, other = fit("ols", frame), smf.ols("level ~ C(a) + C(b) + x + z", frame).fit()
    found, expected = res.get_influence(), other.get_influence()
    table = found.summary_frame()
    close(table, expected.summary_frame()[table.columns])
    for name in ("cov_ratio", "resid_press", "ess_press", "sigma2_not_obsi"):
        close(getattr(found, name), getattr(expected, name))
    close(found.params_not_obsi, expected.params_not_obsi[:, -2:])
    assert sm.graphics.influence_plot(res) is not None


@every_family
def test_counts_equal_repeated_rows(family, frame):
    frame["count"] = 1 + frame.index % 3
    first = ~frame.index.repeat(frame["count"]).duplicated()
    repeated = fit(family, frame.loc[frame.index.repeat(frame["count"])].reset_index())
    res = build(family, frame, freq_weights="count").fit()
    for name in (
        "rsquared" if family == "ols" else "llnull",
        "deviance",
        "null_deviance",
        "pearson_chi2",
    ):
        close(getattr(res, name), getattr(repeated, name))
    close(res.model.loglikeobs(res.params).sum(), repeated.llf)
    close(res.resid_pearson, repeated.resid_pearson[first], 1e-6)
    close(
        res.get_influence().summary_frame(), repeated.get_influence().summary_frame()[first], 1e-5
    )
    close(res.get_prediction().se, repeated.get_prediction().se[first], 1e-6)
    close(res.score_test("weight"), repeated.score_test("weight"), 1e-6)


@every_family
def test_scores_by_row(family, frame):
    res = build(family, frame, weights="weight").fit("HC0")
    model, params = res.model, res.params + 0.1
    close(model.score_obs(params).sum(axis=0), model.score(params), 1e-6)
    close(model.loglikeobs(params).sum(), model.loglike(params))
    moved = model.loglikeobs(params + np.array([1e-5, 0])) - model.loglikeobs(
        params - np.array([1e-5, 0])
    )
    if family != "ols":  # whose variance is concentrated out too
        close(model.score_obs(params)[:, 0], moved / 2e-5, 1e-4, 1e-6)
    if family != "probit":  # whose errors use the expected information
        psi = model.score_obs(res.params) @ np.linalg.inv(model.hessian(res.params))
        close(psi.T @ psi, res.cov_params(), 1e-6)


@pytest.mark.parametrize("family", ["ols", "logit", "ppml"])
@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0"])
@pytest.mark.parametrize("text", ["x = 0.5", "x + 2 * z = 0, weight = 0.1"])
def test_constraints(family, cov_type, text, frame):
    terms = "x + z + weight"
    res = build(family, frame, terms).fit_constrained(text, cov_type=cov_type)
    other = peer(family, frame, terms).fit_constrained(text, cov_type=cov_type, tol=1e-13)
    close(res.params, other.params[-3:], 1e-6)
    close(res.cov_params(), other.cov_params().iloc[-3:, -3:], 1e-6)
    close(res.predict(frame), other.fittedvalues, 1e-6)
    assert res.df_resid == other.df_resid
    assert "linear constraint" in str(res.summary())
    if cov_type == "nonrobust" and family != "ols":
        close(res.score_test()[:2], np.hstack(tuple(other.score_test())[:2]), 1e-5)


@pytest.mark.parametrize("family", ["ols", "probit", "ppml"])
def test_a_fixed_slope_is_an_offset(family, frame):
    options = {"cov_type": "dyadic", "small_sample": True}
    res = build(family, frame).fit_constrained("z = -1", **options)
    other = fit(family, frame, "x + offset(-z)", **options)
    close(res.conf_int().loc["x"], other.conf_int().loc["x"], 1e-6)
    assert res.bse["z"] == 0
    close(res.get_margeff().conf_int()[0], other.get_margeff().conf_int()[0], 1e-6)
    close(res.get_effects(se=True)["sender"], other.get_effects(se=True)["sender"], 1e-5)
    close(res.get_prediction().se, other.get_prediction().se, 1e-6)
    close(res.get_influence().cooks_distance[0], other.get_influence().cooks_distance[0], 1e-5)
    close(
        pickle.loads(pickle.dumps(res)).get_robustcov_results("HC1").bse["x"],
        other.get_robustcov_results("HC1").bse["x"],
    )


@every_family
def test_score_test_under_a_robust_covariance(family, frame):
    extra = frame[["weight", "shift"]]
    expected = peer(family, frame).fit(tol=1e-13).score_test(extra.to_numpy(), cov_type="HC0")
    res = fit(family, frame)
    close(
        res.score_test(["weight", "shift"], cov_type="HC0")[:2],
        np.hstack(tuple(expected)[:2]),
        1e-5,
    )


def test_comparisons(frame):
    small, full = de.ols("level ~ x + sender(a)", frame[::-1]).fit(), fit("ols", frame)
    peers = [smf.ols(f"level ~ x + C(a){more}", frame).fit() for more in ("", " + C(b) + z")]
    close(anova_lm(small, full).iloc[1], anova_lm(*peers).iloc[1])
    close(full.compare_f_test(small), peers[1].compare_f_test(peers[0]))
    close(full.compare_f_test(peers[0]), peers[1].compare_f_test(peers[0]))
    with pytest.warns(errors.CovarianceWarning, match="ignores cov_type"):
        full.get_robustcov_results("dyadic").compare_lr_test(small)
    for action, word in [
        (lambda: full.compare_f_test(fit("ols", frame[1:], "x")), "same rows"),
        (lambda: full.compare_f_test(fit("ols", frame, "weight")), "less some of its terms"),
        (lambda: small.compare_f_test(full), "less some of its terms"),
        (lambda: fit("ppml", graph()).compare_lr_test(fit("ppml", graph(), "x")), "not counts"),
        (lambda: anova_lm(full), "wald_test_terms"),
        (lambda: full.get_robustcov_results("HC1").fvalue, "effects included"),
        (lambda: full.score_test("x"), "collinear"),
        (lambda: full.model.fit_constrained("x = 0, x = 1"), "contradict"),
    ]:
        with pytest.raises(de.DyadicError, match=word):
            action()
    plain = (each.ols("level ~ x + z", frame).fit(cov_type="HC1") for each in (de, smf))
    close(*([res.fvalue, res.f_pvalue] for res in plain))


def test_measures_leave_out_the_rows_dropped(frame):
    frame.loc[frame["a"] == 3, "flow"] = 0
    res = build("ppml", frame, offset="shift").fit()
    rows = kept(frame, res)
    other = glm("ppml", rows, offset=rows["shift"])
    close([res.llnull, res.deviance], [other.llnull, other.deviance])
    res.remove_data()
    assert f"{1 - other.llf / other.llnull:.4f}" in str(res.summary())


@pytest.mark.parametrize("model", ["ols", "ppml", "pairwise_ols", "network_ppml"])
@pytest.mark.parametrize(
    "check",
    [
        diagnostic.linear_reset,
        diagnostic.linear_rainbow,
        diagnostic.linear_harvey_collier,
        diagnostic.acorr_breusch_godfrey,
        diagnostic.recursive_olsresiduals,
        diagnostic.breaks_hansen,
        lambda res: diagnostic.compare_j(res, res),
        lambda res: sandwich_covariance.cov_cluster(res, np.arange(res.nobs) % 9),
        sandwich_covariance.cov_hc0,
        sandwich_covariance.cov_hac,
        sandwich_covariance.cov_white_simple,
        outliers_influence.OLSInfluence,
        lambda res: sm.graphics.plot_partregress_grid(res),
        lambda res: sm.graphics.plot_ccpr(res, "x"),
        lambda res: sm.graphics.plot_regress_exog(res, "x"),
    ],
)
def test_diagnostics_that_would_ignore_the_effects_give_no_number(model, check):
    with pytest.raises((de.DyadicError, TypeError)):  # some insist on statsmodels' own class
        check(fit(model, graph(16)))


def test_weights_reach_averages_and_outliers(frame):
    frame["count"] = 1 + frame.index % 3
    long = frame.loc[frame.index.repeat(frame["count"])]
    res, repeated = build("ols", frame, freq_weights="count").fit(), fit("ols", long)
    for rows, copies in [(None, None), (frame, long)]:
        close(
            res.get_prediction(rows, average=True).summary_frame(),
            repeated.get_prediction(copies, average=True).summary_frame(),
        )
    close(res.outlier_test("fdr_bh"), repeated.outlier_test("fdr_bh")[~long.index.duplicated()])
    shuffled = frame["weight"].sample(frac=1, random_state=0)
    mean = res.get_prediction(frame, average=True, agg_weights=shuffled).predicted
    close(mean, np.average(res.fittedvalues, weights=frame["weight"]))
    with pytest.raises(errors.DataError, match="no rows"):
        fit("ols", frame).get_prediction(frame[:0], average=True)


def test_fits_that_are_not_nested_are_refused(frame):
    model, far = build("ols", frame, "x + z + shift"), frame.eval("level = level + 1e6")
    for full, restricted in [
        (model.fit_constrained("x = 0"), fit("ols", frame, "x")),
        (model.fit_constrained("x = 0.4"), model.fit_constrained("x = 0.1, z = 0")),
        (model.fit(), smf.ols("level ~ weight", frame).fit()),
        (model.fit(), smf.wls("level ~ x", frame, weights=frame["weight"]).fit()),
        (fit("ols", far), fit("ols", far, "shift")),
    ]:
        with pytest.raises(errors.DataError, match="less some of its terms"):
            full.compare_f_test(restricted)
    assert model.fit_constrained("z = 0").compare_f_test(fit("ols", frame, "x")).df == 1
    assert fit("ols", far).compare_f_test(fit("ols", far, "x")).df == 1
    logit, plain = fit("logit", frame), kept(frame, fit("logit", frame))
    peer = smf.glm("link ~ x", plain, family=FAMILY["logit"]).fit()
    close(logit.compare_lr_test(peer).statistic, 2 * (logit.llf - peer.llf))
    with pytest.raises(errors.DataError, match="its family"):
        logit.compare_lr_test(smf.ols("link ~ x", plain).fit())


def test_a_constrained_fit_counts_only_its_free_slopes(frame):
    options = {"cov_type": "cluster", "cov_kwds": {"groups": "a"}}
    res = build("ols", frame, "x + z + shift").fit_constrained("z = 0, shift = 1e-9", **options)
    close(res.bse["x"], fit("ols", frame, "x", **options).bse)
    assert res.pvalues.isna().tolist() == [False, True, True]
