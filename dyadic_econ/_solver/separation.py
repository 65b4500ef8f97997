"""Find every row that the regressors and effects together predict perfectly.

Rows on which Newton's method converges are certain not to be separated, and a separating
direction must leave their index unchanged. That leaves few rows and few directions in doubt,
which a small linear program settles.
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

ZERO = 1e-7  # in an index of size one
ROUNDS = 8


def find_separated(problem: Problem, outcome: Outcome) -> tuple[Mask, Coefficients] | None:
    """Return the separated rows and a direction that separates them, given a stalled search."""
    side = problem.family.bound_direction(problem.y)
    if not side.any():
        return None
    if problem.weights.min() < problem.weights.max():
        # Separation does not depend on weights, and uneven ones make a slow row look like a drift.
        problem = replace(problem, weights=np.ones(len(side)))
        outcome = _watch(problem, None)
    certain = _certain_rows(problem, side, outcome)
    if certain.all():
        return None
    trial = _Trial(problem, certain, outcome.local.basis)

    probes = trial.index(trial.random(3))
    open_rows = np.abs(probes).max(axis=1) > ZERO
    if not open_rows.any():
        return None
    doubtful, side = np.flatnonzero(~certain)[open_rows], side[~certain][open_rows, None]

    # Most often the search was already heading along a direction that separates them all.
    heading = coefficients(problem, outcome.local.basis, outcome.local.point)
    directions = trial.null(Coefficients(heading.beta[:, None], heading.alpha[:, None]))
    push = side * trial.index(directions)[open_rows]
    mix: Floats = np.ones(1)
    found = np.ones(len(push), dtype=bool)
    if push.min() <= 1e3 * ZERO * max(push.max(), 1.0):
        directions, push = trial.span(open_rows)
        push *= side
        mix, found = _most_separating(push)
    if not found.any():
        return None
    rows = np.zeros(len(problem.y), dtype=bool)
    rows[doubtful[found]] = True
    mix = mix / (push @ mix)[found].min()
    return rows, Coefficients(directions.beta @ mix, directions.alpha @ mix)


def _certain_rows(problem: Problem, side: Floats, outcome: Outcome) -> Mask:
    """Set drifting rows aside until the likelihood of the others has a maximum."""
    rows, current = np.arange(len(side)), problem
    for _ in range(ROUNDS):
        local = outcome.local
        if outcome.converged:
            return np.isin(np.arange(len(side)), rows)
        s, pull = np.abs(local.rows.score), local.rows.information * outcome.step * side[rows]
        faint = s < 1e-9 * np.mean(local.rows.information)
        keep = np.flatnonzero((side[rows] == 0) | ((pull < 0.2 * s) & ~faint))
        sample = Sample.whole(current.take(keep))
        sample.prune()
        keep, current = keep[sample.rows], sample.problem
        rows = rows[keep]
        if not side[rows].any():
            break
        outcome = _watch(current, local.point.eta[keep])
    return side == 0


def _watch(problem: Problem, guess: Floats | None) -> Outcome:
    """Search until the likelihood has a maximum or a drift shows."""
    squares = problem.squares()
    start = starting_point(problem, squares, guess)
    return maximise(problem, start, squares.basis, tol=1e-5, watch=True)


class _Trial:
    """Directions that leave the certain rows' index unchanged, seen from the other rows."""

    def __init__(self, problem: Problem, certain: Mask, basis: Basis) -> None:
        self._problem, self._basis = problem, basis
        self._fixed = fixed = problem.take(np.flatnonzero(certain))
        self._others = problem.take(np.flatnonzero(~certain))
        self._squares = fixed.squares() if certain.any() else None

    def null(self, given: Coefficients) -> Coefficients:
        return null_part(self._fixed, self._squares, given) if self._squares else given

    def index(self, directions: Coefficients) -> Floats:
        return directions.predict(self._others.x, self._others.layout)

    def random(self, count: int) -> Coefficients:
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


def _most_separating(push: Floats) -> tuple[Floats, Mask]:
    """Find c with push @ c nowhere negative, and the most rows where it can be positive."""
    m, k = push.shape
    unit = push / np.linalg.norm(push, axis=1, keepdims=True)
    solve = partial(
        linprog,
        np.r_[np.zeros(k), -np.ones(m)],
        A_ub=sparse.hstack([sparse.csr_array(-unit), sparse.eye_array(m)]),
        b_ub=np.zeros(m),
        bounds=[(-1e6, 1e6)] * k + [(0, 1)] * m,
    )
    result = interruptibly(solve)
    if result.status != 0:
        raise EstimationError(f"The search for separated rows failed: {result.message}")
    return result.x[:k], result.x[k:] > 1e-3
