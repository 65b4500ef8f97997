"""Tests and intervals from the ratio of the likelihood that was maximised, plain or modified.

In goes an Inference. Out comes 2 (max L - max L under the restrictions), or the slopes at which
that reaches its critical value. _index/likelihood.py has the arithmetic.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from dyadic_econ._estimate.features import Feature
from dyadic_econ._index.corrections.choice import has_modified_likelihood, why_no_likelihood
from dyadic_econ._index.estimate import IndexEstimate
from dyadic_econ._index.likelihood import ProfileLikelihood, Value
from dyadic_econ._inference.inference import Inference
from dyadic_econ._inference.joint import normal_critical_value
from dyadic_econ._kernels.runtime import serial_blas
from dyadic_econ._saving.saving import Saveable
from dyadic_econ._tools.hypotheses import read_restrictions
from dyadic_econ._util.messages import warn
from dyadic_econ._util.saved import saved
from dyadic_econ.errors import CovarianceWarning, EstimationError, UnsupportedError


@saved("likelihood ratio")
@dataclass(frozen=True)
class LikelihoodRatioTest(Saveable):
    """Twice the drop in the log-likelihood, its chi-squared p-value and its degrees of freedom."""

    statistic: float
    pvalue: float
    df: int


def check_valid(inference: Inference[IndexEstimate]) -> None:
    """Refuse a fit whose likelihood cannot be tested, and warn if the covariance is ignored."""
    estimate, instead = inference.estimate, "Use wald_test and conf_int"
    estimate.require(Feature.LIKELIHOOD_RATIO, "lr_test")
    if reason := why_no_likelihood(estimate.family, estimate.design, not inference.robust):
        raise UnsupportedError(f"A likelihood ratio is not valid here: {reason}. {instead}.")
    sampling = estimate.fit.problem.weighting.sampling
    if sampling is not None and not np.allclose(sampling, 1):
        raise UnsupportedError(f"With sampling weights there is no true likelihood. {instead}.")
    if estimate.bias_correction in ("analytic", "jackknife", "firth"):
        if has_modified_likelihood(estimate.family, estimate.design, not inference.robust):
            instead += ", or fit with bias_correction='trace' or 'logdet'"
        raise UnsupportedError(
            f"The {estimate.bias_correction} correction leaves no likelihood to test with. "
            f"{instead}."
        )
    if estimate.k_constr:
        raise UnsupportedError(
            "This fit is constrained. Use the unrestricted one, whose lr_test can test the "
            "constraints too."
        )
    if not estimate.converged:
        raise EstimationError("The fit has not converged, so a likelihood ratio means nothing.")
    if inference.robust:
        text = "Likelihood ratios take the model as true and the rows as independent"
        warn(CovarianceWarning, f"{text}; they ignore cov_type={inference.cov_type!r}.")


def _likelihood(inference: Inference[IndexEstimate]) -> tuple[ProfileLikelihood, Value]:
    check_valid(inference)
    estimate = inference.estimate
    likelihood = ProfileLikelihood(estimate.fit.local, estimate.bias_correction)
    return likelihood, likelihood.at(likelihood.position(estimate.params))


@serial_blas()
def lr_test(inference: Inference[IndexEstimate], restriction: Any) -> LikelihoodRatioTest:
    likelihood, best = _likelihood(inference)
    statistic, df = likelihood.ratio(best, *read_restrictions(inference.estimate, restriction))
    return LikelihoodRatioTest(float(statistic), float(stats.chi2.sf(statistic, df)), df)


@serial_blas()
def profile_conf_int(inference: Inference[IndexEstimate], alpha: float) -> pd.DataFrame:
    root = normal_critical_value(alpha)
    likelihood, best = _likelihood(inference)
    names = inference.estimate.names
    bounds = [
        [likelihood.bound(best, k, edge) for edge in (-root, root)] for k in range(len(names))
    ]
    return pd.DataFrame(bounds, names, [0, 1], dtype=float)
