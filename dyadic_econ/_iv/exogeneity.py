"""From a formula's design to a warning, if it takes an endogenous variable for exogenous too.

An endogenous term such as p:g needs only one endogenous variable. So a formula contradicts itself
when every variable of such a term is also in an exogenous term or in an instrument. An offset has
no slope to bias: it only moves a known part of the outcome to the other side.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from dyadic_econ._design.design import Design
from dyadic_econ._design.recipe import RecipeLike as Recipe
from dyadic_econ._formula.evaluated import Evaluated
from dyadic_econ._formula.terms import Expression, Term
from dyadic_econ._util.messages import listing
from dyadic_econ.errors import DataWarning, DyadicError

PROBES = 3  # rows on which to try a factor; more than one, since a group's first row is special


def flag_exogenous_terms(design: Design) -> Design:
    schema = design.schema
    second, first = schema.recipe, schema.first_stage
    if second is None or first is None:
        return design
    for term in second.formula:
        if not set(second.terms.get(term.name, ())) & set(schema.endogenous):
            continue
        named = {name for factor in term.factors for name in factor.variables}
        if named & (set(second.outside) - set(second.variables)):  # a table, as in frame.p
            continue
        variables = sorted(named & set(second.variables) - set(schema.structure.columns))
        if not set(variables) <= set(first.variables):
            continue
        users = {
            name: [other.name for other in first.formula if _moves(other, name, first, design)]
            for name in variables
            if _moves(term, name, second, design)
        }
        if users and all(users.values()):
            terms = listing(dict.fromkeys(name for names in users.values() for name in names))
            design = design.with_note(
                f"{term.name} is endogenous, but {listing(users)} also enters {terms}, which the "
                "formula takes for exogenous. That biases every slope. List each regressor that "
                "holds an endogenous variable before the instruments' tilde, and make no "
                "instrument from that variable, as in [p + p:x ~ z + z:x].",
                DataWarning,
            )
    return design


def _moves(term: Term, name: str, recipe: Recipe, design: Design) -> bool:
    """Whether a row's term depends on that row's own value of a variable."""
    return any(
        not recipe.memories[factor.text].rows or _reads_own_row(factor, name, recipe, design)
        for factor in term.factors
        if name in factor.variables
    )


def _reads_own_row(factor: Expression, name: str, recipe: Recipe, design: Design) -> bool:
    """A lag and a mean of the other rows do not, and are common instruments."""
    source = design.source
    if name not in source.frame or not pd.api.types.is_numeric_dtype(source.frame[name]):
        return False
    values = source.frame[name].to_numpy(float, na_value=np.nan)

    def at(row: int, value: float) -> list[float]:
        changed = values.copy()
        changed[row] = value
        data = replace(source, frame=source.frame.assign(**{name: changed}))
        found = Evaluated([Term(factor.text, (factor,))], data, recipe.scope).factors[factor.text]
        return [column.values[source.chosen == row][0] for column in found.value.columns(False)]

    low, high = values[design.rows].min(), values[design.rows].max()
    for row in design.rows[np.linspace(0, len(design.rows) - 1, PROBES).astype(int)]:
        try:
            before, after = at(row, low), at(row, high)
        except DyadicError:  # the factor needs something from outside the data
            return False
        if len(before) != len(after) or not np.allclose(before, after, equal_nan=True):
            return True
    return False
