"""Tests of a smaller model against a larger one."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from dyadic_econ._data.columns import as_floats
from dyadic_econ._design.design import Design
from dyadic_econ._effects.basis import LeastSquares
from dyadic_econ._index.corrections.choice import has_modified_likelihood
from dyadic_econ._kernels.runtime import serial_blas
from dyadic_econ._solver.local import Local
from dyadic_econ._util.messages import warn
from dyadic_econ._util.typing import Floats, Ints
from dyadic_econ.errors import (
    CovarianceWarning,
    DataError,
    EstimationError,
    OptionError,
    UnsupportedError,
)

if TYPE_CHECKING:
    from dyadic_econ._base.absorbed_results import AbsorbedResults

OUTSIDE = 1e-6  # a nested model's index leaves less than this share outside the larger model
ROUNDING = 1e-10  # of the index's size, for one that hardly varies


class Comparison(NamedTuple):
    """A test's statistic, its p-value, and the number of restrictions."""

    statistic: float
    pvalue: float
    df: int


def _restrictions(full: "AbsorbedResults[Any]", restricted: Any) -> int:
    """Count them, after checking that the two fits can be compared at all."""
    smaller = getattr(restricted, "_results", restricted)
    if not hasattr(smaller, "llf") or not hasattr(smaller, "df_resid"):
        raise OptionError(
            "restricted must be the results of a smaller model of the same kind, with a "
            "likelihood. For a fit without one, such as iv, use wald_test on the larger model."
        )
    y, other = full._fit.problem.y, np.asarray(smaller.model.endog)
    if full.nobs != smaller.nobs or not np.array_equal(np.sort(y), np.sort(other)):
        raise DataError(
            "The two fits must have the same outcome on the same rows. If the larger model, res, "
            "dropped rows, and no two rows share a label, fit both to data.drop(res.dropped.index)."
        )
    if full.bias_correction or getattr(smaller, "bias_correction", None):
        instead = "Use wald_test"
        if has_modified_likelihood(full.model._family, full._design, full.cov_type):
            instead += ", or lr_test after bias_correction='trace' or 'logdet'"
        raise UnsupportedError(f"Corrected slopes do not maximise the likelihood. {instead}.")
    if not (full.converged and getattr(smaller, "converged", True)):
        raise EstimationError("A fit has not converged, so the comparison means nothing.")
    df = smaller.df_resid - full.df_resid
    if df <= 0 or not _is_nested(full, smaller):
        raise DataError(
            "restricted must be this model, with its family and weights, less some of its terms."
        )
    if {full.cov_type, smaller.cov_type} != {"nonrobust"}:
        text = (
            "This test takes the model for true and the rows for independent, and ignores cov_type."
        )
        warn(CovarianceWarning, f"{text} wald_test does not.")
    return int(df)


def _is_nested(full: "AbsorbedResults[Any]", smaller: Any) -> bool:
    """Whether the larger model can give the smaller one's fitted index, and its likelihood."""
    problem, order = full._fit.problem, np.arange(len(full._fit.rows))
    ours = hasattr(smaller, "_data")
    labels = smaller._index if ours else smaller.model.data.row_labels
    if labels is not None and labels.is_unique and not labels.equals(full._index):
        order = labels.get_indexer(full._index)
    if (order < 0).any() or not np.array_equal(problem.y, np.asarray(smaller.model.endog)[order]):
        raise DataError("The two fits must have the same rows, under the same labels.")
    eta = (smaller._data.point.eta if ours else full.family.link(smaller.predict()))[order]
    extras = np.asarray(smaller.params)[len(smaller.params) - full.k_extra :]
    with np.errstate(all="ignore"):
        same = np.isclose(problem.at(extras).loglike(eta), smaller.llf, rtol=1e-8)
    if not same:
        return False
    target, squares = eta - problem.offset, problem.squares()
    size = np.abs(target).max() or 1.0
    slopes, effects = squares.fit(target / size)
    if constraints := full._data.constraints:
        beta = size * squares.basis.transform @ slopes
        allowed = np.linalg.solve(squares.basis.transform, constraints.impose(beta))
        slopes = allowed / size
    left = target - size * problem.layout.index(squares.basis.z, slopes, effects)
    return bool(np.abs(left).max() < OUTSIDE * np.ptp(target) + ROUNDING * size)


