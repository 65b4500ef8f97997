"""A general equilibrium from a fit and a scenario.

The shock is the change in the regressors times their slopes. A tariff is no part of it: that acts
through the model, with its revenue, and its slope can give the trade elasticity.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dyadic_econ._data.columns import as_floats
from dyadic_econ._data.ids import code
from dyadic_econ._design.checks import require_ends
from dyadic_econ._design.design import Design, change
from dyadic_econ._design.structure import Structure
from dyadic_econ._estimate.features import Feature
from dyadic_econ._gravity.domestic import shock_cautions
from dyadic_econ._gravity.flow_rows import Flows, by_row, check_tariffs, read_sectors
from dyadic_econ._gravity.levels import level_cautions
from dyadic_econ._gravity.sector_world import (
    SectorWorld,
    refuse_underived,
    sector_worlds,
)
from dyadic_econ._gravity.tariff_welfare import TariffEquilibrium, Uncertain
from dyadic_econ._gravity.trade_elasticities import (
    SAME,
    Elasticities,
    estimated,
    read_theta,
    tariff_regressor,
)
from dyadic_econ._gravity.welfare import GeneralEquilibrium, Slopes
from dyadic_econ._gravity.world import DEFICITS, Assumptions, World, periods, worlds
from dyadic_econ._index.estimate import IndexEstimate
from dyadic_econ._index.scenarios import KEEP, refuse_unidentified
from dyadic_econ._inference.inference import Inference
from dyadic_econ._util.grouping import Ends
from dyadic_econ._util.messages import check_choice, listing
from dyadic_econ._util.typing import Floats, Ints
from dyadic_econ.errors import DataError, EstimationError, OptionError, UnsupportedError

IN_STEP = 0.99  # the cosine above which two changes are taken for measures of one thing


class Tariffs(NamedTuple):
    """The options that call for the model with tariffs and sectors, as the caller gave them."""

    tariff: Any
    new_tariff: Any
    sector: Any
    production: Any


def from_fit(
    inference: Inference[IndexEstimate],
    new_data: Any,
    theta: Any,
    period: Any,
    given: Tariffs,
    supply_elasticity: Any,
    deficits: str,
    productivity: Any,
    baseline: str,
    time: Any,
) -> GeneralEquilibrium:
    """The arguments are those of the results' equilibrium."""
    estimate = inference.estimate
    estimate.require(Feature.NO_SPILLOVERS, "equilibrium", "counterfactual() or impacts()")
    check_choice("deficits", deficits, DEFICITS)
    if is_plain := deficits != "zero" and all(each is None for each in given):
        assumed = Assumptions.of(theta, supply_elasticity, deficits, productivity)
    else:
        refuse_underived(supply_elasticity, deficits, productivity)
    check_choice("baseline", baseline, ("observed", "fitted"))
    design, fit = estimate.design, estimate.fit
    ends = require_ends(design.ends, "An equilibrium")
    if not ends.directed or ends.bipartite:
        raise UnsupportedError("An equilibrium needs flows among nodes that both sell and buy.")
    if design.weighting.nobs(len(design.y)) > len(design.y):
        raise UnsupportedError("An equilibrium needs one flow for each pair, so no freq_weights.")
    if not estimate.converged:
        raise EstimationError("The fit has not converged, so it gives no equilibrium.")
    time = _time_of(estimate.schema.structure, given.sector) if time is None else time
    by_period = periods(design.source, design.rows, time, period)

    flows = design.y
    if baseline == "fitted":
        flows = np.zeros(len(flows))  # the rows that the fit dropped are predicted to be zero
        flows[fit.rows] = np.exp(estimate.eta)
    left_out = len(design.source.frame) > len(design.rows)
    advice = (
        "The fit left some rows out, as missing or by subset=. If these are among them, keep them, "
        "or pass all the flows to de.general_equilibrium."
    )
    advice, rows = advice * left_out, np.concatenate(list(by_period.values()))
    notes = level_cautions(
        design.schema.outcome, design.y, ends, by_period.values(), design.source, design.rows
    )
    found: list[Any] = worlds(ends, flows, by_period, assumed, advice) if is_plain else []

    shift, offset = np.zeros(design.x.shape), np.zeros(len(flows))
    regressor = None if given.tariff is None else tariff_regressor(design, given.tariff)
    if new_data is not None:
        new = design.scenario(new_data, "new_data")
        shift[rows], offset = change(design.x, new.x)[rows], change(design.offset, new.offset)
    if not is_plain:
        sectors = read_sectors(design.source, design.rows, rows, given.sector, given.production)
        table = Flows(ends, sectors, flows, *_tariffs(design, ends, new_data, given))
        notes += check_tariffs(table, design.source, design.rows[rows], rows)
        notes += _lost_sectors(design, given.sector, sectors.labels)
        notes += _take_out_tariff(design, shift, regressor, table, rows)
    refuse_unidentified(design, fit, shift, "new_data")
    shift = shift[:, fit.columns]
    drawn = np.asarray(shift.any(axis=0))
    if from_slope := theta is None and given.tariff is not None:
        elasticities = _estimated_theta(inference, regressor, len(sectors.labels))
        drawn[estimate.names.index(str(regressor))] = True
    moved = np.flatnonzero(drawn)
    slopes = Slopes(
        shift[:, moved],
        inference.matrix[np.ix_(moved, moved)],
        float(np.min(inference.degrees[moved], initial=np.inf)),
        [estimate.names[column] for column in moved],
    )
    if not is_plain:
        if not from_slope:
            elasticities = read_theta(theta, None if given.sector is None else sectors.labels)
        balanced, advice = deficits == "zero", advice and f"{advice} "
        found = sector_worlds(
            table, by_period, elasticities.theta, given.production, balanced, advice
        )

    facts = {"Baseline": baseline, "Covariance": inference.label}
    facts |= {"Bias Correction": estimate.bias_correction} if estimate.bias_correction else {}
    index, shock = design.source.labels(design.rows), shift @ estimate.params + offset
    remedy = f"{KEEP}, and code a border as one between nodes"
    notes = [*_lost_nodes(design, found, time), *notes, *shock_cautions(found, shock, remedy)]
    if is_plain:
        return GeneralEquilibrium(found, shock, index, time, period, facts, slopes, notes)
    place = slopes.names.index(str(regressor)) if from_slope else None
    uncertain = Uncertain(elasticities, slopes, place)
    return TariffEquilibrium(found, shock, index, time, period, facts, uncertain, notes)


