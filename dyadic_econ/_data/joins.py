"""The steps that every join shares: read the keys, find their rows, and take the values there.

Columns of ids go in. Out come the positions of the matching rows, with -1 where there is none, and
then the values at those positions. No step can add, drop or reorder a row.
"""

from collections.abc import Iterable, Mapping, Set
from typing import Any

import numpy as np
import pandas as pd

from dyadic_econ._data.ids import NA_ADVICE, Coded, code
from dyadic_econ._data.kinds import EXACT_INTEGERS
from dyadic_econ._data.source import Source
from dyadic_econ._data.spelling import lookalikes
from dyadic_econ._util.messages import listing, warn
from dyadic_econ._util.typing import Ints, Mask
from dyadic_econ.errors import DataError, MissingIdWarning, OptionError, SimilarIdsWarning


def as_names(given: Any, option: str) -> list[Any]:
    """Read none, one or several names of columns, each once."""
    if given is None:
        return []
    if isinstance(given, str | int):
        return [given]
    if isinstance(given, Iterable) and not isinstance(given, pd.Series | pd.DataFrame | Mapping):
        names = sorted(given, key=str) if isinstance(given, Set) else list(given)
        if all(map(pd.api.types.is_hashable, names)):
            return list(dict.fromkeys(names))
    raise OptionError(f"{option} takes names of columns, not a {type(given).__name__}.")


def column_or_level(source: Source, name: Any) -> pd.Series:
    """A column, or else the level of the index that has this name."""
    if not pd.api.types.is_hashable(name) or name is None:
        raise OptionError(f"Give the name of one column, not a {type(name).__name__}.")
    if name not in source.frame.columns and name in source.frame.index.names:
        return pd.Series(source.frame.index.get_level_values(name))
    return source.column(name, source.everything)


def code_key(source: Source, name: Any) -> Coded:
    """Code a column to join on, and warn of the rows that cannot be joined for lack of it."""
    coded = code(column_or_level(source, name), f"Column {name!r}")
    if (lacking := np.flatnonzero(coded.codes < 0)).size:
        warn(
            MissingIdWarning,
            f"{name!r} is missing or blank in {source.show(lacking)}, where the new values are "
            f"missing too. {NA_ADVICE}",
        )
    return coded


def warn_of_lookalikes(labels: pd.Index, where: str) -> None:
    if labels.dtype == object:
        for text in lookalikes(labels.tolist(), where):
            warn(SimilarIdsWarning, text)


def code_nodes(labels: Iterable[Any], what: str) -> Coded:
    """Code a list that must name each node once."""
    coded = code(pd.Series(list(labels), dtype=object), f"A label in {what}")
    if (lacking := np.flatnonzero(coded.codes < 0)).size:
        raise DataError(
            f"In {what}, a label is missing or blank at position {listing(lacking)}. {NA_ADVICE}"
        )
    if (repeated := np.bincount(coded.codes) > 1).any():
        raise DataError(
            f"In {what}, these nodes are repeated: {listing(coded.labels[repeated])}. "
            "Name each node once."
        )
    return coded


def joint_keys(units: Ints, times: Ints, periods: int) -> Ints:
    """One integer for each row's unit and period, or -1 if it lacks either."""
    return np.where((units < 0) | (times < 0), -1, units * periods + times)


def is_repeated(keys: Ints) -> Mask:
    """Mark every row whose key another row has too. A missing key repeats nothing."""
    return pd.Index(keys).duplicated(keep=False) & (keys >= 0)


def find_rows(keys: Ints, wanted: Ints) -> Ints:
    """The row that has each wanted key, or -1. No key is repeated, and -1 matches nothing."""
    rows = np.flatnonzero(keys >= 0)
    return through(pd.Index(keys[rows]).get_indexer(wanted), rows)


def through(places: Ints, table: Ints) -> Ints:
    """table[places], in which a place of -1 stays -1."""
    return np.append(table, -1)[places]


def take_or_missing(values: pd.Series, rows: Ints) -> Any:
    """An array of the values in these rows, which is missing where a row is -1."""
    dtype = values.dtype
    if isinstance(dtype, np.dtype) and (rows < 0).any():
        # pandas would make objects of truth values, and round large integers.
        large = dtype.kind in "iu" and (values.astype(float).abs() >= EXACT_INTEGERS).any()
        if dtype.kind == "b" or large:
            values = values.convert_dtypes()
    array = values.to_numpy() if isinstance(values.dtype, np.dtype) else values.array
    return pd.api.extensions.take(array, rows, allow_fill=True)
