"""No fit depends on an earlier one, and a tool that refits keeps the estimator's options."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.outliers_influence import reset_ramsey

import dyadic_econ as de
from dyadic_econ import errors

from support import MODELS, TWO_WAY, build, close, fit, graph


@pytest.mark.parametrize("weights", ["1 + a % 3", "weight"])
def test_a_correction_reads_the_weights_for_itself_alone(weights):
    frame = graph().eval(f"w = {weights}")
    fresh, used = (build("logit", frame, weights="w") for _ in range(2))
    corrected = used.fit(bias_correction="analytic")
    assert (corrected.model.nobs, used.df_resid) == (fresh.nobs, fresh.df_resid)
    close(*(each.fit_constrained("z = 0").get_margeff().margeff for each in (used, fresh)))


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("maxiter", [0, 1, 2])
def test_an_unfinished_fit_says_so_and_leaves_no_trace(model, maxiter):
    frame = graph(16)
    used, expected = build(model, frame), fit(model, frame)
    unfinished = used.fit(maxiter=maxiter)
    assert unfinished.converged or "not converged" in str(unfinished.summary())
    close(used.fit().params, expected.params, 1e-12)
    if model in ("logit", "ppml", "glm"):
        close(*(each.fit_constrained("z = 0").params for each in (used, expected.model)), 1e-12)
        assert unfinished.model.fit_constrained("z = 0").converged


def test_finishing_a_fit_leaves_the_unfinished_one_as_it_was():
    frame = graph().eval("p = x + 9 * link\nq = x - 9 * link")
    frame.loc[10:, ["p", "q"]] = np.c_[frame["z"][10:], frame["z"][10:]]
    unfinished = fit("logit", frame, "p + q", maxiter=0)
    before = unfinished.params, unfinished.model.endog
    unfinished.model.fit()
    pd.testing.assert_series_equal(unfinished.params, before[0])
    close(unfinished.model.endog, before[1])


def rejections(res):
    tables = (
        de.simulate.placebo(res, ["HC0", "pair"], reps=20, seed=0, alpha=a) for a in (0.3, 0.6)
    )
    return pd.concat(tables)[["rejected", "adjusted"]]


def test_a_placebo_keeps_the_constraints():
    frame = graph().eval("level = level + 10 * x")
    constrained = build("ols", frame).fit_constrained("x = 0.5")
    with_offset = build("ols", frame, "z + offset(0.5 * x)").fit()
    close(rejections(constrained), rejections(with_offset))
    assert not rejections(constrained).equals(rejections(fit("ols", frame)))


def test_a_placebo_follows_the_fit_of_a_subclass():
    class Corrected(de.DyadicLogit):
        def fit(self, *args, **kwargs):
            return super().fit(*args, bias_correction="analytic", **kwargs)

    formula, frame = f"link ~ x + {TWO_WAY}", graph()
    corrected = de.logit(formula, frame).fit(bias_correction="analytic")
    assert rejections(Corrected.from_formula(formula, frame)).equals(rejections(corrected))
    assert not rejections(corrected).equals(rejections(de.logit(formula, frame)))


def test_a_placebo_keeps_the_options_of_a_correction():
    frame = graph(8, periods=5, keep=1)
    frame["level"] = frame.groupby(["a", "b"])["level"].cumsum()
    frame["last"] = frame.groupby(["a", "b"])["level"].shift()
    model = de.ols("level ~ last + dyad(a, b) + absorb(a, b) + absorb(t)", frame.dropna())
    lagged = model.fit(bias_correction="analytic", correction_kwds={"lags": 1, "time": "t"})
    assert not rejections(lagged).equals(rejections(model.fit(bias_correction="analytic")))
    counts = build("ppml", graph().eval("flow = trips")).fit("nonrobust", bias_correction="logdet")
    assert de.simulate.placebo(counts, ["HC0"], reps=2, seed=0)["failed"].item() == 0


@pytest.mark.parametrize(("more", "allowed"), [("", True), (" + absorb(t)", False)])
def test_the_jackknife_is_suggested_where_it_works(more, allowed):
    model = de.logit(f"link ~ x + {TWO_WAY}{more}", graph(8, periods=4))
    with pytest.warns(errors.DataWarning, match="Pairs repeat") as caught:
        model.fit(bias_correction="analytic")
    assert any("jackknife" in str(each.message) for each in caught) == allowed
    if allowed:
        assert model.fit(bias_correction="jackknife").converged


def test_diagnostics_are_refused_through_a_proxy_too():
    class Proxy:
        def __init__(self, inner):
            self._inner = inner

        def __getattr__(self, name):
            value = getattr(self._inner, name)
            return Proxy(value) if name == "model" else value

    res = Proxy(fit("ols", graph()))
    assert res.model.exog.shape[1] == 2
    with pytest.raises(errors.UnsupportedError, match="without the effects"):
        reset_ramsey(res)


def test_a_correction_that_outweighs_the_estimate_warns():
    formula = "link ~ x + z + sender(a):t + receiver(b):t + absorb(a, b)"
    with pytest.warns(errors.ConvergenceWarning, match="more than the estimate itself"):
        de.probit(formula, graph(8, periods=4, seed=38)).fit(bias_correction="analytic")
