"""Notice a control group that is dropped because a treatment's variable is missing for it.

The terms and their factors' values go in, and the texts of warnings come out.
"""

import ast
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from dyadic_econ._formula.interpreter.expression import Expression, called
from dyadic_econ._formula.interpreter.factors import Categories, Numbers, Value
from dyadic_econ._formula.interpreter.indicators import Indicators
from dyadic_econ._formula.terms import Term
from dyadic_econ._util.typing import Mask


def lost_controls(
    terms: Sequence[Term],
    values: Mapping[str, Value],
    gaps: Mapping[str, Mask],
    show: Callable[[Mask], str],
) -> Iterator[str]:
    """Warn where a factor's gaps look like the untreated rows. `show` names the marked rows."""
    for term in terms:
        for factor in term.factors:
            value, missing = values[factor.text], gaps[factor.text]
            if not missing.any():
                continue
            others = [other.text for other in term.factors if other != factor]
            switches = [text for text in others if _is_zero_just_in(values[text], missing)]
            if switches or _is_event_time(value):
                which = f", among them all where {switches[0]} is zero" if switches else ""
                yield (
                    f"{factor.text} is missing in {show(missing)}{which}, "
                    "and they were dropped. If they are the untreated, the fit has lost that "
                    f"control group. To keep them, {_advice(factor, value)}."
                )


def _is_zero_just_in(value: Value, rows: Mask) -> bool:
    """Whether a factor is zero somewhere, and nowhere outside these rows."""
    if not isinstance(value, Numbers) or value.width != 1:
        return False
    zero = value.numbers()[0] == 0
    return bool(zero.any() and rows[zero].all())


def _is_event_time(value: Value) -> bool:
    """Whether a category counts leads and lags from a chosen reference, with no untreated rows."""
    if not isinstance(value, Categories) or not value.levels:
        return False
    if not all(isinstance(level, int | float) for level in value.levels):
        return False
    if not min(value.levels) < 0 <= max(value.levels):
        return False
    if isinstance(value, Indicators):
        return value.times is None or bool(np.all(value.times != 0))
    return bool(value.base())


def _advice(factor: Expression, value: Value) -> str:
    """How to fill the gaps, with the reference level or with zero."""
    fill: Any = 0
    if isinstance(value, Categories):
        fill = value.levels[max(value.base() or 0, 0)] if value.levels else 0
    tree = factor.tree
    if isinstance(tree, ast.Call) and called(tree) in ("C", "i") and tree.args:
        tree = tree.args[0]
    name = factor.code(tree)
    if name.isidentifier() and isinstance(fill, int | float | str):
        return f"write {name}.fillna({fill!r}) in place of {name}"
    return f"make {name} a column of the data, with {fill!r} in those rows"
