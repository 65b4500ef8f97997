"""Ranks of the nodes' effects, with intervals (Mogstad, Romano, Shaikh and Wilhelm, 2024).

In goes an Inference. A node's best rank is one more than the number of nodes that are significantly
above it, and its worst is the number of nodes less those significantly below. Bonferroni's bound
covers all the node's differences at once.
"""

from typing import Any

import numpy as np
import pandas as pd

from dyadic_econ._effects.components import components
from dyadic_econ._effects.identification import null_probe
from dyadic_econ._effects.reported import UNDETERMINED
from dyadic_econ._estimate.features import Feature
from dyadic_econ._index.estimate import IndexEstimate
from dyadic_econ._inference.inference import Inference
from dyadic_econ._inference.joint import pointwise_critical_value
from dyadic_econ._kernels.runtime import serial_blas
from dyadic_econ._tools.effects import table_names, warn_of_lower_bounds
from dyadic_econ._util.grouping import compress
from dyadic_econ._util.limits import require_memory
from dyadic_econ._util.messages import check_between, check_choice, check_flag, count, listing, warn
from dyadic_econ._util.typing import Floats, Ints, Mask
from dyadic_econ.errors import (
    DisconnectedWarning,
    EstimationError,
    NotIdentifiedWarning,
    OptionError,
    SeparationWarning,
)

COPIES = 5  # of the rows' influence on the effects, held at once
TIED = 1e-7  # effects that differ by this share of their range are equal but for the tolerance


@serial_blas()
def ranking(
    inference: Inference[IndexEstimate], alpha: float, simultaneous: bool, effect: Any
) -> pd.DataFrame:
    """The arguments are those of the results' ranking."""
    estimate, alpha = inference.estimate, check_between("alpha", alpha, 0, 1)
    estimate.require(Feature.NO_SPILLOVERS, "ranking", "get_effects")
    simultaneous, place = check_flag("simultaneous", simultaneous), _term(estimate, effect)
    if not estimate.converged:
        raise EstimationError("The fit has not converged, so it gives no ranking. Raise maxiter.")
    whole = estimate.fit.whole.layout
    levels = np.r_[whole.sets[place].levels]
    labels = estimate.schema.effects[place].labels[whole.counts[levels] > 0]
    levels = levels[whole.counts[levels] > 0]
    piece = compress(components(whole)[levels])[0]
    finite, tiers = _limits(estimate, levels, piece)
    values = np.where(finite, estimate.effect_values()[levels], np.nan)
    for tier in tiers.T[::-1]:  # the fastest direction has the last word
        values = np.where(tier == 0, values, np.copysign(np.inf, tier))
    covariance, df = _covariance(inference, levels, finite, piece)

    sizes = np.bincount(piece)
    rank, best, worst = np.zeros((3, len(levels)))
    for own in (np.flatnonzero(piece == number) for number in range(len(sizes))):
        tests = int(sizes @ (sizes - 1)) // 2 if simultaneous else len(own) - 1
        above = _significantly_above(
            values[own], covariance[np.ix_(own, own)], df[own], alpha / max(tests, 1)
        )
        best[own], worst[own] = 1 + above.sum(axis=0), len(own) - above.sum(axis=1)
        rank[own] = _ranks(values[own], tiers[own])
    _warn(estimate, labels, values, covariance.diagonal(), len(sizes))
    columns = {
        "estimate": values,
        "std_err": np.sqrt(covariance.diagonal()),
        "rank": rank if np.isnan(rank).any() else rank.astype(int),
        "best": best.astype(int),
        "worst": worst.astype(int),
        "component": piece,
    }
    frame = pd.DataFrame(columns, labels).sort_values(["component", "rank"], kind="stable")
    frame.attrs.update(kind="Rank", alpha=alpha)
    return frame


def _term(estimate: IndexEstimate, effect: Any) -> int:
    """The place of the term to rank, by its name in get_effects or by its text."""
    terms, names = [each.term for each in estimate.schema.effects], table_names(estimate.schema)
    if effect is None:
        of_nodes = [k for k, term in enumerate(terms) if term.role in ("node", "versus")]
        if len(of_nodes) == 1 or len(terms) == 1:
            return (of_nodes or [0])[0]
        raise OptionError(
            f"Name the effects to rank with effect=, one of {listing(names)}."
            if terms
            else "The model has no effects to rank."
        )
    texts = list(map(str, terms))
    check_choice("effect", effect, list(dict.fromkeys(names + texts)))
    return names.index(effect) if effect in names else texts.index(effect)


