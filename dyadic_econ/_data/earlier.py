"""Step back in time, in the units of the times themselves.

The distinct times, in order, and the length of a lag go in. Out comes the position of each time's
earlier one, and whether that lies outside the span of the times.
"""

import datetime
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype
from pandas.tseries.frequencies import to_offset

from dyadic_econ._data.precision import SINGLE, is_single_precision
from dyadic_econ._util.messages import listing, plain, warn
from dyadic_econ._util.typing import Ints, Mask
from dyadic_econ.errors import DataError, DataWarning, OptionError

DOUBLE = 1e-14  # the rounding of a 64-bit float, with room for some arithmetic behind it
# Codes such as 20184, 201812 and 20181231: what the year is multiplied by, and the rest's range.
CALENDAR_CODES = {10: (1, 4), 100: (1, 12), 10_000: (101, 1231)}
CALENDAR_YEARS = (1800, 2200)
# A DateOffset with one of these sets that part of the date, and does not step back by it.
ABSOLUTE_PARTS = {"year", "month", "day", "weekday", "hour", "minute", "second", "microsecond"}


class Earlier(NamedTuple):
    places: Ints  # (times,): -1 if the earlier time is not among them
    outside: Mask  # (times,): whether it is before the first or after the last


def as_times(labels: pd.Index, name: Any) -> pd.Index:
    """The distinct times as numbers, periods, dates or durations; or refuse."""
    contents = infer_dtype(labels)
    if contents == "date":
        labels = pd.to_datetime(labels)
    elif contents in ("mixed-integer-float", "decimal", "empty"):
        labels = labels.astype(float)
    if labels.dtype.kind not in "ifMm" and not isinstance(labels, pd.PeriodIndex):
        raise DataError(
            f"The times in {name!r} must be numbers, periods or dates, all of one kind, but are "
            f"{listing(labels, 3)}. Convert them with pandas.to_numeric or pandas.to_datetime."
        )
    if labels.dtype.kind == "f" and np.isinf(labels).any():
        raise DataError(f"A time in {name!r} is infinite.")
    return labels


def step_back(times: pd.Index, periods: Any) -> Earlier:
    if not len(times):
        return Earlier(np.arange(0), np.zeros(0, dtype=bool))
    try:
        if times.dtype.kind in "if":
            return _among_numbers(times, _as_number(periods, "numbers"))
        if isinstance(times, pd.PeriodIndex):
            is_offset = isinstance(periods, pd.offsets.BaseOffset)
            return _find(times, times - (periods if is_offset else _as_number(periods, "periods")))
        return _find(times, _earlier_dates(times, periods))
    except (DataError, OptionError):
        raise
    except (TypeError, ValueError, OverflowError) as error:
        raise OptionError(
            f"periods={periods!r} does not suit times such as {plain(times[0])!r}: {error}"
        ) from error


def _find(times: pd.Index, wanted: pd.Index) -> Earlier:
    return Earlier(times.get_indexer(wanted), (wanted < times[0]) | (wanted > times[-1]))


def _as_number(periods: Any, kind: str) -> Any:
    is_number = isinstance(periods, Real) and not isinstance(periods, bool | np.timedelta64)
    if not is_number or not np.isfinite(periods):
        raise OptionError(f"The times are {kind}, so periods must be a number, not {periods!r}.")
    return int(periods) if periods == int(periods) else float(periods)


def _among_numbers(times: pd.Index, periods: float) -> Earlier:
    if times.dtype.kind == "i" and isinstance(periods, int):
        _warn_of_calendar_codes(times, periods)
        return _find(times, times - periods)
    # Fractions such as a twelfth of a year do not subtract exactly.
    values = times.to_numpy(dtype=float)
    slack = np.abs(values).max() * (SINGLE if is_single_precision(values) else DOUBLE)
    if (close := np.flatnonzero(np.diff(values) <= 2 * slack)).size:
        shown = listing(values[close[0] : close[0] + 2])
        raise DataError(f"Some times differ only by rounding, such as {shown}. Round them.")
    wanted = values - periods
    places = pd.Index(values).get_indexer(wanted, method="nearest", tolerance=slack)
    return Earlier(places, (wanted < values[0] - slack) | (wanted > values[-1] + slack))


def _warn_of_calendar_codes(times: pd.Index, periods: int) -> None:
    for base, (low, high) in CALENDAR_CODES.items():
        years, rest = np.divmod(times.to_numpy(), base)
        in_range = CALENDAR_YEARS[0] <= years[0] < years[-1] <= CALENDAR_YEARS[1]
        if in_range and low <= rest.min() and rest.max() <= high and periods % base:
            warn(
                DataWarning,
                f"Times such as {times[0]} look like a year and a part of it, but were lagged as "
                "plain numbers, which fails at the turn of each year. Use periods or dates.",
            )


def _earlier_dates(times: pd.Index, periods: Any) -> pd.Index:
    if isinstance(periods, datetime.timedelta | np.timedelta64):
        return times - pd.Timedelta(periods)
    if not isinstance(periods, str | pd.offsets.BaseOffset):
        raise OptionError(
            f"The times are dates, so periods must be an offset and not {periods!r}. Pass one such "
            "as pandas.DateOffset(years=1), or convert the times with .dt.to_period('Y')."
        )
    offset = to_offset(periods)
    if not isinstance(times, pd.DatetimeIndex):
        return times - pd.Timedelta(offset)
    if type(offset) is pd.DateOffset and (parts := ABSOLUTE_PARTS & offset.kwds.keys()):
        part = min(parts)
        raise OptionError(f"DateOffset({part}=) sets the {part}. For a lag, write {part}s=.")
    if astray := [date for date in times if not offset.is_on_offset(date)]:
        raise OptionError(
            f"periods={periods!r} moves to fixed points of the calendar, and {astray[0]} is not on "
            "one. Pass a length, such as pandas.DateOffset(months=1)."
        )
    earlier = times - offset
    in_months = bool(offset.kwds) and offset.kwds.keys() <= {"months", "years"}
    if in_months and times.is_month_end.all():  # a month before 30 April is then 31 March
        return earlier + pd.offsets.MonthEnd(0)
    return earlier
