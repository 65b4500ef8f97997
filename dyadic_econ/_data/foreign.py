"""Read what other libraries offer in place of a column: expressions, and their own arrays.

The caller's argument goes in, and something that pandas can read comes out.
"""

from typing import Any

import numpy as np
import pandas as pd

from dyadic_econ.errors import DataError


def library(value: Any) -> str:
    return type(value).__module__.split(".")[0]


def is_expression(value: Any) -> bool:
    """Whether a value is a rule for making a column, such as pl.col('k') > 2."""
    named = any(kind.__name__ in ("Expr", "Expression", "Then") for kind in type(value).__mro__)
    return named and library(value) in ("polars", "pandas", "pyarrow", "narwhals")


def computed(given: Any, data: Any, what: str) -> Any:
    """The values of an expression on a frame of the same library. Anything else stays as it is."""
    if not is_expression(given) or library(given) != library(data):
        return given
    try:
        if isinstance(data, pd.DataFrame):
            return data.assign(_computed=given)["_computed"].rename(None)
        table = data.lazy().select(given).collect()
        if table.height == 1:  # a constant, which stands for every row
            return np.repeat(table.to_numpy(), data.lazy().collect().height, axis=0).squeeze(1)
        # Only a column as it stands keeps its name, under which new rows are read.
        return table.to_numpy().squeeze(1) if not given.meta.is_column() else table.to_series()
    except Exception as error:  # an expression is the caller's code, and may raise anything
        raise DataError(
            f"Cannot compute one column from the expression for {what}: {error}"
        ) from error


def as_array(given: Any, what: str) -> Any:
    """Another library's column as NumPy's or pandas', with its gaps. Refuse an expression."""
    if is_expression(given):
        raise DataError(
            f"{what} is a {library(given)} expression, which cannot be computed here. Make it a "
            "column of the data, and pass that column."
        )
    if isinstance(given, np.ma.MaskedArray):  # NumPy would uncover the masked values
        return np.where(np.ma.getmaskarray(given), np.array(None), given.data)
    if library(given) == "polars":
        if not hasattr(given, "to_numpy"):
            raise DataError(f"{what} is a {type(given).__name__}. Collect it, and pass one column.")
        return given.to_numpy()
    return np.asarray(given) if library(given) == "pyarrow" else given
