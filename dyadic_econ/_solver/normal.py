"""The normal likelihood with its spread as an extra parameter, and perhaps censored from below."""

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

    def _parts(self, y: Floats, eta: Floats) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        """Each row's spread and standardised error u, and its likelihood's two derivatives in u."""
        spread, low = self.extras[0] / np.sqrt(self.precision), self.censored
        u = (y - eta) / spread
        terms, slope, bend = -(u**2) / 2 - np.log(spread * np.sqrt(2 * np.pi)), -u, np.ones(len(u))
        edge = u[low]
        terms[low] = special.log_ndtr(edge)
        slope[low] = hazard = np.sqrt(2 / np.pi) / special.erfcx(-edge / np.sqrt(2))
        bend[low] = np.clip(hazard * (hazard + edge), 0.0, 1.0)
        return spread, u, terms, slope, bend

    @np.errstate(over="ignore", invalid="ignore")
    def evaluate(
        self, y: Floats, weights: Floats, eta: Floats, observed: bool = False
    ) -> RowLikelihood:
        spread, _, terms, slope, bend = self._parts(y, eta)
        return RowLikelihood.of(
            eta, -slope / spread, bend / spread**2, terms, weights / self.precision
        )

    def by_row(self, y: Floats, weights: Floats, eta: Floats, kinds: Weighting) -> Floats:
        return weights / self.precision * self._parts(y, eta)[2]

    def extra_derivatives(self, y: Floats, weights: Floats, eta: Floats) -> ExtraDerivatives:
        spread, u, _, slope, bend = self._parts(y, eta)
        weights, sigma, seen = weights / self.precision, self.extras[0], ~self.censored
        s, mixed = -(slope * u + seen) / sigma, (slope - bend * u) / (spread * sigma)
        information = weights @ (bend * u**2 - 2 * slope * u - seen) / sigma**2
        return ExtraDerivatives(
            (weights * s)[:, None], (weights * mixed)[:, None], np.array([[information]])
        )

    def check(self, y: Floats, weights: Floats, eta: Floats, final: bool) -> None:
        if self.extras[0] < LEAST_SPREAD * self.unit(y) * np.sqrt(self.precision.min()):
            raise EstimationError(EXACT_FIT)
