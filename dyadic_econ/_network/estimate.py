"""The Estimate of network PPML.

Its fit is the ordinary PPML that agrees with the model to first order at the estimates, so every
covariance applies as it is. What differs is here: the effects, predictions and observed
information.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from dyadic_econ._design.checks import require_ends
from dyadic_econ._design.design import Design
from dyadic_econ._estimate.estimate import remembered
from dyadic_econ._index import averages
from dyadic_econ._index.estimate import IndexEstimate, IndexRows
from dyadic_econ._index.predictor import Predictor
from dyadic_econ._index.scenarios import direct_change
from dyadic_econ._network.grid import Network, at_cells
from dyadic_econ._network.multiplier import lagged
from dyadic_econ._network.start import Start, cells_of, trial_at
from dyadic_econ._network.structural import (
    NetworkPredictor,
    StructuralEffects,
    level_places,
    log_flows,
)
from dyadic_econ._solver.fit import Fit
from dyadic_econ._solver.local import Local
from dyadic_econ._util.messages import listing, warn
from dyadic_econ._util.saved import require_data, saved
from dyadic_econ._util.typing import Floats, Ints, Mask
from dyadic_econ.errors import BoundaryWarning, EstimationError

BOUNDARY = (
    "The maximum lies on the boundary of the stable region. The standard errors and tests do not "
    "hold there, and the multiplier may be unbounded."
)
REMEDIES = "See plot_profile(), and try other weights or fewer lags."
DOMESTIC = (
    "With trade, that is usual when the data have no domestic flows: add them, with a dummy for "
    "international rows."
)


@saved("network rows")
@dataclass(frozen=True, eq=False, kw_only=True)
class NetworkRows(IndexRows):
    given: Design  # with the rows that lack an outcome, but supply regressors
    base: Fit  # at lambda = 0; it settles which rows and regressors are used
    x: Floats  # the regressors in every cell
    matrices: Floats  # the index's derivative in each parameter, in every cell


@saved("network estimate")
@dataclass(frozen=True, eq=False, kw_only=True)
class NetworkEstimate(IndexEstimate):
    """The parameters are the lambdas that were estimated, and then the slopes."""

    rows: NetworkRows | None
    network: Network
    lam: Floats  # all three, with zeros for those that were not estimated
    lags: Ints  # the places in lam of those that were
    on_boundary: bool
    spilling: list[str]  # omitted regressors that would reach the fit by spillovers

    @property
    def data(self) -> NetworkRows:
        return require_data(self.rows)

    @property
    def given(self) -> Design:
        return self.data.given

    @property
    def beta(self) -> Floats:
        return self.params[len(self.lags) :]

    @property
    def multiplier(self) -> float:
        return float(1 / (1 - self.lam.sum()))

    @property
    def cells(self) -> Ints:
        """Each kept row's place in the node x node matrix."""
        return cells_of(self.design)[self.data.kept]

    @property
    def cautions(self) -> list[str]:
        cautions = (
            super().cautions + ["on the boundary; the errors do not hold."] * self.on_boundary
        )
        if self.spilling:
            cautions.append(f"omitting {listing(self.spilling)} changes the lambdas.")
        return cautions

    def design_without(self, node: int) -> Design:
        """The node's rows still supply their regressors, which spill over."""
        ends = require_ends(self.given.ends, "Network PPML")
        own = (ends.first == node) | (ends.second == node)
        return self.given.with_outcome(np.where(own, np.nan, self.given.y))

    def start(self) -> Start:
        return Start.of(self.given, self.network, self.lags)

    def log_flows(self) -> tuple[Floats, Floats]:
        """The regressors' index after the multiplier, and the log flows, in every cell."""
        matrices = self.data.matrices[len(self.lags) :]
        return log_flows(self.beta, matrices, self.data.point.alpha, level_places(self.given))

    def lagged_flows(self) -> Floats:
        """(rows kept, lambdas): the regressors that go with the lambdas."""
        return at_cells(lagged(self.network.w, self.log_flows()[1])[self.lags], self.cells)

    def around(self, observed: bool) -> Local:
        return self._observed if observed else self.fit.local

    @cached_property
    def _observed(self) -> Local:
        """The index is not linear in the lambdas, which adds to the observed information."""
        local, start = self.fit.local, self.start()
        curvature = start.search.derivatives(trial_at(start, self.params))[1]
        information = local.basis.transform.T @ curvature @ local.basis.transform
        if np.linalg.eigvalsh(information).min(initial=1.0) <= 0:
            raise EstimationError(
                "The observed information is not positive here, as can happen on the boundary. "
                "Leave information='observed' out."
            )
        return replace(local, information=information)

    def warn_of_boundary(self) -> None:
        if self.on_boundary:
            text = "These numbers rest on the lambdas, and so mean nothing."
            warn(BoundaryWarning, f"{BOUNDARY} {text} The summary says what to try.")

    @remembered("predictor")
    def predictor(self) -> NetworkPredictor:
        base, x = self.data.base, self.given.x
        beta = np.zeros(x.shape[1])
        beta[base.columns] = self.beta
        plain, places = Predictor.of(base, base.point), level_places(self.given)
        return NetworkPredictor(
            plain, self.network, self.lam, beta, places, x @ beta, self.log_flows()[1]
        )

    def _structural(self) -> StructuralEffects:
        component = self.fit.problem.layout.component
        return StructuralEffects(self.network.w, self.lam, level_places(self.given), component)

    def effect_values(self) -> Floats:
        direct = np.tensordot(self.beta, self.data.x, 1)
        return self._structural().values(self.log_flows()[0], direct, self.data.point.alpha)

    def effect_sensitivity(
        self, observed: bool
    ) -> tuple[Mask, Callable[[Ints], averages.Sensitivity]]:
        structural = self._structural()
        contrasts, direct = structural.derivatives(
            self.log_flows()[1], self.lags, self.data.x, self.data.matrices
        )

        def of_levels(levels: Ints) -> averages.Sensitivity:
            found = averages.of_effects(self.fit.local, contrasts[:, levels])
            return replace(found, jacobian=found.jacobian + direct[:, levels])

        return structural.known, of_levels

    def index_change(self, new_data: Any, equilibrium: bool) -> Floats:
        shift = direct_change(self.given, self.data.base, self.beta, new_data)
        self.warn_of_boundary()
        return self.predictor().response(shift, equilibrium)[self.cells]
