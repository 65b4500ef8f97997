"""The distribution of flows if each were a Poisson count with its fitted mean."""

from typing import Any

import numpy as np
from scipy import special

from dyadic_econ._base.absorbed_results import AbsorbedResults
from dyadic_econ._util.messages import count, warn
from dyadic_econ._util.typing import Floats
from dyadic_econ.errors import NotIdentifiedWarning


class Mixture:
    """An average of Poisson distributions, one for each row."""

    def __init__(self, results: AbsorbedResults[Any], new_data: Any) -> None:
        if new_data is None:
            mean, weights = np.zeros(len(results._design.y)), results._fit.whole.population
            mean[results._data.rows] = results.fittedvalues
        else:
            mean = results.predict(new_data).to_numpy(copy=True)
            weights = results.model._schema.population(new_data)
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
