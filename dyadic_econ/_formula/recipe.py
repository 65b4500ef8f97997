"""Make the regressors of new rows as those of the fit were made.

A `Recipe` holds the terms and all that they learned in the fit. New rows go in, and a matrix of
(rows, regressors) comes out. `_design` knows it by the protocol `RecipeLike`.
"""

import datetime
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from dyadic_econ._data.source import Source
from dyadic_econ._data.variable import Variable
from dyadic_econ._formula.coding import code_terms, stack
from dyadic_econ._formula.inputs import read_as_fitted
from dyadic_econ._formula.interpreter.expression import Expression
from dyadic_econ._formula.interpreter.factors import Categories, Numbers, Value, categorical
from dyadic_econ._formula.interpreter.indicators import argument_names, column_name
from dyadic_econ._formula.interpreter.memory import Memory
from dyadic_econ._formula.interpreter.rows import Factor
from dyadic_econ._formula.interpreter.scope import Scope
from dyadic_econ._formula.terms import Term
from dyadic_econ._util.messages import listing
from dyadic_econ._util.saved import HAD_CHANGED, HELD_ROWS, Lost, refuse_lost, saved
from dyadic_econ._util.typing import Floats
from dyadic_econ.errors import DataError, DyadicError, SavedResultsError


def expressions_in(terms: Iterable[Term]) -> dict[str, Expression]:
    """The terms' factors by their text, each once."""
    return {factor.text: factor for term in terms for factor in term.factors}


@saved("recipe")
@dataclass(frozen=True)
class Recipe:
    """How the regressors were made."""

    formula: tuple[Term, ...]
    scope: Scope
    variables: dict[str, Variable]
    outside: list[str]  # the variables that came from the caller, and not from the data
    memories: dict[str, Memory]  # by factor
    terms: dict[str, list[str]]  # the columns of each term, in order
    bases: dict[str, Any] = field(default_factory=dict)

    @property
    def names(self) -> list[str]:
        return [name for columns in self.terms.values() for name in columns]

    @property
    def plain(self) -> list[str]:
        """The columns of numbers that are a term of their own, and are in no other."""
        uses = [
            name for term in self.formula for factor in term.factors for name in factor.variables
        ]
        return [
            term_name
            for term_name, columns in self.terms.items()
            if columns == [term_name] and uses.count(term_name) == 1
        ]

    def indicators(self) -> dict[str, tuple[str, dict[str, Any]]]:
        """For each term that is one i(): its category, and the level of each column's name.

        The references are among them, though they have no column.
        """
        by_term = {}
        for term in self.formula:
            if len(term.factors) == 1 and (names := self.arguments_of_i(term.factors[0])):
                levels = self.memories[term.factors[0].text].levels or []
                by_term[term.name] = (
                    names[0],
                    {column_name(names, level): level for level in levels},
                )
        return by_term

    def arguments_of_i(self, factor: Expression) -> tuple[str, ...]:
        """Their names, if the factor is a call to our i() and not to the caller's."""
        callers_i = self.scope.get("i")
        return (
            ()
            if callable(callers_i) or isinstance(callers_i, Lost)
            else argument_names(factor, factor.tree)
        )

    def without_rows(self, holds_rows: Callable[[Any], bool]) -> "Recipe":
        """A copy that holds no row of the fit, and only the objects that new rows can use."""
        scope, memories = Scope(), {}
        for text, expression in expressions_in(self.formula).items():
            memory = self.memories[text]
            memories[text] = memory.without_rows(expression, self.scope)
            changed = self._has_changed(expression, memory)
            for name in self.scope.keys() & {*expression.functions, *expression.variables}:
                if memory.labels and holds_rows(self.scope[name]):
                    scope[name] = Lost(name, HELD_ROWS)
                elif changed and Scope.is_opaque(self.scope[name]):  # no witness could show it
                    scope[name] = Lost(name, HAD_CHANGED)
                else:
                    scope.setdefault(name, self.scope[name])
        return replace(self, scope=scope, memories=memories)

    def _has_changed(self, expression: Expression, memory: Memory) -> bool:
        try:
            return memory.has_changed(expression, self.scope)
        except SavedResultsError:  # it is lost already, and says why
            return False
        except DyadicError:
            return True

    def callers_objects(self) -> dict[str, Any]:
        """By name, the caller's functions and tables, and what each transform learned."""
        return {**{text: memory.learned for text, memory in self.memories.items()}, **self.scope}

    def matrix(self, values: Mapping[str, Value], rows: int) -> Floats:
        """The fit's columns, in their order, from the factors' values on some complete rows."""
        coded = code_terms(self.formula, values, rows)
        by_name = {column.name: column.values for term in coded.values() for column in term}
        if absent := [name for name in self.names if name not in by_name]:
            raise DataError(f"The new rows do not give the model's columns {listing(absent)}.")
        return stack([by_name[name] for name in self.names], rows)

    def apply(self, source: Source) -> Floats:
        """Return the regressors of new rows, with NaN where they cannot be made."""
        size = len(source.chosen)
        x = np.full((size, len(self.names)), np.nan)
        if not size:
            return x
        columns, unusable = read_as_fitted(self.variables, self.outside, source)
        values = {}
        for text, expression in expressions_in(self.formula).items():
            memory = self.memories[text]
            refuse_lost([memory.learned, memory.levels], f"what {text} learned from the data")
            factor = Factor(expression, columns, self.scope, source.index, memory)
            values[text] = value = self._as_fitted(factor, memory)
            unusable |= value.missing() if memory.guessed else value.missing() | factor.guessed()
        rows = np.flatnonzero(~unusable)
        usable = {text: value.take(rows) for text, value in values.items()}
        with np.errstate(invalid="ignore"):
            x[rows] = self.matrix(usable, len(rows))
        return x

    def _as_fitted(self, factor: Factor, memory: Memory) -> Value:
        """A factor's value on new rows, coded on the levels that it had in the fit."""
        text, value = factor.expression.text, factor.value
        factor.check_against_fit()
        if memory.rows is None and memory.levels:
            value = _as_in_format_1(value, memory.levels, text)
        if isinstance(value, Categories) and memory.levels is not None:
            return value.among(memory.levels)
        if isinstance(value, Numbers) and memory.levels is None:
            return value
        if value.missing().all() and memory.levels is not None:  # a column of gaps has no type
            return Categories(np.full(len(value.missing()), -1), memory.levels, text=text)
        kind = "numbers" if memory.levels is None else "a category"
        raise DataError(f"{text} was {kind} in the fit, but is not in the new rows. Convert it.")


def _as_in_format_1(value: Value, levels: list[Any], text: str) -> Categories:
    """Convert a value to the levels that a result saved in format 1 holds.

    Its categories could come from numbers, and it held huge integers as floats and days as dates.
    """
    if isinstance(value, Numbers):
        value = replace(categorical(value.columns(False)[0].values), text=text)

    def as_then(level: Any) -> Any:
        if isinstance(level, int) and isinstance(levels[0], float):
            return float(level)
        if isinstance(level, int) and level - 2**64 in levels:  # unsigned integers wrapped around
            return level - 2**64
        is_day = isinstance(level, pd.Timestamp) and type(levels[0]) is datetime.date
        return level.date() if is_day and level == level.normalize() else level

    return replace(value, levels=[as_then(level) for level in value.levels])
