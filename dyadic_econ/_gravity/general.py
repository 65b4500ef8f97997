"""A general equilibrium from flows and a change in tariffs or other costs, without a fit."""

from typing import Any

import numpy as np

from dyadic_econ._data.columns import as_floats
from dyadic_econ._data.ids import code_edges
from dyadic_econ._data.source import Source
from dyadic_econ._gravity.domestic import shock_cautions
from dyadic_econ._gravity.flow_rows import Flows, by_row, check_tariffs, read_sectors
from dyadic_econ._gravity.input_output import InputOutput
from dyadic_econ._gravity.levels import level_cautions
from dyadic_econ._gravity.sector_world import (
    refuse_underived,
    sector_worlds,
)
from dyadic_econ._gravity.tariff_welfare import TariffEquilibrium, Uncertain
from dyadic_econ._gravity.trade_elasticities import (
    read_theta,
)
from dyadic_econ._gravity.welfare import GeneralEquilibrium
from dyadic_econ._gravity.world import DEFICITS, Assumptions, periods, worlds
from dyadic_econ._util.elasticities import explains_elasticities
from dyadic_econ._util.grouping import Ends
from dyadic_econ._util.messages import check_choice
from dyadic_econ._util.parallel import one_at_a_time
from dyadic_econ.errors import DataError


@explains_elasticities
def general_equilibrium(
    data: Any,
    sender: str,
    receiver: str,
    flow: str,
    shock: Any = 0.0,
    theta: Any = None,
    *,
    tariff: Any = None,
    new_tariff: Any = None,
    sector: str | None = None,
    production: InputOutput | None = None,
    supply_elasticity: float = 0.0,
    deficits: str = "additive",
    productivity: Any = None,
    time: str | None = None,
    period: Any = None,
) -> GeneralEquilibrium:
    """Prices, flows and welfare after a change in tariffs or other trade costs, without a fit.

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
    theta : float, pandas.Series or frame
        The trade elasticity, which is the elasticity of substitution less one. It has no default.
        With sectors it may be a Series by sector, or a frame from `trade_elasticities`, whose
        errors then give intervals.
    tariff, new_tariff : str, array or number, optional
        The rates before and after, with 0.25 for 25%, given as ``shock`` is. The importer keeps the
        revenue, and the flows must be net of it. By default there is no tariff, and no change in
        it.
    sector : str, optional
        The column of sectors. Each needs a row for every ordered pair.
    production : InputOutput, optional
        The sectors' inputs and the final demand. Without it, labour is the only input.
    supply_elasticity : float
        How output answers to a node's price over its price index.
    deficits : {"additive", "proportional", "zero"}
        Whether trade deficits keep their value, move with income, or are first removed.
    productivity : dict or pandas.Series, optional
        The ratio of new to old productivity, for any nodes where it changes.
    time : str, optional
        The column of periods, each of which is solved on its own.
    period : label, optional
        The one period to solve.

    Returns
    -------
    GeneralEquilibrium
        With tariffs, sectors or zero deficits, a `TariffEquilibrium`, which has more columns. That
        model has no ``supply_elasticity``, ``productivity`` or proportional deficits.

    Examples
    --------
    >>> import dyadic_econ as de
    >>> flows = de.simulate.trade_world(nodes=10, years=1).draw(seed=0)
    >>> ge = de.general_equilibrium(flows, "exporter", "importer", "trade", shock=0.1, theta=4)
    >>> bool((ge.nodes["real_income"] > 1).all())
    True
    """
    check_choice("deficits", deficits, DEFICITS)
    beyond = (tariff, new_tariff, sector, production)
    is_plain = deficits != "zero" and all(each is None for each in beyond)
    if is_plain:
        assumed = Assumptions.of(theta, supply_elasticity, deficits, productivity)
    else:
        refuse_underived(supply_elasticity, deficits, productivity)
    with one_at_a_time():
        source = Source.of(data)
        if not len(source.chosen):
            raise DataError("The data have no rows.")
        by_period = periods(source, source.chosen, time, period)
        first, second = code_edges(source, sender, receiver)
        ends = Ends(first.codes, second.codes, first.labels.to_numpy(object), True, False)
        flows = as_floats(source.values(flow, source.chosen, "flow"), "The flow")
        shock = by_row(source, source.chosen, ends, shock, "shock")
    rows = np.concatenate(list(by_period.values()))
    bad = ~(np.isfinite(flows) & (flows >= 0))
    source.refuse(bad[rows], rows, "The flow is missing, negative or infinite")
    bad = ~(shock < np.inf) | (np.isinf(shock) & (ends.first == ends.second))
    source.refuse(bad[rows], rows, "The shock is missing or infinite", "No change is a zero.")
    name, facts = flow if isinstance(flow, str) else "flow", {"Baseline": "observed"}
    notes = level_cautions(name, flows, ends, by_period.values(), source, source.chosen)
    remedy = "make the shock zero in the rows from a node to itself"
    if is_plain:
        found = worlds(ends, flows, by_period, assumed)
        notes += shock_cautions(found, shock, remedy)
        return GeneralEquilibrium(found, shock, source.index, time, period, facts, None, notes)

    with one_at_a_time():
        old = by_row(source, source.chosen, ends, 0.0 if tariff is None else tariff, "tariff")
        new = (
            old
            if new_tariff is None
            else by_row(source, source.chosen, ends, new_tariff, "new_tariff")
        )
        table = Flows(
            ends, read_sectors(source, source.chosen, rows, sector, production), flows, old, new
        )
    notes += check_tariffs(table, source, rows, rows)
    elasticities = read_theta(theta, None if sector is None else table.sectors.labels)
    solved = sector_worlds(table, by_period, elasticities.theta, production, deficits == "zero")
    notes += shock_cautions(solved, shock, remedy)
    uncertain = Uncertain(elasticities)
    return TariffEquilibrium(solved, shock, source.index, time, period, {}, uncertain, notes)
