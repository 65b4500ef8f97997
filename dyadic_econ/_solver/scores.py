"""What a covariance needs to know of a fit.

Local.scores makes a Scores, and the covariances read it. A row's influence on the parameters is psi
= slopes_per_score * score + own.
"""

from dataclasses import dataclass, replace

from dyadic_econ._effects.basis import times
from dyadic_econ._effects.layout import Layout
from dyadic_econ._util.typing import Floats


@dataclass(frozen=True)
class Scores:
    """A fit's scores, row by row, and how the parameters respond to them."""

    layout: Layout
    slopes_per_score: Floats  # (rows, params): H^-1 x~
    score: Floats  # (rows,): s
    information: Floats  # (rows,): w
    variance: Floats  # (rows,): the variance of s, if the model is true
    # With extra parameters, the influence has another part, which leverage leaves as it is.
    own: Floats | None = None  # (rows, params)
    copies: Floats | None = None  # (rows,): the number of identical rows that each stands for
    span: Floats | None = None  # (rows, slopes): H^-1 x~ with the extra parameters held fixed

    @property
    def own_squares(self) -> Floats | None:
        """What own adds to each parameter's variance, by row; None if there is no such part."""
        if self.own is None:
            return None
        return self.own**2 if self.copies is None else self.own**2 / self.copies[:, None]

    def mixed(self, mix: Floats) -> "Scores":
        """The same for the linear combinations mix @ parameters."""
        own = None if self.own is None else self.own @ mix.T
        return replace(self, slopes_per_score=times(self.slopes_per_score, mix.T), own=own)
