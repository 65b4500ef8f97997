"""The two ways to a general equilibrium: from a fit and a scenario, or from flows and a shock."""

from typing import Any

import numpy as np

from dyadic_econ._data.columns import as_floats
from dyadic_econ._data.ids import code, code_edges
from dyadic_econ._data.source import Source
from dyadic_econ._design.checks import require_ends
from dyadic_econ._design.design import Design, change
from dyadic_econ._design.structure import Structure
from dyadic_econ._estimate.features import Feature
from dyadic_econ._gravity.domestic import shock_cautions
from dyadic_econ._gravity.levels import level_cautions
from dyadic_econ._gravity.welfare import GeneralEquilibrium, Slopes
from dyadic_econ._gravity.world import Assumptions, World, periods, worlds
from dyadic_econ._index.estimate import IndexEstimate
from dyadic_econ._index.scenarios import KEEP, refuse_unidentified
from dyadic_econ._inference.inference import Inference
from dyadic_econ._util.elasticities import explains_elasticities
from dyadic_econ._util.grouping import Ends
from dyadic_econ._util.messages import check_choice, listing
from dyadic_econ._util.parallel import one_at_a_time
from dyadic_econ.errors import DataError, EstimationError, OptionError, UnsupportedError


@explains_elasticities
def general_equilibrium(
    data: Any,
    sender: str,
    receiver: str,
    flow: str,
    shock: Any = 0.0,
    theta: float | None = None,
    *,
    supply_elasticity: float = 0.0,
    deficits: str = "additive",
    productivity: Any = None,
    time: str | None = None,
    period: Any = None,
) -> GeneralEquilibrium:
    """Prices, flows and welfare after a change in trade costs, without a fit.

    Parameters
    ----------
    data : pandas or polars frame
        A row for every ordered pair of nodes, with each node's sales to itself.
    sender, receiver, flow : str
        The columns of the exporter, the importer and the baseline flow, in levels and not shares.
    shock : str, array or number
        The change in each log flow if prices and incomes stayed as they are: a column, a value
        for each row, or one number for every flow between two different nodes. ``-numpy.inf``
        is an embargo. A shock to a node's sales to itself is applied, with a warning.
    theta : float
        The trade elasticity, which is the elasticity of substitution less one. It has no default.
    supply_elasticity : float
        How output answers to a node's price over its price index.
    deficits : {"additive", "proportional"}
        Whether trade deficits keep their value, or move with income.
    productivity : dict or pandas.Series, optional
        The ratio of new to old productivity, for any nodes where it changes.
    time : str, optional
        The column of periods, each of which is solved on its own.
    period : label, optional
        The one period to solve.

    Returns
    -------
    GeneralEquilibrium

    Examples
    --------
    >>> import dyadic_econ as de
    >>> flows = de.simulate.trade_world(nodes=10, years=1).draw(seed=0)
    >>> ge = de.general_equilibrium(flows, "exporter", "importer", "trade", shock=0.1, theta=4)
    >>> bool((ge.nodes["real_income"] > 1).all())
    True
    """
    assumed = Assumptions.of(theta, supply_elasticity, deficits, productivity)
    with one_at_a_time():
        source = Source.of(data)
        if not len(source.chosen):
            raise DataError("The data have no rows.")
        by_period = periods(source, source.chosen, time, period)
        first, second = code_edges(source, sender, receiver)
        ends = Ends(first.codes, second.codes, first.labels.to_numpy(object), True, False)
        flows = as_floats(source.values(flow, source.chosen, "flow"), "The flow")
        if isinstance(shock, int | float | np.number) and not isinstance(shock, bool):
            shock = np.where(ends.first == ends.second, 0.0, shock)
        shock = as_floats(source.values(shock, source.chosen, "shock"), "The shock").copy()
    rows = np.concatenate(list(by_period.values()))
    bad = ~(np.isfinite(flows) & (flows >= 0))
    source.refuse(bad[rows], rows, "The flow is missing, negative or infinite")
    bad = ~(shock < np.inf) | (np.isinf(shock) & (ends.first == ends.second))
    source.refuse(bad[rows], rows, "The shock is missing or infinite", "No change is a zero.")
    found = worlds(ends, flows, by_period, assumed)
    name, facts = flow if isinstance(flow, str) else "flow", {"Baseline": "observed"}
    notes = [
        *level_cautions(name, flows, ends, by_period.values(), source, source.chosen),
        *shock_cautions(found, shock, "make the shock zero in the rows from a node to itself"),
    ]
    return GeneralEquilibrium(found, shock, source.index, time, period, facts, None, notes)


def from_fit(
    inference: Inference[IndexEstimate],
    new_data: Any,
    assumed: Assumptions,
    baseline: str,
    time: Any,
    period: Any,
) -> GeneralEquilibrium:
    """The shock is the change in the regressors times the slopes, and carries their errors."""
    estimate = inference.estimate
    estimate.require(Feature.NO_SPILLOVERS, "equilibrium", "counterfactual() or impacts()")
    check_choice("baseline", baseline, ("observed", "fitted"))
    design, fit = estimate.design, estimate.fit
    ends = require_ends(design.ends, "An equilibrium")
    if not ends.directed or ends.bipartite:
        raise UnsupportedError("An equilibrium needs flows among nodes that both sell and buy.")
    if design.weighting.nobs(len(design.y)) > len(design.y):
        raise UnsupportedError("An equilibrium needs one flow for each pair, so no freq_weights.")
    if not estimate.converged:
        raise EstimationError("The fit has not converged, so it gives no equilibrium.")
    time = _time_of(estimate.schema.structure) if time is None else time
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
    found = worlds(ends, flows, by_period, assumed, advice if left_out else "")

    shift, offset = np.zeros(design.x.shape), np.zeros(len(flows))
    if new_data is not None:
        rows, new = np.concatenate(list(by_period.values())), design.scenario(new_data, "new_data")
        shift[rows], offset = change(design.x, new.x)[rows], change(design.offset, new.offset)
    refuse_unidentified(design, fit, shift, "new_data")
    shift = shift[:, fit.columns]
    moved = np.flatnonzero(shift.any(axis=0))
    slopes = Slopes(
        shift[:, moved],
        inference.matrix[np.ix_(moved, moved)],
        float(np.min(inference.degrees[moved], initial=np.inf)),
        [estimate.names[column] for column in moved],
    )
    facts = {"Baseline": baseline, "Covariance": inference.label}
    facts |= {"Bias Correction": estimate.bias_correction} if estimate.bias_correction else {}
    index, shock = design.source.labels(design.rows), shift @ estimate.params + offset
    name, remedy = design.schema.outcome, f"{KEEP}, and code a border as one between nodes"
    notes = [
        *_lost_nodes(design, found, time),
        *level_cautions(name, design.y, ends, by_period.values(), design.source, design.rows),
        *shock_cautions(found, shock, remedy),
    ]
    return GeneralEquilibrium(found, shock, index, time, period, facts, slopes, notes)


def _lost_nodes(design: Design, found: list[World], time: str | None) -> list[str]:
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


def _time_of(structure: Structure) -> str | None:
    """The column by which the nodes' effects vary."""
    ends = set(structure.ends or ())
    by_node = [term for term in structure.effects if len(ends & set(term.columns)) == 1]
    names = list(dict.fromkeys(c for term in by_node for c in term.columns if c not in ends))
    if names[1:]:
        raise OptionError(
            f"The effects vary by {listing(names)}, but an equilibrium has one sector. Add up the "
            "sectors, if one of these is that. Otherwise name the period's column with time=."
        )
    return names[0] if names else None
