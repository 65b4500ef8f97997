"""An Estimate under one covariance: its errors, its degrees of freedom and its intervals.

``infer(estimate, request, use_t)`` makes an Inference and gives the covariance's warnings. Tools
ask the Inference for the uncertainty of whatever they compute, and never look at a covariance's
name.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import singledispatch
from typing import Any, Generic, NamedTuple, Self, TypeVar

import numpy as np

from dyadic_econ._estimate.estimate import Estimate
from dyadic_econ._estimate.features import Feature
from dyadic_econ._estimate.notes import Note, announce
from dyadic_econ._inference.applied import Applied, Uncertainty, degrees_of_freedom
from dyadic_econ._inference.binding import bind
from dyadic_econ._inference.cov_types import COV_TYPES, CovType
from dyadic_econ._inference.joint import pointwise_critical_value, two_sided_pvalue
from dyadic_econ._inference.leverage import Adjusted
from dyadic_econ._inference.notes import alone_notes, cluster_notes, covariance_notes
from dyadic_econ._inference.request import Request, read_request
from dyadic_econ._inference.sandwich import CheckedMatrix, Covariance, blank, touched
from dyadic_econ._kernels.runtime import serial_blas
from dyadic_econ._util.messages import check_flag, listing
from dyadic_econ._util.saved import require_data, saved
from dyadic_econ._util.typing import Floats
from dyadic_econ.errors import CovarianceWarning

E = TypeVar("E", bound=Estimate, covariant=True)
NEGLIGIBLE_TERM = 0.01  # a term with this share of another's error adds 1e-4 of its variance
CANCELLED = 1e-14  # a variance that is this share of its terms' is zero but for rounding


class Interval(NamedTuple):
    """The standard errors of some estimates, and their degrees of freedom."""

    bse: Floats
    df: Floats  # infinite for the normal distribution

    def around(self, estimates: Floats, alpha: float = 0.05) -> Floats:
        """(estimates, 2): the edges of their confidence intervals."""
        reach = pointwise_critical_value(alpha, self.df) * self.bse
        return np.stack([estimates - reach, estimates + reach], axis=-1)


@saved("inference")
@dataclass(frozen=True, eq=False, kw_only=True)
class Inference(Generic[E]):
    """An estimate with the covariance of its parameters."""

    estimate: E
    cov_type: str
    cov_kwds: dict[str, Any]  # with the defaults filled in
    label: str  # the covariance's name in a table
    small_sample: bool
    use_t: bool
    asked_t: bool | None  # use_t, if the caller chose it
    matrix: Floats  # NaN where a parameter has no error
    df: Any  # of a t or F test; with small_sample, an array with a value for each parameter
    counts: Floats | None  # the effective clusters; None if not robust, or saved in format 1
    notes: list[Note]
    # These two have a value for each row, so remove_data drops them.
    bound: Covariance | None
    adjusted: Adjusted | None = None  # the scores, if the covariance uses leverage

    @property
    def type(self) -> CovType:
        return COV_TYPES[self.cov_type]

    @property
    def robust(self) -> bool:
        return self.type.robust

    @property
    def covariance(self) -> Covariance:
        """The covariance on the fit's rows, or an error if remove_data has dropped them."""
        return require_data(self.bound)

    @property
    def observed(self) -> bool:
        """Whether the errors rest on the observed information."""
        return self.covariance.observed

    @property
    def bse(self) -> Floats:
        return np.sqrt(self.matrix.diagonal(axis1=-2, axis2=-1))

    @property
    def degrees(self) -> Floats:
        """The degrees of freedom of each parameter's test; infinite for the normal distribution."""
        return np.broadcast_to(self.df if self.use_t else np.inf, self.bse.shape).astype(float)

    @property
    def tvalues(self) -> Floats:
        """NaN for a slope that a constraint fixes."""
        return self.estimate.params / np.where(self.bse > 0, self.bse, np.nan)

    @property
    def pvalues(self) -> Floats:
        return two_sided_pvalue(self.tvalues, self.degrees)

    def conf_int(self, alpha: float = 0.05) -> Floats:
        return Interval(self.bse, self.degrees).around(self.estimate.params, alpha)

    def of(self, gradient: Floats) -> Interval:
        """For smooth functions of the parameters. gradient has a row for each function."""
        df = self.own_degrees(gradient) if self.small_sample else np.full(len(gradient), self.df)
        errors = np.sqrt(self.covariance_of(gradient).diagonal())
        return Interval(errors, df if self.use_t else df + np.inf)

    def of_each(
        self, gradients: Sequence[Floats], applied: Applied | None
    ) -> list[tuple[Floats, Floats | None]]:
        """The covariance and the effective clusters of each of several sets of linear functions.

        Unlike of, this applies a robust covariance to the functions' own influence.
        """
        if applied is None:
            return [(self.covariance_of(gradient), None) for gradient in gradients]
        whole = applied.mixed(self.in_free_slopes(np.vstack(gradients).T)[0].T)
        counts, ends = whole.effective_clusters(), np.cumsum([0, *map(len, gradients)])
        known = 1.0 if self.estimate.df_resid > 0 else np.nan
        parts = map(slice, ends[:-1], ends[1:])
        return [(known * whole.estimate(part).matrix, counts[part]) for part in parts]

    def event_study(self, alpha: float) -> Any:
        """The frame that coefplot draws in place of the coefficients, if the model has one."""
        return None

    def headline(self) -> "Inference[Any]":
        """What a short display shows: all the parameters, unless the model sums some up."""
        return self

    def covariance_of(self, gradient: Floats) -> Floats:
        """NaN for a function that draws on a parameter without an error, or has no variance."""
        variances = self.matrix.diagonal()
        matrix = gradient @ np.nan_to_num(self.matrix) @ gradient.T
        unknown = gradient[:, np.isnan(variances)].any(axis=1)
        cancelled = matrix.diagonal() <= CANCELLED * (gradient**2 @ np.nan_to_num(variances))
        return blank(matrix, unknown | cancelled)

    def own_degrees(self, gradient: Floats) -> Floats:
        """Under small_sample, each function's own. Without the data, the fewest of its terms."""
        parts = np.abs(gradient) * np.nan_to_num(self.bse)
        matter = (parts >= NEGLIGIBLE_TERM * parts.max(axis=1, keepdims=True)) & (gradient != 0)
        df = np.where(matter, self.df, np.inf).min(axis=1)
        combined = np.count_nonzero(gradient, axis=1) > 1
        if combined.any() and self.bound is not None:
            free = self.in_free_slopes(gradient[combined].T)[0].T
            with serial_blas():
                df[combined] = degrees_of_freedom(self.applied().effective_clusters(free))
        return df

    def applied(self) -> Applied:
        """The covariance joined to the rows' scores."""
        return _apply(self.estimate, self.covariance, self.adjusted)

    def in_free_slopes(self, jacobian: Floats) -> tuple[Floats, Floats]:
        """A (parameters, functions) jacobian and the covariance, for the slopes that are free."""
        if (free := self.estimate.free_slopes) is None:
            return jacobian, self.matrix
        columns, mix = free
        return mix.T @ jacobian, self.matrix[np.ix_(columns, columns)]

    def with_effects(
        self, projection: Floats, jacobian: Floats, diagonal: bool = False
    ) -> Uncertainty:
        """The covariance of functions of the slopes and the effects, or only their variances.

        A row's influence on them is its score times projection, which is (rows, functions), plus
        its influence on the parameters times jacobian, which is (parameters, functions).
        """
        variance, df = self.applied().of_functions(
            projection, *self.in_free_slopes(jacobian), diagonal, self.estimate.dispersion
        )
        return Uncertainty(variance, df if self.use_t else df + np.inf)

    def effective_clusters(self) -> Floats | None:
        if not self.robust:
            return None
        return self.applied().effective_clusters() if self.counts is None else self.counts

    def all_notes(self) -> list[Note]:
        """Those of the fit, and then those of the covariance."""
        return [*self.estimate.notes, *self.notes]

    def without_data(self, estimate: Estimate) -> Self:
        """The same for that estimate without its rows."""
        scalars = {name: value for name, value in self.cov_kwds.items() if np.isscalar(value)}
        bare: Any = estimate
        return replace(self, estimate=bare, cov_kwds=scalars, bound=None, adjusted=None)

    def request_for(self, estimate: Estimate) -> Request:
        """This covariance, for another estimate from the same data."""
        options = self.cov_type, self.cov_kwds, self.small_sample
        return read_request(estimate.estimator, estimate.design, *options)


