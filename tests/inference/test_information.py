"""Robust errors under the observed information, against statsmodels on explicit dummies."""

import pickle

import numpy as np
import pytest
import statsmodels.api as sm

import dyadic_econ as de
from dyadic_econ import errors

from support import TWO_WAY, build, close, dummies, fit, gradient, graph, kept, quietly, span

links, OBSERVED = sm.families.links, {"information": "observed"}
CASES = {
    "probit": ("link", sm.families.Binomial(links.Probit())),
    "cloglog": ("link", sm.families.Binomial(links.CLogLog())),
    "gamma": ("size", sm.families.Gamma(links.Log())),
    "tweedie": ("flow", sm.families.Tweedie(var_power=1.5)),
    "gaussian": ("size", sm.families.Gaussian(links.Log())),  # some rows' information is negative
}


def both(case, **options):
    """Our model, its rows, and each row's influence on every parameter of statsmodels' fit."""
    frame = graph(12, periods=2).eval("size = 1 + flow / 2")
    outcome, family = CASES[case]
    model = de.glm(f"{outcome} ~ x + z + {TWO_WAY}", frame, family=family, **options)
    rows = kept(frame, model.fit())
    z = np.c_[rows[["x", "z"]], span(dummies(rows))]
    peer = sm.GLM(rows[outcome], z, family, var_weights=rows["weight"] if options else None)
    params = peer.fit(tol_criterion="params", atol=1e-12, maxiter=500).params.to_numpy()
    bread = np.linalg.inv(-peer.hessian(params, scale=1.0, observed=True))
    return model, rows, peer, params, peer.score_obs(params, scale=1.0) @ bread


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("options", [{}, {"weights": "weight"}])
def test_slopes_and_predictions_equal_explicit_dummies(case, options):
    model, rows, peer, _, psi = both(case, **options)
    res = model.fit("HC0", OBSERVED)
    close(res.cov_params(), (psi.T @ psi)[:2, :2], 1e-5)
    close(res.influence_function, psi[:, :2], 1e-4, 1e-7)
    errors_of_index = np.linalg.norm(psi @ peer.exog.T, axis=0)
    close(res.get_prediction().linpred_se, errors_of_index, 1e-5)
    sums = rows.assign(x=psi[:, 0], z=psi[:, 1]).groupby("group")[["x", "z"]].sum()
    clustered = res.get_robustcov_results(
        "cluster", groups="group", use_correction=False, **OBSERVED
    )
    close(clustered.cov_params(), sums.T @ sums, 1e-5)
    assert not np.allclose(res.bse, model.fit("HC0").bse, rtol=1e-4)
    close(pickle.loads(pickle.dumps(res)).get_prediction().linpred_se, errors_of_index, 1e-5)


def test_marginal_effects_take_it_in_their_errors_alone():
    model, _, peer, params, psi = both("gamma")
    mean = peer.predict(params)
    gradient = params[0] * mean @ peer.exog / len(mean) + mean.mean() * np.eye(len(params))[0]
    found = model.fit("HC0", OBSERVED).get_margeff()
    close(found.margeff_se[0], np.linalg.norm(psi @ gradient), 1e-5)
    probit = build("probit", graph())
    corrected = (probit.fit("HC0", each, bias_correction="analytic") for each in (OBSERVED, None))
    close(*(each.get_margeff().margeff for each in corrected), 1e-12)


@pytest.mark.parametrize("case", ["probit", "cloglog", "gamma", "tweedie"])
def test_the_small_sample_errors_are_newtons_jackknife(case):
    model, _, peer, params, _ = both(case)
    z, s = peer.exog, peer.score_factor(params, scale=1.0)
    w = peer.hessian_factor(params, scale=1.0, observed=True)
    whole = z.T * w @ z
    steps = [
        np.linalg.solve(whole - w[r] * np.outer(z[r], z[r]), z[r] * s[r]) for r in range(len(s))
    ]
    close(model.fit("HC0", small_sample=True).bse, np.linalg.norm(steps, axis=0)[:2], 1e-5)


