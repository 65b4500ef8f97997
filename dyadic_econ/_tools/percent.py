"""Slopes under a log link as percentages: 100 (exp(b) - 1), with their intervals."""

from typing import Any

import numpy as np
import pandas as pd

from dyadic_econ._estimate.features import Feature
from dyadic_econ._inference.inference import Inference
from dyadic_econ._util.messages import check_between


def percent_effects(inference: Inference[Any], theta: float | None, alpha: float) -> pd.DataFrame:
    """With a trade elasticity theta, also the tariff equivalents 100 (exp(-b / theta) - 1)."""
    estimate = inference.estimate
    estimate.require(Feature.NO_SPILLOVERS, "percent_effects", "counterfactual() or impacts()")
    table = pd.DataFrame(np.c_[estimate.params, inference.conf_int(alpha)], estimate.names)
    estimate.require(Feature.LOG_LINK, "percent_effects")
    constant = "Intercept" if "Intercept" in estimate.names or estimate.schema.formula else "const"
    slopes = table.drop([constant, *estimate.extra_names], errors="ignore")
    values, columns = slopes.to_numpy(), ["percent", "lower", "upper"]
    if theta is not None:
        values = np.c_[values, -values[:, [0, 2, 1]] / check_between("theta", theta, 0, np.inf)]
        columns += ["tariff_equivalent", "tariff_lower", "tariff_upper"]
    with np.errstate(over="ignore"):
        return pd.DataFrame(100 * np.expm1(values), slopes.index, columns)
