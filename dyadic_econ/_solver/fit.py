"""Maximum likelihood with absorbed effects, from raw rows to an estimate that exists.

In goes a Problem. Out comes a Fit, with a record of each row and column that was dropped.

- Cheap checks drop the rows that one effect or one regressor predicts perfectly (pruning.py).
- Newton's method runs (newton.py). If it converges, no separated row is left.
- If it drifts, the separated rows are found and dropped (separation.py), and it runs again.
- Any extra parameters are then estimated (extras.py).
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from dyadic_econ._effects.basis import Basis, LeastSquares
from dyadic_econ._kernels.runtime import serial_blas
from dyadic_econ._solver.disjoint import Disjoint
from dyadic_econ._solver.extras import refine
from dyadic_econ._solver.local import Local, Point, away_from_maximum, expected, joint
from dyadic_econ._solver.newton import MAXITER, TOL, Outcome, maximise, starting_point
from dyadic_econ._solver.problem import Coefficients, Problem
from dyadic_econ._solver.pruning import SEPARATED, Sample
from dyadic_econ._solver.separation import find_separated
from dyadic_econ._util.saved import saved
from dyadic_econ._util.typing import Floats, Ints
from dyadic_econ.errors import EstimationError

LOOSEST_TOL = 1e-3  # a looser one could mistake a drift for convergence
NEAR_STEPS = 10  # a search from a nearby point that needs more has met separation
LEAST_INFORMATION = 1e-9  # with a smaller share in some direction, a regressor has been lost
WILD = 30.0  # a guess with an index beyond this may be worse than none


@saved("absorbed fit")
@dataclass
class Fit:
    """The estimates, with the rows and columns that they rest on."""

    whole: Problem  # with every row and column
    rows: Ints  # (rows kept,): their places in whole
    status: Ints  # (all rows,): KEPT, NO_VARIATION or SEPARATED
    limits: list[Coefficients] = field(repr=False)  # the directions that separate dropped rows
    columns: Ints  # (slopes,): the columns of x that were kept
    omitted: dict[int, str]  # for each other column, "absorbed", "collinear" or "separated"
    point: Point
    converged: bool
    iterations: int

    @cached_property
    def problem(self) -> Problem:
        """The problem on the rows kept."""
        return self.whole.take(self.rows)

    @cached_property
    def local(self) -> Local:
        """The likelihood around the estimates, in the slopes, with the expected information."""
        problem = self.problem
        basis = problem.squares().basis
        return Local.at(problem, self.point, basis)

    @cached_property
    def joint(self) -> Local:
        """The likelihood around the estimates, in the slopes and then any extra parameters."""
        whole = joint(self.local)
        return whole if self.converged else away_from_maximum(whole)

    @cached_property
    def observed(self) -> Local:
        """The same with the observed information, which is what extra parameters always have."""
        return self.joint if self.whole.family.extra_names else self.local.observed()

    @property
    def params(self) -> Floats:
        """The slopes, and then any extra parameters."""
        return np.r_[self.point.beta, self.whole.family.extras]


@serial_blas()
def fit_absorbed(
    whole: Problem, guess: Floats | None = None, tol: float = TOL, maxiter: int = MAXITER
) -> Fit:
    """Drop the rows and columns that have no finite estimate, and fit the rest.

    guess is a starting index for every row, of shape (rows,).
    """
    in_rounds = whole.family.extra_names or whole.family.numerical
    final_tol = min(tol, LOOSEST_TOL)
    tol = LOOSEST_TOL if in_rounds else final_tol  # refine finishes a rough first search
    sample = Sample.whole(whole)
    sample.prune()
    omitted, outcome = _search(sample, guess, tol, maxiter, watch=True)
    spent = 0
    if not outcome.converged:
        separated = find_separated(sample.problem, outcome)
        if maxiter > outcome.iterations:
            # Carry on from here if the search was only slow; drifted effects are a poor start.
            spent = 0 if separated else outcome.iterations
            if not separated:
                guess = np.zeros(len(whole.y))
                guess[sample.rows] = outcome.local.point.eta
        if separated:
            sample.drop(separated[0], SEPARATED, separated[1])
        omitted, outcome = _search(sample, guess, tol, maxiter - spent, watch=False)

    if in_rounds and outcome.converged:
        outcome = refine(outcome, final_tol, maxiter)
        sample.problem = outcome.local.problem
        family = sample.problem.family
        # A family that holds values by row needs them for the dropped rows too.
        whole = whole.at(family.extras) if family.extra_names else whole
        whole = replace(whole, family=family) if family.numerical else whole

    if whole.family.numerical and not outcome.converged and maxiter >= MAXITER:
        kept = sample.problem  # the cause may be the likelihood's shape
        kept.family.check(kept.y, kept.weights, outcome.local.point.eta, True)

    if omitted and len(sample.rows) < len(whole.y):
        # A column that only the dropped rows identified is reported as separated.
        omitted_on_all_rows = whole.squares().omitted
        omitted = {column: omitted_on_all_rows.get(column, "separated") for column in omitted}
    return _assemble(whole, sample, omitted, outcome, spent)


def fit_near(
    whole: Problem, basis: Basis, omitted: dict[int, str], start: Point, tol: float, maxiter: int
) -> Fit | None:
    """Fit from a nearby point, with a basis already made for these rows and left unchanged.

    Returns None at any sign that more rows or columns must go; fit_absorbed then finds them.
    """
    sample = Sample.whole(whole)
    sample.prune()
    if len(sample.rows) == 0 or SEPARATED in sample.status or whole.family.extra_names:
        return None
    kept_basis = basis.take(sample.rows)
    start = start.take(sample.rows)
    tol, maxiter = min(tol, LOOSEST_TOL), min(maxiter, NEAR_STEPS)
    outcome = maximise(sample.problem, start, kept_basis, tol, maxiter, watch=True)
    least_eigenvalue = np.linalg.eigvalsh(outcome.local.information).min(initial=np.inf)
    total_information = outcome.local.rows.information.sum()
    if outcome.converged and least_eigenvalue > LEAST_INFORMATION * total_information:
        return _assemble(whole, sample, omitted, outcome, 0)
    return None


def _assemble(
    whole: Problem, sample: Sample, omitted: dict[int, str], outcome: Outcome, spent: int
) -> Fit:
    """Make the Fit. spent counts the iterations of any earlier search."""
    local = expected(outcome.local)
    fit = Fit(
        whole,
        sample.rows,
        sample.status,
        sample.limits,
        local.basis.columns,
        dict(sorted(omitted.items())),
        local.point,
        outcome.converged,
        spent + outcome.iterations,
    )
    fit.problem, fit.local = sample.problem, local
    return fit


def _search(
    sample: Sample, guess: Floats | None, tol: float, maxiter: int, watch: bool
) -> tuple[dict[int, str], Outcome]:
    """Omit the columns that these rows do not identify, and run Newton's method.

    With watch it stops at the first sign of separation. Without, the separated rows must be gone.
    """
    problem = sample.problem
    if len(sample.rows) == 0:
        raise EstimationError(
            "No rows are left: the effects or the regressors predict every outcome perfectly "
            "(no variation, or complete separation). Use fewer effects or regressors."
        )
    guess = None if guess is None else guess[sample.rows]
    if disjoint := Disjoint.of(problem):
        outcome = _search(Sample.whole(disjoint.absorbed), guess, tol, maxiter, watch)[1]
        if outcome.converged:
            if found := disjoint.written_out(outcome):
                return {}, found
            guess = outcome.local.point.eta
    squares = problem.squares()
    starts = [_start(problem, squares, guess)]
    solver = squares.solver if problem.family.linear and (problem.weights == 1).all() else None
    omitted, basis = squares.omitted, squares.basis
    del squares  # it and the start are large, so nothing here holds on to them
    return omitted, maximise(problem, starts.pop(), basis, tol, maxiter, watch, not watch, solver)


def _start(problem: Problem, squares: LeastSquares, guess: Floats | None) -> Point:
    """A starting point near the guess, or a safer one if the likelihood is poor there."""
    start = starting_point(problem, squares, guess)
    if guess is not None and np.abs(start.eta).max() > WILD:
        starts = start, starting_point(problem, squares)
        start = max(
            starts,
            key=lambda point: np.nan_to_num(problem.evaluate(point.eta).loglike, nan=-np.inf),
        )
    if not problem.family.concave and not np.isfinite(problem.evaluate(start.eta).loglike):
        # Some links give no valid mean for some indexes. A constant one is the safest start.
        level = problem.family.guess(np.full(1, problem.y.mean()))
        start = starting_point(problem, squares, level + problem.offset - problem.offset.min())
        if not np.isfinite(problem.evaluate(start.eta).loglike):
            raise EstimationError(
                "The log-likelihood is not finite at the starting values. Pass start_params, or "
                "use a link that allows any index."
            )
    return start
