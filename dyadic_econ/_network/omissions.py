"""Which omitted regressors matter once there are spillovers.

In go the plain fit and every regressor in every cell. Out come the omitted columns that the
multiplier would carry from cells without an outcome into the rows of the fit.
"""

import numpy as np

from dyadic_econ._effects.basis import LeastSquares, column_size
from dyadic_econ._effects.layout import Layout
from dyadic_econ._network.grid import at_cells, centred
from dyadic_econ._network.multiplier import Multiplier
from dyadic_econ._solver.fit import Fit
from dyadic_econ._util.typing import Floats, Ints

PROBE = np.array([0.31, 0.23, 0.17])  # lambdas without ties, and stable under any weights
ROUNDING = 1e-9  # a smaller share of a column is the multiplier's rounding
GROWTH = 100  # the multiplier cannot enlarge the data's own rounding by this much


def spilling(base: Fit, x: Floats, cells: Ints, multiplier: Multiplier, lags: Ints) -> list[int]:
    """The omitted columns that the others do not explain after the multiplier.

    x (columns, N, N) holds every column, omitted or not. cells gives each row's cell, and lags says
    which of the three lambdas are in the model.
    """
    omitted, rows = list(base.omitted), cells[base.rows]
    size = column_size(x.reshape(len(x), -1).T)
    before = centred(x / size[:, None, None])
    after = multiplier.apply(PROBE * np.isin(np.arange(3), lags), before)
    left_before, left_after = (
        _unexplained(base.problem.layout, at_cells(matrices, rows), base.columns, omitted)
        for matrices in (before, after)
    )
    return [omitted[k] for k in np.flatnonzero(left_after > ROUNDING + GROWTH * left_before)]


def _unexplained(layout: Layout, x: Floats, kept: Ints, omitted: list[int]) -> Floats:
    """The most that the effects and the kept columns leave of each omitted column."""
    squares, target = LeastSquares(layout, x[:, kept]), np.ascontiguousarray(x[:, omitted])
    slopes, effects = squares.fit(target)
    return np.abs(target - squares.basis.z @ slopes - layout.spread(effects)).max(axis=0)
