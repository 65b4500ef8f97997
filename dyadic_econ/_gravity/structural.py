"""Structural gravity: counterfactual flows, resistances, and what explains the node effects.

In goes the Estimate of a Poisson fit with sender and receiver effects. The model is Anderson and
van Wincoop's, flow = (sales * purchases / world) * (cost / (outward * inward)) ** (1 - elasticity),
so a node's effect is its size over its resistance (docs/methods/gravity.md).
"""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.regression.linear_model import OLS

from dyadic_econ._design import nodes as node_tables
from dyadic_econ._design.checks import require_ends
from dyadic_econ._effects.basis import LeastSquares
from dyadic_econ._effects.identification import null_probe
from dyadic_econ._effects.layout import Layout
from dyadic_econ._estimate.features import Feature
from dyadic_econ._formula import build
from dyadic_econ._gravity.levels import level_cautions
from dyadic_econ._gravity.scaling import scale_to_totals
from dyadic_econ._index.estimate import IndexEstimate
from dyadic_econ._util.messages import check_between, check_flag, count, listing, warn
from dyadic_econ._util.typing import Floats, Ints, Mask
from dyadic_econ.errors import (
    DataError,
    DataWarning,
    FormulaError,
    NotIdentifiedWarning,
    OmittedRegressorWarning,
    UnsupportedError,
)


class NodeEffects:
    """A fit's sender and receiver effects. Any other effects count as trade costs."""

    def __init__(self, estimate: IndexEstimate) -> None:
        layout, effects = estimate.fit.problem.layout, estimate.schema.effects
        found: dict[str, int] = {}
        for number, effect in sorted(enumerate(effects), key=lambda item: len(item[1].term.by)):
            found[effect.term.role] = number
        chosen = [found.get("sender"), found.get("receiver")]
        numbers = [number for number in chosen if number is not None]
        if len(numbers) < 2 or len({effects[number].term.by for number in numbers}) > 1:
            raise UnsupportedError(
                "An equilibrium needs the effects sender(a) + receiver(b), or both of "
                "them by period."
            )
        self.layout: Layout
        self.layout, self.levels = layout.only([layout.sets[number] for number in numbers])
        self.used = [
            np.flatnonzero(self.layout.counts[s.levels]) + s.levels.start for s in self.layout.sets
        ]
        self.labels = [
            effects[number]
            .labels[used - each.levels.start]
            .set_names(["node", *effects[number].term.by] if effects[number].term.by else "node")
            for number, used, each in zip(numbers, self.used, self.layout.sets, strict=True)
        ]
        # A row counts in the totals as often as it does in the population.
        self.log_shares = np.log(estimate.fit.problem.population)
        self.log_flows = estimate.eta + self.log_shares
        self.totals = self.layout.total(np.exp(self.log_flows))
        ends = require_ends(estimate.design.ends, "An equilibrium").take(estimate.data.kept)
        domestic = ends.bipartite or (ends.first == ends.second).any()
        self.note = "Totals run over the rows of the fit" + (
            "." if domestic else ", which have no domestic flows."
        )

    def flag_shares(self, estimate: IndexEstimate) -> None:
        """Warn if the outcome's totals are not the nodes' sizes."""
        design, rows = estimate.design, estimate.data.kept
        ends = require_ends(design.ends, "An equilibrium").take(rows)
        period = self.layout.component[self.layout.codes[0]]
        periods = list(pd.Series(period).groupby(period).indices.values())
        for text in level_cautions(
            design.schema.outcome, design.y[rows], ends, periods, design.source, design.rows[rows]
        ):
            warn(DataWarning, text)
            self.note += f" {text}"

    def flag_unidentified(self, whole: Layout) -> None:
        """Warn if other effects, such as those of pairs, can take over a part of a node's."""
        if whole.slopes:
            raise UnsupportedError(
                "Absorbed slopes can take over any part of a node's effect, so its resistance is "
                "not identified. Write the slopes as regressors, or use counterfactual()."
            )
        if len(whole.sets) == 2:
            return
        free, component = null_probe(whole)[self.levels], self.layout.component
        spreads = [pd.Series(free[used]).groupby(component[used]).std().max() for used in self.used]
        if any(spread > 1e-6 for spread in spreads):
            text = (
                "The other effects, such as those of pairs, can take over any part of a node's "
                "effect. So these numbers are not identified: each node's level is arbitrary. Fit "
                "the trade costs with regressors instead. counterfactual() is not affected."
            )
            warn(NotIdentifiedWarning, text)
            self.note += f" {text}"

    def rows_of(self, table: pd.Index, end: int, what: str) -> Ints:
        """Find each level in a table indexed by node, or by node and period."""
        labels = self.labels[end]
        return node_tables.positions(
            table, labels if table.nlevels > 1 else labels.get_level_values(0), what
        )

    def by_component(self, values: Floats, end: int) -> Floats:
        """For every level, the sum of these values over one end of its component."""
        component = self.layout.component
        return np.bincount(component[self.used[end]], values, self.layout.n_components)[component]

    def scale(self, size: Any) -> tuple[Floats, Floats]:
        """Return each level's total, and the log factor that takes the fitted flows to them."""
        if size is None:
            return self.totals, np.zeros(self.layout.size)
        if not isinstance(size, pd.Series | Mapping):
            raise DataError("size must be a Series indexed by node, such as nodes['gdp'].")
        size, totals = pd.Series(size), np.zeros(self.layout.size)
        for end, used in enumerate(self.used):
            found = size.take(self.rows_of(size.index, end, "size"))
            totals[used] = node_tables.finite(found, "size")
            if (bad := totals[used] <= 0).any():
                raise DataError(
                    f"size must be positive, but is not for {listing(found.index[bad])}."
                )
        sales, purchases = (
            self.by_component(totals[used], end) for end, used in enumerate(self.used)
        )
        if not np.allclose(sales, purchases, rtol=1e-9):
            text = "Some nodes only send or only receive, so the receivers' sizes were scaled"
            warn(DataWarning, f"{text} to add up to the senders'.")
        totals[self.used[1]] *= (sales / purchases)[self.used[1]]
        return totals, scale_to_totals(self.layout, self.log_flows, totals).alpha


