"""Take a sample of a variable, and give made-up values of the same type and rough range.

A caller's function can be tried on these when no row of the data may be kept.
"""

from typing import Any

import numpy as np
import pandas as pd

from dyadic_econ._data.columns import as_floats
from dyadic_econ._data.kinds import NUMBERS, kind_of

SHARED = 3  # a label that this many rows of a small sample have names a group, and not a row


def made_up(values: Any, rng: np.random.Generator) -> Any:
    """Draw values like these. Raises TypeError or ValueError for a type that has no such draw."""
    if isinstance(values, pd.DataFrame):
        return values.apply(made_up, args=(rng,))
    if isinstance(values, np.ndarray):
        return _numbers(values.astype(float), rng).astype(values.dtype)
    kind = kind_of(values)
    if kind in NUMBERS:
        new: Any = _numbers(as_floats(values, ""), rng)
    elif kind == "date":
        start = pd.Timestamp("1970-01-01", tz=values.dt.tz)
        days = _numbers((values - start).dt.days.to_numpy(float, na_value=np.nan), rng)
        new = start + pd.to_timedelta(days, unit="D")
    elif kind == "category":
        new = values.cat.categories.take(rng.integers(len(values.cat.categories), size=len(values)))
    elif kind == "text":
        counts = values.value_counts()
        new = rng.choice(sorted(counts.index[counts >= SHARED]) or ["text"], len(values)).tolist()
    else:
        raise TypeError(f"Values of the type {values.dtype} cannot be made up.")
    return pd.Series(new).astype(values.dtype)


def _numbers(values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Uniform draws between round numbers inside the range, where a function is surely defined."""
    known = values[np.isfinite(values)]
    low, high = known.min(), known.max()
    if low == high:
        low, high = 0.0, 1.0
    step = 10.0 ** (np.floor(np.log10(high - low)) - 1)
    draws = rng.uniform(np.ceil(low / step), np.floor(high / step), values.shape) * step
    return draws if (known % 1).any() else draws.round()
