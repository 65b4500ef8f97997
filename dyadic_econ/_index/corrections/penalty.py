"""Jochmans' adjustments to the profile likelihood, and their derivatives in the index.

In goes the likelihood at some slopes, with the effects solved for. Out comes the term to add to it.
With Sigma = D' diag(w) D and Omega = D' diag(s**2) D, that term is

    trace:   -tr(Sigma^-1 Omega) / 2
    logdet:  (log det Sigma - log det Omega) / 2

docs/methods/bias.md gives the form of logdet under sampling weights. In this file by_w and
by_squares are the term's derivatives in each row's w and s**2.
"""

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

SINGULAR = 1e-13  # a smaller pivot, as a share of its diagonal entry, is rounding
EXACT_FIT = 1e-9  # a row whose leverage is this near to one is fitted exactly


class _DenseDummies:
    """Dense products with D, from which the redundant and unused levels are left out."""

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
    if info != 0 or (factor.diagonal() ** 2 < SINGULAR * matrix.diagonal()).any():
        raise EstimationError(
            "The modified likelihood does not exist here: some effect's scores are all zero. "
            f"Use bias_correction={instead}."
        )
    lower = lapack.dpotri(factor, lower=True)[0]
    return lower + np.tril(lower, -1).T, 2 * float(np.log(factor.diagonal()).sum())


class Penalty:
    """The term that "trace" or "logdet" adds to the profile likelihood."""

    def __init__(self, layout: Layout, weighting: Weighting, kind: str) -> None:
        self.kind, self._dense = kind, _DenseDummies(layout)
        copies = np.ones(layout.rows) if weighting.copies is None else weighting.copies
        leverage = self._dense.quadratic(_invert(self._dense.gram(copies))[0])
        # Rows that the effects fit exactly have no score, and would make its variance singular.
        self.rows = np.flatnonzero(leverage < 1 - EXACT_FIT)
        if len(self.rows) == 0:
            raise EstimationError(
                "The effects fit every row exactly, so there is nothing to correct."
            )
        if len(self.rows) < layout.rows:
            self._dense = _DenseDummies(layout.take(self.rows))
        self._weighting = weighting.take(self.rows)
        self.rank, self.nobs = self._dense.size, self._weighting.nobs(len(self.rows))

    def evaluate(self, local: Local) -> tuple[float, Floats, Floats]:
        """Return the value, and its derivatives in each row's index and in the extra parameters.

        local has the observed information.
        """
        problem, dense, weighting = local.problem, self._dense, self._weighting
        w, w_slope = problem.family.adjustment_weights(problem.y, problem.weights, local.point.eta)
        w, squares = w[self.rows], weighting.per_copy(local.rows.score[self.rows] ** 2)
        inverse, logdet = _invert(dense.gram(w))
        leverage = dense.quadratic(inverse)

        # Each gives its value, and its derivatives in w and in v.
        def trace(v: Floats) -> tuple[float, Floats, Floats]:
            by_w = dense.quadratic(inverse @ dense.gram(v) @ inverse)
            return -float(v @ leverage) / 2, by_w / 2, -leverage / 2

        def log_ratio(v: Floats) -> tuple[float, Floats, Floats]:
            omega_inverse, omega_logdet = _invert(dense.gram(v), "'analytic' or 'trace'")
            return (logdet - omega_logdet) / 2, leverage / 2, -dense.quadratic(omega_inverse) / 2

        if self.kind == "trace" or weighting.sampling is None:
            value, by_w, by_squares = (trace if self.kind == "trace" else log_ratio)(squares)
        else:
            # The squared scores have mean v and not w. So take the ratio for their departure from
            # v, scaled to stay positive, and the trace for v. Equal weights give the plain ratio.
            sampling, largest = weighting.sampling, weighting.sampling.max()
            ratio, ratio_by_w, by_squares = log_ratio(w + (squares - sampling * w) / largest)
            trace_value, trace_by_w, trace_by_v = trace(sampling * w)
            value = largest * ratio + trace_value
            by_w = (
                largest * ratio_by_w
                + (largest - sampling) * by_squares
                + trace_by_w
                + sampling * trace_by_v
            )
        on_all_rows = np.zeros((2, len(problem.y)))
        on_all_rows[:, self.rows] = by_w, by_squares
        return value, *chain(local, on_all_rows[0], on_all_rows[1], w_slope)


def chain(local: Local, by_w: Floats, by_squares: Floats, w_slope: Floats) -> tuple[Floats, Floats]:
    """Apply the chain rule to a function of each row's w and s**2.

    by_w and by_squares are its derivatives in those, and w_slope is dw / d eta, all of shape
    (rows,). Returns its derivatives in each index (rows,) and in each extra parameter (extras,).
    """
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
