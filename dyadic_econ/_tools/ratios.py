"""Likelihood-ratio inference."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import stats

from dyadic_econ._index.corrections.choice import has_modified_likelihood, why_no_likelihood
from dyadic_econ._index.likelihood import ProfileLikelihood, Value
from dyadic_econ._inference.joint import normal_critical_value
from dyadic_econ._kernels.runtime import serial_blas
from dyadic_econ._saving.saving import Saveable
from dyadic_econ._util.messages import warn
from dyadic_econ._util.saved import saved
from dyadic_econ.errors import CovarianceWarning, EstimationError, UnsupportedError

if TYPE_CHECKING:
    from dyadic_econ._base.absorbed_results import AbsorbedResults


@saved("likelihood ratio")
@dataclass(frozen=True)
class LikelihoodRatioTest(Saveable):
    """Twice the drop in the log-likelihood, its chi-squared p-value and its degrees of freedom."""

    statistic: float
    pvalue: float
    df: int


def check_valid(results: "AbsorbedResults[Any]") -> None:
    instead = "Use wald_test and conf_int"
    if reason := why_no_likelihood(results.model._family, results._design, results.cov_type):
        raise UnsupportedError(f"A likelihood ratio is not valid here: {reason}. {instead}.")
    sampling = results._fit.problem.weighting.sampling
    if sampling is not None and not np.allclose(sampling, 1):
        raise UnsupportedError(f"With sampling weights there is no true likelihood. {instead}.")
    if results.bias_correction in ("analytic", "jackknife"):
        if has_modified_likelihood(results.model._family, results._design, results.cov_type):
            instead += ", or fit with bias_correction='trace' or 'logdet'"
        raise UnsupportedError(
            f"The {results.bias_correction} correction leaves no likelihood to test with. "
            f"{instead}."
        )
    if results.k_constr:
        raise UnsupportedError(
            "This fit is constrained. Use the unrestricted one, whose lr_test can test the "
            "constraints too."
        )
    if not results.converged:
        raise EstimationError("The fit has not converged, so a likelihood ratio means nothing.")
    if results.cov_type != "nonrobust":
        text = "Likelihood ratios take the model as true and the rows as independent"
        warn(CovarianceWarning, f"{text}; they ignore cov_type={results.cov_type!r}.")


def _likelihood(results: "AbsorbedResults[Any]") -> tuple[ProfileLikelihood, Value]:
    check_valid(results)
    likelihood = ProfileLikelihood(results._fit.local, results.bias_correction)
    return likelihood, likelihood.at(likelihood.position(results.params))


@serial_blas()
def lr_test(results: "AbsorbedResults[Any]", restriction: Any) -> LikelihoodRatioTest:
    likelihood, best = _likelihood(results)
    statistic, df = likelihood.ratio(best, *results._restrictions(restriction))
    return LikelihoodRatioTest(float(statistic), float(stats.chi2.sf(statistic, df)), df)


@serial_blas()
def profile_conf_int(results: "AbsorbedResults[Any]", alpha: float) -> pd.DataFrame:
    root = normal_critical_value(alpha)
    likelihood, best = _likelihood(results)
    names = results.model.exog_names
    bounds = [
        [likelihood.bound(best, k, side) for side in (-root, root)] for k in range(len(names))
    ]
    return pd.DataFrame(bounds, names, [0, 1], dtype=float)
