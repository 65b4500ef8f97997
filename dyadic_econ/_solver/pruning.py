"""Remove the rows that one effect, or one regressor, predicts perfectly."""

from dataclasses import dataclass, field

import numpy as np

from dyadic_econ._kernels.families import one_signed
from dyadic_econ._solver.problem import Coefficients, Problem
from dyadic_econ._util.typing import Ints, Mask

KEPT, NO_VARIATION, SEPARATED = 0, 1, 2


@dataclass
class Sample:
    """The rows that have a finite estimate, and the record of the others."""

    problem: Problem  # on the rows kept
    rows: Ints
    status: Ints
    # Directions along which the likelihood rises for ever, each faster than the next.
    limits: list[Coefficients] = field(default_factory=list)

    @classmethod
    def whole(cls, problem: Problem) -> "Sample":
        n = len(problem.y)
        return cls(problem, np.arange(n), np.zeros(n, dtype=np.int8))

    def drop(self, rows: Mask, reason: int, direction: Coefficients) -> None:
        keep = np.flatnonzero(~rows)
        self.status[self.rows[rows]] = reason
        self.problem, self.rows = self.problem.take(keep), self.rows[keep]
        self.limits.append(direction)

    def prune(self) -> None:
        """Repeat the cheap checks until they find nothing."""
        while len(self.rows) and (self._drop_constant_levels() or self._drop_by_regressor()):
            pass

    def _drop_constant_levels(self) -> bool:
        problem, layout = self.problem, self.problem.layout
        push = layout.total(problem.family.bound_direction(problem.y))
        constant = (np.abs(push) == layout.counts) & (push != 0)
        if not constant.any():
            return False
        contest = any(each.kind == "versus" for each in layout.sets)
        exposed = (self.status == SEPARATED).any() or (contest and not problem.family.binary)
        direction = Coefficients(np.zeros(problem.x.shape[1]), np.sign(push) * constant)
        self.drop(layout.touches(constant), SEPARATED if exposed else NO_VARIATION, direction)
        return True

    def _drop_by_regressor(self) -> bool:
        problem = self.problem
        signs = one_signed(
            np.ascontiguousarray(problem.x), problem.family.bound_direction(problem.y)
        )
        if not signs.any():
            return False
        columns = np.abs(problem.x[:, signs != 0])
        signs[signs != 0] /= np.where(columns > 0, columns, np.inf).min(axis=0)
        direction = Coefficients(signs, np.zeros(problem.layout.size))
        self.drop(np.asarray(columns.any(axis=1)), SEPARATED, direction)
        return True
