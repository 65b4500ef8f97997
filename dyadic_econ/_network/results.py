"""Results of network PPML."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import TYPE_CHECKING, Any, NoReturn, cast

import numpy as np
import pandas as pd

from dyadic_econ._base.ppml_results import PPMLResults
from dyadic_econ._design.schema import NewRows
from dyadic_econ._estimate.notes import Note, base_notes, omission_notes
from dyadic_econ._gravity.structural import direct_change
from dyadic_econ._index import averages
from dyadic_econ._index.corrections.choice import Correction
from dyadic_econ._index.predictor import Predictor
from dyadic_econ._inference.applied import Uncertainty
from dyadic_econ._kernels.runtime import serial_blas
from dyadic_econ._network import profile, uniqueness
from dyadic_econ._network.grid import Network
from dyadic_econ._network.multiplier import LAGS, divisors
from dyadic_econ._network.stability import Region
from dyadic_econ._network.structural import (
    NetworkPredictor,
    StructuralEffects,
    level_places,
    log_flows,
)
from dyadic_econ._solver.fit import Fit
from dyadic_econ._solver.local import Local
from dyadic_econ._solver.pruning import KEPT
from dyadic_econ._tools import effects
from dyadic_econ._tools.measures import AbsorbedRows
from dyadic_econ._util.messages import check_between, check_count, count, listing, warn
from dyadic_econ._util.progress import track
from dyadic_econ._util.saved import saved, state_of
from dyadic_econ._util.typing import Floats, Ints
from dyadic_econ.errors import (
    BoundaryWarning,
    DyadicError,
    EstimationError,
    NotIdentifiedWarning,
    OmittedRegressorWarning,
    UnsupportedError,
)

if TYPE_CHECKING:
    from dyadic_econ._network.model import NetworkPPML


WEAK = 1.0  # a lambda of one already makes spillovers unbounded
BOUNDARY = (
    "The maximum lies on the boundary of the stable region. The standard errors and tests do not "
    "hold there, and the multiplier may be unbounded. See plot_profile(), and try other weights "
    "or fewer lags."
)


def _spilling_note(names: Sequence[str], network: Network) -> Note:
    text = (
        f"Leaving out {listing(names, 30)} changes the lambdas and the other slopes, unless its "
        "own "
        "slope is zero. The rows of the fit do not identify it without spillovers, but it differs "
        "in cells whose outcome is absent or perfectly predicted, and spills over from there."
    )
    if network.rule == "zero" and len(network.cells) < network.w.size:
        text += " If the zeros in absent cells are not its true values, use fill='neutral'."
    return Note(text, OmittedRegressorWarning)


@saved("network estimate")
@dataclass
class NetworkEstimate:
    """What the search found, beside the linearised fit."""

    base: Fit  # at lambda = 0; it settles which rows and regressors are used
    lam: Floats
    lags: Ints
    lost: dict[int, str]
    x: Floats  # the regressors in every cell
    matrices: Floats  # the index's derivative in each parameter, in every cell
    on_boundary: bool


@saved("network rows")
@dataclass(frozen=True, kw_only=True)
class NetworkRows(AbsorbedRows):
    estimate: NetworkEstimate


@saved("network results")
class NetworkResults(PPMLResults["NetworkPPML"]):
    """Results of ``network_ppml``. Its effects are the structural ones.

    Attributes
    ----------
    on_boundary : bool
        Whether the maximum lies on the edge of the stable region.
    """

    _spilling: Sequence[str] = ()  # omitted regressors that would reach the fit by spillovers

    def __init__(
        self,
        model: "NetworkPPML",
        fit: Fit,
        estimate: NetworkEstimate,
        spilling: Sequence[str] = (),
    ) -> None:
        self._lam, self._lags = estimate.lam, estimate.lags
        self.on_boundary = estimate.on_boundary
        notes = [Note(BOUNDARY, BoundaryWarning)] * self.on_boundary
        omitted = {model._schema.names[c]: why for c, why in estimate.base.omitted.items()}
        lost = {f"lambda_{LAGS[lag]}": why for lag, why in estimate.lost.items()}
        if lost:
            why = (
                "no regressor varies by pair"
                if not len(estimate.x)
                else "the weights do not tell neighbours from other nodes"
            )
            notes.append(
                Note(
                    f"Not identified, and so not estimated: {', '.join(lost)}; {why}.",
                    NotIdentifiedWarning,
                )
            )
        if spilling:
            self._spilling = spilling
            notes.append(_spilling_note(spilling, model._network))
        if absent := len(model._network.w) ** 2 - len(model._network.cells):
            notes.append(
                Note(f"Regressors in {count(absent, 'absent cell')}: {model._network.rule} fill.")
            )
        bases = base_notes(model._design, omitted, fit.status != KEPT)
        notes = [*omission_notes(omitted), *bases, *notes]
        super().__init__(model, fit, Correction(None, fit.point, notes=notes))
        self._stored = NetworkRows(**state_of(self._data), estimate=estimate)
        self.omitted = {**lost, **omitted}

    @property
    def _estimate(self) -> NetworkEstimate:
        return cast(NetworkRows, self._data).estimate

    @property
    def _beta(self) -> Floats:
        return self.params[len(self._lags) :]

    @property
    def _places(self) -> Ints:
        return level_places(self.model._data.given)

    def _log_flows(self) -> tuple[Floats, Floats]:
        """The regressors' index after the multiplier, and the log flows, in every cell."""
        matrices = self._estimate.matrices[len(self._lags) :]
        return log_flows(self._beta, matrices, self._data.point.alpha, self._places)

    def _around(self, observed: bool) -> Local:
        """The index is not linear in the lambdas, which adds to the observed information."""
        local = self._fit.local
        if not observed:
            return local
        transform = local.basis.transform
        information = transform.T @ self.model.information(self.params) @ transform
        if np.linalg.eigvalsh(information).min(initial=1.0) <= 0:
            raise EstimationError(
                "The observed information is not positive here, as can happen on the boundary. "
                "Leave information='observed' out."
            )
        return replace(local, information=information)

    def _structural(self) -> StructuralEffects:
        component = self._fit.problem.layout.component
        return StructuralEffects(self.model._network.w, self._lam, self._places, component)

    def _effect_values(self) -> Floats:
        structural, direct = self._structural(), np.tensordot(self._beta, self._estimate.x, 1)
        return structural.values(self._log_flows()[0], direct, self._data.point.alpha)

    def _effect_variances(self) -> Floats:
        structural, estimate = self._structural(), self._estimate
        contrasts, direct = structural.derivatives(
            self._log_flows()[1], self._lags, estimate.x, estimate.matrices
        )

        def of_levels(levels: Ints) -> Uncertainty:
            found = averages.of_effects(self._fit.local, contrasts[:, levels])
            jacobian = found.jacobian + direct[:, levels]
            return self._uncertainty(replace(found, jacobian=jacobian), diagonal=True)

        return effects.in_batches(self._fit.problem.layout, structural.known, of_levels)

    @cached_property
    def _predictor(self) -> Any:
        base, supply = self._estimate.base, self.model._data.given
        beta = np.zeros(supply.x.shape[1])
        beta[base.columns] = self._beta
        plain, flows = Predictor.of(base, base.point), self._log_flows()[1]
        return NetworkPredictor(
            plain, self.model._network, self._lam, beta, self._places, supply.x @ beta, flows
        )

    def _response(self, new_data: Any, equilibrium: bool) -> Floats:
        cells, design = self.model._cells[self._data.rows], self.model._data.given
        shift = direct_change(design, self._estimate.base, self._beta, new_data)
        self._warn_on_boundary()
        return self._predictor.response(shift, equilibrium)[cells]

    def _predict_index(self, new: NewRows) -> pd.Series:
        self._warn_on_boundary()
        return super()._predict_index(new)

    def _warn_on_boundary(self) -> None:
        if self.on_boundary:
            warn(BoundaryWarning, BOUNDARY)

    @property
    def _multiplier(self) -> float:
        return float(1 / (1 - self._lam.sum()))

    def spillovers(self) -> pd.Series:
        """How much the network adds to the flows.

        Returns
        -------
        pandas.Series
            ``multiplier`` is 1 / (1 - the sum of the lambdas). Against the flows at lambda = 0 with
            the same slopes and effects, ``average_improvement`` is the mean ratio of the flows and
            ``heterogeneity`` the ratio of their standard deviations. These two depend on the
            outcome's units.
        """
        self._warn_on_boundary()
        problem, base = self._fit.problem, self._estimate.base
        plain = base.problem.x[:, base.columns] @ self._beta + problem.layout.spread(
            self._effect_values()
        )
        known = ~np.isnan(plain)
        if not known.all():
            text = f"Left out {count(int((~known).sum()), 'row')} whose effects are not identified."
            warn(NotIdentifiedWarning, text)
        flows, without = (
            pd.Series(problem.family.mean(eta[known])) for eta in (self._data.point.eta, plain)
        )
        with np.errstate(all="ignore"):
            values = [
                self._multiplier,
                (flows / without).mean(),
                np.divide(flows.std(), without.std()),
            ]
        name = "the last two depend on the outcome's units"
        return pd.Series(values, ["multiplier", "average_improvement", "heterogeneity"], name=name)

    def impacts(self) -> pd.DataFrame:
        """The average effect of each regressor on the log flows.

        Returns
        -------
        pandas.DataFrame
            ``direct`` is the effect of a pair's regressor on its own flow, ``total`` that of
            changing every pair's, and ``indirect`` the difference. ``direct_bse``,
            ``indirect_bse`` and ``total_bse`` are their standard errors.
        """
        self._warn_on_boundary()
        values = np.linalg.eigvals(self.model._network.w)
        inverse = 1 / divisors(values, self._lam)
        loads = values[:, None], values, np.outer(values, values)
        direct = np.real([inverse.mean(), *((load * inverse**2).mean() for load in loads)])
        total = np.r_[self._multiplier, np.full(3, self._multiplier**2)]
        estimates, errors = {}, {}
        for name, factor in [("direct", direct), ("indirect", total - direct), ("total", total)]:
            jacobian = np.c_[
                np.outer(self._beta, factor[1:][self._lags]), factor[0] * np.eye(len(self._beta))
            ]
            estimates[name] = self._beta * factor[0]
            variance = np.where(jacobian.any(axis=1), self.cov_params(jacobian).diagonal(), 0.0)
            errors[f"{name}_bse"] = np.sqrt(variance)
        return pd.DataFrame({**estimates, **errors}, self.model.exog_names[len(self._lags) :])

    def uniqueness(self) -> pd.Series:
        """Jeong and Lee's two conditions for a unique equilibrium. Each holds if it is below one.

        Returns
        -------
        pandas.Series
            ``stability`` is the largest load of the lambdas on the weights' eigenvalues.
            ``contraction`` bounds how far a change in the flows comes back through the
            resistances. It is sufficient and not necessary, and is NaN if a node has no flows.
        """
        w, layout = self.model._network.w, self._fit.problem.layout
        flows, bound = np.zeros(w.shape), np.nan
        flows.flat[self.model._cells[self._data.rows]] = self.fittedvalues
        if np.count_nonzero(layout.counts) == 2 * len(w) and layout.n_components == 1:
            bound = uniqueness.contraction(w, self._lam, flows)
        load = float(Region(np.linalg.eigvals(w)).load(self._lam))
        return pd.Series([load, bound], ["stability", "contraction"])

    @serial_blas()
    def profile(self, points: int = 15) -> pd.Series:
        """How far the pseudo-likelihood falls when one lambda moves and all else adjusts.

        Twice the fall is scaled by the ratio of the model's variance to the fit's, so that it can
        be read like a chi-squared statistic, whatever the units of the flows. On the boundary,
        that reading is only rough.

        Parameters
        ----------
        points : int
            About this many values of each lambda, across the stable region or four standard
            errors each way, whichever is less.

        Returns
        -------
        pandas.Series
            By the lambda's name and its value.
        """
        if not len(self._lags) or np.isnan(self.bse[: len(self._lags)]).any():
            raise UnsupportedError("A profile needs lambdas that have estimates and errors.")
        check_count("points", points, 3)
        search, origin, _, region, _ = self.model._search()
        best, out = search.move(origin, None, self._lam[self._lags], 1e-8), {}
        for k, lag in enumerate(self._lags):
            name, centre, free = self.model.exog_names[k], self._lam[lag], np.delete(self._lags, k)
            far = profile.WIDEST if self.on_boundary else min(4 * self.bse[k], profile.WIDEST)
            ends = [profile.reach(region, self._lam, lag, free, side * far) for side in (-1, 1)]
            falls = {centre: 0.0}
            for end in filter(None, ends):
                steps = max(round((points - 1) * abs(end) / np.ptp(ends)), 1)
                values = centre + np.linspace(0, end, steps + 1)[1:]
                found = track(profile.along(search, region, best, lag, values), name, steps)
                falls |= {
                    value: best.loglike - each for value, each in zip(values, found, strict=True)
                }
            out[name] = (
                2
                * pd.Series(falls).sort_index()
                * self.normalized_cov_params[k, k]
                / self.bse[k] ** 2
            )
        return pd.concat(out, names=["term", "value"]).rename("fall")

    def plot_profile(self, points: int = 15, alpha: float = 0.05, ax: Any = None) -> Any:
        """Draw ``profile``, with the estimate as a dot and the chi-squared critical value dashed.

        A curve that stays under the dashed line shows a lambda of which the data say little. One
        that ends at its lowest point shows an estimate on the boundary.

        Returns
        -------
        matplotlib.figure.Figure
        """
        alpha = check_between("alpha", alpha, 0, 1)
        return profile.plot(self.profile(points), self._labelled_params(), alpha, ax)

    def _note_texts(self) -> list[str]:
        lags = slice(len(self._lags))
        weak = list(compress(self.model.exog_names, np.ptp(self.conf_int()[lags], axis=1) > WEAK))
        text = (
            f"Weakly identified: the 95% interval of {', '.join(weak)} is wider than {WEAK:g}, "
            "which is much of the stable region. See plot_profile()."
        )
        return super()._note_texts() + [text] * bool(weak)

    def _facts(self) -> tuple[dict[str, str], dict[str, str]]:
        left, right = super()._facts()
        unbounded = self.on_boundary and self._multiplier > 1e5
        right["Multiplier"] = "unbounded" if unbounded else f"{self._multiplier:.4g}"
        if len(self._lags):
            use_f = self.small_sample and self.use_t
            try:
                test = self.wald_test(np.eye(len(self.params))[: len(self._lags)], use_f=use_f)
                statistic, pvalue = f"{test.statistic:.4g}", f"{test.pvalue:.3g}"
            except DyadicError:
                statistic = pvalue = "nan"
            name = "F" if use_f else "chi2"
            left[f"Wald {name}({len(self._lags)}), lambda = 0"] = statistic
            right[f"Prob > {name}"] = pvalue
        return left, right

    def _table_facts(self) -> dict[str, Any]:
        facts = super()._table_facts()
        facts["cautions"] += ["on the boundary; the errors do not hold."] * self.on_boundary
        if self._spilling:
            facts["cautions"].append(f"omitting {listing(self._spilling)} changes the lambdas.")
        return facts

    def get_prediction(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available: a new row moves other pairs' flows too. Use ``predict``."""
        raise UnsupportedError(
            "With spillovers a new row moves other flows too, so predictions have no intervals. "
            "Use predict, and impacts for errors."
        )

    def score_test(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available: a new regressor passes through the multiplier."""
        raise UnsupportedError("A new regressor would spill over too. Add it, and use wald_test.")

    def get_margeff(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available: a regressor moves other pairs' flows too. Use ``impacts``."""
        raise UnsupportedError(
            "With spillovers a regressor moves other flows too: use res.impacts()."
        )

    def percent_effects(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available: a slope leaves out the spillovers. Use ``impacts``."""
        raise UnsupportedError(
            "percent_effects would leave out this model's spillovers. Use counterfactual() or "
            "impacts()."
        )

    def lr_test(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available: this is a pseudo-likelihood."""
        raise UnsupportedError("Network PPML has no true likelihood. Use wald_test and conf_int.")

    profile_conf_int = compare_lr_test = lr_test
