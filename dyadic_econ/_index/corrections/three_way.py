"""The first-order bias of three-way PPML (Weidner and Zylkin).

In goes a fit with effects for senders by period, receivers by period and pairs. Out come its slopes
less their bias (docs/methods/bias.md, "Three-way PPML").

With its pair effect solved for, a pair's means mu are shares theta of their total over the periods.
The noise in a node's effects by period bends those shares. With residuals e, and sums over the
node's pairs,

    A = sum(diag(mu) - mu theta'),    u = A^- e,    Q = sum(u u'),

a pair's scores drift by mu * (Q theta - u). The bias is H^-1 sum(drift * x~), over both ends of
each row, with a factor N / (N - 1).
"""

import numpy as np

from dyadic_econ._effects.dense import invert
from dyadic_econ._effects.direct import reciprocal
from dyadic_econ._solver.local import Local
from dyadic_econ._util.grouping import Ends, compress
from dyadic_econ._util.typing import Floats, Ints


def corrected_slopes(local: Local, ends: Ends, slots: tuple[int, int]) -> Floats:
    """The slopes less their bias. slots gives the senders' and receivers' slots in the layout."""
    layout, drift = local.problem.layout, np.zeros(len(local.rows.score))
    rows = layout.without_singletons()
    mean, residual = local.rows.information, local.rows.score
    sides = (ends.first, ends.second), (ends.second, ends.first)
    for slot, (node, partner) in zip(slots, sides, strict=True):
        ordered = rows[np.argsort(node[rows], kind="stable")]
        rows_by_node = np.split(ordered, np.flatnonzero(np.diff(node[ordered])) + 1)
        factor = len(rows_by_node) / max(len(rows_by_node) - 1, 1)
        for node_rows in filter(len, rows_by_node):
            cells = compress(partner[node_rows])[0], compress(layout.codes[slot, node_rows])[0]
            drift[node_rows] += factor * _drift(cells, mean[node_rows], residual[node_rows])
    return local.point.beta - local.solve(drift @ local.basis.z)


def _drift(cells: tuple[Ints, Ints], means: Floats, residuals: Floats) -> Floats:
    """What one node's effects add to the expected score of each of its rows.

    cells holds each row's partner and period, both numbered from zero.
    """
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
