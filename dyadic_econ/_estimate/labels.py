"""Read values that the caller gives for the coefficients: by their labels, if they carry any.

A Series or a frame goes in, and a plain array in the order of ``params`` comes out. Whatever has no
labels, or only the numbering 0, 1, 2 that pandas gives by default, passes through as it is.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from dyadic_econ._data.source import as_frame
from dyadic_econ._util.messages import listing
from dyadic_econ.errors import OptionError


def is_labelled(labels: pd.Index) -> bool:
    """Whether an axis names its entries, and does not only number them."""
    return labels.dtype.kind not in "iu"


def weights_by_name(given: Any, names: Sequence[str], omitted: Mapping[str, str]) -> Any:
    """The weights of linear combinations. A coefficient that is not named has a weight of zero."""
    if isinstance(given, list) and any(isinstance(each, pd.Series) for each in given):
        return [weights_by_name(each, names, omitted) for each in given]
    if hasattr(given, "columns"):
        given = as_frame(given)
    if not isinstance(given, pd.Series | pd.DataFrame):
        return given
    table = given.to_frame().T if given.ndim == 1 else given
    if not is_labelled(table.columns) or (given.ndim == 1 and _holds_text(given)):
        return given.to_numpy().tolist()
    _refuse_repeats(table.columns)
    for name in table.columns.difference(names, sort=False):
        if name not in omitted or table[name].ne(0).any():
            why = f", since it is {omitted[name]}" if name in omitted else ""
            raise OptionError(
                f"There is no coefficient {name!r}{why}. The coefficients are {listing(names, 20)}."
            )
    weights = table.reindex(columns=names, fill_value=0).to_numpy(dtype=float)
    if not np.isfinite(weights).all():
        raise OptionError("A weight on a coefficient is missing or infinite. Use fillna(0).")
    return weights[0] if given.ndim == 1 else weights


def in_order(given: Any, labels: Sequence[Any], what: str) -> Any:
    """A Series, or a square frame such as a covariance, with an entry for each of the labels."""
    if not isinstance(given, pd.Series | pd.DataFrame):
        return given
    for axis, own in enumerate(given.axes):
        if is_labelled(own):
            _refuse_repeats(own)
            if absent := [label for label in labels if label not in own]:
                raise OptionError(
                    f"{what} is matched by its labels, and lacks {listing(absent, 20)}. To match "
                    "it by position, pass its to_numpy()."
                )
            given = given.take(own.get_indexer(labels), axis=axis)
    return given.to_numpy()


def _holds_text(values: pd.Series) -> bool:
    return any(isinstance(value, str) for value in values)


def _refuse_repeats(labels: pd.Index) -> None:
    if not labels.is_unique:
        raise OptionError(
            f"The labels {listing(labels[labels.duplicated()].unique())} are repeated."
        )
