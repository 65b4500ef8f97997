"""Prices that clear every market after a change in trade costs, as ratios to the baseline.

In go the baseline flows and a shock to the log flows, both of shape (nodes, nodes). Out comes the
State of the economy in its new equilibrium (docs/methods/gravity.md, "General equilibrium"). With
pi the baseline's spending shares, B the exponential of the shock and p the producer prices:

    P[j] = (sum_i pi[i, j] B[i, j] p[i] ** -theta) ** (-1 / theta)     the price index
    y[i] = productivity[i] p[i] (p[i] / P[i]) ** supply_elasticity     income

World income stays as it was, and each node's exports less its imports equal its surplus.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np

from dyadic_econ._util.saved import saved
from dyadic_econ._util.typing import Floats

S = TypeVar("S")
OUTCOMES = (
    "welfare",
    "real_income",
    "price",
    "price_index",
    "output",
    "exports",
    "imports",
    "domestic",
)
SETTLED = 1e-12  # excess demand below this share of trade is rounding, and ends the search
CLEARED = 1e-9  # the share of a node's trade by which its market may fail to clear
LONGEST_STEP = 0.5  # in log prices; the equations are far from linear beyond it
STEPS, HALVINGS = 30, 12  # a search that needs more is better started from a smaller shock
SMALLEST_STAGE = 2.0**-10  # of the shock; if even this cannot be added, the equilibria end here
PROHIBITIVE = -30.0  # stands for an embargo on the way there


class State(NamedTuple):
    """The economy at some prices, which need not clear its markets."""

    log_price: Floats  # (nodes,): log p
    log_index: Floats  # (nodes,): log P
    income: Floats  # (nodes,), in the units of the flows
    spending: Floats  # (nodes,): income plus the deficit
    shares: Floats  # (nodes, nodes): each exporter's share in each column's spending
    foreign: Floats  # (nodes, nodes): the flows, with zeros for the domestic ones
    excess: Floats  # (nodes,): demand for each node's goods, less its income

    @property
    def flows(self) -> Floats:
        return self.shares * self.spending

    @property
    def trade(self) -> Floats:
        """Each node's imports plus its exports."""
        return self.foreign.sum(axis=0) + self.foreign.sum(axis=1)


class NoEquilibrium(Exception):
    """The shock has no equilibrium. A share, reached, has one, and last is the economy there."""

    def __init__(self, reached: float, last: Any) -> None:
        self.reached, self.last = reached, last


@saved("economy")
@dataclass(frozen=True)
class Economy:
    """Baseline flows, with exporters down the side, and how the economy responds."""

    flows: Floats  # (nodes, nodes)
    theta: float  # the trade elasticity
    supply_elasticity: float
    proportional: bool  # whether deficits move with income, or else stay as they are
    log_productivity: Floats  # (nodes,): the log of new over old productivity

    @np.errstate(all="ignore")
    def solve(self, shock: Floats, start: Floats | None = None) -> State:
        """Newton's method. If that fails, the shock is applied in stages, each from the last."""
        zero = np.zeros(len(self.flows))
        if equilibrium := _Markets(self, shock, 1.0).clear(zero if start is None else start):
            return equilibrium
        bounded = np.where(np.isinf(shock), PROHIBITIVE, shock)

        def clear(share: float, last: State) -> State | None:
            markets = _Markets(self, shock if share == 1 else share * bounded, share)
            return markets.clear(last.log_price)

        return in_stages(clear, _Markets(self, 0 * bounded, 0.0).at(zero))

    @np.errstate(invalid="ignore")
    def outcomes(self, state: State) -> Floats:
        """A column of ratios for each of OUTCOMES. Trade that was zero has no ratio."""
        price, index = np.exp(state.log_price), np.exp(state.log_index)
        income, foreign = state.income / self.flows.sum(axis=1), _foreign(self.flows)
        return np.c_[
            state.spending / self.flows.sum(axis=0) / index,
            income / index,
            price,
            index,
            income / price,
            state.foreign.sum(axis=1) / foreign.sum(axis=1) / price,
            state.foreign.sum(axis=0) / foreign.sum(axis=0) / index,
            state.shares.diagonal() * state.spending / self.flows.diagonal() / index,
        ]


def in_stages(clear: Callable[[float, S], S | None], last: S) -> S:
    """Reach the equilibrium under a whole shock by way of those under ever larger shares of it."""
    reached, stage = 0.0, 0.5
    while stage >= SMALLEST_STAGE:
        share = min(reached + stage, 1.0)
        if not (equilibrium := clear(share, last)):
            stage = (share - reached) / 2
        elif share == 1:
            return equilibrium
        else:
            last, reached, stage = equilibrium, share, 2 * stage
    raise NoEquilibrium(reached, last)


