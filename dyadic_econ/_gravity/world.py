"""Read rows of flows as a square table for each period, and name the nodes in any failure."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csgraph, csr_array

from dyadic_econ._data.ids import as_labels, code
from dyadic_econ._data.levels import find_levels
from dyadic_econ._data.source import Source
from dyadic_econ._design import nodes
from dyadic_econ._gravity.economy import Economy, NoEquilibrium, State
from dyadic_econ._gravity.trade_elasticities import check_theta
from dyadic_econ._util.grouping import Ends, compress
from dyadic_econ._util.limits import require_memory
from dyadic_econ._util.messages import check_between, check_choice, count, listing
from dyadic_econ._util.saved import saved
from dyadic_econ._util.typing import Floats, Ints, Mask
from dyadic_econ.errors import DataError, EstimationError, OptionError

ZEROS = (
    "If absent pairs do not trade, de.complete_pairs adds them with zeros: name the flow with "
    "outcome= and any periods with time=, and then fill in their regressors or their shock."
)
DEFICITS = ("additive", "proportional", "zero")
BROKE = 0.02  # a node with less than this share of its spending left is what ended the search


class Assumptions(NamedTuple):
    """What the caller says about the economy."""

    theta: float
    supply_elasticity: float
    deficits: str
    productivity: pd.Series

    @classmethod
    def of(cls, theta: Any, supply: Any, deficits: Any, productivity: Any) -> "Assumptions":
        theta = check_theta(theta)
        supply = check_between("supply_elasticity", supply, -np.inf, np.inf)
        if supply < 0:
            raise OptionError(f"supply_elasticity must be zero or more, not {supply!r}.")
        check_choice("deficits", deficits, DEFICITS)
        if not isinstance(productivity, pd.Series | Mapping | None):
            raise OptionError("productivity must be ratios by node, such as {'USA': 1.05}.")
        given = pd.Series({} if productivity is None else productivity)
        ratios = pd.Series(nodes.finite(given, "productivity"), given.index)
        if (ratios <= 0).any():
            shown = listing(ratios.index[ratios <= 0])
            raise DataError(f"productivity is a ratio, so it must be positive for {shown}.")
        return cls(theta, supply, deficits, ratios)

    def log_productivity(self, labels: Any) -> Floats:
        """A node that is not listed keeps its productivity."""
        out, listed = np.zeros(len(labels)), self.productivity.index
        if len(listed):
            places = nodes.positions(pd.Index(labels), listed, "For productivity, the data")
            if len(set(places)) < len(places):
                raise DataError(f"productivity repeats {listing(listed[listed.duplicated()])}.")
            out[places] = np.log(self.productivity.to_numpy())
        return out


@saved("world")
@dataclass(frozen=True)
class World:
    """One period's economy."""

    economy: Economy
    labels: pd.Index
    period: Any  # None if the rows have no periods
    cells: Ints  # the row that holds each flow

    @property
    def when(self) -> str:
        return "" if self.period is None else f" in {self.period}"

    def solve(self, shock: Floats) -> State:
        """The equilibrium under a shock to each row."""
        matrix = shock[self.cells]
        refuse_apart((self.economy.flows > 0) & np.isfinite(matrix), self.labels, self.when)
        try:
            return self.economy.solve(matrix)
        except NoEquilibrium as end:
            raise EstimationError(self._why_none(end)) from None

    def _why_none(self, end: NoEquilibrium) -> str:
        reached = int(100 * end.reached)
        text = f"There is no equilibrium{self.when}: markets clear only up to {reached}% of"
        left = end.last.spending / self.economy.flows.sum(axis=0)
        if not self.economy.proportional and left.min() < BROKE:
            return (
                f"{text} the shock. Beyond that, {listing(self.labels[left < BROKE])} cannot earn "
                "the fixed trade surplus, and spending would be negative. Use a smaller shock, "
                "or deficits='proportional'."
            )
        moved = self.labels[np.argsort(-np.abs(end.last.log_price))[:3]]
        return (
            f"{text} the shock. Beyond that, the trade balances cannot be kept, and the prices of "
            f"{listing(moved)} move most. Use a smaller shock: it is a change in log flows."
        )


