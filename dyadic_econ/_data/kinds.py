"""One type for each kind of variable, and new rows read as the fit's rows were."""

import datetime
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from dyadic_econ._data.columns import as_floats, is_number
from dyadic_econ._util.messages import listing
from dyadic_econ._util.saved import saved
from dyadic_econ._util.typing import Floats, Mask
from dyadic_econ.errors import DataError

Kind = Literal["truth", "integer", "float", "category", "text", "date", "other"]
NUMBERS = ("truth", "integer", "float")
EXACT_INTEGERS = 2.0**53  # floats hold every whole number up to this
INT64 = 2.0**63


def canonical(values: pd.Series) -> pd.Series:
    """Give a column the one type of its kind, whatever the frame stored it as.

    These are bool, int64, float64, categorical, object and datetime64. Truth values and integers
    with gaps are pandas' nullable ones, and integers beyond 64 bits stay Python's.
    """
    dtype = values.dtype
    if isinstance(dtype, pd.ArrowDtype) and str(dtype).startswith("dictionary"):
        return pd.Series(pd.Categorical(_objects(values)), values.index)
    if isinstance(dtype, pd.CategoricalDtype | pd.PeriodDtype | pd.IntervalDtype):
        return values
    if isinstance(dtype, pd.SparseDtype):
        return canonical(values.sparse.to_dense())
    if dtype.kind in "mM":
        convert = pd.to_datetime if dtype.kind == "M" else pd.to_timedelta
        return convert(_objects(values)) if isinstance(dtype, pd.ArrowDtype) else values
    if dtype.kind == "c" or dtype in (bool, np.int64, np.float64):
        return values
    if dtype.kind in "biuf":
        held = {"b": "boolean", "f": "floating"}.get(dtype.kind, "integer")
    else:
        values = _objects(values)
        held = infer_dtype(values, skipna=True)
    if held in ("boolean", "integer"):
        return _whole(values, bool if held == "boolean" else np.int64)
    if held != "string" and is_number(values):
        return pd.Series(as_floats(values, ""), values.index, copy=False)
    return values


def _objects(values: pd.Series) -> pd.Series:
    return pd.Series(values.to_numpy(dtype=object, na_value=np.nan), values.index, dtype=object)


def _whole(values: pd.Series, dtype: type) -> pd.Series:
    gaps = values.isna().to_numpy()
    present = values[~gaps] if gaps.any() else values
    if (
        values.dtype.kind in "uO"
        and len(present)
        and max(present.max(), -int(present.min())) >= INT64
    ):
        return _objects(values)
    filled: np.ndarray = np.zeros(len(values), dtype=dtype)
    filled[~gaps] = present.to_numpy(dtype=dtype)
    nullable = pd.arrays.BooleanArray if dtype is bool else pd.arrays.IntegerArray
    return pd.Series(nullable(filled, gaps) if gaps.any() else filled, values.index, copy=False)


def kind_of(values: Any) -> Kind:
    """The kind of a canonical column, or of an array."""
    dtype = values.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return "category"
    if dtype.kind == "O" and isinstance(dtype, np.dtype):
        held = infer_dtype(values, skipna=True)
        return "text" if held == "string" else "integer" if held == "integer" else "other"
    kinds: dict[str, Kind] = {"b": "truth", "i": "integer", "u": "integer", "f": "float"}
    kinds |= {"M": "date", "m": "date", "U": "text"}
    return kinds.get(dtype.kind, "other")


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
    return _whole(pd.Series(floats, values.index), bool) if binary.all() else None


