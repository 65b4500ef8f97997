"""The objects that a formula may name, other than its columns.

A name goes in. Out comes the caller's function or constant, or else the one that every formula
knows, such as log, C or i.
"""

import builtins
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS

from dyadic_econ._formula.interpreter.expression import Expression
from dyadic_econ._formula.interpreter.factors import categorical
from dyadic_econ._formula.interpreter.indicators import indicators
from dyadic_econ._util.saved import Lost, State, first_lost, refuse_lost, saved
from dyadic_econ.errors import FormulaError


def _exp10(values: Any) -> Any:
    return np.power(10.0, values)  # formulaic's own gives values**10


def _offset(values: Any) -> Any:
    """The formula's offset(): it only marks its term."""
    return 1.0 * values


BUILT_IN = {**TRANSFORMS, "C": categorical, "exp10": _exp10, "i": indicators, "offset": _offset}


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
        """Whether we cannot tell what an object does with the rows that it is given."""
        return not (np.isscalar(value) or isinstance(value, np.ufunc) or value is np or value is pd)

    def function(self, name: str) -> Any:
        """Find a name that is called. A loop's variable i does not hide the formula's i()."""
        value = self.find(name)
        return value if callable(value) else BUILT_IN.get(name, value)

    def find(self, name: str) -> Any:
        """The caller's object of this name, or else the one that every formula knows."""
        if isinstance(value := self.get(name), Lost):
            refuse_lost(value, f"your {name!r}")
        for namespace in (self, BUILT_IN, vars(builtins)):
            if name in namespace:
                return namespace[name]
        raise FormulaError(f"The formula needs {name!r}, which is neither a column nor known.")
