"""The weights of the rows to predict: their shares in an average, and their precisions.

In go an Estimate, the new rows or None, and what the caller gave. Out comes a value for each row.
"""

from typing import Any

import numpy as np
import pandas as pd

from dyadic_econ._data.columns import as_floats
from dyadic_econ._data.source import Source
from dyadic_econ._index.estimate import IndexEstimate
from dyadic_econ._util.messages import check_numbers, warn
from dyadic_econ.errors import DataError, DataWarning


def shares_of(estimate: IndexEstimate, exog: Any, given: Any) -> Any:
    """The rows' weights in an average."""
    schema = estimate.schema
    if given is None and exog is None:
        return estimate.fit.problem.population
    if given is None:
        given = schema.population(exog) if schema.population_columns else 1.0
    return _by_row(estimate, exog, given, "agg_weights")


def precision_of(estimate: IndexEstimate, exog: Any, given: Any) -> Any:
    """The weight by which the error variance is divided for each row's outcome."""
    schema = estimate.schema
    if given is None and exog is None:
        problem = estimate.fit.problem
        return problem.weights / problem.population  # a count or a share is no precision
    if given is None and schema.weighted:
        source = _source(exog)
        if schema.precision_column and schema.precision_column in source.frame.columns:
            values = as_floats(source.column(schema.precision_column, source.chosen), "weights")
            return np.where(values > 0, values, np.nan)  # the fit takes any other for missing
        warn(
            DataWarning,
            "The model has weights, but none were found for the new rows, so the spread of an "
            "outcome is that at a weight of one. To use theirs, pass weights=.",
        )
    return 1.0 if given is None else _by_row(estimate, exog, given, "weights")


def _source(exog: Any) -> Source:
    return Source.of(pd.DataFrame(exog) if isinstance(exog, np.ndarray | list) else exog)


def _by_row(estimate: IndexEstimate, exog: Any, given: Any, name: str) -> Any:
    """Read a number, or a value for each row to predict, as any other column is read."""
    if isinstance(given, str) or np.ndim(given):
        if exog is None:
            source, rows = estimate.design.source, estimate.design.rows[estimate.data.kept]
        else:
            source = _source(exog)
            rows = source.chosen
        given = as_floats(source.values(given, rows, name), name)
    values = check_numbers(name, given)
    if (values < 0).any() or not values.any():
        raise DataError(f"{name} needs a positive number for each row.")
    return values
