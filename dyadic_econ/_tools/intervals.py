"""Predictions with standard errors that include the uncertainty of the effects.

In go an Inference and the rows to predict. Out comes a Prediction: each row's index, and the delta
method's error of x @ beta + effects (docs/methods/effects.md).
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, stats

from dyadic_econ._data.source import Source
from dyadic_econ._design.schema import NewRows
from dyadic_econ._effects.sloped_inverse import inverse_for
from dyadic_econ._estimate.features import Feature, Unavailable
from dyadic_econ._index import averages
from dyadic_econ._index.estimate import IndexEstimate
from dyadic_econ._inference.applied import Uncertainty
from dyadic_econ._inference.combinations import of_combinations, quadratic
from dyadic_econ._inference.inference import Inference
from dyadic_econ._inference.joint import pointwise_critical_value
from dyadic_econ._kernels.runtime import serial_blas
from dyadic_econ._report import reprs
from dyadic_econ._saving.saving import Saveable
from dyadic_econ._solver.families import Family, Gaussian
from dyadic_econ._tools.effects import warn_of_lower_bounds
from dyadic_econ._tools.prediction import index_of_rows
from dyadic_econ._tools.row_weights import precision_of, shares_of
from dyadic_econ._util.limits import require_memory
from dyadic_econ._util.messages import check_choice, check_flag, count, warn
from dyadic_econ._util.saved import saved
from dyadic_econ._util.typing import Floats
from dyadic_econ.errors import CovarianceWarning, DataError


@saved("prediction")
@dataclass(repr=False)
class Prediction(Saveable):
    """Predictions and their intervals, with the members of statsmodels' prediction results.

    Attributes
    ----------
    linpred, linpred_se : numpy.ndarray
        The index and its standard error. The error is NaN where the prediction is NaN or a limit.
    df : numpy.ndarray
        The degrees of freedom of each interval; infinite for the normal distribution.
    row_labels : pandas.Index
    """

    linpred: Floats
    linpred_se: Floats
    df: Floats
    row_labels: pd.Index
    _family: Family
    _noise: Floats | None = None  # for least squares, the variance of an outcome about its mean

    @property
    def predicted(self) -> Floats:
        """The predictions."""
        return self._family.mean(self.linpred)

    @property
    def se(self) -> Floats:
        """Their standard errors, by the delta method."""
        return (
            np.abs(self._family.mean(np.where(np.isfinite(self.linpred), self.linpred, np.nan), 1))
            * self.linpred_se
        )

    @property
    def var_pred(self) -> Floats:
        """Their variances."""
        return self.se**2

    @property
    def tvalues(self) -> Floats:
        return self.predicted / self.se

    predicted_mean, se_mean, var_pred_mean = predicted, se, var_pred

    @property
    def se_obs(self) -> Floats:
        """For least squares, the standard error of a forecast of the outcome itself."""
        if self._noise is None:
            raise Unavailable(
                "Only least squares has intervals for an outcome. If the family has a "
                "distribution, get_distribution gives its quantiles."
            )
        return np.sqrt(self.var_pred + self._noise)

    def conf_int(self, obs: Any = False, alpha: float = 0.05, method: str = "endpoint") -> Floats:
        """An interval for each mean, or with ``obs`` for each outcome.

        ``"endpoint"`` transforms the index's interval, and ``"delta"`` is symmetric.
        """
        obs, method = (False, obs) if isinstance(obs, str) else (obs, method)  # GLM's order
        check_choice("method", method, ("endpoint", "delta"))
        reach = np.outer(pointwise_critical_value(alpha, self.df), [-1, 1])
        if obs or method == "delta":
            return self.predicted[:, None] + reach * (self.se_obs if obs else self.se)[:, None]
        edges = self.linpred[:, None] + reach * self.linpred_se[:, None]
        means = self._family.mean_at_edge(edges.ravel(), self.linpred.repeat(2))
        return np.sort(means.reshape(-1, 2))  # some links fall

    def t_test(self, value: Any = 0, alternative: str = "two-sided") -> tuple[Floats, Floats]:
        """Test that each prediction equals a value. Return the statistics and their p-values."""
        check_choice("alternative", alternative, ("two-sided", "larger", "smaller"))
        if isinstance(value, pd.Series):
            rows = Source.of(pd.DataFrame(index=self.row_labels))
            value = rows.values(value, rows.chosen, "value").to_numpy(float)
        t = (self.predicted - value) / self.se
        above, below = stats.t.sf(t, self.df), stats.t.cdf(t, self.df)
        return t, {"larger": above, "smaller": below}.get(alternative, 2 * np.minimum(above, below))

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The predictions and their intervals, with the columns of statsmodels' OLS and GLM."""
        columns = {"mean": self.predicted, "mean_se": self.se}
        for name in ["mean"] if self._noise is None else ["mean", "obs"]:
            lower, upper = self.conf_int(name == "obs", alpha).T
            columns |= {f"{name}_ci_lower": lower, f"{name}_ci_upper": upper}
        return pd.DataFrame(columns, self.row_labels)

    def _shown(self) -> reprs.Shown:
        return reprs.Shown("Predictions, with 95% intervals:", self.summary_frame())

    __repr__, _repr_html_ = reprs.as_text, reprs.as_html


