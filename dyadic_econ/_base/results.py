"""The results class of every model with one coefficient for each regressor.

It holds an Inference, shows its parts under statsmodels' names, and hands each question to a tool.
"""

import copy
from collections.abc import Sequence
from dataclasses import replace
from operator import attrgetter
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
import pandas as pd
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.iolib.summary2 import summary_params
from statsmodels.stats.contrast import WaldTestResults

from dyadic_econ._base.members import of_inference
from dyadic_econ._base.model import DyadicModel
from dyadic_econ._base.unavailable import missing_member, usual_reason
from dyadic_econ._base.wrapper import DyadicResults
from dyadic_econ._inference.inference import Inference, with_covariance
from dyadic_econ._inference.notes import cluster_facts
from dyadic_econ._kernels.runtime import serial_blas
from dyadic_econ._report import reprs, tidy
from dyadic_econ._report.rendering import Summary, Summary2, frame_summary
from dyadic_econ._tools import hypotheses, node_influence, percent, row_influence
from dyadic_econ._tools.delta import delta_method
from dyadic_econ._tools.wild_test import wild_test
from dyadic_econ._util.elasticities import explains_elasticities
from dyadic_econ._util.messages import (
    check_flag,
)
from dyadic_econ._util.progress import clock
from dyadic_econ._util.saved import State
from dyadic_econ._util.typing import Floats
from dyadic_econ.errors import UnsupportedError

SLIM = {"Dep. Variable", "Model", "Covariance Type", "No. Observations", "Effective Clusters"}
SLIM |= {"R-squared", "Adj. R-squared", "Pseudo R-squared", "Bias Correction"}


