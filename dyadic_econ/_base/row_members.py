"""The likelihood of a model with absorbed effects, in total and row by row."""

from dataclasses import replace
from typing import Any, Self

import numpy as np

from dyadic_econ._base.model import DyadicModel
from dyadic_econ._effects.projection import rank
from dyadic_econ._estimate.features import Feature, Unavailable
from dyadic_econ._index.estimate import IndexEstimate
from dyadic_econ._index.peers import statsmodels_family
from dyadic_econ._kernels.runtime import serial_blas
from dyadic_econ._solver.families import Family
from dyadic_econ._solver.fit import Fit
from dyadic_econ._solver.local import Local, joint
from dyadic_econ._solver.newton import profile
from dyadic_econ._solver.problem import Problem
from dyadic_econ._util.messages import listing, warn
from dyadic_econ._util.typing import Floats
from dyadic_econ.errors import ConvergenceWarning, OptionError


class RowMembers(DyadicModel[Fit]):
    """Every member refers to the rows kept, with the effects at their best for the given slopes."""

    def _plain_fit(self) -> Fit:
        """A fit, which settles the rows and columns that the likelihood refers to."""
        if (fit := self._data.fit) is None:
            fit = self._estimator.plain_fit(self._design)
            self._settled(fit)
        return fit

    def _showing(self, estimate: IndexEstimate) -> Self:
        fit, weighting = estimate.fit, self._design.weighting
        if estimate.is_penalised:  # this model's own fit must stay the plain one
            return self._copy_with(fit, fit.rows, fit.columns)
        if fit.whole.weighting is not weighting:  # a correction has read the weights in its own way
            fit = replace(fit, whole=replace(fit.whole, weighting=weighting))
        return self._settled(fit)

    @property
    def _family(self) -> Family:
        return self._estimator.family

    @property
    def _linear(self) -> bool:
        return Feature.LEAST_SQUARES in self._estimator.supports

    def _settled(self, fit: Fit) -> Self:
        extras = np.arange(len(self._schema.names), len(self._columns))
        return self._settle(fit, fit.rows, np.r_[fit.columns, extras], fit.converged)

    @property
    def k_extra(self) -> int:
        """The number of parameters beside the slopes and the effects."""
        return len(self._family.extra_names)

    @serial_blas()
    def _profile(self, params: Any) -> Local:
        """The likelihood at these slopes and the effects that are best for them."""
        local, params = self._plain_fit().local, self._vector(params)
        self._check_positive(params[len(local.point.beta) :])
        outcome = profile(local, params)
        if not outcome.converged:
            warn(ConvergenceWarning, "The effects have not converged at these parameters.")
        found = outcome.local
        return joint(Local.at(found.problem, found.point, local.basis.copy(), observed=True))

    def _check_positive(self, extras: Floats) -> None:
        family = self._family
        if (bad := (extras <= 0) & np.array(family.positive, dtype=bool)).any():
            raise OptionError(f"{listing(np.array(family.extra_names)[bad])} must be positive.")

    def loglike(self, params: Any) -> float:
        """The log-likelihood at these slopes, maximised over the effects."""
        local = self._profile(params)
        return self._scaled(local).loglike(local.point.eta)

    def _scaled(self, local: Local) -> Problem:
        return replace(
            local.problem, family=local.problem.family.changed(scale=self._dispersion(local))
        )

    def score(self, params: Any) -> Floats:
        """The gradient of ``loglike``."""
        local = self._profile(params)
        return local.gradient() / self._dispersion(local)

    def hessian(self, params: Any) -> Floats:
        """The Hessian of ``loglike``."""
        local = self._profile(params)
        scale, curvature = self._dispersion(local), local.curvature()
        if self._linear:  # its variance moves with the slopes
            curvature -= 2 * np.outer(*[local.gradient()] * 2) / (scale * local.problem.nobs)
        return -curvature / scale

    def _dispersion(self, local: Local) -> float:
        """The variance that the likelihood concentrates out, if it has one."""
        if self._family.dispersed:
            return local.dispersion(self.df_resid)
        return -2 * local.rows.loglike / local.problem.nobs if self._linear else 1.0

    def loglikeobs(self, params: Any) -> Floats:
        """Each row's part of ``loglike``."""
        local = self._profile(params)
        problem = self._scaled(local)
        return problem.family.by_row(problem.y, problem.weights, local.point.eta, problem.weighting)

    def score_factor(self, params: Any) -> Floats:
        """The derivative of each row's log-likelihood in its index."""
        local = self._profile(params)
        scale = -2 * local.rows.loglike / self.df_resid if self._linear else self._dispersion(local)
        return local.rows.score / scale

    def hessian_factor(self, params: Any, observed: bool = True) -> Floats:
        """Each row's information on its index. It is positive, as in statsmodels' GLM."""
        local = self._profile(params)
        return local.problem.evaluate(local.point.eta, observed).information

    def score_obs(self, params: Any) -> Floats:
        """Each row's part of ``score``, with the regressors net of the effects.

        With ``hessian``, these give the sandwich that explicit dummies give for the slopes.
        """
        self._refuse_diagnostics()
        local = self._profile(params)
        scores = local.basis.z * local.rows.score[:, None] + (
            0.0 if local.own is None else local.own
        )
        return local.in_beta(scores.T).T / self._dispersion(local)

    def _is_plain_regression(self) -> bool:
        return not (self._schema.absorbed or self._schema.row_notes or self._family.extra_names)

    @property
    def family(self) -> Any:
        """statsmodels' family for this likelihood."""
        return statsmodels_family(self._family)

    @property
    def link(self) -> Any:
        """statsmodels' link for this likelihood."""
        return self.family.link

    @property
    def nobs(self) -> int:
        """The number of rows kept."""
        return self._plain_fit().problem.nobs

    @property
    def rank(self) -> int:
        """The number of parameters, effects included."""
        fit = self._plain_fit()
        return len(fit.columns) + rank(fit.problem.layout)

    @property
    def df_model(self) -> int:
        """The parameters, effects included, less the constant."""
        return self.rank - self.k_constant

    @property
    def df_resid(self) -> int:
        """The rows kept, less the parameters."""
        return self.nobs - self.rank

    @property
    def offset(self) -> Floats:
        """All that the index holds without a coefficient, with the logarithm of any exposure."""
        return self._design.offset[self._data.kept]

    @property
    def weights(self) -> Floats:
        """For least squares, the product of all of a row's weights."""
        if not self._linear:
            raise Unavailable(
                "In a GLM, weights are the working ones: use hessian_factor, or else var_weights."
            )
        return self._design.weights[self._data.kept]

    @property
    def freq_weights(self) -> Floats:
        """The number of identical rows that each row stands for."""
        copies, kept = self._design.weighting.copies, self._data.kept
        return np.ones(len(kept)) if copies is None else copies[kept]

    @property
    def var_weights(self) -> Floats:
        """The weight of one of those rows."""
        return self._design.weights[self._data.kept] / self.freq_weights

    def _why_not(self, name: str) -> str:
        return "its logarithm is part of offset" if name == "exposure" else super()._why_not(name)
