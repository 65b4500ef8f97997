"""The index of new rows: finite, infinite where the fit is at a limit, or not identified.

In go new rows' regressors and effects. Out comes x @ beta + D @ alpha for each, without an offset.
It is NaN if the data do not determine it, and infinite if the row lies along a direction that
separated some of the fit's rows.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from dyadic_econ._effects.layout import Layout
from dyadic_econ._solver.fit import Fit
from dyadic_econ._solver.identification import null_part, random_coefficients
from dyadic_econ._solver.local import Point, coefficients
from dyadic_econ._solver.problem import Coefficients, Problem
from dyadic_econ._util.saved import saved
from dyadic_econ._util.typing import Floats, Mask

ROUNDING = 1e-7  # a null vector's index may be this large in a row that the problem spans
MOVED = 1e-4  # a separated row moves by at least one along its direction; this much is rounding


class Rows(Protocol):
    """Rows to predict: their regressors, of shape (rows, columns), and their effects."""

    @property
    def x(self) -> Floats: ...

    @property
    def layout(self) -> Layout: ...


@saved("span")
@dataclass(frozen=True)
class Span:
    """A test of whether rows are combinations of a problem's rows, by random null vectors."""

    probes: Coefficients  # two random sets of coefficients whose index is zero in every row
    noise: float  # the largest index that still counts as zero

    @classmethod
    def of(cls, problem: Problem) -> "Span":
        squares = problem.squares()
        probes = null_part(problem, squares, random_coefficients(problem, 2))
        return cls(probes, ROUNDING + 10 * np.abs(probes.predict(problem.x, problem.layout)).max())

    def excludes(self, x: Floats, layout: Layout) -> Mask:
        """Mark the rows outside the span, whose index the problem does not determine."""
        return np.asarray((np.abs(self.probes.predict(x, layout)) > self.noise).any(axis=1))


@saved("predictor")
@dataclass(frozen=True)
class Predictor:
    """All that prediction needs from a fit; it holds no rows."""

    estimate: Coefficients
    limits: list[Coefficients]  # the separating directions, each faster than the next
    whole: Span  # the span of all the fit's rows
    kept: Span  # the span of those that were not dropped

    @classmethod
    def of(cls, fit: Fit, point: Point) -> "Predictor":
        whole = Span.of(fit.whole)
        kept = Span.of(fit.problem) if fit.limits else whole
        return cls(coefficients(fit.problem, fit.local.basis, point), fit.limits, whole, kept)

    def unsettled(self, x: Floats, shift: Floats, layout: Layout) -> Mask:
        """Mark the rows for which the fit does not say what follows when x moves by shift."""
        before, after = self._index(x, layout), self._index(x + shift, layout)
        same_limit = np.isinf(after) & (before == after)
        return np.asarray(
            shift.any(axis=1) & ~same_limit & ~(np.isfinite(before) & np.isfinite(after))
        )

    def index(self, new: Rows) -> Floats:
        """The index of each new row, of shape (rows,)."""
        return self._index(new.x, new.layout)

    def _index(self, x: Floats, layout: Layout) -> Floats:
        eta = self.estimate.predict(x, layout)
        undetermined = self.kept.excludes(x, layout)
        eta[undetermined] = np.nan
        for direction in self.limits:
            movement = direction.predict(x, layout)
            reached = undetermined & (np.abs(movement) > MOVED)
            eta[reached] = np.copysign(np.inf, movement[reached])
            undetermined &= ~reached
        if self.limits:
            eta[self.whole.excludes(x, layout)] = np.nan
        return eta
