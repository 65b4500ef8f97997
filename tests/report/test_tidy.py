"""Tidy frames hold the numbers of the summary."""

import numpy as np
import pytest
import statsmodels.api as sm

import dyadic_econ as de
from dyadic_econ import errors

from support import MODELS, close, fit, graph

COLUMNS = ["estimate", "std_err", "df", "pvalue", "lower", "upper"]
LOGITS = {"logit", "pairwise_logit", "distribution_regression"}


@pytest.fixture(scope="module")
def frame():
    return graph(16)


@pytest.mark.parametrize("name", MODELS)
def test_tidy_has_the_results_own_numbers(name, frame):
    res = fit(name, frame)
    table = res.tidy(0.1)
    assert table.columns.tolist() == COLUMNS and table.index.names[0] == "term"
    for column, own in [("estimate", res.params), ("std_err", res.bse), ("pvalue", res.pvalues)]:
        own = own.unstack() if own.ndim > 1 else own
        assert table.index.tolist() == own.index.tolist()
        close(table[column], own)
    close(table[["lower", "upper"]], res.conf_int(0.1))
    res.remove_data()
    assert res.tidy(0.1).equals(table)


def test_the_degrees_of_freedom_are_those_of_the_tests(frame):
    model = de.ols("level ~ x + z + sender(a) + receiver(b)", frame)
    assert model.fit().tidy()["df"].tolist() == [model.df_resid] * 2
    assert np.isinf(model.fit("pair").tidy()["df"]).all()
    adjusted = model.fit("pair", small_sample=True)
    close(adjusted.tidy()["df"], adjusted.effective_clusters - 1)


def test_a_fixed_slope_has_no_test(frame):
    res = de.logit("link ~ x + z + sender(a)", frame).fit_constrained("x = 1")
    close(res.odds_ratios().loc["x"], [np.e, 0, np.inf, np.nan, np.e, np.e])


def test_odds_ratios_equal_statsmodels(frame):
    table = de.logit("link ~ x + z", frame).fit().odds_ratios(0.1)
    peer = sm.Logit(frame["link"], sm.add_constant(frame[["x", "z"]])).fit(disp=0)
    close(table[["estimate", "lower", "upper"]], np.exp(np.c_[peer.params, peer.conf_int(0.1)]))
    close(table[["std_err", "pvalue"]], np.c_[np.exp(peer.params) * peer.bse, peer.pvalues], 1e-6)
    same = de.glm("link ~ x + z", frame, family=sm.families.Binomial()).fit()
    close(same.odds_ratios(0.1), table)


@pytest.mark.parametrize("name", MODELS)
def test_only_a_logit_has_odds_ratios(name, frame):
    res = fit(name, frame)
    if name in LOGITS:
        close(res.odds_ratios()["estimate"], np.exp(res.tidy()["estimate"]))
    else:
        with pytest.raises(errors.UnsupportedError, match="odds_ratios needs a logit"):
            res.odds_ratios()


def test_marginal_effects_are_tidy(frame):
    effects = fit("logit", frame).get_robustcov_results("pair", small_sample=True).get_margeff()
    table = effects.tidy(0.1)
    close(table.drop(columns="df"), effects.summary_frame(0.1).drop(columns="t"))
    assert (table.attrs["kind"], table.attrs["Covariance"]) == ("Marginal effect", "pair, adjusted")
