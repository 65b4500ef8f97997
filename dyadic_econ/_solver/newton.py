"""Newton's method on the slopes and the effects together."""

from dataclasses import dataclass
from itertools import count

import numpy as np

from dyadic_econ._effects.basis import Basis, LeastSquares
from dyadic_econ._effects.projection import Solver, factor
from dyadic_econ._solver import steps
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
    step: Floats  # the change in the index that the next step would make


def starting_point(problem: Problem, squares: LeastSquares, guess: Floats | None = None) -> Point:
    """Find the point whose index is nearest to a guess."""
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
    test, drift = ConvergenceTest(problem, tol, existence_known), DriftWatch()
    unit, rows = family.unit(problem.y), problem.searched(point.eta)
    totals = layout.total(problem.weights * problem.y) if isinstance(family, Poisson) else None
    previous = np.inf  # the size of the last step

    for iteration in count():
        last = iteration >= maxiter
        if totals is not None and previous > BALANCE_ABOVE:
            point, rows = steps.balance(problem, point, rows, totals)
        if solver is None or not family.linear:
            solver = solver if previous < SIMILAR else None  # which also frees the old one first
            solver = factor(layout, rows.information, solver)
        rtol = 0.0 if solver.exact or family.linear or last else _accuracy(previous)
        step = steps.newton_step(problem, basis, solver, point, rows, unit, rtol)
        damped = steps.needs_damping(problem, rows, step, unit)
        if damped and not last:
            heavier = steps.damp(rows, unit)
            solver = factor(layout, heavier.information)
            step = steps.newton_step(problem, basis, solver, point, heavier, unit, rtol)
            step = step._replace(size=max(step.size, steps.DAMPED))  # it is short only by force

        accurate = rtol == 0 and not solver.failed
        if converged := accurate and test.is_met(step, previous, rows, damped):
            point = step.taken(point, basis)
            rows = problem.searched(point.eta)
            break
        if last or (watch and drift.sees_drift(step.size, previous, damped, iteration)):
            break
        if (found := steps.line_search(problem, point, rows, step)) is None:
            break

        near = CHORD_RANGE[0] < step.size < CHORD_RANGE[1] and found[0] == 1
        near &= solver.exact and unit == 1 and not (family.linear or family.relative)
        factored = layout.total(rows.information, False) if near else None
        point, rows, previous = step.taken(point, basis, found[0]), found[1], step.size
        if factored is not None:
            local = Local(problem, point, rows, basis, solver, step.projection.information)
            point, rows = steps.chords(local, step, factored, tol)
            del local
        progress.count_step()

    assert solver is not None
    basis.subtract(layout, step.projection.pending)
    local = Local(problem, point, rows, basis, solver, step.projection.information)
    return Outcome(local, converged, iteration, step.change)


def _accuracy(size: float) -> float:
    return next((rtol for above, rtol in ROUGH_SOLVES if size > above), 0.0)


def profile(local: Local, params: Floats, tol: float = TOL) -> Outcome:
    """Maximise over the effects alone, at these slopes and any extra parameters after them."""
    beta, extras = np.split(params, [len(local.point.beta)])
    problem, start = local.problem.at(extras), local.shifted(beta)
    return maximise(
        problem, start, Basis.empty(problem.layout), tol, PROFILE_MAXITER, existence_known=True
    )
