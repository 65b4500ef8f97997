"""Scale flows by sender and by receiver until they have given totals.

In go log flows of shape (rows,), and a total for each level. Out come effects alpha with

    D' exp(log_flows + D @ alpha) = totals.
"""

import numpy as np

from dyadic_econ._effects.basis import Basis
from dyadic_econ._effects.layout import Layout
from dyadic_econ._effects.projection import factor, solve_scaled
from dyadic_econ._kernels.runtime import serial_blas
from dyadic_econ._solver.families import Poisson
from dyadic_econ._solver.local import Point
from dyadic_econ._solver.newton import maximise
from dyadic_econ._solver.problem import Problem
from dyadic_econ._util.typing import Floats
from dyadic_econ.errors import EstimationError

TOTALS_RTOL = 1e-7  # a converged search meets each total more closely than this


@serial_blas()
def scale_to_totals(layout: Layout, log_flows: Floats, totals: Floats) -> Point:
    """Find effects that, added to the log flows, give each level its total.

    These are the first-order conditions of a PPML on any outcome that has those totals.
    """
    ones = np.ones(layout.rows)
    shift = np.log(totals.sum() / len(layout.signs)) - log_flows.max()
    counts = layout.counts.astype(float)
    # Make up an outcome y with D'y = totals. Only its totals matter, so it may be negative.
    guess = np.exp(
        layout.spread(np.log(totals / np.maximum(counts, 1) + 1e-300)) / len(layout.signs)
    )
    effects = solve_scaled(factor(layout, guess), totals[:, None], layout.total(guess))[:, 0]
    y = guess * layout.spread(effects)
    problem = Problem(Poisson(), y, np.zeros((layout.rows, 0)), layout, ones, log_flows)
    alpha = np.full(layout.size, shift / len(layout.signs))
    start = Point(np.zeros(0), alpha, log_flows + shift)
    outcome = maximise(problem, start, Basis.empty(layout), maxiter=200)
    reached = np.allclose(layout.total(outcome.local.rows.mean), totals, rtol=TOTALS_RTOL, atol=0)
    if not (outcome.converged and reached):
        raise EstimationError(
            "No equilibrium has these totals. Without domestic flows, each node's size must be "
            "less than that of its partners together."
        )
    return outcome.local.point