def _limits(estimate: IndexEstimate, levels: Ints, piece: Ints) -> tuple[Mask, Floats]:
    """Mark the finite effects, and give how far each direction of separation moves the others.

    Dropping rows can split a piece, as when two teams lose only to each other. The effects are then
    measured against the largest part.
    """
    part = components(estimate.fit.problem.layout)[levels]
    moves = (
        np.array([limit.alpha[levels] for limit in estimate.fit.limits]).reshape(-1, len(levels)).T
    )
    finite = np.zeros(len(levels), dtype=bool)
    for own in (piece == number for number in range(piece.max() + 1)):
        if (part[own] >= 0).any():
            main = own & (part == np.bincount(part[own & (part >= 0)]).argmax())
            finite |= main
            moves[own] -= np.median(moves[main], axis=0)
    moved = (np.abs(moves) > UNDETERMINED) & ~finite[:, None]
    return finite, np.where(moved, moves.round(6), 0.0)


def _covariance(
    inference: Inference[IndexEstimate], levels: Ints, finite: Mask, piece: Ints
) -> tuple[Floats, Floats]:
    """Of the finite effects, with NaN for the others; and each one's degrees of freedom."""
    estimate, size = inference.estimate, len(levels)
    layout = estimate.fit.problem.layout
    probe = pd.Series(null_probe(layout)[levels[finite]]).groupby(piece[finite])
    if (probe.max() - probe.min()).max() > UNDETERMINED:
        raise EstimationError(
            "The differences among these effects are not identified: the other effects, or the "
            "shape of the graph, can take over any part of them. Rank under fewer effects."
        )
    require_memory(f"A ranking of {size:,} effects", COPIES * size * (layout.rows + size))
    found = estimate.effect_sensitivity(inference.observed)[1](levels[finite])
    covariance, df = np.full((size, size), np.nan), np.full(size, np.inf)
    covariance[np.ix_(finite, finite)], df[finite] = inference.with_effects(
        found.projection, found.jacobian
    )
    unknown = inference.applied().lone_levels()[levels] | ~(covariance.diagonal() > 0)
    warn_of_lower_bounds(inference)
    return np.where(unknown | unknown[:, None], np.nan, covariance), df


@np.errstate(invalid="ignore")
def _significantly_above(values: Floats, covariance: Floats, df: Floats, level: float) -> Mask:
    """[i, j] says whether i is above j. A difference has the fewer of their degrees of freedom."""
    variance = covariance.diagonal()[:, None] + covariance.diagonal() - 2 * covariance
    reach = pointwise_critical_value(level, df)
    error = np.sqrt(np.where(variance > 0, variance, np.nan))
    return np.asarray(values[:, None] - values > np.maximum(reach[:, None], reach) * error)


def _ranks(values: Floats, tiers: Floats) -> Floats:
    """Equal effects share the best of their ranks, and an unknown effect has none."""
    known, finite = ~np.isnan(values), np.where(np.isfinite(values), values, 0.0)
    above = finite[:, None] - finite > TIED * (np.ptp(finite) or 1.0)
    for tier in tiers.T[::-1]:
        above = np.where(tier[:, None] == tier, above, tier[:, None] > tier)
    return np.where(known, 1 + above[known].sum(axis=0), np.nan)


def _warn(
    estimate: IndexEstimate, labels: pd.Index, values: Floats, variances: Floats, pieces: int
) -> None:
    if pieces > 1:
        text = f"The nodes form {pieces:,} components that never meet, and a rank holds only within"
        warn(DisconnectedWarning, f"{text} its own.")
    if (endless := ~np.isfinite(values)).any():
        remedy = " Use bias_correction='firth', which keeps them." * (
            Feature.LOGIT_LINK in estimate.supports
        )
        warn(
            SeparationWarning,
            f"There is no finite effect for {count(endless.sum(), 'node')} "
            f"({listing(labels[endless])}), such as one that never loses or has no link. They are "
            f"listed at infinity, or at NaN, and may have any rank.{remedy}",
        )
    if (unknown := np.isnan(variances) & ~endless).any():
        text = (
            f"There is no standard error for {listing(labels[unknown])}, so any rank is possible."
        )
        warn(NotIdentifiedWarning, text)
