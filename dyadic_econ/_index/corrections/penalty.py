"""Jochmans' adjustments to the profile likelihood, and their derivatives in the index."""

from itertools import product

import numpy as np
from scipy.linalg import lapack

from dyadic_econ._effects.direct import direct_plan
from dyadic_econ._effects.layout import Layout
from dyadic_econ._solver.local import Local
from dyadic_econ._solver.weighting import Weighting
from dyadic_econ._util.limits import require_memory
from dyadic_econ._util.typing import Floats
from dyadic_econ.errors import EstimationError


class _Dense:
    """Matrices over the identified directions of the effects."""

    def __init__(self, layout: Layout) -> None:
        free = layout.counts > 0
        self.size = int(free.sum())
        job = f"The modified likelihood of {self.size:,} effects"
        require_memory(job, 6.0 * self.size**2, "The analytic correction needs no such matrix.")
        if len(layout.signs) > 1 and layout.rows:
            free[direct_plan(layout).redundant] = False
        self.size = int(free.sum())
        # Redundant levels share a last row and column, which are cut off.
        place = np.where(free, np.cumsum(free) - 1, self.size)[layout.codes]
        self._cells = [
            (place[t] * (self.size + 1) + place[u], layout.signs[t] * layout.signs[u])
            for t, u in product(range(len(place)), repeat=2)
        ]

    def gram(self, w: Floats) -> Floats:
        """D' diag(w) D."""
        width = self.size + 1
        flat = sum(np.bincount(cells, sign * w, width**2) for cells, sign in self._cells)
        return np.reshape(flat, (width, width))[:-1, :-1]

    def quadratic(self, matrix: Floats) -> Floats:
        """d' matrix d, for each row d of D."""
        flat = np.pad(matrix, (0, 1)).ravel()
        return np.sum([sign * flat[cells] for cells, sign in self._cells], axis=0)


def _invert(matrix: Floats, instead: str = "'analytic'") -> tuple[Floats, float]:
    """Return the inverse and the log-determinant."""
    factor, info = lapack.dpotrf(matrix, lower=True)
    if info != 0 or (factor.diagonal() ** 2 < 1e-13 * matrix.diagonal()).any():
        raise EstimationError(
            "The modified likelihood does not exist here: some effect's scores are all zero. "
            f"Use bias_correction={instead}."
        )
    lower = lapack.dpotri(factor, lower=True)[0]
    return lower + np.tril(lower, -1).T, 2 * float(np.log(factor.diagonal()).sum())


class Penalty:
    """The term that "trace" or "logdet" adds to the profile likelihood."""

    def __init__(self, layout: Layout, weighting: Weighting, kind: str) -> None:
        self.kind, self._dense = kind, _Dense(layout)
        copies = np.ones(layout.rows) if weighting.copies is None else weighting.copies
        leverage = self._dense.quadratic(_invert(self._dense.gram(copies))[0])
        # Rows that the effects fit exactly have no score, and would make its variance singular.
        self.rows = np.flatnonzero(leverage < 1 - 1e-9)
        if len(self.rows) == 0:
            raise EstimationError(
                "The effects fit every row exactly, so there is nothing to correct."
            )
        if len(self.rows) < layout.rows:
            self._dense = _Dense(layout.take(self.rows))
        self._weighting = weighting.take(self.rows)
        self.rank, self.nobs = self._dense.size, self._weighting.nobs(len(self.rows))

    def evaluate(self, local: Local) -> tuple[float, Floats, Floats]:
        """Return the value, and its derivatives in each row's index and in the extra parameters.

        local has the observed information.
        """
        problem, dense, weighting = local.problem, self._dense, self._weighting
        weights = problem.family.adjustment_weights(problem.y, problem.weights, local.point.eta)
        w, squares = weights[0][self.rows], weighting.per_copy(local.rows.score[self.rows] ** 2)
        inverse, logdet = _invert(dense.gram(w))
        leverage = dense.quadratic(inverse)

        # Each gives its value, and its derivatives in w and in v.
        def trace(v: Floats) -> tuple[float, Floats, Floats]:
            by_w = dense.quadratic(inverse @ dense.gram(v) @ inverse)
            return -float(v @ leverage) / 2, by_w / 2, -leverage / 2

        def ratio(v: Floats) -> tuple[float, Floats, Floats]:
            omega_inverse, omega_logdet = _invert(dense.gram(v), "'analytic' or 'trace'")
            return (logdet - omega_logdet) / 2, leverage / 2, -dense.quadratic(omega_inverse) / 2

        if self.kind == "trace" or weighting.sampling is None:
            value, by_w, by_squares = (trace if self.kind == "trace" else ratio)(squares)
        else:
            # The squared scores have mean v and not w. So take the ratio for their departure from
            # v, scaled to stay positive, and the trace for v. Equal weights give the plain ratio.
            share, top = weighting.sampling, weighting.sampling.max()
            first, second = ratio(w + (squares - share * w) / top), trace(share * w)
            value, by_squares = top * first[0] + second[0], first[2]
            by_w = top * first[1] + (top - share) * first[2] + second[1] + share * second[2]
        whole = np.zeros((2, len(problem.y)))
        whole[:, self.rows] = by_w, by_squares
        return value, *chain(local, whole[0], whole[1], weights[1])


def chain(local: Local, by_w: Floats, by_squares: Floats, w_slope: Floats) -> tuple[Floats, Floats]:
    """The derivatives in each index and in the extra parameters, of a function of w and s**2."""
    problem, eta, family = local.problem, local.point.eta, local.problem.family
    by_score = 2 * by_squares * problem.weighting.per_copy(local.rows.score)
    by_extras = by_score @ family.extra_derivatives(problem.y, problem.weights, eta).cross
    for k, step in enumerate(family.extra_steps()):
        move = step * np.eye(len(by_extras))[k]
        above, below = (
            problem.at(family.extras + h).evaluate(eta, True).information for h in (move, -move)
        )
        by_extras[k] += by_w @ (above - below) / (2 * step)
    return by_w * w_slope - by_score * local.rows.information, by_extras
