"""statsmodels' families and links, as likelihoods in the index.

In goes a statsmodels family, called the peer. Out comes a family for the solver. With the mean mu,
its derivative mu' in the index, and the variance function V, a row's score and expected information
are

    s = (y - mu) mu' / V(mu),    w = mu'**2 / V(mu).
"""

from functools import partial
from typing import Any

import numpy as np
from scipy import stats
from statsmodels.genmod import families
from statsmodels.genmod.families import links

from dyadic_econ._glm import tweedie
from dyadic_econ._glm.recognition import STEP, acts_as, central_difference, is_log, power_of
from dyadic_econ._solver.families import (
    Binary,
    Family,
    Gaussian,
    Logit,
    Poisson,
    Probit,
    RowLikelihood,
)
from dyadic_econ._solver.weighting import Weighting
from dyadic_econ._util.saved import saved
from dyadic_econ._util.typing import Floats, Mask

FIXED_SCALE = families.Binomial, families.Poisson, families.NegativeBinomial
# statsmodels derives these from its Logit link, so the most special come first.
THRESHOLDS = {links.CLogLog: stats.gumbel_l, links.LogLog: stats.gumbel_r}


def family_for(peer: Any) -> Family:
    """The compiled family, if there is one, so that de.glm agrees with de.logit and the like."""
    link, kind = peer.link, type(peer)
    if kind is families.Gaussian and _exponent(link) == 1:
        return Gaussian()
    if kind is families.Poisson and is_log(link):
        return Poisson()
    if kind is families.Binomial:
        if acts_as(link, links.Logit):
            return Logit()
        known = any(acts_as(link, each) for each in (*THRESHOLDS, links.CDFLink))
        if known and (distribution := _distribution(link)) is not None:
            return Probit() if distribution.name == "norm" else Threshold(peer)
    return Quasi(peer)


def _exponent(link: Any) -> float | None:
    """The power of a link eta = mu**power, or None for any other link."""
    return link.power if acts_as(link, links.Power) else None


def _distribution(link: Any) -> Any:
    """The SciPy distribution whose distribution function is the link's inverse, if it has one."""
    distribution = next((each for kind, each in THRESHOLDS.items() if isinstance(link, kind)), None)
    distribution = distribution or getattr(link, "dbn", None)
    return distribution if hasattr(distribution, "name") else None


