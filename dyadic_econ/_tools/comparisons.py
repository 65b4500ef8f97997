"""Tests of a smaller model against a larger one.

In go the larger model's Inference and the smaller one's results, which may be statsmodels' own. Out
comes a statistic, its p-value and the number of restrictions: the likelihood ratio 2 (llf - llf0),
the F test (ssr0 / ssr - 1) df_resid / df, or the Lagrange multiplier nobs (1 - ssr / ssr0).
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from dyadic_econ._estimate.features import Feature
from dyadic_econ._index.corrections.choice import has_modified_likelihood
from dyadic_econ._index.estimate import IndexEstimate
from dyadic_econ._index.peers import statsmodels_family
from dyadic_econ._inference.cov_types import is_robust
from dyadic_econ._inference.inference import Inference, inference_of
from dyadic_econ._tools import measures, squares
from dyadic_econ._util.messages import warn
from dyadic_econ._util.typing import Floats
from dyadic_econ.errors import (
    CovarianceWarning,
    DataError,
    EstimationError,
    OptionError,
    UnsupportedError,
)

OUTSIDE = 1e-6  # a nested model's index leaves less than this share outside the larger model
ROUNDING = 1e-10  # of the index's size, for one that hardly varies


class Comparison(NamedTuple):
    """A test's statistic, its p-value, and the number of restrictions."""

    statistic: float
    pvalue: float
    df: int


def by_likelihood(full: Inference[IndexEstimate], restricted: Any) -> Comparison:
    full.estimate.require(Feature.LIKELIHOOD_RATIO, "compare_lr_test")
    problem = full.estimate.fit.problem
    if (
        problem.weighting.is_uneven_sample
        or problem.family.dispersed
        or (problem.family.name == "ppml" and (problem.y % 1).any())
    ):
        raise UnsupportedError(
            "With sampling weights, an estimated dispersion, or flows that are not counts, there "
            "is no true likelihood. Use wald_test."
        )
    df = _count_restrictions(full, restricted)
    statistic = 2 * (measures.llf(full.estimate) - restricted.llf)
    return Comparison(statistic, float(stats.chi2.sf(statistic, df)), df)


def by_squares(full: Inference[IndexEstimate], restricted: Any) -> Comparison:
    estimate = full.estimate
    estimate.require(Feature.LIKELIHOOD_RATIO, "compare_f_test")
    df = _count_restrictions(full, restricted)
    statistic = (_ssr_of(restricted) / squares.ssr(estimate) - 1) * estimate.df_resid / df
    return Comparison(statistic, float(stats.f.sf(statistic, df, estimate.df_resid)), df)


def by_multiplier(full: Inference[IndexEstimate], restricted: Any) -> Comparison:
    estimate = full.estimate
    estimate.require(Feature.LIKELIHOOD_RATIO, "compare_lm_test")
    if full.robust:
        raise UnsupportedError(
            "Under a robust covariance, use wald_test, or restricted.score_test(exog_extra) with "
            "the regressors that it lacks, after a fit without small_sample."
        )
    df = _count_restrictions(full, restricted)
    statistic = estimate.nobs * (1 - squares.ssr(estimate) / _ssr_of(restricted))
    return Comparison(statistic, float(stats.chi2.sf(statistic, df)), df)


def _ssr_of(results: Any) -> float:
    return results.ssr if hasattr(results, "ssr") else results.deviance  # as in statsmodels' GLM


def _count_restrictions(full: Inference[IndexEstimate], smaller: Any) -> int:
    """Count them, after checking that the two fits can be compared at all."""
    estimate = full.estimate
    if not hasattr(smaller, "llf") or not hasattr(smaller, "df_resid"):
        raise OptionError(
            "restricted must be the results of a smaller model of the same kind, with a "
            "likelihood. For a fit without one, such as iv, use wald_test on the larger model."
        )
    y, other = estimate.fit.problem.y, _outcome_of(smaller)
    if estimate.nobs != smaller.nobs or not np.array_equal(np.sort(y), np.sort(other)):
        raise DataError(
            "The two fits must have the same outcome on the same rows. If the larger model, res, "
            "dropped rows, and no two rows share a label, fit both to data.drop(res.dropped.index)."
        )
    if estimate.bias_correction or getattr(smaller, "bias_correction", None):
        instead = "Use wald_test"
        if has_modified_likelihood(estimate.family, estimate.design, not full.robust):
            instead += ", or lr_test after bias_correction='trace' or 'logdet'"
        raise UnsupportedError(f"Corrected slopes do not maximise the likelihood. {instead}.")
    if not (estimate.converged and getattr(smaller, "converged", True)):
        raise EstimationError("A fit has not converged, so the comparison means nothing.")
    df = smaller.df_resid - estimate.df_resid
    if df <= 0 or not _is_nested(estimate, smaller):
        raise DataError(
            "restricted must be this model, with its family and weights, less some of its terms."
        )
    if full.robust or is_robust(smaller.cov_type):
        text = (
            "This test takes the model for true and the rows for independent, and ignores cov_type."
        )
        warn(CovarianceWarning, f"{text} wald_test does not.")
    return int(df)


def _outcome_of(results: Any) -> Floats:
    if ours := inference_of(results):
        return ours.estimate.design.y[ours.estimate.data.kept]
    return np.asarray(results.model.endog)


def _is_nested(full: IndexEstimate, smaller: Any) -> bool:
    """Whether the larger model can give the smaller one's fitted index, and its likelihood."""
    problem, own_labels, ours = full.fit.problem, full.row_labels, inference_of(smaller)
    labels = ours.estimate.row_labels if ours else smaller.model.data.row_labels
    order = np.arange(len(own_labels))
    if labels is not None and labels.is_unique and not labels.equals(own_labels):
        order = labels.get_indexer(own_labels)
    if (order < 0).any() or not np.array_equal(problem.y, _outcome_of(smaller)[order]):
        raise DataError("The two fits must have the same rows, under the same labels.")
    if ours and not isinstance(ours.estimate, IndexEstimate):
        return False
    eta = ours.estimate.eta if ours else statsmodels_family(full.family).link(smaller.predict())
    extras = np.asarray(smaller.params)[len(smaller.params) - len(full.extra_names) :]
    with np.errstate(all="ignore"):
        same_likelihood = np.isclose(problem.at(extras).loglike(eta[order]), smaller.llf, rtol=1e-8)
    return bool(same_likelihood) and _can_fit(full, eta[order] - problem.offset)


def _can_fit(full: IndexEstimate, index: Floats) -> bool:
    """Whether some slopes and effects that the model allows give this index exactly."""
    problem = full.fit.problem
    regression, size = problem.squares(), np.abs(index).max() or 1.0
    basis = regression.basis
    slopes, effects = regression.fit(index / size)
    if constraints := full.data.constraints:
        beta = size * basis.transform @ slopes
        slopes = np.linalg.solve(basis.transform, constraints.impose(beta)) / size
    unexplained = index - size * problem.layout.index(basis.z, slopes, effects)
    return bool(np.abs(unexplained).max() < OUTSIDE * np.ptp(index) + ROUNDING * size)
