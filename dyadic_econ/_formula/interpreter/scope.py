"""What the names in a formula stand for: columns, or the caller's functions and constants."""

import builtins
import copy
import inspect
from collections import ChainMap
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS
from patsy import EvalEnvironment

from dyadic_econ._data.kinds import canonical
from dyadic_econ._data.source import Source
from dyadic_econ._design.offsets import as_numbers
from dyadic_econ._formula.interpreter.expression import SPELLING, Expression
from dyadic_econ._formula.interpreter.factors import categorical
from dyadic_econ._formula.interpreter.indicators import indicators
from dyadic_econ._util.messages import check_count, suggestion
from dyadic_econ._util.saved import Lost, State, first_lost, refuse_lost, saved
from dyadic_econ._util.typing import Ints
from dyadic_econ.errors import FormulaError


def _exp10(values: Any) -> Any:
    return np.power(10.0, values)  # formulaic's own gives values**10


BUILT_IN = {**TRANSFORMS, "C": categorical, "exp10": _exp10, "i": indicators, "offset": as_numbers}
ARRAYS = np.ndarray | pd.Series | pd.DataFrame | pd.Index | pd.api.extensions.ExtensionArray | list


def caller_namespace(eval_env: int | Mapping[str, Any]) -> Mapping[str, Any]:
    """The names visible to whoever called the function that calls this one."""
    if isinstance(eval_env, EvalEnvironment):
        return ChainMap(eval_env.namespace)  # patsy's own is no Mapping
    if isinstance(eval_env, Mapping):
        return eval_env
    frame = inspect.currentframe()
    for _ in range(check_count("eval_env", eval_env) + 2):
        frame = frame.f_back if frame else None
    return ChainMap(dict(frame.f_locals), frame.f_globals) if frame else {}


@saved("scope")
class Scope(dict[str, Any]):
    """The caller's functions and constants that a formula uses. They are saved by value."""

    def _saved_state(self) -> State:
        return {"objects": dict(self)}

    def _restore_state(self, state: State) -> None:
        self.update({name: first_lost(value) or value for name, value in state["objects"].items()})

    def serves(self, expression: Expression) -> bool:
        """Whether a factor uses the caller's functions or containers, which we cannot see into."""
        used = [self[name] for name in expression.functions + expression.variables if name in self]
        return any(map(self.is_opaque, used))

    @staticmethod
    def is_opaque(value: Any) -> bool:
        return not (np.isscalar(value) or isinstance(value, np.ufunc) or value is np or value is pd)

    def function(self, name: str) -> Any:
        """The same for a name that is called. A loop's i does not hide the formula's i()."""
        found = self.find(name)
        return found if callable(found) else BUILT_IN.get(name, found)

    def find(self, name: str) -> Any:
        """The caller's object of this name, or else the one that every formula knows."""
        if isinstance(value := self.get(name), Lost):
            refuse_lost(value, f"your {name!r}")
        for known in (self, BUILT_IN, vars(builtins)):
            if name in known:
                return known[name]
        raise FormulaError(f"The formula needs {name!r}, which is neither a column nor known.")


def resolve(
    expressions: Iterable[Expression], source: Source, context: Mapping[str, Any]
) -> tuple[dict[str, Any], Scope]:
    """Return the chosen rows of each variable, and the other objects that the terms need."""
    columns: dict[str, Any] = {}
    scope, rows = Scope(), source.chosen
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
            elif name in context and expression.column() != name:
                # A copy, so that a later change to a lookup table leaves the predictions alone.
                scope[name] = copy.copy(value) if isinstance(value, ARRAYS | dict) else value
            elif name in (expression.column(), "i") or not (
                name in BUILT_IN or hasattr(builtins, name)
            ):
                _refuse_attribute(name, source)
                source.column(name, rows)  # raises, with the nearest spelling
    return columns, scope


def _refuse_attribute(name: str, source: Source) -> None:
    if "." in name and name.split(".")[0] in source.frame.columns:
        raise FormulaError(f"There is no column {name!r}. For Python code, write I({name}).")


def numbered(values: pd.Series) -> pd.Series:
    """A column in its canonical type, indexed by position."""
    index = values.index
    if isinstance(index, pd.RangeIndex) and (index.start, index.step) == (0, 1):
        return canonical(values)
    array = values.to_numpy() if isinstance(values.dtype, np.dtype) else values.array
    return canonical(pd.Series(array, dtype=values.dtype, copy=False))


def _is_column(value: Any, source: Source) -> bool:
    listed = isinstance(value, ARRAYS) or type(value).__module__.startswith("polars.series")
    if not listed or getattr(value, "ndim", 1) == 0:
        return False
    return len(value) in (len(source.frame), len(source.chosen))


def _outside(value: Any, source: Source, rows: Ints, name: str) -> Any:
    if np.ndim(value) == 1:
        return numbered(source.values(value, rows, repr(name)))
    labelled = isinstance(value, pd.DataFrame)
    position = pd.Series(np.arange(len(value)), value.index if labelled else None)
    found = source.values(position if labelled else position.to_numpy(), rows, repr(name))
    if labelled:
        return value.take(found.to_numpy()).reset_index(drop=True)
    return np.asarray(value)[found.to_numpy()]


def _find_function(name: str, context: Mapping[str, Any], scope: Scope) -> None:
    value = context.get(name)
    home = str(getattr(value, "__module__", "")).split(".")[0]
    # math.log cannot take a column, a logger called log is no transform, and patsy's C, I and Q
    # work only inside patsy.
    stands_in = home == "math" or (home in ("patsy", "formulaic") and name in ("C", "I", "Q"))
    if callable(value) and not (stands_in and name in BUILT_IN):
        scope[name] = value
    elif name not in BUILT_IN and not hasattr(builtins, name):
        if not isinstance(getattr(np, name, None), np.ufunc):
            hint = suggestion(name, [*SPELLING, *BUILT_IN])
            raise FormulaError(f"There is no function {name!r}.{hint}")
        scope[name] = getattr(np, name)
