"""The Estimate of a likelihood in one index, and all that a tool may ask of it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from dyadic_econ._design.design import Design
from dyadic_econ._effects.direct import direct_plan
from dyadic_econ._effects.identification import has_constant
from dyadic_econ._effects.inverse import Inverse
from dyadic_econ._effects.projection import rank
from dyadic_econ._effects.reported import arbitrary, contrasts_behind, reported
from dyadic_econ._estimate.estimate import Estimate, Estimator, Rows, remembered
from dyadic_econ._estimate.features import Feature
from dyadic_econ._estimate.notes import (
    Note,
    base_notes,
    convergence_notes,
    design_notes,
    node_facts,
    omission_notes,
)
from dyadic_econ._index import averages
from dyadic_econ._index.constraints import Constraints
from dyadic_econ._index.corrections.choice import Correction
from dyadic_econ._index.notes import information_notes, sample_notes
from dyadic_econ._index.predictor import Predictor
from dyadic_econ._index.scenarios import direct_change
from dyadic_econ._solver.families import Family, Gaussian
from dyadic_econ._solver.fit import Fit, fit_near
from dyadic_econ._solver.local import Local, Point
from dyadic_econ._solver.problem import Problem
from dyadic_econ._solver.pruning import KEPT, NO_VARIATION, SEPARATED
from dyadic_econ._solver.scores import Scores
from dyadic_econ._util.saved import require_data, saved
from dyadic_econ._util.typing import Floats, Ints, Mask
from dyadic_econ.errors import CovarianceWarning, DataError, EstimationError

FIRTH = "firth"
FIRTH_SANDWICH = (
    "Firth's fit keeps rows that are perfectly predicted, whose residuals are near zero. So robust "
    "errors are far too small for what rests on those rows, such as a regressor that separates "
    "them, or the effect of a node without links or losses. For those, use cov_type='nonrobust'."
)
MOST_INVERTED = 5_000  # levels; their dense inverse takes 200 MB
NEAR_TOL = 1e-4  # Newton's last step squares the error, so this is enough for fitted means


@saved("index rows")
@dataclass(frozen=True, eq=False, kw_only=True)
class IndexRows(Rows):
    fit: Fit  # at the plain estimate, or at Firth's
    point: Point  # the estimates that are reported, after any correction
    constraints: Constraints | None = None
    lagged: Floats | None = None  # for the correction of averages, if outcomes are lagged


@saved("index estimate")
@dataclass(frozen=True, eq=False, kw_only=True)
class IndexEstimate(Estimate):
    """Slopes, effects and any extra parameters."""

    rows: IndexRows | None
    family: Family  # at the extra parameters and the dispersion that are reported
    params_uncorrected: Floats
    bias_correction: str | None
    n_constraints: int

    @classmethod
    def of(
        cls,
        estimator: Estimator,
        design: Design,
        fit: Fit,
        correction: Correction,
        constraints: Constraints | None = None,
        **own: Any,
    ) -> Self:
        """Describe a fit. own holds the fields that a derived class adds or replaces."""
        every, family = estimator.parameter_names(design.schema), fit.whole.family
        omitted = {every[column]: reason for column, reason in fit.omitted.items()}
        free = constraints.free(fit.local) if constraints else fit.joint
        extras = family.extras if correction.extras is None else correction.extras
        n_constraints = len(constraints.values) if constraints else 0
        nobs = design.weighting.take(fit.rows).nobs(len(fit.rows))
        parameters = len(fit.columns) + rank(fit.problem.layout) - n_constraints
        constant = int(has_constant(fit.problem.layout, fit.problem.x, fit.columns))
        dispersion = _dispersion(fit, nobs - parameters)
        family = family.take(np.arange(0))  # so that it holds nothing by row
        if family.dispersed:
            family = family.changed(scale=dispersion)
        elif family.extra_names:
            family = family.changed(extras=extras)
        inverse = free.inverse_information()
        reasons = {"no variation": NO_VARIATION, "separated": SEPARATED}
        fields: dict[str, Any] = {
            "estimator": estimator,
            "schema": design.schema,
            "names": [*(every[column] for column in fit.columns), *family.extra_names],
            "params": np.r_[correction.point.beta, extras],
            "converged": fit.converged and correction.converged,
            "iterations": fit.iterations,
            "nobs": nobs,
            "df_resid": nobs - parameters,
            "df_model": parameters - constant,
            "k_constant": constant,
            "inverse_information": constraints.spread(inverse) if constraints else inverse,
            "dispersion": dispersion,
            "scale": correction.scale or dispersion,
            "dropped": design.dropped_series(
                {reason: np.flatnonzero(fit.status == code) for reason, code in reasons.items()}
            ),
            "omitted": omitted,
            "notes": [
                *convergence_notes(fit.converged, fit.iterations),
                *sample_notes(design, fit),
                *design_notes(design),
                *omission_notes(omitted),
                *base_notes(design, omitted, fit.status != KEPT),
                *correction.notes,
            ],
            "nodes": node_facts(design.ends.take(fit.rows) if design.ends else None),
            "rows": IndexRows(
                design=design,
                kept=fit.rows,
                influence=free.influence(),
                fit=fit,
                point=correction.point,
                constraints=constraints,
                lagged=correction.lagged,
            ),
            "family": family,
            "params_uncorrected": fit.params,
            "bias_correction": correction.name,
            "n_constraints": n_constraints,
        }
        return cls(**fields | own)

    @property
    def data(self) -> IndexRows:
        return require_data(self.rows)

    @property
    def fit(self) -> Fit:
        """The plain fit, with the rows and columns that it kept."""
        return self.data.fit

    @property
    def eta(self) -> Floats:
        """Each kept row's index, at the estimates that are reported."""
        return self.data.point.eta

    @property
    def problem(self) -> Problem:
        """The rows kept, at the extra parameters and the dispersion that are reported."""
        problem, family = self.fit.problem, self.family
        return replace(
            problem, family=problem.family.changed(extras=family.extras, scale=family.scale)
        )

    @property
    def is_linear(self) -> bool:
        return Feature.LEAST_SQUARES in self.supports

    @property
    def correction(self) -> str | None:
        return self.bias_correction

    @property
    def extra_names(self) -> tuple[str, ...]:
        return self.family.extra_names

    @property
    def k_constr(self) -> int:
        return self.n_constraints

    @property
    def free_slopes(self) -> tuple[Ints, Floats] | None:
        constraints = self.data.constraints
        return (constraints.columns, constraints.mix) if constraints else None

    @property
    def is_penalised(self) -> bool:
        """Whether fit is Firth's, which keeps every row, and not the plain one."""
        return self.bias_correction == FIRTH

    def means(self) -> Floats:
        """For each row of the design. One that is perfectly predicted has its outcome."""
        means = self.design.y.copy()
        means[self.data.kept] = self.family.mean(self.eta)
        return means

    def means_for(self, y: Floats) -> Floats | None:
        """The means of a refit to outcomes that were drawn from this fit; None if it fails.

        Rows that were perfectly predicted still are, so a plain refit can start from this one.
        """
        if not (self.bias_correction or self.k_constr):
            problem = replace(self.fit.problem, y=y[self.data.kept])
            basis, maxiter = self.fit.local.basis, self.estimator.patient().maxiter
            if near := fit_near(problem, basis, {}, self.fit.point, NEAR_TOL, maxiter):
                means = y.copy()
                means[self.data.kept[near.rows]] = near.local.rows.mean
                return means
        try:
            refit = self.refit(self.design.with_outcome(y))
        except (DataError, EstimationError):
            return None
        return refit.means() if isinstance(refit, IndexEstimate) and refit.converged else None

    def without_jackknife(self) -> Self:
        """A jackknife of jackknives would take a fit for each pair of nodes."""
        return self.without_correction() if self.bias_correction == "jackknife" else self

    def without_correction(self) -> Self:
        """The plain estimate, whose refits are plain too."""
        estimator: Any = self.estimator
        return replace(
            self,
            estimator=replace(estimator, correction=None, correction_kwds=None),
            params=self.params_uncorrected,
            rows=replace(self.data, point=self.fit.point, lagged=None),
            family=self.family.changed(extras=self.fit.whole.family.extras),
            bias_correction=None,
            statistics={},
        )

    def around(self, observed: bool) -> Local:
        """The likelihood around the plain estimate, with the observed or the usual information."""
        return self.fit.observed if observed else self.fit.joint

    def _in_free_slopes(self, observed: bool) -> Local:
        constraints, local = self.data.constraints, self.around(observed)
        return constraints.free(local) if constraints else local

    def scores(self, observed: bool) -> Scores:
        return self._in_free_slopes(observed).scores()

    def influence(self, observed: bool) -> Floats:
        same = self.around(observed) is self.fit.joint
        return self.data.influence if same else self._in_free_slopes(observed).influence()

    def doubts_about_information(self, robust: bool) -> list[Note]:
        if robust and self.is_penalised and np.isnan(self.params_uncorrected).any():
            return [Note(FIRTH_SANDWICH, CovarianceWarning)]
        return information_notes(self.design, self.fit, self.data.constraints, robust)

    def keeps_perfect_rows(self) -> bool:
        """Whether this is Firth's fit, and the plain one would drop rows as perfectly predicted."""
        if not self.is_penalised:
            return False
        estimator: Any = self.estimator
        try:
            return len(estimator.patient().plain_fit(self.design).rows) < len(self.data.kept)
        except EstimationError:
            return True

    # A model with spillovers has its own version of each of these.

    def warn_of_boundary(self) -> None:
        """Warn if the estimate lies on the edge of the region in which the model is defined."""

    @remembered("predictor")
    def predictor(self) -> Any:
        """What gives the index of new rows, by its method index. It needs none of the data."""
        return Predictor.of(self.fit, self.data.point)

    def effect_values(self) -> Floats:
        """The effects with the least sum of squares, for each level of the layout."""
        layout = self.fit.problem.layout
        return reported(layout, self.data.point.alpha * (layout.counts > 0))

    def effect_sensitivity(
        self, observed: bool
    ) -> tuple[Mask, Callable[[Ints], averages.Sensitivity]]:
        """Mark the levels that are identified, and give the sensitivity of any of them."""
        layout, local = self.fit.problem.layout, self.around(observed)
        # There is a solve for each level, so a dense inverse repays its cost if it is small.
        if (
            not (local.solver.exact or layout.slopes)
            and len(direct_plan(layout).kept) <= MOST_INVERTED
        ):
            local = replace(local, solver=Inverse(layout, local.rows.information))

        def of_levels(levels: Ints) -> averages.Sensitivity:
            contrasts = np.zeros((layout.size, len(levels)))
            contrasts[levels, np.arange(len(levels))] = 1.0
            return averages.of_effects(local, contrasts_behind(layout, contrasts))

        return (layout.counts > 0) & ~arbitrary(layout), of_levels

    def index_change(self, new_data: Any, equilibrium: bool) -> Floats:
        """The change in each kept row's index under other regressors, at the same effects."""
        return direct_change(self.design, self.fit, self.params, new_data)[self.data.kept]


def _dispersion(fit: Fit, df_resid: int) -> float:
    """The error variance of least squares, Pearson's estimate for a quasi-likelihood, or one."""
    if fit.whole.family.dispersed:
        return fit.local.dispersion(df_resid)
    if isinstance(fit.whole.family, Gaussian):
        return -2 * fit.local.rows.loglike / df_resid if df_resid > 0 else np.nan
    return 1.0
