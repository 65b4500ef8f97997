"""What the maketables package reads from labelled results."""

from typing import Any

import pandas as pd

from dyadic_econ._inference.inference import Inference, inference_of
from dyadic_econ.errors import UnsupportedError

STATISTICS = {
    "N": "nobs",
    "r2": "rsquared",
    "adj_r2": "rsquared_adj",
    "r2_within": "rsquared_within",
    "pseudo_r2": "prsquared",
    "ll": "llf",
    "llnull": "llnull",
    "deviance": "deviance",
    "aic": "aic",
    "bic": "bic",
    "df_model": "df_model",
    "df_resid": "df_resid",
    "fvalue": "fvalue",
    "f_pvalue": "f_pvalue",
}


def _one_column(results: Any) -> Inference[Any]:
    inference = inference_of(results)
    if inference is None or inference.estimate.params.ndim > 1:
        raise UnsupportedError("maketables takes one threshold to a column: use res.at(threshold).")
    return inference


def coefficients(results: Any) -> pd.DataFrame:
    inference = _one_column(results)
    columns = {
        "b": inference.estimate.params,
        "se": inference.bse,
        "t": inference.tvalues,
        "p": inference.pvalues,
    }
    for level in (95, 90):
        columns[f"ci{level}l"], columns[f"ci{level}u"] = inference.conf_int(1 - level / 100).T
    return pd.DataFrame(columns, pd.Index(inference.estimate.names, name="Coefficient"))


def outcome(results: Any) -> str:
    return _one_column(results).estimate.schema.outcome


def effects(results: Any) -> str | None:
    return "+".join(map(str, _one_column(results).estimate.schema.structure.absorbed)) or None


def covariance(results: Any) -> dict[str, Any]:
    return {"vcov_type": _one_column(results).label, "clustervar": None}


def default_statistics(results: Any) -> list[str]:
    corrected = bool(_one_column(results).estimate.correction)
    fit = [key for key in ("r2", "pseudo_r2") if hasattr(results, STATISTICS[key])]
    return ["N", "se_type", *["correction"] * corrected, *fit]


def statistic_labels(results: Any) -> dict[str, str]:
    return {"correction": "Bias correction"}


def statistic(results: Any, key: str) -> Any:
    inference = _one_column(results)
    texts = {"se_type": inference.label, "correction": inference.estimate.correction or "none"}
    return texts.get(key) or getattr(results, STATISTICS.get(key, ""), None)
