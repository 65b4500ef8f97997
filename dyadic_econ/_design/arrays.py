"""Build a design without a formula.

The outcome (rows,), the regressors (rows, columns) and the ids of the two ends go in, as arrays or
as pandas objects, which are aligned by their labels. A checked `Design` comes out.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from dyadic_econ._data.columns import as_floats
from dyadic_econ._data.precision import SINGLE, is_single_precision
from dyadic_econ._data.source import Source, as_frame
from dyadic_econ._design.builder import Builder, Options
from dyadic_econ._design.design import Design
from dyadic_econ._design.structure import EffectTerm, Structure
from dyadic_econ._effects.basis import Traits
from dyadic_econ._util.messages import check_choice, listing
from dyadic_econ._util.parallel import one_at_a_time
from dyadic_econ.errors import DataError, OptionError

ARRAY_EFFECTS = {
    "two-way": [EffectTerm("sender", ("sender",)), EffectTerm("receiver", ("receiver",))],
    "sender": [EffectTerm("sender", ("sender",))],
    "receiver": [EffectTerm("receiver", ("receiver",))],
    "node": [EffectTerm("node", ("sender", "receiver"))],
    "versus": [EffectTerm("versus", ("sender", "receiver"))],
    "none": [],
}


@one_at_a_time()
def from_arrays(
    endog: Any, exog: Any, sender: Any, receiver: Any, effects: str, options: Options
) -> Design:
    """Align the outcome, the regressors and the ids, which may carry pandas labels."""
    check_choice("effects", effects, ARRAY_EFFECTS)
    ids = {"sender": sender, "receiver": receiver}
    ids = {end: values for end, values in ids.items() if values is not None}
    dyad = [EffectTerm("dyad", ("sender", "receiver"))] if len(ids) == 2 else []
    structure = Structure.of(ARRAY_EFFECTS[effects] + dyad)
    for name in structure.columns:
        if name not in ids:
            raise OptionError(f"effects={effects!r} needs {name}=, an id for each row.")
    if np.ndim(endog) == 0:
        raise DataError("endog must hold a value for each row. For a formula, use from_formula.")

    labelled = [given for given in (endog, exog) if isinstance(given, pd.Series | pd.DataFrame)]
    source = Source.of(pd.DataFrame(index=labelled[0].index if labelled else range(len(endog))))
    rows = source.chosen
    aligned_ids = {end: source.values(values, rows, end).array for end, values in ids.items()}
    frame = source.frame.assign(**aligned_ids)
    outcome = source.values(endog, rows, "endog")
    y = as_floats(outcome, "endog")
    table = _regressors(exog, source)
    names = [str(name) for name in table.columns]
    if len(set(names)) < len(names):
        raise DataError(f"The columns of exog need different names: {listing(names, 20)}.")
    x = np.empty((len(rows), len(names)))
    for number, name in enumerate(names):
        values = table.iloc[:, number]
        values = values if isinstance(exog, pd.Series | pd.DataFrame) else values.array
        x[:, number] = as_floats(source.values(values, rows, "exog"), f"Column {name!r} of exog")

    builder = Builder(replace(source, frame=frame), structure, options)
    name = "y" if outcome.name is None else str(outcome.name)
    gaps = dict(zip(names, np.isnan(x).T, strict=True))
    if not options.keep_missing_outcome:
        gaps["endog"] = np.isnan(y)
    kept = builder.drop_incomplete(gaps)
    rounding = SINGLE * np.array([is_single_precision(column) for column in x.T], dtype=float)
    traits = Traits(rounding, np.arange(len(names)))
    return builder.finish(y[kept], x[kept], traits, name, names, formula=None, recipe=None)


def _regressors(exog: Any, source: Source) -> pd.DataFrame:
    """The regressors as a frame. Nameless columns get statsmodels' names: const, x1, x2."""
    if exog is None:
        return source.frame
    if isinstance(exog, pd.Series):
        return exog.to_frame("x1" if exog.name is None else exog.name)
    if hasattr(exog, "columns"):
        return as_frame(exog, "exog")
    if np.ndim(exog) not in (1, 2):
        raise DataError("exog must be a matrix, with a row for each value of endog.")
    table = pd.DataFrame(exog)
    constant = next((column for column in table if (table[column] == 1).all()), None)
    numbers = iter(range(1, table.shape[1] + 1))
    names = ["const" if column == constant else f"x{next(numbers)}" for column in table]
    return table.set_axis(names, axis=1)
