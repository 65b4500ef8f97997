"""The error variance of least squares, as the extra parameter of the normal likelihood."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from scipy import stats

from dyadic_econ._index.corrections.choice import has_modified_likelihood
from dyadic_econ._index.corrections.penalty import Penalty
from dyadic_econ._index.likelihood import ProfileLikelihood, Value
from dyadic_econ._inference.applied import Applied
from dyadic_econ._kernels.runtime import serial_blas
from dyadic_econ._solver.fit import fit_absorbed
from dyadic_econ._solver.normal import Normal
from dyadic_econ._solver.problem import Problem
from dyadic_econ._tools.ratios import LikelihoodRatioTest, check_valid
from dyadic_econ.errors import EstimationError, UnsupportedError

if TYPE_CHECKING:
    from dyadic_econ._base.ols_results import OLSResults


def _with_sigma(results: "OLSResults") -> Problem:
    results.model._require_ordinary("Inference on the error variance", "the residuals")
    if results.k_constr or not results._least_ssr > 0 or results.df_resid <= 0:
        raise EstimationError("This needs a fit with residuals, and without constraints.")
    problem = results._fit.problem
    sigma, precision = (
        np.sqrt(results._least_ssr / results.nobs),
        problem.weights / problem.population,
    )
    return replace(problem, family=Normal(sigma, np.zeros(len(precision), dtype=bool), precision))


@serial_blas()
def standard_error(results: "OLSResults") -> float:
    local = fit_absorbed(_with_sigma(results)).joint
    if results.cov_type == "nonrobust":
        variance = local.inverse_information()[-1, -1]
    else:
        covariance = replace(results._data.covariance, factor=1.0)
        applied = Applied(covariance, local.scores(), local.influence())
        variance = applied.estimate().matrix[-1, -1]
    # The residuals hold only df_resid errors' worth of information.
    relative = 2 * np.sqrt(variance * results.nobs / results.df_resid) / local.params[-1]
    return float(results.scale * relative)


def _likelihood(results: "OLSResults") -> tuple[ProfileLikelihood, Value]:
    kind, problem = results.bias_correction, _with_sigma(results)
    if not has_modified_likelihood(results.model._family, results._design, results.cov_type):
        raise UnsupportedError(
            "The test of the error variance uses a modified likelihood, which needs one or two "
            "sets of effects and no sampling weights. Use scale and scale_se."
        )
    if kind not in ("trace", "logdet"):
        raise UnsupportedError(
            "The effects bias the plain likelihood's error variance too much for a test. Fit with "
            "bias_correction='trace' or 'logdet'."
        )
    check_valid(results)
    rows = Penalty(problem.layout, problem.weighting, kind).rows  # the others are fitted exactly
    likelihood = ProfileLikelihood(fit_absorbed(problem.take(rows)).local, kind)
    best, converged = likelihood.maximise()
    if not converged:
        raise EstimationError("The modified likelihood has not converged.")
    return likelihood, best


@serial_blas()
def test(results: "OLSResults", value: float) -> LikelihoodRatioTest:
    likelihood, best = _likelihood(results)
    statistic = likelihood.ratio(best, np.eye(len(best.params))[-1:], np.sqrt([value]))[0]
    return LikelihoodRatioTest(float(statistic), float(stats.chi2.sf(statistic, 1)), 1)


@serial_blas()
def interval(results: "OLSResults", root: float) -> tuple[float, float]:
    likelihood, best = _likelihood(results)
    lower, upper = (likelihood.bound(best, len(best.params) - 1, side) for side in (-root, root))
    return float(lower**2), float(upper**2)
