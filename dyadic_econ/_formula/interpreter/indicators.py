"""fixest's i(): a column for each level of a category, perhaps times a number.

In i(year, treated, ref=2000), the column of year k is (year == k) * treated, and 2000 has none.
"""

import ast
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from dyadic_econ._data.columns import as_floats
from dyadic_econ._data.kinds import NUMBERS, canonical, kind_of
from dyadic_econ._data.levels import find_levels, level_text
from dyadic_econ._formula.interpreter.expression import Expression, called
from dyadic_econ._formula.interpreter.factors import Categories, Column, Value, categorical
from dyadic_econ._util.messages import listing, plain
from dyadic_econ._util.saved import saved
from dyadic_econ._util.typing import Floats, Ints, Mask
from dyadic_econ.errors import FormulaError

ARGUMENTS = ("factor_var", "var")  # fixest's names for the first two


@saved("indicators")
@dataclass(frozen=True)
class Indicators(Categories):
    """The dummies of every level but the references, named as in 'year::2003:treated'."""

    times: Floats | None = None  # (rows,): the number that multiplies each dummy
    references: tuple[Any, ...] = ()
    names: tuple[str, ...] = ()  # of the category, and of any number

    def numbers(self) -> list[Floats]:
        return [] if self.times is None else [self.times]

    def missing(self) -> Mask:
        if self.times is None:
            return super().missing()
        # Where the number is zero, so is every column: the never treated need no event time.
        return (super().missing() & (self.times != 0)) | np.isnan(self.times)

    def take(self, rows: Ints) -> "Indicators":
        times = None if self.times is None else self.times[rows]
        return replace(self, codes=self.codes[rows], times=times)

    def among(self, levels: Sequence[Any]) -> Categories:
        """A level that is not among these makes its row missing, whatever the number."""
        recoded = super().among(levels)
        assert isinstance(recoded, Indicators)
        unseen = (recoded.codes < 0) & (self.codes >= 0)
        if self.times is None or not unseen.any():
            return recoded
        return replace(recoded, times=np.where(unseen, np.nan, self.times))

    def differs(self, other: Value) -> Mask:
        assert isinstance(other, Indicators)
        if self.times is None or other.times is None:
            return super().differs(other)
        return super().differs(other) | ~np.isclose(self.times, other.times, 1e-9, 1e-12, True)

    def used(self) -> Categories:
        """Leave out the levels that no row has, and refuse a reference that is among those."""
        kept = super().used()
        assert isinstance(kept, Indicators)
        informative = kept.codes if kept.times is None else kept.codes[kept.times != 0]
        places = find_levels(kept.levels, self.references)
        usable = np.isin(places, informative)
        if usable.any():  # it sets the base, and another may be the code of the never treated
            usable = (places >= 0) & np.isin(places, kept.codes)
        if absent := list(compress(self.references, ~usable)):
            levels_seen = [kept.levels[code] for code in np.unique(informative)]
            other = f", with {self.names[-1]} other than zero" if self.names[1:] else ""
            raise FormulaError(
                f"In {self.text}, no row that is kept has the reference {listing(absent)}{other}. "
                f"The levels in such rows are {listing(levels_seen, 30)}."
            )
        return kept

    def _places(self) -> Ints:
        """The positions of the references among the levels."""
        return find_levels(self.levels, self.references)

    def base(self) -> int | None:
        if not self.references:
            return 0 if self.spans_intercept else None
        places = self._places()
        informative = self.codes if self.times is None else self.codes[self.times != 0]
        return int(places[np.isin(places, informative).argmax()])

    def columns(self, reduced: bool) -> list[Column]:
        left_out = list(self._places()) if self.references else [0] * reduced
        times = 1.0 if self.times is None else self.times
        return [
            Column(
                column_name(self.names, level), (self.codes == k) * times, k == 0 and not left_out
            )
            for k, level in enumerate(self.levels)
            if k not in left_out
        ]


def indicators(
    factor_var: Any,
    var: Any = None,
    ref: Any = None,
    *,
    names: tuple[str, ...] = (),
    spelled: tuple[str, ...] = (),
    **unknown: Any,
) -> Indicators:
    """The formula's i(). Evaluation supplies the arguments' names, and their code for hints."""
    if unknown:
        raise FormulaError(
            f"i() has no option {listing(unknown)}. To bin levels or keep some, change the column "
            "first, as in i(lag.clip(-5, 5), treated, ref=-1)."
        )
    levels, times = categorical(factor_var), None
    if var is not None:
        if np.ndim(var) != 1 and not isinstance(var, Categories):
            raise FormulaError("The second argument of i() is a column. For a level, write ref=.")
        if isinstance(var, Categories) or kind_of(canonical(pd.Series(var))) not in NUMBERS:
            reference = "" if ref is None else f", ref={plain(ref)!r}"
            category = spelled[-1] if isinstance(var, Categories) else f"C({spelled[-1]})"
            raise FormulaError(
                f"The second argument of i() must be numbers or truth values. For a category, "
                f"write i({spelled[0]}{reference}):{category}."
            )
        times = as_floats(canonical(pd.Series(var)), names[-1])
    several = np.ndim(ref) or isinstance(ref, set | frozenset)
    references = () if ref is None else tuple(map(plain, ref if several else [ref]))
    has_every_level = times is None and not references
    return Indicators(
        levels.codes,
        levels.levels,
        spans_intercept=has_every_level,
        listed=levels.listed,
        times=times,
        references=references,
        names=names,
    )


def argument_nodes(call: ast.AST) -> list[ast.expr]:
    """The code of the category and the number in a call to i(); empty for any other code."""
    if not isinstance(call, ast.Call) or called(call) != "i":
        return []
    given = dict(zip(ARGUMENTS, call.args, strict=False)) | {k.arg: k.value for k in call.keywords}
    return [given[name] for name in ARGUMENTS if name in given]


def argument_names(expression: Expression, call: ast.AST) -> tuple[str, ...]:
    """How a call to i() spells its category and its number; empty for any other code."""
    names = []
    for node in argument_nodes(call):
        text = expression.name(node) or ast.unparse(node)
        for placeholder, name in reversed(expression.quoted.items()):
            text = text.replace(placeholder, name)
        names += [] if isinstance(node, ast.Constant) else [text]
    return tuple(names)


def column_name(names: tuple[str, ...], level: Any) -> str:
    return ":".join([f"{names[0]}::{level_text(level)}", *names[1:]])
