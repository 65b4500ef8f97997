"""Fitted values, and statsmodels' kinds of residual, for each row that a fit kept."""

from typing import Any

import numpy as np
import pandas as pd

from dyadic_econ._estimate.features import Unavailable
from dyadic_econ._index.estimate import IndexEstimate
from dyadic_econ._index.peers import statsmodels_family
from dyadic_econ._util.typing import Floats


def fitted_values(estimate: IndexEstimate) -> pd.Series:
    """The fitted mean of each row kept."""
    mean = estimate.fit.problem.family.mean(estimate.eta)
    return pd.Series(mean, estimate.row_labels, copy=True)


def response(estimate: IndexEstimate) -> pd.Series:
    """The outcome less its fitted mean, for each row kept."""
    return estimate.fit.problem.y - fitted_values(estimate)


def weight_per_copy(estimate: IndexEstimate) -> Floats:
    """Each row's weight, less any count of identical rows."""
    problem = estimate.fit.problem
    return problem.weighting.per_copy(problem.weights)


def copies_of(estimate: IndexEstimate) -> Floats:
    """The number of identical rows that each row stands for."""
    counts = estimate.fit.problem.weighting.copies
    return np.ones(len(estimate.eta)) if counts is None else counts


def weighted(estimate: IndexEstimate) -> pd.Series:
    """The residuals, times the root of their weights."""
    return response(estimate) * np.sqrt(weight_per_copy(estimate))


def standardised(estimate: IndexEstimate) -> pd.Series:
    """(y - mean) / sqrt(variance(mean)), without the weights and the dispersion."""
    mean = fitted_values(estimate).to_numpy()
    return response(estimate) / np.sqrt(statsmodels_family(estimate.family).variance(mean))


def pearson(estimate: IndexEstimate) -> pd.Series:
    """Each residual, over its standard deviation under the model."""
    # statsmodels' OLS divides by the error's spread, and its GLM does not.
    scale = estimate.scale if estimate.estimator.follows_ols else 1
    return standardised(estimate) * np.sqrt(weight_per_copy(estimate) / scale)


def density(estimate: IndexEstimate) -> Any:
    """statsmodels' family, for what needs every outcome to be possible under it."""
    if not getattr(estimate.family, "covers", lambda y: True)(estimate.fit.problem.y):
        raise Unavailable("This family's distribution has no zeros. Use pearson_chi2.")
    return statsmodels_family(estimate.family)


def deviance(estimate: IndexEstimate) -> pd.Series:
    """The signed root of each row's part of the deviance."""
    return _by_statsmodels(estimate, density(estimate).resid_dev, 1.0)


def anscombe(estimate: IndexEstimate, scale: float) -> pd.Series:
    """Residuals transformed to be nearly normal, at this dispersion."""
    return _by_statsmodels(estimate, statsmodels_family(estimate.family).resid_anscombe, scale)


def working(estimate: IndexEstimate) -> pd.Series:
    """Each residual, on the scale of the index."""
    return response(estimate) / estimate.family.mean(estimate.eta, 1)


def generalized(estimate: IndexEstimate) -> pd.Series:
    """The derivative of each row's log-likelihood in its index, without its weight."""
    problem = estimate.problem
    return pd.Series(problem.evaluate(estimate.eta).score / problem.weights, estimate.row_labels)


def _by_statsmodels(estimate: IndexEstimate, residual: Any, scale: float) -> pd.Series:
    y, mean = estimate.fit.problem.y, fitted_values(estimate)
    return pd.Series(residual(y, mean.to_numpy(), weight_per_copy(estimate), scale), mean.index)
