"""Bias corrections and likelihood ratios against dense, literal versions."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dyadic_econ as de

from support import (
    FAMILY,
    HMR_TWO_WAY,
    NYAKATOKE,
    OUTCOME,
    TWO_WAY,
    close,
    dummies,
    glm,
    gradient,
    graph,
    kept,
    reference,
    span,
)

LAYOUTS = {
    "directed": ({"nodes": 13}, TWO_WAY),
    "bipartite": ({"nodes": 16, "receivers": 11}, TWO_WAY),
    "node": ({"nodes": 18, "undirected": True, "loops": False}, "node(a, b)"),
    "versus": ({"nodes": 12, "loops": False}, "versus(a, b)"),
}
layouts = pytest.mark.parametrize("layout", LAYOUTS)


def setup(family, layout, x="x"):
    options, effects = LAYOUTS[layout]
    frame = graph(**options).assign(flow=lambda d: d["flow"].round())
    formula = f"{OUTCOME[family]} ~ {x} + z + {effects}"
    model = getattr(de, family)(formula, frame, bipartite=layout == "bipartite")
    return model, kept(frame, model.fit()), effects


def pieces(family, y, eta):
    """Each row's mean, score and expected information."""
    link, variance = FAMILY[family].link, FAMILY[family].variance
    mean, slope = link.inverse(eta), link.inverse_deriv(eta)
    return mean, (y - mean) * slope / variance(mean), slope**2 / variance(mean)


def modified(family, rows, effects, kind, beta, log_variance=0.0):
    fixed, d = rows[["x", "z"]].to_numpy() @ beta, span(dummies(rows, effects))
    fit, y = glm(family, rows, effects, "", offset=fixed), rows[OUTCOME[family]].to_numpy()
    mean, s, w = pieces(family, y, fixed + d @ fit.params)
    loglike, variance = fit.llf, np.exp(log_variance)
    if family == "ols":
        loglike, s, w = stats.norm.logpdf(y, mean, variance**0.5).sum(), s / variance, w / variance
    sigma, omega = d.T * w @ d, d.T * s**2 @ d
    if kind == "trace":
        return loglike - np.trace(np.linalg.solve(sigma, omega)) / 2
    return loglike + (np.linalg.slogdet(sigma)[1] - np.linalg.slogdet(omega)[1]) / 2 * bool(kind)


@layouts
@pytest.mark.parametrize("family", OUTCOME)
def test_analytic(family, layout):
    model, rows, effects = setup(family, layout)
    res, peer = model.fit(bias_correction="analytic"), glm(family, rows, effects)
    eta, d = peer.model.exog @ peer.params, peer.model.exog[:, 2:]
    mean, _, w = pieces(family, 0, eta)
    z = w * {"ols": 0, "logit": 1 - 2 * mean, "probit": -eta, "ppml": 1}[family]
    x = rows[["x", "z"]].to_numpy()
    x = x - d @ np.linalg.solve(d.T * w @ d, d.T * w @ x)
    member = np.abs(dummies(rows, effects))
    total = (member.T * z @ x / (member.T @ w)[:, None]).sum(axis=0)
    close(res.params, peer.params[:2] + np.linalg.solve(x.T * w @ x, total) / 2)
    close(res.params_uncorrected, peer.params[:2])
    close(res.bse, model.fit().bse)
    again = glm(
        family, rows, effects, "", offset=rows[["x", "z"]].to_numpy() @ res.params.to_numpy()
    )
    close(res.fittedvalues, again.fittedvalues)
    close(res.predict(rows), again.fittedvalues)
    assert "analytic" in str(res.summary())


@layouts
@pytest.mark.parametrize("family", ["logit", "ppml"])
def test_jackknife(family, layout):
    model, rows, _ = setup(family, layout)

    def without(mask):
        return getattr(de, family)(model.formula, rows[~mask]).fit().params

    full = model.fit().params
    if layout == "bipartite":
        groups = [[without(rows[end] == node) for node in rows[end].unique()] for end in "ab"]
    else:
        groups = [
            [without((rows["a"] == n) | (rows["b"] == n)) for n in np.union1d(rows["a"], rows["b"])]
        ]
    expected = full + sum((len(group) - 1) * (full - np.mean(group, axis=0)) for group in groups)
    close(model.fit(bias_correction="jackknife").params, expected, 1e-6, 1e-7)


@layouts
@pytest.mark.parametrize("family", OUTCOME)
@pytest.mark.parametrize("kind", ["trace", "logdet"])
def test_modified_likelihood_is_at_its_maximum(family, layout, kind):
    model, rows, effects = setup(family, layout)
    res = model.fit("nonrobust", bias_correction=kind)
    at = np.r_[res.params, [np.log(res.scale)] * (family == "ols")]
    slope = gradient(lambda p: modified(family, rows, effects, kind, p[:2], *p[2:]), at, 1e-4)
    assert res.converged
    close(slope, 0, atol=1e-5)
    if family != "ols":
        drop = [modified(family, rows, effects, kind, beta) for beta in (at, np.array([0.4, 0.0]))]
        close(res.lr_test("x = 0.4, z = 0").statistic, 2 * (drop[0] - drop[1]), 1e-6)