def refuse_apart(linked: Mask, labels: pd.Index, when: str) -> None:
    """Nothing sets the relative prices of sets of nodes that no trade joins."""
    if linked.all(axis=0).any():
        return
    groups = csgraph.connected_components(csr_array(linked), directed=False)[1]
    if groups.any():
        apart = labels[groups != np.bincount(groups).argmax()]
        raise EstimationError(
            f"There is no unique equilibrium{when}: no trade joins {listing(apart)} to the other "
            "nodes, so nothing sets their prices. Leave them out. For autarky, real income changes "
            "by the domestic share of spending to the power 1 / theta."
        )


def periods(source: Source, rows: Ints, time: Any, period: Any) -> dict[Any, Ints]:
    """The positions among these rows of each period's, or of the one that is asked for."""
    if time is None:
        if period is not None:
            raise OptionError(
                "period= needs periods, and none are named. Pass time= with their column."
            )
        return {None: np.arange(len(rows))}
    if not isinstance(time, str):
        raise OptionError(f"time must be the name of one column, not {time!r}.")
    codes, labels = code(source.column(time, rows), f"Column {time!r}")
    source.refuse(codes < 0, rows, f"The period {time!r} is missing")
    known, values = list(labels), source.column(time, rows)
    order = find_levels(known, getattr(values.dtype, "categories", known))
    chosen = order[order >= 0] if period is None else [find_period(known, period, time)]
    return {known[number]: np.flatnonzero(codes == number) for number in chosen}


def find_period(known: list[Any], period: Any, name: str) -> int:
    if np.ndim(period) or isinstance(period, set | dict):
        raise OptionError("period must be one period.")
    if (place := find_levels(known, [period])[0]) < 0:
        raise OptionError(f"No row has {name} = {period!r}. They have {listing(known, 30)}.")
    return int(place)


def worlds(
    ends: Ends,
    flows: Floats,
    by_period: Mapping[Any, Ints],
    assumed: Assumptions,
    left_out: str = "",
) -> list[World]:
    """left_out explains absent flows, if the caller's data had them."""
    productivity, out = assumed.log_productivity(ends.labels), []
    for period, rows in by_period.items():
        codes, used = compress(np.r_[ends.first[rows], ends.second[rows]])
        require_memory(f"An equilibrium among {len(used):,} nodes", 12.0 * len(used) ** 2)
        labels, when = as_labels(ends.labels[used]), "" if period is None else f" in {period}"
        first, second = codes.reshape(2, -1)
        cells = square(first, second, labels, when, left_out and f"{left_out} ")
        matrix = flows[rows[cells]]
        if (closed := matrix.diagonal() <= 0).any():
            raise DataError(
                "An equilibrium needs positive domestic sales, but those of "
                f"{listing(labels[closed])}"
                f" are zero{when}. Fill them in, as output less exports, or leave those nodes out."
            )
        economy = Economy(
            matrix,
            assumed.theta,
            assumed.supply_elasticity,
            assumed.deficits == "proportional",
            productivity[used],
        )
        out.append(World(economy, labels, period, rows[cells]))
    return out


def square(first: Ints, second: Ints, labels: pd.Index, when: str, left_out: str) -> Ints:
    """The row of each ordered pair, which must have exactly one."""
    size = len(labels)
    counts = np.bincount(first * size + second, minlength=size**2).reshape(size, size)
    if (absent := counts.diagonal() == 0).any():
        raise DataError(
            f"An equilibrium needs each node's domestic sales, as a row from the node to itself. "
            f"There is none{when} for {count(absent.sum(), 'node')}: {listing(labels[absent])}. "
            f"{left_out}Add any absent ones, with output less exports as their flow."
        )
    if size < 2:
        raise DataError(f"An equilibrium needs two or more nodes, and has one{when}.")
    repeated = (
        "An equilibrium needs one row for each pair and period. Name the periods with time=, or "
        f"add up the sectors, or name them with sector=. There are several rows{when}"
    )
    nodes.refuse_cells(counts > 1, labels, repeated)
    missing = f"The table of flows is not square. {left_out}{ZEROS} There is no row{when}"
    nodes.refuse_cells(counts == 0, labels, missing)
    cells = np.empty((size, size), dtype=np.intp)
    cells[first, second] = np.arange(len(first))
    return cells
