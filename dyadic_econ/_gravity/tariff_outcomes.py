"""Compare two equilibria of an economy with tariffs or sectors.

In go the States before and after. Out come the outcomes by node, and by sector and node
(docs/methods/tariffs.md, "What is reported").
"""

import numpy as np

from dyadic_econ._gravity.caliendo_parro import SectorEconomy, State, foreign
from dyadic_econ._gravity.economy import OUTCOMES
from dyadic_econ._util.typing import Floats

OF_INCOME = ("revenue", "terms_of_trade", "volume_of_trade")  # fractions; the others are ratios
BY_NODE = (*OUTCOMES, "real_wage", *OF_INCOME)
BY_SECTOR = ("output", "price", "price_index", "exports", "imports")


def _quantities(before: State, after: State) -> dict[str, tuple[Floats, Floats]]:
    """For each sector and node, the old value and the new one at the old prices."""
    cost, index = (
        np.exp(after.log_cost - before.log_cost),
        np.exp(after.log_index - before.log_index),
    )
    old, new = before.flows, after.flows
    return {
        "output": (old.sum(axis=2), new.sum(axis=2) / cost),
        "exports": (foreign(old).sum(axis=2), foreign(new).sum(axis=2) / cost),
        "imports": (foreign(old).sum(axis=1), foreign(new).sum(axis=1) / index),
        "domestic": (old.diagonal(0, 1, 2), new.diagonal(0, 1, 2) / index),
    }


@np.errstate(invalid="ignore", divide="ignore")
def by_node(economy: SectorEconomy, before: State, after: State) -> Floats:
    """(nodes, BY_NODE)."""
    wage, cost = np.exp(after.log_wage - before.log_wage), np.exp(after.log_cost - before.log_cost)
    index = np.exp((economy.final * (after.log_index - before.log_index)).sum(axis=0))
    old, new = (np.exp(s.log_wage) * economy.value_added + s.revenue for s in (before, after))
    repriced = foreign(before.flows) * (cost - 1)[:, :, None]
    more = after.flows - before.flows * cost[:, :, None]
    columns = {
        "welfare": after.income / before.income / index,
        "real_income": new / old / index,
        "price": wage,
        "price_index": index,
        **{k: b.sum(axis=0) / a.sum(axis=0) for k, (a, b) in _quantities(before, after).items()},
        "real_wage": wage / index,
        "revenue": after.revenue - before.revenue,
        "terms_of_trade": repriced.sum(axis=(0, 2)) - repriced.sum(axis=(0, 1)),
        "volume_of_trade": (economy.tariff * more).sum(axis=(0, 1)),
    }
    return np.transpose([columns[k] / (before.income if k in OF_INCOME else 1) for k in BY_NODE])


@np.errstate(invalid="ignore", divide="ignore")
def by_sector(economy: SectorEconomy, before: State, after: State) -> Floats:
    """(nodes x sectors, BY_SECTOR), as ratios. What a node does not sell or buy has none."""
    sells, buys = economy.flows.any(axis=2), economy.flows.any(axis=1)
    columns = {name: new / old for name, (old, new) in _quantities(before, after).items()}
    columns["price"] = np.where(sells, np.exp(after.log_cost - before.log_cost), np.nan)
    columns["price_index"] = np.where(buys, np.exp(after.log_index - before.log_index), np.nan)
    return np.transpose([columns[name].T.ravel() for name in BY_SECTOR])
