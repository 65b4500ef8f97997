"""Follow the advice in errors and warnings, in each kind of model that can meet it.

A case is a trigger, the words that its message must contain, what a user then does, and what that
must give. The hints of formulas, gravity and networks are tested in their own folders.
"""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from statsmodels.stats.anova import anova_lm

import dyadic_econ as de

from support import MODELS, TWO_WAY, build, close, graph

FRAME, PANEL = graph(10, loops=False), graph(7, loops=False, periods=5)
UNDIRECTED = graph(30, loops=False, undirected=True)
THREE_WAY = "sender(a):t + receiver(b):t + absorb(a, b)"
LAGS = {"bias_correction": "analytic", "correction_kwds": {"lags": 1, "time": "t"}}
LONG = graph(24, receivers=6)
PAIRWISE = ["pairwise_logit", "pairwise_ols", "pairwise_gmm"]
GLMS = ["logit", "probit", "ppml", "glm"]
NONLINEAR = [*GLMS, "network_ppml", "negativebinomial", "tobit"]


def model(kind, terms="x + z", **options):
    return build(kind, FRAME, terms, labels=range(10), **options)


@cache
def res(kind, terms="x + z", **options):
    return model(kind, terms).fit(**options)


def single(kind):
    """A fit with one set of slopes, which for a distribution regression is one threshold's."""
    fit = res(kind)
    return fit.at(fit.grid.index[0]) if kind == "distribution_regression" else fit


def panel(kind, effects=THREE_WAY, terms="x + z"):
    outcome = "trips" if kind == "ppml" else MODELS[kind]
    return getattr(de, kind)(f"{outcome} ~ {terms} + {effects}", PANEL)


def counts(terms="x + z", **options):
    return de.ppml(f"trips ~ {terms} + {TWO_WAY}", FRAME, **options)


def sampled(kind):
    return model(kind, sampling_weights="weight")


def finite(values):
    assert np.size(values)
    assert np.isfinite(np.asarray(values, float)).all()


def has_errors(fit):
    finite(fit.bse)
    assert (np.asarray(fit.bse) > 0).all()


def is_test(test):
    assert 0 <= float(test.pvalue) <= 1


def equals(expected):
    return lambda found: close(found, expected(), 1e-5)


