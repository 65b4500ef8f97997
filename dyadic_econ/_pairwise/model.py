"""Models that difference the effects out."""

from dataclasses import replace
from typing import Any, ClassVar, NoReturn, TypeVar

import numpy as np

from dyadic_econ._base.model import DyadicModel
from dyadic_econ._design import checks
from dyadic_econ._design.design import Design
from dyadic_econ._inference import quadruples
from dyadic_econ._inference.request import Request
from dyadic_econ._pairwise import logit
from dyadic_econ._pairwise.cells import Cells, PairwiseFit
from dyadic_econ._pairwise.linear import fit_pairwise_ols
from dyadic_econ._pairwise.quadruples import Pass
from dyadic_econ._pairwise.results import PairwiseResults
from dyadic_econ._solver.newton import MAXITER, TOL
from dyadic_econ._util.grouping import Ends
from dyadic_econ._util.progress import clock
from dyadic_econ._util.saved import saved
from dyadic_econ._util.typing import Floats
from dyadic_econ.errors import FormulaError, UnsupportedError


def check_pairwise(design: Design) -> Ends:
    """Refuse a design that has no quadruples to speak of."""
    ends = checks.require_ends(design.ends, "A pairwise model")
    for term in design.schema.structure.effects:
        if term.by or term.role == "versus":
            raise FormulaError(
                f"Pairwise differences do not remove {term}. They take sender(a) + receiver(b), or "
                "node(a, b). Enter other factors as regressors, or use de.logit or de.ols."
            )
    checks.refuse_repeated(ends, "A pairwise model")
    return ends


def for_quadruples(request: Request, cov_kwds: Any) -> Request:
    """A request as a pairwise model takes it, with no factor that was not asked for."""
    quadruples.check(request.name, request.small_sample)
    options = request.options
    if "information" in options:
        raise UnsupportedError(
            "A pairwise model has no likelihood, and so no information to choose."
        )
    if "use_correction" in options:
        options = {**options, "use_correction": (cov_kwds or {}).get("use_correction", False)}
    return replace(request, options=options, quadruples=True)


F = TypeVar("F", bound=PairwiseFit)


class PairwiseModel(DyadicModel[F]):
    """The part that the pairwise models share."""

    _with_effects: ClassVar[str]

    def _prepare(self, design: Design) -> Design:
        check_pairwise(design)
        checks.check_varies(design)
        return design

    def _request(self, cov_type: Any, cov_kwds: Any, small_sample: Any) -> Request:
        return for_quadruples(super()._request(cov_type, cov_kwds, small_sample), cov_kwds)

    def _cells(self) -> Cells:
        return Cells(checks.require_ends(self._design.ends, "A pairwise model"), 20)

    def _solve(self, cells: Cells, start: Floats | None, tol: float, maxiter: int) -> F:
        raise NotImplementedError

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
        request, cells = self._request(cov_type, cov_kwds, small_sample), self._cells()
        start = None if start_params is None else self._start_vector(start_params)
        fit = self._solve(cells, start, tol, maxiter)
        model = self._settle(fit, self._data.kept, fit.columns, fit.converged)
        return PairwiseResults(model, cells, fit)._report(request, use_t)

    def _estimate(self) -> F:
        if (fit := self._data.fit) is None:
            fit = self._solve(self._cells(), None, TOL, MAXITER)
            self._settle(fit, self._data.kept, fit.columns, fit.converged)
        return fit

    def _why_not(self, name: str) -> str:
        return (
            "a pairwise model estimates no effects, and has no fitted values and no true "
            f"likelihood. Use wald_test and influence_function, or fit {self._with_effects}"
        )

    def _no_effects_message(self) -> str:
        return (
            "A pairwise model estimates no effects, so it has no predictions, residuals or "
            f"marginal effects. {self._with_effects} has them."
        )

    def predict(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available: the effects are differenced out, not estimated."""
        raise UnsupportedError(self._no_effects_message())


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

    _title = "Pairwise Logit"
    _with_effects = "de.logit"

    def _prepare(self, design: Design) -> Design:
        check_pairwise(design)
        checks.check_binary(design, shares=False)
        checks.check_varies(design)
        return design

    def _cells(self) -> Cells:
        ends = checks.require_ends(self._design.ends, "A pairwise model")
        return logit.cells_for(ends, len(self._columns))

    def _solve(
        self, cells: Cells, start: Floats | None, tol: float, maxiter: int
    ) -> logit.ConditionalFit:
        design = self._design
        return logit.fit_pairwise_logit(
            cells, design.y, design.x, start, tol, maxiter, design.traits
        )

    def _pass(self, params: Any, exact: bool) -> Pass:
        fit, design = self._estimate(), self._design
        return logit.evaluate(self._cells(), design.y, design.x, fit, self._vector(params), exact)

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

    _title = "Pairwise OLS"
    _with_effects = "de.ols"
    _linear = True

    def _solve(self, cells: Cells, start: Floats | None, tol: float, maxiter: int) -> PairwiseFit:
        cells.require_quadruples()
        return fit_pairwise_ols(cells, self._design.y, self._design.x, self._design.traits)

    def loglike(self, params: Any) -> float:
        """Minus half the sum of the quadruples' squared residuals."""
        fit = self._estimate()
        return float(fit.loglike + self.score(params) @ (self._vector(params) - fit.beta) / 2)

    def score(self, params: Any) -> Floats:
        """The gradient of ``loglike``."""
        fit = self._estimate()
        return fit.information @ (fit.beta - self._vector(params))

    def hessian(self, params: Any) -> Floats:
        """The Hessian of ``loglike``."""
        return -np.array(self._estimate().information)
