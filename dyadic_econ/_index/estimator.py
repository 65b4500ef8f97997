"""The Estimator for a likelihood in one index: the family, its correction and its constraints.

A design goes in. Newton's method finds the slopes and the effects, a correction or the constraints
may move them, and an IndexEstimate comes out.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from dyadic_econ._design.design import Design
from dyadic_econ._design.schema import Schema
from dyadic_econ._effects.basis import LeastSquares
from dyadic_econ._estimate.estimate import Estimate, Estimator
from dyadic_econ._estimate.features import Feature
from dyadic_econ._estimate.notes import Note
from dyadic_econ._estimate.restrictions import restrictions
from dyadic_econ._index.constraints import Constraints
from dyadic_econ._index.corrections import choice, lags
from dyadic_econ._index.corrections.firth import fit_firth
from dyadic_econ._index.estimate import FIRTH, IndexEstimate
from dyadic_econ._solver.families import Family, Gaussian, Logit
from dyadic_econ._solver.fit import Fit, fit_absorbed
from dyadic_econ._solver.local import Point
from dyadic_econ._solver.newton import MAXITER, TOL
from dyadic_econ._solver.problem import Problem
from dyadic_econ._util.messages import count, listing
from dyadic_econ._util.parallel import check_jobs
from dyadic_econ._util.saved import saved
from dyadic_econ._util.typing import Floats
from dyadic_econ.errors import DyadicError, EstimationError, UnsupportedError


@saved("index estimator")
@dataclass(frozen=True, eq=False, kw_only=True)
class IndexEstimator(Estimator):
    """A family that needs more than Newton's method derives from this, and changes solve."""

    family: Family
    correction: str | None = None
    correction_kwds: dict[str, Any] | None = None
    true_counts: bool = False  # the caller's word that flows are Poisson counts
    constraints: Any = None  # in any form that wald_test takes
    n_jobs: int | None = 1  # for the jackknife

    @property
    def supports(self) -> frozenset[Feature]:
        features = {Feature.PREDICTION, Feature.NO_SPILLOVERS}
        features |= {Feature.LIKELIHOOD, Feature.LIKELIHOOD_RATIO}
        if not self.family.extra_names:
            features.add(Feature.LEVERAGE)
        if isinstance(self.family, Gaussian):
            features.add(Feature.LEAST_SQUARES)
        if isinstance(self.family, Logit):
            features.add(Feature.LOGIT_LINK)
        if self.family.is_log:
            features.add(Feature.LOG_LINK)
        return frozenset(features)

    def refusal(self, feature: Feature, tool: str, instead: str) -> DyadicError:
        if feature is Feature.LEVERAGE:
            extras = listing(self.family.extra_names)
            return UnsupportedError(
                f"{tool} does not allow for estimating {extras}. Use {instead}."
            )
        return super().refusal(feature, tool, instead)

    @property
    def default_cov_type(self) -> str:
        return "HC0" if Feature.GRAVITY in self.supports else "nonrobust"

    def check_information(self, kind: str) -> None:
        if kind == "expected" and (self.family.extra_names or self.family.numerical):
            raise UnsupportedError(
                "This model has only the observed information. Leave information='expected' out."
            )

    def parameter_names(self, schema: Schema) -> list[str]:
        return [*schema.names, *self.family.extra_names]

    def without_data(self) -> Self:
        if not self.correction_kwds:
            return self
        scalars = {k: value for k, value in self.correction_kwds.items() if np.isscalar(value)}
        return replace(self, correction_kwds=scalars)

    def refit(self, design: Design, start: Floats | None = None) -> Estimate:
        # A tool that refits shares its own jobs among the workers.
        return Estimator.refit(replace(self, n_jobs=1), design, start)

    def problem(self, design: Design) -> Problem:
        """The design as the solver takes it."""
        return problem_of(design, self.family)

    def solve(self, problem: Problem, guess: Floats | None = None) -> Fit:
        """The plain fit, from a guess at each row's index."""
        return fit_absorbed(problem, guess, self.tol, self.maxiter)

    def plain_fit(self, design: Design) -> Fit:
        """The fit without a correction or constraints, which settles the rows and the columns."""
        return self.solve(self.problem(design))

    def fit(self, design: Design, start: Floats | None = None) -> IndexEstimate:
        if self.constraints is not None:
            return self.fit_constrained(design, self.constraints)
        choice.check(self.correction, self.family, design, self.true_counts)
        check_jobs(self.n_jobs)
        lagged = lags.read(self.correction, self.correction_kwds, design)
        if self.correction == FIRTH:
            return self._fit_firth(design)
        problem, notes = choice.read_weights(self.correction, self.problem(design), design)
        fit = self.solve(problem, None if start is None else _index_near(problem, start))
        correction = choice.apply(self.correction, fit, design, self.n_jobs, lagged)
        correction.notes += notes
        return IndexEstimate.of(self, design, fit, correction)

    def _fit_firth(self, design: Design) -> IndexEstimate:
        """This is a fit of its own, and no step from the plain one, which may not exist."""
        fit = fit_firth(self.problem(design), self.tol, self.maxiter)
        text = f"Bias correction: {choice.NAMES[FIRTH]}. Standard errors are those at its estimate."
        plain = np.full(design.x.shape[1], np.nan)
        with suppress(EstimationError):
            if (found := self.plain_fit(design)).converged:
                plain[found.columns] = found.point.beta
        correction = choice.Correction(FIRTH, fit.point, notes=[Note(text)])
        return IndexEstimate.of(
            self, design, fit, correction, params_uncorrected=plain[fit.columns]
        )

    def fit_constrained(self, design: Design, given: Any) -> IndexEstimate:
        """The unrestricted fit settles the rows and the columns, and gives the start."""
        unrestricted = replace(self, tol=TOL, maxiter=max(self.maxiter, MAXITER))
        whole, every = unrestricted.plain_fit(design), design.schema.names
        names = [every[column] for column in whole.columns]
        omitted = {every[column]: why for column, why in whole.omitted.items()}
        constraints = Constraints.of(*restrictions(given, names, omitted))
        outcome = constraints.maximise(whole.local, self.tol, self.maxiter)
        found = outcome.local.point
        point = Point(constraints.impose(found.beta), found.alpha, found.eta)
        converged = whole.converged and outcome.converged
        fit = replace(whole, point=point, converged=converged, iterations=outcome.iterations)
        note = Note(f"Fitted under {count(len(constraints.values), 'linear constraint')}.")
        # With labels, the constraints still hold in a refit that has other columns.
        labelled = pd.DataFrame(constraints.rows, columns=names), constraints.values
        correction = choice.Correction(None, point, notes=[note])
        return IndexEstimate.of(
            replace(self, constraints=labelled), design, fit, correction, constraints
        )


LEAST_SQUARES = IndexEstimator(title="Dyadic OLS", family=Gaussian())


def problem_of(design: Design, family: Family) -> Problem:
    """A design's arrays, under a family."""
    arrays = design.y, design.x, design.layout, design.weights, design.offset
    return Problem(family, *arrays, design.traits, design.weighting)


def _index_near(problem: Problem, start: Floats) -> Floats:
    """Each row's index at these slopes, with effects that bring it near the outcome."""
    fixed = problem.x @ start[: problem.x.shape[1]] + problem.offset
    rest = problem.family.guess(problem.y) - fixed
    size = np.abs(rest).max() or 1.0
    effects = LeastSquares(problem.layout, problem.x[:, :0]).fit(rest / size)[1]
    return fixed + size * problem.layout.spread(effects)
