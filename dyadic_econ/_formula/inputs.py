"""Read what a formula's names stand for: columns of the frame, or objects of the caller's.

The source and the caller's namespace go in. Out come typed columns, which are canonical and indexed
by position, and a `Scope` of the other objects. The interpreter sees only those.
"""

import builtins
import copy
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dyadic_econ._data.kinds import gaps_in, numbered
from dyadic_econ._data.source import Source
from dyadic_econ._data.variable import Variable
from dyadic_econ._design.structure import SPELLING
from dyadic_econ._formula.interpreter.expression import Expression
from dyadic_econ._formula.interpreter.scope import BUILT_IN, Scope
from dyadic_econ._util.messages import suggestion
from dyadic_econ._util.saved import refuse_lost
from dyadic_econ._util.typing import Ints, Mask
from dyadic_econ.errors import DataError, FormulaError

ARRAYS = np.ndarray | pd.Series | pd.DataFrame | pd.Index | pd.api.extensions.ExtensionArray | list


class Inputs(NamedTuple):
    """All that some terms read."""

    columns: dict[str, Any]  # each variable on the chosen rows: a typed column, or a matrix
    outside: list[str]  # the variables that came from the caller, and not from the frame
    scope: Scope


def read_inputs(
    expressions: Iterable[Expression], source: Source, context: Mapping[str, Any]
) -> Inputs:
    """Read each name of a fit's factors, once. A column wins over the caller's variable."""
    columns: dict[str, Any] = {}
    outside, scope, rows = [], Scope(), source.chosen
    for expression in expressions:
        for name in expression.functions:
            _find_function(name, context, scope)
        for name in expression.variables:
            value: Any = context.get(name)
            if name in columns:
                continue
            if name in source.frame.columns:
                columns[name] = numbered(source.column(name, rows))
            elif name not in expression.tables and _is_column(value, source):
                columns[name] = _outside(value, source, rows, name)
                outside.append(name)
            elif name in context and expression.column() != name:
                # A copy, so that a later change to a lookup table leaves the predictions alone.
                scope[name] = copy.copy(value) if isinstance(value, ARRAYS | dict) else value
            elif name in (expression.column(), "i") or not _is_built_in(name):
                _refuse_attribute(name, source)
                source.column(name, rows)  # raises, with the nearest spelling
    return Inputs(columns, outside, scope)


def read_as_fitted(
    variables: Mapping[str, Variable], outside: Sequence[str], source: Source
) -> tuple[dict[str, Any], Mask]:
    """Read new rows' variables in the fit's kinds; also mark the rows with an unseen category."""
    for name in outside:
        if name not in source.frame.columns:
            raise DataError(
                f"The formula took {name!r} from outside the data, with a value for each row "
                "of the fit. New rows need their own values: give them a column of that name."
            )
    columns, unseen = {}, np.zeros(len(source.chosen), dtype=bool)
    for name, variable in variables.items():  # None, in a result saved in format 1
        refuse_lost(variable and variable.categories, f"the categories of {name!r}")
        given = numbered(source.column(name, source.chosen))
        columns[name] = given if variable is None else variable.read(given, name)
        unseen |= gaps_in(columns[name]) & ~gaps_in(given)
    return columns, unseen


def _is_built_in(name: str) -> bool:
    return name in BUILT_IN or hasattr(builtins, name)


def _refuse_attribute(name: str, source: Source) -> None:
    """Explain x.T, which formulaic reads as the name of a column and not as code."""
    if "." in name and name.split(".")[0] in source.frame.columns:
        raise FormulaError(f"There is no column {name!r}. For Python code, write I({name}).")


def _is_column(value: Any, source: Source) -> bool:
    """Whether one of the caller's objects has a value for each row."""
    listed = isinstance(value, ARRAYS) or type(value).__module__.startswith("polars.series")
    if not listed or getattr(value, "ndim", 1) == 0:
        return False
    return len(value) in (len(source.frame), len(source.chosen))


def _outside(value: Any, source: Source, rows: Ints, name: str) -> Any:
    """The chosen rows of a vector or a matrix that is not in the frame."""
    if np.ndim(value) == 1:
        return numbered(source.values(value, rows, repr(name)))
    labelled = isinstance(value, pd.DataFrame)
    position = pd.Series(np.arange(len(value)), value.index if labelled else None)
    places = source.values(position if labelled else position.to_numpy(), rows, repr(name))
    if labelled:
        return value.take(places.to_numpy()).reset_index(drop=True)
    return np.asarray(value)[places.to_numpy()]


def _find_function(name: str, context: Mapping[str, Any], scope: Scope) -> None:
    """Put the function of this name in the scope, unless every formula knows it."""
    value = context.get(name)
    library = str(getattr(value, "__module__", "")).split(".")[0]
    # math.log cannot take a column, a logger called log is no transform, and patsy's C, I and Q
    # work only inside patsy.
    is_namesake = library == "math" or (
        library in ("patsy", "formulaic") and name in ("C", "I", "Q")
    )
    if callable(value) and not (is_namesake and name in BUILT_IN):
        scope[name] = value
    elif not _is_built_in(name):
        if not isinstance(getattr(np, name, None), np.ufunc):
            hint = suggestion(name, [*SPELLING, *BUILT_IN])
            raise FormulaError(f"There is no function {name!r}.{hint}")
        scope[name] = getattr(np, name)
