"""The negative binomial, whose variance is mean + alpha * mean**2."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special
from statsmodels.genmod import families

from dyadic_econ._base.absorbed_model import AbsorbedModel
from dyadic_econ._design import checks
from dyadic_econ._design.design import Design
from dyadic_econ._estimate.estimate import Estimator
from dyadic_econ._index.estimator import IndexEstimator
from dyadic_econ._solver.families import ExtraDerivatives, LogLink, Poisson, RowLikelihood
from dyadic_econ._solver.fit import Fit
from dyadic_econ._solver.newton import maximise
from dyadic_econ._solver.problem import Problem
from dyadic_econ._solver.weighting import Weighting
from dyadic_econ._util.saved import saved
from dyadic_econ._util.typing import Floats
from dyadic_econ.errors import DataWarning, EstimationError

LEAST_EXCESS = 1e-4  # if the variance is within this share of the mean, the model is Poisson
ROUGH = 0.01  # after a last step this short, a log-likelihood has all but stopped rising
AT_ZERO = (
    "alpha runs to zero: given the effects, the outcome varies no more than a Poisson count does. "
    "Use de.ppml, which is this model at alpha = 0."
)


@saved("negative binomial family")
class NegativeBinomial(LogLink):
    name, canonical = "negativebinomial", True
    extra_names, positive, extras = ("alpha",), (True,), np.ones(1)

    @property
    def peer(self) -> Any:
        return families.NegativeBinomial(alpha=float(self.extras[0]))

    @np.errstate(all="ignore")
    def evaluate(
        self, y: Floats, weights: Floats, eta: Floats, observed: bool = False
    ) -> RowLikelihood:
        alpha, mean = self.extras[0], np.exp(eta)
        ratio = 1 + alpha * mean  # of the variance to the mean
        terms = _terms(y, mean, alpha)
        return RowLikelihood.of(
            mean, (y - mean) / ratio, mean / ratio * (1 + alpha * y) / ratio, terms, weights
        )

    def by_row(self, y: Floats, weights: Floats, eta: Floats, kinds: Weighting) -> Floats:
        alpha, positive = self.extras[0], np.flatnonzero(y)  # a zero has no constant
        out = _terms(y, self.mean(eta), alpha)
        out[positive] -= special.betaln(1 / alpha, y[positive] + 1) + np.log(
            y[positive] + 1 / alpha
        )
        return weights * out

    def extra_derivatives(self, y: Floats, weights: Floats, eta: Floats) -> ExtraDerivatives:
        # The derivatives are simplest in theta = 1 / alpha.
        theta, mean = 1 / self.extras[0], self.mean(eta)
        gap, positive = (mean - y) / (theta + mean), np.flatnonzero(y)
        s, information = gap - np.log1p(mean / theta), (gap - mean / theta) / (theta + mean)
        s[positive] += special.digamma(theta + y[positive]) - special.digamma(theta)
        information[positive] += _trigamma(np.array([theta])) - _trigamma(theta + y[positive])
        mixed, s = theta**2 * weights * gap * mean / (theta + mean), weights * s
        total = theta**4 * (weights @ information) - 2 * theta**3 * s.sum()
        return ExtraDerivatives(-(theta**2) * s[:, None], mixed[:, None], np.array([[total]]))

    def check(self, y: Floats, weights: Floats, eta: Floats, final: bool) -> None:
        if self.extras[0] * self.mean(eta).max() < LEAST_EXCESS:
            raise EstimationError(AT_ZERO)


@np.errstate(divide="ignore", over="ignore")
def _terms(y: Floats, mean: Floats, alpha: float) -> Floats:
    """The part of the log-likelihood that holds the mean, in two terms that cannot cancel."""
    excess = alpha * mean
    # Adding one where y is zero changes nothing, but avoids zero times infinity.
    return -y * np.log1p(1 / (excess + (y == 0))) - np.log1p(excess) / alpha


def _trigamma(x: Floats) -> Floats:
    """Good to 1e-13, and positive twenty times faster than SciPy's."""
    out = sum(1 / (x + k) ** 2 for k in range(10))
    t = 1 / (x + 10)
    return out + t + t**2 / 2 + t**3 * np.polyval([5 / 66, -1 / 30, 1 / 42, -1 / 30, 1 / 6], t**2)


@saved("negative binomial estimator")
class NegativeBinomialEstimator(IndexEstimator):
    takes_exposure = True

    def solve(self, problem: Problem, guess: Floats | None = None) -> Fit:
        """The likelihood can have a peak at positive alpha, and yet be higher at zero."""
        fit = super().solve(problem, guess)
        if fit.converged:
            poisson = replace(fit.problem, family=Poisson())
            limit = maximise(poisson, fit.point, fit.local.basis.copy(), ROUGH).local.point
            if poisson.loglike(limit.eta) > fit.problem.loglike(fit.point.eta):
                raise EstimationError(AT_ZERO)
        return fit


@saved("negative binomial model")
class DyadicNegativeBinomial(AbsorbedModel):
    """The negative binomial with effects. ``de.negativebinomial`` calls its ``from_formula``.

    The parameters are those of `DyadicPPML`, without ``weights`` and ``var_weights``.

    Notes
    -----
    The mean is ``exp(x @ beta + effects + offset)``, and the variance ``mean + alpha * mean**2``.
    ``alpha`` is the last parameter, as in statsmodels. The estimates depend on the outcome's
    units, so use it only for counts.

    References
    ----------
    Cite Jochmans (2019) for ``trace`` and ``logdet``.

    Examples
    --------
    >>> import dyadic_econ as de
    >>> model = de.negativebinomial("weight ~ same_club + node(i, j)", de.datasets.load_karate())
    >>> model.fit().params.index.tolist()
    ['same_club', 'alpha']
    """

    _row_options = ("freq_weights", "sampling_weights", "offset", "exposure")

    def _prepare(self, design: Design) -> tuple[Estimator, Design]:
        checks.check_nonnegative(design)
        checks.check_varies(design)
        checks.refuse_names(design, NegativeBinomial.extra_names)
        if (design.y % 1).any():
            design = design.with_note(
                f"The outcome {design.schema.outcome} is not a count, and the negative binomial's "
                "estimates depend on its units. Those of ppml and of the Gamma family do not.",
                DataWarning,
            )
        title = "Dyadic Negative Binomial"
        return NegativeBinomialEstimator(title=title, family=NegativeBinomial()), design
