"""The members of statsmodels' models and results that ours lack, and what to use instead.

Each raises an error that is also an AttributeError, so that hasattr still answers.
"""

from collections.abc import Callable
from typing import Any

from dyadic_econ._estimate.features import Unavailable
from dyadic_econ.errors import DyadicError

REASONS = {
    "condition_number eigenvals im_ratio wexog_singular_values pinv_wexog wexog wendog whiten": (
        "it describes the matrix with every dummy, which is never formed. See res.omitted for "
        "collinearity, and res.influence_function for the rows' influence"
    ),
    "conf_int_el el_test": (
        "empirical likelihood does not allow for absorbed effects. Use conf_int and wald_test"
    ),
    "plot_added_variable plot_ceres_residuals plot_partial_residuals": (
        "it would refit without the effects. If the fit has residuals, plot res.resid_working "
        "against a regressor"
    ),
    "get_diagnostic predict_prob": (
        "it takes the outcome for true Poisson counts. After ppml or negativebinomial, use "
        "get_distribution().pmf. ppml also has implied_cdf"
    ),
    "fit_regularized cov_params_func_l1": "no penalised fit is offered. Use the model's fit",
    "fit_history mle_settings method set_null_options raise_on_perfect_prediction": (
        "one solver fits every model, and finds perfect prediction itself. See res.mle_retvals "
        "and res.dropped"
    ),
    "estimate_scale estimate_tweedie_power scaletype": (
        "no dispersion is estimated for it. Use a robust cov_type, or after ppml or glm "
        "res.pearson_chi2"
    ),
    "iweights n_trials wnobs exposure_name offset_name freq_weights_name var_weights_name": (
        "it is a detail of statsmodels' GLM. See res.nobs, and for a weighted model "
        "model.freq_weights and model.var_weights; the summary names the weights and the offset"
    ),
    "cdf pdf": (
        "it belongs to the link. For logit and probit, use model.family.link.inverse and "
        "inverse_deriv"
    ),
    "loglike_mu": "it belongs to the family. For a GLM, use model.family.loglike(endog, mu)",
    "bic_deviance": (
        "statsmodels itself has given that definition up. A fit with a likelihood has bic"
    ),
}
REASON = {name: reason for names, reason in REASONS.items() for name in names.split()}
# The kinds of results that have a member, and what the others offer.
ONLY_FOR = {
    "HC0_se HC1_se HC2_se HC3_se cov_HC0 cov_HC1 cov_HC2 cov_HC3": (
        "ols. Others have get_robustcov_results"
    ),
    "centered_tss uncentered_tss ess ssr mse_model mse_resid mse_total wresid": (
        "ols. Others have llf, and those of a GLM have deviance"
    ),
    "rsquared rsquared_adj": "ols. Others have prsquared",
    "fvalue f_pvalue compare_f_test compare_lm_test": "ols. Others have wald_test",
    "outlier_test": (
        "ols. Others have influence_function, and those of logit, probit, ppml and glm have "
        "get_influence"
    ),
    "pred_table": "logit and probit. Others have predict",
}
ONLY = {name: text for names, text in ONLY_FOR.items() for name in names.split()}
# What the models with absorbed effects have, on themselves or on their results.
OFFERED = """
aic bic bic_llf compare_lr_test deviance df_model df_resid exposure family fit_constrained
fittedvalues freq_weights get_distribution get_hat_matrix_diag get_influence get_margeff
get_prediction hessian_factor info_criteria initialize k_constant k_extra link llf_scaled llnull llr
llr_pvalue loglikeobs mle_retvals mu nobs normalized_cov_params null null_deviance offset
pearson_chi2 prsquared pseudo_rsquared rank resid resid_anscombe resid_anscombe_scaled
resid_anscombe_unscaled resid_dev resid_deviance resid_generalized resid_pearson resid_response
resid_working scale score_factor score_obs score_test t_test_pairwise var_weights weights
"""


def missing_member(owner: Any, name: str, why_not: Callable[[str], str]) -> Any:
    """The body of __getattr__: say why one of statsmodels' members is missing."""
    if hasattr(type(owner), name):  # a property has refused, and its own words must stand
        return object.__getattribute__(owner, name)
    if name in REASON or name in ONLY or name in OFFERED.split():
        why = REASON.get(name) or why_not(name)
        raise Unavailable(f"{type(owner).__name__} has no {name}: {why}.")
    raise AttributeError(
        f"{type(owner).__name__!r} object has no attribute {name!r}", name=name, obj=owner
    )


def usual_reason(name: str, model: Any = None) -> str:
    """Where else to find a member. Results pass their model."""
    if name in ONLY:
        return f"it is only for the results of {ONLY[name]}"
    if model is None:
        return "where this model offers it, it belongs to the results of fit"
    try:
        getattr(model, name)
    except DyadicError as error:  # so that nobody is sent there only to be refused
        return f"nor has its model. {str(error).removesuffix('.')}"
    return f"it belongs to the model. Use res.model.{name}"
