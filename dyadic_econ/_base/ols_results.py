"""The results class of least squares. Each member is one call to a tool."""

from typing import Any

import numpy as np
import pandas as pd

from dyadic_econ._base.absorbed_results import AbsorbedResults
from dyadic_econ._base.members import of_estimate, of_inference
from dyadic_econ._estimate.estimate import Estimate
from dyadic_econ._inference.inference import Inference, with_covariance
from dyadic_econ._inference.joint import normal_critical_value
from dyadic_econ._tools import comparisons, diagnostics, residuals, squares, variance
from dyadic_econ._tools.ratios import LikelihoodRatioTest
from dyadic_econ._tools.variance_components import variance_components
from dyadic_econ._util.messages import check_between, silence
from dyadic_econ._util.saved import saved


def _quietly_under(cov_type: str, estimate: Estimate) -> Inference[Any]:
    with silence():
        return with_covariance(estimate, cov_type)


def _covariance_under(cov_type: str) -> Any:
    return of_estimate(
        lambda estimate: _quietly_under(cov_type, estimate).matrix, f"The {cov_type} covariance."
    )


def _errors_under(cov_type: str) -> Any:
    return of_estimate(
        lambda estimate: pd.Series(_quietly_under(cov_type, estimate).bse, estimate.names),
        f"The {cov_type} standard errors.",
    )


def linear_facts(results: Any, left: dict[str, str], right: dict[str, str]) -> None:
    """Add what the summary of a linear model shows."""
    left["R-squared"] = f"{results.rsquared:.3f}"
    left["Adj. R-squared"] = f"{results.rsquared_adj:.3f}"
    if hasattr(results, "fvalue"):
        left["F-statistic"] = f"{results.fvalue:.4g}"
        right["Prob (F-statistic)"] = f"{results.f_pvalue:.3g}"
    right["Within R-squared"] = f"{results.rsquared_within:.3f}"
    right["Error Variance"] = f"{results.scale:.5g}"


@saved("ols results")
class OLSResults(AbsorbedResults):
    """Results of ``ols``.

    Attributes
    ----------
    scale : float
        The error variance: ``ssr / df_resid`` at the plain estimate, or the modified
        likelihood's estimate under ``trace`` and ``logdet``.
    ssr : float
        The weighted sum of squared residuals.
    """

    ssr = of_estimate(squares.ssr)
    ess = of_estimate(squares.ess)
    centered_tss = of_estimate(squares.centered_tss)
    uncentered_tss = of_estimate(squares.uncentered_tss)
    mse_model = of_estimate(squares.mse_model)
    mse_resid = of_estimate(squares.mse_resid)
    mse_total = of_estimate(squares.mse_total)
    rsquared = of_estimate(squares.rsquared)
    rsquared_adj = of_estimate(squares.rsquared_adj)
    rsquared_within = of_estimate(squares.rsquared_within)
    wresid = of_estimate(residuals.weighted)
    fvalue = of_inference(squares.fvalue)
    f_pvalue = of_inference(squares.f_pvalue)
    scale_se = of_inference(variance.standard_error)

    def variance_components(
        self,
        method: str = "leave-out",
        draws: int | None = None,
        seed: Any = None,
        *,
        leave_out: str = "row",
    ) -> pd.DataFrame:
        """Split the outcome's variance between the senders and the receivers, as workers and firms.

        Parameters
        ----------
        method : {"leave-out", "homoskedastic", "plug-in"}
            The plain moments of the effects include their noise. The first method removes it under
            any variances, and needs the rows of ``de.connected(..., leave_out=True)``. The second
            takes all rows' variances for equal, and the third leaves the noise in.
        draws : int, optional
            The number of random projections. By default the answer is exact up to 5,000 nodes on
            the smaller side, and rests on 200 draws beyond that.
        seed : int or Generator, optional
        leave_out : {"row", "match"}
            Whether to leave out one row, or all of a worker's rows at a firm, whose errors may then
            be dependent.

        Returns
        -------
        pandas.DataFrame
            The variances of ``sender`` and ``receiver`` over the rows, their ``covariance`` and
            their ``correlation``. The columns are ``estimate``, ``plug_in`` and ``share``, which is
            of the outcome's variance, with the covariance counted twice.

        References
        ----------
        Cite Kline, Saggio and Sølvsten (2020), or for ``"homoskedastic"`` Andrews, Gill, Schank and
        Upward (2008).

        Examples
        --------
        >>> import dyadic_econ as de
        >>> formula = "np.log1p(flights) ~ sender(carrier) + receiver(dest)"
        >>> res = de.ols(formula, de.datasets.load_carriers(), bipartite=True).fit()
        >>> res.variance_components().index.tolist()
        ['sender', 'receiver', 'covariance', 'correlation']
        """
        return variance_components(self._estimate, method, draws, seed, leave_out)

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
        return variance.test(self._inference, check_between("value", value, 0, np.inf))

    def scale_conf_int(self, alpha: float = 0.05) -> tuple[float, float]:
        """The error variances that ``scale_test`` does not reject at level ``alpha``."""
        return variance.interval(self._inference, normal_critical_value(alpha))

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
        return comparisons.by_squares(self._inference, restricted)

    def compare_lm_test(
        self, restricted: Any, demean: bool = True, use_lr: bool = False
    ) -> comparisons.Comparison:
        """The same by the Lagrange multiplier, under ``nonrobust``, where no option matters."""
        return comparisons.by_multiplier(self._inference, restricted)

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
        return diagnostics.outlier_test(self._estimate, method, alpha, labels, order, cutoff)

    def _facts(self) -> tuple[dict[str, str], dict[str, str]]:
        left, right = super()._facts()
        linear_facts(self, left, right)
        return left, right
