"""Average marginal effects, with their sensitivity and their bias."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dyadic_econ._index import averages
from dyadic_econ._index.corrections.analytic import bias_of_sums
from dyadic_econ._solver.families import Family
from dyadic_econ._solver.local import Local, Point
from dyadic_econ._util.typing import Floats


class Terms(NamedTuple):
    """An effect in each row, and its derivatives."""

    value: Floats
    slope: Floats  # in the index
    curvature: Floats
    direct: Floats  # in the slopes at a fixed index, summed over the rows with their weights


class Move(NamedTuple):
    """How some of the columns, and the offset, move in each row."""

    columns: list[int]
    x: Floats  # rows x those columns
    offset: Any = 0.0

    def in_index(self, beta: Floats) -> Floats:
        return self.x @ beta[self.columns] + self.offset


class Change(NamedTuple):
    """A derivative along one move; or, given two, the difference between them."""

    up: Move
    down: Move | None = None
    factor: Any = 1.0


def of_column(column: int, x: Floats, kind: str, elastic: bool) -> Change:
    """The change for one column's effect. kind is "slope", "dummy" or "count"."""

    def by(step: Any) -> Move:
        return Move([column], np.broadcast_to(step, x.shape)[:, None])

    if kind == "slope":
        return Change(by(1.0), factor=x if elastic else 1.0)
    return Change(by(1 - x), by(-x)) if kind == "dummy" else Change(by(1.0), by(-1.0), 0.5)


@dataclass(frozen=True)
class Margins:
    """Where and how the effects are evaluated."""

    family: Family
    method: str
    changes: list[Change]
    shift: Floats  # the regressors less the observed ones; or one row, less their mean
    shares: Floats  # each row's share among those of the fit
    kept: float  # their share of all the rows that are averaged over
    offset: Any = 0.0  # the shift in the offset

    @property
    def _single(self) -> bool:
        return len(self.shift) == 1

    @property
    def _weights(self) -> Floats:
        return np.ones(1) if self._single else self.kept * self.shares

    def _response(self, eta: Floats, order: int) -> Floats:
        """The mean or its logarithm, or a derivative of that."""
        mean = self.family.mean
        if self.method.startswith("dy"):
            return mean(eta, order)
        with np.errstate(all="ignore"):
            if order == 0:
                return np.log(mean(eta))
            a, b, c = (mean(eta, m) / mean(eta) for m in (1, 2, 3))
            return (a, b - a**2, c - 3 * a * b + 2 * a**3)[order - 1]

    def terms(self, point: Point) -> list[Terms]:
        eta = self.shares @ point.eta if self._single else point.eta
        eta = eta + self.shift @ point.beta + self.offset
        smooth, out = [self._response(eta, order) for order in (1, 2, 3)], []
        for up, down, factor in self.changes:
            direct, weights = np.zeros(len(point.beta)), factor * self._weights
            if down is None:
                parts = np.multiply(smooth, up.in_index(point.beta))
                direct[up.columns] = (weights * smooth[0]) @ up.x
            else:
                high, low = (
                    [self._response(eta + move.in_index(point.beta), order) for order in range(3)]
                    for move in (up, down)
                )
                parts = np.subtract(high, low)
                direct[up.columns] += (weights * high[1]) @ up.x
                direct[down.columns] -= (weights * low[1]) @ down.x
            value, slope, curvature = factor * parts
            out.append(Terms(value, slope, curvature, direct))
        return out

    def estimate(
        self, local: Local, corrected: Point | None, lagged: Floats | None
    ) -> tuple[Floats, averages.Sensitivity]:
        """Return the averages and their sensitivity, which is taken at the plain estimate."""
        terms, weights = self.terms(local.point), self._weights
        value, slope, curvature = (
            np.transpose([each[:3] for each in terms], (1, 2, 0)) * weights[:, None]
        )
        direct = self.shift.T @ slope + np.transpose([each.direct for each in terms])
        if self._single:  # a function of the mean index, which averages the effects' noise away
            slope = np.outer(self.shares, slope)
            curvature = np.zeros(slope.shape)
        sensitivity = averages.of_sums(local, slope, direct)
        if corrected is None:
            return value.sum(axis=0), sensitivity
        moved = np.array([weights @ each.value for each in self.terms(corrected)])
        bias = bias_of_sums(local, curvature, sensitivity.projection)
        if lagged is not None:
            bias += lagged @ (slope - local.rows.information[:, None] * sensitivity.projection)
        return moved - bias, sensitivity
