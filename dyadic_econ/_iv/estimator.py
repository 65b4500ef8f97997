"""The Estimator of two-stage least squares, and its Estimate, which keeps the first stages."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dyadic_econ._design.design import Design
from dyadic_econ._effects.basis import Traits
from dyadic_econ._estimate.features import Feature, Unavailable
from dyadic_econ._estimate.notes import OMISSION, Note
from dyadic_econ._index.corrections.choice import Correction
from dyadic_econ._index.estimate import IndexEstimate, IndexRows
from dyadic_econ._index.estimator import IndexEstimator
from dyadic_econ._iv.stages import Stage, first_design, second_stage
from dyadic_econ._solver.fit import Fit
from dyadic_econ._solver.local import Local
from dyadic_econ._solver.problem import Problem
from dyadic_econ._util.messages import count, listing
from dyadic_econ._util.saved import require_data, saved, state_of
from dyadic_econ._util.typing import Floats
from dyadic_econ.errors import (
    DyadicError,
    EstimationError,
    OmittedRegressorWarning,
    UnsupportedError,
)

IRRELEVANT = 1e-12  # instruments that explain less than this share of a regressor explain nothing


@saved("iv rows")
@dataclass(frozen=True, eq=False, kw_only=True)
class IVRows(IndexRows):
    stages: dict[str, Stage]  # by endogenous regressor


@saved("iv estimate")
@dataclass(frozen=True, eq=False, kw_only=True)
class IVEstimate(IndexEstimate):
    """Residuals and predictions use the regressors themselves, and not their fitted values."""

    rows: IVRows | None

    @property
    def stages(self) -> dict[str, Stage]:
        return require_data(self.rows).stages


@saved("iv estimator")
class IVEstimator(IndexEstimator):
    """The estimate has a closed form, so the tolerances and any start are not used."""

    @property
    def supports(self) -> frozenset[Feature]:
        return frozenset({Feature.PREDICTION, Feature.NO_SPILLOVERS, Feature.LEAST_SQUARES})

    def refusal(self, feature: Feature, tool: str, instead: str) -> DyadicError:
        if feature is Feature.LEVERAGE:
            return UnsupportedError(f"{tool} does not allow for instruments. Use {instead}.")
        if feature in (Feature.LIKELIHOOD, Feature.LIKELIHOOD_RATIO):
            return Unavailable(
                "Two-stage least squares has no likelihood, and does not minimise the sum of "
                "squares. Use wald_test and conf_int."
            )
        return super().refusal(feature, tool, instead)

    def check_information(self, kind: str) -> None:
        raise UnsupportedError("iv has no likelihood, and so no information to choose.")

    def problem(self, design: Design) -> Problem:
        """Of a collinear set, an endogenous regressor is the one to omit."""
        assert design.traits is not None
        rounding, priority = design.traits
        last = np.isin(design.schema.names, design.schema.endogenous)[priority]
        traits = Traits(rounding, priority[np.argsort(last, kind="stable")])
        return replace(super().problem(design), traits=traits)

    def plain_fit(self, design: Design) -> Fit:
        return self._both_stages(design)[0]

    def fit(self, design: Design, start: Floats | None = None) -> IVEstimate:
        fit, stages = self._both_stages(design)
        lost = _describe_lost(next(iter(stages.values())).lost_instruments())
        notes = [Note(lost.strip(), OmittedRegressorWarning)] if lost else []
        estimate = IVEstimate.of(self, design, fit, Correction(None, fit.point, notes=notes))
        return replace(estimate, rows=IVRows(**state_of(estimate.rows), stages=stages))

    def _both_stages(self, design: Design) -> tuple[Fit, dict[str, Stage]]:
        problem, schema = self.problem(design), design.schema
        names, omitted = schema.names, problem.squares().omitted
        endogenous = [name for name in schema.endogenous if names.index(name) not in omitted]
        if not endogenous:
            why = OMISSION[omitted[names.index(schema.endogenous[0])]]
            raise EstimationError(f"The endogenous regressor {schema.endogenous[0]} is {why}.")
        stages = {name: Stage.of(first_design(design, name)) for name in endogenous}
        unexplained = 0 * problem.x
        for name, stage in stages.items():
            unexplained[:, names.index(name)] = stage.fit.problem.y - stage.fit.point.eta
        lost = stages[endogenous[0]].lost_instruments()
        instruments = [name for name in schema.instruments if name not in lost]
        check_order_condition(endogenous, instruments, _describe_lost(lost))

        fit = second_stage(problem, unexplained, omitted)
        if len(fit.omitted) > len(omitted) or _explain_nothing(fit.local, problem.weights):
            raise EstimationError(
                f"The instruments do not identify {listing(endogenous)}: given the other "
                "regressors and the effects, they explain nothing of one of them, or of some "
                "combination."
            )
        return fit, stages


def _explain_nothing(local: Local, weights: Floats) -> bool:
    """Whether what the instruments leave of the regressors dwarfs what they explain."""
    assert local.beyond is not None
    unexplained = local.beyond.T @ (weights[:, None] * local.beyond)
    return bool(np.trace(np.linalg.solve(local.information, unexplained)) > 1 / IRRELEVANT)


def _describe_lost(lost: dict[str, str]) -> str:
    return "".join(
        f" The instrument {name} is {OMISSION[why]}, and omitted." for name, why in lost.items()
    )


def check_order_condition(endogenous: Any, instruments: Any, why: str = "") -> None:
    if len(instruments) < len(endogenous):
        raise EstimationError(
            f"There are too few instruments: {len(instruments)} for "
            f"{count(len(endogenous), 'endogenous regressor')} ({listing(endogenous)}).{why}"
        )
