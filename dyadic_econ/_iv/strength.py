"""The strength of the instruments, under the fit's covariance.

In go the first stages. Out come a table with each one's Wald F, plain F and Sanderson and
Windmeijer's conditional F, and the warnings that they give rise to.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, stats

from dyadic_econ._estimate.notes import Note
from dyadic_econ._index.estimate import IndexEstimate
from dyadic_econ._inference.inference import Inference
from dyadic_econ._tools.squares import ssr
from dyadic_econ._util.messages import count, listing
from dyadic_econ._util.typing import Floats
from dyadic_econ.errors import WeakInstrumentWarning

WEAK = 10  # Staiger and Stock's rule of thumb for the first stage's F
CHANCE = 0.05  # an F that irrelevant instruments reach more often than this shows nothing
ROUNDING = 1e-10  # a square that is this share of the largest is zero but for rounding
COLUMNS = ["wald", "pvalue", "fvalue", "partial_rsquared", "instruments"]
COLUMNS += ["conditional_f", "conditional_pvalue"]


class Test(NamedTuple):
    """An F test of the instruments, which is NaN if the covariance is singular."""

    statistic: float
    pvalue: float
    by_chance: bool = False  # whether so few clusters often give irrelevant instruments this F


class Slopes(NamedTuple):
    """The instruments' part of one regression."""

    values: Floats
    covariance: Floats
    inverse: Floats  # of the instruments' cross-product, net of the other terms
    df: float  # of a test's denominator

    @classmethod
    def of(cls, stage: Inference[IndexEstimate], instruments: Sequence[str]) -> "Slopes":
        estimate = stage.estimate
        chosen = np.isin(estimate.names, instruments)
        block = np.ix_(chosen, chosen)
        df = np.broadcast_to(stage.df, len(chosen))[chosen].min()
        return cls(
            estimate.params[chosen], stage.matrix[block], estimate.inverse_information[block], df
        )

    def test(self, df: int, clusters: int | None) -> Test:
        """The Wald statistic over df, the degrees of freedom of its numerator."""
        try:
            variances, axes = linalg.eigh(np.nan_to_num(self.covariance), self.inverse)
        except linalg.LinAlgError:
            return Test(np.nan, np.nan)
        squares, varies = (self.values @ axes) ** 2, variances > ROUNDING * variances.max()
        rank = int(varies.sum())
        # A direction without variance does no harm if its slope is zero too, as is that of
        # another group's instrument in [p:g ~ z:g].
        singular = not rank or squares[~varies].sum() > ROUNDING * squares.sum()
        if singular or (clusters is not None and clusters <= rank):
            return Test(np.nan, np.nan)
        wald, by_chance = (squares[varies] / variances[varies]).sum(), False
        if clusters is not None:  # Hotelling's distribution allows for the covariance's own noise
            left = clusters - rank
            by_chance = stats.f.sf(wald / rank * left / (clusters - 1), rank, left) > CHANCE
        return Test(wald / df, stats.f.sf(wald / df, df, self.df), by_chance)


def assess(
    stages: Mapping[str, Inference[IndexEstimate]],
    instruments: Sequence[str],
    regress: Callable[[Floats], Inference[IndexEstimate]],
    clusters: int | None,
) -> tuple[pd.DataFrame, list[Note]]:
    """regress gives the first stage of a weighted sum of the endogenous regressors."""
    slopes = [Slopes.of(stage, instruments) for stage in stages.values()]
    values = np.column_stack([each.values for each in slopes])
    explained = values.T @ np.linalg.solve(slopes[0].inverse, values)
    number, regressors = values.shape
    plain = {name: each.test(number, clusters) for name, each in zip(stages, slopes, strict=True)}
    conditional, rows = dict(plain), []
    for k, (name, stage) in enumerate(stages.items()):
        if regressors > 1:
            rest = Slopes.of(regress(_net_of_others(explained, k)), instruments)
            conditional[name] = rest.test(number - regressors + 1, clusters)
        gain = explained[k, k]
        with np.errstate(divide="ignore"):
            fvalue = gain / number / np.float64(stage.estimate.scale)
        share = gain / (gain + ssr(stage.estimate))
        rows.append([*plain[name][:2], fvalue, share, number, *conditional[name][:2]])
    table = pd.DataFrame(rows, list(stages), COLUMNS)
    return table, [*_descriptions(table), *_warnings(plain, conditional, number, clusters)]


def _net_of_others(explained: Floats, k: int) -> Floats:
    """The weights that give regressor k less its two-stage regression on the other ones."""
    others, weights = np.arange(len(explained)) != k, np.ones(len(explained))
    weights[others] = -np.linalg.solve(explained[np.ix_(others, others)], explained[others, k])
    return weights


def _descriptions(table: pd.DataFrame) -> list[Note]:
    notes = []
    for row in table.itertuples():
        text = (
            f"First stage of {row.Index}: Wald F = {row.wald:.4g} (p = {row.pvalue:.3g}) under "
            f"this covariance, and plain F = {row.fvalue:.4g}."
        )
        if len(table) > 1:
            text += (
                f" Given the other endogenous regressors, the conditional F = "
                f"{row.conditional_f:.4g} (p = {row.conditional_pvalue:.3g})."
            )
        notes.append(Note(text))
    return notes


def _warnings(
    plain: Mapping[str, Test], conditional: Mapping[str, Test], number: int, clusters: int | None
) -> list[Note]:
    """At most one doubt for each regressor."""
    harm = "The estimate then leans towards least squares, and tests mislead."
    instruments = count(number, "instrument")
    doubts: dict[str, list[str]] = {}
    for name, own in plain.items():
        given = conditional[name]
        # With several regressors the conditional F decides: one instrument for each of many
        # regressors gives a small Wald F, however well it does its job.
        if np.isnan(given.statistic):
            why = (
                f"this covariance is singular or indefinite for the first stage's {instruments}, "
                "so there is no F. That happens unless the clusters far outnumber the instruments."
            )
        elif given.statistic < WEAK and len(plain) > 1 and not own.statistic < WEAK:
            why = (
                f"the conditional F is not above {WEAK}, so they hardly tell the endogenous "
                f"regressors apart. {harm}"
            )
        elif given.statistic < WEAK:
            why = f"the first stage's Wald F is not above {WEAK}. {harm}"
        elif given.by_chance:
            why = (
                f"with {clusters} clusters for {instruments}, so large an F often arises by chance."
            )
        else:
            continue
        doubts.setdefault(why, []).append(name)
    return [
        Note(f"The instruments may be weak for {listing(names)}: {why}", WeakInstrumentWarning)
        for why, names in doubts.items()
    ]
