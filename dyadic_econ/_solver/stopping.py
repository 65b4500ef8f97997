"""When a search has converged, and when it is drifting towards infinity.

In go the sizes of Newton's last two steps, and out comes a yes or a no.
"""

from dataclasses import dataclass

import numpy as np

from dyadic_econ._solver.families import RowLikelihood
from dyadic_econ._solver.problem import Problem
from dyadic_econ._solver.steps import Step

# With extreme weights, rounding keeps the steps from shrinking all the way. A step below NOISE that
# is more than STUCK times the last one has reached that floor.
NOISE, STUCK = 1e-6, 0.9
CERTAIN = 1e-6  # a row with less information than this has a probability of 0 or 1, near enough

# Steps shrink ever faster near a maximum, but keep their size when rows can be predicted perfectly.
STEADY = (0.75, 1.25)  # the ratios of one step to the last that count as the same size
STEADY_STEPS = 4  # an ordinary search seldom has this many in a row
WATCHED_STEPS = 20  # beyond this, drifting rows' weights near the rounding error of the others'


@dataclass(frozen=True)
class ConvergenceTest:
    """A search has converged when a full step would move no row's index by more than tol.

    Rows that can be perfectly predicted keep moving, so this also proves that there are none.
    """

    problem: Problem
    tol: float
    existence_known: bool  # whether such rows have already been removed

    def is_met(self, step: Step, previous: float, rows: RowLikelihood, damped: bool) -> bool:
        """Whether to take this step and stop. previous is the size of the step before it."""
        if step.size <= self.tol or STUCK * previous < step.size < NOISE:
            return True
        if not (self.problem.family.binary and self.existence_known) or damped:
            return False
        # Rows whose probability is 0 or 1 to rounding can neither settle nor matter.
        importance = np.minimum(1.0, rows.information / (CERTAIN * self.problem.weights))
        return bool(np.abs(step.change * importance).max() <= self.tol)


class DriftWatch:
    """Notices separation early, so that the caller can look for the rows behind it."""

    def __init__(self) -> None:
        self._steady = 0

    def sees_drift(self, size: float, previous: float, damped: bool, iteration: int) -> bool:
        """Note one more step, and say whether the search has stopped closing in on a maximum."""
        same = STEADY[0] * previous < size < STEADY[1] * previous
        self._steady = self._steady + 1 if same and not damped else 0
        return self._steady >= STEADY_STEPS or iteration >= WATCHED_STEPS
