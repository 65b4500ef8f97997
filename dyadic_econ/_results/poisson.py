"""Results of Poisson pseudo-likelihood."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from dyadic_econ._messages import check_numbers, count, warn
from dyadic_econ._results.absorbed import AbsorbedResults
from dyadic_econ._results.notes import Note
from dyadic_econ.errors import CovarianceWarning, NotIdentifiedWarning


class PPMLResults(AbsorbedResults):
    """Results of ``ppml``."""

    def _covariance_notes(self, name: str) -> list[Note]:
        text = "nonrobust errors hold only for true Poisson counts. For flows, use HC0 or dyadic."
        return [Note(text, CovarianceWarning)] if name == "nonrobust" else []

    def implied_cdf(self, thresholds: Any, new_data: Any = None) -> pd.Series:
        """The share of flows at or below each threshold, if each were Poisson with its fitted mean.

        This is the benchmark for the distributions from ``distribution_regression``.

        Parameters
        ----------
        thresholds : array
        new_data : frame, optional
            The rows to average over. By default, the data's, with those predicted to be zero.

        Examples
        --------
        >>> import dyadic_econ as de
        >>> formula = "flights ~ log(distance) + sender(origin) + receiver(destination)"
        >>> res = de.ppml(formula, de.datasets.load_flights()).fit()
        >>> res.implied_cdf([0, 365]).is_monotonic_increasing
        True
        """
        grid = pd.Index(check_numbers("thresholds", thresholds), name="threshold")
        if new_data is None:
            mean = np.r_[self.fittedvalues, np.zeros(len(self._design.y) - self.nobs)]
        else:
            mean = self.predict(new_data).to_numpy()
        if lost := int(np.isnan(mean).sum()):
            warn(NotIdentifiedWarning, f"Left out {count(lost, 'row')} without a prediction.")
        shares = [pd.Series(stats.poisson.cdf(np.floor(t), mean)).mean() for t in grid]
        return pd.Series(shares, grid, name="cdf")
