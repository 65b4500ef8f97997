"""Make the regressors from a formula's terms.

The terms, the source and the caller's names go in. First out comes where each factor is missing.
Then, for the rows that the builder keeps, come the matrix and its `Recipe`.

Terms are evaluated on all the chosen rows, and rows are dropped afterwards, where a term is
missing. So a lag sees the rows that are dropped, and np.where can fill a gap.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from dyadic_econ._data.source import Source
from dyadic_econ._data.variable import Variable
from dyadic_econ._effects.basis import Traits, column_size
from dyadic_econ._formula.coding import code_terms, stack
from dyadic_econ._formula.controls import lost_controls
from dyadic_econ._formula.inputs import read_inputs
from dyadic_econ._formula.interpreter.factors import Categories, Column, Numbers, Value
from dyadic_econ._formula.interpreter.rows import Factor
from dyadic_econ._formula.recipe import Recipe, expressions_in
from dyadic_econ._formula.terms import INTERCEPT, Term
from dyadic_econ._formula.varying_slopes import check_lookups
from dyadic_econ._util.messages import listing
from dyadic_econ._util.typing import Floats, Ints, Mask
from dyadic_econ.errors import DataError, FormulaError

ROUNDING_SAMPLE = 1_000  # rows from which to judge a column's rounding


class Evaluated:
    """Some terms' factors, on all the chosen rows of the data."""

    def __init__(self, terms: Sequence[Term], source: Source, context: Mapping[str, Any]) -> None:
        self.terms, self._source, self._size = tuple(terms), source, len(source.chosen)
        if not self._size:
            raise DataError("No rows are left: the data, or the subset, are empty.")
        expressions = expressions_in(terms)
        self._lookups = [text for term in terms for text in check_lookups(term.factors, source)]
        self._inputs = inputs = read_inputs(expressions.values(), source, context)
        self.factors = {
            text: Factor(expression, inputs.columns, inputs.scope, source.index)
            for text, expression in expressions.items()
        }
        # By factor, the rows where a comparison met a missing value, and those that have no value.
        self.guessed = {text: factor.guessed() for text, factor in self.factors.items()}
        self.missing = {
            text: factor.value.missing() & ~factor.infinite for text, factor in self.factors.items()
        }

    def remarks(self, complete: Mask, kept: Mask) -> list[str]:
        """What the user should hear about the terms, given the rows that had no other gap."""
        remarks, show = [*self._lookups], self._show
        values = {text: factor.value for text, factor in self.factors.items()}
        remarks += lost_controls(self.terms, values, self.missing, show)
        for text, factor in self.factors.items():
            if (undefined := self.missing[text] & complete).any():
                remarks.append(
                    f"Not defined, and so counted as missing: {text!r} in {show(undefined)}."
                )
            if (guessed := self.guessed[text] & kept).any():
                remarks.append(
                    f"{text} compares a missing value in {show(guessed)}. As in statsmodels, "
                    "the comparison counts as false there (!= as true), and the rows are kept. "
                    "To leave them out, use subset=."
                )
            elif (filled := factor.filled() & kept).any():
                remarks.append(
                    f"{text} gives a value in {show(filled)} where its input is missing."
                )
        return remarks

    def _show(self, marked: Mask) -> str:
        """Name some of the chosen rows in a message."""
        return self._source.show(self._source.chosen[marked])

    def incomplete(self) -> Mask:
        """The rows where a factor is missing because one of its variables is."""
        rows = np.zeros(self._size, dtype=bool)
        for text, factor in self.factors.items():
            if self.missing[text].any():
                rows |= self.missing[text] & factor.incomplete()
        return rows

    def values(self, kept: Ints) -> dict[str, Value]:
        """The factors on the rows kept, given as positions among the chosen rows."""
        advice = "The usual cause is log(0) or a division by zero. Change the term, or use subset=."
        by_text = {}
        for text, factor in self.factors.items():
            value = factor.value if len(kept) == self._size else factor.value.take(kept)
            infinite = factor.infinite[kept] if factor.infinite.any() else np.zeros(1, dtype=bool)
            for column in value.numbers():
                with np.errstate(all="ignore"):
                    if not np.isfinite(column.sum()):  # a fast pass clears most columns
                        infinite = infinite | np.isinf(column)
            if infinite.any():
                problem = f"The term {text} is infinite"
                self._source.refuse(infinite, self._source.chosen[kept], problem, advice)
            by_text[text] = value.used() if isinstance(value, Categories) else value
        return by_text

    def regressors(
        self, kept: Ints, intercept: bool, absorbs_constant: bool
    ) -> tuple[Recipe, Floats, Traits]:
        """Return the recipe, the matrix of (kept, regressors), and its columns' traits.

        Without `intercept` that column is left out. Categories are then coded against a constant
        only if the effects absorb one, or if a regressor is one.
        """
        values, terms = self.values(kept), self.terms
        if not intercept and not absorbs_constant and not self._has_constant(values):
            terms = tuple(term for term in terms if term != INTERCEPT)
        coded = code_terms(terms, values, len(kept))
        if not intercept:
            coded.pop("Intercept", None)
        columns = [column for term in coded.values() for column in term]
        names = Counter(column.name for column in columns)
        if repeated := [name for name, times in names.items() if times > 1]:
            raise FormulaError(f"Two regressors are named {listing(repeated)}.")

        memories = {}
        for text, factor in self.factors.items():
            memories[text] = memory = factor.memory
            memory.levels = getattr(values[text], "levels", None)
            memory.guessed = bool(self.guessed[text].any())
            factor.remember()
        variables = {
            name: Variable.of(column)
            for name, column in self._inputs.columns.items()
            if isinstance(column, pd.Series)
        }
        recipe = Recipe(
            formula=terms,
            scope=self._inputs.scope,
            variables=variables,
            outside=self._inputs.outside,
            memories=memories,
            terms={term: [column.name for column in coded[term]] for term in coded},
            bases=_bases(terms, values, coded),
        )
        x = stack([column.values for column in columns], len(kept))
        return recipe, x, Traits(self._rounding(recipe, values, kept, x), _priority(coded))

    def _has_constant(self, values: Mapping[str, Value]) -> bool:
        """Whether a term of its own is a constant other than zero."""
        alone = [values[term.factors[0].text] for term in self.terms if len(term.factors) == 1]
        columns = [c for value in alone if isinstance(value, Numbers) for c in value.named.values()]
        return any(column[0] != 0 and (column == column[0]).all() for column in columns)

    def _rounding(
        self, recipe: Recipe, values: Mapping[str, Value], kept: Ints, x: Floats
    ) -> Floats:
        """The share of each column that is the rounding of single-precision variables."""
        sample = np.arange(0, len(kept), len(kept) // ROUNDING_SAMPLE + 1)
        blurred = {text: factor.blurred(kept[sample]) for text, factor in self.factors.items()}
        if not any(blurred.values()):
            return np.zeros(x.shape[1])
        moved = {text: value or values[text].take(sample) for text, value in blurred.items()}
        change = recipe.matrix(moved, len(sample)) - x[sample]
        return np.sqrt((change**2).mean(axis=0)) / column_size(x[sample])


def _priority(coded: Mapping[str, list[Column]]) -> Ints:
    """Put each term's reference level after its other levels, so that it is the one omitted."""
    keys = [
        (number, column.reference)
        for number, columns in enumerate(coded.values())
        for column in columns
    ]
    return np.array(sorted(range(len(keys)), key=keys.__getitem__), dtype=np.intp)


def _bases(
    terms: Sequence[Term], values: Mapping[str, Value], coded: Mapping[str, list[Column]]
) -> dict[str, Any]:
    """For each term that measures one category against a base level, that level."""
    bases = {}
    for term in terms:
        factors = [values[factor.text] for factor in term.factors]
        categories = [value for value in factors if isinstance(value, Categories)]
        if len(categories) != 1 or any(column.reference for column in coded[term.name]):
            continue  # a term that has a column for its reference level has no base
        if (base := categories[0].base()) is not None:
            bases[term.name] = categories[0].levels[base]
    return bases
