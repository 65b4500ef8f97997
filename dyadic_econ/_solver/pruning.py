"""Remove the rows that one effect, or one regressor, predicts perfectly.

In goes a Problem. Out comes a Sample: the rows that remain, and why each other row was dropped.
These checks are cheap. Separation by a combination of terms is left to separation.py.
"""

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
    rows: Ints  # (rows kept,): their places in the whole problem
    status: Ints  # (all rows,): KEPT, NO_VARIATION or SEPARATED
    # Directions along which the likelihood rises for ever, each faster than the next.
    limits: list[Coefficients] = field(default_factory=list)

    @classmethod
    def whole(cls, problem: Problem) -> "Sample":
        """Start with every row kept."""
        n = len(problem.y)
        return cls(problem, np.arange(n), np.zeros(n, dtype=np.int8))

    def drop(self, rows: Mask, reason: int, direction: Coefficients) -> None:
        """Drop the marked rows, and record the direction that fits them perfectly in the limit."""
        keep = np.flatnonzero(~rows)
        self.status[self.rows[rows]] = reason
        self.problem, self.rows = self.problem.take(keep), self.rows[keep]
        self.limits.append(direction)

    def prune(self) -> None:
        """Repeat the cheap checks until they find nothing."""
        while len(self.rows) and (self._drop_constant_levels() or self._drop_by_regressor()):
            pass

    def _drop_constant_levels(self) -> bool:
        """Drop each level whose rows all pull its effect to the same infinity; say if any did."""
        problem, layout = self.problem, self.problem.layout
        net_pull = layout.total(problem.family.bound_direction(problem.y))
        constant = (np.abs(net_pull) == layout.counts) & (net_pull != 0)
        if not constant.any():
            return False
        contest = any(effect_set.kind == "versus" for effect_set in layout.sets)
        is_separation = (self.status == SEPARATED).any() or (contest and not problem.family.binary)
        direction = Coefficients(np.zeros(problem.x.shape[1]), np.sign(net_pull) * constant)
        self.drop(layout.touches(constant), SEPARATED if is_separation else NO_VARIATION, direction)
        return True

    def _drop_by_regressor(self) -> bool:
        """Drop the rows that a single regressor separates; say if there were any.

        Such a regressor is nonzero only in rows at a bound, and pulls its slope one way in all.
        """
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
