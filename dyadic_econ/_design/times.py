"""Place periods on a line, so that the lag between any two is known.

The sorted labels of the periods go in. An integer place for each comes out, and the difference of
two places is their lag.
"""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dyadic_econ._data.source import Source
from dyadic_econ._util.messages import count
from dyadic_econ._util.typing import Ints
from dyadic_econ.errors import DataError

# A gap of more steps than a weekend's is more likely a code's, as from 20184 to 20191.
LONGEST_GAP = 3
# Text of one shape sorts in the order of time if it starts with the year, as 2018Q1 does.
YEAR_FIRST = re.compile(r"\d{4}(\D|$)|(1[5-9]|20)\d\d")


class Times(NamedTuple):
    """Each period's place, and what to say if they are unevenly spaced."""

    places: Ints
    remark: str = ""
    doubtful: bool = False


def read_times(source: Source, given: Any, labels: pd.Index, maxlags: int) -> Times:
    """Integers keep their gaps, in units of their common step. Other times are ranked."""
    if labels.dtype.kind == "O":
        return Times(_text_times(source, given, labels))
    fractions = set(np.round(labels % 1, 3)) if labels.dtype.kind == "f" else set()
    if len(fractions) <= 12 and fractions >= {0.11, 0.12, 0.9}:
        raise DataError(
            "The times look like 2018.1 to 2018.12, in which October equals January. "
            "Use dates, or 12 * year + month."
        )
    if labels.dtype.kind not in "iu" or len(labels) < 2:
        return Times(np.arange(len(labels)))
    step = np.gcd.reduce(np.diff(labels))
    places = (labels - labels[0]).to_numpy() // step
    gaps = np.diff(places)
    if maxlags == 0 or gaps.max() == 1:
        return Times(places)
    widest = gaps.argmax()
    remark = (
        f"The times are unevenly spaced. One lag is a step of {step}, so {labels[widest]} and "
        f"{labels[widest + 1]} are {count(gaps[widest], 'lag')} apart. If the periods follow one "
        "another, as with months written as 201812 or as day numbers, pass dates or their ranks."
    )
    return Times(places, remark, gaps.max() > min(maxlags, LONGEST_GAP) or np.median(gaps) > 1)


def _text_times(source: Source, given: Any, labels: pd.Index) -> Ints:
    """Rank periods that are not numbers, if their order is beyond doubt."""
    values = source.frame[given] if isinstance(given, str) else given
    categories = getattr(getattr(values, "dtype", None), "categories", None)
    if categories is not None and values.dtype.ordered:
        return np.argsort(np.argsort(categories.get_indexer(labels)))
    text = [label for label in labels if isinstance(label, str)]
    shapes = {re.sub(r"\d", "0", period) for period in text}
    if text and (len(shapes) > 1 or not all(YEAR_FIRST.match(period) for period in text)):
        raise DataError(
            f"The order of times such as {text[0]!r} is not clear. "
            "Use numbers, dates or an ordered categorical."
        )
    return np.arange(len(labels))


def units_and_times(units: Ints | None, times: Ints | None) -> tuple[Ints, Ints]:
    """Work out the one that is not given from the order of the rows, as statsmodels does."""
    if times is None:
        assert units is not None
        return units, pd.Series(units).groupby(units).cumcount().to_numpy()
    if units is None:
        if (np.diff(times) == 0).any():
            raise DataError(
                "Two rows in a row have the same time, so their order does not show the units. "
                "Name those with groups= in cov_kwds."
            )
        units = np.r_[0, np.cumsum(np.diff(times) < 0)]
    return units, times
