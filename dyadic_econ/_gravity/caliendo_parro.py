"""Caliendo and Parro's (2015) economy: many sectors, supply chains, and tariffs with their revenue.

In go an Economy's shares and a Policy. Out comes the State in which every market clears
(docs/methods/tariffs.md). At given wages, two contractions give the prices and then the spending:

    log c[j, n] = labour[j, n] log w[n] + sum_k inputs[n, k, j] log P[k, n]
    P[j, n]     = (sum_i pi[j, i, n] B[j, i, n] (c[j, i] tau[j, i, n]) ** -theta) ** (-1 / theta)
    X[j, n]     = sum_k inputs[n, j, k] Y[k, n] + final[j, n] (w[n] V[n] + revenue[n] + D[n])

Here tau is the ratio of new to old tariff factors, and Y is sales. Newton's method then moves the
wages until each node's imports less its exports equal its deficit D. Tables of flows have the shape
(sectors, exporters, importers), and all prices are ratios to those behind the data.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dyadic_econ._gravity.economy import (
    CLEARED,
    HALVINGS,
    LONGEST_STEP,
    PROHIBITIVE,
    SETTLED,
    STEPS,
    in_stages,
)
from dyadic_econ._util.saved import saved
from dyadic_econ._util.typing import Floats

EXACT, ROUGH = 1e-13, 1e-4  # the change at which a contraction stops: for a state, and for a slope
ROUNDS = 5_000  # enough for a contraction even if inputs are 99% of costs
KEEPS_SLOPES = 0.03  # after a step that leaves this share of the error, the Jacobian still serves


class Policy(NamedTuple):
    """What is given from outside."""

    shock: Floats  # (sectors, nodes, nodes): log B
    tariff: Floats  # (sectors, nodes, nodes): the rates
    deficit: Floats  # (nodes,)

    def towards(self, end: "Policy", share: float) -> "Policy":
        if share == 1:
            return end
        end = Policy(np.where(np.isinf(end.shock), PROHIBITIVE, end.shock), end.tariff, end.deficit)
        return Policy(*(a + share * (b - a) for a, b in zip(self, end, strict=True)))


class State(NamedTuple):
    """The economy at some wages, which need not clear its markets."""

    log_wage: Floats  # (nodes,)
    log_cost: Floats  # (sectors, nodes): log c
    log_index: Floats  # (sectors, nodes): log P, and zero for a good that the node does not buy
    shares: Floats  # (sectors, nodes, nodes): of spending, tariffs included
    spending: Floats  # (sectors, nodes): X
    flows: Floats  # (sectors, nodes, nodes): net of tariffs
    revenue: Floats  # (nodes,)
    income: Floats  # (nodes,): value added, revenue and the deficit
    excess: Floats  # (nodes,): exports less imports, plus the deficit
    trade: Floats  # (nodes,): exports plus imports


@saved("sector economy")
@dataclass(frozen=True)
class SectorEconomy:
    """The data, and the shares that are taken from them."""

    flows: Floats  # (sectors, nodes, nodes): net of tariffs
    tariff: Floats
    theta: Floats  # (sectors,)
    inputs: Floats  # (nodes, inputs, sectors): shares of each sector's costs
    labour: Floats  # (sectors, nodes): the share of value added in those costs
    final: Floats  # (sectors, nodes): shares of final demand
    value_added: Floats  # (nodes,): V

    @property
    def observed(self) -> Policy:
        """The policy behind the data."""
        between = foreign(self.flows).sum(axis=0)
        return Policy(np.zeros(self.flows.shape), self.tariff, (between.T - between).sum(axis=1))

    @np.errstate(all="ignore")
    def solve(self, policy: Policy, origin: Policy, log_wage: Floats) -> State:
        """Search from these wages. If that fails, go from the origin's policy in stages."""

        def clear(share: float, start: Floats) -> State | None:
            return _Markets(self, origin.towards(policy, share)).clear(start)

        return clear(1.0, log_wage) or in_stages(
            lambda share, last: clear(share, last.log_wage), _Markets(self, origin).at(log_wage)
        )