def counterfactual(estimate: IndexEstimate, new_data: Any, equilibrium: bool) -> pd.DataFrame:
    estimate.require(Feature.GRAVITY, "counterfactual")
    log_flows, note = estimate.eta, "The effects are held fixed."
    moved = log_flows + estimate.index_change(new_data, check_flag("equilibrium", equilibrium))
    if equilibrium:
        node_effects = NodeEffects(estimate)
        node_effects.flag_shares(estimate)
        moved = scale_to_totals(
            node_effects.layout, moved + node_effects.log_shares, node_effects.totals
        ).eta
        moved = moved - node_effects.log_shares
        note = f"Each node's sales and purchases are held fixed. {node_effects.note}"
    baseline, flows = (estimate.family.mean(index) for index in (log_flows, moved))
    frame = pd.DataFrame(
        {"baseline": baseline, "counterfactual": flows, "change": flows - baseline},
        estimate.row_labels,
    )
    frame.attrs["note"] = note
    return frame


def _log_resistances(
    node_effects: NodeEffects, effects: Floats, size: Any, reference: Any
) -> tuple[Floats, Floats]:
    """Return (elasticity - 1) times each level's log resistance, and its total."""
    totals, factor = node_effects.scale(size)
    senders, receivers = node_effects.used
    logs = effects + factor - np.log(np.where(totals > 0, totals, 1.0))
    logs[senders] += np.log(node_effects.by_component(totals[senders], 0))[senders]
    anchor = np.isfinite(logs[receivers])
    if reference is not None:
        anchor &= np.asarray(node_effects.labels[1].get_level_values(0) == reference)
        if not node_effects.by_component(anchor * 1.0, 1)[receivers].all():
            raise DataError(
                f"The reference {reference!r} must be a receiver in every period and component."
            )
    with np.errstate(invalid="ignore"):
        level = node_effects.by_component(
            np.where(anchor, logs[receivers], 0), 1
        ) / node_effects.by_component(anchor * 1.0, 1)
    logs[senders] += level[senders]
    logs[receivers] -= level[receivers]
    return logs, totals


