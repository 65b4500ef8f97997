"""A binary model at each threshold, as a loop over the ordinary estimators."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from dyadic_econ._effects.projection import rank
from dyadic_econ._index import averages
from dyadic_econ._index.corrections.analytic import bias_of_sums, corrected_params
from dyadic_econ._index.predictor import Predictor
from dyadic_econ._kernels.runtime import serial_blas
from dyadic_econ._pairwise.cells import Cells, Net
from dyadic_econ._pairwise.logit import fit_pairwise_logit
from dyadic_econ._solver.fit import Fit, fit_absorbed, fit_near
from dyadic_econ._solver.local import Local, Point, coefficients
from dyadic_econ._solver.newton import MAXITER, TOL, profile
from dyadic_econ._solver.problem import Coefficients, Problem
from dyadic_econ._solver.pruning import KEPT
from dyadic_econ._solver.scores import Scores
from dyadic_econ._util.saved import saved
from dyadic_econ._util.typing import Floats, Ints, Mask
from dyadic_econ.errors import EstimationError


@saved("threshold fit")
@dataclass
class Level:
    """The fit at one threshold. With a failure, there are no columns."""

    failure: str = ""  # the reason, for the user
    stalled: bool = False  # whether the failure is the search's, and not the data's
    columns: Ints = field(default_factory=lambda: np.arange(0))
    omitted: dict[int, str] = field(default_factory=dict)
    beta: Floats = field(default_factory=lambda: np.zeros(0))
    kept: Mask = field(default_factory=lambda: np.zeros(0, dtype=bool))
    df_resid: int = 0
    n_informative: float = np.nan
    inverse_information: Floats | None = None
    plain: Coefficients | None = None  # before any correction

    def place(self, influence: Floats, out: Floats) -> None:
        """Write the influence of the rows and columns kept into a regressors x rows array."""
        rows = slice(None) if self.kept.all() else self.kept
        for column, values in zip(self.columns, influence.T, strict=True):
            out[column][rows] = values


def _failed(reason: str, stalled: bool = False) -> tuple[Level, Floats]:
    return Level(failure=reason, stalled=stalled), np.zeros((0, 0))


def level_scores(problem: Problem, threshold: float, level: Level, influence: Floats) -> Scores:
    """Recover a threshold's rows from what is kept of it: its coefficients and influence."""
    assert level.plain is not None
    kept = np.flatnonzero(level.kept)
    eta = level.plain.predict(problem.x, problem.layout)[kept]
    rows = problem.family.evaluate(1.0 * (problem.y[kept] <= threshold), problem.weights[kept], eta)
    inverse = np.divide(1.0, rows.score, out=np.zeros(len(kept)), where=np.abs(rows.score) > 1e-300)
    layout = problem.layout if level.kept.all() else problem.layout.take(kept)
    return Scores(
        layout, influence * inverse[:, None], rows.score, rows.information, rows.information
    )


def observed_level(problem: Problem, threshold: float, level: Level) -> Local:
    """A threshold's likelihood on its rows and columns, with the observed information."""
    assert level.plain is not None
    y, x = 1.0 * (problem.y <= threshold), problem.x[:, level.columns]
    kept = replace(problem, y=y, x=x, traits=None).take(np.flatnonzero(level.kept))
    eta = level.plain.predict(problem.x, problem.layout)[level.kept]
    point = Point(level.plain.beta[level.columns], level.plain.alpha, eta)
    return Local.at(kept, point, kept.squares().basis, observed=True)


class Shares(NamedTuple):
    """The share of rows at or below one threshold, in each scenario."""

    value: Floats
    sensitivity: averages.Sensitivity
    unsettled: Mask  # the scenarios that the fit does not identify


def thresholds_for(
    y: Floats, quantiles: Floats | None, thresholds: Floats | None
) -> tuple[Floats, Floats]:
    """Return the thresholds and their quantiles, merging those that split the data alike."""
    ordered, n = np.sort(y), len(y)
    if thresholds is None:
        if quantiles is None:
            size = int(np.ceil(np.sqrt(n) * np.log(np.log(max(n, 3)))))
            quantiles = np.linspace(0.05, 0.95, max(size, 2))
        quantiles = np.sort(quantiles)
        thresholds = np.quantile(ordered, quantiles)
    thresholds = np.sort(thresholds)
    below = np.searchsorted(ordered, thresholds, side="right")
    first = np.flatnonzero(np.diff(below, prepend=-1))
    last = np.append(first[1:], len(below)) - 1
    return thresholds[first], (below / n if quantiles is None else quantiles)[last]


