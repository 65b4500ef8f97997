"""Find regressors, or combinations of them, that predict some quadruples perfectly.

In go the informative quadruples and the regressors. Out come slopes b with r @ b >= 0 in every
quadruple and r @ b > 0 in some, where r is the signed double difference of logit.py. The likelihood
rises for ever along such a b, so the quadruples with r @ b > 0 must be dropped.
"""

import numpy as np
from scipy.optimize import linprog

from dyadic_econ._pairwise.cells import Net
from dyadic_econ._pairwise.quadruples import Quadruples
from dyadic_econ._util.typing import Floats
from dyadic_econ.errors import EstimationError

MAX_ROUNDS = 200  # of adding constraints, before the search is given up
FEASIBLE = 1e-10  # the linear program must be more accurate than the tie between quadruples


def drop_by_columns(quadruples: Quadruples, net: Net) -> None:
    """Omit columns whose differences all vanish or all share a sign, with their quadruples."""
    while len(net.columns) and quadruples.count:
        columns = net.z @ net.unit_columns()
        ranges, tie = quadruples.ranges(quadruples.place(columns)), quadruples.tie
        rises, falls = ranges.high.max(axis=0) > tie, ranges.low.min(axis=0) < -tie
        net.omit(
            np.flatnonzero(~rises & ~falls), "separated" if len(quadruples.tiers) else "absorbed"
        )
        if (rises == falls).all():
            return
        quadruples.drop_predicted(columns @ (1.0 * rises - falls))


def separating_slopes(quadruples: Quadruples, placed: Floats) -> Floats | None:
    """Find slopes that are wrong on no quadruple and right on some.

    A linear program maximises the summed margin. Its constraints are added as needed: each pass
    returns every sender's worst quadruple.
    """
    k, width = placed.shape[1], quadruples.cells.shape[1]
    total = quadruples.gradient(placed, np.zeros(k)).gradient
    total = total / (np.abs(total).max() or 1.0)
    constraints = np.zeros((1, k))
    for _ in range(MAX_ROUNDS):
        tight = {"primal_feasibility_tolerance": FEASIBLE, "dual_feasibility_tolerance": FEASIBLE}
        result = linprog(
            -total, -constraints, np.zeros(len(constraints)), bounds=(-1, 1), options=tight
        )
        if result.status != 0:
            break
        if np.abs(result.x).max() < 0.5:  # a true direction would be stretched to the bounds
            return None
        ranges = quadruples.ranges((placed @ result.x)[:, None])
        i = np.flatnonzero(ranges.low[:, 0] < -quadruples.tie)
        if len(i) == 0:
            return result.x if ranges.high.max() > quadruples.tie else None
        other, j, m = ranges.where[i, 0].T
        i, other = i * width, other * width
        worst = placed[i + j] - placed[other + j] - placed[i + m] + placed[other + m]
        constraints = np.vstack([constraints, worst])
    raise EstimationError("The search for separated quadruples failed. Rescale the regressors.")
