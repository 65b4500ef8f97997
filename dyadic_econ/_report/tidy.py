"""Tidy frames: a row for each estimate, with its error, its test and its interval.

In go estimates, standard errors and degrees of freedom. Out comes a frame with COLUMNS, whose attrs
say what a table needs for its foot.
"""

from typing import Any

import numpy as np
import pandas as pd

from dyadic_econ._estimate.features import Feature
from dyadic_econ._inference.inference import Inference, Interval
from dyadic_econ._inference.joint import two_sided_pvalue
from dyadic_econ._util.typing import Floats

COLUMNS = ["estimate", "std_err", "df", "pvalue", "lower", "upper"]


def tidy_frame(labels: Any, estimates: Floats, interval: Interval, alpha: float) -> pd.DataFrame:
    """The test is of zero. An estimate that has no error, because it is fixed, has none."""
    errors, df = interval.bse, np.broadcast_to(interval.df, len(estimates)).astype(float)
    pvalues = two_sided_pvalue(estimates / np.where(errors > 0, errors, np.nan), df)
    edges = Interval(errors, df).around(estimates, alpha)
    index = labels if isinstance(labels, pd.Index) else pd.Index(labels, name="term")
    return pd.DataFrame(np.c_[estimates, errors, df, pvalues, edges], index, COLUMNS)


def described(frame: pd.DataFrame, inference: Inference[Any], kind: str = "") -> pd.DataFrame:
    """Say in the frame's attrs which fit it comes from, and what its estimates are."""
    frame.attrs.update(fit_facts(inference), **{"kind": kind} if kind else {})
    return frame


def fit_facts(inference: Inference[Any]) -> dict[str, Any]:
    estimate = inference.estimate
    return {
        "outcome": estimate.schema.outcome,
        "N": int(estimate.nobs),
        "Covariance": inference.label,
        "Correction": estimate.correction or "none",
        "effects": [str(term) for term in estimate.schema.structure.absorbed],
        "cautions": estimate.cautions,
    }


def coefficients(inference: Inference[Any], alpha: float) -> pd.DataFrame:
    """A distribution regression has a row for each term and threshold."""
    params, labels = inference.estimate.labelled(), inference.estimate.names
    if params.ndim > 1:
        labels = pd.MultiIndex.from_product([labels, params.index], names=["term", "threshold"])
    interval = Interval(inference.bse.T.ravel(), inference.degrees.T.ravel())
    return described(tidy_frame(labels, params.to_numpy().T.ravel(), interval, alpha), inference)


def odds_ratios(inference: Inference[Any], alpha: float) -> pd.DataFrame:
    """exp(b), with the delta method's error. The test and the interval are those of b."""
    inference.estimate.require(Feature.LOGIT_LINK, "odds_ratios")
    frame = coefficients(inference, alpha)
    with np.errstate(over="ignore", invalid="ignore"):
        frame[["estimate", "lower", "upper"]] = np.exp(frame[["estimate", "lower", "upper"]])
        frame["std_err"] *= frame["estimate"]
    return described(frame, inference, "Odds ratio")
