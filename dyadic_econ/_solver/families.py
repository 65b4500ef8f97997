"""What the solver needs of a likelihood, and the four likelihoods that are compiled.

In go the outcome y, the weights and the index eta, each of shape (rows,). Out come each row's mean
mu, score s = dl / d eta and information w = -d2l / d eta2, where l is its weighted log-likelihood.

To add a family, subclass Family and write evaluate, by_row, guess and mean. normal.py is an
example.
"""

import copy
from abc import ABC, abstractmethod
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import special

from dyadic_econ._kernels import families, runtime
from dyadic_econ._solver.weighting import Weighting
from dyadic_econ._util.saved import saved
from dyadic_econ._util.typing import Floats, Ints, Mask

ROUNDING = 1e-13  # of the sum of the sizes of a log-likelihood's terms
THIRD_STEP = 1e-3  # for a third derivative; a smaller one would magnify the second's rounding


class RowLikelihood(NamedTuple):
    """The log-likelihood at one index, and its derivatives. Each array has shape (rows,)."""

    mean: Floats
    score: Floats  # s: the derivative of each row's log-likelihood in its index
    information: Floats  # w: minus the derivative of that, observed or expected
    loglike: float  # without the terms that do not depend on the index
    rounding: float  # a bound on the rounding error in loglike

    @classmethod
    def of(
        cls, mean: Floats, s: Floats, w: Floats, terms: Floats, weights: Floats
    ) -> "RowLikelihood":
        """Weight each row's log-likelihood and its derivatives."""
        size = float(weights @ np.abs(terms))
        return cls(mean, weights * s, weights * w, float(weights @ terms), ROUNDING * size)

    def with_information_at_least(self, floor: Floats) -> "RowLikelihood":
        """A copy in which each row's information is raised to its floor."""
        information = np.maximum(self.information, floor)
        return RowLikelihood(self.mean, self.score, information, self.loglike, self.rounding)


class ExtraDerivatives(NamedTuple):
    """A likelihood's derivatives in its extra parameters, at a fixed index."""

    score: Floats  # (rows, extras): dl / d extra
    cross: Floats  # (rows, extras): d2l / (d extra d index)
    information: Floats  # (extras, extras): -d2l / d extra2, summed over the rows