def by_likelihood(full: "AbsorbedResults[Any]", restricted: Any) -> Comparison:
    problem = full._fit.problem
    if (
        problem.weighting.is_uneven_sample
        or problem.family.dispersed
        or (problem.family.name == "ppml" and (problem.y % 1).any())
    ):
        raise UnsupportedError(
            "With sampling weights, an estimated dispersion, or flows that are not counts, there "
            "is no true likelihood. Use wald_test."
        )
    df = _restrictions(full, restricted)
    statistic = 2 * (full.llf - restricted.llf)
    return Comparison(statistic, float(stats.chi2.sf(statistic, df)), df)


def _squares(results: Any) -> float:
    return results.ssr if hasattr(results, "ssr") else results.deviance  # as in statsmodels' GLM


def by_squares(full: "AbsorbedResults[Any]", restricted: Any) -> Comparison:
    df = _restrictions(full, restricted)
    statistic = (_squares(restricted) / full.ssr - 1) * full.df_resid / df
    return Comparison(statistic, float(stats.f.sf(statistic, df, full.df_resid)), df)


def by_multiplier(full: "AbsorbedResults[Any]", restricted: Any) -> Comparison:
    if full.cov_type != "nonrobust":
        raise UnsupportedError(
            "Under a robust covariance, use wald_test, or restricted.score_test(exog_extra) with "
            "the regressors that it lacks, after a fit without small_sample."
        )
    df = _restrictions(full, restricted)
    statistic = full.nobs * (1 - full.ssr / _squares(restricted))
    return Comparison(statistic, float(stats.chi2.sf(statistic, df)), df)


@serial_blas()
def by_score(results: "AbsorbedResults[Any]", extra: Any, observed: bool) -> Comparison:
    """The step that Newton's method would take in the larger model, against its covariance."""
    fit, constraints = results._fit, results._data.constraints
    if (extra is None) == (constraints is None):
        raise OptionError("Give exog_extra, or test the results of fit_constrained, but not both.")
    if results._data.adjusted or results.bias_correction:
        raise UnsupportedError(
            "A score test has no leverage adjustment and no bias correction. Fit the larger "
            "model, and use wald_test."
        )
    x = fit.problem.x[:, fit.columns]
    if constraints is None:
        more = _columns(extra, results._design, fit.rows)
        x, rows = np.c_[x, more], np.eye(x.shape[1] + more.shape[1])[x.shape[1] :]
    else:
        rows = constraints.rows
    squares = LeastSquares(fit.problem.layout, x)
    if squares.omitted:
        raise DataError("exog_extra is collinear with the regressors or the effects.")
    local = Local.at(fit.problem, fit.point, squares.basis, observed)
    psi = local.influence() @ rows.T
    step = psi.sum(axis=0)
    if results.cov_type == "nonrobust":
        matrix = results._dispersion * rows @ local.inverse_information() @ rows.T
    else:
        matrix = _robust(results, psi)
    if np.isnan(matrix).any() or np.linalg.matrix_rank(
        matrix / np.sqrt(np.outer(*[matrix.diagonal()] * 2))
    ) < len(rows):
        raise EstimationError("The scores' covariance is singular. Use another cov_type.")
    statistic = float(step @ np.linalg.solve(matrix, step))
    return Comparison(statistic, float(stats.chi2.sf(statistic, len(rows))), len(rows))


def _robust(results: "AbsorbedResults[Any]", psi: Floats) -> Floats:
    """As in statsmodels, the scores are centred, and HC0 is their sample covariance."""
    covariance, n = results._data.covariance, results.nobs
    copies = np.ones(len(psi)) if covariance.rows.copies is None else covariance.rows.copies
    matrix = covariance.estimate(psi - np.outer(copies, psi.sum(axis=0) / n)).matrix
    return matrix * n / (n - 1) if covariance.name == "HC0" else matrix


def _columns(extra: Any, design: Design, kept: Ints) -> Floats:
    """Read a name, a list of names, a frame or a matrix, on the rows kept."""
    if isinstance(extra, pd.DataFrame):
        given = [column for _, column in extra.items()]
    elif isinstance(extra, list) and all(isinstance(each, str) for each in extra):
        given = extra
    else:
        given = list(np.transpose(extra)) if np.ndim(extra) == 2 else [extra]
    source, rows = design.source, design.rows[kept]
    columns = [source.values(each, rows, "exog_extra") for each in given]
    if not columns or any(
        each.dtype == "category" or pd.api.types.is_string_dtype(each) for each in columns
    ):
        raise DataError(
            "exog_extra needs columns of numbers. For a category, pass "
            "pd.get_dummies(column, drop_first=True)."
        )
    out = np.transpose([as_floats(each, "exog_extra") for each in columns])
    source.refuse(~np.isfinite(out).all(axis=1), rows, "exog_extra is missing or infinite")
    return out
