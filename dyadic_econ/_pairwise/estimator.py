"""The Estimators of the pairwise models, and their one kind of Estimate.

In goes a design with one row for each pair. Out come the slopes, and each row's influence summed
over the quadruples that hold it (docs/methods/pairwise.md). No effects are estimated.
"""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NoReturn

import numpy as np

from dyadic_econ._design import checks
from dyadic_econ._design.design import Design
from dyadic_econ._effects.identification import has_constant
from dyadic_econ._effects.projection import rank
from dyadic_econ._estimate.estimate import Estimate, Estimator, Rows
from dyadic_econ._estimate.features import Feature, Unavailable
from dyadic_econ._estimate.notes import (
    Note,
    base_notes,
    convergence_notes,
    design_notes,
    node_facts,
    omission_notes,
)
from dyadic_econ._pairwise.cells import Cells, PairwiseFit
from dyadic_econ._pairwise.gmm import MomentFit
from dyadic_econ._pairwise.linear import fit_pairwise_ols
from dyadic_econ._pairwise.logit import ConditionalFit, cells_for, fit_pairwise_logit
from dyadic_econ._pairwise.scores import linear_scores
from dyadic_econ._solver.local import solve_positive
from dyadic_econ._solver.scores import Scores
from dyadic_econ._util.grouping import Ends
from dyadic_econ._util.messages import count
from dyadic_econ._util.saved import require_data, saved
from dyadic_econ._util.typing import Floats
from dyadic_econ.errors import DyadicError, FormulaError, SeparationWarning, UnsupportedError

WORKING_MATRICES = 20  # about this many node x node arrays are held at once


def check_pairwise(design: Design) -> Ends:
    """Refuse a design that has no quadruples to speak of."""
    ends = checks.require_ends(design.ends, "A pairwise model")
    for term in design.schema.structure.absorbed:
        if term.by or term.slope or term.role == "versus":
            raise FormulaError(
                f"Pairwise differences do not remove {term}. They take sender(a) + receiver(b), or "
                "node(a, b). Enter other factors as regressors, or use de.logit or de.ols."
            )
    checks.refuse_repeated(ends, "A pairwise model")
    return ends


def refuse_information() -> NoReturn:
    raise UnsupportedError("A pairwise model has no likelihood, and so no information to choose.")


@saved("pairwise rows")
@dataclass(frozen=True, eq=False, kw_only=True)
class PairwiseRows(Rows):
    fit: PairwiseFit


@saved("pairwise estimate")
@dataclass(frozen=True, eq=False, kw_only=True)
class PairwiseEstimate(Estimate):
    rows: PairwiseRows | None
    n_quadruples: int
    n_informative: int
    objective: float | None  # its value at the estimates; GMM has none

    @property
    def fit(self) -> PairwiseFit:
        return require_data(self.rows).fit

    def scores(self, observed: bool) -> Scores:
        return linear_scores(self.design, self.fit.columns, self.data.influence)


