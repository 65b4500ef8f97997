"""Which changes in the regressors a fit can speak of."""

from dyadic_econ._design.design import Design
from dyadic_econ._index.predictor import Predictor
from dyadic_econ._solver.fit import Fit
from dyadic_econ._util.typing import Floats
from dyadic_econ.errors import EstimationError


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
