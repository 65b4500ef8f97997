"""pandas' objects as arrays and plain values, which any version of pandas can read back."""

import datetime
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from dyadic_econ._util.saved import Lost, State

MASKED = pd.arrays.IntegerArray | pd.arrays.FloatingArray | pd.arrays.BooleanArray


def describe(value: Any) -> tuple[str, State] | None:
    """The kind of record and its contents, if the value is one of pandas'."""
    if isinstance(value, pd.DataFrame):
        data = [_values(column) for _, column in value.items()]
        return "frame", {"data": data, "index": value.index, "columns": value.columns}
    if isinstance(value, pd.Series):
        return "series", {"data": _values(value), "index": value.index, "name": value.name}
    if isinstance(value, pd.MultiIndex):
        parts = {"levels": value.levels, "codes": value.codes, "names": value.names}
        return "nested index", {name: list(part) for name, part in parts.items()}
    if isinstance(value, pd.RangeIndex):
        return "range index", {"bounds": (value.start, value.stop, value.step), "name": value.name}
    if isinstance(value, pd.Index):
        return "index", {"data": _values(value), "name": value.name}
    if isinstance(value, pd.api.extensions.ExtensionArray):
        return _describe_array(value)
    return _describe_scalar(value)


def _values(column: pd.Series | pd.Index) -> Any:
    return column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array


def _describe_array(array: Any) -> tuple[str, State]:
    dtype = array.dtype
    if isinstance(array, pd.Categorical):
        parts = {"codes": array.codes, "categories": array.categories, "ordered": array.ordered}
        return "categories", parts
    if isinstance(array, MASKED):
        return "masked", {
            "data": array.to_numpy(dtype.numpy_dtype, na_value=0),
            "gaps": array.isna(),
        }
    if isinstance(dtype, pd.DatetimeTZDtype):
        return "times", {"utc": array.tz_convert(None).to_numpy(), "zone": _zone(dtype.tz)}
    if isinstance(dtype, pd.PeriodDtype):
        return "periods", {"ordinals": array.asi8, "frequency": array.freqstr}
    if isinstance(dtype, pd.StringDtype):
        codes, words = pd.factorize(array)
        return "text", {"codes": codes, "words": list(words), "nullable": dtype.na_value is pd.NA}
    items = np.asarray(array, dtype=object).copy()
    items[np.asarray(array.isna())] = None
    return "column", {"items": items, "dtype": str(dtype).replace("[pyarrow]", "[arrow]")}


def _describe_scalar(value: Any) -> tuple[str, State] | None:
    if value is pd.NA or value is pd.NaT:
        return "gap", {"time": value is pd.NaT}
    if isinstance(value, pd.Timestamp | pd.Timedelta | pd.Period):
        return "scalar", {"array": _values(pd.Series([value]))}
    if isinstance(value, pd.Interval):
        return "interval", {"left": value.left, "right": value.right, "closed": value.closed}
    return None


def _zone(zone: datetime.tzinfo) -> Any:
    """A zone's name, or its fixed distance from UTC, or else the zone itself."""
    if isinstance(zone, datetime.timezone):
        return zone.utcoffset(None)
    return getattr(zone, "key", None) or getattr(zone, "zone", None) or zone


def _series(data: Any, index: pd.Index | None = None, name: Any = None) -> pd.Series:
    return pd.Series(data, index, data.dtype, name, copy=False)


def _frame(data: list[Any], index: pd.Index, columns: pd.Index) -> pd.DataFrame:
    frame = pd.DataFrame(dict(enumerate(map(_series, data))), pd.RangeIndex(len(index)))
    frame.index, frame.columns = index, columns
    return frame


def _masked(data: np.ndarray, gaps: np.ndarray) -> Any:
    kinds = {"b": pd.arrays.BooleanArray, "f": pd.arrays.FloatingArray}
    return kinds.get(data.dtype.kind, pd.arrays.IntegerArray)(data, gaps)


def _times(utc: np.ndarray, zone: Any) -> Any:
    if isinstance(zone, Lost):
        return np.full(len(utc), zone)
    target = datetime.timezone(zone) if isinstance(zone, datetime.timedelta) else zone
    return pd.array(utc).tz_localize("UTC").tz_convert(target)


def _text(codes: np.ndarray, words: list[str], nullable: bool) -> Any:
    # Text is stored as this version of pandas would store it.
    dtype = pd.StringDtype() if nullable else pd.Series(["text"]).dtype
    return _values(pd.Series([*words, np.nan], dtype=dtype)).take(codes)


def _column(items: np.ndarray, dtype: str) -> Any:
    """Any other type of column. Where that type is not to be had, its values stay objects."""
    with suppress(Exception):
        return pd.array(items, dtype=dtype.replace("[arrow]", "[pyarrow]"))
    return items


READERS: dict[str, Any] = {
    "frame": _frame,
    "series": _series,
    "nested index": lambda levels, codes, names: pd.MultiIndex(levels, codes, names=names),
    "range index": lambda bounds, name: pd.RangeIndex(*bounds, name=name),
    "index": lambda data, name: pd.Index(data, data.dtype, name=name, tupleize_cols=False),
    "categories": pd.Categorical.from_codes,
    "masked": _masked,
    "times": _times,
    "periods": lambda ordinals, frequency: pd.arrays.PeriodArray(
        ordinals, pd.PeriodDtype(frequency)
    ),
    "text": _text,
    "column": _column,
    "gap": lambda time: pd.NaT if time else pd.NA,
    "scalar": lambda array: _series(array).iloc[0],
    "interval": pd.Interval,
}
