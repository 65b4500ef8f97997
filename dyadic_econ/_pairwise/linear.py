"""Least squares on double differences, by matrix products.

In go the cells, y and x. Out come the slopes of the regression of y's double differences on those
of x, over all quadruples, and each row's influence on them.

The quadruples are never listed. One through the cell (i, j) has its other cells at (i, k), (l, k)
and (l, j). Summing a product of values at those three over l and k is the matrix product A B' C.
Here M is the mask of observed cells, so M M' M counts the terms of such a sum.
"""

import numpy as np
from scipy import sparse

from dyadic_econ._effects.basis import LeastSquares, Traits
from dyadic_econ._pairwise.cells import Cells, Net, PairwiseFit
from dyadic_econ._solver.local import solve_positive
from dyadic_econ._util.typing import Floats

NEARLY_COMPLETE = 0.02  # with a smaller share of absent cells, sparse products are faster


class Differences:
    """Sums over the quadruples through each cell."""

    def __init__(self, cells: Cells) -> None:
        self._cells, self._mask = cells, cells.observed()
        # A nearly complete mask is a matrix of ones less a sparse one.
        few_gaps = cells.size - self._mask.sum() < NEARLY_COMPLETE * cells.size
        self._gaps = sparse.csr_array(1 - self._mask) if few_gaps else None
        self._shared = None if few_gaps else self._mask @ self._mask.T
        self.paths = self._gram_times(self._mask)

    def matrix(self, values: Floats) -> Floats:
        """Lay values of shape (rows,) out as a matrix, with zeros in the absent cells."""
        return self._cells.place(values).reshape(self._cells.shape)

    def rows(self, matrix: Floats) -> Floats:
        """Read each row's value from a matrix."""
        return (matrix * self._mask).ravel()[self._cells.cell]

    def _times_mask_t(self, a: Floats) -> Floats:
        """A M'."""
        if self._gaps is None:
            return a @ self._mask.T
        return a.sum(axis=1)[:, None] - (self._gaps @ a.T).T

    def _times_mask(self, square: Floats) -> Floats:
        """S M."""
        if self._gaps is None:
            return square @ self._mask
        return square.sum(axis=1)[:, None] - (self._gaps.T @ square.T).T

    def _gram_times(self, a: Floats) -> Floats:
        """M M' A."""
        if self._gaps is None:
            return self._shared @ a
        total, gaps = a.sum(axis=0), self._gaps
        ones = a.shape[1] * total - gaps.sum(axis=1) @ a - np.outer(gaps.sum(axis=1), total)
        return ones + gaps @ (gaps.T @ a)

    def others(self, v: Floats) -> tuple[Floats, Floats]:
        """For each cell, sum v[l, k] - v[i, k] - v[l, j] over its quadruples.

        That is the double difference without the cell's own value. Also returns V M' - M V'.
        """
        product = self._times_mask_t(v)
        skew = product - product.T
        return -self._times_mask(skew) - self._gram_times(v), skew

    def total(self, values: Floats) -> Floats:
        """For each row, the sum of the differences of values over its quadruples."""
        v = self.matrix(values)
        return self.rows(v * self.paths + self.others(v)[0])

    def identify(self, net: Net) -> tuple[Floats, Floats]:
        """Omit the columns whose differences add nothing.

        Returns the totals of the other columns (slopes, rows), and the information (slopes,
        slopes).
        """
        while True:
            totals = np.array([self.total(column) for column in net.z.T]).reshape(-1, len(net.z))
            information = totals @ net.z
            if not net.omit_undetermined(information, self.rows(self.paths).sum()):
                return totals, information

    def products(self, z: Floats, residual: Floats) -> Floats:
        """Each row's scores: z's difference times the residual's, summed over its quadruples.

        z and the result have shape (rows, slopes).
        """
        e, out = self.matrix(residual), np.empty(z.shape)
        e_others, e_skew = self.others(e)
        e_total = e * self.paths + e_others
        for column in range(z.shape[1]):
            x = self.matrix(z[:, column])
            x_others, x_skew = self.others(x)
            both, cross = self._times_mask_t(x * e), x @ e.T
            squares = self._times_mask(both + both.T - cross - cross.T) + self._gram_times(x * e)
            out[:, column] = self.rows(
                x * e_total + e * x_others + squares + x_skew @ e + e_skew @ x
            )
        return out


def fit_pairwise_ols(cells: Cells, y: Floats, x: Floats, traits: Traits | None) -> PairwiseFit:
    """Regress the differences of y on those of x, over all quadruples."""
    squares = LeastSquares(cells.layout, x, traits)
    net, differences = Net(squares), Differences(cells)
    # The differences remove the effects anyway, but taking them out of y first saves digits.
    size = np.abs(y).max()
    for _ in range(2):
        y = y - size * cells.layout.spread(squares.fit(y / size)[1])
        size = np.abs(y).max() or 1.0
    totals, information = differences.identify(net)
    slopes = solve_positive(information, totals @ y)
    residual = y - net.z @ slopes
    bread = net.transform @ solve_positive(information, np.eye(len(slopes)))
    return PairwiseFit(
        net.transform @ slopes,
        net.columns,
        net.omitted,
        differences.products(net.z, residual) @ bread.T,
        net.in_beta(information),
        -float(residual @ differences.total(residual)) / 2,
    )
