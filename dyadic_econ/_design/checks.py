"""The checks that a model or a tool asks for, on top of those in `screening.py`.

A design goes in. Each function raises if the design lacks what its caller needs.
"""

from collections.abc import Sequence

import numpy as np

from dyadic_econ._data.columns import quoted
from dyadic_econ._data.ids import refuse_repeated as refuse_repeated
from dyadic_econ._design.design import Design
from dyadic_econ._util.grouping import Ends
from dyadic_econ._util.messages import listing
from dyadic_econ.errors import DataError, FormulaError


def check_varies(design: Design, contests: bool = True) -> None:
    """Refuse a constant outcome, except for contests, where the order of the ends tells it."""
    y, name = design.y, design.schema.outcome
    ordered = contests and any(effect.kind == "versus" for effect in design.schema.effects)
    if y.min() == y.max() and not ordered:
        advice = " If the rows are only the links, add the other pairs with de.complete_pairs."
        raise DataError(f"The outcome {name} is always {y[0]:g}.{advice if y[0] == 1 else ''}")


def check_nonnegative(design: Design) -> None:
    negative = design.y < 0
    problem = f"The outcome {design.schema.outcome} is negative ({listing(design.y[negative][:6])})"
    design.source.refuse(negative, design.rows, problem, "This model needs zero or more.")


def check_binary(design: Design, shares: bool) -> None:
    """Allow 0 and 1; with shares, also ties in contests and any share that has weights."""
    y, schema = design.y, design.schema
    valid = (y == 0) | (y == 1)
    if shares and schema.weighted:
        valid = (y >= 0) & (y <= 1)
    elif shares and any(effect.kind == "versus" for effect in schema.effects):
        valid |= y == 0.5
    if not valid.all():
        share = " A share between 0 and 1 needs weights=, its number of trials." if shares else ""
        name = quoted(schema.outcome) if schema.outcome in design.source.frame else schema.outcome
        test = "> 0" if y.min() <= 0 < y.max() else f"> {np.nanmin(y):.12g}"
        raise DataError(
            f"The outcome {schema.outcome} must be binary, 0 or 1, but takes the values "
            f"{listing([float(f'{v:.6g}') for v in np.unique(y)[:6]])}; see "
            f"{design.source.show(design.rows[~valid])}. Recode it, as in I({name} {test}).{share}"
        )


def refuse_names(design: Design, taken: Sequence[str]) -> None:
    """Refuse a regressor that has the name of one of the model's other parameters."""
    if clash := set(design.schema.names) & set(taken):
        raise FormulaError(f"Rename the regressor {listing(clash)}: a parameter has that name.")


def require_ends(ends: Ends | None, what: str) -> Ends:
    """Return the ends, or say that `what` needs a model that names them."""
    if ends is None:
        raise FormulaError(
            f"{what} needs the two ends of each row, and the model does not name them. Write "
            "sender(a) + receiver(b) or node(a, b) in the formula, or add dyad(a, b). Without "
            "a formula, pass sender= and receiver=."
        )
    return ends
