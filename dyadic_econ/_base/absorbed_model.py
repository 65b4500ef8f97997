"""The model class of every likelihood in one index: it turns the arguments of fit into options."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

import pandas as pd

from dyadic_econ._base.absorbed_results import AbsorbedResults
from dyadic_econ._base.model import WEIGHTS_AND_OFFSET
from dyadic_econ._base.row_members import RowMembers
from dyadic_econ._estimate.features import Feature
from dyadic_econ._index.corrections.choice import Correction
from dyadic_econ._index.estimate import IndexEstimate
from dyadic_econ._kernels.runtime import serial_blas
from dyadic_econ._solver.newton import MAXITER, TOL
from dyadic_econ._tools import prediction
from dyadic_econ._util.progress import clock
from dyadic_econ.errors import UnsupportedError


class AbsorbedModel(RowMembers):
    """A likelihood whose effects are absorbed."""

    _results_class = AbsorbedResults
    _row_options: ClassVar[tuple[str, ...]] = WEIGHTS_AND_OFFSET

    @clock()
    @serial_blas()
    def fit(
        self,
        cov_type: str | None = None,
        cov_kwds: dict[str, Any] | None = None,
        use_t: bool | None = None,
        start_params: Any = None,
        maxiter: int = MAXITER,
        tol: float = TOL,
        bias_correction: str | None = None,
        n_jobs: int | None = 1,
        *,
        small_sample: bool = False,
        correction_kwds: dict[str, Any] | None = None,
        **unknown: Any,
    ) -> Any:
        """Fit the model by Newton's method.

        Parameters
        ----------
        cov_type : str, optional
            ``nonrobust``, ``HC0``, ``HC1`` (or ``robust``), ``HC2``, ``HC3``, ``pair``, ``twoway``,
            ``dyadic``, ``cluster``, ``HAC``, ``hac-groupsum``, ``hac-panel`` or, for PPML,
            ``weidner-zylkin``. The default is ``HC0`` for PPML and with sampling weights, and
            otherwise ``nonrobust``.
        cov_kwds : dict, optional
            The covariance's options. Any robust one takes ``{"information": "observed"}``.
        use_t : bool, optional
            Whether to use the t and F distributions. By default, only for OLS under ``nonrobust``
            and with ``small_sample``.
        start_params : array, optional
            Starting values for the slopes.
        maxiter : int
            The most Newton steps.
        tol : float
            The fit has converged when a step would change no row's index by more than this.
        bias_correction : {None, "analytic", "jackknife", "trace", "logdet", "firth"}
            Remove the bias that estimating many effects leaves in the slopes. Effects, fitted
            values and predictions follow the corrected slopes; the covariance stays as it was.
            ``"firth"`` is for the logit. It keeps every row, even those of a node without links or
            a team without a loss, and its errors are those at its own estimate.
        n_jobs : int
            The number of joblib workers for the jackknife.
        small_sample : bool
            Adjust a robust covariance for leverage, and use t distributions whose degrees of
            freedom follow ``effective_clusters``. Use it whenever a few nodes are far larger than
            the rest, as in trade: without it, intervals are then much too short.
        correction_kwds : dict, optional
            For ``"analytic"``, ``{"lags": 1, "time": "year"}`` allows for regressors that depend
            on earlier outcomes, as a lagged outcome does. One to four lags is usual.
        **unknown
            statsmodels' ``method``, ``disp`` and ``full_output`` are accepted, and change nothing.

        Returns
        -------
        results

        Examples
        --------
        >>> import dyadic_econ as de
        >>> formula = "flights ~ log(distance) + sender(origin) + receiver(destination)"
        >>> de.ppml(formula, de.datasets.load_flights()).fit(cov_type="dyadic").converged
        True
        """
        self._check_fit(maxiter, tol, unknown)
        request = self._request(cov_type, cov_kwds, small_sample)
        if isinstance(correction_kwds, Mapping):
            correction_kwds = dict(correction_kwds)
        estimator = replace(
            self._estimator,
            tol=tol,
            maxiter=maxiter,
            correction=bias_correction,
            correction_kwds=correction_kwds,
            true_counts=not request.type.robust,
            n_jobs=n_jobs,
        )
        estimate = estimator.fit(self._design, self._start_vector(start_params))
        return self._report(estimate, request, use_t)

    @clock()
    @serial_blas()
    def fit_constrained(self, constraints: Any, start_params: Any = None, **fit_kwds: Any) -> Any:
        """Fit the model under linear restrictions on the slopes.

        The rows and regressors are those that the unrestricted fit keeps.

        Parameters
        ----------
        constraints : str, array or tuple
            As for ``wald_test``: ``"x = -1"``, or R and q in ``R @ params = q``.
        start_params : array, optional
            Not needed: the search starts from the unrestricted estimate.
        **fit_kwds
            The options of ``fit``, without a bias correction.

        Returns
        -------
        results
            ``params`` holds every slope. One that is fixed has a standard error of zero.

        Examples
        --------
        >>> import dyadic_econ as de
        >>> effects = "sender(origin) + receiver(destination)"
        >>> formula = f"flights ~ log(distance) + same_state + {effects}"
        >>> model = de.ppml(formula, de.datasets.load_flights())
        >>> float(model.fit_constrained("log(distance) = -1").params["log(distance)"])
        -1.0
        """
        self._estimator.require(Feature.LEVERAGE, "fit_constrained", "offset(x) for a fixed slope")
        return self._fit_constrained(constraints, **fit_kwds)

    def _fit_constrained(
        self,
        constraints: Any,
        cov_type: str | None = None,
        cov_kwds: dict[str, Any] | None = None,
        use_t: bool | None = None,
        maxiter: int = MAXITER,
        tol: float = TOL,
        small_sample: bool = False,
        bias_correction: str | None = None,
        **unknown: Any,
    ) -> Any:
        self._check_fit(maxiter, tol, unknown)
        if bias_correction is not None:
            raise UnsupportedError(
                "A constrained fit takes no bias correction. Put fixed slopes in offset(), and use "
                "fit."
            )
        request = self._request(cov_type, cov_kwds, small_sample)
        estimator = replace(self._estimator, tol=tol, maxiter=maxiter)
        return self._report(estimator.fit_constrained(self._design, constraints), request, use_t)

    def predict(self, params: Any, exog: Any = None, *args: Any, **kwargs: Any) -> pd.Series:
        """Predict at these slopes and the effects that are best for them; see the results."""
        local = self._profile(params)
        given = Correction(None, local.point, extras=local.problem.family.extras)
        estimate = IndexEstimate.of(self._estimator, self._design, self._plain_fit(), given)
        return prediction.predict(estimate, exog, *args, **kwargs)
