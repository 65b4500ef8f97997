"""Remove the rows that one effect, or one regressor, predicts perfectly.

In goes a Problem. Out comes a Sample: the rows that remain, and why each other row was dropped.
These checks are cheap. Separation by a combination of terms is left to separation.py.
"""

from dataclasses import dataclass, field
from itertools import product

import numpy as np

from dyadic_econ._effects.sloped import SlopedLayout
from dyadic_econ._kernels.families import one_signed
from dyadic_econ._solver.problem import Coefficients, Problem
from dyadic_econ._util.typing import Ints, Mask

KEPT, NO_VARIATION, SEPARATED = 0, 1, 2
TIED = 1e-9  # standardised values that are nearer than this differ only by rounding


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
        checks = self._drop_constant_levels, self._drop_by_regressor, self._drop_by_slope
        while len(self.rows) and any(check() for check in checks):
            pass

    def _drop_constant_levels(self) -> bool:
        """Drop each level whose rows all pull its effect to the same infinity; say if any did."""
        problem, layout = self.problem, self.problem.layout
        net_pull = layout.total(problem.family.bound_direction(problem.y))
        constant = (np.abs(net_pull) == layout.counts) & (net_pull != 0)
        constant[layout.dummies.size :] = False  # a slope has a check of its own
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

    def _drop_by_slope(self) -> bool:
        """Drop the rows that one level's absorbed slope separates; say if there were any.

        A pair whose only positive flow is its first or its last has no finite trend.
        """
        problem, layout = self.problem, self.problem.layout
        bound = problem.family.bound_direction(problem.y) if layout.slopes else np.zeros(0)
        if not (isinstance(layout, SlopedLayout) and bound.any()):
            return False
        for (place, slope), sign in product(enumerate(layout.slopes), (1.0, -1.0)):
            level, x = layout.slope_codes[place] - slope.levels.start, sign * layout.values[place]
            # A line through the pivot may fall only where outcomes are at their lower bound, and
            # rise only where they are at their upper one.
            low, high = np.full(slope.size, -np.inf), np.full(slope.size, np.inf)
            np.maximum.at(low, level[bound <= 0], x[bound <= 0])
            np.minimum.at(high, level[bound >= 0], x[bound >= 0])
            pivot = np.zeros(slope.size)
            if slope.owner is not None:
                finite = np.isfinite(low) & np.isfinite(high)
                pivot[finite] = (low[finite] + high[finite]) / 2
            separates = (low <= pivot) & (pivot <= high)
            distance = np.abs(x - pivot[level]) * separates[level]
            if (separated := distance > TIED).any():
                nearest = np.full(slope.size, np.inf)
                np.minimum.at(nearest, level[separated], distance[separated])
                alpha = np.zeros(layout.size)
                alpha[slope.levels] = sign / nearest
                if slope.owner is not None:
                    alpha[layout.sets[slope.owner].levels] = -pivot / nearest
                self.drop(separated, SEPARATED, Coefficients(np.zeros(problem.x.shape[1]), alpha))
                return True
        return False
