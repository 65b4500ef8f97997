"""How well a likelihood in one index fits: its log-likelihood, its deviance and their yardsticks.

Each measure is a function of the Estimate, and equals statsmodels' with explicit dummies on the
rows kept. The yardstick is the model with only a constant and the offset.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.tools import eval_measures

from dyadic_econ._effects.layout import Layout
from dyadic_econ._estimate.estimate import remembered
from dyadic_econ._estimate.features import Feature, Unavailable
from dyadic_econ._index.estimate import IndexEstimate
from dyadic_econ._inference.inference import Inference
from dyadic_econ._solver.fit import Fit, fit_absorbed
from dyadic_econ._tools import residuals
from dyadic_econ._util.messages import check_between, check_choice, warn
from dyadic_econ._util.typing import Floats
from dyadic_econ.errors import (
    CovarianceWarning,
    EstimationError,
    UnsupportedError,
)


@remembered("llf")
def llf(estimate: IndexEstimate) -> float:
    """The log-likelihood at the estimates, on the rows kept."""
    estimate.require(Feature.LIKELIHOOD, "llf")
    return estimate.problem.loglike(estimate.eta)


def parameter_count(estimate: IndexEstimate) -> int:
    """Slopes, effects and extra parameters."""
    return estimate.nobs - estimate.df_resid + len(estimate.extra_names)


def aic(estimate: IndexEstimate) -> float:
    """Akaike's criterion, counting the effects."""
    return -2 * llf(estimate) + 2 * parameter_count(estimate)


def bic(estimate: IndexEstimate) -> float:
    """Schwarz's criterion, counting the effects."""
    return -2 * llf(estimate) + np.log(estimate.nobs) * parameter_count(estimate)


def llf_scaled(estimate: IndexEstimate, scale: float | None = None) -> float:
    """The log-likelihood, with this error variance if the model has one."""
    if scale is not None and estimate.family.dispersed:
        family = estimate.problem.family.changed(scale=scale)
        return replace(estimate.problem, family=family).loglike(estimate.eta)
    if scale is None or not estimate.is_linear:
        return llf(estimate)
    least = deviance(estimate) / estimate.nobs
    return llf(estimate) + estimate.nobs / 2 * (np.log(least / scale) + 1 - least / scale)


def info_criteria(estimate: IndexEstimate, crit: str, dk_params: int = 0) -> float:
    """``"aic"``, ``"bic"``, ``"aicc"`` or ``"hqic"``, counting the effects and any more."""
    check_choice("crit", str(crit).lower(), ("aic", "bic", "aicc", "hqic"))
    parameters = parameter_count(estimate) + dk_params
    return getattr(eval_measures, crit.lower())(llf(estimate), estimate.nobs, parameters)


def null_fit(estimate: IndexEstimate) -> Fit:
    problem = estimate.problem
    # A constant would favour the side that is listed first, which a contest's model cannot do.
    contest = any(each.kind == "versus" for each in problem.layout.sets)
    n = len(problem.y)
    x = np.ones((n, 0 if contest and not estimate.k_constant else 1))
    offset, layout = estimate.design.offset[estimate.data.kept], Layout.stack(n, [])
    constant = replace(problem, x=x, layout=layout, offset=offset, traits=None)
    try:
        null = fit_absorbed(constant)
    except EstimationError as error:
        raise Unavailable(f"The model with only a constant has no estimate. {error}") from None
    if not null.converged:
        raise Unavailable("The model with only a constant does not converge.")
    return null


def null_means(estimate: IndexEstimate) -> pd.Series:
    """The fitted means of the model with only a constant and the offset."""
    return pd.Series(estimate.family.mean(null_fit(estimate).point.eta), estimate.row_labels)


@remembered("llnull")
def llnull(estimate: IndexEstimate) -> float:
    """The log-likelihood of the model with only a constant and the offset.

    For contests without a constant, it has the offset alone: every contest is then even.
    """
    if estimate.is_linear:
        raise Unavailable("Least squares has no llnull. Use rsquared or wald_test.")
    null = null_fit(estimate)
    return null.problem.loglike(null.point.eta)


def llr(estimate: IndexEstimate) -> float:
    """Twice the gain in log-likelihood over ``llnull``, by the effects too."""
    return 2 * (llf(estimate) - llnull(estimate))


def llr_pvalue(inference: Inference[IndexEstimate]) -> float:
    """The chi-squared p-value of ``llr``, which takes the likelihood for true."""
    estimate = inference.estimate
    if not estimate.k_constant or estimate.k_constr:
        raise Unavailable(
            "Without a constant, or under constraints, llr is no test. Use wald_test."
        )
    if inference.robust:
        warn(CovarianceWarning, f"llr_pvalue ignores cov_type={inference.cov_type!r}.")
    return float(stats.chi2.sf(llr(estimate), estimate.df_model))


def prsquared(estimate: IndexEstimate) -> float:
    """McFadden's pseudo R-squared. For PPML it depends on the outcome's units."""
    return 1 - llf(estimate) / llnull(estimate)


def pseudo_rsquared(estimate: IndexEstimate, kind: str = "cs") -> float:
    """Cox and Snell's pseudo R-squared (``"cs"``), or McFadden's (``"mcf"``)."""
    check_choice("kind", str(kind).lower(), ("cs", "cox-snell", "lr", "mcf", "mcfadden"))
    return (
        prsquared(estimate)
        if kind.lower().startswith("mcf")
        else -np.expm1(-llr(estimate) / estimate.nobs)
    )


def _deviance(estimate: IndexEstimate, eta: Floats) -> float:
    problem = estimate.fit.problem
    mean = problem.family.mean(eta)
    mean = np.where(mean == 0, np.finfo(float).tiny, mean)  # an underflow would give 0 / 0
    with np.errstate(over="ignore"):
        return float(residuals.density(estimate).deviance(problem.y, mean, problem.weights))


@remembered("deviance")
def deviance(estimate: IndexEstimate) -> float:
    """Twice the log-likelihood that a perfect fit would add; for least squares, ``ssr``."""
    return _deviance(estimate, estimate.eta)


@remembered("null_deviance")
def null_deviance(estimate: IndexEstimate) -> float:
    """The deviance of the model with only a constant and the offset."""
    return _deviance(estimate, null_fit(estimate).point.eta)


@remembered("pearson_chi2")
def pearson_chi2(estimate: IndexEstimate) -> float:
    """The weighted sum of squared residuals, each over its variance under the model."""
    return float(estimate.fit.problem.weights @ residuals.standardised(estimate) ** 2)


def pred_table(estimate: IndexEstimate, threshold: float = 0.5) -> Floats:
    """Count the rows kept by their outcome (down the side) and their predicted outcome."""
    problem = estimate.fit.problem
    if not problem.family.binary or (problem.y % 1).any():
        raise UnsupportedError("pred_table needs a logit or probit on zeros and ones. Use predict.")
    predicted = residuals.fitted_values(estimate).to_numpy() > check_between(
        "threshold", threshold, -np.inf, np.inf
    )
    cells = 2 * problem.y.astype(int) + predicted
    return np.bincount(cells, problem.weighting.copies, 4).reshape(2, 2).astype(float)
