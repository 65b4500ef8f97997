"""Read a column of new rows as the same column was read in the fit.

A `Variable` records the kind that the fit's column had. A new column goes in, and the same values
come out in that kind, or an error if they cannot have it.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dyadic_econ._data.columns import as_floats
from dyadic_econ._data.kinds import (
    INT64,
    NUMBERS,
    Kind,
    as_objects,
    as_truth,
    as_whole,
    canonical,
    kind_of,
    uncategorised,
)
from dyadic_econ._data.levels import positions
from dyadic_econ._util.messages import listing
from dyadic_econ._util.saved import saved
from dyadic_econ.errors import DataError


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
        new_kind, empty = kind_of(values), bool(values.isna().all())
        if self.kind == "category":
            return self._categories(values, name)
        if self.kind == "other":
            return as_objects(values) if new_kind in NUMBERS else values
        if self.kind == "text" and (empty or new_kind not in (*NUMBERS, "date")):
            return as_objects(values)
        if self.kind == "date" and (empty or new_kind not in NUMBERS):
            return _dates(values, name)
        if self.kind in NUMBERS and (empty or new_kind in NUMBERS):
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
        observed = floats.dropna().to_numpy()
        whole = (np.abs(observed) < INT64).all() and not (observed % 1).any()
        return as_whole(floats, np.int64) if self.kind == "integer" and whole else floats

    def _categories(self, values: pd.Series, name: str) -> pd.Series:
        """Code the values on the fit's categories."""
        categories = pd.Index(self.categories, tupleize_cols=False)
        level_kind = kind_of(canonical(pd.Series(categories)))
        if level_kind == "date" and kind_of(values) not in NUMBERS:
            values = _dates(values, name)
        kinds = {level_kind, kind_of(values)}
        if "other" not in kinds and len({k in NUMBERS for k in kinds}) > 1 and values.notna().any():
            raise _mismatch(name, f"the categories {listing(categories)}", values)
        codes, distinct = pd.factorize(values)
        codes = positions(self.categories, distinct)[codes]
        return pd.Series(pd.Categorical.from_codes(codes, categories, self.ordered), values.index)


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
