"""The four families against statsmodels on explicit dummies, and against published values."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import dyadic_econ as de
from dyadic_econ._inference.inference import inference_of
from dyadic_econ._solver.fit import fit_absorbed

from support import (
    HMR_TWO_WAY,
    OUTCOME,
    TWO_WAY,
    close,
    dummies,
    glm,
    glm_influence,
    gradient,
    graph,
    kept,
    reference,
)

families = pytest.mark.parametrize("family", OUTCOME)


def fit(family, frame, effects=TWO_WAY, **options):
    return getattr(de, family)(f"{OUTCOME[family]} ~ x + z + {effects}", frame, **options).fit()


@families
@pytest.mark.parametrize(
    "effects", [TWO_WAY, "sender(a)", "receiver(b)", "node(a, b)", "versus(a, b)"]
)
@pytest.mark.parametrize("weighted", [False, True])
def test_equals_explicit_dummies(family, effects, weighted):
    frame = graph(loops="versus" not in effects)
    options = {"weights": "weight", "offset": "shift"} if weighted else {}
    res = fit(family, frame, effects, **options)
    rows = kept(frame, res)
    peer = glm(family, rows, effects, **{k: rows[v].to_numpy() for k, v in options.items()})
    assert res.converged
    assert (res.nobs, res.df_resid) == (peer.nobs, peer.df_resid)
    close(res.params, peer.params[:2])
    close(res.fittedvalues, peer.fittedvalues)
    close(res.resid, peer.resid_response, atol=1e-7)
    close(res.get_robustcov_results("nonrobust").bse, peer.bse[:2])
    close(res.influence_function, glm_influence(peer)[:, :2])
    if not weighted:
        close(res.llf, peer.llf)


def test_ols_statistics_equal_wls():
    frame = graph()
    res = fit("ols", frame, weights="weight")
    peer = sm.WLS.from_formula("level ~ x + z + C(a) + C(b)", frame, weights=frame["weight"]).fit()
    for name in ("llf", "ssr", "scale", "rsquared", "rsquared_adj", "aic", "bic", "df_model"):
        close(getattr(res, name), getattr(peer, name))
    close(res.pvalues, peer.pvalues[["x", "z"]])
    only = sm.WLS.from_formula("level ~ C(a) + C(b)", frame, weights=frame["weight"]).fit()
    close(res.rsquared_within, 1 - peer.ssr / only.ssr)


@families
def test_dyad_keeps_the_intercept(family):
    frame = graph().assign(one=1.0)
    res = fit(family, frame, "dyad(a, b)")
    peer = glm(family, frame.assign(a=0), "sender(a)")
    assert list(res.params.index) == ["Intercept", "x", "z"]
    close(res.params[1:], peer.params[:2])


@pytest.mark.parametrize("columns", [1, 5, 11, 30])
def test_any_number_of_regressors(columns):
    frame = graph(20)
    x = pd.DataFrame(np.random.default_rng(1).normal(size=(len(frame), columns))).add_prefix("v")
    res = de.DyadicPPML(frame["flow"], x, sender=frame["a"], receiver=frame["b"]).fit()
    peer = glm("ppml", frame.join(x), regressors=x.columns)
    close(res.params, peer.params[:columns])
    close(res.influence_function, glm_influence(peer)[:, :columns])


@families
def test_likelihood_score_and_hessian_agree(family):
    model = getattr(de, family)(f"{OUTCOME[family]} ~ x + z + {TWO_WAY}", graph(), weights="weight")
    at = np.array([0.3, -0.1])
    close(model.score(at), gradient(model.loglike, at), 1e-6)
    close(model.hessian(at), gradient(model.score, at), 1e-6)
    res = model.fit()
    close(model.score(res.params), 0, atol=1e-7)
    close(model.loglike(res.params), res.llf)


@families
@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0", "pair", "dyadic"])
def test_effects_and_their_errors(family, cov_type):
    frame = graph()
    res = fit(family, frame).get_robustcov_results(cov_type)
    rows = kept(frame, res)
    peer, d = glm(family, rows), dummies(rows)
    to_effects = np.linalg.pinv(d, 1e-9) @ peer.model.exog[:, 2:]  # least norm: equal sums
    effects = pd.concat(res.get_effects(se=True))
    close(effects["effect"], to_effects @ peer.params[2:])
    close(effects["effect"]["sender"].sum(), effects["effect"]["receiver"].sum())

    psi = glm_influence(peer)
    total = psi[:, 2:] @ to_effects.T
    pair = np.sort(rows[["a", "b"]], axis=1) @ [1000, 1]
    if cov_type == "nonrobust":
        variance = np.diag(to_effects @ peer.cov_params()[2:, 2:] @ to_effects.T)
    elif cov_type == "dyadic":
        information = -peer.model.hessian(peer.params, observed=False)
        jacobian = -to_effects @ np.linalg.solve(information[2:, 2:], information[2:, :2])
        own = pd.DataFrame(total - psi[:, :2] @ jacobian.T).groupby(pair).sum()
        variance = (own**2).sum() + np.diag(jacobian @ res.cov_params().to_numpy() @ jacobian.T)
    else:
        variance = (
            pd.DataFrame(total).groupby(pair if cov_type == "pair" else rows.index).sum() ** 2
        ).sum()
    close(effects["bse"], np.sqrt(variance), 1e-6)


@pytest.mark.parametrize("family", ["logit", "probit", "ppml"])
def test_newton_recovers_from_wild_effects(family):
    model = getattr(de, family)(f"{OUTCOME[family]} ~ x + z + {TWO_WAY}", graph())
    res = model.fit()
    problem = inference_of(res).estimate.fit.whole
    guess = problem.layout.spread(np.random.default_rng(0).uniform(-13, 13, problem.layout.size))
    fit = fit_absorbed(problem, guess)
    assert fit.converged
    close(fit.point.beta, res.params)


def test_disconnected_blocks():
    frame = pd.concat(
        [graph(8), graph(9, 1).eval("a = a + 50").eval("b = b + 50")], ignore_index=True
    )
    with pytest.warns(de.errors.DisconnectedWarning, match="2 disconnected"):
        res = fit("ols", frame)
    peer = glm("ols", frame)
    assert res.df_resid == peer.df_resid
    close(res.bse, peer.bse[:2])
    across = pd.DataFrame({"a": [0, 0], "b": [1, 51], "x": 0.0, "z": 0.0})
    assert res.predict(across).isna().tolist() == [False, True]


@families
def test_start_params_and_iteration_limit(family):
    model = getattr(de, family)(f"{OUTCOME[family]} ~ x + z + {TWO_WAY}", graph())
    for start in ([0, 0], [300.0, -500.0]):
        close(model.fit(start_params=start).params, model.fit().params)
    if family != "ols":
        with pytest.warns(de.errors.ConvergenceWarning):
            res = model.fit(maxiter=1)
        assert not res.converged
        assert "not converged" in str(res.summary())


HMR_PPML = [-0.637358, 0.303113, -0.174364, -0.245454, 0.712373, 0.602364, 0.248608, 0.363185]
HMR_ERRORS = {
    "HC0": [0.044359, 0.063924, 0.088372, 0.105396, 0.110444, 0.446602, 0.083743, 0.119124],
    "pair": [0.060144, 0.083781, 0.111184, 0.134867, 0.150521, 0.476845, 0.108401, 0.156916],
    "twoway": [0.076480, 0.115784, 0.151277, 0.163613, 0.218959, 0.671224, 0.113054, 0.169234],
    "dyadic": [0.104974, 0.152970, 0.202181, 0.222941, 0.303084, 0.662767, 0.139205, 0.223832],
}


@pytest.mark.parametrize("cov_type", HMR_ERRORS)
def test_trade_ppml(cov_type):
    options = {"psd": False} if cov_type in ("twoway", "dyadic") else None
    res = de.ppml(f"volume ~ {HMR_TWO_WAY}", reference("hmr1986.csv.gz")).fit(cov_type, options)
    close(res.params, HMR_PPML, 0, 1e-6)
    close(res.bse, HMR_ERRORS[cov_type], 0, 1e-6)


def test_trade_logit():
    res = de.logit(f"trade ~ {HMR_TWO_WAY}", reference("hmr1986.csv.gz")).fit()
    expected = [-1.257810, 0.181801, 0.524536, 0.425800, -0.750349, 0.836439, 3.529691, 0.548265]
    close(res.params, expected, 0, 1e-5)
