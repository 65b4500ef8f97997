"""The results class of distribution regression. Each member is one call to a tool."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar, NoReturn

import pandas as pd

from dyadic_econ._base.members import of_inference
from dyadic_econ._base.model import DyadicModel
from dyadic_econ._base.results import BaseResults
from dyadic_econ._base.unavailable import missing_member
from dyadic_econ._base.wrapper import DyadicResults
from dyadic_econ._distribution import paths, report, single
from dyadic_econ._distribution.band import Band
from dyadic_econ._distribution.constancy import constancy_table
from dyadic_econ._distribution.counterfactual import Counterfactual
from dyadic_econ._distribution.inference import PathInference
from dyadic_econ._report import reprs
from dyadic_econ._report.rendering import Summary2
from dyadic_econ._util.messages import (
    check_choice,
)
from dyadic_econ._util.saved import saved
from dyadic_econ.errors import UnsupportedError


@saved("labelled paths")
class LabelledResults(DyadicResults):
    """For results that carry their own labels."""

    _wrap_attrs: ClassVar[dict[str, str]] = {}

    def cov_params(self) -> pd.DataFrame:
        """The joint covariance over terms and thresholds."""
        return self._results.cov_params()

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Pointwise intervals, indexed by term and threshold."""
        return self._results.conf_int(alpha)