def resistances(
    estimate: IndexEstimate, size: Any, elasticity: float, reference: Any
) -> pd.DataFrame:
    estimate.require(Feature.GRAVITY, "resistances")
    estimate.warn_of_boundary()
    power = check_between("elasticity", elasticity, 1, np.inf) - 1
    node_effects = NodeEffects(estimate)
    node_effects.flag_unidentified(estimate.fit.problem.layout)
    if size is None:  # otherwise the effects take up any division by a node's total
        node_effects.flag_shares(estimate)
    logs = _log_resistances(
        node_effects, estimate.effect_values()[node_effects.levels], size, reference
    )[0]
    columns = zip(("outward", "inward"), node_effects.used, node_effects.labels, strict=True)
    frame = pd.concat(
        {name: pd.Series(np.exp(logs[used] / power), labels) for name, used, labels in columns},
        axis=1,
    )
    frame.attrs["note"] = node_effects.note
    return frame


def node_regression(
    estimate: IndexEstimate, formula: str, nodes: Any, size: Any, context: Mapping[str, Any]
) -> dict[str, Any]:
    estimate.require(Feature.GRAVITY, "node_regression")
    estimate.warn_of_boundary()
    if not isinstance(nodes, pd.DataFrame):
        raise DataError("nodes must be a pandas frame indexed by node.")
    if size is None or (isinstance(size, str) and size not in nodes):
        raise DataError(
            "size must be a column of nodes that comes from outside the flows, such as GDP: with "
            "the flows' own totals there is nothing left to explain."
        )
    node_effects = NodeEffects(estimate)
    node_effects.flag_unidentified(estimate.fit.problem.layout)
    node_effects.flag_shares(estimate)
    effects = estimate.effect_values()[node_effects.levels]
    # An effect that is not identified cancels from the left side, so any value will do.
    effects = np.nan_to_num(effects)
    logs, totals = _log_resistances(
        node_effects, effects, nodes[size] if isinstance(size, str) else size, None
    )
    out, pooled = {}, False
    for end, name in enumerate(("sender", "receiver")):
        used, labels = node_effects.used[end], node_effects.labels[end]
        table = nodes.take(node_effects.rows_of(nodes.index, end, "nodes")).reset_index(drop=True)
        table = labels.to_frame(index=False).assign(**{str(c): table[c] for c in table})
        x, kept = _node_regressors(formula, table.set_axis(labels), context)
        if not kept.all():
            gone = labels[~kept]
            warn(
                DataWarning,
                f"Left out {count(len(gone), name)} with missing values: {listing(gone)}.",
            )
        y = pd.Series(effects[used] - np.log(totals[used]) - logs[used], labels, name=name)
        out[name] = OLS(y[kept], x).fit()
        pooled |= not _has_own_constants(x, node_effects.layout.component[used][kept])
    if pooled:
        text = "Each period or component has its own constant: give the formula a dummy for each."
        warn(DataWarning, text)
    return out


def _has_own_constants(x: pd.DataFrame, component: Ints) -> bool:
    """Whether there is one component, or the regressors span a dummy for each."""
    dummies = pd.get_dummies(component).to_numpy(float)
    return dummies.shape[1] == 1 or np.allclose(
        x @ np.linalg.lstsq(x, dummies, None)[0], dummies, atol=1e-6
    )


def _node_regressors(
    formula: str, table: pd.DataFrame, context: Mapping[str, Any]
) -> tuple[pd.DataFrame, Mask]:
    """The regressors of the complete rows, by the same path as a model's; and those rows."""
    if not isinstance(formula, str):
        raise FormulaError(f"The formula must be text, as in 'log(income)', not {type(formula)}.")
    right = re.sub(r"^[\w\s]*~", "", formula)
    table = table.assign(_effect=0.0)
    design = build.from_formula(f"_effect ~ {right}", table, None, context, build.Options())
    if design.schema.structure.columns or not design.schema.names:
        raise FormulaError(f"{formula!r} must list characteristics of nodes, and no effect terms.")
    if omitted := LeastSquares(design.layout, design.x, design.traits).omitted:
        names = listing(design.schema.names[column] for column in omitted)
        warn(OmittedRegressorWarning, f"Omitted as collinear with earlier regressors: {names}.")
    x = pd.DataFrame(design.x, table.index[design.rows], design.schema.names)
    return x.drop(columns=x.columns[list(omitted)]), np.isin(np.arange(len(table)), design.rows)
