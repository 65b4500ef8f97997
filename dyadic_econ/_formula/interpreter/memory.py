"""What a factor learned from the fit's rows, which it needs again on new rows.

A `Factor` fills the memory in the fit, and it is saved with the results. Its witness is a few rows
with their values: computing those again shows whether the caller's function has changed since.
"""

import warnings
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from dyadic_econ._formula.interpreter.evaluate import Evaluation
from dyadic_econ._formula.interpreter.expression import Expression
from dyadic_econ._formula.interpreter.factors import Numbers, Value
from dyadic_econ._formula.interpreter.made_up import made_up
from dyadic_econ._formula.interpreter.scope import Scope
from dyadic_econ._util.saved import saved
from dyadic_econ.errors import DyadicError


@saved("memory")
@dataclass
class Memory:
    """What a factor learned from the fit's rows."""

    learned: dict[str, Any] = field(default_factory=dict)  # by the code of each transform
    levels: list[Any] | None = None  # of a category
    guessed: bool = False  # whether a comparison decided rows in which a value was missing
    # For a factor that reads other rows, a digest of the fit's; "" if it reads none.
    rows: str | None = ""
    labels: str = ""  # a digest of the fit's index, if the factor cannot do without those rows
    # The columns, labels and value of a few rows. remove_data puts made-up rows in their place.
    witness: tuple[dict[str, Any], pd.Index, Value] | None = None

    def has_changed(self, expression: Expression, scope: Scope) -> bool:
        """Whether the factor gives other values on the witness's rows than it did."""
        if not self.witness:
            return False
        columns, index, value = self.witness
        now = Evaluation(expression, columns, scope, index, self.learned).value
        return type(now) is not type(value) or bool(value.differs(now).any())

    def without_rows(self, expression: Expression, scope: Scope) -> "Memory":
        """A copy whose witness is made up, or absent if the factor does not take such rows."""
        if not self.witness:
            return self
        rng, index = np.random.default_rng(0), pd.RangeIndex(len(self.witness[1]))
        try:
            with warnings.catch_warnings(action="ignore"):  # they would be about no real row
                columns = {name: made_up(column, rng) for name, column in self.witness[0].items()}
                value = Evaluation(expression, columns, scope, index, self.learned).value
                memory = replace(self, witness=(columns, index, without_coding(value)))
                if not memory.has_changed(expression, scope):
                    return memory
        except (DyadicError, TypeError, ValueError, OverflowError):
            pass
        return replace(self, witness=None)


def without_coding(value: Value) -> Value:
    """The value without its contrasts, which a witness does not need."""
    return value if isinstance(value, Numbers) else replace(value, contrasts=None)
