"""Solve D' diag(w) D a = g by conjugate gradients, after eliminating the largest set.

In go a Layout, row weights w and totals g of shape (levels, columns). Out come the effects a. The
Schur complement S of direct.py is never formed: a product with it is one pass over the rows.

Conjugate gradients are slow on a thinly connected graph, such as a chain. Such a graph is usually
cheap to factor, so the solver changes to a factorisation when iteration proves slow.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from dyadic_econ._effects.direct import (
    DiagonalSolver,
    DirectSolver,
    direct_plan,
    direct_solver,
    reciprocal,
)
from dyadic_econ._effects.layout import Layout
from dyadic_econ._kernels import sums
from dyadic_econ._util.typing import Floats

ATOL = 1e-12  # callers scale what they project to a size of about one
PATIENCE = 120  # iterations before a factorisation is considered
MAX_ITERATIONS = 20_000
SPARSE_FLOPS = 3e10  # a banded factorisation of up to this many operations is affordable
MAX_ENTRIES = 5e7  # in a factor, sparse or dense: 400 MB
FEW_CYCLES = 5_000  # a graph with fewer is nearly a tree, whose factor stays sparse
# Of its weight that a row keeps in the preconditioner, even if alone in its group.
LEAST_SHARE = 1e-3
RIDGE = 1e-13  # makes the singular matrix factor; refinement removes its effect
REFINEMENTS = 30  # each must cut the error fourfold, so these reach any tolerance
ACCEPTABLE = 1e-9  # the error that counts as solved where rounding keeps ATOL out of reach
FLAT = 1e-13  # a direction with less relative curvature lies in the null space


class IterativePlan:
    """The rows sorted by the eliminated set, and the remedy chosen if iteration proves slow."""

    def __init__(self, layout: Layout) -> None:
        self.direct = direct_plan(layout)
        largest = self.direct.largest
        rest, self.kept = layout.only([each for each in layout.sets if each != largest])
        self.eliminated = largest.levels if largest else slice(0, 0)
        if largest:
            group = layout.codes[largest.slots.start] - largest.levels.start
            self.bounds = np.r_[0, np.cumsum(layout.counts[largest.levels])]
            self.order = sums.sort(group, self.bounds)
        else:
            self.order = np.arange(layout.rows)
            self.bounds = np.r_[np.arange(0, layout.rows, 1024), layout.rows]
        self.rest = rest.take(self.order)
        self.remedy: str | None = None

    def choose_remedy(self) -> None:
        """Factor a thin graph sparsely, a small one densely, and otherwise keep iterating."""
        layout = self.direct.layout
        dummies = abs(layout.to_sparse())
        pattern = sparse.csr_matrix(dummies.T @ dummies + sparse.eye_array(layout.size))
        order = reverse_cuthill_mckee(pattern, symmetric_mode=True)
        banded = pattern[order][:, order]
        first_link = np.minimum.reduceat(banded.indices, banded.indptr[:-1])
        bandwidths = np.arange(layout.size) - first_link
        cycles = (pattern.nnz - layout.size) // 2 - np.count_nonzero(layout.counts)
        flops, entries = np.square(bandwidths, dtype=float).sum(), bandwidths.sum()
        if (flops < SPARSE_FLOPS and entries < MAX_ENTRIES) or cycles < FEW_CYCLES:
            self.remedy = "sparse"
        else:
            self.remedy = "dense" if self.direct.cells < MAX_ENTRIES else "none"


class IterativeSolver:
    """Preconditioned conjugate gradients on the Schur complement."""

    def __init__(
        self, plan: IterativePlan, w: Floats, like: "IterativeSolver | None" = None
    ) -> None:
        self.failed = False
        self.exact = False
        self._plan, self._w = plan, w.take(plan.order)
        self._inverse_weight = np.zeros(len(plan.bounds) - 1)
        if plan.direct.largest:
            used = np.diff(plan.bounds) > 0
            group_weights = np.add.reduceat(self._w, plan.bounds[:-1][used])
            self._inverse_weight[used] = reciprocal(group_weights)
        self.precondition: Callable[[Floats], Floats] = (
            like.precondition if like else self._preconditioner()
        )
        self._factor: Callable[[Floats], Floats] | None = None

    def _preconditioner(self) -> Callable[[Floats], Floats]:
        """A cheap approximation to S^-: an exact or diagonal solve for the kept sets alone."""
        plan = self._plan
        # In a panel with pair effects, these weights give each period's block of the complement.
        sizes = np.diff(plan.bounds)
        w = self._w * np.maximum(1.0 - self._w * self._inverse_weight.repeat(sizes), LEAST_SHARE)
        return (direct_solver(plan.rest, w) or DiagonalSolver(plan.rest, w)).solve

    def _factorise(self) -> Callable[[Floats], Floats]:
        """A solver for all the levels, by the factorisation that the plan has chosen."""
        w = np.empty(len(self._w))
        w[self._plan.order] = self._w
        if self._plan.remedy == "dense":
            return DirectSolver(self._plan.direct, w).solve
        dummies = self._plan.direct.layout.to_sparse()
        gram = dummies.T @ dummies.multiply(w[:, None])
        ridge = sparse.diags_array(RIDGE * gram.diagonal() + 1e-300)
        options = {"SymmetricMode": True}
        matrix = (gram + ridge).tocsc()
        return splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options=options).solve

    def _times_complement(self, effects: Floats, means: Floats | None = None) -> Floats:
        """Return S @ effects, of shape (kept levels, 1).

        If means is given, each eliminated level's sum starts from its entry there, and that entry
        is then overwritten with the level's mean.
        """
        rest = self._plan.rest
        if means is None:
            means = np.zeros(len(self._inverse_weight))
        arrays = self._plan.bounds, self._inverse_weight, rest.codes, rest.signs, self._w
        return sums.within(*arrays, effects.ravel(), means, rest.threads())[:, None]

    def solve(self, totals: Floats, rtol: float = 0.0) -> Floats:
        """For each column, reduce to the kept levels, solve for them, and substitute back."""
        plan, out = self._plan, np.zeros(totals.shape)
        for column, effects in zip(totals.T, out.T, strict=True):
            reduced = column[plan.kept, None]
            if not column.any():
                continue
            if plan.direct.largest:
                reduced -= self._times_complement(np.zeros(reduced.shape), -column[plan.eliminated])
            kept = self._iterate(reduced, rtol)
            effects[plan.kept] = kept[:, 0]
            if plan.direct.largest:
                means = -column[plan.eliminated]
                self._times_complement(kept, means)
                effects[plan.eliminated] = -means
        return out

    def _iterate(self, totals: Floats, rtol: float) -> Floats:
        """Solve S a = totals for one column, with a remedy if iteration is slow."""
        plan, solved = self._plan, False
        if plan.remedy is None:
            solution, solved = self._conjugate_gradients(totals, rtol, PATIENCE)
            if not solved:
                plan.choose_remedy()
        if not solved and plan.remedy == "none":
            solution, solved = self._conjugate_gradients(totals, rtol, MAX_ITERATIONS)
        elif not solved:
            solution, solved = self._refine(totals)
        self.failed |= not solved
        return solution

    def _refine(self, totals: Floats) -> tuple[Floats, bool]:
        """Solve by a factorisation, and again for what its ridge and its rounding leave."""
        self._factor, kept = self._factor or self._factorise(), self._plan.kept
        padded = np.zeros((self._plan.direct.layout.size, 1))
        solution, residual, least_error = np.zeros(totals.shape), totals, np.inf
        for _ in range(REFINEMENTS):
            padded[kept] = residual
            solution = solution + self._factor(padded)[kept]
            residual = totals - self._times_complement(solution)
            error = np.abs(self.precondition(residual)).max()
            if not error < least_error / 4:
                break
            least_error = error
        return solution, bool(error <= ACCEPTABLE * max(1.0, np.abs(solution).max()))

    def _conjugate_gradients(self, totals: Floats, rtol: float, limit: int) -> tuple[Floats, bool]:
        return conjugate_gradients(self._times_complement, self.precondition, totals, rtol, limit)


def conjugate_gradients(
    times: Callable[[Floats], Floats],
    precondition: Callable[[Floats], Floats],
    totals: Floats,
    rtol: float,
    limit: int,
) -> tuple[Floats, bool]:
    """Return the best solution within limit iterations, and whether it is accurate enough.

    The error is the largest preconditioned residual, so that levels with little weight count
    too.
    """
    solution, residual = np.zeros(totals.shape), totals.copy()
    direction = preconditioned = precondition(residual)
    best, least_error = solution, np.abs(preconditioned).max()
    target, residual_square = max(rtol * least_error, ATOL), np.vdot(residual, preconditioned)
    for _ in range(limit):
        if least_error <= target:
            return best, True
        image = times(direction)
        curvature = np.vdot(direction, image)
        if not curvature > FLAT * residual_square > 0:
            break  # only rounding error along the null space is left
        solution = solution + residual_square / curvature * direction
        residual -= residual_square / curvature * image
        preconditioned = precondition(residual)
        error = np.abs(preconditioned).max()
        if error < least_error:
            best, least_error = solution, error
        elif least_error < ACCEPTABLE and error > 100 * least_error:
            break
        previous_square, residual_square = residual_square, np.vdot(residual, preconditioned)
        direction = preconditioned + residual_square / previous_square * direction
    return best, bool(least_error <= max(target, ACCEPTABLE))
