"""What a row's weight stands for.

A row's weight is copies * sampling * precision. In go the first two factors, each of shape (rows,).
Out come the number of observations, the weights of an average, and the variance of each score.
"""

from dataclasses import dataclass

import numpy as np

from dyadic_econ._util.saved import saved
from dyadic_econ._util.typing import Floats, Ints


@saved("weighting")
@dataclass(frozen=True)
class Weighting:
    """Two factors of each row's weight; None stands for ones. The rest is a precision.

    The point estimates depend only on the whole weight. Errors, corrections and averages differ.
    """

    copies: Floats | None = None  # the number of identical rows that each row stands for
    sampling: Floats | None = None  # each copy's share of the population, up to a scale

    def take(self, rows: Ints) -> "Weighting":
        parts = self.copies, self.sampling
        return Weighting(*(None if part is None else part[rows] for part in parts))

    def nobs(self, rows: int) -> int:
        """The number of observations in this many rows."""
        return rows if self.copies is None else int(self.copies.sum())

    def population(self, rows: int) -> Floats:
        """Each row's weight in an average."""
        out = np.ones(rows) if self.copies is None else self.copies
        return out if self.sampling is None else out * self.sampling

    def per_copy(self, values: Floats) -> Floats:
        """Divide each row's value among the identical rows that it stands for."""
        return values if self.copies is None else values / self.copies

    def score_variance(self, w: Floats) -> Floats:
        """The variance of each row's score, if the model is true and w is its information."""
        return w if self.sampling is None else w * self.sampling

    @property
    def is_uneven_sample(self) -> bool:
        """Whether there are sampling weights that differ between rows."""
        return self.sampling is not None and not np.allclose(
            self.sampling, self.sampling[0], atol=0
        )


UNWEIGHTED = Weighting()


def weighted_median(x: Floats, weights: Floats) -> Floats:
    """Each column's median. For whole weights, it is that of the repeated rows."""
    out = np.empty(x.shape[1])
    for number, column in enumerate(x.T):
        order = np.argsort(column)
        cumulative = np.cumsum(weights[order])
        # Look just below and just above one half, so that a tie averages the two middle values.
        middle = np.searchsorted(cumulative, cumulative[-1] / 2 * np.array([1 - 1e-12, 1 + 1e-12]))
        out[number] = column[order[middle]].mean()
    return out
