"""Build a design from a formula.

The formula's text, the caller's frame and the options go in, and a checked `Design` comes out.
`Options` and `from_arrays` are passed on from `_design`, so that a model finds both ways in here.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from dyadic_econ._data.columns import as_floats, quoted
from dyadic_econ._data.foreign import computed
from dyadic_econ._data.source import Source
from dyadic_econ._design.arrays import from_arrays as from_arrays
from dyadic_econ._design.builder import Builder
from dyadic_econ._design.builder import Options as Options
from dyadic_econ._design.design import Design
from dyadic_econ._formula import instruments
from dyadic_econ._formula.evaluated import Evaluated
from dyadic_econ._formula.interpreter.factors import Categories, Numbers
from dyadic_econ._formula.size import check_length
from dyadic_econ._formula.terms import INTERCEPT, Parsed, parse, slope_terms, split_offsets
from dyadic_econ._util.messages import listing
from dyadic_econ._util.parallel import one_at_a_time
from dyadic_econ._util.typing import Floats, Mask
from dyadic_econ.errors import FormulaError


@one_at_a_time()
def from_formula(
    formula: str, data: Any, subset: Any, context: Mapping[str, Any], options: Options
) -> Design:
    """Evaluate a formula on the chosen rows of a frame, and keep the complete ones.

    `context` holds the caller's names, among which the formula finds what is not a column.
    """
    check_length(formula)
    source = Source.of(data, subset)
    by_row = {name: computed(given, data, name) for name, given in options.by_row.items()}
    options = replace(options, by_row=by_row)
    columns = [name for name in source.frame.columns if isinstance(name, str)]
    stages = instruments.read(formula, columns, context, options.takes_instruments)
    parsed = stages.second if stages else parse(formula, columns, context)

    # Evaluate each part of the formula on all the chosen rows.
    outcome = Evaluated([parsed.outcome], source, context)
    regressor_terms, offset_terms = split_offsets(parsed.regressors, context)
    if offset_terms and not options.takes_offset:
        raise FormulaError(
            "This model takes no offset. Those with estimated effects, such as ppml, do."
        )
    regressors = Evaluated(regressor_terms, source, context)
    offsets = Evaluated(offset_terms, source, context)
    first_stage = Evaluated(stages.first(regressor_terms) if stages else [], source, context)
    variables = slope_terms(parsed.structure)
    # Coded against an intercept, a truth value is one column.
    slopes = Evaluated([INTERCEPT, *variables] if variables else [], source, context)
    builder = Builder(source, parsed.structure, options)
    y = _outcome(outcome)

    # Drop the rows in which any part is missing.
    gaps = dict(regressors.missing)
    if not options.keep_missing_outcome:
        gaps[parsed.outcome.name] = np.isnan(y)
    kept = builder.drop_incomplete(gaps | offsets.missing | first_stage.missing | slopes.missing)
    remarks = _remarks(outcome, [regressors, offsets, first_stage, slopes], kept, y)
    for text in remarks + _doubts(parsed, regressors):
        builder.add_warning(text)

    # Code the terms on the rows that are left.
    rows, effects = np.flatnonzero(kept), parsed.structure.effects
    intercept = not effects
    absorbs_constant = any(term.role != "versus" for term in effects)
    recipe, x, traits = regressors.regressors(rows, intercept, absorbs_constant)
    y = y if kept.all() else y[kept]
    extras: dict[str, Any] = {"formula": formula, "recipe": recipe}
    if offset_terms:
        extras["offset_terms"], offset_columns, _ = offsets.regressors(rows, False, True)
        if offset_columns.shape[1] != len(offset_terms):
            raise FormulaError("offset(x) needs one column of numbers.")
        extras["offset"] = offset_columns.sum(axis=1)
        extras["offset_notes"] = [f"Offset: {term.name}." for term in offset_terms]
    if variables:
        _refuse_categories(slopes)
        extras["slope_variables"], extras["slope_x"], _ = slopes.regressors(rows, False, True)
    if stages:
        first_recipe, z, _ = first_stage.regressors(rows, intercept, absorbs_constant)
        extras |= stages.columns(recipe, first_recipe, z)
    return builder.finish(y, x, traits, parsed.outcome.name, recipe.names, **extras)


def _refuse_categories(slopes: Evaluated) -> None:
    for text, factor in slopes.factors.items():
        value = factor.value
        if isinstance(value, Categories) and not all(isinstance(v, bool) for v in value.levels):
            raise FormulaError(
                f"An absorbed slope needs a number, and {text} is a category. For an effect of "
                "each of its levels, cross the term with it, as in absorb(a, g)."
            )
        if isinstance(value, Numbers) and value.width != 1:
            raise FormulaError(f"An absorbed slope needs one column of numbers, and {text} is not.")


def _remarks(outcome: Evaluated, others: Sequence[Evaluated], kept: Mask, y: Floats) -> list[str]:
    """What the user should hear about gaps in any part of the formula, each said once."""
    complete = ~reduce(np.logical_or, [part.incomplete() for part in (outcome, *others)])
    remarks = outcome.remarks(complete, kept & ~np.isnan(y))
    for part in others:
        remarks += part.remarks(complete, kept)
    return list(dict.fromkeys(remarks))


def _outcome(outcome: Evaluated) -> Floats:
    """The outcome on the chosen rows. A gap stays one, unless the formula asks to fill it."""
    y = outcome.terms[0].scale
    for text, factor in outcome.factors.items():
        value, name = factor.value, factor.expression.column()
        if isinstance(value, Categories) and name is not None:
            example = f"I({quoted(name)} == {listing(value.levels[-1:])})"
            advice = f"Convert it to numbers, or compare it, as in {example}."
            levels = as_floats(pd.Series(value.levels), f"The outcome {name!r}", advice)
            column = np.append(levels, np.nan)[value.codes]
        elif isinstance(value, Numbers) and value.width == 1:
            (column,) = value.named.values()
        else:
            raise FormulaError(f"The outcome must be one column of numbers, and {text} is not.")
        unknown = outcome.guessed[text] | factor.filled()
        for rows, fill in [(factor.infinite, np.inf), (unknown, np.nan)]:
            column = np.where(rows, fill, column) if rows.any() else column
        with np.errstate(all="ignore"):
            y = y * column
    return np.asarray(y)


def _doubts(parsed: Parsed, regressors: Evaluated) -> list[str]:
    """Flag operators that make sense on categories and dummies, where they meet measures."""

    def is_measure(text: str) -> bool:
        value = regressors.factors[text].value if text in regressors.factors else None
        return (
            isinstance(value, Numbers) and pd.Series(value.columns(False)[0].values).nunique() > 2
        )

    return [text for factors, text in parsed.doubts if all(map(is_measure, factors))]