@saved("distribution results")
class DistributionResults:
    """Results of ``distribution_regression``.

    Attributes
    ----------
    params, bse, tvalues, pvalues : pandas.DataFrame
        Thresholds by regressors; NaN where a coefficient cannot be estimated.
    grid : pandas.DataFrame
        For each threshold: ``quantile``, ``nobs``, ``n_informative``, ``converged`` and ``note``.
    omitted : dict
        The regressors that are NaN at every threshold, and why.

    Examples
    --------
    >>> import dyadic_econ as de
    >>> routes = de.datasets.load_flights().query("flights > 0")
    >>> formula = "flights ~ log(distance) + sender(origin) + receiver(destination)"
    >>> res = de.distribution_regression(formula, routes, quantiles=[0.25, 0.5, 0.75]).fit()
    >>> res.params.shape
    (3, 1)
    """

    def __init__(self, model: DyadicModel[None], inference: PathInference) -> None:
        self._show(model, inference)

    def _show(self, model: DyadicModel[None], inference: PathInference) -> None:
        """Set the attributes. They are copies, so that editing one changes no other result."""
        self._inference, estimate = inference, inference.estimate
        self.model, self.method, self.grid = model, estimate.method, estimate.grid.copy()
        self.nobs, self.df_resid, self.converged = (
            estimate.nobs,
            estimate.df_resid,
            estimate.converged,
        )
        self.dropped, self.omitted = estimate.dropped.copy(), dict(estimate.omitted)
        self.cov_type, self.cov_kwds = inference.cov_type, dict(inference.cov_kwds)
        self.small_sample, self.use_t = inference.small_sample, inference.use_t
        self.params, self.bse = estimate.labelled(), estimate.frame(inference.bse)
        self.tvalues = estimate.frame(inference.tvalues)
        self.pvalues = estimate.frame(inference.pvalues)

    # What it shares with the other results.
    get_robustcov_results = BaseResults.get_robustcov_results
    tidy, odds_ratios = BaseResults.tidy, BaseResults.odds_ratios
    node_influence, remove_data = BaseResults.node_influence, BaseResults.remove_data
    _saved_state, _restore_state = BaseResults._saved_state, BaseResults._restore_state

    @property
    def _as_named(self) -> PathInference:
        return self._inference

    def _shown(self) -> reprs.Shown:
        return reprs.of_results(type(self).__name__, self._inference)

    __repr__, _repr_html_ = reprs.as_text, reprs.as_html

    influence_function = of_inference(paths.influence_function)

    if not TYPE_CHECKING:  # or a type checker would accept any misspelling

        def __getattr__(self, name: str) -> Any:
            return missing_member(self, name, self._why_not)

    @property
    def llf(self) -> float:
        """The sum of the thresholds' log-likelihoods at the estimates."""
        estimate = self._inference.estimate
        return single.loglike(estimate.estimator, estimate.design, estimate.params)

    def _why_not(self, name: str) -> str:
        return "it belongs to one threshold's model. Use res.at(threshold)"

    @property
    def effective_clusters(self) -> pd.DataFrame | None:
        """For each threshold and regressor, as in the other models; None under ``nonrobust``."""
        counts = self._inference.effective_clusters()
        return None if counts is None else self._inference.estimate.frame(counts)

    def _wrapped(self) -> LabelledResults:
        return LabelledResults(self)

    def cov_params(self) -> pd.DataFrame:
        """The joint covariance over terms and thresholds."""
        return paths.cov_params(self._inference)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Pointwise intervals, indexed by term and threshold."""
        return paths.conf_int(self._inference, alpha)

    def bands(
        self, terms: Any = None, alpha: float = 0.05, reps: int = 10_000, seed: Any = 0
    ) -> Band:
        """A band that covers the chosen coefficients at every threshold at once.

        Parameters
        ----------
        terms : str or list of str, optional
            By default, every regressor.
        alpha : float
            One minus the band's level.
        reps : int
            Draws for the critical value.
        seed : int or Generator, optional
        """
        return paths.bands(self._inference, terms, alpha, reps, seed)

    def ratio(
        self,
        numerator: str,
        denominator: str,
        alpha: float = 0.05,
        reps: int = 10_000,
        seed: Any = 0,
    ) -> Band:
        """The ratio of two coefficients, by the delta method, with a band over the thresholds.

        It equals the ratio of the two regressors' effects on the conditional quantile.
        """
        return paths.ratio(self._inference, numerator, denominator, alpha, reps, seed)

    def test_constant(self, seed: Any = 0, reps: int = 10_000) -> pd.DataFrame:
        """Test that each coefficient is the same at every threshold where it is estimated.

        Parameters
        ----------
        seed : int or Generator, optional
        reps : int
            Draws for the p-value of ``sup_t``.

        Returns
        -------
        pandas.DataFrame
            For each regressor: ``sup_t``, the largest |t| among the differences from the first
            threshold, and its simulated ``sup_t_pvalue``; ``wald``, their quadratic form, with
            ``wald_pvalue`` and ``df``. Prefer ``sup_t`` when the thresholds are many.

        Warns
        -----
        CovarianceWarning
            Where a test would reject a true null too often, and the Wald p-value is then NaN.
            That happens when too few rows between thresholds carry the regressor, as with a rare
            dummy on a fine grid, or when the clusters are too few for the number of thresholds.
        """
        return constancy_table(self._inference, seed, reps)

    def at(self, threshold: float) -> Any:
        """The ordinary results of the binary model at one threshold of the grid."""
        return single.results_at(self._inference, threshold)

    def counterfactual(self, treated: Any, control: Any = None) -> Counterfactual:
        """Compare the outcome's distribution in two scenarios.

        Parameters
        ----------
        treated, control : frame
            The data's rows, with some regressors changed. ``control`` defaults to the data.
        """
        return Counterfactual(self._inference, treated, control)

    def plot(
        self,
        terms: Any = None,
        ax: Any = None,
        log: bool = False,
        label: str | None = None,
        alpha: float = 0.05,
        seed: Any = 0,
        x: str = "threshold",
    ) -> Any:
        """Draw coefficient paths, with the simultaneous band shaded and pointwise intervals dotted.

        ``terms``, ``alpha`` and ``seed`` are as in ``bands``, and ``ax``, ``log`` and ``label`` as
        in `Band.plot`. With ``x="quantile"``, the paths run over the thresholds' quantiles.
        """
        check_choice("x", x, ("threshold", "quantile"))
        band = self.bands(terms, alpha, seed=seed)
        if x == "quantile":
            frame = band.frame.rename(self.grid["quantile"].to_dict(), level=1)
            band = replace(band, frame=frame, _xlabel=f"Quantile of {self.model.endog_names}")
        return band.plot(ax, log, label)

    def summary(self, title: str | None = None, slim: bool = False) -> Summary2:
        """The coefficients at five thresholds, with notes on the rest. It is slim either way."""
        return report.summary(self._inference, title)

    summary2 = summary

    def _by_threshold(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Available for each threshold, from ``at``."""
        raise UnsupportedError("This belongs to one threshold's model: use res.at(threshold).")

    plot_influence = predict = t_test = wald_test = f_test = wald_test_terms = _by_threshold
    get_effects = get_margeff = lr_test = profile_conf_int = _by_threshold
    wild_test = delta_method = _by_threshold
