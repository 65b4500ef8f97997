"""The conditional logit over quadruples.

In go the cells, a binary outcome and the regressors. Out come the slopes that maximise

    sum(log logistic(r @ beta)),    r = (double difference of x) (double difference of y) / 2,

over the informative quadruples, whose double difference of y is 2 or -2. Quadruples that some
slopes predict perfectly are dropped first (separation.py). quadruples.py computes the sums.
"""

import copy
from dataclasses import dataclass, field

import numpy as np

from dyadic_econ._effects.basis import Traits, column_size, times
from dyadic_econ._kernels.families import one_signed
from dyadic_econ._kernels.runtime import serial_blas
from dyadic_econ._pairwise.cells import Cells, Net, PairwiseFit
from dyadic_econ._pairwise.quadruples import Pass, Quadruples
from dyadic_econ._pairwise.separation import drop_by_columns, separating_slopes
from dyadic_econ._solver.families import Logit
from dyadic_econ._solver.local import solve_positive
from dyadic_econ._solver.newton import MAXITER, TOL, maximise, starting_point
from dyadic_econ._solver.problem import Problem
from dyadic_econ._solver.pruning import Sample
from dyadic_econ._solver.quasi_newton import advance
from dyadic_econ._util.grouping import Ends
from dyadic_econ._util.saved import saved
from dyadic_econ._util.typing import Floats
from dyadic_econ.errors import EstimationError

SAMPLED = 5e5  # quadruples that are enough for an approximate Hessian
PATIENCE = 20  # steps before separation is suspected
# With more quadruples than this, the last exact step may be this many times tol. Taking it leaves
# its square in the slopes, and the errors, found just before it, are still good to six digits.
COSTLY, LAST_STEP = 2e5, 10
LARGE, CONTROLS = 200_000, 10  # a start from more rows uses this many non-links for each link
LOOSEST_TOL = 1e-3  # a looser one could mistake a drift for convergence
EXACT_EVERY = 8  # steps, after which an exact Hessian replaces the updated one
MAX_STRIDE = 16  # the approximate Hessian uses at least one in this many pairs of senders
USABLE = 1e-7  # a start with less information for each quadruple, in any direction, is given up
NO_BETTER = 0.7  # just over log(2), which is each quadruple's loss at slopes of zero
REGULAR = 1e-14  # with less information for each quadruple, the end of a search is no maximum
ROUNDING = 1e-13  # the relative rounding in the log-likelihood


@saved("conditional fit")
@dataclass
class ConditionalFit(PairwiseFit):
    """The estimates, with the quadruples behind them."""

    n_informative: int = 0
    n_separated: int = 0
    tiers: list[Floats] = field(default_factory=list)  # each (rows,): a separating index
    tie: float = 0.0  # a smaller difference in a tier counts as zero


def cells_for(ends: Ends, regressors: int) -> Cells:
    """The matrix of a pairwise logit, if its working arrays fit in memory."""
    return Cells(ends, 6 + 2 * regressors)


@serial_blas()
def fit_pairwise_logit(
    cells: Cells,
    y: Floats,
    x: Floats,
    start: Floats | None = None,
    tol: float = TOL,
    maxiter: int = MAXITER,
    traits: Traits | None = None,
    net: Net | None = None,
) -> ConditionalFit:
    """Maximise the conditional likelihood, after dropping what is perfectly predicted.

    start has a slope for each column of x. net saves work if the caller has already made it.
    """
    quadruples = Quadruples(cells, y)
    if quadruples.count == 0:
        raise EstimationError(
            "There are no informative quadruples: no two senders and two receivers, with all four "
            "pairs observed, have links in a crossed pattern. If the rows are only the links, use "
            "de.complete_pairs."
        )
    may_be_separated = bool(one_signed(x, 2 * y - 1).any())
    if start is None:
        start, no_separation = _logit_start(cells, y, x, traits)
        may_be_separated |= not no_separation
    net = copy.copy(net) if net else Net.of(cells, x, traits)
    # Huge node-level terms leave their rounding error in what remains of a regressor.
    magnification = column_size(x)[net.columns] * np.abs(net.transform).max(axis=1, initial=0.0)
    quadruples.tie = max(quadruples.tie, 1e-14 * magnification.max(initial=0.0))

    spent, watch = 0, True
    while True:
        if may_be_separated:
            drop_by_columns(quadruples, net)
        if quadruples.count == 0:
            raise EstimationError(
                "No informative quadruples are left: the regressors predict every one perfectly "
                "(they are separated). Remove the regressor that mirrors the outcome."
            )
        search = _Search(quadruples, net, start)
        converged = search.run(tol, min(maxiter, PATIENCE) if watch else maxiter - spent)
        if converged or not watch:
            break
        count_before = quadruples.count
        direction = separating_slopes(quadruples, search.placed[:, : len(net.columns)])
        if direction is not None:
            quadruples.drop_predicted(net.z @ direction)
        if quadruples.count == count_before:
            spent, watch, start = search.iterations, False, np.zeros(x.shape[1])
            start[net.columns] = net.transform @ search.slopes
        may_be_separated = True

    final_pass = search.finish()
    del search.placed  # the scores by row can take its memory
    bread = net.transform @ solve_positive(final_pass.information, np.eye(len(net.columns)))
    return ConditionalFit(
        net.transform @ search.slopes,
        net.columns,
        dict(sorted(net.omitted.items())),
        times(quadruples.by_row(final_pass), bread.T, reuse=True),
        net.in_beta(final_pass.information),
        float(final_pass.loglike),
        converged,
        spent + search.iterations,
        quadruples.count,
        quadruples.informative - quadruples.count,
        [quadruples.sign * tier[cells.cell] for tier in quadruples.tiers],
        quadruples.tie,
    )


