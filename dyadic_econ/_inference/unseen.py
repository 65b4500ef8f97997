"""The part of a variance that the residuals cannot show, because the effects have taken it up.

An effect or an average has the influence p * s through the effects, where p is its projection and s
the rows' scores. The scores sum to zero over the rows of any one effect. So if an effect's rows all
lie in one cluster, as a pair effect's do, the cluster's sum loses the mean of p over those rows.
And a row that is fitted exactly has no score at all. The first loss is made up for here, with the
rows taken for independent. Nothing can make up for the second, so its share is only measured.
"""

from functools import cached_property

import numpy as np

from dyadic_econ._effects.direct import reciprocal
from dyadic_econ._effects.groupwise import Groupwise
from dyadic_econ._effects.sloped import SlopedLayout
from dyadic_econ._inference.dependence import Clustered, Dependence, Groups, Independent
from dyadic_econ._solver.scores import Scores
from dyadic_econ._util.grouping import compress
from dyadic_econ._util.messages import warn
from dyadic_econ._util.typing import Floats, Mask
from dyadic_econ.errors import CovarianceWarning

EXACT = 1e-6  # a standardised residual below this share of the typical one is the fit's tolerance
NOTABLE = 0.2  # to miss this share of a variance is to miss a tenth of the standard error


def lone_levels(scores: Scores, dependence: Dependence) -> Mask:
    """Mark the effects whose rows are all in one of the smallest sets that are tied together."""
    layout, blocks = scores.layout, dependence.blocks()
    if not isinstance(blocks, Clustered):
        copies = np.ones(layout.rows) if blocks.copies is None else blocks.copies
        codes, values = layout.entries()
        return np.bincount(codes.ravel(), ((values != 0) * copies).ravel(), layout.size) == 1
    block, last = blocks.groupings[0].codes[0], np.zeros(layout.size, dtype=np.intp)
    codes = layout.entries()[0]
    last[codes] = block
    lone = np.ones(layout.size, dtype=bool)
    lone[codes[last[codes] != block]] = False
    return lone


class Unseen:
    """What one dependence misses of the influence through the effects. rows holds any copies."""

    def __init__(self, scores: Scores, dependence: Dependence, rows: Independent) -> None:
        self._scores, self._rows = scores, rows
        standardised = scores.score**2 * reciprocal(scores.variance)
        self._exact = standardised <= EXACT**2 * standardised.mean()
        self._lone = lone_levels(scores, dependence)
        touched = self._lone[scores.layout.entries()[0]].any(axis=0)
        self._inside = np.flatnonzero(touched & ~self._exact)

    @property
    def matters(self) -> bool:
        return bool(len(self._inside) or self._exact.any())

    @cached_property
    def _cells(self) -> Groups:
        """The rows that have lone effects, grouped by those effects."""
        layout, keys = self._scores.layout, np.zeros(len(self._inside), dtype=np.intp)
        codes = layout.entries()[0][:, self._inside]
        for levels in np.sort(np.where(self._lone[codes], codes + 1, 0), axis=0):
            keys = compress(keys * (layout.size + 1) + levels)[0]
        return Groups.of(keys)

    def _cell_means(self, projection: Floats) -> tuple[Floats, Floats]:
        """For each row in a cell, the projection's mean there and the row's share of the cell."""
        if not len(self._inside):
            return projection[:0], np.zeros(0)
        w, cell = self._scores.information[self._inside], self._cells.codes[0]
        if isinstance(self._scores.layout, SlopedLayout):
            return self._cell_fits(self._scores.layout, projection[self._inside], np.maximum(w, 0))
        share = w * reciprocal(np.bincount(cell, w))[cell]
        return self._cells.total(projection[self._inside] * share[:, None])[cell], share

    def _cell_fits(self, layout: SlopedLayout, values: Floats, w: Floats) -> tuple[Floats, Floats]:
        """A cell with its own slopes loses a line and not only a mean. Its share is a leverage."""
        has_effect = np.asarray(self._lone[layout.codes].any(axis=0))
        columns = np.r_[has_effect[None], layout.values * self._lone[layout.slope_codes]]
        cells = Groupwise(self._cells.codes[0], self._cells.size, columns[:, self._inside])
        q = cells.basis(w[cells.order])[0]
        basis = cells.sparse_basis(q)[place := np.argsort(cells.order)]
        return basis @ (basis.T @ (values * w[:, None])), w * (q**2).sum(axis=0)[place]

    def restored(self, projection: Floats) -> Floats:
        """Rows whose cross-product is the covariance that the clusters' sums have lost."""
        means, share = self._cell_means(projection)
        copies = 1.0 if self._rows.copies is None else self._rows.copies[self._inside]
        # As in HC2, each score makes up for what its own cell's effect took from it.
        scale = np.sqrt(reciprocal(np.maximum(copies - share, 0.0)))
        return means * (scale * self._scores.score[self._inside])[:, None]

    def under_the_model(self, projection: Floats, whole: Floats) -> tuple[Floats, Floats]:
        """Rows whose cross-products are the two losses, if the model is true.

        whole is each row's impact through the effects and the slopes together.
        """
        spread = np.sqrt(self._scores.variance)[:, None]
        in_cells = self._cell_means(projection)[0] * spread[self._inside]
        return in_cells, whole[self._exact] * spread[self._exact]


def warn_of_losses(in_cells: Floats, in_exact_rows: Floats, total: Floats) -> None:
    """Each argument holds a variance under the model for each of some estimates."""
    if (in_cells > NOTABLE * total).any():
        warn(
            CovarianceWarning,
            "Some effects, such as those of pairs, have all their rows in one cluster, and take up "
            "its whole error. The part of a standard error that comes from them takes those rows "
            "for independent, so it is too small if their errors persist.",
        )
    if (in_exact_rows > NOTABLE * total).any():
        warn(
            CovarianceWarning,
            "Some standard errors are too small: they rest on rows that the model fits exactly, "
            "such as a node's only row, and a robust covariance sees no noise in those.",
        )
