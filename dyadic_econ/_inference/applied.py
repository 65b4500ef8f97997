"""A covariance applied to one fit's scores.

The scores and a bound Covariance go in. Out come the covariance of the slopes, that of any function
of the slopes and the effects, and the effective number of clusters behind each.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dyadic_econ._inference.dependence import Clustered, Dependence, column_sums, product
from dyadic_econ._inference.leverage import Adjusted, Hat
from dyadic_econ._inference.sandwich import CheckedMatrix, Covariance, blank
from dyadic_econ._inference.unseen import Unseen, lone_levels, warn_of_losses
from dyadic_econ._kernels import runtime, sums
from dyadic_econ._solver.scores import Scores
from dyadic_econ._util.typing import Floats, Ints, Mask

# A function has no error if more than this share of its variance comes from slopes that have none.
UNKNOWN_SHARE = 0.01


class Uncertainty(NamedTuple):
    """The covariance of some estimates, or its diagonal, and their degrees of freedom."""

    variance: Floats
    df: Floats  # infinite without the small-sample adjustment


@dataclass(frozen=True)
class Applied:
    """plain is the fit's own influence. adjusted is None unless the covariance uses leverage."""

    covariance: Covariance
    scores: Scores
    plain: Floats
    adjusted: Adjusted | None = None

    def with_leverage(self) -> "Applied":
        """Adjust the scores, if the covariance asks for that."""
        covariance = self.covariance
        power = 1.0 if covariance.small_sample else covariance.type.leverage_power
        if power is None:
            return self
        hat, blocks = Hat(self.scores), covariance.dependence.blocks()
        if isinstance(blocks, Clustered):
            return replace(self, adjusted=hat.by_block(blocks.groupings[0]))
        return replace(self, adjusted=hat.by_row(power, blocks.copies))

    @property
    def _is_one_sided(self) -> bool:
        """Whether adjusted scores are multiplied by the plain ones, and not by themselves."""
        return self.covariance.type.one_sided and not self.covariance.small_sample

    def _estimate(self, columns: Ints | slice = slice(None)) -> CheckedMatrix:
        partner = self.plain[:, columns] if self._is_one_sided else None
        return self.covariance.estimate(self.influence[:, columns], partner)

    @property
    def score(self) -> Floats:
        return self.adjusted.s if self.adjusted else self.scores.score

    @cached_property
    def influence(self) -> Floats:
        if not self.adjusted:
            return self.plain
        own = self.scores.own
        return self.scores.slopes_per_score * self.score[:, None] + (0.0 if own is None else own)

    @property
    def alone(self) -> Mask:
        """The slopes that one block alone identifies, as far as the covariance looks."""
        return self.adjusted.alone if self.adjusted else np.zeros(self.plain.shape[1], dtype=bool)

    def lone_levels(self) -> Mask:
        """The effects that have no error: those of one row, or with leverage, of one block."""
        covariance = self.covariance
        if not covariance.type.robust:
            return np.zeros(self.scores.layout.size, dtype=bool)
        return lone_levels(self.scores, self._for_effects if self.adjusted else covariance.rows)

    @property
    def _for_effects(self) -> Dependence:
        return self.covariance.for_effects or self.covariance.dependence

    @cached_property
    def unseen(self) -> Unseen:
        return Unseen(self.scores, self._for_effects, self.covariance.rows)

    def estimate(self, part: slice = slice(None)) -> CheckedMatrix:
        """The covariance of some slopes. Those that are alone are NaN, but are not invalid."""
        known = ~self.alone[part]
        if known.all():
            return self._estimate(part)
        found = self._estimate(np.arange(len(self.alone))[part][known])
        matrix, invalid = np.full((len(known),) * 2, np.nan), np.zeros(len(known), dtype=bool)
        matrix[np.ix_(known, known)], invalid[known] = found.matrix, found.invalid
        return CheckedMatrix(matrix, invalid, found.repaired)

    def mixed(self, mix: Floats) -> "Applied":
        """The same for the combinations mix @ slopes."""
        scores, adjusted, alone = self.scores.mixed(mix), self.adjusted, self.alone
        if adjusted:
            unknown = self._variance(self.scores.slopes_per_score[:, alone] @ mix[:, alone].T)
            lost = unknown > UNKNOWN_SHARE * self._variance(scores.slopes_per_score)
            adjusted = Adjusted(adjusted.s, lost)
        plain = scores.slopes_per_score * scores.score[:, None]
        return Applied(
            self.covariance, scores, plain + (0.0 if scores.own is None else scores.own), adjusted
        )

    def effective_clusters(self, mix: Floats | None = None) -> Floats:
        """Carter, Schnepel and Steigerwald's count, for each slope or each of mix @ slopes."""
        scores = self.scores if mix is None else self.scores.mixed(mix)
        return self.count(self.covariance.dependence, scores.slopes_per_score, scores.own_squares)[
            1
        ]

    def _shares(self, impact: Floats, scale: Floats, out: Floats) -> Floats:
        """Sum what each row adds to the variance of an estimate, if the model is true."""
        variance, threads = np.ascontiguousarray(self.scores.variance), runtime.threads(len(impact))
        return sums.shares(
            np.ascontiguousarray(impact), variance, scale, out, runtime.avx2, threads
        )

    def _variance(self, impact: Floats) -> Floats:
        return self._shares(impact, np.ones(impact.shape[1]), np.zeros((0, 0)))

    def count(
        self, dependence: Dependence, impact: Floats, more: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """The variance of some estimates if the model is true, and their effective clusters."""
        total = self._variance(impact) + (0.0 if more is None else column_sums(more))
        scale = 1 / np.where(total > 0, total, 1.0)  # so that no units overflow a fourth power
        self._shares(impact, scale, gamma := np.empty(impact.shape))
        return total, dependence.effective(gamma if more is None else gamma + more * scale)

    def of_functions(
        self,
        projection: Floats,
        jacobian: Floats,
        slopes: Floats,
        diagonal: bool = False,
        dispersion: float = 1.0,
    ) -> Uncertainty:
        """For functions whose influence is s * projection + influence @ jacobian.

        slopes is the covariance reported for the slopes.
        """
        covariance, alone = self.covariance, self.alone
        s = (
            np.sqrt(dispersion * self.scores.information)
            if not covariance.type.robust
            else self.score
        )
        if alone.any():
            slopes = np.nan_to_num(self._estimate().matrix)
        own, partner = projection * s[:, None], None
        if self._is_one_sided:
            partner = projection * self.scores.score[:, None] + self.plain @ jacobian
        misses = covariance.type.robust and projection.any() and self.unseen.matters
        restored = self.unseen.restored(projection) if misses else projection[:0]
        variance = covariance.of_functions(
            own, self.influence, jacobian, slopes, restored, diagonal, partner
        )
        if not (self.adjusted or misses):
            return Uncertainty(variance, np.full(len(variance), np.inf))
        through = self.scores.slopes_per_score @ jacobian
        if misses:
            losses = self.unseen.under_the_model(projection, projection + through)
            in_cells, exact = (product(each, each, True) for each in losses)
            warn_of_losses(in_cells, exact, self._variance(projection + through))
        if alone.any():
            unknown = self._variance(self.scores.slopes_per_score[:, alone] @ jacobian[alone])
            lost = unknown > UNKNOWN_SHARE * self._variance(projection + through)
            variance = np.where(lost, np.nan, variance) if diagonal else blank(variance, lost)
        if not covariance.small_sample:
            return Uncertainty(variance, np.full(len(variance), np.inf))
        return Uncertainty(variance, degrees_of_freedom(self.clusters_of(projection, through)))

    def clusters_of(self, projection: Floats, through: Floats) -> Floats:
        """The effective clusters of functions, from their impact through the effects and slopes.

        Where the two parts have different clusters, Satterthwaite's rule combines them.
        """
        covariance = self.covariance
        if covariance.for_effects is None:
            return self.count(covariance.dependence, projection + through)[1]
        parts = (covariance.for_effects, projection), (covariance.dependence, through)
        variances, counts = np.transpose([self.count(*part) for part in parts], (1, 0, 2))
        with np.errstate(all="ignore"):
            return 1 / np.nansum((variances / variances.sum(axis=0)) ** 2 / counts, axis=0)


def degrees_of_freedom(effective_clusters: Floats) -> Floats:
    return np.fmax(effective_clusters - 1, 1.0)
