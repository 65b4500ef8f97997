"""The Estimator of network PPML.

In goes a design with a row for each ordered pair, some perhaps without an outcome. Out come the
lambdas and slopes of M = lambda_sender W M + lambda_receiver M W' + lambda_both W M W' + X beta
+ effects, where M holds the log means (docs/methods/network.md).
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from dyadic_econ._design import nodes
from dyadic_econ._design.checks import require_ends
from dyadic_econ._design.design import Design
from dyadic_econ._design.schema import Schema
from dyadic_econ._estimate.features import Feature
from dyadic_econ._estimate.notes import Note, base_notes, omission_notes
from dyadic_econ._index.corrections.choice import Correction
from dyadic_econ._index.estimator import IndexEstimator
from dyadic_econ._network.connectivity import Connectivity
from dyadic_econ._network.estimate import BOUNDARY, DOMESTIC, REMEDIES, NetworkEstimate, NetworkRows
from dyadic_econ._network.grid import Network
from dyadic_econ._network.multiplier import LAGS, Multiplier
from dyadic_econ._network.omissions import spilling
from dyadic_econ._network.search import Trial
from dyadic_econ._network.start import Start, cells_of
from dyadic_econ._solver.fit import Fit
from dyadic_econ._solver.pruning import KEPT
from dyadic_econ._util.messages import count, listing
from dyadic_econ._util.saved import State, saved, state_of
from dyadic_econ._util.typing import Floats, Ints
from dyadic_econ.errors import (
    BoundaryWarning,
    DyadicError,
    NotIdentifiedWarning,
    OmittedRegressorWarning,
    UnsupportedError,
)

REFUSALS = {
    "get_prediction": "With spillovers a new row moves other flows too, so predictions have no "
    "intervals. Use predict, and impacts for errors.",
    "wild_test": "With spillovers a row's index rests on other rows, so wild_test does not apply. "
    "Use small_sample=True.",
    "score_test": "A new regressor would spill over too. Add it, and use wald_test.",
    "get_margeff": "With spillovers a regressor moves other flows too: use res.impacts().",
    "percent_effects": "percent_effects would leave out this model's spillovers. Use "
    "counterfactual() or impacts().",
}


@saved("network estimator")
@dataclass(frozen=True, eq=False, kw_only=True)
class NetworkEstimator(IndexEstimator):
    connectivity: Connectivity
    lags: tuple[str, ...]
    fill: str

    @property
    def supports(self) -> frozenset[Feature]:
        return (super().supports | {Feature.GRAVITY}) - {
            Feature.NO_SPILLOVERS,
            Feature.LIKELIHOOD_RATIO,
        }

    def refusal(self, feature: Feature, tool: str, instead: str) -> DyadicError:
        if feature is Feature.LIKELIHOOD_RATIO:
            return UnsupportedError(
                "Network PPML has no true likelihood. Use wald_test and conf_int."
            )
        if feature is not Feature.NO_SPILLOVERS:
            return super().refusal(feature, tool, instead)
        usual = f"{tool} is for ppml, and would leave out this model's spillovers. Use {instead}."
        return UnsupportedError(REFUSALS.get(tool, usual))

    def parameter_names(self, schema: Schema) -> list[str]:
        return [*(f"lambda_{lag}" for lag in self.lags), *schema.names]

    def node_distances(self) -> pd.DataFrame:
        return self.connectivity.step_distances()

    @property
    def _lag_places(self) -> Ints:
        return np.array([LAGS.index(lag) for lag in self.lags], dtype=np.intp)

    def network(self, given: Design) -> Network:
        """The weights in the order of the design's nodes."""
        ends, weights = require_ends(given.ends, "Network PPML"), self.connectivity.matrix
        order = nodes.positions(weights.index, ends.labels, "connectivity")
        return Network(weights.to_numpy()[np.ix_(order, order)], ends.cell_keys(), self.fill)

    def start(self, given: Design) -> Start:
        return Start.of(given, self.network(given), self._lag_places, self.tol)

    def fit(self, design: Design, start: Floats | None = None) -> NetworkEstimate:
        """The lambdas in start are one more starting point."""
        network, lam = self.network(design), None
        begun = Start.of(design, network, self._lag_places, self.tol)
        if start is not None:
            lam = np.zeros(len(LAGS))
            lam[self._lag_places] = start[: len(self.lags)]
        found = begun.search.maximise(begun.origin, lam, self.tol, self.maxiter)
        return self.describe(design, network, begun, *found)

    def describe(
        self,
        given: Design,
        network: Network,
        start: Start,
        trial: Trial,
        converged: bool,
        iterations: int,
    ) -> NetworkEstimate:
        """The Estimate at one trial of the search."""
        search, design, names = start.search, given.observed(), given.schema.names
        base, (fit, matrices) = search.base, search.linearised(trial, converged, iterations)
        omitted = {names[column]: why for column, why in base.omitted.items()}
        lost = {f"lambda_{LAGS[lag]}": why for lag, why in start.lost.items()}
        on_boundary = start.region.on_edge(trial.lam)
        spilled = [names[column] for column in self._spilling(given, design, network, base)]
        notes = [
            *omission_notes(omitted),
            *base_notes(design, omitted, fit.status != KEPT),
            *[_boundary_note(design)] * on_boundary,
            *_lost_notes(lost, len(start.x)),
            *([_spilling_note(spilled, network)] if spilled else []),
            *_fill_notes(network),
        ]
        estimate = NetworkEstimate.of(
            self,
            design,
            fit,
            Correction(None, fit.point, notes=notes),
            names=[f"lambda_{LAGS[lag]}" for lag in search.lags] + [names[c] for c in base.columns],
            omitted={**lost, **omitted},
            network=network,
            lam=trial.lam,
            lags=search.lags,
            on_boundary=on_boundary,
            spilling=spilled,
        )
        own: State = {"given": given, "base": base, "x": start.x, "matrices": matrices}
        return replace(estimate, rows=NetworkRows(**state_of(estimate.rows) | own))

    def _spilling(self, given: Design, design: Design, network: Network, base: Fit) -> list[int]:
        """The omitted regressors that spillovers would carry into the rows of the fit."""
        if not (base.omitted and self.lags):
            return []
        x, multiplier = network.fill(given.x), Multiplier.of(network.w, True)
        return spilling(base, x, cells_of(design), multiplier, self._lag_places)


