"""Read the subset argument.

The frame's index and a mask or a list of labels go in. The positions of the chosen rows come out,
each at most once.
"""

from typing import Any

import numpy as np
import pandas as pd

from dyadic_econ._data.columns import as_floats, is_number
from dyadic_econ._data.foreign import as_array
from dyadic_econ._util.messages import count, warn
from dyadic_econ._util.typing import Ints
from dyadic_econ.errors import DataError, DataWarning

MEANING = "subset must be a true or false value for each row, or labels of rows."


def chosen_rows(index: pd.Index, subset: Any) -> Ints:
    subset = as_array(subset, "subset")
    try:
        rows = pd.Series(np.arange(len(index)), index).loc[_as_mask(subset, len(index))]
    except (KeyError, IndexError, TypeError, ValueError, pd.errors.IndexingError) as error:
        raise DataError(MEANING) from error
    chosen = np.atleast_1d(rows)
    mentions = np.bincount(chosen, minlength=len(index))
    if mentions.max(initial=0) <= 1:
        return chosen
    if index.is_unique:
        warn(
            DataWarning,
            f"subset names {count(int((mentions > 1).sum()), 'row')} more than once, and each is "
            "used once. To repeat rows, as a bootstrap does, pass data.loc[labels].",
        )
        return pd.unique(chosen)
    codes = pd.factorize(index, use_na_sentinel=False)[0]
    if (mentions != np.bincount(codes)[codes])[chosen].any():
        raise DataError(
            "The data's index repeats, so the labels in subset do not say which rows are meant. "
            "Pass a true or false value for each row."
        )
    return np.flatnonzero(mentions)


def _as_mask(subset: Any, rows: int) -> Any:
    """Read a zero or a one for each row as false or true. Two rows could be their labels."""
    if not pd.api.types.is_list_like(subset) or not hasattr(subset, "__len__"):
        return subset
    if len(subset) <= 2 or isinstance(subset, pd.MultiIndex | set) or np.ndim(subset) != 1:
        return subset
    labelled = isinstance(subset, pd.Series)
    values = pd.Series(subset)
    values = values.astype(object) if isinstance(values.dtype, pd.CategoricalDtype) else values
    if values.dtype == bool or (len(values) != rows and not labelled) or not is_number(values):
        return subset
    numbers = np.nan_to_num(as_floats(values, "subset"))  # a row with a missing flag is left out
    if not ((numbers == 0) | (numbers == 1)).all():
        return subset
    return pd.Series(numbers == 1, values.index) if labelled else numbers == 1
