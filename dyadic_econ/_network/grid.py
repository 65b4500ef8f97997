"""Regressors in every cell of the node x node matrix, observed or not.

The network's lags mix all the cells, so the model needs regressors where the data have no row. In
go columns of shape (rows, k), and each row's cell, sender * N + receiver. Out come matrices of
shape (k, N, N). at_cells goes the other way.
"""

from dataclasses import dataclass

import numpy as np

from dyadic_econ._effects.basis import LeastSquares, column_size
from dyadic_econ._effects.layout import Layout
from dyadic_econ._util.saved import saved
from dyadic_econ._util.typing import Floats, Ints


def fill(size: int, cells: Ints, values: Floats, rule: str) -> Floats:
    """Lay each column out as a matrix. Absent cells get its two-way fit ("neutral") or zero."""
    out = np.zeros((values.shape[1], size, size))
    if rule == "neutral" and len(cells) < size**2 and values.size:
        layout = Layout.stack(
            len(cells), [("single", [end], size) for end in np.divmod(cells, size)]
        )
        scale = column_size(values)
        effects = (LeastSquares(layout, values[:, :0]).fit(values / scale)[1] * scale).T
        out += effects[:, :size, None] + effects[:, None, size:]
    out.reshape(len(out), size**2)[:, cells] = values.T
    return out


def additive_part(flows: Floats) -> Floats:
    """The sender and then the receiver effects that best fit each matrix, of shape (..., 2N)."""
    half = flows.mean(axis=(-2, -1))[..., None] / 2
    return np.concatenate([flows.mean(axis=-1) - half, flows.mean(axis=-2) - half], axis=-1)


def centred(flows: Floats) -> Floats:
    """Each matrix less its sender and receiver effects, so that rows and columns sum to zero."""
    effects, size = additive_part(flows), flows.shape[-1]
    return flows - effects[..., :size, None] - effects[..., None, size:]


def at_cells(flows: Floats, cells: Ints) -> Floats:
    """Read these cells from each matrix: (k, N, N) to (cells, k)."""
    return np.ascontiguousarray(
        flows.reshape(len(flows), flows.shape[-1] ** 2).take(cells, axis=1).T
    )


@saved("network")
@dataclass(frozen=True)
class Network:
    """The weights, and the cells whose regressors the data supply."""

    w: Floats  # (N, N)
    cells: Ints  # (rows,): sender * N + receiver
    rule: str  # for the absent cells: "neutral" or "zero"

    def fill(self, values: Floats) -> Floats:
        return fill(len(self.w), self.cells, values, self.rule)
