"""The user's own likelihood, and the differences that stand in for its derivatives.

In goes a subclass of de.Family, with a function loglike(y, eta, *extra). Out comes Custom, a family
for the solver. A derivative that the user does not supply is a five-point difference: with f at the
points x + h * OFFSETS,

    f' = FIRST @ f / h,    f'' = SECOND @ f / h**2.

Each step h is scaled by powers of ten until halving it does not change the second derivative.
"""

from collections.abc import Callable, Mapping, Sequence
from itertools import product
from typing import Any, ClassVar, Self

import numpy as np
from scipy.optimize import minimize

from dyadic_econ._estimate.features import Unavailable
from dyadic_econ._solver import families
from dyadic_econ._solver.families import ExtraDerivatives, RowLikelihood
from dyadic_econ._solver.weighting import Weighting
from dyadic_econ._util.messages import count, listing
from dyadic_econ._util.saved import refuse_lost, saved
from dyadic_econ._util.typing import Floats
from dyadic_econ.errors import EstimationError, OptionError

STEP = 4e-3  # of a parameter's unit; five points then give second derivatives to about 1e-9
AGREE, USABLE = 1e-8, 1e-5  # how far a step's curvature may be from that of its half
DECADES = sorted(range(-12, 13), key=abs)  # the units to try, nearest to one first
CONVEX = 1e-6  # a row's curvature of the wrong sign counts if it is this share of the average
OFFSETS = np.array([-2.0, -1.0, 0.0, 1.0, 2.0])
FIRST, SECOND = np.array([1, -8, 0, 8, -1]) / 12, np.array([-1, 16, -30, 16, -1]) / 12
THIRD = np.array([-1, 2, 0, -2, 1]) / 2
ROUNDING = 1e-9  # a smaller relative fall in a row's likelihood is no fall
LEVELLED = 1e-3  # a likelihood has reached a limit if its last gain is below this share of all


class Family:
    """A likelihood of your own, for ``de.glm``. Subclass it, and write ``loglike``.

    The other methods are optional. ``loglike`` must be smooth, and concave in the index.

    Attributes
    ----------
    extra : dict
        The name and a starting value of each parameter beside the slopes. They follow the index
        as arguments of ``loglike``, ``score`` and ``hessian``, and the slopes in ``params``.
    positive : tuple of str
        Those of them that must stay above zero.

    Examples
    --------
    >>> import numpy as np
    >>> import dyadic_econ as de
    >>> class Logistic(de.Family):
    ...     extra, positive = {"spread": 1.0}, ("spread",)
    ...     def loglike(self, y, eta, spread):
    ...         u = (y - eta) / spread
    ...         return u - 2 * np.logaddexp(0, u) - np.log(spread)
    >>> club = de.datasets.load_karate()
    >>> model = de.glm("weight ~ same_club + node(i, j)", club, family=Logistic())
    >>> model.fit().params.index.tolist()
    ['same_club', 'spread']
    """

    extra: ClassVar[Mapping[str, float]] = {}
    positive: ClassVar[Sequence[str]] = ()

    def loglike(self, y: Floats, eta: Floats, *extra: float) -> Floats:
        """Each row's log-likelihood, given arrays of the outcome and the index."""
        raise NotImplementedError

    def score(self, y: Floats, eta: Floats, *extra: float) -> Floats:
        """Its derivative in the index. By default it is numerical."""
        raise NotImplementedError

    def hessian(self, y: Floats, eta: Floats, *extra: float) -> Floats:
        """Its second derivative in the index, which is negative. By default it is numerical."""
        raise NotImplementedError

    def mean(self, eta: Floats) -> Floats:
        """The outcome's mean. Predictions, residuals and marginal effects need it."""
        raise NotImplementedError


