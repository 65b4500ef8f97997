"""Give each kind of column one type, so that how a frame stored it cannot change a result.

A pandas series of any dtype goes in. Out comes a typed column, which we call canonical: the same
values in the one dtype of their kind.
"""

from typing import Any, Literal

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from dyadic_econ._data.columns import as_floats, is_number
from dyadic_econ._util.typing import Mask

Kind = Literal["truth", "integer", "float", "category", "text", "date", "other"]
NUMBERS = ("truth", "integer", "float")
EXACT_INTEGERS = 2.0**53  # floats hold every whole number up to this
INT64 = 2.0**63  # the first whole number that int64 cannot hold
KIND_OF_DTYPE: dict[str, Kind] = {
    "b": "truth",
    "i": "integer",
    "u": "integer",
    "f": "float",
    "M": "date",
    "m": "date",
    "U": "text",
}
KIND_OF_OBJECTS: dict[str, Kind] = {"string": "text", "integer": "integer"}


def canonical(values: pd.Series) -> pd.Series:
    """Give a column the one type of its kind, whatever the frame stored it as.

    These are bool, int64, float64, categorical, object and datetime64. Truth values and integers
    with gaps are pandas' nullable ones, and integers beyond 64 bits stay Python's.
    """
    dtype = values.dtype
    if isinstance(dtype, pd.ArrowDtype) and str(dtype).startswith("dictionary"):
        return pd.Series(pd.Categorical(as_objects(values)), values.index)
    if isinstance(dtype, pd.CategoricalDtype | pd.PeriodDtype | pd.IntervalDtype):
        return values
    if isinstance(dtype, pd.SparseDtype):
        return canonical(values.sparse.to_dense())
    if dtype.kind in "mM":
        convert = pd.to_datetime if dtype.kind == "M" else pd.to_timedelta
        return convert(as_objects(values)) if isinstance(dtype, pd.ArrowDtype) else values
    if dtype.kind == "c" or dtype in (bool, np.int64, np.float64):
        return values
    if dtype.kind in "biuf":
        contents = {"b": "boolean", "f": "floating"}.get(dtype.kind, "integer")
    else:
        values = as_objects(values)
        contents = infer_dtype(values, skipna=True)
    if contents in ("boolean", "integer"):
        return as_whole(values, bool if contents == "boolean" else np.int64)
    if contents != "string" and is_number(values):
        return pd.Series(as_floats(values, ""), values.index, copy=False)
    return values


def as_objects(values: pd.Series) -> pd.Series:
    """The values as Python objects, with NaN for a missing one."""
    return pd.Series(values.to_numpy(dtype=object, na_value=np.nan), values.index, dtype=object)


def as_whole(values: pd.Series, dtype: type) -> pd.Series:
    """The values as bool or int64, or as pandas' nullable form of those if some are missing."""
    gaps = values.isna().to_numpy()
    observed = values[~gaps] if gaps.any() else values
    if (
        values.dtype.kind in "uO"
        and len(observed)
        and max(observed.max(), -int(observed.min())) >= INT64
    ):
        return as_objects(values)
    filled: np.ndarray = np.zeros(len(values), dtype=dtype)
    filled[~gaps] = observed.to_numpy(dtype=dtype)
    nullable = pd.arrays.BooleanArray if dtype is bool else pd.arrays.IntegerArray
    return pd.Series(nullable(filled, gaps) if gaps.any() else filled, values.index, copy=False)


def kind_of(values: Any) -> Kind:
    """The kind of a canonical column, or of an array."""
    dtype = values.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return "category"
    if dtype.kind == "O" and isinstance(dtype, np.dtype):
        return KIND_OF_OBJECTS.get(infer_dtype(values, skipna=True), "other")
    return KIND_OF_DTYPE.get(dtype.kind, "other")


def uncategorised(values: pd.Series) -> pd.Series:
    """The values that a categorical stands for."""
    if kind_of(values) != "category":
        return values
    if values.cat.categories.dtype.kind in "mM":
        return values.astype(values.cat.categories.dtype)
    labels = np.append(values.cat.categories.to_numpy(dtype=object), np.nan)
    return canonical(pd.Series(labels[values.cat.codes], values.index, dtype=object))


def gaps_in(values: Any) -> Mask:
    """Mark the rows of a column or a table in which a value is missing."""
    gaps = np.asarray(pd.isna(values))
    return gaps if gaps.ndim == 1 else np.asarray(gaps.reshape(len(gaps), -1).any(axis=1))


def as_truth(values: pd.Series) -> pd.Series | None:
    """Read zeros and ones as truth values; None if the column holds anything else."""
    values = uncategorised(values)
    if kind_of(values) == "truth":
        return values
    if kind_of(values) not in NUMBERS:
        return None
    floats = as_floats(values, "")
    binary = (floats == 0) | (floats == 1) | np.isnan(floats)
    return as_whole(pd.Series(floats, values.index), bool) if binary.all() else None


def numbered(values: pd.Series) -> pd.Series:
    """A column in its canonical type, indexed by position."""
    index = values.index
    if isinstance(index, pd.RangeIndex) and (index.start, index.step) == (0, 1):
        return canonical(values)
    array = values.to_numpy() if isinstance(values.dtype, np.dtype) else values.array
    return canonical(pd.Series(array, dtype=values.dtype, copy=False))
