"""The Tobit likelihood: normal errors, with sigma as an extra parameter, censored from below.

In go y and the index, and out come the derivatives in the index and in sigma. With a row's standard
deviation sd = sigma / sqrt(precision) and u = (y - eta) / sd,

    l = log(phi(u) / sd)    for a row that is observed,
    l = log(Phi(u))         for a row that is censored.
"""

from typing import Self

import numpy as np
from scipy import special

from dyadic_econ._solver.families import ExtraDerivatives, IdentityLink, RowLikelihood
from dyadic_econ._solver.weighting import Weighting
from dyadic_econ._util.saved import saved
from dyadic_econ._util.typing import Floats, Ints, Mask
from dyadic_econ.errors import EstimationError

LEAST_SPREAD = 1e-7  # a sigma below this share of the outcome's own is a perfect fit
EXACT_FIT = (
    "sigma runs to zero: the model fits the uncensored rows exactly. Use fewer effects or "
    "regressors."
)


@saved("normal family")
class Normal(IdentityLink):
    """A censored row's y is its limit. A row's error has the variance sigma**2 / precision."""

    name, canonical = "tobit", True
    extra_names, positive = ("sigma",), (True,)

    def __init__(self, sigma: float, censored: Mask, precision: Floats) -> None:
        self.extras, self.censored, self.precision = np.array([sigma]), censored, precision

    def take(self, rows: Ints) -> Self:
        return self.changed(censored=self.censored[rows], precision=self.precision[rows])

    def bound_direction(self, y: Floats) -> Floats:
        return -1.0 * self.censored

    def _in_standard_units(
        self, y: Floats, eta: Floats
    ) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        """Return sd, u, l, dl / du and -d2l / du2, each of shape (rows,)."""
        sd, censored = self.extras[0] / np.sqrt(self.precision), self.censored
        u = (y - eta) / sd
        terms, slope, curvature = -(u**2) / 2 - np.log(sd * np.sqrt(2 * np.pi)), -u, np.ones(len(u))
        limit = u[censored]
        terms[censored] = special.log_ndtr(limit)
        slope[censored] = hazard = np.sqrt(2 / np.pi) / special.erfcx(-limit / np.sqrt(2))
        curvature[censored] = np.clip(hazard * (hazard + limit), 0.0, 1.0)
        return sd, u, terms, slope, curvature

    @np.errstate(over="ignore", invalid="ignore")
    def evaluate(
        self, y: Floats, weights: Floats, eta: Floats, observed: bool = False
    ) -> RowLikelihood:
        sd, _, terms, slope, curvature = self._in_standard_units(y, eta)
        return RowLikelihood.of(
            eta, -slope / sd, curvature / sd**2, terms, weights / self.precision
        )

    def by_row(self, y: Floats, weights: Floats, eta: Floats, kinds: Weighting) -> Floats:
        return weights / self.precision * self._in_standard_units(y, eta)[2]

    def extra_derivatives(self, y: Floats, weights: Floats, eta: Floats) -> ExtraDerivatives:
        sd, u, _, slope, curvature = self._in_standard_units(y, eta)
        weights, sigma, uncensored = weights / self.precision, self.extras[0], ~self.censored
        score, cross = -(slope * u + uncensored) / sigma, (slope - curvature * u) / (sd * sigma)
        information = weights @ (curvature * u**2 - 2 * slope * u - uncensored) / sigma**2
        return ExtraDerivatives(
            (weights * score)[:, None], (weights * cross)[:, None], np.array([[information]])
        )

    def check(self, y: Floats, weights: Floats, eta: Floats, final: bool) -> None:
        if self.extras[0] < LEAST_SPREAD * self.unit(y) * np.sqrt(self.precision.min()):
            raise EstimationError(EXACT_FIT)
