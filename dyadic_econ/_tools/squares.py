"""The sums of squares of a linear model, its R-squared and its overall F test."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import stats

from dyadic_econ._estimate.estimate import remembered
from dyadic_econ._estimate.features import Feature, Unavailable
from dyadic_econ._index.estimate import IndexEstimate
from dyadic_econ._inference.inference import Inference
from dyadic_econ._solver.fit import fit_absorbed
from dyadic_econ._tools import hypotheses
from dyadic_econ._util.typing import Floats


@remembered("ssr")
def ssr(estimate: IndexEstimate) -> float:
    """The weighted sum of squared residuals, at the estimates that are reported."""
    return -2 * estimate.fit.problem.evaluate(estimate.eta).loglike


@remembered("least_ssr")
def least_ssr(estimate: IndexEstimate) -> float:
    """The same at the plain estimate."""
    return -2 * estimate.fit.local.rows.loglike


@remembered("uncentered_tss")
def uncentered_tss(estimate: IndexEstimate) -> float:
    """The weighted sum of squares of the outcome, less any offset."""
    problem = estimate.fit.problem
    return float(problem.weights @ (problem.y - problem.offset) ** 2)


@remembered("centered_tss")
def centered_tss(estimate: IndexEstimate) -> float:
    """The same, about its mean."""
    problem = estimate.fit.problem
    y = problem.y - problem.offset
    return float(problem.weights @ (y - np.average(y, weights=problem.weights)) ** 2)


def total(estimate: IndexEstimate) -> float:
    """The sum of squares to explain: about the mean, if the model has a constant."""
    return centered_tss(estimate) if estimate.k_constant else uncentered_tss(estimate)


def ess(estimate: IndexEstimate) -> float:
    """The sum of squares explained, by the effects too."""
    return total(estimate) - ssr(estimate)


def mse_model(estimate: IndexEstimate) -> float:
    """``ess`` over ``df_model``."""
    return _per_degree(ess(estimate), estimate.df_model)


def mse_resid(estimate: IndexEstimate) -> float:
    """``ssr`` over ``df_resid``."""
    return _per_degree(ssr(estimate), estimate.df_resid)


def mse_total(estimate: IndexEstimate) -> float:
    """The total sum of squares, over its degrees of freedom."""
    return _per_degree(total(estimate), estimate.df_model + estimate.df_resid)


@remembered("rsquared")
def rsquared(estimate: IndexEstimate) -> float:
    """The share of variation explained, by the effects too; uncentred without a constant."""
    return _explained(ssr(estimate), total(estimate))


def rsquared_adj(estimate: IndexEstimate) -> float:
    """``rsquared``, adjusted for the degrees of freedom."""
    rows = estimate.nobs - estimate.k_constant
    return (
        1 - (1 - rsquared(estimate)) * rows / estimate.df_resid if estimate.df_resid > 0 else np.nan
    )


@remembered("rsquared_within")
def rsquared_within(estimate: IndexEstimate) -> float:
    """The share explained of the variation that the effects leave."""
    if not estimate.schema.absorbed:
        return rsquared(estimate)
    if Feature.LIKELIHOOD not in estimate.supports:  # the residuals are not those of a projection
        problem = estimate.fit.problem
        return (
            1 - ssr(estimate) / regress(estimate, problem.y - problem.offset, problem.x[:, :0])[0]
        )
    local = estimate.fit.local
    slopes = np.linalg.solve(local.basis.transform, local.point.beta)
    explained = slopes @ (local.information @ slopes + 2 * local.rows.score @ local.basis.z)
    return _explained(ssr(estimate), least_ssr(estimate) + explained)


def regress(estimate: IndexEstimate, y: Floats, x: Floats) -> tuple[float, int]:
    """Regress y on x and the effects. Give the squared residuals' sum, and the columns used."""
    fit = fit_absorbed(replace(estimate.fit.problem, y=y.copy(), x=x, offset=0 * y, traits=None))
    return -2 * fit.local.rows.loglike, len(fit.columns)


def overall_test(inference: Inference[IndexEstimate]) -> tuple[float, float]:
    """The F statistic for every parameter but the constant, and its p-value."""
    estimate = inference.estimate
    estimate.require(Feature.LIKELIHOOD, "fvalue")
    if estimate.k_constr:
        raise Unavailable("A constrained fit has no overall F test. Use compare_f_test.")
    if not inference.robust:
        statistic = mse_model(estimate) / mse_resid(estimate) if ssr(estimate) else np.nan
        return statistic, stats.f.sf(statistic, estimate.df_model, estimate.df_resid)
    names = estimate.names
    slopes = np.eye(len(names))[[name not in ("Intercept", "const") for name in names]]
    if len(slopes) != estimate.df_model or not len(slopes) or np.isnan(inference.bse).any():
        raise Unavailable(
            "fvalue tests every parameter but the constant, effects included, and this "
            "covariance cannot test them all. Test the slopes with f_test or wald_test."
        )
    test = hypotheses.wald_test(inference, slopes, use_f=True)
    return float(test.fvalue), float(test.pvalue)


def fvalue(inference: Inference[IndexEstimate]) -> float:
    """The F statistic for every parameter but the constant, effects included."""
    return overall_test(inference)[0]


def f_pvalue(inference: Inference[IndexEstimate]) -> float:
    """The p-value of ``fvalue``."""
    return overall_test(inference)[1]


def _per_degree(squares: float, df: int) -> float:
    return squares / df if df > 0 else np.nan


def _explained(ssr: float, total: Any) -> float:
    return float(1 - ssr / total) if total > 0 else np.nan