def inference_of(results: Any) -> Inference[Any] | None:
    """What stands behind results of this package, or a proxy for them; None for anything else."""
    return getattr(results, "_inference", None)


@singledispatch
def infer(estimate: Estimate, request: Request, use_t: bool | None) -> Inference[Any]:
    """Apply a covariance, and give its warnings. A family with more to add registers its own."""
    return usual_inference(estimate, request, use_t)


def usual_inference(estimate: Estimate, request: Request, use_t: bool | None) -> Inference[Any]:
    """The covariance of one vector of parameters: the inverse information, or a sandwich."""
    return inference_and_scores(estimate, request, use_t)[0]


def inference_and_scores(
    estimate: Estimate, request: Request, use_t: bool | None
) -> tuple[Inference[Any], Applied | None]:
    """The same, with a robust covariance's scores, for a caller who has more to ask of them."""
    free = estimate.data.influence.shape[1] - len(estimate.extra_names)
    covariance = bind(request, estimate.design, estimate.data.kept, free, estimate.df_resid)
    notes = covariance_notes(covariance, [] if request.type.robust else _model_doubts(estimate))
    if not (request.observed or "information" in request.options):
        notes += estimate.doubts_about_information(request.type.robust)
    mix = estimate.free_slopes[1] if estimate.free_slopes else None

    applied, adjusted, counts = None, None, None
    if request.type.robust:
        applied = _apply(estimate, covariance).with_leverage()
        checked, adjusted, alone = applied.estimate(), applied.adjusted, applied.alone
        counts = applied.effective_clusters(mix)
        if mix is not None:
            checked, alone = checked.mixed(mix), touched(mix, alone)
        notes += cluster_notes(counts, estimate.names, request)
        notes += alone_notes(alone, estimate.names, covariance)
    else:
        matrix = estimate.dispersion * estimate.inverse_information
        invalid = ~(matrix.diagonal() > 0) & (True if mix is None else mix.any(axis=1))
        checked = CheckedMatrix(blank(matrix, invalid), invalid, False)

    linear = Feature.LEAST_SQUARES in estimate.supports
    if estimate.df_resid <= 0 and (request.type.robust or linear or estimate.scale != 1):
        invalid = np.ones(len(estimate.params), dtype=bool)  # there are no residuals to go by
        checked = CheckedMatrix(blank(checked.matrix, invalid), invalid, False)
    notes += _matrix_notes(checked, estimate.names)

    usual_t = request.small_sample or (estimate.estimator.follows_ols and not request.type.robust)
    inference = Inference(
        estimate=estimate,
        cov_type=request.name,
        cov_kwds=dict(covariance.options),
        label=covariance.label,
        small_sample=request.small_sample,
        use_t=usual_t if use_t is None else check_flag("use_t", use_t),
        asked_t=use_t,
        matrix=checked.matrix,
        df=_degrees(estimate, covariance, counts),
        counts=counts,
        notes=notes,
        bound=covariance,
        adjusted=adjusted,
    )
    announce(notes)
    return inference, applied


