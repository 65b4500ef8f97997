"""Results of least squares."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.stats.multitest import multipletests

from dyadic_econ._base.absorbed_results import AbsorbedResults
from dyadic_econ._base.model import DyadicModel
from dyadic_econ._base.unavailable import Unavailable
from dyadic_econ._index.constraints import Constraints
from dyadic_econ._index.corrections.choice import Correction
from dyadic_econ._inference.joint import normal_critical_value
from dyadic_econ._solver.fit import Fit
from dyadic_econ._tools import comparisons, variance
from dyadic_econ._tools.ratios import LikelihoodRatioTest
from dyadic_econ._util.messages import check_between, silence
from dyadic_econ._util.saved import saved


def _covariance_under(cov_type: str) -> property:
    return property(
        lambda self: self._robust(cov_type).cov_params_default, doc=f"The {cov_type} covariance."
    )


def _errors_under(cov_type: str) -> property:
    return property(lambda self: self._robust(cov_type).bse, doc=f"The {cov_type} standard errors.")


@saved("ols results")
class OLSResults(AbsorbedResults[DyadicModel[Fit]]):
    """Results of ``ols``.

    Attributes
    ----------
    scale : float
        The error variance: ``ssr / df_resid`` at the plain estimate, or the modified
        likelihood's estimate under ``trace`` and ``logdet``.
    ssr : float
        The weighted sum of squared residuals.
    """

    def __init__(
        self,
        model: DyadicModel[Fit],
        fit: Fit,
        correction: Correction,
        constraints: Constraints | None = None,
    ) -> None:
        super().__init__(model, fit, correction, constraints)
        self._least_ssr = -2 * fit.local.rows.loglike
        self.ssr = -2 * fit.problem.evaluate(self._data.point.eta).loglike
        self.scale = correction.scale or self._dispersion

    def _keep(self) -> None:
        super()._keep()
        _ = self.rsquared, self.rsquared_within, self.centered_tss, self.uncentered_tss

    @property
    def _dispersion(self) -> float:
        return self._least_ssr / self.df_resid if self.df_resid > 0 else np.nan

    @property
    def scale_se(self) -> float:
        """The standard error of ``scale``, under the fit's covariance."""
        return variance.standard_error(self)

    def scale_test(self, value: float) -> LikelihoodRatioTest:
        """Test that the error variance has this value, by the ratio of the modified likelihood.

        The fit must have ``bias_correction="trace"`` or ``"logdet"``, and the errors be normal.

        Examples
        --------
        >>> import dyadic_econ as de
        >>> pairs = de.simulate.jochmans_linear().draw(seed=0)
        >>> res = de.ols("y ~ node(i, j)", pairs).fit(bias_correction="logdet")
        >>> res.scale_test(1.0).pvalue > 0.05 > res.scale_test(2.0).pvalue
        True
        """
        return variance.test(self, check_between("value", value, 0, np.inf))

    def scale_conf_int(self, alpha: float = 0.05) -> tuple[float, float]:
        """The error variances that ``scale_test`` does not reject at level ``alpha``."""
        return variance.interval(self, normal_critical_value(alpha))

    @cached_property
    def rsquared(self) -> float:
        """The share of variation explained, by the effects too; uncentred without a constant."""
        return _explained(self.ssr, self._total)

    @cached_property
    def uncentered_tss(self) -> float:
        """The weighted sum of squares of the outcome, less any offset."""
        problem = self._fit.problem
        return float(problem.weights @ (problem.y - problem.offset) ** 2)

    @cached_property
    def centered_tss(self) -> float:
        """The same, about its mean."""
        problem = self._fit.problem
        y = problem.y - problem.offset
        return float(problem.weights @ (y - np.average(y, weights=problem.weights)) ** 2)

    @property
    def _total(self) -> float:
        return self.centered_tss if self.model.k_constant else self.uncentered_tss

    @property
    def ess(self) -> float:
        """The sum of squares explained, by the effects too."""
        return self._total - self.ssr

    @property
    def mse_model(self) -> float:
        """``ess`` over ``df_model``."""
        return _per_degree(self.ess, self.df_model)

    @property
    def mse_resid(self) -> float:
        """``ssr`` over ``df_resid``."""
        return _per_degree(self.ssr, self.df_resid)

    @property
    def mse_total(self) -> float:
        """The total sum of squares, over its degrees of freedom."""
        return _per_degree(self._total, self.df_model + self.df_resid)

    def _overall_test(self) -> tuple[float, float]:
        if self.k_constr:
            raise Unavailable("A constrained fit has no overall F test. Use compare_f_test.")
        if self.cov_type == "nonrobust":
            statistic = self.mse_model / self.mse_resid if self.ssr else np.nan
            return statistic, stats.f.sf(statistic, self.df_model, self.df_resid)
        names = self.model.exog_names
        slopes = np.eye(len(names))[[name not in ("Intercept", "const") for name in names]]
        if len(slopes) != self.df_model or not len(slopes) or np.isnan(self.bse).any():
            raise Unavailable(
                "fvalue tests every parameter but the constant, effects included, and this "
                "covariance cannot test them all. Test the slopes with f_test or wald_test."
            )
        test = self.f_test(slopes)
        return float(test.fvalue), float(test.pvalue)

    @property
    def fvalue(self) -> float:
        """The F statistic for every parameter but the constant, effects included."""
        return self._overall_test()[0]

    @property
    def f_pvalue(self) -> float:
        """The p-value of ``fvalue``."""
        return self._overall_test()[1]

    @property
    def wresid(self) -> pd.Series:
        """The residuals, times the root of their weights."""
        return self.resid * np.sqrt(self._precision)

    def _robust(self, cov_type: str) -> Any:
        with silence():
            return self.get_robustcov_results(cov_type)

    cov_HC0, cov_HC1, cov_HC2, cov_HC3 = (_covariance_under(f"HC{k}") for k in range(4))
    HC0_se, HC1_se, HC2_se, HC3_se = (_errors_under(f"HC{k}") for k in range(4))

    def compare_f_test(self, restricted: Any) -> comparisons.Comparison:
        """Test a smaller model on the same rows against this one, by the sums of squares.

        Returns
        -------
        tuple
            The F statistic, its p-value and the number of restrictions.

        Examples
        --------
        >>> import dyadic_econ as de
        >>> club = de.datasets.load_karate()
        >>> full = de.ols("weight ~ same_club + node(i, j)", club).fit()
        >>> full.compare_f_test(de.ols("weight ~ same_club", club).fit()).df
        33
        """
        return comparisons.by_squares(self, restricted)

    def compare_lm_test(
        self, restricted: Any, demean: bool = True, use_lr: bool = False
    ) -> comparisons.Comparison:
        """The same by the Lagrange multiplier, under ``nonrobust``, where no option matters."""
        return comparisons.by_multiplier(self, restricted)

    def outlier_test(
        self,
        method: str = "bonf",
        alpha: float = 0.05,
        labels: Any = None,
        order: bool = False,
        cutoff: float | None = None,
    ) -> pd.DataFrame:
        """statsmodels' test of each externally studentised residual, corrected for their number.

        A row that the model fits exactly has no test, and does not count.
        """
        t = self.get_influence().resid_studentized_external
        plain, corrected = 2 * stats.t.sf(np.abs(t), self.df_resid - 1), np.full(len(t), np.nan)
        rows = np.repeat(np.arange(len(t)), self.model.freq_weights.astype(int) * ~np.isnan(t))
        corrected[rows] = multipletests(plain[rows], alpha, method)[1]
        columns = {"student_resid": t, "unadj_p": plain, f"{method}(p)": corrected}
        table = pd.DataFrame(columns, self._index if labels is None else labels)
        table = table.take(np.argsort(-np.abs(t), kind="stable")) if order else table
        return table if cutoff is None else table[table.iloc[:, -1] < cutoff]

    @property
    def rsquared_adj(self) -> float:
        """``rsquared``, adjusted for the degrees of freedom."""
        rows = self.nobs - self.model.k_constant
        return 1 - (1 - self.rsquared) * rows / self.df_resid if self.df_resid > 0 else np.nan

    @cached_property
    def rsquared_within(self) -> float:
        """The share explained of the variation that the effects leave."""
        if not self.model._schema.effects:
            return self.rsquared
        local = self._fit.local
        slopes = np.linalg.solve(local.basis.transform, local.point.beta)
        explained = slopes @ (local.information @ slopes + 2 * local.rows.score @ local.basis.z)
        return _explained(self.ssr, self._least_ssr + explained)

    def _facts(self) -> tuple[dict[str, str], dict[str, str]]:
        left, right = super()._facts()
        left["R-squared"] = f"{self.rsquared:.3f}"
        left["Adj. R-squared"] = f"{self.rsquared_adj:.3f}"
        if hasattr(self, "fvalue"):
            statistic, pvalue = self._overall_test()
            left["F-statistic"], right["Prob (F-statistic)"] = f"{statistic:.4g}", f"{pvalue:.3g}"
        right["Within R-squared"] = f"{self.rsquared_within:.3f}"
        right["Error Variance"] = f"{self.scale:.5g}"
        return left, right


def _per_degree(squares: float, df: int) -> float:
    return squares / df if df > 0 else np.nan


def _explained(ssr: float, total: Any) -> float:
    return float(1 - ssr / total) if total > 0 else np.nan