class Family(ABC):
    """An outcome's distribution and link, at given values of any extra parameters."""

    name: str
    binary = False
    is_log = False  # whether the mean is the exponential of the index
    canonical = False  # whether inference uses the observed information
    linear = False  # whether the likelihood is quadratic, so that one step is exact
    concave = True  # whether every row's observed information is positive
    relative = False  # whether a step is long or short beside the row's own index
    numerical = False  # whether derivatives are differences, whose steps must suit the data
    dispersed = False  # whether the scores' variance is a multiple of w that has to be estimated
    scale = 1.0  # that multiple, by which the whole log-likelihood is divided
    extra_names: tuple[str, ...] = ()
    positive: tuple[bool, ...] = ()  # for each extra parameter
    extras: Floats = np.zeros(0)

    @abstractmethod
    def evaluate(
        self, y: Floats, weights: Floats, eta: Floats, observed: bool = False
    ) -> RowLikelihood:
        """Evaluate every row, with the expected information or the observed one."""

    def extra_derivatives(self, y: Floats, weights: Floats, eta: Floats) -> ExtraDerivatives:
        """The weighted derivatives in the extra parameters, of which most families have none."""
        return ExtraDerivatives(np.zeros((len(y), 0)), np.zeros((len(y), 0)), np.zeros((0, 0)))

    def extra_steps(self) -> Floats:
        """A step in each extra parameter, for a third derivative."""
        return THIRD_STEP * self.extras

    def changed(self, **attributes: Any) -> Self:
        """A copy with other values, such as those of extras."""
        twin = copy.copy(self)
        vars(twin).update(attributes)
        return twin

    def take(self, rows: Ints) -> Self:
        """The family on some rows, if it holds anything by row."""
        return self

    def with_steps_for(self, y: Floats, eta: Floats) -> Self:
        """The family with steps for its differences that suit this point."""
        return self

    def check(self, y: Floats, weights: Floats, eta: Floats, final: bool) -> None:
        """Raise if a search has gone where there is no maximum, or has ended at none."""
        return

    def adjustment_weights(self, y: Floats, weights: Floats, eta: Floats) -> tuple[Floats, Floats]:
        """Return the information w that bias corrections use, and dw / d eta."""
        step = THIRD_STEP * self.unit(y)
        w, above, below = (
            self.evaluate(y, weights, eta + h, True).information for h in (0.0, step, -step)
        )
        return w, (above - below) / (2 * step)

    def total(self, y: Floats, weights: Floats, eta: Floats, kinds: Weighting) -> float:
        """The whole log-likelihood, constants included."""
        return float(self.by_row(y, weights, eta, kinds).sum())

    def bound_direction(self, y: Floats) -> Floats:
        """-1 where the outcome is at the mean's lower bound, +1 at its upper bound, else 0."""
        return np.zeros(len(y))

    def unit(self, y: Floats) -> float:
        """The scale on which a change in the index is large or small."""
        return 1.0

    def by_row(self, y: Floats, weights: Floats, eta: Floats, kinds: Weighting) -> Floats:
        """Each row's whole log-likelihood."""
        raise NotImplementedError

    def bend(self, eta: Floats) -> Floats:
        """Return mu'' / mu', where the primes are derivatives of the mean in the index."""
        return np.zeros(len(eta))

    def information_slope(self, eta: Floats) -> Floats:
        """Return d log(w) / d eta, for the expected information w."""
        return self.bend(eta)  # true of canonical links

    def allows(self, eta: Floats) -> Mask:
        """Mark the values of the index that give a possible mean."""
        return np.ones(np.shape(eta), dtype=bool)

    def mean_at_edge(self, edge: Floats, eta: Floats) -> Floats:
        """The mean at the edge of an interval around eta."""
        return self.mean(edge)

    @abstractmethod
    def guess(self, y: Floats) -> Floats:
        """A rough index for each row, from its outcome alone, with which to start a search."""

    @abstractmethod
    def mean(self, eta: Floats, order: int = 0) -> Floats:
        """The mean, or its derivative of this order (up to three) in the index."""


class Compiled(Family):
    """The four families that the kernel knows by their code."""

    code: int

    def evaluate(
        self, y: Floats, weights: Floats, eta: Floats, observed: bool = False
    ) -> RowLikelihood:
        mean, s, w = (np.empty(len(y)) for _ in range(3))  # one block would often be mapped afresh
        threads = runtime.threads(len(y))
        runs = families.evaluate(
            self.code, observed, y, weights, eta, mean, s, w, runtime.avx2, threads
        )
        loglike, size = runs.sum(axis=0)
        return RowLikelihood(mean, s, w, float(loglike), ROUNDING * float(size))

    def adjustment_weights(self, y: Floats, weights: Floats, eta: Floats) -> tuple[Floats, Floats]:
        w = self.evaluate(y, weights, eta).information
        return w, w * self.information_slope(eta)

    def total(self, y: Floats, weights: Floats, eta: Floats, kinds: Weighting) -> float:
        return self.evaluate(y, weights, eta).loglike


class IdentityLink(Family):
    """A family whose mean is the index, so that the index has the outcome's units."""

    def unit(self, y: Floats) -> float:
        return float(max(y.std(), 1e-6 * np.abs(y).max())) or 1.0

    def guess(self, y: Floats) -> Floats:
        return y

    def mean(self, eta: Floats, order: int = 0) -> Floats:
        return eta if order == 0 else np.full(np.shape(eta), float(order == 1))


class LogLink(Family):
    """A family whose mean is exp(eta). An outcome of zero is at the mean's lower bound."""

    is_log = True

    def bound_direction(self, y: Floats) -> Floats:
        return np.negative(y == 0, dtype=float)

    def guess(self, y: Floats) -> Floats:
        out = 0.5 * y
        out += 0.05 * y.mean() + 1e-300
        return np.log(out, out=out)

    def mean(self, eta: Floats, order: int = 0) -> Floats:
        with np.errstate(over="ignore"):
            return np.exp(eta)


