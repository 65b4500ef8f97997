"""Read a column of any dtype as numbers.

A pandas series goes in. Out comes an array of floats, or an error that says how to convert it.
"""

import keyword
import re
from decimal import Decimal
from numbers import Real

import numpy as np
import pandas as pd
from pandas.api import types

from dyadic_econ._util.messages import listing
from dyadic_econ._util.typing import Floats
from dyadic_econ.errors import DataError

# 1,234.5 or 3,5 or 1 234 or $12 or 5% or (7) or 1e-3, or Stata's dot for a missing value
NUMBER = re.compile(r"\s*([-+−(]?\s*[$€£]?\s*[-−]?[.,]?\d[\d.,'\s]*([eE][-+]?\d+)?\s*[%€)]?|\.)\s*")


def is_number(values: pd.Series) -> bool:
    """Whether the column holds numbers or truth values, whatever its dtype."""
    dtype = values.dtype
    if isinstance(dtype, np.dtype) and dtype.kind == "O":
        return all(isinstance(v, Real | Decimal | np.bool_) for v in values.dropna())
    real = types.is_numeric_dtype(dtype) and not types.is_complex_dtype(dtype)
    return bool(real or types.is_bool_dtype(dtype)) and not isinstance(dtype, pd.CategoricalDtype)


def as_floats(values: pd.Series, what: str, advice: str = "") -> Floats:
    """Return float64 values with NaN for the missing ones, or refuse."""
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "biuf":
        return np.asarray(values.to_numpy(), dtype=float)
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = values.astype(object)
    if not is_number(values):
        shown = listing(pd.unique(values.dropna().head(10_000).astype(str)))
        raise DataError(
            f"{what} must be numbers, but holds text or other values: {shown}. "
            + (advice or "Convert it with pandas.to_numeric.")
        )
    if isinstance(values.dtype, np.dtype):
        values = values.where(values.notna(), np.nan)
    return values.to_numpy(dtype=float, na_value=np.nan)


def refuse_text_numbers(values: pd.Series, name: str) -> None:
    """Refuse a text column that is mostly numbers, rather than give each its own dummy."""
    distinct = [str(value) for value in pd.unique(values.dropna().head(10_000).astype(str))]
    numeric = [text for text in distinct if NUMBER.fullmatch(text)]
    if numeric and 2 * len(numeric) >= len(distinct):
        formatted = [text for text in distinct if not re.fullmatch(r"-?\d+\.?\d*", text)]
        raise DataError(
            f"Column {name!r} holds numbers as text, such as {listing(formatted or numeric, 3)}. "
            "Convert it (see thousands=, decimal= and na_values= in pandas.read_csv), or write "
            f"C({quoted(name)}) if its values are categories."
        )


def quoted(name: str) -> str:
    """A column's name as a formula must spell it."""
    return name if name.isidentifier() and not keyword.iskeyword(name) else f"`{name}`"
