"""PPML with spillovers between flows."""

import copy
from dataclasses import replace
from typing import Any, Self

import numpy as np

from dyadic_econ._base.model import DyadicModel
from dyadic_econ._design import checks, nodes
from dyadic_econ._design.design import Design
from dyadic_econ._inference.request import Request
from dyadic_econ._kernels.runtime import serial_blas
from dyadic_econ._network.connectivity import Connectivity
from dyadic_econ._network.grid import Network, at_cells
from dyadic_econ._network.multiplier import LAGS, Multiplier, lagged
from dyadic_econ._network.omissions import spilling
from dyadic_econ._network.results import NetworkEstimate, NetworkResults
from dyadic_econ._network.search import Search, Trial
from dyadic_econ._network.stability import Region
from dyadic_econ._network.structural import level_places, log_flows
from dyadic_econ._solver.families import Poisson
from dyadic_econ._solver.fit import Fit, fit_absorbed
from dyadic_econ._solver.newton import MAXITER, TOL
from dyadic_econ._util.limits import require_memory
from dyadic_econ._util.messages import check_choice, count, listing, warn
from dyadic_econ._util.parallel import one_at_a_time
from dyadic_econ._util.progress import clock
from dyadic_econ._util.saved import State, saved
from dyadic_econ._util.typing import Floats, Ints
from dyadic_econ.errors import ConvergenceWarning, DataWarning, FormulaError, OptionError