class PairwiseEstimator(Estimator):
    """What the three share. Each has its own solve."""

    with_effects: ClassVar[str]  # the model that estimates the effects instead

    @property
    def supports(self) -> frozenset[Feature]:
        return frozenset({Feature.QUADRUPLES, Feature.NO_SPILLOVERS})

    def refusal(self, feature: Feature, tool: str, instead: str) -> DyadicError:
        if feature is Feature.PREDICTION:
            return Unavailable(
                "A pairwise model estimates no effects, so it has no predictions, residuals or "
                f"marginal effects. {self.with_effects} has them."
            )
        if feature is Feature.LIKELIHOOD_RATIO:
            return UnsupportedError(
                "Quadruples that share a row are dependent, so the objective is not a likelihood "
                "and likelihood ratios are not valid. Use wald_test and conf_int."
            )
        return super().refusal(feature, tool, instead)

    def check_information(self, kind: str) -> None:
        refuse_information()

    def cells(self, design: Design) -> Cells:
        return Cells(checks.require_ends(design.ends, "A pairwise model"), WORKING_MATRICES)

    @abstractmethod
    def solve(self, design: Design, cells: Cells, start: Floats | None) -> PairwiseFit: ...

    def fit(self, design: Design, start: Floats | None = None) -> PairwiseEstimate:
        cells, every = self.cells(design), design.schema.names
        fit, kept = self.solve(design, cells, start), np.arange(len(design.y))
        omitted = {every[column]: reason for column, reason in fit.omitted.items()}
        parameters = len(fit.beta) + rank(cells.layout)
        constant = int(has_constant(design.layout, design.x, fit.columns))
        if isinstance(fit, MomentFit):  # its information is not symmetric
            inverse, objective = np.linalg.inv(fit.information), None
        else:
            inverse, objective = solve_positive(fit.information, np.eye(len(fit.beta))), fit.loglike
        # A double difference has four times the variance of one error.
        linear = Feature.LEAST_SQUARES in self.supports
        return PairwiseEstimate(
            estimator=self,
            schema=design.schema,
            names=[every[column] for column in fit.columns],
            params=fit.beta,
            converged=fit.converged,
            iterations=fit.iterations,
            nobs=len(kept),
            df_resid=len(kept) - parameters,
            df_model=parameters - constant,
            k_constant=constant,
            inverse_information=inverse,
            scale=-fit.loglike / (2 * cells.n_quadruples) if linear else 1.0,
            dropped=design.dropped_series({}),
            omitted=omitted,
            notes=[
                *convergence_notes(fit.converged, fit.iterations),
                *_quadruple_notes(design, cells, fit),
                *design_notes(design),
                *omission_notes(omitted),
                *base_notes(design, omitted, np.zeros(len(kept), dtype=bool)),
            ],
            nodes=node_facts(design.ends),
            rows=PairwiseRows(design=design, kept=kept, influence=fit.influence, fit=fit),
            n_quadruples=cells.n_quadruples,
            n_informative=getattr(fit, "n_informative", cells.n_quadruples),
            objective=objective,
        )


def _quadruple_notes(design: Design, cells: Cells, fit: PairwiseFit) -> list[Note]:
    terms = " + ".join(str(effect.term) for effect in design.schema.effects) or "both ends"
    notes = [Note(f"Differenced out: {terms}.")]
    if cells.undirected and (loops := np.count_nonzero(cells.cell == cells.mirror)):
        notes.append(Note(f"Self-pairs ({count(loops, 'row')}) are in no quadruple."))
    if isinstance(fit, ConditionalFit | MomentFit) and fit.n_separated:
        text = (
            f"Dropped {count(fit.n_separated, 'informative quadruple')}"
            if isinstance(fit, ConditionalFit)
            else f"Left out the quadruples of {count(fit.n_separated, 'row')}"
        )
        notes.append(Note(f"{text}: separated, that is, perfectly predicted.", SeparationWarning))
    return notes


@saved("pairwise logit estimator")
class ConditionalLogit(PairwiseEstimator):
    with_effects = "de.logit"

    @property
    def supports(self) -> frozenset[Feature]:
        return super().supports | {Feature.LOGIT_LINK}

    def cells(self, design: Design) -> Cells:
        return cells_for(checks.require_ends(design.ends, "A pairwise model"), design.x.shape[1])

    def solve(self, design: Design, cells: Cells, start: Floats | None) -> ConditionalFit:
        limits = self.tol, self.maxiter
        return fit_pairwise_logit(cells, design.y, design.x, start, *limits, design.traits)


@saved("pairwise ols estimator")
class DifferencedSquares(PairwiseEstimator):
    with_effects = "de.ols"

    @property
    def supports(self) -> frozenset[Feature]:
        return super().supports | {Feature.LEAST_SQUARES}

    def solve(self, design: Design, cells: Cells, start: Floats | None) -> PairwiseFit:
        cells.require_quadruples()
        return fit_pairwise_ols(cells, design.y, design.x, design.traits)