def message(trigger):
    """The text of our error, or else of our warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            trigger()
        except de.DyadicError as error:
            return str(error)
    return " ".join(str(each.message) for each in caught)


# The member asked for, the advice, how it is followed, and the models that it speaks to.
MEMBERS = [
    ("condition_number", "res.influence_function", lambda r: r.influence_function, MODELS),
    ("el_test", "conf_int and wald_test", lambda r: r.wald_test("x = 0").pvalue, MODELS),
    ("fit_history", "res.mle_retvals", lambda r: r.mle_retvals["converged"], MODELS),
    ("fit_regularized", "Use the model's fit.", lambda r: r.model.fit().params, MODELS),
    ("plot_added_variable", "has residuals, plot", lambda r: r.resid_working, [*NONLINEAR, "iv"]),
    (
        "predict_prob",
        "After ppml or negativebinomial, use get_distribution().pmf",
        lambda r: r.get_distribution().pmf(0),
        ["ppml", "negativebinomial"],
    ),
    ("predict_prob", "ppml also has implied_cdf", lambda r: r.implied_cdf([1]), ["ppml"]),
    ("scaletype", "ppml or glm res.pearson_chi2", lambda r: r.pearson_chi2, ["ppml", "glm"]),
    (
        "iweights",
        "model.freq_weights and model.var_weights",
        lambda r: r.model.freq_weights * r.model.var_weights,
        [*GLMS, "ols", "iv", "tobit", "negativebinomial"],
    ),
    ("loglike_mu", "loglike(endog, mu)", lambda r: r.family.loglike(r.model.endog, r.mu), GLMS),
    ("bic_deviance", "with a likelihood has bic", lambda r: r.bic, ["ols", "logit", "tobit"]),
    ("HC3_se", "get_robustcov_results", lambda r: r.get_robustcov_results("HC3").bse, NONLINEAR),
    ("ssr", "Others have llf", lambda r: r.llf, NONLINEAR),
    ("ssr", "a GLM have deviance", lambda r: r.deviance, GLMS),
    ("rsquared", "Others have prsquared", lambda r: r.prsquared, NONLINEAR),
    ("fvalue", "Others have wald_test.", lambda r: r.wald_test("x = 0").pvalue, NONLINEAR),
    ("outlier_test", "have influence_function", lambda r: r.influence_function, NONLINEAR),
    ("outlier_test", "glm have get_influence", lambda r: r.get_influence().resid_studentized, GLMS),
    ("score_obs", "Use res.model.score_obs", lambda r: r.model.score_obs(r.params), GLMS),
    ("weights", "or else var_weights", lambda r: r.model.var_weights, ["logit", "tobit"]),
    ("exposure", "part of offset", lambda r: r.model.offset, ["ppml"]),
    ("fit_constrained", "test it with wald_test", lambda r: r.wald_test("x = 0").pvalue, ["iv"]),
    ("aic", "wald_test and influence_function", lambda r: r.influence_function, PAIRWISE),
    ("llnull", "Use rsquared or wald_test", lambda r: r.rsquared, ["ols", "iv"]),
]


@pytest.mark.parametrize(("name", "text", "follow", "kinds"), MEMBERS, ids=[m[0] for m in MEMBERS])
def test_a_missing_member_names_one_that_is_there(name, text, follow, kinds):
    for kind in kinds:
        fit = single(kind)
        with pytest.raises(de.DyadicError) as caught:
            getattr(fit, name)
        assert text in str(caught.value), kind
        assert not hasattr(fit, name)
        finite(follow(fit))


def test_a_model_is_not_told_that_its_results_lack_what_they_have():
    assert "only for the results of ols" in message(lambda: model("ols").rsquared)
    assert "belongs to the results of fit" in message(lambda: model("logit").aic)
    finite([res("ols").rsquared, res("logit").aic])


@pytest.mark.parametrize(("kind", "law"), [("logit", stats.logistic), ("probit", stats.norm)])
def test_the_link_stands_in_for_cdf_and_pdf(kind, law):
    assert "model.family.link.inverse and inverse_deriv" in message(lambda: model(kind).pdf)
    link, index = model(kind).family.link, np.array([-1.0, 0.5])
    close([link.inverse(index), link.inverse_deriv(index)], [law.cdf(index), law.pdf(index)])


def jump(variable, **options):
    return res("logit", f"x + I({variable} > 0)").get_margeff(variables=[variable], **options)


def wald(fit):
    return fit.wald_test("z = 0")


CASES = {
    "a ratio after a correction": (
        lambda: res("logit", bias_correction="analytic").lr_test("z = 0"),
        "or fit with bias_correction='trace' or 'logdet'",
        lambda: res("logit", bias_correction="logdet").lr_test("z = 0"),
        is_test,
    ),
    "a ratio after a correction, with three sets": (
        lambda: panel("ols").fit(bias_correction="analytic").lr_test("z = 0"),
        "Use wald_test and conf_int.",
        lambda: wald(panel("ols").fit(bias_correction="analytic")),
        is_test,
    ),
    "a ratio for counts": (
        lambda: counts().fit().lr_test("z = 0"),
        "say so with cov_type='nonrobust'",
        lambda: counts().fit("nonrobust").lr_test("z = 0").statistic,
        equals(lambda: 2 * (counts().fit().llf - counts("x").fit().llf)),
    ),
    "a ratio for flows": (
        lambda: res("ppml", cov_type="nonrobust").lr_test("z = 0"),
        "on flows is not. Use wald_test",
        lambda: wald(res("ppml")),
        is_test,
    ),
    "a ratio for sampled counts": (
        lambda: counts(sampling_weights="weight").fit().lr_test("z = 0"),
        "on flows is not. Use wald_test",
        lambda: wald(counts(sampling_weights="weight").fit()),
        is_test,
    ),
    "logdet for flows": (
        lambda: res("ppml", bias_correction="logdet"),
        "is not. Valid corrections: 'analytic', 'jackknife', 'trace'.",
        lambda: [res("ppml", bias_correction=c).params for c in ("analytic", "jackknife", "trace")],
        finite,
    ),
    "a ratio under constraints": (
        lambda: model("logit").fit_constrained("z = 0").lr_test("x = 0"),
        "the unrestricted one, whose lr_test",
        lambda: res("logit").lr_test("z = 0").statistic,
        equals(lambda: 2 * (res("logit").llf - res("logit", "x").llf)),
    ),
    "a comparison of corrected fits": (
        lambda: res("logit", bias_correction="analytic").compare_lr_test(res("logit", "x")),
        "or lr_test after bias_correction='trace'",
        lambda: res("logit", bias_correction="trace").lr_test("z = 0"),
        is_test,
    ),
    "a comparison of corrected fits, with three sets": (
        lambda: (
            panel("ols")
            .fit(bias_correction="analytic")
            .compare_f_test(panel("ols", terms="x").fit())
        ),
        "maximise the likelihood. Use wald_test.",
        lambda: wald(panel("ols").fit(bias_correction="analytic")),
        is_test,
    ),
    "a robust ratio": (
        lambda: res("tobit").compare_lr_test(res("tobit", "x"), large_sample=True),
        "comparison, use wald_test.",
        lambda: wald(res("tobit", cov_type="HC0")),
        is_test,
    ),
    "a robust multiplier": (
        lambda: res("ols", cov_type="HC0").compare_lm_test(res("ols", "x", cov_type="HC0")),
        "that it lacks, after a fit without small_sample",
        lambda: res("ols", "x", cov_type="HC0").score_test(FRAME[["z"]]),
        is_test,
    ),
    "a category to add": (
        lambda: res("ols").score_test(FRAME["group"]),
        "pd.get_dummies(column, drop_first=True)",
        lambda: res("ols").score_test(pd.get_dummies(FRAME["group"], drop_first=True)),
        is_test,
    ),
    "the error variance": (
        lambda: res("ols").scale_test(1),
        "Fit with bias_correction='trace'",
        lambda: res("ols", bias_correction="trace").scale_test(1),
        is_test,
    ),
    "the error variance, with three sets": (
        lambda: panel("ols").fit().scale_test(1),
        "Use scale and scale_se",
        lambda: panel("ols").fit().scale_se,
        finite,
    ),
    "the error variance, without effects": (
        lambda: de.ols("level ~ x", FRAME).fit().scale_conf_int(),
        "Use scale and scale_se",
        lambda: de.ols("level ~ x", FRAME).fit().scale_se,
        finite,
    ),
    "the error variance, with sampling weights": (
        lambda: sampled("ols").fit(bias_correction="trace").scale_test(1),
        "Use scale and scale_se",
        lambda: sampled("ols").fit(bias_correction="trace").scale_se,
        finite,
    ),
    "the error variance, under constraints": (
        lambda: model("ols").fit_constrained("z = 0").scale_test(1),
        "without constraints",
        lambda: res("ols", "x", bias_correction="trace").scale_test(1),
        is_test,
    ),
    "a correction under constraints": (
        lambda: model("logit").fit_constrained("z = -1", bias_correction="analytic"),
        "Put fixed slopes in offset()",
        lambda: res("logit", "x + offset(-1 * z)", bias_correction="analytic"),
        has_errors,
    ),
    "every term under constraints": (
        lambda: model("logit").fit_constrained("z = 0").wald_test_terms(),
        "use wald_test on the others",
        lambda: model("logit").fit_constrained("z = 0").wald_test("x = 0").statistic,
        equals(lambda: res("logit", "x").tvalues["x"] ** 2),
    ),
    "an F test under constraints": (
        lambda: model("ols").fit_constrained("z = 0").fvalue,
        "Use compare_f_test",
        lambda: model("ols").fit_constrained("z = 0").compare_f_test(res("ols", "1")).statistic,
        equals(lambda: res("ols", "x").tvalues["x"] ** 2),
    ),
    "contrasts": (
        lambda: res("pairwise_ols", "x + group").t_test_pairwise("group"),
        "'g[T.b] = g[T.c], g[T.b] = 0'",
        lambda: res("pairwise_ols", "x + group").t_test("group[T.q] = group[T.r], group[T.q] = 0"),
        lambda test: finite(test.pvalue),
    ),
    "anova": (
        lambda: anova_lm(res("logit")),
        "compare two ols fits with anova_lm(restricted, full)",
        lambda: anova_lm(res("ols", "x"), res("ols"))["F"][1],
        equals(lambda: res("ols").tvalues["z"] ** 2),
    ),
    "a diagnostic that refits": (
        lambda: sm.stats.acorr_breusch_godfrey(res("iv")),
        "use influence_function or get_robustcov_results",
        lambda: res("iv").influence_function,
        finite,
    ),
    "a diagnostic of ols": (
        lambda: sm.stats.acorr_breusch_godfrey(res("ols")),
        "to the formula and use wald_test",
        lambda: res("ols", "x + z + I(x ** 2)").wald_test("I(x ** 2) = 0"),
        is_test,
    ),
    "an interval for an outcome": (
        lambda: res("tobit").get_prediction().conf_int(obs=True),
        "If the family has a distribution, get_distribution",
        lambda: res("tobit").get_distribution().ppf(0.9),
        finite,
    ),
    "lags in ppml": (
        lambda: panel("ppml", TWO_WAY).fit(**LAGS),
        "absorb(a, b) + absorb(year)",
        lambda: panel("ppml", "absorb(a, b) + absorb(t)").fit(**LAGS),
        has_errors,
    ),
    "lags in another model": (
        lambda: panel("ols", TWO_WAY).fit(**LAGS),
        "other than ppml also take sender(a):year + receiver(b):year + absorb(a, b)",
        lambda: panel("ols").fit(**LAGS),
        has_errors,
    ),
    "pairs that repeat": (
        lambda: panel("logit", TWO_WAY).fit(bias_correction="analytic"),
        "bias_correction='jackknife' allows for that",
        lambda: panel("logit", TWO_WAY).fit(bias_correction="jackknife"),
        has_errors,
    ),
    "too few iterations": (
        lambda: res("logit", maxiter=1, bias_correction="analytic"),
        "Raise maxiter",
        lambda: res("logit", maxiter=50, bias_correction="analytic"),
        has_errors,
    ),
    "a jump in a dummy": (
        lambda: jump("z"),
        "dummy=True if it is zero or one",
        lambda: jump("z", dummy=True).margeff,
        equals(lambda: res("logit").get_margeff(dummy=True).margeff[1:]),
    ),
    "a jump in a count": (
        lambda: jump("trips"),
        "count=True if it is another count",
        lambda: jump("trips", count=True, method="eydx").margeff,
        finite,
    ),
    "effects by column": (
        lambda: res("logit", "x + I(x ** 2)").get_margeff(at="mean"),
        "pass variables=, with at='overall'",
        lambda: res("logit", "x + I(x ** 2)").get_margeff(at="overall", variables=["x"]).margeff,
        finite,
    ),
    "a Gamma with zeros": (
        lambda: model("glm", family=sm.families.Gamma(sm.families.links.Log())).fit().deviance,
        "Use pearson_chi2",
        lambda: model("glm", family=sm.families.Gamma(sm.families.links.Log())).fit().pearson_chi2,
        finite,
    ),
    "no overdispersion": (
        lambda: de.negativebinomial(f"link ~ x + {TWO_WAY}", FRAME).fit(),
        "Use de.ppml",
        lambda: de.ppml(f"link ~ x + {TWO_WAY}", FRAME).fit(),
        has_errors,
    ),
    "nonrobust with sampling weights": (
        lambda: sampled("tobit").fit("nonrobust"),
        "Use 'HC0'",
        lambda: sampled("tobit").fit("HC0"),
        has_errors,
    ),
    "Weidner and Zylkin on undirected rows": (
        lambda: de.ppml("flow ~ x + node(a, b)", UNDIRECTED).fit("weidner-zylkin"),
        "cov_type='pair' with small_sample=True",
        lambda: de.ppml("flow ~ x + node(a, b)", UNDIRECTED).fit("pair", small_sample=True),
        has_errors,
    ),
    "Weidner and Zylkin in a pairwise model": (
        lambda: res("pairwise_gmm", cov_type="weidner-zylkin"),
        "Use 'pair'. Except in pairwise models",
        lambda: res("pairwise_gmm", cov_type="pair"),
        has_errors,
    ),
    "a jackknife covariance": (
        lambda: res("iv", cov_type="jackknife"),
        "cov_type='cluster' with small_sample=True",
        lambda: model("iv").fit("cluster", {"groups": "a"}, small_sample=True),
        has_errors,
    ),
    "a jackknife covariance in a pairwise model": (
        lambda: res("pairwise_ols", cov_type="jackknife"),
        "Pairwise models take 'dyadic'",
        lambda: res("pairwise_ols", cov_type="dyadic"),
        has_errors,
    ),
    "leverage in a pairwise model": (
        lambda: res("pairwise_ols", cov_type="HC3"),
        "for directed rows 'cluster' by sender",
        lambda: model("pairwise_ols").fit("cluster", {"groups": "a"}),
        has_errors,
    ),
    "clusters by one end of undirected rows": (
        lambda: de.ols("level ~ x + node(a, b)", UNDIRECTED).fit("cluster", {"groups": "a"}),
        "Use cov_type='dyadic' or 'pair'",
        lambda: de.ols("level ~ x + node(a, b)", UNDIRECTED).fit("dyadic"),
        has_errors,
    ),
    "ids that share numbers": (
        lambda: build("ols", LONG).fit("dyadic"),
        "pass bipartite=True",
        lambda: build("ols", LONG, bipartite=True).fit("dyadic").bse,
        equals(lambda: build("ols", LONG.assign(b=LONG["b"] + 100)).fit("dyadic").bse),
    ),
    "two periods in a pairwise model": (
        lambda: build("pairwise_ols", LONG.query("b < 2"), bipartite=True).fit("twoway"),
        "cluster by the other end alone",
        lambda: build("pairwise_ols", LONG.query("b < 2"), bipartite=True).fit(
            "cluster", {"groups": "a"}
        ),
        has_errors,
    ),
    "a counterfactual without effects": (
        lambda: res("distribution_regression", method="pairwise").counterfactual(FRAME.assign(z=0)),
        "method='corrected'",
        lambda: res("distribution_regression", method="corrected").counterfactual(
            FRAME.assign(z=0)
        ),
        lambda found: finite(found.average_effect().iloc[:1]),
    ),
    "a placebo at every threshold": (
        lambda: de.simulate.placebo(res("distribution_regression")),
        "pass res.at(threshold)",
        lambda: de.simulate.placebo(single("distribution_regression"), ["HC0"], reps=3, seed=0),
        finite,
    ),
    "a placebo under pair effects": (
        lambda: de.simulate.placebo(panel("ols", "dyad(a, b) + absorb(a, b)")),
        "periods with time=",
        lambda: de.simulate.placebo(
            panel("ols", "dyad(a, b) + absorb(a, b)"), ["HC0"], reps=3, seed=0, time="t"
        ),
        finite,
    ),
}


@pytest.mark.parametrize(("trigger", "text", "follow", "check"), CASES.values(), ids=CASES)
def test_a_hint_works_when_followed(trigger, text, follow, check):
    assert text in message(trigger)
    check(follow())


def test_the_analytic_correction_needs_less_memory(monkeypatch):
    monkeypatch.setenv("DYADIC_ECON_MEMORY_GB", "1e-5")
    advice = message(lambda: model("logit").fit(bias_correction="trace"))
    assert "The analytic correction needs no such matrix" in advice
    has_errors(model("logit").fit(bias_correction="analytic"))
