"""The two classic tests after two-stage least squares. Both take the errors for independent.

Wu and Hausman's is the F test for adding the first stages' residuals to least squares. Sargan's is
nobs times the R-squared of the residuals on the instruments.
"""

import numpy as np
from scipy import stats

from dyadic_econ._inference.inference import Inference
from dyadic_econ._iv.estimator import IVEstimate
from dyadic_econ._iv.stages import InstrumentedFit
from dyadic_econ._tools import residuals, squares
from dyadic_econ._tools.comparisons import Comparison
from dyadic_econ._util.messages import warn
from dyadic_econ.errors import CovarianceWarning, EstimationError, UnsupportedError

ROUNDING = 1e-9  # a first stage's residuals that are this share of its regressor's range are zero


def wu_hausman(inference: Inference[IVEstimate]) -> Comparison:
    _flag_covariance(inference, "wu_hausman")
    estimate, fit = inference.estimate, inference.estimate.fit
    assert isinstance(fit, InstrumentedFit)
    y, x = fit.problem.y - fit.problem.offset, fit.problem.x[:, fit.columns]
    inexact = np.abs(fit.unexplained).max(axis=0) > ROUNDING * np.ptp(fit.problem.x, axis=0)
    ssr_before, columns_before = squares.regress(estimate, y, x)
    ssr_after, columns_after = squares.regress(estimate, y, np.c_[x, fit.unexplained[:, inexact]])
    if (df := columns_after - columns_before) == 0:
        raise EstimationError("The instruments fit the regressors exactly, so there is no test.")
    df_resid = estimate.df_resid - df
    statistic = (ssr_before / ssr_after - 1) * df_resid / df
    return Comparison(statistic, float(stats.f.sf(statistic, df, df_resid)), df)


def sargan(inference: Inference[IVEstimate]) -> Comparison:
    estimate = inference.estimate
    first = next(iter(estimate.stages.values())).fit
    if (df := len(first.columns) - len(estimate.params)) == 0:
        raise UnsupportedError("sargan needs more instruments than endogenous regressors.")
    _flag_covariance(inference, "sargan")
    errors, instruments = residuals.response(estimate).to_numpy(), first.problem.x[:, first.columns]
    unexplained = squares.regress(estimate, errors, instruments)[0]
    statistic = estimate.nobs * (1 - unexplained / squares.ssr(estimate))
    return Comparison(statistic, float(stats.chi2.sf(statistic, df)), df)


def _flag_covariance(inference: Inference[IVEstimate], test: str) -> None:
    if inference.estimate.fit.problem.weighting.is_uneven_sample:
        raise UnsupportedError(f"{test} is not valid with sampling weights.")
    if inference.robust:
        text = "takes the errors for independent and of equal variance, and ignores cov_type."
        warn(CovarianceWarning, f"{test} {text}")
