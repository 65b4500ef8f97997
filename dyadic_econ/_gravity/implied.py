"""The distribution of flows if each were a Poisson count with its fitted mean.

In go an Estimate and perhaps other rows. Out comes F(t), the average over the rows of
P(Poisson(mean) <= t), or its quantiles.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from dyadic_econ._estimate.features import Feature
from dyadic_econ._index.estimate import IndexEstimate
from dyadic_econ._tools.prediction import predict
from dyadic_econ._tools.residuals import fitted_values
from dyadic_econ._util.messages import check_numbers, check_quantiles, count, warn
from dyadic_econ._util.typing import Floats
from dyadic_econ.errors import DataWarning, NotIdentifiedWarning


class Mixture:
    """An average of Poisson distributions, one for each row."""

    def __init__(self, estimate: IndexEstimate, new_data: Any) -> None:
        if new_data is None:
            mean, weights = np.zeros(len(estimate.design.y)), estimate.fit.whole.population
            mean[estimate.data.kept] = fitted_values(estimate)
        else:
            mean = predict(estimate, new_data).to_numpy(copy=True)
            weights = estimate.schema.population(new_data)
        mean[np.isnan(weights)] = np.nan
        if lost := int(np.isnan(mean).sum()):
            warn(NotIdentifiedWarning, f"Left out {count(lost, 'row')} without a prediction.")
        self._mean, self._weights = mean[~np.isnan(mean)], weights[~np.isnan(mean)]
        self.size = len(self._mean)

    def cdf(self, value: float) -> float:
        below = special.pdtr(np.floor(value), self._mean) if value >= 0 else 0 * self._weights
        return float(self._weights @ below / (self._weights.sum() or np.nan))

    def quantile(self, level: float) -> float:
        """The least count at which the distribution reaches this level."""
        low, high = -1.0, 1.0
        while self.cdf(high) < level and np.isfinite(high):
            low, high = high, 4 * high
        while low < (middle := np.floor((low + high) / 2)) < high:
            low, high = (middle, high) if self.cdf(middle) < level else (low, middle)
        return high if self.size else np.nan

    def quantiles(self, levels: Floats) -> Floats:
        return np.array([self.quantile(level) for level in levels])


def cdf(estimate: IndexEstimate, thresholds: Any, new_data: Any) -> pd.Series:
    estimate.require(Feature.GRAVITY, "implied_cdf")
    grid = pd.Index(check_numbers("thresholds", thresholds), name="threshold")
    return pd.Series(map(Mixture(estimate, new_data).cdf, grid), grid, float, "cdf")


def quantile_effect(estimate: IndexEstimate, taus: Any, treated: Any, control: Any) -> pd.DataFrame:
    estimate.require(Feature.GRAVITY, "implied_quantile_effect")
    levels = check_quantiles("taus", taus)
    first, second = Mixture(estimate, control), Mixture(estimate, treated)
    if first.size != second.size:
        warn(
            DataWarning,
            f"The control has {first.size:,} rows and the treated scenario {second.size:,}, so "
            "the effect includes a change of sample. Pass the same rows as control=.",
        )
    before, after = first.quantiles(levels), second.quantiles(levels)
    columns = {"control": before, "treated": after, "estimate": after - before}
    return pd.DataFrame(columns, pd.Index(levels, name="quantile"))
