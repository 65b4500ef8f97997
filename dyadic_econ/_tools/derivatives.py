"""Derivatives of columns by finite differences, with a step that suits each entry.

No one step serves: log(1 - x) near one needs a tiny one, and x - x.mean() a large one.
"""

from collections.abc import Callable

import numpy as np

from dyadic_econ._util.typing import Floats, Ints

FIRST_STEP = 1e-4  # of the variable's standard deviation
SHRINK, RUNGS = 16.0, 18  # each step over the next, and their number: enough for 25 decades
SETTLED = 1e-7  # two steps that agree to this share have found the derivative
NEAR = 1e-3  # once they have agreed to this, a larger gap is rounding
FLAT = 1e-3  # a slope is judged against at least this share of its column's average one


def differentiate(
    columns: Callable[[Floats], Floats], values: Floats, rows: Ints, seen: Floats
) -> Floats:
    """The slopes of columns(values), which has these rows; NaN where there is none.

    No step leaves the range of the values seen, beyond which a term may not be defined.
    """
    low, high = np.nanmin(seen), np.nanmax(seen)
    step = FIRST_STEP * (np.nanstd(seen) if high > low else abs(high) or 1.0)

    def difference(step: float) -> tuple[Floats, Floats]:
        up = np.maximum(np.minimum(values + step, high), values) if high > low else values + step
        down = np.minimum(np.maximum(values - step, low), values)
        above, width = columns(up), (up - down)[rows, None]
        with np.errstate(invalid="ignore"):
            return (above - columns(down)) / width, np.ptp(above, axis=0) / (high - low or 1.0)

    last, average = difference(step)
    best, error = last.copy(), np.full(last.shape, np.inf)
    searching = np.ones(last.shape, dtype=bool)
    for rung in range(1, RUNGS):
        slope = difference(step / SHRINK**rung)[0]
        gap = np.abs(slope - last) / (np.abs(slope) + FLAT * average + 1e-300)
        gap[np.abs(slope) > SHRINK / 2 * np.abs(last)] = 1.0  # a kink lies within the step
        searching &= (error > NEAR) | ((gap < error) & (slope != 0))
        better = searching & (gap < error)
        # Where the two agree, the larger step has less rounding.
        best[better], error[better] = np.where(gap < SETTLED, last, slope)[better], gap[better]
        searching &= (error > SETTLED) & ~np.isnan(slope)
        if not searching.any():
            break
        last = slope
    return np.where(error < NEAR, best, np.nan)
