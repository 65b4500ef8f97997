"""Poisson pseudo-likelihood with absorbed effects."""

from dyadic_econ._base.absorbed_model import AbsorbedModel
from dyadic_econ._base.model import WEIGHTS_AND_OFFSET
from dyadic_econ._base.ppml_results import PPMLResults
from dyadic_econ._design.checks import check_nonnegative, check_varies
from dyadic_econ._design.design import Design
from dyadic_econ._estimate.estimate import Estimator
from dyadic_econ._estimate.features import Feature
from dyadic_econ._index.estimator import IndexEstimator
from dyadic_econ._solver.families import Poisson
from dyadic_econ._util.saved import saved


@saved("ppml estimator")
class PPMLEstimator(IndexEstimator):
    """The Poisson likelihood, for flows of which only the mean need be right."""

    takes_exposure = True

    @property
    def supports(self) -> frozenset[Feature]:
        return super().supports | {Feature.GRAVITY}


@saved("ppml model")
class DyadicPPML(AbsorbedModel):
    """The gravity model, by Poisson pseudo-likelihood. ``de.ppml`` is its ``from_formula``.

    The parameters are those of `DyadicOLS`. The outcome is any flow of zero or more. It also takes
    ``exposure``, whose logarithm is added to the offset.

    Notes
    -----
    The mean is ``exp(x @ beta + effects + offset)``. Only the mean need be right, so the default
    covariance is ``HC0``.

    References
    ----------
    Cite Santos Silva and Tenreyro (2006) for the estimator, Correia, Guimarães and Zylkin (2019)
    for separation, and Weidner and Zylkin (2021) for the three-way correction and its errors.

    Examples
    --------
    >>> import dyadic_econ as de
    >>> formula = "flights ~ log(distance) + sender(origin) + receiver(destination)"
    >>> res = de.ppml(formula, de.datasets.load_flights()).fit(cov_type="dyadic")
    >>> bool(res.params["log(distance)"] < 0)
    True
    """

    _row_options = (*WEIGHTS_AND_OFFSET, "exposure")
    _results_class = PPMLResults

    def _prepare(self, design: Design) -> tuple[Estimator, Design]:
        check_nonnegative(design)
        check_varies(design)
        return PPMLEstimator(title="Dyadic PPML", family=Poisson()), design
