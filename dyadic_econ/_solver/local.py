"""A point in the parameters, and the quadratic approximation to the likelihood around it.

In go a Problem and a Point. Out come the information on the slopes and each row's influence,

    H = sum(w x~ x~'),    psi = H^-1 x~ s,

where x~ is what is left of x after a regression on D weighted by w. The sums are taken in the
well-scaled columns z = x~ @ basis.transform, and are then turned back into the units of beta.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, lapack

from dyadic_econ._effects.basis import Basis, times
from dyadic_econ._effects.direct import cholesky, reciprocal
from dyadic_econ._effects.projection import Solver, factor, solve_scaled
from dyadic_econ._solver.families import RowLikelihood
from dyadic_econ._solver.problem import Coefficients, Problem
from dyadic_econ._solver.scores import Scores
from dyadic_econ._util.saved import saved
from dyadic_econ._util.typing import Floats, Ints


@saved("point")
class Point(NamedTuple):
    """Slopes for the identified columns, effects, and the index that they give."""

    beta: Floats  # (slopes,)
    alpha: Floats  # (levels,)
    eta: Floats  # (rows,), with the offset

    def moved(self, basis: Basis, slopes: Floats, effects: Floats, eta: Floats) -> "Point":
        """Add a step of z @ slopes + D @ effects. eta is the index at its end."""
        beta = self.beta + basis.transform @ slopes if len(slopes) else self.beta
        return Point(beta, self.alpha + effects - basis.loadings @ slopes, eta)

    def take(self, rows: Ints) -> "Point":
        """The same coefficients, with the index of these rows only."""
        return Point(self.beta, self.alpha, self.eta[rows])


@dataclass
class Local:
    """The likelihood around a point, with the basis orthogonal to the effects under its weights."""

    problem: Problem
    point: Point
    rows: RowLikelihood
    basis: Basis
    solver: Solver  # solves with D' diag(w) D
    information: Floats  # (params, params): z' diag(w) z, which is H in the basis
    # The next two have shape (rows, params), and None for an ordinary likelihood.
    own: Floats | None = None  # the scores that do not pass through the index
    beyond: Floats | None = None  # how the index moves with the parameters, less z

    @classmethod
    def at(cls, problem: Problem, point: Point, basis: Basis, observed: bool = False) -> "Local":
        """Evaluate the likelihood at a point. The basis is made orthogonal to D, in place."""
        rows = problem.evaluate(point.eta, observed)
        solver = factor(problem.layout, rows.information)
        information = basis.project(problem.layout, solver, rows.information).information
        return cls(problem, point, rows, basis, solver, information)

    def observed(self) -> "Local":
        """The same point with the observed information. This one is left as it is."""
        if self.problem.family.canonical:
            return self
        return Local.at(self.problem, self.point, self.basis.copy(), observed=True)

    def solve(self, totals: Floats) -> Floats:
        """Return H^-1 x~'v, a change in the parameters, given the totals z'v of any v."""
        return self.basis.transform @ solve_positive(self.information, totals)

    def slopes_per_score(self) -> Floats:
        """Return H^-1 x~ for each row, of shape (rows, params)."""
        return self._times_inverse_information(self.basis.z)

    def influence(self) -> Floats:
        """Return psi, of shape (rows, params). Its sum is the estimate's error, to first order."""
        out = self._times_inverse_information(self.basis.z, self.rows.score)
        return out if self.own is None else out + self._times_inverse_information(self.own)

    def _times_inverse_information(self, scores: Floats, scale: Floats | None = None) -> Floats:
        """Apply solve to each row of a (rows, params) array, and multiply that row by its scale."""
        return times(scores, self.solve(np.eye(len(self.information))).T, scale)

    def scores(self) -> Scores:
        """Gather what a covariance needs."""
        problem, rows = self.problem, self.rows
        # The observed information of a likelihood that is not concave can be negative in a row.
        w = rows.information if problem.family.concave else np.maximum(rows.information, 0.0)
        variance = problem.weighting.score_variance(w)
        scores = Scores(
            problem.layout, self.slopes_per_score(), rows.score, rows.information, variance
        )
        if self.own is None:
            return scores
        slopes = slice(len(self.point.beta))
        inverse = solve_positive(
            self.information[slopes, slopes], self.basis.transform[slopes, slopes].T
        )
        span = self.basis.z[:, slopes] @ inverse
        return replace(
            scores,
            own=self._times_inverse_information(self.own),
            copies=problem.weighting.copies,
            span=span,
        )

    def inverse_information(self) -> Floats:
        """Return H^-1, of shape (params, params), which is the bread of a sandwich."""
        return self.solve(self.basis.transform.T)

    def in_beta(self, totals: Floats) -> Floats:
        """Turn totals of the form z'v into x'v, with x net of the effects."""
        return np.linalg.solve(self.basis.transform.T, totals)

    def dispersion(self, df: float) -> float:
        """Pearson's estimate of the scores' variance over their expected information."""
        rows = self.problem.evaluate(self.point.eta)
        return float(rows.score**2 @ reciprocal(rows.information) / df) if df > 0 else np.nan

    def gradient(self) -> Floats:
        """The gradient of the log-likelihood in the parameters, with the effects profiled out."""
        return self.in_beta(self.totals())

    def totals(self) -> Floats:
        """The same gradient in the basis: z's, plus any scores outside the index."""
        return self.rows.score @ self.basis.z + (0.0 if self.own is None else self.own.sum(axis=0))

    def padded(self, values: Floats) -> Floats:
        """Add rows of zeros for the extra parameters to an array that has one for each slope."""
        return np.pad(values, [(0, len(self.information) - len(values)), (0, 0)])

    @property
    def params(self) -> Floats:
        """The slopes, and then any extra parameters."""
        return np.r_[self.point.beta, self.problem.family.extras]

    def curvature(self) -> Floats:
        """Return H, of shape (params, params), in the units of the parameters."""
        return self.in_beta(self.in_beta(self.information).T)

    def shifted(self, beta: Floats) -> Point:
        """Move to other slopes, and move the effects with them to first order."""
        slopes = np.linalg.solve(self.basis.transform, beta - self.point.beta)
        alpha = self.point.alpha - self.basis.loadings @ slopes
        return Point(beta, alpha, self.point.eta + self.basis.z @ slopes)


