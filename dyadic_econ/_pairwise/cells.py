"""Rows as the cells of a sender x receiver matrix, and what the pairwise estimators share.

In go each row's two nodes, and the regressors. Out come Cells, which moves values between rows and
the matrix, and Net, which holds the regressors net of the node effects.

A quadruple is two senders and two receivers whose four cells are all observed. Its double
difference, (x[i, j] - x[i, k]) - (x[l, j] - x[l, k]), removes both sets of effects.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dyadic_econ._effects.basis import LeastSquares, Traits, independent_columns
from dyadic_econ._effects.layout import Layout
from dyadic_econ._util.grouping import Ends, compress
from dyadic_econ._util.limits import require_memory
from dyadic_econ._util.saved import saved
from dyadic_econ._util.typing import Floats, Ints
from dyadic_econ.errors import EstimationError

LEAST_INFORMATION = 1e-11  # a direction with less for each quadruple is not identified
ROOT_NOISE = 1e-7  # the rounding in the square root of that information
NO_DIFFERENCE = 1e-6  # a column of size one whose differences are smaller is absorbed


@saved("pairwise fit")
@dataclass
class PairwiseFit:
    """The estimates of either pairwise model."""

    beta: Floats  # (slopes,)
    columns: Ints  # (slopes,): the columns of x that were kept
    omitted: dict[int, str]  # why each other column was not
    influence: Floats  # (rows, slopes)
    information: Floats  # (slopes, slopes)
    loglike: float
    converged: bool = True
    iterations: int = 0


class Cells:
    """The matrix of cells, which has the side with fewer nodes down its rows.

    An undirected row fills two cells. copies is the number of such matrices that the caller will
    hold, for the check on memory.
    """

    def __init__(self, ends: Ends, copies: float) -> None:
        self.undirected = not ends.directed
        if self.undirected:
            codes, nodes = compress(np.r_[ends.first, ends.second])
            (i, j), self.shape = codes.reshape(2, -1), (len(nodes), len(nodes))
            self.layout = Layout.stack(len(i), [("node", [i, j], len(nodes))])
        else:
            sides = compress(ends.first), compress(ends.second)
            (i, row_nodes), (j, column_nodes) = sorted(sides, key=lambda side: len(side[1]))
            self.shape = len(row_nodes), len(column_nodes)
            self.layout = Layout.stack(
                len(i), [("single", [i], len(row_nodes)), ("single", [j], len(column_nodes))]
            )
        self.size = self.shape[0] * self.shape[1]
        job = f"A pairwise model on {self.shape[0]:,} x {self.shape[1]:,} nodes"
        require_memory(job, copies * self.size, "de.logit and de.ols need no such matrix.")
        self.cell = i * self.shape[1] + j
        self.mirror = j * self.shape[1] + i if self.undirected else None

    def place(self, values: Floats, empty: float = 0) -> Floats:
        """Put each row's values in its cells: (rows, ...) to (cells, ...).

        Absent cells get empty. So do undirected self-pairs, which are in no quadruple.
        """
        out = np.full((self.size, *values.shape[1:]), empty, dtype=values.dtype)
        out[self.cell] = values
        if self.mirror is not None:
            out[self.mirror] = values
            out[:: self.shape[1] + 1] = empty
        return out

    def collect(self, values: Floats) -> Floats:
        """Add up each row's cells: (cells, ...) to (rows, ...)."""
        return values[self.cell] if self.mirror is None else values[self.cell] + values[self.mirror]

    def observed(self, dtype: type = float) -> Floats:
        """The matrix with ones in the observed cells, and zeros elsewhere."""
        return self.place(np.ones(len(self.cell), dtype=dtype)).reshape(self.shape)

    def require_quadruples(self) -> None:
        if self.n_quadruples == 0:
            raise EstimationError(
                "There are no quadruples: no two senders and two receivers have all four of their "
                "pairs observed."
            )

    @cached_property
    def n_quadruples(self) -> int:
        """The number of quadruples: two senders who share m receivers make m (m - 1) / 2."""
        observed = self.observed(np.float32)  # exact for counts below 16 million
        shared = np.triu(observed @ observed.T, 1).astype(np.int64)
        return int((shared * (shared - 1) // 2).sum()) // (2 if self.undirected else 1)


class Net:
    """The regressors net of the node effects, which the differences would remove anyway.

    z has shape (rows, slopes), and beta = transform @ the coefficients of z.
    """

    def __init__(self, squares: LeastSquares) -> None:
        basis = squares.basis
        self.columns, self.omitted = basis.columns, dict(squares.omitted)
        self.z, self.transform = basis.z, basis.transform

    @classmethod
    def of(cls, cells: Cells, x: Floats, traits: Traits | None = None) -> "Net":
        return cls(LeastSquares(cells.layout, x, traits))

    def omit(self, positions: Ints, reason: str) -> None:
        """Omit some of the columns in use, and make the others orthonormal again."""
        if len(positions):
            self.omitted = self.omitted | {int(c): reason for c in self.columns[positions]}
            remaining = np.delete(np.linalg.inv(self.transform), positions, axis=1)
            rotation, triangle = np.linalg.qr(remaining)
            self.columns = np.delete(self.columns, positions)
            self.z, self.transform = self.z @ rotation, np.linalg.inv(triangle)

    def unit_columns(self) -> Floats:
        """The matrix that turns z into the columns themselves, scaled to size one."""
        inverse = np.linalg.inv(self.transform)
        return inverse / np.linalg.norm(inverse, axis=0)

    def omit_undetermined(self, information: Floats, size: float, separated: bool = False) -> bool:
        """Omit the columns that the quadruples do not identify; return whether there were any."""
        values, vectors = np.linalg.eigh(information / size)
        if values.min(initial=1.0) > LEAST_INFORMATION:
            return False
        root = (vectors * np.sqrt(np.where(values > LEAST_INFORMATION, values, 0.0))).T
        identified = independent_columns(root, np.full(len(root), ROOT_NOISE))
        lost = np.delete(np.arange(len(root)), identified)
        flat = np.linalg.norm(root @ self.unit_columns(), axis=0) < NO_DIFFERENCE
        reasons = {}
        for position in lost:
            reason = "absorbed" if flat[position] else "collinear"
            reasons[int(self.columns[position])] = "separated" if separated else reason
        self.omit(lost, "")
        self.omitted = self.omitted | reasons
        return bool(reasons)

    def in_beta(self, information: Floats) -> Floats:
        """Turn the information on the coefficients of z into that on beta."""
        inverse = np.linalg.inv(self.transform)
        return inverse.T @ information @ inverse