def _tariffs(design: Design, ends: Ends, new_data: Any, given: Tariffs) -> tuple[Floats, Floats]:
    """The rates in the data, and in the scenario."""
    source, rows = design.source, design.rows
    old = new = by_row(source, rows, ends, 0.0 if given.tariff is None else given.tariff, "tariff")
    if new_data is not None and given.tariff is not None:
        column = design.scenario_column(new_data, given.tariff, "new_data")
        new = as_floats(column, "The new tariff").copy()
    if given.new_tariff is None:
        return old, new
    if not np.array_equal(old, new, equal_nan=True):
        raise OptionError("new_data changes the tariff, and so does new_tariff=. Give it once.")
    return old, by_row(source, rows, ends, given.new_tariff, "new_tariff")


def _take_out_tariff(
    design: Design, shift: Floats, regressor: str | None, table: Flows, rows: Ints
) -> list[str]:
    """Set the tariff's own column of the shift to zero. Give a caution if another looks like it."""
    names = design.schema.names
    dearer = np.log1p(table.new_tariff[rows]) - np.log1p(table.tariff[rows])
    if regressor is not None:
        own = shift[rows, names.index(regressor)]
        if own.any() and not np.allclose(own, dearer, rtol=0, atol=2 * SAME):
            raise DataError(
                f"In new_data, {regressor} is no longer log(1 + tariff). Give the new rates in the "
                "column that tariff= names."
            )
        shift[:, names.index(regressor)] = 0.0
    # A dummy for an agreement may well change in just the rows whose tariffs do.
    return [
        f"new_data changes {name} in step with the tariff. If it measures the tariff, that is "
        "counted twice: leave it as it was."
        for name, own in zip(names, shift[rows].T, strict=True)
        if len(np.unique(own)) > 3
        and dearer.any()
        and abs(own @ dearer) > IN_STEP * np.linalg.norm(own) * np.linalg.norm(dearer)
    ]


def _estimated_theta(
    inference: Inference[IndexEstimate], regressor: str | None, sectors: int
) -> Elasticities:
    """One slope serves all the sectors."""
    found = Elasticities(*estimated(inference, regressor)[:, None].repeat(sectors, axis=1))
    if not (theta := found.theta[0]) > 0:
        raise EstimationError(
            f"The slope of {regressor} is {-theta - 1:.3g}, which makes theta {theta:.3g}, and it "
            "must be above zero. Check that the tariffs are rates and not percentages, and that "
            "the data have domestic flows. Or pass theta=."
        )
    return found


def _lost_nodes(
    design: Design, found: Sequence[World | SectorWorld], time: str | None
) -> list[str]:
    """A table stays square if all of a node's rows are missing, but it is another world."""
    gone, source, out = design.dropped.get("missing", np.arange(0)), design.source, []
    for world in found if len(gone) else ():
        rows = gone if time is None else gone[source.column(time, gone).isin([world.period])]
        ids = [code(source.column(end, rows)).labels for end in design.schema.structure.ends or ()]
        if lost := sorted({*ids[0], *ids[1]} - {*world.labels}, key=str):
            out.append(
                f"The world{world.when} lacks {listing(lost)}, whose rows all have missing values. "
                "That changes every other node's result."
            )
    return out


def _lost_sectors(design: Design, sector: str | None, solved: pd.Index) -> list[str]:
    """The same for a sector, as when services have no tariff."""
    gone = design.dropped.get("missing", np.arange(0))
    labels = code(design.source.column(sector, gone)).labels if sector and len(gone) else []
    if not (lost := [label for label in labels if label not in solved]):
        return []
    return [
        f"The world lacks the sectors {listing(lost)}, whose rows all have missing values. That "
        "changes every result. No tariff is a zero."
    ]


def _time_of(structure: Structure, sector: Any) -> str | None:
    """The column by which the nodes' effects vary."""
    ends = set(structure.ends or ())
    by_node = [term for term in structure.effects if len(ends & set(term.columns)) == 1]
    names = list(dict.fromkeys(c for term in by_node for c in term.columns if c not in ends))
    names = [name for name in names if not (isinstance(sector, str) and name == sector)]
    if names[1:]:
        raise OptionError(
            f"The effects vary by {listing(names)}, but by default an equilibrium has one sector. "
            "If one of these is a sector, name it with sector=. Otherwise name the period's column "
            "with time=."
        )
    return names[0] if names else None
