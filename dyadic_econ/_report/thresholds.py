"""Take the results of a distribution regression, and give a table's column for some thresholds."""

from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from dyadic_econ._inference.inference import inference_of
from dyadic_econ._util.messages import check_numbers, listing
from dyadic_econ._util.typing import Ints
from dyadic_econ.errors import OptionError, UnsupportedError

SHOWN = 5  # thresholds in a summary or a table


def spread_over(size: int) -> Ints:
    """The places of a few thresholds across a grid of this size."""
    return np.unique(np.linspace(0, size - 1, SHOWN).round().astype(int))


class ThresholdColumn:
    """One threshold, with what a table reads from results. It needs neither data nor a refit."""

    def __init__(self, results: Any, place: int) -> None:
        known = results.params.iloc[place].notna()
        parts = results.params, results.bse, results.tvalues, results.pvalues
        self.params, self.bse, self.tvalues, self.pvalues = (p.iloc[place][known] for p in parts)
        self.nobs, self.cov_type = results.grid["nobs"].iloc[place], results.cov_type
        self.model = SimpleNamespace(
            endog_names=results.model.endog_names, exog_names=list(self.params.index)
        )
        self._whole, self._threshold = results, results.grid.index[place]
        if whole := inference_of(results):  # each threshold keeps other rows, so none are shown
            self._inference = whole.without_data(replace(whole.estimate, rows=None))

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        return self._whole.conf_int(alpha).xs(self._threshold, level=1).loc[self.params.index]


def threshold_columns(results: Any, thresholds: Any) -> list[tuple[float, ThresholdColumn]]:
    """For these thresholds, or by default a few of those that have an estimate."""
    grid = results.grid.index.to_numpy()
    estimated = np.flatnonzero(results.params.notna().any(axis=1))
    if not len(estimated):
        raise UnsupportedError("No threshold has an estimate, so there is no table.")
    places = estimated[spread_over(len(estimated))]
    if thresholds is not None:
        wanted = check_numbers("thresholds", thresholds)
        places = np.abs(grid - wanted[:, None]).argmin(axis=1)
        if not np.allclose(grid[places], wanted, rtol=1e-4, atol=0):  # as a table prints them
            raise OptionError(f"thresholds must be among res.grid.index: {listing(grid, 10)}.")
    return [(grid[place], ThresholdColumn(results, place)) for place in places]
