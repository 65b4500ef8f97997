"""Jochmans' adjustments to the profile likelihood, and their derivatives in the index."""

from itertools import product

import numpy as np
from scipy.linalg import lapack

from dyadic_econ._effects.direct import direct_plan
from dyadic_econ._effects.layout import Layout
from dyadic_econ._estimators.newton import Local
from dyadic_econ._limits import require_memory
from dyadic_econ._typing import Floats
from dyadic_econ.errors import EstimationError


class _Dense:
    """Matrices over the identified directions of the effects."""

    def __init__(self, layout: Layout) -> None:
        free = layout.counts > 0
        self.size = int(free.sum())
        job = f"The modified likelihood of {self.size:,} effects"
        require_memory(job, 6.0 * self.size**2, "The analytic correction needs no such matrix.")
        if len(layout.signs) > 1 and layout.rows:
            free[direct_plan(layout).redundant] = False
        self.size = int(free.sum())
        # Redundant levels share a last row and column, which are cut off.
        place = np.where(free, np.cumsum(free) - 1, self.size)[layout.codes]
        self._cells = [
            (place[t] * (self.size + 1) + place[u], layout.signs[t] * layout.signs[u])
            for t, u in product(range(len(place)), repeat=2)
        ]

    def gram(self, w: Floats) -> Floats:
        """D' diag(w) D."""
        width = self.size + 1
        flat = sum(np.bincount(cells, sign * w, width**2) for cells, sign in self._cells)
        return np.reshape(flat, (width, width))[:-1, :-1]

    def quadratic(self, matrix: Floats) -> Floats:
        """d' matrix d, for each row d of D."""
        flat = np.pad(matrix, (0, 1)).ravel()
        return np.sum([sign * flat[cells] for cells, sign in self._cells], axis=0)


def _invert(matrix: Floats) -> tuple[Floats, float]:
    """Return the inverse and the log-determinant."""
    factor, info = lapack.dpotrf(matrix, lower=True)
    if info != 0 or (factor.diagonal() ** 2 < 1e-13 * matrix.diagonal()).any():
        raise EstimationError(
            "The modified likelihood does not exist here: some effect's scores are all zero. "
            "Use bias_correction='analytic' or 'trace'."
        )
    lower = lapack.dpotri(factor, lower=True)[0]
    return lower + np.tril(lower, -1).T, 2 * float(np.log(factor.diagonal()).sum())


class Penalty:
    """The term that "trace" or "logdet" adds to the profile likelihood."""

    def __init__(self, layout: Layout, kind: str) -> None:
        self.kind, self._dense = kind, _Dense(layout)
        leverage = self._dense.quadratic(_invert(self._dense.gram(np.ones(layout.rows)))[0])
        # Rows that the effects fit exactly have no score, and would make its variance singular.
        self.rows = np.flatnonzero(leverage < 1 - 1e-9)
        if len(self.rows) == 0:
            raise EstimationError(
                "The effects fit every row exactly, so there is nothing to correct."
            )
        if len(self.rows) < layout.rows:
            self._dense = _Dense(layout.take(self.rows))
        self.rank = self._dense.size

    def evaluate(self, local: Local) -> tuple[float, Floats]:
        """Return the value and its derivative in each row's index, given observed information."""
        problem, dense, eta = local.problem, self._dense, local.point.eta
        s, w = local.rows.s[self.rows], problem.evaluate(eta).w[self.rows]
        dw = w * problem.family.information_slope(eta[self.rows])
        s_ds = -s * local.rows.w[self.rows]
        inverse, logdet = _invert(dense.gram(w))
        leverage, omega = dense.quadratic(inverse), dense.gram(s**2)
        slope = np.zeros(len(eta))
        if self.kind == "trace":
            slope[self.rows] = dw / 2 * dense.quadratic(inverse @ omega @ inverse) - s_ds * leverage
            return -float(s**2 @ leverage) / 2, slope
        omega_inverse, omega_logdet = _invert(omega)
        slope[self.rows] = dw / 2 * leverage - s_ds * dense.quadratic(omega_inverse)
        return (logdet - omega_logdet) / 2, slope
