"""The ways in which a search moves: Newton's step, and what makes it safe or cheap.

A step's size is the largest change that it makes in any row's index.
"""

from typing import NamedTuple

import numpy as np

from dyadic_econ._effects.basis import Basis, Projection
from dyadic_econ._effects.direct import reciprocal
from dyadic_econ._effects.projection import Solver
from dyadic_econ._solver.families import RowLikelihood
from dyadic_econ._solver.local import Local, Point, solve_positive
from dyadic_econ._solver.problem import Problem
from dyadic_econ._util.typing import Floats

FAR = 8.0  # beyond this size, the quadratic model behind a step is not trusted
DAMPED = 3.0  # damping lets a row ask for a step of at most this size
LONGEST = 30.0  # a longer step could take a light node to where its weights underflow
SATURATED = 100.0  # past this index the mean is at its bound, so only relative changes count
UNSEEN = 1e-4  # a step this small changes the likelihood by less than its rounding
HALVINGS = 60  # by then a step of any size is below the index's rounding

MAX_CHORDS = 8  # each must shrink the step tenfold, so these reach any tolerance
CHORD_GAIN = 0.1  # a chord that shrinks the step by less is slower than a new factorisation
RESCALE_ABOVE = 0.01  # a smaller step changes the weights too little to rescale for


class Step(NamedTuple):
    """A full step, in the basis's slopes, the effects and the index."""

    slopes: Floats
    effects: Floats
    change: Floats
    eta: Floats  # where it leads
    size: float
    projection: Projection  # of the basis, from which it was found

    def taken(self, point: Point, basis: Basis, length: float = 1.0) -> Point:
        return point.moved(
            basis, length * self.slopes, length * self.effects, self.reached(point, length)
        )

    def reached(self, point: Point, length: float) -> Floats:
        return self.eta if length == 1 else point.eta + length * self.change


def newton_step(
    problem: Problem,
    basis: Basis,
    solver: Solver,
    point: Point,
    rows: RowLikelihood,
    unit: float,
    rtol: float,
) -> Step:
    """unit is the scale of the index, and rtol the accuracy asked of an iterative solver."""
    layout = problem.layout
    fit = basis.fit(
        layout, solver, rows.information, rows.score if unit == 1 else rows.score / unit, rtol
    )
    slopes = unit * solve_positive(fit.information, fit.gradient)
    effects = unit * fit.effects - fit.pending @ slopes
    change, eta, longest, farthest = layout.advance(basis.z, slopes, effects, point.eta)
    size = longest / unit
    if problem.family.relative:
        size = np.abs(change / point.eta).max()
    elif farthest > SATURATED * unit:
        size = (np.abs(change) / np.maximum(unit, np.abs(point.eta) / SATURATED)).max()
    return Step(slopes, effects, change, eta, float(size), fit)


def needs_damping(problem: Problem, rows: RowLikelihood, step: Step, unit: float) -> bool:
    """Badly fitted rows carry almost no information, so a node made of them would overshoot."""
    if problem.family.linear or problem.family.relative or not step.size > FAR:
        return False
    layout = problem.layout
    return bool(
        (
            np.abs(layout.total(rows.score)) > FAR * unit * layout.total(rows.information, False)
        ).any()
    )


def damp(rows: RowLikelihood, unit: float) -> RowLikelihood:
    """Give each row enough information that its own step, s / w, stays short."""
    return rows._replace(
        information=np.maximum(rows.information, np.abs(rows.score) / (DAMPED * unit))
    )


def line_search(
    problem: Problem, point: Point, rows: RowLikelihood, step: Step
) -> tuple[float, RowLikelihood] | None:
    """Halve the step until the likelihood does not fall. Return its length, and the rows there."""
    if not np.isfinite(step.size):
        return None
    length = 1.0 if problem.family.linear else min(1.0, LONGEST / max(step.size, 1.0))
    for _ in range(HALVINGS):
        trial = problem.searched(step.reached(point, length))
        unseen = step.size < UNSEEN and np.isfinite(trial.loglike)
        if trial.loglike >= rows.loglike - rows.rounding or unseen:
            return length, trial
        length /= 2
    return None


def chords(local: Local, last: Step, weight: Floats, tol: float) -> tuple[Point, RowLikelihood]:
    """Take more steps with the last factorisation, at a third of the cost, while they shrink fast.

    weight is each level's weight in it. Rescaling to the present weights keeps it a good guide
    for light nodes.
    """
    problem, point, rows, basis = local.problem, local.point, local.rows, local.basis
    layout, fit, size = problem.layout, last.projection, last.size
    ratio = np.ones(layout.size)
    for _ in range(MAX_CHORDS):
        if size > RESCALE_ABOVE:
            ratio = np.sqrt(weight * reciprocal(layout.total(rows.information, False)))
        totals = layout.total(rows.score)
        slopes = solve_positive(fit.information, rows.score @ basis.z - totals @ fit.pending)
        effects = local.solver.solve((totals * ratio)[:, None])[:, 0] * ratio - fit.pending @ slopes
        _, eta, longest, _ = layout.advance(basis.z, slopes, effects, point.eta)
        trial = point.moved(basis, slopes, effects, eta)
        found = problem.searched(trial.eta)
        if not found.loglike >= rows.loglike - rows.rounding:
            break
        point, rows, previous, size = trial, found, size, longest
        next_size = size * (size / previous)
        if size > CHORD_GAIN * previous or next_size < CHORD_GAIN * tol:
            break
    return point, rows


def balance(
    problem: Problem, point: Point, rows: RowLikelihood, observed: Floats
) -> tuple[Point, RowLikelihood]:
    """Scale each level's Poisson means towards its observed total.

    Newton's method needs one step per unit of the index to come down from too large a mean.
    """
    layout = problem.layout
    for each in layout.sets:
        if each.kind == "versus":
            continue
        with np.errstate(all="ignore"):
            shift = np.log(observed / layout.total(rows.information, slots=each.slots))
        shift = np.where(np.isfinite(shift), shift / (2 if each.kind == "node" else 1), 0.0)
        eta = layout.advance(np.zeros((layout.rows, 0)), np.zeros(0), shift, point.eta)[1]
        point = Point(point.beta, point.alpha + shift, eta)
        rows = problem.evaluate(point.eta)
    return point, rows
