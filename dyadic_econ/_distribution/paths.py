"""Intervals and simultaneous bands for the coefficients over the thresholds, and for their ratios.

In goes a PathInference. A band is the estimate plus or minus c standard errors, where c is the
quantile of the largest |t| under the joint covariance (docs/methods/distribution.md).
"""

from typing import Any

import numpy as np
import pandas as pd

from dyadic_econ._distribution.band import Band
from dyadic_econ._distribution.estimator import PathEstimate
from dyadic_econ._distribution.inference import PathInference
from dyadic_econ._inference.joint import critical_value, pointwise_critical_value
from dyadic_econ._util.messages import check_between
from dyadic_econ._util.typing import Floats
from dyadic_econ.errors import OptionError


def conf_int(inference: PathInference, alpha: float) -> pd.DataFrame:
    reach = pointwise_critical_value(alpha, inference.degrees)
    return _paths(inference, inference.terms(), reach)[["lower", "upper"]]


def bands(inference: PathInference, terms: Any, alpha: float, reps: int, seed: Any) -> Band:
    terms, alpha = inference.terms(terms), check_between("alpha", alpha, 0, 1)
    t, df = inference.estimate.frame(inference.tvalues), inference.estimate.frame(inference.degrees)
    # The draws go to the terms by their strength, so that their order and names do not matter.
    ranked = list((t[terms] ** 2).sum().sort_values(kind="stable").index)
    ranked_df = df[ranked].to_numpy().ravel()
    critical = critical_value(inference.joint(ranked), alpha, reps, seed, ranked_df)
    frame = _paths(inference, terms, critical)
    return _band(inference, frame, critical, alpha, "Coefficient", df[terms].to_numpy().T.ravel())


def ratio(
    inference: PathInference, numerator: str, denominator: str, alpha: float, reps: int, seed: Any
) -> Band:
    terms, alpha = inference.terms([numerator, denominator]), check_between("alpha", alpha, 0, 1)
    if len(terms) < 2:
        raise OptionError("A ratio needs two different regressors.")
    params, columns = inference.estimate.labelled(), inference.columns(terms)
    ratios = params[numerator] / params[denominator]
    gradient = np.c_[np.ones(len(ratios)), -ratios] / params[[denominator]].to_numpy()
    matrices = inference.matrix[:, columns][:, :, columns]
    variance = np.einsum("ta,tab,tb->t", gradient, matrices, gradient)
    variance = np.where(variance > 0, variance, np.nan)
    of_terms = inference.stacked(terms).reshape(inference.estimate.nobs, -1, 2)
    psi = np.einsum("nta,ta->nt", of_terms, np.nan_to_num(gradient))
    df = inference.degrees[:, columns].min(axis=1)
    joint = inference.covariance.estimate(psi * np.isfinite(variance)).matrix
    critical = critical_value(joint, alpha, reps, seed, df)
    frame = _with_edges(ratios, pd.Series(np.sqrt(variance), ratios.index), critical)
    return _band(inference, frame, critical, alpha, "Ratio", df)


def cov_params(inference: PathInference) -> pd.DataFrame:
    labels = _stacked_labels(inference.estimate)
    return pd.DataFrame(inference.joint(inference.terms()), labels, labels)


def influence_function(inference: PathInference) -> pd.DataFrame:
    """Rows by (threshold, term); zero where a row is dropped or a coefficient is NaN."""
    estimate = inference.estimate
    influence = estimate.data.influence.copy()
    if inference.cov_kwds.get("information") == "observed":
        for place, applied in inference.each_applied():
            estimate.data.levels[place].place(applied.plain, influence[place])
    values = influence.reshape(-1, estimate.nobs).T
    return pd.DataFrame(values, estimate.row_labels, _stacked_labels(estimate))


def _stacked_labels(estimate: PathEstimate) -> pd.MultiIndex:
    return pd.MultiIndex.from_product(estimate.labelled().axes, names=["threshold", "term"])


def _with_edges(estimates: pd.Series, bse: pd.Series, reach: Any) -> pd.DataFrame:
    edges = {"lower": estimates - reach * bse, "upper": estimates + reach * bse}
    return pd.DataFrame({"estimate": estimates, **edges, "bse": bse})


def _paths(inference: PathInference, terms: list[str], reach: Any) -> pd.DataFrame:
    """reach is one number of standard errors, or one for each threshold and regressor."""
    estimate = inference.estimate
    params, bse, reach = estimate.labelled(), estimate.frame(inference.bse), estimate.frame(reach)
    parts = {term: _with_edges(params[term], bse[term], reach[term]) for term in terms}
    return pd.concat(parts, names=["term", "threshold"])


def _band(
    inference: PathInference,
    frame: pd.DataFrame,
    critical: float,
    alpha: float,
    ylabel: str,
    df: Floats,
) -> Band:
    xlabel = f"Threshold of {inference.estimate.schema.outcome}"
    return Band(frame, critical, alpha, inference.estimate.method, xlabel, ylabel, _df=df)
