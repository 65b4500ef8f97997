"""Results of two-stage least squares."""

from typing import Any

from dyadic_econ._base.absorbed_results import AbsorbedResults
from dyadic_econ._base.intruders import calling_module
from dyadic_econ._base.members import of_estimate, refused
from dyadic_econ._base.model import DyadicModel
from dyadic_econ._base.ols_results import OLSResults, linear_facts
from dyadic_econ._estimate.features import Feature
from dyadic_econ._glm.ols import DyadicOLS
from dyadic_econ._inference.inference import Inference
from dyadic_econ._iv import specification
from dyadic_econ._iv.inference import IVInference
from dyadic_econ._kernels.runtime import serial_blas
from dyadic_econ._tools import squares
from dyadic_econ._tools.comparisons import Comparison
from dyadic_econ._util.messages import silence
from dyadic_econ._util.saved import saved
from dyadic_econ.errors import UnsupportedError

NO_LIKELIHOOD = refused(
    "lr_test",
    Feature.LIKELIHOOD_RATIO,
    "Not available: this does not minimise the sum of squares. Use ``wald_test``.",
)


@saved("iv results")
class IVResults(AbsorbedResults):
    """Results of ``iv``. Residuals and predictions use the regressors themselves.

    Attributes
    ----------
    first_stage : pandas.DataFrame
        For each endogenous regressor, the test that the instruments do not move it. ``wald`` is
        the Wald statistic under the fit's covariance, over the number of instruments, and
        ``pvalue`` goes with it. ``fvalue`` is the plain F, which is never robust, and
        ``partial_rsquared`` the share that the instruments explain of what the rest leaves.
        ``conditional_f`` is Sanderson and Windmeijer's (2016) F under the fit's covariance, which
        asks whether they move it apart from the other endogenous regressors, and
        ``conditional_pvalue`` goes with it. A test is NaN if its covariance is singular.
    """

    def _show(self, model: DyadicModel[Any], inference: Inference[Any]) -> None:
        super()._show(model, inference)
        assert isinstance(inference, IVInference)
        self.first_stage = inference.first_stage.copy()

    # What it shares with least squares.
    ess = OLSResults.ess
    centered_tss, uncentered_tss = OLSResults.centered_tss, OLSResults.uncentered_tss
    mse_model, mse_resid, mse_total = (
        OLSResults.mse_model,
        OLSResults.mse_resid,
        OLSResults.mse_total,
    )
    rsquared, rsquared_adj = OLSResults.rsquared, OLSResults.rsquared_adj
    rsquared_within = of_estimate(
        squares.rsquared_within,
        "The share explained of the variation that the effects leave. It can be negative.",
    )
    wresid = OLSResults.wresid
    cov_HC0, cov_HC1 = OLSResults.cov_HC0, OLSResults.cov_HC1
    cov_HC2, cov_HC3 = OLSResults.cov_HC2, OLSResults.cov_HC3
    HC0_se, HC1_se = OLSResults.HC0_se, OLSResults.HC1_se
    HC2_se, HC3_se = OLSResults.HC2_se, OLSResults.HC3_se

    # What it lacks the features for. Each says so.
    fvalue, f_pvalue, scale_se = OLSResults.fvalue, OLSResults.f_pvalue, OLSResults.scale_se
    outlier_test = OLSResults.outlier_test
    lr_test = profile_conf_int = scale_test = scale_conf_int = NO_LIKELIHOOD
    compare_f_test = compare_lm_test = compare_lr_test = NO_LIKELIHOOD

    @serial_blas()
    def first_stage_results(self) -> dict[str, Any]:
        """The regression of each endogenous regressor on the instruments and the other terms.

        Returns
        -------
        dict
            From each regressor's name to results like those of ``ols``, under this covariance.
        """
        inference, results = self._inference, {}
        options = inference.cov_type, inference.cov_kwds, inference.asked_t
        for name, stage in self._estimate.stages.items():
            with silence():  # the second stage has given the same warnings
                model = DyadicOLS._from_design(stage.design, {})
                results[name] = model.fit(*options, small_sample=inference.small_sample)
        return results

    @property
    def ssr(self) -> float:
        """The weighted sum of squared residuals, which these estimates do not minimise."""
        if calling_module(("statsmodels.stats.anova", "statsmodels.regression.")):
            raise UnsupportedError(
                "Two-stage least squares does not minimise the sum of squares, so tests that "
                "compare ssr, as anova_lm and compare_f_test do, are not valid. Use wald_test."
            )
        return squares.ssr(self._estimate)

    def _facts(self) -> tuple[dict[str, str], dict[str, str]]:
        left, right = super()._facts()
        linear_facts(self, left, right)
        right["First-Stage Wald F"] = f"{self.first_stage['wald'].min(skipna=False):.4g}"
        # Results that were saved by 0.2.0 lack the column.
        if len(self.first_stage) > 1 and "conditional_f" in self.first_stage:
            right["Conditional F"] = f"{self.first_stage['conditional_f'].min(skipna=False):.4g}"
        return left, right

    def wu_hausman(self) -> Comparison:
        """Test that the regressors are exogenous after all, so that least squares would do.

        Returns
        -------
        tuple
            The plain F for adding the first stages' residuals to least squares, its p-value and
            their number.
        """
        return specification.wu_hausman(self._inference)

    def sargan(self) -> Comparison:
        """Test that the instruments agree, which needs more of them than endogenous regressors.

        Returns
        -------
        tuple
            The rows times the R-squared of the residuals on the instruments, its chi-squared
            p-value and its degrees of freedom.
        """
        return specification.sargan(self._inference)
