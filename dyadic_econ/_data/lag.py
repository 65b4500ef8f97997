"""Lag a column of a panel by time, and never by position.

A panel, the columns that name its units and times, and a length go in. Out comes each row's value
from that much earlier, on the panel's index.
"""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from dyadic_econ._data.columns import as_floats, is_number
from dyadic_econ._data.earlier import as_times, step_back
from dyadic_econ._data.ids import crossed
from dyadic_econ._data.joins import (
    as_names,
    code_key,
    column_or_level,
    find_rows,
    is_repeated,
    joint_keys,
    take_or_missing,
    through,
    warn_of_lookalikes,
)
from dyadic_econ._data.source import Source
from dyadic_econ._util.messages import listing, warn
from dyadic_econ.errors import DataError, DataWarning, OptionError


def lag(
    panel: Any, column: str, by: str | list[str], time: str, periods: Any = 1, fill: Any = None
) -> pd.Series | pd.DataFrame:
    """Give each row its unit's value from an earlier period, matched on time.

    Parameters
    ----------
    panel : pandas or polars frame
        One row per unit and period, in any order. Repeated ones are refused.
    column : str
        The column to lag.
    by : str or list of str
        The columns that name a unit, such as the two ends. They may be levels of the index.
    time : str
        The column of times: numbers, pandas periods or dates.
    periods : number, offset or list of them
        How far back, in the units of ``time``. For years, 4 is four years, however far apart the
        rows are. For periods it counts their frequency. Dates need an offset, such as
        ``pandas.DateOffset(years=1)``. A negative one is a lead.
    fill : scalar, optional
        The value for periods before the first or after the last in the whole panel. It is never
        used for a gap, nor for a unit that enters late or leaves early.

    Returns
    -------
    pandas.Series
        On the index of ``panel``, with a name such as ``rta_lag4`` or ``rta_lead4``. It is missing
        where the unit has no row at that time. A list of periods gives a frame, with a column each.

    Examples
    --------
    >>> import dyadic_econ as de
    >>> panel = {"pair": ["x"] * 4, "year": [1990, 1994, 1998, 2006], "rta": [0, 1, 1, 1]}
    >>> de.lag(panel, "rta", by="pair", time="year", periods=4, fill=0)
    0    0.0
    1    0.0
    2    1.0
    3    NaN
    Name: rta_lag4, dtype: float64
    """
    several = isinstance(periods, list | tuple | range) or np.ndim(periods) > 0
    lengths = list(periods) if several else [periods]
    if not lengths:
        raise OptionError("periods is empty. Give at least one lag.")
    source, names = Source.of(panel), as_names(by, "by")
    values = column_or_level(source, column)
    filled = None if fill is None else _with_fill(values, fill, column)
    codes, labels = code_key(source, time)
    times = as_times(labels, time)
    if time in names:
        raise OptionError(f"by names the unit, so it cannot hold the time {time!r}.")
    parts = [code_key(source, name) for name in names]
    for name, part in zip(names, parts, strict=True):
        warn_of_lookalikes(part.labels, repr(name))
    units = crossed(parts).codes if parts else np.zeros(len(codes), dtype=np.intp)
    keys = joint_keys(units, codes, len(times))
    if (repeated := np.flatnonzero(is_repeated(keys))).size:
        held = [column_or_level(source, name).iloc[repeated[:100]] for name in [*names, time]]
        shown = listing(dict.fromkeys(zip(*held, strict=True)), 3)
        raise DataError(
            f"lag needs one row for each {listing([*names, time])}, but they are repeated in "
            f"{source.show(repeated)}, such as {shown}. Add to by= the column that tells those "
            "rows apart, or keep one of each."
        )

    lags = {}
    for length in lengths:
        places, outside = step_back(times, length)
        rows = find_rows(keys, joint_keys(units, through(codes, places), len(times)))
        if len(rows) and (rows < 0).all():
            warn(
                DataWarning,
                f"No unit has two rows that are periods={length!r} apart. That is in the units of "
                f"{time!r}, which holds {listing(times, 3)}, and is not a number of rows.",
            )
        if filled is not None:
            rows[(keys >= 0) & np.append(outside, False)[codes]] = len(values)
        lags[_name(column, length)] = take_or_missing(values if filled is None else filled, rows)
    frame = pd.DataFrame(lags).set_axis(source.frame.index)
    return frame if several else frame.iloc[:, 0]


def _name(column: str, length: Any) -> str:
    if isinstance(length, Real) and not isinstance(length, np.timedelta64):
        return f"{column}_{'lead' if length < 0 else 'lag'}{abs(float(length)):.15g}"
    return f"{column}_lag_{length}"


def _with_fill(values: pd.Series, fill: Any, name: str) -> pd.Series | None:
    """The values with `fill` after the last, in their own dtype if that can hold it."""
    if not pd.api.types.is_scalar(fill):
        raise OptionError(f"fill must be one value, not a {type(fill).__name__}.")
    if pd.isna(fill):
        return None
    last = pd.Series([fill])
    categorical = isinstance(values.dtype, pd.CategoricalDtype)
    held = pd.Series(values.cat.categories) if categorical else values
    if held.notna().any() and is_number(held) != is_number(last):
        raise OptionError(f"fill={fill!r} is not of the same kind as the values in {name!r}.")
    if categorical and fill not in values.cat.categories:
        values = values.cat.add_categories([fill])
    try:
        converted = last.astype(values.dtype)
        fits = converted.tolist() == [fill]
    except (TypeError, ValueError, OverflowError):
        fits = False
    if fits:
        return pd.concat([values, converted], ignore_index=True)
    if not is_number(last):
        raise OptionError(f"{name!r} holds {values.dtype}, which fill={fill!r} is not.")
    return pd.Series(np.append(as_floats(values, name), float(fill)))
