"""Distribution regression."""

from contextlib import closing
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from dyadic_econ._base.model import DyadicModel
from dyadic_econ._data.precision import restore_decimals
from dyadic_econ._design.checks import check_varies
from dyadic_econ._design.design import Design
from dyadic_econ._distribution.results import DistributionResults
from dyadic_econ._distribution.sweep import Sweep, thresholds_for
from dyadic_econ._estimate.labels import in_order, is_labelled
from dyadic_econ._glm.binary import DyadicLogit, DyadicProbit
from dyadic_econ._inference.request import Request
from dyadic_econ._pairwise.logit import cells_for
from dyadic_econ._pairwise.model import PairwiseLogit, check_pairwise, for_quadruples
from dyadic_econ._solver.newton import MAXITER, TOL
from dyadic_econ._solver.problem import Coefficients
from dyadic_econ._util.limits import require_memory
from dyadic_econ._util.messages import check_choice, check_numbers, check_quantiles
from dyadic_econ._util.parallel import in_batches
from dyadic_econ._util.progress import clock
from dyadic_econ._util.saved import saved
from dyadic_econ._util.typing import Floats
from dyadic_econ.errors import OptionError, UnsupportedError

LINKS = {"logit": DyadicLogit, "probit": DyadicProbit}
BATCH = 12  # thresholds that one worker fits in a row, each starting from the last
SHORT = 40_000  # with more rows, a batch in another thread would keep Ctrl-C waiting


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

    def _prepare(
        self, design: Design, quantiles: Any = None, thresholds: Any = None, link: str = "logit"
    ) -> Design:
        check_choice("link", link, LINKS)
        check_varies(design, contests=False)
        if quantiles is not None and thresholds is not None:
            raise OptionError("Give quantiles or thresholds, not both.")
        self.link, self._family, self._method = link, LINKS[link]._family, "mle"
        if thresholds is not None:
            thresholds = check_numbers("thresholds", thresholds)
            design = replace(design, y=restore_decimals(design.y, thresholds))
        quantiles = None if quantiles is None else check_quantiles("quantiles", quantiles)
        self.thresholds, self._quantiles = thresholds_for(design.y, quantiles, thresholds)
        self.thresholds = np.array(self.thresholds)
        self.thresholds.flags.writeable = False  # all of the model's results share them
        return design

    def _own_options(self) -> dict[str, Any]:
        return {"link": self.link, "thresholds": self.thresholds}

    def _why_not(self, name: str) -> str:
        return "it belongs to one threshold's model. Use res.at(threshold)"

    def _request(
        self, cov_type: Any, cov_kwds: Any, small_sample: Any, method: str = ""
    ) -> Request:
        request = super()._request(cov_type, cov_kwds, small_sample)
        return for_quadruples(request, cov_kwds) if method == "pairwise" else request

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
        request = self._request(cov_type, cov_kwds, small_sample, method)
        design, cells = self._design, None
        if method == "pairwise":
            if self.link != "logit":
                raise UnsupportedError("method='pairwise' needs link='logit'. Use 'corrected'.")
            cells = cells_for(check_pairwise(design), design.x.shape[1])
        job = f"The influence at {len(self.thresholds):,} thresholds"
        require_memory(job, 1.5 * design.x.size * len(self.thresholds), "Use fewer thresholds.")
        near = None
        if start_params is not None:
            near = Coefficients(self._start_vector(start_params), np.zeros(design.layout.size))
        shared = Sweep(self._problem(), tol, maxiter), method, cells, near
        rows = BATCH * len(design.y) if len(design.y) < SHORT else 0
        fits = in_batches(
            Sweep.run, shared, list(self.thresholds), BATCH, n_jobs, "Thresholds", rows
        )
        with closing(fits):  # so that no worker carries on after Ctrl-C
            results, self._method = DistributionResults(self, method, fits), method
        return results._report(request, use_t)

    def _single(self, threshold: float, method: str) -> Any:
        """The ordinary model at one threshold."""
        design = self._design
        schema = replace(design.schema, outcome=f"{design.schema.outcome} <= {threshold:.8g}")
        binary = replace(design, y=(design.y <= threshold).astype(float), schema=schema)
        return (PairwiseLogit if method == "pairwise" else LINKS[self.link])._from_design(
            binary, {}
        )

    def _each(self, params: Any, method: str | None = None) -> list[tuple[Any, Floats, Floats]]:
        """For each threshold with a coefficient: its model, its parameters and their places."""
        y = self._design.y
        shape = len(self.thresholds), len(self._names)
        if np.size(params) != shape[0] * shape[1]:
            raise OptionError(f"params must be {shape[0]} thresholds x {shape[1]} regressors.")
        if isinstance(params, pd.DataFrame) and is_labelled(params.columns):
            rows = params.index.get_indexer(self.thresholds) if params.index.is_unique else [-1]
            params = params.iloc[rows] if min(rows) >= 0 else params
            params = [in_order(row, self._names, "params") for _, row in params.iterrows()]
        out = []
        for t, row in enumerate(np.asarray(params, dtype=float).reshape(shape)):
            if np.mean(y <= self.thresholds[t]) % 1 and not np.isnan(row).all():
                model = self._single(self.thresholds[t], method or self._method)
                columns = model._estimate().columns
                out.append((model, row[columns], t * shape[1] + columns))
        return out

    def loglike(self, params: Any) -> float:
        """The sum over thresholds of the log-likelihoods; the pairwise ones after such a fit."""
        return float(sum(model.loglike(row) for model, row, _ in self._each(params)))

    def score(self, params: Any) -> Floats:
        """The gradient of ``loglike``, flat, threshold by threshold."""
        out = np.zeros(np.size(params))
        for model, row, places in self._each(params):
            out[places] = model.score(row)
        return out

    def hessian(self, params: Any) -> Floats:
        """The Hessian of ``loglike``, which is block diagonal."""
        out = np.zeros((np.size(params),) * 2)
        for model, row, places in self._each(params):
            out[np.ix_(places, places)] = model.hessian(row)
        return out

    def predict(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Available for each threshold, from the results' ``at``."""
        raise UnsupportedError("Predictions belong to one threshold: use res.at(threshold).")
