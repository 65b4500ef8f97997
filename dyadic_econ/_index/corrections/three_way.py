"""The first-order bias of three-way PPML (Weidner and Zylkin).

In goes a fit with effects for senders by period, receivers by period and pairs. Out come its slopes
less their bias (docs/methods/bias.md, "Three-way PPML").

With its pair effect solved for, a pair's means mu are shares of their total. The noise in a node's
effects by period bends those shares. Let m be a row's dummies for the node's effects, less their
mean in its pair under the weights mu. With residuals e, and sums over the node's rows,

    A = sum(mu m m'),    u = A^- sum(e m) within each pair,    Q = sum over the pairs of u u',

a row's score drifts by -mu (m'u + m'Q m / 2). The bias is H^-1 sum(drift * x~) over the nodes, with
a factor N / (N - 1). If both directions of a pair share their effect, a node's effects as sender
and as receiver are taken together. Otherwise they share no pair but its own, and are taken apart.
"""

import numpy as np
from scipy import sparse

from dyadic_econ._design.panel import Panel
from dyadic_econ._effects.dense import invert
from dyadic_econ._effects.direct import reciprocal
from dyadic_econ._solver.local import Local
from dyadic_econ._util.grouping import Ends, compress
from dyadic_econ._util.typing import Floats, Ints


def corrected_slopes(local: Local, ends: Ends, panel: Panel) -> Floats:
    """The slopes less their bias."""
    layout, drift = local.problem.layout, np.zeros(len(local.rows.score))
    kept = panel.main_effects(layout).without_singletons()
    mean, residual = local.rows.information, local.rows.score
    # A row is listed for each of its ends, with that end's node and effect.
    nodes, levels = (
        np.array([ends.first, ends.second]),
        layout.codes[[panel.sender, panel.receiver]],
    )
    for sides in [[0, 1]] if panel.symmetric else [[0], [1]]:
        rows = np.tile(kept, len(sides))
        node, level = (each[sides][:, kept].ravel() for each in (nodes, levels))
        order = np.argsort(node, kind="stable")
        by_node = np.split(order, np.flatnonzero(np.diff(node[order])) + 1)
        factor = len(by_node) / max(len(by_node) - 1, 1)
        for own in filter(len, by_node):
            place, own_rows = compress(rows[own])
            column, distinct = compress(level[own])
            dummies = np.zeros((len(own_rows), len(distinct)))
            dummies[place, column] = 1.0
            pair = compress(layout.codes[panel.pair, own_rows])[0]
            drift[own_rows] += factor * _drift(dummies, pair, mean[own_rows], residual[own_rows])
    return local.point.beta - local.solve(drift @ local.basis.z)


def _drift(dummies: Floats, pair: Ints, mean: Floats, residual: Floats) -> Floats:
    """What one node's effects add to the expected score of each of its rows."""
    by_pair = sparse.csr_array((np.ones(len(pair)), (pair, np.arange(len(pair)))))
    shares = mean * reciprocal(by_pair @ mean)[pair]
    # The sum of the other rows' shares keeps its digits where one flow dwarfs the rest.
    others = by_pair @ (shares[:, None] * (1 - dummies))
    centred = np.where(dummies > 0, others[pair], -(by_pair @ (shares[:, None] * dummies))[pair])
    information = centred.T @ (centred * mean[:, None])
    # Each pair's part in the effects' error. The constant that is left free cancels.
    errors = (
        by_pair @ (centred * residual[:, None]) @ invert(information, information.diagonal().copy())
    )
    through_own_pair = np.einsum("ij,ij->i", centred, errors[pair])
    variance = np.einsum("ij,ij->i", centred @ (errors.T @ errors), centred)
    return -mean * (through_own_pair + variance / 2)
