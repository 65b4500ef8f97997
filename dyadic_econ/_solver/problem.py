"""A model with absorbed effects, as arrays.

In go an outcome, regressors, effects, weights and a family. Out comes the log-likelihood
sum(weights * l(y, eta)) at any index eta, with its derivatives row by row.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dyadic_econ._effects.basis import LeastSquares, Traits
from dyadic_econ._effects.layout import Layout
from dyadic_econ._solver.families import Family, RowLikelihood
from dyadic_econ._solver.weighting import UNWEIGHTED, Weighting
from dyadic_econ._util.saved import saved
from dyadic_econ._util.typing import Floats, Ints

LONGEST_ROW = 1e3  # the longest step that a row without curvature may ask for


@saved("coefficients")
class Coefficients(NamedTuple):
    """A slope for each column of x, and an effect for each level."""

    beta: Floats  # (columns,), or (columns, sets) for several sets of coefficients at once
    alpha: Floats  # (levels,) or (levels, sets)

    def predict(self, x: Floats, layout: Layout) -> Floats:
        """Return x @ beta + D @ alpha, which is the index without its offset."""
        return x @ self.beta + layout.spread(self.alpha)


@saved("problem")
@dataclass(frozen=True)
class Problem:
    """The index is x @ beta + D @ alpha + offset, and each row's likelihood has a weight."""

    family: Family
    y: Floats  # (rows,)
    x: Floats  # (rows, columns), with any columns that will be omitted
    layout: Layout
    weights: Floats  # (rows,): the product of frequency, sampling and precision weights
    offset: Floats  # (rows,)
    traits: Traits | None = None  # which columns to omit first
    weighting: Weighting = UNWEIGHTED  # the frequency and sampling parts of weights

    @property
    def nobs(self) -> int:
        return self.weighting.nobs(len(self.y))

    @property
    def population(self) -> Floats:
        """Each row's weight in an average."""
        return self.weighting.population(len(self.y))

    def squares(self) -> LeastSquares:
        """Least squares on the effects and on the columns that these rows identify."""
        return LeastSquares(self.layout, self.x, self.traits)

    def take(self, rows: Ints) -> "Problem":
        """Keep these rows, given in increasing order."""
        if len(rows) == len(self.y):
            return self
        return replace(
            self,
            family=self.family.take(rows),
            y=self.y[rows],
            x=self.x.take(rows, axis=0),
            layout=self.layout.take(rows),
            weights=self.weights[rows],
            offset=self.offset[rows],
            weighting=self.weighting.take(rows),
        )

    def evaluate(self, eta: Floats, observed: bool = False) -> RowLikelihood:
        """Each row's mean, score and information, which is the expected one by default."""
        return self.family.evaluate(self.y, self.weights, eta, observed)

    def searched(self, eta: Floats) -> RowLikelihood:
        """Evaluate the rows for Newton's method, which needs a positive information.

        The information is the observed one. If the family is not concave, it is raised until the
        row's own step, s / w, leads uphill and is at most LONGEST_ROW units long.
        """
        rows = self.evaluate(eta, observed=True)
        if self.family.concave:
            return rows
        scale = np.abs(eta) if self.family.relative else self.family.unit(self.y)
        floor = np.abs(rows.score) / (LONGEST_ROW * scale)
        return rows.with_information_at_least(floor)

    def at(self, extras: Floats) -> "Problem":
        """The same problem at other values of the family's extra parameters."""
        return replace(self, family=self.family.changed(extras=extras)) if len(extras) else self

    def loglike(self, eta: Floats) -> float:
        """The whole log-likelihood, constants included."""
        return self.family.total(self.y, self.weights, eta, self.weighting)
