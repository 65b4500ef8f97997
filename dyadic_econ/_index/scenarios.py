"""Which changes in the regressors a fit can speak of."""

from itertools import compress
from typing import Any

import numpy as np

from dyadic_econ._design.design import Design, change
from dyadic_econ._design.schema import NewRows
from dyadic_econ._index.predictor import Predictor
from dyadic_econ._solver.fit import Fit
from dyadic_econ._util.messages import listing, warn
from dyadic_econ._util.typing import Floats
from dyadic_econ.errors import DataWarning, EstimationError

KEEP = "keep the data's values in the rows from a node to itself"


def refuse_unidentified(design: Design, fit: Fit, shift: Floats, what: str) -> None:
    """Raise if a shift in the design's regressors rests on a slope that was omitted."""
    for column, reason in fit.omitted.items():
        if shift[:, column].any() and reason != "collinear":
            raise EstimationError(
                f"{what} changes {design.schema.names[column]}, which is {reason}, so "
                "the data do not identify what follows."
            )
    if (
        fit.omitted
        and (lost := Predictor.of(fit, fit.point).unsettled(design.x, shift, design.layout)).any()
    ):
        names = ", ".join(f"{design.schema.names[c]} is {why}" for c, why in fit.omitted.items())
        raise EstimationError(
            f"The data do not identify what follows in {design.source.show(design.rows[lost])}: "
            f"{names}, and {what} breaks its tie to the other regressors."
        )


def direct_change(design: Design, fit: Fit, beta: Floats, new_data: Any) -> Floats:
    """The change in each row's own index when its regressors and offset change."""
    new = design.scenario(new_data, "new_data")
    shift = change(design.x, new.x)
    refuse_unidentified(design, fit, shift, "new_data")
    for text in scenario_cautions(design, new):
        warn(DataWarning, text)
    return shift[:, fit.columns] @ beta + new.offset - design.offset


def scenario_cautions(design: Design, new: NewRows) -> list[str]:
    """Flag a change in domestic rows. One in a border dummy or the like is plainly meant."""
    if design.ends is None:
        return []
    home = design.ends.first == design.ends.second
    if not home.any() or home.all():
        return []
    old = np.c_[design.x, design.offset]
    moved = change(old, np.c_[new.x, new.offset]) != 0
    border = (np.ptp(old[~home], axis=0) == 0) & ~moved[~home].any(axis=0)
    names = list(compress([*design.schema.names, "offset"], moved[home].any(axis=0) & ~border))
    if not names:
        return []
    return [
        f"new_data changes {listing(names)} in domestic flows too. If you mean to change only the "
        f"flows between nodes, {KEEP}."
    ]
