"""The ways in which a search moves: Newton's step, and what makes it safe or cheap.

In go a point and the rows' scores s and information w there. Out comes a Step, or a better point.
With z~ for z net of the effects under w, Newton's step is

    slopes  = (z~' diag(w) z~)^-1 z~'s,
    effects = (D' diag(w) D)^- D'(s - w * (z @ slopes)).

A step's size is the largest change that it makes in any row's index, in the family's unit.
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

    slopes: Floats  # (slopes,): the change in the coefficients of z
    effects: Floats  # (levels,)
    change: Floats  # (rows,): z @ slopes + D @ effects
    eta: Floats  # (rows,): the index after the full step
    size: float
    projection: Projection  # of the basis, from which it was found

    def taken(self, point: Point, basis: Basis, length: float = 1.0) -> Point:
        """The point after this share of the step."""
        return point.moved(
            basis, length * self.slopes, length * self.effects, self.reached(point, length)
        )

    def reached(self, point: Point, length: float) -> Floats:
        """The index after this share of the step."""
        return self.eta if length == 1 else point.eta + length * self.change

    def with_size_at_least(self, floor: float) -> "Step":
        """The same step, counted as no shorter than floor."""
        size = max(self.size, floor)
        return Step(self.slopes, self.effects, self.change, self.eta, size, self.projection)


def newton_step(
    problem: Problem,
    basis: Basis,
    solver: Solver,
    point: Point,
    rows: RowLikelihood,
    unit: float,
    rtol: float,
) -> Step:
    """Compute the full step from a point, given a solver for the rows' information.

    unit is the scale of the index, and rtol the accuracy asked of an iterative solver.
    """
    layout = problem.layout
    projection = basis.fit(
        layout, solver, rows.information, rows.score if unit == 1 else rows.score / unit, rtol
    )
    slopes = unit * solve_positive(projection.information, projection.gradient)
    effects = unit * projection.effects - projection.pending @ slopes
    change, eta, largest_change, largest_index = layout.advance(basis.z, slopes, effects, point.eta)
    size = largest_change / unit
    if problem.family.relative:
        size = np.abs(change / point.eta).max()
    elif largest_index > SATURATED * unit:
        size = (np.abs(change) / np.maximum(unit, np.abs(point.eta) / SATURATED)).max()
    return Step(slopes, effects, change, eta, float(size), projection)


def needs_damping(problem: Problem, rows: RowLikelihood, step: Step, unit: float) -> bool:
    """Whether the step is long, and some level's own step, sum(s) / sum(w), is long too.

    Badly fitted rows carry almost no information, so a node made of them would overshoot.
    """
    if problem.family.linear or problem.family.relative or not step.size > FAR:
        return False
    level_scores = problem.layout.total(rows.score)
    level_weights = problem.layout.total(rows.information, signed=False)
    return bool((np.abs(level_scores) > FAR * unit * level_weights).any())


def damp(rows: RowLikelihood, unit: float) -> RowLikelihood:
    """Give each row enough information that its own step, s / w, stays short."""
    return rows.with_information_at_least(np.abs(rows.score) / (DAMPED * unit))


def line_search(
    problem: Problem, point: Point, rows: RowLikelihood, step: Step
) -> tuple[float, RowLikelihood] | None:
    """Halve the step until the likelihood does not fall. Return its length, and the rows there."""
    if not np.isfinite(step.size):
        return None
    length = 1.0 if problem.family.linear else min(1.0, LONGEST / max(step.size, 1.0))
    for _ in range(HALVINGS):
        trial = problem.searched(step.reached(point, length))
        below_rounding = step.size < UNSEEN and np.isfinite(trial.loglike)
        if trial.loglike >= rows.loglike - rows.rounding or below_rounding:
            return length, trial
        length /= 2
    return None


def chords(local: Local, last: Step, weight: Floats, tol: float) -> tuple[Point, RowLikelihood]:
    """The chord method: more steps with the last factorisation, while they shrink fast.

    Each costs about a third of a Newton step. weight (levels,) holds each level's total information
    when the factorisation was made. Rescaling to the present totals keeps it a good guide for
    levels with little weight.
    """
    problem, point, rows, basis = local.problem, local.point, local.rows, local.basis
    layout, projection, size = problem.layout, last.projection, last.size
    rescaling = np.ones(layout.size)
    for _ in range(MAX_CHORDS):
        if size > RESCALE_ABOVE:
            rescaling = np.sqrt(weight * reciprocal(layout.total(rows.information, False)))
        totals = layout.total(rows.score)
        gradient = rows.score @ basis.z - totals @ projection.pending
        slopes = solve_positive(projection.information, gradient)
        at_fixed_slopes = local.solver.solve((totals * rescaling)[:, None])[:, 0] * rescaling
        effects = at_fixed_slopes - projection.pending @ slopes
        _, eta, largest_change, _ = layout.advance(basis.z, slopes, effects, point.eta)
        trial = point.moved(basis, slopes, effects, eta)
        trial_rows = problem.searched(trial.eta)
        if not trial_rows.loglike >= rows.loglike - rows.rounding:
            break
        point, rows, previous_size, size = trial, trial_rows, size, largest_change
        next_size = size * (size / previous_size)
        if size > CHORD_GAIN * previous_size or next_size < CHORD_GAIN * tol:
            break
    return point, rows
