"""Maximise a likelihood subject to rows @ beta = values.

The restrictions are solved for some slopes, so the search and the covariance see only the others.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import qr

from dyadic_econ._effects.basis import Basis
from dyadic_econ._solver.local import Local
from dyadic_econ._solver.newton import Outcome, maximise
from dyadic_econ._util.saved import saved
from dyadic_econ._util.typing import Floats, Ints
from dyadic_econ.errors import OptionError

ROUNDING = 1e-10  # in a row of restrictions that is scaled to length one


@saved("constraints")
@dataclass(frozen=True)
class Constraints:
    """rows @ beta = values, solved for some slopes in terms of the others, which are free."""

    rows: Floats
    values: Floats
    columns: Ints  # the free slopes
    mix: Floats  # a change in those changes all slopes by mix @ it

    @classmethod
    def of(cls, rows: Floats, values: Floats) -> "Constraints":
        length = np.linalg.norm(rows, axis=1)
        if not length.all() or np.linalg.matrix_rank(rows / length[:, None], ROUNDING) < len(rows):
            raise OptionError("The constraints repeat or contradict each other.")
        order = qr(rows / length[:, None], mode="r", pivoting=True)[1]
        tied, free = order[: len(rows)], np.sort(order[len(rows) :])
        mix = np.eye(len(order))[:, free]
        mix[tied] = -np.linalg.solve(rows[:, tied], rows[:, free])
        return cls(rows, values, free, mix)

    def impose(self, beta: Floats) -> Floats:
        """Keep the free slopes, and set the others so that the constraints hold."""
        tied, out = np.delete(np.arange(len(beta)), self.columns), beta.copy()
        rest = self.values - self.rows[:, self.columns] @ beta[self.columns]
        out[tied] = np.linalg.solve(self.rows[:, tied], rest)
        return out

    def spread(self, covariance: Floats) -> Floats:
        return self.mix @ covariance @ self.mix.T

    def _within(self, local: Local) -> tuple[Basis, Floats]:
        """The basis of the moves that keep the constraints, and those moves in the whole basis."""
        basis = local.basis
        turn = np.linalg.qr(np.linalg.solve(basis.transform, self.mix))[0]
        return Basis(
            basis.z @ turn, basis.transform @ turn, basis.loadings @ turn, basis.columns
        ), turn

    def free(self, local: Local) -> Local:
        """The likelihood around a point, as a function of the free slopes alone."""
        basis, turn = self._within(local)
        basis = replace(basis, transform=basis.transform[self.columns])
        return replace(local, basis=basis, information=turn.T @ local.information @ turn)

    def maximise(self, local: Local, tol: float, maxiter: int) -> Outcome:
        """Start where the quadratic approximation at the unrestricted estimate has its best."""
        pull = local.inverse_information() @ self.rows.T
        gap = self.values - self.rows @ local.point.beta
        start = local.shifted(local.point.beta + pull @ np.linalg.solve(self.rows @ pull, gap))
        basis = self._within(local)[0]
        return maximise(local.problem, start, basis, tol, maxiter, existence_known=True)
