"""The averages of the cells, with their errors.

An average's error comes from its own influence, which is the same average of the cells'. So a
repair or a floor that the covariance of hundreds of cells may need does not reach it.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from dyadic_econ._estimate.notes import Note, announce
from dyadic_econ._inference.applied import degrees_of_freedom
from dyadic_econ._inference.inference import Inference, infer, inference_and_scores
from dyadic_econ._inference.joint import critical_value
from dyadic_econ._inference.notes import cluster_notes
from dyadic_econ._inference.request import Request
from dyadic_econ._staggered.estimator import StaggeredEstimate
from dyadic_econ._util.messages import check_choice, listing, silence
from dyadic_econ._util.saved import saved, state_of
from dyadic_econ._util.typing import Floats
from dyadic_econ.errors import CovarianceWarning

BY = (None, "event", "cohort", "time")
BAND_DRAWS = 20_000  # enough for two digits of a joint critical value


@saved("errors of averages")
class Errors(NamedTuple):
    """The covariance of one set of averages, and their effective clusters if it is robust."""

    matrix: Floats
    counts: Floats | None


@saved("staggered inference")
@dataclass(frozen=True, eq=False, kw_only=True)
class StaggeredInference(Inference[StaggeredEstimate]):
    errors: tuple[Errors, ...]  # for each of BY

    def averages(self, by: str | None) -> tuple[pd.Index, Inference[StaggeredEstimate]]:
        """Their labels, and an Inference that has them for its parameters, but has no rows."""
        check_choice("by", by, BY)
        estimate, (matrix, counts) = self.estimate, self.errors[BY.index(by)]
        weights = estimate.weights(by)
        names, params = list(map(str, weights.index)), weights.to_numpy() @ estimate.params
        df = degrees_of_freedom(counts) if self.small_sample and counts is not None else self.df
        bare = replace(estimate, names=names, params=params, omitted={}, rows=None)
        own = replace(self, estimate=bare, matrix=matrix, df=df, counts=counts)
        return weights.index, replace(own, bound=None, adjusted=None)

    def headline(self) -> Inference[StaggeredEstimate]:
        """The overall average and then the formula's regressors. Only variances are filled in."""
        estimate, average = self.estimate, self.averages(None)[1]
        others = np.flatnonzero(~np.isin(estimate.names, estimate.cells.names))
        names = [*average.estimate.names, *(estimate.names[k] for k in others)]
        params = np.r_[average.estimate.params, estimate.params[others]]
        return replace(
            average,
            estimate=replace(average.estimate, names=names, params=params),
            matrix=np.diag(np.r_[average.matrix[0], self.matrix.diagonal()[others]]),
            df=np.r_[average.df, self.df[others]] if self.small_sample else self.df,
            counts=None if self.counts is None else np.r_[average.counts, self.counts[others]],
        )

    def event_study(self, alpha: float) -> pd.DataFrame:
        labels, events = self.averages("event")
        params, cells = events.estimate.params, self.estimate.cells
        # The band is made of intervals at one stricter level, so each keeps its degrees of freedom.
        reach = critical_value(np.nan_to_num(events.matrix), alpha, BAND_DRAWS, 0)
        band = events.conf_int(np.fmin(2 * stats.norm.sf(reach), alpha))
        columns = ["estimate", "lower", "upper", "band_lower", "band_upper"]
        table = pd.DataFrame(np.c_[params, events.conf_int(alpha), band], labels, columns)
        cohorts = np.unique(cells.cohort)
        references = cells.event_times(cohorts, cells.reference[cohorts])
        references = references.unique().difference(labels)
        if cells.control == "not yet":  # every earlier period is one, and the last stands for all
            references = references[-1:]
        zeros = pd.DataFrame(0.0, references, columns)
        return pd.concat([table.assign(reference=False), zeros.assign(reference=True)]).sort_index()


@infer.register
def _with_averages(
    estimate: StaggeredEstimate, request: Request, use_t: bool | None
) -> StaggeredInference:
    with silence():
        inference, applied = inference_and_scores(estimate, request, use_t)
    weights = [estimate.weights(by).to_numpy() for by in BY]
    errors = tuple(Errors(*each) for each in inference.of_each(weights, applied))
    found = StaggeredInference(**state_of(inference), errors=errors)
    found = replace(found, notes=_notes(found, request))
    announce(found.notes)
    return found


def _notes(inference: StaggeredInference, request: Request) -> list[Note]:
    """A cell rests on few clusters by design, so the count that matters is the average's."""
    notes, shown = list(inference.notes), inference.headline()
    if inference.counts is not None and shown.counts is not None:
        of_cells = cluster_notes(inference.counts, inference.estimate.names, request)
        notes = [note for note in notes if note not in of_cells]
        notes += cluster_notes(shown.counts, shown.estimate.names, request)
    for by in BY:
        labels, averages = inference.averages(by)
        if (unknown := np.isnan(averages.bse)).any():
            which = f"by {by} for {listing(labels[unknown])}" if by else "overall"
            text = f"The average {which} has no standard error: too few clusters identify it."
            notes.append(Note(text, CovarianceWarning))
    return notes
