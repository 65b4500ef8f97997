"""What each row does to a fit, without refitting and without an n x n matrix.

In goes an Estimate. Leaving out a row with score s and leverage h moves the slopes by about
(their response to its score) s / (1 - h), and every measure here follows from that.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.stats.multitest import multipletests

from dyadic_econ._estimate.features import Feature, Unavailable
from dyadic_econ._index.estimate import IndexEstimate
from dyadic_econ._inference.leverage import EXACT_FIT, Hat
from dyadic_econ._kernels.runtime import serial_blas
from dyadic_econ._report import reprs
from dyadic_econ._tools.residuals import copies_of
from dyadic_econ._util.messages import check_count, check_flag, count
from dyadic_econ._util.plotting import axis, literal
from dyadic_econ._util.typing import Floats


class Influence:
    """The measures of statsmodels' ``OLSInfluence`` and ``GLMInfluence``, for the rows kept.

    They are exact for least squares, and otherwise those of one Newton step. All are at the plain
    estimate. With ``freq_weights`` they refer to one copy of a row. A row that the model fits
    exactly, such as a node's only row, has a leverage of one and NaN for the rest.

    Attributes
    ----------
    hat_matrix_diag : numpy.ndarray
        Each row's leverage, effects included.
    resid_studentized, resid_studentized_internal : numpy.ndarray
        Each Pearson residual, over the root of one less its leverage.
    dfbeta, d_params : numpy.ndarray
        Rows by slopes: each slope, less its value without the row.
    """

    @serial_blas()
    def __init__(self, estimate: IndexEstimate, observed: bool, results: Any = None) -> None:
        """results is only kept, for statsmodels' plots."""
        estimate.require(Feature.LEVERAGE, "get_influence", "node_influence and influence_function")
        observed = check_flag("observed", observed)
        fit, constraints = estimate.fit, estimate.data.constraints
        problem, local = fit.problem, fit.local.observed() if observed else fit.local
        scores = (constraints.free(local) if constraints else local).scores()
        self.results, self._estimate, self._index = results, estimate, estimate.row_labels
        self.nobs, self.k_vars = estimate.nobs, estimate.nobs - estimate.df_resid
        self.scale, per_copy = estimate.dispersion, problem.weighting.per_copy
        self.hat_matrix_diag = per_copy(Hat(scores).diagonal())
        one_less_hat = 1 - self.hat_matrix_diag
        self._one_less_hat = np.where(one_less_hat < EXACT_FIT, np.nan, one_less_hat)
        # A score over the root of its expected information is a Pearson residual.
        self._pearson = per_copy(scores.score) / np.sqrt(per_copy(fit.local.rows.information))
        self.resid_studentized = self._pearson / np.sqrt(self.scale * self._one_less_hat)
        self.resid_studentized_internal = self.resid_studentized
        self._errors = np.sqrt(np.diag(estimate.inverse_information))
        impact = (
            scores.slopes_per_score @ constraints.mix.T if constraints else scores.slopes_per_score
        )
        self.dfbeta = self.d_params = (
            impact * (per_copy(scores.score) / self._one_less_hat)[:, None]
        )

    @property
    def resid(self) -> Floats:
        """The residuals, as statsmodels' plots read them."""
        return self._pearson

    @property
    def params_one(self) -> Floats:
        """Rows by slopes: the slopes without each row."""
        return self._estimate.fit.params - self.dfbeta

    params_not_obsi = params_one

    @property
    def cooks_distance(self) -> tuple[Floats, Floats]:
        """How far each row moves all fitted values, and its p-value under the F distribution."""
        distance = self.dffits_internal[0] ** 2 / self.k_vars
        return distance, stats.f.sf(distance, self.k_vars, self._estimate.df_resid)

    def _dffits(self, residuals: Floats) -> tuple[Floats, float]:
        threshold = 2 * np.sqrt(self.k_vars / self.nobs)
        return residuals * np.sqrt(self.hat_matrix_diag / self._one_less_hat), threshold

    @property
    def dffits_internal(self) -> tuple[Floats, float]:
        """How far each row moves its own fitted value, in standard errors; and a threshold."""
        return self._dffits(self.resid_studentized)

    @property
    def dfbetas(self) -> Floats:
        """``dfbeta``, in the standard errors of the model."""
        variance = self.sigma2_not_obsi[:, None] if self._estimate.is_linear else 1.0
        errors = np.where(self._errors > 0, self._errors, np.nan)
        return self.dfbeta / errors / np.sqrt(variance)

    @property
    def resid_press(self) -> Floats:
        """For least squares, each row's error when it is predicted from the others."""
        if not self._estimate.is_linear:
            raise Unavailable(
                "This measure is only for ols. Use resid_studentized or dffits_internal."
            )
        return self._pearson / self._one_less_hat

    @property
    def ess_press(self) -> float:
        """For least squares, the sum of the squares of ``resid_press``."""
        copies = copies_of(self._estimate)
        return float(copies @ self.resid_press**2)

    @property
    def sigma2_not_obsi(self) -> Floats:
        """For least squares, the error variance without each row."""
        df = self._estimate.df_resid
        return (self.scale * df - self._pearson * self.resid_press) / (df - 1)

    @property
    def resid_studentized_external(self) -> Floats:
        """For least squares, the studentised residual with the variance from the other rows."""
        return self._pearson / np.sqrt(self.sigma2_not_obsi * self._one_less_hat)

    @property
    def dffits(self) -> tuple[Floats, float]:
        """For least squares, ``dffits_internal`` with the variance from the other rows."""
        return self._dffits(self.resid_studentized_external)

    @property
    def cov_ratio(self) -> Floats:
        """For least squares, the covariance's determinant without each row, over that with it."""
        return (self.sigma2_not_obsi / self.scale) ** self.k_vars / self._one_less_hat

    def summary_frame(self) -> pd.DataFrame:
        """The measures side by side, under statsmodels' column names."""
        names = [f"dfb_{name}" for name in self._estimate.names]
        columns = {
            "cooks_d": self.cooks_distance[0],
            "standard_resid": self.resid_studentized,
            "hat_diag": self.hat_matrix_diag,
            "dffits_internal": self.dffits_internal[0],
        }
        if self._estimate.is_linear:
            columns |= {"student_resid": self.resid_studentized_external, "dffits": self.dffits[0]}
        return pd.DataFrame(self.dfbetas, self._index, names).assign(**columns)

    def _shown(self) -> reprs.Shown:
        table = self.summary_frame()[["cooks_d", "standard_resid", "hat_diag"]]
        title = f"<Influence of {count(len(table), 'row')}: see summary_frame()> The largest:"
        return reprs.Shown(title, table.nlargest(5, "cooks_d"))

    __repr__, _repr_html_ = reprs.as_text, reprs.as_html

    def plot_influence(self, ax: Any = None, top: int = 5) -> Any:
        """Draw the studentised residuals against the leverage, and label the most influential rows.

        The area of a point grows with Cook's distance.
        """
        ax, distance = axis(ax), np.nan_to_num(self.cooks_distance[0])
        x, y = self.hat_matrix_diag, self.resid_studentized
        ax.scatter(x, y, s=6 + 300 * distance / (distance.max() or 1.0), alpha=0.5, lw=0)
        for row in np.argsort(-distance)[: check_count("top", top)]:
            ax.annotate(literal(self._index[row]), (x[row], y[row]), fontsize=8)
        ax.set(xlabel="Leverage", ylabel="Studentised residual")
        return ax.figure


def outlier_test(
    estimate: IndexEstimate, method: str, alpha: float, labels: Any, order: bool, cutoff: Any
) -> pd.DataFrame:
    """A t test of each externally studentised residual, corrected for the number of tests."""
    t = Influence(estimate, True).resid_studentized_external
    plain, corrected = 2 * stats.t.sf(np.abs(t), estimate.df_resid - 1), np.full(len(t), np.nan)
    tested = np.repeat(np.arange(len(t)), copies_of(estimate).astype(int) * ~np.isnan(t))
    corrected[tested] = multipletests(plain[tested], alpha, method)[1]
    columns = {"student_resid": t, "unadj_p": plain, f"{method}(p)": corrected}
    table = pd.DataFrame(columns, estimate.row_labels if labels is None else labels)
    table = table.take(np.argsort(-np.abs(t), kind="stable")) if order else table
    return table if cutoff is None else table[table.iloc[:, -1] < cutoff]
