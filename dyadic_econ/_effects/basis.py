"""The regressors net of the effects, and which of them are identified.

In go a Layout and regressors x of shape (rows, columns). Out come the columns to omit, and a Basis
z for the others, with

    x[:, kept] @ transform = z + D @ loadings.

LeastSquares makes z orthogonal to D, with z'z = rows * I. By the Frisch-Waugh-Lovell theorem, a
regression on z then has the slopes of one that includes the dummies.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack, qr, solve_triangular

from dyadic_econ._effects.layout import Layout
from dyadic_econ._effects.projection import Solver, factor
from dyadic_econ._kernels import blocks, runtime
from dyadic_econ._util.saved import saved
from dyadic_econ._util.typing import Floats, Ints

NOISE = 1e-12  # what is left of a column after projection is rounding if it is below this share
COLLINEAR = 1e-9  # a column is collinear if earlier ones leave less than this share of its length
GLANCE = 5_000  # rows on which to try a test before it is tried on all
CANCELLATION = 1e-3  # if a smaller share of a sum of squares is left, subtraction loses digits
SECOND_PASS = 1e-8  # with a smaller share of its squares left, a column is projected again
SUSPECT = 1e-6  # with a smaller share of its size left, a column may be absorbed
CLEAR_PIVOT = 1e-4  # Cholesky's method squares the rounding, so smaller pivots need QR
EXACT_FIT = 1e-7  # a smaller residual from a column of ones is rounding
SINGLE_ROUNDING = 6e-8  # the relative rounding of single precision, 2**-24


@saved("traits")
class Traits(NamedTuple):
    """What the columns' origin says about which of them to omit."""

    rounding: Floats  # (columns,): the relative rounding in each, from single-precision data
    priority: Ints  # the columns in order; of a collinear set, the last is omitted


class Projection(NamedTuple):
    """The weighted fit of z and of s / w on the effects. Here r is z less its fit."""

    information: Floats  # (k, k): r' diag(w) r, for the k columns of z
    gradient: Floats  # (k,): r's
    effects: Floats  # (levels,): the coefficients of s / w on D
    pending: Floats  # (levels, k): r = z - D @ pending; zero if z has already been replaced by r
    size: Floats  # (k,): the weighted root mean square of z beforehand


@dataclass
class Basis:
    """Well-scaled regressors z with x[:, columns] @ transform = z + D @ loadings.

    Working in z makes every fit indifferent to the units and origins of x.
    """

    z: Floats  # (rows, slopes)
    transform: Floats  # (slopes, slopes): beta = transform @ the coefficients of z
    loadings: Floats  # (levels, slopes)
    columns: Ints  # (slopes,): the columns of x that are kept

    @classmethod
    def of(cls, layout: Layout, z: Floats) -> "Basis":
        """Take these columns as they are. They will be changed in place."""
        k = z.shape[1]
        return cls(z, np.eye(k), np.zeros((layout.size, k)), np.arange(k))

    @classmethod
    def empty(cls, layout: Layout) -> "Basis":
        """A basis without regressors, for a search over the effects alone."""
        return cls.of(layout, np.zeros((layout.rows, 0)))

    def take(self, rows: Ints) -> "Basis":
        """A copy on some of the rows."""
        return Basis(self.z.take(rows, axis=0), self.transform, self.loadings.copy(), self.columns)

    def copy(self) -> "Basis":
        return Basis(self.z.copy(), self.transform, self.loadings.copy(), self.columns)

    def fit(
        self, layout: Layout, solver: Solver, w: Floats, s: Floats, rtol: float = 0.0
    ) -> Projection:
        """Fit z and s / w on the effects. z changes only if its residuals are needed."""
        totals, gram, gradient = layout.moments(self.z, w, s)
        size = np.sqrt(gram.diagonal() / w.sum())
        scale = np.append(np.where(size > 0, size, 1.0), 1.0)
        solution = solver.solve(totals / scale, rtol) * scale
        pending, explained = solution[:, :-1], solution[:, :-1].T @ totals
        net_gram = gram - explained[:, :-1]
        if not solver.exact or (net_gram.diagonal() < CANCELLATION * gram.diagonal()).any():
            self.subtract(layout, pending)  # the difference above would lose digits
            _, net_gram, gradient = layout.only([])[0].moments(self.z, w, s)
            return Projection(net_gram, gradient, solution[:, -1], pending * 0, size)
        information, net_gradient = (net_gram + net_gram.T) / 2, gradient - explained[:, -1]
        return Projection(information, net_gradient, solution[:, -1], pending, size)

    def subtract(self, layout: Layout, loadings: Floats) -> None:
        """Take D @ loadings from z."""
        if loadings.any():
            layout.spread(-loadings, onto=self.z)
            self.loadings += loadings

    def project(self, layout: Layout, solver: Solver, w: Floats) -> Projection:
        """Make z orthogonal to the effects under w."""
        projection = self.fit(layout, solver, w, np.zeros(len(w)))
        self.subtract(layout, projection.pending)
        return projection


