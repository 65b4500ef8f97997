"""Undo the shrinkage that fitting leaves in the scores.

With Z the regressors and the effects' dummies, P = W^(1/2) Z (Z'WZ)^+ Z' W^(1/2) is the hat matrix.
The adjusted scores of a block b of rows are W^(1/2) (I - P[b, b])^+ W^(-1/2) s[b]. Their influence,
summed, is the change in the slopes that one Newton step would give if the block were deleted.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from dyadic_econ._effects.direct import cholesky, reciprocal
from dyadic_econ._effects.sloped_inverse import inverse_for
from dyadic_econ._inference.dependence import Groups
from dyadic_econ._solver.scores import Scores
from dyadic_econ._util.saved import saved
from dyadic_econ._util.typing import Floats, Ints, Mask
from dyadic_econ.errors import EstimationError

EXACT_FIT = 1e-9  # an eigenvalue of I - P below this is zero: the block is fitted exactly there
SOLVED = 1e-10  # the relative residual at which conjugate gradients stop
ALONE = 1e-8  # a slope rests on exactly fitted rows if they hold more than this share of it
FLAT = 1e-10  # a score counts as at most 1 / sqrt(FLAT) standard deviations; see _information
BATCH = 500_000  # numbers in one working array, so that it stays in cache
SMALL_BLOCK = 16  # up to this size, a block's matrix is always written out
LOOKUP = 10  # writing out one entry takes about as long as this many multiplications of a solve
WELL_CONDITIONED = 1e-3  # with each pivot above this share, one pass of Cholesky is enough

Product = Callable[[Floats], Floats]


@saved("adjusted scores")
class Adjusted(NamedTuple):
    """Scores that make up for leverage."""

    s: Floats  # (rows,)
    alone: Mask  # (params,): marks the slopes that one block alone identifies


class Hat:
    """The hat matrix P, in blocks.

    P is the sum of two projections. Inverse gives the entries of the one on the effects. The other
    is on the regressors net of the effects, of which axes (rows, slopes) is an orthonormal basis.
    """

    def __init__(self, scores: Scores) -> None:
        layout, w = scores.layout, _information(scores)
        self.layout, self.root_w = layout, np.sqrt(w)
        # Which slopes a block alone identifies is judged with any extra parameters held fixed.
        impact = scores.slopes_per_score
        if scores.span is not None:
            impact = np.pad(scores.span, [(0, 0), (0, impact.shape[1] - scores.span.shape[1])])
        self._slopes_per_score = impact
        self.inverse = inverse_for(layout, w)
        # A fit is orthogonal to the effects only to its tolerance, and leverage magnifies the rest.
        net = np.array(scores.slopes_per_score if scores.span is None else scores.span, order="C")
        totals = layout.moments(net, w, scores.score)[0]
        effects = self.inverse.solve(totals)
        layout.spread(-effects[:, :-1], onto=net)
        # Where some information is negative, slopes_per_score was net under other weights.
        if scores.span is None and (scores.information < 0).any():
            self._slopes_per_score = net.copy()
        net *= self.root_w[:, None]
        self.axes = _orthonormal(net)
        self._sizes = _squares(self.root_w[:, None] * impact)
        fitted = self.root_w * layout.spread(effects[:, -1])
        residuals = scores.score * reciprocal(self.root_w) - fitted
        self._residuals = residuals - self.axes @ (residuals @ self.axes)

    def diagonal(self) -> Floats:
        """Each row's leverage."""
        effects = self.inverse.among(np.arange(len(self.root_w))[None])[0, 0]
        return effects * self.root_w**2 + np.einsum("ij,ij->i", self.axes, self.axes)

    def by_row(self, power: float, copies: Floats | None) -> Adjusted:
        """Divide each score by a power of one less its leverage, which copies of a row share."""
        complement = 1 - (self.diagonal() if copies is None else self.diagonal() / copies)
        exact = complement < EXACT_FIT
        s = self.root_w * self._residuals / np.where(exact, np.inf, complement) ** power
        held = _squares(self.root_w[exact, None] * self._slopes_per_score[exact])
        return Adjusted(s, held > ALONE * self._sizes)

    def by_block(self, blocks: Groups) -> Adjusted:
        """Adjust the scores of each block of rows by the pseudo-inverse of its I - P."""
        s, held = np.zeros(len(self.root_w)), np.zeros(len(self._sizes))
        rng = np.random.default_rng(0)
        for rows, real in self._batches(blocks):
            root = self.root_w[rows] * real
            product, suspect = self._complement(rows, real)
            s[rows[real]] = (root * _solve(product, self._residuals[rows] * real))[real]
            if suspect.any():
                # What I - P sends to zero is what only this block determines.
                rows, real, root = rows[:, suspect], real[:, suspect], root[:, suspect]
                product = product if suspect.all() else self._complement(rows, real)[0]
                probe = rng.uniform(1, 2, rows.shape) * real
                exact = root * (probe - _solve(product, product(probe)))
                moves = np.einsum("ib,ibk->bk", exact, self._slopes_per_score[rows])
                held += (moves**2).sum(axis=0)
        return Adjusted(s, held > ALONE * self._sizes)

    def unshrink(self, blocks: Groups, columns: Floats) -> Floats:
        """Multiply each block's part of some (rows, k) columns by the pseudo-inverse of I - P."""
        out = np.zeros(columns.shape)
        for rows, real in self._batches(blocks):
            product, suspect = self._complement(rows, real)
            for column in range(columns.shape[1]):
                part = columns[rows, column] * real
                if suspect.any():  # conjugate gradients must not meet what I - P sends to zero
                    part = _solve(product, product(part))
                out[rows[real], column] = _solve(product, part)[real]
        return out

    def _is_small(self, size: int) -> bool:
        return size <= SMALL_BLOCK or LOOKUP * size**2 < self.inverse.cost

    def _batches(self, blocks: Groups) -> Iterator[tuple[Ints, Mask]]:
        """Yield blocks of like size as columns of rows, and mark the rows that are not padding."""
        order, sizes = np.argsort(blocks.codes[0], kind="stable"), np.bincount(blocks.codes[0])
        starts, size_classes = np.cumsum(sizes) - sizes, np.ceil(4 * np.log2(sizes)).astype(np.intp)
        for size_class in np.flatnonzero(np.bincount(size_classes)):
            chosen = np.flatnonzero(size_classes == size_class)
            size, slopes = sizes[chosen].max(), len(self._sizes)
            numbers = size * slopes + (size**2 if self._is_small(size) else self.layout.size // 8)
            for part in np.array_split(
                chosen, min(len(chosen) * numbers // BATCH + 1, len(chosen))
            ):
                place = np.arange(size)[:, None]
                real = place < sizes[part]
                yield order[starts[part] + place * real], real

    def _complement(self, rows: Ints, real: Mask) -> tuple[Product, Mask]:
        """Multiplication by each block's I - P, and the blocks for which that may be singular."""
        root, axes = self.root_w[rows] * real, self.axes.take(rows, axis=0)
        if not real.all():
            axes *= real[:, :, None]
        if self._is_small(len(rows)):
            hat = self.inverse.among(rows)
            hat *= root
            hat *= root[:, None]
            hat += np.einsum("ibk,jbk->ijb", axes, axes)
            suspect = np.einsum("iib->b", hat) > 1 - 10 * EXACT_FIT
            return lambda v: v - np.einsum("ijb,jb->ib", hat, v), suspect

        # A large block is cheaper in the parameters: each has its own column of effects.
        layout, count = self.layout, rows.shape[1]
        codes, signs = (each[:, rows] for each in layout.entries())
        codes = codes * count + np.arange(count)
        by_row = [np.moveaxis(each, 0, -1).ravel() for each in (signs * root, codes)]
        starts = np.arange(rows.size + 1) * len(codes)
        dummies = sparse.csr_array((*by_row, starts), (rows.size, layout.size * count))
        transposed, by_block = dummies.T, np.ascontiguousarray(axes.transpose(1, 2, 0))

        def product(v: Floats) -> Floats:
            effects = self.inverse.solve((transposed @ v.ravel()).reshape(-1, count))
            slopes = by_block @ np.ascontiguousarray(v.T)[:, :, None]
            explained = (slopes.transpose(0, 2, 1) @ by_block)[:, 0].T
            return v - (dummies @ effects.ravel()).reshape(v.shape) - explained

        return product, np.ones(count, dtype=bool)


def _squares(columns: Floats) -> Floats:
    """Each column's sum of squares. Weight it first, or at extreme units a square underflows."""
    return np.einsum("ij,ij->j", columns, columns)


def _information(scores: Scores) -> Floats:
    """The rows' information, with a trace of it where the likelihood slopes but does not bend.

    Such a row, like a zero under a Gamma likelihood, would otherwise lose its score in s / sqrt(w).
    A row whose observed information is negative is treated alike, and so has no leverage.
    """
    squares = scores.score**2
    return np.maximum(
        scores.information, FLAT * scores.information.sum() * (squares / (squares.sum() or 1.0))
    )


def _orthonormal(columns: Floats) -> Floats:
    """An orthonormal basis by Cholesky's method, repeated for nearly collinear columns."""
    for _ in range(3 if columns.shape[1] else 0):
        gram = columns.T @ columns
        root = np.tril(cholesky(gram, gram.diagonal()))
        columns = columns @ lapack.dtrtri(root, lower=True)[0].T
        if (root.diagonal() ** 2 > WELL_CONDITIONED * gram.diagonal()).all():
            break
    return columns


def _solve(product: Product, right: Floats) -> Floats:
    """Conjugate gradients, for each column on its own. From zero, they give the pseudo-inverse."""

    def dot(a: Floats, b: Floats) -> Floats:
        return np.einsum("ib,ib->b", a, b)

    solution, residual, direction = np.zeros(right.shape), right.copy(), right
    size = dot(right, right)
    target = SOLVED**2 * size
    active = size > 0
    for _ in range(100 + 10 * len(right)):  # without rounding, len(right) steps would do
        image = product(direction)
        curvature = dot(direction, image)
        active &= curvature > EXACT_FIT * dot(direction, direction)
        step = np.divide(size, curvature, out=np.zeros(len(size)), where=active)
        solution += step * direction
        residual -= step * image
        previous, size = size, dot(residual, residual)
        active &= size > target
        if not active.any():
            return solution
        direction = residual + np.divide(size, previous, out=0 * size, where=active) * direction
    raise EstimationError(
        "The small-sample adjustment has not converged: some cluster all but determines a "
        "parameter on its own. Use smaller clusters, or look at node_influence()."
    )
