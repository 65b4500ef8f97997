"""A faster fit when the regressors are many dummies, few of which are nonzero in any one row.

In goes a Problem. For the search, each run of disjoint columns is absorbed like a set of slopes, so
that no step handles a dense matrix. The regressors net of the effects, which the errors need, are
then made once, from

    H = X'WX - (D'WX)' (D'WD)^- (D'WX).

Out comes what the usual search gives. At any doubt, the caller falls back on that search.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from dyadic_econ._effects.basis import GLANCE, Basis
from dyadic_econ._effects.layout import Layout
from dyadic_econ._effects.projection import factor
from dyadic_econ._effects.sloped import SlopedLayout, SlopeSet
from dyadic_econ._effects.sloped_inverse import inverse_for
from dyadic_econ._kernels import runtime
from dyadic_econ._solver.local import Local, Point
from dyadic_econ._solver.newton import Outcome
from dyadic_econ._solver.problem import Problem
from dyadic_econ._util.typing import Floats

MANY_COLUMNS, MANY_ENTRIES = 40, 1e6  # with fewer of either, dense columns are fast enough
COLUMNS_PER_RUN = 8  # on average; shorter runs save too little
MOST_LEVELS = 20_000  # beyond this, the inverse for the effects may cost more than it saves
CLEAR_SHARE = 1e-6  # of a column's squares; if the others leave less, it may be collinear
AGREES = 1e-9  # the relative error at which the net regressors are still taken
ROUGHLY = 0.1  # the accuracy with which that error is measured


class Disjoint:
    """The regressors as a sparse matrix, and the problem in which they are absorbed."""

    def __init__(self, problem: Problem, x: sparse.csc_array, starts: list[int]) -> None:
        """starts holds the first column of each run."""
        self._problem, self._unit = problem, abs(x).max(axis=0).toarray().ravel()
        self._x = (x @ sparse.diags_array(1 / self._unit)).tocsr()
        layout = _with_runs(problem.layout, self._x.tocsc(), starts)
        self.absorbed = replace(problem, x=problem.x[:, :0], layout=layout, traits=None)

    @classmethod
    def of(cls, problem: Problem) -> "Disjoint | None":
        """None unless the problem is of this kind."""
        x, family = problem.x, problem.family
        large = x.shape[1] >= MANY_COLUMNS and x.size >= MANY_ENTRIES
        plain = family.concave and not (family.extra_names or family.numerical)
        if not (large and plain and 0 < problem.layout.size <= MOST_LEVELS):
            return None
        glance = x[:: len(x) // GLANCE + 1]
        if np.count_nonzero(glance) * COLUMNS_PER_RUN > glance.size:
            return None
        rows, columns = np.divmod(np.flatnonzero(x != 0), x.shape[1])
        matrix = sparse.csc_array((x[rows, columns], (rows, columns)), x.shape)
        starts = _runs(matrix)
        if len(starts) * COLUMNS_PER_RUN > x.shape[1] or not np.diff(matrix.indptr).all():
            return None
        return cls(problem, matrix, starts)

    def written_out(self, outcome: Outcome) -> Outcome | None:
        """From the outcome of the absorbed problem; None if the columns may be collinear."""
        problem, found, x = self._problem, outcome.local, self._x
        layout, w = problem.layout, found.rows.information
        weighted = sparse.diags_array(w) @ x
        totals, gram = (layout.to_sparse().T @ weighted).toarray(), (x.T @ weighted).toarray()
        solver = factor(layout, w)
        exact = solver if solver.exact else inverse_for(layout, w)
        with runtime.threaded_blas(float(layout.size) ** 2 * x.shape[1]):
            loadings = exact.solve(totals)
        root, failed = lapack.dpotrf(gram - totals.T @ loadings)
        if failed or not (root.diagonal() ** 2 > CLEAR_SHARE * gram.diagonal()).all():
            return None
        transform = np.ascontiguousarray(lapack.dtrtri(root)[0]) * np.sqrt(w.sum())
        loadings = loadings @ transform
        z = layout.spread(-loadings, onto=x @ transform)

        # Subtraction and the inverse can both lose digits, so try a random sum of the columns.
        mix = np.random.default_rng(0).standard_normal(x.shape[1]) / np.sqrt(x.shape[1])
        net = z @ mix
        left = solver.solve(layout.total((w * net)[:, None]), ROUGHLY)
        errors = [
            w @ layout.spread(left[:, 0]) ** 2,
            *((w * net) @ z - w.sum() * mix) ** 2 / w.sum(),
        ]
        if not max(errors) < AGREES**2 * w.sum():
            return None
        alpha, beta = np.split(found.point.alpha, [layout.size])
        point = Point(beta / self._unit, alpha, found.point.eta)
        basis = Basis(z, transform / self._unit[:, None], loadings, np.arange(len(beta)))
        information = w.sum() * np.eye(len(beta))
        return replace(outcome, local=Local(problem, point, found.rows, basis, solver, information))


def _runs(x: sparse.csc_array) -> list[int]:
    """Cut the columns into runs within which no two share a row, and give where each starts."""
    starts, last_run = [0], np.zeros(x.shape[0], dtype=np.intp)
    for column, rows in enumerate(np.split(x.indices, x.indptr[1:-1])):
        if (last_run[rows] == len(starts)).any():
            starts.append(column)
        last_run[rows] = len(starts)
    return starts


def _with_runs(layout: Layout, x: sparse.csc_array, starts: list[int]) -> SlopedLayout:
    """Each run becomes a set of slopes, and column k of x the level layout.size + k."""
    codes, values = (each[len(layout.signs) :] for each in layout.entries())
    slopes = list(layout.slopes)
    for start, stop in zip(starts, [*starts[1:], x.shape[1]], strict=True):
        run, first = x[:, start:stop].tocoo(), layout.size + start
        own_codes, own_values = np.full(layout.rows, first), np.zeros(layout.rows)
        own_codes[run.row], own_values[run.row] = first + run.col, run.data
        codes, values = np.vstack([codes, own_codes]), np.vstack([values, own_values])
        ones: Floats = np.ones(stop - start)
        levels = slice(first, first + len(ones))
        slopes.append(SlopeSet(levels, len(slopes), None, 0 * ones, ones))
    return SlopedLayout(layout.codes, layout.sets, slopes, codes, values)
