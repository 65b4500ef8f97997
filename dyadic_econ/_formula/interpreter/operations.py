"""Apply one operator or function to columns, so that their types cannot change the answer.

A function and its arguments go in, and a typed column comes out. Where integers would overflow, or
truth values would not add up, the result is the one that floats give.
"""

import operator
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from formulaic.materializers.types import FactorValues

from dyadic_econ._data.columns import as_floats
from dyadic_econ._data.kinds import (
    EXACT_INTEGERS,
    INT64,
    NUMBERS,
    as_truth,
    canonical,
    gaps_in,
    kind_of,
    uncategorised,
)
from dyadic_econ._data.precision import restore_decimals
from dyadic_econ._formula.interpreter.order import with_labels
from dyadic_econ._util.typing import Floats, Mask
from dyadic_econ.errors import DyadicError, FormulaError

Function = Callable[..., Any]


class Operation:
    """A function and its arguments, some of which have a value for each row."""

    def __init__(self, function: Function, arguments: Sequence[Any], by_row: list[bool]) -> None:
        self.function, self.arguments, self.by_row = function, arguments, by_row
        self.columns = [
            value for value, is_column in zip(arguments, by_row, strict=True) if is_column
        ]

    def changed(self, change: Function) -> "Operation":
        """The same operation on other forms of its columns."""
        arguments = [
            change(argument) if is_column else argument
            for argument, is_column in zip(self.arguments, self.by_row, strict=True)
        ]
        return Operation(self.function, arguments, self.by_row)

    def relabelled(self, index: pd.Index) -> Any:
        """The result when the columns have these labels."""
        return self.changed(lambda column: with_labels(column, index)).plain()

    def at_its_constants(self) -> "Operation":
        """The same comparison, in which a single-precision 0.1 counts as the formula's 0.1."""
        constants: list[float] = []
        for argument, is_column in zip(self.arguments, self.by_row, strict=True):
            if not is_column:
                several = isinstance(argument, list | tuple | set | dict | np.ndarray)
                values = argument if several else [argument]
                constants += [value for value in values if isinstance(value, float)]

        def change(column: Any) -> Any:
            if not isinstance(column, pd.Series) or kind_of(column) != "float":
                return column
            return pd.Series(restore_decimals(column.to_numpy(), constants), column.index)

        return self.changed(change) if constants else self

    def gaps(self) -> Mask:
        """The rows in which any of the columns is missing."""
        return np.any([gaps_in(column) for column in self.columns], axis=0)

    def plain(self) -> Any:
        """The result with no checks."""
        result = self.function(*self.arguments)
        return tidy(result, len(self.columns[0])) if self.columns else result

    def run(self, check: bool = True) -> Any:
        """Return the result. With check, make sure that it is the one that floats would give."""
        try:
            result = self.plain()
        except (DyadicError, MemoryError):
            raise
        except Exception:  # NumPy has no integer powers below zero, and no integer for NaN
            with suppress(Exception):
                return self.changed(widened).plain()
            with suppress(Exception):
                if self.columns and self.gaps().any():
                    return self.on(~self.gaps())
            raise
        return self._checked(result) if check else result

    def on(self, rows: Mask) -> Any:
        """Run on some rows, and leave the others missing."""
        if rows.all():
            return self.run(check=False)
        part = self.changed(lambda column: column[rows])
        return _spread(part.run(check=False), rows)

    def _checked(self, result: Any) -> Any:
        """Run again in floats, and return that result if it differs.

        Integers wrap around when they overflow, and NumPy adds True and True to True.
        """
        kinds = {kind_of(column) for column in self.columns if np.ndim(column) == 1}
        as_given = _numbers(result) if kinds & {"truth", "integer"} else None
        if as_given is None:
            return result
        for widen in (widened, _widened_integers):
            with suppress(Exception):
                widened_result = self.changed(widen).plain()
                in_floats = _numbers(widened_result)
                if in_floats is None or np.allclose(
                    as_given, in_floats, rtol=1e-9, atol=0, equal_nan=True
                ):
                    return result
                # Floats lose the last digits of huge ids, so they count only if integers overflow.
                huge = any(_largest(column) > EXACT_INTEGERS for column in self.columns)
                return result if huge and _largest(in_floats) < INT64 else widened_result
        return result


