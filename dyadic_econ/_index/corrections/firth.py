"""Firth's (1993) logit: the likelihood plus half the log determinant of the whole information.

In goes a Problem. Out comes a Fit that keeps every row, since the maximum is always finite. With h
the leverage, its score is Z'(y - p + h (1/2 - p)). That is the score of a plain logit in which each
row has h / 2 more successes and h / 2 more failures. The log determinant is convex in the logs of
the rows' information, so fitting that logit at the present h never lowers the objective.
"""

from dataclasses import replace

import numpy as np

from dyadic_econ._inference.leverage import Hat
from dyadic_econ._solver.fit import Fit
from dyadic_econ._solver.local import Local
from dyadic_econ._solver.newton import MAXITER, maximise, starting_point
from dyadic_econ._solver.problem import Problem
from dyadic_econ._solver.pruning import Sample

ROUNDS_PER_STEP = 10  # the rounds converge linearly, so maxiter allows this many for each step
INNER_TOL = 1e-2  # Newton's last step squares the error, and the next round takes up the rest


def fit_firth(problem: Problem, tol: float, maxiter: int) -> Fit:
    squares, sample = problem.squares(), Sample.whole(problem)
    basis, point = squares.basis, starting_point(problem, squares, np.zeros(len(problem.y)))
    local, converged, rounds = Local.at(problem, point, basis), False, 0
    while not converged and rounds < ROUNDS_PER_STEP * maxiter:
        leverage = Hat(local.scores()).diagonal()
        trials = problem.weights + leverage
        shares = (problem.weights * problem.y + leverage / 2) / trials
        padded = replace(problem, y=shares, weights=trials)
        point = maximise(padded, point, basis, INNER_TOL, MAXITER, existence_known=True).local.point
        converged, rounds = bool(np.abs(point.eta - local.point.eta).max() <= tol), rounds + 1
        local = Local.at(problem, point, basis)
    omitted = dict(sorted(squares.omitted.items()))
    fit = Fit(
        problem, sample.rows, sample.status, [], basis.columns, omitted, point, converged, rounds
    )
    fit.local = local
    return fit