@serial_blas()
def get_prediction(
    inference: Inference[IndexEstimate],
    exog: Any,
    which: str,
    weights: Any,
    row_labels: Any,
    average: bool,
    agg_weights: Any,
    **reading: Any,
) -> Prediction:
    """reading holds the options of index_of_rows."""
    estimate = inference.estimate
    estimate.require(Feature.NO_SPILLOVERS, "get_prediction")
    rows, eta = index_of_rows(estimate, exog, **reading)
    family = estimate.family if which == "mean" else Gaussian()
    if check_flag("average", average):
        return _of_average(inference, rows, eta, family, shares_of(estimate, exog, agg_weights))
    needs_precision = estimate.is_linear or weights is not None
    precision = precision_of(estimate, exog, weights) if needs_precision else 1.0
    return _of_rows(inference, rows, eta, family, precision, row_labels)


def _degrees(inference: Inference[Any], found: Uncertainty) -> Floats:
    if inference.use_t and inference.small_sample:
        return found.df
    return np.full(len(found.df), inference.df if inference.use_t else np.inf, float)


def _of_rows(
    inference: Inference[IndexEstimate],
    new: NewRows,
    eta: Floats,
    family: Family,
    precision: Any,
    labels: Any,
) -> Prediction:
    known = np.flatnonzero(np.isfinite(eta))
    variance, df = np.full((2, len(eta)), np.nan)
    if len(known):
        found = _of_indexes(inference, new.take(known))
        variance[known], df[known] = found.variance, _degrees(inference, found)
        if lost := int(np.isnan(found.variance).sum()):
            text = f"The standard error is NaN for {count(lost, 'prediction')}"
            warn(CovarianceWarning, f"{text}: too few rows or clusters identify it.")
    warn_of_lower_bounds(inference)
    noise = inference.estimate.scale / precision if inference.estimate.is_linear else None
    index = new.index if labels is None else pd.Index(labels)
    if len(index) != len(eta):
        raise DataError(f"row_labels needs a label for each of {count(len(eta), 'row')}.")
    return Prediction(eta, np.sqrt(variance), df, index, family, noise)


def _of_indexes(inference: Inference[IndexEstimate], new: NewRows) -> Uncertainty:
    estimate, applied = inference.estimate, inference.applied()
    fit, local = estimate.fit, estimate.around(inference.observed)
    layout, dummies = fit.problem.layout, new.layout.to_sparse()
    moved = local.in_beta((dummies @ local.basis.loadings).T) if len(local.information) else 0.0
    jacobian, slopes = inference.in_free_slopes(local.padded(new.x[:, fit.columns].T) - moved)
    levels, robust = np.unique(new.layout.entries()[0]), inference.robust
    numbers = (3 * layout.rows * robust + 3 * layout.size) * len(levels)
    require_memory("The errors of these predictions", numbers, "Pass fewer rows at a time.")
    units = np.zeros((layout.size, len(levels)))
    units[levels, np.arange(len(levels))] = 1.0
    inverse, mix = inverse_for(layout, local.rows.information).solve(units), dummies[:, levels]
    if not robust:
        variance = estimate.dispersion * quadratic(inverse[levels], mix)
        variance += quadratic(slopes, sparse.csr_array(jacobian.T))
        return Uncertainty(variance, np.full(len(variance), np.inf))
    lone = applied.lone_levels()[levels]
    return of_combinations(applied, layout.spread(inverse), lone, mix, jacobian, slopes)


def _of_average(
    inference: Inference[IndexEstimate], new: NewRows, eta: Floats, family: Family, shares: Floats
) -> Prediction:
    if not len(eta):
        raise DataError("There are no rows to average over.")
    if np.isnan(eta).any():
        raise DataError(
            f"{count(int(np.isnan(eta).sum()), 'row')} cannot be predicted. Leave those out."
        )
    shares = np.broadcast_to(shares, len(eta))
    shares, finite = shares / shares.sum(), np.isfinite(eta)
    means = np.where(shares > 0, family.mean(eta), 0.0)
    if endless := int(np.isinf(means).sum()):
        raise DataError(
            f"The prediction is infinite for {count(endless, 'row')} that the fit dropped as "
            "perfectly predicted, so there is no average. Leave those out."
        )
    slope = shares * finite * family.mean(np.where(finite, eta, 1.0), 1)
    local = inference.estimate.around(inference.observed)
    through = averages.of_effects(local, new.layout.total(slope)[:, None])
    direct = local.padded((slope @ new.x[:, inference.estimate.fit.columns])[:, None])
    found = inference.with_effects(through.projection, through.jacobian + direct, diagonal=True)
    mean = np.array([shares @ means])
    return Prediction(
        mean, np.sqrt(found.variance), _degrees(inference, found), pd.RangeIndex(1), Gaussian()
    )
