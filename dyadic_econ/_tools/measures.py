"""How well a model with absorbed effects fits: its likelihood, deviance and residuals."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.tools import eval_measures

from dyadic_econ._base.refittable import M
from dyadic_econ._base.results import BaseResults, RowData
from dyadic_econ._base.unavailable import Unavailable
from dyadic_econ._effects.layout import Layout
from dyadic_econ._index.constraints import Constraints
from dyadic_econ._index.peers import statsmodels_family
from dyadic_econ._solver.families import Family
from dyadic_econ._solver.fit import Fit, fit_absorbed
from dyadic_econ._solver.local import Point
from dyadic_econ._solver.problem import Problem
from dyadic_econ._util.messages import check_between, check_choice, warn
from dyadic_econ._util.saved import saved
from dyadic_econ._util.typing import Floats
from dyadic_econ.errors import (
    CovarianceWarning,
    EstimationError,
    UnsupportedError,
)


@saved("absorbed rows")
@dataclass(frozen=True, kw_only=True)
class AbsorbedRows(RowData):
    fit: Fit
    point: Point  # the estimates that are reported, after any correction
    constraints: Constraints | None = None
    lagged: Floats | None = None  # for the correction of averages, if outcomes are lagged


class Measures(BaseResults[M, AbsorbedRows]):
    """Each measure equals statsmodels' with explicit dummies, on the rows kept."""

    k_constr: int
    _estimated: Family | None = None  # the model's family, at its estimated parameters

    @property
    def tvalues(self) -> Floats:
        """Each estimate over its standard error; NaN for a slope that a constraint fixes."""
        return self.params / np.where(self.bse > 0, self.bse, np.nan)

    @property
    def _fit(self) -> Fit:
        return self._data.fit

    @property
    def _family(self) -> Family:
        return self._estimated or self.model._family

    @property
    def _problem(self) -> Problem:
        """The fit's problem, at the extra parameters and the dispersion that are reported."""
        problem, family = self._fit.problem, self._family
        return replace(
            problem, family=problem.family.changed(extras=family.extras, scale=family.scale)
        )

    @property
    def _dispersion(self) -> float:
        return self._family.scale

    @property
    def k_extra(self) -> int:
        """The number of parameters beside the slopes and the effects."""
        return len(self._family.extra_names)

    @property
    def _parameters(self) -> int:
        return self.nobs - self.df_resid + self.k_extra

    @cached_property
    def llf(self) -> float:
        """The log-likelihood at the estimates, on the rows kept."""
        return self._problem.loglike(self._data.point.eta)

    @property
    def aic(self) -> float:
        """Akaike's criterion, counting the effects."""
        return -2 * self.llf + 2 * self._parameters

    @property
    def bic(self) -> float:
        """Schwarz's criterion, counting the effects."""
        return -2 * self.llf + np.log(self.nobs) * self._parameters

    @property
    def fittedvalues(self) -> pd.Series:
        """The fitted mean of each row kept."""
        return pd.Series(
            self._fit.problem.family.mean(self._data.point.eta), self._index, copy=True
        )

    @property
    def resid(self) -> pd.Series:
        """The outcome less its fitted mean, for each row kept."""
        return self._fit.problem.y - self.fittedvalues

    def _keep(self) -> None:
        for name in ("llf", "deviance", "pearson_chi2", "null_deviance", "llnull"):
            hasattr(self, name)

    @property
    def family(self) -> Any:
        """statsmodels' family for this likelihood."""
        return statsmodels_family(self._family)

    mu, resid_response, bic_llf = fittedvalues, resid, bic

    def llf_scaled(self, scale: float | None = None) -> float:
        """The log-likelihood, with this error variance if the model has one."""
        if scale is not None and self._family.dispersed:
            family = self._problem.family.changed(scale=scale)
            return replace(self._problem, family=family).loglike(self._data.point.eta)
        if scale is None or not self.model._linear:
            return self.llf
        least = self.deviance / self.nobs
        return self.llf + self.nobs / 2 * (np.log(least / scale) + 1 - least / scale)

    def info_criteria(self, crit: str, dk_params: int = 0) -> float:
        """``"aic"``, ``"bic"``, ``"aicc"`` or ``"hqic"``, counting the effects and any more."""
        check_choice("crit", str(crit).lower(), ("aic", "bic", "aicc", "hqic"))
        parameters = self._parameters + dk_params
        return getattr(eval_measures, crit.lower())(self.llf, self.nobs, parameters)

    def _null_index(self) -> Floats:
        return self._null_fit().point.eta

    def _null_fit(self) -> Fit:
        problem = self._problem
        # A constant would favour the side that is listed first, which a contest's model cannot do.
        contest = any(each.kind == "versus" for each in problem.layout.sets)
        n = len(problem.y)
        x = np.ones((n, 0 if contest and not self.model.k_constant else 1))
        offset, layout = self._design.offset[self._data.rows], Layout.stack(n, [])
        constant = replace(problem, x=x, layout=layout, offset=offset, traits=None)
        try:
            null = fit_absorbed(constant)
        except EstimationError as error:
            raise Unavailable(f"The model with only a constant has no estimate. {error}") from None
        if not null.converged:
            raise Unavailable("The model with only a constant does not converge.")
        return null

    @property
    def null(self) -> pd.Series:
        """The fitted means of the model with only a constant and the offset."""
        return pd.Series(self._family.mean(self._null_index()), self._index)

    @cached_property
    def llnull(self) -> float:
        """The log-likelihood of the model with only a constant and the offset.

        For contests without a constant, it has the offset alone: every contest is then even.
        """
        if self.model._linear:
            raise Unavailable("Least squares has no llnull. Use rsquared or wald_test.")
        null = self._null_fit()
        return null.problem.loglike(null.point.eta)

    @property
    def llr(self) -> float:
        """Twice the gain in log-likelihood over ``llnull``, by the effects too."""
        return 2 * (self.llf - self.llnull)

    @property
    def llr_pvalue(self) -> float:
        """The chi-squared p-value of ``llr``, which takes the likelihood for true."""
        if not self.model.k_constant or self.k_constr:
            raise Unavailable(
                "Without a constant, or under constraints, llr is no test. Use wald_test."
            )
        if self.cov_type != "nonrobust":
            warn(CovarianceWarning, f"llr_pvalue ignores cov_type={self.cov_type!r}.")
        return float(stats.chi2.sf(self.llr, self.df_model))

    @property
    def prsquared(self) -> float:
        """McFadden's pseudo R-squared. For PPML it depends on the outcome's units."""
        return 1 - self.llf / self.llnull

    def pseudo_rsquared(self, kind: str = "cs") -> float:
        """Cox and Snell's pseudo R-squared (``"cs"``), or McFadden's (``"mcf"``)."""
        check_choice("kind", str(kind).lower(), ("cs", "cox-snell", "lr", "mcf", "mcfadden"))
        return (
            self.prsquared if kind.lower().startswith("mcf") else -np.expm1(-self.llr / self.nobs)
        )

    @property
    def _density(self) -> Any:
        """statsmodels' family, for the measures that need every outcome to be possible under it."""
        if not getattr(self._family, "covers", lambda y: True)(self._fit.problem.y):
            raise Unavailable("This family's distribution has no zeros. Use pearson_chi2.")
        return self.family

    def _deviance(self, eta: Floats) -> float:
        problem = self._fit.problem
        mean = problem.family.mean(eta)
        mean = np.where(mean == 0, np.finfo(float).tiny, mean)  # an underflow would give 0 / 0
        with np.errstate(over="ignore"):
            return float(self._density.deviance(problem.y, mean, problem.weights))

    @cached_property
    def deviance(self) -> float:
        """Twice the log-likelihood that a perfect fit would add; for least squares, ``ssr``."""
        return self._deviance(self._data.point.eta)

    @cached_property
    def null_deviance(self) -> float:
        """The deviance of the model with only a constant and the offset."""
        return self._deviance(self._null_index())

    @cached_property
    def pearson_chi2(self) -> float:
        """The weighted sum of squared residuals, each over its variance under the model."""
        return float(self._fit.problem.weights @ self._standardised() ** 2)

    def _standardised(self) -> pd.Series:
        return self.resid / np.sqrt(self.family.variance(self.fittedvalues.to_numpy()))

    @property
    def _precision(self) -> Floats:
        """The weight of one copy of each row."""
        return self._fit.problem.weighting.per_copy(self._fit.problem.weights)

    def _residuals(self, kind: Any, scale: float = 1.0) -> pd.Series:
        y, mean = self._fit.problem.y, self.fittedvalues
        return pd.Series(kind(y, mean.to_numpy(), self._precision, scale), mean.index)

    @property
    def resid_pearson(self) -> pd.Series:
        """Each residual, over its standard deviation under the model."""
        return self._standardised() * np.sqrt(
            self._precision / (self.scale if self.model._follows_ols else 1)
        )

    @property
    def resid_deviance(self) -> pd.Series:
        """The signed root of each row's part of the deviance."""
        return self._residuals(self._density.resid_dev)

    resid_dev = resid_deviance

    @property
    def resid_anscombe(self) -> pd.Series:
        """Residuals transformed to be nearly normal."""
        return self._residuals(self.family.resid_anscombe, self.scale)

    resid_anscombe_scaled = resid_anscombe

    @property
    def resid_anscombe_unscaled(self) -> pd.Series:
        """The same, without dividing by the error's standard deviation."""
        return self._residuals(self.family.resid_anscombe)

    @property
    def resid_working(self) -> pd.Series:
        """Each residual, on the scale of the index."""
        return self.resid / self._family.mean(self._data.point.eta, 1)

    @property
    def resid_generalized(self) -> pd.Series:
        """The derivative of each row's log-likelihood in its index, without its weight."""
        problem = self._problem
        return pd.Series(
            problem.evaluate(self._data.point.eta).score / problem.weights, self._index
        )

    def pred_table(self, threshold: float = 0.5) -> Floats:
        """Count the rows kept by their outcome (down the side) and their predicted outcome."""
        problem = self._fit.problem
        if not problem.family.binary or (problem.y % 1).any():
            raise UnsupportedError(
                "pred_table needs a logit or probit on zeros and ones. Use predict."
            )
        predicted = self.fittedvalues.to_numpy() > check_between(
            "threshold", threshold, -np.inf, np.inf
        )
        cells = 2 * problem.y.astype(int) + predicted
        return np.bincount(cells, problem.weighting.copies, 4).reshape(2, 2).astype(float)

    def _facts(self) -> tuple[dict[str, str], dict[str, str]]:
        left, right = super()._facts()
        if np.isfinite(getattr(self, "prsquared", np.nan)):
            left["LL-Null"], right["Pseudo R-squared"] = (
                f"{self.llnull:.7g}",
                f"{self.prsquared:.4f}",
            )
        if not self.model._linear and hasattr(self, "deviance"):
            left["Deviance"] = f"{self.deviance:.7g}"
        if self._family.dispersed:
            right["Scale"] = f"{self._dispersion:.5g}"
        return left, right
