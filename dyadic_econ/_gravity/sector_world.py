"""Read rows of flows and tariffs as a table by sector, exporter and importer, for each period.

Out comes a SectorWorld, which solves its baseline and its scenario, and names the nodes in any
failure.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from dyadic_econ._data.ids import as_labels
from dyadic_econ._gravity import input_output
from dyadic_econ._gravity.caliendo_parro import Policy, SectorEconomy, State, foreign
from dyadic_econ._gravity.economy import NoEquilibrium
from dyadic_econ._gravity.flow_rows import Flows
from dyadic_econ._gravity.input_output import InputOutput
from dyadic_econ._gravity.world import BROKE, refuse_apart, square
from dyadic_econ._util.grouping import compress
from dyadic_econ._util.limits import require_memory
from dyadic_econ._util.messages import check_between, listing
from dyadic_econ._util.saved import saved
from dyadic_econ._util.typing import Floats, Ints
from dyadic_econ.errors import DataError, EstimationError, OptionError, UnsupportedError

TABLES = 30  # arrays of the flows' size that a solution holds at once
UNITS = 3  # if tables and flows differ in their value added by this factor, their units differ
STRAINED = 0.5  # a node that may spend less of its value added is why a baseline has no solution
ROUNDING = 1e-9  # of a node's income; spending that is negative by less is zero


def refuse_underived(supply_elasticity: Any, deficits: str, productivity: Any) -> None:
    """The options of the model with one sector and no tariffs that this one lacks."""
    given = {
        "supply_elasticity": check_between("supply_elasticity", supply_elasticity, -np.inf, np.inf),
        "deficits='proportional'": deficits == "proportional",
        "productivity": productivity is not None,
    }
    if names := [name for name, is_given in given.items() if is_given]:
        raise UnsupportedError(
            f"{names[0]} is not derived for tariffs, sectors or zero deficits. Leave it out."
        )


@saved("sector world")
@dataclass(frozen=True)
class SectorWorld:
    """One period's economy, and its scenario but for the shock."""

    economy: SectorEconomy
    labels: pd.Index
    sectors: pd.Index
    period: Any  # None if the rows have no periods
    cells: Ints  # (sectors, nodes, nodes): the row that holds each flow
    new_tariff: Floats
    balanced: bool  # whether deficits are set to zero

    @property
    def when(self) -> str:
        return "" if self.period is None else f" in {self.period}"

    def with_theta(self, theta: Floats) -> "SectorWorld":
        return replace(self, economy=replace(self.economy, theta=theta))

    def solve(self, shock: Floats, starts: Floats | None = None) -> tuple[State, State]:
        """The baseline and the scenario. starts holds log wages that are near to each."""
        economy, shock = self.economy, shock[self.cells]
        linked = (economy.flows > 0) & np.isfinite(shock)
        refuse_apart(np.asarray(linked.any(axis=0)), self.labels, self.when)
        if (cut_off := economy.flows.any(axis=1) & ~linked.any(axis=1)).any():
            raise EstimationError(
                f"There is no equilibrium{self.when}: the embargo leaves no seller for "
                f"{self._cells(cut_off)}, whose price would be infinite."
            )
        observed = economy.observed
        baseline = Policy(observed.shock, observed.tariff, observed.deficit * (not self.balanced))
        start = np.zeros(len(self.labels)) if starts is None else starts[0]
        before = self._solved(baseline, observed, start, "baseline")
        policy, start = Policy(shock, self.new_tariff, baseline.deficit), before.log_wage
        return before, self._solved(
            policy, baseline, start if starts is None else starts[1], "scenario"
        )

    def _solved(self, policy: Policy, origin: Policy, start: Floats, what: str) -> State:
        try:
            state = self.economy.solve(policy, origin, start)
        except NoEquilibrium as end:
            raise EstimationError(self._why_none(end, what)) from None
        if (negative := state.spending < -ROUNDING * state.income).any():
            raise EstimationError(
                f"The {what} has no equilibrium{self.when}: negative values in the tables would "
                f"make the spending of {self._cells(negative)} negative."
            )
        return state

    def _cells(self, marked: Any) -> str:
        return listing((self.labels[n], self.sectors[j]) for j, n in np.argwhere(marked))

    def _why_none(self, end: NoEquilibrium, what: str) -> str:
        text = f"There is no equilibrium{self.when}"
        if what == "baseline":
            text += ", even in the baseline. Check that the tables describe the flows' economy."
        else:
            text += f": markets clear only up to {int(100 * end.reached)}% of the change."
        left = end.last.income / self.economy.value_added
        # In the baseline there are no stages, so the last state is still that of the data.
        broke = left < (STRAINED if what == "baseline" else BROKE)
        if not self.balanced and broke.any():
            return (
                f"{text} {listing(self.labels[broke])} cannot earn the fixed trade surplus, "
                "and spending would be negative. Use deficits='zero'."
            )
        moved = self.labels[np.argsort(-np.abs(end.last.log_wage))[:3]]
        advice = f"The trade balances cannot be kept, and the wages of {listing(moved)} move most."
        return f"{text} {advice}"

    def baseline_note(self, before: State) -> str:
        """How far the solved baseline is from the data."""
        data = foreign(self.economy.flows)
        moved = np.abs(foreign(before.flows) - data).sum() / data.sum()
        wage = np.abs(np.expm1(before.log_wage))
        if max(moved, wage.max()) < ROUNDING:
            return f"The data{self.when} are an equilibrium as they stand, and are the baseline."
        return (
            f"The baseline{self.when} was solved first. It differs from the data by {moved:.1%} of "
            f"world trade, and by up to {wage.max():.1%} in wages ({self.labels[wage.argmax()]})."
        )