@pytest.mark.parametrize("kind", ["analytic", "jackknife", "trace", "logdet"])
@pytest.mark.parametrize("layout", ["directed", "node"])
def test_a_constant_added_to_a_regressor_changes_nothing(kind, layout):
    first, second = (
        setup("probit", layout, x)[0].fit(bias_correction=kind) for x in ("x", "I(x + 1e4)")
    )
    close(first.params, second.params, 1e-6)


@pytest.mark.parametrize(
    ("term", "kind", "factor"),
    [
        ("node", "trace", 10 / 8),
        ("node", "logdet", 8 / 6),
        ("versus", "trace", 11 / 9),
        ("versus", "logdet", 9 / 7),
    ],
)
def test_closed_forms_for_the_error_variance(term, kind, factor):
    frame = graph(9, keep=1, loops=False, undirected=True)
    res = de.ols(f"level ~ {term}(a, b)", frame).fit(bias_correction=kind)
    close(res.scale, res.ssr / res.nobs * factor)
    with_singleton = pd.concat([frame, frame.head(1).assign(b=99)])
    close(
        de.ols(f"level ~ {term}(a, b)", with_singleton).fit(bias_correction=kind).scale, res.scale
    )


@pytest.mark.parametrize("family", ["ols", "logit", "probit"])
def test_likelihood_ratios(family):
    model, rows, effects = setup(family, "directed")
    res = model.fit()
    restricted = glm(
        family, rows.eval("x = x - z"), effects, "x", offset=0.2 * rows["z"].to_numpy()
    )
    test = res.lr_test("x + z = 0.2")
    close(test.statistic, 2 * (res.llf - restricted.llf))
    close(test.pvalue, stats.chi2.sf(test.statistic, 1))
    for fit in (res, model.fit(bias_correction="trace")):
        for bound in fit.profile_conf_int(0.1).loc["x"]:
            close(fit.lr_test(([[1, 0]], bound)).pvalue, 0.1, 1e-6)


def test_refusals_name_what_is_valid():
    frame = graph()
    flows, links = de.ppml(f"flow ~ x + {TWO_WAY}", frame), de.logit(f"link ~ x + {TWO_WAY}", frame)
    for action, word in [
        (lambda: flows.fit(bias_correction="logdet"), "'trace'"),
        (lambda: flows.fit().lr_test("x = 0"), "wald_test"),
        (lambda: links.fit(bias_correction="analytic").lr_test("x = 0"), "logdet"),
        (lambda: links.fit(bias_correction="split"), "jackknife"),
        (lambda: de.logit("link ~ x | a + b", frame).fit(bias_correction="jackknife"), "analytic"),
        (
            lambda: de.ppml(f"flow ~ x + {TWO_WAY} | trips", frame).fit(bias_correction="analytic"),
            "does not cover these effects",
        ),
    ]:
        with pytest.raises(de.DyadicError, match=word):
            action()
    assert "bias_correction" in str(links.fit().summary())


def test_trade():
    trade = reference("hmr1986.csv.gz")
    logit = de.logit(f"trade ~ {HMR_TWO_WAY}", trade).fit(bias_correction="analytic")
    close(
        logit.params,
        [-1.229313, 0.177591, 0.512382, 0.417484, -0.732505, 0.820472, 3.431033, 0.510587],
        0,
        1e-5,
    )
    close(logit.get_margeff().margeff[0], -0.111, 0, 5e-4)
    probit = de.probit(f"trade ~ {HMR_TWO_WAY}", trade).fit(bias_correction="analytic")
    close(
        probit.params,
        [-0.648390, 0.090734, 0.289222, 0.260069, -0.367393, 0.455893, 1.964006, 0.311958],
        0,
        1e-5,
    )


@pytest.mark.parametrize(
    ("kind", "expected"),
    [
        (None, [-2.917429, 1.332523, 1.925957, 3.293198, 0.360121]),
        ("analytic", [-2.812432, 1.279456, 1.840788, 3.093276, 0.348107]),
        ("trace", [-2.820001, 1.277539, 1.848032, 3.124807, 0.346703]),
        ("logdet", [-2.826949, 1.276378, 1.854137, 3.152856, 0.347670]),
    ],
)
def test_nyakatoke(kind, expected):
    res = de.logit(NYAKATOKE, reference("nyakatoke.csv.gz")).fit(bias_correction=kind)
    close(res.params, expected, 0, 1e-5)
    close(res.bse.iloc[0], 0.239230, 0, 1e-6)
