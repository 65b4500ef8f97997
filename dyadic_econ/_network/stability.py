"""The region of lambda in which spillovers die out.

In go the eigenvalues of W. Out come a test of lambda = (ls, lr, lb), and steps that stay within

    ls p + lr q + lb p q < 1    for all eigenvalues p and q.

The left side is called the load. If some eigenvalues are complex, its modulus is used.
"""

import numpy as np
from scipy.optimize import nnls
from scipy.spatial import ConvexHull

from dyadic_econ._util.typing import Floats

MARGIN = 1e-6  # how near to the edge an estimate may go
REAL = 1e-6  # a smaller imaginary part is rounding
MAX_FACES = 8  # a curved edge is approximated by this many tangent planes at a time
MAX_ROUNDS = 60  # of adding faces; after that the point is scaled back into the region


class Region:
    """The stable region. Only the extreme eigenvalues can give the greatest load."""

    def __init__(self, eigenvalues: Floats) -> None:
        self.complex = bool(np.abs(eigenvalues.imag).max() > REAL)
        if self.complex:  # the modulus is convex in p and in q, so their hull is enough
            hull = ConvexHull(np.c_[eigenvalues.real, eigenvalues.imag], qhull_options="QJ")
            extremes = np.r_[1.0, eigenvalues[hull.vertices]]
        else:
            extremes = np.array([1.0, eigenvalues.real.min()])
        p, q = (grid.ravel() for grid in np.meshgrid(extremes, extremes))
        self._rows = np.c_[p, q, p * q]

    def load(self, lam: Floats) -> Floats:
        """The greatest load; lambda is along the last axis."""
        loads = lam @ self._rows.T
        return (np.abs(loads) if self.complex else loads).max(axis=-1)

    def on_edge(self, lam: Floats) -> bool:
        """Whether lambda is as near to the edge as an estimate may go."""
        return bool(self.load(lam) > 1 - 2 * MARGIN)

    def faces(self, lam: Floats, reach: float) -> Floats:
        """Rows a with a @ lambda < 1 in the region, for the loads above reach at this point."""
        loads = self._rows @ lam
        if not self.complex:
            return self._rows[loads > reach]
        near = np.argsort(-np.abs(loads))[:MAX_FACES]
        near = near[np.abs(loads[near]) > reach]
        return (self._rows[near] * np.exp(-1j * np.angle(loads[near]))[:, None]).real

    def step(self, lam: Floats, axes: Floats, gradient: Floats, information: Floats) -> Floats:
        """Maximise a quadratic model within the region, moving along the columns of axes."""
        root = np.linalg.inv(np.linalg.cholesky(information)).T
        unconstrained = lam + axes @ root @ root.T @ gradient
        best, faces, limit = unconstrained, np.zeros((0, 3)), 1 - MARGIN
        for _ in range(MAX_ROUNDS):
            if self.load(best) <= limit + 1e-14:
                break
            # The nearest point inside the faces found so far, by Lawson and Hanson's reduction.
            faces = np.vstack([faces, self.faces(best, limit)])
            normals, excess = faces @ axes @ root, faces @ unconstrained - limit
            length = np.linalg.norm(normals, axis=1)
            normals, excess = normals / length[:, None], excess / length
            scale = excess.max()
            system, unit = np.vstack([-normals.T, excess / scale]), np.eye(len(root) + 1)[-1]
            residual = system @ nnls(system, unit, maxiter=1000)[0] - unit
            best = unconstrained - scale * axes @ root @ residual[:-1] / residual[-1]
        best = best * limit / max(float(self.load(best)), limit)
        return axes.T @ (best - lam)
