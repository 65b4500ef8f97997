"""Results of two-stage least squares."""

from dataclasses import replace
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from scipy import stats

from dyadic_econ._base.intruders import calling_module
from dyadic_econ._base.ols_results import OLSResults
from dyadic_econ._base.unavailable import Unavailable
from dyadic_econ._base.wrapper import DyadicResults
from dyadic_econ._estimate.notes import Note, announce
from dyadic_econ._glm.ols import DyadicOLS
from dyadic_econ._index.corrections.choice import Correction
from dyadic_econ._inference.request import Request
from dyadic_econ._iv.stages import InstrumentedFit
from dyadic_econ._iv.strength import assess
from dyadic_econ._kernels.runtime import serial_blas
from dyadic_econ._solver.fit import fit_absorbed
from dyadic_econ._tools.comparisons import Comparison
from dyadic_econ._util.messages import silence, warn
from dyadic_econ._util.saved import require_data, saved
from dyadic_econ._util.typing import Floats
from dyadic_econ.errors import CovarianceWarning, EstimationError, UnsupportedError


@saved("iv results")
class IVResults(OLSResults):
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

    _stages: dict[str, DyadicOLS] | None  # the first stages, which hold data
    first_stage: pd.DataFrame

    @serial_blas()
    def first_stage_results(self) -> dict[str, Any]:
        """The regression of each endogenous regressor on the instruments and the other terms.

        Returns
        -------
        dict
            From each regressor's name to results like those of ``ols``, under this covariance.
        """
        request = Request(self.cov_type, self.cov_kwds, self.small_sample)
        models = require_data(self._stages)
        return {name: _regress(model, request, self._asked_t) for name, model in models.items()}

    def _finish(self, request: Request, use_t: bool | None) -> DyadicResults:
        wrapped, models = super()._finish(request, use_t), require_data(self._stages)
        stages = {name: _regress(model, request, use_t) for name, model in models.items()}
        first, schema = next(iter(models.values())), self.model._schema
        used = [name for name in schema.instruments if name in first.exog_names]

        def of_sum(weights: Floats) -> Any:
            y = self._design.x[:, [schema.names.index(name) for name in models]] @ weights
            return _regress(first._on(replace(first._design, y=y)), request, use_t)

        self.first_stage, notes = assess(stages, used, of_sum, self._data.covariance.clusters)
        announce(notes)
        self._cov_notes = [*self._cov_notes, Note(f"Instruments: {', '.join(used)}."), *notes]
        return wrapped

    @property
    def ssr(self) -> float:
        """The weighted sum of squared residuals, which these estimates do not minimise."""
        if calling_module(("statsmodels.stats.anova", "statsmodels.regression.")):
            raise UnsupportedError(
                "Two-stage least squares does not minimise the sum of squares, so tests that "
                "compare ssr, as anova_lm and compare_f_test do, are not valid. Use wald_test."
            )
        return self.__dict__["ssr"]

    @ssr.setter
    def ssr(self, value: float) -> None:
        self.__dict__["ssr"] = value  # the name that saved results have

    def remove_data(self) -> None:
        """Drop everything with a value per row. Summaries, tests and predictions still work."""
        super().remove_data()
        self._stages = None

    def _facts(self) -> tuple[dict[str, str], dict[str, str]]:
        left, right = super()._facts()
        right["First-Stage Wald F"] = f"{self.first_stage['wald'].min(skipna=False):.4g}"
        # Results that were saved by 0.2.0 lack the column.
        if len(self.first_stage) > 1 and "conditional_f" in self.first_stage:
            right["Conditional F"] = f"{self.first_stage['conditional_f'].min(skipna=False):.4g}"
        return left, right

    def _squares(self, y: Floats, x: Floats) -> tuple[float, int]:
        """The sum of squared residuals of y on x and the effects, and the columns used."""
        fit = fit_absorbed(replace(self._fit.problem, y=y.copy(), x=x, offset=0 * y, traits=None))
        return -2 * fit.local.rows.loglike, len(fit.columns)

    def _ignores_covariance(self, test: str) -> None:
        if self._fit.problem.weighting.is_uneven_sample:
            raise UnsupportedError(f"{test} is not valid with sampling weights.")
        if self.cov_type != "nonrobust":
            text = "takes the errors for independent and of equal variance, and ignores cov_type."
            warn(CovarianceWarning, f"{test} {text}")

    def wu_hausman(self) -> Comparison:
        """Test that the regressors are exogenous after all, so that least squares would do.

        Returns
        -------
        tuple
            The plain F for adding the first stages' residuals to least squares, its p-value and
            their number.
        """
        self._ignores_covariance("wu_hausman")
        fit = self._fit
        assert isinstance(fit, InstrumentedFit)
        y, x = fit.problem.y - fit.problem.offset, fit.problem.x[:, fit.columns]
        size = np.abs(fit.unexplained).max(axis=0) > 1e-9 * np.ptp(fit.problem.x, axis=0)
        (before, k), (after, wider) = (
            self._squares(y, x),
            self._squares(y, np.c_[x, fit.unexplained[:, size]]),
        )
        if wider == k:
            raise EstimationError(
                "The instruments fit the regressors exactly, so there is no test."
            )
        df, left = wider - k, self.df_resid - (wider - k)
        statistic = (before / after - 1) * left / df
        return Comparison(statistic, float(stats.f.sf(statistic, df, left)), df)

    def sargan(self) -> Comparison:
        """Test that the instruments agree, which needs more of them than endogenous regressors.

        Returns
        -------
        tuple
            The rows times the R-squared of the residuals on the instruments, its chi-squared
            p-value and its degrees of freedom.
        """
        first = next(iter(require_data(self._stages).values()))._estimate()
        if (df := len(first.columns) - len(self.params)) == 0:
            raise UnsupportedError("sargan needs more instruments than endogenous regressors.")
        self._ignores_covariance("sargan")
        left = self._squares(self.resid.to_numpy(), first.problem.x[:, first.columns])[0]
        statistic = self.nobs * (1 - left / self.ssr)
        return Comparison(statistic, float(stats.chi2.sf(statistic, df)), df)

    @cached_property
    def rsquared_within(self) -> float:
        """The share explained of the variation that the effects leave. It can be negative."""
        problem = self._fit.problem
        if not self.model._schema.effects:
            return self.rsquared
        return 1 - self.ssr / self._squares(problem.y - problem.offset, problem.x[:, :0])[0]

    def _no_likelihood(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available: this does not minimise the sum of squares. Use ``wald_test``."""
        raise Unavailable(
            "Two-stage least squares has no likelihood, and does not minimise the sum of squares. "
            "Use wald_test and conf_int."
        )

    llf = property(_no_likelihood)
    _overall_test = lr_test = profile_conf_int = scale_test = scale_conf_int = _no_likelihood
    compare_f_test = compare_lm_test = compare_lr_test = _no_likelihood

    def _refit_options(self) -> dict[str, Any]:
        return {}


def _regress(model: DyadicOLS, request: Request, use_t: bool | None) -> DyadicResults:
    """A first stage's results, without the warnings that the second stage gives too."""
    fit = model._estimate()
    with silence():
        return OLSResults(model, fit, Correction(None, fit.point))._finish(request, use_t)
