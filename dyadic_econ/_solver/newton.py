"""Newton's method on the slopes and the effects together.

In go a Problem, a starting Point and a Basis. Out comes an Outcome: the last point, and whether it
is a maximum. Each step is the regression of s / w on the regressors and the dummies, weighted by w.
steps.py computes the steps, and stopping.py says when to stop.
"""

from dataclasses import dataclass
from itertools import count

import numpy as np

from dyadic_econ._effects.basis import Basis, LeastSquares
from dyadic_econ._effects.projection import Solver, factor
from dyadic_econ._solver import steps
from dyadic_econ._solver.balancing import balance
from dyadic_econ._solver.families import Poisson
from dyadic_econ._solver.local import Local, Point
from dyadic_econ._solver.problem import Problem
from dyadic_econ._solver.stopping import ConvergenceTest, DriftWatch
from dyadic_econ._util import progress
from dyadic_econ._util.typing import Floats

TOL = 1e-8
MAXITER = 100
PROFILE_MAXITER = 1_000  # slopes far from the estimate can leave the effects a long way to go
BALANCE_ABOVE = 0.5  # after a step this large, Poisson means are still far from their totals
# After a step in this range the last factorisation is still a good guide, and still has work to do.
CHORD_RANGE = (1e-7, steps.DAMPED)
SIMILAR = 0.5  # after a shorter step, the weights are close enough to keep a preconditioner
# While the last step is above each size, an iterative solver need only be this accurate.
ROUGH_SOLVES = ((0.1, 1e-2), (1e-4, 1e-4))


@dataclass
class Outcome:
    """Where Newton's method stopped. Its local information is the observed one."""

    local: Local
    converged: bool
    iterations: int
    step: Floats  # (rows,): the change in the index under the last Newton step computed


def starting_point(problem: Problem, squares: LeastSquares, guess: Floats | None = None) -> Point:
    """Find the point whose index is nearest, in least squares, to a guess of shape (rows,)."""
    family, layout, basis = problem.family, problem.layout, squares.basis
    target = (family.guess(problem.y) if guess is None else guess) - problem.offset
    size = max(target.max(), -target.min()) or 1.0
    target /= size
    slopes, effects = (size * part for part in squares.fit(target))
    origin = Point(np.zeros(len(slopes)), np.zeros(layout.size), problem.offset)
    return origin.moved(
        basis, slopes, effects, layout.advance(basis.z, slopes, effects, origin.eta)[1]
    )


def maximise(
    problem: Problem,
    point: Point,
    basis: Basis,
    tol: float = TOL,
    maxiter: int = MAXITER,
    watch: bool = False,
    existence_known: bool = False,
    solver: Solver | None = None,
) -> Outcome:
    """Maximise the likelihood over the effects and the basis's columns.

    With watch, stop as soon as a drift shows. existence_known says that perfectly predicted rows
    have been removed. Least squares, whose weights never change, can be given their solver.
    """
    layout, family = problem.layout, problem.family
    convergence, drift = ConvergenceTest(problem, tol, existence_known), DriftWatch()
    unit, rows = family.unit(problem.y), problem.searched(point.eta)
    is_poisson = isinstance(family, Poisson)
    outcome_totals = layout.total(problem.weights * problem.y) if is_poisson else None
    previous_size = np.inf

    for iteration in count():
        out_of_iterations = iteration >= maxiter
        if outcome_totals is not None and previous_size > BALANCE_ABOVE:
            point, rows = balance(problem, point, rows, outcome_totals)
        if solver is None or not family.linear:
            if not previous_size < SIMILAR:
                solver = None  # which also frees the old one before the new one is made
            solver = factor(layout, rows.information, solver)
        solve_fully = solver.exact or family.linear or out_of_iterations
        rtol = 0.0 if solve_fully else _accuracy(previous_size)
        step = steps.newton_step(problem, basis, solver, point, rows, unit, rtol)
        damped = steps.needs_damping(problem, rows, step, unit)
        if damped and not out_of_iterations:
            damped_rows = steps.damp(rows, unit)
            solver = factor(layout, damped_rows.information)
            step = steps.newton_step(problem, basis, solver, point, damped_rows, unit, rtol)
            step = step.with_size_at_least(steps.DAMPED)  # it is short only by force

        accurate = rtol == 0 and not solver.failed
        if converged := accurate and convergence.is_met(step, previous_size, rows, damped):
            point = step.taken(point, basis)
            rows = problem.searched(point.eta)
            break
        if out_of_iterations:
            break
        if watch and drift.sees_drift(step.size, previous_size, damped, iteration):
            break
        if (accepted := steps.line_search(problem, point, rows, step)) is None:
            break
        length = accepted[0]

        # Near the maximum the weights change little, so the factorisation serves more steps.
        reuse_factor = CHORD_RANGE[0] < step.size < CHORD_RANGE[1] and length == 1
        reuse_factor &= solver.exact and unit == 1 and not (family.linear or family.relative)
        level_weights = layout.total(rows.information, False) if reuse_factor else None
        point, rows, previous_size = step.taken(point, basis, length), accepted[1], step.size
        if level_weights is not None:
            local = Local(problem, point, rows, basis, solver, step.projection.information)
            point, rows = steps.chords(local, step, level_weights, tol)
            del local
        progress.count_step()

    assert solver is not None
    basis.subtract(layout, step.projection.pending)
    local = Local(problem, point, rows, basis, solver, step.projection.information)
    return Outcome(local, converged, iteration, step.change)


def _accuracy(size: float) -> float:
    """The relative tolerance for an iterative solve after a step of this size; zero is full."""
    return next((rtol for above, rtol in ROUGH_SOLVES if size > above), 0.0)


def profile(local: Local, params: Floats, tol: float = TOL) -> Outcome:
    """Maximise over the effects alone, at these slopes and any extra parameters after them."""
    beta, extras = np.split(params, [len(local.point.beta)])
    problem, start = local.problem.at(extras), local.shifted(beta)
    return maximise(
        problem, start, Basis.empty(problem.layout), tol, PROFILE_MAXITER, existence_known=True
    )