def _lost_notes(lost: Mapping[str, str], regressors: int) -> list[Note]:
    why = "the weights do not tell neighbours from other nodes"
    why = why if regressors else "no regressor varies by pair"
    text = f"Not identified, and so not estimated: {', '.join(lost)}; {why}."
    return [Note(text, NotIdentifiedWarning)] if lost else []


def _fill_notes(network: Network) -> list[Note]:
    absent = network.w.size - len(network.cells)
    text = f"Regressors in {count(absent, 'absent cell')}: {network.rule} fill."
    return [Note(text)] if absent else []


def _spilling_note(names: Sequence[str], network: Network) -> Note:
    text = (
        f"Leaving out {listing(names, 30)} changes the lambdas and the other slopes, unless its "
        "own slope is zero. The rows of the fit do not identify it without spillovers, but it "
        "differs in cells whose outcome is absent or perfectly predicted, and spills over from "
        "there."
    )
    if network.rule == "zero" and len(network.cells) < network.w.size:
        text += " If the zeros in absent cells are not its true values, use fill='neutral'."
    return Note(text, OmittedRegressorWarning)


def _boundary_note(design: Design) -> Note:
    domestic = design.ends is not None and (design.ends.first == design.ends.second).any()
    advice = REMEDIES if domestic else f"{DOMESTIC} {REMEDIES}"
    return Note(f"{BOUNDARY} {advice}", BoundaryWarning)
