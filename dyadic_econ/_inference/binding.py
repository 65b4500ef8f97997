"""Set a requested covariance up on the rows of a fit."""

from dyadic_econ._design.design import Design
from dyadic_econ._inference import quadruples
from dyadic_econ._inference.fitted_rows import FittedRows
from dyadic_econ._inference.request import Request
from dyadic_econ._inference.sandwich import Covariance
from dyadic_econ._util.messages import (
    check_flag,
)
from dyadic_econ._util.typing import Ints


def bind(request: Request, design: Design, kept: Ints, slopes: int, df_resid: float) -> Covariance:
    """kept holds rows of the design, and slopes is the number of free ones."""
    rows = FittedRows(
        design, kept, slopes, df_resid, request.name, request.options, request.quadruples
    )
    ties = request.type.ties(rows)
    if request.quadruples:
        rows.flag_order("A pairwise model's quadruples")
    label = ties.label + ", observed" * (request.options.get("information") == "observed")
    covariance = Covariance(
        name=request.name,
        label=label + ", adjusted" * request.small_sample,
        dependence=ties.dependence,
        factor=1.0 if request.small_sample else ties.factor,
        psd=check_flag("psd", request.options.get("psd", False)),
        clusters=ties.clusters,
        for_effects=ties.for_effects,
        options=rows.options,
        notes=ties.notes,
        cautions=(*rows.cautions, *ties.cautions),
        effects_label=ties.effects_label,
        rows=rows.each_row,
        small_sample=request.small_sample,
        floored=request.small_sample,
        observed=request.observed,
    )
    return quadruples.halved(covariance, rows.ends()) if request.quadruples else covariance
