"""The model class of network PPML."""

import copy
from dataclasses import replace
from typing import Any, Self

import numpy as np

from dyadic_econ._base.members import option
from dyadic_econ._base.model import DyadicModel
from dyadic_econ._design import checks, nodes
from dyadic_econ._design.design import Design
from dyadic_econ._estimate.estimate import Estimator
from dyadic_econ._kernels.runtime import serial_blas
from dyadic_econ._network.connectivity import Connectivity
from dyadic_econ._network.estimate import NetworkEstimate
from dyadic_econ._network.estimator import NetworkEstimator
from dyadic_econ._network.multiplier import LAGS
from dyadic_econ._network.results import NetworkResults
from dyadic_econ._network.search import Search, Trial
from dyadic_econ._network.start import Start, trial_at
from dyadic_econ._solver.families import Poisson
from dyadic_econ._solver.fit import Fit
from dyadic_econ._solver.newton import MAXITER, TOL
from dyadic_econ._tools import prediction
from dyadic_econ._util.limits import require_memory
from dyadic_econ._util.messages import check_choice, count, listing
from dyadic_econ._util.parallel import one_at_a_time
from dyadic_econ._util.progress import clock
from dyadic_econ._util.saved import State, saved
from dyadic_econ._util.typing import Floats, Ints
from dyadic_econ.errors import DataWarning, FormulaError, OptionError


