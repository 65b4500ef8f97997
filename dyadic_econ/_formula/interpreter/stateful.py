"""Run transforms that learn from the data, such as center() and bs(), from formulaic or patsy.

The transform and a dict for its state go in. Out comes a plain function, which fills the state in
the fit, and reads it on new rows.
"""

from typing import Any

import numpy as np
import pandas as pd

from dyadic_econ._data.columns import as_floats
from dyadic_econ._data.kinds import NUMBERS, gaps_in, kind_of, uncategorised
from dyadic_econ._formula.interpreter.operations import Function, Operation
from dyadic_econ._util.typing import Mask


def is_stateful(function: Any) -> bool:
    marks = "__is_stateful_transform__", "__patsy_stateful_transform__"
    return any(getattr(function, mark, False) for mark in marks)


def with_state(function: Any, state: dict[str, Any], learn: bool) -> Function:
    """Bind a transform to a dict, which it fills when it learns and reads otherwise."""

    def from_formulaic(*args: Any, **kwargs: Any) -> Any:
        return function(*args, _state=state, **kwargs)

    def from_patsy(*args: Any, **kwargs: Any) -> Any:
        transform = function.__patsy_stateful_transform__()
        if learn:
            transform.memorize_chunk(*args, **kwargs)
            transform.memorize_finish()
            state.update(vars(transform))
        vars(transform).update(state)
        return transform.transform(*args, **kwargs)

    return from_patsy if hasattr(function, "__patsy_stateful_transform__") else from_formulaic


def on_finite_rows(operation: Operation) -> tuple[Any, Mask]:
    """Run a transform where its input is finite, since one NaN would spoil all that it learns.

    Also marks the rows where the input is infinite.
    """
    operation = operation.changed(_floats)
    infinite = np.zeros(len(operation.columns[0]), dtype=bool)
    for column in map(np.asarray, operation.columns):
        if column.dtype.kind == "f":
            infinite |= gaps_in(np.where(np.isinf(column), np.nan, 0.0))
    return operation.on(~operation.gaps() & ~infinite), infinite


def _floats(column: Any) -> Any:
    """A column of numbers as floats, and anything else as it is."""
    if np.ndim(column) == 1:
        values = uncategorised(pd.Series(column, copy=False))
        if kind_of(values) in NUMBERS:
            return pd.Series(as_floats(values, ""), copy=False)
    return column
