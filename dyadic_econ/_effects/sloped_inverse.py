"""The entries of the projection on the effects, for a layout with absorbed slopes.

In go a SlopedLayout and row weights w. Out come solves with D'WD, and the entries of the hat matrix
that leverage needs. The notation is that of sloped_solver.py.
"""

import numpy as np
from scipy import sparse

from dyadic_econ._effects.dense import invert
from dyadic_econ._effects.inverse import Inverse
from dyadic_econ._effects.layout import Layout
from dyadic_econ._effects.sloped import SlopedLayout
from dyadic_econ._effects.sloped_solver import SlopedSolver, sloped_plan
from dyadic_econ._kernels import runtime
from dyadic_econ._util.limits import require_memory
from dyadic_econ._util.typing import Floats, Ints

WORKING = 2_000_000  # numbers in one working array


class SlopedInverse:
    """What Inverse gives for dummies. Here D (D'WD)^- D' = Q Q' + E S^- E', with E = R - Q L."""

    def __init__(self, layout: SlopedLayout, w: Floats) -> None:
        plan = sloped_plan(layout)
        require_memory(
            f"The leverage under {len(plan.kept):,} linked effects",
            4.0 * len(plan.kept) ** 2,
            "It is never approximated: use a covariance without it, or fewer effects.",
        )
        self._plan, self._solver = plan, SlopedSolver(plan, w)
        q, w = self._solver.q, self._solver.w
        matrix, self._links = plan.complement(q, w)
        with runtime.threaded_blas(len(matrix) ** 3):
            self._table = (
                invert(matrix, plan.rest.total(w, signed=False)) if len(matrix) else matrix
            )
        place = np.argsort(plan.blocks.order)  # of each row, among the sorted ones
        self._q, self._rest = plan.blocks.sparse_basis(q)[place], plan.rest.to_sparse()[place]
        self.cost = self._table.size + 2 * self._links.nnz  # multiplications for one solve

    def solve(self, totals: Floats) -> Floats:
        """Return effects a with D'WD a = totals, a column for each column."""
        plan, out = self._plan, np.zeros(totals.shape)
        coordinates = self._solver.coordinates(totals)
        flat = coordinates.reshape(plan.eliminated.size, totals.shape[1])
        out[plan.kept] = kept = self._table @ (totals[plan.kept] - self._links.T @ flat)
        flat = flat - self._links @ kept
        out[plan.eliminated] = np.einsum(
            "gij,gjk->gik", self._solver.transform, flat.reshape(coordinates.shape)
        )
        return out

    def among(self, blocks: Ints) -> Floats:
        """The entries of D (D'WD)^- D' within blocks of m rows: (m, blocks) to (m, m, blocks)."""
        m, count = blocks.shape
        out, step = np.empty((m, m, count)), max(WORKING // (m * max(len(self._table), m)), 1)
        for start in range(0, count, step):
            rows = blocks[:, start : start + step]
            q = self._q[rows.ravel()]
            net = (self._rest[rows.ravel()] - q @ self._links).tocsr()
            out[:, :, start : start + step] = _within_blocks(net, net @ self._table, m)
            # A row has the same number of entries of Q as any other, all in its own group.
            values = q.data.reshape(m, rows.shape[1], -1)
            group = q.indices.reshape(values.shape)[:, :, 0]
            same = group[:, None] == group
            out[:, :, start : start + step] += same * np.einsum("ibk,jbk->ijb", values, values)
        return out


def _within_blocks(left: sparse.csr_array, right: Floats, m: int) -> Floats:
    """The entries of left @ right' within blocks. Row i * blocks + b is row i of block b."""
    count, width = len(right) // m, right.shape[1]
    block = np.repeat(np.arange(len(right)) % count, np.diff(left.indptr))
    # Giving each block columns of its own leaves only the products within blocks.
    apart = sparse.csr_array(
        (left.data, left.indices + width * block, left.indptr), (len(right), width * count)
    )
    return (apart @ right.reshape(m, -1).T).reshape(m, count, m).transpose(0, 2, 1)


def inverse_for(layout: Layout, w: Floats) -> Inverse | SlopedInverse:
    return SlopedInverse(layout, w) if isinstance(layout, SlopedLayout) else Inverse(layout, w)
