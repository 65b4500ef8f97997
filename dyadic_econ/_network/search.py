"""Network PPML: Newton's method on lambda, around the ordinary two-way fit.

In go the plain PPML fit, the regressors in every cell, and the weights W. Out come the lambdas that
maximise the likelihood of

    M = ls W M + lr M W' + lb W M W' + X beta + sender effects + receiver effects,

where M holds the logs of the expected flows (docs/methods/network.md). For given lambdas this is an
ordinary PPML on the regressors after the multiplier, so only the lambdas need a search. lam always
has three entries, and a step has one for each lag in use.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from dyadic_econ._effects.basis import Basis, LeastSquares, Projection
from dyadic_econ._kernels import runtime
from dyadic_econ._network.grid import at_cells, centred
from dyadic_econ._network.multiplier import Multiplier, lagged
from dyadic_econ._network.stability import MARGIN, Region
from dyadic_econ._solver.fit import Fit
from dyadic_econ._solver.local import Local, Point, solve_positive
from dyadic_econ._solver.newton import maximise
from dyadic_econ._util.typing import Floats, Ints
from dyadic_econ.errors import EstimationError

# Values of (ls, lr, lb) that are spread over the stable region.
STARTS = np.array(
    [[0.6, 0.6, -0.4], [0.1, 0.1, 0.6], [-0.4, -0.4, 0.0], [0.6, -0.3, 0.0], [-0.3, 0.6, 0.0]]
)
NODES_PER_ROW = 100  # a solve among N nodes takes as long as a loop over N^3 / 100 rows
THOROUGH = 4_000  # with fewer rows, climb from every start
ROUGH_TOL = 1e-3  # for the two-way fits on the way; only the last needs the caller's tolerance
SCREENING_TOL = 0.3  # enough to see which way the likelihood slopes at a start
OVERSHOOT = 10  # a guess whose index exceeds the plain fit's largest by this is given up
NEAR = 0.1  # after a shorter step in lambda, a first-order guess is a good start
FLAT = 1e-9  # a smaller share of the expected information is no curvature
LONGEST = 0.75  # the longest step in any lambda
HALVINGS = 25  # these shrink a step by a factor of 3e7
START_LOAD = 0.9  # a start is scaled back to at most this load, well within the stable region
NO_MOVE = 1e-9  # a lag that moves the index by less, beside the regressors, does not move it


@dataclass
class Trial:
    """The two-way fit at one lambda. Its slopes refer to the search's scaled regressors."""

    lam: Floats  # (3,)
    solved: Floats  # (slopes, N, N): the regressors after the multiplier, in its basis
    z: Floats  # (rows, slopes): the same at the fit's rows
    local: Local
    loglike: float  # -inf if the two-way fit did not converge


@dataclass
class Slope:
    """The profile likelihood's derivatives in lambda, and how the other parameters follow it."""

    gradient: Floats  # (lags,)
    information: Floats  # (lags, lags): observed
    expected: Floats  # (lags, lags)
    slopes: Floats  # (slopes, lags): d slopes / d lambda
    effects: Floats  # (levels, lags): d effects / d lambda


