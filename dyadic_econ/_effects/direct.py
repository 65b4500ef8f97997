"""Solve D' diag(w) D a = g exactly: eliminate the largest set, and factor what remains.

In go a Layout and row weights w. Out comes a solver, for g of shape (levels, columns). A row has
one level of the largest single set, so that set's part of the matrix is a diagonal, E:

    D' diag(w) D = [[E, L], [L', K]],    S = K - L' E^-1 L.

L holds the links between the eliminated levels and the kept ones. Only the Schur complement S needs
Cholesky's method, and each connected component has its own. S is singular, so one level for each
redundancy is anchored at zero, by adding to its diagonal entry.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from scipy.linalg import lapack

from dyadic_econ._effects.layout import Layout
from dyadic_econ._effects.redundancy import heaviest, is_graph
from dyadic_econ._kernels import blocks, runtime, sums
from dyadic_econ._util.typing import Floats, Ints
from dyadic_econ.errors import EstimationError

BLOCK = 48  # small components share a block of about this size, to spare the cost of calls
FLOPS_PER_ROW = 200  # BLAS does about this many operations while a loop visits one row
RIDGES = (0.0, 1e-15, 1e-13, 1e-10, 1e-6, 1e-2, 1.0)  # tried in turn, until a matrix factors
# An exact solve is cheap if it is small outright, or small beside a pass over the rows.
CHEAP_FLOPS, CHEAP_FLOPS_PER_ROW = 3e8, 3e3
CHEAP_CELLS, CHEAP_CELLS_PER_ROW = 2e6, 8
LEAST_WEIGHT = 1e-305  # the reciprocal of a smaller weight is close to overflow
LEAST_PIVOT = 1e-10  # a smaller share of a level's count is rounding, so the level is redundant


def reciprocal(values: Floats) -> Floats:
    """Return 1 / values, with zero for the weight of a level without rows."""
    return np.divide(1.0, values, out=np.zeros(values.shape), where=values > LEAST_WEIGHT)


def cholesky(matrix: Floats, scale: Floats) -> Floats:
    """Factor a matrix that is positive definite but for rounding.

    If that fails, ever larger multiples of scale are added to the diagonal. The factor is the lower
    triangle of the result, whose upper triangle is not cleared.
    """
    for ridge in RIDGES:
        shifted = matrix + np.diag(ridge * scale + 1e-300) if ridge else matrix
        factor, info = lapack.dpotrf(shifted.T, lower=True, clean=False)
        if info == 0:
            return factor
    raise EstimationError("The weights overflow. Rescale the outcome, the weights or the offset.")


@dataclass(frozen=True)
class Block:
    """Components that are solved together: their eliminated levels and their other levels."""

    eliminated: Ints
    kept: Ints


class DirectPlan:
    """What the exact solve can work out before it sees any weights.

    All blocks lie end to end in one flat array, each with L above S. shapes has a row for each
    block: its first cell in that array, its first place in levels, and its numbers of eliminated
    and of kept levels. slots lists the slots of the sets that are kept.
    """

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        singles = [each for each in layout.sets if each.kind == "single"]
        self.largest = max(singles, key=lambda each: each.size, default=None)
        is_eliminated = np.zeros(layout.size, dtype=bool)
        self.slots = list(range(len(layout.signs)))
        if self.largest:
            is_eliminated[self.largest.levels] = True
            self.slots.remove(self.largest.slots.start)

        used = np.flatnonzero(layout.counts)
        kept_components = layout.component[used[~is_eliminated[used]]]
        sizes = np.bincount(kept_components, minlength=layout.n_components)
        # Put consecutive components in one block, until it has about BLOCK kept levels.
        block = (np.cumsum(sizes) // BLOCK)[layout.component[used]]
        order = np.argsort(block, kind="stable")
        groups = np.split(used[order], np.flatnonzero(np.diff(block[order])) + 1)
        self.blocks = [
            Block(group[is_eliminated[group]], group[~is_eliminated[group]]) for group in groups
        ]
        self.kept = np.concatenate([each.kept for each in self.blocks])
        self.levels = np.concatenate([part for b in self.blocks for part in (b.eliminated, b.kept)])

        n_eliminated = np.array([len(each.eliminated) for each in self.blocks], np.intp)
        n_kept = np.array([len(each.kept) for each in self.blocks], np.intp)
        n_levels = n_eliminated + n_kept
        cells = n_levels * n_kept
        first_cell, first_level = cells.cumsum() - cells, n_levels.cumsum() - n_levels
        self.shapes = np.column_stack([first_cell, first_level, n_eliminated, n_kept])
        self.cells, self.flops = int(cells.sum()), float((n_eliminated + n_kept / 3) @ n_kept**2)

    @cached_property
    def _addresses(self) -> tuple[Ints, Ints]:
        """Where each level's row of cells starts, and each kept level's column."""
        row_start, column = np.zeros((2, self.layout.size), dtype=np.intp)
        n_levels = self.shapes[:, 2:].sum(axis=1)
        cell, place, n_eliminated, n_kept = np.repeat(self.shapes, n_levels, axis=0).T
        within = np.arange(len(self.levels)) - place
        row_start[self.levels], column[self.levels] = cell + n_kept * within, within - n_eliminated
        return row_start, column

    def reduce(self, w: Floats, root: Floats) -> tuple[Floats, Floats]:
        """Eliminate the largest set, given root = 1 / sqrt(each level's total weight).

        Returns the flat array of blocks, and the diagonal of S by level.
        """
        layout, flat = self.layout, np.zeros(self.cells)
        slots = range(len(layout.signs))
        firsts = [t for t in slots if not (layout.is_two_way and t in self.slots)]
        for t, u in product(firsts, self.slots):
            sign = layout.signs[t] * layout.signs[u]
            sums.cross(layout.codes[t], layout.codes[u], *self._addresses, w, sign, flat)
        with runtime.blas_callers(self.flops / FLOPS_PER_ROW) as threads:
            arrays = flat, self.shapes, self.levels, root
            return flat, blocks.eliminate(*arrays, layout.is_two_way, threads)

    def complement(self, flat: Floats, number: int) -> Floats:
        """A view of one block's S, of shape (kept, kept)."""
        cell, _, n_eliminated, n_kept = self.shapes[number]
        start = cell + n_eliminated * n_kept
        return flat[start : start + n_kept * n_kept].reshape(n_kept, n_kept)

    @cached_property
    def redundant(self) -> Ints:
        """Levels whose dummies the others span, found from equal weights."""
        counts = self.layout.counts.astype(float)
        if is_graph(self.layout):
            return heaviest(self.layout, counts, self.kept)
        by_block = []
        flat, _ = self.reduce(np.ones(self.layout.rows), np.sqrt(reciprocal(counts)))
        for number, block in enumerate(self.blocks):
            root = np.sqrt(counts[block.kept])
            scaled = self.complement(flat, number) / np.outer(root, root)
            _, pivots, rank, _ = lapack.dpstrf(scaled, tol=LEAST_PIVOT)
            if not scaled.max() > LEAST_PIVOT:  # LAPACK takes the first pivot, however small
                rank = 0
            by_block.append(block.kept[pivots[rank:] - 1])  # and it counts from one
        return np.concatenate(by_block)


class DirectSolver:
    """A Cholesky factor of each block's Schur complement."""

    exact = True
    failed = False

    def __init__(self, plan: DirectPlan, w: Floats) -> None:
        layout, self._plan = plan.layout, plan
        weight = layout.total(w, signed=False)
        self._root = np.sqrt(reciprocal(weight))
        self._flat, diagonal = plan.reduce(w, self._root)
        # Anchoring a light level would leave the rest nearly singular.
        anchors = heaviest(layout, diagonal, plan.kept) if is_graph(layout) else plan.redundant
        diagonal[anchors] += weight[anchors]
        with runtime.blas_callers(plan.flops / FLOPS_PER_ROW, len(plan.blocks)) as threads:
            failed = blocks.factor(self._flat, plan.shapes, plan.levels, diagonal, threads)
        for number in np.flatnonzero(failed).tolist():
            square, kept = plan.complement(self._flat, number), plan.blocks[number].kept
            below = np.tril(square, -1)  # which the attempt left as it was
            square[:] = cholesky(below + below.T + np.diag(diagonal[kept]), weight[kept]).T

    def solve(self, totals: Floats, rtol: float = 0.0) -> Floats:
        plan, totals = self._plan, np.ascontiguousarray(totals, dtype=float)
        with runtime.blas_callers(plan.cells, len(plan.blocks)) as threads:
            return blocks.solve(self._flat, plan.shapes, plan.levels, self._root, totals, threads)


class DiagonalSolver:
    """Divide by each level's weight, which is exact for one set of effects."""

    exact = True
    failed = False

    def __init__(self, layout: Layout, w: Floats) -> None:
        self._inverse = reciprocal(layout.total(w, signed=False))[:, None]

    def solve(self, totals: Floats, rtol: float = 0.0) -> Floats:
        return totals * self._inverse


def direct_plan(layout: Layout) -> DirectPlan:
    """Return the layout's plan, made once."""
    if "direct" not in layout.memo:
        # A copy without the memo, so that no reference cycle keeps large arrays alive.
        twin = Layout(layout.codes, layout.sets)
        twin.__dict__.update(counts=layout.counts, component=layout.component)
        layout.memo["direct"] = DirectPlan(twin)
    return layout.memo["direct"]


def is_cheap(layout: Layout) -> bool:
    """Whether the exact solve costs no more than some tens of passes over the rows."""
    plan = direct_plan(layout)
    fast = plan.flops <= max(CHEAP_FLOPS, CHEAP_FLOPS_PER_ROW * layout.rows)
    return fast and plan.cells <= max(CHEAP_CELLS, CHEAP_CELLS_PER_ROW * layout.rows)


def direct_solver(layout: Layout, w: Floats) -> DirectSolver | DiagonalSolver | None:
    """Return an exact solver, or None if it would be too costly."""
    if len(layout.signs) <= 1:
        return DiagonalSolver(layout, w)
    return DirectSolver(direct_plan(layout), w) if is_cheap(layout) else None
