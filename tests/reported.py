"""All that a result reports, and the ways to fit a model, for the tests of whole results."""

import numpy as np
import pandas as pd

import dyadic_econ as de

MEMBERS = """params bse tvalues pvalues params_uncorrected normalized_cov_params nobs df_resid
df_model df_resid_inference effective_clusters converged dropped omitted scale llf aic bic llnull
llr llr_pvalue prsquared deviance null_deviance pearson_chi2 rsquared rsquared_adj rsquared_within
ssr fvalue f_pvalue HC1_se cov_HC3 fittedvalues mu resid resid_response resid_pearson wresid
resid_deviance resid_working null influence_function grid first_stage""".split()  # noqa: SIM905
MODEL_MEMBERS = """endog exog exog_names nobs rank df_resid df_model k_constant offset weights
freq_weights var_weights thresholds""".split()  # noqa: SIM905

# Each takes a result and some rows to predict.
TOOLS = {
    "cov_params": lambda res, new: res.cov_params(),
    "conf_int": lambda res, new: res.conf_int(),
    "t_test": lambda res, new: numbers_of(res.t_test("x + 2 * z = 0.1")),
    "wald_test": lambda res, new: numbers_of(res.wald_test("x = 0.2, z = 0")),
    "wald_test_terms": lambda res, new: res.wald_test_terms().table,
    "lr_test": lambda res, new: numbers_of(res.lr_test("x = 0.3")),
    "score_test": lambda res, new: numbers_of(res.score_test(new["shift"])),
    "margins": lambda res, new: margins(res.get_margeff(dummy=True)),
    "margins at the mean": lambda res, new: margins(res.get_margeff(at="mean")),
    "predict": lambda res, new: res.predict(),
    "predict new rows": lambda res, new: res.predict(new.assign(x=new["x"] + 1)),
    "prediction": lambda res, new: prediction(res.get_prediction()),
    "average": lambda res, new: prediction(res.get_prediction(average=True)),
    "effects": lambda res, new: res.get_effects(),
    "effects with errors": lambda res, new: res.get_effects(se=True),
    "leverage": lambda res, new: res.get_hat_matrix_diag(),
    "percent_effects": lambda res, new: res.percent_effects(),
    "reset_test": lambda res, new: numbers_of(res.reset_test()),
    "park_test": lambda res, new: numbers_of(res.park_test()),
    "sargan": lambda res, new: numbers_of(res.sargan()),
    "wu_hausman": lambda res, new: numbers_of(res.wu_hausman()),
    "first stages": lambda res, new: {
        name: {"params": stage.params, "bse": stage.bse, "pvalues": stage.pvalues}
        for name, stage in res.first_stage_results().items()
    },
    "bands": lambda res, new: band(res.bands(reps=500, seed=1)),
    "ratio": lambda res, new: band(res.ratio("z", "x", reps=500, seed=1)),
    "test_constant": lambda res, new: res.test_constant(seed=1, reps=500),
    "counterfactual": lambda res, new: counterfactual(res, new),
    "one threshold": lambda res, new: res.at(res.grid.index[0]).bse,
    "spillovers": lambda res, new: res.spillovers(),
    "impacts": lambda res, new: res.impacts(),
}
COVARIANCES = [
    {},
    {"cov_type": "nonrobust"},
    {"cov_type": "HC3"},
    {"cov_type": "HC0", "cov_kwds": {"information": "observed"}},
    {"cov_type": "weidner-zylkin"},
    *(
        {"cov_type": name, "cov_kwds": options, "small_sample": small}
        for small in (False, True)
        for name, options in [
            ("HC1", {}),
            ("pair", {}),
            ("twoway", {}),
            ("dyadic", {}),
            ("cluster", {"groups": "cluster"}),
            ("hac-groupsum", {"time": "cluster", "maxlags": 1}),
            ("hac-panel", {"groups": "group", "time": "row", "maxlags": 2}),
        ]
    ),
]
UNWEIGHTED = ("network_ppml", "distribution_regression")
UNWEIGHTED += ("pairwise_logit", "pairwise_ols", "pairwise_gmm")


def numbers_of(test):
    if isinstance(test, pd.Series | pd.DataFrame):
        return test
    names = ["statistic", "pvalue", "df", "df_denom", "df_num", "effect", "sd"]
    return {name: getattr(test, name) for name in names if hasattr(test, name)}


def margins(found):
    table = found.summary_frame()
    return {"table": table, "df": getattr(found, "df", None), "values": found.margeff}


def prediction(found):
    return {"table": found.summary_frame(), "df": found.df, "values": found.predicted_mean}


def band(found):
    return {"table": found.frame, "critical value": found.critical_value}


def counterfactual(res, new):
    if not isinstance(res.model, de.DistributionRegression):
        return res.counterfactual(new.assign(z=0.0))
    found = res.counterfactual(new.assign(z=1.0), new.assign(z=0.0))
    return {**band(found.distribution(reps=500, seed=1)), "average": found.average_effect()}


def attempt(function, *args, **kwargs):
    """The answer, or the kind of refusal: not every model has every member or option."""
    try:
        return function(*args, **kwargs)
    except de.DyadicError as error:
        return type(error).__name__
    except AttributeError as error:
        if error.name not in {*MEMBERS, *MODEL_MEMBERS} and not is_result(error.obj):
            raise
        return "absent"


def is_result(value):
    return hasattr(value, "model") or hasattr(value, "endog_names")


def report(res, new, tools=TOOLS):
    """The members and the tools' answers by name, as the very objects that were returned."""
    found = {name: attempt(getattr, res, name) for name in MEMBERS}
    return dict(leaves(found | {name: attempt(TOOLS[name], res, new) for name in tools}))


def leaves(value, path=()):
    if isinstance(value, dict):
        for name, part in value.items():
            yield from leaves(part, (*path, name))
    else:
        yield path, value


def with_clusters(frame):
    """Add the columns that COVARIANCES names, and whole weights."""
    rng, rows = np.random.default_rng(0), len(frame)
    return frame.assign(
        cluster=rng.integers(0, 9, rows), row=np.arange(rows), copies=rng.integers(1, 4, rows)
    )
