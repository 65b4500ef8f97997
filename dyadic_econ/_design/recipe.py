"""What a design knows about the formula that made its regressors.

`_formula.recipe.Recipe` has these members. The types of its terms and memories belong to
that folder, so they are left open here.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol

from dyadic_econ._data.source import Source
from dyadic_econ._data.variable import Variable
from dyadic_econ._util.typing import Floats


class RecipeLike(Protocol):
    """Makes the regressors of new rows, and says how those of the fit were made."""

    @property
    def names(self) -> list[str]:
        """The names of the columns, in order."""

    @property
    def terms(self) -> dict[str, list[str]]:
        """For each term's name, the names of its columns."""

    @property
    def plain(self) -> list[str]:
        """The columns of numbers that are a term of their own, and are in no other."""

    @property
    def formula(self) -> Sequence[Any]:
        """The terms, each with its name and its factors."""

    @property
    def variables(self) -> Mapping[str, Variable]:
        """The kind that each variable had in the fit."""

    @property
    def outside(self) -> Sequence[str]:
        """The variables that came from the caller, and not from the data."""

    @property
    def scope(self) -> Mapping[str, Any]:
        """The caller's functions and constants that the terms use."""

    @property
    def memories(self) -> Mapping[str, Any]:
        """What each factor learned from the fit's rows, by the factor's text."""

    @property
    def bases(self) -> Mapping[str, Any]:
        """For each term that measures one category against a base level, that level."""

    def apply(self, source: Source) -> Floats:
        """The regressors of new rows, (rows, names), with NaN where they cannot be made."""

    def indicators(self) -> dict[str, tuple[str, dict[str, Any]]]:
        """For each term that is one i(): its category, and the level of each column's name."""

    def arguments_of_i(self, factor: Any) -> tuple[str, ...]:
        """The names of the arguments, if the factor is a call to i()."""

    def without_rows(self, holds_rows: Callable[[Any], bool]) -> "RecipeLike":
        """A copy that holds no row of the fit."""

    def callers_objects(self) -> dict[str, Any]:
        """By name, the caller's functions and tables, and what each transform learned."""