def foreign(flows: Floats) -> Floats:
    """A copy with zeros for the domestic flows."""
    return flows * (1 - np.eye(flows.shape[-1]))


def _fixed_point(step: Callable[[Floats], Floats], x: Floats, scale: Floats, tol: float) -> Floats:
    """NaN if the steps do not shrink to tol, in units of scale."""
    for _ in range(ROUNDS):
        x, last = step(x), x
        if not np.abs((x - last) / scale).max() > tol:
            return x
    return x * np.nan


def _by_node(matrices: Floats, values: Floats) -> Floats:
    """Apply each node's (sectors, sectors) matrix to its part of (sectors, nodes, columns)."""
    return (matrices @ values.transpose(1, 0, 2)).transpose(1, 0, 2)


class _Markets:
    """The equations under one policy. Within them, a last axis holds one column, or derivatives."""

    def __init__(self, economy: SectorEconomy, policy: Policy) -> None:
        self._economy, self._policy, self._theta = economy, policy, economy.theta[:, None, None]
        paid = economy.flows * (1 + economy.tariff)
        self._buys = paid.any(axis=1)[:, :, None]
        dearer = np.log1p(policy.tariff) - np.log1p(economy.tariff)
        logs = np.log(paid / paid.sum(axis=1, keepdims=True)) + policy.shock - self._theta * dearer
        # Each buyer's largest term is taken out, so that the exponentials cannot overflow.
        logs = np.where(self._buys, logs.transpose(0, 2, 1), -np.inf)
        self._largest = np.where(self._buys, logs.max(axis=2, keepdims=True), 0.0)
        self._weights = np.exp(logs - self._largest, order="C")  # (sectors, importers, exporters)
        self._input_costs = np.ascontiguousarray(economy.inputs.transpose(0, 2, 1))
        self._labour, self._final = economy.labour[:, :, None], economy.final[:, :, None]

    def _price_index(self, log_cost: Floats) -> tuple[Floats, Floats]:
        """log P, and how attractive each exporter is."""
        least = log_cost.min(axis=1, keepdims=True)
        appeal = np.exp(self._theta * (least - log_cost))
        log_index = least - (np.log(self._weights @ appeal) + self._largest) / self._theta
        return np.where(self._buys, log_index, 0.0), appeal

    def at(self, log_wage: Floats, near: State | None = None) -> State:
        """The economy at these relative wages, with their level set by world value added."""
        economy, policy = self._economy, self._policy
        log_wage = log_wage - np.log(np.average(np.exp(log_wage), weights=economy.value_added))
        of_labour = self._labour * log_wage[:, None]
        log_cost = _fixed_point(
            lambda cost: of_labour + _by_node(self._input_costs, self._price_index(cost)[0]),
            near.log_cost[:, :, None] if near else of_labour,
            np.ones(1),
            EXACT,
        )
        log_index, appeal = self._price_index(log_cost)
        shares = np.multiply(self._weights.transpose(0, 2, 1), appeal, order="C")
        shares /= np.where(self._buys.transpose(0, 2, 1), shares.sum(axis=1, keepdims=True), 1.0)
        earned = np.exp(log_wage) * economy.value_added + policy.deficit
        start = near.spending if near else (economy.flows * (1 + economy.tariff)).sum(axis=1)
        net = shares / (1 + policy.tariff)
        spending = self._spending(net, self._final * earned[:, None], start[:, :, None], EXACT)
        flows = net * spending.transpose(0, 2, 1)
        revenue, between = (policy.tariff * flows).sum(axis=(0, 1)), foreign(flows.sum(axis=0))
        exports, imports = between.sum(axis=1), between.sum(axis=0)
        return State(
            *(log_wage, log_cost[:, :, 0], log_index[:, :, 0], shares, spending[:, :, 0], flows),
            *(revenue, earned + revenue, exports - imports + policy.deficit, exports + imports),
        )

    def _spending(self, net: Floats, given: Floats, start: Floats, tol: float) -> Floats:
        """Some demand, and all that it calls forth as inputs and through the revenue.

        net holds the shares of spending that reach each exporter.
        """
        taxed = (net * self._policy.tariff).sum(axis=1)[:, :, None]

        def step(x: Floats) -> Floats:
            as_inputs = _by_node(self._economy.inputs, net @ x)
            return given + as_inputs + self._final * (taxed * x).sum(axis=0)

        # Small sectors count too, but rounding keeps none from settling.
        size = np.abs(step(start)).max(axis=2, keepdims=True)
        return _fixed_point(step, start, size + size.mean(axis=0) + 1e-300, tol)

    def _jacobian(self, state: State) -> Floats:
        """The derivatives of the excess in the log wages, with one column for each wage."""
        theta, tariff, each = self._theta, self._policy.tariff, np.eye(len(state.income))
        buying, of_labour = state.shares.transpose(0, 2, 1), self._labour * each
        d_cost = _fixed_point(
            lambda d: of_labour + _by_node(self._input_costs, buying @ d),
            np.broadcast_to(each, of_labour.shape),
            np.ones(1),
            ROUGH,
        )
        d_index = buying @ d_cost

        def by_exporter(flows: Floats) -> Floats:
            """How buyers who switch change some flows' totals."""
            return theta * (flows @ d_index - flows.sum(axis=2)[:, :, None] * d_cost)

        def by_importer(flows: Floats) -> Floats:
            sums = flows.sum(axis=1)[:, :, None] * d_index - flows.transpose(0, 2, 1) @ d_cost
            return theta * sums

        wages = np.exp(state.log_wage) * self._economy.value_added
        d_income = wages * each + by_importer(tariff * state.flows).sum(axis=0)
        given = _by_node(self._economy.inputs, by_exporter(state.flows)) + self._final * d_income
        net = state.shares / (1 + tariff)
        d_spending = self._spending(net, given, state.spending[:, :, None] * each, ROUGH)
        net, between = foreign(net), foreign(state.flows)
        d_exports = by_exporter(between) + net @ d_spending
        d_imports = by_importer(between) + net.sum(axis=1)[:, :, None] * d_spending
        jacobian = (d_exports - d_imports).sum(axis=0) / state.trade[:, None]
        # One market clears when all others do, so its row can hold world value added fixed.
        jacobian[state.trade.argmax()] = wages / wages.sum()
        return jacobian

    def clear(self, log_wage: Floats) -> State | None:
        """Return the equilibrium, if the search from these wages ends at one."""
        state, jacobian = self.at(log_wage), None
        for _ in range(STEPS):
            error = np.linalg.norm(state.excess / state.trade)
            if not error > SETTLED:
                break
            if is_fresh := jacobian is None:
                jacobian, basis = self._jacobian(state), state.trade
            assert jacobian is not None
            better = self._improved(state, jacobian, basis)
            if not better and (is_fresh or error < CLEARED):
                break
            state = better or state
            if np.linalg.norm(state.excess / state.trade) > KEEPS_SLOPES * error:
                jacobian = None
        cleared = (np.abs(state.excess) <= CLEARED * state.trade).all()
        positive = (state.income > 0).all() and (state.trade > 0).all()
        return state if cleared and positive and np.isfinite(state.log_index).all() else None

    def _improved(self, state: State, jacobian: Floats, scale: Floats) -> State | None:
        """Take a Newton step, halved until the excess falls. scale is the Jacobian's, by row."""
        error = state.excess / scale
        try:
            step = np.linalg.solve(jacobian, -error * (np.arange(len(error)) != scale.argmax()))
        except np.linalg.LinAlgError:
            return None
        step *= min(1.0, LONGEST_STEP / np.abs(step).max())
        for halvings in range(HALVINGS if np.linalg.norm(error) > CLEARED else 1):
            trial = self.at(state.log_wage + step / 2**halvings, state)
            if np.linalg.norm(trial.excess / scale) < np.linalg.norm(error):
                return trial
        return None