def with_covariance(
    estimate: Estimate,
    cov_type: Any = "HC1",
    use_t: bool | None = None,
    *,
    small_sample: Any = False,
    **options: Any,
) -> Inference[Any]:
    """The same, from the arguments of get_robustcov_results."""
    cov_kwds = {**(options.pop("cov_kwds", None) or {}), **options}
    request = read_request(estimate.estimator, estimate.design, cov_type, cov_kwds, small_sample)
    return infer(estimate, request, use_t)


def _apply(estimate: Estimate, covariance: Covariance, adjusted: Adjusted | None = None) -> Applied:
    observed = covariance.observed
    return Applied(covariance, estimate.scores(observed), estimate.influence(observed), adjusted)


def _degrees(estimate: Estimate, covariance: Covariance, counts: Floats | None) -> Any:
    if covariance.small_sample and counts is not None:
        return degrees_of_freedom(counts)
    by_cluster = check_flag("df_correction", covariance.options.get("df_correction", True))
    if by_cluster and covariance.clusters is not None:
        return covariance.clusters - 1
    return estimate.df_resid


def _model_doubts(estimate: Estimate) -> list[Note]:
    """For errors that take the model for true."""
    if Feature.GRAVITY not in estimate.supports:
        return []
    robust = "HC0 or dyadic" if estimate.schema.structure.ends else "HC0"
    text = f"nonrobust errors hold only for true Poisson counts. For flows, use {robust}."
    return [Note(text, CovarianceWarning)]


def _matrix_notes(checked: CheckedMatrix, names: list[str]) -> list[Note]:
    notes = []
    if checked.repaired:
        text = "The covariance was indefinite, and was repaired by clipping its negative"
        notes.append(Note(f"{text} eigenvalues at zero (psd=True)."))
    if checked.invalid.any():
        shown = listing(np.array(names)[checked.invalid], 10)
        text = f"The variance of {shown} is not positive, so the standard error is NaN."
        notes.append(Note(f"{text} There are too few rows or clusters.", CovarianceWarning))
    return notes
