"""Keep a formula's columns in the order of the rows, whatever pandas did with them.

A column that an operation returned goes in, with the rows' index. It comes out in the order of that
index, and with its labels.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from dyadic_econ.errors import FormulaError


def is_in_order(column: Any, index: pd.Index) -> bool:
    """Whether a column has the rows' labels, or none of its own."""
    labels = getattr(column, "index", index)
    numbered = isinstance(labels, pd.RangeIndex) and (labels.start, labels.step) == (0, 1)
    return labels is index or numbered or labels.equals(index)


def with_labels(column: Any, index: pd.Index) -> Any:
    """Label a pandas column by position. Anything else stays as it is."""
    if not isinstance(column, pd.Series | pd.DataFrame) or column.index.is_(index):
        return column
    if isinstance(index, pd.RangeIndex) and column.index.equals(index):
        return column
    return column.set_axis(index)


def _is_numbering(labels: pd.Index) -> bool:
    """Whether the labels are 0 to n - 1, in any order."""
    return labels.dtype.kind == "i" and np.array_equal(np.sort(labels), np.arange(len(labels)))


def settle_numbers(
    result: Any, index: pd.Index, again: Callable[[pd.Index], Any], text: str
) -> Any:
    """Find out whether a function's labels 0 to n - 1 are the rows' own, or their positions.

    again calls the function on the same rows under other labels.
    """
    labels = getattr(result, "index", index)
    if not isinstance(labels, pd.Index) or labels.equals(index) or not _is_numbering(labels):
        return result
    if not _is_numbering(index):
        return result.take(labels.argsort()).set_axis(index)
    with suppress(Exception):
        if again(index + len(index)).index.equals(labels + len(index)):
            return result.take(labels.get_indexer(index))
    if not labels.is_monotonic_increasing:
        raise FormulaError(
            f"The index of what {text} returns may be the data's labels or the rows' positions, "
            "and those differ. Use data.reset_index(drop=True)."
        )
    return result.set_axis(index)


def put_in_order(column: Any, index: pd.Index, text: str) -> Any:
    """Undo a sort or a grouping. Labels that are not the rows', as from a lookup, mean nothing."""
    if not is_in_order(column, index):
        labels = column.index
        if (extra := labels.nlevels - index.nlevels) > 0:  # groupby puts its keys in front
            labels = labels.droplevel(list(range(extra)))
        if labels.equals(index) or labels.nlevels != index.nlevels:
            return with_labels(column, index)
        codes = pd.factorize(index.append(labels), use_na_sentinel=False)[0].reshape(2, -1)
        if np.array_equal(*np.sort(codes, axis=1)):
            if not index.is_unique:
                raise FormulaError(
                    f"{text} gives its values in another order than the rows', and the data's "
                    "index repeats, so they cannot be matched. Use data.reset_index(drop=True)."
                )
            column = column.take(labels.get_indexer(index))
    return with_labels(column, index)