def is_single_precision(values: Floats) -> bool:
    """Whether numbers were rounded to 32 bits, as Stata does, even if they are now held in 64."""
    sample = values[:: len(values) // 1000 + 1]
    sample = sample[np.isfinite(sample) & (sample != 0)]
    with np.errstate(over="ignore"):
        single = sample.astype(np.float32)
    # Whole numbers and simple fractions fit too, but they leave the last bits empty.
    return bool(
        len(sample) and (single == sample).all() and (single.view("u4") & 7 > 0).mean() > 0.5
    )


def _as_single(number: Any) -> float | None:
    """What a short decimal such as 0.1 turns into in 32 bits; None for any other value."""
    if not isinstance(number, float):
        return None
    with np.errstate(over="ignore"):
        single = np.float32(number)
    return float(single) if float(str(single)) == number != float(single) else None


def restore_decimals(values: Floats, decimals: Iterable[float]) -> Floats:
    """Where a value is one of these decimals rounded to 32 bits, give the decimal itself."""
    for decimal in decimals:
        if (single := _as_single(decimal)) is not None:
            values = np.where(values == single, decimal, values)
    return values


@saved("variable")
@dataclass(frozen=True)
class Variable:
    """What a variable was when the model was fitted."""

    kind: Kind
    categories: tuple[Any, ...] = ()
    ordered: bool = False

    @classmethod
    def of(cls, values: pd.Series) -> "Variable":
        if kind_of(values) == "category":
            return cls("category", tuple(values.cat.categories), bool(values.cat.ordered))
        return cls(kind_of(values))

    def read(self, given: pd.Series, name: str) -> pd.Series:
        """Convert a canonical column to this kind, or refuse. An unseen category is missing."""
        values = uncategorised(given)
        found, empty = kind_of(values), bool(values.isna().all())
        if self.kind == "category":
            return self._categories(values, name)
        if self.kind == "other":
            return _objects(values) if found in NUMBERS else values
        if self.kind == "text" and (empty or found not in (*NUMBERS, "date")):
            return _objects(values)
        if self.kind == "date" and (empty or found not in NUMBERS):
            return _dates(values, name)
        if self.kind in NUMBERS and (empty or found in NUMBERS):
            return self._numbers(pd.Series(np.nan, values.index) if empty else values)
        raise _mismatch(name, {"text": "text", "date": "dates"}.get(self.kind, "numbers"), values)

    def _numbers(self, values: pd.Series) -> pd.Series:
        """A scenario may give a fraction to a dummy or a count, which then stays a float."""
        if kind_of(values) == self.kind:
            return values
        if self.kind == "truth":
            truth = as_truth(values)
            return values if truth is None else truth
        floats = pd.Series(as_floats(values, ""), values.index)
        known = floats.dropna().to_numpy()
        whole = (np.abs(known) < INT64).all() and not (known % 1).any()
        return _whole(floats, np.int64) if self.kind == "integer" and whole else floats

    def _categories(self, values: pd.Series, name: str) -> pd.Series:
        categories = pd.Index(self.categories, tupleize_cols=False)
        known = kind_of(canonical(pd.Series(categories)))
        if known == "date" and kind_of(values) not in NUMBERS:
            values = _dates(values, name)
        kinds = {known, kind_of(values)}
        if "other" not in kinds and len({k in NUMBERS for k in kinds}) > 1 and values.notna().any():
            raise _mismatch(name, f"the categories {listing(categories)}", values)
        codes, distinct = pd.factorize(values)
        codes = positions(self.categories, distinct)[codes]
        return pd.Series(pd.Categorical.from_codes(codes, categories, self.ordered), values.index)


def positions(known: Any, wanted: Any) -> np.ndarray:
    """Find labels by value, so that 1, 1.0 and True agree; -1 if absent.

    A last -1 is added, so that indexing the result with a missing code keeps it missing.
    """
    place = {label: number for number, label in enumerate(known)}
    found = [place.get(label, -1) for label in wanted]
    if -1 in found:  # one side may hold 0.1 in single precision
        place |= {s: n for k, n in place.items() if (s := _as_single(k)) and s not in place}
        found = [place.get(label, place.get(_as_single(label), -1)) for label in wanted]
    return np.array([*found, -1], dtype=np.intp)


def level_text(level: Any) -> str:
    """A level as a person writes it: 2003.0 is 2003, and a day has no time."""
    if isinstance(level, pd.Timestamp) and level == level.normalize():
        return str(level.date())
    if isinstance(level, float):
        single = abs(level) < 1e30 and float(np.float32(level)) == level
        return str(int(level) if level.is_integer() else np.float32(level) if single else level)
    return str(level)


def find_levels(levels: Any, wanted: Any) -> np.ndarray:
    """The positions of levels that a caller names, or -1. A date may be given as text."""
    if not any(isinstance(level, datetime.date | pd.Period) for level in levels):
        return positions(levels, wanted)[:-1]
    texts = [
        level_text(pd.Timestamp(v) if isinstance(v, datetime.date | np.datetime64) else v)
        for v in wanted
    ]
    return positions(list(map(level_text, levels)), texts)[:-1]


def _dates(values: pd.Series, name: str) -> pd.Series:
    try:
        return values if kind_of(values) == "date" else pd.to_datetime(values, format="ISO8601")
    except (TypeError, ValueError):
        raise _mismatch(name, "dates", values) from None


def _mismatch(name: str, held: str, values: pd.Series) -> DataError:
    return DataError(
        f"The model was fitted with {held} in {name!r}, but the new rows hold "
        f"{listing(values.dropna().head(1000).unique(), 3)}. Convert them."
    )