def _logit_start(cells: Cells, y: Floats, x: Floats, traits: Traits | None) -> tuple[Floats, bool]:
    """A rough ordinary logit, and whether it met no sign of separation."""
    problem = Problem(Logit(), y, x, cells.layout, np.ones(len(y)), np.zeros(len(y)), traits)
    rare = y == (y.mean() < 0.5)
    if len(y) > LARGE and (share := CONTROLS * rare.mean()) < 0.5:
        # Leaving out some of the commoner outcome at random moves only a logit's effects.
        chosen = rare | (np.random.default_rng(0).random(len(y)) < share)
        problem = problem.take(np.flatnonzero(chosen))
    sample = Sample.whole(problem)
    sample.prune()
    beta, problem = np.zeros(x.shape[1]), sample.problem
    if len(sample.rows) == 0:
        return beta, False
    squares = problem.squares()
    point = starting_point(problem, squares)
    outcome = maximise(problem, point, squares.basis, tol=0.05, maxiter=10, watch=True)
    if outcome.converged:
        beta[squares.basis.columns] = outcome.local.point.beta
    return beta, outcome.converged and not squares.omitted


class _Search:
    """Quasi-Newton steps on cheap gradient passes, confirmed by one exact pass."""

    def __init__(self, quadruples: Quadruples, net: Net, start: Floats) -> None:
        self._quadruples, self.iterations = quadruples, 0
        stride, from_zero = int(np.clip(quadruples.count // SAMPLED, 1, MAX_STRIDE)), False
        while True:
            self.placed = quadruples.padded(net.z)
            self.slopes = np.linalg.solve(net.transform, start[net.columns]) * (not from_zero)
            self._last = quadruples.exact(self.placed, self.slopes, stride)
            self._information = self._last.information
            if self._is_regular(USABLE) and self._last.loglike > -NO_BETTER * quadruples.count:
                break
            # Only all the quadruples, with equal weights, show what is identified.
            separated = len(quadruples.tiers) > 0
            if from_zero and not net.omit_undetermined(
                self._information, quadruples.count, separated
            ):
                break
            stride, from_zero = 1, True
        if stride > 1:
            self._last = quadruples.gradient(self.placed, self.slopes)

    def _is_regular(self, floor: float) -> bool:
        """Whether the information for each quadruple is above floor in every direction."""
        least = np.linalg.eigvalsh(self._information).min(initial=np.inf)
        return bool(least > floor * self._quadruples.count)

    def finish(self) -> Pass:
        """The exact pass at the present slopes."""
        if len(self._last.scores) == 0:
            self._last = self._quadruples.exact(self.placed, self.slopes)
            self._information = self._last.information
        return self._last

    def run(self, tol: float, maxiter: int) -> bool:
        """Return whether an exact Newton step has become negligible."""
        tol, previous = min(tol, LOOSEST_TOL), 0.0
        if self._quadruples.count > COSTLY:
            tol = min(LAST_STEP * tol, LOOSEST_TOL)
        while True:
            step = solve_positive(self._information, self._last.gradient)
            size, exact = np.abs(step).max(initial=0.0), len(self._last.scores) > 0
            if size <= tol:
                if exact:
                    self.slopes = self.slopes + step
                    return self._is_regular(REGULAR)
                self.finish()
                continue
            # If the step after this one should be short enough, the next pass can be the last.
            ending = size * (size if exact else size / (previous or size)) < tol / 2
            if self.iterations >= maxiter or not self._advance(step, ending):
                return False
            self.iterations, previous = self.iterations + 1, size
            if self.iterations % EXACT_EVERY == 0:
                self.finish()

    def _advance(self, step: Floats, exact: bool) -> bool:
        """Halve the step until the likelihood does not fall, and update the information."""
        step = step / max(1.0, np.abs(step).max() / (2 + np.abs(self.slopes).max()))
        slack = ROUNDING * (self._quadruples.count + abs(self._last.loglike))
        walk = self._quadruples.exact if exact else self._quadruples.gradient
        advanced = advance(
            lambda move: walk(self.placed, self.slopes + move),
            self._last,
            step,
            self._information,
            slack,
        )
        if advanced:
            step, self._last, self._information = advanced
            self.slopes = self.slopes + step
            if len(self._last.scores):
                self._information = self._last.information
        return advanced is not None


@serial_blas()
def evaluate(
    cells: Cells, y: Floats, x: Floats, fit: ConditionalFit, beta: Floats, exact: bool
) -> Pass:
    """The likelihood of a fit's quadruples and columns, at other slopes."""
    quadruples, net = Quadruples(cells, y), Net.of(cells, x[:, fit.columns])
    quadruples.tie = fit.tie
    for tier in fit.tiers:
        quadruples.drop_predicted(tier)
    placed = quadruples.padded(net.z @ np.linalg.inv(net.transform))
    return quadruples.exact(placed, beta) if exact else quadruples.gradient(placed, beta)
