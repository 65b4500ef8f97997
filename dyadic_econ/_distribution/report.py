"""The summary of a distribution regression: its coefficients at a few thresholds, in one screen."""

import pandas as pd

from dyadic_econ._distribution.inference import PathInference
from dyadic_econ._inference.notes import cluster_facts
from dyadic_econ._report.digits import distinct
from dyadic_econ._report.rendering import Summary2, frame_summary
from dyadic_econ._report.thresholds import spread_over
from dyadic_econ._util.messages import count


def summary(inference: PathInference, title: str | None) -> Summary2:
    estimate = inference.estimate
    grid, outcome = estimate.grid, estimate.schema.outcome
    params, bse = estimate.labelled(), estimate.frame(inference.bse)
    chosen = spread_over(len(grid))
    rows = [("Threshold", distinct(grid.index[chosen]))]
    for name in params:
        rows.append((name, [f"{value:.4g}" for value in params[name].iloc[chosen]]))
        rows.append(("", [f"({value:.3g})" for value in bse[name].iloc[chosen]]))
    columns = [f"q={q:.3g}" for q in grid["quantile"].iloc[chosen]]
    table = pd.DataFrame([cells for _, cells in rows], [name for name, _ in rows], columns)
    facts = {
        "Dep. Variable": outcome,
        "Method": f"{estimate.method}, {estimate.link}",
        "Covariance Type": inference.label,
        "Thresholds": f"{len(grid):,}",
        "No. Observations": f"{estimate.nobs:,}",
        **estimate.nodes,
        **cluster_facts(inference.counts),
    }
    notes = [
        f"The model is for the probability that {outcome} is at or below a threshold, so a "
        f"positive coefficient lowers {outcome}. Standard errors are in parentheses; "
        f"{len(chosen)} of {count(len(grid), 'threshold')} shown.",
        *(note.text for note in inference.all_notes()),
    ]
    return frame_summary(title or "Distribution Regression Results", facts, table, notes)
