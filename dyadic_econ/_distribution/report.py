"""What a distribution regression has to tell, in one screen."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dyadic_econ._design.design import Design
from dyadic_econ._distribution.sweep import Level
from dyadic_econ._estimate.notes import Note, base_notes, cluster_facts
from dyadic_econ._report.digits import distinct
from dyadic_econ._report.rendering import Summary2, frame_summary
from dyadic_econ._report.tables import effect_facts
from dyadic_econ._util.messages import count
from dyadic_econ._util.typing import Floats, Ints
from dyadic_econ.errors import ConvergenceWarning, NotIdentifiedWarning, OmittedRegressorWarning

if TYPE_CHECKING:
    from dyadic_econ._distribution.results import DistributionResults


SHOWN = 5  # thresholds in the summary


def level_note(level: Level, names: Sequence[str]) -> str:
    return level.failure or "; ".join(f"{names[c]} {why}" for c, why in level.omitted.items())


def level_notes(levels: Sequence[Level], names: Sequence[str]) -> list[Note]:
    """Gather each threshold's troubles into a few lines."""
    notes = []
    failures = Counter((level.failure, level.stalled) for level in levels if level.failure)
    for (failure, stalled), times in failures.items():
        category = ConvergenceWarning if stalled else NotIdentifiedWarning
        notes.append(Note(f"NaN at {count(times, 'threshold')}: {failure}.", category))
    omissions = Counter(item for level in levels for item in level.omitted.items())
    if omissions:
        shown = [f"{names[c]} {why} at {times}" for (c, why), times in sorted(omissions.items())]
        text = ", ".join(shown[:8] + ["..."] * bool(shown[8:]))
        notes.append(
            Note(
                f"Coefficients are NaN at some thresholds (see grid): {text}.",
                OmittedRegressorWarning,
            )
        )
    kept = [int(level.kept.sum()) for level in levels if not level.failure]
    if kept and min(kept) < max(len(level.kept) for level in levels):
        text = "Perfectly predicted rows are dropped threshold by threshold, leaving"
        notes.append(Note(f"{text} {min(kept):,} to {max(kept):,}."))
    return notes


def separated_bases(design: Design, levels: Sequence[Level], thresholds: Floats) -> list[Note]:
    """Name the base levels that are perfectly predicted, once for all their thresholds."""
    found: Counter[Note] = Counter()
    for level, threshold in zip(levels, thresholds, strict=True):
        if omitted := {design.schema.names[c]: why for c, why in level.omitted.items()}:
            binary = replace(design, y=1.0 * (design.y <= threshold))
            found.update(base_notes(binary, omitted, ~level.kept))
    return [
        note._replace(text=f"At {count(times, 'threshold')}: {note.text}")
        for note, times in found.items()
    ]


def spread(size: int) -> Ints:
    """The places of a few thresholds across the grid."""
    return np.unique(np.linspace(0, size - 1, SHOWN).round().astype(int))


class Column:
    """One threshold, with what a table reads from results. It needs neither data nor a refit."""

    def __init__(self, results: "DistributionResults", t: int) -> None:
        known = results.params.iloc[t].notna()
        parts = results.params, results.bse, results.tvalues, results.pvalues
        self.params, self.bse, self.tvalues, self.pvalues = (each.iloc[t][known] for each in parts)
        self.nobs, self.cov_type = results.grid["nobs"].iloc[t], results.cov_type
        self.model = SimpleNamespace(
            endog_names=results.model.endog_names,
            exog_names=list(self.params.index),
            _schema=results.model._schema,
        )
        self._results, self._t = results, t

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        threshold = self._results.grid.index[self._t]
        return self._results.conf_int(alpha).xs(threshold, level=1).loc[self.params.index]

    def _table_facts(self) -> dict[str, Any]:
        results = self._results
        correction = (
            "analytic"
            if results._corrects
            else "pairwise"
            if results.method == "pairwise"
            else "none"
        )
        return {
            **effect_facts(results.model._schema),
            "Covariance": results._cov_label,
            "Correction": correction,
        }


def summary(results: "DistributionResults", title: str | None) -> Summary2:
    grid, outcome = results.grid, results.model.endog_names
    chosen = spread(len(grid))
    rows = [("Threshold", distinct(grid.index[chosen]))]
    for name in results.params:
        rows.append((name, [f"{value:.4g}" for value in results.params[name].iloc[chosen]]))
        rows.append(("", [f"({value:.3g})" for value in results.bse[name].iloc[chosen]]))
    columns = [f"q={q:.3g}" for q in grid["quantile"].iloc[chosen]]
    table = pd.DataFrame([cells for _, cells in rows], [name for name, _ in rows], columns)
    facts = {
        "Dep. Variable": outcome,
        "Method": f"{results.method}, {results.model.link}",
        "Covariance Type": results._cov_label,
        "Thresholds": f"{len(grid):,}",
        "No. Observations": f"{results.nobs:,}",
        **results._nodes,
        **cluster_facts(results._counts),
    }
    notes = [
        f"The model is for the probability that {outcome} is at or below a threshold, so a "
        f"positive coefficient lowers {outcome}. Standard errors are in parentheses; "
        f"{len(chosen)} of {count(len(grid), 'threshold')} shown.",
        *(note.text for note in results._notes + results._cov_notes),
    ]
    return frame_summary(title or "Distribution Regression Results", facts, table, notes)