def sector_worlds(
    flows: Flows,
    by_period: Mapping[Any, Ints],
    theta: Floats,
    production: InputOutput | None,
    balanced: bool,
    left_out: str = "",
) -> list[SectorWorld]:
    """theta has a value for each label of the sectors, which every period must have."""
    if production is not None and not isinstance(production, InputOutput):
        raise OptionError("production must be a de.InputOutput(intermediate, value_added, final).")
    if production is not None and len(by_period) > 1:
        raise OptionError("Input-output tables are of one period. Choose it with period=.")
    ends, (sector, sectors), out = flows.ends, flows.sectors, []
    for period, rows in by_period.items():
        codes, used = compress(np.r_[ends.first[rows], ends.second[rows]])
        (first, second), labels = codes.reshape(2, -1), as_labels(ends.labels[used])
        size = len(used) * len(sectors) * (TABLES * len(used) + 3 * len(sectors))
        require_memory(f"An equilibrium of {len(used):,} nodes and {len(sectors):,} sectors", size)
        when, cells = "" if period is None else f" in {period}", []
        for number, name in enumerate(sectors):
            own, where = sector[rows] == number, f" in sector {name!r}" * (len(sectors) > 1) + when
            cells.append(rows[own][square(first[own], second[own], labels, where, left_out)])
        table = np.array(cells)
        values, tariff = flows.values[table], flows.tariff[table]
        if (closed := values.diagonal(0, 1, 2).sum(axis=0) <= 0).any():
            raise DataError(
                f"An equilibrium needs domestic sales, but those of {listing(labels[closed])} are "
                f"zero{when}. Fill them in, as output less exports, or leave those nodes out."
            )
        paid, sales = (values * (1 + tariff)).sum(axis=1).T, values.sum(axis=2).T
        economy = SectorEconomy(
            values, tariff, theta, *input_output.shares(production, paid, sales, labels, sectors)
        )
        ratio = economy.value_added.sum() / (economy.labour * sales.T).sum()
        if not 1 / UNITS < ratio < UNITS:
            raise DataError(
                f"value_added is {ratio:.3g} times what the flows imply. Give both in the same "
                "units."
            )
        out.append(
            SectorWorld(economy, labels, sectors, period, table, flows.new_tariff[table], balanced)
        )
    return out