def joint(local: Local) -> Local:
    """Widen the approximation from the slopes to the slopes and then the extra parameters.

    Let c = d2l / (d eta d extra), and let p be the weighted projection of c / w on D, which says
    how the index moves when the effects follow the extra parameter. Then

        score                 dl / d extra + p s
        H[beta, extra]        -sum(x~ c)
        H[extra, extra]       -sum(d2l / d extra2) - sum(p c)

    So an extra parameter enters the basis as the column p, and has a score of its own as well.
    """
    problem, rows, basis = local.problem, local.rows, local.basis
    if not problem.family.extra_names:
        return local
    layout = problem.layout
    in_extras = problem.family.extra_derivatives(problem.y, problem.weights, local.point.eta)
    effects_per_extra = solve_scaled(
        local.solver, layout.total(in_extras.cross), layout.total(rows.information, False)
    )
    p, cross = layout.spread(effects_per_extra), -basis.z.T @ in_extras.cross
    information = np.block(
        [[local.information, cross], [cross.T, in_extras.information - p.T @ in_extras.cross]]
    )
    wider = Basis(
        np.c_[basis.z, p],
        block_diag(basis.transform, np.eye(p.shape[1])),
        np.c_[basis.loadings, -effects_per_extra],
        basis.columns,
    )
    direct_scores = np.c_[np.zeros(basis.z.shape), in_extras.score]
    return replace(local, basis=wider, information=information, own=direct_scores)


def away_from_maximum(whole: Local) -> Local:
    """Where a search stopped early, the likelihood need not be concave in the extra parameters.

    Their scores' products then stand in for their information, so that the fit can be reported.
    """
    n_slopes = len(whole.point.beta)
    if whole.own is None or lapack.dpotrf(whole.information)[1] == 0:
        return whole
    extra_scores = whole.own[:, n_slopes:]
    information = block_diag(whole.information[:n_slopes, :n_slopes], extra_scores.T @ extra_scores)
    return replace(whole, information=information)


def solve_positive(matrix: Floats, totals: Floats) -> Floats:
    """Solve with a positive definite matrix."""
    if totals.size == 0:
        return np.zeros(totals.shape)
    return lapack.dpotrs(cholesky(matrix, matrix.diagonal()), totals, lower=True)[0]


def coefficients(problem: Problem, basis: Basis, point: Point) -> Coefficients:
    """The point's coefficients for all the columns of x, with zeros for the omitted ones."""
    beta = np.zeros((problem.x.shape[1], *point.beta.shape[1:]))
    beta[basis.columns] = point.beta
    return Coefficients(beta, point.alpha)


def expected(local: Local) -> Local:
    """Exchange the observed information for the expected one, unless they are the same."""
    if local.problem.family.canonical:
        return local
    return Local.at(local.problem, local.point, local.basis)