class LeastSquares:
    """Unweighted least squares on the effects and on those regressors that are identified.

    If the layout has only some of the rows of x, rows says which. omitted maps each other column to
    its reason: "absorbed" by the effects, or "collinear" with other columns.
    """

    def __init__(
        self, layout: Layout, x: Floats, traits: Traits | None = None, rows: Ints | None = None
    ) -> None:
        self.layout = layout
        ones, n, k = np.ones(layout.rows), layout.rows, x.shape[1]
        self.solver = factor(layout, ones)
        self.omitted: dict[int, str] = {}
        net = Basis.of(layout, np.array(x, order="C") if rows is None else x.take(rows, axis=0))
        projection = net.project(layout, self.solver, ones)
        gram, size = projection.information, np.where(projection.size > 0, projection.size, 1.0)
        if (gram.diagonal() < SECOND_PASS * n * size**2).any():
            # Little is left of some column. A second pass takes out the first one's rounding.
            gram = net.project(layout, self.solver, ones).information
        gram = gram / np.outer(size, size)

        rounding, priority = traits or (np.zeros(k), np.arange(k))
        share_left = np.sqrt(gram.diagonal() / n)
        for column in np.flatnonzero(share_left < SUSPECT + rounding):
            if share_left[column] <= max(_relative_rounding(x[:, column]), rounding[column]):
                self.omitted[int(column)] = "absorbed" if layout.size else "collinear"
        keep = np.array([c for c in range(k) if c not in self.omitted], dtype=np.intp)
        keep, root = self._independent(net.z, size, gram, keep, Traits(rounding, priority))
        orthonormaliser = np.zeros((k, len(keep)))
        if len(keep):
            orthonormaliser[keep] = lapack.dtrtri(root / np.sqrt(n))[0] / size[keep, None]
        self.basis = Basis(
            times(net.z, orthonormaliser, reuse=True),
            orthonormaliser[keep],
            net.loadings @ orthonormaliser,
            keep,
        )

    def _independent(
        self, z: Floats, size: Floats, gram: Floats, keep: Ints, traits: Traits
    ) -> tuple[Ints, Floats]:
        """Keep each column that adds to those before it; return them with their R factor."""
        if len(keep) == 0:
            return keep, np.zeros((0, 0))
        gram = gram[np.ix_(keep, keep)]
        root, info = lapack.dpotrf(gram)
        noise = np.maximum(traits.rounding[keep], NOISE) * np.sqrt(len(z))
        clear = np.maximum(CLEAR_PIVOT * np.sqrt(gram.diagonal()), 100 * noise.max())
        if info == 0 and (root.diagonal() > clear).all():
            return keep, root
        columns = qr(z[:, keep] / size[keep], mode="r", check_finite=False)[0][: len(keep)]
        order = np.argsort(np.argsort(traits.priority)[keep])
        chosen = np.sort(order[independent_columns(columns[:, order], noise[order])])
        self.omitted.update({int(c): "collinear" for c in np.delete(keep, chosen)})
        return keep[chosen], qr(columns[:, chosen], mode="r")[0][: len(chosen)]

    def fit(self, target: Floats) -> tuple[Floats, Floats]:
        """Regress a target on z and D, and return the slopes on z and the effects.

        The target has shape (rows,) or (rows, targets), and entries of size about one.
        """
        slopes = self.basis.z.T @ target / self.layout.rows
        totals = self.layout.total(target if target.ndim == 2 else target[:, None])
        effects = self.solver.solve(totals)
        return slopes, effects if target.ndim == 2 else effects[:, 0]


