"""The model classes of the pairwise logit and of pairwise least squares."""

from dataclasses import replace
from typing import Any, NoReturn, Self, TypeVar

import numpy as np

from dyadic_econ._base.model import DyadicModel
from dyadic_econ._design import checks
from dyadic_econ._design.design import Design
from dyadic_econ._estimate.estimate import Estimator
from dyadic_econ._estimate.features import Feature
from dyadic_econ._pairwise import logit
from dyadic_econ._pairwise.cells import PairwiseFit
from dyadic_econ._pairwise.estimator import ConditionalLogit, DifferencedSquares, check_pairwise
from dyadic_econ._pairwise.quadruples import Pass
from dyadic_econ._pairwise.results import PairwiseResults, why_pairwise_lacks
from dyadic_econ._solver.newton import MAXITER, TOL
from dyadic_econ._util.progress import clock
from dyadic_econ._util.saved import saved
from dyadic_econ._util.typing import Floats
from dyadic_econ.errors import UnsupportedError

F = TypeVar("F", bound=PairwiseFit)


class PairwiseModel(DyadicModel[F]):
    """The part that the pairwise models share."""

    _results_class = PairwiseResults

    @clock()
    def fit(
        self,
        cov_type: str | None = None,
        cov_kwds: dict[str, Any] | None = None,
        use_t: bool | None = None,
        start_params: Any = None,
        maxiter: int = MAXITER,
        tol: float = TOL,
        *,
        small_sample: bool = False,
        **unknown: Any,
    ) -> Any:
        """Fit the model on every quadruple.

        Parameters
        ----------
        cov_type : {"HC0", "HC1", "pair", "twoway", "dyadic", "cluster"}
            ``HC0``, the default, takes the rows for independent given the effects, and ``pair``
            the pairs. If rows that share a node may be dependent, as when slopes vary by node, use
            ``dyadic`` or ``twoway``. The groups of ``cluster`` must be the senders or receivers.
        cov_kwds, use_t, start_params, maxiter, tol
            As in `DyadicLogit.fit`. Least squares has a closed form, and ignores the last three.
        small_sample : bool
            Refused if true, since it rests on estimated effects.

        Returns
        -------
        results

        Examples
        --------
        >>> import dyadic_econ as de
        >>> flights = de.datasets.load_flights().query("origin < 'E' and destination < 'E'")
        >>> formula = "I(flights > 0) ~ log(distance) + sender(origin) + receiver(destination)"
        >>> model = de.pairwise_logit(formula, flights)
        >>> model.fit().converged
        True
        """
        self._check_fit(maxiter, tol, unknown)
        request = self._request(cov_type, cov_kwds, small_sample)
        estimator = replace(self._estimator, tol=tol, maxiter=maxiter)
        estimate = estimator.fit(self._design, self._start_vector(start_params))
        return self._report(estimate, request, use_t)

    def _showing(self, estimate: Any) -> Self:
        return self._settled(estimate.fit)

    def _settled(self, fit: F) -> Self:
        return self._settle(fit, self._data.kept, fit.columns, fit.converged)

    def _plain_fit(self) -> F:
        """A fit, which settles the columns that the objective refers to."""
        if (fit := self._data.fit) is None:
            fit = self._estimator.solve(self._design, self._estimator.cells(self._design), None)
            self._settled(fit)
        return fit

    def _why_not(self, name: str) -> str:
        return why_pairwise_lacks(self._estimator)

    def predict(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available: the effects are differenced out, not estimated."""
        raise UnsupportedError(str(self._estimator.refusal(Feature.PREDICTION, "predict", "")))


@saved("pairwise logit model")
class PairwiseLogit(PairwiseModel[logit.ConditionalFit]):
    """The conditional logit over quadruples. ``de.pairwise_logit`` calls its ``from_formula``.

    The parameters are those of `DyadicOLS`, without weights or an offset. It takes one row per
    pair: ``sender(a) + receiver(b)`` for directed graphs, bipartite graphs and panels, or
    ``node(a, b)`` for Graham's tetrad logit.

    Notes
    -----
    A quadruple is two senders and two receivers. Given that its links form one of the two crossed
    patterns, the odds between them are a logit in the regressors' double difference, free of the
    effects. The estimator stays valid in sparse networks.

    References
    ----------
    Cite Charbonneau (2017) and Jochmans (2018), or Graham (2017) under ``node``.

    Examples
    --------
    >>> import dyadic_econ as de
    >>> flights = de.datasets.load_flights().query("origin < 'E' and destination < 'E'")
    >>> formula = "I(flights > 0) ~ log(distance) + sender(origin) + receiver(destination)"
    >>> res = de.pairwise_logit(formula, flights).fit()
    >>> bool(res.params["log(distance)"] < 0)
    True
    """

    def _prepare(self, design: Design) -> tuple[Estimator, Design]:
        check_pairwise(design)
        checks.check_binary(design, shares=False)
        checks.check_varies(design)
        return ConditionalLogit(title="Pairwise Logit"), design

    def _pass(self, params: Any, exact: bool) -> Pass:
        fit, design = self._plain_fit(), self._design
        return logit.evaluate(
            self._estimator.cells(design), design.y, design.x, fit, self._vector(params), exact
        )

    def loglike(self, params: Any) -> float:
        """The sum of the informative quadruples' conditional log-likelihoods."""
        return float(self._pass(params, False).loglike)

    def score(self, params: Any) -> Floats:
        """The gradient of ``loglike``."""
        return self._pass(params, False).gradient

    def hessian(self, params: Any) -> Floats:
        """The Hessian of ``loglike``."""
        return -self._pass(params, True).information


@saved("pairwise ols model")
class PairwiseOLS(PairwiseModel[PairwiseFit]):
    """Least squares on double differences. ``de.pairwise_ols`` calls its ``from_formula``.

    The parameters and layouts are those of `PairwiseLogit`.

    Notes
    -----
    On a complete matrix this equals two-way OLS. Without self-links it is close, but not equal.

    References
    ----------
    Cite Szini (2023).

    Examples
    --------
    >>> import dyadic_econ as de
    >>> res = de.pairwise_ols("weight ~ same_club + node(i, j)", de.datasets.load_karate()).fit()
    >>> bool(res.params["same_club"] > 0)
    True
    """

    def _prepare(self, design: Design) -> tuple[Estimator, Design]:
        check_pairwise(design)
        checks.check_varies(design)
        return DifferencedSquares(title="Pairwise OLS"), design

    def loglike(self, params: Any) -> float:
        """Minus half the sum of the quadruples' squared residuals."""
        fit = self._plain_fit()
        return float(fit.loglike + self.score(params) @ (self._vector(params) - fit.beta) / 2)

    def score(self, params: Any) -> Floats:
        """The gradient of ``loglike``."""
        fit = self._plain_fit()
        return fit.information @ (fit.beta - self._vector(params))

    def hessian(self, params: Any) -> Floats:
        """The Hessian of ``loglike``."""
        return -np.array(self._plain_fit().information)