def _foreign(flows: Floats) -> Floats:
    """A copy of the flows with zeros for the domestic ones."""
    out = flows.copy()
    np.fill_diagonal(out, 0.0)
    return out


class _Markets:
    """The equations under one shock, with this share of the change in productivity."""

    def __init__(self, economy: Economy, shock: Floats, share: float) -> None:
        self._economy, flows = economy, economy.flows
        self._income, self._spending = flows.sum(axis=1), flows.sum(axis=0)
        # Domestic sales cancel from every balance. Leaving them out keeps digits near autarky.
        self._deficit = (_foreign(flows).T - _foreign(flows)).sum(axis=1)
        # Each column's largest shock is taken out, so that the exponentials cannot overflow.
        self._max_shock = np.where(flows > 0, shock, -np.inf).max(axis=0)
        self._weights = flows / self._spending * np.exp(np.minimum(shock - self._max_shock, 0.0))
        self._log_productivity = share * economy.log_productivity

    def at(self, log_price: Floats) -> State:
        """The economy at these relative prices, with their level set by world income."""
        theta, psi = self._economy.theta, self._economy.supply_elasticity
        log_price = log_price - log_price.min()
        shares = self._weights * np.exp(-theta * log_price)[:, None]
        total = shares.sum(axis=0)
        shares /= total
        log_index = -(np.log(total) + self._max_shock) / theta
        growth = np.exp(self._log_productivity + log_price + psi * (log_price - log_index))
        level = self._income.sum() / (self._income @ growth)
        income, deficit = self._income * growth * level, self._deficit
        if self._economy.proportional:
            deficit = deficit * growth * level
            deficit = deficit - (income + deficit) * deficit.sum() / (income + deficit).sum()
        foreign = _foreign(shares * (income + deficit))
        excess = foreign.sum(axis=1) - foreign.sum(axis=0) + deficit
        logs = log_price + np.log(level), log_index + np.log(level)
        return State(*logs, income, income + deficit, shares, foreign, excess)

    def _newton_step(self, state: State) -> Floats:
        """The change in the log prices that would clear every market, to first order."""
        theta, psi = self._economy.theta, self._economy.supply_elasticity
        income, spending, shares = state.income, state.spending, state.shares
        # The derivatives of log income, and then of spending, in the log prices.
        d_log_income = (1 + psi) * np.eye(len(income)) - psi * shares.T
        d_log_income -= income @ d_log_income / income.sum()
        if self._economy.proportional:
            d_log_world = spending @ d_log_income / spending.sum()
            d_spending = spending[:, None] * (d_log_income - d_log_world)
        else:
            d_spending = income[:, None] * d_log_income
        jacobian = shares @ (theta * state.flows.T + d_spending) - income[:, None] * d_log_income
        # A change in every price alike moves nothing, so each row sums to zero.
        np.fill_diagonal(jacobian, 0.0)
        np.fill_diagonal(jacobian, -jacobian.sum(axis=1))
        # One market clears when all others do, so the largest trader's price can stay.
        free, step = np.arange(len(income)) != state.trade.argmax(), np.zeros(len(income))
        scaled = jacobian[np.ix_(free, free)] / state.trade[free, None]
        step[free] = np.linalg.solve(scaled, -(state.excess / state.trade)[free])
        return step

    def clear(self, log_price: Floats) -> State | None:
        """Return the equilibrium, if the search from these prices ends at one."""
        state = self.at(log_price)
        for _ in range(STEPS):
            if not (better := self._improved(state)):
                break
            state = better
        cleared = (np.abs(state.excess) <= CLEARED * state.trade).all()
        positive = (state.spending > 0).all() and (state.trade > 0).all()
        return state if cleared and positive and np.isfinite(state.log_index).all() else None

    def _improved(self, state: State) -> State | None:
        """Take a Newton step, halved until excess demand falls; None if no gain is left."""
        scale = np.abs(state.trade)
        error = np.linalg.norm(state.excess / scale)
        if not error > SETTLED:
            return None
        try:
            step = self._newton_step(state)
        except np.linalg.LinAlgError:
            return None
        step *= min(1.0, LONGEST_STEP / np.abs(step).max())
        for halvings in range(HALVINGS):
            trial = self.at(state.log_price + step / 2**halvings)
            if np.linalg.norm(trial.excess / scale) < error:
                return trial
        return None