@saved("network model")
class NetworkPPML(DyadicModel[Start]):
    """PPML with spillovers between flows. ``de.network_ppml`` is its ``from_formula``.

    Parameters
    ----------
    endog, exog, sender, receiver, missing
        As in `DyadicOLS`. It takes one row per ordered pair, and sender and receiver effects.
    connectivity : Connectivity or labelled frame
        The weights W.
    lags : tuple of str
        Any of ``"sender"``, ``"receiver"`` and ``"both"``.
    fill : {"neutral", "zero"}
        The regressors of pairs that have no row: each one's two-way fit, which keeps the results
        free of units, or zero. A row whose outcome alone is missing supplies its own.

    Notes
    -----
    With the log means as a matrix M, senders down the side, Jeong and Lee's model is
    ``M = lambda_sender W M + lambda_receiver M W' + lambda_both W M W' + X beta + effects``.

    References
    ----------
    Cite Jeong and Lee (2025).

    Examples
    --------
    >>> import dyadic_econ as de
    >>> flights = de.datasets.load_flights()
    >>> hubs = flights.groupby("origin")["flights"].sum().nlargest(40).index
    >>> flights = flights[flights["origin"].isin(hubs) & flights["destination"].isin(hubs)]
    >>> W = de.Connectivity.from_coords(de.datasets.load_airports().loc[hubs], k=4)
    >>> formula = "flights ~ log(distance) + sender(origin) + receiver(destination)"
    >>> de.network_ppml(formula, flights, connectivity=W).fit().params.index.tolist()
    ['lambda_sender', 'lambda_receiver', 'lambda_both', 'log(distance)']
    """

    _results_class = NetworkResults
    connectivity = option("connectivity", "The weights, among the nodes that have rows.")
    lags = option("lags", "The lags that were asked for.")
    _keep_missing_outcome = True

    def _prepare(
        self, design: Design, connectivity: Any = None, lags: Any = LAGS, fill: str = "neutral"
    ) -> tuple[Estimator, Design]:
        check_choice("fill", fill, ("neutral", "zero"))
        lags = list(lags) if isinstance(lags, list | tuple | set) else [lags]
        for lag in lags:
            check_choice("lags", lag, LAGS)
        lags = tuple(lag for lag in LAGS if lag in lags)
        terms, ends = design.schema.structure.absorbed, design.ends
        if (
            ends is None
            or ends.bipartite
            or sorted((t.role, t.by, t.slope) for t in terms)
            != [("receiver", (), ""), ("sender", (), "")]
        ):
            raise FormulaError(
                "Network PPML needs one set of nodes, and exactly the effects "
                "sender(a) + receiver(b)."
            )
        if connectivity is None:
            raise OptionError(
                "Network PPML needs connectivity=: a de.Connectivity or a labelled frame."
            )
        checks.refuse_names(design, [f"lambda_{lag}" for lag in LAGS])
        checks.refuse_repeated(ends, "Network PPML")
        doubles = 12.0 * (design.x.shape[1] + 4) * ends.size**2
        require_memory(f"Network PPML on {ends.size:,} nodes", doubles)

        given = (
            connectivity if isinstance(connectivity, Connectivity) else Connectivity(connectivity)
        )
        weights = given.matrix
        order = nodes.positions(weights.index, ends.labels, "connectivity")
        if len(order) < len(weights):
            extra = weights.index.delete(order)
            design = design.with_note(
                f"Left out of the weights {count(len(extra), 'node')} without rows "
                f"({listing(extra)}), and scaled the other weights to sum to one again.",
                DataWarning,
            )
            given = Connectivity(weights.to_numpy()[np.ix_(order, order)], ends.labels)
        observed = design.observed()
        checks.check_nonnegative(observed)
        checks.check_varies(observed)
        own: dict[str, Any] = {"connectivity": given, "lags": lags, "fill": fill}
        return NetworkEstimator(title="Network PPML", family=Poisson(), **own), design

    def _expose(self) -> None:
        """A lambda's column holds the lagged log flows, which are unknown until a fit."""
        super()._expose()
        lags = len(set(self._names) - set(self._schema.names))
        if data := self._stored:
            unknown = np.full((len(data.kept), lags), np.nan)
            self.exog = np.c_[unknown if data.generated is None else data.generated, self._exog]
            self._exog.flags.writeable = False  # several results may share the model

    def _why_not(self, name: str) -> str:
        return (
            "each flow depends on every pair's regressors. See the results of fit, or use de.ppml"
        )

    def _view_of(self, base: Fit, estimated: Ints) -> tuple[Ints, Ints]:
        """The rows of a fit, and the places of its lambdas and slopes among all parameters."""
        asked = self._estimator.lags
        lags = [asked.index(LAGS[lag]) for lag in estimated]
        return base.rows, np.r_[lags, len(asked) + base.columns].astype(np.intp)

    @one_at_a_time()
    def _showing(self, estimate: NetworkEstimate) -> Self:
        """The model whose exog holds this fit's lagged flows. The first to converge gets self."""
        flows, shown = estimate.lagged_flows(), self._data.generated
        if shown is not None and np.array_equal(flows, shown):
            return self
        view = self._view_of(estimate.data.base, estimate.lags)
        if shown is None:
            self._adopt(*view)
        model = self if shown is None and estimate.converged else copy.copy(self)
        model._adopt(*view, generated=flows)
        return model

    def _start_of_search(self) -> Start:
        """Before any fit, this settles which parameters there are."""
        if (start := self._data.fit) is None:
            start = self._estimator.start(self._data.given)
            if self._data.generated is None:
                self._adopt(*self._view_of(start.search.base, start.search.lags))
            self._stored = replace(self._data, fit=start)
        return start

    @serial_blas()
    def _at(self, params: Any) -> tuple[Search, Trial]:
        start = self._start_of_search()
        return start.search, trial_at(start, self._vector(params))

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
        *,
        small_sample: bool = False,
        **unknown: Any,
    ) -> Any:
        """Maximise the pseudo-likelihood within the stable region, from several starting points.

        The parameters are those of `DyadicPPML.fit`. ``HAC`` defaults to distances in steps along
        the network, and the lambdas in ``start_params`` are one more starting point.

        Returns
        -------
        NetworkResults
        """
        self._check_fit(maxiter, tol, unknown)
        request = self._request(cov_type, cov_kwds, small_sample)
        if start_params is not None:  # they may leave out the parameters that are omitted
            self._start_of_search()
        estimator = replace(self._estimator, tol=tol, maxiter=maxiter)
        estimate = estimator.fit(self._data.given, self._start_vector(start_params))
        return self._report(estimate, request, use_t)

    def _saved_state(self) -> State:
        data = self._stored and replace(self._stored, fit=None)  # a search is quick to set up again
        return {**super()._saved_state(), "data": data}

    def loglike(self, params: Any) -> float:
        """The pseudo-log-likelihood at these lambdas and slopes, maximised over the effects."""
        local = self._at(params)[1].local
        return local.problem.loglike(local.point.eta)

    def score(self, params: Any) -> Floats:
        """The gradient of ``loglike``."""
        search, trial = self._at(params)
        return search.derivatives(trial)[0]

    def hessian(self, params: Any) -> Floats:
        """The Hessian of ``loglike``."""
        search, trial = self._at(params)
        return -search.derivatives(trial)[1]

    def predict(self, params: Any, exog: Any = None, *args: Any, **kwargs: Any) -> Any:
        """Predict at these parameters and the effects that are best for them; see the results."""
        trial, estimator, given = self._at(params)[1], self._estimator, self._data.given
        estimate = estimator.describe(
            given, estimator.network(given), self._start_of_search(), trial, True, 0
        )
        return prediction.predict(replace(estimate, on_boundary=False), exog, *args, **kwargs)