class Search:
    """The likelihood as a function of lambda."""

    def __init__(
        self, base: Fit, cells: Ints, x: Floats, multiplier: Multiplier, region: Region
    ) -> None:
        """x holds the base fit's regressors as matrices, and cells the place of each row."""
        self.base, self._cells, self._multiplier, self._region = base, cells, multiplier, region
        self._transform = base.local.basis.transform
        self._x = multiplier.enter(np.tensordot(self._transform.T, centred(x), 1))
        self._rows = cells[base.rows]
        self._work = len(multiplier.core) ** 3 / NODES_PER_ROW
        self.lags: Ints = np.arange(0)

    def _regressors(self, lam: Floats) -> tuple[Floats, Floats]:
        """The regressors after the multiplier: in its basis, and at the fit's rows."""
        solved, flows = np.empty(self._x.shape), np.empty(self._x.shape)

        def solve_some(part: slice) -> None:
            solved[part] = self._multiplier.solve(lam, self._x[part])
            flows[part] = self._multiplier.leave(solved[part])

        # Two halves whatever the number of threads, so that rounding does not depend on it.
        half = len(self._x) // 2
        runtime.share(solve_some, [slice(half, None), slice(half)][: 1 + bool(half)], self._work)
        return solved, at_cells(flows, self._rows)

    def _index_derivatives(self, lam: Floats, solved: Floats, slopes: Floats) -> Floats:
        """The derivatives of the flows' index in each lambda, in the multiplier's basis."""
        # The lags commute with the multiplier, so one solve serves all three.
        flows = self._multiplier.solve(lam, np.tensordot(slopes, solved, 1))
        return lagged(self._multiplier.core, flows)[self.lags]

    def origin(self, lags: Ints) -> tuple[Trial, dict[int, str]]:
        """The trial at lambda = 0, and the reason for each lag that is not identified.

        Such lags are left out of the search.
        """
        base, lam, self.lags = self.base, np.zeros(3), lags
        solved, z = self._regressors(lam)
        slopes = np.linalg.solve(self._transform, base.point.beta)
        in_basis = self._index_derivatives(lam, solved, slopes)
        moves = at_cells(self._multiplier.leave(in_basis), self._rows)
        del in_basis  # three N x N matrices
        moves *= np.abs(moves).max(axis=0) > NO_MOVE * np.abs(z).max(initial=0.0)
        squares = LeastSquares(base.problem.layout, np.c_[z, moves])
        lost = {
            int(lags[c - len(slopes)]): why
            for c, why in squares.omitted.items()
            if c >= len(slopes)
        }
        self.lags = np.array([lag for lag in lags if lag not in lost], dtype=np.intp)
        additive = base.problem.layout.total(base.point.eta - z @ slopes)
        alpha = squares.solver.solve(additive[:, None])[:, 0]
        return self._fit(lam, solved, z, slopes, alpha), lost

    def _fit(
        self,
        lam: Floats,
        solved: Floats,
        z: Floats,
        slopes: Floats,
        alpha: Floats,
        tol: float = ROUGH_TOL,
    ) -> Trial:
        """Run the two-way PPML on z, from these slopes and effects."""
        problem = self.base.problem
        basis = Basis.of(problem.layout, z.copy())
        eta = problem.layout.index(z, slopes, alpha)
        if not eta.max() < self.base.point.eta.max() + OVERSHOOT:
            slopes, alpha = slopes * 0, alpha * 0 + self.base.point.eta.mean() / 2
            eta = problem.layout.spread(alpha)
        outcome = maximise(problem, Point(slopes, alpha, eta), basis, tol, 50)
        loglike = outcome.local.rows.loglike if outcome.converged else -np.inf
        return Trial(lam, solved, z, outcome.local, loglike)

    def move(
        self, trial: Trial, slope: Slope | None, step: Floats, tol: float = ROUGH_TOL
    ) -> Trial:
        """The trial one step away in lambda. slope, if known, gives its fit a better start."""
        lam, point = trial.lam.copy(), trial.local.point
        lam[self.lags] += step
        solved, z = self._regressors(lam)
        if slope is None or np.abs(step).max(initial=0.0) > NEAR:
            # Far from the last fit: take the slopes and effects that best match its index.
            local = trial.local
            basis = Basis.of(local.problem.layout, z.copy())
            target = local.rows.information * point.eta
            fit = basis.fit(local.problem.layout, local.solver, local.rows.information, target)
            slopes = solve_positive(fit.information, fit.gradient)
            alpha = fit.effects - (fit.pending + basis.loadings) @ slopes
            return self._fit(lam, solved, z, slopes, alpha, tol)
        return self._fit(
            lam,
            solved,
            z,
            point.beta + slope.slopes @ step,
            point.alpha + slope.effects @ step,
            tol,
        )

    def at(self, origin: Trial, params: Floats) -> Trial:
        """Fix lambda and the slopes, and solve for the effects alone."""
        lam, local = np.zeros(3), origin.local
        lam[self.lags] = params[: len(self.lags)]
        slopes = np.linalg.solve(self._transform, params[len(self.lags) :])
        solved, z = self._regressors(lam)
        layout = local.problem.layout
        totals = layout.total(local.rows.information * (local.point.eta - z @ slopes))
        alpha = local.solver.solve(totals[:, None])[:, 0]
        start = Point(slopes, alpha, layout.index(z, slopes, alpha))
        outcome = maximise(local.problem, start, Basis.empty(layout), maxiter=1000)
        loglike = outcome.local.rows.loglike if outcome.converged else -np.inf
        return Trial(lam, solved, z, outcome.local, loglike)

    def derivatives(self, trial: Trial) -> tuple[Floats, Floats]:
        """The gradient and the observed information in lambda and beta, net of the effects."""
        fit, observed = self._quadratic_model(trial)
        back = block_diag(np.eye(len(self.lags)), np.linalg.inv(self._transform))
        return fit.gradient @ back, back.T @ observed @ back

    def _quadratic_model(self, trial: Trial) -> tuple[Projection, Floats]:
        """The derivatives in lambda and then the slopes, net of the effects.

        The projection holds the gradient and the expected information. The observed information,
        which comes second, also has the index's second derivatives, weighted by the residuals.
        """
        local, multiplier, n_lags = trial.local, self._multiplier, len(self.lags)
        layout, rows = local.problem.layout, local.rows
        residuals = np.zeros(trial.solved.shape[1:])
        residuals.flat[self._rows] = rows.score

        def forwards() -> tuple[Floats, Floats]:
            first = self._index_derivatives(trial.lam, trial.solved, local.point.beta)
            return first, at_cells(multiplier.leave(first), self._rows)

        def backwards() -> Floats:
            """One adjoint solve gives every second derivative's sum against the residuals."""
            adjoint = multiplier.lagged_adjoint(trial.lam, residuals)
            return adjoint[self.lags].reshape(n_lags, residuals.size)

        jobs: list[Any] = [forwards, backwards]
        (first, moves), adjoint = runtime.share(lambda job: job(), jobs, self._work)
        basis = Basis.of(layout, np.hstack([moves, trial.z]))
        fit = basis.fit(layout, local.solver, rows.information, rows.score)
        in_lambdas, mixed = (
            (adjoint @ part.reshape(len(part), residuals.size).T) for part in (first, trial.solved)
        )
        observed = fit.information - np.block(
            [[in_lambdas + in_lambdas.T, mixed], [mixed.T, 0 * mixed.T @ mixed]]
        )
        loadings = fit.pending + basis.loadings  # all of z's fit, taken from z already or not
        return Projection(fit.information, fit.gradient, fit.effects, loadings, fit.size), observed

    def slope(self, trial: Trial) -> Slope:
        """The derivatives in lambda, with the slopes and the effects profiled out."""
        (fit, observed), m = self._quadratic_model(trial), len(self.lags)

        def profiled(matrix: Floats) -> tuple[Floats, Floats]:
            slopes_per_lambda = -solve_positive(matrix[m:, m:], matrix[m:, :m])
            return matrix[:m, :m] + matrix[:m, m:] @ slopes_per_lambda, slopes_per_lambda

        information, slopes_per_lambda = profiled(observed)
        params_per_lambda = np.vstack([np.eye(m), slopes_per_lambda])
        return Slope(
            fit.gradient @ params_per_lambda,
            information,
            profiled(fit.information)[0],
            slopes_per_lambda,
            -fit.pending @ params_per_lambda,
        )

    def _step(self, trial: Trial, slope: Slope) -> Floats:
        """Newton's step in lambda, turned uphill and kept within the stable region."""
        axes, size = np.eye(3)[:, self.lags], np.trace(slope.expected)
        information = slope.information
        if np.linalg.eigvalsh(information)[0] < FLAT * size:
            # On an edge, only the curvature along it matters. Elsewhere, flip what is not concave.
            normals = self._region.faces(trial.lam, 1 - 2 * MARGIN) @ axes
            values, vectors = np.linalg.eigh(information + size * normals.T @ normals)
            information = vectors * np.maximum(np.abs(values), FLAT * size) @ vectors.T
        step = self._region.step(trial.lam, axes, slope.gradient, information)
        return step / max(1.0, np.abs(step).max() / LONGEST)

    def climb(
        self, trial: Trial, slope: Slope | None, tol: float, maxiter: int
    ) -> tuple[Trial, bool, int]:
        """Return the end point, whether it is a constrained maximum, and the number of steps."""
        for iteration in range(maxiter + 1):
            slope = slope or self.slope(trial)
            step = self._step(trial, slope)
            size = np.abs(step).max()
            if size**2 <= tol / 10:  # the last step squares the error
                trial = self.move(trial, slope, step, tol)
                return trial, bool(np.isfinite(trial.loglike)), iteration
            if iteration == maxiter:
                break
            for halvings in range(HALVINGS):
                candidate = self.move(trial, slope, step / 2**halvings)
                if candidate.loglike >= trial.loglike - trial.local.rows.rounding:
                    break
            else:
                break
            trial, slope = candidate, None
        return trial, False, iteration

    def maximise(
        self, origin: Trial, start: Floats | None, tol: float, maxiter: int
    ) -> tuple[Trial, bool, int]:
        """Climb from zero, and from other starts that may lie under another peak."""
        if len(self.lags) == 0:
            return self.move(origin, None, np.zeros(0), tol), True, 0
        best = self.climb(origin, None, tol, maxiter)
        thorough = len(self._rows) < THOROUGH
        starts = list(STARTS if thorough else STARTS[:3]) + ([] if start is None else [start])
        for wanted in starts:
            lam = wanted * np.isin(np.arange(3), self.lags)
            lam = lam * START_LOAD / max(float(self._region.load(lam)), START_LOAD)
            start_tol = ROUGH_TOL if thorough else SCREENING_TOL
            trial = self.move(origin, None, lam[self.lags], start_tol)
            if not np.isfinite(trial.loglike):
                continue
            slope = self.slope(trial)
            uphill = slope.gradient @ (best[0].lam - lam)[self.lags] > 0
            if thorough or wanted is start or not uphill or trial.loglike > best[0].loglike:
                other = self.climb(trial, slope, tol, maxiter)
                margin = 10 * trial.local.rows.rounding * (1 if best[1] >= other[1] else -1)
                best = other if other[0].loglike > best[0].loglike + margin else best
        return best

    def matrices(self, lam: Floats, beta: Floats) -> Floats:
        """The index's derivative in each parameter, less sender and receiver effects."""
        solved = np.tensordot(
            np.linalg.inv(self._transform).T, self._multiplier.solve(lam, self._x), 1
        )
        return self._multiplier.leave(
            np.concatenate([self._index_derivatives(lam, solved, beta), solved])
        )

    def linearised(self, trial: Trial, converged: bool, iterations: int) -> tuple[Fit, Floats]:
        """The ordinary PPML that agrees with this model to first order at the estimates.

        It has the same influence. Its regressors are also returned as matrices.
        """
        point, lam = trial.local.point, trial.lam[self.lags]
        beta = self._transform @ point.beta
        matrices = self.matrices(trial.lam, beta)
        x = at_cells(matrices, self._cells)
        whole = replace(self.base.whole, x=x, offset=-x[:, : len(lam)] @ lam, traits=None)
        fit = replace(
            self.base,
            whole=whole,
            columns=np.arange(x.shape[1]),
            omitted={},
            point=Point(np.r_[lam, beta], point.alpha, point.eta),
            converged=converged and self.base.converged,
            iterations=iterations,
        )
        if len(fit.local.basis.columns) < x.shape[1]:
            raise EstimationError("Lambda is not identified at the estimates. Use fewer lags.")
        return fit, matrices
