"""The first-order bias of three-way PPML (Weidner and Zylkin).

With its pair effect solved for, a pair's flows are shares of their total over the periods. The
noise in a node's effects by period bends those shares, and so biases the slopes.
"""

import numpy as np

from dyadic_econ._effects.dense import invert
from dyadic_econ._effects.direct import reciprocal
from dyadic_econ._solver.local import Local
from dyadic_econ._util.grouping import Ends, compress
from dyadic_econ._util.typing import Floats, Ints


def corrected_slopes(local: Local, ends: Ends, slots: tuple[int, int]) -> Floats:
    """slots holds the places of the sender's and the receiver's effects in the layout."""
    layout, drift = local.problem.layout, np.zeros(len(local.rows.score))
    rows = layout.without_singletons()
    mean, residual = local.rows.information, local.rows.score
    sides = (ends.first, ends.second), (ends.second, ends.first)
    for slot, (own, partner) in zip(slots, sides, strict=True):
        ordered = rows[np.argsort(own[rows], kind="stable")]
        nodes = np.split(ordered, np.flatnonzero(np.diff(own[ordered])) + 1)
        factor = len(nodes) / max(len(nodes) - 1, 1)
        for each in filter(len, nodes):
            cells = compress(partner[each])[0], compress(layout.codes[slot, each])[0]
            drift[each] += factor * _drift(cells, mean[each], residual[each])
    return local.point.beta - local.solve(drift @ local.basis.z)


def _drift(cells: tuple[Ints, Ints], means: Floats, residuals: Floats) -> Floats:
    """What one node's effects add to the expected score of each of its rows."""
    mean, residual = np.zeros((2, cells[0].max() + 1, cells[1].max() + 1))  # partners x periods
    mean[cells], residual[cells] = means, residuals
    shares = mean * reciprocal(mean.sum(axis=1))[:, None]
    # Its rows sum to zero. Using that avoids cancellation when one flow dwarfs the rest.
    information = -mean.T @ shares
    np.fill_diagonal(information, 0.0)
    np.fill_diagonal(information, -information.sum(axis=1))
    # Each partner's part in the effects' error. The constant that is left free cancels.
    errors = residual @ invert(information, information.diagonal().copy())
    return (mean * (shares @ (errors.T @ errors) - errors))[cells]