class Sweep:
    """Fits at one threshold after another, each starting from the last."""

    @serial_blas()
    def __init__(self, problem: Problem, tol: float = TOL, maxiter: int = MAXITER) -> None:
        self._problem, self._tol, self._maxiter = problem, tol, maxiter
        squares = problem.squares()
        self._basis, self._omitted = squares.basis, squares.omitted
        self._net: Net | None = None  # the same at every threshold

    def fit(self, threshold: float, near: Coefficients | None) -> Fit:
        problem = replace(self._problem, y=(self._problem.y <= threshold).astype(float))
        if near is None:
            return fit_absorbed(problem, None, self._tol, self._maxiter)
        eta = near.predict(problem.x, problem.layout)
        start = Point(near.beta[self._basis.columns], near.alpha, eta)
        fit = fit_near(problem, self._basis, self._omitted, start, self._tol, self._maxiter)
        return fit or fit_absorbed(problem, None, self._tol, self._maxiter)

    def _absorbed(
        self, threshold: float, near: Coefficients | None, correct: bool
    ) -> tuple[Level, Floats]:
        fit = self.fit(threshold, near)
        if not fit.converged:
            return _failed("not converged", stalled=True)
        local, kept = fit.local, fit.status == KEPT
        level = Level(
            columns=fit.columns,
            omitted=fit.omitted,
            beta=corrected_params(local) if correct else fit.point.beta,
            kept=kept,
            df_resid=len(fit.rows) - len(fit.columns) - rank(fit.problem.layout),
            inverse_information=local.inverse_information(),
            plain=coefficients(fit.problem, local.basis, fit.point),
        )
        return level, local.influence()

    def _pairwise(
        self, threshold: float, near: Coefficients | None, cells: Cells
    ) -> tuple[Level, Floats]:
        y, x = (self._problem.y <= threshold).astype(float), self._problem.x
        start, traits = near.beta if near else None, self._problem.traits
        self._net = self._net or Net.of(cells, x, traits)
        fit = fit_pairwise_logit(cells, y, x, start, self._tol, self._maxiter, traits, self._net)
        if not fit.converged:
            return _failed("not converged", stalled=True)
        beta = np.zeros(x.shape[1])
        beta[fit.columns] = fit.beta
        level = Level(
            columns=fit.columns,
            omitted=fit.omitted,
            beta=fit.beta,
            kept=np.ones(len(y), dtype=bool),
            df_resid=len(y) - len(fit.columns) - rank(cells.layout),
            n_informative=fit.n_informative,
            plain=Coefficients(beta, np.zeros(self._problem.layout.size)),
        )
        return level, fit.influence

    @serial_blas()
    def run(
        self,
        method: str,
        cells: Cells | None,
        near: Coefficients | None,
        thresholds: Sequence[float],
    ) -> list[tuple[Level, Floats]]:
        """Return each threshold's fit and the influence of its kept rows."""
        out, y = [], self._problem.y
        for threshold in thresholds:
            if not y.min() <= threshold < y.max():
                out.append(_failed("no variation: every outcome is on one side"))
                continue
            try:
                if cells:
                    out.append(self._pairwise(threshold, near, cells))
                else:
                    out.append(self._absorbed(threshold, near, method == "corrected"))
            except EstimationError as error:  # its first sentence is the cause, and the rest advice
                out.append(_failed(str(error).split(". ")[0].rstrip(".")))
            near = out[-1][0].plain or near
        return out

    @serial_blas()
    def shares(
        self,
        threshold: float,
        level: Level,
        shifts: Sequence[Floats],
        correct: bool,
        observed: bool = False,
    ) -> Shares:
        """Average the fitted probability with the regressors moved by each shift."""
        fit = self.fit(threshold, level.plain)
        local, mean, n = fit.local, fit.problem.family.mean, len(fit.whole.y)
        moves = [shift[fit.rows][:, fit.columns] for shift in shifts]

        def index(point: Point) -> Floats:
            return np.transpose([point.eta + move @ point.beta for move in moves])

        eta = index(fit.point)
        slope = mean(eta, 1) / n
        direct = np.transpose([column @ move for column, move in zip(slope.T, moves, strict=True)])
        sensitivity = averages.of_sums(local, slope, direct)
        # Perfectly predicted rows keep their probability of 0 or 1.
        certain = fit.whole.y[fit.status != KEPT].sum() / n
        if correct:
            value = mean(index(profile(local, level.beta).local.point)).sum(axis=0) / n
            value -= bias_of_sums(local, mean(eta, 2) / n, sensitivity.projection)
        else:
            value = mean(eta).sum(axis=0) / n
        if observed and fit.observed is not local:  # the covariance has no say in the correction
            sensitivity = averages.of_sums(fit.observed, slope, direct)
        unsettled = np.zeros(len(shifts), dtype=bool)
        if fit.omitted:
            predictor, whole = Predictor.of(fit, fit.point), fit.whole
            unsettled[:] = [
                predictor.unsettled(whole.x, each, whole.layout).any() for each in shifts
            ]
        return Shares(value + certain, sensitivity, unsettled)