def _labelled(value: Any) -> bool:
    return isinstance(value, pd.Series | pd.DataFrame)


def _numbers(value: Any) -> Floats | None:
    """A result as floats, or None if it is not numbers."""
    if isinstance(value, FactorValues):
        return None
    if isinstance(value, pd.Series):
        return as_floats(value, "") if kind_of(value) in NUMBERS else None
    array = np.asarray(value if isinstance(value, np.ndarray | np.number | pd.DataFrame) else None)
    return array.astype(float) if array.dtype.kind in "biuf" else None


def _largest(value: Any) -> float:
    numbers = _numbers(value)
    return 0.0 if numbers is None else float(np.abs(np.nan_to_num(numbers)).max())


def widened(column: Any) -> Any:
    """Floats for integers and truth values, and a categorical's own values."""
    column = uncategorised(column) if isinstance(column, pd.Series) else column
    floats = _numbers(column)
    if floats is None or isinstance(column, pd.DataFrame):
        return column
    return pd.Series(floats, column.index) if isinstance(column, pd.Series) else floats


def _widened_integers(column: Any) -> Any:
    return widened(column) if np.ndim(column) == 1 and kind_of(column) == "integer" else column


def tidy(result: Any, rows: int) -> Any:
    """Give a new column its canonical type."""
    if isinstance(result, FactorValues) or not isinstance(getattr(result, "shape", 0), tuple):
        return result
    if result.shape != (rows,) or (isinstance(result, np.ndarray) and result.dtype.kind != "O"):
        return result
    return canonical(pd.Series(result, copy=False))


def _spread(result: Any, rows: Mask) -> Any:
    """Put the results for some rows in their places among all the rows."""
    if isinstance(result, FactorValues):
        metadata = result.__formulaic_metadata__
        return FactorValues(_spread(result.__wrapped__, rows), metadata=metadata)
    if isinstance(result, dict):
        return {key: _spread(column, rows) for key, column in result.items()}
    if np.ndim(result) == 0:
        return result
    if isinstance(result, np.ndarray) and result.ndim > 1:
        matrix = np.full((len(rows), *result.shape[1:]), np.nan)
        matrix[rows] = result
        return matrix
    result = result if _labelled(result) else pd.Series(result)
    if result.ndim == 1 and result.dtype.kind in "biu":
        result = result.convert_dtypes()
    return tidy(result.set_axis(np.flatnonzero(rows)).reindex(range(len(rows))), len(rows))


def where(condition: Any, first: Any, second: Any) -> Any:
    """np.where, except that a missing condition gives a missing value, and not the first one."""
    unknown = np.asarray(pd.isna(condition))
    if np.ndim(condition) != 1 or not unknown.any():
        return np.where(condition, first, second)
    holds = as_floats(pd.Series(condition), "The condition of np.where") != 0
    return _spread(np.where(holds, first, second)[~unknown], ~unknown)


def logical(function: Function, *operands: Any) -> Any:
    """Apply &, |, ~ or ^, reading columns of zeros and ones as truth values."""
    columns = [
        pd.Series(value).reset_index(drop=True) if np.ndim(value) == 1 else None
        for value in operands
    ]
    truths = [None if value is None else as_truth(canonical(value)) for value in columns]
    if all(truth is not None for truth in truths):
        return function(*truths)
    if function is operator.xor:
        raise FormulaError("In Python, ^ is not a power. Write **, as in I(x**2).")
    if function is operator.invert:
        raise FormulaError("~ negates truth values only. For numbers, compare them: I(x == 0).")
    return function(*operands)
