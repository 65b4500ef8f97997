"""Results of the pairwise-difference models."""

from typing import Any

from dyadic_econ._base.members import refused
from dyadic_econ._base.model import DyadicModel
from dyadic_econ._base.results import BaseResults
from dyadic_econ._estimate.features import Feature
from dyadic_econ._inference.inference import Inference
from dyadic_econ._pairwise.estimator import PairwiseEstimator
from dyadic_econ._util.saved import saved

NO_EFFECTS = refused(
    "predict", Feature.PREDICTION, "Not available: the effects are differenced out, not estimated."
)


def why_pairwise_lacks(estimator: PairwiseEstimator) -> str:
    """Why these models and their results lack members that the others have."""
    return (
        "a pairwise model estimates no effects, and has no fitted values and no true "
        f"likelihood. Use wald_test and influence_function, or fit {estimator.with_effects}"
    )


@saved("pairwise results")
class PairwiseResults(BaseResults):
    """Results of ``pairwise_logit``, ``pairwise_ols`` and ``pairwise_gmm``.

    Attributes
    ----------
    n_quadruples : int
        The number of quadruples whose four cells are observed.
    n_informative : int
        The number that the estimates rest on, each counted once.
    normalized_cov_params : pandas.DataFrame
        The inverse of the objective's curvature. Quadruples overlap, so it is no covariance.
    scale : float
        For least squares, the error variance: a quarter of the quadruples' mean squared residual.

    Examples
    --------
    >>> import dyadic_econ as de
    >>> flights = de.datasets.load_flights().query("origin < 'E' and destination < 'E'")
    >>> formula = "I(flights > 0) ~ log(distance) + sender(origin) + receiver(destination)"
    >>> res = de.pairwise_logit(formula, flights).fit()
    >>> res.n_informative < res.n_quadruples
    True
    """

    def _show(self, model: DyadicModel[Any], inference: Inference[Any]) -> None:
        super()._show(model, inference)
        self.n_quadruples = inference.estimate.n_quadruples
        self.n_informative = inference.estimate.n_informative

    @property
    def llf(self) -> float:
        """The objective at the estimates."""
        if self._estimate.objective is None:
            raise self._estimate.estimator.refusal(Feature.LIKELIHOOD, "llf", "wald_test")
        return self._estimate.objective

    def _facts(self) -> tuple[dict[str, str], dict[str, str]]:
        left, right = super()._facts()
        right["Quadruples"] = f"{self.n_quadruples:,}"
        if Feature.LEAST_SQUARES in self._estimate.supports:
            left["Objective"] = left.pop("Log-Likelihood")
        elif "Log-Likelihood" in left:
            right["Informative"] = f"{self.n_informative:,}"
            left["Share Informative"] = f"{100 * self.n_informative / self.n_quadruples:.3g}%"
        return left, right

    def _why_not(self, name: str) -> str:
        return why_pairwise_lacks(self._estimate.estimator)

    predict = get_effects = plot_effects = get_margeff = NO_EFFECTS
    fittedvalues = resid = property(NO_EFFECTS)

    lr_test = profile_conf_int = refused(
        "lr_test",
        Feature.LIKELIHOOD_RATIO,
        "Not available: the objective is not a true likelihood.",
    )