def test_negative_information_leaves_the_errors_near_the_jackknife():
    model, rows, *_ = both("gaussian")
    family = CASES["gaussian"][1]
    without = (rows[rows["a"] != a] for a in rows["a"].unique())
    slopes = np.array([de.glm(model.formula, each, family=family).fit().params for each in without])
    res = model.fit("cluster", {"groups": "a"}, small_sample=True)
    close(res.bse, np.linalg.norm(slopes - res.params.to_numpy(), axis=0), 0.25)


@pytest.mark.parametrize("model", ["ols", "logit", "ppml", "negativebinomial", "tobit"])
def test_it_changes_nothing_where_it_is_already_used(model):
    built = build(model, graph())
    close(built.fit("pair", OBSERVED).bse, built.fit("pair").bse, 1e-12)


def test_network_ppml_takes_the_curvature_of_its_likelihood():
    model = build("network_ppml", graph(16, keep=1))
    plain, res = model.fit("pair"), model.fit("pair", OBSERVED)
    hessian = gradient(model.score, res.params)
    turn = np.linalg.solve(-hessian, np.linalg.inv(plain.normalized_cov_params))
    close(res.cov_params(), turn @ plain.cov_params().to_numpy() @ turn.T, 1e-4)
    assert not np.allclose(res.bse, plain.bse, rtol=1e-3)


def test_a_constrained_fit_takes_it():
    frame = graph()
    res = build("probit", frame).fit_constrained("z = 0", cov_type="pair", cov_kwds=OBSERVED)
    close(res.bse["x"], fit("probit", frame, "x", cov_type="pair", cov_kwds=OBSERVED).bse["x"])


@pytest.mark.parametrize("options", [{"cov_kwds": OBSERVED}, {"small_sample": True}])
def test_distribution_regression_takes_it_at_each_threshold(options):
    frame = graph(16)
    model = de.distribution_regression(
        f"level ~ x + z + {TWO_WAY}", frame, thresholds=[0.0], link="probit"
    )
    res = model.fit("mle", "pair", **options)
    single = res.at(0.0)
    close(res.bse.iloc[0], single.bse, 1e-6)
    close(res.cov_params(), single.cov_params(), 1e-6)
    close(res.influence_function, single.influence_function, 1e-5)
    moved = frame.assign(x=frame["x"] + 1)
    share = res.counterfactual(moved).distribution(seed=0).frame.loc["treated"]
    close(share["bse"], single.get_prediction(moved, average=True).se, 1e-6)


def test_probit_warns_of_a_wrong_mean_and_the_hint_works():
    frame = graph(16, keep=1)
    far = frame.index % 12 == 0
    frame["s"] = np.sign(frame["x"]) * np.where(far, 6, 1)  # half of the far rows go astray
    frame["y"] = 1.0 * ((frame["x"] > 0) ^ (frame.index % 24 == 0))
    model = de.probit("y ~ s", frame)
    with pytest.warns(errors.CovarianceWarning, match="observed information") as caught:
        plain = model.fit()
    hint = str(caught[0].message).split("pass ")[1].rstrip(".")
    res = eval(f"model.fit({hint})", {"model": model})
    assert 1.25 * res.bse["s"] < plain.get_robustcov_results("HC0").bse["s"]
    assert "much too" not in str(res.summary())
    quietly(build("probit", graph(30)).fit)


@pytest.mark.parametrize(
    ("model", "options", "word"),
    [
        ("probit", {"cov_type": "nonrobust"}, "robust covariances"),
        ("probit", {"cov_kwds": {"information": "hessian"}}, "'observed'"),
        ("probit", {"cov_kwds": {"information": "expected"}, "small_sample": True}, "jackknife"),
        ("tobit", {"cov_kwds": {"information": "expected"}}, "only the observed"),
        ("iv", {}, "no likelihood"),
        ("pairwise_logit", {}, "no likelihood"),
    ],
)
def test_what_is_refused(model, options, word):
    with pytest.raises(de.DyadicError, match=word):
        fit(model, graph(), **{"cov_type": "HC0", "cov_kwds": OBSERVED, **options})


@pytest.mark.parametrize("name", ["CR3", "crv3", "CV3", "CR2", "jackknife"])
def test_other_names_for_the_cluster_jackknife_point_to_ours(name):
    with pytest.raises(errors.OptionError, match="'cluster' with small_sample=True"):
        fit("ols", graph(), cov_type=name, cov_kwds={"groups": "a"})
