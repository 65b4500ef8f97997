"""Jochmans' two moment conditions for an exponential model, by matrix products.

In go the cells, an outcome that is not negative, and the regressors. Out come the slopes that solve

    sum of dx (U[i, j] U[l, k] E[i, k] E[l, j] - E[i, j] E[l, k] U[i, k] U[l, j]) = 0,

where the sum is over quadruples, and dx is the double difference of x. There are two kinds:

    1.  U = y / exp(x @ beta)  and  E = 1,
    2.  U = y                  and  E = exp(x @ beta).

Both hold because the products of y / exp(x @ beta) along a quadruple's two diagonals have the same
mean. U and E are zero in absent cells, so the sum over l and k is a product such as E U' E.
"""

from dataclasses import dataclass

import numpy as np

from dyadic_econ._effects.basis import Traits
from dyadic_econ._pairwise.cells import Cells, Net, PairwiseFit
from dyadic_econ._pairwise.linear import Differences
from dyadic_econ._util.saved import saved
from dyadic_econ._util.typing import Floats
from dyadic_econ.errors import EstimationError

LONGEST = 4.0  # the longest step in any row's index; the moments are exponential in it
HALVINGS = 30
SINGULAR = 1e12  # with a larger condition number, the moments do not determine the slopes


@saved("moment fit")
@dataclass
class MomentFit(PairwiseFit):
    """The GMM estimates. The information is minus the moments' Jacobian, which is asymmetric."""

    n_separated: int = 0  # rows that were left out of every quadruple


class Moments:
    """The moment conditions at some slopes, whose values are sums, of shape (slopes,).

    y and mask have the shape of the cells' matrix, and x stacks one such matrix for each regressor.
    """

    def __init__(self, y: Floats, mask: Floats, x: Floats, slopes: Floats, kind: int) -> None:
        self._x, self._kind, index = x, kind, np.tensordot(slopes, x, 1)
        u, e = (y * np.exp(-index), mask) if kind == 1 else (y, mask * np.exp(index))
        self._u, self._e, self._eu = u, e, e @ u.T
        self._eue, self._ueu = self._eu @ e, self._eu.T @ u
        self._residual = u * self._eue - e * self._ueu
        self.sums = np.tensordot(x, self._residual, 2)
        self.size = float((u * self._eue).sum())  # of the terms whose differences those are

    def derivative(self) -> Floats:
        """The moments' Jacobian, with a row for each moment and a column for each slope."""
        u, e, eu, out = self._u, self._e, self._eu, []
        for x in self._x:
            if self._kind == 1:
                du = -u * x
                cross = e @ du.T
                change = du * self._eue + u * (cross @ e) - e * (cross.T @ u + eu.T @ du)
            else:
                de = e * x
                cross = de @ u.T
                change = u * (cross @ e + eu @ de) - de * self._ueu - e * (cross.T @ u)
            out.append(np.tensordot(self._x, change, 2))
        return np.reshape(out, (len(out), len(out))).T

    def by_cell(self) -> Floats:
        """Each cell's part in the moments, through all of its quadruples: (cells, slopes)."""
        u, e, eu, out = self._u, self._e, self._eu, []
        for x in self._x:
            ux, ex = u * x, e * x
            skew = e @ ux.T - ex @ u.T
            out.append(x * self._residual + u * (skew @ e - eu @ ex) + e * (skew.T @ u + eu.T @ ux))
        return np.reshape(out, (len(out), u.size)).T


@np.errstate(over="ignore", invalid="ignore")
def fit_gmm(
    cells: Cells,
    y: Floats,
    x: Floats,
    traits: Traits | None,
    kind: int,
    start: Floats,
    tol: float,
    maxiter: int,
) -> MomentFit:
    """Solve the moments of this kind by Newton's method, from a slope for each column of x."""
    net, differences = Net.of(cells, x, traits), Differences(cells)
    differences.identify(net)
    # The effects are not taken out here, since each quadruple's weight depends on them. Without
    # the centring, slopes that run off could drive every sum to zero.
    used = np.flatnonzero(differences.rows(cells.observed()))
    centred = (x[:, net.columns] - x[used][:, net.columns].mean(axis=0)) @ net.transform
    matrices = np.reshape([differences.matrix(column) for column in centred.T], (-1, *cells.shape))
    data = differences.matrix(y / y.mean()), cells.observed(), matrices
    slopes = np.linalg.solve(net.transform, start[net.columns])
    moments, converged, iteration = Moments(*data, slopes, kind), False, 0
    while not converged and iteration < maxiter:
        step = -_solve(moments.derivative(), moments.sums, moments.size)
        size, iteration = np.abs(net.z @ step).max(initial=0.0), iteration + 1
        converged = size <= tol or size**2 <= tol / 100  # Newton's method squares the error
        for length in 0.5 ** np.arange(HALVINGS) / max(size / LONGEST, 1.0):
            trial = Moments(*data, slopes + length * step, kind)
            if converged or np.linalg.norm(trial.sums) < np.linalg.norm(moments.sums):
                slopes, moments = slopes + length * step, trial
                break
        else:
            break
    derivative = moments.derivative()
    influence = -_solve(derivative, cells.collect(moments.by_cell()).T, moments.size).T
    return MomentFit(
        net.transform @ slopes,
        net.columns,
        net.omitted,
        influence @ net.transform.T,
        net.in_beta(-derivative),
        np.nan,
        bool(converged),
        iteration,
    )


def _solve(derivative: Floats, right: Floats, size: float) -> Floats:
    """Solve with the Jacobian, or refuse if it is singular beside the size of the moments."""
    finite = np.isfinite(derivative).all()
    if not finite or np.linalg.svd(derivative)[1].min(initial=np.inf) <= size / SINGULAR:
        raise EstimationError(
            "The moment conditions do not determine the slopes: too few quadruples have positive "
            "flows, or a few flows dwarf the rest. Use the other moments=, or de.ppml."
        )
    return np.linalg.solve(derivative, right)