@saved("gaussian family")
class Gaussian(IdentityLink, Compiled):
    """Least squares: l = -(y - eta)**2 / 2. The whole log-likelihood profiles out the variance."""

    name, code, linear = "ols", 0, True
    canonical = True

    def total(self, y: Floats, weights: Floats, eta: Floats, kinds: Weighting) -> float:
        n, loglike = kinds.nobs(len(y)), super().total(y, weights, eta, kinds)
        with np.errstate(divide="ignore"):  # the variance is concentrated out
            log_variance = np.log(-4 * np.pi * loglike / n)
        mean_log_precision = np.average(np.log(kinds.per_copy(weights)), weights=kinds.copies)
        return float(0.5 * n * (mean_log_precision - log_variance - 1))

    def by_row(self, y: Floats, weights: Floats, eta: Floats, kinds: Weighting) -> Floats:
        squares = weights * (y - eta) ** 2
        variance = squares.sum() / kinds.nobs(len(y))
        constant = np.log(kinds.per_copy(weights) / (2 * np.pi * variance))
        return (constant * (1 if kinds.copies is None else kinds.copies) - squares / variance) / 2


class Binary(Family):
    """A family whose mean is a probability: l = y log(mu) + (1 - y) log(1 - mu)."""

    binary = True
    reach: float  # the index that a first guess gives to a success

    def bound_direction(self, y: Floats) -> Floats:
        return (y == 1).astype(float) - (y == 0)

    def guess(self, y: Floats) -> Floats:
        return self.reach * (2 * y - 1)

    def by_row(self, y: Floats, weights: Floats, eta: Floats, kinds: Weighting) -> Floats:
        return weights * (special.xlogy(y, self.mean(eta)) + special.xlogy(1 - y, self.mean(-eta)))


@saved("logit family")
class Logit(Binary, Compiled):
    """The binary family with mu = 1 / (1 + exp(-eta))."""

    name, code, reach = "logit", 1, 2.5
    canonical = True

    def bend(self, eta: Floats) -> Floats:
        return -np.tanh(eta / 2)

    def mean(self, eta: Floats, order: int = 0) -> Floats:
        p = special.expit(eta)
        if order == 0:
            return p
        density = p * special.expit(-eta)
        return density * (1.0 if order == 1 else 1 - 2 * p if order == 2 else 1 - 6 * density)


@saved("probit family")
class Probit(Binary, Compiled):
    """The binary family whose mu is the normal distribution function of eta."""

    name, code, reach = "probit", 2, 1.5

    def bend(self, eta: Floats) -> Floats:
        return -eta

    def information_slope(self, eta: Floats) -> Floats:
        success_hazard, failure_hazard = (
            np.sqrt(2 / np.pi) / special.erfcx(t / np.sqrt(2)) for t in (-eta, eta)
        )
        return failure_hazard - success_hazard - 2 * eta

    def mean(self, eta: Floats, order: int = 0) -> Floats:
        if order == 0:
            return special.ndtr(eta)
        density = np.exp(-0.5 * eta**2) / np.sqrt(2 * np.pi)
        return density * (1.0 if order == 1 else -eta if order == 2 else eta**2 - 1)


@saved("poisson family")
class Poisson(LogLink, Compiled):
    """Poisson pseudo-likelihood: l = y eta - exp(eta), for any outcome that is not negative."""

    name, code = "ppml", 3
    canonical = True

    def total(self, y: Floats, weights: Floats, eta: Floats, kinds: Weighting) -> float:
        return float(super().total(y, weights, eta, kinds) - weights @ special.gammaln(y + 1))

    def by_row(self, y: Floats, weights: Floats, eta: Floats, kinds: Weighting) -> Floats:
        return weights * (y * eta - self.mean(eta) - special.gammaln(y + 1))

    def bend(self, eta: Floats) -> Floats:
        return np.ones(len(eta))
