"""The error variance of least squares, as the extra parameter of the normal likelihood.

In goes the Inference of a linear model. Out come the variance's standard error, the
likelihood-ratio test of a value for it, and the interval that inverts that test.
"""

from dataclasses import replace

import numpy as np
from scipy import stats

from dyadic_econ._estimate.features import Feature
from dyadic_econ._index.corrections.choice import has_modified_likelihood
from dyadic_econ._index.corrections.penalty import Penalty
from dyadic_econ._index.estimate import IndexEstimate
from dyadic_econ._index.likelihood import ProfileLikelihood, Value
from dyadic_econ._inference.applied import Applied
from dyadic_econ._inference.inference import Inference
from dyadic_econ._kernels.runtime import serial_blas
from dyadic_econ._solver.fit import fit_absorbed
from dyadic_econ._solver.normal import Normal
from dyadic_econ._solver.problem import Problem
from dyadic_econ._tools.ratios import LikelihoodRatioTest, check_valid
from dyadic_econ._tools.squares import least_ssr
from dyadic_econ.errors import EstimationError, UnsupportedError


def _with_sigma(estimate: IndexEstimate) -> Problem:
    estimate.require(Feature.LEVERAGE, "Inference on the error variance", "the residuals")
    if estimate.k_constr or not least_ssr(estimate) > 0 or estimate.df_resid <= 0:
        raise EstimationError("This needs a fit with residuals, and without constraints.")
    problem = estimate.fit.problem
    sigma = np.sqrt(least_ssr(estimate) / estimate.nobs)
    precision = problem.weights / problem.population
    return replace(problem, family=Normal(sigma, np.zeros(len(precision), dtype=bool), precision))


@serial_blas()
def standard_error(inference: Inference[IndexEstimate]) -> float:
    """The standard error of ``scale``, under the fit's covariance."""
    estimate = inference.estimate
    local = fit_absorbed(_with_sigma(estimate)).joint
    if not inference.robust:
        variance = local.inverse_information()[-1, -1]
    else:
        covariance = replace(inference.covariance, factor=1.0)
        applied = Applied(covariance, local.scores(), local.influence())
        variance = applied.estimate().matrix[-1, -1]
    # The residuals hold only df_resid errors' worth of information.
    relative = 2 * np.sqrt(variance * estimate.nobs / estimate.df_resid) / local.params[-1]
    return float(estimate.scale * relative)


def _likelihood(inference: Inference[IndexEstimate]) -> tuple[ProfileLikelihood, Value]:
    estimate = inference.estimate
    kind, problem = estimate.bias_correction, _with_sigma(estimate)
    if not has_modified_likelihood(estimate.family, estimate.design, not inference.robust):
        raise UnsupportedError(
            "The test of the error variance uses a modified likelihood, which needs one or two "
            "sets of effects and no sampling weights. Use scale and scale_se."
        )
    if kind not in ("trace", "logdet"):
        raise UnsupportedError(
            "The effects bias the plain likelihood's error variance too much for a test. Fit with "
            "bias_correction='trace' or 'logdet'."
        )
    check_valid(inference)
    rows = Penalty(problem.layout, problem.weighting, kind).rows  # the others are fitted exactly
    likelihood = ProfileLikelihood(fit_absorbed(problem.take(rows)).local, kind)
    best, converged = likelihood.maximise()
    if not converged:
        raise EstimationError("The modified likelihood has not converged.")
    return likelihood, best


@serial_blas()
def test(inference: Inference[IndexEstimate], value: float) -> LikelihoodRatioTest:
    likelihood, best = _likelihood(inference)
    statistic = likelihood.ratio(best, np.eye(len(best.params))[-1:], np.sqrt([value]))[0]
    return LikelihoodRatioTest(float(statistic), float(stats.chi2.sf(statistic, 1)), 1)


@serial_blas()
def interval(inference: Inference[IndexEstimate], root: float) -> tuple[float, float]:
    likelihood, best = _likelihood(inference)
    lower, upper = (likelihood.bound(best, len(best.params) - 1, edge) for edge in (-root, root))
    return float(lower**2), float(upper**2)