@saved("custom family")
class Custom(families.Family):
    """A de.Family, as the solver needs it."""

    concave, numerical = False, True

    def __init__(self, given: Family, y: Floats) -> None:
        self.given, self.name = given, type(given).__name__
        if not self._has("loglike"):
            raise OptionError(f"{self.name} needs a method loglike(self, y, eta).")
        positive = [given.positive] if isinstance(given.positive, str) else given.positive
        if unknown := set(positive) - set(given.extra):
            raise OptionError(f"positive names {listing(unknown)}, which is not in extra.")
        self.extra_names = tuple(given.extra)
        self.positive = tuple(name in positive for name in given.extra)
        self.extras = np.array(list(given.extra.values()), dtype=float)
        if (self.extras[list(self.positive)] <= 0).any():
            raise OptionError("A parameter in positive needs a starting value above zero.")
        self.units = np.ones(1 + len(self.extras))  # of the index, and of each extra parameter
        self.start: float | str = 0.0  # one index for all rows, or a way to make it from y
        starts: list[float | str] = [0.0, *(s * 2.0**k for s in (1, -1) for k in range(-3, 5))]
        starts += ["y", "log"]
        values = [self._total_loglike(y, self.changed(start=s).guess(y)) for s in starts]
        if not np.isfinite(max(values)):
            raise EstimationError(f"{self.name}.loglike is not finite for these outcomes.")
        self.start = starts[int(np.argmax(values))]

    def _has(self, method: str) -> bool:
        """Whether the user's class has written this method."""
        refuse_lost(self.given, f"your family {self.name}")
        return getattr(type(self.given), method) is not getattr(Family, method)

    def _call(self, method: str, y: Floats, eta: Floats, extras: Any = None) -> Floats:
        """Call one of the user's methods, and check that it gives a value for each row."""
        refuse_lost(self.given, f"your family {self.name}")
        extras = self.extras if extras is None else extras
        with np.errstate(all="ignore"):  # it gets copies, which it may change
            out = np.asarray(
                getattr(self.given, method)(y.copy(), eta.copy(), *extras), dtype=float
            )
        if out.shape != y.shape:
            raise OptionError(f"{self.name}.{method} must return one value for each row.")
        return out

    def _total_loglike(self, y: Floats, eta: Floats, extras: Any = None) -> float:
        """The unweighted log-likelihood, or -inf if it is not finite."""
        total = self._call("loglike", y, eta, extras).sum()
        return float(total) if np.isfinite(total) else -np.inf

    def guess(self, y: Floats) -> Floats:
        if isinstance(self.start, str):
            return y if self.start == "y" else np.log(np.abs(y) + np.abs(y).mean() / 10)
        return np.full(len(y), self.start)

    def started(self, y: Floats, eta: Floats) -> Self:
        """Bring the extra parameters to the data's scale, at a first index."""

        def values(moves: Floats) -> Floats:
            return np.where(self.positive, self.extras * np.exp(moves), self.extras + moves)

        if not len(self.extras):
            return self.with_steps_for(y, eta)
        rough = {
            "xatol": 0.05,
            "fatol": np.inf,
            "initial_simplex": np.eye(len(self.units))[:, 1:] / 2,
        }
        with np.errstate(all="ignore"):
            optimum = minimize(
                lambda moves: -self._total_loglike(y, eta, values(moves)),
                0 * self.extras,
                method="Nelder-Mead",
                options=rough,
            )
        return self.changed(extras=values(optimum.x)).with_steps_for(y, eta)

    def unit(self, y: Floats) -> float:
        return float(self.units[0])

    def _steps(self) -> Floats:
        """The step of the differences in the index, and then in each extra parameter."""
        return STEP * self.units * np.r_[1.0, np.where(self.positive, self.extras, 1.0)]

    def extra_steps(self) -> Floats:
        return self._steps()[1:]

    def _five_points(self, y: Floats, eta: Floats, move: Floats, method: str = "loglike") -> Floats:
        """Values along a move in the index and the extra parameters, of shape (5, rows)."""
        return np.array(
            [self._call(method, y, eta + k * move[0], self.extras + k * move[1:]) for k in OFFSETS]
        )

    def _curvature_error(self, y: Floats, eta: Floats, move: Floats) -> float:
        """The relative gap between the second derivatives from a step and from half of it."""
        with np.errstate(all="ignore"):
            whole, half = (SECOND @ self._five_points(y, eta, move / k) * k**2 for k in (1, 2))
            return float(np.nan_to_num(np.abs(whole - half).sum() / np.abs(half).sum(), nan=np.inf))

    def with_steps_for(self, y: Floats, eta: Floats) -> Self:
        units = self.units.copy()
        for k, move in enumerate(np.diag(self._steps())):
            errors: dict[int, float] = {}
            for decade in DECADES:
                errors[decade] = self._curvature_error(y, eta, move * 10.0**decade)
                if errors[decade] < AGREE:
                    break
            units[k] *= 10.0 ** min(errors, key=errors.__getitem__)
        return self.changed(units=units)

    @np.errstate(all="ignore")
    def _differences(self, y: Floats, eta: Floats) -> tuple[Floats, Floats, Floats]:
        """Each row's log-likelihood, and its first two derivatives in the index."""
        move = np.diag(self._steps())[0]
        values = self._five_points(y, eta, move)
        return values[2], FIRST @ values / move[0], SECOND @ values / move[0] ** 2

    @np.errstate(all="ignore")
    def evaluate(
        self, y: Floats, weights: Floats, eta: Floats, observed: bool = False
    ) -> RowLikelihood:
        if self._has("score") and self._has("hessian"):
            terms, s, curvature = (self._call(m, y, eta) for m in ("loglike", "score", "hessian"))
        else:
            terms, s, curvature = self._differences(y, eta)
            s = self._call("score", y, eta) if self._has("score") else s
            curvature = self._call("hessian", y, eta) if self._has("hessian") else curvature
        valid = np.isfinite(s + curvature)
        # A negative information is rounding, or is refused at the end. The search ignores it.
        return RowLikelihood.of(
            eta, s, np.maximum(-curvature, 0.0), np.where(valid, terms, np.nan), weights
        )

    @np.errstate(all="ignore")
    def extra_derivatives(self, y: Floats, weights: Floats, eta: Floats) -> ExtraDerivatives:
        steps, size = self._steps(), len(self.extras)
        moves = np.diag(steps)
        around = [self._five_points(y, eta, move) for move in moves]
        second = np.empty((size + 1, size + 1, len(y)))
        for a, b in product(range(size + 1), repeat=2):
            if a == b:
                second[a, a] = SECOND @ around[a] / steps[a] ** 2
            elif a < b:
                plus, minus = (self._five_points(y, eta, moves[a] + k * moves[b]) for k in (1, -1))
                second[a, b] = second[b, a] = SECOND @ (plus - minus) / (4 * steps[a] * steps[b])
        s = np.reshape([FIRST @ around[k] / steps[k] for k in range(1, size + 1)], (size, len(y)))
        return ExtraDerivatives(
            (weights * s).T, (weights * second[0, 1:]).T, -second[1:, 1:] @ weights
        )

    def by_row(self, y: Floats, weights: Floats, eta: Floats, kinds: Weighting) -> Floats:
        return weights * self._call("loglike", y, eta)

    def bound_direction(self, y: Floats) -> Floats:
        """A row is at a bound if its likelihood rises to a limit as the index runs off."""
        distinct, place = np.unique(y, return_inverse=True)
        start, reach = self.guess(distinct), self.units[0] * 2.0 ** np.arange(-1, 10)
        out = np.zeros(len(distinct))
        for sign in (1, -1):
            path = [
                self._call("loglike", distinct, start + sign * k) for k in (-reach[0], 0, *reach)
            ]
            best, gain = path[0], np.full(len(start), np.inf)
            falls = np.zeros(len(start), dtype=bool)
            for value in path[1:]:  # far out, 0 * log(0) gives NaN, which says nothing
                with np.errstate(invalid="ignore"):
                    falls |= value < best - ROUNDING * (1 + np.abs(best))
                    gain, best = np.where(np.isnan(value), gain, value - best), np.fmax(best, value)
            with np.errstate(invalid="ignore"):
                out += sign * (~falls & (gain < LEVELLED * (best - path[0])))
        return out[place]

    def check(self, y: Floats, weights: Floats, eta: Floats, final: bool) -> None:
        """At the end of a search, refuse a likelihood that is rough, convex or inconsistent."""
        if not final:
            return
        _, s, curvature = self._differences(y, eta)
        if max(self._curvature_error(y, eta, move) for move in np.diag(self._steps())) > USABLE:
            raise EstimationError(
                f"{self.name}.loglike has no steady second derivative at the estimate. It must be "
                "smooth, and must depend on the index and on every extra parameter."
            )
        if convex := int((curvature > CONVEX * np.abs(curvature).mean()).sum()):
            raise EstimationError(
                f"{self.name}.loglike is not concave in the index for {count(convex, 'row')}, so "
                "the effects may have several maxima. Choose a likelihood that is concave."
            )
        for method, numerical in [("score", s), ("hessian", curvature)]:
            gap = np.abs(self._call(method, y, eta) - numerical).sum() if self._has(method) else 0.0
            if not gap <= 100 * USABLE * np.abs(numerical).sum():
                raise OptionError(f"{self.name}.{method} is not that derivative of loglike.")

    def mean(self, eta: Floats, order: int = 0) -> Floats:
        if not self._has("mean"):
            raise Unavailable(
                f"This needs the outcome's mean, so give {self.name} a method mean(self, eta). "
                "predict(which='linear') needs none."
            )
        function: Callable[[Floats], Floats] = self.given.mean
        step = STEP * self.units[0]
        with np.errstate(all="ignore"):
            if order == 0:
                return np.asarray(function(np.array(eta)), dtype=float)
            values = np.array([function(eta + k * step) for k in OFFSETS])
            weights = FIRST, SECOND, THIRD
            return np.tensordot(weights[order - 1], values - values[2], 1) / step**order
