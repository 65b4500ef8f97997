"""Find every row that the regressors and effects together predict perfectly.

In go a Problem and a search that stalled. Out come the separated rows and a separating direction:
coefficients whose index is zero on all other rows, and moves each separated row towards the bound
at which its outcome lies (docs/methods/effects.md, "Separation").

Rows on which Newton's method converges are certain not to be separated, and a separating direction
must leave their index unchanged. That leaves few rows and few directions in doubt, which a small
linear program settles.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from dyadic_econ._effects.basis import Basis
from dyadic_econ._solver.identification import null_part, random_coefficients
from dyadic_econ._solver.local import coefficients
from dyadic_econ._solver.newton import Outcome, maximise, starting_point
from dyadic_econ._solver.problem import Coefficients, Problem
from dyadic_econ._solver.pruning import Sample
from dyadic_econ._util.limits import require_memory
from dyadic_econ._util.progress import interruptibly
from dyadic_econ._util.typing import Floats, Mask
from dyadic_econ.errors import EstimationError

ZERO = 1e-7  # in an index of size one, a smaller value is rounding
ROUNDS = 8  # of setting rows aside; after that, every row at a bound is in doubt
CLEAR = 1e3  # a margin of this many times ZERO needs no linear program to confirm it
FAINT = 1e-9  # a score below this share of the mean information has all but reached its limit
DRIFTING = 0.2  # a row drifts if the next step would remove this share of its score
ROUGH_TOL = 1e-5  # enough to tell a maximum from a drift
SEPARATING = 1e-3  # the program's slacks are zero or one, but for its tolerance


def find_separated(problem: Problem, outcome: Outcome) -> tuple[Mask, Coefficients] | None:
    """Return the separated rows and a direction that separates them, given a stalled search."""
    bound = problem.family.bound_direction(problem.y)
    if not bound.any():
        return None
    if problem.weights.min() < problem.weights.max():
        # Separation does not depend on weights, and uneven ones make a slow row look like a drift.
        problem = replace(problem, weights=np.ones(len(bound)))
        outcome = _search_until_drift(problem, None)
    certain = _certain_rows(problem, bound, outcome)
    if certain.all():
        return None
    null_space = _NullDirections(problem, certain, outcome.local.basis)

    probes = null_space.index(null_space.random(3))
    movable = np.abs(probes).max(axis=1) > ZERO
    if not movable.any():
        return None
    doubtful, bound = np.flatnonzero(~certain)[movable], bound[~certain][movable, None]

    # Most often the search was already heading along a direction that separates them all.
    heading = coefficients(problem, outcome.local.basis, outcome.local.point)
    directions = null_space.null(Coefficients(heading.beta[:, None], heading.alpha[:, None]))
    margins = bound * null_space.index(directions)[movable]
    combination: Floats = np.ones(1)
    separated = np.ones(len(margins), dtype=bool)
    if margins.min() <= CLEAR * ZERO * max(margins.max(), 1.0):
        directions, margins = null_space.span(movable)
        margins *= bound
        combination, separated = _most_separating(margins)
    if not separated.any():
        return None
    rows = np.zeros(len(problem.y), dtype=bool)
    rows[doubtful[separated]] = True
    combination = combination / (margins @ combination)[separated].min()
    return rows, Coefficients(directions.beta @ combination, directions.alpha @ combination)


def _certain_rows(problem: Problem, bound: Floats, outcome: Outcome) -> Mask:
    """Set drifting rows aside until the likelihood of the others has a maximum."""
    rows, current = np.arange(len(bound)), problem
    for _ in range(ROUNDS):
        local = outcome.local
        if outcome.converged:
            return np.isin(np.arange(len(bound)), rows)
        s = np.abs(local.rows.score)
        score_removed = local.rows.information * outcome.step * bound[rows]
        faint = s < FAINT * np.mean(local.rows.information)
        keep = np.flatnonzero((bound[rows] == 0) | ((score_removed < DRIFTING * s) & ~faint))
        sample = Sample.whole(current.take(keep))
        sample.prune()
        keep, current = keep[sample.rows], sample.problem
        rows = rows[keep]
        if not bound[rows].any():
            break
        outcome = _search_until_drift(current, local.point.eta[keep])
    return bound == 0


def _search_until_drift(problem: Problem, guess: Floats | None) -> Outcome:
    """Search until the likelihood has a maximum or a drift shows."""
    squares = problem.squares()
    start = starting_point(problem, squares, guess)
    return maximise(problem, start, squares.basis, tol=ROUGH_TOL, watch=True)


class _NullDirections:
    """Directions that leave the certain rows' index unchanged, seen from the other rows."""

    def __init__(self, problem: Problem, certain: Mask, basis: Basis) -> None:
        self._problem, self._basis = problem, basis
        self._fixed = fixed = problem.take(np.flatnonzero(certain))
        self._others = problem.take(np.flatnonzero(~certain))
        self._squares = fixed.squares() if certain.any() else None

    def null(self, given: Coefficients) -> Coefficients:
        """Project coefficients on the directions that are zero in every certain row."""
        return null_part(self._fixed, self._squares, given) if self._squares else given

    def index(self, directions: Coefficients) -> Floats:
        """The directions' index in the other rows, of shape (other rows, directions)."""
        return directions.predict(self._others.x, self._others.layout)

    def random(self, count: int) -> Coefficients:
        """Draw this many of the directions."""
        # Drawn in the basis, so that a regressor's origin and units have no part in it.
        basis = self._basis
        beta, alpha = random_coefficients(self._problem, count)
        slopes = np.random.default_rng(1).standard_normal((len(basis.columns), count))
        beta[:] = 0.0
        beta[basis.columns] = basis.transform @ slopes
        return self.null(Coefficients(beta, alpha - basis.loadings @ slopes))

    def span(self, rows: Mask) -> tuple[Coefficients, Floats]:
        """Draw directions until they span all there are; return them with orthogonal indexes."""
        count = 8
        while True:
            size = 3 * (len(self._problem.y) + self._problem.layout.size) * count
            require_memory("The search for separated rows", size)
            directions = self.random(count)
            left, values, right = np.linalg.svd(self.index(directions)[rows], full_matrices=False)
            rank = np.count_nonzero(values > max(ZERO, 1e-9 * values[0]))
            if rank <= count - 3:
                mix = right[:rank].T / values[:rank]
                return Coefficients(directions.beta @ mix, directions.alpha @ mix), left[:, :rank]
            count *= 3


def _most_separating(margins: Floats) -> tuple[Floats, Mask]:
    """Find c such that margins @ c is nowhere negative, and is positive in the most rows.

    margins has shape (rows, directions). The program maximises sum(t) subject to 0 <= t <= 1 and t
    <= margins @ c, with each row scaled to length one. Returns c and the mask of t > 0.
    """
    n_rows, n_directions = margins.shape
    normalised = margins / np.linalg.norm(margins, axis=1, keepdims=True)
    solve = partial(
        linprog,
        np.r_[np.zeros(n_directions), -np.ones(n_rows)],
        A_ub=sparse.hstack([sparse.csr_array(-normalised), sparse.eye_array(n_rows)]),
        b_ub=np.zeros(n_rows),
        bounds=[(-1e6, 1e6)] * n_directions + [(0, 1)] * n_rows,
    )
    result = interruptibly(solve)
    if result.status != 0:
        raise EstimationError(f"The search for separated rows failed: {result.message}")
    return result.x[:n_directions], result.x[n_directions:] > SEPARATING