@saved("network model")
class NetworkPPML(DyadicModel[tuple[Search, Trial]]):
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

    _title = "Network PPML"
    _family = Poisson()
    _keep_missing_outcome = True

    def _prepare(
        self, design: Design, connectivity: Any = None, lags: Any = LAGS, fill: str = "neutral"
    ) -> Design:
        check_choice("fill", fill, ("neutral", "zero"))
        lags = list(lags) if isinstance(lags, list | tuple | set) else [lags]
        for lag in lags:
            check_choice("lags", lag, LAGS)
        self.lags = tuple(lag for lag in LAGS if lag in lags)
        terms, ends = design.schema.structure.effects, design.ends
        if (
            ends is None
            or ends.bipartite
            or sorted((t.role, t.by) for t in terms) != [("receiver", ()), ("sender", ())]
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
        order = nodes.positions(given._nodes, ends.labels, "connectivity")
        if len(order) < len(given._nodes):
            extra = given._nodes.delete(order)
            design.notice(
                DataWarning,
                f"Left out of the weights {count(len(extra), 'node')} without rows "
                f"({listing(extra)}), and scaled the other weights to sum to one again.",
            )
            given, order = (
                Connectivity(given._w[np.ix_(order, order)], ends.labels),
                np.arange(len(order)),
            )
        self.connectivity = given
        self._network = Network(given._w[np.ix_(order, order)], ends.cell_keys(), fill)
        observed = design.observed()
        checks.check_nonnegative(observed)
        checks.check_varies(observed)
        return design

    @property
    def _cells(self) -> Ints:
        """Each row's place in the node x node matrix."""
        return checks.require_ends(self._design.ends, "Network PPML").cell_keys()

    def _own_options(self) -> dict[str, Any]:
        return {"connectivity": self.connectivity, "lags": self.lags, "fill": self._network.rule}

    @property
    def _columns(self) -> list[str]:
        return [*(f"lambda_{lag}" for lag in self.lags), *self._schema.names]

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

    def _terms(self) -> dict[str, list[str]]:
        return {**{name: [name] for name in self._columns[: len(self.lags)]}, **super()._terms()}

    def _request(self, cov_type: Any, cov_kwds: Any, small_sample: Any) -> Request:
        request = super()._request(cov_type, cov_kwds, small_sample)
        options = request.options
        # The leverage is that of the linearised model, so by default the information is too.
        request = replace(request, observed=options.get("information") == "observed")
        if request.name == "HAC" and options["distance"] is None and options["coords"] is None:
            return replace(
                request, options={**options, "distance": self.connectivity.step_distances()}
            )
        return request

    def _search(self, tol: float = TOL) -> tuple[Search, Trial, dict[int, str], Region, Floats]:
        base, network = fit_absorbed(self._problem(), tol=tol), self._network
        multiplier = Multiplier.of(network.w, deflate=True)
        region = Region(multiplier.eigenvalues)
        x = network.fill(self._data.given.x[:, base.columns])
        search = Search(base, self._cells, x, multiplier, region)
        origin, lost = search.origin(
            np.array([LAGS.index(lag) for lag in self.lags], dtype=np.intp)
        )
        return search, origin, lost, region, x

    @one_at_a_time()
    def _showing(self, search: Search) -> Self:
        """This model on a search's rows and columns; a copy, if results already rest on it."""
        model = self if self._data.generated is None else copy.copy(self)
        lags = [self.lags.index(LAGS[lag]) for lag in search.lags]
        columns = np.r_[lags, len(self.lags) + search.base.columns].astype(np.intp)
        model._stored = replace(model._data, generated=None)
        model._adopt(search.base.rows, columns)
        return model

    @one_at_a_time()
    def _for_results(self, search: Search, fit: Fit, matrices: Floats) -> Self:
        """The model whose exog holds this fit's lagged flows. The first to converge gets self."""
        slopes, places = slice(len(search.lags), None), level_places(self._data.given)
        flows = log_flows(fit.point.beta[slopes], matrices[slopes], fit.point.alpha, places)[1]
        lags = at_cells(lagged(self._network.w, flows)[search.lags], self._cells[fit.rows])
        if self._data.generated is not None and np.array_equal(lags, self._data.generated):
            return self
        model = self._showing(search)
        model = model if fit.converged else copy.copy(model)
        model._stored = replace(model._data, generated=lags)
        model._expose()
        return model

    def _spilling(self, base: Fit) -> list[str]:
        """The omitted regressors that spillovers would carry into the rows of the fit."""
        if not (base.omitted and self.lags):
            return []
        x, multiplier = self._network.fill(self._data.given.x), Multiplier.of(self._network.w, True)
        lags = np.array([LAGS.index(lag) for lag in self.lags])
        return [self._schema.names[c] for c in spilling(base, x, self._cells, multiplier, lags)]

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
        request, start = self._request(cov_type, cov_kwds, small_sample), None
        search, origin, lost, region, x = self._search(tol)
        if start_params is not None:
            given = self._showing(search)._start_vector(start_params)
            start = np.zeros(3)
            start[[LAGS.index(lag) for lag in self.lags]] = given[: len(self.lags)]
        trial, converged, iterations = search.maximise(origin, start, tol, maxiter)
        fit, matrices = search.linearised(trial, converged, iterations)
        estimate = NetworkEstimate(
            search.base, trial.lam, search.lags, lost, x, matrices, region.on_edge(trial.lam)
        )
        model = self._for_results(search, fit, matrices)
        results = NetworkResults(model, fit, estimate, self._spilling(search.base))
        return results._report(request, use_t)

    @serial_blas()
    def _at(self, params: Any) -> tuple[Search, Trial]:
        """The likelihood at these parameters and the effects that are best for them."""
        if (start := self._data.fit) is None:
            start = self._search()[:2]
            self._showing(start[0])  # before any fit, this settles which parameters there are
            self._stored = replace(self._data, fit=start)
        search, origin = start
        trial = search.at(origin, self._vector(params))
        if not np.isfinite(trial.loglike):
            warn(ConvergenceWarning, "The effects have not converged at these parameters.")
        return search, trial

    def _saved_state(self) -> State:
        data = self._stored and replace(self._stored, fit=None)  # a search is quick to set up again
        return {**super()._saved_state(), "_stored": data}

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
        search, trial = self._at(params)
        fit, matrices = search.linearised(trial, True, 0)
        x = self._network.fill(self._data.given.x[:, search.base.columns])
        estimate = NetworkEstimate(search.base, trial.lam, search.lags, {}, x, matrices, False)
        return NetworkResults(self, fit, estimate).predict(exog, *args, **kwargs)