class BaseResults(LikelihoodModelResults):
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

    def __init__(self, model: DyadicModel[Any], inference: Inference[Any]) -> None:
        self._show(model, inference)

    def _show(self, model: DyadicModel[Any], inference: Inference[Any]) -> None:
        """Set the attributes. They are copies, so that editing one changes no other result."""
        self._inference, estimate = inference, inference.estimate
        super().__init__(
            model, estimate.params.copy(), estimate.inverse_information.copy(), estimate.scale
        )
        self.nobs, self.df_model, self.df_resid = (
            estimate.nobs,
            estimate.df_model,
            estimate.df_resid,
        )
        self.converged, self.bias_correction = estimate.converged, estimate.correction
        self.mle_retvals = {"converged": estimate.converged, "iterations": estimate.iterations}
        self.dropped, self.omitted = estimate.dropped.copy(), dict(estimate.omitted)
        self.cov_type, self.cov_kwds = inference.cov_type, dict(inference.cov_kwds)
        self.small_sample, self.use_t = inference.small_sample, inference.use_t
        self.cov_params_default = inference.matrix.copy()
        self.df_resid_inference = copy.copy(inference.df)

    @property
    def _estimate(self) -> Any:
        return self._inference.estimate

    @property
    def _as_named(self) -> Inference[Any]:
        """The Inference under the model's exog_names, which statsmodels' users may replace."""
        names, estimate = list(self.model.exog_names or ()), self._estimate
        if names == estimate.names or len(names) != len(estimate.names):
            return self._inference
        return replace(self._inference, estimate=replace(estimate, names=names))

    def _wrapped(self) -> DyadicResults:
        return DyadicResults(self)

    def _shown(self) -> reprs.Shown:
        return reprs.of_results(type(self).__name__, self._inference)

    __repr__, _repr_html_ = reprs.as_text, reprs.as_html

    def _saved_state(self) -> State:
        shown = vars(type(self)(self.model, self._inference))
        others = {name: value for name, value in vars(self).items() if name not in shown}
        return {"model": self.model, "inference": self._inference, "attributes": others}

    def _restore_state(self, state: State) -> None:
        self._show(state["model"], state["inference"])
        self.__dict__.update(state["attributes"])

    def _why_not(self, name: str) -> str:
        return usual_reason(name, self.model)

    if not TYPE_CHECKING:  # or a type checker would accept any misspelling

        def __getattr__(self, name: str) -> Any:
            return missing_member(self, name, self._why_not)

    bse = of_inference(attrgetter("bse"), "The standard errors of the estimates.")
    tvalues = of_inference(
        attrgetter("tvalues"),
        "Each estimate over its standard error; NaN for a slope that a constraint fixes.",
    )
    pvalues = of_inference(attrgetter("pvalues"), "The two-sided p-values of ``tvalues``.")
    influence_function = property(
        lambda self: row_influence.influence_function(self._as_named),
        doc=row_influence.influence_function.__doc__,
    )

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
        counts = self._inference.effective_clusters()
        if counts is None:
            return None
        return pd.Series(
            counts, self._as_named.estimate.names, name="effective_clusters", copy=True
        )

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
        return node_influence.plot(self._inference, terms, top, ax, n_jobs)

    def cov_params(
        self,
        r_matrix: Any = None,
        column: Any = None,
        scale: Any = None,
        cov_p: Any = None,
        other: Any = None,
    ) -> Any:
        """The covariance of the parameters, or of ``r_matrix @ params``."""
        return hypotheses.cov_params(self._as_named, r_matrix, column, scale, cov_p, other)

    def t_test(self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None) -> Any:
        """Test each linear restriction on its own, as in statsmodels: ``t_test("x = -1")``."""
        return hypotheses.t_test(self._as_named, r_matrix, cov_p, use_t)

    def wald_test(
        self,
        r_matrix: Any,
        cov_p: Any = None,
        invcov: Any = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool | None = True,
    ) -> Any:
        """Test linear restrictions jointly, as in statsmodels: ``wald_test("x = 0, z = 0")``."""
        options = {"use_f": use_f, "df_constraints": df_constraints}
        return hypotheses.wald_test(self._as_named, r_matrix, cov_p, invcov, scalar, **options)

    def t_test_pairwise(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available; ``t_test`` takes any such contrast."""
        raise UnsupportedError(
            "Write the contrasts for t_test, as in 'g[T.b] = g[T.c], g[T.b] = 0'."
        )

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Sequence[tuple[str, Any]] | None = None,
        combine_terms: Sequence[str] | None = None,
        scalar: bool | None = True,
    ) -> WaldTestResults:
        """Test each term's columns jointly, as in statsmodels."""
        return hypotheses.wald_test_terms(
            self._inference, skip_single, extra_constraints, combine_terms
        )

    @clock()
    @serial_blas()
    def get_robustcov_results(
        self,
        cov_type: str = "HC1",
        use_t: bool | None = None,
        *,
        small_sample: bool = False,
        **cov_kwds: Any,
    ) -> DyadicResults:
        """Return the same estimates under another covariance, without refitting.

        Parameters
        ----------
        cov_type : str
            Any that ``fit`` takes.
        use_t : bool, optional
            Whether to use the t and F distributions. By default, as was asked for in ``fit``.
        small_sample : bool
            As in ``fit``. It does not carry over from there.
        **cov_kwds
            The covariance's options.

        Examples
        --------
        >>> import dyadic_econ as de
        >>> formula = "flights ~ log(distance) + sender(origin) + receiver(destination)"
        >>> res = de.ppml(formula, de.datasets.load_flights()).fit()
        >>> res.get_robustcov_results("cluster", groups="origin").cov_type
        'cluster'
        """
        use_t = self._inference.asked_t if use_t is None else use_t
        inference = with_covariance(
            self._inference.estimate, cov_type, use_t, small_sample=small_sample, **cov_kwds
        )
        return type(self)(self.model, inference)._wrapped()

    def node_influence(self, n_jobs: int | None = 1) -> pd.DataFrame:
        """The change in each slope if one node's rows were left out.

        The model is fitted again for each node, with the same bias correction. Under the
        jackknife, the changes are those of the plain estimate.

        Parameters
        ----------
        n_jobs : int
            The number of joblib workers.

        Returns
        -------
        pandas.DataFrame
            Nodes by coefficients: the estimate without the node, less the estimate with it. It is
            NaN, with a warning, where the other nodes do not identify the slope. A bipartite
            model's index has the side too, and a distribution regression's columns the threshold.

        Examples
        --------
        >>> import dyadic_econ as de
        >>> res = de.ols("weight ~ same_club + node(i, j)", de.datasets.load_karate()).fit()
        >>> res.node_influence().shape
        (34, 1)
        """
        return node_influence.node_influence(self._inference.estimate, n_jobs)

    def remove_data(self) -> None:
        """Drop everything with a value per row. Summaries, tests and predictions still work."""
        self._show(*self.model._without_data(self._inference))

    def conf_int(self, alpha: float = 0.05) -> Floats:
        """Wald confidence intervals at level ``1 - alpha``."""
        return self._inference.conf_int(alpha)

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """The coefficients as a frame, with their tests and intervals.

        Parameters
        ----------
        alpha : float
            One minus the level of the intervals.

        Returns
        -------
        pandas.DataFrame
            By term: ``estimate``, ``std_err``, ``df``, ``pvalue``, ``lower`` and ``upper``. ``df``
            is infinite for the normal distribution. A distribution regression's index has the
            threshold too.

        Examples
        --------
        >>> import dyadic_econ as de
        >>> res = de.logit("link ~ same_club + node(i, j)", de.datasets.load_karate()).fit()
        >>> res.tidy().columns.tolist()
        ['estimate', 'std_err', 'df', 'pvalue', 'lower', 'upper']
        """
        return tidy.coefficients(self._as_named, alpha)

    def wild_test(
        self,
        terms: Any = None,
        value: float = 0,
        reps: int = 9999,
        weights: str = "rademacher",
        alpha: float = 0.05,
        seed: Any = None,
    ) -> pd.DataFrame:
        """Test slopes by the wild cluster bootstrap, and invert the test for their intervals.

        Its intervals are narrower than those of ``small_sample=True``, and hold if the clusters
        are independent. The clusters are the covariance's: rows, pairs, or the groups of one
        grouping. It serves ``ols`` and the likelihoods with absorbed effects.

        Parameters
        ----------
        terms : str or list of str, optional
            Names, or linear restrictions such as ``"x + z = 1"``. Each is tested on its own. By
            default, every slope.
        value : float
            The value of each under the hypothesis.
        reps : int
            The number of draws. If there are no more vectors of weights than this, all are taken.
        weights : {"rademacher", "webb"}
            Random signs, or Webb's six values, which suit fewer than about ten clusters.
        alpha : float
            One minus the level of the intervals.
        seed : int or Generator, optional
            It gives the same answer for any order of the rows and any number of threads.

        Returns
        -------
        pandas.DataFrame
            As from ``tidy``. ``std_err`` is the jackknife's, and ``df`` is missing. An interval
            runs between the outermost values that are not rejected.

        References
        ----------
        Cite MacKinnon, Nielsen and Webb (2023).

        Examples
        --------
        >>> import dyadic_econ as de
        >>> res = de.logit("link ~ same_club + node(i, j)", de.datasets.load_karate()).fit("pair")
        >>> bool(res.wild_test("same_club", seed=0)["lower"].item() > 0)
        True
        """
        return wild_test(self._as_named, terms, value, reps, weights, alpha, seed)

    def delta_method(self, function: Any, alpha: float = 0.05) -> pd.DataFrame:
        """Estimate smooth functions of the coefficients, with errors under the fit's covariance.

        Parameters
        ----------
        function : str, function, or a list or dict of them
            An expression in the coefficients' names, such as ``"100 * (exp(x + z) - 1)"``, which
            may use NumPy's functions. A name with odd characters goes in backticks. Or a function
            that takes ``params`` and returns a number or a Series. A dict's keys name the rows.
        alpha : float
            One minus the level of the intervals.

        Returns
        -------
        pandas.DataFrame
            As from ``tidy``. The test is of zero, and the interval is symmetric. The degrees of
            freedom are those of the linear combination that the gradient gives.

        Examples
        --------
        >>> import dyadic_econ as de
        >>> formula = "flights ~ log(distance) + sender(origin) + receiver(destination)"
        >>> res = de.ppml(formula, de.datasets.load_flights()).fit()
        >>> res.delta_method({"twice as far": "2 ** `log(distance)`"}).index.tolist()
        ['twice as far']
        """
        return delta_method(self._as_named, function, alpha)

    def odds_ratios(self, alpha: float = 0.05) -> pd.DataFrame:
        """After a logit, the factor by which the odds grow when a regressor rises by one.

        Parameters
        ----------
        alpha : float
            One minus the level of the intervals.

        Returns
        -------
        pandas.DataFrame
            As from ``tidy``. The estimate and the ends of its interval are the exponentials of the
            coefficient's, and the test is of a ratio of one. ``std_err`` is the delta method's. An
            intercept's row holds the odds when every regressor is zero.

        Examples
        --------
        >>> import dyadic_econ as de
        >>> res = de.logit("link ~ same_club + node(i, j)", de.datasets.load_karate()).fit()
        >>> bool(res.odds_ratios().loc["same_club", "lower"] > 1)
        True
        """
        return tidy.odds_ratios(self._as_named, alpha)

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
        return percent.percent_effects(self._as_named, theta, alpha)

    def _facts(self) -> tuple[dict[str, str], dict[str, str]]:
        """The two columns at the head of a summary."""
        left = {
            "Dep. Variable": self.model.endog_names,
            "Model": type(self.model).__name__,
            "Covariance Type": self._inference.label,
            "Converged": str(self.converged),
            "No. Iterations": str(self.mle_retvals["iterations"]),
        }
        if not np.isnan(getattr(self, "llf", np.nan)):
            left["Log-Likelihood"] = f"{self.llf:.7g}"
        right = {
            "No. Observations": f"{self.nobs:,}",
            "Rows Dropped": f"{len(self.dropped):,}",
            "Df Residuals": f"{self.df_resid:,}",
            **self._estimate.nodes,
            **cluster_facts(self._inference.counts),
        }
        return left, right

    def _summarised(self) -> Any:
        """The results whose coefficients a summary lists."""
        return self

    def _note_texts(self) -> list[str]:
        return [note.text for note in self._inference.all_notes()]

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
            left, right = ({k: v for k, v in facts.items() if k in SLIM} for facts in (left, right))
        columns = [
            [(f"{name}:", [value]) for name, value in facts.items()] for facts in (left, right)
        ]
        out = Summary(self._note_texts())
        title = title or f"{self._estimate.estimator.title} Results"
        out.add_table_2cols(self, title, *columns, yname=yname, xname=xname)
        if len(self.params):
            out.add_table_params(self._summarised(), yname, xname, alpha, self.use_t)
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
            table = summary_params(self._summarised(), xname=xname, alpha=alpha, use_t=self.use_t)
        title = title or f"{self._estimate.estimator.title} Results"
        return frame_summary(title, {**left, **right}, table, self._note_texts(), float_format)
