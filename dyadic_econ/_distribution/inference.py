"""The Inference of a distribution regression: a covariance at each threshold, and across them.

Each threshold's matrix comes from its own rows. The joint one applies the covariance to the stacked
influence, and is scaled to have those variances on its diagonal.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from dyadic_econ._distribution.estimator import FAMILIES, PathEstimate
from dyadic_econ._distribution.sweep import level_scores, observed_level
from dyadic_econ._estimate.estimate import Estimate
from dyadic_econ._estimate.notes import Note, announce
from dyadic_econ._inference.applied import Applied, degrees_of_freedom
from dyadic_econ._inference.binding import bind
from dyadic_econ._inference.inference import Inference, infer
from dyadic_econ._inference.leverage import Adjusted
from dyadic_econ._inference.notes import alone_notes, cluster_notes, covariance_notes
from dyadic_econ._inference.request import Request
from dyadic_econ._inference.sandwich import Covariance
from dyadic_econ._kernels.runtime import serial_blas
from dyadic_econ._pairwise.scores import linear_scores
from dyadic_econ._util.messages import check_choices, count
from dyadic_econ._util.saved import saved
from dyadic_econ._util.typing import Floats, Mask
from dyadic_econ.errors import CovarianceWarning, OptionError, UnsupportedError


@saved("path inference")
@dataclass(frozen=True, eq=False, kw_only=True)
class PathInference(Inference[PathEstimate]):
    """Its matrix is (thresholds, regressors, regressors), and its df and counts follow params."""

    # Under leverage: the adjusted scores by the threshold's place.
    adjusted_scores: dict[int, Adjusted] = field(default_factory=dict)
    # Under leverage or the observed information: what replaces the estimate's influence.
    adjusted_influence: Floats | None = None

    def without_data(self, estimate: Estimate) -> Self:
        return replace(super().without_data(estimate), adjusted_scores={}, adjusted_influence=None)

    def effective_clusters(self) -> Floats | None:
        if self.robust and self.counts is None:
            return _sandwiches(self.estimate, self.request_for(self.estimate)).counts
        return self.counts

    def each_applied(self) -> Iterator[tuple[int, Applied]]:
        """The covariance on the rows of each threshold that has a fit, with its place."""
        for place, applied in _each_applied(self.estimate, self.request_for(self.estimate)):
            yield place, replace(applied, adjusted=self.adjusted_scores.get(place))

    def terms(self, chosen: Any = None) -> list[str]:
        """Read a choice of regressors. By default, all."""
        names = self.estimate.names
        if not names:
            raise UnsupportedError("The model has no regressors, and so no coefficient paths.")
        return check_choices("term", names if chosen is None else chosen, names)

    def columns(self, terms: list[str]) -> list[int]:
        return [self.estimate.names.index(term) for term in terms]

    def stacked(self, terms: list[str]) -> Floats:
        """(rows, thresholds x terms): the influence. If not robust, scaled to the variances."""
        estimate, columns = self.estimate, self.columns(terms)
        psi = (
            estimate.data.influence if self.adjusted_influence is None else self.adjusted_influence
        )
        psi = psi if terms == estimate.names else psi[:, columns]
        if not self.robust:
            size = np.linalg.norm(psi, axis=2)
            scale = self.bse[:, columns] / np.where(size > 0, size, np.nan)
            psi = psi * np.nan_to_num(scale)[:, :, None]
        return psi.reshape(-1, estimate.nobs).T

    def joint(self, terms: list[str]) -> Floats:
        """The covariance over (thresholds, terms)."""
        psi = self.stacked(terms)
        matrix = self.covariance.estimate(psi).matrix
        scale = self.bse[:, self.columns(terms)].ravel() / np.sqrt(matrix.diagonal())
        return matrix * np.outer(scale, scale)


@dataclass
class _Pointwise:
    """The covariance at each threshold, and what was met on the way."""

    matrices: Floats
    alone: Mask  # the regressors that one block alone identifies at some threshold
    counts: Floats | None = None
    repaired: int = 0
    adjusted_scores: dict[int, Adjusted] = field(default_factory=dict)
    adjusted_influence: Floats | None = None

    @classmethod
    def empty(cls, estimate: PathEstimate) -> "_Pointwise":
        size, k = estimate.params.shape
        return cls(np.full((size, k, k), np.nan), np.zeros(k, dtype=bool))


@infer.register
def _at_each_threshold(
    estimate: PathEstimate, request: Request, use_t: bool | None
) -> PathInference:
    if use_t and not request.small_sample:
        raise OptionError(
            "Bands use the normal distribution, except with small_sample=True. For other t "
            "tests, use res.at(threshold)."
        )
    with serial_blas():
        covariance = bind(
            request, estimate.design, estimate.data.kept, len(estimate.names), estimate.df_resid
        )
        found = _sandwiches(estimate, request) if request.type.robust else _inverses(estimate)
    notes = _notes(estimate, request, covariance, found)
    announce(notes)
    return PathInference(
        estimate=estimate,
        cov_type=request.name,
        cov_kwds=dict(covariance.options),
        label=covariance.label,
        small_sample=request.small_sample,
        use_t=request.small_sample and (use_t is None or bool(use_t)),
        asked_t=None,
        matrix=found.matrices,
        df=np.inf if found.counts is None else degrees_of_freedom(found.counts),
        counts=found.counts,
        notes=notes,
        bound=covariance,
        adjusted_scores=found.adjusted_scores,
        adjusted_influence=found.adjusted_influence,
    )


def _inverses(estimate: PathEstimate) -> _Pointwise:
    found = _Pointwise.empty(estimate)
    for matrix, level in zip(found.matrices, estimate.data.levels, strict=True):
        matrix[np.ix_(level.columns, level.columns)] = level.inverse_information
    return found


def _sandwiches(estimate: PathEstimate, request: Request) -> _Pointwise:
    found = _Pointwise.empty(estimate)
    found.counts = np.full(estimate.params.shape, np.nan)
    for place, plain in _each_applied(estimate, request):
        applied, level = plain.with_leverage(), estimate.data.levels[place]
        checked = applied.estimate()
        found.matrices[place][np.ix_(level.columns, level.columns)] = checked.matrix
        found.counts[place, level.columns] = applied.effective_clusters()
        found.repaired += checked.repaired
        if applied.adjusted or _differs_if_observed(estimate, request):
            if found.adjusted_influence is None:
                found.adjusted_influence = np.zeros(estimate.data.influence.shape)
            level.place(applied.influence, found.adjusted_influence[place])
        if applied.adjusted:
            found.adjusted_scores[place] = applied.adjusted
            found.alone[level.columns] |= applied.alone
    return found


def _differs_if_observed(estimate: PathEstimate, request: Request) -> bool:
    """Whether the covariance uses the observed information, and that is not the expected."""
    return request.observed and not FAMILIES[estimate.link].canonical


def _each_applied(estimate: PathEstimate, request: Request) -> Iterator[tuple[int, Applied]]:
    design, problem = estimate.design, estimate.problem
    for place, level in enumerate(estimate.data.levels):
        if level.failure:
            continue
        psi, threshold = estimate.influence_at(place), estimate.thresholds[place]
        if request.quadruples:
            scores = linear_scores(design, level.columns, psi)
        elif _differs_if_observed(estimate, request):
            local = observed_level(problem, threshold, level)
            scores, psi = local.scores(), local.influence()
        else:
            scores = level_scores(problem, threshold, level, psi)
        rows = np.flatnonzero(level.kept)
        covariance = bind(request, design, rows, len(level.columns), level.df_resid)
        yield place, Applied(covariance, scores, psi)


def _notes(
    estimate: PathEstimate, request: Request, covariance: Covariance, found: _Pointwise
) -> list[Note]:
    notes = covariance_notes(covariance)
    if found.counts is not None:
        notes += cluster_notes(found.counts, estimate.names, request)
    for text, category in alone_notes(found.alone, estimate.names, covariance):
        notes.append(Note(f"At some thresholds: {text}", category))
    if found.repaired:
        where = count(found.repaired, "threshold")
        notes.append(Note(f"An indefinite covariance was repaired at {where}."))
    no_error = np.isnan(found.matrices.diagonal(axis1=1, axis2=2)) & ~np.isnan(estimate.params)
    if lost := int((no_error & ~found.alone).sum()):
        text = f"No positive variance, and so no error, for {count(lost, 'coefficient')}."
        notes.append(Note(text, CovarianceWarning))
    return notes
