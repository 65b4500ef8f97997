"""Results of the models with absorbed effects."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from dyadic_econ._effects.projection import rank
from dyadic_econ._effects.redundancy import normalise
from dyadic_econ._estimators import averages
from dyadic_econ._estimators.absorbed import Fit
from dyadic_econ._estimators.newton import Point
from dyadic_econ._estimators.prediction import Predictor
from dyadic_econ._estimators.pruning import NO_VARIATION, SEPARATED
from dyadic_econ._kernels.runtime import serial_blas
from dyadic_econ._messages import check_choice, check_flag, count, warn
from dyadic_econ._results import effects
from dyadic_econ._results.base import BaseResults
from dyadic_econ._results.notes import (
    convergence_notes,
    design_notes,
    omission_notes,
    sample_notes,
)
from dyadic_econ._typing import Floats
from dyadic_econ.errors import NotIdentifiedWarning


class AbsorbedResults(BaseResults):
    """Results of ``ols``, ``logit``, ``probit`` and ``ppml``.

    Examples
    --------
    >>> import dyadic_econ as de
    >>> flights = de.datasets.load_flights()
    >>> formula = "flights ~ log(distance) + sender(origin) + receiver(destination)"
    >>> res = de.ppml(formula, flights).fit(cov_type="dyadic")
    >>> res.dropped.value_counts().to_dict()
    {'no variation': 910}
    """

    _row_data = (*BaseResults._row_data, "_stored_fit", "_point")
    _statistics = (*BaseResults._statistics, "_predictor", "_effects")

    def __init__(self, model: Any, fit: Fit, point: Point | None = None) -> None:
        design = model._design
        omitted = {model._columns[column]: reason for column, reason in fit.omitted.items()}
        reasons = {"no variation": NO_VARIATION, "separated": SEPARATED}
        self._stored_fit, self._point = fit, point or fit.point
        super().__init__(
            model,
            self._point.beta,
            rows=fit.rows,
            influence=fit.local.influence(),
            effects_rank=rank(fit.problem.layout),
            converged=fit.converged,
            iterations=fit.iterations,
            dropped=design.dropped_series(
                {reason: np.flatnonzero(fit.status == code) for reason, code in reasons.items()}
            ),
            omitted=omitted,
            notes=[
                *convergence_notes(fit.converged, fit.iterations),
                *sample_notes(design, fit),
                *design_notes(design),
                *omission_notes(omitted),
            ],
        )
        self.normalized_cov_params = fit.local.inverse_information()

    @property
    def _fit(self) -> Fit:
        self.model._require_data()
        return self._stored_fit

    @property
    def _dispersion(self) -> float:
        return 1.0

    def _model_covariance(self) -> Floats:
        return self._dispersion * self.normalized_cov_params

    @cached_property
    def llf(self) -> float:
        """The log-likelihood at the estimates, on the rows kept."""
        problem = self._fit.problem
        return self.model._complete(problem, problem.evaluate(self._point.eta).loglike)

    @property
    def aic(self) -> float:
        """Akaike's criterion, counting the effects."""
        return -2 * self.llf + 2 * (self.nobs - self.df_resid)

    @property
    def bic(self) -> float:
        """Schwarz's criterion, counting the effects."""
        return -2 * self.llf + np.log(self.nobs) * (self.nobs - self.df_resid)

    @property
    def fittedvalues(self) -> pd.Series:
        """The fitted mean of each row kept."""
        return pd.Series(self._fit.problem.family.mean(self._point.eta), self._index, copy=True)

    @property
    def resid(self) -> pd.Series:
        """The outcome less its fitted mean, for each row kept."""
        return self._fit.problem.y - self.fittedvalues

    @cached_property
    def _predictor(self) -> Predictor:
        return Predictor.of(self._fit, self._point)

    def predict(
        self,
        exog: Any = None,
        which: str = "mean",
        *,
        offset: Any = None,
        sender: Any = None,
        receiver: Any = None,
    ) -> pd.Series:
        """Predict the outcome, or the index.

        Parameters
        ----------
        exog : frame, optional
            New rows, with the formula's columns. By default, the rows kept. For a model made from
            arrays, a matrix like its ``exog``.
        which : {"mean", "linear"}
            The outcome's scale, or the index.
        offset : str or array, optional
            The new rows' offset. By default, the column that the model was given.
        sender, receiver : array, optional
            The new rows' ids, for a model made from arrays.

        Returns
        -------
        pandas.Series
            The limit (0 or 1) where the outcome is perfectly predicted. NaN where a value is
            missing, a node or category is unseen, or the data do not identify the prediction.

        Examples
        --------
        >>> import dyadic_econ as de
        >>> formula = "flights ~ log(distance) + sender(origin) + receiver(destination)"
        >>> res = de.ppml(formula, de.datasets.load_flights()).fit()
        >>> route = {"origin": ["BOS", "Atlantis"], "destination": "SFO", "distance": 4340.0}
        >>> res.predict(route).notna().tolist()
        [True, False]
        """
        check_choice("which", which, ("mean", "linear"))
        if exog is None:
            index = self._index
            eta = pd.Series(self._point.eta, index, copy=True)
        else:
            ids = {"sender": sender, "receiver": receiver}
            eta = self._predict_index(self._predictor, exog, offset, ids)
        return (
            eta if which == "linear" else pd.Series(self.model._family.mean(eta.values), eta.index)
        )

    def _predict_index(self, predictor: Predictor, data: Any, offset: Any, ids: Any) -> pd.Series:
        new = self.model._schema.encode(data, offset, ids)
        eta = predictor.index(new.x, new.layout) + new.offset
        if lost := int(np.isnan(eta[new.usable]).sum()):
            warn(
                NotIdentifiedWarning,
                f"The prediction is NaN for {count(lost, 'row')} that the data do not identify: "
                "the nodes are in different components, or an omitted regressor has changed.",
            )
        return pd.Series(np.where(new.usable, eta, np.nan), new.index)

    @cached_property
    def _effects(self) -> dict[str, pd.DataFrame]:
        return self._effect_tables({})

    def _effect_tables(self, more: dict[str, Floats]) -> dict[str, pd.DataFrame]:
        layout = self._fit.problem.layout
        values = normalise(layout, self._point.alpha * (layout.counts > 0))
        return effects.tables(self.model._schema.effects, layout, {"effect": values, **more})

    def get_effects(self, se: bool = False) -> dict[str, pd.DataFrame]:
        """Return the estimated effects.

        Within each connected component, sender and receiver effects have the same sum, and
        contest effects sum to zero. Levels without a finite estimate are left out.

        Parameters
        ----------
        se : bool
            Whether to add standard errors. Scores sum to zero within a node, so under a clustered
            covariance the effects' own errors are clustered by pair; ``attrs["note"]`` says so.

        Returns
        -------
        dict of pandas.DataFrame
            From ``"sender"``, ``"receiver"``, ``"node"``, ``"versus"`` or an absorbed term's text
            to a frame indexed by level, with ``effect``, ``bse`` if asked for, and ``component``
            if there are several. Contest effects come as a ranking.

        Examples
        --------
        >>> import dyadic_econ as de
        >>> formula = "flights ~ log(distance) + sender(origin) + receiver(destination)"
        >>> res = de.ppml(formula, de.datasets.load_flights()).fit()
        >>> res.get_effects()["sender"]["effect"].idxmax()
        'ATL'
        """
        if not check_flag("se", se):
            return {name: frame.copy() for name, frame in self._effects.items()}
        with serial_blas():
            variance = effects.variances(self._fit.problem.layout, self._effects_variance)
        out = self._effect_tables({"bse": np.sqrt(np.where(variance > 0, variance, np.nan))})
        for frame in out.values():
            frame.attrs["note"] = self._covariance.averages_note()
        if lost := sum(int(frame["bse"].isna().sum()) for frame in out.values()):
            text = f"The standard error is NaN for {count(lost, 'effect')}"
            warn(NotIdentifiedWarning, f"{text}: not identified, or without a positive variance.")
        return out

    def _effects_variance(self, contrasts: Floats) -> Floats:
        return self._covariance_of(averages.of_effects(self._fit.local, contrasts), diagonal=True)

    def _covariance_of(self, sensitivity: averages.Sensitivity, diagonal: bool = False) -> Floats:
        """The covariance of functions of the slopes and the effects."""
        rows = self._fit.local.rows
        scores = np.sqrt(self._dispersion * rows.w) if self.cov_type == "nonrobust" else rows.s
        own = sensitivity.projection * scores[:, None]
        return self._covariance.of_functions(
            own, self._influence, sensitivity.jacobian, self.cov_params_default, diagonal
        )