@saved("threshold family")
class Threshold(Binary):
    """A binary outcome whose probability is any distribution function of the index."""

    name, concave = "binomial", False

    def __init__(self, peer: Any) -> None:
        self.peer = peer

    @property
    def _latent(self) -> Any:
        return _distribution(self.peer.link)

    def _hazards(self, eta: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """With F the distribution function: log F, log(1 - F), F' / F and F' / (1 - F)."""
        latent = self._latent
        with np.errstate(all="ignore"):
            log_p, log_q, density = latent.logcdf(eta), latent.logsf(eta), latent.logpdf(eta)
            return log_p, log_q, np.exp(density - log_p), np.exp(density - log_q)

    def evaluate(
        self, y: Floats, weights: Floats, eta: Floats, observed: bool = False
    ) -> RowLikelihood:
        log_p, log_q, hazard_1, hazard_0 = self._hazards(eta)
        with np.errstate(all="ignore"):
            if observed:
                bend = self.bend(eta)
                w = _by_outcome(y, hazard_1 * (hazard_1 - bend), hazard_0 * (hazard_0 + bend))
            else:
                w = hazard_1 * hazard_0
            s, terms = _by_outcome(y, hazard_1, -hazard_0), _by_outcome(y, log_p, log_q)
            return RowLikelihood.of(np.exp(log_p), s, np.nan_to_num(w), terms, weights)

    def by_row(self, y: Floats, weights: Floats, eta: Floats, kinds: Weighting) -> Floats:
        return weights * _by_outcome(y, *self._hazards(eta)[:2])

    def guess(self, y: Floats) -> Floats:
        return self._latent.ppf(0.2 + 0.6 * y)

    def bend(self, eta: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return central_difference(self._latent.logpdf, eta, STEP)

    def information_slope(self, eta: Floats) -> Floats:
        hazard_1, hazard_0 = self._hazards(eta)[2:]
        return 2 * self.bend(eta) - hazard_1 + hazard_0

    @np.errstate(all="ignore")
    def mean(self, eta: Floats, order: int = 0) -> Floats:
        if order < 2:
            return self._latent.pdf(eta) if order else self._latent.cdf(eta)
        bend = self.bend(eta)
        factor = bend if order == 2 else bend**2 + central_difference(self.bend, eta, 100 * STEP)
        return np.nan_to_num(self._latent.pdf(eta) * factor)


def _by_outcome(y: Floats, success: Floats, failure: Floats) -> Floats:
    """Return y * success + (1 - y) * failure, in which zero times infinity is zero."""
    return y * np.where(y > 0, success, 0.0) + (1 - y) * np.where(y < 1, failure, 0.0)


@saved("quasi family")
class Quasi(Family):
    """Any other family and link, of which the estimates use only the mean and the variance."""

    concave = False

    def __init__(self, peer: Any) -> None:
        self.peer, self.name = peer, type(peer).__name__
        self.power = power_of(peer.variance)
        self.dispersed = not isinstance(peer, FIXED_SCALE)
        self.is_log, self.exponent = is_log(peer.link), _exponent(peer.link)

    @property
    def relative(self) -> bool:  # type: ignore[override]
        """Under an inverse link, the index ranges as widely as the means do."""
        return (self.exponent or 0) < 0

    def covers(self, y: Floats) -> bool:
        """Whether the distribution can give these outcomes. The estimates do not need that."""
        return bool((self.power or 0) < 2 or y.all())

    @np.errstate(all="ignore")
    def mean(self, eta: Floats, order: int = 0) -> Floats:
        link = self.peer.link
        if self.is_log:
            return np.exp(eta)
        if self.exponent:
            factor = np.prod(1 / self.exponent - np.arange(order))
            return (
                factor * eta ** (1 / self.exponent - order) if factor else np.zeros(np.shape(eta))
            )
        if order < 2:
            return link.inverse_deriv(eta) if order else link.inverse(eta)
        if order == 2 and type(link).__module__ == links.__name__:
            return link.inverse_deriv2(eta)
        # The caller's own link may have inherited a second derivative that is not its own.
        step = STEP * 100 ** (order - 2) * np.abs(eta).clip(STEP, 1)
        return central_difference(partial(self.mean, order=order - 1), eta, step)

    @property
    def _ends_at_zero(self) -> bool:
        """Whether the mean turns back, or jumps, where the index passes zero."""
        return self.exponent not in (None, 1) or acts_as(self.peer.link, links.NegativeBinomial)

    def allows(self, eta: Floats) -> Mask:
        if self.exponent not in (None, 1, -1):
            return eta > 0
        mean, top = self.mean(eta), 1.0 if isinstance(self.peer, families.Binomial) else np.inf
        return (mean >= 0) & (mean <= top) if self.power != 0 else ~np.isnan(mean)

    def mean_at_edge(self, edge: Floats, eta: Floats) -> Floats:
        if not self._ends_at_zero:
            return self.mean(edge)
        limit = 0.0 if (self.exponent or 0) > 0 else np.copysign(np.inf, self.mean(eta))
        return np.where(edge * np.sign(eta) <= 0, limit, self.mean(edge))

    def _terms(self, y: Floats, mean: Floats) -> Floats:
        """The quasi-log-likelihood, which is NaN where the mean is not possible."""
        power = self.power
        if power is None:
            top = 1.0 if isinstance(self.peer, families.Binomial) else np.inf
            deviance = self.peer.resid_dev(y, mean) ** 2
            return np.where((mean > 0) & (mean < top), -deviance / 2, np.nan)
        if power == 0:
            return -((y - mean) ** 2) / 2
        logs = np.log(mean)
        first, second = (
            logs if k == power else np.exp((k - power) * logs) / (k - power) for k in (1, 2)
        )
        return y * first - second

    @np.errstate(all="ignore")
    def evaluate(
        self, y: Floats, weights: Floats, eta: Floats, observed: bool = False
    ) -> RowLikelihood:
        mean, power = self.mean(eta), self.power
        slope = mean if self.is_log else self.mean(eta, 1)
        variance = self.peer.variance(mean) if power is None else mean**power
        s, w = (y - mean) * slope / variance, slope**2 / variance
        if observed:
            if power is None:
                variance_slope = central_difference(self.peer.variance, mean, STEP * mean)
                log_variance_slope = variance_slope / variance
            else:
                log_variance_slope = power / mean if power else np.zeros(len(y))
            bend = 1.0 if self.is_log else self.mean(eta, 2) / slope
            w = w - s * (bend - slope * log_variance_slope)
        terms = self._terms(y, mean)
        if self.exponent not in (None, 1, -1):  # a square would hide an index of the wrong sign
            terms = np.where(eta > 0, terms, np.nan)
        return RowLikelihood.of(mean, s, w, terms, weights)

    @np.errstate(all="ignore")
    def by_row(self, y: Floats, weights: Floats, eta: Floats, kinds: Weighting) -> Floats:
        if not self.covers(y):
            return np.full(len(y), np.nan)
        if isinstance(self.peer, families.Binomial):
            mean = self.mean(eta)
            return weights * _by_outcome(y, np.log(mean), np.log1p(-mean))
        mean, precision = self.mean(eta), kinds.per_copy(weights)
        power = self.power or 0
        if isinstance(self.peer, families.Tweedie) and 1 < power < 2 and not self.peer.eql:
            per_copy = tweedie.log_density(y, mean, self.scale / precision, power)
        else:  # where statsmodels knows no density, it gives one NaN, or infinities
            per_copy = self.peer.loglike_obs(y, mean, precision, self.scale) + np.zeros(len(y))
        per_copy = np.where(np.isfinite(per_copy), per_copy, np.nan)
        return per_copy if kinds.copies is None else per_copy * kinds.copies

    @np.errstate(all="ignore")
    def bound_direction(self, y: Floats) -> Floats:
        """An outcome at or past a bound of the mean fits ever better as the index runs off."""
        middle = self.peer.link(np.array([0.5]))
        rising, out = np.sign(self.mean(middle, 1).item()), np.zeros(len(y))
        for direction in (-1.0, 1.0):
            bound = self.mean(np.array([direction * np.inf])).item()
            towards = direction * rising
            if np.isfinite(bound) and towards * (bound - 0.5) > 0:
                out[towards * (y - bound) >= 0] = direction
        return out

    def unit(self, y: Floats) -> float:
        if not self.exponent:
            return 1.0
        return float(np.abs(y).mean() ** self.exponent)

    def guess(self, y: Floats) -> Floats:
        if self.power == 0 and self.exponent == 1:
            return y
        # Nearer to the mean than any outcome, so that it is valid for every family.
        return self.peer.link((np.abs(y) + np.abs(y).mean()) / 2)
