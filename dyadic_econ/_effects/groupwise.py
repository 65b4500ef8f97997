"""Weighted least squares within each of many small groups of rows, all at once.

In go each row's group and a few columns, such as a constant and a trend. Out comes a basis Q for
those columns that is orthonormal within each group, under any weights.
"""

import numpy as np
from scipy import sparse

from dyadic_econ._kernels import slopes, sums
from dyadic_econ._util.typing import Floats, Ints

DEPENDENT = 1e-14  # a column adds nothing if the earlier ones leave this share of its squares


class Groupwise:
    """The rows in the order of their groups, and which columns add something in each group."""

    def __init__(self, group: Ints, groups: int, columns: Floats) -> None:
        """columns is (m, rows)."""
        self.sizes = np.bincount(group, minlength=groups)
        self.bounds = np.r_[0, np.cumsum(self.sizes)]
        self.order = sums.sort(group, self.bounds)
        self._columns = np.ascontiguousarray(columns[:, self.order], dtype=float)
        # Equal weights decide this, since uneven ones can make a free column look dependent.
        self._free = np.ones((groups, len(columns)), dtype=np.uint8)
        slopes.orthonormalise(
            self.bounds, self._columns, np.ones(len(group)), self._free, DEPENDENT
        )
        self.rank = int(self._free.sum())

    def basis(self, w: Floats) -> tuple[Floats, Floats]:
        """For weights in the sorted order: Q, which is (m, rows), and T, with Q = columns T."""
        return slopes.orthonormalise(self.bounds, self._columns, w, self._free.copy(), 0.0)

    def sparse_basis(self, q: Floats) -> sparse.csr_array:
        """Q written out for the sorted rows, with the m columns of each group side by side."""
        m, rows = q.shape
        columns = np.arange(len(self.sizes)).repeat(self.sizes)[:, None] * m + np.arange(m)
        parts = q.T.flatten(), columns.ravel(), np.arange(rows + 1) * m
        return sparse.csr_array(parts, shape=(rows, len(self.sizes) * m))
