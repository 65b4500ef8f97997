"""What a covariance needs to know of a fit."""

from dataclasses import dataclass, replace

from dyadic_econ._effects.layout import Layout
from dyadic_econ._util.typing import Floats


@dataclass(frozen=True)
class Scores:
    """A fit, row by row. Its influence is impact times s."""

    layout: Layout
    slopes_per_score: Floats  # rows x slopes: how the slopes answer to a row's score
    score: Floats
    information: Floats
    variance: Floats  # of s, if the model is true
    # With extra parameters, the influence has another part, which leverage leaves as it is.
    own: Floats | None = None
    copies: Floats | None = None  # the number of identical rows that each row stands for
    span: Floats | None = None  # the regressors net of the effects, if impact spans more

    @property
    def own_squares(self) -> Floats | None:
        """What that other part adds to the variances."""
        if self.own is None:
            return None
        return self.own**2 if self.copies is None else self.own**2 / self.copies[:, None]

    def mixed(self, mix: Floats) -> "Scores":
        """The same for the linear combinations mix @ parameters."""
        own = None if self.own is None else self.own @ mix.T
        return replace(self, slopes_per_score=self.slopes_per_score @ mix.T, own=own)
