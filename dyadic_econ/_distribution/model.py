"""The model class of distribution regression."""

from dataclasses import replace
from typing import Any, NoReturn, Self

import numpy as np

from dyadic_econ._base.members import option
from dyadic_econ._base.model import DyadicModel
from dyadic_econ._data.precision import restore_decimals
from dyadic_econ._design.checks import check_varies
from dyadic_econ._design.design import Design
from dyadic_econ._distribution import single
from dyadic_econ._distribution.estimator import FAMILIES, PathEstimate, PathEstimator
from dyadic_econ._distribution.results import DistributionResults
from dyadic_econ._distribution.sweep import thresholds_for
from dyadic_econ._estimate.estimate import Estimator
from dyadic_econ._inference.request import read_request
from dyadic_econ._solver.newton import MAXITER, TOL
from dyadic_econ._util.messages import check_choice, check_numbers, check_quantiles
from dyadic_econ._util.progress import clock
from dyadic_econ._util.saved import saved
from dyadic_econ._util.typing import Floats
from dyadic_econ.errors import OptionError, UnsupportedError


@saved("distribution model")
class DistributionRegression(DyadicModel[None]):
    """A binary model at each threshold. ``de.distribution_regression`` calls its ``from_formula``.

    Parameters
    ----------
    endog, exog, sender, receiver, effects, missing, bipartite
        As in `DyadicOLS`. The outcome may be continuous, censored or a count.
    quantiles : array, optional
        Levels in (0, 1), turned into thresholds by ``numpy.quantile``. By default,
        ``ceil(sqrt(n) log log n)`` levels from 0.05 to 0.95.
    thresholds : array, optional
        The thresholds themselves, instead. Those that split the data alike are merged.
    link : {"logit", "probit"}

    Notes
    -----
    At threshold t, the probability that y <= t is the link's function of
    ``x @ beta(t) + effects(t)``. A positive coefficient therefore lowers y.

    References
    ----------
    Cite Chernozhukov, Fernández-Val and Weidner (2020), and Szini (2025) for the ``pairwise``
    method and ``test_constant``.

    Examples
    --------
    >>> import dyadic_econ as de
    >>> routes = de.datasets.load_flights().query("flights > 0")
    >>> formula = "flights ~ log(distance) + sender(origin) + receiver(destination)"
    >>> res = de.distribution_regression(formula, routes, thresholds=[365, 730]).fit()
    >>> (res.params["log(distance)"] > 0).tolist()
    [True, True]
    """

    _results_class = DistributionResults
    link = option("link", "The name of the link.")
    thresholds = option("thresholds", "The grid, after any thresholds are merged.")

    def _prepare(
        self, design: Design, quantiles: Any = None, thresholds: Any = None, link: str = "logit"
    ) -> tuple[Estimator, Design]:
        check_choice("link", link, FAMILIES)
        check_varies(design, contests=False)
        if quantiles is not None and thresholds is not None:
            raise OptionError("Give quantiles or thresholds, not both.")
        if thresholds is not None:
            thresholds = check_numbers("thresholds", thresholds)
            design = replace(design, y=restore_decimals(design.y, thresholds))
        quantiles = None if quantiles is None else check_quantiles("quantiles", quantiles)
        thresholds, quantiles = thresholds_for(design.y, quantiles, thresholds)
        thresholds.flags.writeable = False  # all of the model's results share them
        grid = {"thresholds": thresholds, "quantiles": quantiles}
        return PathEstimator(title="Distribution Regression", link=link, **grid), design

    def _showing(self, estimate: PathEstimate) -> Self:
        """Every fit has all the rows and columns, but loglike follows the last one's method."""
        self._estimator = replace(self._estimator, method=estimate.method)
        return self

    def _why_not(self, name: str) -> str:
        return "it belongs to one threshold's model. Use res.at(threshold)"

    @clock()
    def fit(
        self,
        method: str = "corrected",
        cov_type: str | None = None,
        cov_kwds: dict[str, Any] | None = None,
        n_jobs: int | None = 1,
        use_t: bool | None = None,
        start_params: Any = None,
        maxiter: int = MAXITER,
        tol: float = TOL,
        *,
        small_sample: bool = False,
        **unknown: Any,
    ) -> Any:
        """Fit every threshold.

        Parameters
        ----------
        method : {"corrected", "mle", "pairwise"}
            Maximum likelihood with the analytic bias correction or without it, or the pairwise
            logit, which suits sparse tails but gives no counterfactuals.
        cov_type, cov_kwds
            As in `DyadicLogit.fit`; the default is ``HC0``.
        n_jobs : int
            The number of joblib workers. The numbers are the same for any value.
        use_t, start_params, maxiter, tol, small_sample
            As in `DyadicLogit.fit`, for each threshold. Inference here uses t only with
            ``small_sample``, which the pairwise method does not take.

        Returns
        -------
        DistributionResults
        """
        self._check_fit(maxiter, tol, unknown)
        check_choice("method", method, ("corrected", "mle", "pairwise"))
        estimator = replace(self._estimator, method=method, tol=tol, maxiter=maxiter, n_jobs=n_jobs)
        request = read_request(estimator, self._design, cov_type, cov_kwds, small_sample)
        estimate = estimator.fit(self._design, self._start_vector(start_params))
        return self._report(estimate, request, use_t)

    def loglike(self, params: Any) -> float:
        """The sum over thresholds of the log-likelihoods; the pairwise ones after such a fit."""
        return single.loglike(self._estimator, self._design, params)

    def score(self, params: Any) -> Floats:
        """The gradient of ``loglike``, flat, threshold by threshold."""
        out = np.zeros(np.size(params))
        for model, row, places in single.each_model(self._estimator, self._design, params):
            out[places] = model.score(row)
        return out

    def hessian(self, params: Any) -> Floats:
        """The Hessian of ``loglike``, which is block diagonal."""
        out = np.zeros((np.size(params),) * 2)
        for model, row, places in single.each_model(self._estimator, self._design, params):
            out[np.ix_(places, places)] = model.hessian(row)
        return out

    def predict(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Available for each threshold, from the results' ``at``."""
        raise UnsupportedError("Predictions belong to one threshold: use res.at(threshold).")
