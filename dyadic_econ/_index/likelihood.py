"""The profile likelihood of the slopes, plain or modified, and inference from its ratios.

In goes a fit, and perhaps the name of a penalty. Out come the maximum of

    L(beta) = max over the effects of l(beta, alpha), plus the penalty at those effects,

the ratio 2 (max L - max L under restrictions), and the intervals that invert it. The penalties are
in corrections/penalty.py. Extra parameters count among beta here.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import brentq

from dyadic_econ._effects.direct import cholesky
from dyadic_econ._index.corrections.penalty import Penalty
from dyadic_econ._solver.families import Gaussian
from dyadic_econ._solver.local import Local, Point, joint, solve_positive
from dyadic_econ._solver.newton import MAXITER, profile
from dyadic_econ._solver.quasi_newton import advance
from dyadic_econ._solver.weighting import Weighting
from dyadic_econ._util.typing import Floats
from dyadic_econ.errors import EstimationError, OptionError

NEAR_ZERO = 0.999  # how much of the way to zero a positive parameter's interval is followed
ZERO = 1e-12  # a positive parameter that is this share of its estimate is zero but for rounding
EFFECTS_TOL = 1e-6  # Newton's last step squares the error, so this is enough for the effects
CONVERGED = 1e-9  # a step that moves the index by about this much ends the search
DEPENDENT = 1e-12  # restrictions with a smaller relative singular value repeat each other


class Value(NamedTuple):
    """The likelihood at one point."""

    loglike: float  # up to a constant
    gradient: Floats  # in the position
    position: Floats  # (params,): see ProfileLikelihood
    point: Point
    params: Floats  # the point's slopes, and then any extra parameters
    scale: float  # for least squares, the error variance that is concentrated out

    def along(self, axes: Floats) -> "Value":
        """The same, with the gradient taken along the columns of axes."""
        gradient = self.gradient @ axes
        return Value(self.loglike, gradient, self.position, self.point, self.params, self.scale)


class ProfileLikelihood:
    """L as a function of a position, in which the plain fit's information is the identity.

    A position is thus a distance from the plain estimate in standard errors. kind is "trace",
    "logdet", or None for no penalty.
    """

    def __init__(self, local: Local, kind: str | None) -> None:
        self._local, self._linear = local, isinstance(local.problem.family, Gaussian)
        n, weighting = local.problem.nobs, local.problem.weighting
        if self._linear:  # its penalties do not use the model's variance
            weighting = Weighting(weighting.copies)
        self._penalty = Penalty(local.problem.layout, weighting, kind) if kind else None
        if self._linear and local.rows.loglike >= -1e3 * local.rows.rounding:
            raise EstimationError("The fit is perfect, so its likelihood has no maximum.")
        variance = -2 * local.rows.loglike / n if self._linear else 1.0
        whole = joint(local)
        root = np.tril(cholesky(whole.information, whole.information.diagonal()))
        self._to_beta = whole.basis.transform @ np.linalg.inv(root.T) * np.sqrt(variance)
        # A position of this size moves the index by about one, in any units.
        unit = local.problem.family.unit(local.problem.y)
        self._unit = np.sqrt(n if self._linear else local.rows.information.sum() * unit**2)
        self._slack = 100 * local.rows.rounding / variance

    def _is_valid(self, params: Floats) -> bool:
        """Whether each extra parameter that must be positive is so."""
        extras = params[len(self._local.point.beta) :]
        family = self._local.problem.family
        return bool((extras > ZERO * family.extras)[list(family.positive)].all())

    def at(self, position: Floats) -> Value:
        """Solve for the effects at this position, and evaluate L and its gradient."""
        start = self._local
        params = start.params + self._to_beta @ position
        if not self._is_valid(params):
            return Value(-np.inf, 0 * position, position, start.point, params, 1.0)
        outcome = profile(start, params, tol=EFFECTS_TOL)
        problem, point = outcome.local.problem, outcome.local.point
        local = Local.at(problem, point, start.basis.copy(), observed=True)
        loglike, score, scale = local.rows.loglike, local.rows.score, 1.0
        penalty, widened = self._penalty, joint(local)
        adjustment, adjustment_score, in_extras = (
            penalty.evaluate(local) if penalty else (0.0, 0 * score, 0.0)
        )
        direct_scores = np.zeros(len(params))
        if widened.own is not None:
            loglike, direct_scores = problem.loglike(point.eta), widened.own.sum(axis=0)
            direct_scores[len(point.beta) :] += in_extras
        if self._linear:
            degrees = (penalty or start.problem).nobs
            if penalty and penalty.kind == "trace":  # it scales with the variance, as loglike does
                loglike, score = loglike + adjustment, score + adjustment_score
                adjustment, adjustment_score = 0.0, 0 * score
            elif penalty:
                degrees -= penalty.rank
            scale = -2 * loglike / degrees
            loglike, score = -degrees / 2 * np.log(scale), score / scale
        totals = (score + adjustment_score) @ widened.basis.z + direct_scores
        gradient = widened.in_beta(totals) @ self._to_beta
        loglike = loglike + adjustment if outcome.converged else -np.inf
        return Value(loglike, gradient, position, point, params, scale)

    def maximise(
        self, start: Floats | None = None, free: Floats | None = None
    ) -> tuple[Value, bool]:
        """Climb from a position along the orthonormal columns of free; say if it converged."""
        k = len(self._to_beta)
        axes = np.eye(k) if free is None else free

        def along(origin: Floats, move: Floats) -> Value:
            return self.at(origin + axes @ move).along(axes)

        last = along(np.zeros(k) if start is None else start, np.zeros(axes.shape[1]))
        information = np.eye(axes.shape[1])
        for _ in range(MAXITER + 1):
            step = solve_positive(information, last.gradient)
            size = max(np.linalg.norm(step), np.linalg.norm(last.gradient) / 100)
            if size <= CONVERGED * self._unit:
                return last, bool(np.isfinite(last.loglike))
            step /= max(1.0, np.linalg.norm(step) / self._unit)
            found = advance(partial(along, last.position), last, step, information, self._slack)
            if found is None:
                break
            _, last, information = found
        return last, False

    def position(self, beta: Floats) -> Floats:
        """The position of these parameters."""
        return np.linalg.solve(self._to_beta, beta - self._local.params)

    def ratio(self, best: Value, rows: Floats, values: Floats) -> tuple[float, int]:
        """Return twice the drop under rows @ beta = values, and the number of restrictions."""
        normal, gap = rows @ self._to_beta, values - rows @ best.params
        length = np.linalg.norm(normal, axis=1)
        length[length == 0] = 1.0
        normal, gap = normal / length[:, None], gap / length
        move, _, rank, _ = np.linalg.lstsq(normal, gap, rcond=DEPENDENT)
        if rank == 0 or not np.allclose(normal @ move, gap, atol=1e-8):
            raise OptionError("The restrictions are empty or contradict each other.")
        if not self._is_valid(best.params + self._to_beta @ move):
            raise OptionError("The restrictions take a positive parameter to zero or below.")
        restricted, converged = self.maximise(best.position + move, null_space(normal, DEPENDENT))
        if not converged:
            raise EstimationError("The fit under the restrictions does not converge.")
        return max(2 * (best.loglike - restricted.loglike), 0.0), int(rank)

    def bound(self, best: Value, column: int, root: float) -> float:
        """One end of an interval: where the signed square root of the ratio equals root.

        A negative root gives the lower end. If the ratio never gets there, the end is infinite, or
        is zero for the lower end of a positive parameter.
        """
        row, centre = np.eye(len(self._to_beta))[[column]], best.params[column]
        unit = root * np.linalg.norm(self._to_beta[column])

        def excess(reach: float) -> float:
            drop = self.ratio(best, row, np.array([centre + reach * unit]))[0] if reach else 0.0
            return np.sqrt(drop) - abs(root)

        positive = not self._is_valid(best.params - 2 * centre * row[0])
        farthest = NEAR_ZERO * centre / -unit if positive and root < 0 else np.inf
        for reach in np.minimum(1.25 * 2.0 ** np.arange(8), farthest):
            if excess(reach) > 0:
                return centre + unit * brentq(excess, 0.0, reach, xtol=1e-8)
        return 0.0 if np.isfinite(farthest) else np.copysign(np.inf, root)
