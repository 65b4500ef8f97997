"""Solve M = ls W M + lr M W' + lb W M W' + C in a basis where W is diagonal or triangular.

In go the weights W, the three lambdas lam = (ls, lr, lb), and matrices C. Out come the solutions M.
The map from C to M is the network's multiplier. Arrays of shape (..., N, N) hold one matrix of
flows each, with senders down the side.

In W's eigenbasis, the entry for the eigenvalues p and q is just divided by 1 - ls p - lr q - lb p
q. In a Schur basis, the entries are found by back substitution.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag, schur
from scipy.sparse.csgraph import breadth_first_order

from dyadic_econ._kernels.sylvester import tile
from dyadic_econ._util.typing import Floats

LAGS = ("sender", "receiver", "both")
TILE = 32  # nodes; smaller tiles cost more calls, and larger ones leave less to BLAS
LEAST_RATIO = 1e-10  # row scales that are further apart would give a badly conditioned basis
SYMMETRIC = 1e-11  # a smaller relative asymmetry is rounding


def lagged(w: Floats, flows: Floats) -> Floats:
    """Stack the three lags W M, M W' and W M W'. A vector w stands for a diagonal W."""
    if w.ndim == 1:
        return np.array([w[:, None] * flows, flows * w, np.outer(w, w) * flows])
    left = w @ flows
    return np.array([left, flows @ w.T, left @ w.T])


def divisors(values: Floats, lam: Floats) -> Floats:
    """Return 1 - ls p - lr q - lb p q for each two eigenvalues p and q of W, of shape (N, N)."""
    return 1 - lam[0] * values[:, None] - lam[1] * values - lam[2] * np.outer(values, values)


def balance(w: Floats) -> Floats | None:
    """Return d with d[i] W[i, j] symmetric, if W is a symmetric matrix with its rows scaled."""
    linked = w > 0
    if (linked != linked.T).any():
        return None
    d, graph = np.zeros(len(w)), sparse.csr_array(linked)
    while not d.all():
        order, parent = breadth_first_order(graph, int(np.argmin(d)))
        d[order[0]] = 1.0
        for node in order[1:]:
            d[node] = d[parent[node]] * w[parent[node], node] / w[node, parent[node]]
        if not LEAST_RATIO < d[order].min() / d[order].max() <= 1:
            return None
    flows = d[:, None] * w
    return d if np.allclose(flows, flows.T, rtol=SYMMETRIC, atol=0) else None


@dataclass(frozen=True)
class Multiplier:
    """W = vectors @ core @ inverse, where core is a diagonal (a vector) or a real Schur form."""

    vectors: Floats
    core: Floats
    inverse: Floats

    @classmethod
    def of(cls, w: Floats, deflate: bool) -> "Multiplier":
        """Decompose W.

        Deflating moves its unit eigenvalue to zero. That changes a solution only by sender and
        receiver effects, and keeps it finite on the edge of the stable region.
        """
        d = balance(w)
        if d is None:  # nearest-neighbour weights often have no stable eigenbasis
            core, vectors = schur(w - deflate / len(w))
            return cls(vectors, core, vectors.T)
        root = np.sqrt(d / d.sum())
        values, vectors = np.linalg.eigh(root[:, None] * w / root - deflate * np.outer(root, root))
        return cls(vectors / root[:, None], values, vectors.T * root)

    @property
    def eigenvalues(self) -> Floats:
        if self.core.ndim == 1:
            return self.core
        # A 2 x 2 block has equal entries on its diagonal, and holds a complex pair.
        imaginary = np.sqrt(np.abs(self.core.diagonal(1) * self.core.diagonal(-1)))
        pairs = 1j * (np.r_[imaginary, 0] - np.r_[0, imaginary]) if imaginary.any() else 0
        return self.core.diagonal() + pairs

    def enter(self, flows: Floats) -> Floats:
        """Express matrices in the basis."""
        return self.inverse @ flows @ self.inverse.T

    def leave(self, flows: Floats) -> Floats:
        """Turn matrices in the basis back into flows between nodes."""
        return self.vectors @ flows @ self.vectors.T

    def solve(self, lam: Floats, flows: Floats) -> Floats:
        """Return M for each C, with both in the basis."""
        if self.core.ndim == 1:
            return flows / divisors(self.core, lam)
        return _back_substitute(self.core, lam, flows)

    def lagged_adjoint(self, lam: Floats, weights: Floats) -> Floats:
        """Return three matrices R with sum(R * Y) = sum(weights * leave(solve(a lag of Y)))."""
        weights = self.vectors.T @ weights @ self.vectors
        if self.core.ndim == 1:
            return lagged(self.core, self.solve(lam, weights))
        # Reversing the order of the nodes makes the transpose a Schur form again.
        solved = _back_substitute(self.core.T[::-1, ::-1], lam, weights[::-1, ::-1])[::-1, ::-1]
        return lagged(self.core.T, solved)

    def apply(self, lam: Floats, flows: Floats) -> Floats:
        """Return M for each C, with both as flows between nodes."""
        return self.leave(self.solve(lam, self.enter(flows)))


def _back_substitute(core: Floats, lam: Floats, flows: Floats) -> Floats:
    """Find the tiles from the last to the first. Matrix products carry each to those before it."""
    if not lam.any():
        return flows.copy()
    size, core, transposed = len(core), np.ascontiguousarray(core), np.ascontiguousarray(core.T)
    x = np.array(flows.reshape(-1, size, size), order="C")
    y, z = np.empty(x.shape), np.empty(x.shape)
    # No cut may pass through a 2 x 2 block.
    cuts = [cut + bool(core[cut, cut - 1]) for cut in range(TILE, size - 1, TILE)]
    spans = list(pairwise([0, *cuts, size]))[::-1]
    for top, bottom in spans:
        rows = slice(top, bottom)
        x[:, rows] += core[rows, bottom:] @ z[:, bottom:]
        for left, right in spans:
            y[:, rows, left:right] = x[:, rows, right:] @ transposed[right:, left:right]
            tile(core, transposed, lam[0], lam[1], lam[2], x, y, z, top, bottom, left, right)
    return x.reshape(flows.shape)


def on_effects(w: Floats, lam: Floats) -> Floats:
    """The matrix, (2N, 2N), by which M less its lags acts on sender and then receiver effects."""
    sender, receiver, both = lam
    ends = (receiver, sender), (sender, receiver)
    return block_diag(*((1 - own) * np.eye(len(w)) - (other + both) * w for own, other in ends))