def times(z: Floats, matrix: Floats, scale: Floats | None = None, reuse: bool = False) -> Floats:
    """z @ matrix for a tall z, perhaps with its rows scaled. With reuse, z may be overwritten."""
    if z.size == 0 or matrix.size == 0:
        return z @ matrix
    z, matrix = np.ascontiguousarray(z), np.ascontiguousarray(matrix)
    out = z if reuse and len(matrix) == matrix.shape[1] else np.empty((len(z), matrix.shape[1]))
    with runtime.blas_callers(len(z)) as threads:
        blocks.times(z, matrix, np.zeros(0) if scale is None else scale, out, threads)
    return out


def independent_columns(columns: Floats, noise: Floats, tolerance: float = COLLINEAR) -> Ints:
    """Choose, in order, the columns that earlier ones do not span to within each one's noise.

    This is Gram and Schmidt's method, with each projection done twice for accuracy.
    """
    k = columns.shape[1]
    orthonormal, triangle = np.zeros((len(columns), k)), np.zeros((k, k))
    chosen: list[int] = []
    for number, column in enumerate(columns.T):
        rank = len(chosen)
        residual, coordinates = column.copy(), np.zeros(rank)
        for _ in range(2):
            part = orthonormal[:, :rank].T @ residual
            residual -= orthonormal[:, :rank] @ part
            coordinates += part
        residual_norm = np.linalg.norm(residual)
        # The rounding in each earlier column carries over in proportion to its coefficient.
        carried = 0.0
        if rank:
            carried = np.abs(solve_triangular(triangle[:rank, :rank], coordinates)) @ noise[chosen]
        if residual_norm > max(tolerance * np.linalg.norm(column), noise[number] + carried):
            orthonormal[:, rank] = residual / residual_norm
            triangle[:rank, rank], triangle[rank, rank] = coordinates, residual_norm
            chosen.append(number)
    return np.array(chosen, dtype=np.intp)


def spans_constant(layout: Layout, rows: Ints, x: Floats) -> bool:
    """Whether the effects on these rows, and x, can add up to a column of ones."""
    if any(each.kind != "versus" for each in layout.sets):
        return True
    if any(column[0] == column[-1] != 0 and (column == column[0]).all() for column in x.T):
        return True
    for step in (len(rows) // GLANCE + 1, 1):  # what fails on some rows fails on all
        part, ones = layout.take(rows[::step]), np.ones(len(rows[::step]))
        squares = LeastSquares(part, x[::step])
        fitted = part.index(squares.basis.z, *squares.fit(ones))
        if np.abs(fitted - 1).max() > EXACT_FIT:
            return False
    return True


def column_size(x: Floats) -> Floats:
    """Each column's root mean square, or one for a column of zeros."""
    size = np.sqrt(np.einsum("ij,ij->j", x, x) / max(len(x), 1))
    return np.where(size > 0, size, 1.0)


def _relative_rounding(column: Floats) -> float:
    """The relative rounding in a column's values.

    It is far larger for single-precision data, which are common in Stata files. Multiples of 1/64,
    such as counts and dummies, fit single precision without having been rounded.
    """
    with np.errstate(over="ignore"):
        single = (column.astype(np.float32) == column).all()
    return SINGLE_ROUNDING if single and (column * 64 % 1 != 0).mean() > 0.5 else NOISE
