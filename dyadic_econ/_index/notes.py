"""What a fit with effects says about its levels, the rows that it dropped, and its errors."""

import numpy as np
import pandas as pd

from dyadic_econ._design.design import Design
from dyadic_econ._effects.components import components
from dyadic_econ._effects.direct import reciprocal
from dyadic_econ._effects.sloped import SlopedLayout
from dyadic_econ._estimate.notes import Note
from dyadic_econ._index.constraints import Constraints
from dyadic_econ._solver.fit import Fit
from dyadic_econ._solver.pruning import NO_VARIATION, SEPARATED, TIED
from dyadic_econ._util.messages import count, listing
from dyadic_econ.errors import (
    ConvergenceWarning,
    CovarianceWarning,
    DataWarning,
    DisconnectedWarning,
    NoVariationWarning,
    OmittedRegressorWarning,
    SeparationWarning,
)

CONVEX = 1e-6  # of the mean information; a negative value nearer to zero may be rounding
FLATTER = 1.25  # under a true mean, the two kinds of error seldom differ this much from 25 nodes


def has_peaks(fit: Fit) -> bool:
    """Whether some row's likelihood is convex at the estimate, so that another peak may exist."""
    if fit.problem.family.concave or fit.problem.family.numerical:  # the second is checked for it
        return False
    w = fit.problem.evaluate(fit.point.eta, observed=True).information
    return bool((w < -CONVEX * np.abs(w).mean()).any())


# A slope's variable is standardised on all of a level's rows. If the rows kept then span a range
# between these, they differ, but by so little that their digits are lost.
ROUNDED, FAINT = 1e-15, 1e-5


def sample_notes(design: Design, fit: Fit) -> list[Note]:
    """Describe the effects, the rows without a finite estimate, and the components."""
    layout, effects = fit.problem.layout, design.schema.effects
    used = [
        f"{effect.term} ({count(np.count_nonzero(layout.counts[each.levels]), 'level')})"
        for effect, each in zip(effects, layout.sets, strict=True)
    ]
    notes = [Note(f"Effects: {', '.join(used)}.")] if used else []
    notes += _slope_notes(design, fit)
    if (constant := design.rows[fit.status == NO_VARIATION]).size:
        by_level = [limit.alpha != 0 for limit in fit.limits if not limit.beta.any()]
        levels = np.any(by_level, axis=0) & (layout.counts == 0)
        named = [
            f"{effect.term} {listing(effect.labels[levels[each.levels]])}"
            for effect, each in zip(effects, layout.sets, strict=True)
            if levels[each.levels].any()
        ]
        text = f"Dropped {count(len(constant), 'row')}: no variation in the outcome for"
        notes.append(Note(f"{text} {'; '.join(named)}.", NoVariationWarning))
    if (separated := design.rows[fit.status == SEPARATED]).size:
        text = f"Dropped {design.source.show(separated)}: separated, that is, perfectly predicted."
        notes.append(Note(text, SeparationWarning))
    if fit.converged and has_peaks(fit):
        text = (
            "This family's likelihood is not concave here, so it may have several maxima. This is "
            "the highest from four starts. With the log link, the Poisson and the Gamma have one."
        )
        notes.append(Note(text, ConvergenceWarning))
    # Effects by period fall apart by design.
    by_period = [bool(effect.term.by and effect.term.columns[1:]) for effect in effects]
    judged = [
        each.levels
        for effect, each, varies in zip(effects, layout.sets, by_period, strict=True)
        if not any(by_period) or (effect.term.ends and not varies)
    ]
    if judged:
        component, levels = np.full(layout.size, -1), np.r_[tuple(judged)]
        component[levels] = components(layout)[levels]
        if (number := len(np.unique(component[component >= 0]))) > 1:
            notes.append(_components(design, component, number))
    return notes


def _slope_notes(design: Design, fit: Fit) -> list[Note]:
    """Count the absorbed slopes, and name the levels whose rows are too alike for one."""
    layout, slopes = fit.problem.layout, design.schema.slopes
    if not (slopes and isinstance(layout, SlopedLayout)):
        return []
    used, notes = [], []
    for effect, each, codes, x in zip(
        slopes.effects, layout.slopes, layout.slope_codes, layout.values, strict=True
    ):
        level = codes - each.levels.start
        has_rows, reference = np.bincount(level, minlength=each.size) > 0, np.zeros(each.size)
        if each.owner is not None:  # the level's effect takes up any one value
            reference[level] = x
        spread = np.zeros(each.size)
        np.maximum.at(spread, level, np.abs(x - reference[level]))
        varies = spread > TIED
        if (faint := (spread > ROUNDED) & (spread < FAINT)).any():
            text = (
                f"In {listing(effect.labels[faint])}, the dropped rows have far more extreme "
                f"values of {effect.term.slope} than the others, so rounding may spoil the fit. "
                "Fit again without the rows of res.dropped."
            )
            notes.append(Note(text, DataWarning))
        used.append(f"{effect.term} ({count(np.count_nonzero(varies), 'level')})")
        if (lost := has_rows & ~varies).any():
            text = (
                f"No slope on {effect.term.slope} for {count(np.count_nonzero(lost), 'level')} of "
                f"{effect.term.levels}, in whose rows it does not vary: "
                f"{listing(effect.labels[lost])}."
            )
            notes.append(Note(text, OmittedRegressorWarning))
    return [Note(f"Absorbed slopes: {', '.join(used)}."), *notes]


def information_notes(
    design: Design, fit: Fit, constraints: Constraints | None, robust: bool
) -> list[Note]:
    """Warn if a free slope's HC0 error is much larger or smaller under the observed information."""
    differ = not (fit.problem.family.canonical or fit.problem.family.numerical)
    if not (fit.converged and differ) or has_peaks(fit):
        return []
    both, columns = [fit.observed, fit.local], fit.columns
    if constraints:
        both, columns = [constraints.free(each) for each in both], columns[constraints.columns]
    observed, expected = (np.linalg.norm(each.influence(), axis=0) for each in both)
    ratios = np.where(observed * expected > 0, observed * reciprocal(expected), 1.0)
    if not np.abs(np.log(ratios)).max(initial=0) > np.log(FLATTER):
        return []
    # An error that is too small does more harm, so it is the one to name.
    worst = ratios.argmax() if ratios.max() > FLATTER else ratios.argmin()
    cov_type = "" if robust else "cov_type='HC0', "
    text = (
        f"The standard error of {design.schema.names[columns[worst]]!r} may be much too "
        f"{'small' if ratios[worst] > 1 else 'large'}. It uses the expected information, which "
        "needs the mean to be right, and the observed information makes the HC0 error "
        f"{ratios[worst]:.1f} times as large. "
        f"For such errors, pass {cov_type}cov_kwds={{'information': 'observed'}}."
    )
    return [Note(text, CovarianceWarning)]


def _components(design: Design, component: np.ndarray, number: int) -> Note:
    sizes = pd.Series(component[component >= 0]).value_counts().head(6)
    groups = [
        "{"
        + listing(dict.fromkeys(design.level_names(np.flatnonzero(component == c)[:12])), 4)
        + "}"
        for c in sizes.index
    ]
    shown = ", ".join(groups + ["..."] * (number > len(groups)))
    text = (
        f"The rows kept form {number:,} disconnected components: {shown}. "
        "Effects can be compared only within a component."
    )
    return Note(text, DisconnectedWarning)
