"""Marginal effects against statsmodels on explicit dummies, and against the literal correction."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.special import expit

import dyadic_econ as de

from support import OUTCOME, TWO_WAY, close, dummies, glm, graph, kept

PEERS = {"logit": sm.Logit, "ppml": sm.Poisson, "probit": sm.Probit}


@pytest.mark.parametrize(
    ("family", "cov_type"),
    [("logit", "nonrobust"), ("logit", "HC0"), ("ppml", "HC0"), ("probit", "nonrobust")],
)
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"dummy": True},
        {"at": "mean"},
        {"method": "eydx"},
        {"method": "dyex"},
        {"method": "eyex", "at": "mean"},
        {"atexog": {0: 1.5}},
    ],
    ids=str,
)
def test_equals_statsmodels(family, cov_type, options):
    frame = graph()
    res = getattr(de, family)(f"{OUTCOME[family]} ~ x + z + {TWO_WAY}", frame).fit(cov_type)
    start = glm(family, frame)
    model = PEERS[family](start.model.endog, start.model.exog)
    peer = model.fit(start.params, cov_type=cov_type, disp=0)
    if family == "probit":  # ours uses the expected information
        peer._results.cov_params_default = start.cov_params()
    ours, theirs = res.get_margeff(**options), peer.get_margeff(**options)
    close(ours.margeff, theirs.margeff[:2], 1e-6)
    close(ours.margeff_se, theirs.margeff_se[:2], 1e-5)
    assert list(ours.summary_frame()) == list(theirs.summary_frame())


def test_correction_counts_perfectly_predicted_rows():
    frame = graph()
    frame.loc[frame["a"] == 0, "link"] = 0
    res = de.logit(f"link ~ x + z + {TWO_WAY}", frame).fit(bias_correction="analytic")
    rows = kept(frame, res)
    peer, member = glm("logit", rows), dummies(rows)
    p, d, beta = peer.fittedvalues, peer.model.exog[:, 2:], peer.params[0]
    w = p * (1 - p)
    slope, curvature = beta * w * (1 - 2 * p), beta * w * (1 - 6 * w)
    projection = d @ np.linalg.solve(d.T * w @ d, d.T @ slope)
    bias = (member.T @ (curvature - w * (1 - 2 * p) * projection) / (member.T @ w)).sum() / 2
    moved = expit(res.predict(which="linear"))
    expected = (res.params["x"] * (moved * (1 - moved)).sum() - bias) / len(frame)
    close(res.get_margeff().margeff[0], expected)


def test_ols_effects_are_the_slopes_under_any_covariance():
    res = de.ols(f"level ~ x + z + {TWO_WAY}", graph(20)).fit("dyadic")
    close(res.get_margeff().margeff, res.params)
    close(res.get_margeff().margeff_se, res.bse)


def test_interactions_get_a_clear_statement():
    res = de.logit(f"link ~ x * z + {TWO_WAY}", graph()).fit()
    with pytest.warns(de.errors.PerColumnWarning):
        assert "per column" in str(res.get_margeff().summary())
    assert res.get_margeff(at="all").margeff.shape == (res.nobs, 3)
