"""The results class of every likelihood in one index. Each member is one call to a tool."""

import copy
from typing import Any

import numpy as np
import pandas as pd

from dyadic_econ._base.members import of_estimate, of_inference
from dyadic_econ._base.model import DyadicModel
from dyadic_econ._base.results import BaseResults
from dyadic_econ._estimate.features import Feature
from dyadic_econ._index.peers import statsmodels_family
from dyadic_econ._inference.inference import Inference, with_covariance
from dyadic_econ._tools import (
    comparisons,
    draws,
    effects,
    intervals,
    measures,
    network_test,
    plot_fit,
    prediction,
    ranking,
    ratios,
    residuals,
    score_test,
)
from dyadic_econ._tools.diagnostics import Influence
from dyadic_econ._tools.margins import MarginalEffects, marginal_effects
from dyadic_econ._util.messages import check_flag
from dyadic_econ._util.saved import saved
from dyadic_econ._util.typing import Floats
from dyadic_econ.errors import (
    UnsupportedError,
)


@saved("absorbed results")
class AbsorbedResults(BaseResults):
    """Results of the likelihoods with absorbed effects, such as ``logit`` and ``glm``.

    Attributes
    ----------
    bias_correction : str or None
        The correction that ``params`` carries.
    correction_kwds : dict or None
        Its options.
    params_uncorrected : pandas.Series
        The plain estimate. After Firth's correction it is NaN where none exists.
    k_constr : int
        The number of restrictions, after ``fit_constrained``.

    Examples
    --------
    >>> import dyadic_econ as de
    >>> flights = de.datasets.load_flights()
    >>> formula = "flights ~ log(distance) + sender(origin) + receiver(destination)"
    >>> res = de.ppml(formula, flights).fit(cov_type="dyadic")
    >>> res.dropped.value_counts().to_dict()
    {'no variation': 910}
    """

    def _show(self, model: DyadicModel[Any], inference: Inference[Any]) -> None:
        super()._show(model, inference)
        estimate = inference.estimate
        self.k_constr = estimate.k_constr
        self.params_uncorrected = estimate.params_uncorrected.copy()
        self.correction_kwds = copy.copy(estimate.estimator.correction_kwds)

    k_extra = of_estimate(
        lambda estimate: len(estimate.extra_names),
        "The number of parameters beside the slopes and the effects.",
    )
    family = of_estimate(
        lambda estimate: statsmodels_family(estimate.family),
        "statsmodels' family for this likelihood.",
    )

    llf = of_estimate(measures.llf)
    aic = of_estimate(measures.aic)
    bic = bic_llf = of_estimate(measures.bic)
    null = of_estimate(measures.null_means)
    llnull = of_estimate(measures.llnull)
    llr = of_estimate(measures.llr)
    llr_pvalue = of_inference(measures.llr_pvalue)
    prsquared = of_estimate(measures.prsquared)
    deviance = of_estimate(measures.deviance)
    null_deviance = of_estimate(measures.null_deviance)
    pearson_chi2 = of_estimate(measures.pearson_chi2)

    fittedvalues = mu = of_estimate(residuals.fitted_values)
    resid = resid_response = of_estimate(residuals.response)
    resid_pearson = of_estimate(residuals.pearson)
    resid_deviance = resid_dev = of_estimate(residuals.deviance)
    resid_working = of_estimate(residuals.working)
    resid_generalized = of_estimate(residuals.generalized)
    resid_anscombe = resid_anscombe_scaled = of_estimate(
        lambda estimate: residuals.anscombe(estimate, estimate.scale),
        "Residuals transformed to be nearly normal.",
    )
    resid_anscombe_unscaled = of_estimate(
        lambda estimate: residuals.anscombe(estimate, 1.0),
        "The same, without dividing by the error's standard deviation.",
    )

    def llf_scaled(self, scale: float | None = None) -> float:
        """The log-likelihood, with this error variance if the model has one."""
        return measures.llf_scaled(self._estimate, scale)

    def info_criteria(self, crit: str, dk_params: int = 0) -> float:
        """``"aic"``, ``"bic"``, ``"aicc"`` or ``"hqic"``, counting the effects and any more."""
        return measures.info_criteria(self._estimate, crit, dk_params)

    def pseudo_rsquared(self, kind: str = "cs") -> float:
        """Cox and Snell's pseudo R-squared (``"cs"``), or McFadden's (``"mcf"``)."""
        return measures.pseudo_rsquared(self._estimate, kind)

    def pred_table(self, threshold: float = 0.5) -> Floats:
        """Count the rows kept by their outcome (down the side) and their predicted outcome."""
        return measures.pred_table(self._estimate, threshold)

    def predict(
        self,
        exog: Any = None,
        which: str = "mean",
        *,
        transform: bool = True,
        offset: Any = None,
        exposure: Any = None,
        sender: Any = None,
        receiver: Any = None,
        linear: bool | None = None,
    ) -> pd.Series:
        """Predict the outcome, or the index.

        Parameters
        ----------
        exog : frame, optional
            New rows, with the formula's columns. By default, the rows kept. For a model made from
            arrays, a matrix like its ``exog``.
        which : {"mean", "linear"}
            The outcome's scale, or the index.
        transform : bool
            If false, ``exog`` holds the regressors' own columns, and the formula is not applied.
        offset, exposure : str, array or number, optional
            Another offset or exposure. By default, the column that the model was given.
        sender, receiver : array, optional
            The new rows' ids, if they are not columns of ``exog``.
        linear : bool, optional
            statsmodels 0.14's spelling of ``which="linear"``.
        Returns
        -------
        pandas.Series
            The limit (0 or 1) where the outcome is perfectly predicted. NaN where a value is
            missing, a node or category is unseen, or the data do not identify the prediction.

        Examples
        --------
        >>> import dyadic_econ as de
        >>> formula = "flights ~ log(distance) + sender(origin) + receiver(destination)"
        >>> res = de.ppml(formula, de.datasets.load_flights()).fit()
        >>> route = {"origin": ["BOS", "Atlantis"], "destination": "SFO", "distance": 4340.0}
        >>> res.predict(route).notna().tolist()
        [True, False]
        """
        return prediction.predict(
            self._estimate,
            exog,
            which,
            transform=transform,
            offset=offset,
            exposure=exposure,
            sender=sender,
            receiver=receiver,
            linear=linear,
        )

    def get_effects(self, se: bool = False) -> dict[str, pd.DataFrame]:
        """Return the estimated effects.

        Within each connected component, sender and receiver effects have the same sum, and
        contest effects sum to zero. Levels without a finite estimate are left out.

        Parameters
        ----------
        se : bool
            Whether to add standard errors. Scores sum to zero within a node, so under a clustered
            covariance the effects' own errors are clustered by pair; ``attrs["note"]`` says so.

        Returns
        -------
        dict of pandas.DataFrame
            From ``"sender"``, ``"receiver"``, ``"node"``, ``"versus"`` or an absorbed term's text
            to a frame indexed by level, with ``effect``, ``bse`` if asked for, and ``component``
            if there are several. Contest effects come as a ranking. With ``small_sample``, ``df``
            holds the degrees of freedom that go with each error. Absorbed slopes have a frame for
            each variable, under a key such as ``"absorb(a)[[x]]"``, with NaN where a level has
            none.

        Examples
        --------
        >>> import dyadic_econ as de
        >>> formula = "flights ~ log(distance) + sender(origin) + receiver(destination)"
        >>> res = de.ppml(formula, de.datasets.load_flights()).fit()
        >>> res.get_effects()["sender"]["effect"].idxmax()
        'ATL'
        """
        return effects.get_effects(self._inference, se)

    def plot_effects(
        self, term: str | None = None, ax: Any = None, alpha: float = 0.05, top: int | None = 40
    ) -> Any:
        """Draw the effects in order, with their confidence intervals.

        Parameters
        ----------
        term : str, optional
            A key of ``get_effects``. By default, the first.
        ax : matplotlib axis, optional
        alpha : float
            One minus the level of the intervals.
        top : int or None
            Draw at most this many, shared among the components; None draws all.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import dyadic_econ as de
        >>> games = de.datasets.load_football()
        >>> res = de.logit("result ~ home + versus(home_team, away_team)", games).fit()
        >>> figure = res.plot_effects(top=20)
        """
        return effects.plot(self.get_effects(se=True), term, ax, alpha, top)

    def ranking(
        self, alpha: float = 0.05, simultaneous: bool = False, effect: str | None = None
    ) -> pd.DataFrame:
        """Rank the nodes by their effects, with an interval for each rank.

        Parameters
        ----------
        alpha : float
            One minus the level of the intervals, which follow the fit's covariance.
        simultaneous : bool
            Whether the intervals cover every node's rank at once, or each on its own.
        effect : str, optional
            A key of ``get_effects``. By default, the effects of ``versus`` or ``node``.

        Returns
        -------
        pandas.DataFrame
            By node: ``estimate``, ``std_err``, ``rank`` (1 for the largest), the ``best`` and the
            ``worst`` rank that the data allow, and the ``component`` within which they hold. A node
            that the fit dropped is listed at infinity. ``de.coefplot`` draws the frame.

        References
        ----------
        Cite Mogstad, Romano, Shaikh and Wilhelm (2024).

        Examples
        --------
        >>> import dyadic_econ as de
        >>> games = de.datasets.load_football().query("division == 'English Premier League'")
        >>> res = de.logit("result ~ home + versus(home_team, away_team)", games).fit("HC0")
        >>> res.ranking()[["rank", "best", "worst"]].loc["Chelsea"].tolist()
        [1, 1, 6]
        """
        return ranking.ranking(self._inference, alpha, simultaneous, effect)

    def simulate(self, reps: int = 1, seed: Any = None) -> pd.DataFrame:
        """Draw outcomes from the fit, independently for each row.

        Parameters
        ----------
        reps : int
            The number of draws.
        seed : int or Generator, optional
            It gives each row the same draws, whatever the order of the rows.

        Returns
        -------
        pandas.DataFrame
            A column for each draw, on the data's index. A perfectly predicted row keeps its
            outcome, and any other row that the fit did not use is NaN.

        Examples
        --------
        >>> import dyadic_econ as de
        >>> res = de.logit("link ~ same_club + node(i, j)", de.datasets.load_karate()).fit()
        >>> res.simulate(reps=3, seed=0).shape
        (561, 3)
        """
        return draws.simulate(self._estimate, reps, seed)

    def network_test(
        self,
        statistics: Any = network_test.BOTH,
        reps: int = 999,
        seed: Any = None,
        n_jobs: int | None = 1,
        *,
        time: str | None = None,
    ) -> pd.DataFrame:
        """After a logit or a probit, test for patterns among the links that it does not explain.

        Networks are drawn from the fit, and each is fitted again.

        Parameters
        ----------
        statistics : str or list of str
            ``"reciprocity"`` counts mutual pairs, and is left out by default if the rows are not
            directed. ``"transitivity"`` counts links that close a path of two steps, or triangles.
        reps : int
            The number of draws.
        seed : int or Generator, optional
        n_jobs : int
            The number of joblib workers, which does not change the result.
        time : str, optional
            In a panel, the column of periods, over which the counts are summed. By default, the one
            that the effects use.

        Returns
        -------
        pandas.DataFrame
            By statistic: the ``observed`` and the ``expected`` count, their standardised difference
            as ``statistic``, and its two-sided ``pvalue``.

        Examples
        --------
        >>> import dyadic_econ as de
        >>> res = de.logit("link ~ same_club + node(i, j)", de.datasets.load_karate()).fit()
        >>> res.network_test(reps=19, seed=0)["observed"].to_dict()
        {'transitivity': 45.0}
        """
        return network_test.network_test(self._estimate, statistics, reps, seed, n_jobs, time)

    def plot_fit(
        self,
        reps: int = 100,
        seed: Any = 0,
        alpha: float = 0.05,
        *,
        time: str | None = None,
        ax: Any = None,
    ) -> Any:
        """Draw the network's degrees, shared partners and distances against draws from the fit.

        The draws are not fitted again, so the bands are wide. For a test, use ``network_test``.

        Parameters
        ----------
        reps, seed, time
            As for ``network_test``.
        alpha : float
            The share of the draws that a band leaves out, at each value.
        ax : matplotlib axes, optional
            Four for directed links, and otherwise three.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import dyadic_econ as de
        >>> res = de.logit("link ~ same_club + node(i, j)", de.datasets.load_karate()).fit()
        >>> figure = res.plot_fit(reps=20)
        """
        return plot_fit.plot_fit(self._estimate, reps, seed, alpha, time, ax)

    def get_margeff(
        self,
        at: str = "overall",
        method: str = "dydx",
        atexog: Any = None,
        dummy: bool = False,
        count: bool = False,
        variables: Any = None,
    ) -> MarginalEffects:
        """Marginal effects under the fit's covariance, corrected for bias if the fit is.

        By default, each is the effect of one column with the others held fixed, as in statsmodels.
        With ``variables``, each is the whole effect of a variable, through every term it enters.

        Parameters
        ----------
        at : {"overall", "mean", "median", "zero", "all"}
            Average over the rows, evaluate at one point, or give every kept row's own effect.
        method : {"dydx", "eyex", "dyex", "eydx"}
            A derivative, an elasticity or a semi-elasticity.
        atexog : dict, optional
            Values at which to hold some columns, by name or position; or, with ``variables``, some
            variables.
        dummy : bool
            Give the change from 0 to 1 for columns of zeros and ones.
        count : bool
            Give the average change of one unit for columns of counts.
        variables : str or list of str, optional
            Columns of the data. A number gets its derivative, a truth value its change from false
            to true, and a category the change from its reference level to each other level.

        Returns
        -------
        MarginalEffects

        Examples
        --------
        >>> import dyadic_econ as de
        >>> model = de.logit("link ~ same_club + node(i, j)", de.datasets.load_karate())
        >>> model.fit(bias_correction="analytic").get_margeff(dummy=True).margeff.round(1)
        array([0.2])
        """
        return marginal_effects(self._inference, at, method, atexog, dummy, count, variables)

    def get_prediction(
        self,
        exog: Any = None,
        transform: bool = True,
        *,
        which: str = "mean",
        offset: Any = None,
        exposure: Any = None,
        sender: Any = None,
        receiver: Any = None,
        weights: Any = None,
        row_labels: Any = None,
        average: bool = False,
        agg_weights: Any = None,
        linear: bool | None = None,
    ) -> intervals.Prediction:
        """Predictions with their intervals, which include the uncertainty of the effects.

        The errors are under the fit's covariance. As for ``get_effects``, they are lower bounds
        if a node's rows share a shock.

        Parameters
        ----------
        exog, transform, which, offset, exposure, sender, receiver
            As in ``predict``.
        weights : array, optional
            For least squares, the new rows' precision, which sets the interval for an outcome. By
            default, the column that the model was given as ``weights``.
        row_labels : array, optional
            Another index for ``summary_frame``.
        average : bool
            Give one prediction, the mean over the rows.
        agg_weights : array, optional
            The weights in that mean. By default, any frequency and sampling weights.
        linear : bool, optional
            statsmodels 0.14's spelling of ``which="linear"``.
        Returns
        -------
        Prediction

        Examples
        --------
        >>> import dyadic_econ as de
        >>> formula = "flights ~ log(distance) + sender(origin) + receiver(destination)"
        >>> res = de.ppml(formula, de.datasets.load_flights()).fit()
        >>> route = {"origin": "BOS", "destination": "SFO", "distance": 4340.0}
        >>> res.get_prediction(route).summary_frame().columns.tolist()
        ['mean', 'mean_se', 'mean_ci_lower', 'mean_ci_upper']
        """
        return intervals.get_prediction(
            self._inference,
            exog,
            prediction.read_which(which, linear),
            weights,
            row_labels,
            average,
            agg_weights,
            transform=transform,
            offset=offset,
            exposure=exposure,
            sender=sender,
            receiver=receiver,
        )

    def get_distribution(self, exog: Any = None, *, weights: Any = None, **options: Any) -> Any:
        """The outcome's distribution under the model, from SciPy.

        ``weights`` is as in ``get_prediction``, and the other options are those of ``predict``.
        """
        return prediction.distribution(self._estimate, exog, weights, **options)

    def get_hat_matrix_diag(self, observed: bool = True) -> Floats:
        """Each row's leverage, effects included, under the observed or the expected information."""
        return self.get_influence(observed).hat_matrix_diag

    def get_influence(self, observed: bool = True) -> Influence:
        """Each row's leverage, studentised residual and Cook's distance, with the effects included.

        Parameters
        ----------
        observed : bool
            Whether to use the observed information, which matters only for probit.

        Returns
        -------
        Influence

        Examples
        --------
        >>> import dyadic_econ as de
        >>> res = de.ols("weight ~ same_club + node(i, j)", de.datasets.load_karate()).fit()
        >>> float(res.get_influence().hat_matrix_diag.sum().round(6))  # the number of parameters
        35.0
        """
        return Influence(self._estimate, observed, self)

    def compare_lr_test(
        self, restricted: Any, large_sample: bool = False
    ) -> comparisons.Comparison:
        """Test a smaller model on the same rows against this one, by the likelihood ratio.

        Returns
        -------
        tuple
            The statistic, its p-value and its degrees of freedom.
        """
        if check_flag("large_sample", large_sample):
            raise UnsupportedError("For a robust comparison, use wald_test.")
        return comparisons.by_likelihood(self._inference, restricted)

    def score_test(
        self,
        exog_extra: Any = None,
        hypothesis: str = "joint",
        cov_type: str | None = None,
        cov_kwds: dict[str, Any] | None = None,
        observed: bool = True,
    ) -> comparisons.Comparison:
        """Test for more regressors, or test the constraints, without fitting the larger model.

        Parameters
        ----------
        exog_extra : array, frame or column names, optional
            The regressors to test. Leave it out after ``fit_constrained``.
        hypothesis : {"joint"}
        cov_type, cov_kwds : optional
            By default, the fit's covariance.
        observed : bool
            Whether to use the observed information, which matters only for probit.

        Returns
        -------
        tuple
            The chi-squared statistic, its p-value and its degrees of freedom.
        """
        self._estimate.require(Feature.LEVERAGE, "score_test")
        if hypothesis != "joint":
            raise UnsupportedError("Only the joint test is offered. Test each column on its own.")
        inference = self._inference
        if cov_type:
            inference = with_covariance(
                self._estimate, cov_type, inference.asked_t, **cov_kwds or {}
            )
        return score_test.score_test(inference, exog_extra, check_flag("observed", observed))

    def lr_test(self, r_matrix: Any) -> ratios.LikelihoodRatioTest:
        """Test linear restrictions by the ratio of the likelihood that was maximised.

        Parameters
        ----------
        r_matrix : str, array or tuple
            As for ``wald_test``.

        Returns
        -------
        LikelihoodRatioTest
            With ``statistic``, ``pvalue`` and ``df``.

        Examples
        --------
        >>> import dyadic_econ as de
        >>> model = de.logit("link ~ same_club + node(i, j)", de.datasets.load_karate())
        >>> model.fit(bias_correction="trace").lr_test("same_club = 0").pvalue < 0.01
        True
        """
        return ratios.lr_test(self._as_named, r_matrix)

    def profile_conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """The values of each slope that ``lr_test`` does not reject at level ``alpha``.

        Examples
        --------
        >>> import dyadic_econ as de
        >>> model = de.logit("link ~ same_club + node(i, j)", de.datasets.load_karate())
        >>> model.fit(bias_correction="trace").profile_conf_int().shape
        (1, 2)
        """
        return ratios.profile_conf_int(self._as_named, alpha)

    def _facts(self) -> tuple[dict[str, str], dict[str, str]]:
        left, right = super()._facts()
        if np.isfinite(getattr(self, "prsquared", np.nan)):
            left["LL-Null"] = f"{self.llnull:.7g}"
            right["Pseudo R-squared"] = f"{self.prsquared:.4f}"
        if not self._estimate.is_linear and hasattr(self, "deviance"):
            left["Deviance"] = f"{self.deviance:.7g}"
        if self._estimate.family.dispersed:
            right["Scale"] = f"{self._estimate.dispersion:.5g}"
        if self.bias_correction:
            right["Bias Correction"] = self.bias_correction
        return left, right
