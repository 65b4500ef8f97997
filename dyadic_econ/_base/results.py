"""Results with one coefficient for each regressor: their covariance and their summaries."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from statsmodels.iolib.summary2 import summary_params

from dyadic_econ._base.refittable import M, Refittable
from dyadic_econ._base.wrapper import DyadicResults
from dyadic_econ._estimate.notes import (
    Note,
    alone_notes,
    announce,
    cluster_facts,
    cluster_notes,
    covariance_notes,
    node_facts,
)
from dyadic_econ._inference.applied import Applied, degrees_of_freedom
from dyadic_econ._inference.binding import bind
from dyadic_econ._inference.leverage import Adjusted
from dyadic_econ._inference.request import Request
from dyadic_econ._inference.sandwich import UNCHOSEN, Covariance, Estimate, blank, touched
from dyadic_econ._kernels.runtime import serial_blas
from dyadic_econ._report.rendering import Summary, Summary2, frame_summary
from dyadic_econ._report.tables import effect_facts
from dyadic_econ._solver.scores import Scores
from dyadic_econ._tools import node_influence as influence
from dyadic_econ._tools.hypotheses import NEGLIGIBLE_TERM, WaldTests
from dyadic_econ._tools.percent import percent_effects
from dyadic_econ._util.elasticities import explains_elasticities
from dyadic_econ._util.messages import (
    check_between,
    check_choices,
    check_count,
    check_flag,
    listing,
)
from dyadic_econ._util.saved import State, saved
from dyadic_econ._util.typing import Floats, Ints
from dyadic_econ.errors import CovarianceWarning, UnsupportedError

# What statsmodels keeps on results for itself, and what it derives from the covariance.
STATSMODELS_STATE = ("_cache", "_data_attr", "_data_in_cache", "bse", "tvalues", "pvalues")
SLIM = {"Dep. Variable", "Model", "Covariance Type", "No. Observations", "Effective Clusters"}
SLIM |= {"R-squared", "Adj. R-squared", "Pseudo R-squared", "Bias Correction"}


@saved("row data")
@dataclass(frozen=True, kw_only=True)
class RowData:
    """All that results hold with a value for each row. A family adds its own fields."""

    rows: Ints  # those of the design that the fit kept
    influence: Floats
    covariance: Covariance = UNCHOSEN
    adjusted: Adjusted | None = None  # the scores, if the covariance uses leverage


R = TypeVar("R", bound=RowData)


class BaseResults(Refittable[M, R], WaldTests):
    """Results from coefficients and per-row influence.

    Attributes
    ----------
    params, bse, tvalues, pvalues : pandas.Series
        As in statsmodels.
    nobs, df_model, df_resid : int
        Rows kept (each as often as its ``freq_weights``), and degrees of freedom that count
        the absorbed effects.
    converged : bool
        True only if the first-order conditions hold at exit.
    dropped : pandas.Series
        The reason for each dropped row, under the input's labels.
    omitted : dict
        The reason for each regressor that is not in ``params``.
    small_sample : bool
        Whether the errors and tests carry the small-sample adjustment.
    """

    bias_correction: str | None = None

    def __init__(
        self,
        model: M,
        params: Floats,
        data: R,
        *,
        effects_rank: int,
        converged: bool,
        iterations: int,
        dropped: pd.Series,
        omitted: dict[str, str],
        notes: list[Note],
    ) -> None:
        super().__init__(model, params)
        self._stored, self._notes, rows = data, notes, data.rows
        self.nobs = model._design.weighting.take(rows).nobs(len(rows))
        self.df_resid = self.nobs - len(params) - effects_rank
        self.df_model = len(params) + effects_rank - model.k_constant
        self.converged, self.dropped, self.omitted = converged, dropped, omitted
        self.mle_retvals = {"converged": converged, "iterations": iterations}
        ends = model._design.ends
        self._nodes = node_facts(ends.take(rows) if ends else None)

    def _saved_state(self) -> State:
        return {name: value for name, value in vars(self).items() if name not in STATSMODELS_STATE}

    def _restore_state(self, state: State) -> None:
        super().__init__(state["model"], state["params"])
        self._cache: dict[str, Any] = {}
        self.__dict__.update(state)

    @property
    def _index(self) -> pd.Index:
        return self._design.source.labels(self._design.rows[self._data.rows])

    @property
    def influence_function(self) -> pd.DataFrame:
        """Each row's influence on each parameter. Its cross-product is the HC0 covariance.

        So with ``freq_weights``, a row holds one copy's influence times the root of its count.
        """
        observed = self.cov_kwds.get("information") == "observed"
        index, influence, mix = self._index, self._influence(observed), self._mix()
        return pd.DataFrame(
            self._data.covariance.rows.spread(influence if mix is None else influence @ mix.T),
            index,
            self.model.exog_names,
            copy=True,
        )

    @cached_property
    def llf(self) -> float:
        """The log-likelihood at the estimates."""
        return self.model.loglike(self.params)

    @property
    def effective_clusters(self) -> pd.Series | None:
        """For each coefficient, how many clusters of equal weight its error in effect rests on.

        This is Carter, Schnepel and Steigerwald's (2017) count. It is None under ``nonrobust``.

        Examples
        --------
        >>> import dyadic_econ as de
        >>> formula = "flights ~ log(distance) + sender(origin) + receiver(destination)"
        >>> res = de.ppml(formula, de.datasets.load_flights()).fit(cov_type="dyadic")
        >>> bool(res.effective_clusters["log(distance)"] < 100)  # of 305 airports
        True
        """
        if self.cov_type == "nonrobust":
            return None
        counts = self._applied().effective_clusters() if self._counts is None else self._counts
        return pd.Series(counts, self.model.exog_names, name="effective_clusters", copy=True)

    def _labelled_params(self) -> pd.Series:
        return pd.Series(self.params, self.model.exog_names)

    def _estimator_options(self) -> dict[str, Any]:
        """The constraints, or the correction with its options, that gave these estimates."""
        return {}

    def _refit_options(self) -> dict[str, Any]:
        return {"start_params": self._labelled_params()}

    def _samples(self) -> list[tuple[Ints, set[str]]]:
        return [(self._data.rows, set(self.omitted))]

    def plot_influence(
        self, terms: Any = None, top: int = 10, ax: Any = None, n_jobs: int | None = 1
    ) -> Any:
        """Draw ``node_influence``: for each slope, the nodes that move it most.

        A bar is red if it is longer than the slope's standard error, which is shaded.

        Parameters
        ----------
        terms : str or list of str, optional
            By default, every coefficient.
        top : int
            The number of nodes in each panel.
        ax : matplotlib axis, or one for each term, optional
        n_jobs : int
            The number of joblib workers.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import dyadic_econ as de
        >>> res = de.ols("weight ~ same_club + node(i, j)", de.datasets.load_karate()).fit()
        >>> figure = res.plot_influence(top=5)
        """
        if not len(self.params):
            raise UnsupportedError("The model has no slopes to plot.")
        errors = pd.Series(self.bse, self.model.exog_names)
        terms = check_choices("terms", errors.index if terms is None else terms, errors.index)
        top = check_count("top", top, 1)
        return influence.plot(self.node_influence(n_jobs)[terms], errors, top, ax)

    def _keep(self) -> None:
        hasattr(self, "llf")

    def _scores(self, observed: bool) -> Scores:
        raise NotImplementedError

    def _influence(self, observed: bool) -> Floats:
        return self._data.influence

    def _mix(self) -> Floats | None:
        """Under constraints, the matrix that turns the free slopes into all of them."""
        return None

    def _applied(self) -> Applied:
        return self._apply(self._data.covariance, self._data.adjusted)

    def _apply(self, covariance: Covariance, adjusted: Adjusted | None = None) -> Applied:
        observed = covariance.observed
        return Applied(covariance, self._scores(observed), self._influence(observed), adjusted)

    def _degrees(self, rows: Floats) -> Floats | None:
        """A combination has its own effective clusters. Without the data, its terms' fewest."""
        if not self.small_sample:
            return None
        parts = np.abs(rows) * np.nan_to_num(self.bse)
        terms = parts >= NEGLIGIBLE_TERM * parts.max(axis=1, keepdims=True)
        df = np.where(terms & (rows != 0), self.df_resid_inference, np.inf).min(axis=1)
        mixed = np.count_nonzero(rows, axis=1) > 1
        if mixed.any() and self._stored is not None:
            mix = self._mix()
            free = rows[mixed] if mix is None else rows[mixed] @ mix
            with serial_blas():
                df[mixed] = degrees_of_freedom(self._applied().effective_clusters(free))
        return df

    def _model_covariance(self) -> Floats:
        raise NotImplementedError

    def _covariance_notes(self, name: str) -> list[Note]:
        return []

    def _information_notes(self, request: Request) -> list[Note]:
        return []

    def _finish(self, request: Request, use_t: bool | None) -> DyadicResults:
        free = self._data.influence.shape[1] - getattr(self, "k_extra", 0)
        covariance = bind(request, self._design, self._data.rows, free, self.df_resid)
        notes = covariance_notes(covariance, self._covariance_notes(request.name))
        notes += self._information_notes(request)
        adjusted, self._counts, self.small_sample = None, None, request.small_sample
        mix = self._mix()
        if request.name == "nonrobust":
            matrix = self._model_covariance()
            invalid = ~(matrix.diagonal() > 0) & (True if mix is None else mix.any(axis=1))
            estimate = Estimate(blank(matrix, invalid), invalid, False)
        else:
            applied = self._apply(covariance).with_leverage()
            estimate, adjusted, alone = applied.estimate(), applied.adjusted, applied.alone
            self._counts = applied.effective_clusters(mix)
            if mix is not None:
                estimate, alone = estimate.mixed(mix), touched(mix, alone)
            notes += cluster_notes(self._counts, self.model.exog_names, request)
            notes += alone_notes(alone, self.model.exog_names, covariance)
        if self.df_resid <= 0 and self._needs_residuals(request.name):
            invalid = np.ones(len(self.params), dtype=bool)
            estimate = Estimate(np.full((len(invalid),) * 2, np.nan), invalid, False)
        if estimate.repaired:
            text = "The covariance was indefinite, and was repaired by clipping its negative"
            notes.append(Note(f"{text} eigenvalues at zero (psd=True)."))
        if estimate.invalid.any():
            names = listing(np.array(self.model.exog_names)[estimate.invalid], 10)
            text = f"The variance of {names} is not positive, so the standard error is NaN."
            notes.append(Note(f"{text} There are too few rows or clusters.", CovarianceWarning))

        self._stored = replace(self._data, covariance=covariance, adjusted=adjusted)
        self._cov_label, self._cov_notes = covariance.label, notes
        self.cov_type, self.cov_kwds = request.name, dict(covariance.options)
        self.cov_params_default = estimate.matrix
        default_t = request.small_sample or (
            self.model._follows_ols and request.name == "nonrobust"
        )
        self.use_t = default_t if use_t is None else check_flag("use_t", use_t)
        self._asked_t = use_t
        if request.small_sample and self._counts is not None:
            self.df_resid_inference = degrees_of_freedom(self._counts)
        else:
            by_cluster = check_flag("df_correction", request.options.get("df_correction", True))
            clusters = covariance.clusters if by_cluster else None
            self.df_resid_inference = self.df_resid if clusters is None else clusters - 1
        announce(notes)
        return self._wrapped()

    def _needs_residuals(self, cov_type: str) -> bool:
        return cov_type != "nonrobust" or self.model._linear or getattr(self, "scale", 1) != 1

    def conf_int(self, alpha: float = 0.05) -> Floats:
        """Wald confidence intervals at level ``1 - alpha``."""
        return super().conf_int(check_between("alpha", alpha, 0, 1)).reshape(-1, 2)

    @explains_elasticities
    def percent_effects(self, theta: float | None = None, alpha: float = 0.05) -> pd.DataFrame:
        """Under a log link, the change in the mean, in percent, when a regressor rises by one.

        This is ``100 * (exp(b) - 1)``, with all else held fixed. It suits a dummy. The
        coefficient of a logarithm is already an elasticity.

        Parameters
        ----------
        theta : float, optional
            The trade elasticity. With it, the table also has the change in a tariff factor that
            would move the flow as much, ``100 * (exp(-b / theta) - 1)``. So a regressor that
            raises trade equals a tariff cut, which is negative.
        alpha : float
            One minus the level of the intervals.

        Returns
        -------
        pandas.DataFrame
            ``percent``, ``lower`` and ``upper`` for each regressor. With ``theta``, also
            ``tariff_equivalent``, ``tariff_lower`` and ``tariff_upper``.

        Examples
        --------
        >>> import dyadic_econ as de
        >>> world = de.simulate.trade_world(nodes=20, years=4)
        >>> de.ppml(world.formula, world.draw(seed=0)).fit().percent_effects().columns.tolist()
        ['percent', 'lower', 'upper']
        """
        estimates = pd.DataFrame(np.c_[self.params, self.conf_int(alpha)], self.model.exog_names)
        constant = "Intercept" if "Intercept" in estimates.index or self.model.formula else "const"
        return percent_effects(getattr(self.model, "_family", None), estimates, constant, theta)

    def _table_facts(self) -> dict[str, Any]:
        return {
            **effect_facts(self.model._schema),
            "cautions": [] if self.converged else ["not converged."],
            "Covariance": self._cov_label,
            "Correction": self.bias_correction or "none",
        }

    def _facts(self) -> tuple[dict[str, str], dict[str, str]]:
        """The two columns at the head of a summary."""
        left = {
            "Dep. Variable": self.model.endog_names,
            "Model": type(self.model).__name__,
            "Covariance Type": self._cov_label,
            "Converged": str(self.converged),
            "No. Iterations": str(self.mle_retvals["iterations"]),
        }
        if not np.isnan(getattr(self, "llf", np.nan)):
            left["Log-Likelihood"] = f"{self.llf:.7g}"
        right = {
            "No. Observations": f"{self.nobs:,}",
            "Rows Dropped": f"{len(self.dropped):,}",
            "Df Residuals": f"{self.df_resid:,}",
            **self._nodes,
            **cluster_facts(self._counts),
        }
        return left, right

    def _note_texts(self) -> list[str]:
        return [note.text for note in self._notes + self._cov_notes]

    def summary(
        self,
        yname: str | None = None,
        xname: list[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        slim: bool = False,
    ) -> Summary:
        """Summarise the fit, with its effects, its covariance and all that was dropped.

        Parameters
        ----------
        yname, xname, title : optional
            Other names for the outcome, the regressors and the table.
        alpha : float
            One minus the level of the intervals.
        slim : bool
            Keep only the main facts above the table. The notes below it stay.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            Print it, or call ``as_html()`` or ``as_latex()``.
        """
        left, right = self._facts()
        left["Dep. Variable"] = yname or left["Dep. Variable"]
        if check_flag("slim", slim):
            left, right = ({k: v for k, v in side.items() if k in SLIM} for side in (left, right))
        sides = [[(f"{name}:", [value]) for name, value in side.items()] for side in (left, right)]
        out = Summary(self._note_texts())
        title = title or f"{self.model._title} Results"
        out.add_table_2cols(self, title, *sides, yname=yname, xname=xname)
        if len(self.params):
            out.add_table_params(self, yname=yname, xname=xname, alpha=alpha, use_t=self.use_t)
        return out

    def summary2(
        self,
        yname: str | None = None,
        xname: list[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        float_format: str = "%.4f",
    ) -> Summary2:
        """The same as ``summary``, in statsmodels' layout whose tables are frames."""
        left, right = self._facts()
        left["Dep. Variable"] = yname or left["Dep. Variable"]
        table = pd.DataFrame()
        if len(self.params):
            table = summary_params(self, xname=xname, alpha=alpha, use_t=self.use_t)
        title = title or f"{self.model._title} Results"
        return frame_summary(title, {**left, **right}, table, self._note_texts(), float_format)
