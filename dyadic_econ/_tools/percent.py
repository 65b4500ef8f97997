"""Slopes under a log link as percentages: 100 (exp(b) - 1), with their intervals."""

import numpy as np
import pandas as pd

from dyadic_econ._solver.families import Family
from dyadic_econ._util.messages import check_between
from dyadic_econ.errors import UnsupportedError


def percent_effects(
    family: Family | None, estimates: pd.DataFrame, constant: str, theta: float | None
) -> pd.DataFrame:
    """estimates holds each parameter with the two edges of its interval; constant names one."""
    if family is None or not family.is_log:
        raise UnsupportedError(
            "percent_effects needs a log link, under which a slope is the same percentage in "
            "every row. ppml and negativebinomial have one."
        )
    slopes = estimates.drop([constant, *family.extra_names], errors="ignore")
    values, columns = slopes.to_numpy(), ["percent", "lower", "upper"]
    if theta is not None:
        values = np.c_[values, -values[:, [0, 2, 1]] / check_between("theta", theta, 0, np.inf)]
        columns += ["tariff_equivalent", "tariff_lower", "tariff_upper"]
    with np.errstate(over="ignore"):
        return pd.DataFrame(100 * np.expm1(values), slopes.index, columns)
